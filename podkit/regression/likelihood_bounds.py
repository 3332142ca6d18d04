"""Bounds from the signed root of the deviance, plain or modified for small samples.

The model's log-likelihood is concave, and its first two parameters are the intercept and the
slope. See `bounds` for `line`, `x` and `score`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from podkit.numerics import Floats
from podkit.regression.bounds import InvertedTest
from podkit.regression.line import CensoredLikelihood, constrained_start
from podkit.regression.newton import Objective, maximise

# The modification is 0/0 at the estimate, so it is taken this many standard errors away at least.
_LEAST_GAP = 0.01
# This many standard errors out, every test has the same verdict.
_FAR = 8.0


@dataclass(frozen=True, eq=False)
class Peaks:
    """The maxima of several likelihoods. The objective's `members` say which one is meant."""

    likelihood: Objective
    parameters: Floats  # [model, parameter]
    covariance: Floats
    value: Floats

    @classmethod
    def of(cls, likelihood: Objective, start: Floats) -> "Peaks":
        """Maximise each likelihood. One with no maximum has the value NaN."""
        parameters, value = maximise(likelihood, start)
        found = np.where(np.isnan(value)[:, None], start, parameters)
        information = likelihood(found, np.arange(len(start)))[2]
        information[np.isnan(value)] = np.eye(start.shape[1])
        return cls(likelihood, found, np.linalg.inv(information), value)

    @cached_property
    def log_volume(self) -> Floats:
        """Half the log-determinant of each covariance."""
        return np.linalg.slogdet(self.covariance)[1] / 2

    def signed_root(
        self, models: np.ndarray, contrasts: Floats, target: Floats, *, modified: bool
    ) -> Floats:
        """Test "contrast · parameters = target" in each of `models`, as a normal score.

        The modified root is r + log(q/r)/r, with the q of DiCiccio and Martin (1991): the
        likelihood's slope across the constraint, scaled by the curvatures at both maxima.
        """
        estimate, covariance = self.parameters[models], self.covariance[models]
        direction = (covariance @ contrasts[..., None])[..., 0]
        error = np.sqrt((direction * contrasts).sum(axis=1))
        wald = ((contrasts * estimate).sum(axis=1) - target) / error
        gap = np.where(np.abs(wald) < _LEAST_GAP, _LEAST_GAP, wald)
        if isinstance(self.likelihood, CensoredLikelihood):
            start = constrained_start(estimate, covariance, contrasts, gap * error)
        else:
            start = estimate - direction * (gap / error)[:, None]

        def objective(parameters: Floats, members: np.ndarray) -> tuple[Floats, Floats, Floats]:
            return self.likelihood(parameters, models[members])

        best, value = maximise(objective, start, contrasts)
        failed = np.isnan(value)
        root = np.sign(gap) * np.sqrt(2 * np.maximum(self.value[models] - value, 1e-300))
        if modified:
            _, gradient, information = self.likelihood(
                np.where(failed[:, None], estimate, best), models
            )
            # The gradient lies along the contrast, so this is the multiplier times its error.
            reach = (gradient * np.linalg.solve(information, gradient[..., None])[..., 0]).sum(1)
            with np.errstate(divide="ignore", invalid="ignore"):
                log_q = (np.log(reach) + np.linalg.slogdet(information)[1]) / 2
                root += (log_q + self.log_volume[models] - np.log(np.abs(root))) / root
        return np.where(~np.isfinite(root) & (np.abs(wald) > _FAR), wald, root + (wald - gap))


@dataclass(frozen=True, eq=False)
class LikelihoodBound(InvertedTest):
    """The profile likelihood bound."""

    likelihood: Objective
    peak: float

    def _normal_score(self, line: Floats, weights: Floats, target: Floats) -> Floats:
        peaks = Peaks(
            self.likelihood, self.parameters[None], self.covariance[None], np.array([self.peak])
        )
        only = np.zeros(len(target), dtype=int)
        return peaks.signed_root(only, weights @ line, target, modified=False)


@dataclass(frozen=True, eq=False)
class ModifiedBound(InvertedTest):
    """The modified signed root's confidence, averaged over models in proportion to `shares`.

    Each model has its own line in `lines`. Without them there is one model, on the given line.
    """

    peaks: Peaks
    shares: Floats
    lines: Floats | None = None

    def _normal_score(self, line: Floats, weights: Floats, target: Floats) -> Floats:
        used = np.flatnonzero(self.shares)
        lines = line[None] if self.lines is None else self.lines[used]
        roots = self.peaks.signed_root(
            np.repeat(used, len(target)),
            (weights @ lines).reshape(-1, line.shape[1]),
            np.tile(target, len(used)),
            modified=True,
        ).reshape(len(used), -1)
        log_shares = np.log(self.shares[used, None])
        below, above = (
            np.logaddexp.reduce(log_shares + special.log_ndtr(side * roots)) for side in (1, -1)
        )
        # From the smaller tail, which keeps its digits.
        return np.sign(above - below) * special.ndtri_exp(np.minimum(below, above))
