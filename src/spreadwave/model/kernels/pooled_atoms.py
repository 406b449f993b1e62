"""Very many radial distances on the line, without holding an atom for each distance and direction."""

import math

import numpy as np

from spreadwave._compiled import compiled

_FEWEST_BINS = 4096
_NO_SPREAD = 1e-12  # A variance, in squared bin widths, that is only round-off.


def pooled_atoms(
    distances: np.ndarray, shares: np.ndarray, directions: np.ndarray, edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Points and log masses for each distance, projected from so many evenly spread `directions`.

    Two atoms stand for all those in a narrow bin, which straddles no edge. They are its Gauss rule, so they
    give the same sum for any cubic, and a stencil's weights are sums of cubics.
    """
    longest = distances.max()
    bins = np.union1d(np.linspace(-longest, longest, _FEWEST_BINS + 1), edges[np.abs(edges) < longest])
    moments = np.zeros((len(bins) - 1, 4))
    order = np.argsort(directions, kind="stable")
    cosines = np.empty(directions.max())
    _add_moments(distances[order], shares[order], directions[order], bins, cosines, moments)
    filled = moments[:, 0] > 0
    mass = moments[filled, 0]
    mean, square, cube = moments[filled, 1:].T / mass
    variance = square - mean**2
    is_spread = variance > _NO_SPREAD
    variance = np.where(is_spread, variance, 1.0)
    lean = (cube - 3 * mean * square + 2 * mean**3) / (2 * variance)
    half_gap = np.sqrt(lean**2 + variance)
    sides = np.array([[-1.0], [1.0]])
    places = np.clip(mean + is_spread * (lean + sides * half_gap), 0, 1)
    masses = mass * (1 - is_spread * sides * lean / half_gap) / 2
    points = bins[:-1][filled] + places * np.diff(bins)[filled]
    return points[masses > 0], np.log(masses[masses > 0])


@compiled
def _add_moments(
    distances: np.ndarray,
    shares: np.ndarray,
    directions: np.ndarray,
    bins: np.ndarray,
    cosines: np.ndarray,
    moments: np.ndarray,
) -> None:
    """Each bin's sums of mass times place^0 to place^3, where the place runs from 0 to 1 across it."""
    for i in range(len(distances)):
        count = directions[i]
        if i == 0 or count != directions[i - 1]:
            for rank in range(count):
                cosines[rank] = math.cos(math.pi * (rank + 0.5) / count)
        mass, found = shares[i] / count, len(moments) - 1
        for rank in range(count):
            point = distances[i] * cosines[rank]
            while found > 0 and bins[found] > point:
                found -= 1
            place = (point - bins[found]) / (bins[found + 1] - bins[found])
            moments[found, 0] += mass
            moments[found, 1] += mass * place
            moments[found, 2] += mass * place**2
            moments[found, 3] += mass * place**3
