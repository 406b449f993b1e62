"""One replicate: passes over its years, repeated with a wider window until the fronts are certain."""

import math
from dataclasses import dataclass, field

import numpy as np

from spreadwave.errors import RunError
from spreadwave.model.core import Model
from spreadwave.model.environment.variables import Years
from spreadwave.simulation.moving_window import layout
from spreadwave.simulation.moving_window import release as releases
from spreadwave.simulation.moving_window.demography import Terms
from spreadwave.simulation.moving_window.dispersal import Convolutions, Frame
from spreadwave.simulation.moving_window.one_pass import Pass
from spreadwave.simulation.plan import Plan
from spreadwave.simulation.replicate import Engine, Replicate
from spreadwave.space.room import check_room
from spreadwave.theory.linear import LinearYears

# What was dropped may grow to this share of the density at the front, by a bound that is rarely tight.
_LOG_ALLOWED_ERROR = math.log(1e-4)
_DEEPEST = 640.0
_FAT_DOMAINS = (1 << 11, 1 << 14, 1 << 17)  # Cells on each side. Fronts may use the inner half.
_NO_BOUND = 1 << 40


def why_not_window(model: Model, plan: Plan) -> str:
    """What in the model's structure rules the window out. Empty if it may be tried."""
    if plan.tail != "thin":
        return "a kernel's tail is not exponentially bounded"
    return ""


class MovingWindow:
    def __init__(self, model: Model, plan: Plan) -> None:
        assert model.release and model.front
        self.model, self.plan, self.release = model, plan, model.release
        self.terms = Terms(model)
        self.rows = len(model.stages) + len(self.terms.channels)
        trackers = [model.front, *model.trackers.values()]
        self._weights = np.array([front.weights / front.weights.max() for front in trackers])
        self._thresholds = np.array([front.threshold / front.weights.max() for front in trackers])
        self.symmetric = model.fronts_mirror
        # A front far below the release's density is set by a part of the kernel's tail as far out.
        self._kernel_depth = max(
            0.0, math.log(self.release.peaks().sum()) - math.log(1e3 * self._thresholds.min())
        )
        self._starts: dict[float, releases.Start] = {}
        self._edges = [(end - self.release.centre) / plan.spacing for end in model.domain] or [
            -np.inf,
            np.inf,
        ]
        if model.domain:
            check_room(self.rows, self._edges[1] - self._edges[0], plan.spacing)
        self.used_python = False  # Whether any step so far left the compiled loop.

    def replicate(self, number: int, steps: int, seed: int, snapshots: tuple[int, ...] = ()) -> Replicate:
        years = self.model.environment.replicate(number, steps, seed)
        return self.run(years, steps, f"of replicate {number}", snapshots)

    def run(
        self,
        years: Years,
        steps: int,
        when: str,
        snapshots: tuple[int, ...] = (),
        fat_domains: int = len(_FAT_DOMAINS),
    ) -> Replicate:
        linear = LinearYears(self.model.terms, len(self.model.stages), years, steps, when)
        job = _Job(linear, self.terms.in_years(linear), sorted(set(snapshots)), steps)
        job.start = self._start(job)
        if self.plan.tail != "thin":
            return self._result(years, [self._accelerating(job, fat_domains)])
        passes = []
        if self.plan.windowed and not snapshots and not self.model.domain:
            for direction in (1,) if self.symmetric else (1, -1):
                passes.append(self._certain_pass(job, direction, two_sided=False))
                if passes[-1].status != layout.Status.DONE:
                    passes = []
                    break
        return self._result(years, passes or [self._certain_pass(job, 1, two_sided=True)])

    def _start(self, job: "_Job") -> releases.Start:
        growth = (
            0.0
            if self.release.is_uniform
            else 20 * math.ceil((job.log_growth().max() + self.plan.depth) / 20)
        )
        if growth not in self._starts:
            half_width = releases.extent(self.release, self._thresholds.min(), growth)
            self._starts[growth] = releases.on_grid(self.release, half_width, self.plan.spacing, self.rows)
        return self._starts[growth]

    def _certain_pass(self, job: "_Job", direction: int, two_sided: bool) -> Pass:
        """The linear model bounds the growth of what the window drops. Go deeper until that is harmless."""
        depth = self.plan.depth
        while True:
            done = self._pass(job, direction, two_sided, depth, _NO_BOUND)
            if done.status == layout.Status.LOST_FRONT:
                return done
            needed = self._needed_depth(job, done)
            if needed <= depth or depth >= _DEEPEST:
                return self._checked(job, done)
            while depth < min(needed + 2, _DEEPEST):
                depth = min(1.5 * depth, _DEEPEST)

    def _needed_depth(self, job: "_Job", done: Pass) -> float:
        needed = 0.0
        for side in (0, 1) if done.window.two_sided and not self.symmetric else (1,):
            s = done.frame.direction * (2 * side - 1) * done.frame.tilts[side]
            with np.errstate(invalid="ignore"):
                lag = job.log_sizes(s) - done.work.levels[side]
            lag = lag[np.isfinite(lag)]
            needed = max(needed, (lag - np.minimum.accumulate(lag)).max(initial=0.0) - _LOG_ALLOWED_ERROR)
        return needed

    def _accelerating(self, job: "_Job", fat_domains: int) -> Pass:
        """Without a tilt, keep all that can still grow to the threshold, for as long as that is possible."""
        needed = job.log_growth() + self.plan.depth + self._kernel_depth
        job.steps = int(np.argmax(np.append(needed, np.inf) > _DEEPEST)) - 1
        depth = 10 * math.ceil(needed[: job.steps + 1].max() / 10)
        if self.plan.tail != "fat":
            return self._checked(job, self._pass(job, 1, True, depth, _NO_BOUND))
        least = 2 * math.ceil(max(map(abs, self._edges)) if self.model.domain else 0)
        for widest in _FAT_DOMAINS[:fat_domains]:
            done = self._pass(job, 1, True, depth, max(widest, least, 2 * len(job.start.densities[0])))
            if done.status != layout.Status.AT_EDGE or self.model.domain:
                break
        return done

    def _pass(self, job: "_Job", direction: int, two_sided: bool, depth: float, widest: int) -> Pass:
        plan = self.plan
        behind, ahead = plan.tilts[::direction]
        tilts = (behind if two_sided else 0.0, ahead)
        frame = Frame(
            plan.spacing,
            direction,
            tilts,
            depth + self._kernel_depth,
            widest,
            self.model.convolution == "fft",
            plan.tail == "fat",
        )
        window = layout.Window(
            self._thresholds,
            self._weights,
            tilts[0] * plan.spacing,
            tilts[1] * plan.spacing,
            float(depth),
            two_sided,
            two_sided and self.symmetric,
            widest,
            float(max(self._edges[0], -widest / 2)),
            float(min(self._edges[1], widest / 2)),
            job.start.edge,
        )
        convolutions = Convolutions(job.linear, self.terms.channels, frame)
        self.used_python |= job.demography.needs_python or convolutions.tables.needs_python
        one = Pass(
            self.terms,
            job.linear,
            job.demography,
            convolutions,
            window,
            job.start if direction > 0 else job.start.mirrored(),
        )
        one.run(job.steps, job.snapshots)
        return one

    def _checked(self, job: "_Job", done: Pass) -> Pass:
        if done.status == layout.Status.AT_EDGE:
            left, right = self.model.domain
            raise RunError(
                f"The front reached the edge of grid.domain = [{left:g}, {right:g}] at step {done.step} "
                f"{job.linear.when}. Widen it, or leave it out."
            )
        return done

    def _result(self, years: Years, passes: list[Pass]) -> Replicate:
        first = passes[0]
        fronts = first.work.fronts
        if not first.window.two_sided:
            fronts[:, 0] = -passes[-1].work.fronts[:, 1]
        steps_done = first.step - (first.status == layout.Status.AT_EDGE)
        fronts[:, :, steps_done + 1 :] = np.nan
        return Replicate(
            years,
            self.release.centre + self.plan.spacing * fronts,
            steps_done,
            Engine.MOVING_WINDOW,
            first.profiles,
        )


Simulator = MovingWindow


@dataclass
class _Job:
    linear: LinearYears
    demography: layout.Demography
    snapshots: list[int]
    steps: int
    start: releases.Start = field(init=False)
    _sizes: dict[float, np.ndarray] = field(default_factory=dict)

    def log_sizes(self, s: float) -> np.ndarray:
        if s not in self._sizes:
            self._sizes[s] = self.linear.log_sizes(s)[0]
        return self._sizes[s]

    def log_growth(self) -> np.ndarray:
        """At each time, the most that a rare population can have grown since any earlier time."""
        sizes = np.maximum(self.log_sizes(0.0), -1e300)
        return sizes - np.minimum.accumulate(sizes)
