"""Front-tracking experiments against what is known of pulled fronts."""

import numpy as np
import pytest
from support import EXAMPLES, figure1, one_stage

import spreadwave

TRACKERS = spreadwave.load(EXAMPLES / "trackers.toml")


@pytest.mark.parametrize("convolution", ["auto", "fft"])
@pytest.mark.parametrize(("s", "steps"), [(0.1, 100), (0.3, 150), (0.5, 400)])
def test_a_shallow_tail_moves_at_gamma_over_s(s, steps, convolution):
    model = TRACKERS.with_settings(
        {"release": {"density": f"exp(-{s} * abs(x))"}, "grid.convolution": convolution, "run.steps": steps}
    )
    result = spreadwave.track(model)
    assert s < result.theory.right.steepness
    for measured in result.speeds:
        assert measured.speed == pytest.approx(spreadwave.gamma(model, s) / s, rel=2e-4)
    assert result.shapes[-1].steepness == pytest.approx(s, rel=1e-3)
    assert spreadwave.validate(result.run).verdict == "not_applicable"


def test_a_compact_release_lags_by_the_logarithm_of_time():
    result = spreadwave.track(TRACKERS.with_settings({"run.steps": 6000, "trackers": {}}))
    assert result.speeds[0].log_lag == pytest.approx(1.5 / result.theory.right.steepness, rel=0.05)


def test_the_speed_does_not_depend_on_the_threshold_or_the_weights():
    result = spreadwave.track(TRACKERS.with_settings({"run.steps": 2000}))
    assert [x.tracker for x in result.speeds] == [None, "faint", "adults"]
    for measured in result.speeds:
        low, high = measured.speed_interval
        assert low <= result.theory.right.speed <= high < 1.002 * low
    assert result.shapes[-1].steepness == pytest.approx(result.theory.right.steepness, rel=0.1)


def test_a_tracker_is_the_front_that_it_would_be_alone():
    alone = TRACKERS.with_settings({"front": TRACKERS.definition["trackers"]["adults"], "trackers": {}})
    together, apart = (spreadwave.simulate(x.with_settings({"grid.spacing": 0.2})) for x in (TRACKERS, alone))
    assert together.front("left", "adults") == pytest.approx(apart.front_left, abs=1e-4, nan_ok=True)


def test_a_lopsided_release_agrees_with_its_mirror_image():
    one, other = (
        spreadwave.simulate(one_stage(release={"density": f"exp(-(x {sign} 3)^2)"})) for sign in "+-"
    )
    assert one.front_left == pytest.approx(-other.front_right)
    assert one.front_right + 6 == pytest.approx(other.front_right, abs=0.05)


def test_the_convergence_check_passes_the_default_grid_and_fails_a_coarse_one():
    assert spreadwave.convergence(figure1()).converged
    coarse = spreadwave.convergence(figure1().with_settings({"grid.spacing": 2.0}))
    assert not coarse.converged and coarse.half_spacing.largest > 100 * coarse.wider_window.largest


@pytest.mark.parametrize("shift", [0.0, 0.3])
def test_shapes_without_the_wake_are_those_of_whole_profiles(shift):
    model = one_stage({"type": "gaussian", "sd": 1.0, "shift": shift}, steps=300)
    near = spreadwave.track(model).shapes
    whole = spreadwave.track(model.with_settings({"run.snapshots": sorted({x.time for x in near})})).shapes
    for side in {x.side for x in near}:
        cut, full = ([x for x in shapes if x.side == side][-1] for shapes in (near, whole))
        assert cut.time == full.time == 300 and -20 < cut.ahead.min() < -5
        order, shown = np.argsort(full.ahead), cut.density > 1e-10
        expected = np.interp(cut.ahead[shown], full.ahead[order], full.density[order])
        assert cut.density[shown] == pytest.approx(expected, rel=1e-4)
