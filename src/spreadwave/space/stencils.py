"""Kernels on the grid: weights that are never negative, and keep the mass, the mean and the variance."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from spreadwave.model.kernels.distances import Radial, Wald
from spreadwave.model.kernels.kernel import KernelValues, PartValues
from spreadwave.model.kernels.shapes import AsymmetricLaplace, Gaussian
from spreadwave.space.room import check_room

SMALLEST_LOG_WEIGHT = -690.0
ROWS_OF_SCRATCH = 16  # What quadrature and transforms need for each cell of a stencil.
_SMOOTH_BEYOND = 1024  # Cells from the centre after which a fat tail is sampled, not integrated.
_GENTLE_FALL, _GENTLE_BEYOND = 0.1, 192  # The same for a thin one: its e-folds a cell, and cells.

# Columns of the numbers that describe a Laplace kernel: two centre cells, and a geometric tail each way.
OFFSET, CENTRE, BESIDE, LEFT_WEIGHT, LEFT_RATIO, RIGHT_WEIGHT, RIGHT_RATIO = range(7)


@dataclass(frozen=True, eq=False)
class Stencil:
    """weights[i] is the share that moves first + i cells to the right."""

    first: int
    weights: np.ndarray

    @cached_property
    def offsets(self) -> np.ndarray:
        return self.first + np.arange(len(self.weights))

    @cached_property
    def log_weights(self) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(self.weights)

    @cached_property
    def in_fours(self) -> np.ndarray:
        """The weights, padded for a direct sum."""
        return np.pad(self.weights, (0, -len(self.weights) % 4))

    def mirrored(self) -> "Stencil":
        return Stencil(1 - self.first - len(self.weights), self.weights[::-1].copy())


def is_laplace(part: PartValues) -> bool:
    return isinstance(part.shape, AsymmetricLaplace)


def is_fat(part: PartValues) -> bool:
    return any(part.shape.limit(side, **part.settings) == 0 for side in (-1, 1))


class LaplaceLogs(NamedTuple):
    """The log weights of cells offset - 1 to offset + 2, and their fall in each further cell."""

    offset: Any
    left: Any
    centre: Any
    beside: Any
    right: Any
    left_fall: Any
    right_fall: Any


def laplace_logs(part: PartValues, spacing: float, direction: int = 1) -> LaplaceLogs:
    """With mass 1. Tails fall at the kernel's rate; their size and the centre fix three moments."""
    assert isinstance(part.shape, AsymmetricLaplace)
    left, right = (np.divide(x, spacing) for x in part.shape.scales(**part.settings)[::direction])
    position = direction * part.shift / spacing
    offset = np.floor(position)
    fraction = position - offset
    mean = fraction + right - left
    # The two centre cells add nothing to E[j (j - 1)], so that moment gives the size of the tails.
    falling_moment = left**2 + right**2 + mean * (mean - 1)
    logs = -(1 + fraction) / left, -(2 - fraction) / right
    larger = np.maximum(*logs)
    nearest = [np.exp(x - larger) for x in logs]
    gaps = -np.expm1(-1 / left), -np.expm1(-1 / right)
    size = np.maximum(falling_moment, 0) / (2 * (nearest[0] / gaps[0] ** 3 + nearest[1] / gaps[1] ** 3))
    left_mass, right_mass = size * nearest[0] / gaps[0], size * nearest[1] / gaps[1]
    beside = np.maximum(mean + left_mass / gaps[0] - right_mass * (1 + 1 / gaps[1]), 0)
    centre = np.maximum(1 - beside - left_mass - right_mass, 0)
    total = centre + beside + left_mass + right_mass
    with np.errstate(divide="ignore"):
        log_size = np.log(size / total) - larger
        return LaplaceLogs(
            offset=offset,
            left=log_size + logs[0],
            centre=np.log(centre / total),
            beside=np.log(beside / total),
            right=log_size + logs[1],
            left_fall=1 / left,
            right_fall=1 / right,
        )


def laplace_numbers(part: PartValues, spacing: float, direction: int = 1) -> np.ndarray:
    """`laplace_logs` as plain numbers that include the part's weight, in one row a year."""
    logs = laplace_logs(part, spacing, direction)
    columns = (
        logs.offset,
        part.weight * np.exp(logs.centre),
        part.weight * np.exp(logs.beside),
        part.weight * np.exp(logs.left),
        np.exp(-logs.left_fall),
        part.weight * np.exp(logs.right),
        np.exp(-logs.right_fall),
    )
    return np.stack(np.broadcast_arrays(*columns), axis=-1).reshape(-1, len(columns))


def reach(
    part: PartValues, direction: int, tilt: float, depth: float, smallest: float = SMALLEST_LOG_WEIGHT
) -> Any:
    """How far out the kernel, times exp(tilt * direction * z), falls to exp(-depth) of its mass.

    It ends sooner where the kernel itself is below exp(smallest).
    """
    shape, settings, shift = part.shape, part.settings, direction * part.shift
    if isinstance(shape, AsymmetricLaplace):
        scale = shape.scales(**settings)[direction > 0]
        return shift + scale * np.minimum(depth / np.maximum(1 - tilt * scale, 1e-9), -2 * smallest)
    if isinstance(shape, Gaussian):
        sd = settings["sd"]
        return shift + sd * np.minimum(max(tilt, 0) * sd + math.sqrt(2 * depth), math.sqrt(-2 * smallest))
    end = direction * shape.support(**settings)[direction > 0]
    if math.isfinite(end) or shape.limit(direction, **settings) == 0:
        return shift + end
    distances = shape.width(**settings) * np.geomspace(0.1, 1e6, 400)
    logs = shape.log_density(direction * distances, **settings) + np.log(distances)
    tilted = logs + tilt * distances
    matters = (tilted > min(tilted.max(), 0) - depth) & (logs > smallest)
    # A narrow peak far from zero may lie between the distances.
    matters |= distances <= max(direction * z for z in shape.breaks(**settings))
    return shift + distances[min(np.flatnonzero(matters).max(initial=0) + 1, len(distances) - 1)]


def stencil(
    parts: KernelValues, spacing: float, tilts: tuple[float, float], depth: float, widest: int
) -> Stencil:
    """One year's parts as one stencil, complete for both tilts, within `widest` cells each way."""
    pieces = []
    for part in (part for part in parts if part.weight > 0):
        left, right = (
            reach(part, side, tilt, depth) / spacing for side, tilt in zip((-1, 1), tilts, strict=True)
        )
        first, last = -math.ceil(min(left + 1, widest)), math.ceil(min(right + 1, widest))
        check_room(ROWS_OF_SCRATCH, max(first, last, 0) - min(first, last, 0), spacing)
        cells = np.arange(min(first, last), max(first, last) + 1)
        weights = part.weight * np.exp(log_weights(part, spacing, cells))
        complete = max(left, right) + 1 < widest
        pieces.append(Stencil(int(cells[0]), weights * (part.weight / weights.sum() if complete else 1)))
    first = min((piece.first for piece in pieces), default=0)
    total = np.zeros(max((piece.offsets[-1] for piece in pieces), default=0) - first + 1)
    for piece in pieces:
        total[piece.offsets - first] += piece.weights
    return Stencil(first, total)


def log_weights(part: PartValues, spacing: float, cells: np.ndarray) -> np.ndarray:
    """ln of the share of a part's movers that lands in each of these consecutive cells, at any depth."""
    shape, settings = part.shape, part.settings
    if is_laplace(part):
        laplace = laplace_logs(part, spacing)
        j = cells - laplace.offset
        left, right = laplace.left + laplace.left_fall * (j + 1), laplace.right - laplace.right_fall * (j - 2)
        return np.select([j < 0, j == 0, j == 1], [left, laplace.centre, laplace.beside], right)

    def sampled() -> np.ndarray:
        return math.log(spacing) + shape.log_density(cells * spacing - part.shift, **settings)

    if isinstance(shape, Gaussian) and settings["sd"] >= spacing:
        return sampled()  # Its error is exp(-2 pi^2 (sd / spacing)^2).
    if _has_gentle_tail(part, spacing):
        return _with_sampled_tail(part, spacing, cells)
    near = np.abs(cells - part.shift / spacing) <= _SMOOTH_BEYOND
    if near.all() or not is_fat(part) or shape.width(**settings) > _SMOOTH_BEYOND * spacing / 30:
        return _projected(part, spacing, cells)
    logs = sampled()
    if near.any():
        logs[near] = _projected(part, spacing, cells[near])
    return logs


def _has_gentle_tail(part: PartValues, spacing: float) -> bool:
    """Beyond its mean, the density of a radial WALD kernel falls at about the rate of its limit, or less."""
    shape = part.shape
    is_wald = isinstance(shape, Radial) and isinstance(shape.law, Wald)
    return is_wald and bool(spacing * shape.limit(1, **part.settings) <= _GENTLE_FALL)


def _with_sampled_tail(part: PartValues, spacing: float, cells: np.ndarray) -> np.ndarray:
    """`_projected` to within 1e-7, without quadrature in the tail, where it is h f - 11/720 h^5 f''''."""
    places = np.arange(cells[0] - 1, cells[-1] + 2) * spacing - part.shift
    near = np.abs(places[1:-1]) <= _GENTLE_BEYOND * spacing + part.shape.width(**part.settings)
    if near.all():
        return _projected(part, spacing, cells)
    logs = math.log(spacing) + part.shape.log_density(places, **part.settings)
    with np.errstate(invalid="ignore"):
        falls = np.fmin(np.square((logs[2:] - logs[:-2]) / 2), 1.0)
    logs = logs[1:-1] - 11 / 720 * falls * falls
    if near.any():
        logs[near] = _projected(part, spacing, cells[near])
    return logs


def _projected(part: PartValues, spacing: float, cells: np.ndarray) -> np.ndarray:
    """ln of cubic interpolation weights of the kernel's mass, cut back where they would turn negative."""
    first, count = cells[0] - 3, len(cells) + 6
    points, log_masses = part.shape.atoms((first + np.arange(count)) * spacing - part.shift, **part.settings)
    position = (points + part.shift) / spacing - first
    inside = (position >= 0) & (position < count - 1)
    below = position[inside].astype(np.intp)
    scales = np.full(count, -np.inf)  # One for each gap between cells, so that no mass underflows.
    np.maximum.at(scales, below, log_masses[inside])
    fraction, masses = position[inside] - below, np.exp(log_masses[inside] - scales[below])

    def shared(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        down, up = (scales + np.log(np.bincount(below, masses * share, count)) for share in (lower, upper))
        return np.logaddexp(down, np.roll(up, 1))

    with np.errstate(divide="ignore", invalid="ignore"):
        logs = shared(1 - fraction, fraction)
        # Linear sharing adds variance. Drawing equal mass from both neighbours removes it and keeps the mean.
        excess = fraction * (1 - fraction) / 6
        wanted = shared(excess * (2 - fraction), excess * (1 + fraction))[1:-1] + math.log(2)
        twice_drawn = np.minimum(wanted, np.minimum(logs[:-2], logs[2:]))
        own = logs[3:-3]
        lost = (np.exp(twice_drawn[1:-3] - own) + np.exp(twice_drawn[3:-1] - own)) / 2
        kept = np.logaddexp(own + np.log1p(-lost), twice_drawn[2:-2])
    return np.where(own > -np.inf, kept, -np.inf)
