"""The curve of each inspector, device and level, and the factors' significance (4.8.5 d)."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from podkit.data.grouping import MAX_READERS, Factor
from podkit.data.laws import categories_of
from podkit.data.other_columns import group_p_value
from podkit.data.readings import Readings
from podkit.display.report import Pages, Picture
from podkit.display.report_plots import draw_curves
from podkit.display.text import shortened
from podkit.errors import PodError, silenced
from podkit.inference.checks import SIGNIFICANCE
from podkit.reports.false_calls import Noise
from podkit.reports.subject import Subject, fixed, listed, p_value, percent, size_text

_WARNINGS_SHOWN, _MOST_CATEGORIES = 6, 8


@dataclass(frozen=True, eq=False)
class Levels:
    """One factor's curves, by level. A level whose readings allow no curve has None."""

    name: str
    curves: dict[str, Any]
    refitted: bool = False  # to each level's own readings, as inspectors' and devices' are
    warnings: tuple[str, ...] = ()

    def failing(self, size: float) -> list[str]:
        """The levels whose own curve does not show `size`."""
        return [name for name, c in self.curves.items() if c is None or c.quoted[1] > size]


def levels_of(subject: Subject) -> list[Levels]:
    fit: Any = subject.model  # which methods it has depends on its kind
    found = []
    if subject.model is not subject.fit or subject.readings is None:
        return []

    def quoted(curves: dict[str, Any]) -> dict[str, Any]:
        return {n: c and c.at_levels(subject.pod, subject.confidence) for n, c in curves.items()}

    for role in ("inspector", "device"):
        factor = getattr(subject.readings.grouping, role)
        if factor is not None and 1 < factor.count <= MAX_READERS and not subject.simulated:
            with silenced() as heard:
                curves = fit.curves_by(role)
            every = quoted({str(label): curves.get(label) for label in factor.labels})
            found.append(Levels(role, every, True, tuple(heard)))
    if subject.design.variables:
        found += [Levels(name, quoted(curves)) for name, curves in fit.level_curves.items()]
    for name, law in subject.inputs.items() if subject.kind == "metamodel" else ():
        if (categories := categories_of(law)) and len(categories.shares) <= _MOST_CATEGORIES:
            found.append(Levels(name, quoted({c: fit.at({name: c}) for c in categories.shares})))
    return found


def write_levels(pages: Pages, subject: Subject, levels: list[Levels], noise: Noise) -> None:
    pages.section("6. Inspectors and factors", "4.8.5 d")
    written = len(pages.parts)
    _significance(pages, subject)
    for each in levels:
        _curves(pages, subject, each, noise)
    if len(pages.parts) == written:
        pages.text(
            "No factor other than the size was analysed, so the result does not show how the POD "
            "changes with the inspector, the equipment or the conditions."
        )


def readers_p_value(subject: Subject, role: str) -> float:
    """Test that all inspectors or all devices have one curve. NaN if the design cannot tell."""
    fit, grouping = subject.model, subject.model.readings.grouping
    if subject.kind == "hits":
        assert subject.diagnostics is not None
        return float(subject.diagnostics["p_value"].get(f"Equal {role}s", np.nan))
    factor: Factor = getattr(grouping, role)
    flaw, other = grouping.flaw, grouping.device if role == "inspector" else grouping.inspector
    residuals = fit.residuals()["residual"].to_numpy()
    others = fit.size_scale.forward(fit.readings.size)[:, None]
    if other is not None and not factor.determines(other):
        others = np.column_stack([others, other.codes[:, None] == np.arange(1, other.count)])
    if flaw.count == len(residuals):
        return group_p_value(factor, residuals, others)
    if flaw.determines(factor):  # each has its own flaws, so a flaw counts once
        first = np.unique(flaw.codes, return_index=True)[1]
        return group_p_value(factor.take(first), flaw.means(residuals), flaw.means(others))
    # The F test of a two-way analysis of variance, within flaws.
    own = factor.codes[:, None] == np.arange(1, factor.count)
    fits = []
    for columns in (others, np.column_stack([others, own])):
        both = np.column_stack([columns, residuals])
        both = both - flaw.means(both)[flaw.codes]
        both[:, np.abs(both).max(axis=0) < 1e-9 * (1 + np.abs(others).max())] = 0
        coefficients, _, rank, _ = np.linalg.lstsq(both[:, :-1], both[:, -1], rcond=1e-9)
        fits.append((np.sum((both[:, -1] - both[:, :-1] @ coefficients) ** 2), rank))
    (without, fewer), (left, rank) = fits
    between, within = rank - fewer, len(residuals) - flaw.count - rank
    if min(between, within) < 1 or without < 1e-12:
        return np.nan
    ratio = max(without - left, 0) / between / max(left / within, 1e-100)
    return float(special.fdtrc(between, within, ratio))


def _meaning(chance: float) -> str:
    if np.isnan(chance):
        return "The design allows no test."
    if chance < SIGNIFICANCE:
        return "Significant: one curve does not hold for every level."
    return "No difference was shown, which does not prove that there is none."


def _interval(value: float, low: float, high: float) -> str:
    if low == high:
        return "reference"
    return "" if np.isnan(value) else f"{value:.3g} ({low:.3g} to {high:.3g})"


def _significance(pages: Pages, subject: Subject) -> None:
    fit, rows, effects = subject.model, [], None
    if subject.kind in ("line", "hits"):
        for role in ("inspector", "device"):
            if (factor := getattr(fit.readings.grouping, role)) is not None and factor.count > 1:
                test = "score test" if subject.kind == "hits" else "F test of the residuals"
                rows.append((role, test, readers_p_value(subject, role)))
    if subject.design.variables:
        effects = fit.effects(subject.confidence)
        for name, test in effects.to_frame().groupby("factor", sort=False).first().iterrows():
            freedom = f"{test['likelihood_ratio']:.3g} on {test['degrees_of_freedom']:.0f} d.f."
            rows.append((name, f"likelihood ratio {freedom}", test["p_value"]))
            if pd.notna(slope := test.get("slope_p_value", np.nan)):
                rows.append((name, "its change of the slope alone", slope))
    if rows:
        pages.heading("Significance")
        table = pd.DataFrame(rows, columns=["Factor", "Test", "p-value"])
        table["Meaning"] = table["p-value"].map(_meaning)
        table["p-value"] = table["p-value"].map(p_value)
        pages.table(table, "Whether each factor moves the response, at the 5 % level.")
    if effects is not None:
        frame = effects.to_frame()
        shown = {
            name: [_interval(*row) for row in part]
            for name, part in (
                ("Effect", frame[["effect", "effect_low", "effect_high"]].to_numpy()),
                ("Ratio of a90", frame[["a90_ratio", "ratio_low", "ratio_high"]].to_numpy()),
            )
        }
        pages.table(
            pd.DataFrame(shown, frame.index).rename_axis(["Factor", "Level"]),
            f"{effects.summary().heading}. Each compares a level with the reference.",
        )
    if subject.kind == "line" and fit.readings.grouping.repeated:
        with suppress(PodError):
            parts = fit.variance_components()
            columns = {"Standard deviation": parts["sd"], "Share": parts["share"].map(percent)}
            pages.table(
                pd.DataFrame(columns).rename_axis("Source"),
                "Variance components: where the scatter comes from, on the signal's scale.",
            )
    if subject.inputs and fit is subject.fit:
        _inputs(pages, subject)


def _inputs(pages: Pages, subject: Subject) -> None:
    fit = subject.model
    pages.heading("The inputs' influence")
    if subject.kind == "joint":
        table = fit.random_pod.indices().to_frame()
        shares = {
            "Share": fixed(table["normalised"], 3),
            "Interval": fixed(table["low"], 3) + " to " + fixed(table["high"], 3),
        }
        caption = "Each input's share of the variation between the curves."
        pages.table(pd.DataFrame(shares).rename_axis("Input"), caption)
        pages.figures(Picture(fit.random_pod.plot, "The curves under single sets of inputs."))
        pages.pair()
        return
    pages.table(
        input_ranges(subject),
        f"{subject.estimate_name} with each input at its 5 % and 95 % points in service, or at "
        "each category, and the others at their medians. For a simulator, the change is the "
        "measure of significance.",
    )
    if hasattr(type(fit), "signal_indices") and not fit.runs.conditions.fixed:
        table = fit.signal_indices().to_frame()
        shares = {
            "Alone": fixed(table["first"], 3),
            "With its interactions": fixed(table["total"], 3),
            "Interval": fixed(table["total_lower"], 3) + " to " + fixed(table["total_upper"], 3),
        }
        caption = "Sobol' indices of the signal: each input's share of its variance."
        pages.table(pd.DataFrame(shares).rename_axis("Input"), caption)


def input_ranges(subject: Subject) -> pd.DataFrame:
    """The size with each input in turn at its ends, and the others at their usual values."""
    fit, laws = subject.model, subject.inputs
    usual = {}
    tried: dict[tuple[str, str], float] = {}
    for name, law in laws.items():
        if categories := categories_of(law):
            usual[name] = float(categories.pk.argmax())
            tried |= {(name, label): float(code) for code, label in enumerate(categories.shares)}
        else:
            low, usual[name], high = map(float, law.ppf([0.05, 0.5, 0.95]))
            tried |= {(name, f"{value:.4g}"): value for value in (low, high) if low < high}
    points = pd.DataFrame([usual, *(usual | {name: value} for (name, _), value in tried.items())])
    middle, *sizes = fit.conditional_size(np.array([subject.pod]), points)[:, 0]
    rows: dict[str, list[str]] = {}
    for (name, label), size in zip(tried, sizes, strict=True):
        rows.setdefault(name, []).append(f"{subject.size(size)} at {label}")
    rows["all at their medians"] = [subject.size(middle)]
    sizes_by_input = {subject.estimate_name: ["; ".join(words) for words in rows.values()]}
    return pd.DataFrame(sizes_by_input, pd.Index(list(rows), name="Input"))


def _curves(pages: Pages, subject: Subject, levels: Levels, noise: Noise) -> None:
    fit, name = subject.model, levels.name
    pages.heading(f"By {name}")
    said = {*fit.warnings, *subject.facts.values()}
    doubts = [doubt for doubt in dict.fromkeys(levels.warnings) if doubt not in said]
    rows, own_calls = {}, False

    def noted(label: str, start: int = 0) -> bool:
        return any(f"{name} {label!r}" in doubt for doubt in doubts[start:])

    for label, curve in levels.curves.items():
        sizes = map(size_text, (curve.a50, *curve.quoted)) if curve else ("no curve", "", "")
        names = "a50", subject.estimate_name, subject.bound_name
        row = dict(zip(map(subject.headed, names), sizes, strict=True))
        if (own := _readings_at(subject, levels, label)) is not None:
            miss = subject.largest_miss(own)
            row = {"Readings": f"{len(own.size):,}", **row}
            if own.found_above is None:
                row[subject.headed("Largest miss")] = f"{miss.size:.6g}" if miss else "none"
        if count := noise.at_level(name, label, levels.refitted):
            own_calls = True
            row["False calls"] = f"{count.calls:,} of {count.readings:,}"
            row[f"{subject.sure} bound"] = percent(noise.bound(count))
        if subject.required is not None:
            met = label not in levels.failing(subject.required)
            row["Requirement"] = ("met" + ", see note" * noted(label)) if met else "not met"
        rows[label] = row
    how = (
        f"Each {name}'s own readings, fitted alone. A bound rests on fewer readings than the whole."
        if levels.refitted
        else f"The same fit with {name} held at each level."
    )
    how += " The false calls are not known by level." * bool(noise.rates and not own_calls)
    pages.table(pd.DataFrame(list(rows.values()), pd.Index(list(rows), name=name)), how)
    grid = fit.size_grid()
    draw = partial(
        draw_curves,
        sizes=grid,
        curves={label: c.solve_pod(grid, None) for label, c in levels.curves.items() if c},
        own=("this report", fit.solve_pod(grid, None)),
        names=(fit.size_name, fit.size_scale.name, fit.titled(f"POD by {shortened(name, 24)}")),
    )
    pages.figures(Picture(draw, f"The estimated curves, by {name}."))
    for doubt in doubts[:_WARNINGS_SHOWN]:
        pages.box("Note:", subject.reword(doubt), "small")
    if rest := doubts[_WARNINGS_SHOWN:]:
        named = [label for label in levels.curves if noted(label, _WARNINGS_SHOWN)]
        call = subject.reword(f'curves_by("{name}")')
        pages.text(f"{len(rest):,} more notes, on {listed(named)}, are cut: see {call}.", "small")


def _readings_at(subject: Subject, levels: Levels, label: str) -> Readings | None:
    """The readings taken at one level, or None if it is a number's or a simulator's."""
    readings: Readings = subject.model.readings
    if levels.refitted:
        factor = getattr(readings.grouping, levels.name)
        return readings.take(factor.labels.astype(str)[factor.codes] == label)
    if subject.design.variables and (variable := subject.design.variable(levels.name)).labels:
        return readings.take(variable.values == variable.levels[label])
    return None
