"""The environment files say what pyproject.toml says."""

import json
import re
import sys
import tomllib
from importlib import metadata

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from podkit import __version__

CONDA_NAMES = {"pytorch": "torch", "pytorch-cpu": "torch", "matplotlib-base": "matplotlib"}


@pytest.fixture
def project(root):
    return tomllib.loads((root / "pyproject.toml").read_text("utf-8"))["project"]


def ranges(lines):
    return {CONDA_NAMES.get(r.name, r.name): r.specifier for r in map(Requirement, lines)}


@pytest.mark.parametrize("file", ["environment.yml", "binder/environment.yml"])
def test_a_conda_environment_has_the_projects_dependencies(root, project, file):
    python, *listed, pip = yaml.safe_load((root / file).read_text("utf-8"))["dependencies"]
    assert ranges(listed) == ranges(project["dependencies"])
    assert (python, pip) == ("python" + project["requires-python"].lstrip(">"), "pip")


@pytest.mark.parametrize(
    ("system", "machine", "wanted"),
    [
        ("linux", "x86_64", True),
        ("linux", "aarch64", True),
        ("darwin", "arm64", True),
        ("win32", "AMD64", True),
        ("darwin", "x86_64", False),
        ("win32", "ARM64", False),
    ],
)
def test_torch_is_required_only_where_it_exists(project, system, machine, wanted):
    where = {"sys_platform": system, "platform_machine": machine}
    needs = [r for r in map(Requirement, project["dependencies"]) if "torch" in r.name]
    assert [r.marker.evaluate(where) for r in needs] == [wanted, wanted]


def test_binder_takes_the_cpu_build_of_torch(root):
    assert "- pytorch-cpu" in (root / "binder/environment.yml").read_text("utf-8")


def test_every_dependency_is_pinned_inside_its_range(root, project):
    lines = (root / "constraints.txt").read_text("utf-8").splitlines()
    pins = dict(line.split("==") for line in lines if not line.startswith("#"))
    pins = {canonicalize_name(name): version for name, version in pins.items()}
    extras = [line for extra in project["optional-dependencies"].values() for line in extra]
    for name, accepted in ranges([*project["dependencies"], *extras]).items():
        assert name == "podkit" or pins[name] in accepted


def test_the_course_imports_only_what_make_lab_installs(root, project):
    installed, waiting = set(), list(map(Requirement, project["dependencies"]))
    while waiting:
        need = waiting.pop()
        name = canonicalize_name(need.name)
        if name not in installed and (not need.marker or need.marker.evaluate({"extra": ""})):
            installed.add(name)
            waiting += map(Requirement, metadata.requires(name) or [])
    tools = {
        module
        for module, sources in metadata.packages_distributions().items()
        if installed.isdisjoint(map(canonicalize_name, sources))
    }
    tools -= {"podkit", *sys.stdlib_module_names}
    assert {"pytest", "nbgrader", "distributed"} <= tools
    course = root / "notebooks"
    texts = {path: path.read_text("utf-8") for path in course.glob("drawings/*.py")}
    for path in [*course.glob("*.ipynb"), *course.glob("assignments/source/*/*.ipynb")]:
        cells = json.loads(path.read_bytes())["cells"]
        texts[path] = "\n".join("".join(cell["source"]) for cell in cells)
    for path, text in texts.items():
        found = re.findall(r"^ *(?:import (\w+)|from (\w+)\S* import )", text, re.MULTILINE)
        assert tools.isdisjoint(map("".join, found)), path.name


def test_the_citation_file_describes_this_release(root, project):
    citation = yaml.safe_load((root / "CITATION.cff").read_text("utf-8"))
    found = [citation[key] for key in ("title", "version", "license")]
    assert found == [project["name"], __version__, project["license"]]
