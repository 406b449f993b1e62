"""A projection matrix with the names of its stages, checked as it is made."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spreadwave.errors import InputError, suggest
from spreadwave.limits import MAX_STAGES
from spreadwave.readers.tables.cells import listed, quoted

# What R, pandas and Excel make up: 1, V1, X1, [1,], [,1], Column1.
_AUTOMATIC_LABEL = re.compile(r"(?:v|x|column ?|\[,)?\[?([0-9]{1,9})(?:,?\])?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class LabelledMatrix:
    """Row = to, column = from. Rows and columns both follow `stages`, if the file names them."""

    values: np.ndarray
    stages: tuple[str, ...] | None
    source: str

    def ordered(self, stages: Sequence[str]) -> np.ndarray:
        """The values with rows and columns in the order of `stages`."""
        size = len(self.values)
        if size != len(stages):
            raise InputError(
                f"{self.source}: the matrix is {size} x {size}, but the model has {len(stages)} stages "
                f"({listed(stages)}). Give one row and one column for each stage."
            )
        if self.stages is None:
            return self.values.copy()
        order = _positions(stages, self.stages)
        for stage, position in zip(stages, order, strict=True):
            if position is None:
                unused = [label for index, label in enumerate(self.stages) if index not in order]
                raise InputError(
                    f"{self.source}: no row is labelled {quoted(stage)}. {suggest(stage, unused)} "
                    "Use the file's labels as `stages`, or change them in the file."
                )
        return self.values[np.ix_(order, order)]


# Matrices are checked only once chosen, so that a fault in one does not bar the others.
Unread = Callable[[], LabelledMatrix]
Found = list[tuple[str, Unread]]


def _key(label: str) -> str:
    # R turns the spaces and hyphens of column names into dots, and formulas need underscores.
    return re.sub(r"[\s._-]+", " ", unicodedata.normalize("NFC", label).strip()).casefold()


def _positions(wanted: Sequence[str], labels: Sequence[str]) -> list[Any]:
    """Where each wanted name stands among the labels, or None. No label is used twice."""
    if sorted(wanted) == sorted(labels):
        free, keys = {label: index for index, label in enumerate(labels)}, list(wanted)
    else:
        free, keys = {_key(label): index for index, label in enumerate(labels)}, list(map(_key, wanted))
    return [free.pop(key, None) for key in keys]


def are_automatic(labels: Sequence[str]) -> bool:
    matches = [_AUTOMATIC_LABEL.fullmatch(label) for label in labels]
    numbers = [int(match[1]) for match in matches if match]
    return numbers in (list(range(len(labels))), list(range(1, len(labels) + 1)))


def check_shape(shape: Sequence[int], source: str) -> None:
    size = " x ".join(map(str, shape)) or "a single number"
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] < 1:
        raise InputError(
            f"{source}: the matrix is {size}, but must be square. Give one row and one column for each stage."
        )
    if shape[0] > MAX_STAGES:
        raise InputError(
            f"{source}: the matrix is {size}, above the limit of {MAX_STAGES:,} stages. Use fewer stages."
        )


def labelled_matrix(
    values: np.ndarray,
    source: str,
    row_labels: Sequence[str] | None = None,
    column_labels: Sequence[str] | None = None,
) -> LabelledMatrix:
    check_shape(values.shape, source)
    if values.dtype.kind not in "iuf":
        raise InputError(f"{source}: the matrix holds {values.dtype.name} values. Store real numbers.")
    with np.errstate(all="ignore"):
        values = np.array(values, dtype=np.float64, order="C")
    _check_entries(values, source)
    rows, columns = (_checked(labels, len(values), source) for labels in (row_labels, column_labels))
    if rows and columns:
        order = _positions(rows, columns)
        if None in order:
            # R puts an X before column names that start with a digit.
            order = _positions(rows, [re.sub("^X(?=[0-9])", "", label) for label in columns])
        if None not in order:
            values, columns = values[:, order], rows
        elif not are_automatic(rows) and not are_automatic(columns):
            raise InputError(
                f"{source}: the row {quoted(rows[order.index(None)])} has no column of that name among "
                f"{listed(columns)}. Label rows and columns with the same stages."
            )
    stages = next((labels for labels in (rows, columns) if labels and not are_automatic(labels)), None)
    return LabelledMatrix(values, stages, source)


def _check_entries(values: np.ndarray, source: str) -> None:
    faults = np.argwhere(~np.isfinite(values) | (values < 0))
    if len(faults):
        row, column = faults[0]
        value = values[row, column]
        fault = "the value is missing (NA)" if np.isnan(value) else f"{value:g} is not allowed"
        if value < 0:
            fault = f"{value:g} is negative"
        raise InputError(
            f"{source}, row {row + 1}, column {column + 1}: {fault}. Give a finite number of 0 or more."
        )


def _checked(labels: Sequence[str] | None, size: int, source: str) -> tuple[str, ...] | None:
    if labels is None or not any(labels):
        return None
    names = tuple(" ".join(label.split()) for label in labels)
    if len(names) != size or not all(names):
        raise InputError(f"{source}: the labels {listed(names)} do not name {size} stages. Label every one.")
    seen = set()
    for name in names:
        if name in seen:
            raise InputError(f"{source}: the label {quoted(name)} occurs twice. Give each stage its own.")
        seen.add(name)
    return names
