"""Convolution by FFT that round-off can neither seed nor slow.

(k * u) e^(sx) = (k e^(sx)) * (u e^(sx)). The transform runs once for each tilt s, and each cell takes the
result with the smallest error bound. Where even that bound is too large, the cell is summed directly.
"""

import math
import threading
from functools import lru_cache

import numpy as np

from spreadwave._compiled import compiled, helper, vectorised
from spreadwave.simulation.moving_window.positive_sums import sum_at
from spreadwave.space.convolution.transforms import ROUND_OFF, Transform
from spreadwave.space.stencils import Stencil

# A value this many times its error bound is trusted.
TRUSTED = 1e8
_BLOCK = 32


class _Plans(Transform):
    def __init__(self, rows: int, size: int) -> None:
        super().__init__((rows, size), dimensions=1)
        self.scales = np.empty((rows, 3))


@lru_cache(maxsize=64)
def _plans(rows: int, size: int, thread: int) -> _Plans:
    return _Plans(rows, size)


@lru_cache(maxsize=4096)
def _fast_size(needed: int) -> int:
    power = 1 << max(needed - 1, 63).bit_length()
    return next(size for size in (power // 8 * 5, power // 4 * 3, power) if size >= needed)


class TiltedFft:
    """One stencil, with `slopes` (tilts per cell) that start with 0."""

    def __init__(self, stencil: Stencil, slopes: tuple[float, ...]) -> None:
        # Any tilt is exact. The clip keeps a block's ramp within range on a very coarse grid.
        self.stencil, self.slopes = stencil, np.clip(slopes, -8, 8)
        logs = stencil.log_weights + self.slopes[:, None] * np.arange(len(stencil.weights))
        self._log_peaks = np.maximum(logs.max(axis=1), -1e3)
        self._tilted = np.exp(logs - self._log_peaks[:, None])
        self._norms = np.sqrt((self._tilted**2).sum(axis=1))
        self._flipped = stencil.weights[::-1].copy()
        self._ramps = np.exp(self.slopes[:, None] * np.arange(_BLOCK))
        self._spectra: dict[int, np.ndarray] = {}

    def add(
        self, field: np.ndarray, source: int, to: int, span: tuple[int, int, int, int], negligible: np.ndarray
    ) -> None:
        """Add row `source` in columns span[:2], convolved, to row `to` in columns span[2:].

        `negligible` has rows (ln level, slope). The certificate allows for an error that is below
        exp(ln level + slope * column) for each of them.
        """
        first, last, low, high = span
        size = _fast_size(last - first + len(self._flipped))
        plans = _plans(len(self.slopes), size, threading.get_ident())
        if size not in self._spectra:
            plans.real[:] = 0
            plans.real[:, : len(self._flipped)] = self._tilted / size
            plans.forward()
            self._spectra[size] = plans.spectrum.copy()
        _tilt(
            field[source],
            first,
            last,
            self.slopes,
            self._ramps,
            self._log_peaks,
            self._norms,
            plans.real,
            plans.scales,
        )
        plans.forward()
        plans.spectrum *= self._spectra[size]
        plans.backward()
        _untilt(
            field[source],
            field[to],
            first,
            last,
            low,
            high,
            self.slopes,
            self._ramps,
            plans.real,
            plans.scales,
            negligible,
            self._flipped,
            self.stencil.first,
        )


@compiled
def _tilt(
    u: np.ndarray,
    first: int,
    last: int,
    slopes: np.ndarray,
    ramps: np.ndarray,
    log_peaks: np.ndarray,
    norms: np.ndarray,
    real: np.ndarray,
    scales: np.ndarray,
) -> None:
    """Fill `real` with u e^(slope i), scaled to order one.

    `scales` gets the result's log scale, its error bound, and the log of that bound when unscaled.
    """
    count = last - first
    for k in range(len(slopes)):
        scales[k, 0] = -1e300
    for begin in range(0, count, _BLOCK):
        log_block = np.log(_power_sum(u, first + begin, min(_BLOCK, count - begin), 1))
        for k in range(len(slopes)):
            scales[k, 0] = max(scales[k, 0], log_block + slopes[k] * begin)
    for k in range(len(slopes)):
        for begin in range(0, count, _BLOCK):
            # The factor may lie outside the floating-point range, so it is applied in two halves.
            half = math.exp(min((slopes[k] * begin - scales[k, 0]) / 2, 600.0))
            _scale_block(u, first + begin, half, ramps[k], real[k], begin, min(_BLOCK, count - begin))
        for x in range(np.uint64(count), np.uint64(real.shape[1])):
            real[k, x] = 0.0
        scales[k, 0] += log_peaks[k]
        scales[k, 1] = ROUND_OFF * norms[k] * math.sqrt(_power_sum(real[k], 0, count, 2))
        scales[k, 2] = np.log(scales[k, 1]) + scales[k, 0]


@helper
def _scale_block(
    u: np.ndarray, first: int, half: float, ramp: np.ndarray, out: np.ndarray, begin: int, count: int
) -> None:
    origin, target = np.uint64(first), np.uint64(begin)
    for x in range(np.uint64(count)):
        value = u[origin + x] * half * half * ramp[x]
        out[target + x] = value if value > 1e-100 else 0.0


@vectorised
def _power_sum(values: np.ndarray, first: int, count: int, power: int) -> float:
    origin, total = np.uint64(first), 0.0
    for x in range(np.uint64(count)):
        total += values[origin + x] * values[origin + x] if power == 2 else values[origin + x]
    return total


@compiled
def _untilt(
    u: np.ndarray,
    out: np.ndarray,
    first: int,
    last: int,
    low: int,
    high: int,
    slopes: np.ndarray,
    ramps: np.ndarray,
    real: np.ndarray,
    scales: np.ndarray,
    negligible: np.ndarray,
    flipped: np.ndarray,
    offset: int,
) -> None:
    start = first + offset  # The column of real[:, 0].
    end = min(high - start, last - first + len(flipped) - 1)
    log_bounds = scales[:, 2]
    for begin in range(max(low - start, 0), end, _BLOCK):
        count, best = min(_BLOCK, end - begin), 0
        for k in range(1, len(slopes)):
            if log_bounds[k] - slopes[k] * (begin + count / 2) < log_bounds[best] - slopes[best] * (
                begin + count / 2
            ):
                best = k
        bound, slope = scales[best, 1], slopes[best]
        if bound == 0:
            return
        trusted, column = TRUSTED * bound, start + begin
        least_margin = np.inf
        for side in range(len(negligible)):
            log_level, fall = negligible[side, 0], negligible[side, 1]
            margin = log_level + fall * column - (log_bounds[best] - slope * begin)
            least_margin = min(least_margin, margin, margin + (fall + slope) * count)
        if least_margin > 0:
            trusted = -np.inf
        half = math.exp(min((scales[best, 0] - slope * begin) / 2, 600.0))
        origin, target, least = np.uint64(begin), np.uint64(column), max(trusted, bound)
        for i in range(np.uint64(count)):  # Without a branch, so that it fills vector lanes.
            value = real[best, origin + i]
            out[target + i] += (value if value > least else 0.0) / ramps[best, i] * half * half
        for x in range(count if trusted > 0 else 0):
            if real[best, np.uint64(begin + x)] <= trusted:
                out[np.uint64(column + x)] += sum_at(u, first, last, column + x, flipped, offset)
