"""What long and stacked tables share: headers for from and to, and groups of rows that each make a matrix."""

import re
from collections.abc import Sequence

from spreadwave.errors import InputError
from spreadwave.readers.matrices.labelled import stage_key
from spreadwave.readers.matrices.rows import label_columns, row_name
from spreadwave.readers.tables.cells import Row, folded, is_missing, is_number, quoted
from spreadwave.readers.tables.records import Records

FROM_HEADER = re.compile(r"(?:stage ?)?from(?: ?stage)?|origin|source")
_TO = re.compile(r"(?:stage ?)?to(?: ?stage)?|destination|target|fate|next ?stage|stage ?next")


def axis_columns(names: Sequence[str]) -> tuple[int, int] | None:
    """Where the stage of origin and the stage reached stand among these names, if both do."""
    keys = [stage_key(name) for name in names]
    origins = [i for i, key in enumerate(keys) if FROM_HEADER.fullmatch(key)]
    origins = origins or [i for i, key in enumerate(keys) if key == "stage"]
    ends = [i for i, key in enumerate(keys) if _TO.fullmatch(key)]
    return (origins[0], ends[0]) if len(origins) == len(ends) == 1 else None


def group_rows(records: Records, rows: list[Row], columns: list[int]) -> dict[str, list[Row]]:
    groups: dict[str, list[Row]] = {}
    for row in rows:
        require_filled(records, row, columns)
        groups.setdefault(row_name(row, columns), []).append(row)
    return groups


def require_filled(records: Records, row: Row, columns: Sequence[int]) -> None:
    for column in columns:
        if is_missing(row.at(column)) and folded(row.at(column)) != "none":
            raise InputError(
                f"{records.table.place(row, column)}: the {quoted(records.names[column])} of this row is "
                "missing. Fill it in on every row."
            )


def naming_columns(records: Records, rows: list[Row], used: set[int]) -> list[int]:
    """The columns that vary and could name a matrix, as a column of standard errors could not."""
    return [
        column
        for column in label_columns(records, rows, None, used)
        if records.names[column]
        and not any(is_number(row.at(column)) and not row_name(row, [column]).isdigit() for row in rows)
    ]


def group_source(records: Records, name: str) -> str:
    return f"{records.table.source}, {name!r}" if name else records.table.source
