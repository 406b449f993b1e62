"""The public names that every release must keep, and the direction of imports."""

import ast
import dataclasses
import inspect
import re
import typing
from pathlib import Path

import typer
from support import ROOT

import spreadwave
from spreadwave.cli import app
from spreadwave.report import DATA

PARTS = [
    "model",
    "space",
    "theory",
    "simulation",
    "readers",
    "storage",
    "analysis",
    "plots",
    "figures",
    "cli",
]


def arguments(name, function):
    yield name
    for position, argument in enumerate(inspect.signature(function).parameters.values()):
        place = "" if argument.kind is argument.KEYWORD_ONLY else f" at {position}"
        yield f"{name}({argument.name}{place}{'' if argument.default is argument.empty else ', optional'})"


def fields(name, kind):
    """With those of the results within it. Bulky data for plots is left out."""
    for field in dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ():
        if field.metadata != DATA or field.name in ("run", "theory", "results", "ahead", "density"):
            yield f"{name}.{field.name}"
            inner = [field.type]
            for item in inner:
                inner += typing.get_args(item)
                if getattr(item, "__name__", "") not in spreadwave.__all__:
                    yield from fields(f"{name}.{field.name}", item)


def public_names():
    for prefix, module in (("", spreadwave), ("plots.", spreadwave.plots)):
        for name in module.__all__:
            item = getattr(module, name)
            yield from arguments(prefix + name, item) if inspect.isfunction(item) else [name]
            yield from fields(name, item)
    for kind in ("run", "sweep"):
        stored = getattr(spreadwave, f"open_{kind}")(ROOT / "tests" / "format_1" / f"{kind}.h5")
        yield from (f"{kind.title()}.{name}" for name in dir(stored) if not name.startswith("_"))
    yield from (f"Model.{name}" for name in dir(stored.model))
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"spreadwave {name} {flag}" for option in command.params for flag in option.opts)


def test_no_public_name_is_lost():
    promised = (ROOT / "tests" / "public_names.txt").read_text().splitlines()
    assert set(promised) - set(public_names()) == set()


def test_every_exported_name_is_promised_and_documented():
    promised = (ROOT / "tests" / "public_names.txt").read_text().splitlines()
    documented = re.findall(r"\w+", (ROOT / "docs" / "python.md").read_text(encoding="utf-8"))
    assert set(spreadwave.__all__) <= set(promised) & set(documented)


def test_imports_run_one_way():
    package = Path(spreadwave.__file__).parent
    assert {path.parent.name for path in package.glob("*/__init__.py")} == set(PARTS)
    for rank, part in enumerate(PARTS):
        for path in (package / part).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if isinstance(node, ast.Import | ast.ImportFrom):
                    names = [f"{getattr(node, 'module', '')}.{alias.name}" for alias in node.names]
                    used = {x for name in names for x in re.findall(r"spreadwave\.(\w+)", name)}
                    assert not used & set(PARTS[rank + 1 :]), path
