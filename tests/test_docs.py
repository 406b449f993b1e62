"""The examples of the README and the manual run, and their links lead somewhere."""

import re
import shlex
import tomllib

import numpy as np
import pytest
import rdata
from support import REFERENCE, ROOT, command

import spreadwave

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MATRIX = [[0.5, 2.0], [0.3, 0.4]]


def blocks(page, *languages):
    found = re.findall(r"^```([^\n]+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    return [(language, text) for language, text in found if language in languages]


@pytest.mark.parametrize("page", [x for x in PAGES if blocks(x, "sh", "python")], ids=lambda page: page.name)
def test_commands_and_python_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, text in blocks(page, "sh", "python"):
        if language == "python":
            exec(text, names)
        for line in text.splitlines() if language == "sh" else ():
            # Installing has its own test.
            last = shlex.split(line.split("&&")[-1].replace(".venv/bin/", ""))
            if last[0] == "spreadwave":
                assert command(*last[1:], cwd=tmp_path).stdout


def test_the_model_file_page_builds_one_model():
    model = {}
    for _, text in blocks(ROOT / "docs" / "model-file.md", "toml"):
        for key, value in tomllib.loads(text).items():
            if key in ("environment", "transitions") and key in model:
                value = model[key] | value if key == "environment" else model[key] + value
            model[key] = value
        run = spreadwave.simulate(spreadwave.Model(**model).with_settings(run={"steps": 20, "replicates": 1}))
        assert run.front_right[0, -1] > 10


def test_the_individuals_page_shows_the_model_of_its_table():
    ((_, text),) = blocks(ROOT / "docs" / "individuals.md", "toml")
    models = spreadwave.Model(**tomllib.loads(text)), spreadwave.load(REFERENCE / "individuals/annual.toml")
    short = {"run": {"steps": 10, "replicates": 1, "seed": 1}}
    shown, measured = (spreadwave.simulate(model.with_settings(short)) for model in models)
    assert np.array_equal(shown.abundance, measured.abundance)


def test_the_data_files_page_loads(tmp_path, workbook):
    np.savetxt(tmp_path / "a.csv", MATRIX, delimiter=",")
    (tmp_path / "t.tab").write_text("site year a11 a12 a21 a22\nCarlon 2000 1 2 3 4\nCarlon 2001 1 1 1 1\n")
    years = {name: np.array(MATRIX) for name in ("plot2 1982", "plot2 1984")}
    rdata.write_rda(tmp_path / "calathea.rda", {"calathea": years})
    workbook("x.xlsx", **{"2019": [[], [], *([None, *row] for row in MATRIX)]})
    (tmp_path / "station.txt").write_text("year month tmax\n2000 7 18.5\n2000 8 19\n2001 7 17\n")
    (tmp_path / "index.csv").write_text("index\n0.5\n-999\nlost\n1.5\n")
    pages = [ROOT / "docs" / name for name in ("matrix-files.md", "data-files.md")]
    text = "".join(text for page in pages for _, text in blocks(page, "toml"))
    chain = '[environment.{}]\nprocess = "periodic"\nstates = {}\n'
    text += chain.format("kind", ["good", "bad"]) + chain.format("year", ["2000", "2001"])
    (tmp_path / "model.toml").write_text(text)
    assert len(spreadwave.load(tmp_path / "model.toml").stages) == 2


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings], target
