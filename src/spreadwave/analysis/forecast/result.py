"""A forecast's distributions, and how they print."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spreadwave.model.core import Model
from spreadwave.report import DATA, Report, Rows, number
from spreadwave.theory.speed import SIDES, Speed

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


@dataclass(frozen=True)
class Arrival:
    """The first step at which the front is at or past the distance.

    `probability` is the chance of that by the step `horizon`. What lies beyond the horizon is NaN.
    """

    mean: float
    sd: float
    quantiles: dict[float, float]
    probability: float
    horizon: int
    normal_mean: float
    normal_sd: float
    times: np.ndarray = field(metadata=DATA, repr=False)


@dataclass(frozen=True)
class FrontForecast:
    """The position X_T, given that there is a front then. `normal_*` is the paper's approximation."""

    mean: float
    sd: float
    quantiles: dict[float, float]
    normal_mean: float
    normal_sd: float
    arrival: Arrival | None
    fan: np.ndarray = field(metadata=DATA, repr=False)  # (quantile, time of Forecast.fan_times)
    start: float = field(metadata=DATA, repr=False, default=0.0)  # X_0, where the normal law starts.


@dataclass(frozen=True, repr=False)
class Forecast(Report):
    """`absent_probability` is the chance that at `time` the population is below the threshold everywhere."""

    time: int
    distance: float | None
    right: FrontForecast
    left: FrontForecast
    absent_probability: float
    method: str
    paths: int
    nonlinear_runs: int
    seed: int
    notes: tuple[str, ...]
    fan_times: np.ndarray = field(metadata=DATA)
    theory: Speed = field(metadata=DATA)
    model: Model = field(metadata=DATA)

    def _headline(self) -> str:
        source = f"{self.nonlinear_runs:,} nonlinear run(s)"
        if self.method == "calibrated":
            source = f"{self.paths:,} linear paths, calibrated on {source}"
        absent = f"Chance that the population is below the threshold everywhere at t = {self.time}"
        chance = "unknown" if math.isnan(self.absent_probability) else f"{self.absent_probability:.1%}"
        return f"{self.model.title}\nForecast from {source}, seed {self.seed}\n{absent}: {chance}".strip()

    def _tables(self) -> list[Rows]:
        def cells(x: Any) -> tuple[str, ...]:
            values = (x.mean, x.sd, *x.quantiles.values(), x.normal_mean, x.normal_sd)
            return tuple(number(value, digits=5) for value in values)

        header = ("mean", "sd", *(f"{q:.0%}" for q in QUANTILES), "normal mean", "normal sd")
        fronts = {side: getattr(self, side) for side in SIDES}
        unit = f" ({self.model.units.length})" if self.model.units.length else ""
        tables = [
            [
                (f"position{unit} at t = {self.time}", *header),
                *((side, *cells(x)) for side, x in fronts.items()),
            ]
        ]
        if self.right.arrival:
            rows = ((side, *cells(x.arrival), f"{x.arrival.probability:.1%}") for side, x in fronts.items())
            tables.append(
                [
                    (
                        f"arrival at distance {self.distance:g}",
                        *header,
                        f"by t = {self.right.arrival.horizon}",
                    ),
                    *rows,
                ]
            )
        return tables
