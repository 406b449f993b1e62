"""The model about its background, which is empty habitat, and whether there is such a thing."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from spreadwave.model.core import Model
from spreadwave.model.environment.variables import Years
from spreadwave.model.formulas.conditions import Conditions
from spreadwave.model.formulas.formula import Formula
from spreadwave.model.probes import likely_years, stage_mixes
from spreadwave.model.terms import MatrixFunction, Term
from spreadwave.theory.estimators import Estimators
from spreadwave.theory.linear import LinearYears
from spreadwave.theory.rare_rates import SAME_LIMIT, Source, is_continuous, limits
from spreadwave.theory.residents import why_occupied
from spreadwave.theory.structure import Structure, analyse, steepness_limit

_YEARS_FOR_A_FORMULA, _YEARS_FOR_PYTHON = 2000, 16


@dataclass(frozen=True, eq=False)
class Linearization:
    """The rates that a rare invader meets, among the stages that decide its speed."""

    model: Model
    structure: Structure

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.structure.terms

    def in_years(self, years: Years, steps: int, when: str, paths: int = 1) -> LinearYears:
        return LinearYears(self.terms, len(self.model.stages), years, steps, when, paths)

    def estimators(self, seed: int, burn_in: int | None = None) -> Estimators:
        return Estimators(self.model, self.terms, seed, burn_in)

    def steepness_limit(self, direction: int) -> float:
        """The end of the domain of s."""
        return steepness_limit(self.model, self.terms, direction)[0]


@lru_cache(maxsize=8)
def linearize(model: Model) -> Linearization:
    return Linearization(model, analyse(model))


@lru_cache(maxsize=8)
def why_no_linearization(model: Model) -> str:
    """A sentence that names a rate with no limit at zero density, or "" if every rate has one."""
    for term in model.terms:
        for source in (term.factor, term.matrices):
            if isinstance(source, Source) and source.uses_density and (fault := _fault(model, term, source)):
                return f"{source.place} has no limit at zero density: {fault}."
    return ""


def why_no_theory(model: Model) -> str:
    """Why the theory at zero density says nothing about this model's front, or "" if it does."""
    if not model.is_classic:
        return "The linear theory covers only one species with local rates on a uniform line."
    return why_no_linearization(model) or why_occupied(model, model.front)


def _fault(model: Model, term: Term, source: Source) -> str:
    size = len(model.stages)
    is_formula = isinstance(source, Formula) and not source.functions
    years = likely_years(model, source.names, _YEARS_FOR_A_FORMULA if is_formula else _YEARS_FOR_PYTHON)
    if isinstance(source, Formula) and is_continuous(source, Conditions(years, np.zeros((size, 1)))):
        return ""
    uneven = np.exp(-6 * np.random.default_rng(0).random((2, size)))
    mixes = np.vstack([*stage_mixes(size), uneven]) if size > 1 else np.ones((1, 1))
    with np.errstate(divide="ignore"):
        found = limits(source, years, np.log(mixes))
    # An empty stage sends nothing, so its rates do not matter.
    if isinstance(source, MatrixFunction):
        if found.shape[2:] != (size, size):
            return ""  # Whoever uses the matrix reports its shape.
        found = np.where(mixes[:, None, term.columns] > 0, found[:, :, term.rows, term.columns], np.nan)
    else:
        found = found[mixes[:, term.from_stages].any(axis=1)]
    if np.isinf(found).any():
        return "it keeps rising or swinging as the population thins"
    least, most = np.fmin.reduce(found).ravel(), np.fmax.reduce(found).ravel()
    for k in np.flatnonzero(most > (1 + SAME_LIMIT) * least)[:1]:
        return (
            f"however few the individuals, it is {least[k]:.3g} with one mix of stages "
            f"and {most[k]:.3g} with another"
        )
    return ""
