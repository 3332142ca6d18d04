"""Draws of the POD of a new inspector on a new flaw, from repeated hits and misses.

    P(hit) = cdf(A + B·x + F_i + I_j),    F_i ~ N(0, σ_F²),    I_j ~ N(0, σ_I²)

Specimens, if they are named, add an effect of the same kind.

The prior on the curve averaged over the effects is flat in its intercept, and falls with its slope
b as b^(−2.5). Jeffreys's would fall as b^(−2), but few hits and misses overstate the slope; at
b^(−4), the bound covers 98 to 99 %. It is flat in the coefficients of any factors, and each adds ½
to that power, as it does to Jeffreys's.
The prior on each σ is flat where the readings cannot resolve
it, and flat in log σ above. Effects and spreads are moved both with and against the data, since
either way alone mixes badly in some studies.

Yu, Y. and Meng, X.-L. (2011). To center or not to center: that is not the question. Journal of
Computational and Graphical Statistics 20, 531–570.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
import scipy
from scipy import special

from podkit.display.progress import progress
from podkit.hits.binary_line import BinaryLine
from podkit.inference.links import Link
from podkit.numerics import Floats, solve_monotone

MAX_READINGS = 50_000
_CHAINS = 32
# In units of the link's own sd. Inspectors who always agree would send the flaws' to infinity.
WIDEST = 8.0
_UNSETTLED = 0.35
_STEPS, _REACH = 1000, 24
_SLOPE_POWER = 2.5


class _Outcomes:
    """The log-probability of each reading in each chain, which is nearly all the sampler's work.

    It is looked up in a table, several times faster than a link computes it. That rounds each
    score to 1/1,000 of the link's sd, and stops at `_REACH` sds.
    """

    def __init__(self, link: Link, design: scipy.sparse.csr_array, hit: Floats) -> None:
        step, self._half = link.sd / _STEPS, _REACH * _STEPS
        scores = step * (np.arange(-self._half, self._half + 1) + 0.5)
        self._table = np.r_[link.miss(-scores).log, link.hit(scores).log].clip(-60).astype("f4")
        self._design = (design / step).astype("f4")
        self._origin = (self._half + len(scores) * hit[:, None]).astype("f4")

    def __call__(self, coefficients: Sequence[Floats]) -> Floats:
        places = self._design @ np.vstack(coefficients, dtype="f4")
        np.clip(places, -self._half, self._half, out=places)
        places += self._origin
        return self._table.take(places.astype(np.intp), mode="wrap")


class _Chains:
    """The last axis runs over the chains, in `line`, `spreads`, `terms` and each of `effects`."""

    def __init__(
        self,
        pooled: BinaryLine,
        rows: Floats,
        hit: Floats,
        codes: Sequence[np.ndarray],
        generator: np.random.Generator,
    ) -> None:
        self.link, self.codes, self.random = pooled.link, codes, generator
        ones = np.ones(len(rows), "f4")
        self.members = [
            scipy.sparse.csr_array((ones, (code, np.arange(len(rows))))) for code in codes
        ]
        design = scipy.sparse.hstack(
            [scipy.sparse.csr_array(rows), *(m.T for m in self.members)], "csr"
        )
        self.outcomes = _Outcomes(self.link, design, hit)
        pod = np.clip(self.link.cdf(rows @ pooled.parameters), 0.02, 0.98)[:, None]
        # What the readings of each level say about its effect, roughly.
        self.precisions = [m @ (2.8 * pod * (1 - pod)) / self.link.sd**2 for m in self.members]
        self.resolution = np.array([[1 / precision.mean()] for precision in self.precisions])
        self.stride = np.linalg.cholesky(pooled.covariance) * np.sqrt(2 / rows.shape[1])
        # Where a level has one size, as a flaw has, its effect can trade against the slope too,
        # and so against any other column that is constant within the levels.
        self.trades = []
        for code in codes:
            own = rows[np.unique(code, return_index=True)[1]]
            columns = np.flatnonzero(np.isclose(own[code], rows).all(axis=0))
            own = own[:, columns]
            self.trades.append((columns, own, np.linalg.cholesky(np.linalg.inv(own.T @ own))))
        self.spreads = self.link.sd * generator.uniform(0.3, 1.5, (len(codes), _CHAINS))
        self.line = np.tile(pooled.parameters[:, None], _CHAINS)
        self.effects = [np.zeros((code.max() + 1, _CHAINS)) for code in codes]
        self.terms = self.outcomes([self.line, *self.effects])
        self.prior = self._prior(self.line, self.spreads)

    def _prior(self, line: Floats, spreads: Floats) -> Floats:
        """The log density of (the line, log spreads)."""
        variances = spreads**2
        shares = np.log(variances / (variances + self.resolution)).sum(axis=0)
        widening = 1 + variances.sum(axis=0) / self.link.sd**2
        slope = line[1] ** 2 / widening + self.link.sd**2 / 4
        power = _SLOPE_POWER + (len(line) - 2) / 2
        density = (shares - power * np.log(slope)) / 2 - len(line) / 2 * np.log(widening)
        return np.where(spreads.max(axis=0) < WIDEST * self.link.sd, density, -np.inf)

    def _accepts(self, gain: Floats) -> np.ndarray:
        return gain > -self.random.standard_exponential(gain.shape)

    def _offer(self, line: Floats, spreads: Floats, gain: Floats | float = 0.0) -> np.ndarray:
        """Move the chains that accept this line and these spreads, and tell which did."""
        prior = self._prior(line, spreads)
        moves = self._accepts(gain + prior - self.prior)
        self.line, self.prior = np.where(moves, line, self.line), np.where(moves, prior, self.prior)
        self.spreads = np.where(moves, spreads, self.spreads)
        return moves

    def move_effects(self, factor: int) -> None:
        now, variance = self.effects[factor], self.spreads[factor] ** 2
        step = 2.2 / np.sqrt(1 / variance + self.precisions[factor])
        offered = now + step * self.random.standard_normal(now.shape)
        change = self.outcomes([self.line, *(offered if e is now else e for e in self.effects)])
        change -= self.terms
        gain = self.members[factor] @ change + (now**2 - offered**2) / (2 * variance)
        moves = self._accepts(gain)
        self.effects[factor] = np.where(moves, offered, now)
        change *= moves.astype("f4").take(self.codes[factor], axis=0)
        self.terms += change

    def move_against_effects(self, factor: int) -> None:
        """Draw the spread, then trade the line against the effects. No score changes."""
        effects, (columns, rows, root) = self.effects[factor], self.trades[factor]
        spreads, line = self.spreads.copy(), self.line.copy()
        squares = (effects**2).sum(axis=0) + 1e-12
        spreads[factor] = np.sqrt(squares / self.random.chisquare(len(rows), _CHAINS))
        self._offer(self.line, spreads)
        noise = self.spreads[factor] * self.random.standard_normal((len(root), _CHAINS))
        shift = root @ (root.T @ (rows.T @ effects) + noise)
        line[columns] += shift
        effects -= rows @ (shift * self._offer(line, self.spreads))

    def move_with_effects(self, kind: int) -> None:
        """Move the line, or stretch it with every effect, or stretch one factor's effects."""
        line, stretch = self.line, np.zeros(self.spreads.shape)
        # Steps of several lengths suit studies of any size, with no tuning.
        normals = self.random.standard_normal((len(line), _CHAINS))
        normals *= 2.0 ** self.random.integers(-1, 2, _CHAINS)
        volume = np.zeros(_CHAINS)
        if kind == 0:
            line = line + 1.5 * self.stride @ normals
        elif kind == 1:
            stretch += normals[0] * 4 / np.sqrt(len(self.terms))
            line, volume = line * np.exp(stretch[0]), len(line) * stretch[0]
        else:
            stretch[kind - 2] = 0.35 * normals[0]
        effects = [each * by for each, by in zip(self.effects, np.exp(stretch), strict=True)]
        change = self.outcomes([line, *effects])
        change -= self.terms
        gain = (self.members[-1] @ change).sum(axis=0) + volume
        moves = self._offer(line, self.spreads * np.exp(stretch), gain)
        self.effects = [np.where(moves, *pair) for pair in zip(effects, self.effects, strict=True)]
        change *= moves.astype("f4")
        self.terms += change


def posterior(
    pooled: BinaryLine,
    rows: Floats,
    hit: Floats,
    codes: Sequence[np.ndarray],
    draws: int,
    generator: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Return the line and the spreads, each as (sweeps, chains, parameters), for these `rows`."""
    chains, kept = _Chains(pooled, rows, hit, codes, generator), math.ceil(draws / _CHAINS)
    warm_up, lines, spreads = max(100, kept // 2), [], []
    for sweep in progress(range(warm_up + kept), "Flaw and inspector effects"):
        for factor in range(len(codes)):
            chains.move_effects(factor)
            chains.move_against_effects(factor)
        chains.move_with_effects(sweep % 2)
        for _ in range(min((rows.shape[1] - 1) // 2, 6)):  # more coefficients need more steps
            chains.move_with_effects(0)
        chains.move_with_effects(2 + sweep % len(codes))
        lines.append(chains.line.T)
        spreads.append(chains.spreads.T)
    return np.array(lines[warm_up:]), np.array(spreads[warm_up:])


def marginal_lines(link: Link, line: Floats, spreads: Floats) -> tuple[Floats, bool]:
    """Return the draws' `averaged_lines`, and whether the chains agree."""
    drawn = averaged_lines(link, line, spreads)
    between = drawn.mean(axis=0).var(axis=0) / drawn.var(axis=(0, 1))
    return drawn.reshape(-1, line.shape[-1]), bool((between < _UNSETTLED + 2 / len(line)).all())


def averaged_lines(link: Link, line: Floats, spreads: Floats) -> Floats:
    """The line for the POD averaged over the effects, with the parameters on the last axis.

    That average is not quite of the link's shape. The line has its a50 and its a90.
    """
    grid, table = _blurred_scores(link)
    middle, upper = (np.interp(np.linalg.norm(spreads, axis=-1), grid, scores) for scores in table)
    own = link.score(np.array([0.5, 0.9]))
    shrink = (own[1] - own[0]) / (upper - middle)
    drawn = shrink[..., None] * line
    drawn[..., 0] = own[0] + shrink * (line[..., 0] - middle)
    return drawn


@cache
def _blurred_scores(link: Link) -> tuple[Floats, Floats]:
    """The scores at which the POD, averaged over a normal shift of each sd, is 0.5 and 0.9."""
    spreads = link.sd * 1.5 * WIDEST * np.linspace(0, 1, 80) ** 2
    normals = special.ndtri((np.arange(1000) + 0.5) / 1000)

    def excess(score: Floats, spread: Floats, level: Floats) -> Floats:
        return link.cdf(score[..., None] + spread[..., None] * normals).mean(axis=-1) - level

    spread, level = np.tile(spreads, 2), np.repeat([0.5, 0.9], len(spreads))
    guess = link.score(level)
    return spreads, solve_monotone(excess, guess - 1, guess + 1 + spread, spread, level).reshape(
        2, -1
    )
