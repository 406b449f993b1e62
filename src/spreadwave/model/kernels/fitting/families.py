"""The law of the distance that each kind of kernel gives, on the plane or along the line.

Settings have the kernel's own names. They may be columns of values, for many trial kernels at once.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

_LN2 = math.log(2)


class _BesselDistance:
    """Distance under the kernel K0(r / scale) on the plane, whose projection on a line is Laplace's."""

    def logpdf(self, r: np.ndarray, scale: Any) -> np.ndarray:
        return np.log(r * special.k0e(r / scale) / scale**2) - r / scale

    def logsf(self, r: np.ndarray, scale: Any) -> np.ndarray:
        x = np.clip(r / scale, 1e-300, 1e300)
        return np.minimum(np.log(x * special.k1e(x)) - x, 0.0)


class _HalfT:
    """The size of a 2Dt displacement along a line."""

    def logpdf(self, r: np.ndarray, shape: Any, scale: Any) -> np.ndarray:
        return _LN2 + stats.t.logpdf(r, 2 * shape, scale=scale / np.sqrt(2 * shape))

    def logsf(self, r: np.ndarray, shape: Any, scale: Any) -> np.ndarray:
        return _LN2 + stats.t.logsf(r, 2 * shape, scale=scale / np.sqrt(2 * shape))


@dataclass(frozen=True)
class Family:
    """`arguments` turns the kernel's settings into those of `distribution`. The first setting is a length."""

    settings: tuple[str, ...]
    distribution: Any
    arguments: Callable[..., dict[str, Any]] = dict
    names_geometry: bool = False  # Whether its kernel table takes `geometry`.
    regular_at_source: bool = (
        False  # Whether individuals per unit area, or length, are finite and not 0 there.
    )


_DISTANCES = {
    "exponential": Family(("mean",), stats.expon, lambda mean: {"scale": mean}, names_geometry=True),
    "gamma": Family(
        ("mean", "shape"),
        stats.gamma,
        lambda mean, shape: {"a": shape, "scale": mean / shape},
        names_geometry=True,
    ),
    "wald": Family(
        ("mean", "shape"),
        stats.invgauss,
        lambda mean, shape: {"mu": mean / shape, "scale": shape},
        names_geometry=True,
    ),
    "lognormal": Family(
        ("meanlog", "sdlog"),
        stats.lognorm,
        lambda meanlog, sdlog: {"s": sdlog, "scale": np.exp(meanlog)},
        names_geometry=True,
    ),
}
_ON_PLANE = {
    "gaussian": Family(("sd",), stats.rayleigh, lambda sd: {"scale": sd}, regular_at_source=True),
    "laplace": Family(("scale",), _BesselDistance()),
    "2dt": Family(
        ("scale", "shape"),
        stats.burr12,
        lambda scale, shape: {"c": 2, "d": shape, "scale": scale},
        regular_at_source=True,
    ),
    "cauchy": Family(
        ("scale",), stats.burr12, lambda scale: {"c": 2, "d": 0.5, "scale": scale}, regular_at_source=True
    ),
    **_DISTANCES,
}
_ON_LINE = {
    "gaussian": Family(("sd",), stats.halfnorm, lambda sd: {"scale": sd}, regular_at_source=True),
    "laplace": Family(("scale",), stats.expon, regular_at_source=True),
    "exponential_power": Family(
        ("scale", "shape"),
        stats.halfgennorm,
        lambda scale, shape: {"beta": shape, "scale": scale},
        regular_at_source=True,
    ),
    "2dt": Family(("scale", "shape"), _HalfT(), regular_at_source=True),
    "cauchy": Family(("scale",), stats.halfcauchy, regular_at_source=True),
    **_DISTANCES,
    "exponential": Family(
        ("mean",), stats.expon, lambda mean: {"scale": mean}, names_geometry=True, regular_at_source=True
    ),
}
_ASYMMETRIC = Family(("left_scale", "right_scale"), stats.expon, regular_at_source=True)
FAMILIES = {"radial": _ON_PLANE, "line": _ON_LINE, "signed": {**_ON_LINE, "asymmetric_laplace": _ASYMMETRIC}}


def log_density(family: Family, settings: dict[str, Any], x: np.ndarray, *, signed: bool) -> np.ndarray:
    if not signed:
        return family.distribution.logpdf(x, **family.arguments(**settings))
    left, right = (
        log_share + family.distribution.logpdf(np.abs(x), **arguments)
        for log_share, arguments in _sides(family, settings)
    )
    return np.where(x < 0, left, right)


def log_mass(
    family: Family, settings: dict[str, Any], lower: np.ndarray, upper: np.ndarray, *, signed: bool
) -> np.ndarray:
    """ln of the chance to lie between `lower` and `upper`."""

    def between(near: np.ndarray, far: np.ndarray, arguments: dict[str, Any]) -> np.ndarray:
        first, last = (family.distribution.logsf(np.maximum(x, 0), **arguments) for x in (near, far))
        return np.where(last < first, first + np.log(-np.expm1(last - first)), -np.inf)

    if not signed:
        return between(lower, upper, family.arguments(**settings))
    (log_left, left), (log_right, right) = _sides(family, settings)
    return np.logaddexp(log_left + between(-upper, -lower, left), log_right + between(lower, upper, right))


def _sides(family: Family, settings: dict[str, Any]) -> list[tuple[Any, dict[str, Any]]]:
    """For left and right: ln of the share that goes that way, and the arguments of its distance's law."""
    if family is _ASYMMETRIC:
        return [(np.log(x / sum(settings.values())), {"scale": x}) for x in settings.values()]
    return [(-_LN2, family.arguments(**settings))] * 2


def has_fat_tail(name: str, settings: dict[str, Any]) -> bool:
    return name in ("2dt", "cauchy", "lognormal") or (name == "exponential_power" and settings["shape"] < 1)
