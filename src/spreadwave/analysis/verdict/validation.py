"""The test of the linearization conjecture: does the nonlinear front move at c*?"""

import math
from dataclasses import dataclass, field
from os import PathLike
from typing import Any, Literal

import numpy as np

from spreadwave._arguments import checked
from spreadwave.analysis.ensemble import simulate
from spreadwave.analysis.verdict.assumptions import Assumption, check_assumptions, steep_release
from spreadwave.analysis.verdict.pairing import Paired, pair
from spreadwave.analysis.verdict.settling import why_unsettled
from spreadwave.errors import InputError
from spreadwave.model.core import Model
from spreadwave.report import DATA, Report, Rows, number
from spreadwave.storage.run import Run
from spreadwave.theory.speed import SIDES, FrontSpeed, Speed, speed

Verdict = Literal["consistent", "rejected", "inconclusive", "not_applicable"]

_FEWEST_STEPS = 50
_FEWEST_REPLICATES = 5
_FEWEST_E_FOLDINGS = 10  # Of the rare population's growth, before a front has its long-run shape.
_MOST_UNUSED_SHARE = 0.1


@dataclass(frozen=True)
class NormalComparison:
    """The paper's comparison: (X_t - x_0) / t at the last step against Normal(c*, sigma / (s* sqrt t))."""

    time: int
    mean: float
    sd: float
    predicted_mean: float
    predicted_sd: float
    offset_in_sd: float
    ks_p_value: float


@dataclass(frozen=True)
class FrontTest:
    """One front. The gap, its interval and the grid's effect are relative to |c*|."""

    simulated_speed: float
    simulated_speed_se: float
    speed_gap: float
    speed_gap_se: float
    speed_gap_interval: tuple[float, float]
    grid_effect: float
    replicates_used: int
    replicates_vanished: int
    normal: NormalComparison | None
    paired: Paired = field(metadata=DATA, repr=False)


@dataclass(frozen=True, repr=False)
class Validation(Report):
    """The verdict. Where the fronts differ, `speed_gap` is that of the one further from the theory."""

    verdict: Verdict
    reason: str
    speed_gap: float
    speed_gap_se: float
    speed_gap_interval: tuple[float, float]
    margin: float
    right: FrontTest
    left: FrontTest
    assumptions: tuple[Assumption, ...]
    theory: Speed
    replicates: int
    steps: int
    notes: tuple[str, ...]
    run: Run = field(metadata=DATA)

    def _headline(self) -> str:
        return f"{self.run.title}\nVerdict: {self.verdict}. {self.reason}".strip()

    def _tables(self) -> list[Rows]:
        tests = {"both": self.right} if self.left is self.right else {"right": self.right, "left": self.left}
        paired: Rows = [("front", "c*", "simulated", "gap", "95% interval", "grid's effect", "replicates")]
        normal: Rows = [
            (f"X_t/t at t = {self.steps}", "mean", "sd", "normal law's sd", "offset in sd", "KS p-value")
        ]
        for side, test in tests.items():
            linear = getattr(self.theory, side, self.theory.right)
            gap, simulated = ("-",) * 3, number(test.simulated_speed, test.simulated_speed_se)
            if math.isfinite(test.speed_gap):
                low, high = test.speed_gap_interval
                gap = (f"{test.speed_gap:+.3%}", f"{low:+.3%} to {high:+.3%}", f"{test.grid_effect:+.4%}")
                simulated = number(test.simulated_speed, digits=6)  # Only the interval allows for transients.
            counts = f"{test.replicates_used} of {self.replicates}"
            paired.append((side, number(linear.speed if linear else None, digits=6), simulated, *gap, counts))
            if law := test.normal:
                spreads = (
                    number(x, digits=3) for x in (law.sd, law.predicted_sd, law.offset_in_sd, law.ks_p_value)
                )
                normal.append((side, number(law.mean, digits=6), *spreads))
        words = {True: "holds", False: "BROKEN", None: "not checked"}
        checks = [(x.name, words[x.holds], x.detail) for x in self.assumptions]
        return [paired, normal, [("assumption", "", ""), *checks]]


def check_margin(margin: float) -> None:
    if not 0 < margin < 1:
        raise InputError(f"margin is {margin:g}. Give a share of c* between 0 and 1, such as 0.01 for 1%.")


@checked
def validate(
    subject: Model | Run,
    output: str | PathLike[str] | None = None,
    *,
    margin: float = 0.01,
    workers: int | None = None,
    client: Any = None,
    resume: bool = False,
    force: bool = False,
    progress: bool = True,
) -> Validation:
    """Test a run against the linear theory, after simulating it if `subject` is a model.

    The verdict is `consistent` if the gap's interval lies within `margin` of c*, and `rejected` if it lies
    outside. The other arguments are those of `simulate`.
    """
    check_margin(margin)
    if isinstance(subject, Run):
        run = subject
    else:
        run = simulate(
            subject, output, workers=workers, client=client, resume=resume, force=force, progress=progress
        )
    return judge(run, speed(run.model), margin)


def why_unpaired(model: Model, theory: Speed) -> str:
    """Why c* makes no claim about this model's front, if it makes none."""
    if theory.status == "declines":
        return "The population does not grow when rare, so the linear theory gives it no speed."
    if theory.status == "no_finite_speed":
        return "The front accelerates, so there is no finite speed to test."
    if any(getattr(theory, side).speed == 0 for side in SIDES):
        return "Nothing that grows also disperses, so there is no speed to test."
    if any(getattr(theory, side).open_ended for side in SIDES):
        return "gamma(s)/s has no minimum within reach, so no linear front can be paired with this one."
    if not (release := steep_release(model, theory)).holds:
        return f"The release is not compact: {release.detail}."
    return ""


def judge(run: Run, theory: Speed, margin: float) -> Validation:
    model = run.model
    excuse = why_unpaired(model, theory)
    right = _test_front(run, "right", None if excuse else theory.right)
    left = right if run.model.fronts_mirror else _test_front(run, "left", None if excuse else theory.left)
    worst = max(right, left, key=lambda test: np.nan_to_num(abs(test.speed_gap), nan=np.inf))
    outcome: tuple[Verdict, str] = ("not_applicable", excuse)
    if not excuse:
        outcome = _verdict(run, theory, (right, left), margin)
    notes = [*theory.notes, *run.notes]
    if vanished := max(right.replicates_vanished, left.replicates_vanished):
        unused = len(run.replicate) - min(right.replicates_used, left.replicates_used)
        notes.append(
            f"In {vanished} of {len(run.replicate)} replicates nothing reached the threshold at some time. "
            f"Those times are left out of the fits, and so are {unused} replicate(s) with too few others."
        )
    if theory.status == "declines" and right.simulated_speed > 0:
        notes.append("The release spreads all the same, as with a strong Allee effect: its front is pushed.")
    if theory.status == "no_finite_speed":
        notes.append("The simulated speed is a slope over the last four fifths of the run. It keeps rising.")
    return Validation(
        *outcome,
        speed_gap=worst.speed_gap,
        speed_gap_se=worst.speed_gap_se,
        speed_gap_interval=worst.speed_gap_interval,
        margin=margin,
        right=right,
        left=left,
        assumptions=check_assumptions(model, theory),
        theory=theory,
        replicates=len(run.replicate),
        steps=int(run.steps_done.min()),
        notes=tuple(notes),
        run=run,
    )


def _test_front(run: Run, side: str, linear: FrontSpeed | None) -> FrontTest:
    paired = pair(run, side, linear.steepness if linear else None)
    trend, nan = paired.trend, math.nan
    counts = trend.used, paired.vanished
    if linear is None:
        return FrontTest(trend.slope, trend.se, nan, nan, (nan, nan), nan, *counts, None, paired)
    gap, se, low, high, grid = (
        x / abs(linear.speed) for x in (trend.slope, trend.se, trend.low, trend.high, paired.grid_effect)
    )
    normal = (
        _compare_normal(paired.last, int(run.time[-1]), linear) if run.model.environment.is_random else None
    )
    return FrontTest(
        linear.speed + trend.slope,
        math.hypot(trend.se, linear.speed_se),
        gap,
        se,
        (low, high),
        grid,
        *counts,
        normal,
        paired,
    )


def _compare_normal(last: np.ndarray, time: int, linear: FrontSpeed) -> NormalComparison | None:
    from scipy.special import kolmogorov, ndtr

    speeds, sd = np.sort(last[np.isfinite(last)]) / time, float(linear.speed_sd(time))
    count = len(speeds)
    if count < 2 or not sd > 1e-9 * abs(linear.speed):
        return None
    distance = (
        np.abs(ndtr((speeds - linear.speed) / sd) - (np.arange(count) + 0.5) / count).max() + 0.5 / count
    )
    p_value = kolmogorov(
        distance * (math.sqrt(count) + 0.12 + 0.11 / math.sqrt(count))
    )  # Stephens's correction.
    mean = float(speeds.mean())
    return NormalComparison(
        time, mean, float(speeds.std(ddof=1)), linear.speed, sd, (mean - linear.speed) / sd, float(p_value)
    )


def _verdict(run: Run, theory: Speed, tests: tuple[FrontTest, ...], margin: float) -> tuple[Verdict, str]:
    steps, replicates, used = run.time[-1], len(run.replicate), min(test.replicates_used for test in tests)
    needed = max(_FEWEST_STEPS, math.ceil(_FEWEST_E_FOLDINGS / theory.growth_rate))
    if steps < needed:
        return (
            "inconclusive",
            f"{steps} steps are too few for this front to settle. Set run.steps to at least {needed}.",
        )
    if run.model.environment.is_random and replicates < _FEWEST_REPLICATES:
        return (
            "inconclusive",
            f"{replicates} replicate(s) are too few. Set run.replicates to at least {_FEWEST_REPLICATES}.",
        )
    if used < (1 - _MOST_UNUSED_SHARE) * replicates:
        return (
            "inconclusive",
            f"Only {used} of {replicates} replicates kept a front for long enough. Lower front.threshold.",
        )
    intervals = [test.speed_gap_interval for test in tests]
    for side, (low, high) in zip(SIDES, intervals, strict=True):
        if (low > margin or high < -margin) and (doubt := why_unsettled(run, theory, side, low > margin)):
            return "inconclusive", doubt
    if any(low > margin for low, _ in intervals):
        return (
            "rejected",
            f"The front is faster than c* by more than {100 * margin:g}%: it is pushed, not pulled.",
        )
    if any(high < -margin for _, high in intervals):
        return "rejected", f"The front is slower than c* by more than {100 * margin:g}% over this run."
    if all(-margin <= low and high <= margin for low, high in intervals):
        return "consistent", f"The front moves at c* to within {100 * margin:g}%."
    return (
        "inconclusive",
        f"The gap's interval crosses the margin of {100 * margin:g}%. Raise run.steps or run.replicates.",
    )
