"""A report in a notebook that was saved elsewhere, from which JupyterLab strips the style sheet."""

import nbformat
from nbformat.v4 import new_code_cell, new_notebook, new_output

from podkit.display.report import Gap, Pages, fragment


def test_a_report_stays_readable_without_its_style_sheet(lab):
    pages = Pages({})
    pages.section("Design", "4.8.5 b")
    pages.box("Requirement not met.", "It is too large.", "bad")
    pages.box("Warning:", "The line bends.")
    pages.facts([("Procedure", "Clean.\nScan."), ("Author", Gap("Not given."))])
    output = new_output("display_data", {"text/html": fragment(pages.html)})
    notebook = new_notebook(cells=[new_code_cell("", outputs=[output])])
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python"}
    nbformat.write(notebook, lab.course / "untrusted.ipynb")
    with lab.browser.new_page() as page:
        page.set_default_timeout(300_000)
        page.goto(f"{lab.url}lab/workspaces/untrusted/tree/untrusted.ipynb?token={lab.token}")
        shown = page.locator(".jp-RenderedHTML")

        def style(text, name):
            found = shown.get_by_text(text)
            return found.evaluate("(element, name) => getComputedStyle(element)[name]", name)

        assert style("It is too large.", "borderLeftWidth") == "4px"
        assert shown.locator("style").count() == 0
        assert style("too large", "borderLeftColor") != style("line bends", "borderLeftColor")
        assert "Design (MIL-HDBK-1823A, 4.8.5 b)" in shown.inner_text()
        assert "Clean.\nScan." in shown.inner_text()
        assert (style("Scan.", "textAlign"), style("Not given.", "fontStyle")) == ("left", "italic")
