"""Kills at the worst moments, and Windows' ways with open files and dead parents, simulated."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, figure1

import spreadwave
from spreadwave import RunError
from spreadwave.storage.checkpoints import Checkpoints
from spreadwave.storage.output import replacing

MODEL = ROOT / "tests" / "faults" / "files" / "temp-file-after-kill" / "model.toml"


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def hold_open(monkeypatch, method, pattern):
    """As on Windows, where another program has the files that match."""
    usual = getattr(Path, method)

    def refusing(path, *args, **options):
        if (args[0] if method == "replace" else path).match(pattern):
            raise PermissionError(errno.EACCES, "The file is being used by another process")
        return usual(path, *args, **options)

    monkeypatch.setattr(Path, method, refusing)


def leave_batches(monkeypatch, model, path):
    """As a kill just after the output took its name."""
    with monkeypatch.context() as patch:
        patch.setattr(Checkpoints, "discard", lambda self: None)
        spreadwave.simulate(model, path, resume=True)


def test_an_export_that_is_open_in_excel(tmp_path, monkeypatch):
    run = spreadwave.simulate(figure1(steps=5, replicates=1))
    hold_open(monkeypatch, "replace", "run.csv")
    with pytest.raises(RunError, match=r"run\.csv.*Close it in Excel"):
        spreadwave.export(run, tmp_path / "run.csv")
    assert names(tmp_path) == []


def test_an_open_checkpoint_does_not_spoil_a_finished_run(tmp_path, monkeypatch):
    model, path = figure1(steps=5, replicates=2), tmp_path / "run.h5"
    with monkeypatch.context() as patch:
        hold_open(patch, "unlink", "batch_*.npz")
        with pytest.warns(UserWarning, match="can be deleted"):
            assert len(spreadwave.simulate(model, path).replicate) == 2
        with pytest.raises(RunError, match=r"Cannot remove .*Close it"):
            spreadwave.simulate(model, path, force=True)
    spreadwave.simulate(model, path, resume=True)
    assert names(tmp_path) == ["run.h5"]


@pytest.mark.parametrize("pattern", ["job.json", "batch_*.npz"])
def test_an_open_checkpoint_is_not_taken_for_a_damaged_one(pattern, tmp_path, monkeypatch):
    model, path = figure1(steps=5, replicates=2), tmp_path / "run.h5"
    leave_batches(monkeypatch, model, path)
    hold_open(monkeypatch, "open", pattern)
    with pytest.raises(RunError, match=r"Cannot read .*Close it"):
        spreadwave.simulate(model, path, resume=True)


@pytest.mark.parametrize("resumes_first", [True, False])
def test_an_extension_killed_after_its_rename_extends_again(resumes_first, tmp_path, monkeypatch):
    path = tmp_path / "run.h5"
    spreadwave.simulate(figure1(steps=5, replicates=3), path)
    leave_batches(monkeypatch, figure1(steps=5, replicates=7), path)
    if resumes_first:
        spreadwave.simulate(figure1(steps=5, replicates=7), path, resume=True)
        assert names(tmp_path) == ["run.h5"]
    run = spreadwave.simulate(figure1(steps=5, replicates=9), path, resume=True)
    assert run.to_xarray().identical(spreadwave.simulate(figure1(steps=5, replicates=9)).to_xarray())
    assert names(tmp_path) == ["run.h5"]


def test_no_temporary_file_outlives_a_kill(tmp_path):
    dies_before_renaming = f"""
import os, pathlib, spreadwave
rename = pathlib.Path.replace
pathlib.Path.replace = lambda old, new: os._exit(9) if new.suffix == ".h5" else rename(old, new)
spreadwave.simulate(spreadwave.load({str(MODEL)!r}), "run.h5", workers=1)
"""
    assert subprocess.run([sys.executable, "-c", dies_before_renaming], cwd=tmp_path).returncode == 9
    assert any(tmp_path.rglob(".run.*.tmp.h5"))
    (tmp_path / ".run.0123abcd.tmp.h5").touch()  # As the first release named them.
    spreadwave.simulate(spreadwave.load(MODEL), tmp_path / "run.h5", resume=True)
    assert names(tmp_path) == ["run.h5"]


def test_only_the_temporary_files_of_dead_commands_are_removed(tmp_path):
    dies_while_writing = """
import os, pathlib
from spreadwave.storage.output import replacing
with replacing(pathlib.Path("fronts.csv")) as table, replacing(pathlib.Path("fronts.png")) as picture:
    table.touch(), picture.touch(), os._exit(9)
"""
    with replacing(tmp_path / "live.csv") as live:
        live.touch()
        subprocess.run([sys.executable, "-c", dies_while_writing], cwd=tmp_path)
        assert len(names(tmp_path)) == 3
    with replacing(tmp_path / "other.png") as other:
        other.touch()
    assert names(tmp_path) == ["live.csv", "other.png"]


@pytest.mark.parametrize("dies_first", [True, False])
def test_a_worker_ends_with_its_parent(dies_first):
    parent = subprocess.Popen([sys.executable, "-c", "import sys; sys.stdin.read()"], stdin=subprocess.PIPE)
    worker = f"""
import os, time
from spreadwave.analysis.running.workers import _follow_parent
os.getppid = lambda: {os.getpid() if dies_first else parent.pid}  # Windows keeps the id of a dead parent.
_follow_parent({parent.pid})
time.sleep(0.2)
print("working", flush=True)
time.sleep(20)
"""
    if dies_first:
        parent.communicate()
    with subprocess.Popen([sys.executable, "-c", worker], stdout=subprocess.PIPE, text=True) as process:
        if not dies_first:
            assert process.stdout.readline() == "working\n"
            parent.communicate()
    assert process.returncode == 1
