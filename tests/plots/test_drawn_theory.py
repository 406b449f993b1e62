"""What the pictures of sweeps, sensitivities, uncertainty and fits hold, against closed forms."""

import math

import numpy as np
import pytest
from artists import axes, band, legend, same
from scipy.stats import expon
from support import one_stage

import spreadwave
from spreadwave import plots
from spreadwave.plots import paper

MODEL = one_stage({"type": "gaussian", "sd": "w"}, "R / (1 + n)", parameters={"R": 2.0, "w": 1.0})
RATES, WIDTHS = np.array([4, 0.5, 2, 3, 5]), np.arange(1.0, 6)
SPEEDS = np.outer(np.sqrt(2 * np.log(np.where(RATES > 1, RATES, np.nan))), WIDTHS)[np.argsort(RATES)]


@pytest.fixture(scope="module")
def sweep():
    return spreadwave.sweep(MODEL, {"R": RATES, "w": WIDTHS}, workers=1)


def test_a_sweep_as_a_curve(sweep):
    ax = plots.sweep(sweep, axes(), at={"w": 3.0})
    assert same(ax.lines[0].get_data(), [np.sort(RATES), SPEEDS[:, 2]])
    assert (ax.get_title("left"), ax.get_title("right")) == ("w = 3.0", "gaps: declines")


def test_a_sweep_as_a_heat_map_and_as_categories(sweep):
    (mesh,) = plots.sweep(sweep, axes()).collections
    assert same(mesh.get_array(), SPEEDS.T)
    assert same(mesh.get_coordinates()[0, :, 0], [-0.25, 1.25, 2.5, 3.5, 4.5, 5.5])
    ax = plots.sweep(sweep, axes(), column="status")
    statuses = np.array(legend(ax))[ax.collections[0].get_array()]
    assert (statuses == np.where(np.isnan(SPEEDS.T), "declines", "spreads")).all()


def test_a_sweep_in_random_years_and_figures_3_and_4():
    """Two models that differ only in the names that the figures read."""

    def swept(sd, mean):
        years = {"z": {"process": "ar1", "mean": f"1 + {mean}", "sd": sd, "correlation": 0.3}}
        model = one_stage(rate="exp(z) / (1 + n)", parameters={sd: 0.1, mean: 0.0}, environment=years)
        return spreadwave.sweep(model, {sd: [0.2, 0.4], mean: [-0.5, 0.0, 0.5]}, years=500, workers=1)

    result = swept("sigma", "rho")
    speeds, errors = result["speed_right"], result["speed_right_se"]
    sds = result["sigma_right"] / result["steepness_right"] / 20
    ax = plots.sweep(result, axes())
    assert same([line.get_ydata() for line in ax.lines], speeds.T)
    assert same(band(ax.collections[1]), speeds[:, 1] + np.outer([-2, 2], errors[:, 1]))
    panels = [(result["growth_rate"], result["growth_sigma"] / 20), (speeds, sds)]
    for ax, (values, bars) in zip(paper.figure3(result).axes, panels, strict=True):
        assert same([x.lines[0].get_ydata() for x in ax.containers], values.T)
        assert same([np.ptp(x.get_segments(), axis=1)[:, 1] for x in ax.collections], 2 * bars.T)
    panels = paper.figure4([("", swept("frequency", "correlation"))] * 2).axes[:3]
    for ax, values in zip(panels, (result["growth_rate"], speeds, sds), strict=True):
        assert same([line.get_ydata() for line in ax.lines[:3]], values.T)


def test_sensitivity():
    """c* = w sqrt(2 ln R), and gamma(0) = ln R."""
    result, of_rate = spreadwave.sensitivity(MODEL), [0.5 / math.log(2), 1 / math.log(2)]
    for state, expected in ((None, {"w": [1, 0], "R": of_rate}), ("all years", {"n -> n": of_rate})):
        ax = plots.sensitivity(result, axes(), state=state)
        assert [x.get_text() for x in ax.get_yticklabels()] == list(expected) and legend(ax)[0] == "c*"
        widths = np.reshape([bar.get_width() for bar in ax.patches], (2, -1))
        assert same(widths.T, list(expected.values()), abs=1e-3)


def test_uncertainty_and_its_sources():
    doubts = [{"parameter": x, "distribution": "normal", "sd": sd} for x, sd in (("R", 0.1), ("w", 0.2))]
    result = spreadwave.uncertainty(MODEL.with_settings({"uncertain": doubts}), draws=40, workers=1)
    ax = plots.uncertainty(result, axes())
    *bars, span = ax.patches
    edges = np.linspace(bars[0].get_x(), bars[-1].get_x() + bars[-1].get_width(), len(bars) + 1)
    assert same([bar.get_height() for bar in bars], np.histogram(result.right.speeds, edges)[0] * 100 / 40)
    assert same([span.get_x(), span.get_x() + span.get_width()], result.right.speed_interval)
    assert ax.lines[0].get_xdata()[0] == pytest.approx(math.sqrt(2 * math.log(2)))
    ax = plots.uncertainty_sources(result, axes())
    assert [x.get_text()[0] for x in ax.get_yticklabels()] == ["w", "R"]
    shares = [100 * x.speed_share for x in result.sources]
    assert same([bar.get_width() for bar in ax.patches], [*shares, 0, 100])


def fitted(tail, **data):
    result = spreadwave.fit(geometry="radial", types=["exponential"], **data)
    return plots.fit(result, axes(), tail=tail), result.fits[0].parameters["mean"]


def test_a_fit_to_distances():
    distances = expon.ppf((np.arange(25) + 0.5) / 25, scale=3)
    ax, _ = fitted(False, column=distances)
    bars, (x, y) = ax.patches[0].get_data(), ax.lines[0].get_data()
    assert same(bars.values, np.histogram(distances, bars.edges, density=True)[0])
    assert same(y, expon.pdf(x, scale=distances.mean()), rel=1e-4)
    dots, curve = fitted(True, column=distances)[0].lines
    assert same(dots.get_data(), [distances, np.arange(25, 0, -1) / 25])
    assert same(curve.get_ydata(), expon.sf(curve.get_xdata(), scale=distances.mean()), rel=1e-4)


def test_a_fit_to_classes_and_to_traps():
    classes = {"lower": [0, 1, 3], "upper": [1, 3, 7], "counts": [10, 6, 4]}
    assert same(fitted(False, **classes)[0].patches[0].get_data().values, [0.5, 0.15, 0.05, 0])
    assert same(fitted(True, **classes)[0].lines[0].get_data(), [[0, 1, 3], [1, 0.5, 0.2]])
    ax, mean = fitted(False, column=[1, 1, 2, 4], counts=[30, 50, 9, 2], effort=[1, 3, 2, 4])
    assert same(ax.lines[0].get_data(), [[1, 2, 4], [20, 4.5, 0.5]])
    x, y = ax.lines[1].get_data()  # Per unit area, and scaled so that the traps expect their total.
    expected = np.array([4, 2, 4]) @ (expon.pdf([1, 2, 4], scale=mean) / [1, 2, 4])
    assert same(y, 91 / expected * expon.pdf(x, scale=mean) / x, rel=1e-3)
