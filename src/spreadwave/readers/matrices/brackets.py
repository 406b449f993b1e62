"""Matrices written between brackets, as in MATLAB and COMPADRE."""

import math
import re
from functools import partial

import numpy as np

from spreadwave.errors import InputError
from spreadwave.readers.matrices.labelled import Found, LabelledMatrix, check_shape, entry_at, labelled_matrix
from spreadwave.readers.tables.cells import MAX_CELLS, Row, Table, quoted, too_many_cells

_COMMENT = re.compile(r"(?:^|(?<=[\s;\]]))(?:%|#(?![A-Z/0]+[!?]|N/A)).*", re.MULTILINE)
_ASSIGNMENT = re.compile(
    r'\s*+(?:([^\n=\[\]]++)=[ \t]*+)?"?(\[(?:[^\[\]]++|\[[^\[\]]*+\])*+\])"?[ \t;,]*+(?=\n|\Z|\w+ *=)'
)


class _BracketTable(Table):
    def place(self, row: Row, column: int | None = None) -> str:
        return f"{self.source}, matrix row {row.line}" + ("" if column is None else f", column {column + 1}")


def parse_brackets(text: str, place: str) -> LabelledMatrix:
    """The matrix in "[0 2; 0.3 0.4]", or in "[0 2 0.3 0.4]", which also runs row by row."""
    inner = text.strip().removesuffix(";").strip()
    if not (inner.startswith("[") and inner.endswith("]")):
        raise InputError(f'{place}: {quoted(text)} is not a matrix. Write it as "[0 2; 0.3 0.4]".')
    if len(inner) > MAX_CELLS and _has_too_many_entries(inner):
        raise too_many_cells(place)
    inner = re.sub(r"\.\.\.[ \t]*\n", " ", inner[1:-1]).strip()
    if inner.startswith("[") and inner.endswith("]"):
        inner = re.sub(r"\]\s*+[,;]?\s*+\[", ";", inner[1:-1])
    rows = [_entries(line.strip(), place) for line in re.split("[;\n]", inner) if line.strip()]
    if len(rows) == 1:
        rows = _fold(rows[0], place)
    for number, entries in enumerate(rows, start=1):
        if len(entries) != len(rows):
            raise InputError(
                f"{place}: matrix row {number} has {len(entries)} entries, but there are {len(rows)} rows. "
                "Give one row and one column for each stage."
            )
    check_shape((len(rows), len(rows)), place)
    table = _BracketTable(place, [Row(number, [*row]) for number, row in enumerate(rows, start=1)], " ")
    values = [[entry_at(table, row, column) for column in range(len(rows))] for row in table.rows]
    return labelled_matrix(np.array(values), place)


def _has_too_many_entries(text: str) -> bool:
    return any(count > MAX_CELLS for count, _ in enumerate(re.finditer(r"[,;\n]|[^\s,;] +(?=[^\s,;])", text)))


def _entries(line: str, place: str) -> list[str]:
    if "," not in line:
        return line.split()
    entries = [entry.strip() for entry in line.removesuffix(",").split(",")]
    if any(len(entry.split()) > 1 for entry in entries):
        raise InputError(
            f"{place}: {quoted(line)} has both commas and spaces between its numbers, so the commas may be "
            "decimal commas. Write decimal points, and separate entries in one way."
        )
    return entries


def _fold(entries: list[str], place: str) -> list[list[str]]:
    size = math.isqrt(len(entries))
    if size * size != len(entries):
        raise InputError(
            f"{place}: {len(entries)} entries do not make a square matrix. Give {size**2} or "
            f"{(size + 1) ** 2}, row by row."
        )
    return [entries[start : start + size] for start in range(0, len(entries), size)]


def bracket_matrices(text: str, source: str) -> Found | None:
    """The matrices of a file of `[...]` or `name = [...]` and comments; None for any other file."""
    if "[" not in text:
        return None
    text = _COMMENT.sub("", text).rstrip()
    found: Found = []
    position, line, counted = 0, 1, 0
    while position < len(text):
        match = _ASSIGNMENT.match(text, position)
        if not match:
            return None
        line += text.count("\n", counted, match.start(2))
        found.append(((match[1] or "").strip(), partial(parse_brackets, match[2], f"{source}, line {line}")))
        position, counted = match.end(), match.start(2)
    return found or None
