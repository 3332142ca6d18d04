"""The POD curve."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from podkit.display import style
from podkit.display.text import significant


def draw_pod(
    ax: Axes | None,
    curve: pd.DataFrame,
    *,
    a50: float,
    a90: float,
    a90_95: float,
    size_name: str,
    size_scale: str,
    size_range: tuple[float, float],
    bound: str,
    title: str,
) -> Axes:
    """Draw the columns `size`, `pod` and `pod_95`, shading sizes beyond `size_range`."""
    ax = style.styled(ax)
    size, pod, lower = (curve[name].to_numpy() for name in ("size", "pod", "pod_95"))
    style.set_scale(ax, "x", size_scale)
    ax.plot(size, pod, color=style.BLUE, linewidth=2, label="POD")
    ax.plot(size, lower, "--", color=style.RED, linewidth=1.5, label=f"95 % bound ({bound})")
    ax.fill_between(size, lower, pod, color=style.RED, alpha=0.1, linewidth=0)
    ax.axhline(0.9, color=style.GREY, linewidth=0.8, linestyle=":")
    for name, value, level, marker, colour in (
        ("a50", a50, 0.5, "s", style.BLUE),
        ("a90", a90, 0.9, "o", style.BLUE),
        ("a90/95", a90_95, 0.9, "D", style.RED),
    ):
        place = value if size[0] <= value <= size[-1] else np.nan
        ax.plot([place, place], [0, level], color=colour, linewidth=0.8, linestyle=":")
        text = f"{name} = {significant(value)}"
        ax.plot(place, level, marker, color=colour, markeredgecolor="white", label=text)
    untested = [(size[0], size_range[0]), (size_range[1], size[-1])]
    untested = [(a, b) for a, b in untested if b > a and not np.isclose(a, b, rtol=1e-9, atol=0)]
    for number, (start, stop) in enumerate(untested):
        text = "" if number else "untested sizes"
        ax.axvspan(start, stop, color=style.GREY, alpha=0.15, linewidth=0, label=text)
    ax.set_xlim(size[0], size[-1])
    ax.set_ylim(0, 1.02)
    style.label(ax, size_name, "Probability of detection", title)
    places = ax.xaxis.get_transform().transform(size)
    under_legend = np.interp(places[0] + 0.62 * np.ptp(places), places, lower)
    style.legend(ax, "lower right" if under_legend > 0.45 else "upper left")
    return ax


def mark_size(ax: Axes, size: float, probability: float) -> None:
    """Ring one point of a POD plot."""
    if np.isfinite(size):
        ax.plot(size, probability, "o", color=style.INK, markersize=11, fillstyle="none")
