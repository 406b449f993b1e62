from pathlib import Path

import numpy as np

import spreadwave

REFERENCE = Path(__file__).parents[1] / "reference" / "plane"


def test_islands_match_the_reference():
    run = spreadwave.simulate(spreadwave.load(REFERENCE / "islands.toml"))
    _, area, abundance = np.loadtxt(REFERENCE / "islands_expected.csv", delimiter=",", skiprows=1).T
    assert (np.abs(run.area[0] - area) <= np.maximum(0.01 * area, 3 * 200**2)).all()
    np.testing.assert_allclose(run.abundance[0].sum(axis=1), abundance, rtol=0.01)
    arrival = np.loadtxt(REFERENCE / "islands_arrival.asc", skiprows=6)[::-1]
    reached = (arrival >= 0) | (run.arrival() >= 0)
    assert (run.arrival() == arrival)[reached].mean() >= 0.95
