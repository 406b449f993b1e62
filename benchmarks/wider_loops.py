"""Baseline loops for the models in tests/reference/wider and plane, each written for that model alone.

On the line they have ten cells to the kernel's scale, and a domain a third longer than the front's path.
"""

import numpy as np
from baseline import CUT, Convolution, front
from scipy import fft
from scipy.special import k0

SPACING = 0.1


def _line(half_domain):
    return SPACING * (np.arange(-round(half_domain / SPACING), round(half_domain / SPACING)) + 0.5)


def _laplace(x, scale=1.0):
    return Convolution(x, lambda z: np.exp(-np.abs(z) / scale))


def _gaussian(x):
    return Convolution(x, lambda z: np.exp(-(z**2) / 2))


def _fronts(x, state, step, steps, counted=lambda state: state):
    fronts = []
    for t in range(steps + 1):
        fronts.append(front(x, counted(state), 1e-3))
        state = step(t, state)
        state[state < CUT] = 0
    return np.array(fronts)


def seasons():
    x = _line(240)
    move = _laplace(x)

    def step(t, adult):
        seeds = (12.0, 3.0, 7.0)[t % 3]
        seed, adult = move(seeds * adult), 0.9 * adult
        return 0.02 * seeds * seed / (1 + 0.1 * seed + adult) + 0.6 * adult

    return _fronts(x, 1.0 * (np.abs(x) < 1), step, 150)


def competitors():
    x = _line(280)
    move = _gaussian(x)

    def step(t, n):
        invader, native = n
        sent = (
            2 * invader / (1 + invader + 0.4 * native),
            (3.0, 2.0)[t % 2] * native / (1 + native + 3 * invader),
        )
        return np.array([move(row) for row in sent])

    return _fronts(x, np.array([np.abs(x) < 4, np.ones_like(x)]), step, 300, lambda n: n[0])


def neighbours():
    x = _line(300)
    move, average = _gaussian(x), _laplace(x, 3.0)

    def step(t, n):
        pollen = average(n)
        return move(1.3 * (1 + 2 * pollen / (0.5 + pollen)) * np.exp(-n) * n)

    return _fronts(x, 1.0 * (np.abs(x) < 2), step, 200)


def patches():
    x = _line(375)
    move, quality = _laplace(x), np.where(x % 8 < 3, 1.0, 0.1)
    start = 1.0 * (np.abs(x - 1.5) < 1)
    return _fronts(x, start, lambda t, n: move((5.0, 1.5)[t % 2] * quality * n / (1 + n)), 200)


def climate():
    x = _line(80)
    move = _laplace(x)

    def step(t, n):
        return move((3.0, 1.5)[t % 2] * (np.abs(x - t / 2) < 4) * n / (1 + n))

    return _fronts(x, 1.0 * (np.abs(x) < 1), step, 100)


def disc(spacing=0.4, half_domain=122.0):
    """The radius of tests/reference/plane/disc.toml, with the Bessel kernel sampled out to 36 scales."""
    x = spacing * np.arange(-round(half_domain / spacing), round(half_domain / spacing) + 1)
    reach, distances = round(36 / spacing), np.hypot(x[:, None], x)
    centre = slice(len(x) // 2 - reach, len(x) // 2 + reach + 1)
    weights = k0(np.maximum(distances[centre, centre], 0.25 * spacing))
    shape, kept = [fft.next_fast_len(len(x) + reach, real=True)] * 2, slice(reach, reach + len(x))
    transform = fft.rfft2(weights / weights.sum(), shape)
    n, radii = np.array([1.0 * (distances < 2)] * 2), []
    for t in range(81):
        radii.append(front(x, n[:, len(x) // 2].sum(axis=0), 1e-3))
        seeds = fft.irfft2(fft.rfft2((12.0, 3.0, 7.0)[t % 3] * n[1] / (1 + n[1]), shape) * transform, shape)
        n[1], n[0] = 0.3 * n[0] + 0.4 * n[1], seeds[kept, kept]
        n[n < CUT] = 0
    return np.array(radii)


LOOPS = {loop.__name__: loop for loop in (seasons, competitors, neighbours, patches, climate)}
