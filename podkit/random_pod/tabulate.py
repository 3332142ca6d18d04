"""Users' functions, fitted curves and sampled curves, checked and turned into tables."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from podkit.curve import PodCurve
from podkit.data.columns import check_table, find_column, numeric_values
from podkit.data.samples import describe_row, evaluate
from podkit.data.source import Source
from podkit.doubts import Doubt
from podkit.errors import PodError, counted
from podkit.numerics import Floats
from podkit.random_pod.levels import LEVELS, SCORES

# A first POD above this is a curve that does not start from zero.
_HIGHEST_START = 0.01
_NAMES_LISTED = 5


def from_location_and_scale(location: Any, scale: Any, points: pd.DataFrame) -> Floats:
    centres, widths = evaluate("location", location, points), evaluate("scale", scale, points)
    if (widths < 0).any():
        row = int(np.argmax(widths < 0))
        raise PodError(
            f"scale is {widths[row]:g} at {describe_row(points, row)}, and a curve's scale cannot "
            "be negative. Correct the function, or narrow the inputs' distributions."
        )
    return centres[:, None] + widths[:, None] * SCORES


def from_quantile_function(
    function: Callable[[float, pd.DataFrame], Any], points: pd.DataFrame
) -> Floats:
    if not callable(function):
        raise PodError("quantile must be a function of a POD level u and a DataFrame of inputs.")
    columns = [
        evaluate(f"quantile({u:.7g}, inputs)", lambda x, u=u: function(u, x), points, endless=True)
        for u in LEVELS.tolist()
    ]
    table = np.column_stack(columns)
    rising = np.maximum.accumulate(table, axis=1)
    rounding = 1e-9 * np.abs(np.where(np.isfinite(table), table, 0)).max(axis=1, keepdims=True)
    falls = np.argwhere(table < rising - rounding)
    if len(falls):
        row, level = falls[0]
        raise PodError(
            f"The quantile function falls as u rises to {LEVELS[level]:.4g}, at "
            f"{describe_row(points, row)}. It must return the size at which the POD reaches u, "
            "which cannot fall."
        )
    return rising


def from_fitted(curve: PodCurve) -> Floats:
    sizes = curve.solve_size(np.array(LEVELS), None)
    # A curve that never falls to a level has reached it by the smallest size that it knows.
    lowest = sizes[np.isfinite(sizes)].min(initial=curve.size_range[0])
    return np.maximum.accumulate(np.nan_to_num(sizes, nan=np.inf, posinf=np.inf, neginf=lowest))


def named_curves(curves: object) -> dict[str, PodCurve]:
    if isinstance(curves, list | tuple):
        curves = dict(enumerate(curves))
    if not isinstance(curves, Mapping):
        raise PodError(
            "curves must be a list or a dict of fitted curves, or a DataFrame with a column of "
            f"sizes and one column of POD per curve, not a {type(curves).__name__}."
        )
    for name, curve in curves.items():
        if not isinstance(curve, PodCurve):
            raise PodError(
                f"Curve {name!r} is a {type(curve).__name__}, not a fitted curve. Put sampled "
                "curves in a DataFrame, with a column of sizes and one column of POD per curve."
            )
    return {repr(name): curve for name, curve in curves.items()}


def from_sampled(table: pd.DataFrame, size: str) -> tuple[Floats, pd.Series, list[Doubt]]:
    """Return the quantile functions of the POD columns, the sizes, and warnings."""
    source = Source.of(check_table(table))
    column = find_column(table, size, "size")
    sizes = numeric_values(column, source)
    unusable = np.flatnonzero(np.isnan(sizes) | pd.Series(sizes).duplicated().to_numpy())
    if len(unusable):
        raise PodError(
            f"Column {column.name!r} is blank or repeats a size in {source.name_rows(unusable)}. "
            "Give one row per size."
        )
    order = np.argsort(sizes)
    rows, dipping, high_start = [], [], []
    for label, values in table.items():
        if str(label) == column.name:
            continue
        pod = numeric_values(values, source)
        outside = np.flatnonzero((pod < -1e-12) | (pod > 1 + 1e-12))
        if len(outside):
            raise PodError(
                f"Column {label!r} holds {pod[outside[0]]:g} in {source.name_rows(outside[:1])}, "
                "but a POD lies between 0 and 1. Write 90 % as 0.9, and drop any other column."
            )
        known = order[~np.isnan(pod[order])]
        if len(known) < 2:
            raise PodError(f"Column {label!r} needs a POD at two sizes or more.")
        lowered = np.minimum.accumulate(pod[known][::-1])[::-1]
        if (pod[known] - lowered).max() > 1e-9:
            dipping.append(repr(label))
        if lowered[0] > _HIGHEST_START:
            high_start.append(repr(label))
        rows.append(_inverse(sizes[known], lowered))
    warnings = []
    if dipping:
        warnings.append(
            Doubt(
                "given-pod-falls",
                f"The POD falls somewhere as the size grows in {listed(dipping)}. Each was lowered "
                "to the highest curve under it that never falls, which can only make a90 larger.",
            )
        )
    if high_start:
        warnings.append(
            Doubt(
                "given-pod-starts-high",
                f"The POD starts above {_HIGHEST_START:g} in {listed(high_start)}. Lower levels "
                "count as reached at the first size, which overstates those sizes and distorts the "
                "POD-variance. Extend the curves to smaller sizes.",
            )
        )
    return np.array(rows), pd.Series(sizes, name=column.name), warnings


def listed(names: list[str]) -> str:
    more = ", …" if len(names) > _NAMES_LISTED else ""
    return f"{counted(len(names), 'curve')} ({', '.join(names[:_NAMES_LISTED])}{more})"


def _inverse(sizes: Floats, pod: Floats) -> Floats:
    """The smallest size at which straight lines between the points reach each level."""
    after = np.searchsorted(pod, LEVELS - 1e-12)
    high = np.clip(after, 1, len(pod) - 1)
    share = (LEVELS - pod[high - 1]) / np.maximum(pod[high] - pod[high - 1], 1e-300)
    between = sizes[high - 1] + np.clip(share, 0, 1) * (sizes[high] - sizes[high - 1])
    return np.where(after == len(pod), np.inf, between)
