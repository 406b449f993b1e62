"""Each process against the moments of its law."""

import numpy as np
import pytest
from support import figure1, one_stage

import spreadwave


def years(tables, steps=200_000, paths=1, **keys):
    return one_stage(environment=tables, **keys).environment.draw(steps, 1, (), paths)


def lag_one(values):
    return np.corrcoef(values[:-1], values[1:])[0, 1]


@pytest.mark.parametrize(
    ("table", "mean", "sd"),
    [
        ({"distribution": "normal", "mean": -1, "sd": 2}, -1, 2),
        ({"distribution": "lognormal", "mean": 3, "sd": 1.5}, 3, 1.5),
        ({"distribution": "lognormal", "meanlog": 0, "sdlog": 0.5}, 1.1331, 0.6039),
        ({"distribution": "uniform", "low": 1, "high": 4}, 2.5, 0.8660),
        ({"distribution": "beta", "mean": 0.3, "sd": 0.2}, 0.3, 0.2),
        ({"distribution": "beta", "alpha": 2, "beta": 3}, 0.4, 0.2),
        ({"distribution": "gamma", "shape": 4, "scale": 0.5}, 2, 1),
        ({"distribution": "gamma", "mean": 2, "sd": 3}, 2, 3),
        ({"distribution": "categorical", "values": [0, 10], "probabilities": [0.8, 0.2]}, 2, 4),
        ({"process": "resample", "values": [1, 1, 4]}, 2, 1.4142),
    ],
)
def test_independent_years(table, mean, sd):
    (values,) = years({"x": {"process": "iid", **table}})["x"]
    assert values.mean() == pytest.approx(mean, abs=0.01 * sd)
    assert values.std() == pytest.approx(sd, rel=0.02)
    assert abs(lag_one(values)) < 0.01


def test_ar1_starts_from_its_stationary_law():
    table = {"x": {"process": "ar1", "mean": 2.0, "sd": 0.5, "correlation": 0.9}}
    values = years(table, steps=2, paths=100_000)["x"]
    assert values.std(axis=0) == pytest.approx([0.5, 0.5], rel=0.01)
    assert np.corrcoef(values.T)[0, 1] == pytest.approx(0.9, abs=0.005)


@pytest.mark.parametrize(
    "table",
    [
        {"states": ["good", "bad"], "frequency": 0.75, "correlation": 0.6},
        {"probabilities": {"good": {"good": 0.9, "bad": 0.1}, "bad": {"bad": 0.7, "good": 0.3}}},
    ],
)
def test_markov_chains_start_from_their_stationary_law(table):
    bad = years({"x": {"process": "markov", **table}}, steps=2, paths=100_000)["x"]
    assert bad.mean(axis=0) == pytest.approx([0.25, 0.25], abs=0.005)
    assert np.corrcoef(bad.T)[0, 1] == pytest.approx(0.6, abs=0.01)


def test_correlated_variables_keep_their_own_memory():
    tables = {
        name: {"process": "ar1", "mean": 0, "sd": 1, "correlation": r} for name, r in (("a", 0.5), ("b", 0))
    }
    drawn = years(tables, correlations=[{"between": ["a", "b"], "value": 0.6}])
    (a,), (b,) = drawn["a"], drawn["b"]
    assert [np.corrcoef(a, b)[0, 1], lag_one(a), lag_one(b)] == pytest.approx([0.6, 0.5, 0], abs=0.01)


def test_resampling_with_one_draw_keeps_rows_together():
    tables = {
        x: {"process": "resample", "values": [k, 2 * k, 3 * k], "draw": "rows"}
        for x, k in (("a", 1), ("b", 5))
    }
    drawn = years(tables, steps=100)
    assert (drawn["b"] == 5 * drawn["a"]).all() and len(np.unique(drawn["a"])) == 3


def test_a_quasi_periodic_variable_is_a_sum_of_waves():
    table = {"process": "quasiperiodic", "mean": 1.0, "amplitudes": [0.5, 0.2], "periods": ["pi", 7.5]}
    angles = 2 * np.pi * np.arange(50)
    expected = 1 + 0.5 * np.cos(angles / np.pi) + 0.2 * np.cos(angles / 7.5)
    assert years({"x": table}, steps=50)["x"][0] == pytest.approx(expected)
    result = spreadwave.validate(one_stage(rate="exp(x - n)", steps=400, environment={"x": table}))
    assert result.theory.growth_rate == pytest.approx(1.0, abs=1e-5) and result.verdict == "consistent"


def test_a_replicates_years_depend_only_on_the_seed_and_its_number():
    def log_f(**run):
        return spreadwave.simulate(figure1(**run)).environment["log_f"]

    many = log_f(steps=30, replicates=7)
    assert np.array_equal(log_f(steps=20, replicates=3), many[:3, :20])
    assert len(np.unique([many, log_f(steps=30, replicates=7, seed=2)])) == 2 * many.size


def by_year(years, **entries):
    kernel = {"type": "laplace", "scale": 1.0}
    matrices = {year: [[0.0, 3.0], [0.0, 0.8]] for year in ("2001", "2002", "2003")}
    return spreadwave.Model(
        stages=["seed", "plant"],
        environment={"year": {"process": "resample", "values": years}},
        matrices=[{"by": "year", "values": matrices, "entries": [{"kernel": kernel, **entries}]}],
    )


def test_unused_matrices_and_idle_kernels_are_noted():
    assert not by_year([2001, 2002, 2003], to="seed").notes
    (unused,) = by_year([2001, 2003], to="seed").notes
    assert "2002" in unused and "not used" in unused
    (idle,) = by_year([2001, 2002, 2003], **{"to": "plant", "from": "seed"}).notes
    assert "matrices.1.entries.1" in idle and "moves nobody" in idle


def test_a_year_without_a_matrix_is_not_sent_to_one_in_use():
    with pytest.raises(spreadwave.InputError, match=r"'2004'\. Add it, or leave that state out of year\.$"):
        by_year([2001, 2002, 2003, 2004])
