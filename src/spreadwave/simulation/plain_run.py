"""One replicate on the plain engine: lays out the line, solves the equation on it, and records the result."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from spreadwave.errors import InputError, RunError
from spreadwave.model.core import Model
from spreadwave.model.environment.variables import Years
from spreadwave.simulation.ceilings import Lookout
from spreadwave.simulation.equation import solve
from spreadwave.simulation.fat_tails import FAT_WIDTHS, FatTailGuard
from spreadwave.simulation.floor import Allowance, Floor, FloorTooHigh
from spreadwave.simulation.landscape import Landscape
from spreadwave.simulation.observers import AbundanceObserver, FrontObserver, Observer, ProfileObserver
from spreadwave.simulation.plan import USUAL_DEPTH, Plan
from spreadwave.simulation.release import extent, starting_population
from spreadwave.simulation.replicate import Engine, Replicate, at_domain_edge, overflow
from spreadwave.simulation.years import each_year
from spreadwave.space.filled_line import FilledLine
from spreadwave.space.line import Field, Line

_MOST_ATTEMPTS = 8
_FEWEST_HELD_CELLS = 512
_MOST_EXTRA_GROWTH = 50.0  # In ln density a step. Only a rate that has no bound gets this far.
_LOG_LARGEST_DENSITY = math.log(1e280)


class _TooNarrow(Exception):
    def __init__(self, needed: float) -> None:
        self.needed = 1 << math.ceil(math.log2(needed))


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
        lookout = Lookout(model, self.years, self.steps, self.when)
        log_threshold = min(math.log(x.threshold) - math.log(x.weights.sum()) for x in model.fronts)
        # Residents in a habitat are nowhere even, so they are held over a fixed range of cells.
        held, attempts = _FEWEST_HELD_CELLS if model.residents and model.habitat else None, 0
        while attempts < _MOST_ATTEMPTS and extra.each_step <= _MOST_EXTRA_GROWTH:
            try:
                return self._attempt(Floor(model, lookout, log_threshold, extra), fat_width, held)
            except FloorTooHigh as error:
                extra, attempts = error.needed, attempts + 1
            except _TooNarrow as error:
                held = error.needed
        raise RunError(
            f"The rates {self.when} keep rising as the density falls, so ever fainter densities move the "
            "front and no grid can follow it. Bound each rate, as in min(..., 100)."
        )

    def _attempt(self, floor: Floor, fat_width: int | None, held: int | None) -> Replicate:
        model, spacing, release = self.model, self.plan.spacing, self.model.release
        assert release
        half_width = extent(release, floor.of_release)
        edges = np.array([-half_width, half_width]) / spacing
        domain = [(end - release.centre) / spacing for end in model.domain]
        guard = FatTailGuard(model, max(fat_width, *np.abs([*edges, *domain]) * 2)) if fat_width else None
        line = self._line(edges, guard.widest if guard else held)
        landscape = Landscape(model, line)
        fronts = FrontObserver(model.fronts, line, self.steps)
        abundance = AbundanceObserver(len(model.stages), line, self.steps)
        profiles = ProfileObserver(self.snapshots, line)
        observers: list[Observer] = [fronts, abundance, profiles]
        years = each_year(model, self.years, self.steps, self.when)
        first_year = {name: values[0] for name, values in self.years.items()}
        if held and not guard and held < 2 * edges[1]:
            raise _TooNarrow(4 * edges[1])
        start = starting_population(model, half_width, landscape, first_year)
        states = solve(model, landscape, start, years, floor)
        done = -1
        try:
            for time, n in enumerate(states):
                if n.logs.max() > _LOG_LARGEST_DENSITY:
                    raise overflow(time, self.when)
                if not guard and isinstance(line, FilledLine) and line.keeps_all:
                    self._check_held(line, n, floor.log_level_after(time - 1, n))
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
            abundance=np.where(model.residents.stages, np.nan, abundance.totals),
        )

    def _line(self, edges: np.ndarray, widest: int | None) -> Line:
        model, spacing = self.model, self.plan.spacing
        assert model.release
        options: dict[str, Any] = {
            "mirrored": model.fronts_mirror,
            "ends": tuple((end - model.release.centre) / spacing for end in model.habitat.ends),
            "widest": widest,
            "force_fft": model.convolution == "fft",
        }
        if model.residents:
            return FilledLine(spacing, edges, keeps_all=bool(model.habitat), **options)
        return Line(spacing, edges, **options)

    def _check_held(self, line: FilledLine, n: Field, log_floor: float) -> None:
        """The invader must stay clear of the margins, where the residents' densities are not right."""
        invaded = n.logs[~self.model.residents.stages].max(axis=0) > log_floor
        needed = np.abs(n.stretch.positions[invaded]).max(initial=0) + 2 * line.margin
        if needed > line.widest:
            raise _TooNarrow(max(needed, 2 * line.widest))
