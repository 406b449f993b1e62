"""What `export` needs of a forecast on the plane, and the names of its files."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import numpy as np

from spreadwave.errors import InputError
from spreadwave.model.habitat.maps import MapGrid


class Bands(Mapping[str, np.ndarray]):
    """One file's maps by their descriptions. Each is computed as it is written, so that only one is held."""

    def __init__(self, grid: MapGrid, makers: Mapping[str, Callable[[], np.ndarray]]) -> None:
        self.grid, self._makers = grid, makers

    def __getitem__(self, description: str) -> np.ndarray:
        return self._makers[description]()

    def __iter__(self) -> Iterator[str]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)


class ForecastMaps:
    sources: tuple[str, ...]  # Of uncertainty, if any were drawn.

    def _rasters(self) -> list[Bands]:
        """Arrivals and chances, then any of the years alone."""
        raise NotImplementedError

    def _areas(self) -> Iterator[dict[str, np.ndarray]]:
        raise NotImplementedError


def forecast_files(path: Path, uncertainty: bool) -> list[Path]:
    """The table of areas, then the maps. A name that ends in .csv asks for the table alone."""
    if path.suffix.lower() == ".csv":
        return [path]
    if path.suffix.lower() not in (".tif", ".tiff"):
        raise InputError(f"End the name of the output {path} in .tif for maps, or in .csv for areas alone.")
    suffixes = ["", "_chance", *["_years_alone", "_chance_years_alone"] * uncertainty]
    return [path.with_name(f"{path.stem}_area.csv"), *(path.with_stem(path.stem + x) for x in suffixes)]
