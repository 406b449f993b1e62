"""The linear theory against closed forms and the values of tests/reference/README.md."""

import math
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, special
from support import JUVENILE_ADULT, LAPLACE, ROUNDING, one_stage, reference

import spreadwave


def least_speed(growth, end=1.0):
    found = optimize.minimize_scalar(
        lambda s: growth(s) / s, bounds=(1e-6, end - 1e-9), options={"xatol": 1e-10}
    )
    return found.fun


def with_matrix(matrix, moving="stage1", **keys):
    entries = [{"to": moving, "kernel": LAPLACE}, {"factor": "1 / (1 + total)"}]
    return spreadwave.Model(matrices=[{"values": matrix, "entries": entries}], **keys)


@pytest.mark.parametrize(("mu", "sd", "rho", "growth", "speed", "steepness", "sigma"), JUVENILE_ADULT)
def test_the_juvenile_adult_table(mu, sd, rho, growth, speed, steepness, sigma):
    theory = spreadwave.speed(reference("juvenile_adult", {"mu": mu, "sigma": sd, "rho": rho}))
    assert abs(theory.growth_rate - growth) < 4 * theory.growth_rate_se + ROUNDING
    for front in (theory.right, theory.left):
        assert abs(front.speed - speed) < 4 * front.speed_se + ROUNDING
        assert front.speed_se < 1e-3 * speed
        assert front.steepness == pytest.approx(steepness, abs=2e-3)
        assert front.sigma == pytest.approx(sigma, rel=0.03)


def test_a_declining_population_gets_a_plain_answer():
    theory = spreadwave.speed(reference("juvenile_adult", {"mu": math.log(4) - 2, "sigma": 2.0}))
    assert (theory.status, theory.right, theory.left) == ("declines", None, None)
    assert abs(theory.growth_rate + 0.13024) < 4 * theory.growth_rate_se + ROUNDING


@pytest.mark.parametrize(
    ("name", "speed", "steepness"),
    [("periodic", 1.07704828, 0.435285), ("two_stage_gaussian", 8.31537124, 0.116118)],
)
def test_exact_cases(name, speed, steepness):
    front = spreadwave.speed(reference(name)).right
    assert front.speed == pytest.approx(speed, abs=1e-7)
    assert front.steepness == pytest.approx(steepness, abs=1e-6)
    assert front.speed_se == front.sigma == 0


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.floats(1.001, 1e4), st.floats(1e-3, 1e3), st.floats(-5, 5))
def test_a_shifted_gaussian_has_its_closed_form(growth, sd, drift):
    theory = spreadwave.speed(one_stage({"type": "gaussian", "sd": sd, "shift": drift * sd}, growth))
    root = math.sqrt(2 * math.log(growth))
    assert theory.right.speed / sd == pytest.approx(root + drift, abs=1e-8)
    assert theory.left.speed / sd == pytest.approx(root - drift, abs=1e-8)
    assert theory.right.steepness * sd == pytest.approx(root, rel=1e-4)


@pytest.mark.parametrize("rho", [-0.5, 0.5])
def test_standard_errors_match_the_scatter_over_seeds(rho):
    model = reference("juvenile_adult", {"mu": math.log(4) - 0.5, "sigma": 1.0, "rho": rho})
    fronts = [spreadwave.speed(model, years=40_000, seed=seed).right for seed in range(100)]
    for name in ("speed", "sigma"):
        values, errors = (np.array([getattr(x, key) for x in fronts]) for key in (name, f"{name}_se"))
        assert 0.75 < values.std(ddof=1) / errors.mean() < 1.25


def test_sigma_holds_every_autocovariance():
    years = {"x": {"process": "ar1", "mean": 1.0, "sd": 0.3, "correlation": 0.8}}
    front = spreadwave.speed(one_stage(rate="exp(x)", environment=years)).right
    assert front.sigma == pytest.approx(0.3 * math.sqrt(1.8 / 0.2), rel=0.03)
    assert front.speed == pytest.approx(least_speed(lambda s: 1 - math.log(1 - s * s)), rel=1e-5)


def test_a_stage_that_never_breeds_does_not_set_the_speed():
    theory = spreadwave.speed(with_matrix([[2.0, 0.0], [0.5, 0.9]]))
    assert theory.right.speed == pytest.approx(least_speed(lambda s: math.log(2 / (1 - s * s))))
    assert "reducible" in theory.notes[0]


def test_a_biennial_spreads_at_half_the_speed_of_a_generation():
    keys = {
        "release": {"density": [1, 0], "half_width": 1},
        "front": {"threshold": 1e-3},
        "run": {"steps": 600},
    }
    result = spreadwave.validate(with_matrix([[0.0, 8.0], [0.5, 0.0]], **keys))
    assert result.theory.right.speed == pytest.approx(least_speed(lambda s: math.log(4 / (1 - s * s))) / 2)
    assert result.verdict == "consistent" and "imprimitive" in result.notes[0]


def test_years_with_no_seed():
    years = {"f": {"process": "iid", "distribution": "categorical", "values": [0.0, 3.0]}}
    annual = one_stage(rate="f / (1 + n)", environment=years)
    assert spreadwave.speed(annual).status == "declines"
    assert spreadwave.speed(annual).growth_rate == -math.inf
    stays = {"from": "n", "to": "n", "rate": 0.7}
    settings = {
        "transitions": [*annual.definition["transitions"], stays],
        "run.steps": 500,
        "run.replicates": 50,
    }
    result = spreadwave.validate(annual.with_settings(settings))
    exact = least_speed(lambda s: (math.log(0.7) + math.log(0.7 + 3 / (1 - s * s))) / 2)
    assert result.theory.right.speed == pytest.approx(exact, rel=1e-4)
    assert result.verdict == "consistent"


def test_a_minimum_just_inside_the_domain():
    def growth(s):
        return math.log(10 * sum(math.exp(0.5 - 0.5 * math.sqrt(1 - 4 * x)) for x in (s, -s)))

    theory = spreadwave.speed(one_stage({"type": "wald", "mean": 1, "shape": 0.5, "geometry": "line"}, 20))
    assert theory.right.speed == pytest.approx(least_speed(growth, 0.25), rel=1e-8)


def test_a_minimum_at_the_edge_of_the_domain():
    def weighted(r):  # The density times I0(r / 4), in which the exponentials cancel.
        return math.exp(0.5 - 0.25 / r) / math.sqrt(4 * math.pi * r**3) * special.i0e(r / 4)

    theory = spreadwave.speed(one_stage({"type": "wald", "mean": 1, "shape": 0.5, "geometry": "radial"}, 200))
    mgf = integrate.quad(weighted, 0, math.inf)[0]
    assert theory.right.speed == pytest.approx(4 * math.log(200 * mgf), rel=1e-6)
    assert theory.right.steepness == pytest.approx(0.25) and "end of the kernel's domain" in theory.notes[0]


def test_gamma_is_infinite_beyond_the_domain():
    assert spreadwave.gamma(one_stage(), [0.0, 0.5, -1.5]) == pytest.approx(
        [math.log(2), math.log(8 / 3), math.inf]
    )


def test_a_steep_kernel_does_not_overflow_the_search():
    theory = spreadwave.speed(one_stage({"type": "exponential_power", "scale": 1, "shape": 1.3}))
    assert theory.right.speed == pytest.approx(1.239629, abs=1e-6)


def test_a_far_shift_adds_to_the_speed():
    theory = spreadwave.speed(one_stage({"type": "gaussian", "sd": 1, "shift": 100}))
    assert theory.right.speed == pytest.approx(100 + math.sqrt(2 * math.log(2)), abs=1e-7)


def test_fast_growth_advances_by_the_longest_jump():
    kernel = {"type": "distances", "values": [1, 2, 5], "geometry": "line"}
    result = spreadwave.validate(one_stage(kernel, "100 / (1 + n)", steps=100))
    assert result.theory.right.speed == pytest.approx(5) and result.verdict == "not_applicable"


def test_a_rare_state_with_a_wide_kernel():
    years = {"y": {"process": "markov", "states": ["storm", "calm"], "frequency": 1e-4}}
    model = one_stage({"type": "gaussian", "sd": "where(y == 'storm', 100, 1)"}, environment=years)
    front, variance = spreadwave.speed(model, seed=4).right, 2 - 1e-4
    assert abs(front.speed - math.sqrt(2 * math.log(2) * variance)) < 4 * front.speed_se
    assert abs(front.sigma - math.log(2) * 9999 * 0.01 / variance) < 4 * front.sigma_se
    assert "rare state" in spreadwave.speed(model, years=100_000).notes[0]


def test_a_short_series_of_equal_years_is_a_constant_model():
    matrix = np.diag([0.9] * 19, -1)
    matrix[0, 15:] = 6
    recorded = with_matrix(matrix, environment={"w": {"process": "series", "values": [1.0] * 12}})
    constant = spreadwave.speed(with_matrix(matrix))
    assert spreadwave.speed(recorded).right.speed == pytest.approx(constant.right.speed, rel=1e-5)


@pytest.mark.parametrize("process", ["periodic", "series"])
@pytest.mark.parametrize("seed", range(12))
def test_random_staged_models_with_fluctuating_kernels(seed, process):
    rng = np.random.default_rng(seed)
    size, length = rng.integers(2, 5), rng.choice([1, 5, 31, 365])
    sds, shifts = rng.lognormal(0, 0.6, length), rng.choice([0, 1, 10]) * rng.normal(1, 1, length)
    matrix = np.diag(rng.uniform(0.3, 0.6, size - 1), -1) + rng.uniform(0.2, 0.4) * np.eye(size)
    matrix[0, -1] = 40
    years = {name: {"process": process, "values": x} for name, x in (("sd", sds), ("shift", shifts))}
    entries = [{"to": "stage1", "kernel": {"type": "gaussian", "sd": "sd", "shift": "shift"}}]
    theory = spreadwave.speed(
        spreadwave.Model(environment=years, matrices=[{"values": matrix, "entries": entries}])
    )

    def growth(s):
        product, logs = np.eye(size), 0.0
        for log_mgf in s * shifts + (s * sds) ** 2 / 2:
            product = np.vstack([math.exp(log_mgf) * matrix[:1], matrix[1:]]) @ product
            product, logs = product / product.max(), logs + math.log(product.max())
        return (logs + math.log(np.abs(np.linalg.eigvals(product)).max())) / length

    assert theory.right.speed == pytest.approx(least_speed(growth, 1.3 * theory.right.steepness), rel=1e-6)
    if theory.left.steepness < 3.5:
        assert theory.left.speed == pytest.approx(least_speed(lambda s: growth(-s), 4.0), abs=1e-6)


def test_a_biennial_with_heavy_tailed_wind():
    years = {"w": {"process": "iid", "distribution": "lognormal", "meanlog": 0, "sdlog": 0.8}}
    entries = [{"to": "stage1", "kernel": {"type": "gaussian", "sd": "w"}}]
    model = spreadwave.Model(environment=years, matrices=[{"values": [[0, 4], [0.5, 0]], "entries": entries}])
    front = spreadwave.speed(model).right
    assert abs(front.speed - math.sqrt(2 * math.log(2) * math.exp(2 * 0.8**2)) / 2) < 4 * front.speed_se


def test_a_scale_with_a_pole_has_no_finite_speed():
    years = {"w": {"process": "ar1", "mean": 0, "sd": 1}}
    model = one_stage({"type": "laplace", "scale": "1 / abs(w - 0.3)"}, environment=years)
    assert spreadwave.speed(model).status == "no_finite_speed"


@pytest.mark.parametrize(
    "function",
    [
        lambda density: np.array([[0, 2], [0.5, 0]]) + np.diag(0.3 / (1 + density)),
        lambda stage2: np.array([[0.3, 2 / (1 + stage2)], [0.5, 0.3]]),
    ],
)
def test_a_matrix_function_sees_one_place(function):
    theory = spreadwave.speed(with_matrix(function, stages=["stage1", "stage2"]))
    assert theory.growth_rate == pytest.approx(math.log(1.3))


def test_copies_of_a_model_share_the_eigenvalues_that_size_its_batches(monkeypatch):
    model, solve = reference("juvenile_adult", {"mu": 1.2345}), mock.Mock(wraps=np.linalg.eigvals)
    monkeypatch.setattr(np.linalg, "eigvals", solve)
    for steps in (10, 20):
        spreadwave.speed(model.with_settings({"run.steps": steps}), years=1000)
    assert solve.call_count == 1
