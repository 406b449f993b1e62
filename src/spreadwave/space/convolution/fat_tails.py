"""The layered FFT on the line: which weights it needs, and how many layers."""

import math

import numpy as np

from spreadwave.model.kernels.quadrature import log_sum
from spreadwave.space.convolution import layered_fft
from spreadwave.space.convolution.transforms import TRUSTED, circular_size
from spreadwave.space.kept import kept
from spreadwave.space.log_stencil import LogStencil
from spreadwave.space.room import check_room

_COARSE_BLOCKS = 64


def fill(
    out: np.ndarray, first: int, log_source: np.ndarray, stencil: LogStencil, log_floor: float, spacing: float
) -> None:
    """Compute what can be certified of one row, in `out`, which begins at cell `first`."""
    count, start = len(log_source), first - stencil.first
    # The ends are rounded outward, so that a growing population seldom needs new spectra.
    unit = 1 << ((count + len(out)) // _COARSE_BLOCKS).bit_length()
    low = max((first - count + 1) // unit * unit - stencil.first, 0)
    high = min(-(-(first + len(out)) // unit) * unit - stencil.first, len(stencil.logs))
    weights, wanted = stencil.logs[low:high], range(start - low, start - low + len(out))
    if (peak := log_source.max() + weights.max(initial=-np.inf)) == -np.inf:
        out[:] = -np.inf
        return
    lowest = max(_lowest_result(log_source, weights, wanted, unit), log_floor + math.log(TRUSTED / 6))
    layers = layered_fft.layers_needed(peak - lowest, count, len(weights))
    shape = (circular_size(count, len(weights), wanted),)
    check_room(layers + 3, shape[0], spacing)
    kernel = kept(
        (stencil.identity, low, high, layers, shape), lambda: layered_fft.split(weights, layers, shape)
    )
    source = layered_fft.split(log_source, layers, shape)
    out[:] = layered_fft.convolve(source, kernel, (slice(wanted.start, wanted.stop),), log_floor)


def _lowest_result(log_source: np.ndarray, log_weights: np.ndarray, wanted: range, unit: int) -> float:
    """About the least wanted cell, from the mass of each block and the least weight that joins two blocks."""
    masses = log_sum(_in_blocks(log_source, unit))
    least = _in_blocks(log_weights, unit, fill=log_weights[-1]).min(axis=1)
    least = np.concatenate(
        [[-np.inf], np.minimum(least, np.append(least[0], least[:-1])), [least[-1], -np.inf]]
    )
    apart = np.arange(wanted.start // unit, (wanted.stop - 1) // unit + 1)[:, None] - np.arange(len(masses))
    return float(log_sum(masses + least.take(apart + 1, mode="clip")).min())


def _in_blocks(logs: np.ndarray, unit: int, fill: float = -np.inf) -> np.ndarray:
    return np.append(logs, np.full(-len(logs) % unit, fill)).reshape(-1, unit)
