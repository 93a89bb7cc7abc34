import nbformat
from nbclient import NotebookClient

from tests.support.real import ROOT


def test_the_example_notebook_goes_from_prices_to_the_figure_and_the_table():
    notebook = nbformat.read(ROOT / "examples/paper.ipynb", as_version=4)
    NotebookClient(notebook, timeout=500, resources={"metadata": {"path": "."}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = [output["data"] for output in outputs if "data" in output]
    assert any("image/png" in data for data in shown)
    assert any(
        "Utilities" in data.get("text/html", "") and "1.00" in data["text/html"] for data in shown
    )
    assert [output for output in outputs if output.get("name") == "stderr"] == []
