"""Mistakes in seasons, residents, neighbourhoods and habitat are refused with the place and the remedy."""

import pytest
from support import LAPLACE, one_stage

import spreadwave

MOVE = {"from": "n", "to": "n", "rate": 2, "kernel": LAPLACE}
TWO = {"stages": ["n", "m"], "transitions": [MOVE, {"from": "m", "to": "m", "rate": 1}]}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"seasons": ["wet"]}, r"transitions.1.season is missing. Choose from: wet"),
        ({"seasons": ["wet"], "transitions": [MOVE | {"season": "wett"}]}, r"1.season.*Did you mean 'wet'"),
        ({"transitions": [MOVE | {"season": "wet"}]}, r"no season 'wet'. List the seasons"),
        ({"seasons": ["wet", "dry"], "transitions": [MOVE | {"season": "wet"}]}, "nothing happens in 'dry'"),
        ({"seasons": ["wet", "wet"], "transitions": [MOVE | {"season": "wet"}]}, "names 'wet' twice"),
        (
            {"habitat": {"q": {"values": [1, 2], "widths": [1, 0]}}},
            "habitat.q.widths.2 is 0. It must be positive",
        ),
        ({"habitat": {"q": {"values": [1, 2], "widths": [1]}}}, "2 values and 1 widths"),
        ({"habitat": {"q": {"length": -1}}}, "habitat.q.length is -1"),
        ({"habitat": {"q": {"length": 1, "speed": 1}}}, "habitat.q: unknown key 'speed'"),
        ({"habitat": {"q": {"formula": "n * x"}}}, "habitat.q.formula: the name 'n' is not known"),
        (
            {"habitat": {"q": {"position": [0, 9], "values": [1, 1]}}},
            "does not cover the release from -1 to 1",
        ),
        ({"habitat": {"q": {"position": [-9, 9], "values": [1, 3], "classes": {1: 1}}}}, "no value for 3"),
        ({"habitat": {"q": {"position": [-9, 9], "values": [[1, 1], [2, 2]]}}}, "times is missing for 2"),
        ({"habitat": {"n": {"length": 1}}}, "'n' is both a stage and a habitat field"),
        ({"neighbourhoods": {"total": {"kernel": LAPLACE}}}, "'total' is both .* a neighbourhood"),
        (
            {"neighbourhoods": {"near": {"kernel": LAPLACE, "weights": {"z": 1}}}},
            "near.weights: .* no stage 'z'",
        ),
        ({"neighbourhoods": {"near": {}}}, "neighbourhoods.near.kernel is missing"),
        ({"residents": {"density": 1}}, "nothing is left to invade"),
        (TWO | {"residents": {"density": {"m": -1}}}, "residents.density.m is -1"),
        (
            TWO | {"residents": {"density": {"m": 1}}, "front": {"threshold": 1, "weights": [1, 1]}},
            "a resident",
        ),
    ],
)
def test_it_is_refused_before_any_work(keys, words):
    with pytest.raises(spreadwave.InputError, match=words):
        one_stage(**keys)


def test_a_stage_that_a_season_forgets_gets_a_warning():
    moves = [MOVE | {"season": "wet"}, MOVE | {"season": "wet", "to": "m"}, MOVE | {"season": "dry"}]
    model = one_stage(stages=["n", "m"], seasons=["wet", "dry"], transitions=moves, steps=2)
    assert "'m' is filled in 'wet', and all of it is lost in 'dry'" in spreadwave.simulate(model).notes[0]


def test_a_parameter_named_t_or_x_keeps_its_meaning():
    model = one_stage(rate="q", parameters={"t": 3, "x": 0.5}, habitat={"q": {"formula": "t * x"}}, steps=2)
    assert spreadwave.simulate(model).abundance[0, :, 0] == pytest.approx([2, 3, 4.5])
