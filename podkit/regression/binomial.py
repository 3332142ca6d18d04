"""Binomial-Berens: the Berens line, with the residuals themselves in place of a normal law."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from scipy.optimize import elementwise

from podkit.data.censoring import BELOW_FLOOR
from podkit.data.observations import inspection_observations
from podkit.data.readings import Columns, Devices
from podkit.errors import check_choice, counted
from podkit.numerics import Floats
from podkit.regression.base import RegressionCurve
from podkit.regression.binomial_lines import PlausibleLines
from podkit.regression.demonstration import binomial_lower_bound, trials_needed
from podkit.regression.linearise import Linearised, linearise

BOUNDS = {
    "binomial-averaged": "exact on the count of residuals, averaged over the line's uncertainty",
    "binomial": "exact on the count of residuals; treats the line as known, so it may be too small",
}


def binomial_berens(
    table: pd.DataFrame,
    *,
    size: str,
    signal: Columns,
    threshold: float,
    flaw: str | None = None,
    inspector: str | None = None,
    device: Devices = None,
    size_scale: str = "linear",
    signal_scale: str | float = "linear",
    noise_floor: float | None = None,
    saturation: float | None = None,
    missing_signal: str = "omit",
    zero_size: str = "auto",
    bound: str = "auto",
    seed: int = 0,
) -> "BinomialBerensCurve":
    """Estimate POD(a) as the share of residuals that lift the line at a over the threshold.

    See Le Gratiet et al. (2017), equations 10 and 11; the arguments are those of `berens`. The
    scatter may have any shape, but the same one at every size. The curve is a staircase.

    `bound="binomial"` is the paper's: the exact binomial (Clopper-Pearson) bound, with the slope
    and λ taken as known. "auto", which is "binomial-averaged", averages its confidence over their
    uncertainty. With either, a90/95 needs at least 29 readings.

    A censored residual takes its worst case: a reading at the noise floor is a miss at every size,
    and a saturated one is no higher than the saturation.

    With repeated readings the bound counts each flaw as one trial, so it needs 29 flaws. It holds
    for the study's inspectors only, and warns of that.
    """
    asked = check_choice("bound", bound, ("auto", *BOUNDS))
    data = inspection_observations(
        table,
        size=size,
        signal=signal,
        flaw=flaw,
        inspector=inspector,
        device=device,
        noise_floor=noise_floor,
        saturation=saturation,
        missing_signal=missing_signal,
        zero_size=zero_size,
    )
    name = "binomial-averaged" if asked == "auto" else asked
    return _curve(linearise(data, size_scale, signal_scale), threshold, name, seed)._announced()


def _curve(scaled: Linearised, threshold: float, bound: str, seed: int) -> "BinomialBerensCurve":
    data, warnings = scaled.data, []
    if data.censored_count:
        warnings.append(
            f"Binomial-Berens does not know the residuals of the "
            f"{counted(data.censored_count, 'censored reading')} and takes the worst case for "
            "each, so its sizes are conservative. berens and quantile_regression make better use "
            "of censored data."
        )
    if data.grouping.reader is not None:
        name = data.grouping.reader_name
        warnings.append(
            f"The Binomial-Berens bound counts each flaw once, but takes the {name}s as they are: "
            f"it does not allow for a new {name}, for whom a90/95 may be too small. berens does."
        )
    fields = BinomialBerensCurve._regression_fields(
        scaled, threshold, seed, checks=("Curvature", "Breusch-Pagan"), warnings=warnings
    )
    lines = PlausibleLines.known(scaled) if bound == "binomial" else PlausibleLines.of(scaled)
    return BinomialBerensCurve(method="Binomial-Berens", bound=bound, _lines=lines, **fields)


def too_few_for(
    probability: float, confidence: float, count: float, repeated: bool = False
) -> str | None:
    """Say so if even `count` hits out of `count` could not show `probability`."""
    needed = trials_needed(probability, confidence)
    if probability**count <= (1 - confidence) * (1 + 1e-9):
        return None
    found = "flaws, and the readings are worth" if repeated else "readings, and there are"
    return (
        f"Without a law for the scatter, showing a POD of {100 * probability:g} % with "
        f"{100 * confidence:g} % confidence takes at least {needed} {found} "
        f"{int(count)}. Add flaws, or use berens if the scatter is normal."
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BinomialBerensCurve(RegressionCurve):
    """The result of `binomial_berens`."""

    _lines: PlausibleLines

    def _refit(self, scaled: Linearised) -> "BinomialBerensCurve":
        return _curve(scaled, self.threshold, self.bound, self._seed)

    @cached_property
    def _steps(self) -> Floats:
        """The size at which each residual first reaches the threshold, in order."""
        known = PlausibleLines.known(self._scaled)
        return self._size_scale.inverse(known.crossings(self.threshold)[0])

    @cached_property
    def _bound_steps(self) -> Floats:
        """The same for each plausible line."""
        return self._size_scale.inverse(self._lines.crossings(self.threshold))

    def _hits(self, sizes: Floats) -> Floats:
        """[line, size], counting each flaw once."""
        finite = np.minimum(sizes, np.finfo(float).max)
        counts = [np.searchsorted(steps, finite, side="right") for steps in self._bound_steps]
        return np.array(counts) * (self._data.grouping.effective_flaws / self.n)

    def _doubt(self, hits: Floats, probability: Floats) -> Floats:
        """The chance of so many hits if the POD were only `probability`, over all the lines."""
        misses = self._data.grouping.effective_flaws - hits
        tail = special.betainc(np.where(hits > 0, hits, 1), misses + 1, probability)
        return np.where(hits > 0, tail, 1).mean(axis=0)

    def _size_at(self, probability: Floats, confidence: float | None) -> Floats:
        estimate = self._steps[np.searchsorted(np.arange(1, self.n + 1) / self.n, probability)]
        if confidence is None:
            return estimate
        if not self._scaled.slope_is_significant(confidence):
            return np.full(len(probability), np.inf)
        # Bisect for the first step that suffices; the last stands for "none does".
        steps = np.append(np.sort(self._bound_steps, axis=None), np.inf)
        short, enough = np.full(len(probability), -1), np.full(len(probability), len(steps) - 1)
        while (enough - short > 1).any():
            middle = (short + enough + 1) // 2
            shown = self._doubt(self._hits(steps[middle]), probability) <= 1 - confidence
            short, enough = np.where(shown, short, middle), np.where(shown, middle, enough)
        return np.maximum(steps[enough], estimate)

    def _pod(self, sizes: Floats, confidence: float | None) -> Floats:
        steps = self._steps[np.isfinite(self._steps)]
        estimate = np.searchsorted(steps, sizes, side="right") / self.n
        if confidence is None:
            return estimate
        if not self._scaled.slope_is_significant(confidence):
            return np.zeros(len(sizes))
        hits, trials = self._hits(sizes), self._data.grouping.effective_flaws
        # The root lies between the bounds of the worst line and of the best.
        low, high = binomial_lower_bound(np.sort(hits, axis=0)[[0, -1]], trials, confidence)
        apart = np.flatnonzero((low < high) & (np.mean(hits == 0, axis=0) < 1 - confidence))
        low[apart] = elementwise.find_root(
            lambda pod, at: self._doubt(hits[:, at.astype(int)], pod) - (1 - confidence),
            (low[apart], high[apart]),
            args=(apart,),
            tolerances={"xrtol": 1e-13},
        ).x
        return np.minimum(low, estimate)

    def _why_unbounded(self, probability: float, confidence: float | None) -> str:
        if confidence is not None:
            if not self._scaled.slope_is_significant(confidence):
                return self._flat_slope(confidence)
            grouping = self._data.grouping
            if reason := too_few_for(
                probability, confidence, grouping.effective_flaws, grouping.repeated
            ):
                return reason
        if not (self._data.censoring == BELOW_FLOOR).any():
            return "It lies too far above the tested sizes to compute. Check the threshold."
        return "Too many readings are at the noise floor, and count as misses. Use berens."

    def _facts(self) -> list[tuple[str, str]]:
        once = "; counts each flaw once" * self._data.grouping.repeated
        return [*super()._facts(), ("Bound", f"{self.bound} ({BOUNDS[self.bound]}{once})")]

    @property
    def _carries_lambda(self) -> bool:
        return self.bound != "binomial"

    def _signal_overlay(self) -> dict[str, Any]:
        line = self._scaled.line
        residuals = (line.y - line.mean(line.x))[self._data.measured]
        counts, edges = np.histogram(residuals, bins="sturges")
        return self._line_and_densities(np.repeat(edges, 2), np.r_[0.0, np.repeat(counts, 2), 0.0])
