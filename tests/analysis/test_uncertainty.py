"""Intervals from what the data leave open, against closed forms, derivatives and full solves."""

import math
import runpy

import numpy as np
import pytest
from scipy import stats
from support import EXAMPLES, FIELD_DATA, ROOT, needs_field_data, one_stage

import spreadwave
from spreadwave.analysis.uncertainty import draws, solvers
from spreadwave.analysis.uncertainty.intervals import central_interval
from spreadwave.analysis.uncertainty.sources import drawn_model, sources_of, taken_as_known

GAUSSIAN = {"type": "gaussian", "sd": 1.0}
MEASURED = {"type": "distances", "geometry": "radial", "values": [0.5, 1.0, 2.0, 4.0]}
CALIBRATION = runpy.run_path(str(ROOT / "checks" / "calibration.py"))


def uncertainty(model, draws=40, **options):
    return spreadwave.uncertainty(model, draws=draws, progress=False, **{"workers": 1, "seed": 1, **options})


def normal(name, sd):
    return {"parameter": name, "distribution": "normal", "sd": sd}


def growing(value, sd, kernel=GAUSSIAN):
    return one_stage(kernel, "R / (1 + n)", parameters={"R": value}, uncertain=[normal("R", sd)])


def drawn_values(model, name, count):
    return np.array([drawn_model(model, 1, k).parameters[name] for k in range(count)])


def test_a_small_sd_gives_the_interval_of_the_derivative():
    years = {"z": {"process": "ar1", "mean": 0.0, "sd": 0.5}}
    model = one_stage(
        rate="R + exp(z)", parameters={"R": 1.0}, environment=years, uncertain=[normal("R", 0.01)]
    )
    slope = spreadwave.sensitivity(model, years=50_000).parameters["R"]["speed_right"].derivative
    front, values = uncertainty(model, 100).right, drawn_values(model, "R", 100)
    expected = slope * (np.array(central_interval(values)) - 1)
    assert np.array(front.speed_interval) - front.speed == pytest.approx(expected, rel=0.02)
    assert values.std() == pytest.approx(0.01, rel=0.25)


def test_declining_draws_count_as_the_speed_zero():
    model = growing(1.1, 0.2)
    result, growth = uncertainty(model, 80), np.log(drawn_values(model, "R", 80))
    assert result.right.speeds == pytest.approx(np.sqrt(2 * np.maximum(growth, 0)), rel=1e-5)
    assert result.decline_probability == np.mean(growth <= 0) > 0.1
    assert result.right.speed_interval[0] == 0
    assert "as the speed 0" in result.notes[0]


def test_a_declining_model_may_still_spread():
    result = uncertainty(growing(0.95, 0.2))
    assert result.right.speed == 0 < result.right.speed_interval[1]


def test_draws_without_a_finite_speed_count_as_infinite():
    kernel = {"type": "exponential_power", "scale": 1.0, "shape": "b"}
    model = one_stage(kernel, parameters={"b": 1.2}, uncertain=[normal("b", 0.2)])
    result = uncertainty(model)
    assert result.no_finite_speed_probability == np.mean(drawn_values(model, "b", 40) < 1) > 0
    assert result.right.speed_interval[1] == math.inf
    assert result.to_dict()["right"]["speed_interval"][1] is None
    assert "to infinite" in repr(result)


def test_invalid_draws_are_counted():
    def model(mean):
        uncertain = [{**normal("w", 1.0), "mean": mean}]
        return one_stage({"type": "gaussian", "sd": "w"}, parameters={"w": 1.0}, uncertain=uncertain)

    result = uncertainty(model(1.0), 100)
    assert result.invalid_draws == pytest.approx(100 * stats.norm.cdf(-1), abs=10)
    assert len(result.right.speeds) == 100 - result.invalid_draws
    assert "kernel.sd" in result.notes[0]
    with pytest.raises(spreadwave.RunError, match="no valid model"):
        uncertainty(model(-1.0))


def test_shares_follow_the_squared_effects():
    """c* = w sqrt(2 ln R), so at R = e and w = 1 these sds have effects of 1 to 2."""
    uncertain = [normal("R", 0.02 * math.e), normal("w", 0.02)]
    kernel, parameters = {"type": "gaussian", "sd": "w"}, {"R": math.e, "w": 1.0, "K": 1.0}
    result = uncertainty(
        one_stage(kernel, "R / (1 + n / K)", parameters=parameters, uncertain=uncertain), 300
    )
    assert [x.name for x in result.sources] == ["w", "R"]
    assert [x.speed_share for x in result.sources] == pytest.approx([0.8, 0.2], abs=0.1)
    assert [x.growth_rate_share for x in result.sources] == [0, 1]
    assert "the parameter K" in result.taken_as_known


def test_no_source_and_no_theory_are_said():
    result = uncertainty(one_stage())
    assert result.status == "no_sources" and result.to_dict()["right"]["speed_interval"] == [None, None]
    assert "no source" in repr(result)
    assert uncertainty(spreadwave.load(EXAMPLES / "transect.toml")).status == "no_linearization"
    with pytest.raises(spreadwave.InputError, match="draws is 5"):
        uncertainty(one_stage(), 5)


def test_one_table_of_distances_is_one_source():
    kernel = {**MEASURED, "counts": [5, 0, 3, 2]}
    transitions = [{"from": "n", "to": "n", "rate": 1.0, "kernel": {**kernel, "scale": x}} for x in (1, 2)]
    model = one_stage(transitions=transitions)
    assert [x.sample_size for x in sources_of(model)] == [10]
    first, second = (x["kernel"]["counts"] for x in drawn_model(model, 0, 3).definition["transitions"])
    assert first == second != kernel["counts"] and sum(first) == 10 and first[1] == 0


def test_weights_give_no_sample_size():
    model = one_stage({**MEASURED, "weights": [0.25] * 4})
    assert not sources_of(model)
    assert any("whole `counts`" in item for item in taken_as_known(model))


@pytest.mark.parametrize("process", ["resample", "series"])
def test_drawn_years_keep_their_rows_and_states(process):
    shared = {"process": process} | ({"draw": "plot"} if process == "resample" else {})
    environment = {
        "R": {**shared, "values": [float(k) for k in range(1, 28)]},
        "kind": {**shared, "states": ["fire", *["calm"] * 26]},
    }
    model = one_stage(rate="R", environment=environment)
    assert [x.sample_size for x in sources_of(model)] == [27]
    for number in range(20):
        tables = drawn_model(model, 0, number).definition["environment"]
        values, fires = np.array(tables["R"]["values"]), np.array(tables["kind"]["states"]) == "fire"
        assert fires.any() and (fires == (values == 1)).all()
        if process == "series":
            assert (np.diff(values.reshape(-1, 3)) % 27 == 1).all()


@pytest.mark.parametrize("name", ["matrices", "recorded"])
def test_the_shortcut_agrees_with_speed(name):
    model = spreadwave.load(EXAMPLES / f"{name}.toml")
    speeds = uncertainty(model).right.speeds
    exact = [spreadwave.speed(drawn_model(model, 1, k), years=100_000).right.speed for k in range(20, 24)]
    assert speeds[20:24] == pytest.approx(exact, abs=0.1 * speeds.std())


def test_a_poor_shortcut_is_not_taken(monkeypatch):
    model = growing(2.0, 0.1)
    arguments = model, sources_of(model), spreadwave.speed(model), 1
    assert type(draws.checked_drawer(*arguments).solver) is solvers.QuickSolver
    monkeypatch.setattr(solvers, "_minimum_near", lambda *_: 0.3)
    assert type(draws.checked_drawer(*arguments).solver) is solvers.FullSolver


def test_results_do_not_depend_on_the_workers():
    model = one_stage(MEASURED, "R", environment={"R": {"process": "series", "values": [1.5, 2.0, 4.0, 3.0]}})
    alone, shared = (uncertainty(model, workers=count) for count in (1, 2))
    assert alone.to_dict() == shared.to_dict() and (alone.right.speeds == shared.right.speeds).all()


@needs_field_data
def test_the_acorns_bootstrap_interval():
    table = np.genfromtxt(FIELD_DATA / "Pausas2Ellner.csv", delimiter=",", skip_header=1, usecols=0)
    result = uncertainty(one_stage({**MEASURED, "values": table.tolist()}), 400)
    assert result.right.speed == pytest.approx(112.363, abs=1e-3)
    assert result.right.speed_interval == pytest.approx((72, 136), abs=5)
    assert any("too low" in note for note in result.notes)


def test_ten_years_are_nearly_calibrated():
    covered = [CALIBRATION["years_cover"]("lognormal, resampled", 10, study, 39) for study in range(150)]
    assert 0.89 <= np.mean(covered) <= 0.99


def test_twenty_distances_are_calibrated():
    assert sum(CALIBRATION["distances_cover"](20, study, 40) for study in range(8)) >= 6


def test_one_fit_in_two_places_is_one_source():
    kernel = {"type": "exponential", "geometry": "radial", "fit": {"column": MEASURED["values"] * 3}}
    model = one_stage(transitions=[{"from": "n", "to": "n", "rate": 1.0, "kernel": kernel}] * 2)
    assert [(x.kind, x.sample_size) for x in sources_of(model)] == [("fitted kernel", 12)]
    first, second = (x["kernel"]["mean"] for x in drawn_model(model, 0, 3).definition["transitions"])
    assert first == second != pytest.approx(np.mean(MEASURED["values"]))
