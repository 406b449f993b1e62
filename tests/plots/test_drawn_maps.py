"""What the pictures of the plane hold. The map is not square, and a drift makes the range lopsided."""

import math

import numpy as np
import pytest
from artists import axes, band, frame, paths, same
from support import one_stage

import spreadwave
from spreadwave import plots

QUALITY = np.linspace(0.6, 1, 80).reshape(8, 10)
QUALITY[:2, :3] = np.nan
DISC = {"space": "plane", "release": {"density": 1.0, "radius": 1.0}}
KERNEL = {"type": "gaussian", "sd": 0.6, "shift": [0.3, 0.1]}
MODEL = one_stage(
    KERNEL,
    "seeds * q / (1 + n)",
    environment={"seeds": {"process": "iid", "distribution": "lognormal", "mean": 4, "sd": 4}},
    habitat={"q": {"values": QUALITY, "cell": [1.0, 0.8], "corner": [-4, -3]}},
    front={"threshold": 0.05},
    run={"steps": 3, "replicates": 5, "seed": 3, "snapshots": [1, 3]},
    **DISC,
)


@pytest.fixture(scope="module")
def run():
    return spreadwave.simulate(MODEL, workers=1)


@pytest.fixture(scope="module")
def forecast():
    return spreadwave.forecast(MODEL, workers=1)


@pytest.fixture(scope="module")
def times(run):
    times = np.array([run.arrival(k) for k in run.replicate])
    return np.where(times < 0, np.inf, times)


def shown(ax):
    """What lies over the habitat, once both are seen to be in their place."""
    for image in ax.images:
        assert image.origin == "lower" and same(image.get_extent(), [-4, 6, -3, 3.4])
    habitat, image = ax.images
    assert same(habitat.get_array(), QUALITY[::-1])
    return image.get_array()


def test_arrival_map(run, forecast, times):
    assert same(shown(plots.arrival_map(run, axes(), replicate=2)).filled(np.inf), times[2])
    early = np.quantile(times, 0.25, axis=0, method="inverted_cdf")
    assert same(shown(plots.arrival_map(forecast, axes(), quantile=0.25)).filled(np.inf), early)


def test_chance_map(run, forecast, times):
    for result in (run, forecast):
        assert same(shown(plots.chance_map(result, axes(), time=2)).filled(0), (times <= 2).mean(axis=0))


def test_density_map_and_animation(run):
    densities = run.profiles(2).density[:, 0]
    early, late = np.where(densities >= 0.05, densities, np.nan)
    assert same(shown(plots.density_map(run, axes(), replicate=2, time=1)), early)
    image, clock = frame(plots.animation(run, axes(), replicate=2), 1)
    assert same(shown(image.axes), late) and clock.get_text() == "t = 3"


def test_area(run, forecast):
    assert same(paths(plots.area(run, axes())), run.area)
    ax = plots.area(forecast, axes())
    drawn = [ax.lines[0].get_ydata(), *band(ax.collections[0]), *band(ax.collections[1])]
    assert same(drawn, np.quantile(run.area, [0.5, 0.25, 0.75, 0.05, 0.95], axis=0))


def test_range_shape():
    """A Gaussian kernel with a drift gives a circle about the drift."""
    ax = plots.range_shape(spreadwave.speed(one_stage(KERNEL, **DISC)), axes())
    radius, drift = 0.6 * math.sqrt(2 * math.log(2)), complex(*KERNEL["shift"])
    outline, straight = (points @ [1, 1j] for points in (ax.patches[0].get_xy(), ax.lines[0].get_xydata()))
    assert abs(outline - drift) == pytest.approx(radius, rel=0.01)
    assert same(abs(straight), radius + (drift * straight.conj()).real / abs(straight), rel=1e-4)
