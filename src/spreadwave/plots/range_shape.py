"""The shape that a range on the plane tends to."""

import numpy as np
from matplotlib.axes import Axes

from spreadwave._arguments import checked
from spreadwave.errors import InputError
from spreadwave.plots import style
from spreadwave.theory.result import Speed


@checked
def range_shape(theory: Speed, ax: Axes | None = None) -> Axes:
    """The range divided by the time, in the long run, and the speed of a straight front facing each way."""
    if (shape := theory.shape) is None:
        raise InputError("Only a population that spreads on a uniform plane has a shape to draw.")
    ax, angles = style.prepared(ax), np.radians(np.append(shape.direction, 0))
    straight = np.append(shape.straight_speed, shape.straight_speed[0])
    straight[straight < 0] = np.nan  # A front that retreats would be drawn on the opposite side.
    handles = {
        "range / time": ax.fill(*shape.outline.T, facecolor=(style.BLUE, 0.25), edgecolor=style.BLUE)[0],
        "c* of a straight front": ax.plot(
            straight * np.cos(angles), straight * np.sin(angles), **style.THEORY_LINE
        )[0],
        "release": ax.plot(0, 0, "+", color=style.RED, markersize=10)[0],
    }
    unit = style.speed_unit(theory.units)
    ax.set(xlabel=style.label("east", unit), ylabel=style.label("north", unit))
    ax.set_aspect("equal", adjustable="datalim")
    style.legend(ax, handles, loc="upper left")
    return ax
