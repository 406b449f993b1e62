"""A map as its file has it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spreadwave.errors import InputError
from spreadwave.limits import MAX_MAP_CELLS, MAX_MAP_VALUES
from spreadwave.model.habitat.maps import MapGrid


@dataclass(frozen=True, eq=False)
class MapFile:
    path: Path
    grid: MapGrid  # In the unit of its own coordinate system.
    values: np.ndarray  # (band, row, column), from the south-west, and NaN where there is no data.
    band_count: int = 1  # In the file, of which `values` may hold only some.


def centres(grid: MapGrid, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return grid.west + (columns + 0.5) * grid.cell_width, grid.south + (rows + 0.5) * grid.cell_height


def covers(grid: MapGrid, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return (x >= grid.x.low) & (x < grid.x.high) & (y >= grid.y.low) & (y < grid.y.high)


def extent(grid: MapGrid) -> str:
    return f"x = {grid.x.low:.10g} to {grid.x.high:.10g}, y = {grid.y.low:.10g} to {grid.y.high:.10g}"


def check_size(what: object, rows: int, columns: int, bands: int = 1) -> None:
    if rows * columns > MAX_MAP_CELLS:
        raise InputError(
            f"{what} has {columns:,} x {rows:,} cells, above the limit of {MAX_MAP_CELLS:,}. "
            "Crop it to the region of interest, or coarsen it, in a GIS."
        )
    if rows * columns * bands > MAX_MAP_VALUES:
        raise InputError(
            f"{what} has {bands:,} surveys of {columns:,} x {rows:,} cells, above the limit of "
            f"{MAX_MAP_VALUES:,} values. Use fewer surveys, or crop or coarsen the map in a GIS."
        )


def check_bands(path: Path, bands: list[int] | None, count: int) -> list[int]:
    """The numbers, from 1, of the bands to read. None is all of them."""
    for band in bands or ():
        if not 1 <= band <= count:
            raise InputError(f"{path} has no band {band}. It has {count}, counted from 1.")
    return bands or list(range(1, count + 1))
