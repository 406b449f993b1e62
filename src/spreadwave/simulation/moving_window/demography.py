"""A model's terms laid out for the step: small ones for the compiled loop, large ones for matrix products."""

from dataclasses import replace
from typing import Any

import numpy as np

from spreadwave.model.core import Model
from spreadwave.model.formulas.conditions import Conditions
from spreadwave.model.kernels.kernel import Kernel
from spreadwave.model.life_cycle import bad_rate
from spreadwave.model.terms import MatrixFunction, Term
from spreadwave.simulation.moving_window.layout import RUN, TERM, TWINS, Demography, Work, table
from spreadwave.simulation.moving_window.program import Program
from spreadwave.simulation.rate_probes import linear_below
from spreadwave.theory.linear import LinearYears

_MOST_COMPILED_ENTRIES = 400


class Terms:
    def __init__(self, model: Model) -> None:
        self.model, self.size = model, len(model.stages)
        # One channel for each kernel and destination, however many transitions share them.
        self.channels: dict[tuple[Kernel, int], int] = {}
        for term in model.terms:
            if term.kernel:
                for stage in np.unique(term.rows).tolist():
                    self.channels.setdefault((term.kernel, stage), self.size + len(self.channels))
        self.compiled = [k for k, term in enumerate(model.terms) if _is_small(term)]
        self.products = [_Product(term, self._rows(term)) for term in model.terms if not _is_small(term)]
        small = [model.terms[k] for k in self.compiled]
        dependent = [term.factor for term in small if term.factor.uses_density]
        self.program = Program(dependent)
        self.linear_below = linear_below(model)
        self._by = list(dict.fromkeys(t.matrices for t in small if t.matrices and t.matrices.names))
        entries = [t.entries(getattr(t.matrices, "stack", None)) for t in small]
        self._values = np.concatenate([np.zeros(0), *(x.ravel() for x in entries)])
        runs = [np.column_stack([self._rows(t)[t.runs[:, 3]], t.runs[:, 1:]]) for t in small]
        self._runs = np.array([tuple(run) for of_term in runs for run in of_term], dtype=RUN)
        run_starts, offsets = (
            np.cumsum([0, *sizes]) for sizes in (map(len, runs), (x.size for x in entries))
        )
        registers = dict(zip(dependent, self.program.results, strict=True))
        self._table = table(
            TERM,
            number=self.compiled,
            register=[registers.get(t.factor, -1) for t in small],
            matrix_row=[self._by.index(t.matrices) if t.matrices in self._by else -1 for t in small],
            first_run=run_starts[:-1],
            last_run=run_starts[1:],
            first_value=offsets[:-1],
            entries=[len(t.rows) for t in small],
        )

    def _rows(self, term: Term) -> np.ndarray:
        """The field's row that each entry adds to."""
        rows = np.arange(self.size)
        for (kernel, stage), row in self.channels.items():
            if kernel == term.kernel:
                rows[stage] = row
        return rows[term.rows]

    def in_years(self, linear: LinearYears) -> Demography:
        choices = [source.in_years(linear.conditions(), linear.when)[1] for source in self._by]
        slots = [slot.evaluate(linear.conditions()) for slot in self.program.slots]
        return Demography(
            code=self.program.code,
            slots=by_step(slots, linear.steps),
            terms=self._table,
            factors=by_step(linear.factors, linear.steps),
            choices=np.array(choices, dtype=np.int64).reshape(-1, linear.steps),
            runs=self._runs,
            values=self._values,
            stages=self.size,
            linear_below=self.linear_below,
            needs_python=bool(self.products),
        )

    def add_products(self, work: Work, linear: LinearYears) -> None:
        cursor = work.cursor[0]
        step, shift, current = int(cursor["step"]), int(cursor["shift"]), int(cursor["current"])
        year = linear.conditions(step)
        stretches = [(cursor["low"], cursor["high"], cursor["dense_low"], cursor["dense_high"], shift)]
        if work.twin_shares.max() >= 0:
            stretches.append((0, TWINS, 0, TWINS, 0))
        known: dict[Any, Any] = {}
        for low, high, dense_low, dense_high, shift in stretches:
            state = work.fields[current, : self.size, low:high]
            dense = slice(dense_low - low, dense_high - low)
            density = np.ldexp(state[:, dense], -int(cursor["exponent"]))
            for product in self.products:
                gains = product.gains(state, dense, density, year, (step, linear.when), known)
                work.fields[1 - current, product.targets, low + shift : high + shift] += gains


class _Product:
    """A term that numpy evaluates: a large block of a matrix, or a user's function of density."""

    def __init__(self, term: Term, targets: np.ndarray) -> None:
        self.term = term
        rows, firsts = np.unique(term.rows, return_index=True)
        self.targets = _as_slice(targets[firsts])
        self._columns = slice(term.columns.min(), term.columns.max() + 1)
        self._rows = rows
        self._mask = np.zeros((len(rows), self._columns.stop - self._columns.start))
        self._mask[np.searchsorted(rows, term.rows), term.columns - self._columns.start] = 1

    def gains(
        self,
        state: np.ndarray,
        dense: slice,
        density: np.ndarray,
        year: Conditions,
        moment: tuple[int, str],
        known: dict[Any, Any],
    ) -> np.ndarray:
        """`known` holds this step's matrices, which several terms may share."""
        term, source = self.term, self.term.matrices
        if source not in known:
            known[source] = self._matrix(year, moment)
        gains = self._block(known[source]) @ state[self._columns]
        if source and source.uses_density:
            if (key := (source, id(density))) not in known or known[key][0] is not density:
                known[key] = (
                    density,
                    [self._matrix(replace(year, densities=cell), moment) for cell in density.T],
                )
            for cell, matrix in enumerate(known[key][1], dense.start):
                gains[:, cell] = self._block(matrix) @ state[self._columns, cell]
        if term.factor.constant != 1:
            rates = np.full(state.shape[1], np.ravel(term.factor.evaluate(year))[0])
            if term.factor.uses_density and density.size:
                rates[dense] = term.factor.evaluate(replace(year, densities=density))
                for cell in np.flatnonzero(~((rates[dense] >= 0) & (rates[dense] < np.inf))).tolist():
                    raise bad_rate(term, rates[dense][cell], density[:, cell].sum(), *moment)
            gains *= rates
        return gains

    def _matrix(self, year: Conditions, moment: tuple[int, str]) -> np.ndarray | None:
        if self.term.matrices is None:
            return None
        stack, index = self.term.matrices.in_years(year, moment[1], moment[0])
        return stack[index[0]]

    def _block(self, matrix: np.ndarray | None) -> np.ndarray:
        return self._mask if matrix is None else matrix[self._rows, self._columns] * self._mask


def by_step(series: list[Any], steps: int) -> np.ndarray:
    """Series of one value, or one value a year, as the columns of a table."""
    result = np.empty((steps, len(series)))
    for column, values in enumerate(series):
        result[:, column] = values
    return result


def _as_slice(rows: np.ndarray) -> Any:
    return slice(rows[0], rows[-1] + 1) if (np.diff(rows) == 1).all() else rows


def _is_small(term: Term) -> bool:
    in_python = isinstance(term.matrices, MatrixFunction) or any(
        f.uses_density for f in term.factor.functions
    )
    return not in_python and len(term.rows) <= _MOST_COMPILED_ENTRIES
