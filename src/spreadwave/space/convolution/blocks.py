"""Logs cut into blocks, each held as plain numbers under a log scale of its own."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from spreadwave._compiled import compiled

RANGE = 330.0  # E-folds held below a scale. The product of two such numbers is still a normal one.
SMALLEST = math.exp(1 - RANGE)


class Blocks(NamedTuple):
    logs: np.ndarray  # (block, cell)
    scales: np.ndarray  # The largest of each block's logs.
    values: np.ndarray  # exp(logs - scale), or 0 if out of range.


def source_blocks(logs: np.ndarray, length: int) -> Blocks:
    return _scaled(_padded(logs, before=0, size=len(logs) + -len(logs) % length).reshape(-1, length))


def kernel_blocks(logs: np.ndarray, length: int) -> Blocks:
    """Block d has every weight that leads from a block of the source to the result's block d further on.

    From the source's cell j to the result's cell i, that is weight i - j + length - 1.
    """
    padded = _padded(logs, before=length - 1, size=((len(logs) - 2) // length + 3) * length)
    return _scaled(sliding_window_view(padded, 2 * length)[::length].copy())


def _padded(logs: np.ndarray, before: int, size: int) -> np.ndarray:
    padded = np.full(size, -np.inf)
    padded[before : before + len(logs)] = logs
    return padded


def _scaled(logs: np.ndarray) -> Blocks:
    blocks = Blocks(logs, np.empty(len(logs)), np.empty(logs.shape))
    _subtract_scales(*blocks)
    np.exp(blocks.values, out=blocks.values)
    np.putmask(blocks.values, blocks.values < SMALLEST, 0.0)
    return blocks


@compiled
def _subtract_scales(logs: np.ndarray, scales: np.ndarray, relative: np.ndarray) -> None:
    for block in range(len(logs)):
        scale = -np.inf
        for i in range(logs.shape[1]):
            scale = logs[block, i] if logs[block, i] > scale else scale
        scales[block] = scale
        for i in range(logs.shape[1]):
            gap = logs[block, i] - scale
            relative[block, i] = gap if gap > -RANGE else -RANGE
