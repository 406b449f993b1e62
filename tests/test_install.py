"""The built wheel works away from the checkout, and missing extras are answered."""

import os
import subprocess
import sys
import zipfile

import pytest
from hatchling.builders.wheel import WheelBuilder
from support import ROOT, one_stage

import spreadwave


@pytest.mark.long
def test_the_wheel_holds_the_examples_and_the_figures(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        return subprocess.check_output([sys.executable, *arguments], cwd=tmp_path, env=environment, text=True)

    assert str(tmp_path) in python("-c", "import spreadwave; print(spreadwave.__file__)")
    assert "matrices.toml" in python("-m", "spreadwave", "example", "matrices")
    assert "spreads" in python("-m", "spreadwave", "speed", "matrices.toml", "--years", "5000")
    assert "consistent" in python("-m", "spreadwave", "figure", "1", "--set", "run.replicates=20")


@pytest.mark.parametrize(
    ("module", "extra", "job"),
    [
        ("distributed", "dask", lambda folder: spreadwave.simulate(one_stage(), client="tcp://127.0.0.1:1")),
        ("xarray", "xarray", lambda folder: spreadwave.simulate(one_stage()).to_xarray()),
        ("openpyxl", "excel", lambda folder: spreadwave.read_matrices(folder / "a.xlsx")),
        ("rdata", "r", lambda folder: spreadwave.read_matrices(folder / "a.rds")),
    ],
)
def test_a_missing_extra_gets_the_line_that_installs_it(module, extra, job, tmp_path, monkeypatch):
    zipfile.ZipFile(tmp_path / "a.xlsx", "w").close()
    (tmp_path / "a.rds").write_bytes(b"X\n")
    for name in [module, *(name for name in sys.modules if name.startswith(f"{module}."))]:
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(spreadwave.InputError, match=rf'pip install "spreadwave\[{extra}\]"'):
        job(tmp_path)
