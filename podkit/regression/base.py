"""What the curves that start from a straight line share: the line, λ and the diagnostics."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from podkit.data.scales import LAMBDA_LIMIT
from podkit.errors import PodError
from podkit.numerics import Floats, as_floats
from podkit.regression.diagnostics import (
    diagnostics_table,
    misfit_warnings,
    scales_table,
    standard_residuals,
)
from podkit.regression.inspections import InspectionCurve
from podkit.regression.linearise import Linearised

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RegressionCurve(InspectionCurve):
    """A curve from a regression of the signal on the size.

    `intercept`, `slope`, `sigma` and `r2` describe the maximum-likelihood line with normal
    scatter, on the chosen scales (Le Gratiet et al. 2017, equation 5).
    """

    _seed: int

    @classmethod
    def _regression_fields(
        cls,
        scaled: Linearised,
        threshold: float,
        seed: int,
        *,
        checks: Collection[str],
        warnings: Collection[str] = (),
    ) -> dict[str, Any]:
        """The constructor's common arguments. `checks` names the tests that the method needs."""
        scaled.check_line()
        misfits = misfit_warnings(scaled.line, checks, seed, scaled.data.grouping)
        return {
            **cls._fields(scaled.data, scaled.size_scale, scaled.signal_scale),
            "threshold": scaled.data.check_threshold(threshold, scaled.signal_scale),
            "_scaled": scaled,
            "_seed": seed,
            "_fit_warnings": (*scaled.warnings, *warnings, *misfits),
        }

    @property
    def intercept(self) -> float:
        offset, factor = self._signal_scale.conventional
        return float(offset + factor * self._scaled.line.mean(0.0))

    @property
    def slope(self) -> float:
        return self._signal_scale.conventional[1] * self._scaled.line.slope

    @property
    def sigma(self) -> float:
        return self._signal_scale.conventional[1] * self._scaled.line.sigma

    @property
    def r2(self) -> float:
        return self._scaled.line.r_squared

    @property
    def boxcox_interval(self) -> tuple[float, float]:
        """The 95 % profile likelihood interval for λ. An end beyond ±5 is infinite."""
        return self._scaled.profile.interval

    def boxcox_profile(self, lambdas: ArrayLike | None = None) -> pd.Series:
        """Return the regression's log-likelihood at each λ, by default about the best one."""
        if lambdas is None:
            low, high = np.clip(self.boxcox_interval, -LAMBDA_LIMIT, LAMBDA_LIMIT)
            ends = np.clip([2 * low - high, 2 * high - low], -LAMBDA_LIMIT, LAMBDA_LIMIT)
            lambdas = np.linspace(ends[0], ends[1], 41)
        grid = as_floats("lambdas", lambdas).ravel()
        if (np.abs(grid) > LAMBDA_LIMIT).any():
            raise PodError(f"lambdas must lie between {-LAMBDA_LIMIT:g} and {LAMBDA_LIMIT:g}.")
        values = [self._scaled.profile(power) for power in grid.tolist()]
        return pd.Series(values, pd.Index(grid, name="lambda"), name="log_likelihood")

    def diagnostics(self) -> pd.DataFrame:
        """Test the line's assumptions: one row per test, with a verdict in plain words.

        Under censoring, Curvature and Breusch-Pagan are score tests of the censored likelihood.
        For the others, a censored residual is drawn from beyond its limit, with the fit's `seed`.
        Repeated readings are not independent, so the tests take one per flaw, at random.
        """
        return diagnostics_table(self._scaled.line, self._seed, self._data.grouping)

    def compare_scales(self) -> pd.DataFrame:
        """Return R² for each pair of scales that the data allow, the best pair first.

        Pairs are ranked by `delta_aic`, because R² on different signal scales measures different
        things. A pair within 2 of the best fits about as well.
        """
        return scales_table(self._data)

    def residuals(self) -> pd.DataFrame:
        """Return each reading's `size`, `residual` in units of σ, and whether it is `censored`."""
        data = self._data
        columns = {
            "size": data.size,
            "residual": standard_residuals(self._scaled.line, self._seed),
            "censored": ~data.measured,
        }
        return pd.DataFrame(columns, index=data.source.rows[data.positions])

    def plot_residuals(self, ax: Axes | None = None) -> Axes:
        """Draw the residuals against the size."""
        from podkit.display.diagnostics import draw_residuals

        title = self._titled("Residuals")
        return draw_residuals(ax, self.residuals(), self._size_name, self._size_scale.name, title)

    def plot_qq(self, ax: Axes | None = None) -> Axes:
        """Draw the normal Q-Q plot (Henry line) of the residuals."""
        from podkit.display.diagnostics import draw_qq

        narrow = "; band ignores repeats" if self._data.grouping.repeated else ""
        return draw_qq(ax, self.residuals(), self._titled(f"Normal Q-Q plot{narrow}"))

    def plot_boxcox(self, ax: Axes | None = None) -> Axes:
        """Draw the profile likelihood of λ, with its 95 % interval."""
        from podkit.display.diagnostics import draw_profile

        profile, title = self._scaled.profile, self._titled("Box-Cox profile")
        return draw_profile(
            ax, self.boxcox_profile(), profile.estimate, profile.interval, profile.cutoff, title
        )

    def plot_scales(self, ax: Axes | None = None) -> Axes:
        """Draw R² for each pair of scales."""
        from podkit.display.diagnostics import draw_scales

        return draw_scales(ax, self.compare_scales(), self._titled("R² by pair of scales"))

    @property
    def _carries_lambda(self) -> bool:
        """Whether the bound allows for λ having been estimated."""
        return False

    def _flat_slope(self, confidence: float | None) -> str:
        return (
            f"The slope is not significant at {100 * (confidence or 0.95):g} % confidence: the "
            f"data do not show that {self._data.signal_name!r} grows with {self._size_name!r}. "
            "Add flaws, or widen their range of sizes."
        )

    def _facts(self) -> list[tuple[str, str]]:
        facts = super()._facts()
        if self._scaled.lambda_estimated:
            low, high = self.boxcox_interval
            known = "" if self._carries_lambda else "; the bound treats it as known"
            facts.append(("λ", f"estimated, 95 % interval {low:.3g} to {high:.3g}{known}"))
        line = f"intercept {self.intercept:.5g}, slope {self.slope:.5g}, σ {self.sigma:.5g}"
        return [*facts, ("Line", f"{line}, R² {self.r2:.3f}")]

    def _line_and_densities(self, offsets: Floats, heights: Floats) -> dict[str, Any]:
        """The line, and the scatter's density (`heights` at `offsets` from it) at three sizes."""
        line, sizes, signals = self._scaled.line, self._size_scale, self._signal_scale
        low, high = line.x.min(), line.x.max()
        x, width = np.linspace(low, high, 60), 0.09 * (high - low) * heights / heights.max()
        densities = []
        for base in low + (high - low) * np.array([0.15, 0.45, 0.75]):
            raw = signals.inverse(line.mean(base) + offsets)
            shown = np.isfinite(raw)
            densities.append((sizes.inverse(base), sizes.inverse(base + width)[shown], raw[shown]))
        fitted = ("fitted line", sizes.inverse(x), signals.inverse(line.mean(x)))
        return {"lines": [fitted], "densities": [d for d in densities if len(d[2])]}

    def _report_tables(self) -> dict[str, pd.DataFrame]:
        tables = {"Diagnostics": self.diagnostics(), "Scales": self.compare_scales()}
        return {**super()._report_tables(), **tables}

    def _report_figures(self) -> list[Callable[[Axes], object]]:
        profile = [self.plot_boxcox] if self._scaled.lambda_estimated else []
        return [*super()._report_figures(), self.plot_residuals, self.plot_qq, *profile]
