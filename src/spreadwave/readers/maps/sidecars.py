"""The small files beside a map. They are read as text, and nothing that they name is followed."""

import html
import re
from dataclasses import dataclass
from pathlib import Path

from spreadwave.errors import InputError
from spreadwave.readers.text import read_text


@dataclass(frozen=True)
class Sidecars:
    path: Path

    def crs(self) -> str:
        return self._text(".prj") or self._auxiliary("SRS")

    def nodata(self) -> float:
        return self._numbers(self._auxiliary("NoDataValue") or "nan", 1)[0]

    def transform(self) -> tuple[float, ...] | None:
        """In rasterio's order."""
        if text := self._auxiliary("GeoTransform"):
            x, width, row_shear, y, column_shear, height = self._numbers(text, 6)
        elif text := self._text(".tfw"):
            width, column_shear, row_shear, height, x, y = self._numbers(text, 6)
            x, y = x - width / 2, y - height / 2  # A world file gives the first cell's centre.
        else:
            return None
        return width, row_shear, x, column_shear, height, y

    def _text(self, suffix: str) -> str:
        names = (self.path.with_suffix(x) for x in (suffix, suffix.upper()))
        return next((read_text(name).strip() for name in names if name.is_file()), "")

    def _auxiliary(self, tag: str) -> str:
        found = re.search(rf"<{tag}\b[^<>]*>([^<]*)<", self._text(f"{self.path.suffix}.aux.xml"))
        return html.unescape(found[1]) if found else ""

    def _numbers(self, text: str, count: int) -> list[float]:
        try:
            numbers = [float(word) for word in text.replace(",", " ").split()]
        except ValueError:
            numbers = []
        if len(numbers) != count:
            raise InputError(
                f"The .tfw or .aux.xml file beside {self.path} is damaged. Export the map again."
            )
        return numbers
