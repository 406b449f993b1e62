"""The paper's assumptions, each checked on one model."""

import math
from dataclasses import dataclass

import numpy as np

from spreadwave.analysis.verdict.density_dependence import rise_with_density
from spreadwave.model.core import Model
from spreadwave.report import number
from spreadwave.theory.estimators import typical_years
from spreadwave.theory.linearization import linearize
from spreadwave.theory.memory import random_memory
from spreadwave.theory.speed import SIDES, Speed
from spreadwave.theory.structure import steepness_limit

FEWEST_MEMORIES = 10  # A run shorter than this many has not seen the mix of years that c* averages over.


@dataclass(frozen=True)
class Assumption:
    """`holds` is None where it cannot be checked."""

    name: str
    holds: bool | None
    detail: str


def check_assumptions(model: Model, theory: Speed) -> tuple[Assumption, ...]:
    if theory.status == "no_linearization":
        # The others are statements about the linearization.
        return (Assumption("linearization at zero density", False, theory.notes[0]), _stationary(model))
    growth = f"gamma(0) = {number(theory.growth_rate, theory.growth_rate_se)}"
    return (
        negative_density_dependence(model),
        _primitive(model),
        _thin_tails(model),
        _stationary(model),
        Assumption("growth when rare", theory.status != "declines", growth),
        steep_release(model, theory),
        _mixing(model),
    )


def negative_density_dependence(model: Model) -> Assumption:
    rise = rise_with_density(model)
    detail = rise or "no rate rose above its value at zero density"
    return Assumption("negative density dependence", not rise, detail)


def _primitive(model: Model) -> Assumption:
    name = "primitive life cycle"
    if not linearize(model).structure.primitive:
        return Assumption(name, False, "the life cycle is reducible or imprimitive")
    size = len(model.stages)
    linear = typical_years(model, model.terms, 256 if size <= 30 else 16)
    patterns = [matrix > 0 for stack in linear.matrices(0.0) for matrix in stack]
    if all((pattern == patterns[0]).all() for pattern in patterns):
        return Assumption(name, True, "every stage leads to every other")
    product = np.eye(size, dtype=np.float32)
    for step in range(min(max(4 * len(patterns), size * size), 4096)):
        product = np.sign(patterns[step % len(patterns)] @ product)
    holds = bool(product.all())
    return Assumption(
        name,
        holds,
        f"some years lack some transitions, and their product is {'' if holds else 'not '}positive",
    )


def _thin_tails(model: Model) -> Assumption:
    limit, reason = min(steepness_limit(model, model.terms, direction) for direction in SIDES.values())
    domain = "every s" if math.isinf(limit) else f"|s| < {limit:.4g}"
    return Assumption(
        "thin-tailed kernels", limit > 0, reason or f"the moment generating functions exist for {domain}"
    )


def _stationary(model: Model) -> Assumption:
    name = "stationary environment"
    if records := model.environment.records:
        return Assumption(name, None, f"one recorded series ({', '.join(records)}) cannot show it")
    return Assumption(name, True, "each process is stationary and ergodic by construction")


def steep_release(model: Model, theory: Speed, share: float = 1.0) -> Assumption:
    """Whether the release's tails are steeper than `share` times s*."""
    name, release = "compact release", model.release
    if release is None or release.is_uniform:
        return Assumption(name, True, "it fills a bounded patch")
    x = release.probe_points()
    with np.errstate(divide="ignore"):
        logs = np.log(release.at(x).sum(axis=0))
    for side, direction in SIDES.items():
        front = getattr(theory, side)
        if (
            front
            and math.isfinite(front.steepness)
            and logs[(logs + share * front.steepness * direction * x).argmax()] < logs.max() - 30
        ):
            return Assumption(
                name,
                False,
                f"its {side} tail is shallower than s* = {front.steepness:.4g}, and sets the speed",
            )
    return Assumption(name, True, "its tails are steeper than s*")


def _mixing(model: Model) -> Assumption:
    name, environment = "rapid mixing (for the normal law)", model.environment
    if not environment.is_random:
        return Assumption(name, None, "nothing is random, so there is no distribution")
    memory = random_memory(model)
    return Assumption(
        name,
        bool(round(FEWEST_MEMORIES * memory) <= (model.run.steps or math.inf)),
        f"the environment forgets its past in about {memory:.3g} step(s)",
    )
