"""Every message that a flag or a field can bring about must keep its arguments as data."""

import ast
import re
from pathlib import Path

import pytest

import podkit
from podkit.interfaces.options import BOUNDS, METHODS, OPTIONS
from podkit.interfaces.remedies import SHOWN, STEPS, menu_choice

PACKAGE = Path(podkit.__file__).parent
FOLDERS = [
    "files", "data", "inference", "regression", "signal_response", "hits", "metamodels", "reports",
    "interfaces",
]  # fmt: skip
MORE = ["*curve.py", "numerics.py", "risk/noise_fit.py"]
# Neither interface calls these.
UNREACHED = {"one_size", "sensitivity", "proposals", "perturbed"}
# Only a Python caller can cause these, by an object or an argument that cannot be typed.
PYTHON_ONLY = [
    *("read_table takes a path", "Expected a pandas DataFrame", "Use pd.DataFrame"),
    *("scipy.stats.", "GPyTorch", "the kernel's base_kernel", "no batch_shape", "Use nugget=True"),
    *("noise takes readings", "about takes a dict", "units takes the unit"),
    "A distribution of the noise bounds",
]
# A formula, the name of a table's row, and the Python that a report prints.
NO_REMEDY = ["× exp(", "changes by sigma_slope", "table = "]
BUILDERS = {
    "Doubt", "Message", "advice", "argument", "member", "message_of", "method", "parameter",
    "phrase", "sentences", "setting",
}  # fmt: skip
SNAKE_NAMES = [name for name in (*OPTIONS, *METHODS) if "_" in name]
SPELT = re.compile(
    rf"(?<![\w-])(?:(?:{'|'.join(OPTIONS)})=|(?:{'|'.join(SNAKE_NAMES)})\b"
    rf"|(?:{'|'.join([*SHOWN, *STEPS])})\()"
)


def called(node):
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def literals(tree):
    """Each text, with 7 for each {field}. Docstrings, and a phrase's Python half, are left out."""
    nodes, skipped = list(ast.walk(tree)), set()
    for node in nodes:
        if isinstance(node, ast.Expr):
            skipped.add(node.value)
        elif isinstance(node, ast.JoinedStr):
            skipped.update(node.values)
        elif called(node) == "phrase":
            skipped.update(ast.walk(node.args[0]))
    for node in nodes:
        if node in skipped:
            continue
        if isinstance(node, ast.JoinedStr):
            yield (
                node,
                "".join(p.value if isinstance(p, ast.Constant) else "7" for p in node.values),
            )
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield node, node.value


def spelt_as_python(tree):
    for node, text in literals(tree):
        if " " in text and not any(words in text for words in PYTHON_ONLY + NO_REMEDY):
            for name in SPELT.findall(text):
                yield node.lineno, f"spells {name}"


def is_message(node, names):
    if isinstance(node, ast.BinOp):
        return is_message(node.left, names) or is_message(node.right, names)
    if isinstance(node, ast.IfExp):
        return is_message(node.body, names) or is_message(node.orelse, names)
    if isinstance(node, ast.List | ast.Tuple):
        return any(is_message(item, names) for item in node.elts)
    if isinstance(node, ast.ListComp | ast.GeneratorExp):
        return is_message(node.elt, names)
    if isinstance(node, ast.Name):
        return node.id in names
    return called(node) in BUILDERS or called(node) in names


def message_names(nodes, known):
    """The variables that these statements give a message, and the functions that return one."""
    names = set(known)
    for node in nodes:
        if isinstance(node, ast.Assign) and is_message(node.value, names):
            names.update(target.id for target in node.targets if isinstance(target, ast.Name))
        elif isinstance(node, ast.AugAssign) and is_message(node.value, names):
            names.add(ast.unparse(node.target))
        elif isinstance(node, ast.ExceptHandler) and node.name:
            if ast.unparse(node.type) == "PodError":
                names.add(node.name)
        elif isinstance(node, ast.FunctionDef | ast.arg):
            kind = node.returns if isinstance(node, ast.FunctionDef) else node.annotation
            if kind is not None and ast.unparse(kind) in ("Message", "Doubt"):
                names.add(node.name if isinstance(node, ast.FunctionDef) else node.arg)
    return names


def flattened(tree):
    """Where a message becomes plain text, which keeps only Python's words."""
    shared = message_names(tree.body, set())
    for function in (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)):
        names = message_names(ast.walk(function), shared)
        for node in ast.walk(function):
            parts = []
            if isinstance(node, ast.FormattedValue):
                parts = [node.value]
            elif called(node) == "str":
                parts = node.args
            elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
                parts = node.args if node.func.attr in ("join", "format") else []
            for part in parts:
                if is_message(part, names):
                    yield part.lineno, f"flattens {ast.unparse(part)}"


def settings_in(tree):
    """Each argument that a message names, and the node of its value if it gives one."""
    skipped = {n for p in ast.walk(tree) if called(p) == "phrase" for n in ast.walk(p.args[0])}
    for node in (node for node in ast.walk(tree) if node not in skipped):
        if called(node) == "argument":
            yield node.args[0], None
        elif called(node) == "setting":
            yield node.args
        elif called(node) == "advice":
            for remedy in (each for each in node.args if isinstance(each, ast.Dict)):
                yield from zip(remedy.keys, remedy.values, strict=True)


def beyond_the_options(tree):
    for name, value in settings_in(tree):
        # Only a Python caller can turn the nugget off, and so be told to turn it on.
        if not isinstance(name, ast.Constant) or name.value == "nugget":
            continue
        if name.value not in OPTIONS:
            yield name.lineno, f"has no option for {name.value}"
            continue
        option = OPTIONS[name.value]
        if option.menu and isinstance(value, ast.Constant) and isinstance(value.value, str):
            offered = {*option.menu, *(bound for bounds in BOUNDS.values() for bound in bounds)}
            if menu_choice(option, value.value) not in offered:
                yield name.lineno, f"has no choice {value.value} for {name.value}"


CHECKS = [spelt_as_python, flattened, beyond_the_options]


@pytest.mark.parametrize("check", CHECKS)
def test_the_source(check):
    patterns = [*(f"{folder}/**/*.py" for folder in FOLDERS), *MORE]
    paths = [path for pattern in patterns for path in PACKAGE.glob(pattern)]
    assert len(paths) > 100
    faults = [
        f"{path.relative_to(PACKAGE)}:{line} {fault}"
        for path in paths
        if not UNREACHED & set(path.with_suffix("").parts[-2:])
        for line, fault in check(ast.parse(path.read_text(encoding="utf-8")))
    ]
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(
    "line",
    [
        'warn("Name the column as flaw=.")',
        'warn(f"Pass noise_floor={low:g} too.")',
        'warn("Use hit_miss instead.")',
        'warn("See diagnostics() for that.")',
        "warn(f\"Give {argument('flaw')} too.\")",
        'tail = "Give " + argument("flaw"); warn(f"{tail} too.")',
        'warn(" ".join(["It bends.", advice({"degree": 2})]))',
        "try: pass\n except PodError as error: warn(str(error))",
        'warn(advice({"starts": 8}))',
        'warn(setting("link", "cauchy"))',
    ],
)
def test_the_search_finds_a_fault(line):
    tree = ast.parse(f"def fit():\n {line}")
    assert len([fault for check in CHECKS for fault in check(tree)]) == 1
