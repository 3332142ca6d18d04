"""Doubts about who or what took the readings: a grouping not passed, and a dead channel."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from podkit.data.columns import find_column
from podkit.data.grouping import Factor
from podkit.data.other_columns import group_p_value, other_groups
from podkit.data.readings import Readings
from podkit.doubts import Doubt
from podkit.inference.checks import WARNING_LEVEL
from podkit.numerics import Floats
from podkit.regression.group_doubts import dead_channel, undeclared_groups
from podkit.signal_response.diagnostics import standard_residuals
from podkit.signal_response.line import LineFit
from podkit.signal_response.linearise import Linearised

# The share of sound studies that are warned, however many other columns they have.
_GROUP_LEVEL = 0.024
# A channel is dead if it keeps less than this share of the others' slope.
_DEAD_SLOPE = 0.25
_LEAST_READINGS = 4


def unpassed_groups(table: pd.DataFrame, scaled: Linearised, seed: int) -> list[Doubt]:
    """Warn of each other column whose groups lie off the line, or have other slopes."""
    data, line = scaled.data, scaled.line
    groups = other_groups(table, data)
    if groups and not data.grouping.flaws_named:  # a column of flaws is `undeclared_repeats`'s
        sizes = Factor.of(data.size)
        groups = {name: factor for name, factor in groups.items() if not factor.determines(sizes)}
    if not groups:
        return []
    x, residuals = line.standard, standard_residuals(line, seed)
    # With the square, classes of size are not blamed for a bend.
    design = replace(line.model.design, degree=2).matrix(x)[:, 1:]
    found = []
    for name, factor in groups.items():
        offsets, slopes = _p_values(data, factor, design, residuals)
        sloped = not offsets * len(groups) < _GROUP_LEVEL
        if not sloped:
            means = factor.means(residuals)
            low, high = (factor.labels[i] or "(empty)" for i in (means.argmin(), means.argmax()))
            low, high = (high, low) if data.falling else (low, high)
            how = f"{high!r} reads {np.ptp(means):.2g} σ above {low!r}"
        elif slopes * len(groups) < WARNING_LEVEL:
            how = f"their signals {'fall' if data.falling else 'rise'} at different rates"
        else:
            continue
        doubt = undeclared_groups(
            find_column(table, name, "column"), factor, data, "berens", how, sloped
        )
        found.append((slopes if sloped else offsets, doubt))
    return [doubt for _, doubt in sorted(found)]


def _p_values(
    data: Readings, factor: Factor, design: Floats, residuals: Floats
) -> tuple[float, float]:
    """Test equal offsets and equal slopes, once the groupings that were passed are taken out."""
    flaw, reader, spent = data.grouping.flaw, data.grouping.reader, 0
    if reader is not None:
        if reader.determines(factor):
            return np.nan, np.nan
        residuals, spent = residuals - reader.means(residuals)[reader.codes], reader.count - 1
    if flaw.count < len(design):
        if flaw.determines(factor):
            factor = factor.take(np.unique(flaw.codes, return_index=True)[1])
            design, residuals, spent = flaw.means(design), flaw.means(residuals), 0
        else:
            residuals, spent = residuals - flaw.means(residuals)[flaw.codes], spent + flaw.count - 1
    offsets, x = group_p_value(factor, residuals, design, spent), design[:, 0]

    run, rise = (v - factor.means(v)[factor.codes] for v in (x, residuals))
    spread, product = np.bincount(factor.codes, run**2), np.bincount(factor.codes, run * rise)
    sloped = spread > 1e-9
    between, within = sloped.sum() - 1, len(x) - spent - factor.count - sloped.sum()
    if min(between, within) < 1 or factor.means(run**2).mean() < 0.5:
        return offsets, np.nan
    own = np.sum(product[sloped] ** 2 / spread[sloped])
    ratio = (own - product.sum() ** 2 / spread.sum()) / max(rise @ rise - own, 1e-100)
    return offsets, float(special.fdtrc(between, within, max(ratio, 0) * within / between))


def dead_channels(scaled: Linearised) -> list[Doubt]:
    """Name each inspector or device whose signal does not rise with size, where the others' do."""
    data, doubts = scaled.data, []
    roles = {"inspector": data.grouping.inspector, "device": data.grouping.device}
    if (
        data.column.count > 1
        and roles["inspector"]
        and not roles["inspector"].determines(data.column)
    ):
        roles["column"] = data.column
    for role, factor in roles.items():
        for label in _dead(scaled.line, factor) if factor and factor.count > 1 else ():
            sign = (
                f"The signal of {role} {label!r} does not {'fall' if data.falling else 'rise'} "
                f"with {data.size_name!r}, as that of the others does."
            )
            doubts.append(dead_channel(role, label, sign))
    return doubts


def _dead(line: LineFit, factor: Factor) -> list[str]:
    codes, count = factor.codes, np.bincount(factor.codes)
    run, rise = (v - factor.means(v)[codes] for v in (line.frame.standard_size(line.x), line.y))
    spread = np.bincount(codes, run**2)
    judged = (count >= _LEAST_READINGS) & (spread > 1e-9)
    spread, freedom = np.where(judged, spread, np.nan), np.maximum(count - 2, 1)
    slope = np.bincount(codes, run * rise) / spread
    squares = np.maximum(np.bincount(codes, rise**2) - slope**2 * spread, 0)
    dead = []
    for code in np.flatnonzero(judged):
        # Against the steeper half of the others, so that several dead ones do not hide each other.
        others = judged & (np.arange(factor.count) != code)
        if not others.any() or slope[code] > _DEAD_SLOPE * slope[others].max():
            continue
        others &= slope >= np.median(slope[others])
        theirs, own = others[codes], codes == code
        # The others' line, held to the limits, at this one's sizes: it may have had tiny flaws.
        expected = np.polyval(np.polyfit(line.x[theirs], line.y[theirs], 1), line.x[own])
        hidden = line.censoring[own] * (expected - line.y[own]) > 0
        due = run[own] @ np.where(hidden, line.y[own], expected) / spread[code]
        variance = squares[others].sum() / freedom[others].sum()
        mine = max(variance, squares[code] / freedom[code])
        error = np.sqrt(mine / spread[code] + variance / spread[others].sum())
        level = 1 - WARNING_LEVEL / judged.sum()
        needed = special.stdtrit(freedom[others].sum() + freedom[code], level)
        if slope[code] < _DEAD_SLOPE * due and due - slope[code] > needed * error:
            dead.append(factor.labels[code])
    return dead
