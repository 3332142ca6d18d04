"""Devices, threads and memory. Solves are in float64, and torch's settings are left as found."""

from __future__ import annotations

import multiprocessing
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from podkit.doubts import Doubt
from podkit.errors import PodError, warn
from podkit.messages import advice, method, parameter, setting
from podkit.numerics import Floats


class _Missing:
    """Stands for torch where it cannot be imported, so that only kriging itself fails."""

    def __init__(self, error: Exception) -> None:
        self._reason = f"{type(error).__name__}: {error}"

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        raise PodError(
            f"Kriging needs PyTorch and GPyTorch, which cannot be imported here ({self._reason}). "
            "Install them (see docs/installing.md), or use polynomial_chaos, which needs neither."
        )


try:
    import gpytorch
    import torch
except Exception as error:  # a broken install raises OSError or RuntimeError too
    gpytorch = torch = _Missing(error)

Answer = TypeVar("Answer")
# Elements in one block of a kernel matrix: on a CPU, what stays in its cache.
_CPU_ELEMENTS, _MOST_ELEMENTS = 100_000, 2**27
# A block and its temporaries take about eight float64 matrices, and may fill half of what is free.
_BYTES_PER_ELEMENT = 128
_SHRINKS = (1, 8, 64)
# Up to this many runs, a second thread gains little, and waits badly for a core that is busy.
_ONE_THREAD_RUNS = 1000
_IMPORTED_IN = os.getpid()
_shrink: ContextVar[int | None] = ContextVar("shrink", default=None)
_thread_counts: list[int] = []


def resolve_device(device: object) -> str:
    """Return "cpu" or a CUDA device that works. "auto" prefers CUDA."""
    name = _device_name(device)
    if isinstance(torch, _Missing):  # the fit itself says so
        return name
    wanted = "cuda" if name == "auto" else name
    present = torch.cuda.device_count() if torch.cuda.is_available() else 0
    if name == "cpu" or (name == "auto" and not torch.cuda.is_available()):
        return "cpu"
    if name != "auto" and int(name.partition(":")[2] or 0) >= present:
        raise PodError(
            setting("device", device) + f" is not available: torch finds {present or 'no'} CUDA "
            f"device{'' if present == 1 else 's'} on this machine. " + advice({"device": "auto"})
        )
    if (fault := _fault(wanted)) is None:
        return wanted
    if name != "auto":
        raise PodError(
            setting("device", device)
            + f" is present but unusable ({fault}). "
            + advice({"device": "cpu"})
        )
    doubt = Doubt(
        "cuda-unusable",
        f"CUDA is present but unusable ({fault}), so kriging runs on the CPU, with the same "
        "results.",
        advice({"device": "cpu"}, reason=" to choose that yourself"),
    )
    warn(doubt)
    return "cpu"


def _device_name(device: object) -> str:
    name = str(device).strip().lower()
    kind, colon, index = name.partition(":")
    if kind == "mps":
        raise PodError(
            "Apple's GPU (MPS) has no float64, which kriging needs. " + advice({"device": "cpu"})
        )
    if name not in ("auto", "cpu") and (kind != "cuda" or (colon and not index.isdecimal())):
        raise PodError(
            parameter("device") + f" must be 'auto', 'cpu', 'cuda' or 'cuda:N', not {device!r}."
        )
    return name


def require_torch() -> None:
    """Fail now if kriging cannot run, before any work is spent on its runs."""
    torch.get_num_threads()


def usable(device: str) -> str:
    """The device itself, or the CPU for a fit that has been sent to a process without it."""
    return device if device == "cpu" or _fault(device) is None else "cpu"


def _fault(device: str) -> str | None:
    """Why a device cannot factorise a matrix: an old driver, a full card, a forked process."""
    try:
        torch.linalg.cholesky(torch.eye(2, dtype=torch.float64, device=device)).cpu()
    except Exception as error:  # torch raises AssertionError and others, besides RuntimeError
        return str(error).strip().partition("\n")[0] or type(error).__name__
    return None


def tensor(values: ArrayLike, device: str) -> torch.Tensor:
    """Every upload goes through here."""
    return torch.from_numpy(np.array(values, dtype=float, order="C")).to(device)


def array(values: torch.Tensor) -> Floats:
    """Every result comes back through here."""
    return values.detach().cpu().numpy()


def blocks(count: int, width: int, device: str, least: int = 256) -> list[slice]:
    """Split `count` rows of `width` elements, to suit a CPU's cache or a GPU's free memory.

    Under `least` rows, a product of matrices runs well below the processor's speed.
    """
    elements = _CPU_ELEMENTS
    if device != "cpu":
        # What torch holds for reuse is free to us, though not to the driver.
        reserved = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        free = torch.cuda.mem_get_info(torch.device(device).index)[0] + reserved
        elements = min(free // _BYTES_PER_ELEMENT, _MOST_ELEMENTS)
    step = max(max(least, elements // max(width, 1)) // (_shrink.get() or 1), 1)
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def compute(work: Callable[[], Answer], runs: int, device: str) -> Answer:
    """Do `work` on the threads that suit it, and again with smaller blocks if memory runs out."""
    if _shrink.get() is not None:
        return work()
    for shrink in _SHRINKS:
        token = _shrink.set(shrink)
        try:
            with threads_for(runs), torch.inference_mode(False), torch.no_grad():
                return work()
        except (RuntimeError, MemoryError) as error:
            if not _out_of_memory(error):
                raise
        finally:
            _shrink.reset(token)
        if device != "cpu":  # only now has the traceback let go of its tensors
            torch.cuda.empty_cache()
    on_cpu = "" if device == "cpu" else " " + advice({"device": "cpu"}, condition="If you cannot")
    raise PodError(
        f"Kriging of {runs:,} runs ran out of memory on {device}, even in small blocks. Close "
        "other programs that use it, or use " + method("polynomial_chaos") + "." + on_cpu
    )


def _out_of_memory(error: Exception) -> bool:
    signs = ("out of memory", "allocate memory", "not enough memory", "alloc_failed")
    return isinstance(error, MemoryError | torch.OutOfMemoryError) or any(
        sign in str(error).lower() for sign in signs
    )


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def threads_for(runs: int) -> Iterator[None]:
    """Give torch one thread for a small fit or in a worker, and keep NumPy's BLAS out of its way.

    OpenMP's threads do not survive a fork, and a child that asks for them waits for ever. The idle
    threads of the BLAS in NumPy's and SciPy's wheels spin, and starve torch's. Any other BLAS, such
    as conda's MKL, may be the one that torch computes with, so a large fit leaves it alone.
    """
    worker = os.getpid() != _IMPORTED_IN or multiprocessing.parent_process() is not None
    # A thread that starts during another's fit inherits its one thread, and must not restore that.
    now = torch.get_num_threads()
    before = next(iter(_thread_counts[:1]), now)
    _thread_counts.append(before)
    wanted = 1 if worker or runs <= _ONE_THREAD_RUNS else before
    limits = {"blas": 1} if wanted == 1 else {"libscipy_openblas": 1}
    try:
        if wanted != now:
            torch.set_num_threads(wanted)
        with _thread_pools().limit(limits=limits):
            yield
    finally:
        if wanted != before:
            torch.set_num_threads(before)
        _thread_counts.pop()
