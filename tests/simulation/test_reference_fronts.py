"""Simulated fronts against the tables in tests/reference."""

import numpy as np
import pytest
from support import REFERENCE, reference, share_of_tolerance

import spreadwave

SCALES = {"recorded": 1.0, "retreat": 1.0, "periodic": 0.5, "two_stage_gaussian": 4.0}


def table(name):
    return np.genfromtxt(REFERENCE / f"{name}_fronts.csv", delimiter=",", names=True)


@pytest.mark.parametrize("convolution", ["auto", "fft"])
@pytest.mark.parametrize("name", SCALES)
@pytest.mark.parametrize(("engine", "used"), [("auto", "moving_window"), ("plain", "plain")])
def test_fronts_meet_the_table(name, convolution, engine, used):
    run = spreadwave.simulate(reference(name, {"grid.convolution": convolution, "grid.engine": engine}))
    assert run.engine == used
    for side in ("left", "right"):
        assert share_of_tolerance(run.front(side)[0], table(name)[f"front_{side}"], SCALES[name]) <= 1


def test_the_retreating_front_does_vanish_and_return():
    fronts = spreadwave.simulate(reference("retreat")).front_right[0]
    assert np.isnan(fronts).sum() > 5 and np.isfinite(fronts[-1])


@pytest.mark.parametrize("convolution", ["auto", "fft"])
@pytest.mark.parametrize("keys", [{"run.snapshots": [100]}, {"grid.domain": [-400, 300]}], ids=str)
def test_whole_domains_meet_the_table_too(keys, convolution):
    run = spreadwave.simulate(reference("periodic", {"grid.convolution": convolution, **keys}))
    assert share_of_tolerance(run.front_left[0], table("periodic")["front_left"], 0.5) <= 1
