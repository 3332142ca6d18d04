"""The likelihood of a `Scatter`'s parameters, for many values of them at once.

The effects integrate out in closed form. Flaws and their specimens do so one group at a time, so
the time is in proportion to the readings. The groups that cross them join the line's columns in
one small Cholesky factor. The line is then at its best, or is integrated out too if `restricted`.

A censored reading is stood in for by a normal one, its site, which gives the effects the same mean
and variance as the limit does. That is expectation propagation. It is exact without random
effects, needs no random draws, and is smooth in the parameters.

Arrays are [reading, member] or [reading, column, member].

Hall, P., Johnstone, I. M., Ormerod, J. T., Wand, M. P. and Yu, J. C. F. (2020). Fast and accurate
binary response mixed model analysis via expectation propagation. Journal of the American
Statistical Association 115, 1902–1916.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from podkit.numerics import Floats
from podkit.signal_response.wider.scatter import Effect, Scatter

# Values of Box-Cox λ -> the signals[reading, member], and the logarithm of each Jacobian.
Transform = Callable[[Floats], tuple[Floats, Floats]]
# Readings that repeat exactly would leave no likelihood, so each is taken to be this far out.
LEAST_RESIDUAL = 3e-4
# Batches of this many elements stay in the processor's cache.
_BATCH_ELEMENTS, _LEAST_BATCH = 150_000, 8
_MOST_SWEEPS, _SETTLED = 200, 1e-5


class Sites(NamedTuple):
    """Each stand-in's precision, and that times its distance from the limit, in residual sds."""

    precision: Floats
    shift: Floats
    damping: float = 1.0  # the share of each update that is taken


class Solution(NamedTuple):
    """The first axis runs over members. The coefficients are in the units of the signal."""

    value: Floats  # the log-likelihood
    coefficients: Floats
    root: Floats  # times its transpose, their covariance at these parameters
    unit: Floats  # the pooled sd, which is the unit of the scatter's parameters


class Likelihood:
    """`signals` are the values on their scale, or a `Transform` whose λ is the last parameter."""

    def __init__(
        self,
        scatter: Scatter,
        matrix: Floats,
        x: Floats,
        signals: Floats | Transform,
        censoring: np.ndarray,
    ) -> None:
        self.scatter, self.matrix, self.x, self.signals = scatter, matrix, x, signals
        self.censored, self.measured = np.flatnonzero(censoring), censoring == 0
        self.side = censoring[self.censored, None]
        self._least_squares = np.linalg.pinv(matrix)
        self.nested, self.crossed = _split(scatter.effects)
        self._nested_width = sum(effect.width for effect in self.nested)
        self._crossed_width = sum(effect.width * effect.groups.count for effect in self.crossed)
        self._width = self._nested_width + self._crossed_width + matrix.shape[1] + 1

    def first_sites(self) -> Sites:
        return Sites(np.full(self.side.shape, 0.5), 0.25 * self.side)

    def settle(self, parameters: Floats, sites: Sites, restricted: bool) -> Sites:
        """Update the sites of one set of parameters until they stop changing."""
        last_step = np.zeros((2, *self.side.shape))
        for _ in range(_MOST_SWEEPS if len(self.censored) else 0):
            updated = self._solve(parameters[:, None], sites, restricted)[1]
            step = np.subtract(updated[:2], sites[:2]) / sites.damping
            sites = updated
            if not np.abs(step).max() > _SETTLED:
                break
            # Many censored readings of one flaw all correct for the same thing, and overshoot.
            if np.sum(step * last_step) < -0.5 * np.sum(last_step**2):
                sites = sites._replace(damping=max(0.7 * sites.damping, 0.2))
            last_step = step
        return sites

    def __call__(
        self, parameters: Floats, sites: Sites, restricted: bool = False, tolerance: float = np.inf
    ) -> Solution:
        """Solve for each column of `parameters`, with sites that settle to this tolerance."""
        step = max(_BATCH_ELEMENTS // (len(self.x) * self._width), _LEAST_BATCH)
        solutions = []
        for start in range(0, parameters.shape[1], step):
            batch = parameters[:, start : start + step]
            solution, own = self._solve(batch, sites, restricted)
            for _ in range(_MOST_SWEEPS if len(self.censored) and tolerance < np.inf else 0):
                before = solution.value
                solution, own = self._solve(batch, own, restricted)
                # Members far out in the tails settle slowly, and count for little.
                if not np.median(np.abs(solution.value - before)) > tolerance * sites.damping:
                    break
            solutions.append(solution)
        return Solution(*map(np.concatenate, zip(*solutions, strict=True)))

    def _standard_signals(self, parameters: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The signals in pooled sds from their least-squares line; that line, sd and Jacobian."""
        if callable(self.signals):
            y, log_jacobian = self.signals(parameters[-1])
        else:
            y, log_jacobian = self.signals[:, None], np.zeros(1)
        line = self._least_squares @ y
        left = y - self.matrix @ line
        unit = np.sqrt(np.mean(left**2, axis=0))
        return left / unit, line.T, unit, log_jacobian

    def rows(self, columns: dict[str, list[Floats]], y: Floats) -> Floats:
        """The columns of the nested effects, of each crossed group, of the line, and the signal."""
        rows, place = np.zeros((len(y), self._width, y.shape[1])), 0
        for effect in self.nested:
            for column in columns[effect.role]:
                rows[:, place] = column
                place += 1
        for effect in self.crossed:
            for column in columns[effect.role]:
                rows[np.arange(len(y)), place + effect.groups.codes] = column
                place += effect.groups.count
        rows[:, place:-1], rows[:, -1] = self.matrix[..., None], y
        return rows

    def _solve(self, parameters: Floats, sites: Sites, restricted: bool) -> tuple[Solution, Sites]:
        censored, fixed = self.censored, self.matrix.shape[1]
        sd, columns = self.scatter.loadings(parameters, self.x[:, None], self.scatter.levels)
        y, line, unit, log_jacobian = self._standard_signals(parameters)
        weights, y = sd**-2.0, np.broadcast_to(y, sd.shape).copy()
        each = np.log(2 * np.pi * (sd * unit) ** 2) + LEAST_RESIDUAL**2 * weights
        value = log_jacobian - each[self.measured].sum(axis=0) / 2
        weights[censored] *= sites.precision
        y[censored] += sd[censored] * sites.shift / sites.precision

        # Each nested column in turn takes its group's best effect out of the later columns.
        rows = self.rows(columns, y)
        later = rows[:, self._nested_width :] * weights[:, None]
        place, variance = 0, np.zeros(y[censored].shape)
        for effect in self.nested:
            codes = effect.groups.codes
            for column in columns[effect.role]:
                products = (weights * column)[:, None] * rows[:, place:]
                totals = effect.membership @ products.reshape(len(y), -1)
                totals = totals.reshape(-1, *products.shape[1:])
                pivot = 1 + np.maximum(totals[:, 0], 0)
                value -= np.log(pivot).sum(axis=0) / 2
                variance += rows[censored, place] ** 2 / pivot[codes[censored]]
                best = (totals[:, 1:] / pivot[:, None])[codes]
                best *= rows[:, place, None]
                rows[:, place + 1 :] -= best
                place += 1
        left = np.ascontiguousarray(rows[:, place:].transpose(2, 1, 0))
        gram = left @ np.ascontiguousarray(later.transpose(2, 0, 1))
        crossed = np.arange(self._crossed_width)
        gram[:, crossed, crossed] += 1
        root = _cholesky(gram)

        diagonal = np.einsum("mii->mi", root)
        integrated = self._crossed_width + (fixed if restricted else 0)
        value -= np.log(diagonal[:, :integrated]).sum(axis=1) + diagonal[:, -1] ** 2 / 2
        if restricted:  # each coefficient's flat prior gives back one reading's units
            value += fixed * (np.log(unit) - log_jacobian / self.measured.sum())
        if len(censored):
            standard = np.linalg.inv(root) @ left[:, :, censored]
            variance += np.sum(standard[:, :integrated] ** 2, axis=1).T
            residual = (standard[:, -1] * diagonal[:, -1:]).T / sd[censored]
            correction, sites = _update(sites, self.side, residual, variance / sd[censored] ** 2)
            value += correction

        own = slice(-1 - fixed, -1)
        spread = np.linalg.inv(root[:, own, own]).mT * unit[:, None, None]
        coefficients = line + (spread @ root[:, -1, own, None])[..., 0]
        value = np.where(np.isfinite(value), value, -np.inf)
        return Solution(value, coefficients, spread, np.broadcast_to(unit, value.shape)), sites


def _update(sites: Sites, side: Floats, residual: Floats, variance: Floats) -> tuple[Floats, Sites]:
    """What the true limits add to the log-likelihood of the stand-ins, and better sites.

    `residual` is each stand-in less its fitted value, whose `variance` is given too.
    """
    precision, shift, damping = sites
    # The fitted value from every other reading, measured from the limit.
    inflation = 1 / np.maximum(1 - precision * variance, 1e-12)
    residual, variance = residual * inflation, variance * inflation
    mean, sd = shift / precision - residual, np.sqrt(1 + variance)
    z = side * mean / sd
    correction = special.log_ndtr(z) + (np.log(inflation) + precision * residual**2 / inflation) / 2

    hazard = np.sqrt(2 / np.pi) / special.erfcx(-np.clip(z, -1e4, 7) / np.sqrt(2))
    curvature = np.clip(hazard * (hazard + np.clip(z, -1e4, 7)), 0, 1) / sd**2
    left = 1 - curvature * variance
    precision = precision + damping * (curvature / left - precision)
    shift = shift + damping * ((side * hazard / sd + curvature * mean) / left - shift)
    return correction.sum(axis=0), Sites(precision, shift, damping)


def _cholesky(grams: Floats) -> Floats:
    """NaN for a member whose variances are so far apart that rounding leaves it no factor."""
    try:
        return np.linalg.cholesky(grams)
    except np.linalg.LinAlgError:
        if len(grams) == 1:
            return np.full(grams.shape, np.nan)
        return np.concatenate([_cholesky(half) for half in np.array_split(grams, 2)])


def _split(effects: tuple[Effect, ...]) -> tuple[list[Effect], list[Effect]]:
    """The effects to take one group at a time, and the others, which have fewer columns."""
    parts = [effect for effect in effects if effect.role != "inspector"]
    people = [effect for effect in effects if effect.role == "inspector"]
    crossed, nested = sorted(
        [people, parts], key=lambda own: sum(effect.width * effect.groups.count for effect in own)
    )
    return nested, crossed
