"""The course as a reader meets it, in JupyterLab and Chromium."""

import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

import podkit as pk
from podkit.cases import tube

COURSE = Path(__file__).resolve().parents[2] / "notebooks"
PATIENT = {"timeout": 300_000}
ERRORS = "[data-mime-type='application/vnd.jupyter.stderr']"


LAPTOP = {"width": 1366, "height": 768}
REVIEW = "B_the_papers.ipynb"


def review_links():
    """Each lesson and anchor that notebook B links to, in its text or its saved tables."""
    return set(re.findall(r"\]\((\w+\.ipynb)#([^)\s]+)\)", (COURSE / REVIEW).read_text("utf-8")))


def heading(page, anchor):
    return page.locator(f"[id='{anchor}'], [data-jupyter-id='{anchor}']")


# Lessons 01 and 13 have tests of their own, and notebook B has no widget.
NAMES = [path.name for path in sorted(COURSE.glob("*.ipynb"))]


@pytest.mark.parametrize("name", [name for name in NAMES if name[:2] not in ("01", "13", "B_")])
def test_every_widget_moves(lab, name):
    with lab.run(name) as page:
        check_lesson(lab, page, name)


def check_lesson(lab, page, name):
    explorers = lab.explorers(page)
    for explorer in explorers:
        expect(explorer.root.locator("img")).to_be_visible()
        before = explorer.picture()
        explorer.step(*next(explorer.controls())[:2])
        assert explorer.picture() != before
        if explorer.reset.count():
            check_a_papers_widget(page, explorer, before)
    if "01" <= name[:2] <= "09":
        assert any(explorer.reset.count() for explorer in explorers)
    for file, anchor in review_links():
        if file == name:
            assert heading(page, anchor).count() == 1, anchor
    assert page.locator(ERRORS).count() == 0


def check_a_papers_widget(page, explorer, opening):
    """It fits a laptop with the file list open, waits for its button if it has one, and resets."""
    column, picture = explorer.root.locator("> div").first, explorer.root.locator("img")
    page.set_viewport_size(LAPTOP)
    page.evaluate("window.jupyterapp.shell.expandLeft()")
    page.wait_for_function(
        "([a, b]) => b.getBoundingClientRect().left >= a.getBoundingClientRect().right",
        arg=[column.element_handle(), picture.element_handle()],
    )
    view = page.locator(".jp-WindowedPanel-outer").bounding_box()
    assert max(part.bounding_box()["height"] for part in (column, picture)) <= view["height"]
    page.evaluate("window.jupyterapp.shell.collapseLeft()")

    if explorer.button.count():  # move controls until one of them waits for the button
        for control, move, _ in explorer.controls():
            explorer.move(control, move)
            if "Press" in explorer.caption():
                break
        expect(explorer.root).to_contain_text("to use these settings", **PATIENT)
        explorer.button.click()
        expect(picture).to_be_visible(**PATIENT)
    explorer.reset.click()
    page.wait_for_function(
        "([image, opening]) => { fetch(image.src).then(r => r.text()).then("
        "text => { image.back = text === opening; }, () => {}); return image.back; }",
        arg=[picture.element_handle(), opening],
        polling=200,
    )


def test_a_link_in_the_review_opens_its_lesson_at_its_section(lab):
    """The other links' headings are looked for while their lessons are open, above."""
    with lab.open(REVIEW) as page:
        link = page.locator(".jp-OutputArea table a[href*='08_wasserstein']").last
        anchor = link.get_attribute("href").partition("#")[2]
        link.click()
        expect(heading(page, anchor)).to_be_in_viewport(**PATIENT)


def test_the_threshold_moves_the_picture_and_a90_95(lab):
    fit = pk.berens(tube.runs(100), size="a", signal="ProjY", threshold=200, signal_scale="boxcox")
    with lab.run("01_berens_box_cox.ipynb") as page:
        explorer = next(e for e in lab.explorers(page) if "threshold" in e.root.inner_text())
        expect(explorer.root).to_contain_text(f"a90/95 = {fit.a90_95:.4f}")
        before, handle = explorer.picture(), explorer.sliders.first
        explorer.root.locator("img").evaluate(
            "image => { window.drawn = 0; image.addEventListener('load', () => window.drawn++); }"
        )
        # Sixty moves in one go: only the first and the latest should reach the kernel.
        handle.evaluate(
            """handle => {
                const slider = handle.closest('.noUi-target').noUiSlider;
                for (let i = 1; i <= 60; i++) slider.set(200 + 10 * Math.min(i, 70 - i));
            }"""
        )
        moved = fit.with_threshold(300)
        expect(explorer.root).to_contain_text(f"a90/95 = {moved.a90_95:.4f}", **PATIENT)
        explorer.step(handle, "ArrowRight")
        moved = fit.with_threshold(float(handle.get_attribute("aria-valuenow")))
        expect(explorer.root).to_contain_text(f"a90/95 = {moved.a90_95:.4f}", **PATIENT)
        assert moved.threshold > 300
        assert explorer.picture() != before
        assert explorer.root.locator("img").count() == 1
        assert page.evaluate("window.drawn") <= 5

        check_lesson(lab, page, "01_berens_box_cox.ipynb")
        # In a narrow window, the figure goes under the controls.
        root = next(e.root for e in lab.explorers(page) if e.reset.count())
        page.set_viewport_size({"width": 700, "height": 768})
        page.wait_for_function(
            "([a, b]) => b.getBoundingClientRect().top >= a.getBoundingClientRect().bottom",
            arg=[root.locator(part).first.element_handle() for part in ("> div", "img")],
        )


def test_a_student_meets_no_nbgrader_in_an_assignment(lab):
    with lab.run("assignments/7_alpha_delta/7_alpha_delta.ipynb") as page:
        expect(page.locator(ERRORS)).to_contain_text("NotImplementedError", **PATIENT)
        drawing = page.locator(".jp-RenderedMarkdown img").first
        assert drawing.evaluate("image => image.decode().then(() => image.naturalWidth)") > 0
        commands = page.evaluate("window.jupyterapp.commands.listCommands()")
        assert [name for name in commands if "nbgrader" in name] == []
        assert page.get_by_text("Validate", exact=True).count() == 0
