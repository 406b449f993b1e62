"""Fits of paths against t and ln t, pooled over replicates."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

FEWEST_POINTS = 10
# A transient in 1 / sqrt(t) biases the main fit by about 2.5 times its difference from the late fit.
_TRANSIENT_FACTOR = 3.0
# It biases the late factor of ln t by about 4.5 times its change from the main one.
_LOG_TRANSIENT_FACTOR = 6.0


class Fits(NamedTuple):
    """One value for each path, NaN where it has too few points.

    The main fit takes the last four fifths of the run, and a late one the last half.
    """

    slope: np.ndarray
    slope_se: np.ndarray  # From the path's own residuals.
    late_slope: np.ndarray
    late_log: np.ndarray  # The factor of ln t, fitted alone.
    late_log_se: np.ndarray
    main_log: np.ndarray
    log_beside_slope: np.ndarray

    @staticmethod
    def joined(parts: list["Fits"]) -> "Fits":
        return Fits(*np.concatenate(parts, axis=1))


@dataclass(frozen=True)
class Trend:
    """A slope in time, over replicates. `low` and `high` bound it at 95%, with room for transients."""

    slope: float = math.nan
    se: float = math.nan
    low: float = math.nan
    high: float = math.nan
    log_coefficient: float = math.nan  # Of ln t alone, over the last half.
    log_interval: tuple[float, float] = (math.nan, math.nan)
    log_beside_slope: float = math.nan  # Of ln t in the fit that gives the slope.
    used: int = 0


def fit_paths(paths: np.ndarray, period: int, with_log: bool) -> Fits:
    steps = paths.shape[1] - 1
    time = np.arange(steps + 1)
    result = np.full((len(Fits._fields), len(paths)), np.nan)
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
        late_log, late_log_se = _regress(paths[rows], late, [np.log], cycle)
        result[:, rows] = Fits(
            slope=coefficients[-1],
            slope_se=error,
            late_slope=_regress(paths[rows], late, bases, cycle)[0][-1],
            late_log=late_log[0],
            late_log_se=late_log_se,
            main_log=_regress(paths[rows], main, [np.log], cycle)[0][0],
            log_beside_slope=coefficients[0],
        )
    return Fits(*result)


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


def pool(fits: Fits, is_random: bool, grid_error: float = 0.0, shortfall: float = 0.0) -> Trend:
    from scipy.special import stdtrit

    fits = Fits(*np.array(fits)[:, np.isfinite(fits.slope)])
    count = len(fits.slope)
    if count == 0:
        return Trend()
    # Without chance every replicate is the same, so more of them add nothing.
    scatters = is_random and count > 1
    quantile = float(stdtrit(count - 1 if scatters else FEWEST_POINTS - 3, 0.975))

    def error(values: np.ndarray, own_errors: np.ndarray) -> float:
        return float(values.std(ddof=1) / math.sqrt(count) if scatters else own_errors.mean())

    def beyond_noise(changes: np.ndarray) -> float:
        return max(abs(float(changes.mean())) - error(changes, np.zeros(1)), 0)

    slope, se = float(fits.slope.mean()), math.hypot(error(fits.slope, fits.slope_se), grid_error)
    transient = _TRANSIENT_FACTOR * beyond_noise(fits.late_slope - fits.slope)
    # A pulled front's known transient only lowers the slope. If it explains the gap, the truth is no lower.
    is_catching_up = -shortfall < slope < min(float(fits.late_slope.mean()), 0.0)
    log = float(fits.late_log.mean())
    log_room = quantile * error(fits.late_log, fits.late_log_se)
    log_room += _LOG_TRANSIENT_FACTOR * beyond_noise(fits.late_log - fits.main_log)
    return Trend(
        slope=slope,
        se=se,
        low=slope - quantile * se - (0.0 if is_catching_up else transient),
        high=slope + quantile * se + max(transient, shortfall),
        log_coefficient=log,
        log_interval=(log - log_room, log + log_room),
        log_beside_slope=float(fits.log_beside_slope.mean()),
        used=count,
    )
