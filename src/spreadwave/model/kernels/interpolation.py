"""A smooth, costly function at very many points, from its values at a few."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev

_DEGREE = 24
_FEWEST_POINTS = 4 * _DEGREE
_TOLERANCE = 1e-14  # Of the larger of 1 and the function's size.


def interpolated(function: Callable[[np.ndarray], np.ndarray], points: np.ndarray) -> np.ndarray:
    """function(points), for distinct points in rising order, to about round-off.

    The range is halved until a Chebyshev series has converged on it, or few points are left in it.
    """
    if len(points) <= _FEWEST_POINTS:
        return function(points)
    with np.errstate(invalid="ignore"):
        series = Chebyshev.interpolate(function, _DEGREE, domain=[points[0], points[-1]])
    sizes = np.abs(series.coef)
    if np.isfinite(sizes).all() and sizes[-4:].max() <= _TOLERANCE * max(1, sizes[0]):
        return np.asarray(series(points))
    halves = np.array_split(points, 2)
    return np.concatenate([interpolated(function, half) for half in halves])
