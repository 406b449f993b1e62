"""Other climates that could have given the observed years: a Bayesian bootstrap, widened for few years."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from spreadwave.model.core import Model
from spreadwave.model.environment.processes import Categorical
from spreadwave.model.terms import FixedMatrices

# A drawn climate lists each block in proportion to its weight. With this many, rounding hardly counts.
_FEWEST_LISTED, _LISTED_PER_BLOCK = 512, 3
_LEAST_CONCENTRATION = 0.1
_LARGEST_CORRELATION = 0.9


@dataclass(frozen=True)
class ObservedYears:
    """Variables that were observed together, in `count` years."""

    tables: Mapping[str, Mapping[str, Any]]
    count: int
    with_states: tuple[str, ...]
    is_ordered: bool = False
    cycle: int = 1  # The period of the model's cycles, with which a series must keep in step.

    @property
    def block_length(self) -> int:
        return self.cycle * -(-round(self.count ** (1 / 3)) // self.cycle) if self.is_ordered else 1

    @property
    def can_vary(self) -> bool:
        return self.count >= 2 * self.block_length

    def draw(self, generator: np.random.Generator) -> dict[str, Any]:
        """Settings that list the years of one plausible climate."""
        usable = self.count - self.count % self.cycle
        blocks = (np.arange(0, usable, self.cycle)[:, None] + np.arange(self.block_length)) % usable
        listed = max(_FEWEST_LISTED, _LISTED_PER_BLOCK * len(blocks))
        edges = np.floor(listed * self._weights(len(blocks), generator).cumsum() + generator.random())
        repeats = np.diff(edges, prepend=0).astype(int)
        for name in self.with_states:  # Formulas may name a state, so none may vanish.
            states = np.array(self._column(name)[1], dtype=str)[blocks]
            for state in np.setdiff1d(states, states[repeats > 0]):
                repeats[(states == state).any(axis=1).argmax()] = 1
        picks = np.repeat(np.arange(len(blocks)), repeats)
        rows = blocks[generator.permutation(picks) if self.is_ordered else picks].ravel().tolist()
        columns = {name: self._column(name) for name in self.tables}
        return {
            f"environment.{name}": {**self.tables[name], key: [values[row] for row in rows]}
            for name, (key, values) in columns.items()
        }

    def _weights(self, count: int, generator: np.random.Generator) -> np.ndarray:
        """Dirichlet weights, under which a mean's variance is that of the blocks over `precision`.

        With a chi-squared precision, a mean spreads as Student's t does. The plain bootstrap leaves out the
        doubt about the variance, and is too narrow for few years.
        """
        # For independent years this is the number of blocks that fit in the record, less one.
        independent = self._variance_of_mean(self.block_length) / self._variance_of_mean(self.count) - 1
        freedom = independent * (1.5 if self.block_length > self.cycle else 1)  # Overlapping blocks add half.
        precision = independent * generator.chisquare(freedom) / freedom
        return generator.dirichlet(np.full(count, max(precision - 1, _LEAST_CONCENTRATION) / count))

    def _variance_of_mean(self, length: int) -> float:
        """Of consecutive years, each of variance 1. Blocks alone miss correlations across their ends."""
        lags = np.arange(1, length)
        return float(1 + 2 * ((1 - lags / length) * self._correlation**lags).sum()) / length

    @cached_property
    def _correlation(self) -> float:
        """The variables' largest lag-one rank correlation, corrected for its bias in a short series."""
        largest = 0.0
        for name in self.tables if self.is_ordered else ():
            ranks = np.unique(self._column(name)[1][: self.count], return_inverse=True)[1]
            if (centred := ranks - ranks.mean()).any():
                found = float(centred[1:] @ centred[:-1] / (centred @ centred))
                largest = max(largest, found + (1 + 4 * found) / self.count)
        return min(largest, _LARGEST_CORRELATION)

    def _column(self, name: str) -> tuple[str, list[Any]]:
        key = "states" if "states" in self.tables[name] else "values"
        values = self.tables[name][key]
        return key, values if isinstance(values, list) else np.asarray(values).tolist()


def observed_years(model: Model) -> Iterator[ObservedYears]:
    environment, tables = model.environment, model.definition.get("environment", {})

    def group(names: list[str], count: int, **order: Any) -> ObservedYears:
        with_states = tuple(name for name in names if name in environment.states)
        return ObservedYears({name: tables[name] for name in names}, count, with_states, **order)

    if records := environment.records:
        yield group(list(records), min(records.values()), is_ordered=True, cycle=environment.period)
    pick_matrices = {x.matrices.by for x in model.terms if isinstance(x.matrices, FixedMatrices)}
    together: dict[tuple[str, int], list[str]] = {}
    for name, process in environment.processes.items():
        is_yearly = name in pick_matrices and "probabilities" not in tables[name]
        if isinstance(process, Categorical) and (tables[name]["process"] == "resample" or is_yearly):
            together.setdefault((process.stream or name, len(process.choices)), []).append(name)
    for (_, count), names in together.items():
        yield group(names, count)
