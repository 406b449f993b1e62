"""The plain engine's one shortcut: it leaves out densities that can never grow enough to move a front.

The floor at each time is the threshold, divided by all the growth that is still to come and by a wide margin.
That growth is first guessed from the rates at zero density. The run then checks the guess: it lets all that
was left out multiply at the highest rates anywhere (ceilings.py), and starts again with a lower floor if
that could matter. So no result depends on the guess.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spreadwave.model.core import Model
from spreadwave.model.formulas.conditions import Conditions
from spreadwave.model.life_cycle import Rates
from spreadwave.simulation.ceilings import Lookout, ceilings, grown, higher
from spreadwave.space.field import Field

_STEPS_TO_JUDGE_A_GUESS = 24
_CAUTION = 1.2


class _Strictness(NamedTuple):
    margin: float  # In ln density: how far the floor is below what could just reach the threshold.
    log_allowed: float  # What was left out may grow to this share of the threshold.


# On the plane every further layer of depth costs two transforms.
_ON_THE_LINE, _ON_THE_PLANE = _Strictness(36.0, math.log(1e-6)), _Strictness(17.0, math.log(1e-3))


@dataclass(frozen=True)
class Allowance:
    """Growth beyond that at zero density, in ln density."""

    each_step: float = 0.0
    once: float = 0.0


class FloorTooHigh(Exception):
    def __init__(self, needed: Allowance) -> None:
        self.needed = needed


class Floor:
    def __init__(self, model: Model, lookout: Lookout, extra: Allowance) -> None:
        self._model, self.lookout, log_sizes = model, lookout, lookout.log_sizes
        self._margin, self._log_allowed = _ON_THE_PLANE if model.is_plane else _ON_THE_LINE
        log_threshold = min(math.log(x.threshold) - math.log(x.weights.sum()) for x in model.fronts)
        self.extra, self._log_threshold, self._last = extra, log_threshold, len(log_sizes) - 1
        sizes = log_sizes + extra.each_step * np.arange(len(log_sizes))
        self._to_come = np.maximum.accumulate(sizes[::-1])[::-1] - sizes
        self._levels = log_threshold - self._margin - extra.once - self._to_come
        self._log_cuts = math.log(len(model.terms) + 1)  # Each flow may be cut, and so may their sum.
        # ln of a bound on the density of what was left out, and of its descendants, by stage.
        self._left_out = np.full(len(model.stages), self.of_release)
        self._threats = np.full(len(log_sizes), -np.inf)

    @property
    def of_release(self) -> float:
        return self.level_at(0)

    def anew(self, extra: Allowance) -> "Floor":
        return Floor(self._model, self.lookout, extra)

    def level_at(self, time: int) -> float:
        return float(self._levels[time])

    def log_level_after(self, step: int, n: Field) -> float:
        """ln of the floor for this step's result. It follows a dwindling population down."""
        peak = float(n.logs.max())
        level = self.level_at(step + 1)
        return min(level, peak - self._margin) if peak > -np.inf else level

    def check_growth(self, rates: Sequence[Rates], conditions: Conditions, step: int, season: int) -> None:
        """Let what was left out so far multiply at the highest of these rates, and check the outcome."""
        residents, time = self.lookout.residents, step + 1
        highest = ceilings(rates, conditions, residents)
        if self.lookout.by_step:
            highest = higher(highest, self.lookout.by_step[step][season])
        self._left_out = grown(self._left_out, highest, residents, plus=self._levels[time] + self._log_cuts)
        threat = self._left_out.max() + self._to_come[time] - self._log_threshold
        self._threats[time] = max(threat, self._threats[step], self._threats[time])
        if self._threats[time] > self._log_allowed and time >= min(_STEPS_TO_JUDGE_A_GUESS, self._last):
            raise FloorTooHigh(self._needed(time))

    def confirm(self, time: int) -> None:
        """For a run that ends early."""
        if self._threats[time] > self._log_allowed:
            raise FloorTooHigh(self._needed(time))

    def _needed(self, time: int) -> Allowance:
        """The recent excess of growth is taken to go on, and the rest to have been a transient."""
        half = max(time // 2, 1)
        trend = (self._threats[time] - self._threats[half]) / max(time - half, 1)
        transient = max(self._threats[time] + self._margin - trend * time, 0.0)
        return Allowance(
            each_step=_CAUTION * (self.extra.each_step + trend),
            once=_CAUTION * (self.extra.once + transient),
        )
