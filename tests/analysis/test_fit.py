"""Fitted kernels, against published fits, closed forms and data made from known kernels."""

import math
import pickle
import tomllib

import numpy as np
import pytest
from scipy import optimize, stats
from support import FIELD_DATA, command_json, needs_field_data, one_stage

import spreadwave
from spreadwave import InputError
from spreadwave.model.kernels.fitting.candidate import Candidate
from spreadwave.model.kernels.fitting.families import FAMILIES

DISTANCES = np.random.default_rng(5).gamma(2, 1, 20)
EVERY_LAW = [((name,), geometry) for geometry, names in FAMILIES.items() for name in names]


def best(kind, *data, **options):
    return spreadwave.fit(*data, types=[kind], **{"geometry": "radial", **options}).fits[0]


def fitted(kind, geometry="radial", **data):
    return {"type": kind, "geometry": geometry, "fit": data}


@needs_field_data
@pytest.mark.parametrize(
    ("kind", "parameters", "aic"),
    [
        ("2dt", {"scale": 52.26, "shape": 1.157}, 1603.51),
        ("lognormal", {"meanlog": 3.8443, "sdlog": 0.8511}, 1606.04),
        ("wald", {"mean": 67.30, "shape": 60.44}, 1616.28),
        ("gamma", {"mean": 67.30, "shape": 1.5156}, 1625.04),
        ("exponential", {"mean": 67.30}, 1637.68),
    ],
)
def test_the_acorns(kind, parameters, aic):
    found = best(kind, FIELD_DATA / "Pausas2Ellner.csv", column="dist")
    assert found.parameters == pytest.approx(parameters, rel=5e-4)
    assert found.aic == pytest.approx(aic, abs=0.006)
    assert found.finite_speed == (kind not in ("2dt", "lognormal"))


@needs_field_data
def test_the_borers():
    options = {"column": "dist", "counts": "ntrap", "effort": 1, "where": {"trapID": {"not": "RP"}}}
    found = best("gaussian", FIELD_DATA / "shot_hole_borer_recaptures.csv", **options)
    assert found.parameters["sd"] == pytest.approx(25.63, abs=0.005)


@needs_field_data
def test_the_calluna_traps_match_a_poisson_regression():
    path = FIELD_DATA / "calluna_traps.csv"
    r, seeds, _, area, _ = np.loadtxt(path, delimiter=",", skiprows=1).T
    regression = optimize.minimize(
        lambda p: -stats.poisson.logpmf(seeds, area * np.exp(p[0] - r / p[1]) / r).sum(),
        [12, 1],
        method="Nelder-Mead",
    )
    options = {"column": "distance_m", "counts": "seeds"}
    found = best("exponential", path, effort="trap_area_m2", **options)
    assert found.parameters["mean"] == pytest.approx(regression.x[1], rel=1e-3)
    assert found.aic == pytest.approx(4 + 2 * regression.fun, abs=1e-3)
    with pytest.warns(UserWarning, match="`effort`"):
        best("exponential", path, **options)


@pytest.mark.parametrize(("types", "geometry"), [*EVERY_LAW, (("gaussian", "wald"), "radial")])
def test_a_pasted_kernel_has_the_law_that_was_fitted(types, geometry):
    candidate = Candidate(types, geometry)
    point = np.log([1.3, 1.7, 2.5, 0.4])[: len(candidate.keys)]
    edges = np.concatenate([[0], np.geomspace(1e-6, 1e7, 30_000)])
    edges = np.union1d(-edges, edges) if geometry == "signed" else edges
    middles = (edges[1:] + edges[:-1]) / 2
    masses = np.exp(candidate.log_mass(point[None], edges[:-1], edges[1:]))[0]
    by_density = np.exp(candidate.log_density(point[None], middles))[0] * np.diff(edges)
    assert np.abs(masses - by_density).max() <= 1e-7
    parts = one_stage(candidate.table(point)).kernels[0].parts
    for z in (0.5, 3.0):
        if geometry == "radial":
            passes = masses @ np.arccos(np.minimum(z / middles, 1)) / np.pi
        else:
            passes = masses[middles > z].sum() / (2 if geometry == "line" else 1)
        x = np.geomspace(z, 1e6, 5000)
        density = sum(
            part.weight.constant
            * np.exp(part.shape.log_density(x, **{k: v.constant for k, v in part.settings}))
            for part in parts
        )
        assert ((density[1:] + density[:-1]) / 2) @ np.diff(x) == pytest.approx(passes, abs=5e-4)


def collected(form, size, generator):
    """A gamma law of distance, with mean 6 and shape 2, as each kind of study would see it."""
    law = stats.gamma(2, scale=3)
    r = law.rvs(size, random_state=generator)
    edges = np.array([0, 2, 4, 7, 10, np.inf])
    counts, traps = np.histogram(r, edges)[0], np.array([1.0, 2, 4, 8, 12, 20])
    catches = size * traps * law.pdf(traps) / 4  # Effort rises with distance.
    sides = np.concatenate([-edges[:0:-1], edges])
    signed = r * generator.choice([-1, 1], size)
    return {
        "exact": {"column": r},
        "signed": {"column": signed, "geometry": "signed"},
        "classes": {"lower": edges[:-1], "upper": edges[1:], "counts": counts},
        "signed classes": {
            "lower": sides[:-1],
            "upper": sides[1:],
            "counts": np.histogram(signed, sides)[0],
            "geometry": "signed",
        },
        "censored": {"lower": np.minimum(r, 8), "upper": np.where(r < 8, r, np.nan)},
        "truncated": {"column": r[r < 12], "max_distance": 12},
        "truncated classes": {
            "lower": edges[:-2],
            "upper": edges[1:-1],
            "counts": counts[:-1],
            "max_distance": 10,
        },
        "traps": {"column": traps, "effort": traps, "counts": generator.poisson(catches / traps)},
        "line traps": {
            "column": traps,
            "effort": traps,
            "counts": generator.poisson(catches),
            "geometry": "line",
        },
    }[form]


@pytest.mark.parametrize(
    "form",
    [
        "exact",
        "signed",
        "classes",
        "signed classes",
        "censored",
        "truncated",
        "truncated classes",
        "traps",
        "line traps",
    ],
)
def test_estimates_converge_on_the_truth(form):
    errors = []
    for size in (500, 20_000):
        data = collected(form, size, np.random.default_rng(size))
        found = one_stage(fitted("gamma", **data)).fitted_kernels[0].estimate
        errors.append(np.sqrt(np.diag(found.covariance)))
        assert (np.abs(found.point - np.log([6, 2])) < 3.5 * errors[-1]).all()
    assert (errors[1] < np.minimum(errors[0] / 3, 0.04)).all()


def test_a_mixture_finds_its_rare_long_journeys():
    generator = np.random.default_rng(2)
    r = np.append(np.hypot(*generator.normal(0, 2, (2, 4500))), generator.exponential(30, 500))
    kernel = fitted("mixture", column=r) | {"components": [{"type": "gaussian"}, {"type": "exponential"}]}
    near, far = one_stage(kernel).fitted_kernels[0].table["components"]
    assert (near["sd"], far["mean"], far["weight"]) == pytest.approx((2, 30, 0.1), rel=0.1)


def test_draws_of_a_scale_follow_its_exact_confidence_law():
    (kernel,) = one_stage(fitted("exponential", column=DISTANCES)).fitted_kernels
    generator = np.random.default_rng(0)
    law = stats.invgamma(20, scale=DISTANCES.sum())
    assert stats.kstest([kernel.draw(generator)["mean"] for _ in range(5000)], law.cdf).statistic < 0.025
    assert kernel.estimate.intervals["mean"] == pytest.approx(law.interval(0.95), rel=5e-3)


def test_a_fitted_part_keeps_its_place_and_is_fitted_once():
    part = fitted("wald", column=DISTANCES) | {"weight": 0.3, "shift": 1.0}
    model = one_stage({"type": "mixture", "components": [{"type": "none", "weight": 0.7}, part]})
    (kernel,) = pickle.loads(pickle.dumps(model)).fitted_kernels
    assert (kernel.place, kernel.observations) == ("transitions.1.kernel.components.2", 20)
    assert kernel.table["shape"] == pytest.approx(1 / np.mean(1 / DISTANCES - 1 / DISTANCES.mean()))
    assert (
        model.with_settings({"run.steps": 5}).fitted_kernels[0].estimate is model.fitted_kernels[0].estimate
    )
    drawn = model.with_settings({kernel.place: kernel.draw(np.random.default_rng(1))})
    assert not drawn.fitted_kernels
    assert drawn.kernels[0].parts[1].shift.constant == 1


def test_the_command_prints_lines_that_a_model_and_its_stored_run_can_use(tmp_path):
    (tmp_path / "a.csv").write_text(
        "site,metres,n\nA,<5,40\nA,5-10,25\nB,5-10,99\nA,10 to 20,12\nA,>20,3\nA,NA,1\n"
    )
    flags = "--geometry radial --column metres --counts n --where site!=B --drop-missing"
    flags += " --type gamma --type cauchy"
    result = command_json("fit", "a.csv", *flags.split(), cwd=tmp_path)
    expected = best("gamma", lower=[0, 5, 10, 20], upper=[5, 10, 20, None], counts=[40, 25, 12, 3])
    assert [x["type"] for x in result["fits"]] == ["gamma", "cauchy"]
    assert result["fits"][0]["parameters"] == pytest.approx(expected.parameters)
    rounded = {key: float(f"{value:.5g}") for key, value in expected.parameters.items()}
    assert tomllib.loads(result["fits"][0]["line"])["kernel"] == expected.kernel | rounded
    assert (tmp_path / result["files"][0]).stat().st_size > 10_000
    (tmp_path / "m.toml").write_text(
        'stages = ["n"]\nrelease = { density = 1, half_width = 1 }\nfront = { threshold = 0.01 }\n'
        f'run = {{ steps = 2 }}\n[[transitions]]\nfrom = "n"\nto = "n"\nrate = 2\n{result["fitted_line"]}'
    )
    spreadwave.simulate(spreadwave.load(tmp_path / "m.toml"), tmp_path / "m.h5", workers=1)
    (tmp_path / "a.csv").unlink()
    assert spreadwave.open_run(tmp_path / "m.h5").model.fitted_kernels[0].table == pytest.approx(
        expected.kernel
    )


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("a,b,n\n,-2,4\n-2,0,9\n0,2.5,8\n2.5,,5\nNA,NA,7\n", {"lower": "a", "upper": "b"}),
        ("d;n\n<-2;4\n-2-0;9\n0\u20132,5;8\n2,5+;5\n", {"column": "d"}),
        ('d,n\n<=-2,4\n"(-2,0]",9\n"(0, 2.5]",8\n>2.5 m,5\n', {"column": "d"}),
    ],
)
def test_classes_however_they_are_typed(tmp_path, text, options):
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    options = {"geometry": "signed", "counts": "n", "missing": {"drop": True}, **options}
    sample = best("gaussian", tmp_path / "a.csv", **options).estimate.sample
    assert sample.lower.tolist() == [-math.inf, -2, 0, 2.5]
    assert sample.upper.tolist() == [-2, 0, 2.5, math.inf]
    assert sample.counts.tolist() == [4, 9, 8, 5]


def test_zeros_ties_and_ridges_get_a_plain_answer():
    zeros = spreadwave.fit([0, 0, 1, 2, 2, 5], geometry="radial", types=["gamma"])
    assert "below 0.5" in zeros.notes[0]
    assert "6 individuals" in zeros.notes[1]
    along = spreadwave.fit([0, 0, 1, 2, 2, 5], geometry="line", types=["laplace", "wald"])
    assert along.fits[0].parameters == pytest.approx({"scale": 10 / 6})
    assert "distance 0" in along.unfitted["wald"]
    ties = spreadwave.fit([3] * 9, geometry="radial", types=["exponential", "gamma"])
    assert "too few different" in ties.unfitted["gamma"]
    gaps = spreadwave.fit(lower=[0, 6], upper=[5, None], counts=[20, 9], geometry="line", types=["laplace"])
    assert "No class covers 5 to 6" in gaps.notes[0]
    thin = spreadwave.fit(np.linspace(1, 2, 30), geometry="radial", types=["gaussian", "2dt"])
    assert "did not converge" in thin.unfitted["2dt"]


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (fitted("wald", column=[1, -2]), r"fit.column.2 is -2"),
        (fitted("wald", column=[0, 0]), "no individual moved"),
        (fitted("wald", column=[4.0]), "too few"),
        (fitted("wald", column="metres"), "no file is read"),
        (fitted("wald", None, column=DISTANCES), "`geometry` is missing"),
        (fitted("walt", column=DISTANCES), "Did you mean 'wald'"),
        (fitted("exponential_power", column=DISTANCES), "cannot be fitted to radial"),
        (fitted("wald", column=DISTANCES) | {"mean": 2}, "mean stands beside `fit`"),
        (fitted("wald", column=DISTANCES, max_distance=1), "max_distance is 1"),
        (fitted("wald", column=DISTANCES, effort=1), "its catch in `counts`"),
        (fitted("wald", column=[1, 2], counts=[1, 2], effort=[1, 0]), "effort is 0"),
        (fitted("wald", lower=[0, 5], upper=[5, 3]), "class 2 runs from 5 to 3"),
    ],
)
def test_bad_fits_name_their_place(kernel, message):
    with pytest.raises(InputError, match=rf"transitions\.1\.kernel.*{message}"):
        one_stage(kernel)
