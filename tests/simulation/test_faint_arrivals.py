"""The note on colonies that less than one individual founds, against the flux across a straight gap."""

import numpy as np
import pytest
from support import one_stage

import spreadwave


@pytest.mark.parametrize("between", [np.nan, 0.0], ids=["no data", "barren"])
@pytest.mark.parametrize(("gap", "capacity", "is_faint"), [(5, 1, True), (5, 1e7, False), (2, 10, False)])
def test_a_gap_is_noted_only_if_less_than_one_individual_crosses(between, gap, capacity, is_faint):
    """Each step, 5e-8 of the seeds of a unit square cross 5 sds for each unit of shore, and 8e-3 cross 2."""
    values = np.ones((4, 8 + gap))
    values[:, 4:-4] = between
    model = one_stage(
        {"type": "gaussian", "sd": 1.0},
        f"20 * q / (1 + n / {capacity})",
        steps=8,
        space="plane",
        habitat={"q": {"values": values, "cell": 1.0}},
        release={"density": capacity, "centre": [2, 2], "radius": 1},
        front={"threshold": 0.01 * capacity},
    )
    run = spreadwave.simulate(model)
    assert (run.arrival(0)[:, -4:] > 0).all()
    assert any(note.startswith("Less than one individual") for note in run.notes) == is_faint
