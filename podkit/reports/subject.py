"""The curve that a report is about, with the user's request, and how its numbers are written.

This room lies below `curve`, so it knows the kinds of curve by what they can do.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from podkit.data.factors import Design
from podkit.data.signals import false_call_marks
from podkit.display.text import significant, size_label
from podkit.errors import PodError
from podkit.numerics import Floats

if TYPE_CHECKING:
    from podkit.calls import Call
    from podkit.curve import PodCurve
    from podkit.data.laws import Law
    from podkit.data.readings import Readings

_KINDS = {
    "compare_links": "hits",
    "compare_scales": "line",
    "plot_validation": "metamodel",
    "random_pod": "joint",
}


@dataclass(frozen=True)
class Miss:
    """The largest flaw that any reading missed, and that reading's place in `Readings`."""

    size: float
    place: int


@dataclass(frozen=True, eq=False)
class Subject:
    fit: PodCurve  # at the levels that were asked for
    call: Call | None
    about: dict[str, str]
    units: dict[str, str]  # as given
    required: float | None
    reword: Callable[[str], str]

    @cached_property
    def model(self) -> Any:
        """The curve that holds the readings: `fit`, or the one that it was derived from."""
        derived = not hasattr(self.fit, "readings") and self.call and self.call.basis
        return derived or self.fit

    @cached_property
    def kind(self) -> str:
        """One of `_KINDS`' values, or "curve" for one with no readings behind it."""
        return next((k for name, k in _KINDS.items() if hasattr(type(self.model), name)), "curve")

    @property
    def simulated(self) -> bool:
        return self.kind in ("metamodel", "joint")

    @property
    def readings(self) -> Readings | None:
        return getattr(self.model, "readings", None)

    @property
    def design(self) -> Design:
        """The factors, and those of them that the curve holds."""
        return getattr(self.model, "design", Design())

    @property
    def inputs(self) -> dict[str, Law]:
        """A simulator's inputs, with their laws in service."""
        if self.kind == "joint":
            return dict(self.model.laws)
        return self.model.runs.laws if self.simulated else {}

    @property
    def held(self) -> str:
        """The factors, inputs or inspector that the curve holds, in words."""
        if self.kind == "metamodel":
            held = self.model.runs.conditions.fixed
            return ", ".join(f"{name} = {law.label}" for name, law in held.items())
        if hasattr(self.fit, "band"):
            return self.facts["Inputs"]
        steps = [step for step in (self.call.steps if self.call else ()) if step.key]
        roles = [(*step.given, *step.named.values(), "inspector")[0] for step in steps]
        own = [f"{role} = {step.key[0]}" for role, step in zip(roles, steps, strict=True)]
        return ", ".join(filter(None, [*own, self.design.where]))

    @property
    def extras(self) -> list[str]:
        """What the model has beyond a plain line, other than factors."""
        if self.kind not in ("line", "hits"):
            return []
        extras = {
            "a bend": self.design.degree > 1,
            "scatter that changes with size": self.kind == "line"
            and self.model.scaled.model.growing,
            "a table of found flaws only": self.model.readings.found_above is not None,
            "a POD floor or ceiling": "POD runs from" in self.facts,
        }
        return [extra for extra, used in extras.items() if used]

    @cached_property
    def diagnostics(self) -> pd.DataFrame | None:
        if not hasattr(self.model, "diagnostics"):
            return None
        tests = self.model.diagnostics()
        if self.kind == "line" and self.model.method != "Berens":
            # The other methods on a line assume less than its table tests.
            idle = ~tests.index.isin([*self.model.estimator.checks, "Durbin-Watson"])
            tests.loc[idle, ["verdict", "meaning"]] = "not needed", "This method does without it."
        return tests

    @property
    def threshold(self) -> float | None:
        return getattr(self.model, "threshold", None)

    @cached_property
    def facts(self) -> dict[str, str]:
        """The lines of the summary, by name."""
        return {**dict(self.model.facts()), **dict(self.fit.facts())}

    @cached_property
    def warnings(self) -> list[str]:
        return [self.reword(warning) for warning in dict.fromkeys(self.fit.warnings)]

    @property
    def pod(self) -> float:
        return self.fit.quoted_at[0]

    @property
    def confidence(self) -> float:
        return self.fit.quoted_at[1]

    @property
    def bound(self) -> float:
        return self.fit.quoted[1]

    @property
    def estimate_name(self) -> str:
        return size_label(self.pod, None)

    @property
    def bound_name(self) -> str:
        return size_label(self.pod, self.confidence)

    @property
    def sure(self) -> str:
        return f"{100 * self.confidence:.6g} %"

    def stated_unit(self, what: str) -> str | None:
        """The unit that the table states for the "size" or the "signal"."""
        return getattr(self.model, f"{what}_unit", None)

    def unit(self, what: str = "size") -> str:
        unit = self.units.get(what) or self.stated_unit(what) or ""
        return "" if unit == "fraction" else unit

    def size(self, value: float, *, exact: bool = False) -> str:
        """A size with its unit. One that the user gave is `exact`, and gains no zeros."""
        if math.isinf(value):
            return "unbounded" if value > 0 else "below every size"
        return f"{f'{value:.6g}' if exact else significant(value)} {self.unit()}".strip()

    def signal(self, value: float) -> str:
        return f"{value:.6g} {self.unit('signal')}".strip()

    def headed(self, name: str, what: str = "size") -> str:
        """A column's heading, with the unit unless the name has it."""
        unit = self.unit(what)
        stated = any(name.endswith(end.format(unit)) for end in ("({})", "[{}]", " {}", ".{}"))
        return f"{name} ({unit})" if unit and not stated else name

    def notes(self, sizes: ArrayLike, marked: ArrayLike, mark: str) -> dict[str, list[str]]:
        """A table's last column, if it needs one: the `mark`, and which sizes were not tested."""
        (low, high), sizes = self.fit.size_range, np.asarray(sizes)
        outside = np.isfinite(sizes) & ((sizes < low) | (sizes > high))
        words = zip(np.where(marked, mark, ""), np.where(outside, "untested", ""), strict=True)
        notes = [", ".join(filter(None, pair)) for pair in words]
        return {" ": notes} if any(notes) else {}

    def found(self, readings: Readings, threshold: float | None = None) -> np.ndarray:
        """Tell which readings are known to be finds, at the curve's threshold by default."""
        threshold = self.threshold if threshold is None else threshold
        if threshold is None:
            return readings.response > 0
        return false_call_marks(self.model.readings, readings, threshold)

    def largest_miss(self, readings: Readings | None) -> Miss | None:
        if readings is None or readings.found_above is not None:
            return None
        missed = np.flatnonzero(~self.found(readings))
        if not len(missed):
            return None
        place = int(missed[readings.size[missed].argmax()])
        return Miss(float(readings.size[place]), place)

    @cached_property
    def miss(self) -> Miss | None:
        return self.largest_miss(self.readings)

    @cached_property
    def flaw_sizes(self) -> Floats:
        """One size for each flaw, however often it was read."""
        assert self.readings is not None
        return self.readings.size[np.unique(self.readings.grouping.flaw.codes, True)[1]]

    @property
    def too_few(self) -> str:
        """Says if the study is smaller than the handbook's least, in its 4.5.2.2."""
        least = {"hits": 60, "line": 40}.get(self.kind)
        if least is None or len(self.flaw_sizes) >= least:
            return ""
        return f"the study has fewer than the {least} flaws that the handbook advises"

    def moved(self, threshold: float) -> Any:
        """The same curve at another threshold."""
        moved = self.model.with_threshold(threshold)
        if self.model is not self.fit and self.call is not None:
            step = self.call.steps[-1]
            moved = getattr(moved, step.name)(*step.given, **step.named)
        return moved.at_levels(self.pod, self.confidence)

    def refit(self, **changes: Any) -> Any:
        """The same analysis with other settings, or None if they allow no curve."""
        try:
            curve = self.call and self.call.repeated(**changes)
        except PodError:
            return None
        return curve and curve.at_levels(self.pod, self.confidence)


def size_text(size: float) -> str:
    return "unbounded" if size == math.inf else significant(size)


def percent(chance: float) -> str:
    if 0 < chance < 1e-6:
        return "< 0.0001 %"
    return f"{100 * chance:.3g} %" if chance >= 1e-5 or not chance else f"{100 * chance:.4f} %"


def fixed(values: pd.Series, decimals: int) -> pd.Series:
    """A column whose points line up."""
    return values.map(lambda value: "" if pd.isna(value) else f"{value:z.{decimals}f}")


def p_value(value: float) -> str:
    return "" if math.isnan(value) else "< 0.001" if value < 0.001 else f"{value:.3f}"


def listed(words: list[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def round_values(low: float, high: float, count: int, scale: str) -> Floats:
    """About `count` round numbers from `low` to `high`, by ratio if far apart on a bent scale."""
    if not high > low:
        return np.array([low])
    if scale != "linear" and low > 0 and high > 12 * low:
        decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
        wanted = count / np.log10(high / low)
        steps = [1, 1.5, 2, 3, 4, 5, 7] if wanted > 5 else [1, 2, 5] if wanted > 2 else [1]
        values = np.outer(decades, steps).ravel()
    else:
        steps_allowed = 10 ** np.floor(np.log10((high - low) / count)) * np.array([1, 2, 5, 10])
        step = steps_allowed[np.abs(np.log((high - low) / count / steps_allowed)).argmin()]
        values = step * np.arange(np.floor(low / step), high / step + 1)
    values = np.array([float(f"{value:.12g}") for value in values])
    return values[(values >= low) & (values <= high)]
