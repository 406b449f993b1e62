"""One replicate of whole individuals, recorded by the same observers as a density."""

import math

import numpy as np

from spreadwave.simulation.individuals.landscape import Standpoint, period_in_cells
from spreadwave.simulation.individuals.moves import Ground
from spreadwave.simulation.individuals.population import Outrun, Population, occupied
from spreadwave.simulation.individuals.residents import WIDTHS_OF_A_MARGIN, continued, held_around_invader
from spreadwave.simulation.individuals.start import expected_release, ground_of, released, residents_on
from spreadwave.simulation.individuals.step import step
from spreadwave.simulation.line.recorder import LineRecorder
from spreadwave.simulation.plan import kernel_lengths
from spreadwave.simulation.plane.recorder import PlaneRecorder
from spreadwave.simulation.replicate import Job, Replicate, at_domain_edge
from spreadwave.simulation.years import each_year
from spreadwave.space.box import Box
from spreadwave.space.field import Field
from spreadwave.space.line import Line
from spreadwave.space.plane import Plane
from spreadwave.space.stretch import Stretch


def individuals_run(job: Job, generator: np.random.Generator) -> Replicate:
    model, ground = job.model, ground_of(job.model, job.plan.spacing)
    space = Plane(ground.grid, ground.bounds) if model.is_plane else Line(job.plan.spacing, np.zeros(0))
    recorder = PlaneRecorder(job, space.grid) if isinstance(space, Plane) else LineRecorder(job, space)
    standpoint, period = Standpoint.drawn(model, ground, generator), period_in_cells(model, job.plan.spacing)
    residents, margin = model.residents.stages, _margin(job, ground, period or 1)
    population = released(expected_release(model, ground), generator)
    is_endless = bool(model.residents) and not ground.has_ends
    if model.residents:
        population = population.on(
            held_around_invader(population, residents, margin) if is_endless else ground.bounds
        )
        population.counts[:] += residents_on(
            population.box, model, ground, standpoint, job.first_year, generator
        )
    recorder.record(0, _as_field(population, space, ground))
    held = population.box
    for year in each_year(model, job.years, job.steps, job.when):
        if is_endless:  # A further margin sends residents in from outside, and is then dropped.
            wider = held | held_around_invader(population, residents, margin)
            population = continued(
                population, held, wider.widened(*margin), residents, margin, repeats=bool(period)
            )
            held = wider
        try:
            population = (
                step(model, ground, standpoint, population, year, generator)
                if population.counts.any()
                else population
            )
        except Outrun:
            return recorder.replicate(year.step)
        if is_endless:
            outside = Population(population.box, population.counts * ~residents[:, None, None])
            population = continued(
                population, held, _covering(held, outside), residents, margin, repeats=bool(period)
            )
        recorder.record(year.step + 1, _as_field(population, space, ground))
        if isinstance(recorder, LineRecorder) and recorder.has_left_domain(year.step + 1):
            raise at_domain_edge(model, year.step + 1, job.when)
    return recorder.replicate(job.steps)


def _covering(held: Box, population: Population) -> Box:
    return held | (occupied(population.box, population.counts.sum(axis=0)) or held)


def _margin(job: Job, ground: Ground, period: int) -> tuple[int, int]:
    """In rows, and in columns that make whole periods."""
    assert job.model.individuals
    length = WIDTHS_OF_A_MARGIN * max(kernel_lengths(job.model).longest, job.model.individuals.range)
    rows = ground.is_plane * math.ceil(length / ground.grid.cell_height)
    return rows, period * math.ceil(length / ground.grid.cell_width / period)


def _as_field(population: Population, space: Line | Plane, ground: Ground) -> Field:
    if isinstance(space, Plane):
        population = population.on(space.box(population.box, len(population.counts)))
        cells: Box | Stretch = population.box
    else:
        cells = stretch = space.stretch(
            population.box.columns.start, population.box.columns[-1], len(population.counts)
        )
        population = population.on(Box(range(1), stretch.cells))
    return Field.of(cells, population.counts.reshape(len(population.counts), -1) / ground.grid.cell_area)
