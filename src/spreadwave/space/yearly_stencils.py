"""A kernel's stencils over many years, each built once, and their moment generating function."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from spreadwave.model.kernels.kernel import KernelValues, PartValues, log_mgf
from spreadwave.model.kernels.quadrature import log_sum
from spreadwave.space import stencils
from spreadwave.space.stencils import Stencil, is_laplace, laplace_numbers

# Years whose settings agree this closely share a stencil. The errors have mean zero.
_LOG_STEP = 0.002
_MOST_KEPT_WEIGHTS = 4_000_000


class _Kept(dict[Any, Stencil]):
    """Bounded by size, since a stencil may have ten weights or a million."""

    weights = 0

    def keep(self, key: Any, stencil: Stencil) -> Stencil:
        if self.weights > _MOST_KEPT_WEIGHTS:
            self.clear()
            self.weights = 0
        self.weights += len(stencil.weights) + 100
        return self.setdefault(key, stencil)


_KEPT = _Kept()


def stencils_by_year(
    parts: KernelValues, spacing: float, tilts: Any, depth: float, widest: int, direction: int = 1
) -> tuple[list[Stencil], np.ndarray]:
    """The different stencils that occur, and each year's place among them: one place if nothing varies."""
    parts = tuple(map(_rounded, parts))
    columns = [x for part in parts for x in part.numbers if np.ndim(x)] or [np.zeros(1)]
    _, firsts, index = np.unique(np.column_stack(columns), axis=0, return_index=True, return_inverse=True)
    grid, found = (spacing, tilts, depth, widest), []
    for year in firsts:
        own = tuple(part.select(year) for part in parts)
        key = (grid, direction, *((part.shape, *map(float, part.numbers)) for part in own))
        if (stencil := _KEPT.get(key)) is None:
            stencil = stencils.stencil(own, *grid)
            stencil = _KEPT.keep(key, stencil if direction > 0 else stencil.mirrored())
        found.append(stencil)
    return found, index.ravel()


def _rounded(part: PartValues) -> PartValues:
    """A fat tail is too sensitive for this, and a Laplace kernel's recursion needs no stencil."""
    if not part.continuous or is_laplace(part) or np.any(part.shape.limit(1, **part.settings) == 0):
        return part
    rounded = {
        key: np.exp(_LOG_STEP * np.round(np.log(part.settings[key]) / _LOG_STEP)) for key in part.continuous
    }
    return replace(part, settings={**part.settings, **rounded})


def rounded_log_mgf(kernel: KernelValues, s: float) -> Any:
    """What `grid_log_mgf` tends to as the spacing shrinks."""
    return log_mgf(tuple(map(_rounded, kernel)), s)


def grid_log_mgf(kernel: KernelValues, s: float, spacing: float) -> Any:
    """ln E[exp(sZ)] of the kernel as the grid holds it, in each year."""
    total: Any = -np.inf
    for part in filter(is_laplace, kernel):
        rows, step = laplace_numbers(part, spacing).T, math.exp(s * spacing)
        with np.errstate(divide="ignore", invalid="ignore"):
            left = rows[stencils.LEFT_WEIGHT] / np.maximum(step - rows[stencils.LEFT_RATIO], 0)
            right = (
                rows[stencils.RIGHT_WEIGHT] * step**2 / np.maximum(1 - step * rows[stencils.RIGHT_RATIO], 0)
            )
            logs = (
                np.log(left + rows[stencils.CENTRE] + step * rows[stencils.BESIDE] + right)
                + s * spacing * rows[stencils.OFFSET]
            )
        total = np.logaddexp(total, np.where(part.weight > 0, logs, -np.inf))
    if others := tuple(part for part in kernel if not is_laplace(part)):
        distinct, index = stencils_by_year(others, spacing, (max(-s, 0), max(s, 0)), 25.0, 1 << 20)
        logs = np.array([log_sum(x.log_weights + s * spacing * x.offsets) for x in distinct])
        total = np.logaddexp(total, logs[index])
    return total
