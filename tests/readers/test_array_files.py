"""Projection matrices in R, MATLAB, NumPy and JSON files."""

import contextlib
import gzip
import shutil
import subprocess

import numpy as np
import openpyxl
import pytest
import rdata
import scipy.io
import scipy.sparse

from spreadwave.errors import InputError
from spreadwave.limits import MAX_FILE_BYTES, MAX_STAGES
from spreadwave.readers.matrices.formats import read_matrices

MATRIX = np.array([[0, 2.5], [0.3, 0.4]])
STAGES = ("seed", "adult")
R_SCRIPT = """
stages <- c("seed", "adult")
bare <- matrix(c(0, 2.5, 0.3, 0.4), 2, byrow = TRUE)
named <- bare; dimnames(named) <- list(stages, stages)
years <- list(good = named, `bad year` = named / 2)
saveRDS(bare, "bare.rds", ascii = TRUE)
saveRDS(named[, 2:1], "swapped.rds", compress = "xz")
saveRDS(as.data.frame(bare), "bare_frame.rds")
saveRDS(as.data.frame(named), "frame.rds", compress = "bzip2")
saveRDS(data.frame(stage = factor(stages), named, row.names = NULL), "stage_column.rds")
helper <- function(x) x + 1
save(years, helper, stages, file = "years.RData")
save(years, bare, file = "several.rda", version = 2)
saveRDS(simplify2array(years), "layers.rds")
saveRDS(matrix(c(1L, NA, 3L, 4L), 2), "missing.rds")
saveRDS(list(good = named, bad = NULL), "null.rds")
saveRDS(matrix("1", 2, 2), "text.rds")
saveRDS(1:2e9, "sequence.rds")
names(dimnames(named)) <- c("from", "to"); saveRDS(named, "transposed.rds")
"""


@pytest.fixture(scope="module")
def saved_by_r(tmp_path_factory):
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    folder = tmp_path_factory.mktemp("r")
    (folder / "save.R").write_text(R_SCRIPT)
    subprocess.run(["Rscript", "--vanilla", "save.R"], cwd=folder, check=True)
    return folder


def contents(path, **options):
    return {name: matrix.values.tolist() for name, matrix in read_matrices(path, **options).items()}


@pytest.mark.parametrize(
    ("stem", "stages"),
    [("bare", None), ("bare_frame", None), ("swapped", STAGES), ("frame", STAGES), ("stage_column", STAGES)],
)
def test_one_r_matrix(saved_by_r, stem, stages):
    matrix = read_matrices(saved_by_r / f"{stem}.rds")[stem]
    assert (matrix.values.tolist(), matrix.stages) == (MATRIX.tolist(), stages)


def test_r_collections(saved_by_r):
    expected = {"good": MATRIX.tolist(), "bad year": (MATRIX / 2).tolist()}
    assert contents(saved_by_r / "years.RData") == contents(saved_by_r / "layers.rds") == expected
    assert list(contents(saved_by_r / "several.rda")) == ["years good", "years bad year", "bare"]


@pytest.mark.parametrize(
    ("stem", "message"),
    [
        ("missing", "row 2, column 1: the value is missing"),
        ("null", "'bad' is not a plain matrix"),
        ("text", "not a plain matrix"),
        ("sequence", "more than the limit"),
        ("transposed", "Transpose"),
    ],
)
def test_doubtful_r_objects_are_refused(saved_by_r, stem, message):
    with pytest.raises(InputError, match=message):
        read_matrices(saved_by_r / f"{stem}.rds")


def test_a_named_list_without_r(tmp_path):
    rdata.write_rds(tmp_path / "a.rds", {"good": MATRIX, "bad": -MATRIX})
    assert contents(tmp_path / "a.rds", name="good") == {"good": MATRIX.tolist()}
    with pytest.raises(InputError, match=r"'bad', row 1, column 2: -2\.5 is negative"):
        read_matrices(tmp_path / "a.rds")
    with pytest.raises(InputError, match="does not apply"):
        read_matrices(tmp_path / "a.rds", sheet="good")


def test_an_r_file_that_unpacks_beyond_the_limit(tmp_path):
    (tmp_path / "a.rda").write_bytes(gzip.compress(bytes(2**20)) * (MAX_FILE_BYTES // 2**20 + 1))
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read_matrices(tmp_path / "a.rda")


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}])
def test_mat(tmp_path, options):
    variables = {
        "A": MATRIX,
        "n": np.ones(2),
        "steps": 5,
        "note": "ours",
        "S": scipy.sparse.csc_array(MATRIX),
    }
    scipy.io.savemat(tmp_path / "a.mat", variables, **options)
    assert contents(tmp_path / "a.mat") == {"A": MATRIX.tolist(), "S": MATRIX.tolist()}


def test_mat_layers(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"A": np.dstack([MATRIX, MATRIX / 2])})
    assert contents(tmp_path / "a.mat") == {"1": MATRIX.tolist(), "2": (MATRIX / 2).tolist()}


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (MATRIX * 1j, "complex"),
        (np.ones((2, 3)), "2 x 3"),
        ({"field": MATRIX}, "holds no matrix"),
        (scipy.sparse.csc_array((10**5, 10**5)), f"limit of {MAX_STAGES:,} stages"),
    ],
)
def test_doubtful_mat_variables_are_refused(tmp_path, value, message):
    scipy.io.savemat(tmp_path / "a.mat", {"A": value})
    with pytest.raises(InputError, match=message):
        read_matrices(tmp_path / "a.mat")


def test_a_sparse_variable_with_damaged_indices(tmp_path):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"A": scipy.sparse.csc_array(MATRIX)})
    starts, damaged = (np.array(columns, np.int32).tobytes() for columns in ([0, 1, 3], [0, 1, 0]))
    path.write_bytes(path.read_bytes().replace(starts, damaged))
    with pytest.raises(InputError, match="damaged"):
        read_matrices(path)


def test_npy(tmp_path):
    path = tmp_path / "a.npy"
    np.save(path, np.asfortranarray(MATRIX))
    assert contents(path) == {"a": MATRIX.tolist()}
    np.save(path, MATRIX.astype(object))
    with pytest.raises(InputError, match="pickles never are"):
        read_matrices(path)
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**6,) * 2}
        )
    with pytest.raises(InputError, match="above the limit"):
        read_matrices(path)


@pytest.mark.parametrize(
    ("text", "names", "stages"),
    [
        ("[[0, 2.5], [0.3, 0.4]]", ["a"], None),
        ("[[[0, 2.5], [0.3, 0.4]], [[1, 1], [1, 1]]]", ["1", "2"], None),
        ('{"title": "ours", "wet": [[0, 2.5], [0.3, 0.4]], "dry": "[1 1 1 1]"}', ["wet", "dry"], None),
        ('{"stages": ["seed", "adult"], "years": {"2001": [[0, 2.5], [0.3, 0.4]]}}', ["2001"], STAGES),
    ],
)
def test_json(tmp_path, text, names, stages):
    (tmp_path / "a.json").write_text(text, encoding="utf-16")
    matrices = read_matrices(tmp_path / "a.json")
    assert list(matrices) == names
    assert (matrices[names[0]].values.tolist(), matrices[names[0]].stages) == (MATRIX.tolist(), stages)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[[0, 1], [1, 0]", "line 1, column 16: not valid JSON"),
        ("[[0, null], [1, 0]]", "row 1, column 2: null"),
        ("[[0, true], [1, 0]]", "row 1, column 2: true"),
        ("[[0, NaN], [1, 0]]", "row 1, column 2: the value is missing"),
        ("[[0, 1], [1]]", "row 2 has 1 entries"),
        ('{"a": [[1]], "a": [[2]]}', "'a' occurs twice"),
        ('{"a": [[1]], "b": null}', "'b': 'null' is not a matrix"),
        pytest.param("[" * 100_000, "cannot be read as JSON", id="deep"),
    ],
)
def test_doubtful_json_is_refused(tmp_path, text, message):
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_matrices(tmp_path / "a.json")


def save_workbook(path):
    book = openpyxl.Workbook()
    for row in MATRIX.tolist():
        book.active.append(row)
    book.save(path)


SAVERS = {
    "a.npy": lambda path: np.save(path, MATRIX),
    "a.mat": lambda path: scipy.io.savemat(path, {"A": MATRIX, "S": scipy.sparse.csc_array(MATRIX)}),
    "a.rds": lambda path: rdata.write_rds(path, {"good": MATRIX}, compression=None),
    "a.xlsx": save_workbook,
}


@pytest.mark.parametrize("file", SAVERS)
def test_damaged_files_raise_only_input_errors(tmp_path, file):
    path = tmp_path / file
    SAVERS[file](path)
    whole = path.read_bytes()
    for content in (b"", b"0,1\n1,0\n", whole[:-9], whole[:40]):
        path.write_bytes(content)
        with pytest.raises(InputError, match=file):
            read_matrices(path)
    random = np.random.default_rng(1)
    for _ in range(60):
        damaged = bytearray(whole)
        damaged[random.integers(len(whole))] = random.integers(256)
        path.write_bytes(damaged)
        with contextlib.suppress(InputError):
            read_matrices(path)
