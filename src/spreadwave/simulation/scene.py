"""What the plain engine needs from its setting, which is the line or the plane."""

import math
from typing import Protocol

from spreadwave.model.formulas.conditions import Conditions
from spreadwave.simulation.replicate import Replicate
from spreadwave.simulation.years import Year
from spreadwave.space.field import Field, Space


class Landscape(Protocol):
    """What individuals meet at each point: the habitat, and the densities there and around."""

    @property
    def space(self) -> Space: ...

    def look(self, n: Field, year: Year, log_floor: float) -> tuple[Field, Conditions]:
        """The conditions at each point, and `n` on those points."""


class Observer(Protocol):
    def record(self, time: int, n: Field) -> None: ...


class Scene(Protocol):
    """One attempt at a replicate: the grid, the population at the start, and the observers."""

    @property
    def landscape(self) -> Landscape: ...

    def start(self) -> Field: ...

    def record(self, time: int, n: Field, log_floor: float) -> bool:
        """False, and nothing is kept of this time, if an accelerating front has outrun the grid."""

    def replicate(self, steps_done: int) -> Replicate: ...


class TooNarrow(Exception):
    """Residents are held over a fixed range, and the invader has come near its end."""

    def __init__(self, needed: float) -> None:
        self.needed = 1 << math.ceil(math.log2(needed))  # Cells on each side of the release.
