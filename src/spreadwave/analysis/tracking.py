"""Front-tracking experiments on a run: speeds by tracker, and the front's shape in the moving frame."""

import math
from dataclasses import dataclass, field

import numpy as np

from spreadwave._arguments import checked
from spreadwave.analysis.ensemble import simulate
from spreadwave.analysis.verdict.pairing import pair
from spreadwave.analysis.verdict.validation import why_unpaired
from spreadwave.model.core import Model
from spreadwave.report import DATA, Report, Rows, number
from spreadwave.storage.run import Run
from spreadwave.storage.run_parts import row_of
from spreadwave.theory.speed import SIDES, FrontSpeed, Speed, speed

# The leading edge's steepness is fitted between these shares of the threshold.
_EDGE = (1e-8, 1e-2)


@dataclass(frozen=True)
class MeasuredSpeed:
    """A front's long-run outward speed. `tracker` is None for [front].

    `log_lag` is the factor of ln t by which it falls behind the linear front: 3 / (2 s*) if it is pulled.
    """

    tracker: str | None
    side: str
    threshold: float
    speed: float
    speed_se: float
    speed_interval: tuple[float, float]
    log_lag: float
    replicates_used: int


@dataclass(frozen=True, eq=False)
class FrontShape:
    """The weighted density against the distance ahead of the front, and its rate of decay there."""

    side: str
    time: int
    steepness: float
    ahead: np.ndarray = field(metadata=DATA, repr=False)
    density: np.ndarray = field(metadata=DATA, repr=False)


@dataclass(frozen=True, repr=False)
class Tracking(Report):
    speeds: tuple[MeasuredSpeed, ...]
    shapes: tuple[FrontShape, ...]
    theory: Speed
    notes: tuple[str, ...]
    run: Run = field(metadata=DATA)

    def _headline(self) -> str:
        run = self.run
        size = f"{len(run.replicate):,} replicate(s) of {run.time[-1]:,} steps"
        return f"{run.title}\n{size}, seed {run.seed}, spacing {run.spacing:.4g}".strip()

    def _tables(self) -> list[Rows]:
        speeds: Rows = [
            ("tracker", "side", "threshold", "speed", "95% interval", "c*", "lag / ln t", "3 / (2 s*)")
        ]
        for x in self.speeds:
            linear = getattr(self.theory, x.side)
            interval = " to ".join(number(end, digits=6) for end in x.speed_interval)
            measured = (
                f"{x.threshold:g}",
                number(x.speed, digits=6),
                interval,
                number(linear and linear.speed, digits=6),
            )
            speeds.append(
                (
                    x.tracker or "[front]",
                    x.side,
                    *measured,
                    number(x.log_lag),
                    number(linear and 1.5 / linear.steepness),
                )
            )
        shapes: Rows = [("leading edge", "time", "steepness", "s*")]
        for shape in {shape.side: shape for shape in self.shapes}.values():
            linear = getattr(self.theory, shape.side)
            shapes.append(
                (shape.side, str(shape.time), number(shape.steepness), number(linear and linear.steepness))
            )
        return [speeds, shapes]


@checked
def track(subject: Model | Run, *, workers: int | None = None, progress: bool = True) -> Tracking:
    """Speeds with intervals for [front] and each of [trackers], and the first replicate's front shapes.

    A model is simulated first, in memory.
    """
    run = subject if isinstance(subject, Run) else simulate(subject, workers=workers, progress=progress)
    model, theory = run.model, speed(run.model)
    excuse = why_unpaired(model, theory)
    sides = ["right"] if run.model.fronts_mirror else list(SIDES)
    speeds = tuple(
        _measure(run, tracker, side, None if excuse else getattr(theory, side))
        for tracker in (None, *run.trackers)
        for side in sides
    )
    notes = [*run.notes, *[f"{excuse} Speeds are plain slopes of X_t."] * bool(excuse)]
    if any(x.replicates_used < len(run.replicate) for x in speeds):
        notes.append(
            "Some replicates had a front at too few times for a fit; `replicates_used` counts the rest."
        )
    return Tracking(speeds, tuple(_shapes(with_profiles(run), sides)), theory, tuple(notes), run)


def with_profiles(run: Run, replicate: int | None = None, fewest: int = 1) -> Run:
    """The run itself if it kept enough profiles, or else one of its replicates rerun with many."""
    number = int(run.replicate[row_of(run, replicate)])
    if len(run.snapshot_times) >= min(fewest, len(run.time)):
        return run
    model = run.model.with_settings({"run.snapshots": []})
    return simulate(model, replicate=number, progress=False)


def _measure(run: Run, tracker: str | None, side: str, linear: FrontSpeed | None) -> MeasuredSpeed:
    front = run.model.trackers[tracker] if tracker else run.model.front
    assert front
    paired = pair(run, side, linear.steepness if linear else None, tracker)
    base, base_se = (linear.speed, linear.speed_se) if linear else (0.0, 0.0)
    trend, room = paired.trend, 1.96 * base_se + abs(paired.grid_effect)
    interval = base + trend.low - room, base + trend.high + room
    lag = -trend.log_coefficient if linear else math.nan
    return MeasuredSpeed(
        tracker,
        side,
        front.threshold,
        base + trend.slope,
        math.hypot(trend.se, base_se),
        interval,
        lag,
        trend.used,
    )


def _shapes(run: Run, sides: list[str]) -> list[FrontShape]:
    front, profiles, shapes = run.model.front, run.profiles(), []
    assert front
    for side in sides:
        positions = run.front(side, rows=slice(1))[0, profiles.time]
        usable = np.flatnonzero(np.isfinite(positions) & (profiles.time > 0))
        for k in (
            usable[np.unique(np.linspace(0, len(usable) - 1, 5)[1:].round().astype(int))]
            if len(usable)
            else ()
        ):
            ahead, density = SIDES[side] * (profiles.x - positions[k]), front.weights @ profiles.density[k]
            edge = (
                (ahead > 0) & (density > _EDGE[0] * front.threshold) & (density < _EDGE[1] * front.threshold)
            )
            steepness = -np.polyfit(ahead[edge], np.log(density[edge]), 1)[0] if edge.sum() > 2 else math.nan
            shapes.append(FrontShape(side, int(profiles.time[k]), float(steepness), ahead, density))
    return shapes
