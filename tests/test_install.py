"""Install podkit as a user would, and use it from outside the checkout."""

import os
import subprocess
import sys

import pytest

HANDOUTS = "notebooks/assignments/[0-9]*/*.*"


def run(*command, **options):
    return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_copy_carries_the_course_and_keeps_edits(route, root, tmp_path):
    if route == "wheel":
        # By way of the source archive, so that it is checked too.
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, root)
        source = next(tmp_path.glob("*.whl"))
    elif (root / ".git").exists():
        source = f"git+{root.as_uri()}"
    else:
        pytest.skip("this is not a git checkout")
    site, course = tmp_path / "site", tmp_path / "course"
    offline = ["--no-deps", "--no-build-isolation", "--no-index"]
    run(sys.executable, "-m", "pip", "install", *offline, "--target", site, source)
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    where = run(sys.executable, "-c", "import podkit; print(podkit.__file__)", **outside)
    assert where.startswith(str(site))

    course.mkdir()
    (course / "01_berens_box_cox.ipynb").write_text("my notes")
    # JupyterLab takes the option, prints its version and ends.
    assert run(site / "bin" / "podkit", "lab", "course", "--version", **outside)[0].isdigit()
    assert {path.name for path in course.glob("*.ipynb")} == {
        path.name for path in (root / "notebooks").glob("*.ipynb")
    }
    handed_out = {path.relative_to(course) for path in course.glob("assignments/*/*")}
    assert handed_out == {path.relative_to(root / "notebooks") for path in root.glob(HANDOUTS)}
    assert not any(b"BEGIN SOLUTION" in path.read_bytes() for path in site.rglob("*.ipynb"))
    assert (course / "docs" / "interface.md").is_file()
    assert (site / "podkit/course/lab_config/labconfig/page_config.json").is_file()
    assert (course / "drawings" / "__init__.py").is_file()
    assert (course / "01_berens_box_cox.ipynb").read_text() == "my notes"
