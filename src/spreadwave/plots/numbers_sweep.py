"""The speed of whole individuals along a sweep, beside c* and the Brunet-Derrida estimate."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from spreadwave.plots import style

_LOG_AXIS_FROM = 10  # The ratio of the largest swept value to the smallest.


def finite_speeds(
    ax: Axes, x: np.ndarray, labels: list[str], side: str, grid: Callable[[str], np.ndarray]
) -> None:
    """`grid` gives a column as (x, curve), and `labels` names the curves if there are several."""
    order, handles = np.argsort(x), dict[str, Any]()
    names = ("speed", "brunet_derrida", "simulated_speed", "simulated_low", "simulated_high")
    columns, x = [grid(f"{name}_{side}")[order] for name in names], x[order]
    for k, (label, colour) in enumerate(zip(labels, style.CYCLE, strict=False)):
        linear, estimate, simulated, low, high = (column[:, k] for column in columns)
        ax.vlines(x, low, high, color=colour)
        (handles[label or "simulated, with 95% interval"],) = ax.plot(x, simulated, "o-", color=colour, ms=4)
        of_theory = colour if label else "black"
        if np.isfinite(linear).any():
            handles.setdefault("c*, of a density", ax.plot(x, linear, "--", color=of_theory, lw=1)[0])
        if np.isfinite(estimate).any():
            (line,) = ax.plot(x, estimate, "s:", color=of_theory, lw=1, ms=4, mfc="none")
            handles.setdefault("Brunet-Derrida estimate", line)
    if x[0] > 0 and x[-1] >= _LOG_AXIS_FROM * x[0]:
        ax.set_xscale("log")
    style.legend(ax, handles)
