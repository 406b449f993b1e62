"""Densities as polynomials on cells whose edges include the habitat's (Galerkin's method).

A density is held as its masses at each cell's Gauss nodes, so their sum is the abundance.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spreadwave.model.kernels.quadrature import gauss_legendre
from spreadwave.theory.habitat.places import NoTheory, Places, distinct_edges

# Cell lengths in kernel widths. No round number, so that a tiny change in a patch seldom adds a cell.
_CELL = 2.0371
_FINEST_SHARE, _NEGLIGIBLE_SHARE = 1 / 64, 1e-3
_MOST_NODES, _MOST_TABLE_ENTRIES = 800, 12_000_000
TOO_FINE = (
    "The linear theory cannot be computed accurately for this habitat: it has too many patches or stages, "
    "is too long beside the kernels, or has gaps that they cannot cross."
)


@dataclass(frozen=True)
class Resolution:
    nodes: int  # In a cell.
    splits: int  # Of each cell.
    margin: float  # Beyond a band, in yearly moves.
    blends: int  # Values of a kernel's setting, between which other years are interpolated.


# Nodes rise in twos: on a symmetric cell one more adds nothing, and the error would seem to be 0.
RESOLUTIONS = (
    Resolution(nodes=3, splits=1, margin=8, blends=4),
    Resolution(nodes=5, splits=1, margin=14, blends=6),
    Resolution(nodes=7, splits=1, margin=22, blends=9),
    Resolution(nodes=6, splits=2, margin=32, blends=13),
    Resolution(nodes=6, splits=4, margin=48, blends=18),
    Resolution(nodes=6, splits=8, margin=64, blends=24),
)


@dataclass(frozen=True)
class Lengths:
    narrowest: float  # Kernel widths.
    widest: float
    move: float  # A year's move in the frame of a band, or 0 if nothing survives outside it.


def lagrange(nodes: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Along a new last axis, the polynomials that are 1 at one of the nodes in [0, 1] and 0 at the others."""
    vander, degree = np.polynomial.chebyshev.chebvander, len(nodes) - 1
    return vander(2 * x - 1, degree) @ np.linalg.inv(vander(2 * nodes - 1, degree))


class Mesh:
    def __init__(self, places: Places, lengths: Lengths, resolution: Resolution) -> None:
        self.repeats, self.has_margin, self.resolution = places.repeats, lengths.move > 0, resolution
        self._longest = _CELL * lengths.widest
        self._shortest = max(_CELL * lengths.narrowest, _FINEST_SHARE * self._longest)
        self._jumps = places.edges
        if np.ptp(places.edges) > _MOST_NODES * self._longest:
            raise NoTheory(TOO_FINE)
        edges = self._graded(places.edges)
        if self.has_margin:
            reach = resolution.margin * lengths.move
            margin = np.geomspace(1, 1 + reach / self._shortest / 2, 4 + int(resolution.margin / 4))[1:] - 1
            margin *= 2 * self._shortest
            edges = np.concatenate([edges[0] - margin[::-1], edges, edges[-1] + margin])
        self.edges = self._split(edges)
        self.widths, self.length = np.diff(self.edges), float(np.ptp(edges))
        self.size = len(self.widths) * resolution.nodes
        if self.size > _MOST_NODES:
            raise NoTheory(TOO_FINE)
        patch = np.searchsorted(places.edges, self.edges[:-1] + self.widths / 2)
        self.kinds = np.pad(places.kinds, 1)[patch].repeat(resolution.nodes)
        self.shares = np.outer(self.widths, gauss_legendre(resolution.nodes)[1]).ravel() / self.length

    @cached_property
    def distances(self) -> np.ndarray:
        """Edges of ranges of distance. What a move does is smooth unless it takes one jump to another."""
        between = np.subtract.outer(self._jumps, self._jumps).ravel()
        low, between = (0.0, between % self.length) if self.repeats else (-self.length, between)
        gap = _NEGLIGIBLE_SHARE * min(self.length, self._shortest)
        return self._split(self._graded(distinct_edges(between, low, self.length, gap)))

    def probes(self, x: np.ndarray) -> np.ndarray:
        """Weights (place, node) that give the density at each place, times the length of a period."""
        count, x = self.resolution.nodes, x % self.length
        cell = np.searchsorted(self.edges[1:-1], x)
        result = np.zeros((len(x), len(self.widths), count))
        within = (x - self.edges[cell]) / self.widths[cell]
        result[np.arange(len(x)), cell] = lagrange(gauss_legendre(count)[0], within)
        return result.reshape(len(x), -1) / self.shares

    def spread(self, weights: np.ndarray) -> np.ndarray:
        """The matrix (from, to) of moves with these weights at the Gauss nodes of `distances`."""
        return self._matrix(*self._table, weights)

    def shift(self, distance: float) -> np.ndarray:
        """The matrix (from, to) of a move by one distance."""
        return self._matrix(*self._overlaps(np.array([distance])), np.ones(1))

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        count = self.resolution.nodes
        nodes = self.distances[:-1, None] + np.outer(np.diff(self.distances), gauss_legendre(2 * count)[0])
        if nodes.size * 2 * self.size * count > _MOST_TABLE_ENTRIES:
            raise NoTheory(TOO_FINE)
        return self._overlaps(nodes.ravel())

    def _matrix(self, entries: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        sums = np.bincount(entries, (values * weights[:, None]).ravel(), self.size**2)
        return sums.reshape(self.size, self.size)

    def _overlaps(self, distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Places in the matrix, and for each distance the shares of a node's mass that it brings there."""
        count, edges = self.resolution.nodes, self.edges
        nodes, weights = gauss_legendre(count)
        moved = edges + distances[:, None]
        moved = moved % self.length if self.repeats else moved.clip(edges[0], edges[-1])
        cuts = np.sort(np.hstack([moved, np.broadcast_to(edges, moved.shape)]))
        spans = np.diff(cuts)
        arrival = cuts[:, :-1] + spans / 2
        origin = arrival - distances[:, None]
        origin = origin % self.length if self.repeats else origin
        spans *= (origin >= edges[0]) & (origin <= edges[-1])
        offsets = spans[..., None] * (nodes - 0.5)

        def basis(centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            cell = np.searchsorted(edges[1:-1], centres)[..., None]
            within = (centres[..., None] + offsets - edges[cell]) / self.widths[cell]
            return count * cell + np.arange(count), lagrange(nodes, within.clip(0, 1))

        (sources, leaving), (targets, arriving) = basis(origin), basis(arrival)
        values = leaving.swapaxes(-1, -2) @ (arriving * (spans[..., None] * weights)[..., None])
        values /= self.length * self.shares[sources][..., None]
        entries = self.size * sources[..., None] + targets[..., None, :]
        return entries.ravel(), values.reshape(len(distances), -1)

    def _graded(self, points: np.ndarray) -> np.ndarray:
        """Edges that double their spacing away from each point, from the shortest cell to the longest."""
        edges = [points]
        for low, high in itertools.pairwise(points):
            step = self._shortest
            while step < self._longest / 1.5 and high - low > 3 * step:
                low, high, step = low + step, high - step, 2 * step
                edges.append(np.array([low, high]))
            edges.append(np.linspace(low, high, math.ceil((high - low) / min(step, self._longest)) + 1))
        return np.unique(np.concatenate(edges))

    def _split(self, edges: np.ndarray) -> np.ndarray:
        steps = np.arange((len(edges) - 1) * self.resolution.splits + 1) / self.resolution.splits
        return np.interp(steps, np.arange(len(edges)), edges)
