"""Likelihood bounds for hits and misses. See `regression.bounds` for the interface."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from podkit.numerics import Floats
from podkit.regression.binary.likelihood import BinaryLine
from podkit.regression.bounds import InvertedTest
from podkit.regression.newton import maximise

# The modification is 0/0 at the estimate, so it is taken this many standard errors away at least.
_LEAST_GAP = 0.02


def handbook_multiplier(confidence: float) -> float:
    """The handbook's "95 %" is a deviance of 3.841, which is one-sided 97.5 %."""
    return float(special.ndtri((1 + confidence) / 2))


@dataclass(frozen=True, eq=False)
class BinaryBound(InvertedTest):
    """`kind` is "likelihood", "handbook" or "modified-likelihood"."""

    fit: BinaryLine
    kind: str

    @classmethod
    def of(cls, fit: BinaryLine, kind: str) -> "BinaryBound":
        return cls(fit.parameters, fit.covariance, fit, kind)

    def _multiplier(self, confidence: float) -> float:
        if self.kind == "handbook":
            return handbook_multiplier(confidence)
        return super()._multiplier(confidence)

    def _normal_score(self, line: Floats, weights: Floats, target: Floats) -> Floats:
        direction = weights @ self.covariance
        error = np.sqrt((direction * weights).sum(axis=1))
        wald = (weights @ self.parameters - target) / error
        gap = np.where(np.abs(wald) < _LEAST_GAP, _LEAST_GAP, wald)
        best, value = self._constrained(
            weights, self.parameters - direction * (gap / error)[:, None]
        )
        root = np.sign(gap) * np.sqrt(2 * np.maximum(self.fit.peak - value, 1e-300))
        if self.kind == "modified-likelihood":
            with np.errstate(all="ignore"):
                change = np.log(np.abs(self._departure(weights, best) / root)) / root
            root = np.where(np.isfinite(change), root + change, root)
        return np.where(np.isnan(root), wald, root + (wald - gap))

    def _constrained(self, weights: Floats, guess: Floats) -> tuple[Floats, Floats]:
        """Start from the best of a few slopes: far out, the normal guess has no curvature left."""
        flat = np.where(weights[:, :1] == 0, [0, 1], [1, 0]) * (guess * weights).sum(1)[:, None]
        starts = flat + np.array([1, 0.3, 0])[:, None, None] * (guess - flat)
        values = self.fit.likelihood(starts.reshape(-1, 2))[0].reshape(3, -1)
        start = starts[values.argmax(axis=0), np.arange(len(guess))]
        return maximise(self.fit.likelihood, start, weights)

    def _departure(self, weights: Floats, best: Floats) -> Floats:
        """The q of r* = r + log(q/r)/r for discrete data (Davison, Fraser and Reid 2006)."""
        link, counts = self.fit.link, self.fit.counts
        rows, best = counts.powers[:, :2], np.where(np.isnan(best), self.parameters, best)
        score = np.vstack([self.parameters, best]) @ rows.T
        hit, miss = link.hit(score), link.miss(-score)
        log_odds, steepness = hit.log - miss.log, hit.hazard + miss.hazard
        mean_change = rows * (counts.trials * hit.hazard[0] * np.exp(hit.log[0]))[:, None]
        free = weights[:, ::-1] * [-1, 1]  # the direction that keeps the constraint
        across = (log_odds[0] - log_odds[1:]) @ mean_change
        along = (steepness[1:] * (free @ rows.T)) @ mean_change
        area = across[:, 0] * along[:, 1] - across[:, 1] * along[:, 0]
        unit = np.linalg.det(mean_change.T @ (rows * steepness[0, :, None]))
        curvature = np.einsum("mi,mij,mj->m", free, self.fit.likelihood(best)[2], free)
        return area / unit / np.sqrt(np.linalg.det(self.covariance) * curvature)
