"""One year of whole individuals. It has the order of the equation's own step, with chance in each part."""

import numpy as np

from spreadwave.errors import RunError
from spreadwave.model.core import Model
from spreadwave.simulation.individuals.crowding import Surroundings
from spreadwave.simulation.individuals.fates import drawn, per_individual
from spreadwave.simulation.individuals.landscape import Standpoint
from spreadwave.simulation.individuals.moves import Ground, Move, mover_for
from spreadwave.simulation.individuals.population import MOST_IN_A_CELL, Group, Population, gathered
from spreadwave.simulation.years import Year


def step(
    model: Model,
    ground: Ground,
    standpoint: Standpoint,
    population: Population,
    year: Year,
    generator: np.random.Generator,
) -> Population:
    for season in model.seasons:
        population = _where_there_is_data(model, ground, population, year.step, if_changed=True)
        box, surroundings = population.box, Surroundings(model, ground, population, year, standpoint)

        # Each individual has young and meets one fate, at the rates that the others around it set.
        leaving: dict[tuple[bool, Move | None, int], np.ndarray] = {}
        for stage, counts in enumerate(population.counts.reshape(len(model.stages), -1)):
            if len(cells := np.flatnonzero(counts)):
                rates = per_individual(
                    season, stage, surroundings.of(stage, cells), year, ground.grid.cell_width
                )
                for outcome in drawn(model, list(rates), stage, counts[cells], year, generator):
                    for to, amounts in zip(outcome.stages.tolist(), outcome.amounts, strict=True):
                        route = (outcome.is_offspring, outcome.move, to)
                        leaving.setdefault(route, np.zeros(box.size))[cells] += amounts

        # Then the young and the survivors move, or stay put.
        arrivals: list[tuple[int, Group]] = []
        for (is_offspring, move, to), amounts in leaving.items():
            _check_numbers(model.stages[to], amounts, year)
            group = Group(box, amounts.reshape(box.shape))
            if move:
                mover = mover_for(move, ground)
                arrivals += [
                    (to, x) for x in (mover.young if is_offspring else mover.survivors)(group, generator)
                ]
            else:
                arrivals.append((to, Group(box, generator.poisson(group.counts)) if is_offspring else group))
        population = _where_there_is_data(
            model, ground, gathered(arrivals, len(model.stages), box), year.step
        )
    return population


def _where_there_is_data(
    model: Model, ground: Ground, population: Population, time: int, if_changed: bool = False
) -> Population:
    if not model.habitat.map_grid or (if_changed and model.habitat.is_static):
        return population
    return Population(
        population.box, population.counts * model.habitat.has_data(*ground.grid.centres(population.box), time)
    )


def _check_numbers(stage: str, amounts: np.ndarray, year: Year) -> None:
    if not (amounts.max() <= MOST_IN_A_CELL and amounts.sum() <= 1000 * MOST_IN_A_CELL):
        raise RunError(
            f"The stage {stage!r} has {amounts.max():.3g} individuals in a cell at step {year.step + 1} "
            f"{year.when}, too many to count. Give a rate some density dependence, or leave out "
            "[individuals]: at such numbers chance plays no part."
        )
