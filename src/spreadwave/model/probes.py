"""Sample years and densities at which to try a model's rates.

A probe can find a counterexample or suggest a setting. It proves nothing, so no result may rest on one.
"""

import numpy as np

from spreadwave.model.core import Model
from spreadwave.model.environment.variables import THEORY_STREAM, Years

LONGEST_EXACT_CYCLE = 20_000
_MOST_PROBED_STATES = 64


def some_years(model: Model, count: int) -> tuple[Years, int]:
    """A fixed, representative run of years, and its length."""
    environment = model.environment
    if environment.is_listed:
        count = min(environment.records.values(), default=min(environment.period, LONGEST_EXACT_CYCLE))
    return environment.path(count, 0, (THEORY_STREAM,)), count


def stage_mixes(size: int) -> list[np.ndarray]:
    """Densities to probe with: all stages together, and up to twelve alone."""
    return [np.ones(size), *np.eye(size)[np.unique(np.linspace(0, size - 1, 12).astype(int))]]


def few_years(model: Model, count: int) -> list[dict[str, float]]:
    """Single years that differ in density dependence: each state, or `count` values from least to most."""
    years = some_years(model, 4096)[0]
    found = [{name: values[0] for name, values in years.items()}]
    for name in sorted(set().union(*(x.names for x in model.density_factors | model.density_matrices))):
        levels, firsts = np.unique(years[name], return_index=True)
        if len(levels) > _MOST_PROBED_STATES:
            firsts = firsts[np.linspace(0, len(levels) - 1, count).astype(int)]
        found += [{key: values[i] for key, values in years.items()} for i in firsts if i]
        process = model.environment.processes[name]
        if process.noise and process.levels is not None and len(process.levels) <= _MOST_PROBED_STATES:
            found += [found[0] | {name: level} for level in np.setdiff1d(process.levels, levels)]
    return found
