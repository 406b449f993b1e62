"""Arrays of numbers in the parse tree of an R file."""

from typing import Any, NoReturn

import numpy as np

from spreadwave.errors import InputError
from spreadwave.readers.matrices.labelled import check_shape
from spreadwave.readers.tables.r_objects import attributes, r_type


def refuse(source: str) -> NoReturn:
    raise InputError(
        f"{source} is not a plain matrix of numbers. Convert it in R with as.matrix(), or pick another "
        "with `name`."
    )


def numbers(node: Any, source: str, part: slice = slice(None)) -> np.ndarray:
    # R stores a matrix of nothing but NA as logical.
    is_all_missing = r_type(node) == "LGL" and np.ma.getmaskarray(node.value).all()
    if (r_type(node) not in ("REAL", "INT") and not is_all_missing) or "levels" in attributes(node):
        refuse(source)
    return np.ma.filled(node.value[part].astype(np.float64), np.nan)


def square_array(node: Any, source: str, layer: int = 0) -> np.ndarray:
    shape = [int(length) for length in attributes(node)["dim"].value]
    check_shape(shape[:2] if len(shape) == 3 else shape, source)
    count = shape[0] ** 2
    return numbers(node, source, slice(layer * count, (layer + 1) * count)).reshape(shape[:2], order="F")
