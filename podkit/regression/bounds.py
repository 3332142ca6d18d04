"""Confidence bounds for a model whose POD is a fixed function of a score, A + B·x.

`x` is the standardised size. A `line` is the 2-by-k matrix that takes the model's parameters to
(A, B). The threshold enters only there, so one bound serves every threshold. In each bound
`score` is the inverse of `size`.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import optimize, special

from podkit.errors import PodError
from podkit.numerics import Floats, chunks, solve_monotone, upper_bound_of_draws
from podkit.regression.newton import Objective, maximise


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
    """A band that holds at all sizes at once (Bato et al. 2020, equations 2 to 4, corrected)."""

    def _multiplier(self, confidence: float) -> float:
        def shortfall(k: float) -> float:
            return (special.chdtr(2, k**2) + 2 * special.ndtr(k) - 1) / 2 - confidence

        return float(optimize.brentq(shortfall, 0, 40))

    def size(self, line: Floats, score: Floats, confidence: float) -> Floats:
        intercept, slope = line @ self.parameters
        return self._crossing(line, (score - intercept) / slope, confidence, side=1)

    def score(self, line: Floats, x: Floats, confidence: float) -> Floats:
        intercept, slope = line @ self.parameters
        return intercept + slope * x - self._margin(line, x, confidence)


class _InvertedTest(_NormalApproximation):
    """A bound that inverts a test of "the score at x is only this"."""

    def _excess(self, line: Floats, x: Floats, score: Floats, confidence: float) -> Floats:
        """Positive where the test rejects at `confidence`, and zero on the bound."""
        raise NotImplementedError

    def size(self, line: Floats, score: Floats, confidence: float) -> Floats:
        intercept, slope = line @ self.parameters
        estimate = (score - intercept) / slope
        margin = self._margin(line, estimate, confidence) / slope
        root = solve_monotone(
            lambda x, score: self._excess(line, x, score, confidence),
            estimate + 0.5 * margin,
            estimate + 2 * margin,
            score,
        )
        return np.where(np.isnan(root), np.inf, root)

    def score(self, line: Floats, x: Floats, confidence: float) -> Floats:
        intercept, slope = line @ self.parameters
        estimate, margin = intercept + slope * x, self._margin(line, x, confidence)
        root = solve_monotone(
            lambda score, x: self._excess(line, x, score, confidence),
            estimate - 1.5 * margin,
            estimate - 0.7 * margin,
            x,
        )
        if np.isnan(root).any():
            raise PodError("The bound did not converge at these sizes. Try another bound.")
        return root


@dataclass(frozen=True, eq=False)
class ExactBound(_InvertedTest):
    """The non-central t tolerance bound of a normal regression on `count` uncensored readings."""

    count: int

    def rises(self, line: Floats, confidence: float) -> bool:
        statistic = (line @ self.parameters)[1] * np.sqrt(self.count - 2)
        return bool(statistic > special.stdtrit(self.count - 2, confidence))

    def _excess(self, line: Floats, x: Floats, score: Floats, confidence: float) -> Floats:
        intercept, slope = line @ self.parameters
        root_leverage = np.sqrt((1 + x**2) / self.count)
        statistic = (intercept + slope * x) * np.sqrt(1 - 2 / self.count) / root_leverage
        centrality = score / root_leverage
        level = special.nctdtr(self.count - 2, centrality, statistic)
        # SciPy gives NaN far in the tails, where the answer is 0 or 1.
        return np.where(np.isnan(level), statistic > centrality, level) - confidence


@dataclass(frozen=True, eq=False)
class LikelihoodBound(_InvertedTest):
    """The profile likelihood bound. The first two parameters are the intercept and the slope."""

    likelihood: Objective
    peak: float

    def rises(self, line: Floats, confidence: float) -> bool:
        return bool(self._signed_root(line[1:], np.zeros(1))[0] > self._multiplier(confidence))

    def _excess(self, line: Floats, x: Floats, score: Floats, confidence: float) -> Floats:
        contrasts = line[0] + x.reshape(-1, 1) * line[1]
        root = self._signed_root(contrasts, score.ravel()).reshape(x.shape)
        return root - self._multiplier(confidence)

    def _signed_root(self, contrasts: Floats, target: Floats) -> Floats:
        """The signed root of the deviance of "contrast · parameters = target"."""
        gap = contrasts @ self.parameters - target
        # Start on the constraint without touching 1/σ, which must stay positive.
        direction = contrasts[:, :2] @ np.linalg.inv(np.linalg.inv(self.covariance)[:2, :2])
        start = np.tile(self.parameters, (len(gap), 1))
        start[:, :2] -= direction * (gap / (direction * contrasts[:, :2]).sum(axis=1))[:, None]
        value = maximise(self.likelihood, start, contrasts)[1]
        return np.sign(gap) * np.sqrt(2 * np.maximum(self.peak - value, 0))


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
        return bool(np.isfinite(self.size(line, np.zeros(1), confidence)[0]))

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
