"""Sensitivity indices oriented to the mean or to a quantile (Fort, Klein and Rachdi 2016)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from podkit.data.columns import find_column
from podkit.data.inputs import Inputs
from podkit.display.text import Summary
from podkit.errors import PodError, check_confidence, check_count, warn
from podkit.numerics import Floats, as_floats, random_generator, read_only
from podkit.sensitivity import contrast_slices as sliced
from podkit.sensitivity.contrast_samples import (
    BLOCKS,
    DEFAULT_SAMPLES,
    check_alpha,
    evaluate,
    given_inputs,
    sample_blocks,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEAST_SLICES = 2
_COARSE_SLICES = 8


def contrast_indices(
    output: Callable[[pd.DataFrame], ArrayLike] | ArrayLike,
    inputs: Inputs | pd.DataFrame,
    alpha: float | None = None,
    *,
    samples: int = DEFAULT_SAMPLES,
    seed: int = 0,
) -> ContrastIndices:
    """Measure how much knowing each input tells about a scalar output's mean or quantile.

    See Browne (2017), part 3. For the mean these are the first-order Sobol' indices. For a random
    curve, use `RandomPod.indices`.

    Parameters
    ----------
    output : callable or array
        A function from a DataFrame of inputs to one number per row, or the outputs of runs
        already made.
    inputs : dict or DataFrame
        For a function, each input's frozen `scipy.stats` distribution. For runs, their inputs,
        one row each, drawn from the inputs' distributions.
    alpha : float, optional
        The quantile's level. None orients the indices to the mean.
    samples : int
        The number of rows at which a function is evaluated.
    seed : int
    """
    generator = random_generator(seed)
    if callable(output):
        points = sample_blocks(inputs, samples, generator)
        values = evaluate("output", output, points)
    else:
        values = as_floats("output", output)
        if values.ndim != 1 or np.isinf(values).any():
            raise PodError("output must be a function, or one finite number for each run.")
        points = given_inputs(inputs, len(values), "outputs")
    return estimate_indices(
        values[:, None], np.ones(1), points, alpha, in_blocks=callable(output), generator=generator
    )


def estimate_indices(
    outputs: Floats,
    weights: Floats,
    points: pd.DataFrame,
    alpha: float | None,
    *,
    in_blocks: bool,
    generator: np.random.Generator,
    levels: Floats | None = None,
    size_name: str = "",
    synthetic: bool = False,
    doubts: tuple[str, ...] = (),
) -> ContrastIndices:
    """Integrate over the columns of `outputs`, which are the POD `levels` of a random curve."""
    alpha = None if alpha is None else check_alpha(alpha)
    rows, least = len(outputs), sliced.rows_per_slice(alpha)
    count = sliced.slice_count(rows, alpha)
    if count < _LEAST_SLICES:
        raise PodError(
            f"These indices need at least {_LEAST_SLICES * least:,} samples, and there are "
            f"{rows:,}. Add samples{'' if alpha is None else ', or bring alpha nearer to 0.5'}."
        )
    if (np.ptp(outputs, axis=0) <= 1e-13 * np.abs(outputs).max()).all():
        raise PodError("The output is the same for all inputs, so there is nothing to explain.")
    if count < _COARSE_SLICES:
        doubts += (
            f"{rows:,} samples cut each input into only {count} slices, so an effect that turns "
            f"within a slice is missed. Use {_COARSE_SLICES * least:,} samples or more.",
        )
    # Points of one Sobol' sequence are not independent, so the halves are different sequences.
    keys = np.arange(rows) if in_blocks else generator.permutation(rows)
    groups = BLOCKS if in_blocks else rows

    def by_group(slices: list[np.ndarray]) -> Floats:
        losses = sliced.contrasts(outputs, weights, alpha, slices, keys)
        return losses.reshape(groups, -1).mean(axis=1)

    total = by_group([np.arange(rows)])
    columns = []
    for name in points:
        values = points[name].to_numpy(dtype=float)
        fine, wide = (
            total - by_group(sliced.slices_along(values, number, least // 2))
            for number in (count, count // 2)
        )
        # What halving the slices gained is at least what thinner ones would still gain.
        columns.append([fine, fine - wide])
    gains, refinements = np.array(columns).swapaxes(0, 1)
    warn(*doubts)
    return ContrastIndices(
        alpha=alpha,
        warnings=doubts,
        _totals=read_only(total),
        _gains=read_only(gains),
        _unresolved=read_only(np.maximum(refinements.mean(axis=1), 0)),
        _outputs=read_only(outputs),
        _points=points,
        _levels=levels,
        _size_name=size_name,
        _synthetic=synthetic,
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ContrastIndices:
    """Contrast indices by input name.

    Attributes
    ----------
    raw : Series
        The mean fall in the contrast when an input is known.
    normalised : Series
        `raw` divided by `contrast`, between 0 and 1.
    contrast : float
        The contrast with no input known: the variance, for the mean.
    alpha : float or None
    warnings : tuple of str
    """

    alpha: float | None
    warnings: tuple[str, ...]
    _totals: Floats  # the contrast in each independent group of rows
    _gains: Floats  # its fall, by input and group
    _unresolved: Floats
    _outputs: Floats
    _points: pd.DataFrame
    _levels: Floats | None
    _size_name: str
    _synthetic: bool

    @property
    def contrast(self) -> float:
        return float(self._totals.mean())

    @property
    def raw(self) -> pd.Series:
        gains = np.clip(self._gains.mean(axis=1), 0, self.contrast)
        return pd.Series(gains, index=list(self._points), name="raw")

    @property
    def normalised(self) -> pd.Series:
        return (self.raw / self.contrast).rename("normalised")

    def to_frame(self, confidence: float = 0.95) -> pd.DataFrame:
        """Tabulate `normalised` and `raw`, each with a two-sided interval for sampling error."""
        groups = len(self._totals)
        factor = special.stdtrit(groups - 1, (1 + check_confidence(confidence)) / 2)
        gains = self._gains.mean(axis=1)
        # The delta method for a ratio.
        relative = self._gains - np.outer(gains / self.contrast, self._totals)
        table = {}
        for series, terms, unit, top, prefix in (
            (self.normalised, relative, self.contrast, 1.0, ""),
            (self.raw, self._gains, 1.0, np.inf, "raw_"),
        ):
            margin = factor * terms.std(axis=1, ddof=1) / np.sqrt(groups)
            table[series.name] = series
            table[f"{prefix}low"] = np.clip((gains - margin) / unit, 0, top)
            table[f"{prefix}high"] = np.clip((gains + margin + self._unresolved) / unit, 0, top)
        return pd.DataFrame(table)

    def conditional(self, name: str, slices: int = 16) -> pd.DataFrame:
        """Return the mean or quantile in each of `slices` equally likely ranges of one input.

        The index is the input's mean in the range. For a random curve each row is a conditional
        curve: the columns are POD levels, and the cells are sizes.
        """
        values = find_column(self._points, name, "name")
        least = sliced.rows_per_slice(self.alpha) // 2
        parts = sliced.slices_along(values.to_numpy(float), check_count("slices", slices), least)
        return pd.DataFrame(
            [sliced.feature_of(self._outputs[rows], self.alpha) for rows in parts],
            index=pd.Index([values.iloc[rows].mean() for rows in parts], name=values.name),
            columns=[self._feature] if self._levels is None else pd.Index(self._levels, name="pod"),
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the normalised indices with their 95 % intervals."""
        from podkit.display.contrast import draw_indices

        return draw_indices(ax, self.to_frame(), self._titled(f"Influence on the {self._feature}"))

    def plot_conditional(self, name: str, ax: Axes | None = None) -> Axes:
        """Draw `conditional(name)` beside the feature with no input known."""
        from podkit.display import contrast

        table, overall = self.conditional(name), sliced.feature_of(self._outputs, self.alpha)
        title = self._titled(f"The {self._feature} given {table.index.name}")
        if self._levels is None:
            return contrast.draw_conditional_values(ax, table, float(overall[0]), title)
        return contrast.draw_conditional_curves(ax, table, overall, self._size_name, title)

    def summary(self) -> Summary:
        facts = [
            (str(row.Index), f"{row.normalised:.3f} ({row.low:.3f} to {row.high:.3f})")
            for row in self.to_frame().itertuples()
        ]
        facts += [("Contrast", f"{self.contrast:.4g}"), ("Samples", f"{len(self._points):,}")]
        heading = self._titled(f"Indices for the {self._feature}, with 95 % intervals")
        return Summary(heading, facts, self.warnings)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> Any:
        return self.summary()._repr_html_()

    @property
    def _feature(self) -> str:
        name = "mean" if self.alpha is None else "quantile"
        name = name if self._levels is None else f"POD-{name}"
        return name if self.alpha is None else f"{self.alpha:g} {name}"

    def _titled(self, title: str) -> str:
        return f"{title} (synthetic data)" if self._synthetic else title
