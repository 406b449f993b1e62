"""Reading the sheets of an Excel workbook as tables."""

import io
import re
import zipfile
from pathlib import Path
from typing import Any

from spreadwave.errors import InputError, import_extra, suggest
from spreadwave.limits import MAX_FILE_BYTES
from spreadwave.readers.tables.cells import (
    MAX_CELLS,
    Cell,
    Extent,
    Row,
    Table,
    folded,
    quoted,
    too_many_cells,
    trimmed,
)
from spreadwave.readers.text import parsing, read_bytes, too_large

EXCEL_SUFFIXES = (".xlsx", ".xlsm")
_OTHER_SPREADSHEETS = (".xls", ".xlsb", ".ods", ".numbers")
_LAST_ROW, _LAST_COLUMN = 2**20, 2**14
_RANGE = re.compile(r"([A-Z]{1,3})([1-9][0-9]{0,6})?(?::([A-Z]{1,3})([1-9][0-9]{0,6})?)?")


def is_workbook(path: Path) -> bool:
    if path.suffix.lower() in _OTHER_SPREADSHEETS:
        raise InputError(f"{path}: {path.suffix} spreadsheets cannot be read. Save it as .xlsx or as CSV.")
    return path.suffix.lower() in EXCEL_SUFFIXES


def refuse_options(path: Path, kind: str, **options: object) -> None:
    """An option that was ignored would leave the user with other data than they asked for."""
    for option, value in options.items():
        if value is not None:
            raise InputError(f"{path}: `{option}` = {quoted(value)} does not apply to {kind}. Leave it out.")


def read_sheets(path: Path, sheet: str | None, cell_range: str | None) -> dict[str, Table]:
    """The named sheet, or else every visible one that holds something, cut to the range."""
    data = read_bytes(path)
    bounds = _parse_range(path, cell_range)
    left, top, right, bottom = bounds
    extent = Extent(top, bottom, right - left + 1) if bottom != _LAST_ROW else None
    openpyxl = import_extra("openpyxl", "excel", f"Reading {path}")
    with parsing(path, "an Excel workbook"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
                raise too_large(path, MAX_FILE_BYTES, unpacked=True)
        workbook = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        tables, cells_left = {}, MAX_CELLS
        for worksheet in _choose_sheets(path, workbook.worksheets, sheet):
            source = f"{path}, sheet {worksheet.title!r}"
            rows, cells_left = _read_rows(worksheet, source, bounds, cells_left)
            if rows:
                tables[worksheet.title] = Table(source, rows, first_column=left - 1, extent=extent)
    if not tables:
        part = f"the range {cell_range}" if cell_range else f"sheet {sheet!r}" if sheet else "the workbook"
        raise InputError(f"{path}: {part} is empty. Point to the cells that hold the data.")
    return tables


def _choose_sheets(path: Path, worksheets: list[Any], sheet: str | None) -> list[Any]:
    if sheet is None:
        return [worksheet for worksheet in worksheets if worksheet.sheet_state == "visible"]
    chosen = [worksheet for worksheet in worksheets if worksheet.title == sheet] or [
        worksheet for worksheet in worksheets if folded(worksheet.title) == folded(str(sheet))
    ]
    if not chosen:
        titles = [worksheet.title for worksheet in worksheets]
        raise InputError(f"{path} has no sheet {quoted(sheet)}. {suggest(sheet, titles)}")
    return chosen[:1]


def _parse_range(path: Path, cell_range: str | None) -> tuple[int, int, int, int]:
    """Left, top, right and bottom, counted from 1."""
    if cell_range is None:
        return 1, 1, _LAST_COLUMN, _LAST_ROW
    match = _RANGE.fullmatch(re.sub(r"[\s$]", "", str(cell_range)).upper())
    if not match:
        raise InputError(
            f'{path}: {quoted(cell_range)} is not a range of cells. Write it as "B3:G8", '
            "and name the sheet with `sheet`."
        )
    last_letters, last_row = (match[3], match[4]) if match[3] else (match[1], match[2])
    left, right = sorted((_column_number(match[1]), _column_number(last_letters)))
    top, bottom = sorted((int(match[2] or 1), int(last_row or _LAST_ROW)))
    return left, top, right, bottom


def _column_number(letters: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters)))


def _read_rows(
    worksheet: Any, source: str, bounds: tuple[int, int, int, int], cells_left: int
) -> tuple[list[Row], int]:
    left, top, right, bottom = bounds
    # The size that a sheet declares is often wrong, either way.
    worksheet.reset_dimensions()
    rows: list[Row] = []
    for line, values in enumerate(worksheet.iter_rows(values_only=True), start=1):
        cells_left -= len(values) or 1
        if cells_left < 0:
            raise too_many_cells(source)
        if line > bottom:
            break
        if line >= top and (cells := trimmed([_cell(value) for value in values[left - 1 : right]])):
            rows.append(Row(line, cells, after_empty_row=bool(rows) and rows[-1].line < line - 1))
    return rows, cells_left


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()
