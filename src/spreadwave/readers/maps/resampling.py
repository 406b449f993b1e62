"""A map's values on other cells. Within one coordinate system this is exact, and needs no rasterio."""

from dataclasses import replace
from enum import Enum
from typing import Any

import numpy as np

from spreadwave.model.habitat.maps import MapGrid
from spreadwave.readers.maps.coordinates import cell_areas, gdal, is_in_degrees, parsed
from spreadwave.readers.maps.map_file import centres

ALIGNED = 1e-3  # Edges closer than this share of a cell are the same edge, written with fewer digits.


class Method(Enum):
    NEAREST = "each cell takes the class at its centre"
    MEAN = "each cell takes the mean over its area"
    TOTAL = "each cell takes the mean over its area, so the total over the map is kept"


def is_aligned(source: MapGrid, target: MapGrid) -> bool:
    """Whether the cells are the same, though the extents may differ."""
    return source.crs == target.crs and all(
        np.abs(edges - round(edges[0]) - np.arange(len(edges))).max() < ALIGNED
        for edges in _edges(source, target)
    )


def resampled(values: np.ndarray, source: MapGrid, target: MapGrid, method: Method) -> np.ndarray:
    """One survey. A cell has data if its centre has, which keeps areas. `TOTAL` takes no data as 0."""
    if method is Method.TOTAL:
        values = np.nan_to_num(values)
    if source.crs != target.crs:
        return _warped(values, source, target, method)
    rows, columns = _edges(source, target)
    nearest = np.pad(values, 1, constant_values=np.nan)[
        np.ix_(_middles(rows, source.rows), _middles(columns, source.columns))
    ]
    if method is Method.NEAREST or is_aligned(source, target):
        return np.nan_to_num(nearest) if method is Method.TOTAL else nearest
    down, across = _shares(rows, source.rows), _shares(columns, source.columns)
    means = down @ np.nan_to_num(values) @ across.T
    if method is Method.TOTAL:
        return means
    covered = down @ np.isfinite(values).astype(float) @ across.T
    means = np.divide(means, covered, out=nearest, where=np.isfinite(nearest))
    return _within(means, values)


def _within(means: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Round-off must not take a suitability above 1."""
    return means.clip(np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None))


def _edges(source: MapGrid, target: MapGrid) -> tuple[np.ndarray, np.ndarray]:
    """The edges of the target's rows and columns, counted in the source's cells."""
    y = target.south + target.cell_height * np.arange(target.rows + 1)
    x = target.west + target.cell_width * np.arange(target.columns + 1)
    return (y - source.south) / source.cell_height, (x - source.west) / source.cell_width


def _middles(edges: np.ndarray, count: int) -> np.ndarray:
    """The source's cell at each centre, with one more cell on each side for all that is beyond."""
    return np.floor((edges[1:] + edges[:-1]) / 2).clip(-1, count).astype(int) + 1


def _shares(edges: np.ndarray, count: int) -> Any:
    """The share of each target cell that each source cell covers, as a sparse matrix."""
    from scipy.sparse import csr_array

    widths = np.diff(edges)
    edges = np.where(np.abs(edges - edges.round()) < 1e-6 * min(widths[0], 1), edges.round(), edges)
    cuts = np.union1d(edges, np.arange(count + 1))
    cuts = cuts[(cuts >= max(edges[0], 0)) & (cuts <= min(edges[-1], count))]
    targets = np.searchsorted(edges, cuts[:-1], side="right") - 1
    return csr_array(
        (np.diff(cuts) / widths[targets], (targets, cuts[:-1].astype(int))), (len(widths), count)
    )


def _warped(values: np.ndarray, source: MapGrid, target: MapGrid, method: Method) -> np.ndarray:
    rasterio = gdal()
    if is_in_degrees(source.crs) and source.west >= 180:
        source = replace(source, west=source.west - 360)

    def affine(grid: MapGrid) -> Any:
        """GDAL's rows run from the north."""
        return rasterio.Affine(grid.cell_width, 0, grid.west, 0, -grid.cell_height, grid.y.high)

    def warp(layer: np.ndarray, resampling: str) -> np.ndarray:
        result = np.full((target.rows, target.columns), np.nan)
        with rasterio.Env():
            rasterio.warp.reproject(
                np.ascontiguousarray(layer[::-1]),
                result,
                src_transform=affine(source),
                src_crs=parsed(source.crs),
                src_nodata=np.nan,
                dst_transform=affine(target),
                dst_crs=parsed(target.crs),
                dst_nodata=np.nan,
                resampling=rasterio.enums.Resampling[resampling],
            )
        return result[::-1]

    if method is Method.TOTAL:
        rows, columns = np.nonzero(values)
        x, y = centres(source, rows, columns)
        amounts = np.zeros_like(values)
        amounts[rows, columns] = values[rows, columns] * cell_areas(x, y, source, target.crs)
        return np.nan_to_num(warp(amounts, "sum")) / (target.cell_width * target.cell_height)
    nearest = warp(values, "nearest")
    if method is Method.NEAREST:
        return nearest
    means = warp(values, "average")
    return _within(np.where(np.isnan(nearest) | np.isnan(means), nearest, means), values)
