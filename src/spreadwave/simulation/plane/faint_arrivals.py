"""Finds colonies on a map that less than one individual would have founded.

It reads only what a run stores, so a resumed run gets the same note. A colony is a group of cells that are
first occupied together and touch none occupied before. Each earlier cell is taken to have held the range's
mean abundance since its arrival, and all of those to have moved towards the colony in every step.
"""

import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from spreadwave.model.core import Model
from spreadwave.model.kernels.round_forms import law_of_distance
from spreadwave.model.probes import sampled_kernels, some_years

_NEVER = np.iinfo(np.int32).max
_FIRST_WINDOW = 4  # In cells. Most colonies are explained by their neighbours.
# A colony first shows some way inland from where its founders landed.
_WIDTHS_INLAND = 2.0


def faint_arrival_notes(model: Model, first: int, batches: Iterable[Mapping[str, np.ndarray]]) -> list[str]:
    """A note on the first such colony, in the first replicate that has one."""
    grid = model.habitat.map_grid
    if grid is None or model.individuals:
        return []
    cell = np.array([grid.cell_height, grid.cell_width])
    moves = _Moves(model, slack=float(np.hypot(*cell)))
    replicates = (
        x
        for batch in batches
        for x in zip(*(batch[k] for k in ("arrival", "abundance", "area", "first_cell")), strict=True)
    )
    for number, (arrival, abundance, area, corner) in enumerate(replicates, first):
        times = np.where(arrival < 0, _NEVER, arrival)
        each = abundance[:, ~model.residents.stages].sum(axis=1) / np.maximum(area / cell.prod(), 1)
        so_far = np.append(0.0, np.cumsum(each))
        for colony in _colonies(times):
            # No move of a bounded kernel is that long, so it came by way of sparsely settled cells.
            if -math.inf < (log_founders := _log_founders(times, colony, so_far, cell, moves)) < 0:
                y, x = (corner + colony + 0.5) * cell + (grid.south, grid.west)
                return [
                    f"Less than one individual may carry the arrival at [{x:.10g}, {y:.10g}] at step "
                    f"{times[colony]} of replicate {number}: moves from the occupied range would have "
                    f"brought about 1e{math.floor(log_founders / math.log(10))} by then, if densities are "
                    "individuals per unit area. A density crosses any gap in the end. Add [individuals] to "
                    "see whether whole ones do."
                ]
    return []


class _Moves:
    """The chance of a move at least so long, for the part of any kernel that makes it likeliest."""

    def __init__(self, model: Model, slack: float) -> None:
        self._tails = []
        for kernel in sampled_kernels(model, model.kernels, some_years(model, 256)[0]):
            for part in kernel:
                widths = np.atleast_1d(part.shape.width(**part.settings) * (part.weight > 0))
                widest, law = part.select(int(widths.argmax())), law_of_distance(part.shape)
                if law is None or not (width := float(widths.max())):
                    continue
                edges = np.append(0.0, width * np.geomspace(1e-2, 1e6, 600))
                radii, log_masses = law.atoms(edges, **widest.settings)
                order = np.argsort(radii)
                beyond = np.logaddexp.accumulate(log_masses[order][::-1])[::-1] + np.log(np.max(part.weight))
                extra = slack + _WIDTHS_INLAND * width + np.max(np.hypot(part.shift, part.north))
                self._tails.append((radii[order] + extra, np.append(beyond, -np.inf)))

    def log_chance(self, distances: np.ndarray) -> np.ndarray:
        chances = [logs[np.searchsorted(radii, distances)] for radii, logs in self._tails]
        return np.max([np.full(distances.shape, -np.inf), *chances], axis=0)


def _colonies(times: np.ndarray) -> Iterator[tuple[int, int]]:
    """One cell of each, from the earliest."""
    from scipy.ndimage import label, minimum_filter

    leads = (minimum_filter(times, 3) == times) & (times > 0) & (times < _NEVER)
    groups = label(leads, np.ones((3, 3)))[0]
    joined = leads & (minimum_filter(np.where(leads, _NEVER, times), 3) == times)
    cells = np.flatnonzero(leads & ~np.isin(groups, groups[joined]))
    cells = cells[np.unique(groups.ravel()[cells], return_index=True)[1]]
    for cell in cells[np.argsort(times.ravel()[cells], kind="stable")].tolist():
        yield divmod(cell, times.shape[1])


def _log_founders(
    times: np.ndarray, colony: tuple[int, int], so_far: np.ndarray, cell: np.ndarray, moves: _Moves
) -> float:
    """ln of the expected number, or of a part of it that is already 1 or more."""
    time, reach = times[colony], _FIRST_WINDOW
    while True:
        low = np.maximum(np.subtract(colony, reach), 0)
        near = times[low[0] : colony[0] + reach + 1, low[1] : colony[1] + reach + 1]
        distances = np.hypot(*((np.argwhere(near < time) + low - colony) * cell).T)
        with np.errstate(divide="ignore"):
            logs = np.log(so_far[time] - so_far[near[near < time]]) + moves.log_chance(distances)
        total = float(np.logaddexp.reduce(logs, initial=-np.inf))
        if total >= 0 or near.size == times.size:
            return total
        reach *= 4
