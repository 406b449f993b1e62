"""Runs that are resumed or extended under other versions."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import ROOT, figure1

import spreadwave
from spreadwave import InputError
from spreadwave.model.environment.variables import Environment
from spreadwave.storage.provenance import our_stamp

HERE = Path(__file__).parent
MODEL = ROOT / "tests" / "faults" / "files" / "temp-file-after-kill" / "model.toml"


def writers(path, key="spreadwave_version"):
    with h5py.File(path) as file:
        return [(x["first"], x["last"], x[key]) for x in json.loads(file.attrs["written_by"])]


def extend(path, replicates):
    model = spreadwave.open_run(path).model.with_settings({"run.replicates": replicates})
    return spreadwave.simulate(model, path, resume=True)


@pytest.fixture
def unfinished(tmp_path):
    """The model of the jobs that the first release left after one batch, and which are now in tmp_path."""
    shutil.copytree(HERE / "first_release", tmp_path, dirs_exist_ok=True)
    return spreadwave.load(MODEL, {"run.steps": 10, "run.replicates": 4})


def test_a_file_of_the_first_release_extends(tmp_path):
    path = Path(shutil.copy(ROOT / "tests" / "format_1" / "run.h5", tmp_path))
    before = spreadwave.open_run(path).front_right
    extend(path, 3)
    run = extend(path, 5)
    assert run.front_right[:2].tobytes() == before.tobytes()
    assert writers(path) == [(0, 1, "1.0.0"), (2, 4, spreadwave.__version__)]
    assert writers(path, "numpy_version")[0] == (0, 1, "2.4.6")
    assert sum("come from spreadwave 1.0.0 and" in note for note in run.notes) == 1


def test_unfinished_jobs_of_the_first_release_resume(unfinished, tmp_path):
    run = spreadwave.simulate(unfinished, tmp_path / "run.h5", resume=True)
    fresh = spreadwave.simulate(unfinished).front_right
    assert run.front_right[1:] == pytest.approx(fresh[1:], abs=1e-3)
    # The stored replicate keeps its own fronts, which lie on a straight line between cells.
    assert run.front_right[0, 1] == 7.533497052057834 and run.front_right[0] == pytest.approx(
        fresh[0], abs=0.01
    )
    assert writers(run.path) == [(0, 0, "1.0.0"), (1, 3, spreadwave.__version__)]
    over = {"environment.r.sd": [0.5, 1]}
    sweep = spreadwave.sweep(unfinished, over, tmp_path / "sweep.h5", years=1000, resume=True)
    assert sweep["speed_right"] == pytest.approx(
        spreadwave.sweep(unfinished, over, years=1000)["speed_right"]
    )
    assert writers(sweep.path) == [(0, 0, "1.0.0"), (1, 1, spreadwave.__version__)]
    assert "1.0.0" in sweep.notes[0]


def test_other_libraries_are_recorded_without_a_note(tmp_path, monkeypatch):
    path = tmp_path / "run.h5"
    with monkeypatch.context() as earlier:
        earlier.setitem(our_stamp(), "numpy_version", "2.0.0rc1")
        spreadwave.simulate(figure1(steps=10, replicates=2), path)
    assert extend(path, 3).notes == ()
    assert writers(path, "numpy_version") == [(0, 1, "2.0.0rc1"), (2, 2, np.__version__)]


def test_a_seed_that_gives_other_years_is_refused(unfinished, tmp_path, monkeypatch):
    finished = spreadwave.simulate(unfinished, tmp_path / "finished.h5").path
    before, draw = finished.read_bytes(), Environment.replicate
    monkeypatch.setattr(Environment, "replicate", lambda self, k, steps, seed: draw(self, k, steps, seed + 1))
    with pytest.raises(InputError, match=f"stored years of replicate 0.*numpy {np.__version__}"):
        extend(finished, 6)
    with pytest.raises(InputError, match=r"stored years of replicate 0.*spreadwave 1\.0\.0"):
        spreadwave.simulate(unfinished, tmp_path / "run.h5", resume=True)
    assert finished.read_bytes() == before and any(tmp_path.glob("run.h5.partial/batch_*"))
