"""The Berens signal-response model: a straight line with normal scatter."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from podkit.data.observations import signal_observations
from podkit.errors import PodError, check_choice, check_count
from podkit.numerics import Floats, random_generator
from podkit.regression.base import RegressionCurve
from podkit.regression.bounds import (
    Bound,
    ChengIlesBound,
    DrawnBound,
    ExactBound,
    LikelihoodBound,
    WaldBound,
)
from podkit.regression.draws import bootstrap_parameters, simulated_parameters
from podkit.regression.line import LineFit
from podkit.regression.linearise import linearise

BOUNDS = {
    "exact": "non-central t",
    "simulation": "draws of the line and σ",
    "wald": "delta method on the size; too small in small studies",
    "likelihood": "profile likelihood",
    "cheng-iles": "a band that holds at all sizes at once",
    "handbook": "the Wald bound of MIL-HDBK-1823A; too small in small studies",
    "bootstrap": "percentiles of refits to resampled readings; too small in small studies",
}
_DEFAULT_DRAWS = {"simulation": 8192, "bootstrap": 2000}
# Beyond this score, Φ is 0 in floating point.
_LOWEST_SCORE = -40.0


def berens(
    table: pd.DataFrame,
    *,
    size: str,
    signal: str,
    threshold: float,
    size_scale: str = "linear",
    signal_scale: str | float = "linear",
    noise_floor: float | None = None,
    saturation: float | None = None,
    missing_signal: str = "omit",
    bound: str = "auto",
    draws: int | None = None,
    seed: int = 0,
) -> "BerensCurve":
    """Fit the Berens model, POD(a) = Φ((β0 + β1·a − threshold)/σ) on the chosen scales.

    See Le Gratiet et al. (2017), equations 5 to 9. The estimates are maximum likelihood, and do
    not depend on `bound`.

    Parameters
    ----------
    table : DataFrame
        One row per flaw.
    size, signal : str
        Column names. Case and surrounding space do not matter.
    threshold : float
        The signal above which a flaw counts as found, in raw units.
    size_scale : {"linear", "log", "sqrt"}
    signal_scale : {"linear", "log", "sqrt", "boxcox"} or float
        "boxcox" estimates λ and a number fixes it. Box-Cox shifts signals that are not all
        positive. If unsure, fit once and call `compare_scales`.
    noise_floor, saturation : float, optional
        In raw units. A reading at or beyond either is censored: known only to be that low or high.
    missing_signal : {"omit", "censor"}
        Leave out rows with a blank signal, with a warning, or count them as below the noise floor.
    bound : str
        "auto" is "exact" if no reading is censored, and "likelihood" otherwise. "exact" and
        "simulation" need uncensored data. "wald", "handbook", "cheng-iles" and "bootstrap" are
        there to reproduce other work.
    draws : int, optional
        For "simulation" (8192 by default) and "bootstrap" (2000).
    seed : int
        For those draws, and for the censored residuals in the diagnostics.

    Raises
    ------
    PodError
        If the data allow no curve: too few points, one size, a falling signal or no scatter.
    """
    asked = check_choice("bound", bound, ("auto", *BOUNDS))
    generator = random_generator(seed)
    data = signal_observations(
        table,
        size=size,
        signal=signal,
        noise_floor=noise_floor,
        saturation=saturation,
        missing_signal=missing_signal,
    )
    name = asked if asked != "auto" else "likelihood" if data.censored_count else "exact"
    if data.censored_count and name in ("exact", "simulation"):
        raise PodError(
            f"The {name} bound holds only for uncensored data, and {data.censored_count:,} of the "
            f"readings in column {data.signal_name!r} are censored. "
            "Use the auto or likelihood bound."
        )
    count = _DEFAULT_DRAWS.get(name, 0) if draws is None else check_count("draws", draws, 100)
    scaled = linearise(data, size_scale, signal_scale)
    fields = BerensCurve._regression_fields(
        scaled, threshold, seed, checks=("Curvature", "Anderson-Darling", "Breusch-Pagan")
    )
    chosen = _make_bound(name, scaled.line, count, generator)
    return BerensCurve(method="Berens", bound=name, _bound=chosen, **fields)._announced()


def _make_bound(name: str, line: LineFit, draws: int, generator: np.random.Generator) -> Bound:
    if name == "simulation":
        return DrawnBound(simulated_parameters(line, draws, generator))
    if name == "bootstrap":
        return DrawnBound(bootstrap_parameters(line, draws, generator))
    normal = line.parameters, np.linalg.inv(line.information)
    if name == "exact":
        return ExactBound(*normal, count=len(line.x))
    if name == "likelihood":
        return LikelihoodBound(*normal, likelihood=line.likelihood, peak=line.peak)
    return ChengIlesBound(*normal) if name == "cheng-iles" else WaldBound(*normal)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BerensCurve(RegressionCurve):
    """The result of `berens`."""

    _bound: Bound

    @property
    def _score_line(self) -> Floats:
        return self._scaled.line.frame.score_line(self._level)

    def _size_at(self, probability: Floats, confidence: float | None) -> Floats:
        line, score = self._score_line, special.ndtri(probability)
        if confidence is None:
            intercept, slope = line @ self._scaled.line.parameters
            x = (score - intercept) / slope
        elif self._bound.rises(line, confidence):
            x = self._bound.size(line, score, confidence)
        else:
            x = np.full(len(score), np.inf)
        return self._size_scale.inverse(self._scaled.line.frame.scaled_size(x))

    def _pod(self, sizes: Floats, confidence: float | None) -> Floats:
        line = self._score_line
        x = self._scaled.line.frame.standard_size(self._size_scale.forward(sizes))
        intercept, slope = line @ self._scaled.line.parameters
        score = intercept + slope * x
        if confidence is not None:
            if not self._bound.rises(line, confidence):
                return np.zeros(len(sizes))
            # Far out the bound is 1 anyway, and a smaller size can only lower it.
            live, x = score > _LOWEST_SCORE, np.minimum(x, (1e5 - intercept) / slope)
            score[live] = self._bound.score(line, x[live], confidence)
        return special.ndtr(score)

    def _why_unbounded(self, probability: float, confidence: float | None) -> str:
        if confidence is not None and self._bound.rises(self._score_line, confidence):
            return "It lies too far above the tested sizes to compute. Check the threshold."
        return self._flat_slope(confidence)

    def _facts(self) -> list[tuple[str, str]]:
        return [*super()._facts(), ("Bound", f"{self.bound} ({BOUNDS[self.bound]})")]

    def _signal_overlay(self) -> dict[str, Any]:
        score = np.linspace(-3, 3, 61)
        return self._line_and_densities(self._scaled.line.sigma * score, np.exp(-(score**2) / 2))
