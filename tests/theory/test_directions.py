"""Speeds by direction on the plane, against closed forms and a simulated disc."""

import json

import numpy as np
import pytest
from support import one_stage

import spreadwave
from spreadwave.cli import theory_commands

STILL = np.sqrt(2 * np.log(2))


def drifting(shift, steps=30, **keys):
    kernel = {"type": "gaussian", "sd": 1.0, "shift": shift}
    return one_stage(kernel, steps=steps, space="plane", release={"density": 1.0, "radius": 1.0}, **keys)


@pytest.mark.parametrize("shift", [[0, 0], [0, 0.7], [0.5, -0.3], [2.0, 1.0]])
def test_a_gaussian_range_is_a_disc_around_its_drift(shift):
    theory = spreadwave.speed(drifting(shift))
    shape, angles = theory.shape, np.radians(theory.shape.direction)
    along = shift[0] * np.cos(angles) + shift[1] * np.sin(angles)
    with np.errstate(invalid="ignore"):
        half_chord = np.sqrt(STILL**2 - np.dot(shift, shift) + along**2)
    half_chord[along + half_chord < 0] = np.nan
    assert (theory.right.speed, theory.left.speed) == pytest.approx((STILL + shift[0], STILL - shift[0]))
    assert shape.straight_speed == pytest.approx(STILL + along, abs=1e-6)
    assert shape.reach == pytest.approx(along + half_chord, abs=1e-4, nan_ok=True)
    assert shape.rear == pytest.approx(np.maximum(along - half_chord, 0), abs=1e-4, nan_ok=True)
    assert np.hypot(*(shape.outline - shift).T) == pytest.approx(STILL, abs=1e-4)
    assert ("whole range away" in theory.notes[-1]) == (np.hypot(*shift) > STILL)


def test_a_simulated_disc_approaches_the_reach_and_not_the_straight_speed():
    model = drifting([0.6, 0.8], steps=50)
    shape, radius = spreadwave.speed(model).shape, spreadwave.simulate(model, progress=False).radius[0]
    measured = (radius[50] - radius[30] + 2 / STILL * np.log(50 / 30) * STILL / half_chords(shape)) / 20
    assert measured == pytest.approx(shape.reach, abs=0.04)
    assert np.abs(shape.straight_speed - shape.reach).max() > 0.4


def half_chords(shape):
    """A lag of 2 ln(t) / s* across the front is longer along a ray that meets it at a slant."""
    return (shape.reach + np.roll(shape.reach, len(shape.reach) // 2)) / 2


def test_the_command_draws_the_shape(tmp_path, capsys):
    spreadwave.simulate(drifting([2.0, 1.0], steps=1), tmp_path / "wind.h5", progress=False)
    theory_commands.speed(tmp_path / "wind.h5", output=str(tmp_path), as_json=True)
    assert json.loads(capsys.readouterr().out)["shape"]["reach"][36] is None
    assert (tmp_path / "wind_shape.png").stat().st_size > 1000


def test_a_map_has_no_theory_even_if_no_rate_reads_it():
    theory = spreadwave.speed(
        drifting(0, habitat={"q": {"values": np.ones((4, 4)), "cell": 1, "corner": [-2, -2]}})
    )
    assert theory.status == "no_linearization"
    assert "A map (q)" in theory.notes[0]


def test_patches_give_the_straight_front_that_crosses_them():
    keys = {"rate": "3 * q / (1 + n)", "habitat": {"q": {"values": [1, 0.5], "widths": [2, 2]}}}
    plane = spreadwave.speed(drifting([0.2, 0.5], **keys))
    line = spreadwave.speed(one_stage({"type": "gaussian", "sd": 1.0, "shift": 0.2}, **keys))
    assert (plane.right, plane.left, plane.shape) == (line.right, line.left, None)
    assert "strips" in plane.notes[-1]
