"""Drives the compiled loop through one replicate's years, and does the parts of a step that need Python."""

import numpy as np

from spreadwave.errors import InputError, RunError
from spreadwave.model.life_cycle import bad_rate
from spreadwave.simulation.moving_window import layout
from spreadwave.simulation.moving_window.demography import Terms
from spreadwave.simulation.moving_window.dispersal import Convolutions
from spreadwave.simulation.moving_window.layout import TWINS, Demography, Phase, Status, Window, Work
from spreadwave.simulation.moving_window.release import Start
from spreadwave.simulation.moving_window.step import advance
from spreadwave.simulation.replicate import Profile
from spreadwave.space.room import check_room
from spreadwave.theory.linear import LinearYears

_REGISTER_CELLS = 256
_STEPS_A_CALL = 1024  # Python sees Ctrl-C only between calls.


class Pass:
    def __init__(
        self,
        terms: Terms,
        linear: LinearYears,
        demography: Demography,
        convolutions: Convolutions,
        window: Window,
        start: Start,
    ) -> None:
        self.terms, self.linear, self.demography, self.convolutions = terms, linear, demography, convolutions
        self.window, self.frame = window, convolutions.frame
        self.status = Status.DONE
        self.profiles: dict[int, Profile] = {}
        stages, cells = start.densities.shape
        fields = np.empty((2, stages + len(terms.channels), TWINS + cells + 2048))
        fields[0, :stages, :TWINS], fields[0, :stages, TWINS : TWINS + cells] = start.twins, start.densities
        cursor = np.zeros(1, dtype=layout.CURSOR)
        cursor["phase"], cursor["exponent"] = Phase.SETTLE, start.exponent
        cursor["low"], cursor["high"], cursor["origin"] = TWINS, TWINS + cells, -TWINS - cells // 2
        self.work = Work(
            cursor=cursor,
            fields=fields,
            total=np.empty(fields.shape[2]),
            registers=np.empty((len(demography.code), _REGISTER_CELLS)),
            twin_shares=start.shares.copy(),
            fronts=np.full((len(window.thresholds), 2, linear.steps + 1), np.nan),
            levels=np.full((2, linear.steps + 1), np.nan),
        )

    @property
    def step(self) -> int:
        return int(self.work.cursor["step"][0])

    def run(self, steps: int, snapshots: list[int]) -> None:
        """Ends with `status` DONE, LOST_FRONT or AT_EDGE."""
        for until in sorted(
            {*range(_STEPS_A_CALL, steps, _STEPS_A_CALL), *(t for t in snapshots if t < steps), steps}
        ):
            self.status = self._advance(until)
            if self.status != Status.DONE:
                return
            if until in snapshots:
                cursor = self.work.cursor[0]
                state = self.work.fields[cursor["current"], : self.terms.size, cursor["low"] : cursor["high"]]
                self.profiles[until] = Profile(
                    int(cursor["origin"] + cursor["low"]), np.ldexp(state, -int(cursor["exponent"]))
                )

    def _advance(self, until: int) -> Status:
        while True:
            status = advance(self.work, self.demography, self.convolutions.tables, self.window, until)
            if status == Status.NEEDS_CONVOLUTION:
                self.convolutions.add_transforms(self.work, self.window)
            elif status == Status.NEEDS_RATES:
                self.terms.add_products(self.work, self.linear)
            elif status == Status.NEEDS_ROOM:
                self._grow(int(self.work.cursor["fault"][0]))
            elif status == Status.BAD_RATE:
                cursor = self.work.cursor[0]
                term = self.terms.model.terms[cursor["fault"]]
                raise bad_rate(term, cursor["bad_rate"], cursor["bad_density"], self.step, self.linear.when)
            elif status == Status.OVERFLOW:
                raise RunError(
                    f"The density left the range of floating point at step {self.step} {self.linear.when}. "
                    "Give a rate some density dependence, such as a factor 1 / (1 + total), or lower "
                    "run.steps."
                )
            else:
                return Status(status)

    def _grow(self, needed: int) -> None:
        old = self.work.fields
        try:
            check_room(old.shape[1], needed, self.frame.spacing)
        except InputError as error:
            if self.step == 0:
                raise
            raise RunError(f"At step {self.step + 1} {self.linear.when}: {error}") from None
        fields = np.empty((*old.shape[:2], needed + min(needed // 2, (1 << 24) // old.shape[1]) + 8))
        cursor = self.work.cursor[0]
        fields[cursor["current"], :, : cursor["high"]] = old[cursor["current"], :, : cursor["high"]]
        self.work = self.work._replace(fields=fields, total=np.empty(fields.shape[2]))
