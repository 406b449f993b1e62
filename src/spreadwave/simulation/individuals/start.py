"""Where the individuals are at the start."""

import math
from functools import lru_cache

import numpy as np

from spreadwave.errors import InputError
from spreadwave.model.core import Model
from spreadwave.model.formulas.conditions import Values
from spreadwave.simulation.individuals.ground import Ground
from spreadwave.simulation.individuals.landscape import Standpoint
from spreadwave.simulation.individuals.population import MOST_IN_A_CELL, Population
from spreadwave.simulation.line import release as on_line
from spreadwave.simulation.plane import release as on_plane
from spreadwave.space.box import Box
from spreadwave.space.line import Line
from spreadwave.space.plane import Plane

_LOG_NOBODY = math.log(1e-9)


@lru_cache(maxsize=1)
def expected_release(model: Model, ground: Ground) -> Population:
    """The mean numbers in each cell. Replicates share them, and must not change them."""
    assert model.release
    if ground.is_plane:
        box, densities = on_plane.released(model, Plane(ground.grid, ground.bounds))
    else:
        spacing = ground.grid.cell_width
        half_width = on_line.extent(model.release, _LOG_NOBODY - math.log(spacing))
        edge = half_width / spacing
        line = Line(spacing, np.array([-edge, edge]))
        stretch = line.stretch(-math.ceil(edge) - 1, math.ceil(edge) + 1, len(model.stages))
        _, logs = line.cell_means(on_line.released(model.release, half_width, line, stretch))
        box, densities = Box(range(1), stretch.cells), np.exp(logs)
    means = ground.grid.cell_area * densities.reshape(-1, *box.shape)
    expected = Population(box, means).on(box & ground.bounds)
    numbers = expected.counts.sum(axis=(1, 2))[~model.residents.stages]
    if not np.round(numbers + 1e-9).any():
        raise InputError(
            f"The release holds {numbers.max():.3g} individuals of a stage at most, which rounds to nobody. "
            "Raise release.density or widen the release: with [individuals], densities are numbers."
        )
    _check_countable(expected.counts, "release.density")
    return expected


def released(expected: Population, generator: np.random.Generator) -> Population:
    """Each stage's expected number, rounded, at random places."""
    counts = np.zeros_like(expected.counts)
    for own, means in zip(counts, expected.counts, strict=True):
        if len(cells := np.flatnonzero(means)):
            total = means.sum()
            own.ravel()[cells] = generator.multinomial(round(total + 1e-9), means.ravel()[cells] / total)
    return Population(expected.box, counts)


def residents_on(
    box: Box,
    model: Model,
    ground: Ground,
    standpoint: Standpoint,
    year: Values,
    generator: np.random.Generator,
) -> np.ndarray:
    x, y = standpoint.places(ground, box)
    has_data = model.habitat.has_data(x, y, 0)
    place = {
        name: np.broadcast_to(v, box.shape)[has_data]
        for name, v in model.habitat.on_plane(x, y, 0, year).items()
    }
    means = np.zeros((len(model.stages), *box.shape))
    means[:, has_data] = ground.grid.cell_area * model.residents.at(place, int(has_data.sum()))
    means *= ground.shares_within_ends(box)
    _check_countable(means, "residents.density")
    return generator.poisson(means)


def _check_countable(means: np.ndarray, place: str) -> None:
    if means.max() > MOST_IN_A_CELL or means.sum() > 1000 * MOST_IN_A_CELL:
        raise InputError(
            f"{place} puts {means.max():.3g} individuals in a cell, too many to count. Check its units, or "
            "leave out [individuals]: at such numbers chance plays no part."
        )
