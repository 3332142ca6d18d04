"""A fitted score with its bound: from a POD to a size, and back.

`ScoreLine` is for one straight line, and `ScoreCurve` for a mix of levels, a bend or a growing
scatter. `score_of` chooses between them. A `line` takes a model's parameters to the coefficients of
the design's columns.

A curved score may turn. A size is read off the stretch where the estimate rises. Below that stretch
the POD keeps its lowest value, and above it the POD falls as fitted; neither is to be trusted.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from podkit.inference.bounds import Bound, DrawnBound, InvertedTest, WaldBound
from podkit.inference.mixes import Mix
from podkit.inference.signed_root import SignedRootBound
from podkit.numerics import Floats, solve_monotone, solve_nearly_linear, upper_bound_of_draws

# A score that may turn is followed this many times the tested range beyond either end.
_REACH = 3
_FARTHEST = 1e4
# Where to look for a bound on the size, in Wald margins above the estimate.
_LADDER = np.array([0, 0.8, 1.3, 2, 3.5, 7, 20, 100])


@dataclass(frozen=True, eq=False)
class ScoreLine:
    """`line` takes the `parameters` to (A, B). Outside `live`, the POD is 0 or 1 anyway."""

    line: Floats
    parameters: Floats
    bound: Bound
    live: tuple[float, float]

    def rises(self, confidence: float) -> bool:
        return self.bound.rises(self.line, confidence)

    def size(self, score: Floats, confidence: float | None) -> Floats:
        if confidence is None:
            intercept, slope = self.line @ self.parameters
            return (score - intercept) / slope
        if not self.rises(confidence):
            return np.full(len(score), np.inf)
        return self.bound.size(self.line, score, confidence)

    def surely_within(self, score: float, confidence: float, x: float) -> bool:
        """True only if the bound on the size is x or less. One test tells, in place of a search."""
        bound = self.bound
        if not isinstance(bound, InvertedTest):
            return False
        # The second row asks whether the line rises.
        evidence = bound.evidence(self.line, np.array([[1, x], [0, 1]]), np.array([score, 0]))
        return bool((evidence > bound.needed(confidence)).all())

    def least_size(self, score: Floats, confidence: float) -> Floats | None:
        """The lower bound on the size, where the bound comes from draws."""
        if not isinstance(self.bound, DrawnBound):
            return None
        # Failed and falling draws sort last, so they need no special care at this end.
        return DrawnBound(self.bound.draws).size(self.line, score, 1 - confidence)

    def score(self, x: Floats, confidence: float | None) -> Floats:
        intercept, slope = self.line @ self.parameters
        score = intercept + slope * x
        if confidence is not None:
            if not self.rises(confidence):
                return np.full(len(x), -np.inf)
            # A smaller size can only lower the bound.
            live, x = score > self.live[0], np.minimum(x, (self.live[1] - intercept) / slope)
            score[live] = self.bound.score(self.line, x[live], confidence)
        return score


def score_of(
    mix: Mix,
    line: Floats,
    parameters: Floats,
    bound: Bound,
    live: tuple[float, float],
    tested: tuple[float, float],
    growth: float | None = None,
) -> ScoreLine | ScoreCurve:
    """Join a fit to its bound. `tested` is the range of x; see `ScoreCurve` for `growth`."""
    if not mix.straight or growth is not None or mix.terms[0, 1] @ line @ parameters <= 0:
        return ScoreCurve(mix, line, parameters, bound, live, tested, growth)
    if isinstance(bound, SignedRootBound) and bound.lines is not None:
        bound = replace(bound, lines=mix.terms[0] @ bound.lines)
    return ScoreLine(mix.terms[0] @ line, parameters, bound, live)


@dataclass(frozen=True, eq=False)
class ScoreCurve:
    """If the scatter has a `growth`, that is the last of the bound's own parameters."""

    mix: Mix
    line: Floats
    parameters: Floats
    bound: Bound
    live: tuple[float, float]
    tested: tuple[float, float]
    growth: float | None = None

    def at(self, parameters: Floats, x: Floats) -> Floats:
        """ψ, with any growth as the last parameter."""
        width = self.line.shape[1]
        growth = 0.0 if self.growth is None else parameters[..., width]
        return self.mix.score(parameters[..., :width] @ self.line.T, x, growth)

    @property
    def _growth(self) -> float:
        return 0.0 if self.growth is None else self.growth

    def _estimate(self, x: Floats) -> Floats:
        return self.mix.score(self.line @ self.parameters, x, self._growth)

    def _slope(self, x: Floats) -> Floats:
        below, above = np.split(self._estimate(np.r_[x - 1e-5, x + 1e-5]), 2)
        return (above - below) / 2e-5

    @cached_property
    def _polynomials(self) -> Floats:
        return self.mix.terms @ self.line @ self.parameters

    @cached_property
    def _monotone(self) -> bool:
        lines = self._polynomials
        return lines.shape[1] == 2 and not self.growth and bool((lines[:, 1] > 0).all())

    @cached_property
    def _stretch(self) -> tuple[Floats, tuple[float, float]]:
        """Values of x where the estimate rises, and the turning points at their ends, if any."""
        low, high = self.tested
        if self._monotone:
            return np.array([-_FARTHEST, _FARTHEST]), (-np.inf, np.inf)
        beyond = (high - low) * _REACH * np.linspace(0, 1, 25)[1:] ** 2
        grid = np.r_[low - beyond[::-1], np.linspace(low, high, 49), high + beyond]
        steps = np.diff(self._estimate(grid))
        # Of several rising stretches, the one that rises most among the tested sizes.
        runs = np.cumsum(np.diff(steps > 0, prepend=False))
        inside = (steps > 0) & (grid[1:] > low) & (grid[:-1] < high)
        if not inside.any():
            return np.array([low, low]), (low, low)
        kept = np.flatnonzero(runs == np.bincount(runs, steps * inside).argmax())
        ends, turns = (kept[0], kept[-1] + 1), [-np.inf, np.inf]
        for side, end in enumerate(ends):
            if 0 < end < len(grid) - 1:
                turn = solve_monotone(self._slope, grid[[end - 1]], grid[[end + 1]])[0]
                turns[side] = float(turn if grid[end - 1] < turn < grid[end + 1] else grid[end])
        return np.unique(grid[max(ends[0] - 1, 0) : ends[1] + 2].clip(*turns)), (turns[0], turns[1])

    @property
    def turns(self) -> tuple[float, float]:
        """The x below and above which the estimate stops rising; infinite if it does not."""
        return self._stretch[1]

    def rises(self, confidence: float) -> bool:
        """Whether the mean response rises, at this confidence, over the tested sizes that count."""
        ends = np.clip(self.tested, *self.turns)
        if ends[1] <= ends[0]:
            return False
        start, end = self.mix.powers(ends, 0.0) @ self.mix.mean_terms
        chord, bound = np.array([start, end - start]), self.bound
        if isinstance(bound, SignedRootBound) and bound.lines is not None:
            bound = replace(bound, lines=chord @ bound.lines)
        line = chord @ self.line
        if self.growth is not None and not isinstance(bound, InvertedTest):
            line = np.pad(line, ((0, 0), (0, 1)))  # the growth does not move the mean
        return bound.rises(line, confidence)

    def _estimated_size(self, score: Floats) -> Floats:
        if self._monotone:
            each = (score[:, None] - self._polynomials[:, 0]) / self._polynomials[:, 1]
            low, high = each.min(axis=1) - 1e-3, each.max(axis=1) + 1e-3
            return solve_nearly_linear(lambda x, s: self._estimate(x) - s, low, high, score)
        if self.turns[0] == self.turns[1]:
            return np.full(len(score), np.inf)
        grid = self._stretch[0]
        place = np.searchsorted(self._estimate(grid), score)
        inside = (place > 0) & (place < len(grid))
        size = np.where(place == 0, grid[0], np.inf)
        size[inside] = _between(
            lambda x, s: self._estimate(x) - s,
            grid[place[inside] - 1],
            grid[place[inside]],
            score[inside],
        )
        return size

    def _error(self, x: Floats) -> Floats:
        """The delta-method standard error of ψ."""
        assert isinstance(self.bound, WaldBound | InvertedTest)
        parameters, root = self.bound.parameters, np.linalg.cholesky(self.bound.covariance)
        moved = parameters + 1e-4 * np.vstack([root.T, -root.T])
        scores = self.at(np.repeat(moved, len(x), axis=0), np.tile(x, len(moved)))
        return np.linalg.norm(np.subtract(*scores.reshape(2, -1, len(x))), axis=0) / 2e-4

    def _wald_size(self, x: Floats, confidence: float) -> Floats:
        assert isinstance(self.bound, WaldBound | InvertedTest)
        return x + self.bound.needed(confidence) * self._error(x) / self._slope(x).clip(min=1e-9)

    def _drawn_score(self, x: Floats, confidence: float) -> Floats:
        assert isinstance(self.bound, DrawnBound)
        draws, score = self.bound.draws, np.empty(len(x))
        fitted = np.isfinite(draws).all(axis=1)
        for place, each in enumerate(x):
            scores = np.full(len(draws), -np.inf)
            scores[fitted] = self.at(draws[fitted], np.full(fitted.sum(), each))
            score[place] = -upper_bound_of_draws(-scores, confidence)
        return score

    def _excess(self, x: Floats, score: Floats, confidence: float) -> Floats:
        """Positive where the bound on ψ at x is above `score`."""
        bound, shape, x, score = self.bound, x.shape, x.ravel(), score.ravel()
        if isinstance(bound, DrawnBound):
            return (self._drawn_score(x, confidence) - score).reshape(shape)
        assert isinstance(bound, InvertedTest)
        evidence = bound.evidence_of_mix(self.line, self.mix, x, score)
        return evidence.reshape(shape) - bound.needed(confidence)

    def size(self, score: Floats, confidence: float | None) -> Floats:
        size = self._estimated_size(score)
        if confidence is None:
            return size
        if not self.rises(confidence):
            return np.full(len(score), np.inf)
        top, found = self._stretch[0][-1], np.isfinite(size)
        if not found.any():
            return size
        start, score = size[found], score[found]
        if isinstance(self.bound, DrawnBound):
            gap = np.nan_to_num(-self._excess(start, score, confidence), posinf=1.0)
            margin = gap / self._slope(start).clip(min=1e-9)
        else:
            margin = self._wald_size(start, confidence) - start
        if isinstance(self.bound, WaldBound):
            size[found] = np.where(start + margin <= top, start + margin, np.inf)
            return size
        margin = margin.clip(1e-6, np.ptp(self.tested) / 4)
        ladder = np.minimum(start[:, None] + margin[:, None] * _LADDER, top)
        passed = np.zeros(ladder.shape, dtype=bool)
        for rungs in (slice(4), slice(4, None)):  # the first few nearly always do
            if (left := ~passed.any(axis=1)).any():
                x = ladder[left, rungs]
                passed[left, rungs] = self._excess(x, score[left, None] + 0 * x, confidence) > 0
        rung, members = passed.argmax(axis=1), np.arange(len(start))
        bound, inside = np.where(passed.any(axis=1), start, np.inf), rung > 0
        bound[inside] = _between(
            lambda x, s: self._excess(x, s, confidence),
            ladder[members, rung - 1][inside],
            ladder[members, rung][inside],
            score[inside],
        )
        size[found] = bound
        return size

    def least_size(self, score: Floats, confidence: float) -> Floats | None:
        """The lower bound on the size, where the bound comes from draws."""
        size = self._estimated_size(score)
        if not isinstance(self.bound, DrawnBound) or not np.isfinite(size).all():
            return None
        low = solve_monotone(
            lambda x, s: self._excess(x.clip(min=self.turns[0]), s, 1 - confidence),
            size - 0.3,
            size,
            score,
        )
        return np.where(np.isnan(low), -np.inf, np.minimum(low, size))

    def score(self, x: Floats, confidence: float | None) -> Floats:
        real, x = ~np.isneginf(x), x.clip(max(self.turns[0], -_FARTHEST), _FARTHEST)
        score = np.where(real, self._estimate(x), -np.inf)
        if confidence is None:
            return score
        if not self.rises(confidence):
            return np.full(len(x), -np.inf)
        if not (live := score > self.live[0]).any():
            return score
        x, estimate = x[live], score[live]
        if isinstance(self.bound, DrawnBound):
            lower = self._drawn_score(x, confidence)
        elif isinstance(self.bound, WaldBound):
            lower = self._wald_score(x, confidence)
        else:
            assert isinstance(self.bound, InvertedTest)
            margin = self.bound.needed(confidence) * self._error(x) + 1e-6
            lower = solve_nearly_linear(
                lambda s, x: self._excess(x, s, confidence),
                estimate - 1.3 * margin,
                estimate - 0.9 * margin,
                x,
            )
            if len(self.mix.shares) > 1 and (failed := np.isnan(lower)).any():
                lower[failed] = self._all_low(x[failed], self.bound.needed(confidence) + 1)
        score[live] = np.where(np.isnan(lower), -np.inf, np.minimum(lower, estimate))
        return score

    def _all_low(self, x: Floats, errors: float) -> Floats:
        """ψ with every condition so many standard errors low at once, for want of a root."""
        assert isinstance(self.bound, InvertedTest)
        mix, width = self.mix, self.line.shape[1]
        rows = np.tensordot(mix.powers(x, self._growth), mix.terms, (1, 1)) @ self.line
        error = np.sqrt(((rows @ self.bound.covariance[:width, :width]) * rows).sum(axis=2))
        return mix.link.score(mix.link.cdf(rows @ self.parameters - errors * error) @ mix.shares)

    def _wald_score(self, x: Floats, confidence: float) -> Floats:
        """The score of the largest size whose Wald bound is x or less."""
        low, high = self.tested
        grid = np.linspace(low - (high - low), high + (high - low), 601).clip(*self.turns)
        bounds = np.minimum.accumulate(self._wald_size(grid, confidence)[::-1])[::-1]
        return np.where(x < bounds[0], -np.inf, self._estimate(np.interp(x, bounds, grid)))


def _between(
    function: Callable[[Floats, Floats], Floats], lower: Floats, upper: Floats, argument: Floats
) -> Floats:
    """The root in a bracket, even where the function turns just outside it."""

    def inside(x: Floats, argument: Floats, lower: Floats, upper: Floats) -> Floats:
        kept = x.clip(lower, upper)
        return function(kept, argument) + (x - kept)

    root = solve_nearly_linear(inside, lower, upper, argument, lower, upper)
    return np.where(np.isnan(root), upper, root.clip(lower, upper))
