"""Five distributions for noise, fitted by maximum likelihood to censored readings.

Each is P(noise ≤ y) = F(A + B·x), with x the standardised reading or its logarithm:

    F(z)                 x from y    x from log y
    Φ(z)                 normal      lognormal
    1 − exp(−exp(z))                 Weibull (Rayleigh is its shape 2)
    exp(−exp(−z))        Gumbel      Fréchet

The last two are the limits for the largest of many samples, which is what a gate records: Gumbel's
for samples with an exponential or lighter tail, and Fréchet's for a power tail. The likelihood is
concave in (A, B), and a lower bound on that score is an upper bound on the false calls.

Coles, S. (2001). An Introduction to Statistical Modeling of Extreme Values. Springer, chapter 3.
MIL-HDBK-1823A (2009). Nondestructive Evaluation System Reliability Assessment, G.3.4.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from podkit.data.scales import Scale, standardised
from podkit.inference.links import LINKS, Link
from podkit.inference.score_curves import ScoreLine
from podkit.inference.signed_root import Likelihood, Peaks, SignedRootBound
from podkit.numerics import Floats, chunks

DISTRIBUTIONS = {
    "normal": (LINKS["probit"], Scale("linear")),
    "lognormal": (LINKS["probit"], Scale("log")),
    "weibull": (LINKS["cloglog"], Scale("log")),
    "gumbel": (LINKS["loglog"], Scale("linear")),
    "frechet": (LINKS["loglog"], Scale("log")),
}
# In (A, B), the prior 1/scale acts as two readings fewer. Its bound is exact with no censoring.
_PRIOR_READINGS = -2
_LIVE = (-35.0, 60.0)


@dataclass(frozen=True, eq=False)
class _Likelihood(Likelihood):
    """Each distinct `x` has its counts of readings measured there, below it and above it."""

    link: Link
    x: Floats
    measured: Floats
    below: Floats
    above: Floats
    extra_readings: int = 0

    def __call__(self, parameters: Floats, _members: object) -> tuple[Floats, Floats, Floats]:
        parts = chunks(len(parameters), 12 * len(self.x))
        results = zip(*(self._evaluate(parameters[part]) for part in parts), strict=True)
        value, gradient, information = map(np.concatenate, results)
        return value, gradient, information

    def _evaluate(self, parameters: Floats) -> tuple[Floats, Floats, Floats]:
        rows = np.column_stack([np.ones(len(self.x)), self.x])
        score = parameters @ rows.T
        low, high = self.link.hit(score), self.link.miss(-score)
        density: tuple[Floats, ...]  # its logarithm, that one's slope, and minus its curvature
        if self.link.name == "probit":
            density = -(score**2 + np.log(2 * np.pi)) / 2, -score, np.ones(score.shape)
        elif self.link.name == "cloglog":
            density = score + high.log, 1 - high.hazard, high.hazard
        else:
            density = low.log - score, low.hazard - 1, low.hazard
        value = density[0] @ self.measured + low.log @ self.below + high.log @ self.above
        down, up = self.below * low.hazard, self.above * high.hazard
        gradient = (self.measured * density[1] + down - up) @ rows
        bend = self.measured * density[2] + down * low.bend + up * high.bend
        information = (bend[:, None] * rows.T) @ rows
        count, allowed = self.measured.sum() + self.extra_readings, parameters[:, 1] > 0
        slope = np.where(allowed, parameters[:, 1], 1.0)
        gradient[:, 1] += count / slope
        information[:, 1, 1] += count / slope**2
        return np.where(allowed, value + count * np.log(slope), -np.inf), gradient, information


@dataclass(frozen=True, eq=False)
class DistributionFit:
    name: str
    centre: float
    spread: float
    peaks: Peaks
    log_likelihood: float

    @classmethod
    def of(cls, name: str, readings: Floats, censoring: np.ndarray) -> "DistributionFit":
        link, scale = DISTRIBUTIONS[name]
        x, centre, spread = standardised(readings, scale)
        distinct, codes = np.unique(x, return_inverse=True)
        measured, below, above = (
            1.0 * np.bincount(codes, censoring == side) for side in (0, -1, 1)
        )
        likelihood = _Likelihood(link, distinct, measured, below, above)
        peaks = Peaks.of(likelihood, np.array([[0.0, min(1, 3 / np.abs(distinct).max())]]))
        units = scale.log_jacobian(readings[censoring == 0]) - measured.sum() * np.log(spread)
        return cls(name, centre, spread, peaks, float(peaks.value[0] + units))

    @cached_property
    def _line(self) -> ScoreLine:
        estimate, likelihood = self.peaks.parameters, self.peaks.likelihood
        assert isinstance(likelihood, _Likelihood)
        posterior = Peaks.of(replace(likelihood, extra_readings=_PRIOR_READINGS), estimate)
        bound = _RisingBound(estimate[0], self.peaks.covariance[0], posterior, modified=True)
        return ScoreLine(np.eye(2), estimate[0], bound, _LIVE)

    def above(self, thresholds: Floats, confidence: float | None) -> Floats:
        link, scale = DISTRIBUTIONS[self.name]
        x = (scale.forward(thresholds) - self.centre) / self.spread
        return link.survival(self._line.score(x, confidence))

    def threshold(self, probability: Floats, confidence: float | None) -> Floats:
        link, scale = DISTRIBUTIONS[self.name]
        x = self._line.size(link.score(1 - probability), confidence)
        return scale.inverse(self.centre + self.spread * x)

    @property
    def distribution(self) -> Any:
        from scipy import stats

        intercept, slope = self.peaks.parameters[0]
        width = self.spread / slope
        location = self.centre - intercept * width
        if self.name in ("normal", "gumbel"):
            return (stats.norm if self.name == "normal" else stats.gumbel_r)(location, width)
        if self.name == "lognormal":
            return stats.lognorm(width, scale=np.exp(location))
        family = stats.weibull_min if self.name == "weibull" else stats.invweibull
        return family(1 / width, scale=np.exp(location))


class _RisingBound(SignedRootBound):
    def rises(self, line: Floats, confidence: float) -> bool:
        return True  # B is one over a scale
