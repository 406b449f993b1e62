"""How often the 95% interval for c* covers the truth, in synthetic studies.

    python checks/calibration.py [distances|years [STUDIES [DRAWS]]]

Distances go through `uncertainty` whole. For years, each climate that it would draw is solved in closed form,
which is much quicker. The check fails if a fitted kernel's coverage lies outside 92% to 98%.
"""

import math
import sys

import numpy as np
from scipy import optimize, signal, special

import spreadwave
from spreadwave.analysis.uncertainty.intervals import central_interval
from spreadwave.analysis.uncertainty.sources import sources_of

GROWTH = 2.0
LOG_MEAN, LOG_SD = 1.0, 0.5
# Each gives its process, the true mean of ln R, and `count` years of R.
CLIMATES = {
    "lognormal, resampled": ("resample", LOG_MEAN, lambda rng, count: lognormal_years(rng, count, 0.0)),
    "rare bad years, resampled": (
        "resample",
        special.digamma(2) + math.log(2),
        lambda rng, count: rng.gamma(2, 2, count),
    ),
    "lognormal, series": ("series", LOG_MEAN, lambda rng, count: lognormal_years(rng, count, 0.0)),
    "correlation 0.5, series": ("series", LOG_MEAN, lambda rng, count: lognormal_years(rng, count, 0.5)),
}


def lognormal_years(generator, count, correlation):
    noise = generator.standard_normal(count + 100) * math.sqrt(1 - correlation**2)
    return np.exp(LOG_MEAN + LOG_SD * signal.lfilter([1], [1, -correlation], noise)[-count:])


def one_stage(rate, kernel, **keys):
    transition = {"from": "n", "to": "n", "rate": rate, "kernel": kernel}
    return spreadwave.Model(stages=["n"], transitions=[transition], **keys)


def distances_cover(count, study, draws):
    """The kernel is exp(-r) per unit area: r is gamma with shape 2, and m(s) = (1 - s^2)^(-3/2)."""
    truth = optimize.minimize_scalar(
        lambda s: (math.log(GROWTH) - 1.5 * math.log1p(-s * s)) / s, bounds=(0.01, 0.99), method="bounded"
    ).fun
    distances = np.random.default_rng([count, study]).gamma(2.0, size=count)
    model = one_stage(GROWTH, {"type": "gamma", "geometry": "radial", "fit": {"column": distances.tolist()}})
    result = spreadwave.uncertainty(model, draws=draws, seed=study, workers=1, progress=False)
    low, high = result.right.speed_interval
    return low <= truth <= high


def years_cover(climate, count, study, draws):
    """With one stage and a Gaussian kernel of sd 1, c* = sqrt(2 E ln R)."""
    process, log_mean, years = CLIMATES[climate]
    generator = np.random.default_rng([count, study])
    environment = {"R": {"process": process, "values": years(generator, count).tolist()}}
    (source,) = sources_of(one_stage("R", {"type": "gaussian", "sd": 1.0}, environment=environment))
    means = [np.log(source.draw(generator)["environment.R"]["values"]).mean() for _ in range(draws)]
    low, high = central_interval(np.sqrt(2 * np.maximum(means, 0)))
    return low <= math.sqrt(2 * log_mean) <= high


def coverage(label, covered):
    share = np.mean(covered)
    error = math.sqrt(share * (1 - share) / len(covered))
    print(f"{label}: {share:.1%} +- {error:.1%} of {len(covered)} studies", flush=True)
    return share


def main(part=None, studies=400, draws=79):
    """With 79 draws, the second from each end bounds exactly 95%."""
    studies, draws, shares = range(int(studies)), int(draws), []
    if part not in (None, "distances", "years"):
        sys.exit(__doc__)
    for count in (20, 50, 200) if part != "years" else ():
        shares.append(coverage(f"{count} distances", [distances_cover(count, k, draws) for k in studies]))
    for climate in CLIMATES if part != "distances" else ():
        for count in (10, 30):
            coverage(f"{count} years, {climate}", [years_cover(climate, count, k, draws) for k in studies])
    if not all(0.92 <= share <= 0.98 for share in shares):
        sys.exit("A fitted kernel's coverage lies outside 92% to 98%.")


if __name__ == "__main__":
    main(*sys.argv[1:])
