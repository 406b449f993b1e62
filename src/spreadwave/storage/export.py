"""Runs and sweeps as tidy CSV, and maps as GeoTIFF."""

import csv
import itertools
import warnings
from collections.abc import Iterable, Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from spreadwave._arguments import checked
from spreadwave.errors import InputError
from spreadwave.storage.checkpoints import Arrays
from spreadwave.storage.forecast_export import ForecastMaps, forecast_files
from spreadwave.storage.geotiff import require_rasterio, write_geotiff
from spreadwave.storage.output import check_free, replacing
from spreadwave.storage.plane_export import StoredBands, grid_of, is_users_map, rasters_of
from spreadwave.storage.run import Run
from spreadwave.storage.run_parts import chunks_of, exports_abundance
from spreadwave.storage.sweep import Sweep


@checked
def export(
    result: Run | Sweep | ForecastMaps, output: str | PathLike[str], *, force: bool = False
) -> list[Path]:
    """Write tidy CSV, and return the files' names.

    A run's fronts go to `output`; its years and profiles, if it has any, go to *_environment.csv and
    *_profiles.csv beside it. *_abundance.csv joins them for a model with seasons, residents, neighbourhoods,
    a habitat or kernels that follow the place, and for one that sets grid.engine = "plain".

    On the plane `output` has the occupied area, and *_radius.csv the fronts from a disc. The maps go to
    *_arrival.tif and *_profiles.tif. An `output` that ends in .tif takes the arrivals, and no CSV is written.

    A forecast on the plane writes its arrivals to the GeoTIFF `output`, with *_chance.tif and *_area.csv.
    """
    path = Path(output)
    if isinstance(result, ForecastMaps):
        return _export_forecast(result, path, force)
    maps = _maps(result, path) if isinstance(result, Run) and result.x is not None else {}
    if path in maps:
        assert isinstance(result, Run)
        _check_maps(maps, path, force)
        return _write_maps(result, maps)
    if path.suffix.lower() != ".csv":
        raise InputError(f"The output {path} would hold CSV. End its name in .csv.")
    tables: dict[Path, Iterable[Arrays]]
    if isinstance(result, Sweep):
        tidy = result._tidy()
        tables = {path: [tidy]}
        texts = [*result.axes, *(x for column in tidy.values() if column.dtype == object for x in column)]
    else:
        on_plane = result.x is not None
        tables = {path: _areas(result) if on_plane else _fronts(result)}
        if result.direction is not None:
            tables[path.with_stem(f"{path.stem}_radius")] = _radii(result)
        if on_plane and result.trackers:
            tables[path.with_stem(f"{path.stem}_fronts")] = _fronts(result)
        if result._states:
            tables[path.with_stem(f"{path.stem}_environment")] = _environment(result)
        if len(result.snapshot_times) and not on_plane:
            tables[path.with_stem(f"{path.stem}_profiles")] = _profiles(result)
        if exports_abundance(result):
            tables[path.with_stem(f"{path.stem}_abundance")] = _abundance(result)
        texts = [
            *result.stages,
            *result.trackers,
            *result._states,
            *itertools.chain(*result._states.values()),
        ]
    if result.path and any(name.resolve() == result.path.resolve() for name in tables):
        raise InputError(f"The output {path} is the stored file itself. Choose another name with -o.")
    for name in filter(is_users_file, list(tables)[1:]):
        raise InputError(f"{name} is in the way, and is no earlier export. Choose another name with -o.")
    check_free(*tables, force=force)
    _check_maps(maps, path, force)
    for name, parts in tables.items():
        write_csv(name, parts, texts)
    return [*tables, *(_write_maps(result, maps) if isinstance(result, Run) else ())]


def _maps(run: Run, output: Path) -> dict[Path, StoredBands]:
    only_maps = output.suffix.lower() in (".tif", ".tiff")
    try:
        require_rasterio()
    except InputError as error:
        if only_maps:
            raise
        warnings.warn(f"The run's maps are not exported. {error}", stacklevel=2)
        return {}
    return {
        output if only_maps and name == "arrival" else output.with_name(f"{output.stem}_{name}.tif"): bands
        for name, bands in rasters_of(run).items()
    }


def _check_maps(maps: Iterable[Path], output: Path, force: bool) -> None:
    for name in maps:
        if name != output and is_users_map(name):
            raise InputError(f"{name} is in the way, and is no earlier export. Choose another name with -o.")
        check_free(name, force=force)


def _write_maps(run: Run, maps: dict[Path, StoredBands]) -> list[Path]:
    return [write_geotiff(name, bands, grid_of(run), bands.nodata) for name, bands in maps.items()]


def _export_forecast(result: ForecastMaps, path: Path, force: bool) -> list[Path]:
    table, *maps = forecast_files(path, bool(result.sources))
    if maps and is_users_file(table):
        raise InputError(f"{table} is in the way, and is no earlier export. Choose another name with -o.")
    check_free(table, force=force)
    _check_maps(maps, path, force)
    for name, bands in zip(maps, result._rasters(), strict=False):
        write_geotiff(name, bands, bands.grid)
    write_csv(table, result._areas(), ())
    return [*maps, table]


def is_users_file(path: Path) -> bool:
    """Whether something other than an export has this name. It may be the model's own data."""
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            header = file.readline(10_000).rstrip()
    except OSError:
        return path.exists()
    return not (
        header.startswith(("replicate,time,", "replicate,step,", "time,covers,"))
        or ",status,growth_rate," in header
    )


def write_csv(path: Path, parts: Iterable[Arrays], texts: Sequence[str]) -> None:
    """`texts` are the names that may occur. Excel reads accents only after a byte-order mark."""
    encoding = "utf-8" if all(text.isascii() for text in texts) else "utf-8-sig"
    with replacing(path) as temporary, temporary.open("w", newline="", encoding=encoding) as file:
        writer = csv.writer(file, lineterminator="\n")
        for index, part in enumerate(parts):
            if index == 0:
                writer.writerow(map(_as_text, part))
            writer.writerows(zip(*map(_cells, np.broadcast_arrays(*part.values())), strict=True))


def _as_text(text: str) -> str:
    """Spreadsheets run a cell that starts like a formula, unless an apostrophe marks it as text."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _cells(column: np.ndarray) -> list[Any]:
    values = column.ravel().tolist()
    if column.dtype.kind in "UO":
        return list(map(_as_text, values))
    return ["" if value != value else value for value in values]


def _fronts(run: Run) -> Iterator[Arrays]:
    for rows, tracker in itertools.product(chunks_of(run), (None, *run.trackers)):
        table = {"replicate": run.replicate[rows, None], "time": run.time}
        if run.trackers:
            table["tracker"] = np.array(tracker or "[front]")
        table |= {f"front_{side}": run.front(side, tracker, rows) for side in ("left", "right")}
        simulated = run.time <= run.steps_done[rows, None]
        yield {name: np.broadcast_to(column, simulated.shape)[simulated] for name, column in table.items()}


def _each_replicate(run: Run) -> Iterator[tuple[slice, slice]]:
    """Its row, and the times that it was simulated for."""
    return ((slice(row, row + 1), slice(steps + 1)) for row, steps in enumerate(run.steps_done))


def _areas(run: Run) -> Iterator[Arrays]:
    for rows, times in _each_replicate(run):
        yield {
            "replicate": run.replicate[rows],
            "time": run.time[times],
            "area": run._read("area", (rows, times))[0],
        }


def _radii(run: Run) -> Iterator[Arrays]:
    assert run.direction is not None
    for rows, times in _each_replicate(run):
        yield {
            "replicate": run.replicate[rows],
            "time": run.time[times, None],
            "direction": run.direction,
            "radius": run._read("front", (rows, times))[0],
        }


def _environment(run: Run) -> Iterator[Arrays]:
    for rows in chunks_of(run):
        yield {"replicate": run.replicate[rows, None], "step": run.time[1:], **run._named_years(rows)}


def _abundance(run: Run) -> Iterator[Arrays]:
    for rows, times in _each_replicate(run):
        yield {
            "replicate": run.replicate[rows],
            "time": run.time[times, None],
            "stage": np.array(run.stages),
            "abundance": run._read("abundance", (rows, times))[0],
        }


def _profiles(run: Run) -> Iterator[Arrays]:
    for replicate in run.replicate:
        profiles = run.profiles(replicate)
        for time, density in zip(profiles.time, profiles.density, strict=True):
            stages = np.array(run.stages)[:, None]
            yield {"replicate": replicate, "time": time, "stage": stages, "x": profiles.x, "density": density}
