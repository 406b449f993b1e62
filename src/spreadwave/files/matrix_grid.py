"""Finding a square block of numbers and its labels among the cells of a table."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from spreadwave.errors import InputError
from spreadwave.files.cells import (
    Cell,
    Row,
    Table,
    cell_text,
    folded,
    is_missing,
    is_number,
    is_text,
    is_word,
    listed,
    quoted,
)
from spreadwave.files.delimited import SPACES
from spreadwave.files.labelled import LabelledMatrix, are_automatic, check_shape, labelled_matrix

_ROWS_ARE_ORIGINS = re.compile(r"from ?[\\/] ?to")


@dataclass(frozen=True)
class _Block:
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


def grid_matrix(table: Table) -> LabelledMatrix:
    block = _choose_block(table)
    check_shape(block.shape, table.source)
    values = [
        [table.number(row, column, non_negative=True) for column in block.columns] for row in block.rows
    ]
    row_labels = block.down(block.columns.start - 1)
    if any(label and is_missing(label) and folded(label) != "none" for label in row_labels):
        raise InputError(f"{table.source}: the row labels {listed(row_labels)} have a gap. Name every stage.")
    return labelled_matrix(np.array(values), table.source, row_labels, _header(table, block, row_labels))


def _choose_block(table: Table) -> _Block:
    blocks = [_without_numeric_labels(block) for block in _blocks(table)]
    if not blocks:
        raise InputError(
            f"{table.source} holds no rows of numbers. Write one row of the matrix a line, with commas, "
            "semicolons, tabs or spaces between the entries."
        )
    # Vectors and single numbers may stand around the matrix.
    wide = [block for block in blocks if min(block.shape) > 1] or blocks
    squares = [block for block in wide if block.is_square]
    labelled = [block for block in squares if _has_matching_labels(block)]
    if len(squares) == 1 and len(wide) == 1:
        _refuse_stray_rows(table, squares[0], blocks)
        return squares[0]
    if len(squares) == 1 and labelled and table.is_sheet:
        rivals = [block for block in wide if not block.is_square and _has_matching_labels(block)]
        if not rivals:
            return labelled[0]
    if len(wide) == 1:
        raise _not_square(table, wide[0])
    remedy = "Choose one with `range`, labels included." if table.is_sheet else "Keep one matrix a file."
    spans = "; ".join(_span(table, block) for block in wide[:6])
    raise InputError(f"{table.source} has several blocks of numbers ({spans}). {remedy}")


def _refuse_stray_rows(table: Table, matrix: _Block, blocks: list[_Block]) -> None:
    """In a text file, numbers to the side of the matrix point to a slip in its delimiters."""
    if not table.is_sheet:
        for block in blocks:
            if block is not matrix and any(row in matrix.rows for row in block.rows):
                raise InputError(
                    f"{table.source} has numbers beside the matrix ({_span(table, block)}). Delete them, "
                    "or fill the empty column."
                )


def _blocks(table: Table) -> Iterator[_Block]:
    """Empty columns part blocks, and so do rows of text. Empty rows do not."""
    numeric_rows = [row for row in table.rows if any(map(is_number, row.cells))]
    used = {column for row in numeric_rows for column, cell in enumerate(row.cells) if cell != ""}
    strips = [
        [column for _, column in run]
        for _, run in groupby(enumerate(sorted(used)), key=lambda pair: pair[1] - pair[0])
    ]
    for strip in strips:
        start, stop = strip[0], strip[-1] + 1
        filled = [row for row in table.rows if any(cell != "" for cell in row.cells[start:stop])]
        above = None
        for has_values, run in groupby(filled, key=lambda row: _holds_values(row.cells[start:stop])):
            rows = list(run)
            if has_values:
                while len(rows) > 1 and _is_title(rows[0].cells[start:stop], rows[1].cells[start:stop]):
                    above = rows.pop(0)
                numeric = {
                    column
                    for row in rows
                    for column, cell in enumerate(row.cells[start:stop], start)
                    if is_number(cell)
                }
                if numeric:
                    yield _Block(rows, range(min(numeric), max(numeric) + 1), above)
            above = rows[-1]


def _holds_values(cells: list[Cell]) -> bool:
    return any(map(is_number, cells)) or (
        all(map(is_missing, cells[1:])) and any(cell != "" for cell in cells[1:])
    )


def _is_title(cells: list[Cell], below: list[Cell]) -> bool:
    """A title with a year in it, or a header in which only some stages have numbers for names."""
    if sum(map(is_word, cells[1:])) > max(1, sum(map(is_text, below))):
        return True
    return is_word(cells[0]) and sum(map(is_number, cells)) == 1 and len(cells) != len(below) > 2


def _without_numeric_labels(block: _Block) -> _Block:
    """Ages and R's row numbers look like one more row or column of the matrix."""
    start, stop = block.columns.start, block.columns.stop
    top, rest = block.rows[0], replace(block, rows=block.rows[1:], above=block.rows[0])
    # Labels such as 0, 1, 2+ hold text, so the column may or may not count as numbers.
    for label_column in (start, start - 1):
        inner = replace(rest, columns=range(label_column + 1, stop))
        if inner.is_square and inner.rows and label_column >= 0:
            labels = set(map(folded, inner.down(label_column)))
            has_corner = not is_number(top.at(label_column))
            header = inner.cells_of(top) if has_corner else top.cells[label_column:]
            if len(header) == len(labels) == len(inner.rows) and set(map(folded, header)) == labels:
                return inner
    inner = replace(block, columns=range(start + 1, stop))
    if inner.is_square and block.above and sum(map(is_text, block.above.cells)) >= len(inner.columns) > 0:
        labels_down = block.down(start)
        header_names = {folded(cell).removeprefix("x") for cell in block.above.cells}
        is_unnamed = len(block.above.cells) < stop or not is_text(block.above.at(start))
        if (is_unnamed and are_automatic(labels_down)) or set(map(folded, labels_down)) <= header_names:
            return inner
    return block


def _has_matching_labels(block: _Block) -> bool:
    labels = set(map(folded, block.down(block.columns.start - 1))) - {""}
    return block.above is not None and len(labels & set(map(folded, block.above.cells))) > 1


def _header(table: Table, block: _Block, row_labels: list[str]) -> list[str] | None:
    if block.above is None:
        return None
    above, start, size = block.above, block.columns.start, len(block.columns)
    names = [cell_text(cell) for cell in block.cells_of(above)]
    if start and len(above.cells) == start + size - 1 and above.at(start - 1) != "" and size > 1:
        # R's write.table leaves out the corner.
        names = [cell_text(cell) for cell in above.cells[start - 1 :]]
    elif _ROWS_ARE_ORIGINS.fullmatch(folded(above.at(start - 1))):
        raise InputError(
            f"{table.place(above, start - 1)}: {quoted(above.at(start - 1))} says that rows are the stages "
            "of origin. Transpose the matrix, so that row = to and column = from, or correct this cell."
        )
    names_a_stage = bool((set(map(folded, row_labels)) - {""}) & set(map(folded, above.cells)))
    runs_on = above.at(start + size) != "" and not any(block.down(start + size))
    if all(names) and not runs_on:
        return names
    is_prose = table.delimiter == SPACES or sum(map(bool, names)) < 2
    if is_prose and not names_a_stage:
        return None
    raise InputError(
        f"{table.place(above)}: the labels {listed(above.cells)} do not fit the {size} columns of numbers "
        "below them. Give each stage one labelled row and one labelled column."
    )


def _span(table: Table, block: _Block) -> str:
    first, last = block.rows[0], block.rows[-1]
    if table.is_sheet:
        return f"{table.address(first, block.columns[0])}:{table.address(last, block.columns[-1])}"
    return f"lines {first.line} to {last.line}"


def _not_square(table: Table, block: _Block) -> InputError:
    height, width = block.shape
    remedy = "Give one row and one column for each stage."
    if table.is_sheet:
        remedy += " If the block holds more than the matrix, choose that with `range`."
    elif table.delimiter == "," and width > height:
        remedy += " If the commas are decimal commas, write points, or separate cells by semicolons."
    counts = [sum(cell != "" for cell in block.cells_of(row)) for row in block.rows]
    usual = max(set(counts), key=lambda count: (counts.count(count), count == height))
    odd = next((index for index, count in enumerate(counts) if count != usual), None)
    if odd is not None:
        row = block.rows[odd]
        return InputError(
            f"{table.place(row)} has {counts[odd]} entries ({listed(row.cells)}), but other rows have "
            f"{usual}. {remedy}"
        )
    return InputError(
        f"{table.source}: the numbers in {_span(table, block)} are {height} x {width}, but the matrix "
        f"must be square. {remedy}"
    )
