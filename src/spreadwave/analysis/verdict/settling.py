"""Whether a gap beyond the margin could be a transient, which must not count as a rejection."""

import math

import numpy as np

from spreadwave.storage.run import Run
from spreadwave.theory.linearization import linearize
from spreadwave.theory.speed import SIDES, Speed

_PROBED_YEARS = 2**17
_FEWEST_DECISIVE_YEARS = 20


def why_unsettled(run: Run, theory: Speed, side: str, is_faster: bool) -> str:
    model, s = run.model, getattr(theory, side).steepness
    assert model.release and model.front
    gap = f"The front was {'faster' if is_faster else 'slower'} than c*, but"
    linearization = linearize(model)
    if not is_faster and s > 0.999 * linearization.steepness_limit(SIDES[side]):
        return f"{gap} rare long jumps set c*, and a front takes very long to reach it. Raise run.steps."
    maker = linearization.estimators(0)
    linear = maker.make(maker.affordable_years(_PROBED_YEARS)).linear
    with np.errstate(invalid="ignore"):
        # Each year's part in gamma''(s*), the rate at which the leading edge diffuses.
        parts = np.diff(linear.curvatures(SIDES[side] * s)[0])
    if not parts.mean() > 0:
        return ""
    # The run must hold many of the years that matter, and a faint threshold must lie within that edge.
    decisive = _FEWEST_DECISIVE_YEARS * (parts**2).mean() / parts.mean() ** 2
    depth = math.log(model.release.peaks().sum() * model.front.weights.max() / model.front.threshold)
    needed = decisive if is_faster else max(5 * decisive, (depth / s) ** 2 / parts.mean())
    if run.time[-1] < needed:
        return f"{gap} it may not have settled. Set run.steps to at least {math.ceil(needed)}."
    return ""
