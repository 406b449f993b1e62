"""Databases, long and stacked tables, and files that once were misread. Values are from NumPy directly."""

import h5py
import numpy as np
import pytest
import rdata
import scipy.sparse
from support import EXAMPLES, FIELD_DATA, ROOT, needs_field_data

import spreadwave
from spreadwave import InputError, read_matrices

FAULTS = ROOT / "tests" / "faults" / "files"
HERBS = EXAMPLES / "database_herbs.rda"
MATRIX = np.array([[0, 2.5], [0.3, 0.4]])
SURVIVAL = np.array([[0.1, 0, 0], [0.2, 0.45, 0.1], [0.01, 0.3, 0.85]])
SEEDS = np.array([[0, 1.5, 12], [0, 0, 0], [0, 0, 0]])


def contents(path, **options):
    return {name: matrix.values.tolist() for name, matrix in read_matrices(path, **options).items()}


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def theory(tmp_path, text):
    (tmp_path / "model.toml").write_text(text, encoding="utf-8")
    return spreadwave.speed(spreadwave.load(tmp_path / "model.toml"))


@pytest.mark.parametrize(
    ("file", "settings", "growth", "speed"),
    [
        ("by-unused-members/model", {}, 0.371144, 0.861561),
        ("by-unused-members/book", {}, 0.371144, 0.861561),
        ("compadre-U-F-labels/model", {}, 0.436153, 0.489199),
        ("compadre-s4/model", {}, 0.436153, 0.933974),
        ("rda-one-matrix-a-row/model", {}, 0.405465, 0.900517),
        ("square-table-as-matrix/model", {}, 0.405465, 0.900517),
        ("stacked-and-long-tables/model", {}, 0.371144, 0.861561),
        ("stacked-and-long-tables/model", {"matrices.1.values": "stacked.csv"}, 0.371144, 0.861561),
        ("stacked-and-long-tables/model", {"matrices.1.values": "long.csv"}, 0.371144, 0.861561),
    ],
)
def test_files_that_were_refused_or_misread(file, settings, growth, speed):
    result = spreadwave.speed(spreadwave.load(FAULTS / f"{file}.toml", settings))
    assert (result.growth_rate, result.right.speed) == pytest.approx((growth, speed), abs=1e-6)


def test_tables_that_only_look_like_matrices():
    with pytest.raises(InputError, match="look like a life table"):
        read_matrices(FAULTS / "square-table-as-matrix" / "life_table.csv")
    with pytest.raises(InputError, match="rows are `stage` and columns `fate`"):
        spreadwave.load(FAULTS / "stage-fate-table" / "model.toml")


def test_states_can_change_after_loading():
    model = spreadwave.load(FAULTS / "by-unused-members" / "model.toml", {"environment.year.values": ["A 1"]})
    later = spreadwave.speed(model.with_settings({"environment.year.values": ["A 2"]}))
    assert later.growth_rate == pytest.approx(np.log(radius(SURVIVAL + SEEDS / 2)))


def test_a_database_by_species_part_and_year():
    years = read_matrices(HERBS, where={"SpeciesAuthor": "Herba_ficta"}, name="matF", label="MatrixStartYear")
    assert list(years) == ["2001", "2002"]
    assert years["2002"].values.tolist() == (SEEDS / 2).tolist()
    assert years["2002"].stages == ("seedling", "small", "large")
    assert contents(HERBS, where={"row": 3}, name="matU") == {"3": SURVIVAL.tolist()}
    with pytest.raises(InputError, match=r"matrix 3, matF: the database has no value \(NA\)"):
        read_matrices(HERBS, where={"row": 3}, name="matF")
    with pytest.raises(InputError, match="spreadwave inspect"):
        read_matrices(HERBS, name="matG")


def test_a_rage_list_is_the_sum_of_its_parts(tmp_path):
    path, clones = tmp_path / "a.rda", np.diag([0, 0, 0.25])
    rdata.write_rda(path, {"mpm": {"matU": SURVIVAL, "matF": SEEDS, "matC": clones}})
    assert read_matrices(path, name="matA")["1"].values == pytest.approx(SURVIVAL + SEEDS + clones)
    assert list(contents(path, name="matF").values()) == [SEEDS.tolist()]
    (listed,) = spreadwave.inspect(path).matrices
    assert listed.eigenvalue == pytest.approx(radius(SURVIVAL + SEEDS + clones))


def test_a_list_of_rage_lists_by_year(tmp_path):
    path = tmp_path / "a.rds"
    rdata.write_rds(
        path, {year: {"matU": SURVIVAL, "matF": SEEDS / k} for year, k in [("wet", 1), ("dry", 4)]}
    )
    assert contents(path, name="matF", label="name") == {"wet": SEEDS.tolist(), "dry": (SEEDS / 4).tolist()}
    result = theory(tmp_path, '[[matrices]]\nvalues = { file = "a.rds", where = { name = "dry" } }')
    assert result.growth_rate == pytest.approx(np.log(radius(SURVIVAL + SEEDS / 4)))
    with pytest.raises(InputError, match="matC does not exist"):
        read_matrices(path, name="matC")


def test_the_example_is_the_sum_of_its_parts():
    staying = SURVIVAL + np.array([[0, 0, 0], [0, 0, 0.1], [0, 0, 0]])
    speed = min(np.log(radius(staying + SEEDS * np.exp(s**2 / 2))) / s for s in np.linspace(1, 3, 1000))
    result = spreadwave.speed(spreadwave.load(EXAMPLES / "database.toml"))
    assert result.right.speed == pytest.approx(speed, abs=1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to,rate\na,a,1\na,a,2\n", "already in row 2"),
        ("from,to,rate\na,b,1\nb,a,2\nb,bb,1\n", "'bb' never occurs under 'from'"),
        ("year,from,to,rate\n1,a,a,0\n1,a,b,1\n1,b,a,1\n2,a,a,0\n2,a,b,1\n", "no row from 'b' to 'a'"),
        ("year,to,a,b\n1,a,0,1\n1,b,1,0\n2,a,0,1\n", "1 rows for 2 stages"),
        ("year,to,a,b\n1,a,0,1\n,b,1,0\n2,a,0,1\n,b,1,0\n", "'year' of this row is missing"),
        ("year,from,a,b\n1,a,0,1\n1,b,1,0\n2,a,0,1\n2,b,1,0\n", "Transpose"),
        ("year,to,a,b\n1,aa,0,1\n1,b,1,0\n2,a,0,1\n2,b,1,0\n", "the row 'aa' has no column"),
        ("0,-999\n1,0\n", "code for a missing value"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_matrices(tmp_path / "a.csv")


def test_a_row_that_one_year_lacks_gets_a_note(tmp_path):
    (tmp_path / "a.csv").write_text("year,from,to,rate\n1,a,b,1\n1,b,a,2\n2,a,b,3\n")
    with pytest.warns(UserWarning, match="no row from 'b' to 'a'"):
        assert contents(tmp_path / "a.csv") == {"1": [[0, 2], [1, 0]], "2": [[0, 0], [3, 0]]}


def test_a_positive_code_gets_a_note(tmp_path):
    (tmp_path / "a.csv").write_text("0,9999\n0.1,0\n")
    with pytest.warns(UserWarning, match="9999 looks like a code"):
        result = theory(tmp_path, '[[matrices]]\nvalues = "a.csv"')
    assert any("9999" in note for note in result.notes)


@pytest.mark.parametrize("axis", [0, 2])
def test_npy_layers(tmp_path, axis):
    np.save(tmp_path / "a.npy", np.stack([MATRIX * k for k in (1, 2, 3)], axis))
    assert contents(tmp_path / "a.npy") == {str(k): (MATRIX * k).tolist() for k in (1, 2, 3)}
    np.save(tmp_path / "a.npy", np.stack([MATRIX, MATRIX], axis))
    with pytest.raises(InputError, match="first or its last axis"):
        read_matrices(tmp_path / "a.npy")


def test_matlab_7_3(tmp_path):
    sparse = scipy.sparse.csc_array(MATRIX)
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["A"], file["note"] = np.dstack([MATRIX, MATRIX / 2]).T, np.ones((2, 2), np.uint16)
        file["S/data"], file["S/ir"], file["S/jc"] = sparse.data, sparse.indices, sparse.indptr
        file["S"].attrs["MATLAB_sparse"] = 2
        for name, kind in {"A": "double", "S": "double", "note": "char"}.items():
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    with (tmp_path / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    expected = {"A 1": MATRIX.tolist(), "A 2": (MATRIX / 2).tolist(), "S": MATRIX.tolist()}
    assert contents(tmp_path / "a.mat") == expected


@needs_field_data
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_compadre(tmp_path):
    path = FIELD_DATA / "Compadre.rda"
    listed = spreadwave.inspect(path)
    whole = [matrix.eigenvalue for matrix in listed.matrices if not matrix.problem]
    assert (len(listed.matrices), len(whole)) == (150, 148)
    assert sum(whole) == pytest.approx(176.511911, abs=1e-6)
    assert len(repr(listed).splitlines()) < 130
    for matrix in listed.matrices:
        if matrix.stages:
            spreadwave.Model(stages=matrix.stages, matrices=[{"values": np.eye(matrix.size)}])
    where = 'where = { SpeciesAuthor = "Setaria_incrassata" }'
    text = "".join(
        f'[[matrices]]\nvalues = {{ file = "{path.as_posix()}", name = "mat{part}", {where} }}\n'
        for part in "UCF"
    )
    result = theory(tmp_path, text + 'entries = [{ kernel = { type = "gaussian", sd = 1 } }]')
    assert (result.growth_rate, result.right.speed) == pytest.approx((0.05640737, 0.1295009), abs=1e-7)


@needs_field_data
def test_anthyllis_and_monkeyflower():
    matrices = read_matrices(FIELD_DATA / "anthyllis.rda", name="matA")
    assert len(matrices) == 27
    assert np.log(radius(matrices["1"].values)) == pytest.approx(-0.5348898, abs=1e-7)
    assert contents(FIELD_DATA / "monkeyflower.rda") == contents(FIELD_DATA / "monkeyflower.tab")


def test_a_model_file_can_give_the_marks_of_a_matrix(tmp_path):
    (tmp_path / "a.csv").write_text("0:2.500\n0.125:0\n")
    values = '{ file = "a.csv", delimiter = ":", decimal = "." }'
    growth = theory(tmp_path, f"[[matrices]]\nvalues = {values}").growth_rate
    assert growth == pytest.approx(np.log(2.5 * 0.125) / 2)
