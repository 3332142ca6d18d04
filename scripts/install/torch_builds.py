"""Choosing and installing a build of PyTorch. On Linux, the default is the large CUDA build."""

import os
import re
import subprocess
import sys
from pathlib import Path

from pip_runs import InstallError, Outcome, pip_install, say

_INDEX = "https://download.pytorch.org/whl"
_SIZE = "about 3 GB to download and 5 GB on disk"
_WITHOUT = "To go on without kriging, add TORCH=none to the command."
# The default build is for CUDA 13, which needs driver 580 and a Turing card (capability 7.5).
# The build for CUDA 12.6 takes older ones, but no card from Blackwell (10.0) on.
_DRIVER, _TURING, _BLACKWELL, _OLDER_BUILD = 580, 7.5, 10.0, "cu126"


def requested() -> str:
    """The value of TORCH, or "" if it is not set."""
    build = os.environ.get("TORCH", "").strip().lower()
    if not re.fullmatch(r"|auto|cpu|cuda|cu\d+|none", build):
        raise InstallError(
            f"TORCH={build} is not a build of PyTorch. Choose auto, cpu, cuda, none, or a version "
            f"of CUDA such as {_OLDER_BUILD}."
        )
    if sys.platform == "darwin" and build.startswith("cu"):
        raise InstallError("PyTorch has no CUDA build for macOS. Leave TORCH out.")
    return build


def _nvidia_smi(*arguments: str) -> str | None:
    try:
        return subprocess.check_output(
            ["nvidia-smi", *arguments], stderr=subprocess.DEVNULL, errors="replace", timeout=30
        )
    except (OSError, subprocess.SubprocessError):
        return None


def suitable_build() -> str:
    listed = _nvidia_smi("-L")
    if listed is None or "No devices" in listed:
        say("No NVIDIA GPU was found, so PyTorch's CPU build will do.")
        return "cpu"
    card = _nvidia_smi("--query-gpu=driver_version,compute_cap", "--format=csv,noheader")
    if found := re.match(r"(\d+)[\d.]*, *(\d+\.\d+)", card or ""):
        driver, capability = int(found[1]), float(found[2])
        if capability < _TURING or (driver < _DRIVER and capability < _BLACKWELL):
            say("The NVIDIA GPU or its driver is too old for PyTorch's default CUDA build.")
            return _OLDER_BUILD
    say("An NVIDIA GPU was found. To use the small CPU build instead, add TORCH=cpu.")
    return "cuda"


def _install(python: Path, requirement: str, index: str = "") -> Outcome:
    """PyTorch alone, in place of any other build. What it needs comes from pip's own sources."""
    options = ["--no-deps", "--force-reinstall", "--only-binary=:all:", requirement]
    if not index:
        return pip_install(python, *options)
    # An extra index in pip's settings would offer the default build beside the wanted one.
    variables = os.environ | {"PIP_EXTRA_INDEX_URL": index}
    return pip_install(python, *options, "--index-url", index, "--retries=1", variables=variables)


def _pinned_or_other(python: Path, pinned: str, accepted: str, index: str = "") -> Outcome:
    outcome = _install(python, pinned, index)
    if outcome.unavailable:
        say(f"It has no {pinned} for this Python. Trying pyproject.toml's range, {accepted}.")
        return _install(python, accepted, index)
    return outcome


def _named_build(python: Path, build: str, pin: str, accepted: str) -> Outcome:
    pinned = f"torch=={pin}+{build}"
    say(f"Looking for {pinned} in pip's own sources")
    if (outcome := _install(python, pinned)).done:
        return outcome
    index = f"{(os.environ.get('TORCH_INDEX') or _INDEX).rstrip('/')}/{build}"
    say(f"Looking in {index}")
    return _pinned_or_other(python, pinned, accepted, index)


def install(python: Path, choice: str, pin: str, accepted: str) -> None:
    """Install version `pin`, or else one in the range `accepted`, of the build in `choice`."""
    if choice == "none":
        say("PyTorch is left out, as TORCH=none asks. To add it later, use TORCH=auto.")
        return
    pinned = f"torch=={pin}"
    if sys.platform == "linux":  # macOS has one build, and it is small
        build = suitable_build() if choice == "auto" else choice
        if build not in ("cpu", "cuda"):
            say(f"Installing PyTorch's {build} build, which is {_SIZE}")
            outcome = _named_build(python, build, pin, accepted)
            if outcome.done or choice != "auto":
                outcome.require(_WITHOUT)
                return
            say(f"The {build} build cannot be had, so the CPU build takes its place.")
            build = "cpu"
        if build == "cpu":
            if _named_build(python, build, pin, accepted).done:
                return
            say(
                f"The CPU build cannot be had. Installing the default build, which is {_SIZE} "
                f"because it includes CUDA. Ctrl-C stops this. {_WITHOUT}"
            )
        else:
            say(f"Installing PyTorch's CUDA build, which is {_SIZE}")
            pinned = f"torch==={pin}"  # with ==, a "+cpu" build would also match
    outcome = _pinned_or_other(python, pinned, accepted)
    if outcome.unavailable and choice == "auto":
        say(
            "PyTorch has no build for this Python on this system. All but kriging will work. "
            "For the lessons on kriging, see PyTorch in docs/installing.md."
        )
    else:
        outcome.require(_WITHOUT)
