"""A POD curve that comes from a signal and a threshold."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from podkit.curve import PodCurve
from podkit.data.observations import Observations
from podkit.data.scales import Scale
from podkit.errors import warn

if TYPE_CHECKING:
    from ipywidgets import Widget
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SignalCurve(PodCurve):
    """A curve made by comparing a signal with a `threshold`, which can move with no refit."""

    threshold: float
    _data: Observations
    _signal_scale: Scale

    @staticmethod
    def _fields(data: Observations, size_scale: Scale, signal_scale: Scale) -> dict[str, Any]:
        """The constructor's arguments that follow from the observations."""
        return {
            "n": len(data.size),
            "_size_name": data.size_name,
            "_size_scale": size_scale,
            "_size_range": (float(data.size.min()), float(data.size.max())),
            "_source": data.source,
            "_data": data,
            "_signal_scale": signal_scale,
        }

    @property
    def boxcox_lambda(self) -> float | None:
        """The signal's Box-Cox λ, or None on a named scale."""
        return self._signal_scale.power if self._signal_scale.name == "boxcox" else None

    def with_threshold(self, threshold: float) -> Self:
        """Return the curve for another threshold, in raw signal units, with no refit."""
        moved = replace(self, threshold=self._data.check_threshold(threshold, self._signal_scale))
        warn(*moved._curve_warnings())
        return moved

    def plot_signal(self, ax: Axes | None = None) -> Axes:
        """Draw the signal against the size, with the threshold and the censored readings."""
        from podkit.display.signals import draw_signal

        data = self._data
        return draw_signal(
            ax,
            data.size,
            data.signal,
            data.censoring,
            names=(data.size_name, data.signal_name),
            size_scale=self._size_scale.name,
            signal_scale=self._signal_scale,
            threshold=self.threshold,
            limits=(data.noise_floor, data.saturation),
            title=self._titled("Signal against size"),
            **self._signal_overlay(),
        )

    def explore(self) -> Widget:
        """Return a widget with the threshold on a slider, beside the data and the curve."""
        from podkit.display.widgets import explore, slider_through

        def draw(ax1: Axes, ax2: Axes, threshold: float) -> PodCurve:
            moved = self.with_threshold(threshold)
            moved.plot_signal(ax1)
            moved.plot(ax2)
            return moved

        signal = self._data.signal
        return explore(
            draw, threshold=slider_through(self.threshold, *np.quantile(signal, [0, 0.9]).tolist())
        )

    @property
    def _level(self) -> float:
        """The threshold on the signal's scale."""
        return float(self._signal_scale.forward(self.threshold))

    def _signal_overlay(self) -> dict[str, Any]:
        """The model's part of `plot_signal`: `lines` and `densities` for `draw_signal`."""
        return {}

    def _facts(self) -> list[tuple[str, str]]:
        return [
            *self._data.facts(),
            ("Threshold", f"{self.threshold:g}"),
            ("Scales", f"{self._signal_scale.label} signal against {self._size_scale.label} size"),
        ]

    def _left_out(self) -> tuple[tuple[str, str], ...]:
        return self._data.left_out

    def _report_figures(self) -> list[Callable[[Axes], object]]:
        return [self.plot_signal, self.plot]
