"""Figures and animations to files, whole or not at all."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.animation import FuncAnimation, PillowWriter
from matplotlib.figure import Figure

from spreadwave.storage.output import replacing

# Journals ask for embedded TrueType fonts and editable text.
_FOR_PRINT: Any = {"pdf.fonttype": 42, "svg.fonttype": "none"}


def save(picture: Figure | FuncAnimation, path: Path, dpi: int = 120) -> None:
    with replacing(path) as temporary, matplotlib.rc_context(_FOR_PRINT), _one_font_warning(path):
        if isinstance(picture, Figure):
            picture.savefig(temporary, format=path.suffix[1:].lower(), dpi=dpi)
        else:
            picture.save(temporary, PillowWriter(fps=10), dpi=90)


@contextlib.contextmanager
def _one_font_warning(path: Path) -> Iterator[None]:
    with warnings.catch_warnings(record=True) as caught:
        yield
    lacking = f"The font lacks some characters of {path}. Write .svg, or set font.family in matplotlibrc."
    for text in dict.fromkeys(lacking if "Glyph" in str(x.message) else str(x.message) for x in caught):
        warnings.warn(text, stacklevel=2)
