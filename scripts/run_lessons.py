"""Run every lesson in a folder with this Python, and change none. It needs no test tools.

Usage: python scripts/run_lessons.py FOLDER

A lesson fails if a cell raises an error, or if it prints a warning that a reader would see.
"""

import sys
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError


def faults(path: Path) -> str:
    notebook = nbformat.read(path, as_version=4)
    try:
        resources = {"metadata": {"path": path.parent}}
        NotebookClient(notebook, timeout=600, resources=resources).execute()
    except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
        return str(error)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return "".join(output.text for output in outputs if output.get("name") == "stderr")


def main(folder: Path) -> int:
    lessons, failed = sorted(folder.glob("*.ipynb")), 0
    for path in lessons:
        start = time.monotonic()
        found = faults(path)
        print(f"{path.name}: {time.monotonic() - start:.0f} s", flush=True)
        if found:
            failed += 1
            print(f"FAILED\n{found}", flush=True)
    print(f"{len(lessons) - failed} of {len(lessons)} lessons ran without an error or a warning.")
    return 1 if failed or not lessons else 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])) if len(sys.argv) == 2 else __doc__)
