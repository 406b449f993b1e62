"""Pictures of results. Each function draws on the matplotlib axes that it is given, or on new ones."""

from spreadwave.plots.densities import animation, front_shape, profiles, spacetime
from spreadwave.plots.effects import sensitivity
from spreadwave.plots.futures import arrival, forecast
from spreadwave.plots.grids import sweep
from spreadwave.plots.paths import fronts, speeds
from spreadwave.plots.verdict import validation

__all__ = [
    "animation",
    "arrival",
    "forecast",
    "front_shape",
    "fronts",
    "profiles",
    "sensitivity",
    "spacetime",
    "speeds",
    "sweep",
    "validation",
]
