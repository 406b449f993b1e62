"""A forecast on the plane as GeoTIFFs and a table of areas."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from spreadwave.model.habitat.maps import MapGrid


@dataclass(frozen=True)
class Bands:
    """One file's maps, each as (y, x) with row 0 in the south. They are computed as they are written."""

    name: str
    grid: MapGrid
    descriptions: list[str]
    values: Iterable[np.ndarray]


class ForecastMaps:
    """What `export` needs of a forecast on the plane."""

    def _rasters(self) -> Iterator[Bands]:
        raise NotImplementedError

    def _areas(self) -> Iterator[dict[str, np.ndarray]]:
        raise NotImplementedError
