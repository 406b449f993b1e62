"""A dotted setting finds a state whose label holds a dot. Draws for `uncertainty` are such settings."""

import numpy as np
import pytest

import spreadwave


@pytest.mark.parametrize("label", ["wet.cold", "2001.5", "plot[1]"])
def test_a_setting_reaches_the_kernel_of_such_a_state(label):
    kernels = {state: {"type": "gaussian", "sd": 1} for state in ("wet", label)}
    year = {"process": "iid", "distribution": "categorical", "probabilities": {"wet": 0.5, label: 0.5}}
    model = spreadwave.Model(
        stages=["n"],
        environment={"year": year},
        transitions=[{"from": "n", "to": "n", "rate": 2, "kernel": {"by": "year", "values": kernels}}],
    ).with_settings({f"transitions.1.kernel.values.{label}.sd": 3})
    assert spreadwave.speed(model).right.speed == pytest.approx(np.sqrt(2 * np.log(2) * 5), rel=1e-3)
