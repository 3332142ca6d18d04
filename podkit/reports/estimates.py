"""The fitted model in numbers, and the handbook's bound beside podkit's (4.8.5 c, 4)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from podkit.display.report import Pages
from podkit.reports.subject import Subject, listed, round_values, size_text

_COVARIANCE_COLUMNS, _TERMS_SHOWN = 6, 15
_PLAIN: dict[str, Any] = {
    "factors": None,
    "categories": None,
    "slopes": None,
    "degree": 1,
    "scatter": "even",
}


@dataclass(frozen=True, eq=False)
class Rivals:
    """The same data under the handbook's bound and podkit's default, where each exists."""

    handbook: Any = None
    default: Any = None
    plain: Any = None  # the handbook's, with no factors, bend or growing scatter

    @classmethod
    def of(cls, subject: Subject) -> Rivals:
        fit, call = subject.model, subject.call
        if call is None or call.request.function.__name__ not in ("berens", "hit_miss"):
            return cls()
        asked = str(call.request.settings.get("bound", "auto")).strip().lower()
        # The handbook takes the scale as known, and has no penalty.
        changes = {"bound": "handbook", "size_scale": fit.size_scale.name}
        changes |= {"firth": False} if subject.kind == "hits" else {}
        plain = {
            n: v
            for n, v in _PLAIN.items()
            if not np.array_equal(call.request.settings.get(n, v), v)
        }
        return cls(
            subject.refit(**changes),
            subject.fit if asked == "auto" else subject.refit(bound="auto"),
            subject.refit(**changes, **plain) if plain and not subject.design.held else None,
        )


def write_estimates(pages: Pages, subject: Subject, rivals: Rivals) -> None:
    pages.section("4. The fitted curve", "4.8.5 c (4)")
    pages.heading("The POD at round sizes")
    pages.table(
        pod_table(subject),
        "The POD and its one-sided bound, rounded down.",
    )
    levels = np.unique([0.5, 0.9, 0.95, 0.99, subject.pod])
    estimates, bounds = (subject.fit.solve_size(levels, c) for c in (None, subject.confidence))
    sizes = {
        subject.headed("Size"): list(map(size_text, estimates)),
        f"Upper {subject.sure} bound": list(map(size_text, bounds)),
        **subject.notes(bounds, levels < 0, ""),
    }
    index = pd.Index([f"{100 * level:.6g} %" for level in levels], name="POD")
    pages.table(pd.DataFrame(sizes, index), "The size from which each POD is reached.")
    pages.pair()
    pages.heading("The parameters")
    _parameters(pages, subject)
    pages.heading("Beside the handbook")
    _handbook(pages, subject, rivals)


def pod_table(subject: Subject) -> pd.DataFrame:
    fit = subject.fit
    grid = fit.size_grid()
    pod = fit.solve_pod(grid, None)
    rising = grid[(pod > 0.02) & (pod < 0.9995)]
    ends = rising[[0, -1]] if len(rising) > 2 else grid[[0, -1]]
    reach = float(max(ends[1], min(subject.bound + 0.1 * np.ptp(ends), grid[-1])))
    sizes = np.unique(
        [*round_values(ends[0], reach, 11, fit.size_scale.name), *filter(None, [subject.required])]
    )
    columns = {
        subject.headed("Size"): [f"{size:.6g}" for size in sizes],
        "POD": _rounded_down(fit.solve_pod(sizes, None)),
        f"Lower {subject.sure} bound": _rounded_down(fit.solve_pod(sizes, subject.confidence)),
    }
    return pd.DataFrame(columns | subject.notes(sizes, sizes == subject.required, "required"))


def _rounded_down(pod: np.ndarray) -> list[str]:
    """So that 89.96 % does not read as 90 %, nor anything as certain."""
    return [f"{min(tenths, 999) / 10:.1f} %" for tenths in np.floor(1000 * pod + 1e-9)]


def _parameters(pages: Pages, subject: Subject) -> None:
    fit = subject.model
    if subject.kind not in ("line", "hits"):
        _without_parameters(pages, subject)
        return
    table, covariance = fit.parameters, fit.covariance
    pages.text(_equation(subject), "lead")
    names = {"estimate": "Estimate", "standard_error": "Standard error"}
    shown = table.rename(columns=names).rename_axis("Parameter")
    shown["Estimate"] = shown["Estimate"].map("{:.6g}".format)
    repeats = " They allow for repeated readings." * fit.readings.grouping.repeated
    repeats += " They take λ as known." * ("λ" in subject.facts)
    if len(table) <= _COVARIANCE_COLUMNS - 2:
        shown = shown.join(covariance.add_prefix("Covariance with "))
        pages.table(shown, f"The parameters, their standard errors and covariance.{repeats}")
    else:
        pages.table(shown, f"The parameters and their standard errors.{repeats}")
        for start in range(0, len(table), _COVARIANCE_COLUMNS):
            part = covariance.iloc[:, start : start + _COVARIANCE_COLUMNS]
            pages.table(
                part.rename_axis("Parameter"), f"Their covariance{', continued' * bool(start)}."
            )


def _scaled(subject: Subject) -> str:
    return {"linear": "a", "log": "ln a", "sqrt": "√a"}[subject.fit.size_scale.name]


def _equation(subject: Subject) -> str:
    fit, design, size = subject.model, subject.design, _scaled(subject)
    line = f"intercept + slope · {size}" + f" + quadratic · ({size})²".replace("(a)", "a") * (
        design.degree > 1
    )
    line += " + the factors' terms" * bool(design.variables)
    reference = " A category's term is its difference from the first level." * any(
        variable.labels for variable in design.variables
    )
    if subject.kind == "hits":
        limited = (fit.pod_floor, fit.pod_ceiling) != (0, 1)
        curve = f"floor + (ceiling − floor) · F({line})" if limited else f"F({line})"
        return f"POD = {curve}, where a is the size and F the inverse of the {fit.link}.{reference}"
    words = (
        f"On its {fit.signal_scale.label} scale, signal = {line} + scatter, where a is the size "
        f"and sigma the scatter's standard deviation.{reference}"
    )
    if "sigma_slope" in fit.parameters.index:
        words += f" The logarithm of that changes by sigma_slope for each unit of {size}."
    if fit.method != "Berens":
        words += (
            f" This line is for reference: the POD of {fit.method} does not follow from it alone."
        )
    return words


def location_and_scale(fit: Any) -> tuple[np.ndarray, np.ndarray] | None:
    """μ and σ of a plain line's POD, with their covariance by the delta method."""
    names, values = list(fit.parameters.index), fit.parameters["estimate"].to_numpy()
    if names == ["intercept", "slope"] and (fit.pod_floor, fit.pod_ceiling) == (0, 1):
        mu, sigma = -values[0] / values[1], 1 / values[1]
        changes = -np.array([[1, mu], [0, sigma]]) / values[1]
    elif fit.method == "Berens" and names == ["intercept", "slope", "sigma"]:
        offset, factor = fit.signal_scale.conventional
        level = offset + factor * float(fit.signal_scale.forward(fit.threshold))
        mu, sigma = (level - values[0]) / values[1], values[2] / abs(values[1])
        changes = -np.array([[1, mu, 0], [0, sigma, -np.sign(values[1])]]) / values[1]
    else:
        return None
    return np.array([mu, sigma]), changes @ fit.covariance.to_numpy() @ changes.T


def _without_parameters(pages: Pages, subject: Subject) -> None:
    fit = subject.model
    pages.text(
        "This curve has no short list of parameters with a covariance. Section 8 has its settings, "
        "and says where its bound comes from."
    )
    if hasattr(type(fit), "degrees"):
        terms = fit.coefficients
        largest = terms.iloc[np.argsort(-terms.abs().to_numpy())[:_TERMS_SHOWN]]
        pages.table(
            largest.rename("Coefficient").rename_axis("Term").to_frame(),
            f"The largest terms ({len(largest)} of {len(terms)}), on the signal's scale. ψk is "
            "the orthonormal polynomial of degree k.",
        )
        tried = fit.degrees().set_axis(["Candidates", "Terms kept", "Q²"], axis=1)
        pages.table(tried.rename_axis("Degree"), "Degrees tried.")
        pages.pair()
    if hasattr(type(fit), "length_scales"):
        pages.table(
            fit.length_scales.rename("Length scale").rename_axis("Input").to_frame(),
            "Length scales, each in its input's units: the signal changes slowly along a long one.",
        )


def _handbook(pages: Pages, subject: Subject, rivals: Rivals) -> None:
    if rivals.handbook is None:
        pages.text(f"There is no handbook figure to compare. {_why_none(subject)}")
        if rivals.default in (None, subject.fit):
            return
    curves = {f"This report: {subject.fit.bound}": subject.fit}
    if rivals.default is subject.fit:
        curves = {f"This report: podkit's default, {subject.fit.bound}": subject.fit}
    elif rivals.default is not None:
        curves[f"podkit's default: {rivals.default.bound}"] = rivals.default
    if rivals.handbook is not None:
        curves["MIL-HDBK-1823A"] = rivals.handbook
    if rivals.plain is not None:
        curves["MIL-HDBK-1823A, on one plain line"] = rivals.plain
    names = ["Bound", *map(subject.headed, ("a50", subject.estimate_name, subject.bound_name))]
    rows = [(name, *map(size_text, (curve.a50, *curve.quoted))) for name, curve in curves.items()]
    table = pd.DataFrame(rows, columns=names)
    pages.table(table, "The same readings under each bound.")
    if rivals.handbook is not None:
        pages.text(_why_different(subject, rivals))
        if np.isposinf(subject.bound) and np.isfinite(rivals.handbook.quoted[1]):
            pages.text(
                f"Here podkit finds no {subject.bound_name}, for the reason in its warning. The "
                "handbook's figure ignores that, and should not be relied on."
            )
        if notes := _beyond_the_handbook(subject):
            pages.text(" ".join(notes), "small")
        _as_the_handbook_plots(pages, subject, rivals.plain or rivals.handbook)


def _as_the_handbook_plots(pages: Pages, subject: Subject, handbook: Any) -> None:
    if (converted := location_and_scale(handbook)) is not None:
        values, matrix = converted
        columns = {
            "Estimate": [f"{value:.6g}" for value in values],
            "Standard error": np.sqrt(np.diag(matrix)),
            "Covariance with μ": matrix[0],
            "Covariance with σ": matrix[1],
        }
        pages.table(
            pd.DataFrame(columns, pd.Index(["μ", "σ"], name="Parameter")),
            f"The handbook's line, as mh1823's plots give it: POD = F(({_scaled(subject)} − μ)/σ).",
        )


def _why_none(subject: Subject) -> str:
    if subject.kind == "hits" and subject.model.firth:
        return (
            "The handbook's method has no answer where hits and misses are separated by size, as "
            "the likelihood then has no maximum."
        )
    if subject.kind == "hits" or subject.fit.method == "Berens":
        return "The handbook's bound could not be computed for this curve."
    return (
        "The handbook analyses a line with normal scatter (berens) and hits and misses (hit_miss), "
        f"and has no counterpart of this method, {subject.fit.method}."
    )


def _why_different(subject: Subject, rivals: Rivals) -> str:
    grouping, default = subject.model.readings.grouping, rivals.default
    each, sure = f"{grouping.readings_per_flaw:.3g}", subject.sure
    if subject.kind == "hits":
        wider = (1 + subject.confidence) / 2
        theirs = (
            f"The handbook lets the deviance rise by {special.ndtri(wider) ** 2:.3f}, a two-sided "
            f"{sure} that as a one-sided bound is {100 * wider:.6g} %"
        )
        theirs += f", and multiplies that by the {each} readings per flaw" * (each != "1")
        deviance = special.ndtri(subject.confidence) ** 2
        ours = f"is one-sided at {sure}, with a deviance of {deviance:.3f}"
        if default is not None and default.bound == "modified-likelihood":
            ours += " and a correction for small samples"
        ours += ", so it is usually smaller"
    else:
        theirs = (
            f"The handbook's Wald bound takes the estimate of {subject.estimate_name} as normal "
            f"with a known standard error, so in small studies it holds less often than {sure} of "
            "the time"
        )
        if each != "1":
            theirs = (
                "The handbook pools the readings, and multiplies its Wald covariance by the "
                f"{each} readings per flaw, as if a flaw's repeats told nothing and no other "
                "inspector existed"
            )
        ours = "allows for that error being skewed and itself estimated, so it is usually larger"
    if default is not None and default.bound == "random-effects":
        ours = (
            f"is one-sided at {sure}, estimates how much flaws and inspectors differ, and holds "
            f"for {grouping.scope}: it is larger if the inspectors are few or unlike, and can be "
            "smaller if they agree"
        )
    return f"{theirs}. podkit's default {ours}."


def _beyond_the_handbook(subject: Subject) -> list[str]:
    fit, design = subject.model, subject.design
    assert subject.call is not None
    scales = {fit.size_scale.name, getattr(fit, "signal_scale", fit.size_scale).name}
    extras = ["this scale"] * (not scales <= {"linear", "log"})
    extras += ["factors"] * bool(design.variables) + subject.extras
    notes = [
        f"The handbook's worked analyses do not have {listed(extras, 'or')}. Its bound was "
        "applied to this report's model, so its program, mh1823, may print other figures."
    ] * bool(extras)
    if str(subject.call.request.settings.get("size_scale")).strip().lower() == "auto":
        notes.append(
            f"The handbook's figure takes the {fit.size_scale.label} size scale as known. This "
            "report's allows for its having been chosen from the data."
        )
    if subject.kind == "hits" and fit.firth:
        notes.append("The estimates differ too, as the handbook's have no Firth's penalty.")
    return notes
