"""`inspect` lists what is read, and the lines that it offers work."""

import shlex
import tomllib

import numpy as np
import pytest
from support import EXAMPLES, FIELD_DATA, ROOT, command, command_json, needs_field_data

import spreadwave

FAULTS = ROOT / "tests" / "faults" / "files"
OURS = [
    EXAMPLES / "database_herbs.rda",
    EXAMPLES / "matrices_good.csv",
    EXAMPLES / "matrices_distances.csv",
    EXAMPLES / "recorded_years.csv",
    FAULTS / "by-unused-members" / "book.xlsx",
    FAULTS / "by-unused-members" / "mpm.rda",
    FAULTS / "compadre-s4" / "db.rda",
    FAULTS / "rda-one-matrix-a-row" / "rows.rda",
    FAULTS / "stacked-and-long-tables" / "long.csv",
    FAULTS / "stacked-and-long-tables" / "stacked.csv",
]
THEIRS = ["anthyllis.rda", "calathea.rda", "monkeyflower.tab", "polar_bear.json", "Pausas2Ellner.csv"]
THEIRS += ["cambornedata.txt", "bean_beetle_dispersal.csv"]
ONE_STAGE = 'stages = ["n"]\n[[transitions]]\nfrom = "n"\nto = "n"\nrate = 2\n'


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "path",
    [*OURS, *(pytest.param(FIELD_DATA / name, marks=needs_field_data) for name in THEIRS)],
    ids=lambda path: path.name,
)
def test_the_lines_work(path, tmp_path):
    result = spreadwave.inspect(path)
    assert result.model_lines
    for use, lines in result.model_lines.items():
        (tmp_path / "model.toml").write_text(
            lines if result.matrices else ONE_STAGE + lines, encoding="utf-8"
        )
        model = spreadwave.load(tmp_path / "model.toml")
        if result.matrices and use != "a matrix a year":
            first = next(matrix for matrix in result.matrices if not matrix.problem)
            assert np.exp(spreadwave.gamma(model, 0)) == pytest.approx(first.eigenvalue)


def test_distances_come_with_the_command_that_fits_them(tmp_path):
    (tmp_path / "our seeds.csv").write_text("site,distance (m)\na,-1.5\na,NA\nb,90\na,0.5\na,2\na,-1\n")
    printed = command("inspect", "our seeds.csv", "--where", "site=a", cwd=tmp_path).stdout
    arguments = shlex.split(printed.partition("# spreadwave ")[2])
    (best,) = command_json(*arguments, "--type", "gaussian", cwd=tmp_path)["fits"]
    assert best["parameters"]["sd"] == pytest.approx(np.std([-1.5, 0.5, 2, -1]), rel=1e-4)


def test_columns_have_ranges(tmp_path):
    (tmp_path / "a.csv").write_text("Our notes\nyear,site,rain\n2001,x,3.5\n2002,y,NA\n2003,x,1\n2004,x,2\n")
    _, site, rain = spreadwave.inspect(tmp_path / "a.csv").columns
    assert (rain.count, rain.missing, rain.minimum, rain.maximum) == (3, 1, 1, 3.5)
    assert site.examples == ("x", "y")


def test_thousands_of_matrices_fit_on_a_screen(tmp_path):
    (tmp_path / "a.csv").write_text("plot,a11\n" + "".join(f"p{k},{k}\n" for k in range(2000)))
    result = spreadwave.inspect(tmp_path / "a.csv")
    assert len(result.matrices) == 2000
    assert len(repr(result).splitlines()) < 60


def test_the_command(tmp_path):
    found = command_json("inspect", OURS[0], "--where", "MatrixStartYear=2001", cwd=tmp_path)
    assert [(x["name"], x["size"]) for x in found["matrices"]] == [("1", 3), ("3", None)]
    assert "no such file" in command("inspect", "absent.csv", cwd=tmp_path, status=2).stderr


def test_only_a_table_that_may_be_a_matrix_is_told_why_it_is_none(tmp_path):
    assert spreadwave.inspect(EXAMPLES / "tutorial_seeds.csv").notes == ()
    (tmp_path / "a.csv").write_text(",disturbed,intact\ndisturbed,0.1,x\nintact,0.2,0.3\n")
    (note,) = spreadwave.inspect(tmp_path / "a.csv").notes
    assert "'x' is not a number" in note


def test_the_parts_of_a_database_mark_their_births():
    lines = spreadwave.inspect(OURS[0]).model_lines["its parts, with only offspring dispersing"]
    births = {x["values"]["name"]: x.get("offspring", False) for x in tomllib.loads(lines)["matrices"]}
    assert births == {"matU": False, "matC": True, "matF": True}


def test_an_example_lists_all_that_it_copies(tmp_path):
    written = command_json("example", "tutorial", cwd=tmp_path)["files"]
    assert sorted(written) == sorted(path.name for path in tmp_path.iterdir())


def test_all_observed_years_are_offered_for_resampling():
    lines = spreadwave.inspect(EXAMPLES / "tutorial_matrices.csv").model_lines["a matrix a year"]
    years = tomllib.loads(lines)["environment"]["year"]
    assert years == {"process": "resample", "values": [str(year) for year in range(2011, 2023)]}
