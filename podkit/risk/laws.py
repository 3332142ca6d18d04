"""A distribution or a sample, reduced to the two tail probabilities that a ROC curve needs."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from podkit.data.source import Source
from podkit.errors import PodError, check_number
from podkit.numerics import Floats

# Every law is known by its quantiles at these normal scores, which leaves out 6e-16 at each end.
SCORES = np.linspace(-8, 8, 33)
LEVELS = special.ndtr(SCORES)
# The Gauss-Lobatto points of a cell.
CELL_POINTS = 0.5 + 0.5 * np.array([-1, -np.sqrt(3 / 7), 0, np.sqrt(3 / 7), 1])
# Column j holds the coefficients of the quartic that is 1 at point j and 0 at the others.
CELL_BASIS = np.linalg.inv(np.vander(CELL_POINTS, increasing=True))

_PROBES = np.array([0.07, 0.34, 0.66, 0.93])
_CDF_TOLERANCE, _TABLE_CELLS = 1e-5, 8
_MOST_HALVINGS, _MOST_NODES, _MOST_ATOMS = 30, 2000, 1_000_000


def cell_points(edges: Floats) -> Floats:
    """Return a row of five points for each cell."""
    return edges[:-1, None] + np.diff(edges)[:, None] * CELL_POINTS


def subdivided(nodes: Floats, fractions: Floats) -> Floats:
    """Return the points at `fractions` of each cell, then the last node."""
    return np.append(nodes[:-1, None] + np.diff(nodes)[:, None] * fractions, nodes[-1])


@dataclass(frozen=True, eq=False)
class Continuous:
    """A law with no jumps. `below(x)` is P(X < x), and `above(x)` is P(X ≥ x)."""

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
        cells[0, 0] = 0  # so that laws which do not overlap give exactly 0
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

    `count` is the number of independent readings behind a sample, and None for an exact law.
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


def as_law(name: str, given: Any) -> Continuous | Atoms:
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


def _from_distribution(name: str, law: Any) -> Continuous | Atoms:
    from scipy import stats

    family = getattr(law, "dist", law)
    tabulated = hasattr(law, "xk") or isinstance(law, stats.rv_histogram)
    if isinstance(law, type) or (
        isinstance(law, stats.rv_continuous | stats.rv_discrete) and not tabulated
    ):
        raise PodError(
            f"{name} is a family of distributions. Give it its parameters, "
            "as in scipy.stats.norm(0, 0.15)."
        )
    # SciPy's newer distributions, such as stats.Normal and stats.Mixture, use other names.
    names = ("sf", "ppf", "isf") if hasattr(law, "ppf") else ("ccdf", "icdf", "iccdf")
    if not all(hasattr(law, method) for method in names):
        raise PodError(f"{name} must be a scipy.stats distribution of one variable, or a sample.")
    above, lower, upper = (_quiet(getattr(law, method)) for method in names)
    median = lower(0.5)
    if np.ndim(median) or not np.isfinite(median):
        raise PodError(
            f"The distribution of {name} has invalid parameters. Each must be one number, and "
            "the scale must be above zero."
        )
    label = _described(law)
    if hasattr(family, "xk"):
        return _exact_atoms(label, family.xk + (law.support()[0] - family.xk[0]), family.pk)
    if hasattr(law, "pmf") and law.pmf(median) > 0:
        first, last = lower(1e-14), upper(1e-14)
        if not last - first < _MOST_ATOMS:
            raise PodError(f"{name} takes too many values. Use a continuous distribution.")
        values = first + np.arange(last - first + 1)
        return _exact_atoms(label, values, law.pmf(values))
    tail = LEVELS[SCORES < 0]
    quantiles = np.concatenate([lower(tail), [median], upper(tail[::-1])])
    finite = np.isfinite(quantiles)
    quantiles = np.sort(np.interp(SCORES, SCORES[finite], quantiles[finite]))
    if quantiles[0] == quantiles[-1]:
        return Atoms(label, quantiles[:1], np.ones(1))
    return Continuous(label, _quiet(law.cdf), above, quantiles, law.mean)


def _exact_atoms(label: str, values: Floats, weights: Floats) -> Atoms:
    kept = weights > 0
    return Atoms(label, values[kept].astype(float), weights[kept] / weights.sum())


def _quiet(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Far in a tail, some laws overflow on their way to an exact 0 or 1."""
    return partial(_call_quietly, function)


def _call_quietly(function: Callable[[Any], Any], values: Any) -> Any:
    with np.errstate(all="ignore"):
        return function(values)


def _described(law: Any) -> str:
    if not hasattr(law, "dist"):
        return type(law).__name__
    given = [f"{float(value):.4g}" for value in law.args]
    given += [f"{key}={float(value):.4g}" for key, value in law.kwds.items()]
    return f"{law.dist.name}({', '.join(given)})"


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
