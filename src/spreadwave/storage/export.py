"""Runs and sweeps as tidy CSV."""

import csv
import itertools
from collections.abc import Iterable, Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from spreadwave._arguments import checked
from spreadwave.errors import InputError
from spreadwave.storage.checkpoints import Arrays
from spreadwave.storage.forecast_export import ForecastMaps, forecast_files
from spreadwave.storage.geotiff import write_geotiff
from spreadwave.storage.output import check_free, replacing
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

    A forecast on the plane writes its arrivals to the GeoTIFF `output`, with *_chance.tif and *_area.csv.
    """
    path = Path(output)
    if isinstance(result, ForecastMaps):
        return _export_forecast(result, path, force)
    if path.suffix.lower() != ".csv":
        raise InputError(f"The output {path} would hold CSV. End its name in .csv.")
    tables: dict[Path, Iterable[Arrays]]
    if isinstance(result, Sweep):
        tidy = result._tidy()
        tables = {path: [tidy]}
        texts = [*result.axes, *(x for column in tidy.values() if column.dtype == object for x in column)]
    else:
        tables = {path: _fronts(result)}
        if result._states:
            tables[path.with_stem(f"{path.stem}_environment")] = _environment(result)
        if len(result.snapshot_times):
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
    for name, parts in tables.items():
        write_csv(name, parts, texts)
    return list(tables)


def _export_forecast(result: ForecastMaps, path: Path, force: bool) -> list[Path]:
    table, *maps = forecast_files(path, bool(result.sources))
    if maps and is_users_file(table):
        raise InputError(f"{table} is in the way, and is no earlier export. Choose another name with -o.")
    check_free(table, *maps, force=force)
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


def _environment(run: Run) -> Iterator[Arrays]:
    for rows in chunks_of(run):
        yield {"replicate": run.replicate[rows, None], "step": run.time[1:], **run._named_years(rows)}


def _abundance(run: Run) -> Iterator[Arrays]:
    for rows in (slice(k, k + 1) for k in range(len(run.replicate))):
        times = slice(run.steps_done[rows][0] + 1)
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
