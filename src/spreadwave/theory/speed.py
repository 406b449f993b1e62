"""The linear speed c* in both directions, and its normal approximation."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from spreadwave._arguments import checked
from spreadwave.errors import InputError, RunError
from spreadwave.model.core import Model
from spreadwave.model.spec.schema import Units
from spreadwave.report import DATA, Report, Rows, number
from spreadwave.theory.estimators import Estimator, Estimators, Growth
from spreadwave.theory.minimum import Minimum, search_end
from spreadwave.theory.structure import analyse, steepness_limit

SIDES = {"right": 1, "left": -1}

_SAMPLE_YEARS = 2**21
_PILOT_YEARS = 4096
_MOST_SAMPLES = 24
_FEWEST_VISITS = 50


@dataclass(frozen=True)
class FrontSpeed:
    """One front in the linear theory. In the paper's symbols `speed` is c* and `steepness` is s*.

    `sigma` is the long-run sd of ln(size) under H_t(s*). The speed is positive when the front moves outward.
    """

    speed: float
    speed_se: float
    steepness: float
    sigma: float
    sigma_se: float
    # True where gamma(s) / s keeps falling, so that `steepness` is only where the search ended.
    open_ended: bool = field(default=False, metadata=DATA, repr=False)

    def speed_sd(self, time: Any) -> Any:
        """The sd of the mean speed up to `time` in the normal approximation: sigma / (s* sqrt(t))."""
        return self.sigma / (self.steepness * np.sqrt(time))


@dataclass(frozen=True, repr=False)
class Speed(Report):
    """The linear theory of a model. `growth_rate` is gamma(0), and `growth_sigma` is sigma at s = 0."""

    status: Literal["spreads", "declines", "no_finite_speed"]
    growth_rate: float
    growth_rate_se: float
    growth_sigma: float
    right: FrontSpeed | None
    left: FrontSpeed | None
    method: str
    years: int
    notes: tuple[str, ...]
    units: Units = field(metadata=DATA)

    def _headline(self) -> str:
        verdict = {
            "spreads": "The population grows when rare, and spreads.",
            "declines": "The population does not grow when rare, so the linear theory gives it no speed.",
            "no_finite_speed": "The population grows when rare, and its front accelerates: no finite speed.",
        }[self.status]
        if self.right and math.isinf(self.right.steepness):
            verdict = "The population grows when rare, but its front stands still."
        source = (
            "exact"
            if self.method == "exact"
            else f"from {self.years:,} {'recorded' if self.method == 'record' else 'sampled'} years"
        )
        return (
            f"{verdict}\nGrowth rate gamma(0) = {number(self.growth_rate, self.growth_rate_se, 9)} ({source})"
        )

    def _tables(self) -> list[Rows]:
        unit = f" ({self.units.length} per {self.units.time})" if self.units.length else ""
        rows: Rows = [("front", f"speed c*{unit}", "steepness s*", "sigma", "sd of speed at time t")]
        for side in SIDES:
            if front := getattr(self, side):
                spread = f"{front.speed_sd(1):.4g} / sqrt(t)" if front.sigma > 0 else "-"
                rows.append(
                    (
                        side,
                        number(front.speed, front.speed_se, 9),
                        number(front.steepness),
                        number(front.sigma, front.sigma_se),
                        spread,
                    )
                )
        return [rows]


def theory_seed(model: Model, seed: int | None) -> int:
    if seed is not None and seed < 0:
        raise InputError(f"seed is {seed}. It must be zero or more.")
    return (model.run.seed or 0) if seed is None else seed


@checked
def speed(
    model: Model,
    *,
    tolerance: float = 1e-3,
    years: int | None = None,
    seed: int | None = None,
    burn_in: int | None = None,
) -> Speed:
    """The linear theory: gamma(0), and c*, s* and sigma for each front.

    In a random environment, years are drawn until the standard error of c* is below `tolerance` times c*,
    or about `years` of them if that is given. `seed` defaults to run.seed. For a recorded series, `burn_in`
    leaves its first years out of the mean.
    """
    if not tolerance > 0 or (years is not None and years < 1):
        raise InputError(f"tolerance is {tolerance} and years is {years}. Both must be positive.")
    structure = analyse(model)
    maker = Estimators(model, structure.terms, theory_seed(model, seed), burn_in)
    samples = -(-years // _SAMPLE_YEARS) if years else _MOST_SAMPLES
    length = years // samples if years else maker.affordable_years(_SAMPLE_YEARS)
    estimator = maker.make(length)
    notes = list(structure.notes)
    estimates = {0.0: [estimator.growth(0.0)]}
    minima = {}
    if (first := estimates[0.0][0]).rate > 0:
        # c* is flat in s at the minimum, so fewer years place s*, unless growth is very slow.
        settled = maker.is_sampled and length > 16 * _PILOT_YEARS and first.rate > 300 * first.rate_se
        settled = settled and estimator.rarest_state > 8000
        minima = find_minima(maker, maker.make(length // 8) if settled else estimator, notes)
    tilts = {side: found.direction * found.steepness for side, found in minima.items() if found}
    estimates |= {s: [estimator.growth(s)] for s in set(tilts.values())}
    for count in range(1, samples if model.environment.is_random else 1):
        pooled = [Growth.pooled(parts) for s, parts in estimates.items() if s]
        if not years and all(growth.rate_se < 0.9 * tolerance * abs(growth.rate) for growth in pooled):
            break
        estimator = maker.make(length, count)
        for s, parts in estimates.items():
            parts.append(estimator.growth(s))
    growth = Growth.pooled(estimates[0.0])
    fronts = {
        side: _front(Growth.pooled(estimates[s]), abs(s), maker.is_sampled) for side, s in tilts.items()
    }
    for side, found in minima.items():
        if found and not math.isfinite(fronts[side].speed):
            raise RunError(
                f"gamma(s) leaves the range of floating point near s* = {found.steepness:.4g}. "
                "Some years' kernels are extremely wide: bound their scale with min(...)."
            )
        if found and found.open_ended:
            front, (excess, doubt) = fronts[side], found.limit(estimator)
            error = math.hypot(front.speed_se, doubt)
            fronts[side] = replace(front, speed=front.speed - excess, speed_se=error, open_ended=True)
    status: Any = "no_finite_speed" if len(fronts) < len(minima) else "spreads"
    if growth.rate <= 1e-13:
        status, fronts = "declines", {}
    elif not minima:
        notes.append(
            "Nothing that grows also disperses, so the front stands still. Give a transition a kernel."
        )
        fronts = dict.fromkeys(SIDES, FrontSpeed(0.0, 0.0, math.inf, 0.0, 0.0))
    notes += _caveats(model, growth, fronts, tolerance if maker.is_sampled and not years else math.inf)
    if estimator.rarest_state < _FEWEST_VISITS:
        notes.append(
            f"A rare state occurred only {estimator.rarest_state:g} times in a sample of years, so the "
            "standard errors may be too small. Ask for more `years`."
        )
    used = estimator.years * len(estimates[0.0])
    return Speed(
        status,
        growth.rate,
        growth.rate_se,
        growth.sigma,
        fronts.get("right"),
        fronts.get("left"),
        estimator.method,
        used,
        tuple(dict.fromkeys(notes)),
        model.units,
    )


@checked
def gamma(model: Model, s: Any, *, years: int | None = None, seed: int | None = None) -> Any:
    """gamma(s), the long-run growth rate of H_t(s), for a number or an array. s < 0 is the left front."""
    if np.asarray(s).dtype.kind not in "fiu" or np.isnan(s).any():
        raise InputError(f"s is {s!r}. Give a number, or an array of numbers.")
    terms = analyse(model).terms
    maker = Estimators(model, terms, theory_seed(model, seed))
    estimator = maker.make(years or maker.affordable_years(_SAMPLE_YEARS // 8))
    left, right = (steepness_limit(model, terms, direction)[0] for direction in (-1, 1))
    rates = [
        estimator.growth(x).rate if x == 0 or -left < x < right else math.inf for x in np.ravel(s).tolist()
    ]
    return np.reshape(rates, np.shape(s))[()]


def find_minima(maker: Estimators, estimator: Estimator, notes: list[str]) -> dict[str, Minimum | None]:
    """s* on each side, None where no s is admissible. Empty if nothing disperses."""
    minima: dict[str, Minimum | None] = {}
    if not estimator.linear.kernels:
        return minima
    pilot = maker.make(_PILOT_YEARS) if maker.is_sampled and estimator.years > 2 * _PILOT_YEARS else estimator
    if pilot.growth(0.0).rate <= 0:
        pilot = estimator
    for side, direction in SIDES.items():
        if maker.model.symmetric and minima:
            minima[side] = minima["right"]
            continue
        fronts = "Both fronts" if maker.model.symmetric else f"The {side} front"
        limit, reason = steepness_limit(maker.model, maker.terms, direction)
        if limit == 0:
            notes.append(f"{fronts}: no finite speed, because {reason}.")
            minima[side] = None
            continue
        found = minima[side] = Minimum(direction, search_end(pilot, limit, direction))
        found.search(pilot, 0.01)
        found.refine(estimator, *([] if maker.is_sampled else [1e-4]))
        found.open_ended = found.at_end and found.end < limit
        if found.at_end and found.end == limit:
            notes.append(
                f"{fronts}: the minimum of gamma(s)/s lies at the end of the kernel's domain, s = "
                f"{limit:.6g}. Rare long jumps set the speed, and a simulated front approaches it slowly."
            )
        elif found.at_end:
            notes.append(
                f"{fronts}: gamma(s)/s still falls at s = {found.end:.6g}, where the search ends, as when a "
                "front advances by the longest possible jumps. c* is extrapolated."
            )
    return minima


def _front(growth: Growth, steepness: float, sampled: bool) -> FrontSpeed:
    value = growth.rate / steepness
    # Where the controls explain everything, the search for s* is the error that remains.
    error = max(growth.rate_se / steepness, 1e-7 * abs(value)) if sampled else growth.rate_se / steepness
    return FrontSpeed(value, error, steepness, growth.sigma, growth.sigma_se)


def _caveats(model: Model, growth: Growth, fronts: dict[str, FrontSpeed], tolerance: float) -> list[str]:
    notes = []
    if growth.rate == -math.inf:
        notes.append("Some run of years leaves no survivor at low density, so gamma(0) is minus infinity.")
    elif abs(growth.rate) < 3 * growth.rate_se:
        notes.append("gamma(0) is within three standard errors of 0, so even its sign is uncertain.")
    if model.environment.records and not model.environment.is_listed:
        notes.append(
            "The recorded series is repeated as a cycle; errors and sigma reflect the other variables only."
        )
    for side, front in fronts.items():
        if front.speed < 0:
            notes.append(f"The {side} front has a negative speed: it is washed downstream.")
        if front.speed_se > tolerance * abs(front.speed):
            notes.append(
                f"The standard error of c* is still above {tolerance:g} of it. Ask for more `years`."
            )
    return notes
