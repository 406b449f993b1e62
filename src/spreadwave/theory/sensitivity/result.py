"""Sensitivities as a result: their ranking, and how they print."""

from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spreadwave.model.core import Model
from spreadwave.report import DATA, Report, Rows, number
from spreadwave.theory.sensitivity.entries import ALL_YEARS
from spreadwave.theory.speed import Speed

_MOST_PRINTED_ENTRIES = 12
_ROUND_OFF = 1e-7


@dataclass(frozen=True)
class Effect:
    """d(quantity) / d(x), and the elasticity d ln(quantity) / d ln(x). Arrays, for matrix entries."""

    derivative: Any
    derivative_se: Any
    elasticity: Any
    elasticity_se: Any


@dataclass(frozen=True, repr=False)
class Sensitivity(Report):
    """`parameters[name][quantity]` and `entries[state][quantity]` are Effects.

    The quantities are "growth_rate", "speed_right" and "speed_left", and for parameters also "sigma_right"
    and "sigma_left". Arrays over entries have the axes (to, from), in the order of `stages`.
    """

    values: dict[str, float]
    parameters: dict[str, dict[str, Effect]]
    entries: dict[str, dict[str, Effect]]
    stages: tuple[str, ...]
    theory: Speed
    notes: tuple[str, ...]
    model: Model = field(metadata=DATA)
    mirrored: bool = field(default=False, metadata=DATA)  # Whether each effect is the same on both fronts.

    def _headline(self) -> str:
        return f"{self.model.title}\n{self.theory._headline()}".strip()

    def _tables(self) -> list[Rows]:
        labels = {
            "speed_right": "c* right",
            "speed_left": "c* left",
            "growth_rate": "gamma(0)",
            "sigma_right": "sigma right",
            "sigma_left": "sigma left",
        }
        if self.mirrored:
            labels = {"speed_right": "c*", "growth_rate": "gamma(0)", "sigma_right": "sigma"}

        def table(title: str, rows: list[tuple[str, dict[str, Effect], Any]]) -> Rows:
            shown = [
                x
                for x in labels
                if rows and x in rows[0][1] and not (x.startswith("sigma") and self.theory.method == "exact")
            ]
            result: Rows = [
                (title, *(f"{kind} {labels[x]}" for x in shown for kind in ("elasticity of", "d")))
            ]
            for name, effects, index in rows:
                numbers = [
                    np.asarray(x)[index] for quantity in shown for x in _in_print_order(effects[quantity])
                ]
                result.append((name, *_cells(numbers)))
            return result

        tables = [
            table(
                "parameter",
                [(f"{name} = {self.values[name]:.4g}", x, ()) for name, x in self.parameters.items()],
            )
        ]
        for state, effects in self.entries.items():
            ranked = ranked_entries(self, state, _MOST_PRINTED_ENTRIES if state == ALL_YEARS else 4)
            rows = table(f"entry, {state}", [(name, effects, index) for name, index in ranked])
            if all(rows[1:] != other[1:] for other in tables):  # Variables in one cycle share their years.
                tables.append(rows)
        return tables


def ranked_entries(result: Sensitivity, state: str, count: int) -> list[tuple[str, tuple[int, int]]]:
    """The entries with the largest elasticities: each one's name, and its (to, from)."""
    known = [name for name, x in result.entries[ALL_YEARS].items() if not np.isnan(x.elasticity).all()]
    sizes = np.nan_to_num(np.abs(result.entries[state][main_quantity(known)].elasticity))
    order = [divmod(int(k), len(sizes)) for k in np.argsort(-sizes, axis=None, kind="stable")[:count]]
    return [(f"{result.stages[j]} -> {result.stages[i]}", (i, j)) for i, j in order if sizes[i, j] > 0]


def main_quantity(known: Container[str]) -> str:
    """The one by which effects are ranked."""
    return next((x for x in ("speed_right", "speed_left") if x in known), "growth_rate")


def _in_print_order(effect: Effect) -> tuple[Any, ...]:
    return effect.elasticity, effect.elasticity_se, effect.derivative, effect.derivative_se


def _cells(numbers: list[Any]) -> Iterator[str]:
    """From fours in print order. An effect that is only the round-off of a difference shows as 0."""
    for elasticity, elasticity_se, derivative, derivative_se in np.reshape(numbers, (-1, 4)):
        is_round_off = 0 < abs(elasticity) < _ROUND_OFF
        for value, error in ((elasticity, elasticity_se), (derivative, derivative_se)):
            yield "0" if is_round_off else number(value + 0.0, error if error > 1e-4 * abs(value) else None)
