"""A straight line on a link's scale, fitted to hits and misses, with its likelihood bounds.

The parameters are (A, B) in POD = cdf(A + B·x), with x the standardised size. A bend and
factors add their own terms to that score, and their coefficients come after A and B. The parameters
maximise

    ℓ = Σ hits·log POD + misses·log(1 − POD)

which is concave for all four links or, with Firth's penalty, ℓ + ½·log det(information).
statsmodels fits one such model in the time that a bound's hundred constrained fits take here, and
has no such penalty. `inference.bounds` has the interface of a bound.

Firth, D. (1993). Bias reduction of maximum likelihood estimates. Biometrika 80, 27–38.
Davison, A. C., Fraser, D. A. S. and Reid, N. (2006). Improved likelihood inference for discrete
data. Journal of the Royal Statistical Society B 68, 495–508.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy
from scipy import special

from podkit.errors import PodError
from podkit.inference.links import LINKS, Link
from podkit.inference.newton import maximise
from podkit.inference.signed_root import Likelihood, Peaks, SignedRootBound
from podkit.numerics import Floats, chunks

# On the way to a maximum at infinity, Newton's method stops with far less information than this.
_FAINT = 1e-4


@dataclass(frozen=True, eq=False)
class Counts:
    """The hits and misses at each distinct x, in rising order, and any factors' `terms` there."""

    x: Floats
    hits: Floats
    misses: Floats
    terms: Floats | None = None

    @classmethod
    def of(cls, x: Floats, hit: Floats) -> Counts:
        distinct, codes = np.unique(x, return_inverse=True)
        return cls(distinct, 1.0 * np.bincount(codes, hit), 1.0 * np.bincount(codes, 1 - hit))

    @classmethod
    def of_design(cls, rows: Floats, hit: Floats) -> Counts:
        """`rows` are 1, x and the terms, for each reading."""
        if rows.shape[1] == 2:
            return cls.of(rows[:, 1], hit)
        order = np.lexsort(rows.T[::-1])
        rows, hit = rows[order], hit[order]
        starts = np.flatnonzero(np.r_[True, (rows[1:] != rows[:-1]).any(axis=1)])
        hits, misses = np.add.reduceat([hit, 1 - hit], starts, axis=1)
        return cls(rows[starts, 1], hits, misses, rows[starts, 2:])

    @cached_property
    def trials(self) -> Floats:
        return self.hits + self.misses

    @cached_property
    def _powers(self) -> Floats:
        return np.vander(self.x, 3, increasing=True)

    @cached_property
    def rows(self) -> Floats:
        line = self._powers[:, :2]
        return line if self.terms is None else np.hstack([line, self.terms])

    @cached_property
    def overlap(self) -> int:
        """The fewest readings to remove so that no miss is larger than a hit.

        With factors, "larger" is by the fitted score, and 0 means that there is no maximum.
        """
        if self.terms is not None:
            return self._overlap_of_scores()
        hits_below = np.cumsum(self.hits) - self.hits
        return int((hits_below + self.misses.sum() - np.cumsum(self.misses)).min())

    def _overlap_of_scores(self) -> int:
        likelihood = BinaryLikelihood(self, LINKS["logit"])
        best, value = maximise(likelihood, np.zeros((1, self.rows.shape[1])))
        if np.isnan(value[0]):
            return 0
        if np.linalg.eigvalsh(likelihood(best)[2][0])[0] < _FAINT:
            # Is there a direction that lowers no hit's score and raises no miss's?
            signed = np.vstack([self.rows[self.hits > 0], -self.rows[self.misses > 0]])
            loss, zeros = -signed.sum(axis=0), np.zeros(len(signed))
            if scipy.optimize.linprog(loss, -signed, zeros, bounds=(-1, 1)).fun < -1e-6:
                return 0
        order = np.argsort(self.rows @ best[0])
        return max(Counts(self.x, self.hits[order], self.misses[order]).overlap, 1)

    @property
    def mixing(self) -> int:
        """`overlap`, whichever way the hits run."""
        if self.terms is not None:
            return self.overlap
        return min(self.overlap, Counts(self.x, self.misses, self.hits).overlap)

    @property
    def separated(self) -> bool:
        return self.mixing == 0

    def gram(self, weights: Floats) -> Floats:
        """Σ weight·row·rowᵀ for each row of weights."""
        if self.terms is None:
            return (weights @ self._powers)[:, [[0, 1], [1, 2]]]
        return (self.rows.T * weights[:, None]) @ self.rows


@dataclass(frozen=True, eq=False)
class BinaryLikelihood(Likelihood):
    """With `firth`, it adds half the log-determinant of the information (Firth 1993)."""

    counts: Counts
    link: Link
    firth: bool = False
    wald_beyond = 0.0

    def __call__(
        self, parameters: Floats, _members: object = None
    ) -> tuple[Floats, Floats, Floats]:
        parts = list(chunks(len(parameters), 8 * self.counts.rows.size))
        if len(parts) == 1:
            return self._evaluate(parameters)
        results = zip(*(self._evaluate(parameters[part]) for part in parts), strict=True)
        value, gradient, information = map(np.concatenate, results)
        return value, gradient, information

    def _evaluate(self, parameters: Floats) -> tuple[Floats, Floats, Floats]:
        counts, rows = self.counts, self.counts.rows
        score = parameters @ rows.T
        hit, miss = self.link.hit(score), self.link.miss(-score)
        value = hit.log @ counts.hits + miss.log @ counts.misses
        up, down = counts.hits * hit.hazard, counts.misses * miss.hazard
        gradient, information = (up - down) @ rows, counts.gram(up * hit.bend + down * miss.bend)
        if not self.firth:
            return value, gradient, information
        weights = counts.trials * hit.hazard * miss.hazard
        expected = counts.gram(weights)
        sign, log_volume = np.linalg.slogdet(expected)
        diagonal = np.log(np.einsum("mii->mi", expected) + 1e-300).sum(axis=1)
        others = rows.shape[1] - 1
        usable = (sign > 0) & (log_volume > np.maximum(diagonal - 30 * others, -575))
        inverse = np.linalg.inv(np.where(usable[:, None, None], expected, np.eye(others + 1)))
        leverage = weights * ((rows @ inverse) * rows).sum(axis=2)
        change = miss.bend - hit.bend  # the slope of log(weights)
        turns = np.stack([inverse @ counts.gram(weights * change * row) for row in rows.T], 1)
        bend = counts.gram(leverage * (change**2 - hit.bend_slope - miss.bend_slope))
        exact = information + (np.einsum("maij,mbji->mab", turns, turns) - bend) / 2
        # The penalty is not concave everywhere. There, the plain information still leads uphill.
        concave = np.linalg.eigvalsh(np.nan_to_num(exact))[:, 0] > 0
        return (
            np.where(usable, value + log_volume / 2, -np.inf),
            gradient + (leverage * change) @ rows / 2,
            np.where(concave[:, None, None], exact, information),
        )

    def constrained_start(
        self, estimate: Floats, covariance: Floats, contrasts: Floats, drop: Floats
    ) -> Floats:
        """The best of a few slopes: far out, the normal guess has no curvature left."""
        guess = super().constrained_start(estimate, covariance, contrasts, drop)
        level = (guess * contrasts).sum(axis=1, keepdims=True)
        # The intercept alone can meet any constraint but one on the slope.
        column = np.where(np.abs(contrasts[:, 0]) < 1e-12, 1, 0)
        alone = np.eye(guess.shape[1])[column]
        flat = alone * level / (alone * contrasts).sum(axis=1, keepdims=True)
        starts = flat + np.array([1, 0.3, 0])[:, None, None] * (guess - flat)
        values = self(starts.reshape(-1, guess.shape[1]))[0].reshape(3, -1)
        return starts[values.argmax(axis=0), np.arange(len(guess))]

    def modification(
        self, peaks: Peaks, models: np.ndarray, contrasts: Floats, best: Floats, root: Floats
    ) -> Floats:
        """r* − r with the q for discrete data (Davison, Fraser and Reid), or 0 where it fails."""
        rows = self.counts.rows
        score = np.vstack([peaks.parameters[0], best]) @ rows.T
        hit, miss = self.link.hit(score), self.link.miss(-score)
        log_odds, steepness = hit.log - miss.log, hit.hazard + miss.hazard
        mean_change = rows * (self.counts.trials * hit.hazard[0] * np.exp(hit.log[0]))[:, None]
        across = (log_odds[0] - log_odds[1:]) @ mean_change
        slopes = (mean_change.T * steepness[:, None]) @ rows
        # Bordered by the contrast, a determinant is one over the directions that keep it.
        area = _log_bordered(slopes[1:], across, contrasts) - np.linalg.slogdet(slopes[0])[1]
        curvature = _log_bordered(self(best)[2], contrasts, contrasts)
        change = (area - peaks.log_volume[0] - curvature / 2 - np.log(np.abs(root))) / root
        return np.where(np.isfinite(change), change, 0.0)


def _log_bordered(matrices: Floats, right: Floats, below: Floats) -> Floats:
    """log |det| of each matrix with one more column and row, which meet in a zero."""
    whole = np.zeros((len(matrices), right.shape[1] + 1, right.shape[1] + 1))
    whole[:, :-1, :-1], whole[:, :-1, -1], whole[:, -1, :-1] = matrices, right, below
    return np.linalg.slogdet(whole)[1]


@dataclass(frozen=True, eq=False)
class BinaryLine:
    """`score`, `x_at` and `pod` are at the factors' means, where their terms are zero."""

    likelihood: BinaryLikelihood
    parameters: Floats
    covariance: Floats
    peak: float  # of `likelihood`, so with any penalty

    @property
    def counts(self) -> Counts:
        return self.likelihood.counts

    @property
    def link(self) -> Link:
        return self.likelihood.link

    @cached_property
    def log_likelihood(self) -> float:
        return float(replace(self.likelihood, firth=False)(self.parameters[None])[0][0])

    @property
    def gain_of_the_slope(self) -> float:
        """In deviance, over the best fit in which B is zero."""
        counts = self.counts
        if counts.terms is None:
            totals = np.array([counts.hits.sum(), counts.misses.sum()])
            flat = totals @ np.log(np.maximum(totals, 1e-300) / totals.sum())
            return float(2 * (self.log_likelihood - flat))
        unit = np.eye(len(self.parameters))
        flat = maximise(self.likelihood, 0 * unit[:1], unit[1:2])[1][0]
        return float(2 * (self.peak - flat))

    @property
    def expected_information(self) -> Floats:
        score = self.counts.rows @ self.parameters
        weights = self.counts.trials * self.link.hit(score).hazard * self.link.miss(-score).hazard
        return self.counts.gram(weights[None])[0]

    def score(self, x: Floats) -> Floats:
        return self.parameters[0] + self.parameters[1] * x

    def x_at(self, score: Floats) -> Floats:
        return (score - self.parameters[0]) / self.parameters[1]

    def pod(self, x: Floats) -> Floats:
        return self.link.cdf(self.score(x))

    def along(self, rows: Floats, hit: Floats, degree: int = 1) -> tuple[Floats, BinaryLine]:
        """Give each reading the x at which a straight line has its score, and return that line.

        So every check of a plain line serves a fit with factors or a bend too.
        """
        if self.counts.terms is None:
            return rows[:, 1], self
        scores, (intercept, slope) = rows @ self.parameters, self.parameters[:2]
        if degree > 1:  # B is only the slope at the mean size, and may be 0
            slope = scores.std()
        x = (scores - intercept) / slope
        likelihood = replace(self.likelihood, counts=Counts.of(x, hit))
        line = BinaryLine(
            likelihood, np.array([intercept, slope]), self.covariance[:2, :2], self.peak
        )
        return x, line

    def bound(self, name: str) -> SignedRootBound:
        """The "likelihood", "modified-likelihood" or "handbook" bound."""
        normal = self.parameters, self.covariance
        kind = _HandbookBound if name == "handbook" else SignedRootBound
        peaks = Peaks.known(self.likelihood, *normal, self.peak)
        return kind(*normal, peaks, modified=name == "modified-likelihood")


def fit_binary(
    counts: Counts, link: Link, *, firth: bool | None = None, start: Floats | None = None
) -> BinaryLine:
    """By default, use Firth's penalty if at most one reading keeps hits and misses mixed."""
    if firth is None:
        firth = counts.mixing <= 1
    likelihood = BinaryLikelihood(counts, link, firth)
    if start is None:
        start = np.zeros(counts.rows.shape[1])
        start[0] = link.score((counts.hits.sum() + 0.5) / (counts.trials.sum() + 1))
    peaks = Peaks.of(likelihood, start[None])
    if not np.isfinite(peaks.value[0]):
        raise PodError(
            f"The {link.name} fit has no maximum. Check the sizes for a value far from all the "
            "others, or try another link or size scale."
        )
    return BinaryLine(likelihood, peaks.parameters[0], peaks.covariance[0], float(peaks.value[0]))


def handbook_multiplier(confidence: float) -> float:
    """The handbook's "95 %" is a deviance of 3.841, which is one-sided 97.5 %."""
    return float(special.ndtri((1 + confidence) / 2))


class _HandbookBound(SignedRootBound):
    def _multiplier(self, confidence: float) -> float:
        return handbook_multiplier(confidence)
