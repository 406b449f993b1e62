"""The equation integrated by sums of positive terms on a whole domain. It shares no code with the package."""

import numpy as np


def cell_masses(law, spacing, cells):
    """The chance of each move from -cells to cells. Each tail comes from its own side, to keep its digits."""
    edges = spacing * (np.arange(-cells, cells + 2) - 0.5)
    below, above = law.cdf(edges), law.sf(edges)
    return np.maximum(np.where(below[1:] < 0.5, np.diff(below), -np.diff(above)), 0)


def integrate(transitions, release, half_width, steps, half_domain, spacing):
    """The cells' centres, and densities as (time, stage, cell).

    `transitions(step, n)` yields (from, to, rate, law), where `law` has a cdf and an sf, or is None.
    """
    half = round(half_domain / spacing)
    x = spacing * (np.arange(-half, half) + 0.5)
    history, masses = [np.outer(release, np.abs(x) < half_width)], {}
    for step in range(steps):
        n, following = history[-1], np.zeros_like(history[-1])
        for origin, to, rate, law in transitions(step, n):
            moving = rate * n[origin]
            if law is not None:
                if law not in masses:
                    masses[law] = cell_masses(law, spacing, len(x) - 1)
                    masses[law][masses[law] < 1e-100] = 0  # Subnormal products are slow.
                moving = np.convolve(masses[law], np.where(moving < 1e-200, 0, moving), "valid")
            following[to] += moving
        history.append(following)
    return x, np.array(history)


def crossing(x, density, threshold):
    """The last crossing of the threshold, interpolated in log density."""
    above = np.flatnonzero(density >= threshold)
    if not len(above):
        return np.nan
    i = above[-1]
    within = np.log(density[i] / threshold) / np.log(density[i] / density[i + 1]) if density[i + 1] else 0.5
    return x[i] + (x[i + 1] - x[i]) * within


def fronts(transitions, release, half_width, steps, half_domain, spacing, threshold=1e-3):
    """Left and right fronts of the total density, extrapolated to zero spacing from two grids."""
    found = []
    for h in (spacing, spacing / 2):
        x, history = integrate(transitions, release, half_width, steps, half_domain, h)
        totals = history.sum(axis=1)
        found.append([[crossing(x[::way], n[::way], threshold) for n in totals] for way in (-1, 1)])
    coarse, fine = np.array(found)
    return (4 * fine - coarse) / 3
