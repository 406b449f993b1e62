"""The plain engine's one shortcut: it leaves out densities that can never grow enough to move a front.

The floor at each time is the threshold, divided by all the growth that is still to come and by a wide margin.
That growth is first guessed from the rates at zero density. The run then checks the guess: it lets all that
was left out multiply at the highest rates seen anywhere, and starts again with a lower floor if that could
matter. So no result depends on the guess.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spreadwave.errors import RunError
from spreadwave.logs import log_product
from spreadwave.model.core import Model
from spreadwave.model.environment.variables import Years
from spreadwave.model.life_cycle import Rates
from spreadwave.space.line import Field
from spreadwave.theory.linear import LinearYears

_MARGIN = 36.0  # In ln density: the floor is 2e-16 of what could just reach the threshold.
_LOG_ALLOWED = math.log(1e-6)  # What was left out may grow to this share of the threshold.
_STEPS_TO_JUDGE_A_GUESS = 24
_CAUTION = 1.2


@dataclass(frozen=True)
class Allowance:
    """Growth beyond that at zero density, in ln density."""

    each_step: float = 0.0
    once: float = 0.0


class FloorTooHigh(Exception):
    def __init__(self, needed: Allowance) -> None:
        self.needed = needed


class Floor:
    def __init__(self, model: Model, log_sizes: np.ndarray, log_threshold: float, extra: Allowance) -> None:
        """`log_sizes` is the guess at ln(size) of a rare population at each time."""
        self._extra, self._log_threshold, self._last = extra, log_threshold, len(log_sizes) - 1
        sizes = log_sizes + extra.each_step * np.arange(len(log_sizes))
        self._to_come = np.maximum.accumulate(sizes[::-1])[::-1] - sizes
        self._levels = log_threshold - _MARGIN - extra.once - self._to_come
        self._log_cuts = math.log(len(model.terms) + 1)  # Each flow may be cut, and so may their sum.
        # ln of a bound on the density of what was left out, and of its descendants, by stage.
        self._left_out = np.full(len(model.stages), self.of_release)
        self._threats = np.full(len(log_sizes), -np.inf)

    @property
    def of_release(self) -> float:
        return float(self._levels[0])

    def log_level_after(self, step: int, n: Field) -> float:
        """ln of the floor for this step's result. It follows a dwindling population down."""
        peak = float(n.logs.max())
        level = float(self._levels[step + 1])
        return min(level, peak - _MARGIN) if peak > -np.inf else level

    def check_growth(self, rates: Sequence[Rates], step: int) -> None:
        """Let what was left out so far multiply at the highest of these rates, and check the outcome."""
        grown = np.full(len(self._left_out), self._levels[step + 1] + self._log_cuts)
        for term, log_factor, block in rates:
            highest = np.max(log_factor)
            if term.matrices is None:
                to, origin = term.rows[0], term.columns[0]
                grown[to] = np.logaddexp(grown[to], highest + self._left_out[origin])
            else:
                sent = log_product(block.max(axis=0)[None], self._left_out[term.from_stages, None])[:, 0]
                grown[term.to_stages] = np.logaddexp(grown[term.to_stages], highest + sent)
        self._left_out = grown
        time = step + 1
        threat = grown.max() + self._to_come[time] - self._log_threshold
        self._threats[time] = max(threat, self._threats[step])
        if self._threats[time] > _LOG_ALLOWED and time >= min(_STEPS_TO_JUDGE_A_GUESS, self._last):
            raise FloorTooHigh(self._needed(time))

    def confirm(self, time: int) -> None:
        """For a run that ends early."""
        if self._threats[time] > _LOG_ALLOWED:
            raise FloorTooHigh(self._needed(time))

    def _needed(self, time: int) -> Allowance:
        """The recent excess of growth is taken to go on, and the rest to have been a transient."""
        half = max(time // 2, 1)
        trend = (self._threats[time] - self._threats[half]) / max(time - half, 1)
        transient = max(self._threats[time] + _MARGIN - trend * time, 0.0)
        return Allowance(
            each_step=_CAUTION * (self._extra.each_step + trend),
            once=_CAUTION * (self._extra.once + transient),
        )


def guessed_log_sizes(model: Model, years: Years, steps: int, when: str) -> np.ndarray:
    """ln(size) of a rare population in these years, or no growth where there is no telling."""
    try:
        sizes = LinearYears(model.terms, len(model.stages), years, steps, when).log_sizes(0.0)[0]
    except RunError:  # A rate may have no value at zero density. The run itself reports true faults.
        return np.zeros(steps + 1)
    return np.where(np.isfinite(sizes), sizes, sizes[np.isfinite(sizes)][-1])
