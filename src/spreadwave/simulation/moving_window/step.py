"""The time loop, compiled: local demography, then dispersal, then the fronts."""

import math

import numpy as np

from spreadwave._compiled import compiled, helper, vectorised
from spreadwave.simulation.moving_window import layout
from spreadwave.simulation.moving_window.layout import DONE, TWINS, Demography, Dispersal, Window, Work
from spreadwave.simulation.moving_window.positive_sums import add_direct, add_laplace
from spreadwave.simulation.moving_window.program import run_program
from spreadwave.simulation.moving_window.window import settle
from spreadwave.space.stencils import OFFSET

_LINEAR_CHUNK = 512  # Cells whose stages fit in the fastest cache together.


@vectorised
def _react(work: Work, demography: Demography, first: int, last: int, shift: int, dense: bool) -> bool:
    """Add each term's output from columns [first, last) to the next field. False if a rate is bad."""
    cursor, registers = work.cursor[0], work.registers
    state, following = work.fields[cursor.current], work.fields[1 - cursor.current]
    terms, runs, step = demography.terms, demography.runs, cursor.step
    unit = math.sqrt(math.ldexp(1.0, -(cursor.exponent % 2))) * math.ldexp(1.0, -(cursor.exponent // 2))
    chunk = registers.shape[1] if dense else _LINEAR_CHUNK
    for begin in range(first, last, chunk):
        count = min(chunk, last - begin)
        if dense:
            run_program(
                demography.code,
                demography.slots[step],
                state,
                demography.stages,
                begin,
                count,
                unit,
                registers,
            )
        origin, target = np.uint64(begin), np.uint64(begin + shift)
        for k in range(len(terms)):
            register = terms[k, layout.REGISTER] if dense else -1
            factor, offset = demography.factors[step, k], terms[k, layout.FIRST_VALUE]
            if register >= 0:
                good = 0
                for x in range(count):
                    good += (registers[register, x] >= 0) & (registers[register, x] < np.inf)
                for x in range(count if good < count else 0):
                    if not 0 <= registers[register, x] < np.inf:
                        cursor.fault, cursor.bad_rate, cursor.bad_density = k, registers[register, x], 0.0
                        for stage in range(demography.stages):
                            cursor.bad_density += state[stage, begin + x] * unit * unit
                        return False
            if terms[k, layout.MATRIX_ROW] >= 0:
                offset += demography.choices[terms[k, layout.MATRIX_ROW], step] * terms[k, layout.ENTRIES]
            for run in range(terms[k, layout.FIRST_RUN], terms[k, layout.LAST_RUN]):
                row, fours = runs[run, 0], runs[run, 2] // 4 * 4 if register < 0 else 0
                for j in range(0, fours, 4):  # Four columns at once save three passes over the row.
                    column, entry = runs[run, 1] + j, offset + runs[run, 3] + j
                    a, b = factor * demography.values[entry], factor * demography.values[entry + 1]
                    c, d = factor * demography.values[entry + 2], factor * demography.values[entry + 3]
                    for x in range(np.uint64(count)):
                        following[row, target + x] += (
                            a * state[column, origin + x]
                            + b * state[column + 1, origin + x]
                            + c * state[column + 2, origin + x]
                            + d * state[column + 3, origin + x]
                        )
                for j in range(fours, runs[run, 2]):
                    column, value = runs[run, 1] + j, demography.values[offset + runs[run, 3] + j]
                    if register >= 0:
                        for x in range(np.uint64(count)):
                            following[row, target + x] += (
                                value * registers[register, x] * state[column, origin + x]
                            )
                    elif value * factor != 0:
                        for x in range(np.uint64(count)):
                            following[row, target + x] += value * factor * state[column, origin + x]
    return True


@helper
def _begin_step(work: Work, demography: Demography, dispersal: Dispersal, window: Window) -> int:
    cursor = work.cursor[0]
    year = cursor.step % len(dispersal.reaches)
    left = max(min(dispersal.reaches[year, 0], cursor.low + cursor.origin + window.widest), 0)
    right = max(min(dispersal.reaches[year, 1], window.widest + 1 - cursor.high - cursor.origin), 0)
    cursor.next_low = TWINS + dispersal.guard
    cursor.shift = cursor.next_low + left - cursor.low
    cursor.next_high = cursor.high + cursor.shift + right
    needed = cursor.next_high + dispersal.guard
    if needed > work.fields.shape[2]:
        cursor.fault = needed
        return layout.NEEDS_ROOM
    following = work.fields[1 - cursor.current]
    for row in range(following.shape[0]):
        for x in range(needed):
            following[row, x] = 0.0
    for edge in range(2):
        if not cursor.low <= _edge_cell(window, edge) - cursor.origin < cursor.high:
            work.twin_shares[edge] = -1.0
    twins = TWINS if max(work.twin_shares[0], work.twin_shares[1]) >= 0 else 0
    stretches = (
        (0, twins, 0, True),
        (cursor.low, cursor.dense_low, cursor.shift, False),
        (cursor.dense_low, cursor.dense_high, cursor.shift, True),
        (cursor.dense_high, cursor.high, cursor.shift, False),
    )
    for first, last, shift, dense in stretches:
        if not _react(work, demography, first, last, shift, dense):
            return layout.BAD_RATE
    return DONE


@helper
def _edge_cell(window: Window, edge: int) -> int:
    return (1 - 2 * edge) * int(window.release_edge + 0.5)


@helper
def _disperse(work: Work, dispersal: Dispersal, window: Window) -> None:
    cursor = work.cursor[0]
    field, stages = work.fields[1 - cursor.current], window.weights.shape[1]
    for edge in range(2):
        share, cell = work.twin_shares[edge], _edge_cell(window, edge) - cursor.origin + cursor.shift
        for row in range(field.shape[0] if share >= 0 else 0):
            # An edge cell sends its twins' mean, and starts empty so that it collects only arrivals.
            mean = share * field[row, 2 * edge] + (1 - share) * field[row, 2 * edge + 1]
            field[row, cell] = mean if row >= stages else 0.0
    low, high = cursor.next_low, cursor.next_high
    parts, recursions, k = dispersal.laplace[cursor.step % len(dispersal.laplace)], dispersal.recursions, 0
    while k < len(recursions):
        other = min(k + 1, len(recursions) - 1)
        one, two = parts[recursions[k, 2]], parts[recursions[other, 2]]
        both = other > k and recursions[other, 0] == recursions[k, 0] and one[OFFSET] == two[OFFSET]
        add_laplace(field, recursions[k, 0], recursions[k, 1], low, high, one, two, both)
        k += 1 + both
    year = cursor.step % len(dispersal.stencils)
    first, last = cursor.low + cursor.shift, cursor.high + cursor.shift
    for k in range(len(dispersal.sums)):
        source, to = dispersal.sums[k, 0], dispersal.sums[k, 1]
        which = dispersal.stencils[year, dispersal.sums[k, 2]]
        weights = dispersal.weights[which[0] : which[0] + which[1]]
        add_direct(field, source, to, first, last, low, high, weights, which[2])


@helper
def _end_step(work: Work, window: Window) -> None:
    cursor = work.cursor[0]
    cursor.current, cursor.step = 1 - cursor.current, cursor.step + 1
    cursor.low, cursor.high, cursor.origin = cursor.next_low, cursor.next_high, cursor.origin - cursor.shift
    field = work.fields[cursor.current]
    for edge in range(2):
        share, cell = work.twin_shares[edge], _edge_cell(window, edge) - cursor.origin
        for stage in range(window.weights.shape[1]):
            if share < 0:
                field[stage, 2 * edge] = field[stage, 2 * edge + 1] = 0.0
                continue
            field[stage, 2 * edge] += field[stage, cell]
            field[stage, 2 * edge + 1] += field[stage, cell]
            field[stage, cell] = share * field[stage, 2 * edge] + (1 - share) * field[stage, 2 * edge + 1]


@compiled
def advance(work: Work, demography: Demography, dispersal: Dispersal, window: Window, until: int) -> int:
    """Step on to time `until`. Returns early when Python has a part of the step to do, or on a fault."""
    cursor = work.cursor[0]
    while True:
        if cursor.phase == layout.REACT:
            if cursor.step >= until:
                return DONE
            status = _begin_step(work, demography, dispersal, window)
            if status != DONE:
                return status
            cursor.phase = layout.DISPERSE
            if demography.needs_python:
                return layout.NEEDS_RATES
        if cursor.phase == layout.DISPERSE:
            _disperse(work, dispersal, window)
            cursor.phase = layout.FINISH
            if dispersal.needs_python:
                return layout.NEEDS_CONVOLUTION
        if cursor.phase == layout.FINISH:
            _end_step(work, window)
        cursor.phase = layout.REACT
        status = settle(work, window, demography.linear_below)
        if status != DONE:
            return status
