"""The release on the plane's grid."""

import numpy as np

from spreadwave.errors import InputError
from spreadwave.model.core import Model
from spreadwave.model.formulas.conditions import Values
from spreadwave.model.plane_release import PlaneRelease
from spreadwave.simulation.plane.landscape import PlaneLandscape
from spreadwave.space.box import Box
from spreadwave.space.field import Field
from spreadwave.space.plane import Plane, PlaneGrid


def starting_population(model: Model, landscape: PlaneLandscape, first_year: Values) -> Field:
    """n(x, y, 0): the release, among the residents."""
    plane = landscape.plane
    box, densities = released(model, plane)
    with np.errstate(divide="ignore"):
        parts = [Field(box, np.log(densities))]
        if model.residents:
            whole = plane.box(plane.within, len(model.stages))
            residents = model.residents.at(landscape.habitat(whole, 0, first_year), whole.size)
            parts.append(Field(whole, np.log(residents)))
    stages = range(len(model.stages))
    return landscape.add_up([(stages, part) for part in parts], len(stages), log_floor=-np.inf)


def released(model: Model, plane: Plane) -> tuple[Box, np.ndarray]:
    """A box around the release, and its densities there, as (stage, cell)."""
    release = model.release
    assert isinstance(release, PlaneRelease)
    box, shares = _covered(release, plane, len(model.stages))
    densities = (release.on_plane(*plane.grid.centres(box)) * shares).reshape(len(model.stages), -1)
    if not densities.any():
        raise InputError(
            "The release covers no cell of the grid that has data. Move it, or widen release.radius."
        )
    return box, densities


def _covered(release: PlaneRelease, plane: Plane, stages: int) -> tuple[Box, np.ndarray]:
    """A box around the release, and the share of each of its cells that the release fills."""
    if release.points is None and not release.is_disc:
        return plane.box(plane.within, stages), np.ones(plane.within.shape)
    grid, radius = plane.grid, release.half_width
    boxes = [_around(grid, x, y, radius) for x, y in release.centres]
    whole = boxes[0]
    for box in boxes:
        whole |= box
    whole = plane.box(whole, stages)
    shares = np.zeros(whole.shape)
    for box, (x, y) in zip(boxes, release.centres, strict=True):
        own = _disc(grid, box, x, y, radius) if np.isfinite(radius) else np.ones(box.shape)
        cells = shares[whole.part(box & whole)]
        np.maximum(cells, own[box.part(box & whole)], out=cells)
    return whole, shares


def _around(grid: PlaneGrid, x: float, y: float, radius: float) -> Box:
    """The cells near a disc, or without a radius those of the map's cell that holds the point."""
    row, column = int((y - grid.south) // grid.cell_height), int((x - grid.west) // grid.cell_width)
    if np.isinf(radius):
        return Box(
            *(range(k // n * n, (k // n + 1) * n) for k, n in zip((row, column), grid.splits, strict=True))
        )
    rows, columns = int(radius / grid.cell_height) + 2, int(radius / grid.cell_width) + 2
    return Box(range(row - rows, row + rows + 1), range(column - columns, column + columns + 1))


def _disc(grid: PlaneGrid, box: Box, x: float, y: float, radius: float) -> np.ndarray:
    """The nearest whole cells, to the disc's exact area. Part-filled cells would feel less crowded."""
    east, north = grid.centres(box)
    distances = np.round(np.hypot(east - x, north - y) / grid.cell_width, 6)
    _, ring, counts = np.unique(distances, return_inverse=True, return_counts=True)
    left = np.pi * radius**2 / grid.cell_area - (np.cumsum(counts) - counts)
    return np.clip(left / counts, 0, 1)[ring].reshape(box.shape)
