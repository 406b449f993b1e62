"""A formula's operations on numbers held as logarithms, which no density is too faint for."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np


class LogNumber(NamedTuple):
    """The number sign * exp(log). Zero has a log of minus infinity."""

    sign: Any
    log: Any

    @staticmethod
    def of(value: Any) -> "LogNumber":
        return LogNumber(np.where(np.less(value, 0), -1.0, 1.0), np.log(np.abs(value)))

    @property
    def value(self) -> Any:
        return self.sign * np.exp(self.log)


def choose(test: Any, yes: LogNumber, no: LogNumber) -> LogNumber:
    return LogNumber(np.where(test, yes.sign, no.sign), np.where(test, yes.log, no.log))


def _unless_nan(result: LogNumber, witness: Any) -> LogNumber:
    """A NaN must reach the check on rates, also from an operand that is only compared."""
    return LogNumber(result.sign, np.where(np.isnan(witness), np.nan, result.log))


def _add(a: LogNumber, b: LogNumber) -> LogNumber:
    larger = np.maximum(a.log, b.log)
    gap = np.where(np.isinf(larger), -np.inf, np.minimum(a.log, b.log) - larger)
    change = np.log1p(np.exp(gap))
    if np.any(opposed := a.sign != b.sign):
        difference = np.where(gap > -1, np.log(-np.expm1(gap)), np.log1p(-np.exp(gap)))
        change = np.where(opposed, difference, change)
    return LogNumber(np.where(a.log >= b.log, a.sign, b.sign), larger + change)


def _subtract(a: LogNumber, b: LogNumber) -> LogNumber:
    return _add(a, LogNumber(-b.sign, b.log))


def _power(base: LogNumber, exponent: LogNumber) -> LogNumber:
    power = exponent.value
    # A power that went through a logarithm is only nearly whole.
    whole = np.where(np.abs(power - np.round(power)) < 1e-12, np.round(power), power)
    sign = np.power(np.where(base.log == -np.inf, 1.0, base.sign), whole)
    return _unless_nan(LogNumber(sign, np.where(whole == 0, 0.0, whole * base.log)), sign)


def _order(a: LogNumber, b: LogNumber) -> Any:
    """The sign of a - b."""
    difference = _subtract(a, b)
    return np.where(difference.log == -np.inf, 0.0, difference.sign + 0 * np.clip(difference.log, 0, 1))


def _compare(holds: Callable[[Any, float], Any], a: LogNumber, b: LogNumber) -> LogNumber:
    order = _order(a, b)
    return _unless_nan(LogNumber(1.0, np.where(holds(order, 0), 0.0, -np.inf)), order)


def _extreme(wanted: int, a: LogNumber, b: LogNumber) -> LogNumber:
    order = _order(a, b)
    return _unless_nan(choose(order == wanted, a, b), order)


def log_if_positive(a: LogNumber) -> Any:
    return np.where((a.sign > 0) | (a.log == -np.inf), a.log, np.nan)


OPERATIONS: dict[str, Callable[..., LogNumber]] = {
    "+": _add,
    "-": _subtract,
    "*": lambda a, b: LogNumber(a.sign * b.sign, a.log + b.log),
    "/": lambda a, b: LogNumber(a.sign * b.sign, a.log - b.log),
    "**": _power,
    "neg": lambda a: LogNumber(-a.sign, a.log),
    "exp": lambda a: LogNumber(1.0, a.value),
    "log": lambda a: LogNumber.of(log_if_positive(a)),
    "sqrt": lambda a: LogNumber(1.0, log_if_positive(a) / 2),
    "abs": lambda a: LogNumber(1.0, a.log),
    "sin": lambda a: choose(a.log < -20, a, LogNumber.of(np.sin(a.value))),
    "cos": lambda a: LogNumber.of(np.cos(a.value)),
    "min": partial(_extreme, -1),
    "max": partial(_extreme, 1),
    "where": lambda test, yes, no: _unless_nan(choose(test.log > -np.inf, yes, no), test.log),
    "<": partial(_compare, np.less),
    "<=": partial(_compare, np.less_equal),
    ">": partial(_compare, np.greater),
    ">=": partial(_compare, np.greater_equal),
    "==": partial(_compare, np.equal),
    "!=": partial(_compare, np.not_equal),
}
