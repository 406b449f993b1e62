"""What a formula's structure proves: bounds over a range of densities, and evenness in position.

The bounds are interval arithmetic, rounded outward, so they also hold the floating-point result.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial, reduce
from typing import Any, NamedTuple

import numpy as np

from spreadwave.model.formulas.conditions import Conditions, Values
from spreadwave.model.formulas.formula import COMPARISONS, LEAVES, Formula
from spreadwave.model.formulas.parser import Tree

_ROUND_OFF = 2 * np.finfo(float).eps
_UNDERFLOW = np.finfo(float).tiny
_EVEN, _ODD, _NEITHER = 1, -1, 0


class Interval(NamedTuple):
    """An end that is NaN means that nothing is known: the value may even be undefined."""

    low: Any
    high: Any

    @property
    def holds_zero(self) -> Any:
        return np.logical_not((self.low > 0) | (self.high < 0))


def bounds(
    formula: Formula, years: Values, densities: Interval, places: Mapping[Tree, Interval] | None = None
) -> Interval:
    """The formula's values while each density, and each of `places`, is in its interval. Arrays broadcast."""
    with np.errstate(all="ignore"):
        return _bounds(formula.tree, Conditions(years), densities, places or {})


def hides_cancellation(formula: Formula, years: Values, densities: Interval) -> bool:
    """Whether a difference loses all its digits at these densities, in a formula that has branches.

    `bounds` sees only the branch in force, as in where(n > 1e-30, (1 - exp(-n)) / n, 1).
    """
    for node in _differences_among_branches(formula):
        whole, operand = (bounds(Formula(tree), years, densities) for tree in (node, node[1]))
        if np.any(whole.holds_zero & ~operand.holds_zero):
            return True
    return False


def is_even(formula: Formula) -> bool:
    """Whether its form shows that it is the same at x and -x."""
    return _parity(formula.tree) == _EVEN


@lru_cache(maxsize=1024)
def _differences_among_branches(formula: Formula) -> tuple[Tree, ...]:
    nodes = [node for node in formula.nodes if _as_formula(node).uses_density]
    if not any(node[0] in ("where", "min", "max", *COMPARISONS) for node in nodes):
        return ()
    return tuple(node for node in nodes if node[0] in ("+", "-", "log"))


_as_formula = lru_cache(maxsize=4096)(Formula)


def _bounds(
    tree: Tree, conditions: Conditions, densities: Interval, places: Mapping[Tree, Interval]
) -> Interval:
    if tree[0] == "place":
        return places[tree]
    if tree[0] in ("stage", "total"):
        return densities
    if not (formula := _as_formula(tree)).is_local:
        value = formula.evaluate(conditions)
        return Interval(value, value)
    if tree[0] in ("function", "around"):
        return Interval(np.nan, np.nan)
    return _OPERATIONS[tree[0]](*(_bounds(operand, conditions, densities, places) for operand in tree[1:]))


def _rounded(low: Any, high: Any) -> Interval:
    return Interval(low - _ROUND_OFF * abs(low), high + _ROUND_OFF * abs(high))


def _hull(*values: Any) -> Interval:
    """Around products, which may have underflowed. A lower end of +0 stays, so that its root exists."""
    low, high = _rounded(reduce(np.minimum, values), reduce(np.maximum, values))
    return Interval(low - _UNDERFLOW * reduce(np.logical_or, map(np.signbit, values)), high + _UNDERFLOW)


def _unknown_where(unknown: Any, a: Interval) -> Interval:
    return Interval(np.where(unknown, np.nan, a.low), np.where(unknown, np.nan, a.high))


def _is_unknown(a: Interval) -> Any:
    return np.isnan(a.low) | np.isnan(a.high)


def _corners(operation: Callable[[Any, Any], Any], a: Interval, b: Interval) -> Interval:
    return _hull(*(operation(x, y) for x in a for y in b))


def _power(base: Interval, exponent: Interval) -> Interval:
    corners = _corners(np.power, base, exponent)
    is_whole = (exponent.low == exponent.high) & (exponent.low % 1 == 0)
    crosses_zero = (base.low < 0) & (base.high >= 0)
    low = np.where(crosses_zero, np.minimum(corners.low, 0), corners.low)
    undefined = ((base.low < 0) & np.logical_not(is_whole)) | (crosses_zero & (exponent.low < 0))
    return _unknown_where(undefined | _is_unknown(base), Interval(low, corners.high))


def _exp(a: Interval) -> Interval:
    return Interval(np.exp(a.low) * (1 - _ROUND_OFF), np.exp(a.high) * (1 + _ROUND_OFF) + _UNDERFLOW)


def _wave(function: Callable[[Any], Any], a: Interval) -> Interval:
    """A sine or cosine, whose slope is at most 1."""
    low, high = _rounded(function(a.low) - (a.high - a.low), function(a.low) + (a.high - a.low))
    return Interval(np.maximum(low, -1), np.minimum(high, 1))


def _less(holds: Callable[[Any, Any], Any], a: Interval, b: Interval) -> Interval:
    surely, possibly = holds(a.high, b.low), holds(a.low, b.high)
    return _unknown_where(_is_unknown(a) | _is_unknown(b), Interval(surely, possibly))


def _equal(a: Interval, b: Interval) -> Interval:
    one, other = _less(np.less_equal, a, b), _less(np.less_equal, b, a)
    return Interval(one.low * other.low, one.high * other.high)


def _not(a: Interval) -> Interval:
    return Interval(1 - a.high, 1 - a.low)


def _where(test: Interval, yes: Interval, no: Interval) -> Interval:
    never = (test.low == 0) & (test.high == 0)
    either = Interval(np.minimum(yes.low, no.low), np.maximum(yes.high, no.high))
    ends = (
        np.where(never, if_no, np.where(test.holds_zero, if_either, if_yes))
        for if_yes, if_no, if_either in zip(yes, no, either, strict=True)
    )
    return _unknown_where(_is_unknown(test), Interval(*ends))


_OPERATIONS: dict[str, Callable[..., Interval]] = {
    "+": lambda a, b: _rounded(a.low + b.low, a.high + b.high),
    "-": lambda a, b: _rounded(a.low - b.high, a.high - b.low),
    "*": partial(_corners, np.multiply),
    "/": lambda a, b: _unknown_where(b.holds_zero, _corners(np.divide, a, b)),
    "**": _power,
    "neg": lambda a: Interval(-a.high, -a.low),
    "exp": _exp,
    "log": lambda a: _rounded(np.log(a.low), np.log(a.high)),
    "sqrt": lambda a: _rounded(np.sqrt(a.low), np.sqrt(a.high)),
    "abs": lambda a: Interval(np.maximum(np.maximum(a.low, -a.high), 0), np.maximum(-a.low, a.high)),
    "sin": partial(_wave, np.sin),
    "cos": partial(_wave, np.cos),
    "min": lambda a, b: Interval(np.minimum(a.low, b.low), np.minimum(a.high, b.high)),
    "max": lambda a, b: Interval(np.maximum(a.low, b.low), np.maximum(a.high, b.high)),
    "where": _where,
    "<": partial(_less, np.less),
    "<=": partial(_less, np.less_equal),
    ">": lambda a, b: _less(np.less, b, a),
    ">=": lambda a, b: _less(np.less_equal, b, a),
    "==": _equal,
    "!=": lambda a, b: _not(_equal(a, b)),
}


def _parity(tree: Tree) -> int:
    operation = tree[0]
    if operation == "place":
        return _ODD if tree[1] == "x" else _NEITHER
    if operation in LEAVES:
        return _NEITHER if operation == "function" else _EVEN
    parities = [_parity(operand) for operand in tree[1:]]
    if set(parities) == {_EVEN}:
        return _EVEN
    if operation in ("*", "/"):
        return parities[0] * parities[1]
    if operation in ("abs", "cos"):
        return abs(parities[0])
    if operation in ("+", "-", "neg", "sin") and set(parities) == {_ODD}:
        return _ODD
    if operation == "**" and parities[0] == _ODD and tree[2][0] == "number":
        return {0: _EVEN, 1: _ODD}.get(tree[2][1] % 2, _NEITHER)
    return _NEITHER
