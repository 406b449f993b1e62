"""A kernel whose settings depend on where the move begins, as a sum of kernels whose settings do not.

Where a setting takes only a few values, as in patches, each is used as it is. Otherwise each point's flow is
shared between the two nearest rungs of a ladder of values, so that the mean and variance of its moves are
kept. The ladder starts from the value at the leading edge, and its rungs close up with the grid's spacing.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spreadwave.errors import RunError
from spreadwave.model.formulas.conditions import Conditions
from spreadwave.model.formulas.faint import lifted
from spreadwave.model.kernels.kernel import KernelValues, PartValues
from spreadwave.model.kernels.shapes import Stay
from spreadwave.model.life_cycle import Flow
from spreadwave.simulation.years import Year

_MOST_EXACT_VALUES = 16
_MOST_KERNELS = 5_000
_RUNGS_A_CELL = 20  # For a length of one kernel width.
_FINEST_STEP, _COARSEST_STEP = 0.002, 0.02


class _Rung(NamedTuple):
    value: np.ndarray  # At each point.
    share: np.ndarray


def moves(
    flow: Flow, conditions: Conditions, year: Year, spacing: float
) -> Iterator[tuple[KernelValues | None, np.ndarray]]:
    """Kernels that are the same everywhere, each with the logarithms of what it moves."""
    if flow.kernel is None or not flow.kernel.is_local:
        yield year.kernels[flow.kernel] if flow.kernel else None, flow.logs
        return
    sent = flow.logs.max(axis=0)
    points = np.flatnonzero(sent > -np.inf)
    if not len(points):
        yield None, flow.logs
        return
    faintest = int(sent[points].argmin())
    for part in flow.kernel.under(lifted(conditions.at(points)), year.when, year.step):
        for uniform, shares in _uniform_parts(part, len(points), faintest, spacing, year):
            used = np.flatnonzero(shares > 0)
            logs = np.full_like(flow.logs, -np.inf)
            logs[:, points[used]] = flow.logs[:, points[used]] + np.log(shares[used])
            yield (uniform,), logs


def stayers_apart(
    parts: Iterator[tuple[KernelValues | None, np.ndarray]],
) -> Iterator[tuple[KernelValues | None, np.ndarray]]:
    """A kernel's share that stays put skips the convolution, which would mix the pieces of a cut cell."""
    for kernel, logs in parts:
        if not (kernel and any(map(_stays, kernel))):
            yield kernel, logs
            continue
        if staying := sum(part.weight for part in kernel if _stays(part)):
            yield None, logs + np.log(staying)
        movers = [part for part in kernel if not _stays(part)]
        if moving := sum(part.weight for part in movers):
            yield tuple(replace(part, weight=part.weight / moving) for part in movers), logs + np.log(moving)


def _stays(part: PartValues) -> bool:
    return isinstance(part.shape, Stay) and part.shift == part.north == 0


def _uniform_parts(
    part: PartValues, points: int, faintest: int, spacing: float, year: Year
) -> Iterator[tuple[PartValues, np.ndarray]]:
    """Parts with plain numbers, and the share of each point's flow that takes each."""
    width = max(float(np.median(part.shape.width(**part.settings))), spacing)
    step = min(max(spacing / width / _RUNGS_A_CELL, _FINEST_STEP), _COARSEST_STEP)
    shifts = (np.broadcast_to(shift, points) for shift in (part.shift, part.north))
    ladders = [_rungs(shift, faintest, step * width, is_length=False) for shift in shifts]
    for name, values in part.settings.items():
        ladders.append(_rungs(np.broadcast_to(values, points), faintest, step, is_length=name != "meanlog"))
    corners = list(itertools.product(*ladders))
    numbers = np.concatenate([np.column_stack([rung.value for rung in corner]) for corner in corners])
    shares = np.concatenate([part.weight * np.prod([rung.share for rung in x], axis=0) for x in corners])
    used = np.flatnonzero(shares > 0)
    distinct, which = np.unique(numbers[used], axis=0, return_inverse=True)
    if len(distinct) > _MOST_KERNELS:
        raise RunError(
            f"A kernel takes {len(distinct):,} different settings at step {year.step + 1} {year.when}. "
            "Bound them with min(...) and max(...), or let fewer of them vary with the place."
        )
    for k, (shift, north, *settings) in enumerate(distinct.tolist()):
        own = used[which.ravel() == k]
        uniform = replace(
            part,
            settings=dict(zip(part.settings, settings, strict=True)),
            shift=shift,
            north=north,
            weight=1.0,
        )
        yield uniform, np.bincount(own % points, shares[own], points)


def _rungs(values: np.ndarray, faintest: int, step: float, is_length: bool) -> list[_Rung]:
    """The rungs below and above each value. Lengths step by a factor, and are shared by their squares."""
    if len(np.unique(values)) <= _MOST_EXACT_VALUES:
        return [_Rung(values, np.ones(len(values)))]
    first = values[faintest]
    below = np.floor((np.log(values / first) if is_length else values - first) / step)
    lower, upper = (
        np.clip(first * np.exp(k * step) if is_length else first + k * step, values.min(), values.max())
        for k in (below, below + 1)
    )
    power = 2 if is_length else 1
    gaps = upper**power - lower**power
    share = np.clip((values**power - lower**power) / np.where(gaps > 0, gaps, np.inf), 0, 1)
    return [_Rung(lower, 1 - share), _Rung(upper, share)]
