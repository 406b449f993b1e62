"""Convolution with a fat tail, which allows no tilt.

The kernel is cut into bands over which it changes little, and the population into blocks as long as a band.
Round-off is then relative to what each block sends through each band, not to the largest density anywhere.
"""

import numpy as np
from pyfftw.interfaces import numpy_fft

from spreadwave._compiled import compiled
from spreadwave.simulation.moving_window.positive_sums import sum_at
from spreadwave.simulation.moving_window.tilted_fft import ROUND_OFF, TRUSTED
from spreadwave.space.stencils import Stencil

_NEAREST_BAND = 64
_LOG_RANGE_OF_A_BAND = 6.0


class BandedFft:
    def __init__(self, stencil: Stencil) -> None:
        self.stencil = stencil
        self._flipped = stencil.weights[::-1].copy()
        self._bands: dict[int, list[tuple[int, np.ndarray, float]]] = {}
        for begin, length in _cut(stencil.log_weights):
            band = stencil.weights[max(begin, 0) : begin + length]
            if band.any():
                spectrum = _transform(band, 2 * length)
                self._bands.setdefault(length, []).append((max(begin, 0), spectrum, float(_norms(band))))

    def add(
        self, field: np.ndarray, source: int, to: int, span: tuple[int, int, int, int], negligible: np.ndarray
    ) -> None:
        """As TiltedFft.add. With a fat tail nothing is negligible, since every cell can seed the front."""
        first, last, low, high = span
        values, bounds = np.zeros(high - low), np.zeros(high - low)
        for length, bands in self._bands.items():
            blocks = np.pad(field[source, first:last], (0, (first - last) % length)).reshape(-1, length)
            spectra, norms = _transform(blocks, 2 * length), _norms(blocks)
            for begin, spectrum, norm in bands:
                start = first + self.stencil.first + begin - low
                used = slice(max(-start // length - 1, 0), max(-((start - len(values)) // length), 0))
                if len(norms[used]):
                    halves = numpy_fft.irfft(spectra[used] * spectrum, planner_effort="FFTW_ESTIMATE")
                    _overlap(
                        halves, ROUND_OFF * norm * norms[used], start + used.start * length, values, bounds
                    )
        _add_trusted(
            field[source], field[to], first, last, low, values, bounds, self._flipped, self.stencil.first
        )


def _transform(rows: np.ndarray, size: int) -> np.ndarray:
    return numpy_fft.rfft(rows, size, planner_effort="FFTW_ESTIMATE")


def _norms(rows: np.ndarray) -> np.ndarray:
    """2-norms along the last axis, of values whose squares are out of range."""
    peaks = np.maximum(rows.max(axis=-1, keepdims=True), 1e-300)
    return peaks[..., 0] * np.sqrt(((rows / peaks) ** 2).sum(axis=-1))


def _cut(logs: np.ndarray) -> list[tuple[int, int]]:
    """(first weight, length) of each band. Lengths are powers of two that grow away from the peak."""
    peak, bands = int(logs.argmax()), []
    for outward, side in ((1, logs[peak:]), (-1, logs[:peak][::-1])):
        done = 0
        while done < len(side):
            length = max(_NEAREST_BAND, 1 << done.bit_length())
            while (
                length > _NEAREST_BAND
                and side[done : done + length].max() > side[done : done + length].min() + _LOG_RANGE_OF_A_BAND
            ):
                length //= 2
            bands.append((peak + done if outward > 0 else peak - done - length, length))
            done += length
    return bands


@compiled
def _overlap(
    results: np.ndarray, errors: np.ndarray, start: int, values: np.ndarray, bounds: np.ndarray
) -> None:
    length = results.shape[1] // 2
    for block in range(len(results)):
        begin = start + block * length
        for x in range(max(begin, 0), min(begin + 2 * length, len(values))):
            values[x] += results[block, x - begin]
            bounds[x] += errors[block]


@compiled
def _add_trusted(
    u: np.ndarray,
    out: np.ndarray,
    first: int,
    last: int,
    low: int,
    values: np.ndarray,
    bounds: np.ndarray,
    flipped: np.ndarray,
    offset: int,
) -> None:
    for x in range(len(values)):
        out[low + x] += (
            values[x]
            if values[x] >= TRUSTED * bounds[x]
            else sum_at(u, first, last, low + x, flipped, offset)
        )
