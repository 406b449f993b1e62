"""Adaptive Gauss-Legendre quadrature of a density, kept in logarithms so that far tails stay exact."""

from collections.abc import Callable
from functools import cache

import numpy as np

LogDensity = Callable[[np.ndarray], np.ndarray]

_TOLERANCE = 1e-10
_DEEPEST = 200
_MOST_PANELS = 200_000


@cache
def gauss_legendre(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def log_sum(logs: np.ndarray, axis: int = -1) -> np.ndarray:
    top = np.max(logs, axis=axis, keepdims=True)
    top = np.where(np.isfinite(top), top, 0.0)
    with np.errstate(divide="ignore", over="ignore"):
        return np.log(np.exp(logs - top).sum(axis=axis)) + top.squeeze(axis)


def atoms(log_density: LogDensity, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points and log masses that stand for the density between the edges. No panel straddles an edge."""
    starts, widths = edges[:-1], np.diff(edges)
    coarse = log_sum(_panels(log_density, starts, widths)[1])
    reference = coarse
    points, masses = [], []
    for depth in range(_DEEPEST):
        halves = np.stack([starts, starts + widths / 2], axis=1)
        nodes, logs = _panels(log_density, halves, widths[:, None] / 2)
        parts = log_sum(logs)
        fine = np.logaddexp(parts[:, 0], parts[:, 1])
        reference = np.maximum(reference, fine)
        with np.errstate(invalid="ignore"):
            error = np.abs(np.exp(fine - reference) - np.exp(coarse - reference))
        split = (error > _TOLERANCE) & (fine > -800) & (widths > 1e-12 * np.abs(starts))
        if depth == _DEEPEST - 1 or split.sum() > _MOST_PANELS:
            split[:] = False
        points.append(nodes[~split].ravel())
        masses.append(logs[~split].ravel())
        if not split.any():
            break
        starts, coarse = halves[split].ravel(), parts[split].ravel()
        widths, reference = np.repeat(widths[split] / 2, 2), np.repeat(reference[split], 2)
    all_points, all_masses = np.concatenate(points), np.concatenate(masses)
    present = np.isfinite(all_masses)
    return all_points[present], all_masses[present]


def _panels(log_density: LogDensity, starts: np.ndarray, widths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    unit_nodes, unit_weights = gauss_legendre(8)
    nodes = starts[..., None] + widths[..., None] * unit_nodes
    with np.errstate(all="ignore"):
        logs = log_density(nodes.ravel()).reshape(nodes.shape) + np.log(widths[..., None] * unit_weights)
    return nodes, np.where(logs < np.inf, logs, -np.inf)


def geometric_edges(breaks: list[float], nearest: float, furthest: float, ratio: float = 1.15) -> np.ndarray:
    """Edges that thin out with the distance from each break."""
    distances = np.geomspace(nearest, furthest, int(np.log(furthest / nearest) / np.log(ratio)) + 2)
    return np.unique(np.add.outer(breaks, np.concatenate([-distances, [0.0], distances])))
