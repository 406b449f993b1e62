"""Reading one column of a table: a series, distances or weights."""

from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal

from spreadwave.errors import InputError, suggest
from spreadwave.readers.tables.cells import (
    Row,
    Table,
    cell_text,
    folded,
    is_missing,
    is_number,
    is_word,
    listed,
    quoted,
)
from spreadwave.readers.tables.delimited import split_table
from spreadwave.readers.tables.excel import is_workbook, read_sheets, refuse_options
from spreadwave.readers.tables.records import HEADER_ROWS, Records, are_row_names, records_below
from spreadwave.readers.text import read_text

_MATRIX_FORMATS = (".rda", ".rdata", ".rds", ".mat", ".npy", ".json")
# These can name a state, as in "none", "mild", "severe".
_NAMES_AMONG_LABELS = ("none", "nil")


def read_column(
    path: str | Path,
    column: str | None = None,
    *,
    sheet: str | None = None,
    range: str | None = None,
    where: Mapping[str, Any] | None = None,
    kind: Literal["numbers", "non-negative", "numbers or labels"] = "numbers",
) -> list[float] | list[str]:
    """The values of a column of a text table or workbook, from top to bottom."""
    table = _open_table(Path(path), column, sheet, range)
    if column is None:
        records, index = _only_column(table)
    else:
        records = records_below(table, _find_header(table, column))
        index = records.column(column)
    _refuse_gaps(records)
    rows = records.pick(where)
    if where is None:
        records.refuse_summary(rows)
    # Distances and weights have no order that a lost row could upset.
    if kind != "non-negative":
        records.refuse_lost_rows(rows, index)
    if kind == "numbers or labels" and not any(is_number(row.at(index)) for row in rows):
        return [_label(table, row, index) for row in rows]
    return [table.number(row, index, non_negative=kind == "non-negative") for row in rows]


def _open_table(path: Path, column: str | None, sheet: str | None, cell_range: str | None) -> Table:
    if path.suffix.lower() in _MATRIX_FORMATS:
        raise InputError(f"{path}: columns are read from text tables and .xlsx files. Export it as CSV.")
    if not is_workbook(path):
        refuse_options(path, "a text file", sheet=sheet, range=cell_range)
        table = split_table(read_text(path), str(path), for_columns=True)
        if not table.rows:
            raise InputError(f"{path} is empty. Put a header and one value a line in it.")
        return table
    tables = read_sheets(path, sheet, cell_range)
    if column is not None:
        tables = {title: table for title, table in tables.items() if _rows_naming(table, column)} or tables
    if len(tables) > 1:
        raise InputError(f"{path} has several sheets ({listed(tables)}). Choose one with `sheet`.")
    return next(iter(tables.values()))


def _rows_naming(table: Table, column: str) -> list[int]:
    wanted = folded(str(column))
    return [index for index, row in enumerate(table.rows[:HEADER_ROWS]) if wanted in map(folded, row.cells)]


def _find_header(table: Table, column: str) -> int:
    candidates = _rows_naming(table, column)
    if not candidates:
        above_data = table.rows[: _first_value_row(table) or 1]
        names = [cell_text(cell) for row in reversed(above_data) for cell in row.cells if is_word(cell)]
        remedy = suggest(column, names) if names else "It has no header: add one, or leave `column` out."
        raise InputError(f"{table.source} has no column {quoted(column)}. {remedy}")
    # A title may hold the column's name too, but has another width and no values below it.
    for index, later in pairwise(candidates):
        width, between = len(table.rows[index].cells), table.rows[index + 1 : later]
        has_values = any(len(row.cells) <= width and any(map(is_number, row.cells)) for row in between)
        if has_values or width == len(table.rows[later].cells):
            return index
    return candidates[-1]


def _first_value_row(table: Table) -> int | None:
    for index, row in enumerate(table.rows[:HEADER_ROWS]):
        filled = [cell for cell in row.cells if cell != ""]
        if any(map(is_number, filled)) or (len(filled) == 1 and not is_word(filled[0])):
            return index
    return None


def _only_column(table: Table) -> tuple[Records, int]:
    first = _first_value_row(table)
    if first is None or not any(is_number(cell) for row in table.rows for cell in row.cells):
        # Among names, a header cannot be told from the first value.
        raise InputError(
            f"{table.place(table.rows[0])}: {listed(table.rows[0].cells)} has no numbers below it. If the "
            "values are names, put a header above them and give it as `column`."
        )
    if first == 0:
        width = max(len(row.cells) for row in table.rows)
        records = Records(table, [""] * width, table.rows)
    else:
        _refuse_doubtful_header(table, first - 1)
        records = records_below(table, first - 1)
    filled = sorted({index for row in records.rows for index, cell in enumerate(row.cells) if cell != ""})
    filled = sorted({*filled, *(index for index, name in enumerate(records.names) if name)})
    row_names = [cell_text(row.at(0)) for row in records.rows]
    if first and len(filled) == 2 and not records.names[0] and filled[0] == 0 and are_row_names(row_names):
        del filled[0]
    if len(filled) == 1:
        return records, filled[0]
    if first:
        raise InputError(
            f"{table.source} has several columns ({listed(records.names)}). Choose one with `column`."
        )
    widest = max(table.rows, key=lambda row: len(row.cells))
    commas = " One name alone also shows that commas are decimal commas." if table.delimiter == "," else ""
    raise InputError(
        f"{table.place(widest)} has several cells ({listed(widest.cells)}), and there is no header. "
        f"Add a first row that names each column, and choose one with `column`.{commas}"
    )


def _refuse_doubtful_header(table: Table, index: int) -> None:
    """Text under a header may be a mistyped first value, and skipping it would shift the rest."""
    header = table.rows[index]
    if index and not header.after_empty_row and len(table.rows[index - 1].cells) == len(header.cells):
        raise InputError(
            f"{table.place(header)}: {listed(header.cells)} may be the header under a title, or a value "
            "that is not a number. Give the header as `column`, or correct the value."
        )


def _refuse_gaps(records: Records) -> None:
    """In a lone column, an empty row is just what a missing value looks like."""
    table, rows = records.table, records.rows
    if sum(map(bool, records.names)) > 1:
        return
    has_header = rows[0] is not table.rows[0]
    gaps = [row.line - 1 for row in rows[0 if has_header else 1 :] if row.after_empty_row]
    if table.extent and not has_header and rows[0].line > table.extent.top:
        gaps.insert(0, table.extent.top)
    if gaps:
        raise InputError(
            f"{table.place(Row(gaps[0], []))} is empty, which in a single column may be a missing value. "
            "Fill it in, or delete it."
        )


def _label(table: Table, row: Row, column: int) -> str:
    cell = row.at(column)
    if is_missing(cell) and folded(cell) not in _NAMES_AMONG_LABELS:
        raise InputError(f"{table.place(row, column)}: {quoted(cell)} is a missing value. Fill it in.")
    return cell_text(cell)
