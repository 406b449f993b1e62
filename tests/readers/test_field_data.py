"""Published values, from other people's files as they are. Their README in ../shared/data has the credits."""

import numpy as np
import pytest
from scipy import stats
from support import FIELD_DATA, needs_field_data

import spreadwave
from spreadwave.analysis import paper

pytestmark = needs_field_data

CALATHEA = [
    ("plot2 1984", 0.35, 0.9, 0.005),
    ("plot2 1984", 0.45, -0.8, -0.012),
    ("plot2 1984", 0.5, 0.0, 0.016),
    ("plot3 1984", 0.75, 0.0, 0.080),
]


@pytest.fixture
def load(tmp_path):
    def from_text(text):
        (tmp_path / "model.toml").write_text(text.replace("DATA", FIELD_DATA.as_posix()))
        return spreadwave.load(tmp_path / "model.toml")

    return from_text


@pytest.mark.parametrize(
    ("values", "growth", "within"),
    [
        ('"DATA/teaselmatrix1.csv"', 2.321880, 1e-6),
        ('"DATA/Loggerhead2017.xlsx"', 0.951549, 1e-6),
        ('{ file = "DATA/calathea.rda", name = "plot2 1982" }', 1.2477, 1e-4),
        ('{ file = "DATA/calathea.rda", name = "plot2 1984" }', 0.9042, 1e-4),
        ('{ file = "DATA/calathea.rda", name = "plot3 1984" }', 0.7357, 1e-4),
    ],
)
def test_lambdas(load, values, growth, within):
    theory = spreadwave.speed(load(f"[[matrices]]\nvalues = {values}"))
    assert np.exp(theory.growth_rate) == pytest.approx(growth, abs=within)


@pytest.mark.parametrize(("bad", "frequency", "correlation", "growth"), CALATHEA)
def test_calathea(load, bad, frequency, correlation, growth):
    model = load(f"""
        [environment.year]
        process = "markov"
        states = ["plot2 1982", "{bad}"]
        frequency = {frequency}
        correlation = {correlation}
        [[matrices]]
        by = "year"
        values = "DATA/calathea.rda"
    """)
    assert spreadwave.speed(model).growth_rate == pytest.approx(growth, abs=1e-3)


def test_figure_4_meets_the_calathea_table(tmp_path, monkeypatch):
    axes, _ = paper._SWEEPS[4]
    for name, column in {"frequency": 1, "correlation": 2}.items():  # Only the lines of the grid that it has.
        monkeypatch.setitem(axes, name, np.intersect1d(axes[name], [row[column] for row in CALATHEA]))
    result = spreadwave.figure(4, tmp_path, data=FIELD_DATA / "calathea.rda")
    for bad, frequency, correlation, growth in CALATHEA:
        sweep = result.results[bad == "plot3 1984"]
        point = (
            list(sweep.axes["frequency"]).index(frequency),
            list(sweep.axes["correlation"]).index(correlation),
        )
        assert sweep["growth_rate"][point] == pytest.approx(growth, abs=1e-3)
        assert np.isnan(sweep["speed_right"][point]) == (growth < 0)


def test_polar_bear(load):
    model = load("""
        [environment.year]
        process = "iid"
        distribution = "categorical"
        probabilities = { 2001 = "1/6", 2002 = "1/6", 2003 = "1/6", 2004 = 0.25, 2005 = 0.25 }
        [[matrices]]
        by = "year"
        values = "DATA/polar_bear.json"
    """)
    theory = spreadwave.speed(model)
    assert theory.status == "declines" and theory.growth_rate == pytest.approx(-0.102, abs=1e-3)


def test_acorns(load):
    model = load("""
        stages = ["oak"]
        release = { density = 1, half_width = 10 }
        front = { threshold = 0.001 }
        run = { steps = 300 }
        [[transitions]]
        from = "oak"
        to = "oak"
        rate = "2 / (1 + oak)"
        kernel = { type = "distances", file = "DATA/Pausas2Ellner.csv", column = "dist", geometry = "radial" }
    """)
    result = spreadwave.validate(model)
    assert result.theory.right.speed == pytest.approx(112.363, abs=1e-3) and result.verdict == "consistent"


def pepperweed(changes=(0, 0, 0, 0), **keys):
    sizes = -3.5 + 0.08 * (np.arange(100) + 0.5)
    seedlings = 0.08 * np.outer(stats.beta.pdf(sizes + 3, 3, 3), np.exp(2 * sizes))

    def parameter(k, u):
        return (15, 0.5, 0.04, 0.94)[k] + 0.9 * (2 * u - 1) * changes[k]

    def staying(u):
        grown = np.log(np.exp(sizes) + parameter(1, u))
        return 0.08 * parameter(3, u) * stats.norm.pdf(sizes[:, None], grown, 0.1)

    draws = np.genfromtxt(FIELD_DATA / "pepperweed_years.csv", delimiter=",", names=True)["u"]
    moving = {
        "kernel": {"type": "laplace", "scale": f"15 + 0.9 * (2 * u - 1) * {changes[0]}"},
        "factor": "1 / (1 + total)",
    }
    return spreadwave.Model(
        stages=[f"size{i}" for i in range(100)],
        environment={"u": {"process": "series", "values": draws} if any(changes) else STILL},
        matrices=[
            {"values": staying},
            {"values": lambda u: parameter(2, u) * seedlings, "entries": [moving]},
        ],
        **keys,
    )


STILL = {"process": "periodic", "values": [0.5]}


@pytest.mark.parametrize(
    ("changes", "speed"),
    [((0, -0.5, -0.04, -0.06), 5.50400), ((15, 0, 0, 0), 7.74524), ((15, -0.5, -0.04, -0.06), 6.93081)],
)
def test_pepperweed_in_the_authors_years(changes, speed):
    assert spreadwave.speed(pepperweed(changes), burn_in=250).right.speed == pytest.approx(speed, abs=1e-4)


def test_pepperweed_simulates_and_is_consistent():
    keys = {
        "release": {"density": 0.01, "half_width": 10},
        "front": {"threshold": 1e-3},
        "run": {"steps": 500},
    }
    result = spreadwave.validate(pepperweed(**keys))
    assert np.exp(result.theory.growth_rate) == pytest.approx(1.2272036, abs=1e-6)
    assert result.theory.right.speed == pytest.approx(5.589162, abs=1e-4)
    assert result.verdict == "consistent"
