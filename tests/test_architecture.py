"""Imports point one way, and the heavy libraries stay in their rooms."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import podkit

PACKAGE = Path(podkit.__file__).parent
# A room may import from its own layer and from those after it.
LAYERS = [
    {"__main__", "cli", "lab", "workbench"},
    {"__init__"},
    {"cases", "studies"},
    {"regression", "metamodels", "sensitivity", "random_pod", "risk"},
    {"curve", "signal_curve", "data"},
    {"display"},
    {"numerics", "errors", "version"},
]
DEPTH = {room: depth for depth, rooms in enumerate(LAYERS) for room in rooms}
ONLY_IN = {
    **dict.fromkeys(["torch", "gpytorch", "linear_operator"], "metamodels"),
    **dict.fromkeys(["matplotlib", "seaborn", "ipywidgets"], "display"),
}


def imports(node):
    """The modules that run-time code imports: annotations may name anything."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    for child in ast.iter_child_nodes(node):
        yield from imports(child)


@pytest.mark.parametrize("room", sorted({p.stem for p in PACKAGE.glob("[a-z]*")} - {"py"}))
def test_imports_point_one_way(room):
    wrong = []
    for path in [*PACKAGE.glob(f"{room}.py"), *PACKAGE.glob(f"{room}/**/*.py")]:
        for name in imports(ast.parse(path.read_text(encoding="utf-8"))):
            top, inner, *_ = [*name.split("."), "__init__"]
            upward = top == "podkit" and DEPTH.get(inner, DEPTH["__init__"]) < DEPTH[room]
            if upward or ONLY_IN.get(top, room) != room:
                wrong.append(f"{path.name} imports {name}")
    assert wrong == []


def test_importing_podkit_loads_neither_torch_nor_matplotlib():
    code = "import sys, podkit; print(sorted({'torch', 'matplotlib'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_every_public_name_exists_and_is_documented():
    names = [name for name in podkit.__all__ if name != "__version__"]
    assert [name for name in names if not getattr(podkit, name).__doc__] == []
