"""A family of POD curves with the curves that sum it up."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from podkit.display import style
from podkit.display.text import significant
from podkit.numerics import Floats

_LOOKS = ((style.BLUE, "-"), (style.ORANGE, "--"), (style.GREEN, "-."))


def draw_random_pod(
    ax: Axes | None,
    curves: pd.DataFrame,
    levels: Floats,
    summaries: Mapping[str, Floats],
    a90: Mapping[str, float],
    size_name: str,
    title: str,
) -> Axes:
    """Draw the POD columns of `curves` faintly, and each summary's sizes at `levels` boldly."""
    ax = style.styled(ax)
    size, *pods = curves.to_numpy().T
    lines = [np.column_stack([size, pod]) for pod in pods]
    ax.add_collection(
        LineCollection(lines, colors=style.GREY, linewidths=0.7, label=f"{len(lines)} curves")
    )
    ax.axhline(0.9, color=style.GREY, linewidth=0.8, linestyle=":")
    for (name, sizes), (colour, dashes) in zip(summaries.items(), _LOOKS, strict=False):
        text = f"{name}: a90 = {significant(a90[name])}"
        ax.plot(sizes, levels, color=colour, linestyle=dashes, linewidth=2.2, label=text)
        ax.plot(a90[name], 0.9, "o", color=colour, markeredgecolor="white")
    marks = [value for value in a90.values() if np.isfinite(value)]
    ax.set_xlim(size[0], max([size[-1], *marks]))
    ax.set_ylim(0, 1.02)
    style.label(ax, size_name, "Probability of detection", title)
    style.legend(ax, "lower right")
    return ax


def draw_band(ax: Axes | None, band: pd.DataFrame, name: str, size_name: str, title: str) -> Axes:
    """Draw the column `size` against `pod`, shaded from `low` to `high`."""
    ax = style.styled(ax)
    (line,) = ax.plot(band["size"], band["pod"], linewidth=2, label=style.plain(f" {name}"))
    colour = line.get_color()
    ax.fill_betweenx(band["pod"], band["low"], band["high"], color=colour, alpha=0.2, linewidth=0)
    ax.set_ylim(0, 1.02)
    style.label(ax, size_name, "Probability of detection", title)
    style.legend(ax, "lower right")
    return ax
