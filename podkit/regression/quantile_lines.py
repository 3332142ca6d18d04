"""Quantile regression on one variable, for many weightings of the same points at once.

A curve's bound takes some 50,000 fits, which would take minutes in statsmodels. The best line
passes through two of the points, so this walks from point to point (Wesolowsky 1981): the best line
through one point is a weighted quantile of the slopes to the others, and its second point is the
next pivot. Neighbouring levels share their pivots, so each takes a step or two.
"""

import numpy as np

from podkit.numerics import Floats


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
