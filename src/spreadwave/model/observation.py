"""Where a population starts, and what counts as its front."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from spreadwave.errors import InputError
from spreadwave.model.formulas.bounds import is_even
from spreadwave.model.formulas.conditions import Conditions
from spreadwave.model.formulas.faint import in_logs
from spreadwave.model.formulas.formula import Formula, Scope
from spreadwave.model.formulas.log_arithmetic import log_if_positive
from spreadwave.model.spec.matrix_tables import stage_index
from spreadwave.model.spec.schema import FrontKeys, ReleaseKeys, as_list, check

_LOG_FAINT = -600.0


@dataclass(frozen=True, eq=False)
class Release:
    densities: tuple[Formula, ...]  # One for each stage, of x, the signed distance from the centre.
    half_width: float  # Infinite for a profile that fades out by itself.
    centre: float

    @property
    def is_uniform(self) -> bool:
        return all(formula.constant is not None for formula in self.densities)

    @property
    def is_symmetric(self) -> bool:
        """Only where the formulas' form proves it."""
        return all(map(is_even, self.densities))

    def at(self, x: np.ndarray) -> np.ndarray:
        """Densities of shape (stage, x), as if there were no `half_width`."""
        densities = np.zeros((len(self.densities), len(x)))
        for row, formula in zip(densities, self.densities, strict=True):
            if formula.functions:
                with np.errstate(all="ignore"):
                    row[:] = formula.functions[0].in_one_year(Conditions(place={"x": x}))
            else:
                row[:] = formula.evaluate(Conditions(place={"x": x}))
            for i in np.flatnonzero(~((row >= 0) & (row < np.inf)))[:1]:
                remedy = "" if np.isfinite(self.half_width) else " Use abs(x), or give release.half_width."
                raise InputError(
                    f"{formula.place} is {row[i]:g} at x = {x[i]:g}. "
                    f"It must be finite and zero or more.{remedy}"
                )
        return densities

    def log_at(self, x: np.ndarray) -> np.ndarray:
        """ln of `at`. A formula's tail keeps its value beyond the range of floating point."""
        with np.errstate(all="ignore"):
            logs = np.log(self.at(x))
            for row, formula in zip(logs, self.densities, strict=True):
                if not formula.functions and (faint := row < _LOG_FAINT).any():
                    exact = log_if_positive(in_logs(formula.tree, Conditions(place={"x": x[faint]})))
                    row[faint] = np.fmax(exact, -np.inf)
        return logs

    def probe_points(self) -> np.ndarray:
        """Positions on every scale of length, symmetric about 0."""
        distances = np.geomspace(1e-9, 1e12, 2000)
        if np.isfinite(self.half_width):
            distances = np.append(distances[distances < self.half_width], self.half_width)
        return np.concatenate([-distances[::-1], [0.0], distances])

    def peaks(self) -> np.ndarray:
        """The largest density of each stage."""
        return self.at(np.zeros(1) if self.is_uniform else self.probe_points()).max(axis=1)


@dataclass(frozen=True, eq=False)
class Front:
    threshold: float
    weights: np.ndarray


def build_release(keys: ReleaseKeys, scope: Scope) -> Release:
    parameters = {name: value for name, value in scope.parameters.items() if name != "x"}
    of_position = Scope(parameters, places=("x",))
    densities = tuple(
        of_position.formula(*item) for item in _per_stage(keys.density, scope, "release.density")
    )
    half_width = np.inf
    if keys.half_width is not None:
        half_width = check(
            scope.number(keys.half_width, "release.half_width"), "positive", "release.half_width"
        )
    release = Release(densities, half_width, scope.number(keys.centre, "release.centre"))
    for formula in densities:
        if formula.constant is not None:
            check(formula.constant, "zero or more", formula.place)
    if keys.half_width is None and any(formula.constant for formula in densities):
        raise InputError("release.half_width is missing. Give the half-width of the released patch.")
    if not release.peaks().any():
        raise InputError("release.density is 0 for every stage. Release something.")
    return release


def build_front(keys: FrontKeys, scope: Scope, place: str) -> Front:
    threshold = check(scope.number(keys.threshold, f"{place}.threshold"), "positive", f"{place}.threshold")
    items = _per_stage(keys.weights, scope, f"{place}.weights")
    weights = np.array([check(scope.number(item, inner), "zero or more", inner) for item, inner in items])
    if not weights.any():
        raise InputError(f"{place}.weights is 0 for every stage. Give at least one stage a positive weight.")
    return Front(threshold, weights)


def _per_stage(source: Any, scope: Scope, place: str) -> list[tuple[Any, str]]:
    """A value and its place for each stage, from a table by name, a list in order, or one value for all."""
    stages = scope.stages
    if isinstance(source, Mapping):
        items = [(0.0, place)] * len(stages)
        for name, value in source.items():
            items[stage_index(name, stages, place)] = (value, f"{place}.{name}")
        return items
    if np.ndim(source) == 0:
        return [(source, place)] * len(stages)
    values = as_list(source, place)
    if len(values) != len(stages):
        raise InputError(f"{place} has {len(values)} values for {len(stages)} stages. Give one for each.")
    return [(value, f"{place}.{i}") for i, value in enumerate(values, 1)]
