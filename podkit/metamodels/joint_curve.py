"""The results of joint kriging: the ordinary POD, and the curve at given inputs."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from podkit.curve import PodCurve
from podkit.data.columns import check_table, find_column
from podkit.errors import PodError, check_confidence, warn
from podkit.metamodels.joint_model import JointModel
from podkit.metamodels.joint_surface import AveragedShortfall, JointCurves
from podkit.numerics import Floats, as_floats, random_generator, upper_bound_of_draws
from podkit.random_pod import margins
from podkit.random_pod.curve import QuantileFunction, QuantileFunctionCurve
from podkit.random_pod.family import RandomPod
from podkit.random_pod.levels import SCORES
from podkit.random_pod.metamodel import metamodel_sample
from podkit.sensitivity.contrast_samples import describe_row, given_inputs
from podkit.signal_curve import SignalCurve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# An input may lie this share of the design's range beyond it without a warning.
_REACH = 0.05
_NO_BOUND = (
    "The runs do not show that the signal grows with the size, or the confidence is beyond what "
    "the draws can show. Add design points over a wider range of sizes, or lower the confidence."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class JointKrigingCurve(SignalCurve):
    """The result of `joint_kriging`. As a curve it is the ordinary POD, averaged over the inputs.

    Attributes
    ----------
    slope : float
        α1, on the chosen scales.
    random_pod : RandomPod
        The curves over the inputs, for their variance and their indices.
    q2 : float
        The share of the variance of the design points' mean signals, the size's effect apart,
        that is predicted when each is left out. Noise lowers it too.
    """

    _model: JointModel
    _laws: dict[str, Any]
    _averaged: AveragedShortfall
    _samples: int
    _seed: int

    @property
    def slope(self) -> float:
        return self._signal_scale.conventional[1] * self._model.slope

    @property
    def q2(self) -> float:
        return self._model.q2

    def mean(self) -> PodCurve:
        """Return the POD-mean, with a bound for the kriging and the Monte Carlo error."""
        return self.random_pod.mean()

    def quantile(self, alpha: float) -> PodCurve:
        """Return the POD-quantile of level `alpha`, with a bound like that of `mean`."""
        return self.random_pod.quantile(alpha)

    def at(self, inputs: Mapping[str, float] | pd.Series) -> ConditionalCurve:
        """Return the curve for one value of each input, with the kriging error's bound and band."""
        if not isinstance(inputs, Mapping | pd.Series):
            raise PodError(f"at takes a dict with a number for each of {list(self._laws)}.")
        point, doubts = self._points(pd.DataFrame([dict(inputs)]))
        curves, generator = self._curve_model, random_generator(self._seed)
        surfaces = self._model.draws(point.to_numpy(), margins.DRAWS, generator)
        draws = curves.sizes(
            np.concatenate([surface.shortfall(SCORES) for surface in surfaces]),
            np.array([[surface.slope] for surface in surfaces]),
        )
        estimate = curves.table(point)[0]
        return ConditionalCurve(
            method="joint kriging at given inputs",
            bound="kriging",
            n=self.n,
            _size_name=self._size_name,
            _size_scale=self._size_scale,
            _size_range=self._size_range,
            _source=self._source,
            _fit_warnings=(*self._fit_warnings, *doubts),
            _function=QuantileFunction(estimate, margins.drawn(draws, estimate)),
            _counted="Readings",
            _own_facts=(
                ("Inputs", describe_row(point, 0)),
                ("Threshold", f"{self.threshold:g}"),
                ("Bound", "kriging (draws of the slope, the mean signal and the noise)"),
            ),
            _tested=True,
            _is_synthetic=self._synthetic,
            _no_bound=_NO_BOUND,
            _draws=draws,
        )._announced()

    def predict(self, inputs: pd.DataFrame) -> pd.DataFrame:
        """Return the `intercept` α0 + m(x) and the `noise` δ(x) by row, on the chosen scales."""
        points, doubts = self._points(inputs)
        warn(*doubts)
        surface, (offset, factor) = (
            self._model.at(points.to_numpy()),
            self._signal_scale.conventional,
        )
        intercept = offset + factor * (surface.signal - surface.slope * self._model.centre)
        return pd.DataFrame({"intercept": intercept, "noise": factor * surface.noise}, inputs.index)

    def _points(self, table: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
        """The model's inputs from a user's table, and warnings for those beyond the design."""
        columns = {name: find_column(check_table(table), name, "inputs") for name in self._laws}
        points = given_inputs(pd.DataFrame(columns), len(table), "rows")
        doubts = []
        for name, design in zip(self._laws, self._model.points.x.T, strict=True):
            low, high, reach = design.min(), design.max(), _REACH * np.ptp(design)
            outside = points[name][~points[name].between(low - reach, high + reach)]
            if len(outside):
                doubts.append(
                    f"{name} = {outside.iloc[0]:.4g} lies outside the design ({low:.4g} to "
                    f"{high:.4g}), so the result is an extrapolation. Add runs there."
                )
        return points, doubts

    @cached_property
    def _curve_model(self) -> JointCurves:
        return JointCurves(self._model, self._laws, self._level, self._size_scale)

    @cached_property
    def random_pod(self) -> RandomPod:
        return RandomPod(metamodel_sample(self, self._samples, self._seed))

    @cached_property
    def _function(self) -> QuantileFunction:
        return self._averaged.curve(self._curve_model)

    def _size_at(self, probability: Floats, confidence: float | None) -> Floats:
        return self._function.size_at(probability, confidence)

    def _pod(self, sizes: Floats, confidence: float | None) -> Floats:
        return self._function.pod(sizes, confidence)

    def _why_unbounded(self, probability: float, confidence: float | None) -> str:
        return _NO_BOUND

    def _facts(self) -> list[tuple[str, str]]:
        points = self._model.points
        replicates = " to ".join(map(str, np.unique([points.count.min(), points.count.max()])))
        noise = self._signal_scale.conventional[1] * self._model.at(points.x).noise
        return [
            *super()._facts(),
            ("Inputs", ", ".join(self._laws)),
            ("Design", f"{len(points.count):,} points, each run {replicates} times"),
            ("Model", f"slope {self.slope:.5g}, noise {noise.min():.3g} to {noise.max():.3g}"),
            ("Q²", f"{self.q2:.3f}"),
            ("Curve", "the ordinary POD, averaged over the inputs"),
            ("Bound", f"{self.bound} (the metamodel's error and the Monte Carlo error)"),
        ]

    def _report_figures(self) -> list[Callable[[Axes], object]]:
        return [*super()._report_figures(), self.random_pod.plot]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ConditionalCurve(QuantileFunctionCurve):
    """The POD curve at given inputs."""

    _draws: Floats

    def band(self, probability: ArrayLike | None = None, confidence: float = 0.95) -> pd.DataFrame:
        """Tabulate `pod`, `size`, and a two-sided pointwise interval from `low` to `high`."""
        asked = np.linspace(0.005, 0.995, 199) if probability is None else probability
        levels, side = (
            as_floats("probability", asked).ravel(),
            (1 + check_confidence(confidence)) / 2,
        )
        size, high = self.size_at(levels), self.size_at(levels, side)
        # Draws with a falling signal have infinite sizes, so they sort away from this end.
        lowest = -upper_bound_of_draws(-self._draws.T, side)
        low = np.minimum(np.interp(special.ndtri(levels), SCORES, lowest), size)
        return pd.DataFrame({"pod": levels, "size": size, "low": low, "high": high})

    def plot_band(self, ax: Axes | None = None, confidence: float = 0.95) -> Axes:
        """Draw the curve in its two-sided band. Several calls can share one `ax`."""
        from podkit.display.random_pod import draw_band

        title = self._titled(f"POD at given inputs, with {100 * confidence:g} % bands")
        name = dict(self._own_facts)["Inputs"]
        return draw_band(ax, self.band(confidence=confidence), name, self._size_name, title)
