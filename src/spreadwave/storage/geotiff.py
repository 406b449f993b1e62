"""Maps as GeoTIFF, in the coordinate system and unit of the map that was read."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from spreadwave.errors import InputError, import_extra
from spreadwave.model.habitat.maps import MapGrid
from spreadwave.storage.output import replacing

SOFTWARE = "spreadwave"


def require_rasterio() -> Any:
    """Call this before any work whose result is a GeoTIFF. The error names the extra to install."""
    return import_extra("rasterio", "maps", "Writing a GeoTIFF")


def _system(rasterio: Any, crs: str) -> Any:
    """Only a code or WKT is taken: GDAL would follow other text to a file or an address."""
    try:
        if code := re.fullmatch(r"EPSG:(\d{4,6})", crs, re.IGNORECASE):
            return rasterio.CRS.from_epsg(int(code[1]))
        return rasterio.CRS.from_wkt(crs) if crs else None
    except ValueError:
        raise InputError(
            f'The map\'s crs, {crs[:60]!r}, is not understood. Give WKT, or a code such as "EPSG:32610".'
        ) from None


def write_geotiff(path: Path, bands: Mapping[str, np.ndarray], grid: MapGrid, nodata: float = np.nan) -> Path:
    """Each band is (y, x) with row 0 in the south. NaN is written as `nodata`."""
    rasterio = require_rasterio()
    is_whole = np.isfinite(nodata) and all(band.dtype.kind in "iub" for band in bands.values())
    dtype = "int32" if is_whole else "float64"
    west, north, width, height = (
        length * grid.crs_units for length in (grid.west, grid.y.high, grid.cell_width, grid.cell_height)
    )
    # GDAL writes to memory, so that it never takes the output's name for an address.
    with rasterio.Env(), rasterio.MemoryFile() as memory:
        with memory.open(
            driver="GTiff",
            width=grid.columns,
            height=grid.rows,
            count=len(bands),
            dtype=dtype,
            nodata=nodata,
            crs=_system(rasterio, grid.crs),
            transform=rasterio.Affine(width, 0, west, 0, -height, north),
            compress="deflate",
            interleave="band",
            bigtiff="if_safer",
        ) as file:
            file.update_tags(TIFFTAG_SOFTWARE=SOFTWARE)
            for number, (name, band) in enumerate(bands.items(), 1):
                if band.shape != (grid.rows, grid.columns):
                    raise ValueError(f"The band {name} has the shape {band.shape}, which is not the grid's.")
                file.write(np.where(np.isnan(band), nodata, band)[::-1].astype(dtype), number)
                file.set_band_description(number, name)
        with replacing(Path(path)) as temporary:
            temporary.write_bytes(memory.getbuffer())
    return Path(path)
