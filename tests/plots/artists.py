"""The data in a figure's artists, read without rendering it."""

import numpy as np
import pytest
from matplotlib.figure import Figure


def axes():
    return Figure().subplots()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def paths(ax):
    """The heights of all the replicates' paths. matplotlib leaves out the NaNs."""
    return [path[:, 1] for x in ax.collections if hasattr(x, "get_segments") for path in x.get_segments()]


def band(fill):
    """The lower and the upper edge of a filled band, from left to right."""
    x, y = fill.get_paths()[0].vertices.T
    return np.array([[edge(y[x == place]) for place in np.unique(x)] for edge in (min, max)])


def frame(animation, number):
    """The artists, once they show a frame."""
    animation._draw_was_started = True  # Or else it warns that it was never shown.
    return animation._func(list(animation.new_frame_seq())[number])


def same(drawn, expected, **tolerance):
    """With NaN where the picture is masked."""
    drawn, expected = np.ma.filled(np.ma.asarray(drawn, float), np.nan), np.asarray(expected, float)
    return drawn.shape == expected.shape and drawn == pytest.approx(expected, nan_ok=True, **tolerance)
