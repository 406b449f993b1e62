"""The paper's comparison of the last mean speeds with a normal law. It does not enter the verdict."""

import math
from dataclasses import dataclass

import numpy as np

from spreadwave.theory.speed import FrontSpeed


@dataclass(frozen=True)
class NormalComparison:
    """The paper's comparison: (X_t - x_0) / t at the last step against Normal(c*, sigma / (s* sqrt t))."""

    time: int
    mean: float
    sd: float
    predicted_mean: float
    predicted_sd: float
    offset_in_sd: float
    ks_p_value: float


def compare_normal(last: np.ndarray, time: int, linear: FrontSpeed) -> NormalComparison | None:
    # scipy.stats.kstest takes 0.4 s to import, a sixth of a whole validation of Fig. 1.
    from scipy.special import kolmogorov, ndtr

    speeds, sd = np.sort(last[np.isfinite(last)]) / time, float(linear.speed_sd(time))
    count = len(speeds)
    if count < 2 or not sd > 1e-9 * abs(linear.speed):
        return None
    distance = (
        np.abs(ndtr((speeds - linear.speed) / sd) - (np.arange(count) + 0.5) / count).max() + 0.5 / count
    )
    stephens_correction = math.sqrt(count) + 0.12 + 0.11 / math.sqrt(count)
    p_value = kolmogorov(distance * stephens_correction)
    mean = float(speeds.mean())
    return NormalComparison(
        time=time,
        mean=mean,
        sd=float(speeds.std(ddof=1)),
        predicted_mean=linear.speed,
        predicted_sd=sd,
        offset_in_sd=(mean - linear.speed) / sd,
        ks_p_value=float(p_value),
    )
