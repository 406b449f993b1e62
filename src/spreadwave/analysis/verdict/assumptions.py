"""The paper's assumptions, each checked on one model."""

import math
from dataclasses import dataclass

import numpy as np

from spreadwave.model.core import Model
from spreadwave.model.formulas.conditions import Conditions, Values
from spreadwave.model.probes import few_years, stage_mixes
from spreadwave.model.terms import MatrixFunction
from spreadwave.report import number
from spreadwave.theory.estimators import typical_years
from spreadwave.theory.linearization import linearize
from spreadwave.theory.speed import SIDES, Speed
from spreadwave.theory.structure import steepness_limit

_SLACK = 1 + 1e-9


@dataclass(frozen=True)
class Assumption:
    """`holds` is None where it cannot be checked."""

    name: str
    holds: bool | None
    detail: str


def check_assumptions(model: Model, theory: Speed) -> tuple[Assumption, ...]:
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
    """B(n) <= A, entry by entry and kernel by kernel, over a range of densities, stage mixes and years."""
    name, size = "negative density dependence", len(model.stages)
    levels = 10.0 ** np.arange(-14, 14.01, 0.125 if size <= 30 else 0.5)
    if model.release:
        levels = levels * model.release.peaks().max()
    densities = np.hstack([np.outer(mix, levels) for mix in stage_mixes(size)])
    in_python = bool(model.density_matrices)
    worst, detail = _SLACK, ""
    for year in few_years(model, 4 if in_python else 16):
        suspect = np.full(densities.shape[1], in_python)
        for term in model.terms:
            suspect |= term.factor.evaluate(Conditions(year, densities)) > _SLACK * term.factor.evaluate(
                Conditions(year, 0 * densities[:, :1])
            )
        empty = _entries(model, year, np.zeros(size)) if suspect.any() else np.zeros(0)
        for density in densities.T[suspect][:: 1 + suspect.sum() // 200]:
            with np.errstate(divide="ignore", invalid="ignore"):
                ratios = np.nan_to_num(_entries(model, year, density) / empty, nan=0.0, posinf=np.inf)
            if ratios.max() > worst:
                worst, (_, to, origin) = ratios.max(), np.unravel_index(ratios.argmax(), ratios.shape)
                rise = "positive, but 0" if worst == np.inf else f"{worst:.4g} times its value"
                entry = f"{model.stages[origin]} -> {model.stages[to]}"
                detail = f"{entry} is {rise} at zero density, at total density {density.sum():.3g}"
        if detail:
            return Assumption(name, False, detail)
    return Assumption(name, True, "no rate rose above its value at zero density")


def _entries(model: Model, year: Values, density: np.ndarray) -> np.ndarray:
    """B(n), as one matrix for staying put and one for each kernel."""
    at = Conditions(year, density[:, None])
    result = np.zeros((len(model.kernels) + 1, len(density), len(density)))
    for term in model.terms:
        stack = None
        if isinstance(term.matrices, MatrixFunction):
            stack = term.matrices.unchecked(at)[0]
        elif term.matrices:
            matrices, index = term.matrices.in_years(at, "")
            stack = matrices[index]
        layer = model.kernels.index(term.kernel) + 1 if term.kernel else 0
        with np.errstate(all="ignore"):
            result[layer, term.rows, term.columns] += (
                np.ravel(term.factor.evaluate(at))[0] * term.entries(stack)[0]
            )
    return result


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


def steep_release(model: Model, theory: Speed) -> Assumption:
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
            and logs[(logs + front.steepness * direction * x).argmax()] < logs.max() - 30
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
    memory = max(process.memory for process in environment.processes.values() if process.noise)
    return Assumption(
        name,
        bool(10 * memory <= (model.run.steps or math.inf)),
        f"the environment forgets its past in about {memory:.3g} step(s)",
    )
