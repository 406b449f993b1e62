"""The processes that an environment variable can follow."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

# Multiples of an sd at which an unbounded variable is probed.
_PROBE_DEPTHS = np.array([0.5, 1, 2, 4, 8, 30, 1e3])
_MOST_INDICATORS = 16


class Process:
    """A variable with named `states` takes their positions as its values."""

    states: tuple[str, ...] = ()
    noise: str | None = None  # "normal" or "uniform"; None for a process without chance
    period = 1
    memory = 1.0  # Steps over which it stays correlated.

    @property
    def levels(self) -> np.ndarray | None:
        """The sorted values of a process that has finitely many."""
        return None

    def values(self, noise: np.ndarray) -> np.ndarray:
        """Turn independent draws of shape (path, step) into the process. The draws may be overwritten."""
        raise NotImplementedError

    def probes(self, stretch: float) -> np.ndarray:
        """Values that span the support. Where it is unbounded they reach `stretch` times further."""
        assert self.levels is not None
        return self.levels

    def controls(self, values: np.ndarray) -> list[np.ndarray]:
        """Functions of the values whose mean is known to be zero. They cancel sampling noise."""
        return []


def _normal_probes(stretch: float) -> np.ndarray:
    depths = np.append(_PROBE_DEPTHS, _PROBE_DEPTHS[-1] * stretch)
    return np.concatenate([-depths, [0.0], depths])


def _moment_controls(values: np.ndarray, mean: float, sd: float) -> list[np.ndarray]:
    if sd == 0:
        return []
    score = (values - mean) / sd
    return [score, score * score - 1]


@dataclass(eq=False)
class Autoregressive(Process):
    """A stationary Gaussian AR(1) process, or its exponential."""

    mean: float
    sd: float
    correlation: float = 0.0
    exponentiated: bool = False

    def __post_init__(self) -> None:
        self.noise = "normal"
        self.memory = 1 / (1 - abs(self.correlation))

    def values(self, noise: np.ndarray) -> np.ndarray:
        if self.correlation:
            from spreadwave.model.environment.recurrences import autoregress

            autoregress(noise, self.correlation)
        return self._from_scores(noise)

    def probes(self, stretch: float) -> np.ndarray:
        return self._from_scores(_normal_probes(stretch))

    def controls(self, values: np.ndarray) -> list[np.ndarray]:
        return _moment_controls(np.log(values) if self.exponentiated else values, self.mean, self.sd)

    def _from_scores(self, scores: np.ndarray) -> np.ndarray:
        values = self.mean + self.sd * scores
        with np.errstate(over="ignore"):
            return np.exp(values) if self.exponentiated else values


@dataclass(eq=False)
class Independent(Process):
    """Independent draws, made from normal scores so that variables can be correlated."""

    from_scores: Callable[[np.ndarray], np.ndarray]
    mean: float
    sd: float
    support: tuple[float, float]

    def __post_init__(self) -> None:
        self.noise = "normal"

    def values(self, noise: np.ndarray) -> np.ndarray:
        return self.from_scores(noise)

    def probes(self, stretch: float) -> np.ndarray:
        low, high = self.support
        if np.isfinite(high):
            return np.linspace(low, high, 33)
        return np.maximum(low, np.append(self.mean + self.sd * _normal_probes(stretch), low))

    def controls(self, values: np.ndarray) -> list[np.ndarray]:
        return _moment_controls(values, self.mean, self.sd)


@dataclass(eq=False)
class Categorical(Process):
    """Independent draws from a list. Variables with the same `stream` draw the same position."""

    choices: np.ndarray
    probabilities: np.ndarray
    states: tuple[str, ...] = ()
    stream: str | None = None

    def __post_init__(self) -> None:
        self.noise = "uniform"

    @cached_property
    def levels(self) -> np.ndarray:
        return np.unique(self.choices[self.probabilities > 0])

    def values(self, noise: np.ndarray) -> np.ndarray:
        return self.choices[np.searchsorted(_thresholds(self.probabilities), noise, side="right")]

    def controls(self, values: np.ndarray) -> list[np.ndarray]:
        if len(self.levels) <= _MOST_INDICATORS:
            return [(values == x) - self.probabilities[self.choices == x].sum() for x in self.levels[1:]]
        mean = self.probabilities @ self.choices
        return _moment_controls(values, mean, np.sqrt(self.probabilities @ (self.choices - mean) ** 2))


@dataclass(eq=False)
class Markov(Process):
    moves: np.ndarray  # moves[i, j] is the chance of going from state i to state j.
    stationary: np.ndarray
    states: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self.noise = "uniform"
        moduli = np.abs(np.linalg.eigvals(self.moves))
        self.memory = 1 / (1 - moduli[moduli < 1 - 1e-9].max(initial=0.0))

    @cached_property
    def levels(self) -> np.ndarray:
        return np.flatnonzero(self.stationary > 0).astype(float)

    def values(self, noise: np.ndarray) -> np.ndarray:
        from spreadwave.model.environment.recurrences import walk_chain

        walk_chain(noise, _thresholds(np.vstack([self.moves, self.stationary])))
        return noise

    def controls(self, values: np.ndarray) -> list[np.ndarray]:
        levels = self.levels[1:_MOST_INDICATORS].astype(int)
        shares = [(values == i) - self.stationary[i] for i in levels]
        repeated = np.where(values == np.roll(values, 1), values, -1)
        repeats = [(repeated == i) - self.stationary[i] * self.moves[i, i] for i in levels]
        for repeat in repeats:
            repeat[0] = 0.0  # The first year has no year before it.
        return shares + repeats


@dataclass(eq=False)
class Listed(Process):
    """Values in a given order: a cycle, or a record that a run may not outlast."""

    sequence: np.ndarray
    is_record: bool
    states: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self.period = len(self.sequence)

    @cached_property
    def levels(self) -> np.ndarray:
        return np.unique(self.sequence)

    def values(self, noise: np.ndarray) -> np.ndarray:
        return np.broadcast_to(self.sequence[np.arange(noise.shape[1]) % self.period], noise.shape).copy()


@dataclass(eq=False)
class QuasiPeriodic(Process):
    mean: float
    amplitudes: np.ndarray
    periods: np.ndarray
    phases: np.ndarray

    def __post_init__(self) -> None:
        self.memory = float(self.periods.max())

    def values(self, noise: np.ndarray) -> np.ndarray:
        time = np.arange(noise.shape[1])
        waves = zip(self.amplitudes, self.periods, self.phases, strict=True)
        total = sum(size * np.cos(2 * np.pi * time / period + phase) for size, period, phase in waves)
        return np.broadcast_to(self.mean + total, noise.shape).copy()

    def probes(self, stretch: float) -> np.ndarray:
        # Periods in a rational ratio never reach the sum of their amplitudes, so look at what occurs.
        seen = self.values(np.empty((1, 1 << 16)))
        return np.linspace(seen.min(), seen.max(), 33)


def _thresholds(probabilities: np.ndarray) -> np.ndarray:
    cumulative = np.cumsum(probabilities, axis=-1)
    return cumulative / cumulative[..., -1:]
