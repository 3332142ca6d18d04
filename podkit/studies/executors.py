"""Checks on a user's executor."""

from concurrent.futures import Executor
from typing import Any

from podkit.errors import PodError


def check_executor(executor: Any) -> Executor | None:
    """A Dask client has a `submit` too, but its futures are of another kind."""
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise PodError("executor must be a concurrent.futures executor, a Dask client or None.")
    return executor


def refuse_unpicklable(error: BaseException) -> None:
    """Explain `error` if it came from sending a function to another process."""
    if "pickl" in f"{type(error).__name__} {error}".lower():
        raise PodError(
            "An executor with processes cannot take a lambda or a local function. Use "
            "functools.partial, or a function at the top level of a module."
        ) from error
