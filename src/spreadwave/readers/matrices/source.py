"""The `values` of a matrix in a model file, read from the file that they name."""

from pathlib import Path
from typing import Any

from spreadwave.errors import InputError
from spreadwave.model.spec.schema import brief, require
from spreadwave.readers.matrices.formats import parse_brackets, read_matrices
from spreadwave.readers.options import TABLE_OPTIONS, check_source

_MATRIX_OPTIONS = (*TABLE_OPTIONS, "name", "label")


def read_values(values: Any, folder: Path, place: str, by_state: bool) -> Any:
    if isinstance(values, dict) and by_state and "file" not in values:
        return {state: read_values(item, folder, f"{place}.{state}", False) for state, item in values.items()}
    if isinstance(values, str) and values.lstrip().startswith("["):
        return parse_brackets(values, place)
    if not isinstance(values, str | dict) or (
        isinstance(values, dict) and not {"file", *_MATRIX_OPTIONS} & set(values)
    ):
        return values
    source: dict[str, Any] = {"file": values} if isinstance(values, str) else dict(values)
    require(source, place, ["file"], _MATRIX_OPTIONS)
    check_source(source, place)
    path = folder / source.pop("file")
    try:
        matrices = read_matrices(path, **source)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    if not by_state and len(matrices) > 1:
        raise InputError(
            f"{place}: {path} holds {len(matrices)} matrices ({brief(list(matrices))}). "
            "Pick one with `name` or `where`, or choose among them with `by`."
        )
    return matrices if by_state else next(iter(matrices.values()))
