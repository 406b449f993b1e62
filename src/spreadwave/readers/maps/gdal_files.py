"""GeoTIFF and netCDF.

GDAL sees only a copy of the file in memory, with one driver. So it meets no name that it could take for an
address, no virtual raster and no sidecar.
"""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from spreadwave.errors import InputError, suggest
from spreadwave.model.habitat.maps import MapGrid
from spreadwave.readers.maps.coordinates import as_wkt, gdal
from spreadwave.readers.maps.map_file import MapFile, check_bands, check_size
from spreadwave.readers.maps.sidecars import Sidecars
from spreadwave.readers.text import parsing, read_bytes

_SIGNATURES = {
    "GTiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "netCDF": (b"CDF\x01", b"CDF\x02", b"\x89HDF"),
}
_NEGLIGIBLE_TURN = 1e-3  # In cells, across the whole map.


class SeveralVariablesError(InputError):
    names: tuple[str, ...] = ()


def driver_for(start: bytes) -> str | None:
    return next((driver for driver, marks in _SIGNATURES.items() if start.startswith(marks)), None)


def read_with_gdal(path: Path, driver: str, bands: list[int] | None, variable: str | None) -> MapFile:
    kind, extension = ("netCDF", ".nc") if driver == "netCDF" else ("GeoTIFF", ".tif")
    rasterio, sidecars = gdal(f"Reading the {kind} file {path}"), Sidecars(path)
    with parsing(path, kind, "Copy it again, or export it again from your GIS."), ExitStack() as stack:
        stack.enter_context(rasterio.Env(GDAL_PAM_ENABLED="NO", GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR"))
        memory = stack.enter_context(rasterio.MemoryFile(read_bytes(path), ext=extension))
        file = stack.enter_context(memory.open(driver=driver))
        if driver == "netCDF" and (name := _variable(path, file, variable)):
            file = stack.enter_context(rasterio.open(f'NETCDF:"{memory.name}":{name}', driver=driver))
        bands = check_bands(path, bands, file.count)
        check_size(path, file.height, file.width, len(bands))
        transform = sidecars.transform() if file.transform.is_identity else tuple(file.transform)[:6]
        grid = _grid(path, transform, file)
        nodata = sidecars.nodata()
        values = np.empty((len(bands), file.height, file.width))
        for survey, band in zip(values, bands, strict=True):
            survey[:] = file.read(band)
            survey[(file.read_masks(band) == 0) | (survey == nodata)] = np.nan
            survey *= file.scales[band - 1]
            survey += file.offsets[band - 1]
        assert transform
        east, north = (1 if step > 0 else -1 for step in (transform[0], transform[4]))
        return MapFile(path, grid, values[:, ::north, ::east], file.count)


def _variable(path: Path, file: Any, wanted: str | None) -> str | None:
    """The variable to open, or None if the file has only the one that is open."""
    names = [name.rpartition(":")[2] for name in file.subdatasets]
    names = [name for name in names if not name.endswith(("_bnds", "_bounds"))]
    known = names or [file.tags(1).get("NETCDF_VARNAME", "")]
    if wanted is not None and wanted not in known:
        raise InputError(f"{path} has no variable {wanted!r}. {suggest(wanted, known)}")
    if wanted is None and len(names) > 1:
        error = SeveralVariablesError(f"{path} holds {', '.join(names[:20])}. Choose one with `variable`.")
        error.names = tuple(names)
        raise error
    return (wanted or names[0]) if names else None


def _grid(path: Path, transform: tuple[float, ...] | None, file: Any) -> MapGrid:
    if transform is None or not (np.isfinite(transform).all() and any(transform[:2]) and any(transform[3:5])):
        raise InputError(
            f"{path} does not say where its cells are, or they are unevenly spaced. Export it from a GIS as "
            "a GeoTIFF on a regular grid."
        )
    width, row_shear, x, column_shear, height, y = transform
    shears = (row_shear * file.height, width), (column_shear * file.width, height)
    if any(abs(shear) > _NEGLIGIBLE_TURN * abs(side) for shear, side in shears):
        raise InputError(f"{path} has a rotated grid. Warp it to one with north up, with gdalwarp or a GIS.")
    in_degrees = any(key.endswith("#units") and x.startswith("degrees_e") for key, x in file.tags().items())
    return MapGrid(
        west=min(x, x + width * file.width),
        south=min(y, y + height * file.height),
        cell_width=abs(width),
        cell_height=abs(height),
        rows=file.height,
        columns=file.width,
        crs=file.crs.to_wkt() if file.crs else as_wkt("EPSG:4326") if in_degrees else "",
    )
