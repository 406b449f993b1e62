"""Densities that a rate feels at a distance."""

from dataclasses import dataclass

import numpy as np

from spreadwave.model.kernels.kernel import Kernel


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """The weighted density, averaged by the kernel as if it had moved by it. Without a kernel it is local."""

    weights: np.ndarray
    kernel: Kernel | None
