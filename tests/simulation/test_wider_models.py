"""Seasons, residents, neighbourhoods and habitat, against reference tables, identities and direct sums."""

from functools import cache

import direct_sums
import numpy as np
import pytest
from scipy import stats
from support import LAPLACE, REFERENCE, one_stage, share_of_tolerance

import spreadwave

STEPS = 12


def meets_table(name, settings=None):
    model = spreadwave.load(REFERENCE / "wider" / f"{name}.toml", settings)
    table = np.genfromtxt(REFERENCE / "wider" / f"{name}_fronts.csv", delimiter=",", names=True)
    run, counted = spreadwave.simulate(model), model.front.weights > 0
    for side in ("left", "right"):
        assert share_of_tolerance(run.front(side)[0], table[f"front_{side}"], 1.0) <= 1
    assert run.abundance[0, 10:, counted].sum(axis=0) == pytest.approx(table["abundance"][10:], rel=0.005)


@pytest.mark.parametrize("name", ["seasons", "competitors", "neighbours", "patches", "climate"])
@pytest.mark.parametrize("convolution", ["auto", "fft"])
def test_fronts_and_abundance_meet_the_table(name, convolution):
    meets_table(name, {"grid.convolution": convolution})


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("patches", {"grid.spacing": 0.0931}),
        ("patches", {"habitat.quality": {"formula": "where(sin(pi * (x + 0.5) / 4) > sin(pi / 8), 1, 0.1)"}}),
        ("climate", {"grid.spacing": 0.3713}),
        (
            "climate",
            {"habitat.suitable": {"formula": lambda x, t: np.abs(x - t / 2) < 4}, "grid.spacing": 0.3},
        ),
    ],
)
def test_edges_may_lie_anywhere_and_be_given_by_a_formula(name, settings):
    meets_table(name, settings)


@pytest.mark.parametrize(
    ("name", "settings", "speed"),
    [
        ("competitors", {"native_sd": 20}, 0.8239),
        ("neighbours", {}, 1.0903),
        ("neighbours", {"reach": 0.3}, 0.8685),
    ],
)
def test_pushed_fronts_have_their_known_speeds(name, settings, speed):
    front = spreadwave.simulate(spreadwave.load(REFERENCE / "wider" / f"{name}.toml", settings)).front_right[
        0
    ]
    assert (front[-1] - front[-51]) / 50 == pytest.approx(speed, abs=5e-4)


@cache
def classic_run(seed):
    """The keys of a random model with none of the features, and its run."""
    rng = np.random.default_rng(seed)
    size = rng.uniform(0.5, 2)
    kernel = (
        {"type": "laplace", "scale": size} if seed % 2 else {"type": "gaussian", "sd": size, "shift": 0.4}
    )
    move = {"from": "n", "to": "n", "rate": "r / (1 + n)", "kernel": kernel}
    years = {"r": {"process": "iid", "distribution": "lognormal", "mean": rng.uniform(2, 4), "sd": 1}}
    usual = {"environment": years, "grid": {"spacing": 0.3}, "transitions": [move], "steps": 40}
    return usual, spreadwave.simulate(one_stage(**usual))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("feature", ["season", "habitat", "resident", "neighbourhood", "kernel"])
def test_a_feature_that_does_nothing_changes_nothing(feature, seed):
    usual, classic = classic_run(seed)
    (move,) = usual["transitions"]
    kernel = move["kernel"]
    other = {"from": "m", "to": "m", "rate": "r / (1 + m + n)", "kernel": LAPLACE}
    keys = {
        "season": {"seasons": ["all"], "transitions": [move | {"season": "all"}]},
        "habitat": {
            "habitat": {"q": {"values": [1, 1], "widths": [0.7, 2]}},
            "transitions": [move | {"rate": "r * q / (1 + n)"}],
        },
        "resident": {"stages": ["n", "m"], "residents": {"density": {"m": 1}}, "transitions": [move, other]},
        "neighbourhood": {
            "neighbourhoods": {"near": {"kernel": {"type": "none"}}},
            "transitions": [move | {"rate": "r / (1 + near)"}],
        },
        "kernel": {
            "transitions": [move | {"kernel": kernel | {"shift": f"{kernel.get('shift', 0)} + 0 * n"}}]
        },
    }[feature]
    wider = spreadwave.simulate(one_stage(**usual | keys))
    assert wider.front_right == pytest.approx(classic.front_right, abs=1e-5)
    assert wider.front_left == pytest.approx(classic.front_left, abs=1e-5)


@cache
def laplace_masses(shift, scale, h, reach):
    return direct_sums.cell_masses(stats.laplace(shift, scale), h, reach)


def random_combination(seed):
    """Seeds `a`, plants `b` and a resident `c`, as a model and as the seasons of direct sums."""
    rng = np.random.default_rng(seed)
    years, crowding, help_, velocity = (
        rng.uniform(3, 6, STEPS),
        *rng.uniform(0.1, 1, 2),
        rng.choice([0.5, -0.5]),
    )
    habitat, field = [
        ({"values": [1, 0.4], "widths": [1.5, 2]}, lambda x, t: np.where(x % 3.5 < 1.5, 1, 0.4)),
        ({"length": 9, "velocity": velocity}, lambda x, t: np.abs(x - velocity * t) < 4.5),
        ({"formula": "1 + 0.5 * sin(x - t)"}, lambda x, t: 1 + 0.5 * np.sin(x - t)),
        ({"position": [-200, 3, 3, 200], "values": [1, 1, 0.5, 0.5]}, lambda x, t: np.where(x < 3, 1, 0.5)),
        (None, lambda x, t: np.ones_like(x)),
    ][seed % 5]
    has_resident, q = seed % 3 > 0, "q" if habitat else "1"
    sd, sd_at = [
        (0.8, lambda n, here: np.full_like(here, 0.8, dtype=float)),
        ("0.7 + 0.4 * b / (1 + b)", lambda n, here: 0.7 + 0.4 * n[1] / (1 + n[1])),
        (f"1.1 - 0.3 * {q}", lambda n, here: 1.1 - 0.3 * here),
    ][seed // 2 % 3]
    transitions = [
        ("early", "b", "a", f"r * {q} * (1 + {help_} * near / (1 + near))", {"type": "gaussian", "sd": sd}),
        ("early", "b", "b", 0.7, None),
        ("early", "c", "c", f"(1.5 + {q}) / (1 + c + b)", {"type": "laplace", "scale": 0.8, "shift": 0.25}),
        ("late", "a", "b", f"0.6 / (1 + a + {crowding} * c)", None),
        ("late", "c", "b", "0.3 * (1 - exp(-a))", None),
        ("late", "b", "b", f"0.3 + 0.3 * {q}", None),
        ("late", "c", "c", 0.9, None),
    ]
    model = spreadwave.Model(
        stages=["a", "b", "c"],
        seasons=["early", "late"],
        environment={"r": {"process": "series", "values": years}},
        habitat={"q": habitat} if habitat else {},
        residents={"density": {"c": 0.8}} if has_resident else None,
        neighbourhoods={"near": {"weights": {"b": 1, "c": 0.5}, "kernel": {"type": "laplace", "scale": 1.5}}},
        transitions=[
            dict(zip(("season", "from", "to", "rate", "kernel"), x, strict=True)) for x in transitions
        ],
        release={"density": {"b": 1.0}, "half_width": 1.0},
        front={"threshold": 1e-2, "weights": {"b": 1}},
        run={"steps": STEPS},
    )

    def step(t, x, n):
        h, here = x[1] - x[0], 1.0 * field(x, t)

        def spread(shift, scale, density):
            return np.convolve(laplace_masses(shift, scale, h, len(x) - 1), density, "valid")

        near = spread(0, 1.5, n[1] + 0.5 * n[2])
        sds = np.hypot(sd_at(n, here), h / 12**0.5)
        sent = years[t] * here * (1 + help_ * near / (1 + near)) * n[1] * h / sds / np.sqrt(2 * np.pi)
        jumps = np.arange(-round(10 / h), round(10 / h) + 1)[:, None]  # 9 sds or more.
        landing, amounts = np.arange(len(x)) + jumps - jumps[0], sent * np.exp(-0.5 * (h * jumps / sds) ** 2)
        a, b = np.bincount(landing.ravel(), amounts.ravel())[jumps[-1, 0] : -jumps[-1, 0]], 0.7 * n[1]
        c = spread(0.25, 0.8, (1.5 + here) / (1 + n[2] + n[1]) * n[2])
        b = 0.6 * a / (1 + a + crowding * c) - 0.3 * np.expm1(-a) * c + (0.3 + 0.3 * here) * b
        return np.array([0 * a, b, 0.9 * c])

    return model, step, 0.8 * has_resident


@pytest.mark.parametrize("seed", range(10))
def test_random_combinations_agree_with_direct_sums(seed):
    model, step, resident = random_combination(seed)
    fronts, totals = [], []
    for h in (1 / 8, 1 / 16):
        x = h * (np.arange(-32 / h, 32 / h) + 0.5)
        n = np.array([0 * x, np.abs(x) < 1, np.full_like(x, resident)])
        for t in range(STEPS):
            n = step(t, x, n)
        fronts.append(np.array([direct_sums.crossing(x[::way], n[1, ::way], 1e-2) for way in (-1, 1)]))
        totals.append(n[1].sum() * h)
    run = spreadwave.simulate(model)
    found = [run.front_left[0, -1], run.front_right[0, -1]]
    assert found == pytest.approx((4 * fronts[1] - fronts[0]) / 3, abs=0.04)
    assert run.abundance[0, -1, 1] == pytest.approx((4 * totals[1] - totals[0]) / 3, rel=0.003)


@pytest.mark.parametrize(("length", "velocity"), [(4, 0.5), (4, 1.5), (2, 0)])
def test_abundance_in_a_short_or_fast_band_agrees_with_quadrature(length, velocity):
    nodes, weights = (x * length / 2 for x in np.polynomial.legendre.leggauss(40))
    start, shares = np.polynomial.legendre.leggauss(20)
    n = stats.norm.pdf(np.subtract.outer(nodes + velocity, start)) @ shares
    kernel = stats.norm.pdf(np.subtract.outer(nodes + velocity, nodes)) * weights
    totals = []
    for _ in range(STEPS - 1):
        totals.append(weights @ (2 * n / (1 + n)))
        n = kernel @ (2 * n / (1 + n))
    band = {"q": {"length": length, "velocity": velocity}}
    model = one_stage({"type": "gaussian", "sd": 1}, "2 * q / (1 + n)", STEPS, habitat=band)
    assert spreadwave.simulate(model).abundance[0, 2:, 0] == pytest.approx(totals, rel=5e-4)


def test_an_oasis_is_found_across_a_desert_that_nothing_else_would_cross():
    """Arrivals are exp(-120) of the source. At home nothing grows, and in the oasis a factor of 20 a step."""
    model = one_stage(
        rate="q",
        steps=45,
        habitat={"q": {"formula": "where(abs(x) < 1, 1, where(abs(x - 140) < 20, 20, 0))"}},
    )
    x = np.concatenate([np.arange(-0.975, 1, 0.05), np.arange(120.025, 160, 0.05)])
    kernel = 0.05 * np.exp(-np.abs(np.subtract.outer(x, x))) / 2 * np.where(x < 1, 1, 20)
    n = 1.0 * (x < 1)
    for _ in range(44):
        n = kernel @ n
    total = 0.05 * n @ np.where(x < 1, 1, 20)
    assert total > 1e3 and spreadwave.simulate(model).abundance[0, -1, 0] == pytest.approx(total, rel=0.02)


def test_nothing_lives_beyond_a_transect(tmp_path):
    (tmp_path / "soil.csv").write_text("metres,early,late\n12,2,0\n0,2,0\n-5.03,2,0\n")
    (tmp_path / "model.toml").write_text(
        'stages = ["n"]\n[habitat.soil]\nfile = "soil.csv"\nposition = "metres"\ncolumn = ["early", "late"]\n'
        'times = [0, 20]\n[[transitions]]\nfrom = "n"\nto = "n"\nrate = "soil / (1 + n)"\n'
        'kernel = { type = "cauchy", scale = 1 }\n[release]\ndensity = 1\nhalf_width = 1\n'
        "[front]\nthreshold = 0.001\n[run]\nsteps = 21\n"
    )
    run = spreadwave.simulate(spreadwave.load(tmp_path / "model.toml"), tmp_path / "run.h5")
    assert (run.front_left[0, 20], run.front_right[0, 20]) == pytest.approx((-5.03, 12))
    assert run.complete and run.abundance[0, 21, 0] == 0
    again = spreadwave.simulate(spreadwave.open_run(tmp_path / "run.h5").model)
    assert np.array_equal(again.abundance, run.abundance)


@pytest.mark.parametrize("kernel", [LAPLACE, {"type": "cauchy", "scale": 1}], ids=["thin", "fat"])
def test_residents_follow_their_own_path_far_from_the_invader(kernel):
    moves = [
        {"from": "n", "to": "n", "rate": "2 / (1 + n)", "kernel": LAPLACE},
        {"from": "m", "to": "m", "rate": "3 / (1 + m)", "kernel": kernel},
    ]
    run = {"steps": 6, "snapshots": [0, 2, 6], "seed": 1}
    model = one_stage(stages=["n", "m"], transitions=moves, residents={"density": {"m": 0.5}}, run=run)
    density = spreadwave.simulate(model).profiles().density[:, 1]
    assert density == pytest.approx(np.outer([0.5, 1.5, 729 / 366], np.ones(density.shape[1])), rel=1e-6)
