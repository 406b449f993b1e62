"""Finding the blocks of numbers among the cells of a table."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby

from spreadwave.errors import InputError
from spreadwave.readers.matrices.labelled import are_automatic
from spreadwave.readers.tables.cells import (
    MAX_CELLS,
    Cell,
    Row,
    Table,
    cell_text,
    folded,
    is_missing,
    is_number,
    is_text,
    is_word,
)
from spreadwave.readers.tables.records import are_row_names


@dataclass(frozen=True)
class Block:
    """Neighbouring rows of numbers, and the row above them."""

    rows: list[Row]
    columns: range
    above: Row | None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    @property
    def is_square(self) -> bool:
        return len(self.rows) == len(self.columns)

    def cells_of(self, row: Row) -> list[Cell]:
        return [row.at(column) for column in self.columns]

    def down(self, column: int) -> list[str]:
        return [cell_text(row.at(column)) for row in self.rows]


def find_blocks(table: Table) -> list[Block]:
    return [_without_numeric_labels(block) for block in _blocks(table)]


def _blocks(table: Table) -> Iterator[Block]:
    """Empty columns part blocks, and so do rows of text. Empty rows do not."""
    numeric_rows = [row for row in table.rows if any(map(is_number, row.cells))]
    used = {column for row in numeric_rows for column, cell in enumerate(row.cells) if cell != ""}
    strips = [
        [column for _, column in run]
        for _, run in groupby(enumerate(sorted(used)), key=lambda pair: pair[1] - pair[0])
    ]
    if len(strips) * len(table.rows) > MAX_CELLS:
        raise InputError(f"{table.source} has too many scattered numbers to search. Save the matrix alone.")
    for strip in strips:
        start, stop = strip[0], strip[-1] + 1
        filled = [row for row in table.rows if any(cell != "" for cell in row.cells[start:stop])]
        above = None
        for has_values, run in groupby(filled, key=lambda row: _holds_values(row.cells[start:stop])):
            rows = list(run)
            if has_values:
                while len(rows) > 2 and _is_title(rows[0], rows[1], slice(start, stop)):
                    above = rows.pop(0)
                while len(rows) > 2 and _is_footer(rows[-1], slice(start, stop)):
                    rows.pop()
                numeric = {
                    column
                    for row in rows
                    for column, cell in enumerate(row.cells[start:stop], start)
                    if is_number(cell)
                }
                if numeric:
                    yield Block(rows, range(min(numeric), max(numeric) + 1), above)
            above = rows[-1]


def _holds_values(cells: list[Cell]) -> bool:
    return any(map(is_number, cells)) or (
        all(map(is_missing, cells[1:])) and any(cell != "" for cell in cells[1:])
    )


def _is_title(row: Row, next_row: Row, strip: slice) -> bool:
    """A title with a year in it, or a header in which only some stages have numbers for names."""
    cells, below = row.cells[strip], next_row.cells[strip]
    if sum(map(is_word, cells[1:])) > max(1, sum(map(is_text, below))):
        return True
    stands_apart = next_row.after_empty_row or len(cells) != len(below)
    return stands_apart and is_word(cells[0]) and sum(map(is_number, cells)) == 1


def _is_footer(row: Row, strip: slice) -> bool:
    """A named value set apart below the matrix, such as its lambda."""
    cells = [cell for cell in row.cells[strip] if cell != ""]
    return row.after_empty_row and len(cells) == 2 and is_word(cells[0]) and is_number(cells[1])


def _without_numeric_labels(block: Block) -> Block:
    """Ages and R's row numbers look like one more row or column of the matrix."""
    start, stop = block.columns.start, block.columns.stop
    has_header = block.above is not None and all(map(is_word, block.cells_of(block.above)))
    # Labels such as 0, 1, 2+ hold text, so their column may or may not count as numbers.
    for first in (start + 1, start):
        inner = Block(block.rows[1:], range(first, stop), block.rows[0])
        if first and not has_header and inner.is_square and _is_labelled_by_numbers(inner):
            return inner
    inner = replace(block, columns=range(start + 1, stop))
    if inner.is_square and block.above and sum(map(is_text, block.above.cells)) >= len(inner.columns) > 0:
        labels_down = block.down(start)
        header_names = {folded(cell).removeprefix("x") for cell in block.above.cells}
        is_unnamed = len(block.above.cells) < stop or not is_text(block.above.at(start))
        if (is_unnamed and are_automatic(labels_down)) or set(map(folded, labels_down)) <= header_names:
            return inner
    return block


def _is_labelled_by_numbers(block: Block) -> bool:
    top, label_column = block.above or Row(0, []), block.columns.start - 1
    labels = list(map(folded, block.down(label_column)))
    if len(set(labels)) != len(labels) or len(labels) < 2 or any(block.down(label_column - 1)):
        return False
    corner = top.at(label_column)
    if is_word(corner) and all(label.isdigit() for label in labels if is_number(label)):
        return sorted(map(folded, block.cells_of(top))) == sorted(labels)
    # A first entry that is missing looks like an empty corner, so ask for more evidence.
    header = block.cells_of(top) if corner == "" else top.cells[label_column:]
    return list(map(folded, header)) == labels and (are_row_names(labels) or any(map(is_text, labels)))
