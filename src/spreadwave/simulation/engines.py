"""Chooses each replicate's engine: the moving window where it can vouch for itself, else the plain one."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from spreadwave.model.core import Model
from spreadwave.model.environment.variables import INDIVIDUALS_STREAM, Years
from spreadwave.simulation.individuals.run import individuals_run
from spreadwave.simulation.moving_window.simulator import MovingWindow, why_not_window
from spreadwave.simulation.plain_run import plain_run
from spreadwave.simulation.plan import Plan
from spreadwave.simulation.replicate import Job, Profile, Replicate, Uncertified


class Simulator:
    def __init__(self, model: Model, plan: Plan) -> None:
        assert model.release and model.front
        self.model, self.plan, self.release = model, plan, model.release
        may_try_window = model.engine == "auto" and not why_not_window(model, plan)
        self._window = MovingWindow(model, plan) if may_try_window else None
        self._used_plain = False

    @property
    def frees_gil(self) -> bool:
        """Whether every step so far ran in compiled code, which threads can share."""
        return self._window is not None and not (self._used_plain or self._window.used_python)

    def replicate(self, number: int, steps: int, seed: int, snapshots: tuple[int, ...] = ()) -> Replicate:
        years = self.model.environment.replicate(number, steps, seed)
        return self.run(years, steps, f"of replicate {number}", snapshots, luck=(seed, number))

    def run(
        self,
        years: Years,
        steps: int,
        when: str,
        snapshots: tuple[int, ...] = (),
        *,
        trial: bool = False,
        luck: tuple[int, int] = (0, 0),
    ) -> Replicate:
        """`when` says whose years these are, for messages. A `trial` with a fat tail may stop early.

        `luck`, a seed and a replicate's number, names the stream from which individuals draw.
        """
        job = Job(self.model, self.plan, years, steps, when, snapshots)
        if self.model.individuals:
            stream = np.random.SeedSequence(luck[0], spawn_key=(INDIVIDUALS_STREAM, luck[1]))
            return individuals_run(job, np.random.default_rng(stream))
        fronts_only = self._on_window(years, steps, when, ())
        if fronts_only and not snapshots:
            return fronts_only
        whole = self._on_window(years, steps, when, snapshots) if fronts_only else None
        if whole is None:
            self._used_plain = True
            whole = plain_run(job, trial)
        # Profiles take a run of their own, so that asking for them changes no bit of the fronts.
        return (
            replace(fronts_only, profiles=whole.profiles, abundance=whole.abundance) if fronts_only else whole
        )

    def near_fronts(
        self, number: int, steps: int, seed: int, times: tuple[int, ...]
    ) -> list[dict[int, Profile]]:
        """A replicate's profiles around its left and its right front. They may lack the far wake."""
        if self._window:
            years = self.model.environment.replicate(number, steps, seed)
            with suppress(Uncertified):
                return self._window.near_fronts(years, steps, f"of replicate {number}", times)
        return [self.replicate(number, steps, seed, times).profiles] * 2

    def _on_window(self, years: Years, steps: int, when: str, snapshots: tuple[int, ...]) -> Replicate | None:
        try:
            return self._window.run(years, steps, when, snapshots) if self._window else None
        except Uncertified:
            return None
