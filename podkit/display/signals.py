"""The signal against the size."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from podkit.display import style

# More points than this hide one another and slow every redraw.
MAX_POINTS = 5000


class AxisScale(Protocol):
    @property
    def name(self) -> str: ...
    @property
    def power(self) -> float: ...
    @property
    def shift(self) -> float: ...
    @property
    def label(self) -> str: ...
    def forward(self, values: ArrayLike) -> np.ndarray: ...
    def inverse(self, values: ArrayLike) -> np.ndarray: ...


def draw_signal(
    ax: Axes | None,
    size: np.ndarray,
    signal: np.ndarray,
    censoring: np.ndarray,
    *,
    names: tuple[str, str],
    size_scale: str,
    signal_scale: AxisScale,
    threshold: float,
    limits: tuple[float | None, float | None],
    title: str,
    lines: Sequence[tuple[str, np.ndarray, np.ndarray]] = (),
    densities: Sequence[tuple[float, np.ndarray, np.ndarray]] = (),
) -> Axes:
    """Draw readings in raw units, on axes stretched so that the model's line is straight.

    `lines` are (label, sizes, signals). `densities` are (base size, outline sizes, signals), drawn
    sideways with the part above the threshold filled: that share is the POD.
    """
    ax = style.styled(ax)
    style.set_scale(ax, "x", size_scale)
    style.set_scale(ax, "y", signal_scale.name, signal_scale.power, signal_scale.shift)
    stride = -(-len(size) // MAX_POINTS)
    for side, marker, colour, name in (
        (0, "o", style.BLUE, "readings" if stride == 1 else f"readings (1 in {stride} shown)"),
        (-1, "v", style.PURPLE, "at the noise floor"),
        (1, "^", style.BROWN, "saturated"),
    ):
        chosen = np.flatnonzero(censoring == side)[::stride]
        if len(chosen):
            look: dict[str, Any] = {
                "markersize": 6 if side else 4,
                "alpha": 0.7,
                "markeredgewidth": 0,
            }
            ax.plot(size[chosen], signal[chosen], marker, color=colour, label=name, **look)
    for (name, sizes, signals), dashes in zip(lines, ("-", "--", ":"), strict=False):
        ax.plot(sizes, signals, dashes, color=style.INK, linewidth=1.3, label=name)
    for number, (base, outline, signals) in enumerate(densities):
        ax.plot(outline, signals, color=style.GREEN, linewidth=1)
        if signals[-1] > threshold:
            kept, start = signals > threshold, max(threshold, signals[0])
            above = np.r_[start, signals[kept]]
            edge = np.r_[np.interp(start, signals, outline), outline[kept]]
            name = "" if number < len(densities) - 1 else "scatter; filled share = POD"
            ax.fill_betweenx(above, base, edge, color=style.GREEN, alpha=0.3, lw=0, label=name)
    for limit in limits:
        if limit is not None:
            ax.axhline(limit, color=style.GREY, linewidth=0.8, linestyle=":")
    ax.axhline(threshold, color=style.ORANGE, linewidth=1.6, label=f"threshold {threshold:.4g}")

    ends = np.array([min(signal.min(), threshold), max(signal.max(), threshold)])
    scaled = signal_scale.forward(ends)
    padded = signal_scale.inverse(scaled + 0.07 * np.ptp(scaled) * np.array([-1, 1]))
    # A power scale ends at zero or at infinity, and the margin may overshoot that end.
    reachable = np.isfinite(padded) & np.isfinite(signal_scale.forward(padded))
    short = (ends + signal_scale.shift) * [0.5, 2] - signal_scale.shift
    ax.set_ylim(*np.where(reachable, padded, short))
    low, high = size.min(), size.max()
    if size_scale == "linear":
        ax.set_xlim(low - 0.04 * (high - low), high + 0.04 * (high - low))
    else:
        margin = min((high / low) ** 0.04, 1.5 if size_scale == "log" else 1.06) if low else 1.06
        ax.set_xlim(low / margin, high * margin)
    stretched = "" if signal_scale.name == "linear" else f", {signal_scale.label} axis"
    style.label(ax, names[0], names[1] + stretched, title)
    style.legend(ax, "upper left")
    return ax
