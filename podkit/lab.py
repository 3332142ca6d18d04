"""Opening the course in JupyterLab."""

import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from podkit.errors import PodError


def course_notebooks() -> list[Path]:
    """The notebooks inside an installed wheel, or beside the package in a checkout."""
    package = Path(__file__).resolve().parent
    for folder in (package / "notebooks", package.parent / "notebooks"):
        if notebooks := sorted(folder.glob("*.ipynb")):
            return notebooks
    raise PodError("This copy of podkit has no notebooks. Install it again.")


def copy_course(folder: Path) -> None:
    """Add the notebooks that `folder` lacks. One that is there may hold a reader's edits."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for notebook in course_notebooks():
            if not os.path.lexists(folder / notebook.name):
                shutil.copyfile(notebook, folder / notebook.name)
    except OSError as error:
        raise PodError(
            f"Cannot copy the course to {folder}: {error.strerror}. Choose another folder."
        ) from None


def open_lab(folder: Path, jupyter_arguments: Sequence[str]) -> int:
    """Run JupyterLab on the course until it is stopped, and return its exit status."""
    copy_course(folder)
    command = [
        sys.executable,
        "-m",
        "jupyterlab",
        f"--ServerApp.root_dir={folder.resolve()}",
        f"--LabApp.default_url=/lab/tree/{course_notebooks()[0].name}",
    ]
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # as in most containers
        command.append("--allow-root")
    command += jupyter_arguments
    if os.name == "posix":
        # Become JupyterLab, so that Ctrl-C and a kill reach it.
        os.execv(sys.executable, command)
    return subprocess.call(command)
