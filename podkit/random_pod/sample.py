"""A sample of curves, and the errors that its origin puts on anything computed from it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import pandas as pd

from podkit.curve import PodCurve
from podkit.data.scales import Scale
from podkit.data.source import Source
from podkit.errors import PodError, check_choice, counted
from podkit.numerics import Floats, random_generator, read_only
from podkit.random_pod import margins
from podkit.random_pod.curve import QuantileFunction, QuantileFunctionCurve, shown_range
from podkit.random_pod.features import Feature, Quantile
from podkit.random_pod.levels import COARSE, completed, tail_doubts, weights_of
from podkit.sensitivity.contrast_samples import BLOCKS

# A sequence with fewer curves than this beyond a quantile cannot estimate it.
_BEYOND_QUANTILE = 2


class ModelDraws(Protocol):
    """Some of a metamodel's curves at the coarse levels, as fitted and as they might truly be."""

    def fitted(self) -> Floats: ...

    def drawn(self) -> Iterator[Floats]: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class CurveSample:
    """`in_blocks` tells curves computed at `BLOCKS` Sobol' sequences from given ones."""

    table: Floats
    points: pd.DataFrame | None
    in_blocks: bool
    origin: str
    seed: int
    fitted: tuple[PodCurve, ...] = ()
    model: ModelDraws | None = None
    size_name: str = "size"
    size_scale: Scale = field(default_factory=lambda: Scale("linear"))
    tested: tuple[float, float] | None = None
    source: Source | None = None
    synthetic: bool = False
    warnings: tuple[str, ...] = ()

    def curve(self, feature: Feature, bound: str) -> QuantileFunctionCurve:
        bound = check_choice("bound", bound, ("auto", "normal", "bootstrap"))
        estimate, generator = feature.of(self.table), random_generator(self.seed)
        count, no_bound = len(self.table), ""
        doubts: list[str] = []
        if self.in_blocks:
            if bound == "normal":
                raise PodError('bound="normal" is for a few given curves. Use "auto" here.')
            name, errors = "bootstrap", [self._monte_carlo(feature, estimate, generator)]
            meaning = "Monte Carlo error only"
        else:
            name, margin = margins.across_curves(feature, self.table, estimate, bound, generator)
            errors, meaning = [margin], margins.BOUNDS[name]
            doubts, no_bound = _small_sample(feature, name, count)
        if self.fitted:
            errors.append(margins.own_margin(self.fitted))
            meaning += "; widened by the curves' own bounds"
        if self.model is not None:
            near = estimate[COARSE]
            errors.append(margins.shifted(*self._under_draws(lambda t: feature.of(t, near))))
            meaning = "the metamodel's error and the Monte Carlo error"
        return QuantileFunctionCurve(
            method=feature.name,
            bound=name,
            n=count,
            _size_name=self.size_name,
            _size_scale=self.size_scale,
            _size_range=self.tested or shown_range(estimate),
            _source=self.source,
            _fit_warnings=(*self.warnings, *doubts),
            _function=QuantileFunction(read_only(estimate), margins.combined(*errors)),
            _counted="Curves",
            _own_facts=(("Curves from", self.origin), ("Bound", f"{name} ({meaning})")),
            _tested=self.tested is not None,
            _is_synthetic=self.synthetic,
            _no_bound=no_bound,
        )

    def tail_doubts(self, purpose: str) -> tuple[str, ...]:
        table = completed(self.table, purpose)
        # Measured from one curve, so that equal curves have exactly no variance.
        return tail_doubts((table - table[0]).var(axis=0), purpose)

    def variance(self, confidence: float | None) -> float:
        table = completed(self.table, "The POD-variance")
        estimate = _variance(table, ddof=0 if self.in_blocks else 1)
        if confidence is None:
            return estimate
        generator = random_generator(self.seed)
        if not self.in_blocks:
            return estimate + margins.variance_margin(table, confidence, generator)
        blocks = np.array([[_variance(block)] for block in np.split(table, BLOCKS)])
        errors = [margins.studentised(blocks, generator)]
        if self.model is not None:
            draws, fitted = self._under_draws(_variance)
            draws = np.where(np.isnan(draws), np.inf, draws)
            errors.append(margins.drawn(draws[:, None], np.array([fitted])))
        return estimate + float(margins.combined(*errors)(confidence)[0])

    def _monte_carlo(
        self, feature: Feature, estimate: Floats, generator: np.random.Generator
    ) -> margins.Margin:
        """Bootstrap whole sequences: the points within one are not independent."""
        if isinstance(feature, Quantile):
            tail = min(feature.alpha, 1 - feature.alpha)
            needed = round(BLOCKS * _BEYOND_QUANTILE / tail)
            if len(self.table) < needed:
                raise PodError(
                    f"{len(self.table):,} curves are too few for alpha={feature.alpha:g}. "
                    f"Use samples={needed} or more."
                )
        values = np.array([feature.of(block, estimate) for block in np.split(self.table, BLOCKS)])
        return margins.studentised(values, generator)

    def _under_draws(self, statistic: Callable[[Floats], Any]) -> tuple[Floats, Floats]:
        """A statistic for each draw of the metamodel, and for the fit at the same inputs."""
        assert self.model is not None
        with np.errstate(invalid="ignore"):
            draws = np.array([statistic(table) for table in self.model.drawn()])
            return draws, statistic(self.model.fitted())


def _variance(table: Floats, ddof: int = 0) -> float:
    return float(table.var(axis=0, ddof=ddof) @ weights_of(table))


def _small_sample(feature: Feature, bound: str, count: int) -> tuple[list[str], str]:
    """Warnings about a bound from few curves, and the reason if it cannot exist."""
    needed = feature.curves_needed(0.95) if isinstance(feature, Quantile) else 0
    if bound == "bootstrap" and count < max(margins.MANY_CURVES, 2 * needed):
        return [
            f"A plain bootstrap of {counted(count, 'curve')} covers well under its stated "
            'confidence, so a90/95 is too small. Use bound="auto".'
        ], ""
    if bound == "order-statistic" and count < needed:
        return [], (
            f"With no distribution assumed, a 95 % bound on this quantile takes {needed} curves, "
            f'and there are {count}. Add curves, or pass bound="normal" to take their sizes as '
            "normally distributed."
        )
    return [], ""
