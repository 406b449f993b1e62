"""One replicate on the plain engine: lays out the line, solves the equation on it, and records the result."""

import math
from dataclasses import dataclass

import numpy as np

from spreadwave.errors import InputError, RunError
from spreadwave.model.core import Model
from spreadwave.model.environment.variables import Years
from spreadwave.simulation.equation import solve
from spreadwave.simulation.fat_tails import FAT_WIDTHS, FatTailGuard
from spreadwave.simulation.floor import Allowance, Floor, FloorTooHigh, guessed_log_sizes
from spreadwave.simulation.observers import AbundanceObserver, FrontObserver, Observer, ProfileObserver
from spreadwave.simulation.plan import USUAL_DEPTH, Plan
from spreadwave.simulation.release import extent, released
from spreadwave.simulation.replicate import Engine, Replicate, at_domain_edge, overflow
from spreadwave.simulation.years import each_year
from spreadwave.space.line import Line

_MOST_ATTEMPTS = 8
_MOST_EXTRA_GROWTH = 50.0  # In ln density a step. Only a rate that has no bound gets this far.
_LOG_LARGEST_DENSITY = math.log(1e280)


@dataclass(frozen=True)
class PlainRun:
    model: Model
    plan: Plan
    years: Years
    steps: int
    when: str  # Whose years they are, for messages.
    snapshots: tuple[int, ...] = ()

    def result(self, trial: bool = False) -> Replicate:
        """With a fat tail, lines of growing width are tried. A `trial` makes do with the narrowest."""
        if self.plan.tail != "fat":
            return self._certified(None)
        for width in FAT_WIDTHS[: 1 if trial else None]:
            replicate = self._certified(width)
            if replicate.steps_done == self.steps:
                break
        return replicate

    def _certified(self, fat_width: int | None) -> Replicate:
        """Lowers the floor until the run itself shows that nothing below it mattered."""
        model, extra = self.model, Allowance(once=self.plan.depth - USUAL_DEPTH)
        log_sizes = guessed_log_sizes(model, self.years, self.steps, self.when)
        log_threshold = min(math.log(x.threshold) - math.log(x.weights.sum()) for x in model.fronts)
        for _ in range(_MOST_ATTEMPTS):
            try:
                return self._attempt(Floor(model, log_sizes, log_threshold, extra), fat_width)
            except FloorTooHigh as error:
                extra = error.needed
            if extra.each_step > _MOST_EXTRA_GROWTH:
                break
        raise RunError(
            f"The rates {self.when} keep rising as the density falls, so ever fainter densities move the "
            "front and no grid can follow it. Bound each rate, as in min(..., 100)."
        )

    def _attempt(self, floor: Floor, fat_width: int | None) -> Replicate:
        model, spacing, release = self.model, self.plan.spacing, self.model.release
        assert release
        half_width = extent(release, floor.of_release)
        edges = np.array([-half_width, half_width]) / spacing
        domain = [(end - release.centre) / spacing for end in model.domain]
        guard = FatTailGuard(model, max(fat_width, *np.abs([*edges, *domain]) * 2)) if fat_width else None
        line = Line(
            spacing,
            edges,
            mirrored=model.fronts_mirror,
            widest=guard.widest if guard else None,
            force_fft=model.convolution == "fft",
        )
        fronts = FrontObserver(model.fronts, line, self.steps)
        abundance = AbundanceObserver(len(model.stages), line, self.steps)
        profiles = ProfileObserver(self.snapshots, line)
        observers: list[Observer] = [fronts, abundance, profiles]
        years = each_year(model, self.years, self.steps, self.when)
        states = solve(model, line, released(release, half_width, line), years, floor)
        done = -1
        try:
            for time, n in enumerate(states):
                if n.logs.max() > _LOG_LARGEST_DENSITY:
                    raise overflow(time, self.when)
                for observer in observers:
                    observer.record(time, n)
                now = fronts.positions[:, :, time]
                outside = bool(domain) and bool(((now <= domain[0]) | (now >= domain[1])).any())
                if guard and time and (outside or guard.is_outrun(line, n, now, self.years, time)):
                    fronts.positions[:, :, time] = abundance.totals[time] = np.nan
                    break
                if outside:
                    raise at_domain_edge(model, time, self.when)
                done = time
        except InputError as error:  # The grid has outgrown its limit.
            raise RunError(f"At step {done + 1} {self.when}: {error}") if done > 0 else error from None
        floor.confirm(done)
        return Replicate(
            years=self.years,
            fronts=release.centre + spacing * fronts.positions,
            steps_done=done,
            engine=Engine.PLAIN,
            profiles=profiles.kept,
            abundance=abundance.totals,
        )
