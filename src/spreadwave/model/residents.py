"""Stages that live everywhere at the start."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spreadwave.errors import InputError
from spreadwave.model.environment.variables import Environment, Years
from spreadwave.model.formulas.conditions import Conditions, Values
from spreadwave.model.formulas.formula import Formula
from spreadwave.model.formulas.scope import Scope
from spreadwave.model.habitat.habitat import Habitat
from spreadwave.model.life_cycle import Season, flows
from spreadwave.model.spec.schema import ResidentKeys, check
from spreadwave.model.spec.stage_tables import per_stage

_TRIED_YEARS, _TRIED_STATES = 16, 64
_FAR = 1e6


@dataclass(frozen=True, eq=False)
class Residents:
    densities: tuple[Formula, ...]  # At the start, one for each stage. They may read the habitat.
    stages: np.ndarray  # Marks those with a density, and those that they fill by themselves.

    def __bool__(self) -> bool:
        return bool(self.stages.any())

    def at(self, place: Values, points: int = 1, checked: bool = True) -> np.ndarray:
        """Their densities at the start, as (stage, point), given the habitat at those points."""
        densities = np.array(
            [np.broadcast_to(x.evaluate(Conditions(place=place)), points) for x in self.densities]
        )
        good = (densities >= 0) & (densities < np.inf)
        for stage, point in np.argwhere(~good & checked)[:1]:
            check(densities[stage, point], "zero or more", self.densities[stage].place)
        return np.where(good, densities, 0.0)


def build_residents(
    keys: ResidentKeys | None,
    scope: Scope,
    seasons: Sequence[Season],
    environment: Environment,
    habitat: Habitat,
) -> Residents:
    of_place = Scope(scope.parameters, places=scope.places)
    items = per_stage(keys.density if keys else 0.0, scope.stages, "residents.density")
    densities = tuple(of_place.formula(*item) for item in items)
    for formula in densities:
        check(formula.constant or 0.0, "zero or more", formula.place)
    residents = Residents(densities, np.array([formula.constant != 0 for formula in densities]))
    if keys is None:
        return residents
    if not residents:
        raise InputError(
            "residents.density is 0 for every stage. Give a resident's density, as in { native = 1 }."
        )
    stages = _with_descendants(residents, seasons, environment, habitat)
    if stages.all():
        raise InputError(
            "residents.density: the residents fill every stage by themselves, so nothing is left to invade. "
            "List only the residents' stages, and let no transition lead from them to the invader without it."
        )
    return Residents(densities, stages)


def _with_descendants(
    residents: Residents, seasons: Sequence[Season], environment: Environment, habitat: Habitat
) -> np.ndarray:
    """Adults bring their seedlings with them, but hosts yield no parasitoids where there are none."""
    count = min([_TRIED_YEARS, *environment.records.values()])
    years = environment.path(count, 0, ())
    place = habitat.possible_places(-_FAR, _FAR, years, count)
    points = max(map(len, place.values()), default=1)
    level = np.log(residents.at(place, points, checked=False).max() or 1.0)
    trials = _with_every_state(environment, years)
    known, found = np.zeros_like(residents.stages), residents.stages.copy()
    while (found != known).any():
        known = found.copy()
        # Sparse as well as dense, since crowding may stop a flow.
        for year, sparseness in itertools.product(trials, range(2)):
            logs = np.where(known[:, None], np.full(points, level - 10 * sparseness), -np.inf)
            conditions = Conditions.from_logs(year, logs, place)
            for season in seasons:
                for flow in flows(season.trial_rates(conditions), logs):
                    found[flow.stages] |= flow.logs.max(axis=1) > -np.inf
    return found


def _with_every_state(environment: Environment, years: Years) -> list[Values]:
    """The different ones of these years, and the first again in each state, however rare."""
    rows = list(zip(*years.values(), strict=True)) or [()]
    for k, process in enumerate(environment.processes.values()):
        if process.levels is not None and len(process.levels) <= _TRIED_STATES:
            rows += [(*rows[0][:k], level, *rows[0][k + 1 :]) for level in process.levels]
    return [dict(zip(years, row, strict=True)) for row in dict.fromkeys(rows)]
