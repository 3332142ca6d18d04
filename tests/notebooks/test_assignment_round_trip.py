"""The commands of docs/teaching.md with the real nbgrader, and what students are handed."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import nbformat
import pandas as pd
import pytest

from podkit.course import lab

COURSE = Path(__file__).resolve().parents[2] / "notebooks" / "assignments"
NAMES = sorted(path.parent.name for path in COURSE.glob("source/*/*.ipynb"))
each_assignment = pytest.mark.parametrize("name", NAMES)
SECRET = re.compile(r"BEGIN (SOLUTION|HIDDEN TESTS|MARK SCHEME)(.*?)END \1", re.S)


def read(folder, name):
    return nbformat.read(folder / name / f"{name}.ipynb", as_version=4)


def nbgrader(folder, *words):
    settings = {
        "JUPYTER_CONFIG_DIR": str(folder / "settings"),
        "PATH": sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"],  # for alembic
    }
    command = [sys.executable, "-m", "nbgrader", *words]
    done = subprocess.run(command, cwd=folder, env=os.environ | settings, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


def new_course(folder):
    shutil.copytree(COURSE / "source", folder / "source")
    shutil.copy(COURSE / "nbgrader_config.py", folder)
    nbgrader(folder, "generate_assignment", "*", "--force")


def submit(folder, student, name, solved=True, changes=()):
    """Hand in the student's version, with the solution typed in and then changed."""
    notebook = read(folder, name)
    for cell, model in zip(notebook.cells, read(folder / "source", name).cells, strict=True):
        if solved and "BEGIN SOLUTION" in model.source:
            cell.source = re.sub(r" *### .* SOLUTION\n?", "", model.source)
            for old, new in [('"lecturer"', repr(student)), *changes]:
                cell.source = cell.source.replace(old, new)
    (place := folder / "submitted" / student / name).mkdir(parents=True)
    nbformat.write(notebook, place / f"{name}.ipynb")


def test_the_round_trip(tmp_path):
    new_course(tmp_path)
    for name in NAMES:
        submit(tmp_path, "right", name)
    submit(tmp_path, "untouched", "1_berens", solved=False)
    # A two-sided interval for a bound, under another's ID.
    slips = [("alpha=0.10", "alpha=0.05"), ("'wrong'", "'right'")]
    submit(tmp_path, "wrong", "2_binomial_berens", changes=slips)
    nbgrader(tmp_path, "autograde", "*")
    nbgrader(tmp_path, "export")

    grades = pd.read_csv(tmp_path / "grades.csv", index_col=["student_id", "assignment"])
    assert set(grades["max_score"]) == {20}
    # The last 5 marks are a person's to give.
    assert grades["score"]["right"].to_dict() == dict.fromkeys(NAMES, 15)
    assert grades["score"]["untouched", "1_berens"] == 0
    assert grades["score"]["wrong", "2_binomial_berens"] == 13

    def outputs(student, name):
        cells = read(tmp_path / "autograded" / student, name).cells
        return [(cell.id, output) for cell in cells for output in cell.get("outputs", [])]

    def failed(student, name):
        return [key for key, output in outputs(student, name) if output.output_type == "error"]

    assert failed("wrong", "2_binomial_berens") == ["test_lower_bound"]
    assert "ANOTHER ID" in str(outputs("wrong", "2_binomial_berens"))
    for name in NAMES:
        shown = str(outputs("right", name))
        assert failed("right", name) == []
        assert "For the marker" in shown and "image/png" in shown and "ANOTHER ID" not in shown
        assert "Marking guide" in str(read(tmp_path / "autograded/right", name))

    nbgrader(tmp_path, "generate_feedback", "2_binomial_berens", "--student", "wrong")
    feedback = next(tmp_path.glob("feedback/wrong/*/*.html")).read_text("utf-8")
    assert "In hidden case" in feedback
    assert "HIDDEN TESTS" not in feedback and "Marking guide" not in feedback
    # With no ID the hidden tests crash, and a traceback would quote them.
    crashes = str(outputs("untouched", "1_berens"))
    assert "stopped with NameError" in crashes and "_scores" not in crashes

    # Once its marked work is cleared away, an assignment can lose a task.
    for student in "right", "untouched":
        nbgrader(tmp_path, "db", "student", "remove", student, "--force")
    shorter = read(tmp_path / "source", "1_berens")
    shorter.cells = [cell for cell in shorter.cells if "day_score" not in cell.id]
    nbformat.write(shorter, tmp_path / "source/1_berens/1_berens.ipynb")
    nbgrader(tmp_path, "generate_assignment", "1_berens", "--force")
    assert len(read(tmp_path, "1_berens").cells) == len(read(COURSE, "1_berens").cells) - 2


def test_the_students_versions_are_current(tmp_path):
    def contents(folder):
        return {
            path.relative_to(folder).as_posix(): (
                [(c.source, c.metadata, c.get("outputs")) for c in read(folder, path.stem).cells]
                if path.suffix == ".ipynb"
                else path.read_text("utf-8")
            )
            for path in folder.glob("[0-9]*/[!._]*")
        }

    new_course(tmp_path)
    assert len(contents(tmp_path)) >= 3 * len(NAMES)
    assert contents(COURSE) == contents(tmp_path), "run `make assignments`"


@each_assignment
def test_a_student_is_handed_no_solution_test_or_guide(name):
    files = {key: text for key, text in lab.course_files().items() if f"/{name}/" in key}
    assert {key.rpartition("/")[0] for key in files} == {f"assignments/{name}"}
    notebook = nbformat.reads(files[f"assignments/{name}/{name}.ipynb"].decode(), as_version=4)
    kinds = set()
    for cell, model in zip(notebook.cells, read(COURSE / "source", name).cells, strict=True):
        public = SECRET.sub("", model.source)
        for kind, secret in SECRET.findall(model.source):
            kinds.add(kind)
            lines = [line.strip() for line in secret.splitlines() if re.search(r"\w", line)]
            assert [line for line in lines if line in cell.source and line not in public] == []
        assert not cell.get("outputs")
        assert not re.search(r"coursework\.(mark|tell)|Marking guide|BEGIN ", cell.source)
    assert len(kinds) == 3


@pytest.mark.skipif(os.name != "posix", reason="Binder runs a shell script")
def test_binder_keeps_only_the_students_versions(root, tmp_path):
    course = tmp_path / "notebooks" / "assignments"
    for name in "source", *NAMES:
        shutil.copytree(COURSE / name, course / name)
    shutil.copy(COURSE / "nbgrader_config.py", course)
    # The script's other line installs podkit.
    script = "python() { :; }\n" + (root / "binder" / "postBuild").read_text()
    subprocess.run(["bash", "-c", script], cwd=tmp_path, check=True)
    assert sorted(path.name for path in course.iterdir()) == NAMES
