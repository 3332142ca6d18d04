"""The result of `hit_miss`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from podkit.curve import PodCurve
from podkit.data.false_calls import FalseCalls, count_false_calls, doubtful_blanks
from podkit.data.hits import check_hits
from podkit.data.readings import Readings
from podkit.numerics import Floats
from podkit.regression.binary.checks import links_table
from podkit.regression.binary.fitting import Fitted, fit_hits
from podkit.regression.binary.shapes import PlainShape
from podkit.regression.demonstration import binomial_lower_bound
from podkit.regression.inspections import curves_by

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BOUNDS = {
    "modified-likelihood": "profile likelihood, corrected for small samples",
    "random-effects": "allows for readings that share a flaw or an inspector",
    "likelihood": "profile likelihood; too small in small studies",
    "handbook": "profile likelihood at the deviance of MIL-HDBK-1823A, which is one-sided 97.5 %",
    "wald": "delta method on the size; too small in small studies",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HitMissCurve(PodCurve):
    """A POD curve from hits and misses.

    If it is under 90 % at the largest tested size, it is not extrapolated: it keeps that value.

    Attributes
    ----------
    link : str
    intercept, slope : float
        β0 and β1, on the size's scale.
    pod_floor, pod_ceiling : float
    deviance : float
        −2 times the log-likelihood of the single readings.
    firth : bool
        Whether the estimates use Firth's penalty.
    """

    _fitted: Fitted
    _blanks: Readings | None

    @classmethod
    def _of(cls, fitted: Fitted, blanks: Readings | None, doubts: Sequence[str]) -> HitMissCurve:
        readings = fitted.readings
        of_blanks = doubtful_blanks(blanks, blanks.response > 0) if blanks else ()
        return cls(
            method="hit/miss",
            bound=fitted.bound,
            n=len(readings.size),
            _size_name=readings.size_name,
            _size_scale=fitted.settings.scale,
            _size_range=(float(readings.size.min()), float(readings.size.max())),
            _source=readings.source,
            _fit_warnings=(*fitted.warnings(), *doubts, *of_blanks),
            _fitted=fitted,
            _blanks=blanks,
        )

    @property
    def link(self) -> str:
        return self._fitted.settings.link.name

    @property
    def firth(self) -> bool:
        return self._fitted.line.likelihood.firth and not self._fitted.settings.limited

    @cached_property
    def _parameters(self) -> Floats:
        """A, B, the floor and the ceiling."""
        if (plateaus := self._fitted.checks.plateaus) is None:
            return np.r_[self._fitted.line.parameters, 0, 1]
        centre, log_slope, floor, ceiling = plateaus.peak[0]
        return np.array([-centre * np.exp(log_slope), np.exp(log_slope), floor, ceiling])

    @property
    def intercept(self) -> float:
        return float(self._parameters[0] - self.slope * self._fitted.centre)

    @property
    def slope(self) -> float:
        return float(self._parameters[1] / self._fitted.spread)

    @property
    def pod_floor(self) -> float:
        return float(self._parameters[2])

    @property
    def pod_ceiling(self) -> float:
        return float(self._parameters[3])

    @property
    def deviance(self) -> float:
        fit = self._fitted.checks.plateaus
        return -2 * (self._fitted.line.log_likelihood if fit is None else fit.peak[1] / fit.weight)

    @property
    def false_calls(self) -> FalseCalls | None:
        """The calls on blank specimens (size 0), or None if there are none."""
        return count_false_calls(self._blanks, self._blanks.response > 0) if self._blanks else None

    def diagnostics(self) -> pd.DataFrame:
        """Test the curve's assumptions: one row per test, with a verdict in plain words."""
        fitted = self._fitted
        alike = {f"Equal {r}s": fitted.homogeneity(f, r) for r, f in fitted.factors.items()}
        return fitted.checks.table(alike)

    def compare_links(self) -> pd.DataFrame:
        """Return the deviance, a test of fit and a90 for each link and scale, the best first.

        A pair whose `delta_deviance` is under 2 fits about as well. All are fitted with no floor
        or ceiling.
        """
        return links_table(self._fitted.readings)

    def curves_by(self, factor: str = "inspector") -> dict[str, HitMissCurve]:
        """Return a curve for each "inspector" or "device", by name.

        One whose readings allow no curve is left out, with a warning that says why.
        """
        readings, settings = self._fitted.readings, self._fitted.settings
        if settings.bound == "random-effects":
            settings = replace(settings, bound="auto")

        def refit(role: str, label: str) -> HitMissCurve:
            own = readings.take(readings.grouping.belongs(role, label))
            check_hits(own)
            blanks = self._blanks and self._blanks.take(self._blanks.grouping.belongs(role, label))
            return self._of(
                fit_hits(own, settings), blanks if blanks and blanks.size.size else None, ()
            )

        return curves_by(readings.grouping, factor, refit, readings.warnings)

    def plot_hits(self, ax: Axes | None = None) -> Axes:
        """Draw the hits and misses, their share in groups of sizes, and the curve."""
        from podkit.display.hits import draw_hits

        readings, sizes = self._fitted.readings, self._grid()
        table = pd.DataFrame({"size": readings.size, "hit": readings.response})
        count = int(np.clip(np.sqrt(self.n) / 1.2, 3, 12))
        edges = np.quantile(readings.size, np.arange(1, count) / count)
        groups = table.groupby(np.searchsorted(edges, readings.size))
        hits, trials = groups["hit"].sum().to_numpy(), groups.size().to_numpy()
        shares = {
            "size": groups["size"].median().to_numpy(),
            "share": hits / trials,
            "low": binomial_lower_bound(hits, trials, special.ndtr(1)),
            "high": 1 - binomial_lower_bound(trials - hits, trials, special.ndtr(1)),
        }
        curve = pd.DataFrame({"size": sizes, "pod": self._pod(sizes, None)})
        names = self._size_name, self._size_scale.name, self._titled("Hits and misses")
        return draw_hits(ax, table, pd.DataFrame(shares), curve, *names)

    @cached_property
    def _reach(self) -> float:
        """The standardised size beyond which the curve claims nothing more."""
        largest = self._fitted.checks.x.max(keepdims=True)
        return np.inf if self._fitted.shape.pod(largest, None)[0] >= 0.9 else float(largest[0])

    def _cap(self, confidence: float | None) -> float:
        """A ceiling that the model lacks, but that the default bound must not pass."""
        automatic = confidence is not None and self._fitted.settings.bound == "auto"
        return (automatic and self._fitted.low_ceiling) or 1.0

    def _size_at(self, probability: Floats, confidence: float | None) -> Floats:
        x = self._fitted.shape.size(probability, confidence)
        reached = (x <= self._reach) & (probability < self._cap(confidence))
        return self._fitted.raw(np.where(reached, x, np.inf))

    def _pod(self, sizes: Floats, confidence: float | None) -> Floats:
        x = np.minimum(self._fitted.standard(sizes), self._reach)
        return np.minimum(self._fitted.shape.pod(x, confidence), self._cap(confidence))

    def _least_size(self, probability: float, confidence: float) -> float | None:
        shape = self._fitted.shape
        if not isinstance(shape, PlainShape):
            return None
        x = shape.line.least_size(shape.link.score(np.array([probability])), confidence)
        return None if x is None else float(self._fitted.raw(x)[0])

    def _plotted(self) -> pd.DataFrame:
        return self.to_frame(self._sparse_grid())

    def _why_unbounded(self, probability: float, confidence: float | None) -> str:
        wanted, largest = f"{100 * probability:g} %", self._size_range[1]
        if probability >= min(self.pod_ceiling, self._cap(confidence)):
            level = min(self.pod_ceiling, self._cap(confidence))
            return f"The POD levels off at about {100 * level:.0f} %, so it never reaches {wanted}."
        if np.isfinite(self._reach):
            return (
                f"The curve never reaches 90 %: it is {100 * self.pod(largest):.1f} % at the "
                f"largest tested size, {largest:.4g}, and is not extrapolated. Test larger flaws."
            )
        if self._fitted.settings.limited:
            return f"The data do not rule out a ceiling under {wanted}. Add large flaws."
        return (
            f"At {100 * (confidence or 0.95):g} % confidence, the data do not show that the POD "
            f"rises to {wanted}. Add flaws, above all larger ones."
        )

    def _facts(self) -> list[tuple[str, str]]:
        readings, settings = self._fitted.readings, self._fitted.settings
        hits, grouping = int(readings.response.sum()), readings.grouping
        each = ", each trial a different flaw" * (settings.grouped and not grouping.flaws_named)
        line = f"intercept {self.intercept:.5g}, slope {self.slope:.5g}"
        facts = [
            ("Results", f"{readings.response_name}: {hits:,} hits, {self.n - hits:,} misses{each}"),
            *grouping.facts(),
            ("Scales", f"{self.link} link against {self._size_scale.label} size"),
            ("Line", f"{line}, deviance {self.deviance:.2f}" + ", by Firth's method" * self.firth),
        ]
        if settings.limited:
            ends = (
                f"{level:.3g}{' (estimated)' * (low < high)}"
                for level, (low, high) in (
                    (self.pod_floor, settings.floor),
                    (self.pod_ceiling, settings.ceiling),
                )
            )
            facts.append(("POD runs from", " to ".join(ends)))
        facts += self.false_calls._facts() if self.false_calls else []
        penalised = self.firth and self.bound == "likelihood"
        meaning = "Firth's penalised profile likelihood" if penalised else BOUNDS[self.bound]
        facts.append(("Bound", f"{self.bound} ({meaning})"))
        if self.bound == "random-effects":
            facts.append(("Sampling", f"{settings.draws:,} draws, seed {settings.seed}"))
            facts.append(("Holds for", grouping.scope))
        return facts

    def _left_out(self) -> tuple[tuple[str, str], ...]:
        return self._fitted.readings.left_out

    def _report_tables(self) -> dict[str, pd.DataFrame]:
        return {"Diagnostics": self.diagnostics(), "Links and scales": self.compare_links()}

    def _report_figures(self) -> list[Callable[[Axes], object]]:
        return [self.plot_hits, self.plot]
