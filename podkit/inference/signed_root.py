"""Bounds from the signed root of the deviance, plain or modified for small samples.

To test that a contrast of the parameters, c·θ, is only t, maximise the log-likelihood ℓ freely
(at θ̂) and under that constraint (at θ̃):

    r  = sign(c·θ̂ − t) · √(2·(ℓ(θ̂) − ℓ(θ̃)))
    r* = r + log(q/r) / r

r is standard normal with an error of order 1/√n, and r* with one of order 1/n or less. The bound is
the t at which the root equals the normal quantile of the confidence. Each `Likelihood` is concave,
and may bring its own q. See `bounds` for `line`, `x` and `score`.

The score ψ of a mix is curved in θ. Its constrained maximum is also the maximum on the tangent
plane there, so a few tangents in turn find it. r* is that of the last one, less ½·tr(Σ·∇²ψ)/sd(ψ),
with Σ the covariance within the plane: noise in the factors' effects spreads the mix, and biases ψ
by that much.

Barndorff-Nielsen, O. E. (1986). Inference on full or partial parameters based on the standardized
signed log likelihood ratio. Biometrika 73, 307–322.
DiCiccio, T. J. and Martin, M. A. (1991). Approximations of marginal tail probabilities for a class
of smooth functions with applications to Bayesian and conditional inference. Biometrika 78, 891–902.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import special

from podkit.inference.bounds import InvertedTest
from podkit.inference.mixes import Mix
from podkit.inference.newton import maximise
from podkit.numerics import Floats

# Each tangent cuts the error in the root some twenty times. A fixed number keeps it smooth.
_TANGENTS = 4
# The modification is 0/0 at the estimate, so it is taken this many standard errors away at least.
_LEAST_GAP = 0.01
# Between levels that lie far apart a mix is flat, and its tangent would leap. It goes this many
# standard errors at most.
_MOST_GAP = 12.0


class Likelihood(ABC):
    """A batch of concave log-likelihoods, with what the signed root needs to know of them."""

    # From this many standard errors out, Wald's statistic stands in for a root that fails.
    wald_beyond: ClassVar[float] = 8.0

    @abstractmethod
    def __call__(self, parameters: Floats, members: np.ndarray) -> tuple[Floats, Floats, Floats]:
        """The value, gradient and information of each of `members`: a `newton.Objective`."""

    def constrained_start(
        self, estimate: Floats, covariance: Floats, contrasts: Floats, drop: Floats
    ) -> Floats:
        """Guess the maximum at which each contrast is `drop` lower than at its estimate."""
        direction = (covariance @ contrasts[..., None])[..., 0]
        return estimate - direction * (drop / (direction * contrasts).sum(axis=1))[:, None]

    def modification(
        self, peaks: Peaks, models: np.ndarray, contrasts: Floats, best: Floats, root: Floats
    ) -> Floats:
        """r* − r, with the q of DiCiccio and Martin, given the constrained maxima `best`.

        q is the likelihood's slope across the constraint, scaled by the curvatures at both maxima.
        """
        _, gradient, information = self(best, models)
        # The gradient lies along the contrast, so this is the multiplier times its error.
        reach = (gradient * np.linalg.solve(information, gradient[..., None])[..., 0]).sum(axis=1)
        log_q = (np.log(reach) + np.linalg.slogdet(information)[1]) / 2 + peaks.log_volume[models]
        return (log_q - np.log(np.abs(root))) / root


@dataclass(frozen=True, eq=False)
class Peaks:
    """The maxima of several models, which are the members of one `likelihood`."""

    likelihood: Likelihood
    parameters: Floats  # [model, parameter]
    covariance: Floats
    value: Floats

    @classmethod
    def of(cls, likelihood: Likelihood, start: Floats) -> Peaks:
        """Maximise each likelihood. One with no maximum has the value NaN."""
        parameters, value = maximise(likelihood, start)
        found = np.where(np.isnan(value)[:, None], start, parameters)
        information = likelihood(found, np.arange(len(start)))[2]
        information[np.isnan(value)] = np.eye(start.shape[1])
        return cls(likelihood, found, np.linalg.inv(information), value)

    @classmethod
    def known(
        cls, likelihood: Likelihood, parameters: Floats, covariance: Floats, value: float
    ) -> Peaks:
        """One model, whose maximum is already found."""
        return cls(likelihood, parameters[None], covariance[None], np.array([value]))

    @cached_property
    def log_volume(self) -> Floats:
        """Half the log-determinant of each covariance."""
        return np.linalg.slogdet(self.covariance)[1] / 2

    def signed_root(
        self, models: np.ndarray, contrasts: Floats, target: Floats, *, modified: bool
    ) -> Floats:
        """Test "contrast · parameters = target" in each of `models`, as a normal score."""
        return self._constrained(models, contrasts, target, modified)[0]

    def curved_root(
        self,
        models: np.ndarray,
        expansion: Callable[[Floats, bool], tuple[Floats, Floats, Floats]],
        target: Floats,
        *,
        modified: bool,
    ) -> Floats:
        """The same for a function, whose `expansion` is as in `Mix`."""
        best = estimate = self.parameters[models]
        for left in reversed(range(_TANGENTS)):
            last = modified and not left
            value, contrasts, second = expansion(best, last)
            error = self._error(models, contrasts)
            gap = ((contrasts * (estimate - best)).sum(axis=1) + value - target) / error
            kept = gap.clip(-_MOST_GAP, _MOST_GAP)
            level = (contrasts * estimate).sum(axis=1) - kept * error
            root, best = self._constrained(models, contrasts, level, last)
        root += 1e-3 * np.arcsinh(gap - kept)  # so that a search still finds its way
        if not modified:
            return root
        information = self.likelihood(best, models)[2]
        usable = np.linalg.slogdet(information)[0] > 0
        covariance = self.covariance[models]
        covariance[usable] = np.linalg.inv(information[usable])
        along = (covariance @ contrasts[..., None])[..., 0]
        variance = np.abs((along * contrasts).sum(axis=1))
        within = covariance - along[:, :, None] * along[:, None] / variance[:, None, None]
        return root - np.clip((within * second).sum(axis=(1, 2)) / (2 * np.sqrt(variance)), -1, 1)

    def _error(self, models: np.ndarray, contrasts: Floats) -> Floats:
        along = (self.covariance[models] @ contrasts[..., None])[..., 0]
        return np.sqrt((along * contrasts).sum(axis=1))

    def _constrained(
        self, models: np.ndarray, contrasts: Floats, target: Floats, modified: bool
    ) -> tuple[Floats, Floats]:
        """The root, and the constrained maximum."""
        likelihood = self.likelihood
        estimate, covariance = self.parameters[models], self.covariance[models]
        error = self._error(models, contrasts)
        wald = ((contrasts * estimate).sum(axis=1) - target) / error
        gap = np.where(np.abs(wald) < _LEAST_GAP, _LEAST_GAP, wald)
        best, value = maximise(
            lambda parameters, members: likelihood(parameters, models[members]),
            likelihood.constrained_start(estimate, covariance, contrasts, gap * error),
            contrasts,
        )
        root = np.sign(gap) * np.sqrt(2 * np.maximum(self.value[models] - value, 1e-300))
        best = np.where(np.isnan(value)[:, None], estimate, best)
        if modified:
            with np.errstate(all="ignore"):
                root += likelihood.modification(self, models, contrasts, best, root)
        failed = ~np.isfinite(root) & (np.abs(wald) >= likelihood.wald_beyond)
        return np.where(failed, wald, root + (wald - gap)), best


@dataclass(frozen=True, eq=False)
class SignedRootBound(InvertedTest):
    """The bound from r, or from r* if `modified`.

    With several models, their confidences are averaged in proportion to `shares`, and each has its
    own line in `lines`, and perhaps its own scatter's growth. Otherwise there is one, on the given
    line.
    """

    peaks: Peaks
    modified: bool
    shares: Floats | None = None
    lines: Floats | None = None
    growths: Floats | None = None

    def _members(self, line: Floats, count: int) -> tuple[np.ndarray, Floats]:
        """Each model that counts, `count` times over, with its line."""
        if self.shares is None or self.lines is None:
            return np.zeros(count, dtype=int), line[None]
        models = np.repeat(np.flatnonzero(self.shares), count)
        return models, self.lines[models]

    def evidence(self, line: Floats, weights: Floats, target: Floats) -> Floats:
        models, lines = self._members(line, len(target))
        weights = np.resize(weights, (len(models), 1, weights.shape[1]))
        contrasts, targets = (weights @ lines)[:, 0], np.resize(target, len(models))
        roots = self.peaks.signed_root(models, contrasts, targets, modified=self.modified)
        return self._averaged(roots)

    def evidence_of_mix(self, line: Floats, mix: Mix, x: Floats, target: Floats) -> Floats:
        models, lines = self._members(line, len(target))
        x, target = np.resize(x, len(models)), np.resize(target, len(models))
        growth = 0.0 if self.growths is None else self.growths[models]
        if len(mix.shares) == 1:
            contrasts = ((mix.powers(x, growth) @ mix.terms[0])[:, None] @ lines)[:, 0]
            roots = self.peaks.signed_root(models, contrasts, target, modified=self.modified)
            return self._averaged(roots)

        def expansion(parameters: Floats, curved: bool) -> tuple[Floats, Floats, Floats]:
            coefficients = (lines @ parameters[..., None])[..., 0]
            value, gradient, second = mix.expansion(coefficients, x, growth, curved)
            second = lines.mT @ second @ lines if curved else second
            return value, (gradient[:, None] @ lines)[:, 0], second

        roots = self.peaks.curved_root(models, expansion, target, modified=self.modified)
        return self._averaged(roots)

    def _averaged(self, roots: Floats) -> Floats:
        if self.shares is None or self.lines is None:
            return roots
        log_shares = np.log(self.shares[self.shares > 0, None])
        roots = roots.reshape(len(log_shares), -1)
        below, above = (
            np.logaddexp.reduce(log_shares + special.log_ndtr(side * roots)) for side in (1, -1)
        )
        # From the smaller tail, which keeps its digits.
        return np.sign(above - below) * special.ndtri_exp(np.minimum(below, above))
