"""The POD curve of a metamodel: what polynomial chaos and kriging share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from podkit.errors import PodError, check_confidence, check_count, warn
from podkit.metamodels.conditional import ConditionalSignal
from podkit.metamodels.quantiles import (
    PATH_POINTS,
    SCORES,
    SCRAMBLINGS,
    Factors,
    SignalQuantiles,
    Sizes,
    Tabulated,
    scores_at,
    signal_quantiles,
)
from podkit.metamodels.runs import Empirical, Runs
from podkit.metamodels.surface import Surface
from podkit.metamodels.validation import ValidatedCurve, prediction_warnings
from podkit.numerics import Floats, as_floats, random_generator
from podkit.signal_curve import SignalCurve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BOUNDS = {
    "cross-validated": "joint draws of the metamodel, scaled by its held-out errors near each size",
    "coefficients": "the paper's draws of the coefficients and σ; assumes constant scatter",
    "paths": "the paper's kriging paths, which take the covariance and the nugget as known",
}
_MOST_POINTS, _MOST_DRAWS = 2**17, 10_000


@dataclass(frozen=True)
class Sampling:
    """A fit's arguments for its Monte Carlo work, checked before the slow part starts."""

    points: int
    draws: int
    seed: int

    def __post_init__(self) -> None:
        check_count("seed", self.seed, 0)
        for name, value, least, most in (
            ("points", self.points, SCRAMBLINGS * PATH_POINTS, _MOST_POINTS),
            ("draws", self.draws, 100, _MOST_DRAWS),
        ):
            if check_count(name, value, least) > most:
                raise PodError(f"{name} must be at most {most:,}, not {value:,}.")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MetamodelCurve(ValidatedCurve):
    """A POD curve from a metamodel of a simulator.

    It covers the tested sizes and 5 % of their range on either side. Past that it claims nothing
    new: the POD is 0 below, and keeps its last value above.

    Attributes
    ----------
    q2 : float
        The share of the signal's variance that is predicted for runs left out of the fit.
    scatter : float
        The standard deviation of what the inputs leave unexplained, on the signal's scale.
    inputs : dict
        The distribution of each input other than the size.
    """

    _quantiles: SignalQuantiles
    _sampling: Sampling

    @classmethod
    def _metamodel_fields(
        cls, runs: Runs, surface: Surface, factors: Factors, sampling: Sampling, doubts: list[str]
    ) -> dict[str, Any]:
        scaled = runs.scaled
        quantiles = signal_quantiles(
            surface,
            Sizes(float(runs.x[:, 0].min()), float(runs.x[:, 0].max())),
            runs.laws,
            factors,
            points=sampling.points,
            draws=sampling.draws,
            generator=random_generator(sampling.seed),
        )
        return {
            **SignalCurve._fields(scaled.data, scaled.size_scale, scaled.signal_scale),
            "n": len(runs.y),
            "_runs": runs,
            "_surface": surface,
            "_quantiles": quantiles,
            "_sampling": sampling,
            "_fit_warnings": (*runs.warnings, *doubts, *prediction_warnings(runs, surface)),
        }

    def pod(self, sizes: ArrayLike, confidence: float | None = None) -> Any:
        """Return the POD at `sizes` or, with a `confidence`, its lower bound.

        A size far from the tested ones gives a warning, unless the curve has levelled off there.
        """
        pod = super().pod(sizes, confidence)
        asked, table = self._size_scale.forward(sizes), self._estimate
        first, last = special.ndtr(table.scores[[0, -1]])
        slack = 1e-9 * np.ptp(table.sizes)
        if (first > 0.01 and np.any(asked < table.sizes[0] - slack)) or (
            last < 0.99 and np.any(asked > table.sizes[-1] + slack)
        ):
            warn(
                f"A metamodel does not extrapolate beyond the tested sizes ({self._tested}): the "
                "POD is given as 0 below them, and keeps its last value above. Add runs there."
            )
        return pod

    def intervals(self, sizes: ArrayLike | None = None, confidence: float = 0.95) -> pd.DataFrame:
        """Split the POD's uncertainty by source (Le Gratiet et al. 2017, figure 11).

        The columns are `size`, `pod`, and `_lower` and `_upper` for each of `monte_carlo`,
        `metamodel` and `total`. Each limit is one-sided, so `total_lower` is the curve's bound.
        """
        level, quantiles = check_confidence(confidence), self._quantiles
        grid = self._grid() if sizes is None else as_floats("sizes", sizes).ravel()
        columns = {"size": grid, "pod": self._pod(grid, None)}
        for source in ("monte_carlo", "metamodel", "total"):
            for name, side in (("lower", -1), ("upper", 1)):
                table = self._tabulated(quantiles.bound(level, source, side))
                columns[f"{source}_{name}"] = table.pod(self._size_scale.forward(grid))
        return pd.DataFrame(columns)

    def plot_intervals(self, ax: Axes | None = None, confidence: float = 0.95) -> Axes:
        """Draw the Monte Carlo, metamodel and total intervals where the curve rises."""
        from podkit.display.metamodels import draw_intervals

        table = self.intervals(self._rise(0.01, 0.995, 160), confidence)
        title = self._titled(f"{100 * confidence:g} % limits, each one-sided")
        return draw_intervals(ax, table, self.method, self._size_name, self._size_scale.name, title)

    def _conditional_pod(self, sizes: Floats, points: pd.DataFrame) -> Floats:
        """POD_X(a) of equation 24: (points, sizes)."""
        return self._conditional.pod(self._size_scale.forward(sizes), self._matrix(points))

    def _conditional_size(self, probabilities: Floats, points: pd.DataFrame) -> Floats:
        """The inverse of `_conditional_pod`: (points, probabilities)."""
        found = self._conditional.size(np.asarray(probabilities, float), self._matrix(points))
        return self._size_scale.inverse(found)

    @property
    def _conditional(self) -> ConditionalSignal:
        slope = self._runs.scaled.line.slope
        return ConditionalSignal(self._surface, self._quantiles.sizes, self._level, slope)

    def _matrix(self, points: pd.DataFrame) -> Floats:
        return points[list(self._runs.laws)].to_numpy(dtype=float)

    def _rise(self, low: float, high: float, count: int) -> Floats:
        """Evenly spaced sizes between two levels of the POD, within the curve's reach."""
        table = self._estimate
        ends = np.minimum(table.size_at(np.array([low, high])), table.sizes[-1])
        ends = ends if ends[1] > ends[0] else table.sizes[[0, -1]]
        return self._size_scale.inverse(np.linspace(ends[0], ends[1], count))

    def _tabulated(self, quantiles: Floats) -> Tabulated:
        return Tabulated.of(self._quantiles.sizes, quantiles, self._level)

    @cached_property
    def _estimate(self) -> Tabulated:
        return self._tabulated(self._quantiles.estimate)

    def _table(self, confidence: float | None) -> Tabulated:
        if confidence is None:
            return self._estimate
        return self._tabulated(self._quantiles.bound(confidence))

    def _size_at(self, probability: Floats, confidence: float | None) -> Floats:
        return self._size_scale.inverse(self._table(confidence).size_at(probability))

    def _pod(self, sizes: Floats, confidence: float | None) -> Floats:
        table, scaled = self._table(confidence), self._size_scale.forward(sizes)
        # The smallest size must survive a round trip through its scale.
        near = np.abs(scaled - table.sizes[0]) < 1e-9 * np.ptp(table.sizes)
        return table.pod(np.where(near, table.sizes[0], scaled))

    def _grid(self) -> Floats:
        grid = super()._grid()
        ends = self._size_scale.forward(grid[[0, -1]]).clip(*self._estimate.sizes[[0, -1]])
        return self._size_scale.inverse(np.linspace(ends[0], ends[1], len(grid)))

    @property
    def _tested(self) -> str:
        return "{:.4g} to {:.4g}".format(*self._size_range)

    def _why_unbounded(self, probability: float, confidence: float | None) -> str:
        if probability > special.ndtr(SCORES[-1]):
            return "The Monte Carlo integral does not resolve a POD so close to 1."
        reached = special.ndtr(self._table(confidence).scores[-1])
        return (
            f"The {'POD' if confidence is None else 'bound on the POD'} never reaches "
            f"{100 * probability:g} % to stay there: it is {100 * reached:.1f} % at the largest of "
            f"the tested sizes ({self._tested}), and a metamodel does not extrapolate. Simulate "
            f"{'' if confidence is None else 'more and '}larger flaws, or check the threshold."
        )

    def _curve_warnings(self) -> tuple[str, ...]:
        doubts, table, quantiles = list(super()._curve_warnings()), self._estimate, self._quantiles
        if table.scores[0] >= 0:
            which = "a50 and a90 are" if special.ndtr(table.scores[0]) >= 0.9 else "a50 is"
            doubts.append(
                f"The POD is already {100 * special.ndtr(table.scores[0]):.0f} % just below the "
                f"tested sizes ({self._tested}), so {which} only known to be at most the value "
                "given. Simulate smaller flaws, or check the threshold."
            )
        grid = quantiles.sizes.grid()
        excess = special.ndtr(scores_at(quantiles.estimate, self._level)) - table.pod(grid)
        if (fall := excess[grid >= quantiles.sizes.low].max()) > 0.05:
            doubts.append(
                f"The metamodel's POD falls by up to {100 * fall:.0f} points as the size grows. "
                "The curve gives, at each size, the least POD of any larger tested flaw. "
                "Look at plot_signal()."
            )
        return tuple(doubts)

    def _facts(self) -> list[tuple[str, str]]:
        laws, sampling = self._runs.laws, self._sampling
        inputs = "; ".join(f"{name}: {_described(law)}" for name, law in laws.items())
        return [
            *super()._facts(),
            ("Inputs", f"{inputs}; independent" if laws else "none but the size"),
            ("Q²", f"{self.q2:.5f}" if self.q2 > 0.99 else f"{self.q2:.3f}"),
            ("Scatter", f"sd {self.scatter:.4g} on the signal's scale, counted in the POD"),
            ("Bound", f"{self.bound} ({BOUNDS[self.bound]})"),
            (
                "Sampling",
                f"{sampling.points:,} points, {sampling.draws:,} draws, seed {sampling.seed}",
            ),
        ]

    def _signal_overlay(self) -> dict[str, Any]:
        sizes = self._size_scale.inverse(self._quantiles.sizes.grid())
        lines = []
        for name, probability in (("median signal", 0.5), ("exceeded 90 % of the time", 0.9)):
            column = np.abs(SCORES - special.ndtri(probability)).argmin()
            signals = self._signal_scale.inverse(self._quantiles.estimate[:, column])
            lines.append((name, sizes, signals))
        return {"lines": lines}

    def _report_figures(self) -> list[Callable[[Axes], object]]:
        return [*super()._report_figures(), self.plot_intervals]


def _described(law: Any) -> str:
    if isinstance(law, Empirical):
        return "as in the table"
    if not hasattr(law, "dist") or hasattr(law.dist, "xk"):
        return "tabulated"
    given = [f"{value:.6g}" for value in law.args]
    given += [f"{name}={value:.6g}" for name, value in law.kwds.items()]
    return f"{law.dist.name}({', '.join(given)})"
