"""The two tail probabilities that a ROC curve needs, of a distribution, of a sample, and of a sum.

For an independent signal S and noise N, P(S + N < x) = ∫ P(S < x − n) dF_N(n). The integral is a
Stieltjes sum over cells, in each of which both factors are quartics through five Gauss-Lobatto
points. It needs no density, so jumps, kinks and spikes do no harm.
"""

from __future__ import annotations

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from podkit.data.distributions import Distribution
from podkit.data.source import Source
from podkit.errors import PodError, check_number
from podkit.numerics import Floats, chunks

# Every distribution is known by its quantiles at these normal scores, which leaves out 6e-16 at
# each end.
SCORES = np.linspace(-8, 8, 33)
LEVELS = special.ndtr(SCORES)
# The Gauss-Lobatto points of a cell.
CELL_POINTS = 0.5 + 0.5 * np.array([-1, -np.sqrt(3 / 7), 0, np.sqrt(3 / 7), 1])
# Column j holds the coefficients of the quartic that is 1 at point j and 0 at the others.
CELL_BASIS = np.linalg.inv(np.vander(CELL_POINTS, increasing=True))
_PROBES = np.array([0.07, 0.34, 0.66, 0.93])
_CDF_TOLERANCE, _TABLE_CELLS = 1e-5, 8
_MOST_HALVINGS, _MOST_NODES, _MOST_ATOMS = 30, 2000, 1_000_000
# ∫ xⁱ d(xʲ) over a unit cell, carried over to quartics given by their five values.
_POWERS = np.arange(5)
_PAIRING = CELL_BASIS.T @ (_POWERS / np.maximum(_POWERS[:, None] + _POWERS, 1)) @ CELL_BASIS


def cell_points(edges: Floats) -> Floats:
    """Return a row of five points for each cell."""
    return edges[:-1, None] + np.diff(edges)[:, None] * CELL_POINTS


def subdivided(nodes: Floats, fractions: Floats) -> Floats:
    """Return the points at `fractions` of each cell, then the last node."""
    return np.append(nodes[:-1, None] + np.diff(nodes)[:, None] * fractions, nodes[-1])


@dataclass(frozen=True, eq=False)
class Continuous:
    """A distribution with no jumps. `below(x)` is P(X < x), and `above(x)` is P(X ≥ x)."""

    label: str
    below: Callable[[Floats], Floats]
    above: Callable[[Floats], Floats]
    quantiles: Floats  # at LEVELS
    mean: Callable[[], float]

    @cached_property
    def nodes(self) -> Floats:
        """Cell edges, halved wherever a quartic misses the cdf: at kinks, gaps and spikes."""
        nodes = np.unique(self.quantiles[::2])
        points = np.append(CELL_POINTS, _PROBES)
        predict = np.vander(_PROBES, 5, increasing=True) @ CELL_BASIS
        left, right = nodes[:-1], nodes[1:]
        for _ in range(_MOST_HALVINGS):
            cdf = self.below(left[:, None] + (right - left)[:, None] * points)
            rough = np.abs(cdf[:, :5] @ predict.T - cdf[:, 5:]).max(axis=1) > _CDF_TOLERANCE
            # A cell this narrow holds a spike, whose shape cannot matter to a sum.
            rough &= right - left > 1e-7 * (self.quantiles[20] - self.quantiles[12])
            if not rough.any() or len(nodes) > _MOST_NODES:
                break
            middle = (left[rough] + right[rough]) / 2
            nodes = np.union1d(nodes, middle)
            left, right = np.append(left[rough], middle), np.append(middle, right[rough])
        return nodes

    @cached_property
    def _table(self) -> Any:
        from scipy.interpolate import PPoly

        edges = np.unique(subdivided(self.nodes, np.arange(_TABLE_CELLS) / _TABLE_CELLS))
        cells = self.below(cell_points(edges))
        cells[0, 0] = 0  # so that distributions which do not overlap give exactly 0
        quartics = CELL_BASIS @ (cells - cells[:, :1]).T
        quartics[0] = cells[:, 0]
        return edges, PPoly(quartics[::-1], np.arange(len(edges), dtype=float))

    def tabulated(self, x: Floats) -> Floats:
        """`below` from a table of quartics. SciPy takes up to a millisecond for one exact value."""
        edges, quartics = self._table
        return quartics(np.interp(x, edges, quartics.x))


@dataclass(frozen=True, eq=False)
class Atoms:
    """Sorted, distinct `values` with `weights` that sum to 1.

    `count` is the number of independent readings behind a sample, and None for an exact
    distribution.
    """

    label: str
    values: Floats
    weights: Floats
    count: float | None = None
    synthetic: bool = False

    @classmethod
    def of_sample(
        cls, sample: Floats, *, count: float | None = None, synthetic: bool = False
    ) -> Atoms:
        values, repeats = np.unique(sample, return_counts=True)
        label = f"sample of {len(sample):,}, {values[0]:.4g} to {values[-1]:.4g}"
        return cls(label, values, repeats / len(sample), count or len(sample), synthetic)

    @cached_property
    def _cumulative(self) -> Floats:
        total = np.cumsum(np.append(0, self.weights))
        return total / total[-1]

    def below(self, x: Floats) -> Floats:
        return self._cumulative[np.searchsorted(self.values, x)]

    def above(self, x: Floats) -> Floats:
        return 1 - self.below(x)

    def mean(self) -> float:
        return float(self.values @ self.weights)

    @property
    def quantiles(self) -> Floats:
        return self.values[np.searchsorted(self._cumulative[1:], LEVELS)]

    def grouped(self, most: int) -> Atoms:
        """Merge neighbours at their mean, into at most `most` atoms of about equal weight."""
        if len(self.values) <= most:
            return self
        bins = np.minimum((self._cumulative[:-1] * most).astype(int), most - 1)
        group = np.unique(bins, return_inverse=True)[1]
        weights = np.bincount(group, self.weights).astype(float)
        values = np.bincount(group, self.weights * self.values) / weights
        return Atoms(self.label, values, weights, self.count, self.synthetic)


def as_tails(name: str, given: Any) -> Continuous | Atoms:
    """Check a user's distribution, sample or single number."""
    if isinstance(given, np.ndarray) and not given.ndim:
        given = given.item()
    if isinstance(given, numbers.Real):
        value = check_number(name, given)
        return Atoms(f"fixed at {value:g}", np.array([value]), np.ones(1))
    if hasattr(given, "cdf") and not isinstance(given, pd.DataFrame | pd.Series):
        return _from_distribution(name, given)
    synthetic = isinstance(given, pd.Series | pd.DataFrame) and bool(given.attrs.get("synthetic"))
    return Atoms.of_sample(_checked_sample(name, given), synthetic=synthetic)


def _from_distribution(name: str, given: Any) -> Continuous | Atoms:
    distribution = Distribution.of(given, name)
    label, median = str(distribution), distribution.ppf(0.5)
    if distribution.discrete:
        if (atoms := distribution.atoms(1e-14, _MOST_ATOMS)) is None:
            raise PodError(f"{name} takes too many values. Use a continuous distribution.")
        return Atoms(label, *atoms)
    tail = LEVELS[SCORES < 0]
    quantiles = np.concatenate([distribution.ppf(tail), [median], distribution.isf(tail[::-1])])
    finite = np.isfinite(quantiles)
    quantiles = np.sort(np.interp(SCORES, SCORES[finite], quantiles[finite]))
    if quantiles[0] == quantiles[-1]:
        return Atoms(label, quantiles[:1], np.ones(1))
    return Continuous(label, distribution.cdf, distribution.sf, quantiles, distribution.mean)


def _checked_sample(name: str, given: Any) -> Floats:
    if isinstance(given, pd.DataFrame) and given.shape[1] == 1:
        given = given.iloc[:, 0]
    listed = isinstance(given, list | tuple) and not any(np.ndim(cell) for cell in given)
    if not listed and (isinstance(given, list | tuple) or np.ndim(given) != 1):
        raise PodError(
            f"{name} must be a frozen scipy.stats distribution or one column of readings, such as "
            f'table["{name}"], not this {type(given).__name__}. For repeated readings at each '
            "spot, see podkit.risk.noise_from_repeats."
        )
    column = pd.Series(given)
    if len(column) < 2:
        raise PodError(f"A sample of {name} needs at least 2 readings, not {len(column)}.")
    if column.dtype.kind in "bcmM":
        raise PodError(f"{name} holds values of type {column.dtype}. Give the readings as numbers.")
    values = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    bad = np.flatnonzero(~np.isfinite(values))
    if len(bad):
        where = "" if column.name is None else f" (column {column.name!r})"
        raise PodError(
            f"{name}{where} has no finite number in {Source.of(column.to_frame()).name_rows(bad)}: "
            f"the first holds {str(column.iloc[bad[0]])[:60]!r}. Remove a reading that was never "
            "taken. For one below the instrument's floor, enter the floor: leaving it out would "
            "bias the curve."
        )
    return values


def stieltjes(integrand: Floats, cdf: Floats) -> Floats:
    """Return ∫ integrand d(cdf) over each cell, given a row of values at `CELL_POINTS`.

    It needs no density, so a density that is infinite or has steps does no harm.
    """
    return np.einsum("ci,ci->c", integrand @ _PAIRING, cdf - cdf[:, :1])


@dataclass(frozen=True, eq=False)
class Sum:
    """Signal plus independent noise, or plus normal noise whose sd grows with the signal.

    In the second case `growth` is (intercept, slope), and `noise` is the noise at no signal.
    """

    signal: Continuous | Atoms
    noise: Continuous | Atoms
    growth: tuple[float, float] | None = None

    @property
    def quantiles(self) -> Floats:
        """Not the sum's own quantiles, but points that span it as evenly."""
        signal = self.signal.quantiles
        return np.sort(
            signal + (SCORES * self._sd(signal) if self.growth else self.noise.quantiles)
        )

    def below(self, thresholds: Floats) -> Floats:
        """Return P(signal + noise < threshold) for a flat array, which is 1 − POD."""
        finite = np.isfinite(thresholds)
        wanted = thresholds[finite, None]
        width = max(
            len(each.values) if isinstance(each, Atoms) else 16 * len(each.nodes)
            for each in (self.signal, self.noise)
        )
        parts = [self._below(wanted[rows]) for rows in chunks(len(wanted), width)]
        result = (thresholds > 0).astype(float)
        result[finite] = np.clip(np.concatenate([[], *parts]), 0, 1)
        return result

    def given_signal(self, thresholds: Floats, signal: Floats) -> Floats:
        """Return P(signal + noise < threshold) for known signals. The arguments broadcast."""
        if self.growth:
            return special.ndtr((thresholds - signal) / self._sd(signal))
        fixed = isinstance(self.signal, Atoms) and len(self.signal.values) == 1
        if isinstance(self.noise, Atoms) or fixed:
            return self.noise.below(thresholds - signal - self.rounding)
        return self.noise.tabulated(thresholds - signal)

    @property
    def rounding(self) -> float:
        """With two samples, 0.1 + 0.7 must reach a threshold of 0.8, whatever the unit."""
        if isinstance(self.signal, Atoms) and isinstance(self.noise, Atoms):
            ends = (self.signal.values[[0, -1]], self.noise.values[[0, -1]])
            return 1e-14 * float(np.abs(ends).max())
        return 0.0

    def _sd(self, signal: Floats) -> Floats:
        assert self.growth
        return self.growth[0] + self.growth[1] * np.maximum(signal, 0)

    def _below(self, thresholds: Floats) -> Floats:
        signal, noise = self.signal, self.noise
        if isinstance(signal, Atoms):
            return self.given_signal(thresholds, signal.values) @ signal.weights
        if isinstance(noise, Atoms):
            return signal.tabulated(thresholds - noise.values) @ noise.weights
        # Cells fine enough for both distributions, however much narrower one is than the other.
        own = np.broadcast_to(signal.nodes, (len(thresholds), len(signal.nodes)))
        edges = thresholds - noise.nodes
        if self.growth:
            # The signals that lie each of SCORES of their own sd below the threshold.
            stretch = 1 + SCORES * self.growth[1]
            reach = thresholds - SCORES * self.growth[0]
            grown = reach / np.where(stretch == 0, 1, stretch)
            edges = np.hstack([edges, grown, np.zeros_like(thresholds)])
        else:  # further from the threshold, the noise cannot change the result
            own = np.clip(own, edges[:, -1:], edges[:, :1])
        edges = np.sort(np.clip(np.hstack([own, edges]), signal.nodes[0], signal.nodes[-1]))
        widths = np.diff(edges)
        row, cell = np.nonzero(widths)
        points = edges[row, cell, None] + widths[row, cell, None] * CELL_POINTS
        parts = stieltjes(self.given_signal(thresholds[row], points), signal.tabulated(points))
        # A signal under the first edge is sure to be missed.
        return signal.tabulated(edges[:, 0]) + np.bincount(row, parts, len(thresholds))
