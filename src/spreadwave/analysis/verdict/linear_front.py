"""The linear front L_t, which a pulled front follows through the same years."""

from functools import partial

import numpy as np

from spreadwave.model.core import Model
from spreadwave.model.environment.variables import Years
from spreadwave.model.kernels.kernel import log_mgf
from spreadwave.model.observation import Front
from spreadwave.space.yearly_stencils import grid_log_mgf
from spreadwave.theory.linear import LinearYears
from spreadwave.theory.linearization import linearize
from spreadwave.theory.speed import SIDES


class LinearFront:
    """L_t = ln <H_(t-1)(s) ... H_0(s) u, w> / s, with u the release's stage structure."""

    def __init__(self, model: Model, front: Front) -> None:
        assert model.release
        self.linearization = linearize(model)
        # Stages that the theory leaves out cannot be started from or counted; the others stand in for them.
        pairs = zip((model.release.peaks(), front.weights), self.linearization.used_stages, strict=True)
        start, self.weights = (x if (x * used).any() else used.astype(float) for x, used in pairs)
        self.start = start / start.sum()

    def in_years(self, years: Years, steps: int, paths: int) -> LinearYears:
        return self.linearization.in_years(years, steps, "of the run's years", paths)

    def positions(
        self, linear: LinearYears, side: str, steepness: float, spacing: float | None = None
    ) -> np.ndarray:
        """Outward, as (path, time). With a spacing, the kernels are those that the grid holds."""
        mgf = partial(grid_log_mgf, spacing=spacing) if spacing else log_mgf
        return linear.log_sizes(SIDES[side] * steepness, self.start, self.weights, mgf=mgf) / steepness
