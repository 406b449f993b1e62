"""Matrices in MATLAB's .mat, NumPy's .npy and JSON files."""

import io
import json
import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from spreadwave.errors import InputError
from spreadwave.limits import MAX_FILE_BYTES
from spreadwave.readers.matrices.brackets import parse_brackets
from spreadwave.readers.matrices.labelled import Found, LabelledMatrix, check_shape, labelled_matrix
from spreadwave.readers.tables.cells import MAX_CELLS, folded, is_bracket_string, quoted, too_many_cells
from spreadwave.readers.text import parsing, read_bytes, read_text, too_large

_MAT_KIND = "a MATLAB file"
_MAT_HEADER_BYTES = 128
_MAT_COMPRESSED = 15
_MAT_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16}
_MAT_NUMERIC_CLASSES = range(5, 16)


def npy_matrices(path: Path) -> Found:
    stream = io.BytesIO(read_bytes(path))
    with parsing(path, "a NumPy array"):
        formats = np.lib.format
        is_first_version = formats.read_magic(stream) == (1, 0)
        read_header = formats.read_array_header_1_0 if is_first_version else formats.read_array_header_2_0
        shape, _, dtype = read_header(stream)
        if dtype.kind not in "iuf":
            raise InputError(
                f"{path} holds {dtype.name} values, and only real numbers are read (pickles never are). "
                "Save it with numpy.save(file, matrix.astype(float))."
            )
        axis = _layer_axis(shape, path) if len(shape) == 3 else None
        check_shape([length for index, length in enumerate(shape) if index != axis], str(path))
        if math.prod(shape) * dtype.itemsize > MAX_FILE_BYTES:
            raise too_large(path, MAX_FILE_BYTES, unpacked=True)
        stream.seek(0)
        array = np.load(stream, allow_pickle=False)
    if axis is None:
        return [("", partial(labelled_matrix, array, str(path)))]
    layers = enumerate(np.moveaxis(array, axis, 0), start=1)
    return [(str(k), partial(labelled_matrix, layer, f"{path}, layer {k}")) for k, layer in layers]


def _layer_axis(shape: tuple[int, ...], path: Path) -> int:
    """NumPy's users stack matrices along the first axis as often as along the last."""
    if shape[0] == shape[1] == shape[2] > 1:
        raise InputError(
            f"{path}: the array is {' x '.join(map(str, shape))}, so either its first or its last axis may "
            "count the matrices. Save each matrix in a file of its own, or all of them as JSON."
        )
    return 0 if shape[1] == shape[2] else 2


def mat_matrices(path: Path) -> Found:
    with parsing(path, _MAT_KIND):
        arrays = _mat_variables(path, read_bytes(path))
    # A workspace holds vectors and constants too.
    matrices = {name: array for name, array in arrays.items() if min(array.shape[:2], default=0) > 1}
    found: Found = []
    for name, array in (matrices or arrays).items():
        source = f"{path}, {name!r}"
        if array.ndim != 3:
            found.append((name, partial(_mat_matrix, path, array, source)))
            continue
        check_shape(array.shape[:2], source)
        for layer in range(array.shape[2]):
            label = f"{name} {layer + 1}" if len(matrices) > 1 else str(layer + 1)
            found.append((label, partial(labelled_matrix, array[..., layer], f"{source}, layer {layer + 1}")))
    return found


def _mat_variables(path: Path, data: bytes) -> dict[str, Any]:
    if data.startswith(b"MATLAB 7.3"):
        from spreadwave.readers.matrices.mat_hdf5 import hdf5_variables

        return hdf5_variables(path, data)
    from scipy.io import loadmat

    is_version_4 = 0 in data[:4]
    return {
        name: array
        for piece in ([data] if is_version_4 else _numeric_variables(path, data))
        for name, array in loadmat(io.BytesIO(piece)).items()
        if not name.startswith("__") and array.dtype.kind not in "SU"
    }


def _mat_matrix(path: Path, array: Any, source: str) -> LabelledMatrix:
    check_shape(array.shape, source)
    if not isinstance(array, np.ndarray):
        with parsing(path, _MAT_KIND):
            if array.format == "csc":
                # toarray trusts the indices, and SciPy's own check passes a matrix that claims to be empty.
                array.check_format(full_check=True)
                if (array.indptr[1:] < array.indptr[:-1]).any():
                    raise ValueError("a sparse matrix is out of order")
            array = array.toarray()
    return labelled_matrix(array, source)


def _numeric_variables(path: Path, data: bytes) -> Iterator[bytes]:
    """Each numeric variable as a file of its own.

    SciPy unpacks without a limit and crashes the interpreter on unknown data types, so both are checked here.
    """
    header = data[:_MAT_HEADER_BYTES]
    order = {b"IM": "<", b"MI": ">"}.get(header[-2:])
    if order is None:
        raise ValueError("no MATLAB header")
    position, bytes_left = _MAT_HEADER_BYTES, MAX_FILE_BYTES
    while position < len(data):
        kind, length = struct.unpack_from(order + "II", data, position)
        element = data[position : position + 8 + length]
        position += 8 + length
        if position > len(data):
            raise ValueError("the file ends within a variable")
        if kind == _MAT_COMPRESSED:
            unpacker = zlib.decompressobj()
            element = unpacker.decompress(element[8:], bytes_left + 1)
            bytes_left -= len(element)
            if bytes_left < 0:
                raise too_large(path, MAX_FILE_BYTES, unpacked=True)
            if not unpacker.eof:
                raise ValueError("a variable is incomplete")
        if struct.unpack_from(order + "I", element, 16)[0] & 0xFF in _MAT_NUMERIC_CLASSES:
            _check_mat_types(element, order)
            yield header + element


def _check_mat_types(element: bytes, order: str) -> None:
    if struct.unpack_from(order + "II", element, 8) != (6, 8):
        raise ValueError("a variable has no flags")
    position = 8
    while position < len(element):
        kind, length = struct.unpack_from(order + "II", element, position)
        # A short element packs its length into the upper half of its type.
        position += 8 if kind >> 16 else 8 + -(-length // 8) * 8
        if kind & 0xFFFF not in _MAT_PLAIN_TYPES:
            raise ValueError(f"unknown data type {kind & 0xFFFF}")


def json_matrices(path: Path) -> Found:
    text = read_text(path)
    if text.count(",") + text.count("[") > MAX_CELLS:
        raise too_many_cells(str(path))
    with parsing(path, "JSON"):
        try:
            content = json.loads(text, parse_int=float, object_pairs_hook=partial(_unique_keys, path))
        except json.JSONDecodeError as error:
            raise InputError(
                f"{path}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}). Write "
                'rows of numbers, as in {"good": [[0, 2], [0.3, 0.4]]}.'
            ) from error
        found = list(_json_members(content, path, [], None))
    # The members of a file's only group go by their own names.
    skip = 1 if len({tuple(names[:1]) for names, _ in found}) == 1 else 0
    return [(" ".join(names[skip:] or names), read) for names, read in found]


def _unique_keys(path: Path, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for key, value in pairs:
        if key in members:
            raise InputError(f"{path}: the key {quoted(key)} occurs twice. Give each matrix its own name.")
        members[key] = value
    return members


def _json_members(value: Any, path: Path, names: list[str], stages: Any) -> Iterator[tuple[list[str], Any]]:
    source = f"{path}, {' '.join(names)!r}" if names else str(path)
    first = value[0] if isinstance(value, list) and value else None
    if isinstance(value, dict):
        stages = next((member for key, member in value.items() if folded(key) == "stages"), stages)
        for key, member in value.items():
            if folded(key) != "stages":
                yield from _json_members(member, path, [*names, key.strip()], stages)
    elif isinstance(first, dict) or (isinstance(first, list) and first and isinstance(first[0], list)):
        for number, member in enumerate(value, start=1):
            yield from _json_members(member, path, [*names, str(number)], stages)
    elif value is None or isinstance(value, list) or (isinstance(value, str) and is_bracket_string(value)):
        yield names, partial(_json_matrix, value, source, stages)


def _json_matrix(rows: Any, source: str, stages: Any) -> LabelledMatrix:
    if stages is not None and not (isinstance(stages, list) and all(isinstance(s, str) for s in stages)):
        raise InputError(f'{source}: "stages" is {quoted(stages)}. Give a list of names.')
    if isinstance(rows, str):
        return labelled_matrix(parse_brackets(rows, source).values, source, stages)
    if not rows or not all(isinstance(row, list) for row in rows):
        raise InputError(
            f"{source}: {quoted(json.dumps(rows))} is not a matrix. Write a list of rows, as in "
            "[[0, 2], [0.3, 0.4]], or pick another with `name`."
        )
    for number, row in enumerate(rows, start=1):
        if len(row) != len(rows):
            raise InputError(
                f"{source}, row {number} has {len(row)} entries, but there are {len(rows)} rows. "
                "Give one row and one column for each stage."
            )
        for column, entry in enumerate(row, start=1):
            if not isinstance(entry, float):
                raise InputError(
                    f"{source}, row {number}, column {column}: {json.dumps(entry)[:60]} is not a number. "
                    "Write a plain number without quotes."
                )
    return labelled_matrix(np.array(rows), source, stages)
