"""Each kernel against scipy.stats: its MGF, its speed and its fronts."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import direct_sums
import numpy as np
import pytest
from scipy import integrate, special, stats
from support import LAPLACE, one_stage, share_of_tolerance

import spreadwave

ANGLES = (np.arange(1000) + 0.5) * np.pi / 2000


@dataclass(frozen=True, eq=False)
class Projected:
    """A distance, either along the line or in a random direction on the plane."""

    distance: Any
    radial: bool

    def sf(self, z):
        distinct, index = np.unique(np.abs(z), return_inverse=True)
        tail = self._tails(tuple(distinct))[index]
        return np.where(z > 0, tail, 1 - tail)

    @cache  # noqa: B019
    def _tails(self, distances):
        cosines = np.cos(ANGLES) if self.radial else np.ones(1)
        return self.distance.sf(np.array(distances)[:, None] / cosines).mean(axis=1) / 2

    def cdf(self, z):
        return self.sf(-z)

    def mgf(self, s):
        def integrand(r):
            weight = special.i0e(s * r) if self.radial else (1 + math.exp(-2 * abs(s) * r)) / 2
            return weight * math.exp(self.distance.logpdf(r) + abs(s) * r)

        return integrate.quad(integrand, 0, 300, points=[1, 10], limit=200)[0]


@dataclass(frozen=True, eq=False)
class Signed:
    parts: tuple

    def sf(self, z):
        return sum(weight * law.sf(z) for weight, law in self.parts)

    def cdf(self, z):
        return sum(weight * law.cdf(z) for weight, law in self.parts)

    def mgf(self, s):
        def integrand(z):
            return sum(weight * math.exp(law.logpdf(z) + s * z) for weight, law in self.parts)

        return integrate.quad(integrand, -200, 200, points=[-10, -1.5, 0, 0.4, 1.5, 10], limit=400)[0]


def signed(law):
    return Signed(((1.0, law),))


MIXTURE = [{"weight": 0.7, **LAPLACE}, {"weight": 0.3, "type": "gaussian", "sd": 2.0, "shift": 1.0}]
DISTANCES = {
    "exponential": ({"mean": 1.2}, stats.expon(scale=1.2)),
    "gamma": ({"mean": 1.5, "shape": 2.5}, stats.gamma(2.5, scale=0.6)),
    "wald": ({"mean": 1.5, "shape": 6.0}, stats.invgauss(0.25, scale=6.0)),
}
KERNELS = {
    "laplace": ({**LAPLACE, "shift": 0.4}, signed(stats.laplace(0.4))),
    "gaussian": ({"type": "gaussian", "sd": 1.3}, signed(stats.norm(0, 1.3))),
    "uniform": ({"type": "uniform", "half_width": 1.5}, signed(stats.uniform(-1.5, 3))),
    "asymmetric_laplace": (
        {"type": "asymmetric_laplace", "left_scale": 0.5, "right_scale": 1.125},
        signed(stats.laplace_asymmetric(2 / 3, scale=0.75)),
    ),
    "exponential_power": (
        {"type": "exponential_power", "scale": 1.4, "shape": 1.5},
        signed(stats.gennorm(1.5, scale=1.4)),
    ),
    "mixture": (
        {"type": "mixture", "components": MIXTURE},
        Signed(((0.7, stats.laplace()), (0.3, stats.norm(1, 2)))),
    ),
    "scipy": (stats.logistic(0.2, 0.7), signed(stats.logistic(0.2, 0.7))),
    "function": (lambda z: 1 / (np.pi * np.cosh(z)), signed(stats.hypsecant())),
    "scipy radial": (
        {"type": "custom", "density": stats.rayleigh(), "geometry": "radial"},
        signed(stats.norm()),
    ),
} | {
    f"{name} {geometry}": ({"type": name, "geometry": geometry, **keys}, Projected(law, geometry == "radial"))
    for name, (keys, law) in DISTANCES.items()
    for geometry in ("radial", "line")
}
EVERY_KERNEL = pytest.mark.parametrize(("kernel", "law"), KERNELS.values(), ids=KERNELS)


@EVERY_KERNEL
def test_the_mgf_agrees_with_quadrature(kernel, law):
    tilts = [-0.7, -0.05, 0.3, 0.7]
    expected = [math.log(law.mgf(s)) for s in tilts]
    assert spreadwave.gamma(one_stage(kernel, rate=1.0), tilts) == pytest.approx(expected, abs=1e-7)


@EVERY_KERNEL
def test_fronts_agree_with_direct_sums(kernel, law):
    exact = direct_sums.fronts(lambda step, n: [(0, 0, 2 / (1 + n[0]), law)], [1.0], 1.0, 25, 110, 0.125)
    for convolution in ("auto", "fft"):
        run = spreadwave.simulate(one_stage(kernel, steps=25, grid={"convolution": convolution}))
        assert share_of_tolerance(run.front_left[0], exact[0], 0.5) <= 1
        assert share_of_tolerance(run.front_right[0], exact[1], 0.5) <= 1


@EVERY_KERNEL
def test_the_simulated_speed_is_the_linear_one(kernel, law):
    result = spreadwave.validate(one_stage(kernel, steps=600))
    assert result.verdict == "consistent" and abs(result.speed_gap) < 1e-3


@pytest.mark.parametrize(("geometry", "mgf"), [("radial", special.i0), ("line", np.cosh), ("signed", np.exp)])
def test_measured_distances(geometry, mgf):
    values, weights = np.array([0.3, 1.0, 1.7, 4.1]), np.array([0.4, 0.3, 0.2, 0.1])
    values *= [-1, -1, 1, 1] if geometry == "signed" else 1
    kernel = {"type": "distances", "values": values, "geometry": geometry}
    for shares in ({"weights": weights}, {"counts": 50 * weights}):
        model = one_stage(kernel | shares, steps=500)
        assert spreadwave.gamma(model, 0.8) == pytest.approx(math.log(2 * weights @ mgf(0.8 * values)))
    assert spreadwave.validate(model).verdict == "consistent"


def test_fronts_from_radial_distances_agree_with_direct_sums():
    values = np.array([0.3, 0.8, 1.0, 1.7, 2.2, 4.1])
    law = Signed(tuple((1 / len(values), stats.arcsine(-r, 2 * r)) for r in values))
    exact = direct_sums.fronts(lambda step, n: [(0, 0, 2 / (1 + n[0]), law)], [1.0], 1.0, 25, 80, 1 / 16)
    run = spreadwave.simulate(
        one_stage({"type": "distances", "values": values, "geometry": "radial"}, steps=25)
    )
    assert share_of_tolerance(run.front_right[0], exact[1], 1.0) <= 1


def test_drift_washes_the_left_front_downstream():
    result = spreadwave.validate(one_stage({"type": "gaussian", "sd": 1.0, "shift": 2.0}, steps=400))
    still = math.sqrt(2 * math.log(2))
    assert result.right.simulated_speed == pytest.approx(still + 2, rel=1e-3)
    assert result.left.simulated_speed == pytest.approx(still - 2, rel=1e-3)
    assert result.verdict == "consistent" and result.run.front_left[0, -1] > 300


def test_kernels_may_differ_by_state():
    kernel = {"by": "year", "values": {"calm": LAPLACE, "windy": {"type": "gaussian", "sd": 3.0}}}
    years = {"year": {"process": "periodic", "values": ["calm", "calm", "windy"]}}
    model, laws = one_stage(kernel, steps=20, environment=years), [stats.laplace()] * 2 + [stats.norm(0, 3)]
    assert spreadwave.gamma(model, 0.5) == pytest.approx(math.log(2) + (1.125 - 2 * math.log(0.75)) / 3)
    exact = direct_sums.fronts(lambda t, n: [(0, 0, 2 / (1 + n[0]), laws[t % 3])], [1.0], 1.0, 20, 100, 0.125)
    assert share_of_tolerance(spreadwave.simulate(model).front_right[0], exact[1], 1.0) <= 1


FAT = {
    "2dt": ({"type": "2dt", "scale": 2.0, "shape": 2.0}, stats.t(4, scale=1.0)),
    "stretched": ({"type": "exponential_power", "scale": 0.5, "shape": 0.6}, stats.gennorm(0.6, scale=0.5)),
    "lognormal": (
        {"type": "lognormal", "meanlog": 0.0, "sdlog": 0.7, "geometry": "radial"},
        Projected(stats.lognorm(0.7), radial=True),
    ),
    "scipy": (stats.t(5), stats.t(5)),
}


@pytest.mark.parametrize(("kernel", "law"), FAT.values(), ids=FAT)
def test_fat_tails_have_no_speed_and_agree_with_direct_sums(kernel, law):
    model = one_stage(kernel, steps=14)
    theory = spreadwave.speed(model)
    assert (theory.status, theory.right) == ("no_finite_speed", None) and "fat tail" in theory.notes[0]
    exact = direct_sums.fronts(lambda step, n: [(0, 0, 2 / (1 + n[0]), law)], [1.0], 1.0, 14, 200, 0.125)
    assert share_of_tolerance(spreadwave.simulate(model).front_right[0], exact[1], 0.5) <= 1


def test_an_unbounded_laplace_scale_has_no_speed():
    years = {"b": {"process": "iid", "distribution": "lognormal", "meanlog": 0.0, "sdlog": 0.3}}
    model = one_stage({"type": "laplace", "scale": "b"}, steps=20, environment=years)
    result = spreadwave.validate(model)
    assert (result.verdict, result.theory.status) == ("not_applicable", "no_finite_speed")
    assert "without an upper bound" in result.notes[0]
    laws = [stats.laplace(0, b) for b in result.run.environment["b"][0]]
    exact = direct_sums.fronts(lambda t, n: [(0, 0, 2 / (1 + n[0]), laws[t])], [1.0], 1.0, 20, 100, 0.125)
    assert share_of_tolerance(result.run.front_right[0], exact[1], 0.5) <= 1


@pytest.mark.parametrize(
    ("kernel", "law"),
    [
        ({"type": "gaussian", "sd": "w"}, lambda w: stats.norm(0, w)),
        ({"type": "exponential_power", "scale": "w", "shape": 1.5}, lambda w: stats.gennorm(1.5, 0, w)),
    ],
)
def test_a_kernel_that_follows_a_continuous_variable(kernel, law):
    years = {"w": {"process": "iid", "distribution": "uniform", "low": 0.7, "high": 1.4}}
    model = one_stage(kernel, steps=30, environment=years)
    run = spreadwave.simulate(model)
    laws = [law(w) for w in run.environment["w"][0]]
    exact = direct_sums.fronts(lambda t, n: [(0, 0, 2 / (1 + n[0]), laws[t])], [1.0], 1.0, 30, 90, 0.125)
    assert share_of_tolerance(run.front_right[0], exact[1], 0.7) <= 0.5
    mean = integrate.fixed_quad(np.vectorize(lambda w: math.log(signed(law(w)).mgf(1.0))), 0.7, 1.4)[0] / 0.7
    assert spreadwave.gamma(model, 1.0) == pytest.approx(math.log(2) + mean, abs=1e-4)
