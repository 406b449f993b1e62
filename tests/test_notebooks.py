"""The notebooks run, at reduced size."""

import nbformat
import pytest
from nbclient import NotebookClient
from support import ROOT

REDUCED = "REPLICATES, STEPS, POINTS, YEARS = 5, 60, 2, 1000"


@pytest.mark.long
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_shows_results(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, as_version=4)
    (size,) = (cell for cell in notebook.cells if "size" in cell.metadata.get("tags", ()))
    size.source = REDUCED
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    outputs = [x for x in outputs if not x.get("text", "").startswith("Compiling")]  # With a cold cache.
    assert not [x.text for x in outputs if x.get("name") == "stderr" or "\x1b" in x.get("text", "")]
    assert any("text/html" in output.get("data", ()) for output in outputs)
