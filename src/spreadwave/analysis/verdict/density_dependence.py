"""A search for a rate that rises with density. Finding none proves nothing."""

from dataclasses import replace
from typing import Any

import numpy as np

from spreadwave.model.core import Model
from spreadwave.model.formulas.conditions import Conditions, Values
from spreadwave.model.formulas.faint import log_rate
from spreadwave.model.formulas.formula import Formula
from spreadwave.model.probes import few_years, stage_mixes
from spreadwave.model.terms import MatrixFunction
from spreadwave.theory.rare_rates import (
    SAME_LIMIT,
    Source,
    faintest_sound_depth,
    is_continuous,
    rare_factor,
    rare_matrices,
)

_ROUND_OFF = 1e-9
_MOST_YEARS = 256
_MOST_MATRICES_A_YEAR = 200
_MANY_STAGES = 30


def rise_with_density(model: Model) -> str:
    """Where B(n) exceeds A, entry by entry and kernel by kernel, or "" if it was not seen to."""
    size, factors, in_python = len(model.stages), model.density_factors, bool(model.density_matrices)
    sources: list[Source] = [*factors, *model.density_matrices]
    variables = set().union(*(source.names for source in sources))
    years = few_years(model, min((4 if in_python else 16) ** len(variables), _MOST_YEARS))
    for year in years:
        as_series = {name: np.array([value]) for name, value in year.items()}
        empty = Conditions(year, np.zeros((size, 1)))
        delicate = [x for x in sources if not (isinstance(x, Formula) and is_continuous(x, empty))]
        # A rate that is 0 / 0 in an empty place has its limit, and its faint values, to fewer digits.
        floor = max((faintest_sound_depth(x, as_series, size) for x in delicate), default=-np.inf)
        slack = 1 + (SAME_LIMIT if delicate else _ROUND_OFF)
        probed = _densities(model, floor)
        suspect = np.full(probed.log_densities.shape[1], in_python)
        for factor in factors:
            suspect |= _factor(factor, replace(probed, year=year)) > slack * rare_factor(
                factor, as_series, size
            )
        if suspect.any() and (rise := _largest_rise(model, replace(probed.at(suspect), year=year), slack)):
            return rise
    return ""


def _densities(model: Model, floor: float) -> Any:
    """Closely spaced within 14 decades of the release, and more widely from there down to 1e-300."""
    size = len(model.stages)
    peak = np.log10(model.release.peaks().max()) if model.release else 0.0
    near = peak + np.arange(-14, 14.01, 0.125 if size <= _MANY_STAGES else 0.5)
    logs = np.log(10) * np.append(np.arange(-300, near[0], 1 if size <= _MANY_STAGES else 8), near)
    with np.errstate(divide="ignore"):
        mixes = np.log(stage_mixes(size))
    return Conditions.from_logs({}, np.hstack([mix[:, None] + logs[logs >= floor] for mix in mixes]))


def _largest_rise(model: Model, suspects: Any, slack: float) -> str:
    count = suspects.densities.shape[1]
    rare, worst, detail = _entries(model, suspects.year, None), slack, ""
    is_faint = suspects.densities.sum(axis=0) < 1e-14
    # Faint densities are many and seldom differ, so they must not thin out the others.
    for group in (np.arange(count)[~is_faint], np.arange(count)[is_faint]):
        for point in group[:: 1 + len(group) // _MOST_MATRICES_A_YEAR]:
            here = suspects.at([point])
            with np.errstate(all="ignore"):
                ratios = np.nan_to_num(_entries(model, here.year, here) / rare, nan=0.0, posinf=np.inf)
            if ratios.max() > worst:
                worst, (_, to, origin) = ratios.max(), np.unravel_index(ratios.argmax(), ratios.shape)
                rise = "positive, but 0" if worst == np.inf else f"{worst:.4g} times its value"
                entry = f"{model.stages[origin]} -> {model.stages[to]}"
                detail = f"{entry} is {rise} at zero density, at total density {here.densities.sum():.3g}"
    return detail


def _entries(model: Model, year: Values, here: Conditions | None) -> np.ndarray:
    """B(n), or without a place its limit A: one matrix for staying put, and one for each kernel."""
    size, as_series = len(model.stages), {name: np.array([value]) for name, value in year.items()}
    result = np.zeros((len(model.kernels) + 1, size, size))
    for term in model.terms:
        stack = None
        if isinstance(term.matrices, MatrixFunction):
            stack = (term.matrices.unchecked(here) if here else rare_matrices(term.matrices, as_series))[0]
        elif term.matrices:
            matrices, index = term.matrices.in_years(Conditions(year), "")
            stack = matrices[index]
        layer = model.kernels.index(term.kernel) + 1 if term.kernel else 0
        with np.errstate(all="ignore"):
            factor = _factor(term.factor, here) if here else rare_factor(term.factor, as_series, size)
            result[layer, term.rows, term.columns] += np.ravel(factor)[0] * term.entries(stack)[0]
    return result


def _factor(formula: Formula, conditions: Conditions) -> Any:
    """Python code gets the densities as they are: raised into range, they would skip a faint effect."""
    with np.errstate(all="ignore"):
        return formula.evaluate(conditions) if formula.functions else np.exp(log_rate(formula, conditions))
