"""Each kernel's form on the plane: the round one whose projection on a line is the kernel itself.

A round kernel is given by the law of the distance moved, in a uniformly random direction.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from spreadwave.model.kernels import distances, shapes
from spreadwave.model.kernels.quadrature import LogDensity, gauss_legendre, log_sum
from spreadwave.model.kernels.shapes import Shape


class _RoundForm(Shape):
    def log_density(self, z: np.ndarray, **p: float) -> np.ndarray:
        with np.errstate(divide="ignore", over="ignore"):
            r = np.where(z > 0, z, 1.0)
            return np.where(z > 0, np.log(2 * np.pi * r) + self._log_per_area(r, **p), -np.inf)

    def _log_per_area(self, r: np.ndarray, **p: float) -> np.ndarray:
        raise NotImplementedError

    def support(self, **p: float) -> tuple[float, float]:
        return 0.0, math.inf


class _Bessel(_RoundForm):
    """It projects to the Laplace kernel."""

    def _log_per_area(self, r: np.ndarray, **p: float) -> np.ndarray:
        from scipy.special import k0e

        return np.log(k0e(r / p["scale"]) / (2 * np.pi * p["scale"] ** 2)) - r / p["scale"]


class _Rayleigh(_RoundForm):
    def _log_per_area(self, r: np.ndarray, **p: float) -> np.ndarray:
        return -0.5 * (r / p["sd"]) ** 2 - math.log(2 * math.pi * p["sd"] ** 2)

    def width(self, **p: Any) -> Any:
        return p["sd"]


class _Student(_RoundForm):
    """The 2Dt kernel. With a shape of 1/2 it projects to the Cauchy kernel."""

    def _log_per_area(self, r: np.ndarray, **p: float) -> np.ndarray:
        shape = p.get("shape", 0.5)
        return math.log(shape / (math.pi * p["scale"] ** 2)) - (shape + 1) * np.log1p((r / p["scale"]) ** 2)


class _InverseAbel(_RoundForm):
    """It projects to the exponential power kernel."""

    def _log_per_area(self, r: np.ndarray, **p: float) -> np.ndarray:
        return _inverse_abel(p["shape"])(r / p["scale"]) - 2 * math.log(p["scale"])


@lru_cache(maxsize=64)
def _inverse_abel(power: float) -> LogDensity:
    """ln of the integral of -k'(r cosh u) / pi over u > 0, for k(z) proportional to exp(-z^power)."""
    from scipy.interpolate import CubicSpline

    log_radii = np.linspace(-25, min(math.log(1e5) / power, 25), 1500)
    radii = np.exp(log_radii)[:, None]
    ends = np.arccosh((1 + 45 / radii**power) ** (1 / power))
    nodes, weights = gauss_legendre(200)
    z = radii * np.cosh(ends * nodes)
    # The factor exp(-r^power) stays outside the spline, which then has little to follow.
    logs = log_sum((power - 1) * np.log(z) - (z**power - radii**power) + np.log(ends * weights))
    spline = CubicSpline(log_radii, logs + math.log(power / (2 * math.pi)) - math.lgamma(1 + 1 / power))
    return lambda r: spline(np.clip(np.log(r), log_radii[0], log_radii[-1])) - r**power


class _Sphere(Shape):
    """A point on a sphere, seen from above. It projects to the uniform kernel."""

    def support(self, **p: float) -> tuple[float, float]:
        return 0.0, p["half_width"]

    def atoms(self, edges: np.ndarray, **p: float) -> tuple[np.ndarray, np.ndarray]:
        nodes, weights = gauss_legendre(min(16 + 4 * len(edges), 1024))
        return p["half_width"] * np.sin(np.pi / 2 * nodes), np.log(
            weights * np.pi / 2 * np.sin(np.pi / 2 * nodes)
        )


_ROUND_FORMS: dict[type, Shape] = {
    shapes.Stay: shapes.Stay(),
    shapes.Laplace: _Bessel(),
    shapes.Gaussian: _Rayleigh(),
    shapes.TwoDt: _Student(),
    shapes.Cauchy: _Student(),
    shapes.ExponentialPower: _InverseAbel(),
    shapes.Uniform: _Sphere(),
}


@lru_cache(maxsize=64)
def law_of_distance(shape: Shape) -> Shape | None:
    """It takes the shape's own settings. None if the shape has no round form."""
    if isinstance(shape, distances.Radial):
        return shape.law
    if isinstance(shape, distances.Measured):
        return distances.Measured(shape.values, np.exp(shape.log_shares), "signed") if shape.radial else None
    return _ROUND_FORMS.get(type(shape))


def nearest_round_kernel(shape: Shape) -> str:
    """The remedy for a shape with no round form."""
    if isinstance(shape, shapes.AsymmetricLaplace):
        return 'Use type = "laplace", with a shift = [east, north] for the drift.'
    return 'Use geometry = "radial", with the distances moved on the plane, and a shift for any drift.'


def mean_distance(shape: Shape, settings: dict[str, float]) -> float:
    """On the plane, without any shift. Infinite for the fattest tails."""
    law, width = law_of_distance(shape), float(shape.width(**settings))
    assert law is not None
    if width == 0 or (isinstance(shape, shapes.TwoDt) and settings.get("shape", 0.5) <= 0.5):
        return math.inf if width else 0.0
    radii, log_masses = law.atoms(np.append(0.0, width * np.geomspace(1e-3, 1e9, 120)), **settings)
    return float(radii @ np.exp(log_masses))
