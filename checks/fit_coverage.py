"""How often the 95% interval for c* from a fitted kernel's draws covers the truth.

Usage: python checks/fit_coverage.py [STUDIES [SIZE ...]].
One stage grows by 2, and the distances are radial.
"""

import sys

import numpy as np
from scipy import special, stats

from spreadwave.model.spec.fit_tables import fit_kernel

DRAWS = 400
TRUTHS = [
    ({"type": "gaussian", "sd": 1.0}, stats.rayleigh()),
    ({"type": "gamma", "mean": 2.0, "shape": 2.0}, stats.gamma(2)),
    ({"type": "wald", "mean": 1.0, "shape": 1.0}, stats.invgauss(1)),
]


def unit_speeds(log_mgf, shapes):
    """ln c* for each shape, of a law of distance scaled so that its MGF ends at 1."""
    steepness = np.geomspace(1e-3, 1, 600)[:, None]
    tilts = steepness * np.cos(np.pi * (np.arange(200) + 0.5) / 200)
    growth = (np.log(2 / 200) + special.logsumexp(log_mgf(tilts, x), axis=1) for x in shapes)
    return np.log([np.min(x / steepness[:, 0]) for x in growth])


SHAPES = np.geomspace(1e-6, 1e3, 150)
GAMMA = unit_speeds(lambda s, shape: -shape * np.log1p(-s), SHAPES)
WALD = unit_speeds(lambda s, ratio: ratio * (1 - np.sqrt(1 - s)), SHAPES)


def speed(kernel):
    if kernel["type"] == "gaussian":
        return kernel["sd"] * np.sqrt(2 * np.log(2))
    mean, shape = kernel["mean"], kernel["shape"]
    if kernel["type"] == "gamma":
        return mean / shape * np.exp(np.interp(shape, SHAPES, GAMMA))
    return 2 * mean**2 / shape * np.exp(np.interp(shape / mean, SHAPES, WALD))


def covers(truth, distances, generator):
    table = {"type": truth["type"], "geometry": "radial", "fit": {"column": distances}}
    fitted = fit_kernel(table, "kernel")
    speeds = [speed(fitted.draw(generator)) for _ in range(DRAWS)]
    low, high = np.quantile(speeds, [0.025, 0.975], method="weibull")
    return low <= speed(truth) <= high


if __name__ == "__main__":
    studies = int(sys.argv[1]) if sys.argv[1:] else 300
    for size in map(int, sys.argv[2:] or (20, 50, 200)):
        for number, (truth, law) in enumerate(TRUTHS):
            generator = np.random.default_rng([size, number])
            share = np.mean(
                [covers(truth, law.rvs(size, random_state=generator), generator) for _ in range(studies)]
            )
            print(f"{truth['type']:9} {size:4} distances: {share:.1%}", flush=True)
