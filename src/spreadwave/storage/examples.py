"""The models that ship with the package."""

import shutil
import tomllib
from os import PathLike
from pathlib import Path

from spreadwave._arguments import checked
from spreadwave.errors import InputError, suggest
from spreadwave.storage.output import check_free, names_folder, replacing


def configs_folder() -> Path:
    """A wheel holds `configs` inside the package; a checkout has it at its top."""
    package = Path(__file__).parents[1]
    return package / "configs" if (package / "configs").is_dir() else package.parents[1] / "configs"


def examples() -> dict[str, str]:
    """The title of each shipped model, by name."""
    paths = sorted((configs_folder() / "examples").glob("*.toml")) + sorted(
        configs_folder().glob("figure[123].toml")
    )
    return {path.stem: tomllib.loads(path.read_text(encoding="utf-8"))["title"] for path in paths}


def data_files(name: str) -> list[Path]:
    """The shipped files that are copied with an example."""
    return sorted(x for x in (configs_folder() / "examples").glob(f"{name}_*") if x.suffix != ".toml")


@checked
def example(name: str, output: str | PathLike[str] | None = None, *, force: bool = False) -> Path:
    """Write a commented copy of a shipped model, with its data files beside it, and return its path."""
    if name not in (known := examples()):
        raise InputError(f"There is no example {name!r}. {suggest(name, known)}")
    source = next(configs_folder().rglob(f"{name}.toml"))
    target = Path(output or ".") / source.name if names_folder(output) else Path(output or ".")
    copies = {source: target} | {data: target.with_name(data.name) for data in data_files(name)}
    check_free(*copies.values(), force=force)
    for original, copy in copies.items():
        with replacing(copy) as temporary:
            shutil.copyfile(original, temporary)
    return target
