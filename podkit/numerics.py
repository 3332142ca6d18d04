"""Small numerical pieces that several methods share."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import elementwise

from podkit.errors import PodError, check_count

Floats = NDArray[np.floating[Any]]

# Elements in one temporary array: 32 MB of floats.
CHUNK_ELEMENTS = 4_000_000


def chunks(count: int, width: int) -> Iterator[slice]:
    """Split `count` rows of `width` elements each into slices that are cheap to hold."""
    step = max(1, CHUNK_ELEMENTS // max(width, 1))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def random_generator(seed: int) -> np.random.Generator:
    return np.random.default_rng(check_count("seed", seed, minimum=0))


def as_floats(name: str, values: ArrayLike) -> Floats:
    """Return a user's number or numbers as a float array with no NaN."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise PodError(f"{name} must be a number or an array of numbers.") from None
    if np.isnan(array).any():
        raise PodError(f"{name} holds a missing value (NaN). Remove it.")
    return array


def read_only(array: np.ndarray) -> np.ndarray:
    """Return a copy that cannot be written to, for an immutable result to hold."""
    copy = np.array(array)
    copy.flags.writeable = False
    return copy


def solve_monotone(
    function: Callable[..., Floats], lower: Floats, upper: Floats, *arguments: Floats
) -> Floats:
    """Solve `function(x, *arguments) = 0` elementwise, widening a first bracket as needed.

    The result is NaN where no root is found.
    """
    if not len(lower):
        return np.empty(0)
    bracket = elementwise.bracket_root(function, lower, upper, args=arguments, maxiter=60)
    root = elementwise.find_root(
        function, bracket.bracket, args=arguments, tolerances={"xatol": 1e-11, "xrtol": 1e-12}
    )
    return np.where(root.success, root.x, np.nan)


def upper_bound_of_draws(draws: Floats, confidence: float) -> Floats:
    """Return the `confidence` quantile along the last axis, as an order statistic.

    There is no interpolation, so infinite draws count, and a bound on the size and a bound on
    the POD from the same draws are exact inverses.
    """
    count = draws.shape[-1]
    rank = math.ceil(confidence * (count + 1) - 1e-9)
    if rank > count:
        raise PodError(
            f"{count:,} draws are too few for a confidence of {confidence:g}. "
            f"Fit again with draws={math.ceil(20 / (1 - confidence))} or more."
        )
    return np.partition(draws, rank - 1, axis=-1)[..., rank - 1]
