"""A map as its file has it."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spreadwave.errors import InputError
from spreadwave.limits import MAX_MAP_CELLS, MAX_MAP_VALUES


class Frame(NamedTuple):
    """Where cells lie, in the unit of `crs`. Row 0 is the northernmost."""

    west: float
    south: float
    cell_width: float
    cell_height: float
    rows: int
    columns: int
    crs: str = ""  # As WKT, or empty if unknown.

    @property
    def east(self) -> float:
        return self.west + self.columns * self.cell_width

    @property
    def north(self) -> float:
        return self.south + self.rows * self.cell_height

    def centres(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.west + (columns + 0.5) * self.cell_width, self.north - (rows + 0.5) * self.cell_height

    def covers(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return (x >= self.west) & (x < self.east) & (y >= self.south) & (y < self.north)

    @property
    def extent(self) -> str:
        return f"x = {self.west:.10g} to {self.east:.10g}, y = {self.south:.10g} to {self.north:.10g}"


@dataclass(frozen=True, eq=False)
class MapFile:
    path: Path
    frame: Frame
    values: np.ndarray  # (band, row, column), NaN where there is no data.
    band_count: int = 1  # In the file, of which `values` may hold only some.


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
