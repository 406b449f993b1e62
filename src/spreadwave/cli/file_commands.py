"""The commands that copy, list, draw or convert files."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import spreadwave
from spreadwave.cli.arguments import (
    Force,
    Json,
    Output,
    StoredPath,
    parse_where,
)
from spreadwave.cli.console import (
    open_stored,
    output_path,
    show,
    table_path,
)
from spreadwave.storage.output import names_folder


def example(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="Leave out to list them.")] = None,
    output: Output = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """List the shipped models, or write a commented copy of one."""
    if name is not None:
        from spreadwave.storage.examples import data_files

        path = spreadwave.example(name, output, force=force)
        show(None, as_json, [path, *(path.with_name(data.name) for data in data_files(name))])
    elif as_json:
        print(json.dumps({"examples": spreadwave.examples()}))
    else:
        from spreadwave.report import text_table

        print(text_table(list(spreadwave.examples().items())))
        print("\nWrite a copy with `spreadwave example NAME`, then run `spreadwave validate NAME.toml`.")


def inspect(
    source: Annotated[Path, Argument(metavar="FILE", help="A file of matrices, a table or a map.")],
    where: Annotated[
        list[str] | None, Option(metavar="COLUMN=VALUE", help="List only these rows. Repeatable.")
    ] = None,
    as_json: Json = False,
) -> None:
    """What a data file holds, and how a model file uses it."""
    show(spreadwave.inspect(source, where=parse_where(where)), as_json)


def plot(
    source: StoredPath,
    output: Output = None,
    kind: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="fronts, speeds, profiles, spacetime or animation; on the plane arrival, chance or area; "
            "or a sweep's column.",
        ),
    ] = None,
    replicate: Annotated[int | None, Option(metavar="K", help="Whose profiles to show.")] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Draw a stored run or sweep."""
    result = open_stored(source)
    show(None, as_json, spreadwave.plot(result, output, kind=kind, replicate=replicate, force=force))


def export(source: StoredPath, output: Output = None, force: Force = False, as_json: Json = False) -> None:
    """Write a stored run or sweep as tidy CSV, and its maps as GeoTIFF."""
    result = open_stored(source)
    path = output_path(output, f"{source.stem}.csv", source)
    if names_folder(output):
        path = table_path(path, force)
    show(None, as_json, spreadwave.export(result, path, force=force))
