"""Laws of a displacement on the line. Each knows its density, its MGF and that function's domain.

Settings are passed by name. `log_mgf`, `limit` and `width` also take arrays of them, one value a year.
"""

import math
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from spreadwave.model.kernels.quadrature import atoms, geometric_edges, log_sum

_KNOTS = 256


class Shape:
    settings: ClassVar[dict[str, str]] = {}  # The rule of schema.RULES for each.
    symmetric = True
    smooth = False  # Whether its density is known to have no kink, jump or peak away from its breaks.
    cost = 1  # Work for one value of the MGF, relative to a closed form.
    identity: Any = None  # Tells shapes of one class apart. A copy sent to a worker finds its cached work.

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Shape) and type(self) is type(other) and self.identity == other.identity

    def __hash__(self) -> int:
        return hash((type(self), self.identity))

    def log_density(self, z: np.ndarray, **settings: float) -> np.ndarray:
        raise NotImplementedError

    def log_mgf(self, s: float, **settings: Any) -> Any:
        """ln E[exp(sZ)], for s within the limit. By quadrature, unless a subclass has a closed form."""
        if not settings:
            return _numeric_log_mgf(self, s, ())
        columns = np.broadcast_arrays(*settings.values())
        distinct, index = np.unique(
            np.column_stack([c.ravel() for c in columns]), axis=0, return_inverse=True
        )
        logs = [_numeric_log_mgf(self, s, tuple(zip(settings, row, strict=True))) for row in distinct]
        return np.array(logs)[index].reshape(columns[0].shape)

    def limit(self, direction: int, **settings: Any) -> Any:
        """The bound on |s| beyond which the MGF is infinite on that side: 0 for a fat tail."""
        return math.inf

    def width(self, **settings: Any) -> Any:
        """A typical length: the scale or sd."""
        return settings["scale"]

    def support(self, **settings: float) -> tuple[float, float]:
        return -math.inf, math.inf

    def breaks(self, **settings: float) -> list[float]:
        """Where the density may have a kink, a jump or a peak."""
        return [0.0, *filter(math.isfinite, self.support(**settings))]

    def atoms(self, edges: np.ndarray, **settings: float) -> tuple[np.ndarray, np.ndarray]:
        """Points and log masses that integrate any function that is smooth between the edges."""
        width = self.width(**settings)
        widest = np.diff(edges).max()
        extra = geometric_edges(self.breaks(**settings), min(width, widest) / 2, widest, ratio=2.0)
        edges = np.union1d(edges, extra[(extra > edges[0]) & (extra < edges[-1])])
        return atoms(lambda z: self.log_density(z, **settings), edges)


@lru_cache(maxsize=512)
def _whole_line_atoms(shape: Shape, settings: tuple[tuple[str, float], ...]) -> tuple[np.ndarray, np.ndarray]:
    named = dict(settings)
    width = shape.width(**named)
    edges = geometric_edges(shape.breaks(**named), 1e-2 * width, 1e7 * width)
    return atoms(lambda z: shape.log_density(z, **named), edges)


def _numeric_log_mgf(shape: Shape, s: float, settings: tuple[tuple[str, float], ...]) -> float:
    points, masses = _whole_line_atoms(shape, settings)
    return float(log_sum(masses + s * points) - log_sum(masses))


class Stay(Shape):
    """No movement, apart from a shift."""

    def log_mgf(self, s: float) -> Any:  # type: ignore[override]
        return 0.0

    def width(self) -> Any:  # type: ignore[override]
        return 0.0

    def support(self) -> tuple[float, float]:  # type: ignore[override]
        return 0.0, 0.0

    def atoms(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:  # type: ignore[override]
        return np.zeros(1), np.zeros(1)


class AsymmetricLaplace(Shape):
    settings: ClassVar = {"left_scale": "positive", "right_scale": "positive"}
    symmetric = False

    def scales(self, **p: Any) -> tuple[Any, Any]:
        return p["left_scale"], p["right_scale"]

    def log_density(self, z: np.ndarray, **p: float) -> np.ndarray:
        left, right = self.scales(**p)
        return np.minimum(z / left, -z / right) - math.log(left + right)

    def log_mgf(self, s: float, **p: Any) -> Any:
        left, right = self.scales(**p)
        return -np.log((1 + s * left) * (1 - s * right))

    def limit(self, direction: int, **p: Any) -> Any:
        return 1 / np.asarray(self.scales(**p)[direction > 0])

    def width(self, **p: Any) -> Any:
        return sum(self.scales(**p)) / 2


class Laplace(AsymmetricLaplace):
    settings: ClassVar = {"scale": "positive"}
    symmetric = True

    def scales(self, **p: Any) -> tuple[Any, Any]:
        return p["scale"], p["scale"]


class Gaussian(Shape):
    settings: ClassVar = {"sd": "positive"}

    def log_density(self, z: np.ndarray, **p: float) -> np.ndarray:
        return -0.5 * (z / p["sd"]) ** 2 - math.log(p["sd"] * math.sqrt(2 * math.pi))

    def log_mgf(self, s: float, **p: Any) -> Any:
        return 0.5 * (s * p["sd"]) ** 2

    def width(self, **p: Any) -> Any:
        return p["sd"]


class Uniform(Shape):
    settings: ClassVar = {"half_width": "positive"}

    def log_density(self, z: np.ndarray, **p: float) -> np.ndarray:
        return np.where(np.abs(z) <= p["half_width"], -math.log(2 * p["half_width"]), -np.inf)

    def log_mgf(self, s: float, **p: Any) -> Any:
        x = np.maximum(abs(s) * p["half_width"], 1e-150)
        return x + np.log(-np.expm1(-2 * x) / (2 * x))

    def width(self, **p: Any) -> Any:
        return p["half_width"] / math.sqrt(3)

    def support(self, **p: float) -> tuple[float, float]:
        return -p["half_width"], p["half_width"]


class ExponentialPower(Shape):
    """Density proportional to exp(-|z / scale|^shape). A shape below 1 is a stretched exponential."""

    settings: ClassVar = {"scale": "positive", "shape": "positive"}
    smooth = True
    cost = 5_000

    def log_density(self, z: np.ndarray, **p: float) -> np.ndarray:
        normaliser = math.log(2 * p["scale"]) + math.lgamma(1 + 1 / p["shape"])
        with np.errstate(over="ignore"):
            return -(np.abs(z / p["scale"]) ** p["shape"]) - normaliser

    def log_mgf(self, s: float, **p: Any) -> Any:
        if np.ndim(p["shape"]) > 0:
            return super().log_mgf(s, **p)
        if p["shape"] == 1:
            return -np.log1p(-((s * p["scale"]) ** 2))
        # One set of quadrature points serves every scale, and a spline stands for many scales.
        distinct, index = np.unique(p["scale"], return_inverse=True)
        knots = distinct if len(distinct) <= _KNOTS else np.geomspace(distinct[0], distinct[-1], _KNOTS)
        logs = np.array(
            [_numeric_log_mgf(self, s * x, (("scale", 1.0), ("shape", p["shape"]))) for x in knots]
        )
        if knots is not distinct:
            from scipy.interpolate import CubicSpline

            logs = CubicSpline(np.log(knots), logs)(np.log(distinct))
        return logs[index].reshape(np.shape(p["scale"]))

    def limit(self, direction: int, **p: Any) -> Any:
        return np.where(p["shape"] == 1, 1 / np.asarray(p["scale"]), np.where(p["shape"] > 1, np.inf, 0.0))


class TwoDt(Shape):
    """The 2Dt kernel, (1 + r^2 / scale^2)^-(shape + 1) on the plane up to a factor, projected on the line."""

    settings: ClassVar = {"scale": "positive", "shape": "positive"}
    smooth = True

    def log_density(self, z: np.ndarray, **p: float) -> np.ndarray:
        shape = p.get("shape", 0.5)
        normaliser = math.lgamma(shape) - math.lgamma(shape + 0.5) + math.log(p["scale"] * math.sqrt(math.pi))
        return -(shape + 0.5) * np.log1p((z / p["scale"]) ** 2) - normaliser

    def limit(self, direction: int, **p: Any) -> Any:
        return 0.0

    def width(self, **p: Any) -> Any:
        return p["scale"] / np.sqrt(2 * p.get("shape", 0.5))


class Cauchy(TwoDt):
    """What a 2Dt kernel of shape 1/2 projects to."""

    settings: ClassVar = {"scale": "positive"}
