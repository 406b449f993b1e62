"""Projection matrices in text files and workbooks."""

import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import FIELD_DATA, needs_field_data

from spreadwave.errors import InputError
from spreadwave.limits import MAX_FILE_BYTES, MAX_STAGES
from spreadwave.readers.matrices.brackets import parse_brackets
from spreadwave.readers.matrices.formats import read_matrices

MATRIX = [[0, 2.5], [0.3, 0.4]]
STAGES = ("seed", "adult")
LABELLED = [[None, *STAGES], ["seed", 0, 2.5], ["adult", 0.3, 0.4]]
BY_ROW = """site,year,a11,a21,a12,a22
Hill top,2000,0,0.3,2.5,0.4
Hill top,2001,0,0.3,1,0.4
Hill top,pooled,0,0.3,2,0.4
Marsh,2000,0,0.3,NA,0.4
"""


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "a.csv").write_text(text, encoding="utf-8")
        return read_matrices(tmp_path / "a.csv", **options)

    return read


@pytest.mark.parametrize(
    ("text", "stages"),
    [
        ("0,2.5\n0.3,0.4\n", None),
        ("0;2,5\n\n0,3;0,4\n", None),
        ("  0   2,5\n0,3   0,4", None),
        ("0,\t2.5\n0.3,\t0.4", None),
        ("# by hand\n0\t2.5\t\n0.3\t0.4\t\n", None),
        ("Our matrix\n0,2.5\n0.3,0.4\nSource: us\n", None),
        ("Our matrix of 2020\n0 2.5\n0.3 0.4\n", None),
        ('"","V1","V2"\n"1",0,2.5\n"2",0.3,0.4\n', None),
        ('"V1" "V2"\n"1" 0 2.5\n"2" 0.3 0.4\n', None),
        (",0,1\n0,0,2.5\n1,0.3,0.4\n", None),
        ("     [,1] [,2]\n[1,]  0.0  2.5\n[2,]  0.3  0.4\n", None),
        ("% comment\n[0 2.5\n 0.3 0.4];\n", None),
        ("a11,a12,a21,a22\n0,2.5,0.3,0.4\n", None),
        (",seed,adult\nseed,0,2.5\nadult,0.3,0.4\n", STAGES),
        ("Plants; 2020\n\nto/from, Adult ,SEED\nseed,2.5,0\n,,\nadult,0.4,0.3\n", STAGES),
        ('"seed" "adult"\n"seed" 0 2.5\n"adult" 0.3 0.4\n', STAGES),
        ("seed,adult\n0,2.5\n0.3,0.4\n", STAGES),
        ("seed,0,2.5\nadult,0.3,0.4\n", STAGES),
        ('"","seed","adult"\n"1",0,2.5\n"2",0.3,0.4\n', STAGES),
        (",V1,V2\nseed,0,2.5\nadult,0.3,0.4\n", STAGES),
        (",,from,\n,,seed,adult\nto,seed,0,2.5\n,adult,0.3,0.4\n", STAGES),
        (",old.one,X1.yr\n1 yr,2.5,0\nold one,0.4,0.3\n", ("1 yr", "old one")),
        ("age,5,10\n5,0,2.5\n10,0.3,0.4\n", ("5", "10")),
        ("age,1,2+\n1,0,2.5\n2+,0.3,0.4\n", ("1", "2+")),
    ],
)
def test_layouts_of_one_matrix(read, text, stages):
    matrix = read(text)["a"]
    assert (matrix.values.tolist(), matrix.stages) == (MATRIX, stages)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (" \n", "is empty"),
        ("only words\n", "no rows of numbers"),
        ("0,2\nNA,0.4\n", "line 2, column 1: 'NA' is a missing value"),
        ("0,2\n-0.3,0.4\n", "line 2, column 1: '-0.3' is negative"),
        ("0,\n0.3,0.4\n", "line 1, column 2 is empty"),
        ("0,2\n0.3,O.4\n", "line 2, column 2: 'O.4' is not a number"),
        ("0,2\n0.3,40%\n", "'40%' is not a number"),
        (",0,2\n0.1,0,0\n0,0.3,0.4\n", "line 1, column 1 is empty"),
        ("NA,NA,NA\nNA,0,2\nNA,0.3,0.4\n", "3 x 2"),
        (",p,q\np,1,\nq,0,1\n", "line 2, column 3 is empty"),
        ("p,,2,3\nq,2,1,1\nr,3,1,0\n", "line 1, column 2 is empty"),
        ("[1]\nx,[1]\n", "several columns"),
        ("0,1,2\n0.3,0.4,0\n", "2 x 3"),
        ("0,1,2\n1,0.4,0\n", "2 x 3"),
        ("0,2,5\n0,3,0,4\n", "decimal commas"),
        ("0,1,2\n0.3,0.4,0,1\n0,0,1\n", "line 2 has 4 entries"),
        ("0;2.500\n0,3;0,4\n", "decimals or thousands"),
        (",seed,adult\nseed,0,2\nadlut,0.3,0.4\n", "'adlut' has no column"),
        (",seed,seed\nseed,0,2\nseed,0.3,0.4\n", "occurs twice"),
        (",a,b,c\na,0,2,\nb,0.3,0.4,\n", "do not fit"),
        (",a,b,c\na,0,2,1\nb,0.3,0.4,1\n", "2 x 3"),
        ("from\\to,a,b\na,0,2\nb,0.3,0.4\n", "Transpose"),
        ("good\n0,2\n1,0\nbad\n0,1\n1,0\n", "several blocks"),
        ("a11,a12,a21\n1,2,3\n", "no column a22"),
        ("a11,a110\n1,2\n", "a1_10"),
        ("a11,a1_9999\n1,2\n", f"limit of {MAX_STAGES:,} stages"),
        ("y,a11\n1,2\n1,3\n2,3\n", "line 3: '1' already names"),
        ("y,m\n1,NA\n2,[1]\n", "line 2, column 2: 'NA' is not a matrix"),
        ("a = [1]\nb = [1 2 3 4]\n", "line 2 has 2 stages, but .* has 1"),
        ("a = [1]\na = [2]\n", "two matrices are named 'a'"),
    ],
)
def test_doubtful_matrices_are_refused(read, text, message):
    with pytest.raises(InputError, match=rf"a\.csv.*{message}"):
        read(text)


def test_ordered(read):
    matrix = read(",Seed,Old plant\nSeed,0,2.5\nOld plant,0.3,0.4\n")["a"]
    assert matrix.ordered(["old_plant", "SEED"]).tolist() == [[0.4, 0.3], [2.5, 0]]
    with pytest.raises(InputError, match=r"no row is labelled 'seeds'\. Did you mean 'Seed'"):
        matrix.ordered(["seeds", "old_plant"])
    with pytest.raises(InputError, match="no row is labelled 'SEED'"):
        matrix.ordered(["seed", "SEED"])
    unlabelled = parse_brackets("[0 2.5; 0.3 0.4]", "here")
    assert unlabelled.ordered(["any", "names"]).tolist() == MATRIX
    with pytest.raises(InputError, match="here: the matrix is 2 x 2, but the model has 1"):
        unlabelled.ordered(["one"])


def test_one_matrix_a_row(read):
    assert list(read(BY_ROW, where={"site": "hill top"})) == ["2000", "2001", "pooled"]
    picked = read(BY_ROW, where={"site": "Hill top", "year": [2001, 2000]}, label=["site", "YEAR"])
    assert list(picked) == ["Hill top 2000", "Hill top 2001"]
    assert read(BY_ROW, name="hill top 2000")["Hill top 2000"].values.tolist() == MATRIX
    with pytest.raises(InputError, match="line 5, column 5: 'NA'"):
        read(BY_ROW)
    with pytest.raises(InputError, match="Did you mean 'Hill top pooled'"):
        read(BY_ROW, name="Hill top poled")


@pytest.mark.parametrize("separator", ["_", "."])
def test_entries_of_many_stages(read, separator):
    names = [f"a{row}{separator}{column}" for row in range(1, 13) for column in range(1, 13)]
    matrix = read(",".join(names) + "\n" + ",".join(map(str, range(144))))["a"]
    assert np.array_equal(matrix.values, np.arange(144).reshape(12, 12))


def test_stages_named_like_entries(read):
    stages = [f"a{age}" for age in range(1, 13)]
    assert read("\n".join([",".join(stages)] + [",".join("1" * 12)] * 12))["a"].stages == tuple(stages)


@pytest.mark.parametrize(
    "text",
    [
        "good = [0 2.5; 0.3 0.4];\nbad = [0 1\n1 0] % dry\n",
        "year,matrix\ngood,[0 2.5; 0.3 0.4]\nbad,[0, 1; 1, 0]\n",
        'year;matU;matA\ngood;"[0 0 0.3 0.4]";"[0 2.5 0.3 0.4]"\nbad;"[0 0 1 0]";"[0 1 1 0]"\n',
        "good [0 2.5 0.3 0.4]\nbad [0 1 1 0]\n",
    ],
)
def test_named_bracket_strings(read, text):
    matrices = read(text)
    assert list(matrices) == ["good", "bad"]
    assert matrices["good"].values.tolist() == MATRIX


@pytest.mark.parametrize(
    "text",
    ["[0 2.5; 0.3 0.4]", " [0 2.5 0.3 0.4] ", "[0, 2.5; .3, 4e-1;];", "[[0, 2.5],\n [0.3, 0.4]]"],
)
def test_brackets(text):
    assert parse_brackets(text, "here").values.tolist() == MATRIX


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 1", "not a matrix"),
        ("[0 1; 2 3]'", "not a matrix"),
        ("[]", "must be square"),
        ("[1 2 3]", "3 entries do not make a square"),
        ("[1 2; 3]", "row 2 has 1 entries"),
        ("[1 NA 3 4]", "row 1, column 2: 'NA'"),
        ("[1,,3,4]", "row 1, column 2 is empty"),
        ("[0,5 1,5]", "decimal commas"),
    ],
)
def test_doubtful_brackets_are_refused(text, message):
    with pytest.raises(InputError, match=f"here.*{message}"):
        parse_brackets(text, "here")


@pytest.mark.parametrize("option", [{"sheet": "x"}, {"range": "A1:B2"}, {"where": {"a": 1}}, {"label": "a"}])
@pytest.mark.parametrize("text", ["0,1\n1,0\n", "[0 1 1 0]"])
def test_options_are_never_ignored(read, text, option):
    with pytest.raises(InputError, match="does not apply"):
        read(text, **option)


def test_a_matrix_is_found_among_other_cells(workbook):
    beside = [[*row, None, start] for row, start in zip(LABELLED, ["n0", 10, 20], strict=True)]
    below = [[], ["year", "seeds", "adults"], [0, 10, 20], [1, 50, 11], [2, 27, 19], [3, 48, 16]]
    path = workbook(notes=[["Made in", 2020]], plants=[["Our plants"], [None, "this year"], *beside, *below])
    for options in ({}, {"sheet": "plants"}, {"sheet": "plants", "range": "A3:C5"}):
        matrix = read_matrices(path, **options)["a"]
        assert (matrix.values.tolist(), matrix.stages) == (MATRIX, STAGES)
    assert read_matrices(path, range="B4:C5")["a"].stages is None


def test_sheets_name_their_matrices(workbook):
    path = workbook(good=LABELLED, bad=[[0, 1], [None, 0]])
    assert read_matrices(path, name="good")["good"].values.tolist() == MATRIX
    with pytest.raises(InputError, match="sheet 'bad', cell A2 is empty"):
        read_matrices(path)


def test_the_sheets_of_an_xls_file():
    """Below a title, each has its labels in B3:D5, with the adults' column first."""
    path = Path(__file__).with_name("files") / "matrices.xls"
    found = {name: (x.values.tolist(), x.stages) for name, x in read_matrices(path).items()}
    assert found == {"good": (MATRIX, STAGES), "bad": ([[0, 1.25], [0.3, 0.4]], STAGES)}
    (unlabelled,) = read_matrices(path, sheet="good", range="C4:D5").values()
    assert (unlabelled.values.tolist(), unlabelled.stages) == ([[2.5, 0], [0.4, 0.3]], None)


def test_two_matrices_on_a_sheet_need_a_range(workbook):
    with pytest.raises(InputError, match=r"B2:C3; B6:C7.*`range`"):
        read_matrices(workbook(both=[*LABELLED, [], *LABELLED]))


def test_a_range_is_never_cut_down_to_its_filled_cells(workbook):
    with pytest.raises(InputError, match="3 x 3"):
        read_matrices(workbook(plants=MATRIX), range="A1:C3")


def test_one_matrix_a_row_in_a_workbook(workbook):
    rows = [["year", "a11", "a12", "a21", "a22"], [2000, 0, 2.5, 0.3, 0.4], [2001, 0, 1, 1, 0]]
    matrices = read_matrices(workbook(rows=rows), where={"year": 2000}, label="year")
    assert matrices["2000"].values.tolist() == MATRIX


def test_a_workbook_that_unpacks_beyond_the_limit(workbook):
    path = workbook(plants=LABELLED)
    with (
        zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/padding.xml", "w") as member,
    ):
        for _ in range(MAX_FILE_BYTES // 2**20):
            member.write(bytes(2**20))
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read_matrices(path)


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(
    data=st.data(),
    size=st.integers(2, 4),
    style=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    labelled=st.booleans(),
    damage=st.sampled_from([None, None, "", "NA", "-1", "1x", "abc"]),
)
def test_a_matrix_is_read_back_unless_a_cell_is_damaged(
    tmp_path_factory, data, size, style, labelled, damage
):
    # Counting numbers are left out: beside an empty corner they are labels.
    entries = st.lists(st.sampled_from([0, 0.25, 12.5, 1e-7]), min_size=size, max_size=size)
    values = data.draw(st.lists(entries, min_size=size, max_size=size))
    rows = [[str(value).replace(".", style[1]) for value in row] for row in values]
    if damage is not None:
        rows[data.draw(st.integers(0, size - 1))][data.draw(st.integers(0, size - 1))] = damage
    if labelled:
        stages = list("pqrs"[:size])
        rows = [["", *stages], *([stage, *row] for stage, row in zip(stages, rows, strict=True))]
    path = tmp_path_factory.getbasetemp() / "written.txt"
    path.write_text("\n".join(map(style[0].join, rows)))
    if damage is None:
        assert read_matrices(path)["written"].values.tolist() == values
    else:
        with pytest.raises(InputError):
            read_matrices(path)


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.lists(st.sampled_from([*'x01.,;\t "#[]=\n\n', "a11", "NA"]), max_size=25).map("".join))
def test_any_text_gives_matrices_or_an_input_error(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "any.txt"
    path.write_text(text)
    try:
        assert read_matrices(path)
    except InputError as error:
        assert "any.txt" in str(error)


@needs_field_data
@pytest.mark.parametrize(
    ("file", "name", "growth", "tolerance"),
    [
        ("teaselmatrix1.csv", None, 2.321880, 1e-6),
        ("Loggerhead2017.xlsx", None, 0.951549, 1e-6),
        ("calathea.rda", "plot2 1982", 1.2477, 1e-4),
        ("calathea.rda", "plot2 1984", 0.9042, 1e-4),
        ("calathea.rda", "plot3 1984", 0.7357, 1e-4),
    ],
)
def test_published_growth_rates(file, name, growth, tolerance):
    (matrix,) = read_matrices(FIELD_DATA / file, name=name).values()
    assert max(abs(np.linalg.eigvals(matrix.values))) == pytest.approx(growth, abs=tolerance)


@needs_field_data
@pytest.mark.parametrize(
    ("file", "count", "size"),
    [
        ("calathea.rda", 17, 8),
        ("hudsonia.rda", 4, 6),
        ("teasel.rda", 1, 6),
        ("monkeyflower.tab", 32, 4),
        ("polar_bear.json", 5, 6),
    ],
)
def test_published_collections(file, count, size):
    matrices = read_matrices(FIELD_DATA / file).values()
    assert [matrix.values.shape for matrix in matrices] == [(size, size)] * count


@pytest.mark.parametrize(
    "text", ["adult,seed,\n2.5,0,seed\n0.4,0.3,adult\n", "to,,adult,seed\nseed,,2.5,0\nadult,,0.4,0.3\n"]
)
def test_row_labels_count_wherever_they_stand(read, text):
    assert read(text)["a"].ordered(STAGES).tolist() == MATRIX


def test_a_named_value_may_stand_below_the_matrix(workbook):
    (matrix,) = read_matrices(workbook(one=[*LABELLED, [], ["lambda", 1.3]])).values()
    assert matrix.ordered(STAGES).tolist() == MATRIX
