"""The loop that one would write oneself: a whole domain, a padded FFT, and a cut at 1e-12.

The cut keeps round-off from colonising empty habitat, and slows the front.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft

CUT = 1e-12

# From the step and the densities: what stays put by stage, and what each kernel moves.
Demography = Callable[[int, np.ndarray], tuple[np.ndarray, Sequence[np.ndarray]]]


class Baseline:
    """`kernels` pairs each destination stage with a density of the displacement."""

    def __init__(self, half_domain, spacing, kernels, release, half_width, threshold):
        half = round(half_domain / spacing)
        self.x = spacing * np.arange(-half, half + 1)
        self.size = fft.next_fast_len(2 * len(self.x) - 1, real=True)
        samples = [(stage, density(self.x)) for stage, density in kernels]
        self.transforms = [(stage, fft.rfft(k / k.sum(), self.size)) for stage, k in samples]
        self.start = np.outer(release, np.clip((half_width - np.abs(self.x)) / spacing + 0.5, 0, 1))
        self.spacing, self.threshold = spacing, threshold

    def fronts(self, demography: Demography, steps: int) -> np.ndarray:
        n, cells = self.start, len(self.x)
        fronts = [self._front(n)]
        for step in range(steps):
            n, moving = demography(step, n)
            for (stage, transform), source in zip(self.transforms, moving, strict=True):
                moved = fft.irfft(fft.rfft(source, self.size) * transform, self.size)
                n[stage] += moved[cells // 2 : cells // 2 + cells]
            n[n < CUT] = 0
            fronts.append(self._front(n))
        return np.array(fronts)

    def _front(self, n):
        total = n.sum(axis=0)
        i = np.flatnonzero(total >= self.threshold)[-1]
        within = np.log(total[i] / self.threshold) / np.log(total[i] / max(total[i + 1], CUT))
        return self.x[i] + self.spacing * within
