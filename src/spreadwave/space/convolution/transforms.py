"""Real FFTs of any dimension whose bits repeat, and the bound on their round-off."""

import math
import threading

import numpy as np
import pyfftw

from spreadwave.space.kept import kept

# Round-off in a convolution stays below this times the 2-norms of its two inputs.
ROUND_OFF = 8 * float(np.finfo(float).eps)
# A value this many times its error bound is trusted.
TRUSTED = 1e7

_PLANNER = threading.Lock()


class Transform:
    """`forward` takes `real` to `spectrum`, and `backward` returns it times `size`. Both spoil inputs."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.size = math.prod(shape)
        self.real = pyfftw.empty_aligned(shape)
        self.spectrum = pyfftw.empty_aligned((*shape[:-1], shape[-1] // 2 + 1), dtype=complex)
        self.nbytes = 3 * self.real.nbytes  # The plans hold about as much as an array.
        # Measured or threaded plans differ from run to run, and so do their last bits.
        flags, axes = ("FFTW_ESTIMATE", "FFTW_DESTROY_INPUT"), tuple(range(len(shape)))
        with _PLANNER:
            self.forward = pyfftw.FFTW(
                self.real, self.spectrum, axes, "FFTW_FORWARD", flags, threads=1
            ).execute
            self.backward = pyfftw.FFTW(
                self.spectrum, self.real, axes, "FFTW_BACKWARD", flags, threads=1
            ).execute


def transform_for(shape: tuple[int, ...]) -> Transform:
    """The calling thread's own."""
    return kept((Transform, shape, threading.get_ident()), lambda: Transform(shape))


def circular_size(source: int, kernel: int, wanted: range) -> int:
    """A fast length at which nothing wraps round into the wanted cells of the full convolution."""
    needed = max(source + kernel - 1 - wanted.start, wanted.stop, source, kernel, 64)
    power = 1 << (needed - 1).bit_length()
    return next(size for size in (power // 8 * 5, power // 4 * 3, power) if size >= needed)
