"""What the linear theory says of a model, and how that prints."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from spreadwave.model.spec.schema import Units
from spreadwave.report import DATA, Report, Rows, number

SIDES = {"right": 1, "left": -1}
NO_THEORY = "This front has no linearization at zero density, so the linear theory gives it no speed."


@dataclass(frozen=True)
class FrontSpeed:
    """One front in the linear theory. In the paper's symbols `speed` is c* and `steepness` is s*.

    `sigma` is the long-run sd of ln(size) under H_t(s*). The speed is positive when the front moves outward.
    """

    speed: float
    speed_se: float
    steepness: float
    sigma: float
    sigma_se: float
    # True where gamma(s) / s keeps falling, so that `steepness` is only where the search ended.
    open_ended: bool = field(default=False, metadata=DATA, repr=False)

    def speed_sd(self, time: Any) -> Any:
        """The sd of the mean speed up to `time` in the normal approximation: sigma / (s* sqrt(t))."""
        return self.sigma / (self.steepness * np.sqrt(time))


@dataclass(frozen=True, repr=False)
class Speed(Report):
    """The linear theory of a model. `growth_rate` is gamma(0), and `growth_sigma` is sigma at s = 0.

    With the status "no_linearization" there are no numbers, and the first note gives the reason.
    In a band of habitat the status is "persists" or "declines", and there are no fronts.
    """

    status: Literal["spreads", "persists", "declines", "no_finite_speed", "no_linearization"]
    growth_rate: float
    growth_rate_se: float
    growth_sigma: float
    right: FrontSpeed | None
    left: FrontSpeed | None
    method: str
    years: int
    notes: tuple[str, ...]
    units: Units = field(metadata=DATA)
    in_band: bool = field(default=False, metadata=DATA)

    def _headline(self) -> str:
        if self.status == "no_linearization":
            return NO_THEORY
        verdict = {
            "spreads": "The population grows when rare, and spreads.",
            "persists": "The population grows when rare in its band of habitat, and so persists there.",
            "declines": "The population does not grow when rare, so the linear theory gives it no speed.",
            "no_finite_speed": "The population grows when rare, and its front accelerates: no finite speed.",
        }[self.status]
        if self.in_band and self.status == "declines":
            verdict = "The population declines when rare: its band of habitat is too short, poor or fast."
        if self.right and math.isinf(self.right.steepness):
            verdict = "The population grows when rare, but its front stands still."
        source = (
            "exact"
            if self.method == "exact"
            else f"from {self.years:,} {'recorded' if self.method == 'record' else 'sampled'} years"
        )
        return (
            f"{verdict}\nGrowth rate gamma(0) = {number(self.growth_rate, self.growth_rate_se, 9)} ({source})"
        )

    def _tables(self) -> list[Rows]:
        unit = f" ({self.units.length} per {self.units.time})" if self.units.length else ""
        rows: Rows = [("front", f"speed c*{unit}", "steepness s*", "sigma", "sd of speed at time t")]
        for side in SIDES:
            if front := getattr(self, side):
                spread = f"{front.speed_sd(1):.4g} / sqrt(t)" if front.sigma > 0 else "-"
                rows.append(
                    (
                        side,
                        number(front.speed, front.speed_se, 9),
                        number(front.steepness),
                        number(front.sigma, front.sigma_se),
                        spread,
                    )
                )
        return [rows]
