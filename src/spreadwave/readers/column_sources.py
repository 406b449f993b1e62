"""The series, distances and transects of a model file, read from the columns that it names."""

from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

from spreadwave.errors import InputError, at_place
from spreadwave.readers.options import TABLE_OPTIONS, check_source
from spreadwave.readers.tables.columns import Column, Kind, open_column
from spreadwave.readers.tables.distances import check_trap_counts, refuse_classes
from spreadwave.readers.tables.missing import Missing
from spreadwave.readers.tables.years import check_years

_COLUMN_OPTIONS = (*TABLE_OPTIONS, "where")


def read_variables(variables: Mapping[str, dict[str, Any]], folder: Path) -> None:
    """Fill in the environment's variables. Those that are drawn together lose the same rows."""
    columns: dict[str, Column] = {}
    for name, table in variables.items():
        if "file" in table and table.get("process") in ("series", "resample", "periodic"):
            place, ordered = f"environment.{name}", table["process"] != "resample"
            if not ordered:  # Columns of one table are drawn row by row.
                frame = f" {table['name']}" if "name" in table else ""
                table.setdefault("draw", Path(str(table["file"])).name + frame)
            columns[name] = take_columns(table, folder, place, {"column": "numbers or labels"})["column"]
            if ordered and columns[name].missing.drop:
                raise InputError(
                    f"{place}.missing: rows cannot be dropped from an ordered series, as later years would "
                    "move up. Fill in the values, pick an unbroken span with `where`, or use "
                    'process = "resample".'
                )
    dropped = {}
    for name, column in columns.items():
        with at_place(f"environment.{name}"):
            dropped[name] = column.dropped()
    for name, column in columns.items():
        table, ordered = variables[name], variables[name]["process"] != "resample"
        together = (
            [name] if ordered else [x for x, other in variables.items() if other.get("draw") == table["draw"]]
        )
        skip = set().union(*(dropped.get(other, ()) for other in together))
        with at_place(f"environment.{name}"):
            if skip and any(x not in columns or len(columns[x].rows) != len(column.rows) for x in together):
                raise InputError(
                    f"{', '.join(together)} are drawn together, so they must drop the same rows. Read them "
                    "all from one table, or give each its own `draw`."
                )
            values = column.values(skip, ordered=ordered)
        check_years(column.records, column.kept(skip), column.index, ordered=ordered)
        table["states" if isinstance(values[0], str) else "values"] = values


def read_distances(kernel: dict[str, Any], folder: Path, place: str) -> None:
    kinds: dict[str, Kind] = {"column": "numbers" if kernel.get("geometry") == "signed" else "non-negative"}
    kinds |= {key: "non-negative" for key in ("weights", "counts") if isinstance(kernel.get(key), str)}
    columns = take_columns(kernel, folder, place, kinds)
    distances = columns["column"]
    with at_place(place):
        skip = set().union(*(column.dropped() for column in columns.values()))
        if skip and any(isinstance(kernel.get(key), list) for key in ("weights", "counts")):
            raise InputError(
                "rows are dropped, so `weights` and `counts` must name columns of the same table."
            )
        refuse_classes(distances.records.table, distances.kept(skip), distances.index)
        values = {key: column.values(skip) for key, column in columns.items()}
    if "counts" in columns:
        check_trap_counts(distances.records, [column.index for column in columns.values()])
    kernel.update(values=values.pop("column"), **values)


def read_transect(habitat: dict[str, Any], folder: Path, place: str) -> None:
    """A list of files or of columns is one survey each, at the same positions."""
    if "position" not in habitat:
        raise InputError(
            f"{place}.position is missing. Name the column that holds the positions along the line. "
            'A map needs space = "plane".'
        )
    files, names = (
        x if isinstance(x, list) else [x] for x in (habitat.pop("file"), habitat.pop("column", None))
    )
    if not (files and names) or (len(files) != len(names) and 1 not in (len(files), len(names))):
        raise InputError(
            f"{place} has {len(files)} files and {len(names)} columns. Give one, or one a survey."
        )
    kinds: dict[str, Kind] = {
        "position": "numbers",
        "column": "numbers or labels" if "classes" in habitat else "numbers",
    }
    shared = {key: habitat.pop(key) for key in ("position", "missing", *_COLUMN_OPTIONS) if key in habitat}
    surveys = []
    for survey in range(max(len(files), len(names))):
        own = {"file": files[survey % len(files)], "column": names[survey % len(names)]}
        given = {key: x for key, x in own.items() if x is not None}
        columns = take_columns({**habitat, **shared, **given}, folder, place, kinds)
        with at_place(place):
            skip = set().union(*(column.dropped() for column in columns.values()))
            surveys.append({key: column.values(skip) for key, column in columns.items()})
    if any(survey["position"] != surveys[0]["position"] for survey in surveys):
        raise InputError(f"{place}: the surveys have different positions. Give each the same rows.")
    values = [survey["column"] for survey in surveys]
    habitat.update(position=surveys[0]["position"], values=values if len(values) > 1 else values[0])


def take_columns(
    table: dict[str, Any], folder: Path, place: str, kinds: Mapping[str, Kind]
) -> dict[str, Column]:
    """Open the column that each key of `kinds` names, and remove the keys that describe the file."""
    if "values" in table or "states" in table:
        raise InputError(f"{place} has both `file` and values of its own. Give one of them.")
    missing = Missing.from_option(table.pop("missing", {}), f"{place}.missing")
    source = {key: table.pop(key) for key in ("file", *kinds, *_COLUMN_OPTIONS) if key in table}
    check_source(source, place)
    options = {key: source[key] for key in _COLUMN_OPTIONS if key in source}
    with at_place(place):
        columns = {
            key: open_column(folder / source["file"], source.get(key), kind=kind, missing=missing, **options)
            for key, kind in kinds.items()
        }
        if any(one.rows != other.rows for one, other in pairwise(columns.values())):
            raise InputError("its columns are in different tables. Put them side by side, under one header.")
    return columns
