"""Binomial-Berens: the Berens line, with the residuals themselves in place of a normal law."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from podkit.data.observations import BELOW_FLOOR, inspection_observations
from podkit.data.readings import Columns, Devices
from podkit.errors import counted
from podkit.numerics import Floats
from podkit.regression.base import RegressionCurve
from podkit.regression.linearise import Linearised, linearise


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
    seed: int = 0,
) -> "BinomialBerensCurve":
    """Estimate POD(a) as the share of residuals that lift the line at a over the threshold.

    See Le Gratiet et al. (2017), equations 10 and 11; the arguments are those of `berens`. The
    scatter may have any shape, but the same one at every size. The curve is a staircase, and its
    bound is the exact binomial (Clopper-Pearson) one, so a90/95 needs at least 29 readings. As in
    the paper, the bound leaves out the uncertainty of the line itself.

    A censored residual takes its worst case: a reading at the noise floor is a miss at every size,
    and a saturated one is no higher than the saturation.

    With repeated readings the bound counts each flaw as one trial, so it needs 29 flaws. It holds
    for the study's inspectors only, and warns of that.
    """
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
    return _curve(linearise(data, size_scale, signal_scale), threshold, seed)._announced()


def _curve(scaled: Linearised, threshold: float, seed: int) -> "BinomialBerensCurve":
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
    return BinomialBerensCurve(method="Binomial-Berens", bound="binomial", **fields)


def binomial_lower_bound(hits: Any, trials: Any, confidence: float) -> Floats:
    """The exact one-sided (Clopper-Pearson) lower bound on a probability."""
    bound = special.betaincinv(np.where(hits > 0, hits, 1), trials - hits + 1, 1 - confidence)
    return np.where(hits > 0, bound, 0.0)


def too_few_for(
    probability: float, confidence: float, count: float, repeated: bool = False
) -> str | None:
    """Say so if even `count` hits out of `count` could not show `probability`."""
    needed = int(np.ceil(np.log1p(-confidence) / np.log(probability) - 1e-9))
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

    def _refit(self, scaled: Linearised) -> "BinomialBerensCurve":
        return _curve(scaled, self.threshold, self._seed)

    @cached_property
    def _steps(self) -> Floats:
        """The size at which each residual first reaches the threshold, in order."""
        line = self._scaled.line
        crossing = line.x + (self._level - line.y) / line.slope
        crossing[line.censoring == BELOW_FLOOR] = np.inf
        return self._size_scale.inverse(np.sort(crossing))

    def _share(self, hits: np.ndarray, confidence: float | None) -> Floats:
        if confidence is None:
            return hits / self.n
        if not self._scaled.slope_is_significant(confidence):
            return np.zeros(len(hits))
        trials = self._data.grouping.effective_flaws
        return binomial_lower_bound(hits * (trials / self.n), trials, confidence)

    def _size_at(self, probability: Floats, confidence: float | None) -> Floats:
        # Bisect for the fewest hits that suffice; n + 1 stands for "none do".
        too_few, enough = np.zeros(len(probability), int), np.full(len(probability), self.n + 1)
        while (enough - too_few > 1).any():
            hits = (too_few + enough) // 2
            reached = self._share(hits, confidence) >= probability
            too_few, enough = np.where(reached, too_few, hits), np.where(reached, hits, enough)
        return np.append(self._steps, np.inf)[enough - 1]

    def _pod(self, sizes: Floats, confidence: float | None) -> Floats:
        steps = self._steps[np.isfinite(self._steps)]
        return self._share(np.searchsorted(steps, sizes, side="right"), confidence)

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
        count = (
            "counts each flaw once"
            if self._data.grouping.repeated
            else "exact on the count of residuals"
        )
        meaning = f"{count}; treats the line as known, so it may be too small"
        return [*super()._facts(), ("Bound", f"{self.bound} ({meaning})")]

    def _signal_overlay(self) -> dict[str, Any]:
        line = self._scaled.line
        residuals = (line.y - line.mean(line.x))[self._data.measured]
        counts, edges = np.histogram(residuals, bins="sturges")
        return self._line_and_densities(np.repeat(edges, 2), np.r_[0.0, np.repeat(counts, 2), 0.0])
