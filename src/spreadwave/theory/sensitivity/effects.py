"""Derivatives and elasticities of c*, gamma(0) and sigma."""

import math
from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spreadwave._arguments import checked
from spreadwave.model.core import Model
from spreadwave.report import DATA, Report, Rows, number
from spreadwave.theory.estimators import Estimators
from spreadwave.theory.sensitivity.entries import ALL_YEARS, entry_responses, states_of
from spreadwave.theory.sensitivity.parameters import Solver, named_numbers
from spreadwave.theory.speed import SIDES, Speed, find_minima, speed, theory_seed
from spreadwave.theory.structure import analyse

_SAMPLES = 16
_YEARS_A_SAMPLE = 2**15
_MOST_PRINTED_ENTRIES = 12
_ROUND_OFF = 1e-7
_DIFFERENCE_ERROR = 1e-5  # What remains where the controls explain all of the sampling noise.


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

    def _ranked_entries(self, state: str, count: int) -> list[tuple[str, tuple[int, int]]]:
        sizes = np.nan_to_num(np.abs(self.entries[state][_main_quantity(self.entries[ALL_YEARS])].elasticity))
        order = [divmod(int(k), len(sizes)) for k in np.argsort(-sizes, axis=None, kind="stable")[:count]]
        return [(f"{self.stages[j]} -> {self.stages[i]}", (i, j)) for i, j in order if sizes[i, j] > 0]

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
        if self.model.symmetric:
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
            ranked = self._ranked_entries(state, _MOST_PRINTED_ENTRIES if state == ALL_YEARS else 4)
            rows = table(f"entry, {state}", [(name, effects, index) for name, index in ranked])
            if all(rows[1:] != other[1:] for other in tables):  # Variables in one cycle share their years.
                tables.append(rows)
        return tables


def _main_quantity(known: Container[str]) -> str:
    """The one by which effects are ranked."""
    return next(x for x in ("speed_right", "speed_left", "growth_rate") if x in known)


def _in_print_order(effect: Effect) -> tuple[Any, ...]:
    return effect.elasticity, effect.elasticity_se, effect.derivative, effect.derivative_se


def _cells(numbers: list[Any]) -> Iterator[str]:
    """From fours in print order. An effect that is only the round-off of a difference shows as 0."""
    for elasticity, elasticity_se, derivative, derivative_se in np.reshape(numbers, (-1, 4)):
        is_round_off = 0 < abs(elasticity) < _ROUND_OFF
        for value, error in ((elasticity, elasticity_se), (derivative, derivative_se)):
            yield "0" if is_round_off else number(value + 0.0, error if error > 1e-4 * abs(value) else None)


@checked
def sensitivity(model: Model, *, years: int | None = None, seed: int | None = None) -> Sensitivity:
    """Sensitivities to every parameter, ranked by elasticity, and to every matrix entry in each state.

    In a random environment they are means over independent samples that hold about `years` years in all.
    """
    theory, structure = speed(model, years=years, seed=seed), analyse(model)
    maker = Estimators(model, structure.terms, theory_seed(model, seed))
    length = years // _SAMPLES if years else maker.affordable_years(32 * _YEARS_A_SAMPLE) // 32
    found = find_minima(maker, maker.make(_SAMPLES * length), []) if theory.status != "declines" else {}
    minima = {side: x for side, x in found.items() if x and not (model.symmetric and side == "left")}
    solver = Solver(maker, structure.kept, length, _SAMPLES if model.environment.is_random else 1, minima)
    quantities = ["growth_rate", *(f"{name}_{side}" for side in minima for name in ("speed", "sigma"))]
    totals = dict(zip(quantities, solver.solve(model).T, strict=True))
    alone = math.nan if theory.method == "record" else 0.0
    values, parameters, notes = named_numbers(model), {}, list(theory.notes)
    for name, value in list(values.items()):
        samples = solver.derivative(name, value) if math.isfinite(theory.growth_rate) else None
        if samples is None:
            notes.append(
                f"{name} is left out: the theory has no measurable slope in it at {values.pop(name):g}."
            )
            continue
        columns = zip(totals.items(), samples.T, strict=True)
        parameters[name] = {quantity: _effect(x, x * value, total, alone) for (quantity, total), x in columns}
    entries = _entry_effects(model, solver, theory, alone)
    for effects in (*parameters.values(), *entries.values()) if model.symmetric else ():
        effects |= {name.replace("right", "left"): x for name, x in effects.items()}
    if theory.method == "record":
        notes.append("These are exact for the recorded years, so they have no standard errors.")
    if any(x.open_ended for x in minima.values()):
        notes.append(
            "Without a minimum of gamma(s)/s, the effects of matrix entries on c* are only upper bounds."
        )
    elif any(np.isnan(x[f"speed_{side}"].derivative) for x in parameters.values() for side in minima):
        notes.append("Growth is so slow that some samples of years decline. Ask for more `years`.")
    main = _main_quantity(totals)
    ranked = sorted(parameters, key=lambda name: -np.nan_to_num(abs(parameters[name][main].elasticity)))
    return Sensitivity(
        values,
        {name: parameters[name] for name in ranked},
        entries,
        model.stages,
        theory,
        tuple(notes),
        model,
    )


def _effect(derivatives: np.ndarray, by_log: np.ndarray, total: Any, alone: float) -> Effect:
    """Means and standard errors over the first axis. `alone` is the error of a single sample.

    `total` is the quantity itself. Given for each sample, its noise cancels from the elasticity.
    """
    result = []
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = by_log / (np.mean(total) or math.nan)
        shares -= shares.mean(axis=0) * (total / np.mean(total) - 1)
    for samples in (derivatives, shares):
        count = len(samples)
        with np.errstate(invalid="ignore"):
            error = (
                samples.std(axis=0, ddof=1) / math.sqrt(count)
                if count > 1
                else np.full(samples.shape[1:], alone)
            )
        error = np.hypot(error, _DIFFERENCE_ERROR * samples.mean(axis=0) * (count > 1))
        result += [x if x.ndim else float(x) for x in (samples.mean(axis=0), error)]
    return Effect(*result)


def _entry_effects(model: Model, solver: Solver, theory: Speed, alone: float) -> dict[str, dict[str, Effect]]:
    tilts = {"growth_rate": (0.0, theory.growth_rate)}
    for side in solver.minima:
        front = getattr(theory, side)
        tilts[f"speed_{side}"] = (SIDES[side] * front.steepness, front.speed)
    entries: dict[str, dict[str, Effect]] = {}
    states = states_of(model, next(solver.estimators(model)).linear)
    for quantity, (s, total) in tilts.items():
        estimators = solver.estimators(model, _other_stages_are_passive(model, solver, s))
        responses = np.array([entry_responses(model, estimator, s) for estimator in estimators]) / (
            abs(s) or 1.0
        )
        for k, state in enumerate(states):
            entries.setdefault(state, {})[quantity] = _effect(
                responses[:, 0, k], responses[:, 1, k], total, alone
            )
    return entries


def _other_stages_are_passive(model: Model, solver: Solver, s: float) -> bool:
    """If the stages that the theory leaves out do not change gamma(s), entries from them can be included."""
    if solver.kept.all():
        return False
    with np.errstate(all="ignore"):
        try:
            kept, every = (next(solver.estimators(model, flag)).growth(s) for flag in (False, True))
        except np.linalg.LinAlgError:  # One of their kernels has no MGF at this s.
            return False
    return abs(kept.rate - every.rate) <= 1e-9 + kept.rate_se
