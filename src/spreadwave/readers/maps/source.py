"""The maps that a model file names, as arrays on one grid."""

from pathlib import Path
from typing import Any

from spreadwave.readers.column_sources import at_place
from spreadwave.readers.maps.esri_ascii import read_esri_ascii
from spreadwave.readers.text import read_text


def read_maps(habitats: dict[str, dict[str, Any]], folder: Path) -> None:
    for name, table in habitats.items():
        if "file" in table:
            with at_place(f"habitat.{name}"):
                file = read_esri_ascii(folder / str(table.pop("file")))
            frame, projection = file.frame, file.path.with_suffix(".prj")
            table.update(
                values=file.values,
                cell=[frame.cell_width, frame.cell_height],
                corner=[frame.west, frame.south],
                crs=read_text(projection).strip() if projection.exists() else "",
            )
