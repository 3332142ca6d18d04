"""Run every notebook with its exercise solutions, then work every control in it."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from nbformat.v4 import new_code_cell, new_notebook

from podkit.course.lab import copy_course

NOTEBOOKS = sorted((Path(__file__).resolve().parents[2] / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)

RECORD_WIDGETS = f"""
import runpy as _runpy
_working = _runpy.run_path({str(Path(__file__).with_name("working.py"))!r})
_working["record"]()
"""
WORK_WIDGETS = '_working["work_all"](get_ipython())'


def solutions(notebook):
    folded = [
        block
        for cell in notebook.cells
        if cell.cell_type == "markdown"
        for block in re.findall(r"<details>.*?</details>", cell.source, re.DOTALL)
    ]
    return [code for block in folded for code in re.findall(r"```python\n(.*?)```", block, re.S)]


def execute(notebook, folder):
    own = list(notebook.cells)
    notebook.cells = [
        new_code_cell(RECORD_WIDGETS),
        *own,
        new_code_cell(WORK_WIDGETS),
        *map(new_code_cell, solutions(notebook)),
    ]
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": folder}}).execute()
    return [output for cell in own for output in cell.get("outputs", [])]


@each_notebook
def test_notebook_runs_with_its_widgets_and_solutions(path, tmp_path):
    copy_course(tmp_path)
    outputs = execute(nbformat.read(path, as_version=4), tmp_path)
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []


def test_the_capstone_runs_on_the_handbooks_data(root, tmp_path, reference_data):
    copy_course(tmp_path)
    outputs = execute(nbformat.read(root / "notebooks/16_handbook_capstone.ipynb", 4), tmp_path)
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    printed = "".join(output.get("text", "") for output in outputs)
    assert "podkit:  a90 = 12.69, a90/95 = 13.68 mils" in printed


@pytest.mark.parametrize(
    "source",
    [
        "import podkit as pk\npk.explore(lambda ax, x: str(1 / x), x=(0, 4, 1, 2))",
        "import ipywidgets\nb = ipywidgets.Button()\nb.on_click(lambda _: 1 / 0)",
        "import ipywidgets\nipywidgets.interact(lambda x: 1 / x, x=(0, 4))",
    ],
    ids=["explore", "button", "output"],
)
def test_an_error_in_a_callback_fails_the_run(source, tmp_path):
    with pytest.raises(CellExecutionError, match="ZeroDivisionError"):
        execute(new_notebook(cells=[new_code_cell(source)]), tmp_path)


@each_notebook
def test_notebook_is_saved_executed_with_still_pictures(path):
    notebook = nbformat.read(path, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code" and cell.source]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    for cell in code:
        kinds = {kind for output in cell.outputs for kind in output.get("data", {})}
        assert "application/vnd.jupyter.widget-view+json" not in kinds
        if re.search(r"explore(_file)?\(", cell.source):
            assert "image/png" in kinds
        if "explore(" in cell.source:  # its settings and its caption
            assert "With " in cell.outputs[-1].data["text/html"]


@each_notebook
def test_notebook_has_exercises_with_solutions(path):
    assert len(solutions(nbformat.read(path, as_version=4))) >= 2


@each_notebook
def test_notebook_links_to_its_neighbours(path):
    cells, place = nbformat.read(path, as_version=4).cells, NOTEBOOKS.index(path)
    assert cells[0].source.startswith(f"# {path.name.partition('_')[0]} · ")
    footer = cells[-1].source.splitlines()[-1]
    for other in NOTEBOOKS[max(place - 1, 0) : place + 2]:
        assert other == path or f"({other.name})" in footer
    text = "".join(cell.source for cell in cells if cell.cell_type == "markdown")
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", text)
    assert [target for target in targets if not (path.parent / target).exists()] == []


@each_notebook
def test_each_figure_has_alternative_text(path):
    cells = nbformat.read(path, as_version=4).cells
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    figures = [output for output in outputs if "image/png" in output.get("data", {})]
    assert figures
    assert all(len(figure.metadata["image/png"]["alt"]) > 20 for figure in figures)
