"""How the theory responds to a parameter: differences of nearby models in the same random years."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from spreadwave.errors import SpreadwaveError
from spreadwave.model.core import Model
from spreadwave.theory.estimators import Estimator, Estimators
from spreadwave.theory.minimum import Minimum, search_end
from spreadwave.theory.structure import restricted, steepness_limit

_MOST_LISTED = 24
# Shares must sum to 1, so none can change alone, and measured values are data.
_NOT_SETTINGS = ("weight", "weights", "counts", "probabilities", "draw", "states")
_CENTRAL = {-1: -0.5, 1: 0.5}
_FORWARD = {0: -1.5, 1: 2.0, 2: -0.5}
_BACKWARD = {0: 1.5, -1: -2.0, -2: 0.5}


def named_numbers(model: Model) -> dict[str, float]:
    """The parameters, and by their dotted keys the plain numbers in kernels and environments."""
    definition = model.definition
    # The values of a variable that picks a matrix or a kernel are labels.
    pickers = set(_pickers(definition))
    tables = [
        (
            f"environment.{name}",
            {key: x for key, x in table.items() if key != "values" or name not in pickers},
        )
        for name, table in definition.get("environment", {}).items()
    ]
    owners = [(f"transitions.{i}", x) for i, x in enumerate(definition.get("transitions", []), 1)]
    for i, matrix in enumerate(definition.get("matrices", []), 1):
        owners += [(f"matrices.{i}.entries.{j}", x) for j, x in enumerate(matrix.get("entries", []), 1)]
    tables += [(f"{place}.kernel", owner.get("kernel")) for place, owner in owners]
    return dict(model.parameters) | {
        key: value for place, table in tables for key, value in _numbers(table, place)
    }


def _pickers(item: Any) -> Iterator[Any]:
    if isinstance(item, dict) and isinstance(item.get("by"), str):
        yield item["by"]
    for inner in item.values() if isinstance(item, dict) else item if isinstance(item, list) else ():
        yield from _pickers(inner)


def _numbers(item: Any, place: str) -> Iterator[tuple[str, float]]:
    if isinstance(item, dict):
        is_data = item.get("type") == "distances" or item.get("process") in ("series", "resample")
        defaults = {"scale": 1.0} if item.get("type") == "distances" else {}
        for key, value in (defaults | item).items():
            if key not in _NOT_SETTINGS and not (is_data and key == "values"):
                yield from _numbers(value, f"{place}.{key}")
    elif isinstance(item, list) and len(item) <= _MOST_LISTED:
        for i, value in enumerate(item, 1):
            yield from _numbers(value, f"{place}.{i}")
    elif type(item) in (int, float):
        yield place, float(item)


@dataclass(frozen=True, eq=False)
class Solver:
    """Solves nearby models as it does the base one: same stages, same years, and s* followed smoothly."""

    base: Estimators
    kept: np.ndarray
    years: int
    samples: int
    minima: dict[str, Minimum]

    def estimators(self, model: Model, every_stage: bool = False) -> Iterator[Estimator]:
        terms = model.terms if every_stage else restricted(model.terms, self.kept)
        maker = Estimators(model, terms, self.base.seed, self.base.burn_in, self.base.batch)
        return (maker.make(self.years, number) for number in range(self.samples))

    def solve(self, model: Model) -> np.ndarray:
        """One row a sample: gamma(0), then c* and sigma for each side."""
        terms = restricted(model.terms, self.kept)
        limits = {side: steepness_limit(model, terms, x.direction)[0] for side, x in self.minima.items()}
        rows = []
        for estimator in self.estimators(model):
            row = [estimator.growth(0.0).rate]
            for side, base in self.minima.items():
                if row[0] <= 0 or limits[side] == 0:
                    row += [math.nan, math.nan]
                    continue
                found = Minimum(base.direction, search_end(estimator, limits[side], base.direction))
                share = base.steepness / found.end
                found.u = base.u if base.at_end or share >= 1 else math.log(share / (1 - share))
                for step in (0.02, 1e-3):
                    found.refine(estimator, step)
                growth = estimator.growth(found.direction * found.steepness)
                row += [growth.rate / found.steepness, growth.sigma]
            rows.append(row)
        return np.array(rows)

    def derivative(self, name: str, value: float) -> np.ndarray | None:
        """As `solve`, differentiated. One-sided at the end of a parameter's range; None if it cannot move."""
        model = self.base.model
        for weights in (_CENTRAL, _FORWARD, _BACKWARD):
            try:
                step = (1e-4 if self.base.is_sampled else 1e-5) * (abs(value) or 1.0)
                if self.base.is_sampled and _jumps(model) != _jumps(
                    model.with_settings({name: value + max(weights, key=abs) * step})
                ):
                    step = 0.04 * abs(value) or 0.02
                models = {k: model.with_settings({name: value + k * step}) for k in weights}
                return sum(weight * self.solve(models[k]) for k, weight in weights.items()) / step  # type: ignore[return-value]
            except SpreadwaveError:
                continue
        return None


def _jumps(model: Model) -> list[Any]:
    """What turns random numbers into discrete outcomes. A tiny change in it would alter hardly any year."""
    chances = [
        getattr(p, key).tolist()
        for p in model.environment.processes.values()
        for key in ("moves", "probabilities")
        if hasattr(p, key)
    ]
    formulas = [term.factor for term in model.terms] + [
        x for k in model.kernels for part in k.parts for x in part.formulas
    ]
    return chances + [
        node
        for formula in formulas
        if not formula.functions
        for node in formula.nodes
        if node[0] in ("<", "<=", ">", ">=")
    ]
