"""Choosing the block of a table that is the matrix, and reading its labels."""

import re
from collections import Counter

import numpy as np

from spreadwave.errors import InputError
from spreadwave.readers.matrices.blocks import Block, find_blocks
from spreadwave.readers.matrices.labelled import LabelledMatrix, check_shape, entry_at, labelled_matrix
from spreadwave.readers.tables.cells import Extent, Table, cell_text, folded, is_missing, listed, quoted
from spreadwave.readers.tables.delimited import SPACES

_ROWS_ARE_ORIGINS = re.compile(r"(?:from|stage) ?[\\/] ?(?:to|fate)")


def grid_matrix(table: Table) -> LabelledMatrix:
    block = _choose_block(table)
    check_shape(block.shape, table.source)
    values = [[entry_at(table, row, column) for column in block.columns] for row in block.rows]
    row_labels = _row_labels(block)
    if any(label and is_missing(label) and folded(label) != "none" for label in row_labels):
        raise InputError(f"{table.source}: the row labels {listed(row_labels)} have a gap. Name every stage.")
    column_labels = _header(table, block, row_labels)
    if table.extent and not column_labels and not any(row_labels):
        _refuse_unfilled_range(table, table.extent, len(values))
    return labelled_matrix(np.array(values), table.source, row_labels, column_labels)


def _row_labels(block: Block) -> list[str]:
    """The column that lists the header's names, wherever it stands, or else the one before the numbers."""
    before = block.down(block.columns.start - 1)
    header = sorted(map(folded, block.cells_of(block.above))) if block.above else []
    width = max(len(row.cells) for row in block.rows)
    others = (block.down(column) for column in range(width) if column not in block.columns)
    return next((x for x in (before, *others) if all(x) and sorted(map(folded, x)) == header), before)


def _refuse_unfilled_range(table: Table, extent: Extent, size: int) -> None:
    """With no labels to go by, empty edges may be a stage whose entries are all missing."""
    height = extent.bottom - extent.top + 1
    if height > size < extent.width:
        raise InputError(
            f"{table.source}: `range` is {height} x {extent.width}, but the numbers in it are only "
            f"{size} x {size}. Fill in the empty cells, or narrow the range."
        )


def _choose_block(table: Table) -> Block:
    blocks = find_blocks(table)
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


def _refuse_stray_rows(table: Table, matrix: Block, blocks: list[Block]) -> None:
    """In a text file, numbers to the side of the matrix point to a slip in its delimiters."""
    if not table.is_sheet:
        lines = {row.line for row in matrix.rows}
        for block in blocks:
            if block is not matrix and any(row.line in lines for row in block.rows):
                raise InputError(
                    f"{table.source} has numbers beside the matrix ({_span(table, block)}). Delete them, "
                    "or fill the empty column."
                )


def _has_matching_labels(block: Block) -> bool:
    labels = set(map(folded, block.down(block.columns.start - 1))) - {""}
    return block.above is not None and len(labels & set(map(folded, block.above.cells))) > 1


def _header(table: Table, block: Block, row_labels: list[str]) -> list[str] | None:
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


def _span(table: Table, block: Block) -> str:
    first, last = block.rows[0], block.rows[-1]
    if table.is_sheet:
        return f"{table.address(first, block.columns[0])}:{table.address(last, block.columns[-1])}"
    return f"lines {first.line} to {last.line}"


def _not_square(table: Table, block: Block) -> InputError:
    height, width = block.shape
    remedy = "Give one row and one column for each stage."
    if table.is_sheet:
        remedy += " If the block holds more than the matrix, choose that with `range`."
    elif table.delimiter == "," and width > height:
        remedy += " If the commas are decimal commas, write points, or separate cells by semicolons."
    if height > width + 1:
        remedy += (
            " For several matrices, use columns year, from, to and rate, or a11, a12, ...; or stack them, "
            "with a column for the year and one that repeats the header's stages."
        )
    span = slice(block.columns.start, block.columns.stop)
    counts = [sum(cell != "" for cell in row.cells[span]) for row in block.rows]
    frequency = Counter(counts)
    usual = max(frequency, key=lambda count: (frequency[count], count == height))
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
