"""Convolution by FFT with no tilt, for any kernel and for arrays of any dimension.

Source and kernel are split by magnitude into layers. Products of layers i and j with the same i + j form a
level, which is transformed back alone. A level's smallest product is above its round-off, so where the level
is below that it is exactly zero, and its round-off is dropped. The last level takes all that lies deeper.
"""

import math
from typing import NamedTuple

import numpy as np

from spreadwave._compiled import compiled
from spreadwave.space.convolution.transforms import ROUND_OFF, TRUSTED, transform_for

# E-folds in a layer. exp(-2 * _THICKNESS) exceeds twice the round-off for arrays of up to 1e8 cells.
_THICKNESS = 7.0
_NEGLIGIBLE = -100.0


class Layers(NamedTuple):
    """Layer i is scaled by exp(peak - i * _THICKNESS). An empty one has no spectrum."""

    shape: tuple[int, ...]
    peak: float
    spectra: dict[int, np.ndarray]
    norms: np.ndarray

    @property
    def nbytes(self) -> int:
        return sum(spectrum.nbytes for spectrum in self.spectra.values())


def layers_needed(depth: float, source_cells: int, kernel_cells: int) -> int:
    """For results down to `depth` e-folds below the product of the two peaks."""
    depth_of_one = -math.log(TRUSTED * ROUND_OFF * math.sqrt(source_cells * kernel_cells))
    return 1 + max(math.ceil((depth - depth_of_one) / _THICKNESS), 0)


def split(logs: np.ndarray, count: int, shape: tuple[int, ...]) -> Layers:
    """`count` layers of logs that are not all -inf, padded to `shape` and transformed."""
    transform, peak = transform_for(shape, len(shape)), float(logs.max())
    depths = peak - logs
    layer = np.minimum(depths / _THICKNESS, count - 1).astype(np.int32)
    values = np.exp(np.maximum(layer * _THICKNESS - depths, _NEGLIGIBLE))
    norms = np.sqrt(np.bincount(layer.ravel(), np.square(values).ravel(), count))
    spectra = {}
    for i in np.flatnonzero(norms).tolist():
        transform.real[...] = 0
        np.copyto(transform.real[tuple(map(slice, logs.shape))], values, where=layer == i)
        transform.forward()
        spectra[i] = transform.spectrum.copy()
    return Layers(shape, peak, spectra, norms)


def convolve(source: Layers, kernel: Layers, wanted: tuple[slice, ...], log_floor: float) -> np.ndarray:
    """ln of the wanted cells of the circular convolution, with NaN where they are not certified."""
    transform, last = transform_for(source.shape, len(source.shape)), len(source.norms) - 1
    result, spectrum = transform.real[wanted], transform.spectrum.ravel()
    totals, errors, tops = np.zeros(result.size), np.zeros(result.size), np.full(result.size, last)
    ratios = np.exp(np.maximum(-_THICKNESS * np.arange(last + 2), _NEGLIGIBLE))
    for level in range(last + 1):
        spectrum[:] = 0
        bound = 0.0
        partner, partner_norm = None, 0.0
        for i in range(level + 1):
            if level < last or partner is None:
                partner, partner_norm = kernel.spectra.get(level - i), kernel.norms[level - i]
            else:  # This layer of the kernel with all those below it.
                partner = partner * ratios[1]
                partner += kernel.spectra.get(level - i, 0)
                partner_norm = partner_norm * ratios[1] + kernel.norms[level - i]
            if partner is not None and i in source.spectra:
                _add_product(spectrum, source.spectra[i].ravel(), partner.ravel())
                bound += ROUND_OFF * source.norms[i] * partner_norm * transform.size
        if bound > 0:
            transform.backward()
            # The last term covers what `split` raised to _NEGLIGIBLE.
            bound += math.exp(_NEGLIGIBLE) * transform.size**2
            _add_level(result.ravel(), bound, level, level == last, ratios, totals, errors, tops)
    scales = source.peak + kernel.peak - math.log(transform.size) - _THICKNESS * tops
    with np.errstate(divide="ignore"):
        logs = np.log(totals) + scales
        doubtful = np.flatnonzero(totals < TRUSTED * errors)
        logs[doubtful[np.log(3 * errors[doubtful]) + scales[doubtful] > log_floor]] = np.nan
    return logs.reshape(result.shape)


@compiled
def _add_product(total: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
    for x in range(len(total)):
        total[x] += a[x] * b[x]


@compiled
def _add_level(
    values: np.ndarray,
    bound: float,
    level: int,
    is_last: bool,
    ratios: np.ndarray,
    totals: np.ndarray,
    errors: np.ndarray,
    tops: np.ndarray,
) -> None:
    """A cell's total and error are in the scale of `tops`, the first level that reaches it."""
    for x in range(len(values)):
        if values[x] > bound:
            tops[x] = min(tops[x], level)
            totals[x] += values[x] * ratios[level - tops[x]]
            errors[x] += bound * ratios[level - tops[x]]
        elif is_last:
            errors[x] += 2 * bound * ratios[level - tops[x]]
