"""The test of the linearization conjecture: does the nonlinear front move at c*?"""

import math
from os import PathLike
from typing import Any

import numpy as np

from spreadwave._arguments import checked
from spreadwave.analysis.ensemble import simulate
from spreadwave.analysis.verdict.assumptions import check_assumptions, steep_release
from spreadwave.analysis.verdict.normal_law import compare_normal
from spreadwave.analysis.verdict.pairing import pair
from spreadwave.analysis.verdict.result import FrontTest, Validation, Verdict
from spreadwave.analysis.verdict.settling import why_unsettled
from spreadwave.errors import InputError
from spreadwave.model.core import Model
from spreadwave.storage.run import Run
from spreadwave.theory.speed import SIDES, FrontSpeed, Speed, speed

_FEWEST_STEPS = 50
_FEWEST_REPLICATES = 5
_FEWEST_E_FOLDINGS = 10  # Of the rare population's growth, before a front has its long-run shape.
_MOST_UNUSED_SHARE = 0.1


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
        compare_normal(paired.last, int(run.time[-1]), linear) if run.model.environment.is_random else None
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
