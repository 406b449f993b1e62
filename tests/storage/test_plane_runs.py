"""A run on the plane holds its maps and its rasters, and can be extended."""

import numpy as np
import pytest
import xarray
from support import one_stage

import spreadwave

YEARS = {"r": {"process": "iid", "distribution": "lognormal", "mean": 3, "sd": 2}}
LAND = {
    "values": np.where(np.eye(6, 9), np.nan, 1),
    "cell": [2, 1.5],
    "corner": [-9, -3],
    "crs": "LOCAL_CS[]",
}


@pytest.mark.parametrize("habitat", [{}, {"land": LAND}], ids=["open", "map"])
def test_an_extended_run_is_the_whole_run(habitat, tmp_path):
    def model(replicates):
        run = {"steps": 4, "seed": 3, "replicates": replicates, "snapshots": [0, 4]}
        release = {"density": 1, "radius": 1, "centre": [2, 1]}
        keys = {"space": "plane", "environment": YEARS, "habitat": habitat, "release": release, "run": run}
        return one_stage({"type": "gaussian", "sd": 1}, "r / (1 + n)", **keys)

    whole = spreadwave.simulate(model(4))
    spreadwave.simulate(model(2), tmp_path / "run.h5")
    stored = spreadwave.open_run(tmp_path / "run.h5").model.with_settings({"run.replicates": 4})
    run = spreadwave.simulate(stored, tmp_path / "run.h5", resume=True)
    for k in range(4):
        assert np.array_equal(run.arrival(k), whole.arrival(k))
        assert np.array_equal(run.profiles(k).density, whole.profiles(k).density)
    assert np.array_equal(run.radius, whole.radius, equal_nan=True)
    cell = (run.x[1] - run.x[0]) * (run.y[1] - run.y[0])
    assert run.profiles(1).density[1].sum() * cell == pytest.approx(run.abundance[1, 4, 0])
    assert (run.profiles(1).density[1, 0] >= 1e-3).sum() * cell == pytest.approx(run.area[1, 4])
    with xarray.open_dataset(run.path, engine="h5netcdf") as data:
        assert data["arrival"].dims == ("replicate", "y", "x") and data.attrs["format_version"] == 2
        assert data["arrival"].sel(x=2, y=1, method="nearest").values.tolist() == [0] * 4
