"""Chooses each kernel's method of convolution, and lays a replicate's kernels out for the step."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from spreadwave.model.kernels.kernel import Kernel
from spreadwave.simulation.moving_window.layout import MOVE, STENCIL, Dispersal, Window, Work
from spreadwave.space import stencils
from spreadwave.space.stencils import Stencil, is_laplace, laplace_numbers
from spreadwave.space.yearly_stencils import stencils_by_year
from spreadwave.theory.linear import LinearYears

# Up to this many weights, a direct sum in vector lanes is faster than two or three transforms.
_MOST_DIRECT_WEIGHTS = 400


@dataclass(frozen=True)
class Frame:
    """How one pass sees the line. Direction -1 mirrors it, so that the left front is on the right."""

    spacing: float
    direction: int
    tilts: tuple[float, float]  # Behind and ahead, in this frame.
    depth: float
    widest: int
    force_fft: bool
    fat: bool

    @property
    def slopes(self) -> tuple[float, ...]:
        return tuple(dict.fromkeys((0.0, -self.tilts[0] * self.spacing, self.tilts[1] * self.spacing)))


@lru_cache(maxsize=8)
def _transform(stencil: Stencil, frame: Frame) -> Any:
    # Imported here: a model that needs no transform need not load FFTW.
    from spreadwave.simulation.moving_window.banded_fft import BandedFft
    from spreadwave.simulation.moving_window.tilted_fft import TiltedFft

    return BandedFft(stencil) if frame.fat else TiltedFft(stencil, frame.slopes)


class Convolutions:
    """All dispersal of one replicate in one frame."""

    def __init__(self, linear: LinearYears, channels: dict[tuple[Kernel, int], int], frame: Frame) -> None:
        self.frame = frame
        self._transforms: list[tuple[list[tuple[int, int]], list[Stencil], np.ndarray]] = []
        laplace: list[np.ndarray] = []
        tables: list[np.ndarray] = []
        recursions, sums, weights = [], [], [np.zeros(0)]
        reaches = [np.zeros((1, 2))]
        for kernel, parts in linear.kernels.items():
            rows = [
                (row, stage) for (used, stage), row in channels.items() if used is kernel or used == kernel
            ]
            recursive = [part for part in parts if is_laplace(part) and not frame.force_fft]
            for part in recursive:
                recursions += [(*pair, len(laplace)) for pair in rows]
                laplace.append(laplace_numbers(part, frame.spacing, frame.direction))
                sides = zip((-frame.direction, frame.direction), frame.tilts, strict=True)
                cells = [
                    stencils.reach(part, side, tilt, frame.depth) / frame.spacing + 2 for side, tilt in sides
                ]
                reaches.append(
                    np.column_stack([np.ravel(x * (part.weight > 0)) for x in np.broadcast_arrays(*cells)])
                )
            if others := tuple(part for part in parts if frame.force_fft or not is_laplace(part)):
                grid = frame.spacing, frame.tilts[:: frame.direction], frame.depth, 2 * frame.widest
                distinct, index = stencils_by_year(others, *grid, frame.direction)
                reaches.append(np.array([(-x.first, x.offsets[-1]) for x in distinct])[index])
                if frame.force_fft or max(len(x.weights) for x in distinct) > _MOST_DIRECT_WEIGHTS:
                    self._transforms.append((rows, distinct, index))
                    continue
                sums += [(*pair, len(tables)) for pair in rows]
                padded = [x.in_fours for x in distinct]
                starts = np.cumsum([sum(map(len, weights)), *map(len, padded)])[:-1]
                tables.append(
                    np.column_stack([starts, list(map(len, padded)), [x.first for x in distinct]])[index]
                )
                weights += padded
        numbers = _by_year(laplace, 7, float)
        self.tables = Dispersal(
            recursions=np.array(sorted(recursions), dtype=MOVE),
            laplace=numbers,
            sums=np.array(sums, dtype=MOVE),
            stencils=_by_year(tables, len(STENCIL), np.int64).view(STENCIL)[..., 0].copy(),
            weights=np.concatenate(weights),
            reaches=_by_year(reaches, 2, np.int64).max(axis=1),
            guard=int(np.abs(numbers[..., stencils.OFFSET]).max(initial=0)) + 4,
            needs_python=bool(self._transforms),
        )
        self._negligible = np.array([[-np.inf, 0, -np.inf, np.inf]] * 2)

    def add_transforms(self, work: Work, window: Window) -> None:
        cursor = work.cursor[0]
        step, shift = int(cursor["step"]), int(cursor["shift"])
        field = work.fields[1 - int(cursor["current"])]
        sources = int(cursor["low"]) + shift, int(cursor["high"]) + shift
        span = (*sources, int(cursor["next_low"]), int(cursor["next_high"]))
        # What the window would drop anyway, with a margin for the front's own move in this step.
        base = int(cursor["exponent"]) * math.log(2) - window.depth - 3
        origin = int(cursor["origin"]) - shift
        front = work.fronts[0, :, step].tolist()
        level = work.levels[:, step].tolist()
        ahead = level[1] + base - window.right_tilt * origin, -window.right_tilt
        if window.two_sided:
            middle = (front[0] + front[1]) / 2 - origin
            behind = level[0] + base + window.left_tilt * origin, window.left_tilt
            middle = middle if math.isfinite(middle) else (span[0] + span[1]) / 2
            self._negligible[:] = (*ahead, middle, math.inf), (*behind, -math.inf, middle)
        else:
            self._negligible[0, :2] = ahead
        for rows, distinct, index in self._transforms:
            transform = _transform(distinct[index[step % len(index)]], self.frame)
            for source, stage in rows:
                transform.add(field, source, stage, span, self._negligible)


def _by_year(tables: list[np.ndarray], columns: int, dtype: Any) -> np.ndarray:
    """Tables of one row, or one row a year, side by side: (year or 1, table, column)."""
    result = np.zeros((max(map(len, tables), default=1), len(tables), columns), dtype=dtype)
    for k, table in enumerate(tables):
        result[:, k] = table
    return result
