"""Figures and animations to files, whole or not at all."""

from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.animation import FuncAnimation, PillowWriter
from matplotlib.figure import Figure

from spreadwave.files.output import replacing

# Journals ask for embedded TrueType fonts and editable text.
_FOR_PRINT: Any = {"pdf.fonttype": 42, "svg.fonttype": "none"}


def save(picture: Figure | FuncAnimation, path: Path, dpi: int = 120) -> None:
    with replacing(path) as temporary, matplotlib.rc_context(_FOR_PRINT):
        if isinstance(picture, Figure):
            picture.savefig(temporary, format=path.suffix[1:].lower(), dpi=dpi)
        else:
            picture.save(temporary, PillowWriter(fps=10), dpi=90)
