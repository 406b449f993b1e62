"""Fronts against the linear front in the same years, and fits of their difference."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from spreadwave.model.core import Model
from spreadwave.model.environment.variables import Years
from spreadwave.model.kernels.kernel import log_mgf
from spreadwave.model.observation import Front
from spreadwave.space.yearly_stencils import grid_log_mgf
from spreadwave.storage.run import Run
from spreadwave.storage.run_parts import chunks_of, speed_can_lock, years_of
from spreadwave.theory.linear import LinearYears
from spreadwave.theory.speed import SIDES
from spreadwave.theory.structure import analyse

FEWEST_POINTS = 10
# A transient in 1 / sqrt(t) biases the main fit by about 2.5 times its difference from the late fit.
_TRANSIENT_FACTOR = 3.0
_KEPT_PATHS = 250
_PROBED_PATHS = 8
# Without a linear front on the same grid, nothing cancels the grid's relative error in a speed.
_GRID_ERROR = 1e-4


class LinearFront:
    """L_t = ln <H_(t-1)(s) ... H_0(s) u, w> / s, with u the release's stage structure."""

    def __init__(self, model: Model, front: Front) -> None:
        assert model.release
        self.model, self.terms = model, analyse(model).terms
        used = np.zeros(len(model.stages), dtype=bool)
        for term in self.terms:
            used[term.rows] = used[term.columns] = True
        # Stages that the theory leaves out cannot be started from or counted; the others stand in for them.
        peaks = model.release.peaks()
        start, self.weights = (x if (x * used).any() else used.astype(float) for x in (peaks, front.weights))
        self.start = start / start.sum()

    def in_years(self, years: Years, steps: int, paths: int) -> LinearYears:
        return LinearYears(self.terms, len(self.model.stages), years, steps, "of the run's years", paths)

    def positions(
        self, linear: LinearYears, side: str, steepness: float, spacing: float | None = None
    ) -> np.ndarray:
        """Outward, as (path, time). With a spacing, the kernels are those that the grid holds."""
        mgf = partial(grid_log_mgf, spacing=spacing) if spacing else log_mgf
        return linear.log_sizes(SIDES[side] * steepness, self.start, self.weights, mgf=mgf) / steepness


@dataclass(frozen=True)
class Trend:
    """A slope in time, over replicates. `low` and `high` bound it at 95%, with room for transients."""

    slope: float
    se: float
    low: float
    high: float
    log_coefficient: float  # Of ln t alone, over the last half.
    log_beside_slope: float  # Of ln t in the fit that gives the slope.
    used: int


@dataclass(frozen=True, eq=False)
class Paired:
    trend: Trend
    grid_effect: float  # The grid's own error in the linear speed.
    vanished: int  # Replicates whose front was absent at some time after it first showed, or never showed.
    last: np.ndarray  # Every replicate's outward distance at the end.
    lags: np.ndarray  # Some replicates' outward distances, less L_t.


def pair(run: Run, side: str, steepness: float | None, tracker: str | None = None) -> Paired:
    """Fit X_t - L_t, or without a steepness X_t itself, over the last four fifths of each replicate."""
    model, steps = run.model, int(run.steps_done.min())
    front = model.trackers[tracker] if tracker else model.front
    assert front
    linear_front = LinearFront(model, front) if steepness else None
    fits, last, vanished, grid_effect, shortfall = [], [], 0, 0.0, 0.0
    kept: list[np.ndarray] = []
    for rows in chunks_of(run):
        distances = SIDES[side] * (run.front(side, tracker, rows)[:, : steps + 1] - run.centre)
        lags = distances
        if linear_front and steepness:
            years = {name: x[:, :steps] for name, x in years_of(run, rows).items()}
            linear = linear_front.in_years(years, steps, len(distances))
            on_grid = linear_front.positions(linear, side, steepness, run.spacing)
            lags = distances - np.where(np.isfinite(on_grid), on_grid, np.nan)
            if not kept:
                few = min(len(distances), _PROBED_PATHS)
                probed = linear_front.in_years({name: x[:few] for name, x in years.items()}, steps, few)
                grid_effect = _grid_effect(on_grid[0], linear_front.positions(probed, side, steepness)[0])
                shortfall = _expected_shortfall(probed, SIDES[side] * steepness)
        seen = np.isfinite(distances)
        vanished += int(((np.maximum.accumulate(seen, axis=1) & ~seen).any(axis=1) | ~seen[:, -1]).sum())
        fits.append(_fit_paths(lags, model.environment.period, with_log=bool(steepness)))
        last.append(distances[:, -1].copy())
        kept = kept or [lags[:_KEPT_PATHS]]
    pooled = np.concatenate(fits)
    grid_error = 0.0 if steepness else _GRID_ERROR * np.nan_to_num(np.abs(pooled[:, 0])).mean()
    grid_error += speed_can_lock(run) * run.spacing / math.sqrt(12)
    trend = _pool(pooled, model.environment.is_random, grid_error, shortfall)
    if steepness:
        trend = _with_pulled_fit(trend, steepness, steps)
    return Paired(trend, grid_effect, vanished, np.concatenate(last), kept[0])


def _with_pulled_fit(trend: Trend, steepness: float, steps: int) -> Trend:
    """In a short run, ln t and t can stand in for each other.

    So a gap counts only as far as it also shows with ln t held at a pulled front's factor.
    """
    slope = (trend.log_coefficient + 1.5 / steepness) / (0.75 * max(steps, 1))
    return replace(trend, low=min(trend.low, max(slope, 0.0)), high=max(trend.high, min(slope, 0.0)))


def _grid_effect(on_grid: np.ndarray, exact: np.ndarray) -> float:
    time = np.flatnonzero(np.isfinite(on_grid) & np.isfinite(exact)).max(initial=0)
    return float(on_grid[time] - exact[time]) / time if time else 0.0


def _expected_shortfall(linear: LinearYears, s: float) -> float:
    """How far the fitted slope of a pulled front can fall short in a run this long.

    After ln t, the next term of its position is -3 sqrt(2 pi / (gamma''(s*) t)) / s*^2 (Ebert & van Saarloos
    2000). It is doubled here, because later terms add up to as much again.
    """
    with np.errstate(invalid="ignore"):
        curvature = linear.curvatures(s)[:, -1].mean() / linear.steps
    if not curvature > 0:
        return 0.0
    term = 6 * np.sqrt(2 * np.pi / curvature / np.maximum(np.arange(linear.steps + 1), 1)) / s**2
    return float(np.nan_to_num(_fit_paths(term[None], 1, with_log=True)[0, 0]))


def _fit_paths(paths: np.ndarray, period: int, with_log: bool) -> np.ndarray:
    """For each path: the slope, its own error, the slope over the last half, and two factors of ln t."""
    steps = paths.shape[1] - 1
    time = np.arange(steps + 1)
    result = np.full((len(paths), 5), np.nan)
    usable = np.isfinite(paths) & (time >= max(steps / 5, 1))
    groups: dict[bytes, list[int]] = {}
    for row, mask in enumerate(usable):
        groups.setdefault(mask.tobytes(), []).append(row)
    for rows in groups.values():
        main = time[usable[rows[0]]]
        late = main[main >= steps / 2]
        if len(late) < max(FEWEST_POINTS, steps / 10):
            continue
        cycle = period if period <= len(late) // 4 else 1
        bases = [np.log, np.asarray] if with_log else [np.asarray]
        coefficients, error = _regress(paths[rows], main, bases, cycle)
        late_slope = _regress(paths[rows], late, bases, cycle)[0][-1]
        late_log = _regress(paths[rows], late, [np.log], cycle)[0][0]
        result[rows] = np.column_stack([coefficients[-1], error, late_slope, late_log, coefficients[0]])
    return result


def _regress(paths: np.ndarray, time: np.ndarray, bases: list, cycle: int) -> tuple[np.ndarray, np.ndarray]:
    """Least squares with an intercept for each phase: coefficients as (basis, path), and the last's error.

    The error allows for correlated residuals.
    """
    phase = time % cycle

    def centred(values: np.ndarray) -> np.ndarray:
        values = values.astype(float)
        for k in np.unique(phase):
            values[:, phase == k] -= values[:, phase == k].mean(axis=1, keepdims=True)
        return values

    design, values = centred(np.array([basis(time) for basis in bases])), centred(paths[:, time])
    solver = np.linalg.pinv(design.T)
    coefficients = values @ solver.T
    blocks = np.linspace(0, len(time), FEWEST_POINTS, endpoint=False).astype(int)
    residuals = np.add.reduceat(values - coefficients @ design, blocks, axis=1)
    variance = (residuals**2).sum(axis=1) / len(time) * len(blocks) / (len(blocks) - len(bases) - 1)
    return coefficients.T, np.sqrt(variance * (solver[-1] @ solver[-1]))


def _pool(fits: np.ndarray, is_random: bool, grid_error: float, shortfall: float) -> Trend:
    from scipy.special import stdtrit

    slopes, within, late, *logs = fits[np.isfinite(fits[:, 0])].T
    count = len(slopes)
    if count == 0:
        return Trend(math.nan, math.nan, math.nan, math.nan, math.nan, math.nan, 0)
    drift = late - slopes
    if is_random and count > 1:
        se, drift_se = (float(x.std(ddof=1)) / math.sqrt(count) for x in (slopes, drift))
        quantile = stdtrit(count - 1, 0.975)
    else:  # Without chance every replicate is the same, so more of them add nothing.
        se, drift_se, quantile = float(within.mean()), 0.0, stdtrit(FEWEST_POINTS - 3, 0.975)
    slope = float(slopes.mean())
    se = math.hypot(se, grid_error)
    transient = _TRANSIENT_FACTOR * max(abs(drift.mean()) - drift_se, 0)
    low, high = slope - quantile * se - transient, slope + quantile * se + max(transient, shortfall)
    return Trend(slope, se, float(low), float(high), float(logs[0].mean()), float(logs[1].mean()), count)
