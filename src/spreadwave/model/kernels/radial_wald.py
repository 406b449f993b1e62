"""The radial WALD kernel's two integrals, compiled: with a new wind each year, they are most of the work."""

import math

import numpy as np

from spreadwave._compiled import compiled, helper

_ROUND_OFF = 1e-16
_NEAREST_TO_THE_LIMIT = 0.98  # As a share of it. Nearer than this, the series is slower than quadrature.
_MOST_TERMS = 2048
_TERMS_BETWEEN_CHECKS = 16
_YEARS_AT_ONCE = 256
_NEGLIGIBLE = 40.0  # E-folds below the largest term.
_LONGEST_STEP = 0.16
_STEPS_A_PEAK = 2.0  # For each sd of the integrand's peak. The rule's error is about exp(-2 (pi steps)^2).


def log_mgfs(s: float, mean: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """ln E[I0(sR)] for each pair of settings, or NaN where its series does not converge soon."""
    sums = np.full(len(mean), np.nan)
    work, places = np.empty((5, _YEARS_AT_ONCE)), np.empty(_YEARS_AT_ONCE, np.int64)
    _sum_moments(abs(s) * mean, 2 * abs(s) * mean**2 / shape, work, places, sums)
    return np.log(sums)


@compiled
def _sum_moments(
    tilted_means: np.ndarray, limit_shares: np.ndarray, work: np.ndarray, places: np.ndarray, sums: np.ndarray
) -> None:
    """The sum over even n of a_n E[cos^n], where a_n = E[(sR)^n] / n! follows from the two before it.

    Years go side by side, which fills vector lanes. Each leaves once a bound on its remainder is round-off.
    """
    share, square, even, odd, total = work[0], work[1], work[2], work[3], work[4]
    for first in range(0, len(sums), _YEARS_AT_ONCE):
        count = 0
        for year in range(first, min(first + _YEARS_AT_ONCE, len(sums))):
            if limit_shares[year] < _NEAREST_TO_THE_LIMIT:
                places[count], share[count], square[count] = year, limit_shares[year], tilted_means[year] ** 2
                even[count], odd[count], total[count] = 1.0, tilted_means[year], 1.0
                count += 1
        n, mean_cosine = 0, 1.0
        while count and n < _MOST_TERMS:
            n += 2
            mean_cosine *= (n - 1) / n
            to_even, from_even = (n - 1.5) / n, 1 / (n * (n - 1))
            to_odd, from_odd = (n - 0.5) / (n + 1), 1 / (n * (n + 1))
            for i in range(count):
                even[i] = to_even * share[i] * odd[i] + from_even * square[i] * even[i]
                odd[i] = to_odd * share[i] * even[i] + from_odd * square[i] * odd[i]
                total[i] += mean_cosine * even[i]
            if n % _TERMS_BETWEEN_CHECKS:
                continue
            left = 0
            for i in range(count):
                ratio = share[i] + from_odd * square[i]  # No later pair of terms falls more slowly.
                if mean_cosine * (even[i] + odd[i]) < _ROUND_OFF * (1 - ratio) * total[i] < np.inf:
                    sums[places[i]] = total[i]
                else:
                    places[left], share[left], square[left] = places[i], share[i], square[i]
                    even[left], odd[left], total[left] = even[i], odd[i], total[i]
                    left += 1
            count = left


def log_densities(z: np.ndarray, mean: float, shape: float) -> np.ndarray:
    """ln of the integral of f(z cosh u) / pi over u > 0, for the WALD density f and z > 0."""
    logs = np.empty(len(z))
    _integrate(z / mean, shape / mean, logs)
    return logs + 0.5 * math.log(shape / (2 * math.pi * mean**3)) - math.log(math.pi)


@helper
def _exponent(r: float, shape: float) -> float:
    return -shape * (r - 1) ** 2 / (2 * r)


@compiled
def _integrate(places: np.ndarray, shape: float, logs: np.ndarray) -> None:
    """For a mean of 1. The integrand is even and smooth, so the trapezoid rule reaches round-off.

    It has one peak, from which the sum goes outwards until the terms are negligible.
    """
    mode = 1 / (math.sqrt(1 + (1.5 / shape) ** 2) + 1.5 / shape)
    smallest = math.exp(-_NEGLIGIBLE)
    for i in range(len(places)):
        z = places[i]
        peak = max(z, mode)
        curvature = shape * (peak + 1 / peak) / 2
        step = min(_LONGEST_STEP, 1 / (_STEPS_A_PEAK * math.sqrt(curvature)))
        middle, top, total = int(math.acosh(peak / z) / step), _exponent(peak, shape), 0.0
        for direction in range(-1, 2, 2):
            node = middle + (direction > 0)
            rising, factor = math.exp(node * step), math.exp(direction * step)
            while node >= 0:
                r = z * (rising + 1 / rising) / 2
                term = math.exp(_exponent(r, shape) - top) * (peak / r) * math.sqrt(peak / r)
                total += term if node else term / 2
                if not term > smallest:
                    break
                node, rising = node + direction, rising * factor
        logs[i] = top - 1.5 * math.log(peak) + math.log(step * total)
