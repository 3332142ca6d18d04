"""The result of every method: a POD curve and its lower confidence bound."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from podkit.data.scales import Scale
from podkit.data.source import Source
from podkit.display.text import Summarised, Summary, significant
from podkit.errors import PodError, check_confidence, warn
from podkit.numerics import Floats, as_floats

if TYPE_CHECKING:
    from ipywidgets import Widget
    from matplotlib.axes import Axes

_GRID_POINTS = 160


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PodCurve(Summarised, ABC):
    """The probability of detection against flaw size, with its one-sided confidence bound.

    Every method returns one, and it never changes. Sizes are in the user's units.

    Attributes
    ----------
    method, bound : str
        The method, and the bound that was used. `bound` is never "auto".
    n : int
        The number of readings used, censored ones included.
    a50, a90, a90_95 : float
        The sizes found 50 % and 90 % of the time, and the upper 95 % confidence bound on the
        latter. A size that the data cannot bound is `inf`.
    warnings : tuple of str
        Every doubt about the result, in the words of the `PodWarning` that was issued.
    """

    method: str
    bound: str
    n: int
    _size_name: str
    _size_scale: Scale
    _size_range: tuple[float, float]
    _source: Source | None = None
    _fit_warnings: tuple[str, ...] = ()

    @abstractmethod
    def _size_at(self, probability: Floats, confidence: float | None) -> Floats:
        """`size_at` for a checked, flat array."""

    @abstractmethod
    def _pod(self, sizes: Floats, confidence: float | None) -> Floats:
        """`pod` for a checked, flat array."""

    @abstractmethod
    def _why_unbounded(self, probability: float, confidence: float | None) -> str:
        """Say in a sentence or two why `_size_at` is infinite there, and what to do."""

    @abstractmethod
    def _facts(self) -> list[tuple[str, str]]:
        """The method's own lines of the summary."""

    @cached_property
    def _estimates(self) -> Floats:
        return self._size_at(np.array([0.5, 0.9]), None)

    @property
    def a50(self) -> float:
        return float(self._estimates[0])

    @property
    def a90(self) -> float:
        return float(self._estimates[1])

    @cached_property
    def a90_95(self) -> float:
        return float(self._size_at(np.array([0.9]), 0.95)[0])

    @property
    def warnings(self) -> tuple[str, ...]:
        from_file = self._source.warnings if self._source else ()
        return from_file + self._fit_warnings + self._curve_warnings()

    def size_at(self, probability: ArrayLike, confidence: float | None = None) -> Any:
        """Return the smallest size from which the POD is at least `probability`.

        With a `confidence`, return the upper bound on that size: `size_at(0.9, 0.95)` is a90/95.
        A number gives a float, and an array gives an array.
        """
        levels = as_floats("probability", probability)
        if ((levels <= 0) | (levels >= 1)).any():
            raise PodError("probability must lie strictly between 0 and 1. Write 90 % as 0.9.")
        confidence = None if confidence is None else check_confidence(confidence)
        sizes = self._size_at(levels.ravel(), confidence)
        if np.isposinf(sizes).any():
            warn(self._unbounded(float(levels.ravel()[np.isposinf(sizes)].min()), confidence))
        return sizes.reshape(levels.shape) if levels.ndim else float(sizes[0])

    def pod(self, sizes: ArrayLike, confidence: float | None = None) -> Any:
        """Return the POD at `sizes` or, with a `confidence`, its lower bound.

        It is the inverse of `size_at`. A number gives a float, and an array gives an array.
        """
        values = as_floats("sizes", sizes)
        confidence = None if confidence is None else check_confidence(confidence)
        pod = self._pod(values.ravel(), confidence)
        return pod.reshape(values.shape) if values.ndim else float(pod[0])

    def with_threshold(self, threshold: float) -> Self:
        """Return the curve for another threshold, in raw signal units, with no refit."""
        raise PodError(f"A {self.method} curve has no signal threshold to move.")

    def summary(self) -> Summary:
        """Return the results, settings and warnings, as text that a notebook shows as a table."""
        low, high = self._size_range
        facts = [
            ("a50", significant(self.a50)),
            ("a90", significant(self.a90)),
            ("a90/95", significant(self.a90_95)),
            ("Readings", f"{self.n:,}"),
            ("Size", f"{self._size_name}, {low:.4g} to {high:.4g}"),
            *self._facts(),
        ]
        return Summary(self._title, facts, self.warnings)

    def to_frame(self, sizes: ArrayLike | None = None) -> pd.DataFrame:
        """Tabulate `size`, `pod` and its 95 % lower bound `pod_95`, by default over the data."""
        grid = self._grid() if sizes is None else as_floats("sizes", sizes).ravel()
        return pd.DataFrame(
            {"size": grid, "pod": self._pod(grid, None), "pod_95": self._pod(grid, 0.95)}
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the curve, its 95 % bound, a50, a90 and a90/95, and return the axes."""
        from podkit.display.curves import draw_pod

        return draw_pod(
            ax,
            self._plotted(),
            a50=self.a50,
            a90=self.a90,
            a90_95=self.a90_95,
            size_name=self._size_name,
            size_scale=self._size_scale.name,
            size_range=self._size_range,
            bound=self.bound,
            title=self._title,
        )

    def explore(self) -> Widget:
        """Return a widget that reads the size off the curve at any POD and confidence."""
        from podkit.display.curves import mark_size
        from podkit.display.widgets import explore

        def draw(ax: Axes, probability: float, confidence: float) -> str:
            estimate, bound = self.size_at(probability), self.size_at(probability, confidence)
            mark_size(self.plot(ax), bound, probability)
            return (
                f"{_size_label(probability, None)} = {significant(estimate)}    "
                f"{_size_label(probability, confidence)} = {significant(bound)}"
            )

        return explore(
            draw, probability=(0.05, 0.99, 0.01, 0.9), confidence=(0.55, 0.99, 0.01, 0.95)
        )

    def report(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write one self-contained HTML file. An existing file is kept unless `overwrite`."""
        from podkit.display.report import page, write_report

        # Built whole first, so that a failure to draw leaves no file behind.
        write_report(path, page(self._title, self._report_body()), overwrite)

    def _report_body(self) -> str:
        from podkit.display.report import report_body

        origin = []
        if self._source is not None:
            what = f"the file {self._source.file}" if self._source.file else "the table's values"
            origin.append((f"SHA-256 of {what}", self._source.sha256))
            origin += [("Sheet", self._source.sheet)] if self._source.sheet else []
        origin += self._left_out()
        return report_body(self.summary(), origin, self._report_tables(), self._report_figures())

    def _least_size(self, probability: float, confidence: float) -> float | None:
        """The lower confidence bound on a size, if the method has one."""
        return None

    def _announced(self) -> Self:
        """Issue the result's warnings and return it. Every method ends with this."""
        warn(*self.warnings)
        return self

    def _plotted(self) -> pd.DataFrame:
        return self.to_frame()

    def _left_out(self) -> tuple[tuple[str, str], ...]:
        return ()

    def _report_tables(self) -> dict[str, pd.DataFrame]:
        return {}

    def _report_figures(self) -> list[Callable[[Axes], object]]:
        return [self.plot]

    @property
    def _synthetic(self) -> bool:
        return self._source is not None and self._source.synthetic

    @property
    def _title(self) -> str:
        return self._titled(f"POD: {self.method}")

    def _titled(self, title: str) -> str:
        return f"{title} (synthetic data)" if self._synthetic else title

    def _grid(self) -> Floats:
        """Sizes over the data, reaching out to a50 and a90/95 where these lie not far beyond."""
        ends = self._size_scale.forward(self._size_range)
        span = ends[1] - ends[0]
        marks = self._size_scale.forward([self.a50, self.a90, self.a90_95])
        marks = marks[(marks > ends[0] - span) & (marks < ends[1] + span)]
        low = min([ends[0], *(marks - 0.1 * span)])
        high = max([ends[1], *(marks + 0.1 * span)])
        if self._size_scale.name != "log" and self._size_range[0] >= 0:
            low = max(low, 0.0)
        return self._size_scale.inverse(np.linspace(low, high, _GRID_POINTS))

    def _sparse_grid(self) -> Floats:
        """A third of the sizes, most where the curve bends, for a bound that is slow to find."""
        grid = self._grid()
        bend = np.sqrt(np.abs(np.diff(self._pod(grid, None), 2, prepend=np.nan, append=np.nan)))
        # The bound bends at larger sizes than the estimate does.
        bend = np.convolve(np.nan_to_num(bend), np.ones(20))[: len(grid)] + 20 * np.nan_to_num(bend)
        effort = np.cumsum(bend + 0.4 * bend.mean() + 1e-9)
        chosen = np.searchsorted(effort, np.linspace(effort[0], effort[-1], _GRID_POINTS // 3))
        return grid[np.unique(chosen)]

    def _unbounded(self, probability: float, confidence: float | None) -> str:
        return (
            f"{_size_label(probability, confidence)} is unbounded (inf). "
            f"{self._why_unbounded(probability, confidence)}"
        )

    def _curve_warnings(self) -> tuple[str, ...]:
        """Doubts about a90/95 itself, which change with the threshold."""
        low, high = self._size_range
        if np.isposinf(self.a90_95):
            return (self._unbounded(0.9, None if np.isposinf(self.a90) else 0.95),)
        if low <= self.a90_95 <= high:
            return ()
        side, remedy = ("above", "larger") if self.a90_95 > high else ("below", "smaller")
        return (
            f"a90/95 = {significant(self.a90_95)} lies {side} the tested sizes ({low:.4g} to "
            f"{high:.4g}), so it is an extrapolation beyond the data. Test {remedy} flaws.",
        )


def _size_label(probability: float, confidence: float | None) -> str:
    return f"a{100 * probability:.6g}" + (f"/{100 * confidence:.6g}" if confidence else "")
