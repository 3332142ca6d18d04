"""What the Makefile installs, with a stand-in for pip that reaches no network."""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig

import pytest

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or not shutil.which("make"), reason="follows make's routes on Linux"
)

NOT_FOUND = "ERROR: No matching distribution found"
OFFLINE = f"WARNING: Retrying (Retry(total=0, connect=None)) after connection broken\n{NOT_FOUND}"
CPU_INDEX = "--index-url https://download.pytorch.org/whl/cpu"
PIN = "2.13.0"
# The first key of `failures` whose words are all in a call gives its error, which may be None.
PIP = """
import json, os, re, shutil, signal, sys, sysconfig
from pathlib import Path

call, packages = " ".join(sys.argv[1:]), Path(sysconfig.get_path("purelib"))
with open("calls", "a") as calls:
    print(call, file=calls)
for words, error in json.loads(os.environ["FAILURES"]).items():
    if all(word in call for word in words.split()):
        if error is None:
            break
        if error == "killed":
            (packages / "scipy-1.dist-info").mkdir()
            os.kill(os.getpid(), signal.SIGKILL)
        if error == "Ctrl-C":
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            os.killpg(0, signal.SIGINT)
            sys.exit("ERROR: Operation cancelled by user")
        sys.exit(error)
for name, sign, version in re.findall(r" (\\w+)(==+|>=)([\\w.+]+)", call):
    old = list(packages.glob(f"{name}-*.dist-info"))
    if old and "--force-reinstall" not in call:
        continue
    for folder in old:
        shutil.rmtree(folder)
    (folder := packages / f"{name}-{version}.dist-info").mkdir()
    (folder / "INSTALLER").touch()
"""
ENSUREPIP = """
import sysconfig
from pathlib import Path

(folder := Path(sysconfig.get_path("purelib"), "pip-1.dist-info")).mkdir()
(folder / "INSTALLER").touch()
"""
LIBRARIES = """ipykernel/kernelapp ipywidgets jupyterlab/labapp matplotlib/pyplot openpyxl podkit
seaborn statsmodels/api gpytorch"""


class Clone:
    def __init__(self, root, folder):
        self.folder, self.stand_ins = folder / "my clone", folder / "stand-ins"
        shutil.copytree(root / "scripts/install", self.folder / "scripts/install")
        for name in "Makefile", "pyproject.toml":
            shutil.copy(root / name, self.folder)
        (self.folder / "constraints.txt").write_text(f"torch=={PIN}\n")
        modules = dict.fromkeys(LIBRARIES.split(), "") | {"pip": PIP, "ensurepip": ENSUREPIP}
        modules["torch"] = "__version__ = '2'\nclass cuda:\n    is_available = bool"
        for name, code in modules.items():
            (self.stand_ins / name).parent.mkdir(parents=True, exist_ok=True)
            (self.stand_ins / f"{name}.py").write_text(code)
        self.program("python3", f'exec "{sys.executable}" "$@"')
        self.program("nvidia-smi", "echo No devices were found; exit 6")

    def program(self, name, script):
        (self.stand_ins / name).write_text(f"#!/bin/sh\n{script}\n")
        (self.stand_ins / name).chmod(0o755)

    def gpu(self, driver, capability):
        self.program("nvidia-smi", f'[ "$1" = -L ] && echo GPU 0 || echo {driver}, {capability}')

    def make(self, *arguments, failures=None, succeeds=True):
        """Return what make said. `calls` then has what pip was asked in this run."""
        (log := self.folder / "calls").write_text("")
        variables = {
            "PATH": f"{self.stand_ins}{os.pathsep}{os.environ['PATH']}",
            "LD_LIBRARY_PATH": os.environ.get("LD_LIBRARY_PATH", ""),  # some Pythons need it
            "PYTHONPATH": str(self.stand_ins),
            "FAILURES": json.dumps(failures or {}),
        }
        done = subprocess.run(
            ["make", *arguments],
            cwd=self.folder,
            env=variables,
            capture_output=True,
            text=True,
            start_new_session=True,
        )
        said, self.calls = done.stdout + done.stderr, log.read_text().splitlines()
        assert (done.returncode == 0) == succeeds, said
        assert "Traceback" not in said
        return said

    def installed(self):
        folders = self.folder.glob(".venv/lib/*/site-packages/*.dist-info")
        return dict(folder.stem.split("-") for folder in folders)

    def torch_calls(self):
        """The requirement of each attempt at PyTorch, with its index if it names one."""
        attempts = [call for call in self.calls if "--force-reinstall" in call]
        return [re.search(r"torch\S+( --index-url \S+)?", call)[0] for call in attempts]


@pytest.fixture
def clone(root, tmp_path):
    return Clone(root, tmp_path)


def test_the_course_gets_no_tools_and_each_target_adds_its_own(clone):
    tools = {"playwright", "sphinx", "mypy", "nbgrader", "distributed", "pytest"}
    assert "Step 1 of 3" in clone.make("install")
    assert {"jupyterlab", "gpytorch", "openpyxl"} <= set(clone.installed())
    assert tools & set(clone.installed()) == set()
    assert "-c constraints.txt" in clone.calls[0]
    clone.make("install-teach")
    assert tools & set(clone.installed()) == {"nbgrader"}
    clone.make("install-dev")
    assert tools <= set(clone.installed())
    assert clone.torch_calls() == []
    for target in "install", "install-site", "install-teach", "install-dev":
        assert (clone.make(target), clone.calls) == ("", [])


@pytest.mark.parametrize(
    ("target", "extra"),
    [("lab", ""), ("test", " dev"), ("lint", " dev"), ("site", " site"), ("assignments", " teach")],
)
def test_a_target_asks_for_its_extra(clone, target, extra):
    assert f"scripts/install{extra};" in clone.make("--dry-run", target).replace(" ;", ";")


def test_new_pins_are_installed(clone):
    clone.make("install")
    (clone.folder / "constraints.txt").write_text("torch==2.14.0\n")
    clone.make("install")
    assert clone.installed()["torch"] == "2.14.0+cpu"
    assert "--editable ." in clone.calls[-1]


def test_with_no_gpu_the_cpu_build_comes_from_pips_own_sources(clone):
    assert "3 GB" not in clone.make("install")
    assert clone.torch_calls() == [f"torch=={PIN}+cpu"]


def test_or_else_from_pytorchs_index(clone):
    said = clone.make("install", failures={"+cpu --index-url": None, "+cpu": NOT_FOUND})
    assert clone.torch_calls() == [f"torch=={PIN}+cpu", f"torch=={PIN}+cpu {CPU_INDEX}"]
    assert "3 GB" not in said
    assert "ERROR" not in said


def test_or_else_the_default_build_is_announced_and_installed(clone):
    said = clone.make("install", failures={"--index-url": OFFLINE, "+cpu": NOT_FOUND})
    assert clone.torch_calls()[1:] == [f"torch=={PIN}+cpu {CPU_INDEX}", f"torch=={PIN}"]
    assert "Installing the default build, which is about 3 GB" in said
    assert clone.installed()["torch"] == PIN


def test_a_mirror_takes_the_place_of_pytorchs_index(clone):
    clone.make("install", "TORCH_INDEX=file:///mirror/", failures={"+cpu": NOT_FOUND})
    assert clone.torch_calls()[1].endswith("--index-url file:///mirror/cpu")


@pytest.mark.parametrize(
    ("driver", "capability", "build"),
    [("580.65.06", 8.9, PIN), ("535.183.01", 8.6, f"{PIN}+cu126"), ("580.65", 6.1, f"{PIN}+cu126")],
)
def test_a_gpu_gets_a_cuda_build_that_it_can_run(clone, driver, capability, build):
    clone.gpu(driver, capability)
    assert "3 GB" in clone.make("install")
    assert clone.installed()["torch"] == build


def test_an_old_gpu_whose_build_is_missing_gets_the_cpu_build(clone):
    clone.gpu("535.1", 8.6)
    assert "cannot be had" in clone.make("install", failures={"cu126": OFFLINE})
    assert clone.installed()["torch"] == f"{PIN}+cpu"


def test_the_variable_overrides_the_choice_and_is_remembered(clone):
    clone.gpu("580.1", 8.9)
    clone.make("install", "TORCH=none")
    assert {"torch", "gpytorch"} & set(clone.installed()) == set()
    for choice, build in ("cpu", f"{PIN}+cpu"), ("cuda", PIN), ("cu128", f"{PIN}+cu128"):
        clone.make("install", f"TORCH={choice}")
        assert clone.installed()["torch"] == build
    clone.make("install-dev")
    assert clone.torch_calls() == []
    assert "Choose auto, cpu, cuda" in clone.make("install", "TORCH=rocket", succeeds=False)
    said = clone.make("install", "TORCH=cu1", failures={"cu1": NOT_FOUND}, succeeds=False)
    assert "TORCH=none" in said
    assert clone.installed()["torch"] == f"{PIN}+cu128"


def test_a_large_download_that_was_stopped_can_be_declined(clone):
    clone.make("install")
    stopped = {"succeeds": False, "failures": {"gpytorch": "Ctrl-C"}}  # CUDA's libraries come then
    clone.make("install", "TORCH=cuda", **stopped)
    clone.make("install", "TORCH=auto")
    assert clone.installed()["torch"] == f"{PIN}+cpu"
    clone.make("install", "TORCH=cuda", **stopped)
    clone.make("install", "TORCH=none")
    assert not [call for call in clone.calls if "torch" in call]


def test_a_python_that_the_pins_lack_gets_the_ranges_and_is_told(clone):
    said = clone.make("install", failures={"constraints.txt": NOT_FOUND, PIN: NOT_FOUND})
    assert "Installing from the ranges in pyproject.toml instead" in said
    assert clone.torch_calls()[-1] == f"torch>=2.5 {CPU_INDEX}"
    assert {"numpy", "gpytorch"} <= set(clone.installed())


def test_a_python_with_no_pytorch_gets_all_the_rest(clone):
    assert "All but kriging will work" in clone.make("install", failures={"torch": NOT_FOUND})
    assert "numpy" in clone.installed()


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (OFFLINE, "cannot reach its package index"),
        ("ERROR: [Errno 28] No space left on device", "No space left"),
        ("killed", "was interrupted. Run the same command"),
        ("Ctrl-C", "was interrupted. Run the same command"),
    ],
    ids=["offline", "full disk", "killed", "Ctrl-C"],
)
def test_an_install_that_stops_says_why_and_the_next_one_recovers(clone, error, words):
    said = clone.make("install", failures={"scipy": error}, succeeds=False)
    assert words in said
    assert "ranges" not in said
    assert "The last install did not finish" in clone.make("install")
    assert clone.installed()["scipy"] != "1"  # the half that a killed pip left
    assert "gpytorch" in clone.installed()


def test_a_python_that_is_too_old_or_absent_is_named(clone):
    clone.program("old", '[ "$1" = --version ] && echo Python 3.9.2')
    assert "but old is Python 3.9.2" in clone.make("lab", "PYTHON=old", succeeds=False)
    assert "but absent is not installed" in clone.make("lab", "PYTHON=absent", succeeds=False)
    assert not (clone.folder / ".venv").exists()
    clone.make("install")
    clone.make("install-site", "PYTHON=old")  # .venv's own Python serves from now on
    assert "sphinx" in clone.installed()


@pytest.mark.parametrize(
    ("module", "code"),
    [("venv", "raise ImportError"), ("ensurepip", "raise SystemExit('No module named ensurepip')")],
)
def test_a_missing_venv_module_is_named_and_the_next_run_recovers(clone, module, code):
    (clone.stand_ins / f"{module}.py").write_text(code)
    package = f"apt install python{sysconfig.get_python_version()}-venv"
    assert package in clone.make("install", succeeds=False)
    (clone.stand_ins / "venv.py").unlink(missing_ok=True)
    (clone.stand_ins / "ensurepip.py").write_text(ENSUREPIP)
    assert ".venv is ready" in clone.make("install")


def test_an_environment_is_made_again_only_if_it_was_moved_or_lost_its_python(clone):
    clone.make("install")
    (mine := clone.folder / ".venv/mine").touch()
    (clone.folder / ".venv/installed.json").unlink()  # as an earlier release left it
    clone.make("install")
    assert mine.exists()
    assert clone.torch_calls() == []
    clone.folder = clone.folder.rename(clone.folder.with_name("moved"))
    assert "Making .venv again" in clone.make("install")
    (python := clone.folder / ".venv/bin/python").unlink()
    python.symlink_to("/absent/python")
    assert "Making .venv again" in clone.make("install")
    assert "numpy" in clone.installed()
