"""The keys of a model file that say how to read a data file."""

from typing import Any

from spreadwave.errors import InputError
from spreadwave.model.spec.schema import brief

TABLE_OPTIONS = ("sheet", "range", "name", "delimiter", "decimal")


def check_source(source: dict[str, Any], place: str) -> None:
    """Check the type of each key, and turn names that were typed as numbers into text."""
    for key, value in source.items():
        if key in ("name", "sheet", "column") and type(value) is int:
            source[key] = str(value)
        elif not isinstance(value, dict if key == "where" else str | list if key == "label" else str):
            wanted = "a table of columns and values" if key == "where" else "text in quotes"
            raise InputError(f"{place}.{key}: got {brief(value)}. It should be {wanted}.")
