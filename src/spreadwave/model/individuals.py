"""Whole individuals in place of a continuous density."""

from dataclasses import dataclass

from spreadwave.errors import InputError
from spreadwave.model.formulas.scope import Scope
from spreadwave.model.spec.schema import IndividualsKeys, check


@dataclass(frozen=True)
class Individuals:
    range: float  # The sd of the Gaussian by which each feels the others. 0 if nothing depends on density.


def build_individuals(keys: IndividualsKeys, scope: Scope, feels_density: bool) -> Individuals:
    if keys.range is None and feels_density:
        raise InputError(
            "individuals.range is missing. Give the distance over which individuals feel each other, as the "
            "sd of a Gaussian."
        )
    if keys.range is None:
        return Individuals(0.0)
    distance = check(scope.number(keys.range, "individuals.range"), "positive", "individuals.range")
    return Individuals(distance if feels_density else 0.0)
