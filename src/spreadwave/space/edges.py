"""Finds where a function of position jumps, so that the grid's cells can be cut there."""

from collections.abc import Callable

import numpy as np

_SAMPLES_A_CELL = 4
_SUDDEN = 4.0  # A change this many times that beside it may be a jump.
_NEGLIGIBLE = 1e-6  # As a share of the function's own size there.
_PARTS, _ROUNDS = 16, 7  # Each round narrows a jump down to one of these parts.


def find_edges(function: Callable[[np.ndarray], np.ndarray], cells: range) -> np.ndarray:
    """In cells, as is the function's argument. A change that is only steep gets a harmless edge too."""
    positions = np.linspace(cells.start - 1, cells.stop, _SAMPLES_A_CELL * (len(cells) + 1) + 1)
    values = np.nan_to_num(function(positions))
    changes = np.abs(np.diff(values))
    beside = np.minimum(changes[:-2], changes[2:])
    sudden = changes[1:-1] > _SUDDEN * beside + _NEGLIGIBLE * np.abs(values[1:-2]) + np.finfo(float).tiny
    starts, width = positions[1:-2][sudden], 1 / _SAMPLES_A_CELL
    for _ in range(_ROUNDS if len(starts) else 0):
        width /= _PARTS
        finer = starts[:, None] + width * np.arange(_PARTS + 1)
        changes = np.abs(np.diff(np.nan_to_num(function(finer.ravel())).reshape(finer.shape)))
        starts = starts + width * changes.argmax(axis=1)
    return starts + width / 2
