"""Opening a file of any supported format as tables."""

from dataclasses import replace
from pathlib import Path

from spreadwave.errors import InputError
from spreadwave.readers.options import refuse_options
from spreadwave.readers.tables.cells import Table, quoted
from spreadwave.readers.tables.delimited import split_table
from spreadwave.readers.tables.excel import is_workbook, read_sheets
from spreadwave.readers.tables.r_frames import R_SUFFIXES, read_frames
from spreadwave.readers.text import read_text

_ARRAY_SUFFIXES = (".mat", ".npy", ".json")


def open_tables(
    path: Path,
    *,
    sheet: str | None = None,
    range: str | None = None,
    name: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    for_columns: bool = False,
) -> dict[str, Table]:
    """A workbook's sheets or an R file's data frames by name, or the one table of a text file.

    `name` picks a data frame. With `for_columns`, text may be one column with commas or spaces in its cells.
    """
    suffix = path.suffix.lower()
    if decimal not in (None, ".", ","):
        raise InputError(f'{path}: `decimal` is {quoted(decimal)}. Give "." or ",".')
    if suffix in _ARRAY_SUFFIXES:
        raise InputError(f"{path}: tables are read from text, spreadsheets and R files. Export it as CSV.")
    if suffix in R_SUFFIXES:
        refuse_options(path, "an R file", sheet=sheet, range=range, delimiter=delimiter)
        tables = read_frames(path, name)
    elif is_workbook(path):
        refuse_options(path, "a workbook", name=name, delimiter=delimiter)
        tables = read_sheets(path, sheet, range)
    else:
        refuse_options(path, "a text file", sheet=sheet, range=range, name=name)
        text = read_text(path)
        table = split_table(text, str(path), for_columns=for_columns, delimiter=delimiter, decimal=decimal)
        if not table.rows:
            raise InputError(f"{path} is empty. Put the data in it, one row a line.")
        return {path.stem: table}
    return {title: replace(table, decimal=decimal) for title, table in tables.items()}
