"""The one form that transitions and matrices both take: entries times a factor, moved by a kernel."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from spreadwave.errors import RunError
from spreadwave.model.formulas.formula import DENSITY, Formula, Function, Values
from spreadwave.model.kernels.kernel import Kernel


@dataclass(frozen=True, eq=False)
class FixedMatrices:
    """One matrix, or one for each of the sorted `levels` of the variable `by`."""

    stack: np.ndarray
    by: str | None = None
    levels: tuple[float, ...] = ()
    uses_density = False

    @property
    def names(self) -> tuple[str, ...]:
        return (self.by,) if self.by else ()

    def in_years(self, years: Values, when: str, first_step: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """A stack of matrices, and each year's place in it: a single place if all years share it."""
        return self.stack, np.searchsorted(self.levels, np.atleast_1d(years[self.by] if self.by else 0))


@dataclass(frozen=True, eq=False)
class MatrixFunction:
    function: Function
    size: int
    place: str

    @property
    def names(self) -> tuple[str, ...]:
        return self.function.names

    @property
    def uses_density(self) -> bool:
        return self.function.uses_density

    def unchecked(self, years: Values) -> tuple[np.ndarray, np.ndarray]:
        """The function sees one place, so its densities are a vector, and each stage's is a number."""
        place = {DENSITY: np.ravel(years[DENSITY])} if DENSITY in years else {}
        with np.errstate(all="ignore"):
            return self.function.in_distinct_years({**years, **place})

    def in_years(self, years: Values, when: str, first_step: int = 0) -> tuple[np.ndarray, np.ndarray]:
        stack, index = self.unchecked(years)
        if stack.shape[1:] != (self.size, self.size):
            raise RunError(
                f"{self.place} returned shape {stack.shape[1:]}. It must return ({self.size}, {self.size})."
            )
        broken = ~((stack >= 0) & (stack < np.inf))
        if broken.any():
            step = int(np.asarray(broken.any(axis=(1, 2)))[index].argmax())
            row, column = np.argwhere(broken[index[step]])[0]
            raise RunError(
                f"{self.place} returned {stack[index[step], row, column]:g} in row {row + 1}, column "
                f"{column + 1} at step {first_step + step + 1} {when}. "
                "Entries must be finite and zero or more."
            )
        return stack, index


Matrices = FixedMatrices | MatrixFunction


@dataclass(frozen=True, eq=False)
class Term:
    """Stage rows[k] gains kernel * (factor * matrix[rows[k], columns[k]] * density of columns[k])."""

    rows: np.ndarray
    columns: np.ndarray
    factor: Formula
    kernel: Kernel | None
    matrices: Matrices | None = None  # None for a transition, whose single entry is 1.

    @cached_property
    def names(self) -> frozenset[str]:
        return self.factor.names.union(*(part.names for part in (self.kernel, self.matrices) if part))

    def entries(self, stack: Any) -> np.ndarray:
        """This term's entries of each matrix in a stack."""
        return np.ones((1, 1)) if self.matrices is None else stack[:, self.rows, self.columns]

    @cached_property
    def runs(self) -> np.ndarray:
        """The entries as runs of neighbours in a row: (row, first column, length, first entry)."""
        starts = np.flatnonzero(
            (np.diff(self.rows, prepend=-1) != 0) | (np.diff(self.columns, prepend=-2) != 1)
        )
        lengths = np.diff(starts, append=len(self.rows))
        return np.column_stack([self.rows[starts], self.columns[starts], lengths, starts])
