"""An ensemble in which each replicate has its own draw of the model, its own years and its own grid."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from spreadwave.analysis.running.workers import Workers
from spreadwave.analysis.uncertainty.sources import drawn_model
from spreadwave.errors import InputError, RunError
from spreadwave.model.core import Model
from spreadwave.simulation.engines import Simulator
from spreadwave.simulation.replicate import Replicate
from spreadwave.simulation.spacing import make_plan

Kept = TypeVar("Kept")

_MOST_INVALID = 0.5


@dataclass(frozen=True)
class DrawnEnsemble(Generic[Kept]):
    kept: list[Kept]  # Of the valid draws, in their order.
    notes: tuple[str, ...]


@dataclass(frozen=True)
class _Outcome(Generic[Kept]):
    kept: Kept | None = None
    plan_notes: tuple[str, ...] = ()
    refusal: str = ""  # Why the draw is no valid model.


def simulate_drawn(
    model: Model, replicates: int, keep: Callable[[Replicate], Kept], pool: Workers
) -> DrawnEnsemble[Kept]:
    """Replicate k is draw k of the model in the years of replicate k. `keep` reduces it, on the worker."""
    job = partial(_run_batch, model, keep)
    outcomes: dict[int, _Outcome[Kept]] = {}
    for number in (0, 1):  # The first loads compiled code. The second sizes the batches.
        started = time.perf_counter()
        (outcomes[number],) = job(range(number, number + 1))
    seconds = time.perf_counter() - started
    size = pool.batch_size(replicates, seconds)
    batches = [range(first, min(first + size, replicates)) for first in range(2, replicates, size)]

    def collect(numbers: range, batch: list[_Outcome[Kept]]) -> None:
        outcomes.update(zip(numbers, batch, strict=True))

    pool.run(job, batches, collect, "Drawn models", seconds, frees_gil=False)
    ordered = [outcomes[number] for number in range(replicates)]
    return DrawnEnsemble([x.kept for x in ordered if x.kept is not None], _notes(ordered))


def _run_batch(model: Model, keep: Callable[[Replicate], Kept], numbers: range) -> list[_Outcome[Kept]]:
    from threadpoolctl import threadpool_limits

    # The last bits of a matrix product depend on how many threads share it.
    with threadpool_limits(1), np.errstate(under="ignore"):
        return [_run_one(model, keep, number) for number in numbers]


def _run_one(model: Model, keep: Callable[[Replicate], Kept], number: int) -> _Outcome[Kept]:
    seed, steps = model.run.seed, model.run.steps
    assert seed is not None and steps
    try:
        drawn = drawn_model(model, seed, number)
    except InputError as error:
        return _Outcome(refusal=str(error))
    try:
        plan = make_plan(drawn, seed, steps)
        return _Outcome(keep(Simulator(drawn, plan).replicate(number, steps, seed)), plan.notes)
    except (InputError, RunError) as error:
        # Such draws are the extreme ones, so leaving them out would narrow the forecast.
        values = ", ".join(f"{x} = {drawn.parameters[x]:.4g}" for item in model.uncertain for x in item.names)
        raise RunError(f"In draw {number} of the model{f' ({values})' * bool(values)}: {error}") from None


def _notes(outcomes: list[_Outcome[Kept]]) -> tuple[str, ...]:
    notes, total = [], len(outcomes)
    if refusals := [x.refusal for x in outcomes if x.refusal]:
        count = f"{len(refusals):,} of {total:,} draws are no valid model"
        remedy = "Choose a distribution that keeps to the possible values, such as lognormal or beta."
        if len(refusals) >= _MOST_INVALID * total:
            raise InputError(f"{count}. The first: {refusals[0]} {remedy}")
        notes.append(f"{count}, and are left out. The first: {refusals[0]} {remedy}")
    if doubts := [x.plan_notes for x in outcomes if x.plan_notes]:
        notes.append(
            f"{len(doubts):,} of {total:,} draws have a doubtful grid. The first: {' '.join(doubts[0])}"
        )
    return tuple(notes)
