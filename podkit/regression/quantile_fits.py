"""The quantile line at every level, and its reweighted refits, each made when first needed."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from podkit.numerics import Floats, chunks, random_generator
from podkit.regression.linearise import Linearised
from podkit.regression.mixed import canonical_order
from podkit.regression.quantile_lines import QuantileLines

# The POD is p where the line for the signal's quantile 1 − p meets the threshold.
LEVELS = np.arange(1, 100) / 100
_MAX_TRIMS = 20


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
    def of(cls, scaled: Linearised, draws: int, seed: int) -> "QuantileFits":
        line, frame, grouping = scaled.line, scaled.line.frame, scaled.data.grouping
        # Sorted, so that the result does not depend on the order of the rows.
        factors = [factor for factor in (grouping.flaw, grouping.reader) if factor]
        codes, order = canonical_order(line.x, line.y, factors)
        units, side = (frame.signal_mean, frame.residual_sd), line.censoring[order]
        y, normal = ((v[order] - units[0]) / units[1] for v in (line.y, line.mean(line.x)))
        solver = QuantileLines(frame.standard_size(line.x[order]), y)
        limits = y[side < 0].max(initial=-np.inf), y[side > 0].min(initial=np.inf)
        guesses = normal + np.quantile(y - normal, 1 - LEVELS)[:, None]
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
