"""Stages that never move, in a patchy habitat, against exact counts."""

import numpy as np
import pytest
from scipy.special import ndtr

import spreadwave

PATCHES = {"q": {"values": [1, 0], "widths": [3, 4]}}


def simulate(**keys):
    return spreadwave.simulate(spreadwave.Model(**{"habitat": PATCHES} | keys), workers=1)


def carried(shift, rate):
    return {"from": "n", "to": "n", "rate": rate, "kernel": {"type": "gaussian", "sd": 1, "shift": shift}}


@pytest.mark.parametrize("space", ["line", "plane"])
def test_individuals_that_stay_in_a_safe_patch_never_die(space):
    run = simulate(
        space=space,
        stages=["n"],
        individuals={},
        habitat={"q": {"values": [1, 0], "widths": [1.3, np.e]}},
        transitions=[{"from": "n", "to": "n", "rate": "q"}, carried(0, 1e-30) | {"offspring": True}],
        release={"density": 100, "half_width" if space == "line" else "radius": 5},
        run={"steps": 6, "replicates": 3, "seed": 1},
    )
    assert (run.abundance[:, 1] > 0).all()
    assert (run.abundance[:, -1] == run.abundance[:, 1]).all()
    assert any("to the nearest cell" in note for note in run.notes)


@pytest.mark.parametrize(
    ("habitat", "release", "share"),
    [
        (PATCHES["q"], {"density": 1e8, "centre": 1.5, "half_width": 1.5}, 1),
        (PATCHES["q"], {"density": "1e8 * q", "half_width": 9}, 1),
        (PATCHES["q"], {"density": 1e8, "centre": 3, "half_width": 0.5}, 0.5),
        (PATCHES["q"], {"density": 1e8, "centre": 0.02, "half_width": 0.01}, 1),
        ({"length": 2, "velocity": 0.5}, {"density": 1e8, "radius": 1}, 1),
        ({"formula": "x^2 + y^2 < 9"}, {"density": "1e8 * q", "radius": 4}, 1),
    ],
    ids=["a whole patch", "by formula", "astride", "within a cell", "a band", "a round patch"],
)
def test_individuals_are_released_on_their_own_side_of_an_edge(habitat, release, share):
    run = simulate(
        space="plane" if "radius" in release else "line",
        stages=["n"],
        individuals={},
        habitat={"q": habitat},
        transitions=[carried(0, "q")],
        release=release,
        run={"steps": 1, "replicates": 6, "seed": 1},
    )
    assert run.abundance[:, 1, 0] / run.abundance[:, 0, 0] == pytest.approx(share, rel=2e-3)


def among_hosts(invader, **keys):
    usual = {
        "stages": ["n", "host"],
        "residents": {"density": {"host": "1000 * q"}},
        "transitions": [{"from": "host", "to": "host", "rate": 1}, invader],
        "release": {"density": 50, "half_width": 1},
        "front": {"threshold": 1e-3},
    }
    return simulate(**usual | keys)


@pytest.mark.parametrize("shift", [10, 80])
def test_an_invader_among_residents_that_stay_put_meets_no_end_of_the_line(shift):
    run = among_hosts(carried(shift, 1), grid={"spacing": 0.1}, run={"steps": 8})
    assert run.abundance[0, :, 0] == pytest.approx(100)


def test_whole_residents_keep_to_their_patches_far_from_the_release():
    run = among_hosts(carried(3, 1), individuals={}, run={"steps": 40, "seed": 1, "snapshots": [40]})
    profiles = run.profiles()
    near = np.abs(profiles.x - 120) < 14
    place, hosts = profiles.x[near] % 7, profiles.density[0, 1, near]
    assert (hosts[(place > 0.2) & (place < 2.8)] > 0).all()
    assert not hosts[(place > 3.2) & (place < 6.8)].any()


def test_a_note_says_where_whole_residents_cannot_follow_the_habitat():
    habitat = {"q": {"formula": "1 + sin(x)"}}
    run = among_hosts(carried(0, 1), habitat=habitat, individuals={}, run={"steps": 1, "seed": 1})
    assert any("continued as copies" in note for note in run.notes)


def test_hosts_that_drift_in_from_far_upstream_reach_an_invader_that_stays_put():
    drifting = carried(5, 1) | {"from": "host", "to": "host"}
    run = among_hosts(
        None,
        habitat={"q": {"formula": "1 + (x < -110)"}},
        transitions=[drifting, {"from": "n", "to": "n", "rate": "host / 1000"}],
        grid={"spacing": 0.2},
        run={"steps": 30},
    )
    x, t = np.linspace(-1, 1, 201), np.arange(1, 30)[:, None]
    growth = np.prod(1 + ndtr((5 * t - 110 - x) / np.sqrt(t)), axis=0)
    assert run.abundance[0, -1, 0] == pytest.approx(100 * growth.mean(), rel=1e-3)


def on_the_plane(transitions, steps, **keys):
    disc = {"space": "plane", "release": {"density": 1 / np.pi, "radius": 1}, "run": {"steps": steps}}
    return among_hosts(None, transitions=transitions, **disc | keys).abundance[0, :, 0]


@pytest.mark.parametrize("leap", [[140, 0], [0, -140]], ids=["east", "south"])
def test_an_invader_does_not_leap_off_the_plane_of_its_residents(leap):
    moves = [{"from": "host", "to": "host", "rate": 1}, carried(leap, 1)]
    assert on_the_plane(moves, steps=1, grid={"spacing": 1}) == pytest.approx(1)


def test_hosts_drift_in_from_far_upstream_on_the_plane():
    drifting = carried([0, 30], 1) | {"from": "host", "to": "host"}
    found = on_the_plane(
        [drifting, {"from": "n", "to": "n", "rate": "host / 1000"}],
        steps=7,
        habitat={"q": {"formula": "1 + (y < -135)"}},
        grid={"spacing": 1},
    )
    assert found == pytest.approx([1, 1, 1, 1, 1, 1, 2, 4])


def test_hosts_that_spread_from_far_away_reach_an_invader_that_stays_put():
    """Without crowding, the hosts' density is a sum of Gaussians."""
    spreading = carried(0, 100) | {"from": "host", "to": "host"}
    run = among_hosts(
        None,
        habitat={"q": {"formula": "x > 60"}},
        transitions=[spreading, {"from": "n", "to": "n", "rate": "1 + host / (1000 + host)"}],
        grid={"spacing": 0.1},
        run={"steps": 24},
    )
    x, t = np.linspace(-0.995, 0.995, 200), np.arange(1, 24)[:, None]
    hosts = 100.0**t * ndtr((x - 60) / np.sqrt(t))
    growth = np.prod(1 + hosts / (1 + hosts), axis=0).mean()
    assert growth > 4 and run.abundance[0, -1, 0] == pytest.approx(100 * growth, rel=0.005)


@pytest.mark.parametrize("weight", [0.3, "0.3 * q", "0.3 * odd"])
def test_the_share_of_a_mixture_that_stays_put_keeps_to_its_side_of_an_edge(weight):
    move = carried(0, f"2 * q * {weight}")
    components = [move["kernel"] | {"weight": weight}, {"type": "none", "weight": f"1 - {weight}"}]
    mixed = [move | {"rate": "2 * q", "kernel": {"type": "mixture", "components": components}}]
    apart = [move, {"from": "n", "to": "n", "rate": f"2 * q * (1 - {weight})"}]
    keys = {
        "stages": ["n"],
        "environment": {"odd": {"process": "periodic", "values": [0, 1]}},
        "release": {"density": 1, "half_width": 5},
        "front": {"threshold": 0.01},
        "grid": {"spacing": 0.13},
        "run": {"steps": 8},
    }
    one, other = (simulate(transitions=x, **keys).abundance for x in (mixed, apart))
    assert one == pytest.approx(other, rel=1e-6)


@pytest.mark.parametrize("width", [0.02, 0.03, 0.05, 0.1, 0.3])
@pytest.mark.parametrize("centre", [0.5, 0.53])
def test_a_smooth_peak_narrower_than_a_cell_counts_in_full(centre, width):
    run = simulate(
        stages=["n"],
        habitat={"q": {"formula": f"1 + 30 * exp(-((x - {centre}) / {width})^2)"}},
        transitions=[carried(0, "q")],
        release={"density": 1, "half_width": 2},
        front={"threshold": 0.01},
        run={"steps": 1},
    )
    assert run.abundance[0, 1, 0] == pytest.approx(4 + 30 * width * np.sqrt(np.pi), rel=2e-3)


@pytest.mark.parametrize(
    ("formula", "is_noted"),
    [
        ("1 + 30 * exp(-((y - 20) / 0.1)^2)", True),
        ("1 - exp(-((x - 5)^2 + y^2) / 0.05)", True),
        ("exp(-(x^2 + y^2) / 50)", False),
        ("1 / (1 + exp(x - 0.3 * t))", False),
        ("1 + sin(x)", False),
    ],
)
def test_detail_within_a_cell_is_noted_on_the_plane(formula, is_noted):
    run = simulate(
        space="plane",
        stages=["n"],
        habitat={"q": {"formula": formula}},
        transitions=[carried(0, "q")],
        release={"density": 1, "radius": 2},
        front={"threshold": 0.01},
        run={"steps": 1},
    )
    assert any("changes sharply" in note for note in run.notes) == is_noted


@pytest.mark.parametrize(
    ("formula", "survival"),
    [
        ("exp(-8 * abs(x - 0.3))", lambda x: np.exp(-8 * abs(x - 0.3))),
        ("0.5 + 0.15 * cos(15.7 * x)", lambda x: 0.5 + 0.15 * np.cos(15.7 * x)),
        ("0.9 + 0.1 * cos(31.4 * x)", lambda x: 0.9 + 0.1 * np.cos(31.4 * x)),
    ],
)
def test_survivors_that_gather_on_a_formulas_peaks_are_counted(formula, survival):
    run = simulate(
        stages=["n"],
        habitat={"q": {"formula": formula}},
        transitions=[{"from": "n", "to": "n", "rate": "q / (0.4 + 0.6 * q)"}, carried(0, 1e-30)],
        release={"density": 1, "half_width": 1},
        front={"threshold": 1e-9},
        run={"steps": 8},
    )
    q = survival(np.linspace(-1, 1, 40_001)[1::2])
    exact = [2 * np.mean((q / (0.4 + 0.6 * q)) ** t) for t in range(9)]
    assert run.abundance[0, :, 0] == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize(("interval", "is_noted"), [(0.4, False), (0.01, True)])
def test_a_rough_transect_is_resolved_or_noted(interval, is_noted):
    places = np.arange(-4, 4.001, interval)
    values = np.random.default_rng(1).uniform(0.2, 1, len(places))
    run = simulate(
        stages=["n"],
        habitat={"q": {"position": places, "values": values}},
        transitions=[{"from": "n", "to": "n", "rate": "q"}, carried(0, 1e-30)],
        release={"density": 1, "half_width": 1},
        front={"threshold": 1e-9},
        run={"steps": 6},
    )
    exact = 2 * np.mean(np.interp(np.linspace(-1, 1, 40_001)[1::2], places, values) ** 6)
    assert any("abundance still changed" in note for note in run.notes) == is_noted
    assert is_noted or run.abundance[0, -1, 0] == pytest.approx(exact, rel=0.01)


@pytest.mark.filterwarnings("error")
def test_a_year_in_which_no_host_turns_into_a_parasitoid_raises_no_warning():
    run = simulate(
        stages=["n", "host"],
        habitat={},
        environment={"year": {"process": "periodic", "values": ["good", "bad"]}},
        residents={"density": {"host": 1}},
        transitions=[carried(0, 0.5), {"from": "host", "to": "host", "rate": "2 / (1 + host)"}],
        matrices=[
            {
                "by": "year",
                "values": {"good": [[0, 1], [0, 0]], "bad": [[0, 0], [0, 0]]},
                "entries": [{"factor": "1 - exp(-n)"}],
            }
        ],
        release={"density": {"n": 1}, "half_width": 1},
        front={"threshold": 0.01},
        run={"steps": 2},
    )
    first = 1 + 2 * (1 - np.exp(-1))
    assert run.abundance[0, :, 0] == pytest.approx([2, first, first / 2], rel=1e-4)
