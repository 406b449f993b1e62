"""The release on the grid."""

import math
from dataclasses import dataclass

import numpy as np

from spreadwave.errors import InputError
from spreadwave.model.kernels.quadrature import gauss_legendre
from spreadwave.model.observation import Release
from spreadwave.simulation.moving_window.layout import TARGET_EXPONENT
from spreadwave.space.room import check_room

_DEEPEST_TAIL = 1150.0  # In ln density below the peak: what the scaled field can hold.


@dataclass(frozen=True, eq=False)
class Start:
    """Densities times 2^exponent in the cells from -half to half, and in the twins of the two edge cells."""

    densities: np.ndarray
    twins: np.ndarray
    shares: np.ndarray
    edge: float
    exponent: int

    def mirrored(self) -> "Start":
        twins = self.twins if self.edge < 0.5 else self.twins[:, [2, 3, 0, 1]]
        return Start(self.densities[:, ::-1], twins, self.shares, self.edge, self.exponent)


def core_width(release: Release) -> float:
    """Mass over peak: the length that the grid must resolve in a release with a profile."""
    if release.is_uniform:
        return math.inf
    x = release.probe_points()
    total = release.at(x).sum(axis=0)
    return float(np.trapezoid(total, x) / total.max())


def extent(release: Release, threshold: float, log_growth: float) -> float:
    """How far out the release can still reach the threshold, if it grows by exp(log_growth)."""
    if release.is_uniform:
        return release.half_width
    x = release.probe_points().astype(np.longdouble)  # Tails leave the range of a double.
    with np.errstate(divide="ignore"):
        logs = np.log(release.at(x).sum(axis=0))
    needed = min(math.log(threshold), logs.max()) - log_growth
    furthest = 1.03 * float(np.abs(x[logs > max(needed, logs.max() - _DEEPEST_TAIL)]).max())
    beyond = np.abs(x) > furthest
    held = (
        -700.0 if any(f.functions for f in release.densities) or np.finfo(x.dtype).minexp > -2000 else -np.inf
    )
    faded = logs[np.isfinite(logs)].min() < held + 20 and needed < held
    if faded or (logs[beyond] > needed).any():
        raise InputError(
            "release.density has a tail that would matter beyond the range of floating point in a run this "
            "long. Lower run.steps, or cut the tail with release.half_width."
        )
    return min(furthest, release.half_width)


def on_grid(release: Release, half_width: float, spacing: float, rows: int) -> Start:
    edge = half_width / spacing
    check_room(rows, 2 * edge, spacing)
    half = int(edge + 0.5)
    exponent = TARGET_EXPONENT - math.frexp(release.peaks().sum() * (2 * half + 1))[1]
    cells = np.arange(-half, half + 1)
    left, right = np.maximum(cells - 0.5, -edge), np.minimum(cells + 0.5, edge)
    if release.is_uniform:
        inside = np.repeat(np.ldexp(release.peaks(), exponent)[:, None], len(cells), axis=1)
    else:
        samples = (
            (weight, (left + node * (right - left)).astype(np.longdouble))
            for node, weight in zip(*gauss_legendre(8), strict=True)
        )
        inside = np.ldexp(sum(weight * release.at(x * spacing) for weight, x in samples), exponent).astype(
            float
        )
    shares = right - left
    empty = np.zeros(len(inside))
    twins = np.column_stack([inside[:, -1], empty, inside[:, 0] if half else empty, empty])
    return Start(inside * shares, twins, np.array([shares[-1], shares[0] if half else -1.0]), edge, exponent)
