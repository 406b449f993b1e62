"""The labels of states and stages find what they name."""

import numpy as np
import pytest
from support import LAPLACE, one_stage

import spreadwave


@pytest.mark.parametrize("label", ["wet.cold", "2001.5", "plot[1]"])
def test_a_setting_reaches_the_kernel_of_such_a_state(label):
    """Draws for `uncertainty` are such settings."""
    kernels = {state: {"type": "gaussian", "sd": 1} for state in ("wet", label)}
    year = {"process": "iid", "distribution": "categorical", "probabilities": {"wet": 0.5, label: 0.5}}
    model = spreadwave.Model(
        stages=["n"],
        environment={"year": year},
        transitions=[{"from": "n", "to": "n", "rate": 2, "kernel": {"by": "year", "values": kernels}}],
    ).with_settings({f"transitions.1.kernel.values.{label}.sd": 3})
    assert spreadwave.speed(model).right.speed == pytest.approx(np.sqrt(2 * np.log(2) * 5), rel=1e-3)


@pytest.mark.parametrize("axis", ["index", "columns"])
def test_a_frame_with_labels_on_one_side_has_that_order_on_both(axis):
    frame = pytest.importorskip("pandas").DataFrame([[0.9, 0.3], [5, 0]], **{axis: ["adult", "young"]})
    model = spreadwave.Model(stages=["young", "adult"], matrices=[{"values": frame}])
    assert model.definition["matrices"][0]["values"].tolist() == [[0, 5], [0.3, 0.9]]


def in_turn(states, labels, key="values"):
    kernel = {"by": "year", "values": dict.fromkeys(labels, LAPLACE)}
    return one_stage(kernel, environment={"year": {"process": "periodic", key: states}})


def test_a_cycle_of_names_may_hold_numerals():
    assert in_turn(["wet", "2001.5"], ["wet", "2001.5"]).environment.states == {"year": ("wet", "2001.5")}
    winters = ["2001-02", "2002-03"]
    assert in_turn(winters, winters, key="states").environment.states == {"year": tuple(winters)}
    with pytest.raises(spreadwave.InputError, match="list names in `states`"):
        in_turn(winters, winters)


def test_a_kernel_for_no_state_is_noted_and_a_setting_for_none_is_refused():
    (note,) = in_turn(["wet", "dry"], ["wet", "dry", "cold"]).notes
    assert "values.cold: year has no state 'cold', so this kernel is never used" in note
    with pytest.raises(spreadwave.InputError, match=r"values\.wett: .* Did you mean 'wet'"):
        in_turn(["wet", "dry"], ["wet", "dry"]).with_settings({"transitions.1.kernel.values.wett.scale": 2})
