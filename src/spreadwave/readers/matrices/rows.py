"""Tables with one matrix a row: in columns a11, a12, ..., or as a bracket string."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from spreadwave.errors import InputError
from spreadwave.readers.matrices.brackets import parse_brackets
from spreadwave.readers.matrices.labelled import Found, LabelledMatrix, check_shape, entry_at, labelled_matrix
from spreadwave.readers.tables.cells import (
    Row,
    Table,
    cell_text,
    folded,
    is_bracket_string,
    is_word,
    listed,
    quoted,
)
from spreadwave.readers.tables.records import HEADER_ROWS, Records, records_below

_ENTRY = re.compile(r"a[_.]?(?:([0-9])([0-9])|([0-9]{1,9})[_.]([0-9]{1,9}))")
Label = str | Sequence[str] | None
_RowReader = Callable[[Row], LabelledMatrix]


def find_matrix_rows(table: Table) -> Records | None:
    """The records, if this is a table with one matrix a row."""
    for index, row in enumerate(table.rows[:HEADER_ROWS]):
        names = [folded(cell) for cell in row.cells]
        # Stages called a1, a2, ..., a11 label an ordinary matrix.
        if (1, 1) in map(_entry, names) and not {"a1", "a9", "a09"} & set(names):
            return records_below(table, index)
        if any(map(is_bracket_string, row.cells)):
            return _bracket_records(table, index)
    return None


def _entry(name: str) -> tuple[int, int] | None:
    match = _ENTRY.fullmatch(name)
    return (int(match[1] or match[3]), int(match[2] or match[4])) if match else None


def _bracket_records(table: Table, first: int) -> Records:
    """The header is the top one of the full rows above, lest a row with no matrix pass for it."""
    width = len(table.rows[first].cells)
    column = next(index for index, cell in enumerate(table.rows[first].cells) if is_bracket_string(cell))
    header = first - 1
    while header > 0 and width > 1 and len(table.rows[header - 1].cells) > max(column, 1):
        header -= 1
    # R's write.table sets the header one cell to the left.
    if header < 0 or not is_word(table.rows[header].at(column) or table.rows[header].at(column - 1)):
        widest = max(len(row.cells) for row in table.rows)
        return Records(table, [f"column {index + 1}" for index in range(widest)], table.rows)
    return records_below(table, header)


def row_matrices(records: Records, where: Mapping[str, Any] | None, label: Label) -> Found:
    has_entries = (1, 1) in (_entry(folded(name)) for name in records.names)
    matrix_columns, read = _entry_reader(records) if has_entries else _bracket_reader(records)
    rows = records.pick(where)
    columns = label_columns(records, rows, label, matrix_columns)
    names = [row_name(row, columns) for row in rows]
    if columns:
        check_names(records.table, rows, names)
    return [(name, partial(read, row)) for name, row in zip(names, rows, strict=True)]


def label_columns(records: Records, rows: list[Row], label: Label, used: set[int]) -> list[int]:
    """The columns of `label`, or else all that vary and are not `used` for the entries."""
    if label is not None:
        return [records.column(name) for name in ([label] if isinstance(label, str) else label)]
    varying = [
        column
        for column, name in enumerate(records.names)
        if name and column not in used and len({row.at(column) for row in rows}) > 1
    ]
    return varying or ([] if records.names[0] else [0])


def row_name(row: Row, columns: list[int]) -> str:
    # Some programs write the year 2000 as 2000.0.
    parts = (re.sub(r"^([0-9]+)\.0$", r"\1", cell_text(row.at(column))) for column in columns)
    return " ".join(filter(None, parts))


def check_names(table: Table, rows: list[Row], names: list[str]) -> None:
    lines: dict[str, int] = {}
    for name, row in zip(names, rows, strict=True):
        if not name:
            raise InputError(f"{table.place(row)}: the cell that names this matrix is empty. Fill it in.")
        if lines.setdefault(name, row.line) != row.line:
            raise InputError(
                f"{table.place(row)}: {quoted(name)} already names the matrix in row {lines[name]}. "
                "Pick fewer rows with `where`, or name more columns in `label`."
            )


def _entry_reader(records: Records) -> tuple[set[int], _RowReader]:
    table = records.table
    columns: dict[tuple[int, int], int] = {}
    for column, name in enumerate(records.names):
        entry = _entry(folded(name))
        if re.fullmatch("a[0-9]{3,}", folded(name)) or (entry and 0 in entry):
            raise InputError(
                f"{table.source}: the column {quoted(name)} names no clear entry. Count from 1, and with "
                "10 or more stages write a1_10, a10_1 and so on."
            )
        if entry and columns.setdefault(entry, column) != column:
            raise InputError(f"{table.source}: the column {quoted(name)} occurs twice. Delete one.")
    size = max(max(entry) for entry in columns)
    check_shape((size, size), table.source)
    numbers = range(1, size + 1)
    absent = next(((to, by) for to in numbers for by in numbers if (to, by) not in columns), None)
    if absent:
        raise InputError(
            f"{table.source} has no column a{absent[0]}{'_' if size > 9 else ''}{absent[1]}. "
            f"A matrix of {size} stages needs all {size**2} entries; add the column, even if it is all 0."
        )

    def read(row: Row) -> LabelledMatrix:
        values = [[entry_at(table, row, columns[to, by]) for by in numbers] for to in numbers]
        return labelled_matrix(np.array(values), table.place(row))

    return set(columns.values()), read


def _bracket_reader(records: Records) -> tuple[set[int], _RowReader]:
    table = records.table
    columns = {
        column for row in records.rows for column, cell in enumerate(row.cells) if is_bracket_string(cell)
    }
    # COMPADRE gives the whole matrix, matA, beside its parts.
    chosen = [column for column in columns if folded(records.names[column]) == "mata"] or sorted(columns)
    if len(chosen) != 1:
        raise InputError(
            f"{table.source} has matrices in several columns "
            f"({listed(records.names[column] for column in chosen)}). Call the one to use matA."
        )
    return columns, lambda row: parse_brackets(str(row.at(chosen[0])), table.place(row, chosen[0]))
