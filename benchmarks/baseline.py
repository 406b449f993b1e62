"""The loop that one would write oneself: a whole domain, an FFT padded for the kernel, and a cut at 1e-12.

The cut keeps round-off from colonising empty habitat, and slows the front.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft

CUT = 1e-12

# From the step and the densities: what stays put by stage, and what each kernel moves.
Demography = Callable[[int, np.ndarray], tuple[np.ndarray, Sequence[np.ndarray]]]


class Convolution:
    """`density` is that of the displacement, up to a factor."""

    def __init__(self, x, density):
        weights = density((x[1] - x[0]) * np.arange(1 - len(x), len(x)))
        weights = weights[weights > np.finfo(float).eps * weights.max()]
        self.cells, self.reach = len(x), len(weights) // 2
        self.size = fft.next_fast_len(self.cells + self.reach, real=True)
        self.transform = fft.rfft(weights / weights.sum(), self.size)

    def __call__(self, source):
        moved = fft.irfft(fft.rfft(source, self.size) * self.transform, self.size)
        return moved[self.reach : self.reach + self.cells]


def front(x, density, threshold):
    i = np.flatnonzero(density >= threshold)[-1]
    within = np.log(density[i] / threshold) / np.log(density[i] / max(density[i + 1], CUT))
    return x[i] + (x[1] - x[0]) * within


class Baseline:
    """`kernels` pairs each destination stage with a density of the displacement."""

    def __init__(self, half_domain, spacing, kernels, release, half_width, threshold):
        half = round(half_domain / spacing)
        self.x, self.threshold = spacing * np.arange(-half, half + 1), threshold
        self.moves = [(stage, Convolution(self.x, density)) for stage, density in kernels]
        self.start = np.outer(release, np.clip((half_width - np.abs(self.x)) / spacing + 0.5, 0, 1))

    def fronts(self, demography: Demography, steps: int) -> np.ndarray:
        n = self.start
        fronts = [front(self.x, n.sum(axis=0), self.threshold)]
        for step in range(steps):
            n, moving = demography(step, n)
            for (stage, move), source in zip(self.moves, moving, strict=True):
                n[stage] += move(source)
            n[n < CUT] = 0
            fronts.append(front(self.x, n.sum(axis=0), self.threshold))
        return np.array(fronts)
