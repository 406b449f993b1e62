"""Formulas and Python functions of the environment and the local density, with parameters filled in."""

import inspect
import math
import numbers
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from spreadwave.errors import InputError, suggest
from spreadwave.model.formulas.conditions import Conditions
from spreadwave.model.formulas.parser import Tree, parse

# Leaves of a resolved tree. ("stage", 1) is a stage's local density; ("total",) is their sum.
# ("name", "rain") is an environment variable, and ("place", "x") varies with position.
LEAVES = ("number", "name", "place", "stage", "total", "function")
_EVERY_STAGE = "density"  # The leaf by which a Python function gets the whole vector of densities.

_COMPARISONS: dict[str, Any] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
_OPERATIONS: dict[str, Any] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "neg": np.negative,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "min": np.minimum,
    "max": np.maximum,
    "where": lambda test, yes, no: np.where(np.isnan(test), np.nan, np.where(test != 0, yes, no)),
}


@dataclass(frozen=True, eq=False)
class Function:
    """A user's Python function, called with the arguments that it names."""

    call: Callable[..., Any]
    arguments: Mapping[str, Tree]
    states: Mapping[str, tuple[str, ...]]

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(leaf[1] for leaf in self.arguments.values() if leaf[0] == "name")

    @cached_property
    def uses_density(self) -> bool:
        return any(leaf[0] in ("stage", "total", _EVERY_STAGE) for leaf in self.arguments.values())

    def in_one_year(self, conditions: Conditions) -> np.ndarray:
        arguments = {name: _evaluate(leaf, conditions) for name, leaf in self.arguments.items()}
        for name in self.names:
            if name in self.states:
                arguments[name] = self.states[name][int(arguments[name])]
        return np.asarray(self.call(**arguments), dtype=float)

    def in_distinct_years(self, conditions: Conditions) -> tuple[np.ndarray, np.ndarray]:
        """The results stacked, one call for each distinct year, and every year's place in the stack."""
        if not self.names:
            return self.in_one_year(conditions)[None], np.zeros(1, dtype=np.intp)
        columns = np.column_stack([conditions.year[name] for name in self.names])
        distinct, index = np.unique(columns, axis=0, return_inverse=True)
        years = (replace(conditions, year=dict(zip(self.names, row, strict=True))) for row in distinct)
        return np.array([self.in_one_year(year) for year in years]), index.ravel()

    def evaluate(self, conditions: Conditions) -> np.ndarray:
        if all(np.ndim(conditions.year[name]) == 0 for name in self.names):
            return self.in_one_year(conditions)
        results, index = self.in_distinct_years(conditions)
        return results.reshape(len(results))[index]


@dataclass(frozen=True)
class Formula:
    tree: Tree
    place: str = field(default="", compare=False)

    @cached_property
    def nodes(self) -> tuple[Tree, ...]:
        return tuple(_walk(self.tree))

    @cached_property
    def functions(self) -> tuple[Function, ...]:
        return tuple(node[1] for node in self.nodes if node[0] == "function")

    @cached_property
    def names(self) -> frozenset[str]:
        """The environment variables that it reads."""
        own = (node[1] for node in self.nodes if node[0] == "name")
        return frozenset(own).union(*(function.names for function in self.functions))

    @cached_property
    def uses_density(self) -> bool:
        own = any(node[0] in ("stage", "total") for node in self.nodes)
        return own or any(function.uses_density for function in self.functions)

    @property
    def constant(self) -> float | None:
        return self.tree[1] if self.tree[0] == "number" else None

    def evaluate(self, conditions: Conditions) -> Any:
        with np.errstate(all="ignore"):
            return _evaluate(self.tree, conditions)

    def combine(self, operation: str, other: "Formula") -> "Formula":
        if operation == "*" and 1.0 in (self.constant, other.constant):
            return other if self.constant == 1.0 else self
        place = " and ".join(dict.fromkeys(filter(None, (self.place, other.place))))
        return Formula(_fold((operation, self.tree, other.tree)), place)


ZERO = Formula(("number", 0.0))
ONE = Formula(("number", 1.0))


@dataclass(frozen=True)
class Scope:
    """The names that a formula may use at one place in a model."""

    parameters: Mapping[str, float]
    variables: tuple[str, ...] = ()
    states: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    stages: tuple[str, ...] = ()
    places: tuple[str, ...] = ()

    def without_densities(self) -> "Scope":
        return replace(self, stages=())

    def formula(self, source: Any, place: str) -> Formula:
        if isinstance(source, str):
            tree = self._resolve(parse(source, place), place)
        elif callable(source):
            tree = ("function", self.function(source, place))
            if all(leaf[0] == "number" for leaf in tree[1].arguments.values()):
                tree = ("number", float(tree[1].in_one_year(Conditions())))
        elif isinstance(source, numbers.Real) and not isinstance(source, bool):
            tree = ("number", float(source))
        else:
            raise InputError(f"{place}: got {source!r}. Give a number, or a formula in quotes.")
        if tree[0] == "number" and not math.isfinite(tree[1]):
            raise InputError(f"{place}: {source!r} comes to {tree[1]}. It must be a finite number.")
        return Formula(tree, place)

    def number(self, source: Any, place: str) -> float:
        return float(Scope(self.parameters).formula(source, place).tree[1])

    def function(self, call: Callable[..., Any], place: str) -> Function:
        arguments = {}
        for name, argument in inspect.signature(call).parameters.items():
            if name == "density" and self.stages and name not in self._known():
                arguments[name] = (_EVERY_STAGE,)
            elif name in self._known() or argument.default is argument.empty:
                arguments[name] = self._leaf(name, place)
        return Function(call, arguments, self.states)

    @cached_property
    def _spelt_stages(self) -> tuple[str, ...]:
        """As a formula can name them: "Large rosette" is Large_rosette."""
        return tuple(x if x.isidentifier() else re.sub(r"\W+", "_", x).strip("_") for x in self.stages)

    def _known(self) -> list[str]:
        return [
            *self.parameters,
            *self.variables,
            *self.places,
            *self._spelt_stages,
            *(["total"] if self.stages else []),
            "pi",
        ]

    def _leaf(self, name: str, place: str) -> Tree:
        if name in self.parameters:
            return ("number", self.parameters[name])
        if name in self.variables:
            return ("name", name)
        if name in self.places:
            return ("place", name)
        for spellings in (self.stages, self._spelt_stages):
            if spellings.count(name) == 1 and (spellings is self.stages or name not in ("total", "pi")):
                return ("stage", spellings.index(name))
        if name == "total" and self.stages:
            return ("total",)
        if name == "pi":
            return ("number", math.pi)
        raise InputError(f"{place}: the name {name!r} is not known here. {suggest(name, self._known())}")

    def _resolve(self, tree: Tree, place: str) -> Tree:
        kind = tree[0]
        if kind in ("==", "!=") and "text" in (tree[1][0], tree[2][0]):
            variable, text = tree[1:] if tree[2][0] == "text" else tree[:0:-1]
            if variable[0] == "name" and variable[1] in self.states:
                states = self.states[variable[1]]
                if text[1] not in states:
                    raise InputError(
                        f"{place}: {variable[1]} has no state {text[1]!r}. {suggest(text[1], states)}"
                    )
                return (kind, variable, ("number", float(states.index(text[1]))))
        if kind == "text":
            raise InputError(f"{place}: text such as {tree[1]!r} can only be compared with a named state.")
        if kind == "name" and tree[1] in self.states:
            raise InputError(
                f"{place}: {tree[1]} has named states, not numbers. "
                f"Compare it, as in where({tree[1]} == {self.states[tree[1]][0]!r}, 2, 1)."
            )
        if kind == "name":
            return self._leaf(tree[1], place)
        if kind == "number":
            return tree
        return _fold((kind, *(self._resolve(operand, place) for operand in tree[1:])))


def names_in(text: str, place: str) -> list[str]:
    return [node[1] for node in _walk(parse(text, place)) if node[0] == "name"]


def _walk(tree: Tree) -> Iterator[Tree]:
    pending = [tree]
    while pending:
        node = pending.pop()
        yield node
        if node[0] not in (*LEAVES, "text"):
            pending.extend(node[1:])


def _fold(tree: Tree) -> Tree:
    if all(operand[0] == "number" for operand in tree[1:]):
        return ("number", float(Formula(tree).evaluate(Conditions())))
    return tree


def _evaluate(tree: Tree, conditions: Conditions) -> Any:
    kind = tree[0]
    densities: Any = conditions.densities
    if kind == "number":
        return tree[1]
    if kind == "name":
        return conditions.year[tree[1]]
    if kind == "place":
        return conditions.place[tree[1]]
    if kind == "stage":
        return densities[tree[1]]
    if kind == "total":
        return densities.sum(axis=0)
    if kind == _EVERY_STAGE:
        return densities
    if kind == "function":
        return tree[1].evaluate(conditions)
    operands = [_evaluate(operand, conditions) for operand in tree[1:]]
    if kind in _COMPARISONS:
        # A NaN must reach the check on rates; a plain comparison would turn it into 0.
        return np.where(np.isnan(operands[0]) | np.isnan(operands[1]), np.nan, _COMPARISONS[kind](*operands))
    return _OPERATIONS[kind](*operands)
