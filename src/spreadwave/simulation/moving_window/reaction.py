"""Local demography, compiled: each term adds rate times density to the next field."""

import math
from typing import Any, NamedTuple

import numpy as np

from spreadwave._compiled import helper, vectorised
from spreadwave.simulation.moving_window.layout import TWINS, Demography, Work
from spreadwave.simulation.moving_window.lifting import LOG_LARGEST_ROOT, edge_column, log_unit
from spreadwave.simulation.moving_window.program import run_program

_LINEAR_CHUNK = 512  # Cells whose stages fit in the fastest cache together.


class _Cells(NamedTuple):
    """A stretch of cells. Unsigned, so that the compiler need not allow for negative indices."""

    origin: Any  # Its first column in the state,
    target: Any  # and in the next field.
    size: Any


@helper
def react(work: Work, demography: Demography, first: int, last: int, shift: int, dense: bool) -> bool:
    """Add the flows from columns [first, last), at local rates if `dense`. False if a rate is bad."""
    cursor, registers, units = work.cursor[0], work.registers, work.units
    state, following = work.fields[cursor.current], work.fields[1 - cursor.current]
    step, stages = cursor.step, demography.stages
    chunk = registers.shape[1] if dense else _LINEAR_CHUNK
    for begin in range(first, last, chunk):
        count = min(chunk, last - begin)
        cells = _Cells(np.uint64(begin), np.uint64(begin + shift), np.uint64(count))
        if dense:
            _fill_units(units, cursor, begin, count)
            run_program(
                demography.code, demography.slots[step], state, stages, begin, count, units, registers
            )
        for k in range(len(demography.terms)):
            term = demography.terms[k]
            choice = demography.choices[term.matrix_row, step] if term.matrix_row >= 0 else 0
            values = demography.values[term.first_value + choice * term.entries :]
            runs = demography.runs[term.first_run : term.last_run]
            if dense and term.register >= 0:
                rates = registers[term.register]
                largest = _largest_rate(rates, cells, work.largest_factors[step, term.number])
                if not largest < np.inf:
                    return False
                work.largest_factors[step, term.number] = largest
                _add_at_local_rates(following, state, cells, runs, values, rates)
            else:
                _add_at_one_rate(following, state, cells, runs, values, demography.factors[step, term.number])
    return True


@helper
def _fill_units(units: np.ndarray, cursor: Any, first: int, count: int) -> None:
    """Square roots, because the stored values' unit may itself be out of range."""
    unit = math.exp(log_unit(cursor, first) / 2)
    if cursor.lift and first < TWINS:
        for x in range(count):
            units[x] = math.exp(min(log_unit(cursor, edge_column(cursor, x // 2)) / 2, LOG_LARGEST_ROOT))
    elif cursor.lift:
        fall = math.exp(-cursor.lift / 2)
        for x in range(count):
            units[x], unit = unit, unit * fall
    else:
        for x in range(count):
            units[x] = unit


@vectorised
def _largest_rate(rates: np.ndarray, cells: _Cells, so_far: float) -> float:
    """NaN if a rate is negative or undefined. Counting is faster than a maximum, and mostly enough."""
    within = 0
    for x in range(cells.size):
        within += (rates[x] >= 0) & (rates[x] <= so_far)
    if within < cells.size:
        for x in range(cells.size):
            if not rates[x] >= 0:
                return np.nan
            so_far = max(so_far, rates[x])
    return so_far


@vectorised
def _add_at_local_rates(
    following: np.ndarray,
    state: np.ndarray,
    cells: _Cells,
    runs: np.ndarray,
    values: np.ndarray,
    rates: np.ndarray,
) -> None:
    for k in range(len(runs)):
        row, column, entry = runs[k].row, runs[k].column, runs[k].entry
        for j in range(runs[k].length):
            value = values[entry + j]
            for x in range(cells.size):
                following[row, cells.target + x] += value * rates[x] * state[column + j, cells.origin + x]


@vectorised
def _add_at_one_rate(
    following: np.ndarray, state: np.ndarray, cells: _Cells, runs: np.ndarray, values: np.ndarray, rate: float
) -> None:
    for k in range(len(runs)):
        row, column, entry, length = runs[k].row, runs[k].column, runs[k].entry, runs[k].length
        in_fours = length // 4 * 4  # Four columns at once save three passes over the row.
        for j in range(0, in_fours, 4):
            a, b = rate * values[entry + j], rate * values[entry + j + 1]
            c, d = rate * values[entry + j + 2], rate * values[entry + j + 3]
            for x in range(cells.size):
                following[row, cells.target + x] += (
                    a * state[column + j, cells.origin + x]
                    + b * state[column + j + 1, cells.origin + x]
                    + c * state[column + j + 2, cells.origin + x]
                    + d * state[column + j + 3, cells.origin + x]
                )
        for j in range(in_fours, length):
            value = rate * values[entry + j]
            if value != 0:
                for x in range(cells.size):
                    following[row, cells.target + x] += value * state[column + j, cells.origin + x]
