"""The benchmark's models, each with its baseline loop and the fronts that both should find."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from baseline import Baseline

import spreadwave

ROOT = Path(__file__).parents[1]
FIGURE1 = ROOT / "configs" / "figure1.toml"
REFERENCE = ROOT / "tests" / "reference"


@dataclass
class Case:
    timed: spreadwave.Model
    checked: spreadwave.Model  # The same model, in the years of `exact`.
    baseline: Callable[[], np.ndarray]
    exact: np.ndarray
    finest_scale: float

    def error(self, fronts: np.ndarray) -> float:
        return share_of_tolerance(fronts, self.exact, self.finest_scale)


def share_of_tolerance(fronts, exact, finest_scale):
    """The largest error from step 10 on, as a share of the reference tolerance."""
    return float((np.abs(fronts - exact) / (2e-4 * np.abs(exact) + 0.05 * finest_scale))[10:].max())


def _table(name):
    return np.loadtxt(REFERENCE / f"{name}_fronts.csv", delimiter=",", skiprows=1, usecols=2)


def figure1() -> Case:
    log_f = np.genfromtxt(REFERENCE / "recorded_years.csv", delimiter=",", names=True)["log_f"]
    loop = Baseline(1500, 0.1, [(0, lambda z: np.exp(-np.abs(z)))], [1, 1], 1.0, 1e-3)

    def demography(step, n):
        stays = np.zeros_like(n)
        stays[1] = 0.3 * n[0] + 0.4 * n[1]
        return stays, [np.exp(log_f[step] - n[1]) * n[1]]

    models = spreadwave.load(FIGURE1), spreadwave.load(REFERENCE / "recorded.toml")
    return Case(*models, lambda: loop.fronts(demography, 500), _table("recorded"), 1.0)


def two_stage_gaussian() -> Case:
    """As for Fig. 1, the baseline has ten cells to the finest scale, and a third of its domain spare."""
    kernels = [(0, lambda z: np.exp(-((z / 4) ** 2) / 2)), (1, lambda z: np.exp(-((z / 10) ** 2) / 2))]
    loop, matrix = Baseline(1110, 0.4, kernels, [1, 1], 2.0, 0.01), np.array([[0.5, 2.0], [0.5, 0.8]])

    def demography(step, n):
        return np.zeros_like(n), matrix @ n / (1 + 0.5 * np.maximum(n.sum(axis=0) - 3, 0))

    model = spreadwave.load(REFERENCE / "two_stage_gaussian.toml", {"run.seed": 1})
    return Case(model, model, lambda: loop.fronts(demography, 100), _table("two_stage_gaussian"), 4.0)


def markov() -> Case:
    """No table has this model, so the exact fronts are those at a tenth of the default spacing."""
    model = spreadwave.load(Path(__file__).with_name("markov.toml"))
    (table,) = model.definition["matrices"]
    parts = table["entries"][0]["kernel"]["components"]
    spacing = spreadwave.simulate(model, progress=False).spacing / 10
    fine = spreadwave.simulate(model.with_settings({"grid.spacing": spacing}), progress=False)
    exact, matrices = fine.front_right[0], [np.array(table["values"][x]) for x in fine.environment["year"][0]]

    def mixture(z):
        return sum(part["weight"] / part["scale"] * np.exp(-np.abs(z) / part["scale"]) for part in parts)

    loop = Baseline(4 / 3 * exact[-1], 0.1, [(0, mixture)], np.ones(8), 1.0, 1e-3)

    def demography(step, n):
        stays = matrices[step] @ n
        seeds = stays[0] / (1 + n.sum(axis=0))
        stays[0] = 0
        return stays, [seeds]

    return Case(model, model, lambda: loop.fronts(demography, 500), exact, 1.0)


def on_a_map(side: int, steps: int, radius: float = 2.0) -> spreadwave.Model:
    """The disc's life cycle in random years, in the middle of a chequered map whose cells split in four."""
    blocks = (np.arange(side) - side // 2) // 10
    quality = np.where(np.add.outer(blocks, blocks) % 2, 1.0, 0.6)
    definition = spreadwave.load(REFERENCE / "plane" / "disc.toml").definition
    model = spreadwave.Model(
        **definition
        | {
            "habitat": {"quality": {"values": quality, "cell": 0.8, "corner": [-0.4 * side] * 2}},
            "environment": {"seeds": {"process": "iid", "distribution": "lognormal", "mean": 7, "sd": 3}},
            "run": {"steps": steps, "seed": 1},
        }
    )
    return model.with_settings({"transitions.2.rate": "0.3 * quality", "release.radius": radius})
