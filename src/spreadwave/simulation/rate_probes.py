"""How a model's rates depend on density, found by trying them: formulas and Python functions alike."""

import itertools
import math

import numpy as np

from spreadwave.model.core import Model
from spreadwave.model.formulas import DENSITY
from spreadwave.model.terms import MatrixFunction
from spreadwave.theory.estimators import few_years

_LEVELS_AN_E_FOLD = 100


def _stage_mixes(size: int) -> list[np.ndarray]:
    return [np.ones(size), *np.eye(size)[np.unique(np.linspace(0, size - 1, 12).astype(int))]]


def sharpness(model: Model) -> float:
    """The fastest relative change of rate times density with ln density: 1 is gentle, 100 a step."""
    assert model.release
    from_release = np.arange(-25 * _LEVELS_AN_E_FOLD, 15 * _LEVELS_AN_E_FOLD) / _LEVELS_AN_E_FOLD
    levels, sharpest = model.release.peaks().max() * np.exp(from_release), 0.0
    factors = {term.factor for term in model.terms if term.factor.uses_density}
    years = few_years(model, 4)
    for mix in _stage_mixes(len(model.stages)) if factors else ():
        at = {DENSITY: np.outer(mix, levels)}
        for factor, year in itertools.product(factors, years):
            # A rate may be invalid at densities that never occur.
            outputs = np.nan_to_num(levels * factor.evaluate(year | at), posinf=0.0).clip(0)
            changes = np.abs(np.diff(outputs, append=outputs[-1])).reshape(-1, _LEVELS_AN_E_FOLD).max(axis=1)
            peaks = np.pad(outputs.reshape(-1, _LEVELS_AN_E_FOLD).max(axis=1), 1, "edge")
            nearby = np.maximum.reduce([peaks[:-2], peaks[1:-1], peaks[2:]]) + 1e-300
            sharpest = max(sharpest, _LEVELS_AN_E_FOLD * float((changes / nearby).max()))
    return sharpest


def linear_below(model: Model) -> float:
    """A total density below which every rate equals its value at zero density, to round-off."""
    size = len(model.stages)
    levels = np.concatenate([[0.0], 10.0 ** np.arange(-300, 101)])
    some = few_years(model, 8)
    first_change = len(levels)
    checks = {term.factor for term in model.terms if term.factor.uses_density}
    sources = {
        term.matrices
        for term in model.terms
        if isinstance(term.matrices, MatrixFunction) and term.matrices.uses_density
    }
    for mix in _stage_mixes(size) if checks or sources else ():
        for year in some:
            for factor in checks:
                rates = np.broadcast_to(
                    factor.evaluate({**year, DENSITY: np.outer(mix, levels)}), levels.shape
                )
                changed = ~(np.abs(rates - rates[0]) <= 1e-13 * rates[0])
                first_change = min(first_change, changed.argmax() if changed.any() else len(levels))
        for source in sources:
            with np.errstate(all="ignore"):
                empty = source.function.in_one_year({**some[0], DENSITY: 0 * mix})
                for index in range(1, first_change, 4):
                    matrix = source.function.in_one_year({**some[0], DENSITY: levels[index] * mix})
                    if not np.allclose(matrix, empty, rtol=1e-13, atol=0):
                        first_change = max(index - 3, 1)
                        break
    # The margin covers years and mixes of stages that were not probed.
    return 1e-3 * float(levels[max(first_change - 1, 0)]) if checks or sources else math.inf
