"""Run every notebook with its exercise solutions, then work every control in it."""

import itertools
import re
import runpy
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from nbformat.v4 import new_code_cell, new_notebook

import podkit as pk
from podkit.course.lab import copy_course

NOTEBOOKS = sorted((Path(__file__).resolve().parents[2] / "notebooks").glob("*.ipynb"))
*LESSONS, REVIEW = NOTEBOOKS
ON_PAPERS = [path for path in LESSONS if "01" <= path.name[:2] <= "09"]
CORNERS = runpy.run_path(str(Path(__file__).with_name("working.py")))["corners"]


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.stem)


each_notebook = each(NOTEBOOKS)

RECORD_WIDGETS = f"""
import runpy as _runpy
_working = _runpy.run_path({str(Path(__file__).with_name("working.py"))!r})
_working["record"]()
"""
WORK_WIDGETS = '_working["work_all"](get_ipython())'
NEW_WIDGET_RESETS = 'assert any(hasattr(w, "reset") for w in _working["explorers"]()[_earlier:])'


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
    notebook = nbformat.read(path, as_version=4)
    if path in ON_PAPERS:  # the section must make a widget that has a reset button
        first, last = section(notebook.cells, "Explore the paper")
        notebook.cells.insert(last, new_code_cell(NEW_WIDGET_RESETS))
        notebook.cells.insert(first, new_code_cell('_earlier = len(_working["explorers"]())'))
    outputs = execute(notebook, tmp_path)
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    if path == REVIEW:
        check_review(outputs)


def section(cells, heading):
    """The places of the cell that holds a heading, and of the one that holds the next."""
    texts = [cell.source if cell.cell_type == "markdown" else "" for cell in cells]
    (first,) = [n for n, text in enumerate(texts) if re.search(f"(?m)^## {heading}$", text)]
    return first, next(n for n in range(first + 1, len(texts)) if re.search("(?m)^## ", texts[n]))


def anchors(path):
    """JupyterLab's anchors: each heading as it is written, with hyphens for spaces."""
    cells = nbformat.read(path, as_version=4).cells
    prose = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    prose = re.sub(r"(?s)```.*?```", "", prose)
    return [title.replace(" ", "-") for title in re.findall(r"(?m)^#+ (.+)$", prose)]


def check_review(outputs):
    """Notebook B lists each figure and table, with a mark, and a link or a reason."""
    texts = [output.get("data", {}).get("text/markdown", "") for output in outputs]
    tables = [text.splitlines()[2:] for text in texts if text.startswith("| Item")]
    # The papers' own counts of figures and of tables. The talk numbers none.
    for rows, counts in zip(tables, [(14, 1), (11, 3), (19, 6), (2, 0), (0, 0)], strict=True):
        for kind, count in zip(("Figure", "Table"), counts, strict=True):
            listed = re.findall(rf"(?m)^\| \[?\*\*{kind} (\d+)", "\n".join(rows))
            assert set(map(int, listed)) == set(range(1, count + 1))
        for row in rows:
            mark, why = re.search(r"\| \*\*([a-z -]+)\*\*(.*) \|$", row).groups()
            assert mark in ("recomputed", "stand-in", "differs", "left out"), row
            assert why or mark in ("recomputed", "stand-in"), row
            if mark != "left out":
                file, anchor = re.search(r"\]\((\w+\.ipynb)#([\w-]+)\)", row).groups()
                assert anchors(REVIEW.with_name(file)).count(anchor) == 1, row


@each(ON_PAPERS)
def test_exploring_the_paper_has_a_prediction_and_an_answer(path):
    cells = nbformat.read(path, as_version=4).cells
    first, last = section(cells, "Explore the paper")
    text = "\n".join(cell.source for cell in cells[first : last + 1])
    assert re.search(r"(?s)## Explore the paper.*\*\*Predict.*explore\(.*<details>", text)


@pytest.mark.parametrize("count", [1, 2, 3, 4, 10, 11, 16])
def test_the_chosen_corners_hold_every_pair_of_ends(count):
    sliders = {f"x{number}": (0, 1) for number in range(count)}
    corners = list(CORNERS(pk.explore(lambda ax, **values: None, menu=list("abc"), **sliders)))
    assert len(corners) <= 8
    assert {corner["menu"] for corner in corners} == {0, 1, 2}
    for names in itertools.combinations(sliders, min(count, 2)):
        assert len({tuple(corner[name] for name in names) for corner in corners}) == 2 ** len(names)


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
        "import podkit as pk\n"
        "pk.explore(lambda ax, x, y: str(1 / (x - y + 4)), {'A': {'x': (0, 4), 'y': (0, 4)}})",
        "import ipywidgets\nb = ipywidgets.Button()\nb.on_click(lambda _: 1 / 0)",
        "import ipywidgets\nipywidgets.interact(lambda x: 1 / x, x=(0, 4))",
    ],
    ids=["explore", "corner", "button", "output"],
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


@each(LESSONS)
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
    for file, anchor in re.findall(r"\]\((\w+\.ipynb)?#([^)\s]+)\)", text):
        assert anchor in anchors(path.with_name(file or path.name))


@each_notebook
def test_each_figure_has_alternative_text(path):
    cells = nbformat.read(path, as_version=4).cells
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    figures = [output for output in outputs if "image/png" in output.get("data", {})]
    assert figures
    assert all(len(figure.metadata["image/png"]["alt"]) > 20 for figure in figures)
