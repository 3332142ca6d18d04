"""The ROC curve, and its best performance point (Schoefs and Boéro 2013, section 2)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from podkit.display.text import Summarised, Summary
from podkit.errors import PodError, check_confidence, check_count, check_number, warn
from podkit.numerics import Floats, as_floats, random_generator
from podkit.risk.bootstrap import best_point_limits, samples_of
from podkit.risk.convolution import Sum
from podkit.risk.costs import amounts
from podkit.risk.detector import Detector
from podkit.risk.laws import Atoms, Continuous
from podkit.risk.points import OperatingPoint, point_from_errors, probabilities, unwrapped

if TYPE_CHECKING:
    from ipywidgets import Widget
    from matplotlib.axes import Axes

# A threshold that saves less than this share of the cost is no better than a fixed decision.
_NO_SAVING = 1e-9


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RocCurve(Summarised):
    """POD against PFA as the threshold moves. `roc` makes one, and it never changes.

    Attributes
    ----------
    best_point : OperatingPoint
        The point nearest the perfect tool: `threshold`, `pod`, `pfa`, `delta` and `alpha`.
    area : float
        The area under the curve: the chance that a defect reads higher than a sound spot.
    warnings : tuple of str
        Every doubt about the result, in the words of the `PodWarning` that was issued.
    """

    best_point: OperatingPoint
    warnings: tuple[str, ...]
    _detector: Detector
    _inputs: tuple[tuple[str, str], ...]
    _synthetic: bool

    @cached_property
    def area(self) -> float:
        return self._detector.area()

    def pod(self, threshold: ArrayLike) -> Any:
        """Return the chance that signal plus noise reaches `threshold` (equation 2)."""
        return self.at(threshold).pod

    def pfa(self, threshold: ArrayLike) -> Any:
        """Return the chance that noise alone reaches `threshold` (equation 3)."""
        return unwrapped(self._detector.noise.above(as_floats("threshold", threshold)))

    def at(self, threshold: ArrayLike) -> OperatingPoint:
        """Return the point of the curve at `threshold`, a number or an array."""
        return point_at(self._detector, as_floats("threshold", threshold))

    def cheapest_point(self, *, prevalence: float, repair: float, failure: float) -> OperatingPoint:
        """Return the point with the least total `expected_cost`.

        The inspection is paid at any threshold, so its cost plays no part. Where it is cheapest
        to repair every spot or none, the threshold is −inf or inf, with a warning.
        """
        gamma = float(probabilities("prevalence", check_number("prevalence", prevalence)))
        amounts(repair=check_number("repair", repair), failure=check_number("failure", failure))
        per_alarm, per_miss = (1 - gamma) * repair, gamma * (failure - repair)
        if per_alarm > 0 and per_miss > 0:
            point = self.at(
                self._detector.minimise(lambda pfa, miss: per_alarm * pfa + per_miss * miss)
            )
            avoidable = per_alarm * point.pfa + per_miss * (1 - point.pod)
            if avoidable < min(per_alarm, per_miss) * (1 - _NO_SAVING):
                return point
        every = per_alarm < per_miss
        doubt = (
            f"The cheapest threshold is unbounded ({'-inf' if every else 'inf'}): at a prevalence "
            f"of {gamma:g} and these costs, no threshold beats repairing "
            f"{'every spot' if every else 'nothing'}, so this inspection cannot pay for itself."
        )
        warn(doubt)
        return replace(self.at(-np.inf if every else np.inf), warnings=(doubt,))

    def interval(
        self, confidence: float = 0.95, *, draws: int = 2000, seed: int = 0
    ) -> pd.DataFrame:
        """Return two-sided bootstrap intervals on the best point, for a curve made from samples.

        The rows are `delta` and `alpha`, and the columns `estimate`, `lower` and `upper`. An input
        given as a distribution counts as exactly known.
        """
        tail = (1 - check_confidence(confidence)) / 2
        draws = check_count("draws", draws, minimum=int(np.ceil(5 / tail - 1e-6)))
        if not samples_of(self._detector):
            raise PodError(
                "This curve comes from distributions alone, so there is nothing to resample. "
                "Pass the measured readings to roc."
            )
        best = self.best_point
        generator = random_generator(seed)
        lower, upper = best_point_limits(self._detector, best.threshold, tail, draws, generator)
        estimate = np.array([best.delta, best.alpha])
        ends = {"lower": np.minimum(lower, estimate), "upper": np.maximum(upper, estimate)}
        return self._marked(pd.DataFrame({"estimate": estimate, **ends}, index=["delta", "alpha"]))

    def to_frame(self, thresholds: ArrayLike | None = None) -> pd.DataFrame:
        """Tabulate `threshold`, `pfa` and `pod`, by default from (1, 1) down to (0, 0)."""
        point = self._trace if thresholds is None else self.at(np.ravel(thresholds))
        columns = {"threshold": point.threshold, "pfa": point.pfa, "pod": point.pod}
        return self._marked(pd.DataFrame(columns))

    def summary(self) -> Summary:
        """Return the best point, the area and the inputs, as text or, in a notebook, a table."""
        facts = [*self.best_point._facts(), ("Area", f"{self.area:.5g}"), *self._inputs]
        return Summary(self._titled("ROC curve: best performance point"), facts, self.warnings)

    def plot(
        self, ax: Axes | None = None, *, points: Mapping[str, OperatingPoint] | None = None
    ) -> Axes:
        """Draw the curve, its best point with δ and α, and any other named `points`."""
        from podkit.display.roc import draw_roc

        marks = {name: (point.pfa, point.pod) for name, point in (points or {}).items()}
        best = self.best_point
        return draw_roc(
            ax,
            (self._trace.pfa, self._trace.pod),
            best=(best.pfa, best.pod, best.delta, best.alpha),
            marks=marks,
            title=self._titled("ROC curve"),
        )

    def plot_densities(self, ax: Axes | None = None, *, threshold: float | None = None) -> Axes:
        """Draw both densities, shading the errors at `threshold` (by default the best point's)."""
        from podkit.display.roc import draw_densities

        point = (
            self.best_point if threshold is None else self.at(check_number("threshold", threshold))
        )
        return draw_densities(
            ax,
            *self._densities,
            threshold=point.threshold,
            errors=(point.pfa, 1 - point.pod),
            title=self._titled("Readings"),
        )

    def explore(self) -> Widget:
        """Return a widget with the threshold on a slider, beside the densities and the curve."""
        from podkit.display.widgets import explore, slider_through

        def draw(ax1: Axes, ax2: Axes, threshold: float) -> RocCurve:
            self.plot_densities(ax1, threshold=threshold)
            self.plot(ax2, points={"this threshold": self.at(threshold)})
            return self

        (noise, _), (reading, _) = self._densities
        ends = min(noise[0], reading[0]), max(noise[-1], reading[-1])
        return explore(draw, threshold=slider_through(self.best_point.threshold, *ends))

    @cached_property
    def _trace(self) -> OperatingPoint:
        return self.at(np.union1d(self._detector.thresholds(), self.best_point.threshold))

    @cached_property
    def _densities(self) -> list[tuple[Floats, Floats]]:
        return [histogram(law) for law in (self._detector.noise, self._detector.reading)]

    def _titled(self, title: str) -> str:
        return title + " (synthetic data)" * self._synthetic

    def _marked(self, table: pd.DataFrame) -> pd.DataFrame:
        if self._synthetic:
            table.attrs["synthetic"] = True
        return table


def point_at(detector: Detector, thresholds: Floats) -> OperatingPoint:
    pfa, miss = (rate.reshape(thresholds.shape) for rate in detector.errors(thresholds.ravel()))
    return point_from_errors(pfa, miss, thresholds)


def histogram(law: Continuous | Atoms | Sum) -> tuple[Floats, Floats]:
    """Return bin edges over the bulk of a law, and the mean density in each bin."""
    parts = (law.signal, law.noise) if isinstance(law, Sum) else (law,)
    stepped = all(isinstance(part, Atoms) for part in parts)
    marks = law.quantiles
    # Heavy tails would squeeze the bulk into one bin.
    reach = 2.5 * (marks[19] - marks[13]) or np.inf
    low, high = max(marks[9], marks[16] - reach), min(marks[22], marks[16] + reach)
    margin = 1e-3 * (high - low) or 0.01 * abs(low) or 0.01
    edges = np.linspace(low - margin, high + margin, 25 if stepped else 161)
    return edges, np.diff(law.below(edges)) / np.diff(edges)
