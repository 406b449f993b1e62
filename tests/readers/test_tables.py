"""Decoding text files, and reading series and distances from tables."""

import codecs

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import FIELD_DATA, needs_field_data

from spreadwave.errors import InputError
from spreadwave.limits import MAX_FILE_BYTES
from spreadwave.readers.tables.cells import MAX_CELLS
from spreadwave.readers.tables.columns import read_column
from spreadwave.readers.text import read_text

RAIN = [28.6, 71.0, 0.5]
SITES = 'site,year,rain\nA,2000,1.5\nA,2001,2.5\n"B, west",2000,3.5\n"B, west",pooled,4.5\n'


@pytest.fixture
def write(tmp_path):
    def write(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be", "cp1252"],
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends_give_the_same_text(write, encoding, line_end):
    text = "année €\n1\n"
    assert read_text(write(text.replace("\n", line_end).encode(encoding))) == text


@pytest.mark.parametrize(
    "content", [b"PK\x03\x04\x00", bytes(range(256)), codecs.BOM_UTF16_LE + b"a", bytes(64)]
)
def test_binary_content_is_not_text(write, content):
    with pytest.raises(InputError, match="not a text file"):
        read_text(write(content))


def test_files_that_cannot_be_opened(write, tmp_path):
    path = write("12345")
    with pytest.raises(InputError, match=r"no such file\. Did you mean 'table.csv'"):
        read_text(tmp_path / "tabel.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
    with pytest.raises(InputError, match="cannot be opened"):
        read_text(tmp_path / "a\0b")
    with pytest.raises(InputError, match="limit of 4 bytes"):
        read_text(path, max_bytes=4)


def test_limits_on_bytes_and_cells(write):
    path = write("")
    with path.open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit"):
        read_column(path)
    with pytest.raises(InputError, match="more than the limit"):
        read_column(write("1\n" * (MAX_CELLS + 1)))


@pytest.mark.parametrize(
    "text",
    [
        "rain\n28.6\n71\n0.5\n\n\n",
        "rain\n28,6\n71\n0,5\n",
        'rain\n"28,6"\n71\n"0,5"\n',
        "rain,,\n28.6,,\n71,,\n0.5,,\n",
        "rain;\n28,6;\n71;\n0,5;\n",
        "Rain in 2003\n\n Rain \n 28.6\n71 \n5E-1",
        "# rain\n28.6\n71\n0.5\n",
        "# from the gauge\nrain\n28.6\n71\n0.5\n",
        '"","rain"\n"1",28.6\n"2",71\n"3",0.5\n',
        '"rain"\n"1" 28.6\n"2" 71\n"3" 0.5\n',
    ],
)
@pytest.mark.parametrize("column", [None, "rain"])
def test_a_single_column(write, text, column):
    assert read_column(write(text), column) == RAIN


@pytest.mark.parametrize(
    "text",
    [
        "year,rain\n1,28.6\n2,71\n3,0.5\n",
        "sep=;\nyear;rain\n1;28,6\n2;71\n3;0,5\n",
        "year\tRAIN \n1\t28,6\n\n2\t71\n\t\n3\t0,5\n",
        "year   rain\n  1 28,6\n  2 71\n  3 0,5\n",
        "site rain\na 28,6\nb 71,0\nc 0,5\n",
        "Rain\nYear,2020\n\nyear , rain\n1 , 28.6\n2 , 71\n3 , 0.5\n\nSource: our own gauge\n",
        'rain,note\n28.6,"wet; cold,\nand ""windy"""\n71\n0.5,a;b\n',
        '"year" "rain"\n"1" 2000 28.6\n"2" 2001 71\n"5" 2002 0.5\n',
    ],
)
def test_a_column_among_others(write, text):
    assert read_column(write(text), " Rain") == RAIN


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        ("", None, "is empty"),
        ("rain\n", "rain", "nothing below"),
        ("rain\n1\n\n3\n", None, "line 3 is empty"),
        ("rain\n\n2\n3\n", "rain", "line 2 is empty"),
        ('rain\n1\n""\n3\n', "rain", "line 3 is empty"),
        ("rain\nNA\n2\n3\n", None, "line 2, column 1: 'NA' is a missing value"),
        ("NA\n2\n3\n", None, "line 1, column 1: 'NA'"),
        ("1.5x\n2\n3\n", None, "'1.5x' is not a number"),
        ("rain\nO.5\n2\n3\n", None, "line 2: 'O.5' may be"),
        ("rain\n1\n#N/A\n3\n", None, "line 3, column 1: '#N/A'"),
        ("rain\n1\n#NAME?\n3\n", None, "line 3"),
        ("rain\n1\n1e999\n", None, "too large"),
        ("rain\n1\n1_0\n", None, "not a number"),
        ("year,rain\n1,2.5\n2,\n3,4\n", "rain", "line 3, column 2 is empty"),
        ("year,rain\n1,2\n2\n3\n", "rain", "line 3"),
        ("wind,rain\n7,2\n,\n3,4\n", "rain", "line 3 is empty"),
        ("year,rain\n1,2\n2,2\n\n4,4\n", "rain", "line 4 is empty"),
        ("year rain wind\n1 2 3\n2 3\n", "rain", "line 3 has 2 cells"),
        ("year,rain\n1,28,6\n2,71,5\n", "rain", "decimal commas"),
        ("28,6\n71\n0,5\n", None, "decimal commas"),
        ("rain, mm\n28,6\n71\n0,5\n", "rain", "decimal commas"),
        ("rain\n1,234\n56\n", None, "decimals or thousands"),
        ("year;rain\n1;1.234\n2;0,5\n", "rain", "decimals or thousands"),
        ("year,rain\n1,2\n2,3\nTotal,5\n", "rain", "line 4, column 1: 'Total' looks like a summary"),
        ("year,rain\n1,2\n", None, "several columns .'year', 'rain'."),
        ("year,rain\n1,2\n", "rian", "Did you mean 'rain'"),
        ("rain,Rain\n1,2\n", "RAIN", "2 columns"),
    ],
)
def test_doubtful_columns_are_refused(write, text, column, message):
    with pytest.raises(InputError, match=rf"table\.csv.*{message}"):
        read_column(write(text), column)


def test_other_numbers_settle_the_decimal_mark(write):
    assert read_column(write("x\n1,234\n0,5\n1.234,5\n")) == [1.234, 0.5, 1234.5]
    assert read_column(write('x\n1.234\n"1,234.5"\n\u22122\n')) == [1.234, 1234.5, -2]


def test_non_negative(write):
    assert read_column(write("1\n-2\n")) == [1, -2]
    assert read_column(write("metres,tree\n7,1\n\n3,1\n"), "metres", kind="non-negative") == [7, 3]
    with pytest.raises(InputError, match="line 2, column 1: '-2' is negative"):
        read_column(write("1\n-2\n"), kind="non-negative")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("state\ngood\nbad year\nnone\n", ["good", "bad year", "none"]),
        ("state\nplot2 1982\nplot3 1984\n", ["plot2 1982", "plot3 1984"]),
        ("site;state\nA;good\nB; bad\n", ["good", "bad"]),
        ("year state\n1 good\n2 bad\n", ["good", "bad"]),
        ("state\n2001\n2004\n", [2001, 2004]),
    ],
)
def test_labels(write, text, expected):
    assert read_column(write(text), "state", kind="numbers or labels") == expected


@pytest.mark.parametrize("text", ["state\n1\n2o\n3\n", "state\n1\nNA\n", "state\ngood\nNA\n"])
def test_a_typo_does_not_make_labels(write, text):
    with pytest.raises(InputError, match="line 3"):
        read_column(write(text), "state", kind="numbers or labels")


def test_the_first_label_is_never_taken_for_a_header(write):
    with pytest.raises(InputError, match="`column`"):
        read_column(write("good\nbad\ngood\n"), kind="numbers or labels")


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ({"Site": "a"}, [1.5, 2.5]),
        ({"year": 2000.0}, [1.5, 3.5]),
        ({"year": ["2000", "pooled"], "site": "B, west"}, [3.5, 4.5]),
    ],
)
def test_where(write, where, expected):
    assert read_column(write(SITES), "rain", where=where) == expected


@pytest.mark.parametrize(
    ("text", "where", "message"),
    [
        (SITES, {"sight": "A"}, "no column 'sight'"),
        (SITES, {"year": [2000, 2002]}, "no row has year = '2002'"),
        (SITES, {"year": "pooled", "site": "A"}, "no row meets all"),
        (SITES, {"year": [2000, "pooled"], "site": "A"}, "rest of `where` has year = 'pooled'"),
        ("site,rain\nA,1\n,2\n", {"site": "A"}, "line 3, column 1 is empty"),
    ],
)
def test_where_never_loses_rows_unnoticed(write, text, where, message):
    with pytest.raises(InputError, match=message):
        read_column(write(text), "rain", where=where)


def test_excel_columns(workbook):
    path = workbook(
        notes=[["Our gauge"]], data=[["Rain"], [], ["year", "rain"], [1, 28.6], [2, 71], [3, "0,5"]]
    )
    assert read_column(path, "rain") == RAIN
    assert read_column(path, sheet="DATA", range="$b$4:$b$6") == RAIN
    assert read_column(path, "rain", where={"year": "2"}) == [71]
    with pytest.raises(InputError, match="several sheets"):
        read_column(path)
    with pytest.raises(InputError, match="Did you mean 'data'"):
        read_column(path, sheet="date")
    with pytest.raises(InputError, match="not a range"):
        read_column(path, range="B4-B6")


@pytest.mark.parametrize(
    ("cells", "cell_range", "message"),
    [
        (["x", 1, None, 3], None, "row 3 is empty"),
        ([None, 2, 3], "A1:A3", "row 1 is empty"),
        (["x", 1, True], None, "cell A3: 'True'"),
        (["x", 1, "#DIV/0!"], None, "cell A3: '#DIV/0!'"),
    ],
)
def test_excel_faults_name_the_cell(workbook, cells, cell_range, message):
    with pytest.raises(InputError, match=f"sheet 'data', {message}"):
        read_column(workbook(data=[[cell] for cell in cells]), range=cell_range)


def test_options_for_excel_are_refused_for_text(write):
    with pytest.raises(InputError, match=r"`sheet` .* does not apply"):
        read_column(write("1\n"), sheet="data")


@pytest.mark.filterwarnings("ignore:.*missing-value code")
@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(
    values=st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=6),
    style=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    with_years=st.booleans(),
)
def test_a_written_series_is_read_back(tmp_path_factory, values, style, with_years):
    delimiter, mark = style
    cells = [f"{value:.17e}".replace(".", mark) for value in values]
    rows = [["year", "x"], *([str(year), cell] for year, cell in enumerate(cells))]
    path = tmp_path_factory.getbasetemp() / "series.csv"
    path.write_text("\n".join(delimiter.join(row if with_years else row[1:]) for row in rows))
    assert read_column(path, "x") == values


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(text=st.text('x01.,;\t "#[]\n\n', max_size=30), column=st.sampled_from([None, "x"]))
def test_any_text_gives_values_or_an_input_error(tmp_path_factory, text, column):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(text)
    try:
        assert read_column(path, column, kind="numbers or labels")
    except InputError as error:
        assert "any.csv" in str(error)


@needs_field_data
def test_published_columns():
    assert len(read_column(FIELD_DATA / "Pausas2Ellner.csv", "dist", kind="non-negative")) == 157
    assert len(read_column(FIELD_DATA / "pepperweed_years.csv")) == 1000


@pytest.mark.parametrize("content", ["Осадки".encode("cp1251"), "pluie d'été".encode() + b"\xe9"])
def test_another_code_page_is_named_in_a_warning(write, content):
    with pytest.warns(UnicodeWarning, match="Save it as UTF-8"):
        assert list(read_column(write(content + b",rain\na,1.5\n"), "rain", kind="numbers")) == [1.5]
