"""Residents without a map. They go on for ever, so they are held only around the invader."""

import numpy as np

from spreadwave.simulation.individuals.population import Population, occupied
from spreadwave.space.box import Box

WIDTHS_OF_A_MARGIN = 12  # Of the longest kernel.


def held_around_invader(population: Population, residents: np.ndarray, margin: tuple[int, int]) -> Box:
    """Two margins beyond the invader, and no less than is held already."""
    invaded = occupied(population.box, population.counts[~residents].any(axis=0))
    return population.box | invaded.widened(2 * margin[0], 2 * margin[1]) if invaded else population.box


def continued(
    population: Population,
    held: Box,
    wider: Box,
    residents: np.ndarray,
    margin: tuple[int, int],
    *,
    repeats: bool,
) -> Population:
    """On the wider box, with the residents beyond those `held` as mirror images of the outermost margin.

    Where the habitat `repeats` with each margin, they are plain copies, which keeps them in their patches.
    """
    result = population.on(wider)
    picks = [
        (_repeated if repeats else _mirrored)(np.array(outer) - inner.start, len(inner), max(strip, 1))
        for outer, inner, strip in zip(
            (wider.rows, wider.columns), (held.rows, held.columns), margin, strict=True
        )
    ]
    result.counts[residents] = population.on(held).counts[np.ix_(residents, *picks)]
    return result


def _repeated(cells: np.ndarray, count: int, strip: int) -> np.ndarray:
    return np.select(
        [cells < 0, cells >= count], [cells % strip, count - strip + (cells - count) % strip], cells
    )


def _mirrored(cells: np.ndarray, count: int, strip: int) -> np.ndarray:
    def folded(beyond: np.ndarray) -> np.ndarray:
        return np.minimum(beyond % (2 * strip), 2 * strip - 1 - beyond % (2 * strip))

    return np.select(
        [cells < 0, cells >= count], [folded(-1 - cells), count - 1 - folded(cells - count)], cells
    )
