"""Bringing the course to a reader's folder, and opening it in JupyterLab."""

import contextlib
import hashlib
import itertools
import json
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from podkit.errors import PodError

# The fingerprints of what podkit put in a folder. Without it, a copy merely counts as edited.
_RECEIPT = ".podkit-course"
# The notebooks of 0.1.0, which left no receipt.
_FIRST_EDITION = frozenset(
    """
    ebbf444f137114da 9fc4dc3703eeac28 ef4d1a05fcb9307a aaa80c8caa01f4f7 2d0666742bc68f4f
    9772a9589ba90351 657c12db771d9c4c b74048fe9a137f08 276431ea29f9df0f ae25b891ccf739d3
    7d208daa020395ea 63a9b4722855bd16 9c224b4c9b72a1c6 3a1f716cd54e76e6
    """.split()  # noqa: SIM905
)


def _source() -> Path:
    """The folder with notebooks/ and docs/: the package in a wheel, or the checkout."""
    package = Path(__file__).resolve().parents[1]
    for folder in (package, package.parent):
        if any(folder.glob("notebooks/*.ipynb")):
            return folder
    raise PodError("This copy of podkit has no notebooks. Install it again.")


def course_files() -> dict[str, bytes]:
    """The lessons, the assignments and the manual, by their names in a reader's folder."""
    notebooks, docs = _source() / "notebooks", _source() / "docs"
    files = {
        path.relative_to(notebooks).as_posix(): path.read_bytes().replace(b"](../docs/", b"](docs/")
        for path in [*sorted(notebooks.glob("*.ipynb")), *notebooks.glob("drawings/*.py")]
    }
    # The students' versions are numbered. Beside them lie the solutions, and perhaps marks.
    for path in sorted(notebooks.glob("assignments/[0-9]*/*")):
        if path.is_file() and not path.name.startswith("."):
            files[path.relative_to(notebooks).as_posix()] = path.read_bytes()
    for path in [*docs.glob("*.md"), *docs.glob("*.png")]:
        files[f"docs/{path.name}"] = path.read_bytes().replace(b"](../notebooks/", b"](../")
    return files


def fingerprint(name: str, content: bytes) -> str:
    """A digest of what a person can write. Running and saving a notebook does not change it."""
    if name.endswith(".ipynb"):
        with contextlib.suppress(ValueError, LookupError, TypeError, AttributeError):
            cells = [
                (cell["cell_type"], text, cell["metadata"].get("tags") or None)
                for cell in json.loads(content)["cells"]
                if (text := "".join(cell["source"]))
            ]
            content = json.dumps(cells).encode()
    return hashlib.sha256(content).hexdigest()[:16]


def copy_course(folder: Path, refresh: bool = False) -> list[str]:
    """Add what `folder` lacks, and replace outdated copies that the reader never edited.

    An edited copy is kept, or with `refresh` renamed. Returns what to tell the reader.
    """
    if folder.resolve() == _source() / "notebooks":
        return []
    updated, kept, moved = [], [], []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        receipt = folder / _RECEIPT
        given = set(receipt.read_text(errors="replace").split()) if receipt.is_file() else set()
        files = course_files()
        current = {name: fingerprint(name, content) for name, content in files.items()}
        for name, content in files.items():
            path = folder / name
            if os.path.lexists(path):
                found = fingerprint(name, path.read_bytes()) if path.is_file() else ""
                if found == current[name]:
                    continue
                if found in given | _FIRST_EDITION and not path.is_symlink():
                    updated.append(name)
                elif refresh:
                    moved.append(f"Your {name} is now {path.rename(_free_name(path)).name}.")
                else:
                    kept.append(name)
                    continue
            _write(path, content)
        if not given.issuperset(current.values()):
            _write(receipt, "\n".join(sorted(given.union(current.values()))).encode())
    except OSError as error:
        raise PodError(
            f"Cannot copy the course to {folder}: {error.strerror}. Choose another folder."
        ) from None
    notes = []
    if updated:
        notes.append(f"Updated, as you had not edited them: {', '.join(updated)}.")
    notes += moved
    if kept:
        notes.append(
            f"Kept, as you have edited them: {', '.join(kept)}. `podkit lab {folder} --refresh` "
            "saves yours under other names, and brings the current ones."
        )
    return notes


def _free_name(path: Path) -> Path:
    labels = itertools.chain(["mine"], (f"mine_{count}" for count in itertools.count(2)))
    names = (path.with_stem(f"{path.stem}_{label}") for label in labels)
    return next(name for name in names if not os.path.lexists(name))


def _write(path: Path, content: bytes) -> None:
    """All or nothing: half a file would pass for the reader's own work."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def open_lab(folder: Path, jupyter_arguments: Sequence[str], refresh: bool = False) -> int:
    """Run JupyterLab on the course until it is stopped, and return its exit status."""
    for note in copy_course(folder, refresh):
        print(note, file=sys.stderr, flush=True)
    command = [
        sys.executable,
        "-m",
        "jupyterlab",
        f"--ServerApp.root_dir={folder.resolve()}",
        f"--LabApp.default_url=/lab/tree/{next(iter(course_files()))}",
    ]
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # as in most containers
        command.append("--allow-root")
    command += jupyter_arguments
    # Installing nbgrader turns on its menus and buttons, which serve a marker and not a reader.
    settings = [os.environ.get("JUPYTER_CONFIG_PATH"), str(Path(__file__).with_name("lab_config"))]
    environment = os.environ | {"JUPYTER_CONFIG_PATH": os.pathsep.join(filter(None, settings))}
    if os.name == "posix":
        # Become JupyterLab, so that Ctrl-C and a kill reach it.
        os.execve(sys.executable, command, environment)
    return subprocess.call(command, env=environment)
