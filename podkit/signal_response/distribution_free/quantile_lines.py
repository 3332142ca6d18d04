"""Quantile regression on one variable, for many weightings of the same points at once.

A curve's bound takes some 50,000 fits, which would take minutes in statsmodels. The best line
passes through two of the points, so this walks from point to point (Wesolowsky 1981): the best line
through one point is a weighted quantile of the slopes to the others, and its second point is the
next pivot. Neighbouring levels share their pivots, so each takes a step or two.

Wesolowsky, G. O. (1981). A new descent algorithm for the least absolute value regression problem.
Communications in Statistics B 10, 479–491.
Buchinsky, M. (1994). Changes in the U.S. wage structure 1963–1987: application of quantile
regression. Econometrica 62, 405–458.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from podkit.data.grouping import canonical_order
from podkit.numerics import Floats, chunks, random_generator
from podkit.signal_response.linearise import Linearised

# The POD is p where the line for the signal's quantile 1 − p meets the threshold.
LEVELS = np.arange(1, 100) / 100
_MAX_TRIMS = 20
_MOST_TRIMMED = 0.25


class QuantileLines:
    """Fits lines to standardised points (x, y)."""

    def __init__(self, x: Floats, y: Floats) -> None:
        self.x = x
        # The walk can stall where three points are in line, as rounded readings often are.
        self.y = y + 1e-9 * np.random.default_rng(0).uniform(-1, 1, len(y))

    def fit(
        self, level: Floats | float, weights: Floats, pivots: np.ndarray
    ) -> tuple[Floats, np.ndarray]:
        """Return (intercept, slope) for each row of `weights`, and a point on each line.

        `pivots` gives a point to start each walk from. The line is NaN if all weight is at one x.
        """
        pivots, previous = pivots.copy(), np.full(len(pivots), -1)
        lines = np.full((len(pivots), 2), np.nan)
        loss = np.full(len(pivots), np.inf)
        active, levels = np.arange(len(pivots)), np.broadcast_to(level, len(pivots))[:, None]
        while len(active):
            here, weight = pivots[active], weights[active]
            partner, slope = self._best_through(here, levels[active], weight)
            intercept = self.y[here] - slope * self.x[here]
            moving = np.isfinite(slope) & (partner != previous[active])
            active, here, partner = active[moving], here[moving], partner[moving]
            line = np.column_stack([intercept, slope])[moving]
            residual = self.y - line[:, :1] - line[:, 1:] * self.x
            checked = residual * (levels[active] - (residual < 0))
            new_loss = np.einsum("ij,ij->i", weight[moving], checked)
            # Only a strict gain moves on, so the walk ends.
            better = new_loss < loss[active]
            active = active[better]
            lines[active], loss[active] = line[better], new_loss[better]
            previous[active], pivots[active] = here[better], partner[better]
        return lines, pivots

    def _best_through(
        self, pivots: np.ndarray, level: Floats, weights: Floats
    ) -> tuple[np.ndarray, Floats]:
        # Many weightings share a pivot, and the order of the slopes does not depend on weights.
        distinct, which = np.unique(pivots, return_inverse=True)
        run = self.x - self.x[distinct, None]
        rise = self.y - self.y[distinct, None]
        slopes = np.divide(rise, run, out=np.full(run.shape, np.inf), where=run != 0)
        order = np.argsort(slopes, axis=1)[which]
        pull = weights * np.abs(run)[which]
        target = np.einsum("ij,ij->i", pull, np.where((run > 0)[which], level, 1 - level))
        passed = np.take_along_axis(pull, order, axis=1).cumsum(axis=1)
        partner = order[np.arange(len(pivots)), (passed >= target[:, None]).argmax(axis=1)]
        return partner, np.where(target > 0, slopes[which, partner], np.nan)


@dataclass(frozen=True, eq=False)
class QuantileFits:
    """Lines are (intercept, slope), of the transformed signal on the standardised size."""

    solver: QuantileLines
    codes: list[np.ndarray]
    units: tuple[float, float]  # the mean and the sd that standardised the signal
    standard: Floats  # [level, 2]
    used: np.ndarray  # [level, reading]
    pivots: np.ndarray
    draws: int
    seed: int
    _refits: dict[int, tuple[Floats, np.ndarray]] = field(default_factory=dict)
    _kept_weights: list[tuple[slice, Floats]] = field(default_factory=list)

    @classmethod
    def of(cls, scaled: Linearised, draws: int, seed: int) -> QuantileFits:
        line, frame, grouping = scaled.line, scaled.line.frame, scaled.data.grouping
        # Sorted, so that the result does not depend on the order of the rows.
        factors = [factor for factor in (grouping.flaw, grouping.reader) if factor]
        codes, order = canonical_order(line.x, line.y, factors)
        units, side = (frame.coefficients[0], frame.residual_sd), line.censoring[order]
        y, normal = ((v[order] - units[0]) / units[1] for v in (line.y, line.mean(line.x)))
        guesses = normal + np.quantile(y - normal, 1 - LEVELS)[:, None]
        # Lines are trimmed at one limit a side. A reading whose own limit lies among the measured
        # ones would cost too many of them, so it takes its worst case: far below, or its value.
        inner = np.quantile(y[side == 0], [_MOST_TRIMMED, 1 - _MOST_TRIMMED])
        stray = ((side < 0) & (y > inner[0])) | ((side > 0) & (y < inner[1]))
        y, side = np.where(stray & (side < 0), y.min() - np.ptp(y), y), side * ~stray
        solver = QuantileLines(frame.standard_size(line.x[order]), y)
        limits = y[side < 0].max(initial=-np.inf), y[side > 0].min(initial=np.inf)
        fitted = _trimmed_lines(solver, guesses, limits)
        return cls(solver, codes, units, *fitted, draws, seed)

    @property
    def lines(self) -> Floats:
        return self._in_units(self.standard)

    def refits(self, index: int) -> Floats:
        """Return the lines of one level under each random weighting: [draw, 2]."""
        if index not in self._refits:
            near = [self._refits[i][1] for i in (index - 1, index + 1) if i in self._refits]
            pivots = near[0].copy() if near else np.full(self.draws, self.pivots[index])
            lines = np.full((self.draws, 2), np.nan)
            for part, weights in self._weights():
                lines[part], pivots[part] = self.solver.fit(
                    1 - LEVELS[index], weights * self.used[index], pivots[part]
                )
            self._refits[index] = self._in_units(lines), pivots
        return self._refits[index][0]

    def _weights(self) -> Iterator[tuple[slice, Floats]]:
        """The same weights for every level. They are kept if they fit in one chunk."""
        if self._kept_weights:
            yield from self._kept_weights
            return
        generator, count = random_generator(self.seed), len(self.solver.x)
        for part in chunks(self.draws, 8 * count):
            weights = np.ones((part.stop - part.start, count))
            for code in self.codes:
                weights *= generator.standard_exponential((len(weights), code.max() + 1))[:, code]
            if len(weights) == self.draws:
                self._kept_weights.append((part, weights))
            yield part, weights

    def _in_units(self, lines: Floats) -> Floats:
        return lines * self.units[1] + [self.units[0], 0]


def _trimmed_lines(
    solver: QuantileLines, fitted: Floats, limits: tuple[float, float]
) -> tuple[Floats, np.ndarray, np.ndarray]:
    """Refit to the points where the line is within the limits until these repeat (Buchinsky 1994).

    Of the lines met on the way, return the one with the least censored loss, with the points that
    it used and a pivot. Where no line could be fitted it is NaN, and every point is marked used.
    """
    tails, count = 1 - LEVELS, len(LEVELS)
    lines, used = np.full((count, 2), np.nan), np.ones(fitted.shape, bool)
    pivots, least = np.abs(solver.y - fitted).argmin(axis=1), np.full(count, np.inf)
    seen: set[tuple[int, bytes]] = set()
    for _ in range(_MAX_TRIMS):
        inside = (fitted > limits[0] + 1e-6) & (fitted < limits[1] - 1e-6)
        keys = [(index, row.tobytes()) for index, row in enumerate(inside)]
        new = np.flatnonzero([key not in seen for key in keys])
        if not len(new):
            break
        seen.update(keys)
        found, pivots[new] = solver.fit(tails[new], inside[new] * 1.0, pivots[new])
        fitted[new] = found[:, :1] + found[:, 1:] * solver.x
        residual = solver.y - np.clip(fitted[new], *limits)
        loss = (residual * (tails[new, None] - (residual < 0))).sum(axis=1)
        better = loss < least[new]
        chosen = new[better]
        lines[chosen], used[chosen], least[chosen] = found[better], inside[chosen], loss[better]
    return lines, used, pivots
