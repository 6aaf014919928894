"""The example notebook, in a real Jupyter kernel."""

import nbformat
from nbclient import NotebookClient

from tests.integration.labs import ROOT


def test_the_tour_runs_from_plan_to_packets(tmp_path, monkeypatch):
    for variable in ("IPYTHONDIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(variable, str(tmp_path / "jupyter"))
    notebook = nbformat.read(ROOT / "topologies/examples/tour.ipynb", 4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "commit it without outputs"
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    nbformat.write(notebook, tmp_path / "executed.ipynb")
    results = [
        out["data"] for cell in notebook.cells for out in cell.get("outputs", ()) if "data" in out
    ]
    shown = {data["text/plain"].split()[0]: data.get("text/html") for data in results}
    for kind in ("<Plan", "<Comparison", "<Sweep"):
        assert "data:image/png" in shown[kind]
        assert "<table>" in shown[kind]
    assert not any(
        "\x1b" in out.get("text", "") for cell in notebook.cells for out in cell.get("outputs", ())
    )
    assert "<h4>Failed runs" not in shown["<Sweep"]
    assert results[-1]["text/plain"].startswith("<Report: OK: ")
