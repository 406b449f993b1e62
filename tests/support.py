"""Paths, small models and comparisons that several test files share."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import spreadwave

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"
FIGURE1 = ROOT / "configs" / "figure1.toml"
EXAMPLES = ROOT / "configs" / "examples"
FIELD_DATA = ROOT.parent / "shared" / "data"
COMMAND = [sys.executable, "-m", "spreadwave"]
LAPLACE = {"type": "laplace", "scale": 1.0}

needs_field_data = pytest.mark.skipif(
    not FIELD_DATA.is_dir(), reason="../shared/data is absent: its files are not ours to ship"
)


def reference(name, settings=None):
    return spreadwave.load(REFERENCE / f"{name}.toml", settings)


def figure1(**run):
    return spreadwave.load(FIGURE1, {f"run.{key}": value for key, value in run.items()})


def one_stage(kernel=LAPLACE, rate="2 / (1 + n)", steps=30, **keys):
    usual = {
        "stages": ["n"],
        "transitions": [{"from": "n", "to": "n", "rate": rate, "kernel": kernel}],
        "release": {"density": 1.0, "half_width": 1.0},
        "front": {"threshold": 1e-3},
        "run": {"steps": steps, "seed": 1},
    }
    return spreadwave.Model(**usual | keys)


def share_of_tolerance(fronts, exact, scale):
    """From step 10 on, and not within two steps of a time with no front."""
    absent = np.isnan(exact)
    changes = np.convolve(np.diff(absent, prepend=absent[0]), np.ones(5), "same") > 0
    compared = ~changes & (np.arange(len(exact)) >= 10)
    assert (np.isnan(fronts) == absent)[compared].all()
    shares = np.abs(fronts - exact) / (2e-4 * np.abs(exact) + 0.05 * scale)
    return shares[compared & ~absent].max()


def command(*arguments, cwd, status=0):
    done = subprocess.run([*COMMAND, *map(str, arguments)], cwd=cwd, capture_output=True, encoding="utf-8")
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stderr
    return done


def command_json(*arguments, cwd):
    """Strict JSON: NaN and Infinity fail."""
    return json.loads(command(*arguments, "--json", cwd=cwd).stdout, parse_constant=pytest.fail)
