"""Series and distances as they are published, read through model files."""

import json
import math
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rdata
from support import FIELD_DATA, command, needs_field_data

import spreadwave
from spreadwave.errors import InputError
from spreadwave.readers.tables import excel
from spreadwave.readers.tables.columns import read_column
from spreadwave.readers.tables.missing import likely_codes

FAULTS = Path(__file__).parents[1] / "faults" / "files"
KERNEL = "transitions.1.kernel"

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def load(folder, place="environment.v", **keys):
    keys = {key: str(value) if isinstance(value, Path) else value for key, value in keys.items()}
    return spreadwave.load(FAULTS / folder / "model.toml", {f"{place}.{key}": x for key, x in keys.items()})


def series(model, name="v"):
    return model.definition["environment"][name]["values"]


def kernel(model):
    return model.definition["transitions"][0]["kernel"]


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return tmp_path / "t.csv"

    return write


def test_a_missing_value_code_is_noted_and_can_be_dropped():
    with pytest.warns(UserWarning, match=r"line 5, column 2: -99.99 looks like a missing-value code"):
        load("missing-value-code")
    model = load("missing-value-code", missing={"codes": [-99.99], "drop": True})
    assert np.mean(0.3 + 0.2 * np.array(series(model))) == pytest.approx(0.335556, abs=1e-6)
    assert spreadwave.speed(model).right.speed == pytest.approx(0.819214, rel=4e-3)
    assert model.data_notes == load("missing-value-code", missing={"codes": []}).data_notes == ()
    with pytest.raises(InputError, match=r"line 5.*is a missing value"):
        load("missing-value-code", missing={"codes": ["-99.990"]})
    with pytest.raises(InputError, match="cannot be dropped from an ordered series"):
        load("missing-value-code", process="series", missing={"drop": True})


@pytest.mark.parametrize(
    "code", [-9, -9.99, -99, -99.9, -99.98999786, -999, -9999, 99.9, 999, -32768, 9.97e36]
)
def test_codes_and_their_like(code):
    assert likely_codes([0.4, code, -1.1, 2.0]) == [1]


def test_nines_among_their_like_are_data():
    assert (
        likely_codes([640, 999, 1100]) == likely_codes([-12, -9, -9.9, 3]) == likely_codes([5, 99, 80]) == []
    )


@pytest.mark.parametrize("missing", [-999, {"code": [1]}, {"drop": "yes"}, {"codes": [[1]]}])
def test_the_form_of_missing(missing):
    with pytest.raises(InputError, match=r"environment\.v\.missing: got .* Write it as"):
        load("missing-value-code", missing=missing)


def test_a_doubt_reaches_results_and_stored_runs(tmp_path):
    model = load("series-years-not-checked")
    doubts = set(model.data_notes)
    release = {"density": 1, "half_width": 1}
    model = model.with_settings({"release": release, "front": {"threshold": 0.1}, "run": {"steps": 3}})
    spreadwave.simulate(model, workers=1).save(tmp_path / "run.h5")
    run = spreadwave.open_run(tmp_path / "run.h5")
    assert len(doubts) == 2
    assert doubts <= set(run.notes) & set(spreadwave.speed(run.model).notes)
    done = command("speed", FAULTS / "trap-counts" / "model.toml", "--json", cwd=tmp_path)
    assert "trap catches" in done.stderr
    assert "trap catches" in json.loads(done.stdout)["notes"][-1]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, ["repeat (8 rows, 4 years)", "skip 2004-2006"]),
        ({"process": "resample"}, ["repeat"]),
        ({"file": "newest_first.csv"}, ["backwards"]),
        ({"file": "newest_first.csv", "process": "resample"}, []),
        ({"file": "monthly.csv"}, ["months"]),
    ],
)
def test_years(keys, expected):
    notes = load("series-years-not-checked", **keys).data_notes
    assert len(notes) == len(expected)
    assert all(words in note for words, note in zip(expected, notes, strict=True))


def test_one_source_of_several():
    theory = spreadwave.speed(load("series-years-not-checked", where={"source": "A"}))
    assert (theory.growth_rate, theory.right.speed) == pytest.approx((0.481223, 0.981043), abs=1e-6)


@pytest.mark.parametrize(("file", "notes"), [("station.csv", 1), ("no_flag.csv", 0)])
def test_units_and_flags(file, notes):
    model = load("station-units-and-flags", file=file)
    theory = spreadwave.speed(model)
    assert (theory.growth_rate, theory.right.speed) == pytest.approx((0.640467, 1.131783), abs=1e-6)
    assert len(model.data_notes) == notes


@pytest.mark.parametrize("first", ["A,trace", "A,NA", ",M", "2001,mm", "n/a,-"])
def test_a_first_record_is_not_taken_for_units(write, first):
    with pytest.raises(InputError, match="line 2"):
        read_column(write(f"site,rain\n{first}\nB,3\nC,4\n"), "rain")


def test_units_beside_a_column_of_text(write):
    assert read_column(write("year,rain,remark\n,mm,free text\n2001,3,wet\n"), "rain") == [3]


@pytest.mark.parametrize("month", ["NA", "ca 7", "\uff17"])
def test_a_row_that_where_cannot_judge_is_noted(write, month):
    with pytest.warns(UserWarning, match="line 2, column 1.*leaves out this row"):
        assert read_column(write(f"month,rain\n{month},1\n7,2\n"), "rain", where={"month": 7}) == [2]


def test_lost_seeds():
    with pytest.raises(InputError, match=r"line 3.*`drop = true` in `missing`"):
        load("na-among-distances", KERNEL)
    model = load("na-among-distances", KERNEL, missing={"drop": True})
    assert spreadwave.speed(model).right.speed == pytest.approx(2.144730, abs=1e-6)


def test_columns_read_together_drop_the_same_rows(write):
    path = write("a,b\n1,10\nNA,20\n3,-999\n4,40\n5,lost\n")
    missing = {"codes": [-999, "Lost"], "drop": True}
    read = kernel(load("trap-counts", KERNEL, file=path, column="a", counts="b", missing=missing))
    assert (read["values"], read["counts"]) == ([1, 4], [10, 40])
    with pytest.raises(InputError, match="must name columns"):
        load("trap-counts", KERNEL, file=path, column="a", counts=[1, 2, 3, 4], missing=missing)
    variable = {"process": "resample", "file": str(path), "missing": missing}
    model = load(
        "missing-value-code", "environment", v=variable | {"column": "a"}, w=variable | {"column": "b"}
    )
    assert (series(model), series(model, "w")) == ([1, 4], [10, 40])


def test_distance_classes(write):
    with pytest.raises(InputError, match=r"line 2, column 1: '0-5' .* `spreadwave fit`"):
        load("distance-classes", KERNEL)
    model = load("distance-classes", KERNEL, file=write("class,seeds\n2.5,20\n7.5,8\n15,1\n"))
    assert spreadwave.speed(model).right.speed == pytest.approx(4.772624, abs=1e-6)
    assert not model.data_notes


def test_the_advice_on_trap_catches_gives_the_right_speed(write):
    with pytest.warns(UserWarning, match="beside 'traps'.*`weights`"):
        load("trap-counts", KERNEL)
    rings = math.pi * np.diff(np.square([0.5, 1.5, 3, 6, 12, 20]))
    table = pd.read_csv(FAULTS / "trap-counts" / "traps.csv")
    landed = table.seeds / table.traps * rings
    path = write(table.assign(w=landed / landed.sum()).to_csv(index=False))
    weighted = {
        "type": "distances",
        "geometry": "radial",
        "file": str(path),
        "column": "distance",
        "weights": "w",
    }
    model = load("trap-counts", "transitions.1", kernel=weighted)
    assert spreadwave.speed(model).right.speed == pytest.approx(4.962901, abs=1e-6)
    assert not model.data_notes


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("28,6\n71\n0,5\n", {"decimal": ","}, [28.6, 71, 0.5]),
        ("1,234\n1.234\n", {"decimal": ","}, [1.234, 1234]),
        ("1,234\n1.234\n", {"decimal": ".", "delimiter": "none"}, [1234, 1.234]),
        ("t:x\n1:2.5\n", {"delimiter": ":", "column": "x"}, [2.5]),
        ("t\tx\na 1\t2\n", {"delimiter": "tab", "column": "x"}, [2]),
    ],
)
def test_delimiter_and_decimal(write, text, options, expected):
    assert read_column(write(text), **options) == expected


@pytest.mark.parametrize("options", [{"decimal": ","}, {"decimal": "comma"}, {"delimiter": ";;"}])
def test_options_that_do_not_fit(write, options):
    with pytest.raises(InputError, match=f"`{next(iter(options))}`"):
        read_column(write("x\n1.5\n"), "x", **options)


def test_data_frames(tmp_path):
    site = pd.Categorical(["B", "A", "B", "B"])
    frame = pd.DataFrame(
        {"site": site, "index": [1.5, 2, np.nan, 4], "n": pd.array([7, None, 8, 9], "Int32")}
    )
    path = tmp_path / "d.rda"
    with warnings.catch_warnings(action="ignore"):
        rdata.write_rda(path, {"old": frame.iloc[:2], "new": frame})
    model = load("missing-value-code", file=path, name="new", where={"site": "B"}, missing={"drop": True})
    assert series(model) == [1.5, 4]
    assert read_column(path, "site", name="old", kind="numbers or labels") == ["B", "A"]
    with pytest.raises(InputError, match="'new', row 2, column 'n': 'NA' is a missing"):
        read_column(path, "n", name="new")
    for options in ({"column": "n"}, {"name": "neu"}, {"name": "new", "column": "m"}):
        with pytest.raises(InputError, match=r"`spreadwave inspect \S*d\.rda`"):
            read_column(path, **options)


@pytest.mark.parametrize("suffix", [".xls", ".ods"])
def test_other_spreadsheets(tmp_path, monkeypatch, suffix):
    path = Path(__file__).with_name("files") / f"rain{suffix}"
    assert read_column(path, "rain") == read_column(path, sheet="data", range="C4:C6") == [28.6, 71, 0.5]
    with pytest.raises(InputError, match=r"no sheet 'date'.*spreadwave inspect"):
        read_column(path, sheet="date")
    (tmp_path / path.name).write_bytes(path.read_bytes()[:700])
    with pytest.raises(InputError, match="damaged"):
        read_column(tmp_path / path.name)
    monkeypatch.setattr(excel, "MAX_CELLS", 10)
    with pytest.raises(InputError, match="more than the limit"):
        read_column(path, "rain")


def test_a_huge_sheet_is_refused_before_it_is_parsed(workbook, tmp_path):
    small, path = workbook(small=[["x"], [1]], huge=[[1]]), tmp_path / "huge.xlsx"
    with zipfile.ZipFile(small) as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            data = source.read(name)
            # Cells that never close: a parser would call the file damaged.
            unclosed = data.replace(b"</row>", b"<c >" * excel.MAX_CELLS)
            target.writestr(name, unclosed if name.endswith("sheet3.xml") else data)
    with pytest.raises(InputError, match="more than the limit"):
        read_column(path, sheet="huge")
    assert read_column(path, sheet="small") == [1]


@needs_field_data
def test_camborne():
    path = FIELD_DATA / "cambornedata.txt"
    model = load("station-units-and-flags", file=path, where={"mm": 7})
    assert (len(series(model)), np.mean(series(model))) == pytest.approx((36, 18.6194), abs=5e-5)
    assert ["Provisional" in note for note in model.data_notes] == [True]
    assert read_column(path, "sun", where={"yyyy": 2007, "mm": 7}) == [190.3]
    assert read_column(path, "mm", where={"yyyy": 1978}) == [9, 10, 11, 12]


@needs_field_data
def test_bean_beetles():
    keys = {"file": FIELD_DATA / "bean_beetle_dispersal.csv", "column": "dist", "geometry": "signed"}
    model = load("na-among-distances", KERNEL, missing={"drop": True}, **keys)
    distances = kernel(model)["values"]
    assert (len(distances), np.abs(distances).mean()) == pytest.approx((589, 6.23939), abs=5e-6)
    assert not model.data_notes
