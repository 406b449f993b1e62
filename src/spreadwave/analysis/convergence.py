"""Reruns a model with half the spacing and with a wider window, and reports what moved."""

from dataclasses import dataclass, replace

import numpy as np

from spreadwave._arguments import checked
from spreadwave.analysis.running.resuming import seeded
from spreadwave.errors import InputError
from spreadwave.model.core import Model
from spreadwave.report import Report, Rows, number
from spreadwave.simulation.moving_window.simulator import Simulator
from spreadwave.simulation.plan import Plan, kernel_lengths
from spreadwave.simulation.spacing import make_plan, share_of_tolerance, well_conditioned


@dataclass(frozen=True)
class Change:
    """How far fronts moved. `share_of_tolerance` is the largest move, from step 10 on, over the tolerance."""

    largest: float
    at_time: int
    final_speed: float
    share_of_tolerance: float
    presence_differs: int


@dataclass(frozen=True, repr=False)
class Convergence(Report):
    converged: bool
    spacing: float
    half_spacing: Change
    wider_window: Change
    replicates: int
    seed: int
    notes: tuple[str, ...]

    def _headline(self) -> str:
        advice = f"Set grid.spacing to {self.spacing / 2:.3g} or less, and check again."
        outcome = (
            "The fronts have converged." if self.converged else f"The fronts have NOT converged. {advice}"
        )
        return f"{outcome}\nSpacing {self.spacing:.4g}, {self.replicates} replicate(s), seed {self.seed}"

    def _tables(self) -> list[Rows]:
        rows: Rows = [
            (
                "rerun with",
                "largest move of X_t",
                "at t",
                "move of final X_t/t",
                "share of tolerance",
                "times present in one only",
            )
        ]
        for name, x in {"half the spacing": self.half_spacing, "a wider window": self.wider_window}.items():
            moves = number(x.largest, digits=2), str(x.at_time), number(x.final_speed, digits=2)
            rows.append((name, *moves, number(x.share_of_tolerance, digits=2), str(x.presence_differs)))
        return [rows]


@checked
def convergence(model: Model, *, replicates: int = 3) -> Convergence:
    """Check the grid on a few replicates, against 0.02% of the distance plus 5% of the kernel's scale."""
    if replicates < 1:
        raise InputError(f"replicates is {replicates}. Give 1 or more.")
    steps, model = model.check_runnable(), seeded(model, None)
    seed, count = model.run.seed or 0, replicates if model.environment.is_random else 1
    plan = make_plan(model, seed, steps)

    def fronts(variant: Plan) -> np.ndarray:
        simulator = Simulator(model, variant)
        return np.array(
            [simulator.replicate(k, steps, seed).fronts - simulator.release.centre for k in range(count)]
        )

    base, finest = fronts(plan), kernel_lengths(model).finest
    variants = replace(plan, spacing=plan.spacing / 2), replace(plan, depth=2 * plan.depth, windowed=False)
    finer, wider = (_change(base, fronts(variant), finest) for variant in variants)
    if plan.jumps:  # Half the spacing can lock to the same wrong speed.
        unlocked = _change(base, fronts(replace(plan, spacing=0.47 * plan.spacing)), finest)
        finer = max(finer, unlocked, key=lambda change: change.share_of_tolerance)
    converged = max(finer.share_of_tolerance, wider.share_of_tolerance) <= 1
    return Convergence(converged, plan.spacing, finer, wider, count, seed, plan.notes)


def _change(base: np.ndarray, other: np.ndarray, finest: float) -> Change:
    moves = np.where(well_conditioned(base, other), np.abs(other - base), 0.0).max(axis=(0, 1, 2))
    last = np.flatnonzero(moves).max(initial=1)
    differs = int((np.isnan(base) != np.isnan(other)).any(axis=(1, 2)).sum())
    return Change(
        float(moves.max()),
        int(moves.argmax()),
        float(moves[last] / last),
        share_of_tolerance(base, other, finest),
        differs,
    )
