"""What makes many measured distances and a yearly WALD kernel cheap, against the sums that it replaces."""

import tracemalloc

import numpy as np
import pytest
from scipy import integrate, special, stats

from spreadwave.model.kernels import distances
from spreadwave.model.kernels.interpolation import interpolated
from spreadwave.model.kernels.kernel import PartValues
from spreadwave.space import stencils

WALD = distances.Radial(distances.Wald())


def measured(count):
    generator = np.random.default_rng(1)
    return distances.Measured(generator.lognormal(0, 1, count), generator.dirichlet(np.ones(count)), "radial")


@pytest.mark.parametrize(("count", "shift"), [(1, 0.0), (3, 0.37), (2000, 0.0), (2000, -1.23)])
def test_pooled_atoms_give_the_same_stencil(monkeypatch, count, shift):
    part, cells = PartValues(measured(count), {"scale": 1.5}, shift, 1.0), np.arange(-500, 400)
    one_by_one = stencils.log_weights(part, 0.2, cells)
    monkeypatch.setattr(distances, "_MOST_TERMS", 0)
    pooled = stencils.log_weights(part, 0.2, cells)
    np.testing.assert_allclose(np.exp(pooled), np.exp(one_by_one), rtol=1e-9, atol=1e-18)


def test_many_distances_need_little_memory():
    shape = measured(30_000)
    shape.atoms(np.linspace(-50, 50, 1001), scale=1.0)  # Compiling takes memory too.
    tracemalloc.start()
    points, logs = shape.atoms(np.linspace(-50, 50, 2001), scale=1.0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6  # An atom for each distance and direction takes 200 MB an array.
    assert np.exp(logs) @ points**2 == pytest.approx(np.exp(shape.log_shares) @ shape.values**2 / 2)


def test_measured_mgf_in_many_years(monkeypatch):
    monkeypatch.setattr(distances, "_MOST_TERMS", 1000)
    shape, scales = measured(200), np.random.default_rng(2).uniform(0.2, 3, 1500).round(3)
    direct = np.log(special.i0(0.8 * np.outer(scales, shape.values)) @ np.exp(shape.log_shares))
    np.testing.assert_allclose(shape.log_mgf(-0.8, scale=scales), direct, rtol=1e-12, atol=1e-13)


def test_interpolation_does_not_smooth_over_a_kink():
    points = np.linspace(-1, 2, 5000)
    np.testing.assert_allclose(interpolated(np.abs, points), np.abs(points), atol=1e-13)


@pytest.mark.parametrize("s", [1e-6, -0.3, 4.0])
def test_radial_wald_mgf_in_many_years(s):
    generator = np.random.default_rng(3)
    mean, shares = np.exp(generator.uniform(-4, 6, 600)), generator.uniform(0.001, 0.995, 600)
    shape = 2 * abs(s) * mean**2 / shares
    tilts = s * np.cos(np.pi * (np.arange(1000) + 0.5) / 1000)
    # ln of the law's own MGF, in a form that loses no digits.
    logs = 2 * mean[:, None] * tilts / (1 + np.sqrt(1 - shares[:, None] * tilts / abs(s)))
    expected = special.logsumexp(logs, axis=1) - np.log(1000)
    np.testing.assert_allclose(WALD.log_mgf(s, mean=mean, shape=shape), expected, rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize("shape", [0.01, 0.7, 6.0, 40.0, 3000.0])
def test_radial_wald_density(shape):
    law, places = stats.invgauss(3 / shape, scale=shape), np.array([1e-20, 1e-3, 0.5, 2.9, 3.2, 9.0, 200.0])
    for z, found in zip(places, WALD.integrated_log_density(places, mean=3.0, shape=shape), strict=True):
        u = np.linspace(0, np.arccosh(1 + (30 + 1000 / shape) / z), 20_001)
        logs = law.logpdf(z * np.cosh(u))
        expected = np.log(integrate.trapezoid(np.exp(logs - logs.max()), u) / np.pi) + logs.max()
        assert found == pytest.approx(expected, abs=1e-10, rel=1e-12)


@pytest.mark.parametrize(
    ("shape", "spacing"), [(0.3, 0.5), (2.0, 0.1), (2.0, 0.89), (35.0, 0.05), (350, 0.005)]
)
def test_sampled_wald_tail_is_within_its_bound(shape, spacing):
    part, cells = PartValues(WALD, {"mean": 3.0, "shape": shape}, 0.4, 1.0), np.arange(-1500, 1200)
    integrated = stencils._projected(part, spacing, cells)
    sampled = stencils.log_weights(part, spacing, cells)
    assert 0 < np.abs(sampled - integrated).max() < 1e-7
