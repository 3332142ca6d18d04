"""Which of the columns that were not passed could group the readings, judged by their values."""

import numpy as np
import pandas as pd
from scipy import special

from podkit.data.columns import fold_name
from podkit.data.grouping import Factor
from podkit.data.outcomes import HIT_WORDS
from podkit.data.readings import Readings, cell_label
from podkit.data.undeclared import known_independent
from podkit.numerics import Floats

# Numbers with more levels than this are a measurement, unless they are dealt out like labels.
_MOST_NUMERIC_LEVELS = 12


def other_groups(table: pd.DataFrame, readings: Readings) -> dict[str, Factor]:
    """Return each such column's groups, one code for each reading. An empty cell is a group.

    Names, codes, dates and settings qualify. Measurements, row numbers and columns that restate
    the size or the response do not.
    """
    if known_independent(table):
        return {}
    groups, sizes = {}, None
    for name, column in table.items():
        if str(name) in readings.used_columns or (factor := _levels(column, readings)) is None:
            continue
        if sizes is None:
            sizes = Factor.of(readings.size)
        size_again = factor.count == sizes.count and factor.determines(sizes)
        if size_again or _follows_response(factor, readings) or _other_results(factor, readings):
            continue
        groups[str(name)] = factor
    return groups


def _levels(column: pd.Series, readings: Readings) -> Factor | None:
    if column.dtype.kind == "f":  # most measurements show themselves in their first rows
        first = column.to_numpy()[readings.positions[:100]]
        if len(set(first[np.modf(first)[0] ** 2 > 0].tolist())) > _MOST_NUMERIC_LEVELS:
            return None
    try:
        codes, cells = pd.factorize(column, use_na_sentinel=False)
    except TypeError:  # cells that hold lists or the like
        return None
    codes, most = codes[readings.positions], len(np.unique(readings.positions)) / 2
    counts = np.bincount(codes)
    counts = counts[counts > 0]
    if not 1 < len(counts) <= most:
        return None
    if column.dtype.kind in "iuf" and len(counts) > _MOST_NUMERIC_LEVELS:
        dealt = counts.min() > 2 or counts.var() < 0.2 * counts.mean()
        if not dealt or (column % 1 > 0).any():
            return None
    factor = Factor.of(np.array([cell_label(cell) for cell in cells], dtype=object)[codes])
    return factor if factor.count > 1 else None


def _follows_response(factor: Factor, readings: Readings) -> bool:
    """Whether the column is a verdict on the response, such as found or missed, weak or strong.

    A verdict goes with the size, but only through the response. An inspector does not go with the
    size or, if given the large flaws, still does once the response is known.
    """
    by_group = pd.Series(readings.response).groupby(factor.codes)
    low, high = np.sort(by_group.min().to_numpy()), np.sort(by_group.max().to_numpy())
    apart = bool((low[1:] >= high[:-1]).all())
    if apart and len(np.unique(readings.response)) == 2:
        return True
    size, response = (
        pd.Series(values).rank(pct=True).to_numpy() for values in (readings.size, readings.response)
    )
    if group_p_value(factor, size, np.empty((len(size), 0))) > (0.05 if apart else 0.001):
        return False
    return apart or group_p_value(factor, size, np.column_stack([response, response**2])) > 0.001


def _other_results(factor: Factor, readings: Readings) -> bool:
    """Whether the column holds another inspector's hits, which rise with the size too."""
    labels = set(factor.labels) - {""}
    if len(labels) != 2 or len(np.unique(readings.response)) != 2:
        return False
    size = pd.Series(readings.size).rank(pct=True).to_numpy()
    coded = {fold_name(label) for label in labels} <= set(HIT_WORDS)
    return coded and group_p_value(factor, size, np.empty((len(size), 0))) < 0.01


def group_p_value(factor: Factor, values: Floats, design: Floats, spent: int = 0) -> float:
    """The F test of one mean for all groups, beside the columns of `design`; NaN if there is none.

    `spent` is the degrees of freedom already taken out of `values`.
    """
    both = np.column_stack([design, values])
    squares, ranks = [], []
    for centred in (both - both.mean(axis=0), both - factor.means(both)[factor.codes]):
        kept = centred[:, :-1][:, centred[:, :-1].std(axis=0) > 1e-9]
        coefficients, _, rank, _ = np.linalg.lstsq(kept, centred[:, -1], rcond=1e-9)
        squares.append(np.sum((centred[:, -1] - kept @ coefficients) ** 2))
        ranks.append(rank)
    between = factor.count - 1 + ranks[1] - ranks[0]
    within = len(values) - spent - factor.count - ranks[1]
    if min(between, within) < 1 or squares[0] < 1e-12:
        return np.nan
    ratio = max(squares[0] - squares[1], 0) / between / max(squares[1] / within, 1e-100)
    return float(special.fdtrc(between, within, ratio))
