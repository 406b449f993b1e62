"""Matrices in R's .rda, .RData and .rds files."""

import bz2
import gzip
import io
import lzma
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from spreadwave.errors import InputError, import_extra
from spreadwave.limits import MAX_FILE_BYTES
from spreadwave.readers.matrices.labelled import Found, LabelledMatrix, check_shape, labelled_matrix
from spreadwave.readers.tables.cells import MAX_CELLS, too_many_cells
from spreadwave.readers.text import parsing, read_bytes, too_large

_KIND = "an R data file"
_PACKINGS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


def r_matrices(path: Path) -> Found:
    """rdata's parse tree is walked directly: converting it would fail on objects of no interest."""
    data = read_bytes(path)
    parser = import_extra("rdata.parser", "r", f"Reading {path}")
    with parsing(path, _KIND):
        constructors = _bounded_constructors(path, parser.DEFAULT_ALTREP_MAP)
        root = parser.parse_data(_unpack(path, data), altrep_constructor_dict=constructors).object
        objects = dict(_pairs(root)) if _type(root) == "LIST" else {"": root}
        groups = {name: list(_matrices_in(node, path, [name])) for name, node in objects.items()}
    groups = {name: group for name, group in groups.items() if group}
    # The members of a file's only list go by their own names.
    skip = 1 if len(groups) == 1 else 0
    return [(" ".join(names[skip:] or names), read) for group in groups.values() for names, read in group]


def _unpack(path: Path, data: bytes) -> bytes:
    # rdata would unpack any further layer without a limit.
    for _ in range(3):
        opener = next((opener for magic, opener in _PACKINGS.items() if data.startswith(magic)), None)
        if opener is None:
            return data
        with opener(io.BytesIO(data)) as stream:
            data = stream.read(MAX_FILE_BYTES + 1)
        if len(data) > MAX_FILE_BYTES:
            raise too_large(path, MAX_FILE_BYTES, unpacked=True)
    raise ValueError("packed many times over")


def _bounded_constructors(path: Path, constructors: Any) -> dict[bytes, Any]:
    """R stores 1:1e9 in a few bytes, which rdata would expand."""
    cells_left = MAX_CELLS

    def expand(constructor: Callable[[Any], Any], state: Any) -> Any:
        nonlocal cells_left
        cells_left -= abs(int(state.value[0]))
        if cells_left < 0:
            raise too_many_cells(str(path))
        return constructor(state)

    return {
        name: partial(expand, constructor) if name.startswith(b"compact") else constructor
        for name, constructor in constructors.items()
    }


def _type(node: Any) -> str:
    return "NIL" if node is None else str(node.info.type.name)


def _string(node: Any) -> str:
    node = node.referenced_object or node
    raw = (node.value.value if _type(node) == "SYM" else node.value) or b""
    try:
        return str(raw.decode())
    except UnicodeDecodeError:
        return str(raw.decode("cp1252", errors="replace"))


def _pairs(node: Any) -> Iterator[tuple[str, Any]]:
    while _type(node) == "LIST":
        yield _string(node.tag) if node.tag else "", node.value[0]
        node = node.value[1]


def _strings(node: Any) -> list[str] | None:
    if _type(node) == "STR":
        return [_string(element) for element in node.value]
    levels = _strings(dict(_pairs(node.attributes)).get("levels")) if _type(node) == "INT" else None
    return [levels[code - 1] if code > 0 else "" for code in np.ma.filled(node.value, 0)] if levels else None


def _matrices_in(node: Any, path: Path, names: list[str]) -> Iterator[tuple[list[str], Any]]:
    attributes = dict(_pairs(node.attributes))
    source = f"{path}, {' '.join(names).strip()!r}" if any(names) else str(path)
    if "data.frame" in (_strings(attributes.get("class")) or []):
        yield names, partial(_guarded, path, _frame_matrix, node, source)
    elif _type(node) == "VEC":
        labels = _strings(attributes.get("names")) or [""] * len(node.value)
        for number, (label, member) in enumerate(zip(labels, node.value, strict=True), start=1):
            yield from _matrices_in(member, path, [*names, label or str(number)])
    elif "dim" in attributes and len(attributes["dim"].value) == 3:
        labels = _dimnames(node, 2) or [""] * min(int(attributes["dim"].value[2]), len(node.value))
        for layer, label in enumerate(labels):
            name = label or str(layer + 1)
            yield [*names, name], partial(_guarded, path, _matrix, node, f"{source}, layer {name!r}", layer)
    elif "dim" in attributes and len(attributes["dim"].value) > 1:
        yield names, partial(_guarded, path, _matrix, node, source)
    elif "Dim" in attributes or (len(names) > 1 and _is_absent(node)):
        yield names, partial(_refuse, source)


def _is_absent(node: Any) -> bool:
    """NULL or NA in a list stands for a year without its matrix."""
    return _type(node) == "NILVALUE" or (_type(node) == "LGL" and np.ma.is_masked(node.value))


def _refuse(source: str) -> LabelledMatrix:
    raise InputError(
        f"{source} is not a plain matrix of numbers. Convert it in R with as.matrix(), or pick another "
        "with `name`."
    )


def _guarded(path: Path, read: Callable[..., LabelledMatrix], *arguments: Any) -> LabelledMatrix:
    with parsing(path, _KIND):
        return read(*arguments)


def _dimnames(node: Any, axis: int) -> list[str] | None:
    dimnames = dict(_pairs(node.attributes)).get("dimnames")
    return _strings(dimnames.value[axis]) if _type(dimnames) == "VEC" else None  # type: ignore[union-attr]


def _numbers(node: Any, source: str, part: slice = slice(None)) -> np.ndarray:
    if _type(node) not in ("REAL", "INT") or "levels" in dict(_pairs(node.attributes)):
        _refuse(source)
    return np.ma.filled(node.value[part].astype(np.float64), np.nan)


def _matrix(node: Any, source: str, layer: int = 0) -> LabelledMatrix:
    attributes = dict(_pairs(node.attributes))
    shape = [int(length) for length in attributes["dim"].value]
    check_shape(shape[:2] if len(shape) == 3 else shape, source)
    axes = _strings(dict(_pairs(getattr(attributes.get("dimnames"), "attributes", None))).get("names")) or []
    if [axis.casefold() for axis in axes[:2]] == ["from", "to"]:
        raise InputError(
            f"{source}: its dimnames say that rows are `from` and columns `to`. Transpose it with t()."
        )
    count = shape[0] ** 2
    values = _numbers(node, source, slice(layer * count, (layer + 1) * count)).reshape(shape[:2], order="F")
    return labelled_matrix(values, source, _dimnames(node, 0), _dimnames(node, 1))


def _frame_matrix(node: Any, source: str) -> LabelledMatrix:
    attributes = dict(_pairs(node.attributes))
    columns, column_labels = list(node.value), _strings(attributes.get("names")) or []
    row_labels = _strings(attributes.get("row.names"))
    if columns and _strings(columns[0]):
        row_labels, columns, column_labels = _strings(columns[0]), columns[1:], column_labels[1:]
    height = len(columns[0].value) if columns else 0
    if height != len(columns):
        raise InputError(
            f"{source} is a data frame of {height} x {len(columns)}, not a square matrix. Pick another "
            "object with `name`, or save it with write.csv() if it holds one matrix a row."
        )
    check_shape((height, height), source)
    values = np.column_stack([_numbers(column, source) for column in columns])
    return labelled_matrix(values, source, row_labels, column_labels)
