"""Doubts about who or what took the readings: groups that differ, and a dead channel."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from podkit.data.columns import find_column
from podkit.data.grouping import LEAST_GROUPS, Factor, Grouping
from podkit.data.other_columns import group_p_value, other_groups
from podkit.data.readings import Readings
from podkit.doubts import Doubt
from podkit.inference.checks import WARNING_LEVEL
from podkit.messages import Remedy, advice
from podkit.numerics import Floats
from podkit.regression.group_doubts import (
    Difference,
    dead_channel,
    names_readers,
    undeclared_groups,
)
from podkit.signal_response.diagnostics import standard_residuals
from podkit.signal_response.line import LineFit
from podkit.signal_response.linearise import Linearised

# The share of sound studies that are warned, however many other columns they have.
_GROUP_LEVEL = 0.024
# Groups that are known to differ get a slope each on this much evidence, and groups that were named
# on stronger evidence, if their slopes add this share to the variance near one end of the sizes.
_SLOPES_LEVEL, _NAMED_SLOPES_LEVEL, _MATERIAL_SLOPES = 0.05, 0.01, 0.2
_NEAR_AN_END = 1.5  # in sds of the sizes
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
        offsets, slopes, _ = _differences(data.grouping, factor, design, residuals)
        if offsets * len(groups) < _GROUP_LEVEL:
            means = factor.means(residuals)
            low, high = (factor.labels[i] or "(empty)" for i in (means.argmin(), means.argmax()))
            low, high = (high, low) if data.falling else (low, high)
            how = f"{high!r} reads {np.ptp(means):.2g} σ above {low!r}"
        elif slopes * len(groups) < WARNING_LEVEL:
            how = f"their signals {'fall' if data.falling else 'rise'} at different rates"
        else:
            continue
        if slopes < _SLOPES_LEVEL and _may_grow(name, data):
            how += ". Each name has several sizes, so it may be a part, or one crack as it grew"
        column = find_column(table, name, "column")
        difference = Difference(column, factor, how, sloped=slopes < _SLOPES_LEVEL)
        allowed = ["specimen", "inspector", "slopes"] if data.found_above is None else []
        doubt = undeclared_groups(difference, data, "berens", allowed, also={})
        found.append((np.fmin(offsets, slopes), doubt))
    return [doubt for _, doubt in sorted(found)]


def sloped_groups(scaled: Linearised) -> list[Doubt]:
    """Warn if the specimens or inspectors that were named differ in more than an offset."""
    data, line, doubts = scaled.data, scaled.line, []
    if not data.grouping.repeated or data.found_above is not None:
        return []
    # A censored residual is drawn without its group's offset, which would pass for a slope.
    measured, x = data.measured, line.standard
    residuals = ((line.y - line.fitted) / line.sigma * np.exp(-line.growth * x))[measured]
    design = replace(line.model.design, degree=2).matrix(x)[measured, 1:]
    grouping = data.grouping.take(measured)
    tested = {
        "specimen": (grouping.specimen, grouping),
        "inspector": (grouping.reader, replace(grouping, inspector=None, device=None)),
    }
    for role, (groups, others) in tested.items():
        if groups is None or groups.count < LEAST_GROUPS or role in line.model.random_slopes:
            continue
        # Groups that were measured over different sizes would differ in slope along a bend.
        within = [values - groups.means(values)[groups.codes] for values in (design, residuals)]
        left = residuals - design @ np.linalg.lstsq(within[0], within[1], rcond=1e-9)[0]
        _, p_value, added = _differences(others, groups, design, left)
        if p_value < _NAMED_SLOPES_LEVEL and added > _MATERIAL_SLOPES:
            doubts.append(_sloped(data, "specimen" if role == "specimen" else grouping.reader_name))
    return doubts


def _may_grow(name: str, data: Readings) -> bool:
    """Whether a column whose names each have several sizes could name growing cracks."""
    grouping = data.grouping
    return grouping.readings_per_flaw == 1 and grouping.specimen is None and not names_readers(name)


def _sloped(data: Readings, role: str) -> Doubt:
    name = data.role_columns.get(role, role)
    remedy: Remedy = {"method": "berens", "slopes": name, "bound": "auto"}
    growing = ""
    if role == "inspector" and _may_grow(name, data):
        remedy = {"method": "berens", role: None, "specimen": name} | remedy
        growing = "One name with several sizes may be a crack that was read as it grew."
    groups = f"groups in column {name!r}" if role in data.role_columns else f"{role}s"
    return Doubt(
        "groups-differ-in-slope",
        f"The signals of the {groups} {'fall' if data.falling else 'rise'} at different rates, so "
        "the scatter changes with size. The fit gives them one slope, and a90/95 may be too small.",
        growing,
        advice(remedy),
    )


def _differences(
    grouping: Grouping, factor: Factor, design: Floats, residuals: Floats
) -> tuple[float, float, float]:
    """Return the p-values of equal offsets and of equal slopes, and the variance that these add.

    The flaws and inspectors of `grouping` are taken out first.
    """
    flaw, reader, spent = grouping.flaw, grouping.reader, 0
    if reader is not None:
        if reader.determines(factor):
            return np.nan, np.nan, np.nan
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
    if min(between, within) < 1 or factor.means(run**2).mean() < 0.5 * x.var():
        return offsets, np.nan, np.nan
    own = np.sum(product[sloped] ** 2 / spread[sloped])
    gain = max(own - product.sum() ** 2 / spread.sum(), 0) / between
    error = max(rise @ rise - own, 1e-100) / within
    moments = np.cov(factor.means(residuals)[sloped], product[sloped] / spread[sloped])
    variance = max(gain - error, 0) / spread[sloped].mean()
    added = _NEAR_AN_END**2 * variance + 2 * _NEAR_AN_END * abs(moments[0, 1])
    return offsets, float(special.fdtrc(between, within, gain / error)), float(added)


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
