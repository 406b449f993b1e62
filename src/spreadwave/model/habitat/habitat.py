"""All habitat fields together."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from spreadwave.model.formulas.conditions import Values
from spreadwave.model.habitat.layers import Layer

_MOST_COMBINATIONS = 512


@dataclass(frozen=True, eq=False)
class Habitat:
    layers: Mapping[str, Layer]

    def __bool__(self) -> bool:
        return bool(self.layers)

    @property
    def is_static(self) -> bool:
        return all(layer.is_static for layer in self.layers.values())

    @property
    def ends(self) -> tuple[float, float]:
        """Nothing lives beyond them."""
        lows, highs = zip((-np.inf, np.inf), *(layer.ends for layer in self.layers.values()), strict=True)
        return max(lows), min(highs)

    def at(self, x: np.ndarray, time: int, year: Values) -> dict[str, np.ndarray]:
        return {name: layer.at(x, time, year) for name, layer in self.layers.items()}

    def possible_places(self, low: float, high: float, years: Values, steps: int) -> dict[str, np.ndarray]:
        """Combinations of the fields' values between `low` and `high`: all of them, or a fair sample."""
        values = [layer.possible_values(low, high, years, steps) for layer in self.layers.values()]
        sizes = [len(x) for x in values]
        if math.prod(sizes) <= _MOST_COMBINATIONS:
            picks = list(np.indices(sizes).reshape(len(sizes), -1)) if sizes else []
        else:
            generator = np.random.default_rng(0)
            picks = [generator.permutation(_MOST_COMBINATIONS) % size for size in sizes]
        return {name: x[pick] for name, x, pick in zip(self.layers, values, picks, strict=True)}
