"""Tables that spread each matrix over several rows: long ones (from, to, rate), and stacked ones."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from spreadwave.errors import InputError
from spreadwave.readers.matrices.labelled import (
    Found,
    LabelledMatrix,
    check_shape,
    entry_at,
    labelled_matrix,
    stage_key,
)
from spreadwave.readers.matrices.rows import Label, find_matrix_rows, label_columns, row_matrices, row_name
from spreadwave.readers.tables.cells import Row, Table, folded, is_missing, is_number, is_word, listed, quoted
from spreadwave.readers.tables.records import HEADER_ROWS, Records, records_below

_FROM = re.compile(r"(?:stage ?)?from(?: ?stage)?|origin|source")
_TO = re.compile(r"(?:stage ?)?to(?: ?stage)?|destination|target|fate|next ?stage|stage ?next")
_RATE = re.compile(r"(?:transition )?(?:rate|value|prob|probability)|entry|element|estimate|aij")
_TITLE_ROWS = 10
_GROUP = re.compile(r"year|period|site|plot|patch|population|species|treatment")


def axis_columns(names: Sequence[str]) -> tuple[int, int] | None:
    """Where the stage of origin and the stage reached stand among these names, if both do."""
    keys = [stage_key(name) for name in names]
    origins = [i for i, key in enumerate(keys) if _FROM.fullmatch(key)]
    origins = origins or [i for i, key in enumerate(keys) if key == "stage"]
    ends = [i for i, key in enumerate(keys) if _TO.fullmatch(key)]
    return (origins[0], ends[0]) if len(origins) == len(ends) == 1 else None


def _groups(records: Records, rows: list[Row], columns: list[int]) -> dict[str, list[Row]]:
    groups: dict[str, list[Row]] = {}
    for row in rows:
        _require_filled(records, row, columns)
        groups.setdefault(row_name(row, columns), []).append(row)
    return groups


def _require_filled(records: Records, row: Row, columns: Sequence[int]) -> None:
    for column in columns:
        if is_missing(row.at(column)) and folded(row.at(column)) != "none":
            raise InputError(
                f"{records.table.place(row, column)}: the {quoted(records.names[column])} of this row is "
                "missing. Fill it in on every row."
            )


def _naming_columns(records: Records, rows: list[Row], used: set[int]) -> list[int]:
    """The columns that vary and could name a matrix, as a column of standard errors could not."""
    return [
        column
        for column in label_columns(records, rows, None, used)
        if records.names[column]
        and not any(is_number(row.at(column)) and not row_name(row, [column]).isdigit() for row in rows)
    ]


def _source(records: Records, name: str) -> str:
    return f"{records.table.source}, {name!r}" if name else records.table.source


@dataclass(frozen=True)
class LongTable:
    """One entry a row."""

    records: Records
    origin: int
    to: int
    rate: int

    def matrices(self, where: Mapping[str, Any] | None, label: Label) -> Found:
        records = self.records
        rows = records.pick(where)
        for row in rows:
            _require_filled(records, row, (self.origin, self.to))
        if label is not None:
            columns = label_columns(records, rows, label, set())
        else:
            columns = _naming_columns(records, rows, {self.origin, self.to, self.rate})
            known = [column for column in columns if _GROUP.fullmatch(folded(records.names[column]))]
            if known or len(set(map(self._entry, rows))) == len(rows):
                columns = known
        groups, stages = _groups(records, rows, columns), self._stages(rows)
        # Where zeros are written out, an entry that only some matrices have is a lost row.
        lists_zeros = any(re.fullmatch("0(?:[.,]0*)?", folded(row.at(self.rate))) for row in rows)
        required = set(map(self._entry, rows)) if lists_zeros else set()
        return [
            (name, partial(self._matrix, name, group, stages, required)) for name, group in groups.items()
        ]

    def _entry(self, row: Row) -> tuple[str, str]:
        return stage_key(row_name(row, [self.origin])), stage_key(row_name(row, [self.to]))

    def _stages(self, rows: list[Row]) -> dict[str, str]:
        """Each stage's label by its key, in order of appearance or of number."""
        origins, ends = (
            {stage_key(name): name for name in (row_name(row, [column]) for row in rows)}
            for column in (self.origin, self.to)
        )
        for key, name in (origins | ends).items():
            if key not in origins or key not in ends:
                absent = self.records.names[self.to if key in origins else self.origin]
                raise InputError(
                    f"{self.records.table.source}: the stage {quoted(name)} never occurs under "
                    f"{quoted(absent)}. Correct its spelling, delete its rows if it is no stage, or add a "
                    "row for it with a rate of 0."
                )
        check_shape((len(origins), len(origins)), self.records.table.source)
        if all(re.fullmatch("[0-9]{1,9}", key) for key in origins):
            return {key: origins[key] for key in sorted(origins, key=int)}
        return origins

    def _matrix(
        self, name: str, rows: list[Row], stages: dict[str, str], required: set[tuple[str, str]]
    ) -> LabelledMatrix:
        table, source = self.records.table, _source(self.records, name)
        positions = {key: position for position, key in enumerate(stages)}
        values = np.zeros((len(stages), len(stages)))
        lines: dict[tuple[str, str], int] = {}
        for row in rows:
            origin, to = self._entry(row)
            if lines.setdefault((origin, to), row.line) != row.line:
                raise InputError(
                    f"{table.place(row)}: the entry from {quoted(stages[origin])} to {quoted(stages[to])} is "
                    f"already in row {lines[origin, to]}. Pick fewer rows with `where`, or give the columns "
                    "that tell the matrices apart as `label`."
                )
            values[positions[to], positions[origin]] = entry_at(table, row, self.rate)
        if lost := required - set(lines):
            origin, to = min(lost)
            raise InputError(
                f"{source} has no row from {quoted(stages[origin])} to {quoted(stages[to])}, as other "
                "matrices of the table do. Add it, even if its rate is 0."
            )
        return labelled_matrix(values, source, list(stages.values()))


def find_long_table(table: Table) -> LongTable | None:
    for index, row in enumerate(table.rows[:HEADER_ROWS]):
        names = [folded(cell) for cell in row.cells]
        if axis_columns(names) and any(_RATE.fullmatch(stage_key(name)) for name in names):
            records = records_below(table, index)
            axes = axis_columns(records.names)
            rates = [i for i, name in enumerate(records.names) if _RATE.fullmatch(stage_key(name))]
            if axes is None or len(rates) > 1:
                raise InputError(
                    f"{table.place(row)}: several of {listed(records.names)} could hold the entries. Call "
                    "that column `rate`, and rename the others."
                )
            return LongTable(records, origin=axes[0], to=axes[1], rate=rates[0])
    return None


@dataclass(frozen=True)
class StackedTable:
    """One matrix below another, with a column for each stage and a column that names each row's stage."""

    records: Records
    to: int
    stages: list[int]

    def matrices(self, where: Mapping[str, Any] | None, label: Label) -> Found:
        records = self.records
        if _FROM.fullmatch(stage_key(records.names[self.to])):
            raise InputError(
                f"{records.table.source}: the column {quoted(records.names[self.to])} says that rows are the "
                "stages of origin. Transpose each matrix, so that row = to and column = from."
            )
        rows = records.pick(where)
        if label is None:
            columns = _naming_columns(records, rows, {self.to, *self.stages})
        else:
            columns = label_columns(records, rows, label, set())
        groups = _groups(records, rows, columns)
        return [(name, partial(self._matrix, name, group)) for name, group in groups.items()]

    def _matrix(self, name: str, rows: list[Row]) -> LabelledMatrix:
        table, source = self.records.table, _source(self.records, name)
        if len(rows) != len(self.stages):
            raise InputError(
                f"{source} has {len(rows)} rows for {len(self.stages)} stages. Give each matrix one row a "
                "stage, and tell the matrices apart with `where` or `label`."
            )
        values = [[entry_at(table, row, column) for column in self.stages] for row in rows]
        row_labels = [row_name(row, [self.to]) for row in rows]
        return labelled_matrix(
            np.array(values), source, row_labels, [self.records.names[column] for column in self.stages]
        )


def find_stacked_table(table: Table) -> StackedTable | None:
    for index, header in enumerate(table.rows[:_TITLE_ROWS]):
        if len(header.cells) < 4 or not any(map(is_word, header.cells)):
            continue
        # The header may be repeated above each matrix.
        rows = [row for row in table.rows[index + 1 :] if row.cells != header.cells]
        names = {_column_key(folded(cell)) for cell in header.cells} - {""}
        # R's write.table sets the header one cell to the left.
        for column in range(len(header.cells) + 1):
            if len(rows) > 1 and all(_column_key(row_name(row, [column])) in names for row in rows[:2]):
                labels = [row_name(row, [column]) for row in rows]
                if all(map(is_number, labels)) and not is_word(header.at(column)):
                    continue
                if len(set(labels)) < len(labels):
                    records = records_below(replace(table, rows=[header, *rows]), 0)
                    if stacked := _stacked(records, column):
                        return stacked
    return None


def _stacked(records: Records, to: int) -> StackedTable | None:
    labels = {_column_key(row_name(row, [to])) for row in records.rows}
    keys = list(map(_column_key, records.names))
    stages = [column for column, key in enumerate(keys) if key and key in labels and column != to]
    others = [name for column, name in enumerate(records.names) if name and column not in (to, *stages)]
    # A single matrix may have a vector beside it and a projection below it.
    is_header = bool(others) and all(map(is_word, others)) and to < len(keys)
    stage_rows = sum(_column_key(row_name(row, [to])) in keys for row in records.rows)
    repeats_stages = stage_rows > max(len(stages), len(records.rows) / 2)
    return StackedTable(records, to, stages) if is_header and len(stages) > 1 and repeats_stages else None


@dataclass(frozen=True)
class RowTable:
    """One matrix a row."""

    records: Records

    def matrices(self, where: Mapping[str, Any] | None, label: Label) -> Found:
        return row_matrices(self.records, where, label)


MatrixTable = RowTable | LongTable | StackedTable


def find_matrix_table(table: Table) -> MatrixTable | None:
    """The layout of a table that can hold several matrices."""
    if records := find_matrix_rows(table):
        return RowTable(records)
    return find_long_table(table) or find_stacked_table(table)


def _column_key(name: str) -> str:
    # R puts an X or a V before the numbers that name columns.
    return re.sub("^[xv](?=[0-9])", "", stage_key(name))
