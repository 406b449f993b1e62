"""Forecasts on the plane, against the stored arrivals of the same replicates, and their pictures."""

import json

import numpy as np
import pytest
from PIL import Image
from support import command, one_stage

import spreadwave
from spreadwave import InputError

STEPS, REPLICATES = 4, 4
SEEDS = {"seeds": {"process": "iid", "distribution": "lognormal", "mean": 4, "sd": 4}}
KERNEL = {"type": "gaussian", "sd": "sd", "shift": [0.3, 0.1]}


def model_on(has_map, **keys):
    values = np.ones((12, 16))
    values[:3, :4] = np.nan  # The north-west.
    habitat = {"q": {"values": values, "cell": [1.0, 0.8], "corner": [-6, -4]}} if has_map else {}
    usual = {"environment": SEEDS, "habitat": habitat, "release": {"density": 1.0, "radius": 1.0}}
    model = one_stage(KERNEL, "seeds / (1 + n)", STEPS, space="plane", parameters={"sd": 0.6}, **usual | keys)
    return model.with_settings({"run.replicates": REPLICATES, "run.seed": 3})


@pytest.fixture(scope="module", params=[True, False], ids=["map", "uniform"])
def both(request):
    model = model_on(request.param)
    return spreadwave.forecast(model, workers=1), spreadwave.simulate(model, workers=1)


def test_maps_and_areas_are_those_of_the_stored_replicates(both):
    result, run = both
    times = np.array([run.arrival(k) for k in range(REPLICATES)], dtype=float)
    times[times < 0] = np.inf
    assert result.x == pytest.approx(run.x) and result.y == pytest.approx(run.y)
    for time in range(STEPS + 1):
        assert np.array_equal(np.nan_to_num(result.chance(time)), (times <= time).mean(axis=0))
    for share in (0.05, 0.5, 0.95, 1):
        expected = np.quantile(times, share, axis=0, method="inverted_cdf")
        assert np.array_equal(np.nan_to_num(result.arrival(share), nan=np.inf), expected)
    assert np.array_equal(result.area.paths, run.area) and result.area.sd > 0
    assert run.to_dict()["area"]["mean"] == result.area.mean and "occupied area" in repr(run)
    assert (
        np.isnan(result.chance()).sum()
        == np.isnan(result.chance()[-3:, :4]).sum()
        == 12 * bool(run.model.habitat)
    )
    assert result.absent_interval == pytest.approx((0, 1 - 0.025 ** (1 / REPLICATES)))
    assert "0.0% (95% interval 0.0% to 60.2%)" in repr(result)


def test_a_large_area_has_no_exponent():
    habitat = {"q": {"values": np.ones((3, 3)), "cell": 1234.5}}
    release = {"density": 1.0, "centre": [1850, 1850], "radius": 1500}
    model = one_stage(KERNEL | {"sd": 1000}, steps=1, space="plane", habitat=habitat, release=release)
    text = repr(spreadwave.forecast(model))
    assert "13,720,000" in text and "e+" not in text and "95% interval" not in text


def test_workers_change_nothing():
    one, two = (spreadwave.forecast(model_on(False), 2, workers=count) for count in (1, 2))
    assert one.to_dict() == two.to_dict() and np.array_equal(one.chance(), two.chance())


def test_draws_on_grids_of_their_own_share_one_map():
    prior = {"parameter": "sd", "distribution": "uniform", "low": 0.4, "high": 1.2}
    model = model_on(False, environment={"seeds": {"process": "periodic", "values": [4]}}, uncertain=[prior])
    result = spreadwave.forecast(model, 3, uncertainty=True, workers=1)
    assert (result.replicates, result.years_only.replicates, result.years_only.area.sd) == (REPLICATES, 1, 0)
    # No cell is vacated here, so the chances add up to the mean area, which each draw took on its own grid.
    assert result.chance().sum() * np.diff(result.x)[0] ** 2 == pytest.approx(result.area.mean, rel=0.02)
    middle = [np.average(x, weights=result.chance().sum(axis=k)) for k, x in enumerate((result.x, result.y))]
    assert middle == pytest.approx([0.9, 0.3], abs=0.05) and result.area.sd > 0


def test_what_has_no_meaning_is_refused(both):
    result, run = both
    with pytest.raises(InputError, match="depends on the direction"):
        spreadwave.forecast(run.model, distance=3)
    with pytest.raises(InputError, match="from 0 to 4"):
        result.chance(5)
    with pytest.raises(InputError, match="on the plane has no picture"):
        spreadwave.plot(run, kind="spacetime")


def test_a_gap_that_less_than_one_individual_crosses_is_noted():
    values = np.ones((4, 15))
    values[:, 4:11] = np.nan
    keys = {
        "habitat": {"q": {"values": values, "cell": 1.0}},
        "release": {"density": 1.0, "centre": [2, 2], "radius": 1},
    }
    result = spreadwave.forecast(
        one_stage({"type": "gaussian", "sd": 0.8}, "20 / (1 + n)", 20, space="plane", **keys)
    )
    assert result.replicates == 1 and result.chance()[:, 11:].all()
    assert any(note.startswith("Less than one individual") for note in result.notes)


def test_a_replicate_is_animated(tmp_path):
    (path,) = spreadwave.plot(spreadwave.simulate(model_on(True), replicate=1), tmp_path / "run.gif")
    with Image.open(path) as picture:
        assert picture.n_frames == STEPS + 1


def test_the_command_writes_maps_that_line_up_with_the_input(tmp_path):
    rasterio = pytest.importorskip("rasterio")
    path = spreadwave.example("islands", tmp_path)
    done = command("forecast", path.name, "--time", "2", "--replicates", "2", "--json", cwd=tmp_path)
    picture, arrival, chance, _ = (tmp_path / name for name in json.loads(done.stdout)["files"])
    with rasterio.open(tmp_path / "islands_cover.asc") as cover, rasterio.open(chance) as file:
        assert file.transform == cover.transform and file.count == 2
        assert np.array_equal(file.read_masks(2), cover.read_masks(1))
    with rasterio.open(arrival) as file:
        assert file.read(1)[file.index(5.1, 7.1)] == 0 and picture.exists()
