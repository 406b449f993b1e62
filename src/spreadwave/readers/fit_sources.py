"""The data of a `fit`, read from the columns that it names."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from spreadwave.errors import InputError, at_place
from spreadwave.model.spec.fit_tables import DATA_KEYS
from spreadwave.readers.column_sources import take_columns
from spreadwave.readers.tables.cells import is_missing
from spreadwave.readers.tables.columns import Column, Kind
from spreadwave.readers.tables.distances import check_trap_counts, class_ends, is_class


def read_fit(fit: dict[str, Any], geometry: Any, folder: Path, place: str) -> None:
    """Put numbers in place of the file and the names of its columns. An open end of a class is None."""
    named = [key for key in DATA_KEYS if isinstance(fit.get(key), str)]
    if not {"column", "lower", "upper"} & set(named):
        named.insert(0, "column")  # A file of one column needs no name for it.
    signed = ("column", "lower", "upper") if geometry == "signed" else ()
    kinds: dict[str, Kind] = {key: "numbers" if key in signed else "non-negative" for key in named}
    unwanted = _take_exclusions(fit)
    columns = take_columns(fit, folder, place, kinds)
    first = columns[named[0]]
    with at_place(place):
        lines = {row.line for name, value in unwanted.items() for row in first.records.pick({name: value})}
        skip = {position for position, row in enumerate(first.rows) if row.line in lines}
        if len(skip) == len(first.rows):
            raise InputError("`where` leaves no rows. Loosen it.")
        ends: dict[str, Column] = {key: columns[key] for key in ("lower", "upper") if key in columns}
        open_rows = {key: _open_rows(column) for key, column in ends.items()}
        if len(ends) == 2:  # A row with neither end is a missing value, and no class.
            lost = open_rows["lower"] & open_rows["upper"]
            open_rows = {key: rows - lost for key, rows in open_rows.items()}
        if not signed and "lower" in ends:
            open_rows["lower"] = set()
        skip = skip.union(*(column.dropped() - open_rows.get(key, set()) for key, column in columns.items()))
        for key, column in columns.items():
            if key == "column" and any(is_class(row.at(column.index)) for row in column.kept(skip)):
                fit["lower"], fit["upper"] = _typed_classes(column, skip)
            else:
                fit[key] = _values(column, skip, open_rows.get(key, set()))
    if "counts" in columns and "effort" not in fit:
        check_trap_counts(first.records, [column.index for column in columns.values()])


def _take_exclusions(fit: dict[str, Any]) -> dict[str, Any]:
    """Remove from `where` the conditions such as `trap = { not = "RP" }`, and return their values."""
    where = fit.get("where")
    if not isinstance(where, Mapping):
        return {}
    unwanted = {name: x["not"] for name, x in where.items() if isinstance(x, Mapping) and set(x) == {"not"}}
    fit["where"] = {name: x for name, x in where.items() if name not in unwanted}
    return unwanted


def _open_rows(column: Column) -> set[int]:
    return {position for position, row in enumerate(column.rows) if is_missing(row.at(column.index))}


def _values(column: Column, skip: set[int], blank: set[int]) -> list[Any]:
    """The numbers of the rows that are kept, with None for those in `blank`."""
    kept = [position for position in range(len(column.rows)) if position not in skip]
    numbers = iter(() if kept and blank.issuperset(kept) else column.values(skip | blank))
    return [None if position in blank else next(numbers) for position in kept]


def _typed_classes(column: Column, skip: set[int]) -> tuple[list[Any], list[Any]]:
    """Exact distances may stand among the classes."""
    column = replace(column, rows=column.kept(skip))
    cells = [row.at(column.index) for row in column.rows]
    exact = _values(column, set(), {position for position, cell in enumerate(cells) if is_class(cell)})
    class_rows = [row for row in column.rows if is_class(row.at(column.index))]
    classes = iter(class_ends(column.records.table, class_rows, column.index))
    ends = [next(classes) if value is None else (value, value) for value in exact]
    return [lower for lower, _ in ends], [upper for _, upper in ends]
