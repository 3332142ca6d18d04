"""Confidence bounds for a model whose POD is a fixed function of a score.

    POD = F(A + B·x), so the size at a POD of p is x_p = (F⁻¹(p) − A) / B.

`x` is the standardised size. A `line` is the 2-by-k matrix that takes the model's parameters to
(A, B). The threshold enters only there, so one bound serves every threshold. With s(x) the standard
error of the score and z the normal quantile of the confidence, the upper bound on x_p is:

    Wald            x_p + z·s(x_p) / B
    Cheng-Iles      the x at which A + B·x − k·s(x) = F⁻¹(p), with k for a band over all sizes
    inverted test   the x at which a test of "the score is only F⁻¹(p)" just rejects
    drawn           that quantile of x_p over draws of the parameters

In each bound `score` is the inverse of `size`. `score_curves` joins a fit to its bound.

Cheng, R. C. H. and Iles, T. C. (1988). One-sided confidence bands for cumulative distribution
functions. Technometrics 30, 155–159.
MIL-HDBK-1823A (2009). Nondestructive Evaluation System Reliability Assessment, appendix G.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy
from scipy import special

from podkit.errors import PodError
from podkit.inference.mixes import Mix
from podkit.numerics import Floats, chunks, rank_of_bound, solve_nearly_linear, upper_bound_of_draws

_NORMAL_NODES, _NORMAL_WEIGHTS = np.polynomial.hermite_e.hermegauss(12)


class Bound(Protocol):
    def rises(self, line: Floats, confidence: float) -> bool:
        """Whether B is positive at this confidence. If not, no size has a bound."""

    def size(self, line: Floats, score: Floats, confidence: float) -> Floats:
        """The upper bound on the x at which each score is reached."""

    def score(self, line: Floats, x: Floats, confidence: float) -> Floats:
        """The lower bound on the score at each x."""


@dataclass(frozen=True, eq=False)
class _NormalApproximation:
    parameters: Floats
    covariance: Floats

    def _multiplier(self, confidence: float) -> float:
        return float(special.ndtri(confidence))

    def needed(self, confidence: float) -> float:
        """The evidence, as a normal score, that this bound asks for."""
        return self._multiplier(confidence)

    def _moments(self, line: Floats) -> tuple[Floats, Floats]:
        return line @ self.parameters, line @ self.covariance @ line.T

    def rises(self, line: Floats, confidence: float) -> bool:
        (_, slope), covariance = self._moments(line)
        return bool(slope > self._multiplier(confidence) * np.sqrt(covariance[1, 1]))

    def _margin(self, line: Floats, x: Floats, confidence: float) -> Floats:
        """The multiplier times the standard error of the score at x."""
        (aa, ab), (_, bb) = self._moments(line)[1]
        return self._multiplier(confidence) * np.sqrt(aa + 2 * ab * x + bb * x**2)

    def _crossing(self, line: Floats, x: Floats, confidence: float, side: int) -> Floats:
        """Solve B·(root − x) = side · margin(root), a quadratic in the root."""
        (_, slope), ((aa, ab), (_, bb)) = self._moments(line)
        ratio = (self._multiplier(confidence) / slope) ** 2
        leading, half = 1 - ratio * bb, ratio * (ab + bb * x)
        constant = ratio * (aa + 2 * ab * x + bb * x**2)
        return x + (half + side * np.sqrt(half**2 + leading * constant)) / leading


class WaldBound(_NormalApproximation):
    """The estimated size plus a multiple of its delta-method standard error."""

    def size(self, line: Floats, score: Floats, confidence: float) -> Floats:
        intercept, slope = line @ self.parameters
        estimate = (score - intercept) / slope
        return estimate + self._margin(line, estimate, confidence) / slope

    def score(self, line: Floats, x: Floats, confidence: float) -> Floats:
        intercept, slope = line @ self.parameters
        return intercept + slope * self._crossing(line, x, confidence, side=-1)


class ChengIlesBound(_NormalApproximation):
    """A band that holds at all sizes at once.

    Its multiplier k solves (P(χ²₂ ≤ k²) + 2Φ(k) − 1) / 2 = confidence.
    """

    def _multiplier(self, confidence: float) -> float:
        def shortfall(k: float) -> float:
            return (special.chdtr(2, k**2) + 2 * special.ndtr(k) - 1) / 2 - confidence

        return float(scipy.optimize.brentq(shortfall, 0, 40))

    def size(self, line: Floats, score: Floats, confidence: float) -> Floats:
        intercept, slope = line @ self.parameters
        return self._crossing(line, (score - intercept) / slope, confidence, side=1)

    def score(self, line: Floats, x: Floats, confidence: float) -> Floats:
        intercept, slope = line @ self.parameters
        return intercept + slope * x - self._margin(line, x, confidence)


class InvertedTest(_NormalApproximation):
    """A bound that inverts a test of "the score at x is only this"."""

    def evidence(self, line: Floats, weights: Floats, target: Floats) -> Floats:
        """The evidence, as a normal score, that `weights[m, 2] · (A, B)` exceeds each target."""
        raise NotImplementedError

    def evidence_of_mix(self, line: Floats, mix: Mix, x: Floats, target: Floats) -> Floats:
        """The same for the score of a mix at each x. Here, the mix must have one condition."""
        (terms,) = mix.terms
        return self.evidence(line, mix.powers(x, 0.0) @ terms, target)

    def _excess(self, line: Floats, x: Floats, score: Floats, confidence: float) -> Floats:
        """Positive where the test rejects at `confidence`, and zero on the bound."""
        weights = np.column_stack([np.ones(x.size), x.ravel()])
        evidence = self.evidence(line, weights, score.ravel())
        return evidence.reshape(x.shape) - self._multiplier(confidence)

    def rises(self, line: Floats, confidence: float) -> bool:
        evidence = self.evidence(line, np.array([[0.0, 1.0]]), np.zeros(1))
        return bool(evidence[0] > self._multiplier(confidence))

    def size(self, line: Floats, score: Floats, confidence: float) -> Floats:
        intercept, slope = line @ self.parameters
        estimate = (score - intercept) / slope
        margin = self._margin(line, estimate, confidence) / slope
        root = solve_nearly_linear(
            lambda x, score: self._excess(line, x, score, confidence),
            estimate + margin,
            estimate + 1.3 * margin,
            score,
        )
        return np.where(np.isnan(root), np.inf, root)

    def score(self, line: Floats, x: Floats, confidence: float) -> Floats:
        intercept, slope = line @ self.parameters
        estimate, margin = intercept + slope * x, self._margin(line, x, confidence)
        root = solve_nearly_linear(
            lambda score, x: self._excess(line, x, score, confidence),
            estimate - 1.2 * margin,
            estimate - 0.9 * margin,
            x,
        )
        if np.isnan(root).any():
            raise PodError("The bound did not converge at these sizes. Try another bound.")
        return root


@dataclass(frozen=True, eq=False)
class ExactBound(InvertedTest):
    """The non-central t tolerance bound of a normal regression on `count` uncensored readings."""

    count: int

    def evidence(self, line: Floats, weights: Floats, target: Floats) -> Floats:
        # The last parameter is 1/σ, and the others' covariance is (XᵀX)⁻¹.
        contrasts, freedom = weights @ line, self.count - len(self.parameters) + 1
        own = contrasts[:, :-1]
        root_leverage = np.sqrt(((own @ self.covariance[:-1, :-1]) * own).sum(axis=1))
        statistic = contrasts @ self.parameters * np.sqrt(freedom / self.count) / root_leverage
        level = noncentral_t_cdf(freedom, target / root_leverage, statistic)
        return special.ndtri(np.clip(level, 1e-300, 1 - 1e-16))


def noncentral_t_cdf(freedom: int, centrality: Floats, statistic: Floats) -> Floats:
    """SciPy's, except far out: its series takes seconds there, and quadrature is as accurate."""
    far = np.abs(statistic) > max(50, 6 * np.sqrt(freedom))
    level = np.empty(len(statistic))
    level[~far] = special.nctdtr(freedom, centrality[~far], statistic[~far])
    ratio = np.maximum((centrality[far, None] + _NORMAL_NODES) / statistic[far, None], 0)
    beyond = special.chdtrc(freedom, freedom * ratio**2) @ _NORMAL_WEIGHTS / _NORMAL_WEIGHTS.sum()
    level[far] = np.where(statistic[far] > 0, beyond, 1 - beyond)
    # SciPy gives NaN far in the tails, where the answer is 0 or 1.
    return np.where(np.isnan(level), statistic > centrality, level)


@dataclass(frozen=True, eq=False)
class DrawnBound:
    """Quantiles over `draws[m, k]` of the parameters.

    A draw that failed (NaN) or does not rise detects nothing: it counts, against the bound.
    """

    draws: Floats

    def _lines(self, line: Floats) -> tuple[Floats, Floats]:
        intercept, slope = line @ self.draws.T
        rising = slope > 0
        return np.where(rising, intercept, -np.inf), np.where(rising, slope, 1.0)

    def rises(self, line: Floats, confidence: float) -> bool:
        intercept, slope = line @ self.draws.T
        usable = np.count_nonzero((slope > 0) & np.isfinite(intercept))
        return bool(usable >= rank_of_bound(len(slope), confidence))

    def size(self, line: Floats, score: Floats, confidence: float) -> Floats:
        intercept, slope = self._lines(line)
        size = np.empty(len(score))
        for part in chunks(len(score), len(slope)):
            size[part] = upper_bound_of_draws((score[part, None] - intercept) / slope, confidence)
        return size

    def score(self, line: Floats, x: Floats, confidence: float) -> Floats:
        intercept, slope = self._lines(line)
        score = np.empty(len(x))
        for part in chunks(len(x), len(slope)):
            score[part] = -upper_bound_of_draws(-intercept - x[part, None] * slope, confidence)
        return score


@dataclass(frozen=True, eq=False)
class RandomEffectsBound(DrawnBound):
    """Quantiles over the draws, but never on the wrong side of the pooled `estimate`."""

    estimate: Floats

    def size(self, line: Floats, score: Floats, confidence: float) -> Floats:
        intercept, slope = line @ self.estimate
        return np.maximum(super().size(line, score, confidence), (score - intercept) / slope)

    def score(self, line: Floats, x: Floats, confidence: float) -> Floats:
        intercept, slope = line @ self.estimate
        return np.minimum(super().score(line, x, confidence), intercept + slope * x)
