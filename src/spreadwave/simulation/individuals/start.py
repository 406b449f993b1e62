"""The ground that individuals stand on, and where they are at the start."""

import math

import numpy as np

from spreadwave.errors import InputError
from spreadwave.model.core import Model
from spreadwave.model.formulas.conditions import Values
from spreadwave.simulation.individuals.landscape import Standpoint
from spreadwave.simulation.individuals.moves import Ground
from spreadwave.simulation.individuals.population import MOST_IN_A_CELL, Population
from spreadwave.simulation.line import release as on_line
from spreadwave.simulation.plane import release as on_plane
from spreadwave.simulation.plane.grid import bounds_of, grid_for
from spreadwave.space.box import Box
from spreadwave.space.line import Line
from spreadwave.space.plane import Plane, PlaneGrid

_WIDEST_LINE, _WIDEST_PLANE = 1 << 20, 1536  # Cells on each side of the release.
_LOG_NOBODY = math.log(1e-9)


def ground_of(model: Model, spacing: float) -> Ground:
    assert model.release
    force_fft = model.convolution == "fft"
    if model.is_plane:
        grid = grid_for(model, spacing)
        bounds = bounds_of(model, grid, _WIDEST_PLANE)
        return Ground(grid, bounds, is_plane=True, has_ends=bool(model.habitat.map_grid), force_fft=force_fft)
    grid = PlaneGrid(model.release.centre - spacing / 2, south=-0.5, cell_width=spacing, cell_height=1.0)
    ends = (np.array(model.habitat.ends) - model.release.centre) / spacing
    has_ends = bool(np.isfinite(ends).all())
    columns = (
        range(math.ceil(ends[0]), math.floor(ends[1]) + 1) if has_ends else range(-_WIDEST_LINE, _WIDEST_LINE)
    )
    return Ground(grid, Box(range(1), columns), is_plane=False, has_ends=has_ends, force_fft=force_fft)


def expected_release(model: Model, ground: Ground) -> Population:
    """The mean numbers in each cell."""
    assert model.release
    if ground.is_plane:
        box, densities = on_plane.released(model, Plane(ground.grid, ground.bounds))
    else:
        spacing = ground.grid.cell_width
        half_width = on_line.extent(model.release, _LOG_NOBODY - math.log(spacing))
        line, reach = (
            Line(spacing, np.array([-1, 1]) * half_width / spacing),
            math.ceil(half_width / spacing) + 1,
        )
        stretch = line.stretch(-reach, reach, len(model.stages))
        box, densities = (
            Box(range(1), stretch.cells),
            np.exp(line.cell_means(on_line.released(model.release, half_width, line, stretch))[1]),
        )
    expected = Population(box, ground.grid.cell_area * densities.reshape(-1, *box.shape)).on(
        box & ground.bounds
    )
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
    _check_countable(means, "residents.density")
    return generator.poisson(means)


def _check_countable(means: np.ndarray, place: str) -> None:
    if means.max() > MOST_IN_A_CELL or means.sum() > 1000 * MOST_IN_A_CELL:
        raise InputError(
            f"{place} puts {means.max():.3g} individuals in a cell, too many to count. Check its units, or "
            "leave out [individuals]: at such numbers chance plays no part."
        )
