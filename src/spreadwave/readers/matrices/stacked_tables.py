"""Tables with one matrix below another."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from spreadwave.errors import InputError
from spreadwave.readers.matrices.labelled import Found, LabelledMatrix, entry_at, labelled_matrix, stage_key
from spreadwave.readers.matrices.row_groups import FROM_HEADER, group_rows, group_source, naming_columns
from spreadwave.readers.matrices.rows import Label, label_columns, row_name
from spreadwave.readers.tables.cells import Row, Table, folded, is_number, is_word, quoted
from spreadwave.readers.tables.records import Records, records_below

_TITLE_ROWS = 10


@dataclass(frozen=True)
class StackedTable:
    """One matrix below another, with a column for each stage and a column that names each row's stage."""

    records: Records
    to: int
    stages: list[int]

    def matrices(self, where: Mapping[str, Any] | None, label: Label) -> Found:
        records = self.records
        if FROM_HEADER.fullmatch(stage_key(records.names[self.to])):
            raise InputError(
                f"{records.table.source}: the column {quoted(records.names[self.to])} says that rows are the "
                "stages of origin. Transpose each matrix, so that row = to and column = from."
            )
        rows = records.pick(where)
        if label is None:
            columns = naming_columns(records, rows, {self.to, *self.stages})
        else:
            columns = label_columns(records, rows, label, set())
        groups = group_rows(records, rows, columns)
        return [(name, partial(self._matrix, name, group)) for name, group in groups.items()]

    def _matrix(self, name: str, rows: list[Row]) -> LabelledMatrix:
        table, source = self.records.table, group_source(self.records, name)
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
            # Two rows suffice, so that a misspelt stage is reported as such.
            if sum(_column_key(row_name(row, [column])) in names for row in rows[:4]) > 1:
                labels = [row_name(row, [column]) for row in rows]
                if all(map(is_number, labels)) and not is_word(header.at(column)):
                    continue
                if len(set(labels)) < len(labels) < 2 * sum(_column_key(x) in names for x in labels):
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


def _column_key(name: str) -> str:
    # R puts an X or a V before the numbers that name columns.
    return re.sub("^[xv](?=[0-9])", "", stage_key(name))
