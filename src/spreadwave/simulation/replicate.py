"""What an engine returns for one run of years."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from spreadwave.errors import RunError
from spreadwave.model.core import Model
from spreadwave.model.environment.variables import Years


class Engine(IntEnum):
    """The numbers are those of a stored run's /engine."""

    MOVING_WINDOW = 0
    PLAIN = 1


class Uncertified(Exception):
    """The moving window cannot vouch for its shortcuts in these years. The message says which one."""


@dataclass(frozen=True, eq=False)
class Profile:
    first_cell: int
    densities: np.ndarray  # (stage, cell)


@dataclass
class Replicate:
    years: Years
    fronts: np.ndarray  # (tracker, (left, right), time); tracker 0 is the model's [front].
    steps_done: int  # Fewer than asked for where an accelerating front outran the grid.
    engine: Engine
    profiles: dict[int, Profile] = field(default_factory=dict)
    abundance: np.ndarray | None = None  # (time, stage), if the whole population was simulated.


def engines_used(engines: Iterable[int]) -> str:
    """As a run records it: "moving_window", "plain", or "both"."""
    names = {Engine(engine).name.lower() for engine in engines}
    return names.pop() if len(names) == 1 else "both"


def overflow(step: int, when: str) -> RunError:
    return RunError(
        f"The density left the range of floating point at step {step} {when}. "
        "Give a rate some density dependence, such as a factor 1 / (1 + total), or lower run.steps."
    )


def at_domain_edge(model: Model, step: int, when: str) -> RunError:
    left, right = model.domain
    return RunError(
        f"The front reached the edge of grid.domain = [{left:g}, {right:g}] at step {step} {when}. "
        "Widen it, or leave it out."
    )
