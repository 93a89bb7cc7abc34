"""The example notebook runs, and shows its results to someone who only opens it."""

import re

import nbformat
import pytest

from tools.notebook import NOTEBOOK, executed


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def kinds_shown(notebook):
    return [sorted(output.get("data", [output.output_type])) for output in outputs(notebook)]


def test_it_is_saved_with_its_figures_and_tables_and_no_path():
    saved = nbformat.read(NOTEBOOK, as_version=4)
    assert sum("image/png" in kinds for kinds in kinds_shown(saved)) == 4
    assert {output.output_type for output in outputs(saved)} == {"display_data", "execute_result"}
    text = "\n".join(output.data["text/plain"] for output in outputs(saved))
    assert all(word in text for word in ("Utilities", "1.00", "arch_volatility"))
    assert not re.search(r"/(tmp|home|Users|work)/|[A-Z]:\\", text)
    assert NOTEBOOK.stat().st_size < 400_000


@pytest.mark.long
def test_a_new_run_shows_the_same_kinds_of_output():
    assert kinds_shown(executed()) == kinds_shown(nbformat.read(NOTEBOOK, as_version=4))
