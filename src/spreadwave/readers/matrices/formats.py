"""Reading projection matrices from a file of any supported format."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from spreadwave.errors import InputError, suggest
from spreadwave.readers.matrices.array_files import json_matrices, mat_matrices, npy_matrices
from spreadwave.readers.matrices.brackets import bracket_matrices, parse_brackets
from spreadwave.readers.matrices.grid import grid_matrix
from spreadwave.readers.matrices.labelled import Found, LabelledMatrix, Unread
from spreadwave.readers.matrices.r_files import r_matrices
from spreadwave.readers.matrices.rows import find_matrix_rows, row_matrices
from spreadwave.readers.tables.cells import Table, folded, is_number, listed, quoted
from spreadwave.readers.tables.delimited import split_table
from spreadwave.readers.tables.excel import is_workbook, read_sheets, refuse_options
from spreadwave.readers.text import read_text

__all__ = ["LabelledMatrix", "parse_brackets", "read_matrices"]

_READERS: dict[str, Callable[[Path], Found]] = {
    ".rda": r_matrices,
    ".rdata": r_matrices,
    ".rds": r_matrices,
    ".mat": mat_matrices,
    ".npy": npy_matrices,
    ".json": json_matrices,
}


def read_matrices(
    path: str | Path,
    *,
    name: str | None = None,
    sheet: str | None = None,
    range: str | None = None,
    where: Mapping[str, Any] | None = None,
    label: str | Sequence[str] | None = None,
) -> dict[str, LabelledMatrix]:
    """The matrices of a file by name, in its order; with `name`, that one alone."""
    path = Path(path)
    if reader := _READERS.get(path.suffix.lower()):
        refuse_options(path, f"a {path.suffix} file", sheet=sheet, range=range, where=where, label=label)
        found = reader(path)
    elif is_workbook(path):
        found = _workbook_matrices(path, sheet, range, where, label)
    else:
        refuse_options(path, "a text file", sheet=sheet, range=range)
        found = _text_matrices(path, where, label)
    unread = _by_name(path, found)
    chosen = list(unread) if name is None else [_known_name(path, str(name), list(unread))]
    matrices = {key: unread[key]() for key in chosen}
    _check_equal_sizes(list(matrices.values()))
    return matrices


def _text_matrices(path: Path, where: Mapping[str, Any] | None, label: str | Sequence[str] | None) -> Found:
    text = read_text(path)
    if not text.strip():
        raise InputError(f"{path} is empty. Write the matrix in it, one row a line.")
    if found := bracket_matrices(text, str(path)):
        refuse_options(path, "a file of bracket strings", where=where, label=label)
        return found
    return _table_matrices(path, split_table(text, str(path)), where, label)


def _table_matrices(
    path: Path, table: Table, where: Mapping[str, Any] | None, label: str | Sequence[str] | None
) -> Found:
    if records := find_matrix_rows(table):
        return row_matrices(records, where, label)
    refuse_options(path, "a table without one matrix a row (a11, a12, ...)", where=where, label=label)
    return [("", partial(grid_matrix, table))]


def _workbook_matrices(
    path: Path,
    sheet: str | None,
    cell_range: str | None,
    where: Mapping[str, Any] | None,
    label: str | Sequence[str] | None,
) -> Found:
    tables = read_sheets(path, sheet, cell_range)
    if len(tables) > 1:
        tables = {title: table for title, table in tables.items() if not _holds_only_notes(table)} or tables
    if len(tables) == 1:
        return _table_matrices(path, next(iter(tables.values())), where, label)
    if where is not None or label is not None or any(map(find_matrix_rows, tables.values())):
        raise InputError(f"{path} has several sheets ({listed(tables)}). Choose one with `sheet`.")
    return [(title.strip(), partial(_sheet_matrix, table)) for title, table in tables.items()]


def _holds_only_notes(table: Table) -> bool:
    return all(sum(map(is_number, row.cells)) < 2 for row in table.rows) and not find_matrix_rows(table)


def _sheet_matrix(table: Table) -> LabelledMatrix:
    try:
        return grid_matrix(table)
    except InputError as error:
        raise InputError(f"{error} To read only one sheet of the workbook, give `sheet`.") from None


def _by_name(path: Path, found: Found) -> dict[str, Unread]:
    if not found:
        raise InputError(
            f"{path} holds no matrix. Save each one in it as a plain square array of numbers, or export "
            "it as CSV."
        )
    unread: dict[str, Unread] = {}
    for number, (name, read) in enumerate(found, start=1):
        name = name or (path.stem if len(found) == 1 else str(number))
        if name in unread:
            raise InputError(f"{path}: two matrices are named {quoted(name)}. Give each its own name.")
        unread[name] = read
    return unread


def _known_name(path: Path, name: str, names: list[str]) -> str:
    matches = [name] if name in names else [known for known in names if folded(known) == folded(name)]
    if len(matches) != 1:
        raise InputError(f"{path} has no matrix named {quoted(name)}. {suggest(name, names)}")
    return matches[0]


def _check_equal_sizes(matrices: list[LabelledMatrix]) -> None:
    first = matrices[0]
    for matrix in matrices:
        if matrix.values.shape != first.values.shape:
            raise InputError(
                f"{matrix.source} has {len(matrix.values)} stages, but {first.source} has "
                f"{len(first.values)}. Make them equal in size, or pick one with `name`."
            )
