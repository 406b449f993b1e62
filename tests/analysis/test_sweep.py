"""Sweeps, and the paper's Fig. 3."""

import csv
import math

import numpy as np
import pytest
import xarray
from support import FIGURE1, JUVENILE_ADULT, ROUNDING, command, figure1, one_stage, reference

import spreadwave


def test_a_grid_matches_its_closed_form_and_records_failures(tmp_path):
    model = one_stage({"type": "gaussian", "sd": 1.0}, "R / (1 + n)", parameters={"R": 2})
    over = {"R": [0.5, 2, 4], "transitions.1.kernel.sd": [1, 3, -1]}
    spreadwave.sweep(model, over, tmp_path / "sweep.h5")
    result = spreadwave.open_sweep(tmp_path / "sweep.h5")
    assert result["speed_right"][1:, :2] == pytest.approx(np.outer(np.sqrt(2 * np.log([2, 4])), [1, 3]))
    assert result["status"].tolist() == [["declines"] * 2 + ["failed"], *[["spreads"] * 2 + ["failed"]] * 2]
    assert "kernel.sd" in result["reason"][0, 2]
    with xarray.open_dataset(tmp_path / "sweep.h5", engine="h5netcdf") as stored:
        assert stored["speed_right"].dims == tuple(over)


def test_points_share_their_years_so_curves_are_smooth():
    result = spreadwave.sweep(figure1(), {"sigma": np.linspace(1, 1.1, 6)}, years=5000)
    assert np.abs(np.diff(result["speed_right"], 3)).max() < 0.05 * result["speed_right_se"].min()


def test_a_sweep_with_simulation_gives_verdicts():
    model = reference("weak_allee")
    assert spreadwave.sweep(model, {"k": [0, 3]}, simulate=True)["verdict"].tolist() == [
        "consistent",
        "rejected",
    ]


def test_an_interrupted_sweep_resumes(tmp_path):
    seen, stop = [], [True]

    def rate(p):
        seen.append(p)
        if p == 7 and stop:
            raise KeyboardInterrupt
        return p

    job = one_stage(rate=rate, parameters={"p": 2}), {"p": range(2, 10)}, tmp_path / "sweep.h5"
    with pytest.raises(KeyboardInterrupt):
        spreadwave.sweep(*job, workers=1)
    seen.clear(), stop.clear()
    result = spreadwave.sweep(*job, workers=1, resume=True)
    assert result["growth_rate"] == pytest.approx(np.log(range(2, 10))) and 3 not in seen


def test_the_command_writes_a_file_a_table_and_a_picture(tmp_path):
    command(
        "sweep", FIGURE1, "--over", "sigma=0:1:3", "--over", "rho=-0.5,0.5", "--years", 5000, cwd=tmp_path
    )
    assert sorted(path.suffix for path in tmp_path.iterdir()) == [".csv", ".h5", ".png"]
    with (tmp_path / "figure1_sweep.csv").open() as file:
        points = [(float(row["sigma"]), float(row["rho"])) for row in csv.DictReader(file)]
    assert points == [(sd, rho) for sd in (0, 0.5, 1) for rho in (-0.5, 0.5)]


def test_figure_3_passes_through_the_reference_values(tmp_path):
    (result,) = spreadwave.figure(3, tmp_path).results
    row = list(result.axes["sigma"]).index(1.0)
    for column, (*_, growth, speed, _, sigma) in enumerate(JUVENILE_ADULT[2:]):
        for name, value in {"growth_rate": growth, "speed_right": speed}.items():
            assert abs(result[name][row, column] - value) < 4 * result[f"{name}_se"][row, column] + ROUNDING
        assert math.isclose(result["sigma_right"][row, column], sigma, rel_tol=0.03)
    assert np.array_equal(np.isnan(result["speed_right"]), result["growth_rate"] <= 0)
    assert result["growth_rate"][-1, 1] == pytest.approx(-0.13024, abs=4 * result["growth_rate_se"][-1, 1])
