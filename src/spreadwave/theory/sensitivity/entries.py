"""How gamma(s) responds to each matrix entry, by Tuljapurkar's formula.

With u_t the stage structure and v_t the reproductive values, the derivative with respect to entry (i, j)
is the mean of v_(t+1)[i] M_t[i, j] u_t[j] / <v_(t+1), H_t u_t>.
"""

import numpy as np

from spreadwave.model.core import Model
from spreadwave.model.environment.processes import Listed
from spreadwave.theory.estimators import Cycle, Estimator
from spreadwave.theory.linear import Block, LinearYears
from spreadwave.theory.products import carry_through

ALL_YEARS = "all years"
_MOST_STATES = 32


def states_of(model: Model, linear: LinearYears) -> dict[str, np.ndarray]:
    """The years in which each environmental state holds."""
    states = {ALL_YEARS: np.ones(linear.steps, dtype=bool)}
    for name, process in model.environment.processes.items():
        is_record = isinstance(process, Listed) and process.is_record and not process.states
        if process.levels is not None and len(process.levels) <= _MOST_STATES and not is_record:
            labels = model.environment.labels(name, name)
            states |= {f"{name} = {label}": linear.values[name] == value for label, value in labels.items()}
    return states


def entry_responses(model: Model, estimator: Estimator, s: float) -> np.ndarray:
    """Of shape (2, state, to, from): d gamma / d entry, then d gamma / d ln entry."""
    linear = estimator.linear
    first, last = _end_vectors(estimator, s)
    structures = np.empty((linear.steps + 1, linear.size))
    structures[0] = first
    for block in linear.blocks(dense=True):
        carry_through(linear.dense(block, s), structures[block.first : block.first + block.count + 1])
    states = np.array(list(states_of(model, linear).values()), dtype=float)
    counted = range(estimator.burn_in, linear.steps - estimator.run_out)
    states[:, : counted.start] = states[:, counted.stop :] = 0
    result = np.zeros((2, len(states), linear.size, linear.size))
    for block in linear.blocks(dense=True, backwards=True):
        tilted, plain = linear.dense(block, s), linear.dense(block, 0.0)
        values = np.empty((block.count + 1, linear.size))
        values[0] = last
        carry_through(np.ascontiguousarray(tilted[::-1].transpose(0, 2, 1)), values)
        last = values[-1]
        shares = values[-2::-1, :, None] * structures[block.years, None, :]
        with np.errstate(divide="ignore", invalid="ignore"):
            shares /= (shares * tilted).sum(axis=(1, 2), keepdims=True)
            mgfs = np.where(plain > 0, tilted / plain, _mgfs_of_empty_entries(model, linear, block, s))
            result += [np.tensordot(states[:, block.years], shares * x, 1) for x in (mgfs, tilted)]
    return result / len(counted)


def _mgfs_of_empty_entries(model: Model, linear: LinearYears, block: Block, s: float) -> np.ndarray:
    """An entry that is zero would move by the kernel that selects it, or else stay put."""
    with np.errstate(over="ignore"):
        mgfs = np.full((block.count, linear.size, linear.size), np.exp(-s * linear.drift))
    selections = [(np.nonzero(mask), kernel) for mask, kernel in model.moved]
    selections += [((t.rows, t.columns), t.kernel) for t in model.terms if t.kernel]
    for (rows, columns), kernel in selections:
        values = linear.kernels.get(kernel) or kernel.in_years(linear.values, linear.when)
        mgfs[:, rows, columns] = block.mgf(values, s)[:, None]
    return mgfs


def _end_vectors(estimator: Estimator, s: float) -> tuple[np.ndarray, np.ndarray]:
    """The structure before the first year, and the values after the last."""
    if not isinstance(estimator, Cycle):
        return np.ones(estimator.linear.size), np.ones(estimator.linear.size)
    product = estimator.product(s)[0]
    right, left = (
        np.abs(vectors[:, roots.real.argmax()]) for roots, vectors in map(np.linalg.eig, (product, product.T))
    )
    return right, left
