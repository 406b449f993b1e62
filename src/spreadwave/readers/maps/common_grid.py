"""The one grid that all of a model's maps are brought onto."""

import math
from dataclasses import dataclass, replace

import numpy as np

from spreadwave.errors import InputError, at_place
from spreadwave.readers.doubts import doubt
from spreadwave.readers.maps import coordinates
from spreadwave.readers.maps.map_file import Frame, MapFile, check_size
from spreadwave.readers.maps.resampling import ALIGNED, Method, is_aligned, resampled


@dataclass
class Field:
    place: str
    files: list[MapFile]
    method: Method

    @property
    def bounds_the_habitat(self) -> bool:
        """A layer that only places the release does not: where it has no data, nothing was seen."""
        return self.method is not Method.TOTAL

    @property
    def description(self) -> str:
        frame = self.files[0].frame
        return f"{self.place} covers {frame.extent}" + f" in {coordinates.name_of(frame.crs)}" * bool(
            frame.crs
        )


def share_systems(fields: list[Field]) -> None:
    """Give one text to systems that are the same, and to a map with none that of the others."""
    known = [file.frame.crs for field in fields for file in field.files if file.frame.crs]
    for field in fields if known else ():
        for index, file in enumerate(field.files):
            if not file.frame.crs:
                doubt(
                    f"{field.place}: {file.path.name} has no coordinate system, and is taken to be in "
                    f"{coordinates.name_of(known[0])} like the others. If it is not, give its `crs`."
                )
            with at_place(field.place):
                crs = next(x for x in known if coordinates.is_same_system(file.frame.crs or x, x))
            field.files[index] = replace(file, frame=file.frame._replace(crs=crs))


def finest_frame(fields: list[Field]) -> tuple[Field, Frame]:
    """That of the finest habitat map, projected if any is, cut to where the others in its system lie."""

    def coarseness(frame: Frame) -> tuple[bool, bool, float]:
        _, metres = coordinates.unit_of(frame.crs) or ("", 1.0)
        area = float(f"{frame.cell_width * frame.cell_height * metres**2:.4g}")
        return coordinates.distorts_distances(frame.crs), coordinates.is_in_degrees(frame.crs), area

    bounding = [field for field in fields if field.bounds_the_habitat]
    chosen, frame = min(
        ((x, file.frame) for x in bounding for file in x.files), key=lambda x: coarseness(x[1])
    )
    for field in bounding:
        if all(file.frame.crs == frame.crs for file in field.files):
            frame = _cropped(frame, [file.frame for file in field.files])
            if min(frame.rows, frame.columns) < 1:
                raise _no_overlap(fields)
    return chosen, frame


def _cropped(frame: Frame, surveys: list[Frame]) -> Frame:
    def span(low: float, high: float, side: float, count: int) -> range:
        return range(max(0, math.floor(low / side + ALIGNED)), min(count, math.ceil(high / side - ALIGNED)))

    west, east = min(x.west for x in surveys), max(x.east for x in surveys)
    south, north = min(x.south for x in surveys), max(x.north for x in surveys)
    columns = span(west - frame.west, east - frame.west, frame.cell_width, frame.columns)
    rows = span(south - frame.south, north - frame.south, frame.cell_height, frame.rows)
    return frame._replace(
        west=frame.west + columns.start * frame.cell_width,
        south=frame.south + rows.start * frame.cell_height,
        rows=len(rows),
        columns=len(columns),
    )


def flat_frame(field: Field, frame: Frame) -> Frame:
    """The frame itself if distances can be measured on it, or else an equal-area one."""
    if not coordinates.distorts_distances(frame.crs):
        return frame
    with at_place(field.place):
        flat = coordinates.equal_area_frame(frame)
    system = "degrees" if coordinates.is_in_degrees(frame.crs) else coordinates.name_of(frame.crs)
    doubt(
        f"{field.place} is in {system}, which does not keep distances. It is reprojected to an equal-area "
        f"grid in metres ({coordinates.name_of(flat.crs)}), with cells of {flat.cell_width:g} m."
    )
    return flat


def values_on(frame: Frame, fields: list[Field]) -> list[np.ndarray]:
    """Each field as (survey, row, column)."""
    layers = [_field_on(frame, field) for field in fields]
    has_data = [~np.isnan(x).all(axis=0) for x, y in zip(layers, fields, strict=True) if y.bounds_the_habitat]
    alive = np.logical_and.reduce(has_data)
    if not alive.any():
        raise _no_overlap(fields)
    for field, values in zip(fields, layers, strict=True):
        if not field.bounds_the_habitat:
            _check_release_layer(field, values, frame, alive, fields)
    return layers


def _field_on(frame: Frame, field: Field) -> np.ndarray:
    check_size(f"{field.place}, on the common grid,", frame.rows, frame.columns, _survey_count(field))
    grid = f"{frame.columns} x {frame.rows} cells of {frame.cell_width:.6g} x {frame.cell_height:.6g}"
    for file in field.files:
        if not is_aligned(file.frame, frame):
            doubt(f"{field.place} is resampled to the model's grid, {grid}: {field.method.value}.")
        elif file.frame.rows > frame.rows or file.frame.columns > frame.columns:
            doubt(f"{field.place} is cut to where the maps overlap, {frame.extent}.")
    return np.array(
        [resampled(x, file.frame, frame, field.method) for file in field.files for x in file.values]
    )


def _survey_count(field: Field) -> int:
    return sum(len(file.values) for file in field.files)


def _check_release_layer(
    field: Field, values: np.ndarray, frame: Frame, alive: np.ndarray, fields: list[Field]
) -> None:
    file = field.files[0]
    source, given = file.frame, np.nan_to_num(file.values[0])
    rows, columns = np.nonzero(given)
    if not len(rows):
        return
    if not values[0].any():
        raise _no_overlap(fields)
    x, y = source.centres(rows, columns)
    if source.crs != frame.crs:
        x, y = coordinates.transformed(x, y, source.crs, frame.crs)
    if beyond := np.count_nonzero(~frame.covers(x, y)):
        doubt(f"{field.place}: {beyond:,} of its {len(rows):,} cells that are not 0 lie off the other maps.")
    if lost := np.count_nonzero(values[0][~alive]):
        doubt(f"{field.place} is not 0 in {lost:,} cell(s) where another map has no data, and nothing lives.")
    if np.isnan(file.values[0]).any() or source != frame:
        doubt(f"{field.place} only places the release, so it counts as 0 wherever it has no data.")


def _no_overlap(fields: list[Field]) -> InputError:
    return InputError(
        f"the maps do not overlap where they have data: {'; '.join(x.description for x in fields)}. "
        "Check that they are of one region, and give the `crs` of any whose coordinate system is wrong."
    )
