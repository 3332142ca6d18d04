"""The contrast left once an input is known, estimated by slicing one sample along that input.

A feature fitted in a slice flatters itself on the points it was fitted to, and is too harsh on
fresh ones, by the same amount to first order. So each half of a slice is fitted, and judged on
both halves. Without this, an input with no influence would get an index of about slices/rows.
"""

import math

import numpy as np

from podkit.numerics import Floats

# The fewest points that a slice should have on the thin side of its quantile.
_TAIL_POINTS = 8


def middle_ranks(count: int, alpha: float) -> list[int]:
    """The two sorted positions, often equal, whose mean minimises the quantile contrast."""
    low, high = math.ceil(alpha * count - 1e-9) - 1, math.floor(alpha * count + 1e-9)
    return [max(low, 0), min(high, count - 1)]


def feature_of(outputs: Floats, alpha: float | None) -> Floats:
    """The mean or α-quantile of each column."""
    if alpha is None:
        return outputs.mean(axis=0)
    return np.sort(outputs, axis=0)[middle_ranks(len(outputs), alpha)].mean(axis=0)


def rows_per_slice(alpha: float | None) -> int:
    return math.ceil(_TAIL_POINTS / (0.5 if alpha is None else min(alpha, 1 - alpha)) - 1e-9)


def slice_count(rows: int, alpha: float | None) -> int:
    return min(round(math.sqrt(2 * rows)), rows // rows_per_slice(alpha))


def slices_along(values: Floats, count: int, least: int) -> list[np.ndarray]:
    """Split row numbers into about `count` slices of `least` rows or more. Ties stay together."""
    order = np.argsort(values, kind="stable")
    if count == 1:
        return [order]
    steps = np.flatnonzero(np.diff(values[order])) + 1
    if len(steps) >= count:
        even = np.arange(1, count) * len(values) // count
        above = np.searchsorted(steps, even)
        # Cut on both sides of a pile of ties, so that it forms a slice of its own.
        tied = steps[np.minimum(above, len(steps) - 1)] != even
        steps = steps[np.unique(np.clip([*above, *(above[tied] - 1)], 0, len(steps) - 1))]
    cuts = [0]
    for step in steps.tolist():
        if step - cuts[-1] >= least and len(values) - step >= least:
            cuts.append(step)
    return np.split(order, cuts[1:])


def contrasts(
    outputs: Floats,
    weights: Floats,
    alpha: float | None,
    slices: list[np.ndarray],
    keys: np.ndarray,
) -> Floats:
    """Return each row's contrast against its slice's feature, integrated over the columns.

    A slice is halved by `keys`: rows with different keys must be independent.
    """
    result = np.empty(len(outputs))
    for rows in slices:
        rows = rows[np.argsort(keys[rows], kind="stable")]
        inside, middle = outputs[rows], len(rows) // 2
        features = [feature_of(half, alpha) for half in (inside[:middle], inside[middle:])]
        errors = inside - np.array(features)[:, None]
        losses = errors**2 if alpha is None else errors * (alpha - (errors <= 0))
        result[rows] = (losses @ weights).mean(axis=0)
    return result
