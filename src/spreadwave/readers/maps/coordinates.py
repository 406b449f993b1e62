"""Coordinate systems, as WKT. Their names and units need no rasterio."""

import contextlib
import re
from typing import Any

import numpy as np

from spreadwave.errors import InputError, import_extra
from spreadwave.model.habitat.maps import MapGrid
from spreadwave.model.spec.schema import brief

_WKT = re.compile(r"\s*(PROJCS|PROJCRS|GEOGCS|GEOGCRS|GEODCRS|COMPD_CS|COMPOUNDCRS|BOUNDCRS|LOCAL_CS)\s*\[")
_UNIT = re.compile(r'UNIT\s*\[\s*"([^"]*)"\s*,\s*(\d+\.?\d*(?:[eE][-+]?\d+)?)')
# Projections for the whole world stretch or shear: Mercator's doubles distances at 60 degrees of latitude.
_OF_THE_WORLD = re.compile(
    r'(?:PROJECTION|METHOD)\s*\[\s*"(?:Mercator|Popular|Equirect|Equidistant.Cyl|Plate.Carr|Miller|Gall'
    r"|(?:Lambert.)?Cylindrical.Equal|Behrmann|Sinusoidal|Mollweide|(?:Interrupted.)?Goode|Eckert|Robinson"
    r"|Winkel|Equal.Earth|Natural.Earth)",
    re.IGNORECASE,
)
_FALSE_ORIGIN = 1e7  # Far from 0, so that a position in degrees, or in the wrong unit, is off the map.
_WIDEST_DEGREES = 180
_POINTS_ALONG_AN_EDGE = 101


def gdal(purpose: str = "Changing a map's coordinate system") -> Any:
    import_extra("rasterio.warp", "maps", purpose)
    return import_extra("rasterio", "maps", purpose)


def as_wkt(text: str) -> str:
    """Only a code or WKT is taken: GDAL would follow other text to a file or an address."""
    text = text.strip()
    is_wkt = _WKT.match(text) and text.count("[") == text.count("]")
    names_grid_address = re.search(r"(?:grids|PARAMETERFILE)[^\]]*(?://|/vsi)", text, re.I)
    if not text or (is_wkt and not names_grid_address):
        return text
    if code := re.fullmatch(r"EPSG:(\d{4,6})", text, re.IGNORECASE):
        rasterio = gdal("Looking up an EPSG code")
        try:
            with rasterio.Env():
                return str(rasterio.CRS.from_epsg(int(code[1])).to_wkt())
        except ValueError:
            pass
    raise InputError(
        f"the coordinate system {brief(text)} is not understood. "
        'Give its code beside `file`, such as crs = "EPSG:32610".'
    )


def name_of(crs: str) -> str:
    return crs.partition('"')[2].partition('"')[0] or "unknown"


def is_in_degrees(crs: str) -> bool:
    return bool(crs) and not re.search(r"PROJCS|PROJCRS|LOCAL_CS", crs)


def distorts_distances(crs: str) -> bool:
    return is_in_degrees(crs) or bool(_OF_THE_WORLD.search(crs))


def unit_of(crs: str) -> tuple[str, float] | None:
    """The name of a projected system's unit, and its length in metres."""
    units = _UNIT.findall(re.split(r"VERT_?CS|VERTCRS|TARGETCRS", crs)[0])
    return (units[-1][0], float(units[-1][1])) if units and not is_in_degrees(crs) else None


def is_same_system(first: str, second: str) -> bool:
    if "".join(first.split()) == "".join(second.split()):
        return True
    with gdal().Env():
        one, other = parsed(first), parsed(second)
        return bool(one == other or (one.to_epsg() and one.to_epsg() == other.to_epsg()))


def parsed(crs: str) -> Any:
    rasterio = gdal()
    try:
        return rasterio.CRS.from_wkt(crs)
    except ValueError:
        raise InputError(
            f"the coordinate system {brief(crs)} is damaged. Give its code beside `file`, such as "
            'crs = "EPSG:32610".'
        ) from None


def transformed(x: Any, y: Any, source: str, target: str) -> np.ndarray:
    """Positions in another system, as ((x, y), point)."""
    rasterio = gdal()
    with rasterio.Env():
        systems = parsed(source), parsed(target)
        try:
            return np.array(rasterio.warp.transform(*systems, x, y))
        except Exception as error:  # GDAL's errors have no public class.
            raise InputError(
                f"positions in {name_of(source)} cannot be put in {name_of(target)} ({str(error)[:80]}). "
                "Check the coordinate systems, and that longitude and latitude are not swapped."
            ) from error


def equal_area_grid(grid: MapGrid) -> MapGrid:
    """Square cells in Lambert's azimuthal projection about the middle, of the area of the middle cell."""
    degrees = as_wkt("EPSG:4326")
    x, y = sum(grid.x) / 2, sum(grid.y) / 2
    if is_in_degrees(grid.crs) and np.ptp(grid.x) > _WIDEST_DEGREES:
        raise InputError(
            f"the map spans {np.ptp(grid.x):.0f} degrees of longitude, and no flat grid keeps "
            "distances over so much. Crop it to the region of interest in a GIS."
        )
    longitude, latitude = transformed([x], [y], grid.crs, degrees)[:, 0].round(2).tolist()
    crs = (
        f'PROJCS["Lambert equal-area about longitude {longitude:g}, latitude {latitude:g}",{degrees},'
        f'PROJECTION["Lambert_Azimuthal_Equal_Area"],PARAMETER["latitude_of_center",{latitude}],'
        f'PARAMETER["longitude_of_center",{longitude}],PARAMETER["false_easting",{_FALSE_ORIGIN}],'
        f'PARAMETER["false_northing",{_FALSE_ORIGIN}],UNIT["metre",1]]'
    )
    side = float(f"{np.sqrt(cell_areas(np.array([x]), np.array([y]), grid, crs)[0]):.3g}")
    edge = _outline(grid, crs)
    first, last = np.floor(edge.min(axis=1) / side), np.ceil(edge.max(axis=1) / side)
    (west, south), (columns, rows) = (first * side).tolist(), (last - first).astype(int).tolist()
    return MapGrid(west, south, cell_width=side, cell_height=side, rows=rows, columns=columns, crs=crs)


def _outline(grid: MapGrid, crs: str) -> np.ndarray:
    """Points all round a map's edge, in another system."""
    along = np.linspace(0, 1, _POINTS_ALONG_AN_EDGE)
    square = np.concatenate([along, along + 1j, 1j * along, 1 + 1j * along])
    x, y = grid.west + square.real * np.ptp(grid.x), grid.south + square.imag * np.ptp(grid.y)
    # For a point that is nowhere on Earth, GDAL sometimes fails and sometimes gives infinity.
    with contextlib.suppress(InputError):
        outline = transformed(x, y.clip(-90, 90) if is_in_degrees(grid.crs) else y, grid.crs, crs)
        if np.isfinite(outline).all():
            return outline
    raise InputError("the map reaches beyond the globe. Crop it to the region of interest in a GIS.")


def cell_areas(x: np.ndarray, y: np.ndarray, grid: MapGrid, crs: str) -> np.ndarray:
    """The areas, in another system, of the cells with these centres."""

    def across(east: float, north: float) -> np.ndarray:
        ends = [transformed(x + k * east, y + k * north, grid.crs, crs) for k in (-0.5, 0.5)]
        return ends[1] - ends[0]

    wide, high = across(grid.cell_width, 0), across(0, grid.cell_height)
    return np.abs(wide[0] * high[1] - wide[1] * high[0])
