"""A part of a kernel as matrices on a mesh: where k(z) exp(s z), scaled to a mass of 1, takes each node."""

import itertools
import math
from functools import lru_cache, reduce

import numpy as np

from spreadwave.model.kernels.kernel import PartValues
from spreadwave.model.kernels.quadrature import gauss_legendre, log_sum
from spreadwave.model.kernels.shapes import Shape, Stay
from spreadwave.theory.habitat.mesh import Mesh, lagrange
from spreadwave.theory.habitat.places import NoTheory

_WIDTHS_FOLLOWED, _PERIODS_FOLLOWED, _MOST_PERIODS = 60, 24, 4000
_FADE = 10  # Periods over which a tail fades into an even rain. An abrupt end would leave a step in it.
_QUADRATURE_ERROR = 1e-8
_MOST_LISTED, _MOST_BLENDED = 24, 400


class Transfer:
    def __init__(self, mesh: Mesh, shape: Shape, shift: float, settings: dict[str, float]) -> None:
        self.mesh, self.part = mesh, PartValues(shape, settings, shift=0.0, weight=1.0)
        self._fixed = mesh.shift(shift) if isinstance(shape, Stay) else None
        if self._fixed is not None:
            return
        if mesh.repeats:
            self._points, self._log_masses = self._over_many_periods(shift)
            distances = (self._points + shift) % mesh.length
        else:
            points, log_masses = shape.atoms(mesh.distances - shift, **settings)
            inside = np.abs(points + shift) < mesh.length
            self._points, self._log_masses = points[inside], log_masses[inside]
            distances = self._points + shift
        edges, count = mesh.distances, 2 * mesh.resolution.nodes
        span = np.searchsorted(edges[1:-1], distances)
        self._shares = lagrange(gauss_legendre(count)[0], (distances - edges[span]) / np.diff(edges)[span])
        self._nodes, self._count = (
            (count * span[:, None] + np.arange(count)).ravel(),
            count * (len(edges) - 1),
        )

    def matrix(self, s: float) -> np.ndarray:
        if self._fixed is not None:
            return self._fixed
        logs, beyond = self._log_masses + s * self._points, 0.0
        if self.mesh.repeats:
            log_total, log_followed = self.part.log_mgf(s) if s else 0.0, log_sum(logs)
            beyond = -math.expm1(min(log_followed - log_total, 0.0))
            # An even rain of mere round-off would carry a population across any gap.
            logs, beyond = (
                (logs - log_total, beyond) if beyond > _QUADRATURE_ERROR else (logs - log_followed, 0)
            )
        weights = np.bincount(self._nodes, (self._shares * np.exp(logs)[:, None]).ravel(), self._count)
        return self.mesh.spread(weights) + beyond * self.mesh.shares

    def _over_many_periods(self, shift: float) -> tuple[np.ndarray, np.ndarray]:
        """Atoms out to where the kernel is negligible, or so smooth that it falls evenly on a period."""
        shape, settings, period = self.part.shape, self.part.settings, self.mesh.length
        low, high = shape.support(**settings)
        smooth = min(_WIDTHS_FOLLOWED * shape.width(**settings), _PERIODS_FOLLOWED * period)
        whole = max(smooth, *np.abs(shape.breaks(**settings)))
        if whole > _MOST_PERIODS * period:
            raise NoTheory(
                f"The linear theory cannot be computed for patches that repeat more than {_MOST_PERIODS:,} "
                "times within a kernel. Give the rates their means over the patches."
            )
        reach = whole + _FADE * period
        periods = np.arange(max(-reach, low) // period - 1, min(reach, high) // period + 2)
        edges = np.add.outer(period * periods, self.mesh.distances[:-1]).ravel() - shift % period
        points, log_masses = shape.atoms(np.append(edges, edges[0] + period * len(periods)), **settings)
        if max(-low, high) < reach:
            return points, log_masses
        from scipy.special import log_ndtr

        return points, log_masses + log_ndtr((whole - np.abs(points)) / period * 1.2 + 0.6 * _FADE)


@lru_cache(maxsize=128)
def _transfer(mesh: Mesh, shape: Shape, names: tuple[str, ...], numbers: tuple[float, ...]) -> Transfer:
    return Transfer(mesh, shape, numbers[0], dict(zip(names, numbers[1:], strict=True)))


def blend(mesh: Mesh, part: PartValues, years: int) -> tuple[list[Transfer], np.ndarray]:
    """A few transfers, and the weights (year, transfer) that make each year's own from them."""
    columns = [np.ravel(x).astype(float) for x in (part.shift, *part.settings.values())]
    levels = [np.unique(column, return_inverse=True) for column in columns]
    varying = sum(len(values) > 1 for values, _ in levels)
    codes = reduce(lambda code, level: code * len(level[0]) + level[1], levels, np.zeros(years, np.int64))
    _, firsts, index = np.unique(codes, return_index=True, return_inverse=True)
    count = mesh.resolution.blends
    if len(firsts) <= max(_MOST_LISTED, min(count**varying, _MOST_BLENDED)):
        rows = [tuple(float(x[year % len(x)]) for x in columns) for year in firsts]
        weights = np.eye(len(firsts))[index]
    else:
        axes = [_axis(x, *level, count) for x, level in zip(columns, levels, strict=True)]
        rows = list(itertools.product(*(values.tolist() for values, _ in axes)))
        if len(rows) > _MOST_BLENDED:
            raise NoTheory(
                "The linear theory cannot be computed accurately in a habitat when a kernel follows the year "
                "in so many ways."
            )
        weights = np.ones((years, 1))
        for _, shares in axes:
            weights = (weights[:, :, None] * shares[:, None, :]).reshape(years, -1)
    return [_transfer(mesh, part.shape, tuple(part.settings), row) for row in rows], weights


def _axis(
    column: np.ndarray, values: np.ndarray, index: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Values of one setting, and each year's weights on them: its own values, or Chebyshev's points."""
    if len(values) <= count:
        return values, np.eye(len(values))[index]
    nodes = (1 - np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2
    is_a_scale = values[0] > 0
    x = np.log(column) if is_a_scale else column
    points = x.min() + np.ptp(x) * nodes
    return np.exp(points) if is_a_scale else points, lagrange(nodes, (x - x.min()) / np.ptp(x))
