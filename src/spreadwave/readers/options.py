"""The options that say how to read a data file."""

from pathlib import Path
from typing import Any

from spreadwave.errors import InputError
from spreadwave.model.spec.schema import brief
from spreadwave.readers.tables.cells import quoted

TABLE_OPTIONS = ("sheet", "range", "name", "delimiter", "decimal")


def check_source(source: dict[str, Any], place: str) -> None:
    """Check the type of each key, and turn names that were typed as numbers into text."""
    for key, value in source.items():
        if key in ("name", "sheet", "column") and type(value) is int:
            source[key] = str(value)
        elif not isinstance(value, dict if key == "where" else str | list if key == "label" else str):
            wanted = "a table of columns and values" if key == "where" else "text in quotes"
            raise InputError(f"{place}.{key}: got {brief(value)}. It should be {wanted}.")


def refuse_options(path: Path, kind: str, **options: object) -> None:
    """An option that was ignored would leave the user with other data than they asked for."""
    for option, value in options.items():
        if value is not None:
            raise InputError(f"{path}: `{option}` = {quoted(value)} does not apply to {kind}. Leave it out.")
