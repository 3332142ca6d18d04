"""How well a metamodel predicts runs that it has not seen."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from podkit.data.columns import check_table, find_column, numeric_values
from podkit.data.source import Source
from podkit.display.text import WordsTable
from podkit.errors import PodError
from podkit.metamodels.runs import Runs
from podkit.metamodels.surface import Surface
from podkit.numerics import Floats
from podkit.regression.diagnostics import CHECKS, SIGNIFICANCE
from podkit.signal_curve import SignalCurve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

POOR_Q2 = 0.8
# Errors below this share of the variance at one size cannot move the POD, whatever their law.
_NEGLIGIBLE = 0.02
_DOUBTS = {
    "Anderson-Darling": "The held-out errors are not normal. Add runs, or a missing input.",
    "Breusch-Pagan": "The held-out errors change with size. Try another signal scale.",
}


def predictivity(surface: Surface) -> float:
    return float(1 - np.mean(surface.held_out[0] ** 2) / surface.y.var())


def _negligible(runs: Runs, surface: Surface) -> bool:
    size = runs.x[:, 0]
    trend = np.polynomial.Legendre.fit(size, surface.y, min(3, len(set(size)) - 1))
    return bool(np.mean(surface.held_out[0] ** 2) < _NEGLIGIBLE * np.var(surface.y - trend(size)))


def prediction_warnings(runs: Runs, surface: Surface) -> list[str]:
    """Warn of a poor Q², and of a long lower tail, which the normal scatter would cut short."""
    doubts, q2, residuals = [], predictivity(surface), np.divide(*surface.held_out)
    if q2 < POOR_Q2:
        doubts.append(
            f"Q² is only {q2:.2f}: the metamodel predicts new runs poorly, so the POD rests on its "
            "assumption of normal scatter. Add runs or a missing input, try other scales, or "
            "compare with berens and quantile_regression."
        )
    limit = special.ndtri(0.9) * np.sqrt(np.mean(residuals**2))
    low, high = int(np.sum(residuals < -limit)), int(np.sum(residuals > limit))
    lopsided = low > 0.1 * len(residuals) and special.bdtr(high, low + high, 0.5) < 0.005
    if lopsided and not _negligible(runs, surface):
        doubts.append(
            f"The held-out errors have a long lower tail ({low} runs far below their prediction, "
            f"{high} as far above), but the POD takes them as normal, so a90/95 may be too small. "
            "Add the input that weakens those signals, or use quantile_regression."
        )
    return doubts


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ValidatedCurve(SignalCurve):
    """The part of a metamodel's curve that is about the signal, whatever the threshold."""

    _runs: Runs
    _surface: Surface

    @property
    def q2(self) -> float:
        return predictivity(self._surface)

    @property
    def scatter(self) -> float:
        return self._signal_scale.conventional[1] * self._surface.scatter

    @property
    def inputs(self) -> dict[str, Any]:
        return dict(self._runs.laws)

    def predict(self, table: pd.DataFrame) -> pd.Series:
        """Return the median signal, in raw units, for each row's size and inputs."""
        signals = self._signal_scale.inverse(self._surface.mean(self._rows(table)))
        return pd.Series(signals, table.index, name=self._data.signal_name)

    def residuals(self) -> pd.DataFrame:
        """Return each run's `size`, `signal`, and the signal `predicted` without that run.

        `residual` is their difference on the signal's scale, over the sd that the model expects.
        """
        data, kept, (errors, expected) = self._data, self._runs.kept, self._surface.held_out
        columns = {
            "size": data.size[kept],
            "signal": data.signal[kept],
            "predicted": self._signal_scale.inverse(self._surface.y - errors),
            "residual": errors / expected,
            "censored": ~data.measured[kept],
        }
        return pd.DataFrame(columns, data.source.rows[data.positions[kept]]).iloc[np.argsort(kept)]

    def diagnostics(self) -> pd.DataFrame:
        """Judge Q², and test the held-out errors: one row each, with a verdict in plain words."""
        (errors, expected), size = self._surface.held_out, self._runs.x[:, 0]
        good = self.q2 >= POOR_Q2
        words = f"It predicts new runs {'well' if good else 'poorly'} (the limit is {POOR_Q2})."
        rows = {"Q²": ("good prediction", self.q2, np.nan, "ok" if good else "doubtful", words)}
        size, residuals = (size - size.mean()) / size.std(), errors / expected
        small = _negligible(self._runs, self._surface)
        for name, doubt in _DOUBTS.items():
            check = CHECKS[name]
            if small:
                result = (np.nan, np.nan, "ok", "The errors are too small for this to matter.")
            else:
                statistic, p_value = map(float, check.run(size, residuals - residuals.mean()))
                verdict = ("doubtful", doubt) if p_value < SIGNIFICANCE else ("ok", check.sound)
                result = (statistic, p_value, *verdict)
            rows[name] = (check.assumption, *result)
        columns = ["assumption", "statistic", "p_value", "verdict", "meaning"]
        return WordsTable(list(rows.values()), pd.Index(list(rows), name="test"), columns)

    def plot_validation(self, ax: Axes | None = None) -> Axes:
        """Draw each run's signal against its prediction from the other runs."""
        from podkit.display.metamodels import draw_validation

        title = self._titled(f"Held-out runs, Q² = {self.q2:.3f}")
        name = self._data.signal_name
        return draw_validation(ax, self.residuals(), name, self._signal_scale, title)

    def plot_qq(self, ax: Axes | None = None) -> Axes:
        """Draw the normal Q-Q plot of the standardised held-out errors."""
        from podkit.display.diagnostics import draw_qq

        return draw_qq(ax, self.residuals(), self._titled("Q-Q plot of held-out errors"))

    def _rows(self, table: pd.DataFrame) -> Floats:
        source, names = Source.of(check_table(table)), [self._size_name, *self._runs.laws]
        x = np.column_stack(
            [numeric_values(find_column(table, n, "inputs"), source) for n in names]
        )
        x[:, 0] = self._size_scale.forward(x[:, 0])
        rows, columns = np.nonzero(~np.isfinite(x))
        if len(rows):
            raise PodError(
                f"Column {names[columns[0]]!r} is blank, or has no value on its scale, in "
                f"{source.name_rows(rows[columns == columns[0]])}. Correct or remove it."
            )
        return x

    def _report_tables(self) -> dict[str, pd.DataFrame]:
        return {**super()._report_tables(), "Diagnostics": self.diagnostics()}

    def _report_figures(self) -> list[Callable[[Axes], object]]:
        return [*super()._report_figures(), self.plot_validation, self.plot_qq]
