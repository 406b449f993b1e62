"""Telling apart the layouts of tables that hold several matrices."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from spreadwave.readers.matrices.labelled import Found
from spreadwave.readers.matrices.long_tables import LongTable, find_long_table
from spreadwave.readers.matrices.rows import Label, find_matrix_rows, row_matrices
from spreadwave.readers.matrices.stacked_tables import StackedTable, find_stacked_table
from spreadwave.readers.tables.cells import Table
from spreadwave.readers.tables.records import Records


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
