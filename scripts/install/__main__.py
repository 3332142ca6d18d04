"""Bring .venv up to date for a target of the Makefile. It does nothing if nothing is missing.

    python scripts/install              what the lessons and the assignments need
    python scripts/install dev site     these extras of pyproject.toml as well

The variable TORCH chooses PyTorch's build, as docs/installing.md describes.
"""

import fcntl
import hashlib
import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import torch_builds
from pip_runs import InstallError, pip_install, say

ROOT = Path(__file__).resolve().parents[2]
VENV = ROOT / ".venv"
PYTHON = VENV / "bin" / "python"
RECORD = VENV / "installed.json"
CONSTRAINTS = ROOT / "constraints.txt"
OLDEST_PYTHON = (3, 11)
# Importing them once shows that they work, and spares the first lesson the wait for their bytecode.
LIBRARIES = (
    "ipykernel.kernelapp, ipywidgets, jupyterlab.labapp, matplotlib.pyplot, openpyxl, podkit, "
    "seaborn, statsmodels.api"
)
KRIGING_CHECK = """
import gpytorch, torch
device = "GPU" if torch.cuda.is_available() else "CPU"
print(f"Kriging will run on the {device}, with PyTorch {torch.__version__}.")
"""


@dataclass
class Record:
    """What the last finished run left in .venv."""

    folder: str = ""
    fingerprint: str = ""
    torch: str = ""
    requirements: list[str] = field(default_factory=list)

    @classmethod
    def read(cls) -> "Record":
        try:
            return cls(**json.loads(RECORD.read_text("utf-8")))
        except (OSError, ValueError, TypeError):
            return cls()

    def write(self) -> None:
        RECORD.write_text(json.dumps(asdict(self), indent=1), "utf-8")


@dataclass(frozen=True)
class Environment:
    version: str
    packages: Path

    @classmethod
    def find(cls) -> "Environment | None":
        """None if .venv is absent, or its Python is gone or too old."""
        code = (
            f"import sys, sysconfig; assert sys.version_info >= {OLDEST_PYTHON}; "
            "assert sys.prefix != sys.base_prefix; "
            "print(sysconfig.get_python_version(), sysconfig.get_path('purelib'))"
        )
        try:
            answer = subprocess.check_output([PYTHON, "-I", "-c", code], stderr=subprocess.DEVNULL)
        except (OSError, subprocess.CalledProcessError):
            return None
        version, packages = os.fsdecode(answer).rstrip("\n").split(" ", 1)
        return cls(version, Path(packages))

    def installed(self, name: str = "*") -> str:
        """A package's version, or "" if it is absent."""
        for path in self.packages.glob(f"{name}-*.dist-info"):
            return path.stem.partition("-")[2]
        return ""

    def forget_unfinished(self) -> None:
        """pip would take a package that it was stopped in for a whole one."""
        for path in self.packages.glob("*.dist-info"):
            # pip writes INSTALLER after the package's own files.
            if not (path / "INSTALLER").exists():
                shutil.rmtree(path)
        for path in self.packages.glob("~*"):  # what pip had set aside, to replace it
            shutil.rmtree(path, ignore_errors=True)


def requirements(project: dict[str, Any], extras: Sequence[str]) -> list[str]:
    """The dependencies and these extras, with an extra that names others written out."""
    lines = list(project["dependencies"])
    for extra in extras:
        if extra not in project["optional-dependencies"]:
            raise InstallError(f"pyproject.toml has no extra called {extra!r}.")
        for line in project["optional-dependencies"][extra]:
            if others := re.fullmatch(rf"{project['name']}\[(.+)\]", line):
                lines += requirements(project, re.findall(r"[\w-]+", others[1]))
            else:
                lines.append(line)
    return sorted(set(lines))


def new_environment() -> Environment:
    try:
        import venv
    except ImportError:
        raise _no_venv_module(sysconfig.get_python_version()) from None
    if (VENV / "pyvenv.cfg").exists():
        say("Making .venv again, as the one here is unfinished, was moved or has lost its Python")
    else:
        say(f"Making .venv with Python {sysconfig.get_python_version()}")
    try:
        # Only a folder that is known to be an environment is emptied.
        venv.create(VENV.resolve(), clear=(VENV / "pyvenv.cfg").exists(), symlinks=True)
    except (OSError, ValueError) as error:
        raise InstallError(f"Cannot make {VENV}: {error}") from None
    if (environment := Environment.find()) is None:
        raise InstallError(f"{PYTHON} does not start. Delete .venv, and run the command again.")
    return environment


def _no_venv_module(version: str) -> InstallError:
    return InstallError(
        f"Python {version} is installed without its venv module, or without the part of it that "
        f"installs pip. On Debian or Ubuntu, run `sudo apt install python{version}-venv`. Then "
        "run the same command again."
    )


def add_pip(environment: Environment) -> None:
    command = [str(PYTHON), "-m", "ensurepip", "--default-pip"]  # `pip`, and not only `pip3`
    done = subprocess.run(command, capture_output=True, errors="replace")
    if done.returncode and re.search("No module named|is disabled", done.stdout + done.stderr):
        raise _no_venv_module(environment.version)
    if done.returncode:
        raise InstallError(f"Cannot install pip in .venv:\n{done.stderr}")


def install_packages(lines: Sequence[str], version: str, pinned: bool = True) -> bool:
    """Install the tested versions or, if one is lacking, others. True for the tested ones."""
    if pinned:
        # Wheels only: a build from source takes minutes, and fails without a compiler.
        outcome = pip_install(PYTHON, "--only-binary=:all:", "-c", CONSTRAINTS.name, *lines)
        if not outcome.unavailable:
            outcome.require()
            return True
        say(
            f"Some of the tested versions in constraints.txt do not exist for Python {version} on "
            "this system. Installing from the ranges in pyproject.toml instead, so you can ignore "
            "pip's advice above."
        )
    pip_install(PYTHON, "--prefer-binary", *lines).require()
    return False


def check(kriging: bool) -> None:
    say("Loading the libraries for the first time")
    if subprocess.call([PYTHON, "-W", "ignore", "-c", f"import {LIBRARIES}"]):
        raise InstallError("A library does not load. Delete .venv, and run the command again.")
    if kriging and subprocess.call([PYTHON, "-W", "ignore", "-c", KRIGING_CHECK]):
        say("PyTorch does not load. Everything but kriging will work: see docs/installing.md.")


def install(extras: Sequence[str]) -> None:
    asked = torch_builds.requested()
    settings, pins = (ROOT / "pyproject.toml").read_text("utf-8"), CONSTRAINTS.read_text("utf-8")
    wanted = requirements(tomllib.loads(settings)["project"], extras)
    fingerprint = hashlib.sha256(ascii([ROOT, settings, pins]).encode()).hexdigest()
    now = Record(str(VENV.resolve()), fingerprint)

    before, environment = Record.read(), Environment.find()
    if environment is None or not environment.installed() or before.folder not in ("", now.folder):
        before, environment = Record(), new_environment()
    elif "PYTHON" in os.environ and environment.version != sysconfig.get_python_version():
        say(f".venv keeps its Python {environment.version}. To use another, delete .venv first.")
    up_to_date = before.fingerprint == now.fingerprint
    switch = asked not in ("", before.torch)
    if up_to_date and not switch and set(wanted) <= set(before.requirements):
        return

    if before.folder and not before.fingerprint:
        say("The last install did not finish. This one goes on from where it stopped.")
    # Until the end, the record promises no package, so that the next run finishes this one.
    Record(now.folder, torch="" if switch else before.torch).write()
    environment.forget_unfinished()
    if not environment.installed("pip"):
        add_pip(environment)
    torch_range = next(line for line in wanted if line.startswith("torch>="))
    gpytorch_range = next(line for line in wanted if line.startswith("gpytorch>="))
    others = [line for line in wanted if line not in (torch_range, gpytorch_range)]
    tools = "".join(f", with the {extra} tools" for extra in extras)
    say(f"Step 1 of 3: JupyterLab and the scientific libraries{tools}")
    pinned = install_packages(others, environment.version)

    say("Step 2 of 3: PyTorch and GPyTorch, for kriging")
    pin = re.findall(r"^torch==(\S+)", pins, re.MULTILINE)[0]
    present = environment.installed("torch").partition("+")[0]
    now.torch = asked or before.torch or "auto"
    if switch or not present or (present != pin and not up_to_date):
        torch_builds.install(PYTHON, now.torch, pin, torch_range.partition(";")[0])
        present = environment.installed("torch").partition("+")[0]
    kriging = bool(present) and now.torch != "none"
    if kriging:
        lines = [torch_range, gpytorch_range]
        install_packages(lines, environment.version, pinned and present == pin)

    say("Step 3 of 3: podkit")
    if not up_to_date:
        pip_install(PYTHON, "--no-deps", "--editable", ".").require()
    check(kriging)
    now.requirements = sorted({*wanted, *before.requirements}) if up_to_date else wanted
    now.write()
    say(".venv is ready")


def main() -> int:
    os.chdir(ROOT)
    try:
        with CONSTRAINTS.open() as lock:  # a second terminal waits for the first
            fcntl.flock(lock, fcntl.LOCK_EX)
            install(sys.argv[1:])
    except (InstallError, OSError) as error:
        print(f"\n{error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("\nThe install was interrupted. Run the same command to finish it.", file=sys.stderr)
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
