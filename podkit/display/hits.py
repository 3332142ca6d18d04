"""Hits and misses against the size."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from podkit.display import style
from podkit.display.signals import MAX_POINTS


def draw_hits(
    ax: Axes | None,
    readings: pd.DataFrame,
    shares: pd.DataFrame,
    curve: pd.DataFrame,
    size_name: str,
    size_scale: str,
    title: str,
) -> Axes:
    """Draw each reading as a tick, and each group's `share` from `low` to `high`."""
    ax = style.styled(ax)
    style.set_scale(ax, "x", size_scale)
    look: dict[str, Any] = {"markersize": 9, "alpha": 0.6}
    for outcome, height, colour, name in (
        (1, 1.05, style.GREEN, "hits"),
        (0, -0.05, style.RED, "misses"),
    ):
        sizes = readings.loc[readings["hit"] == outcome, "size"]
        label, sizes = f"{name}: {len(sizes):,}", sizes.iloc[:: -(-len(sizes) // MAX_POINTS)]
        ax.plot(sizes, [height] * len(sizes), "|", color=colour, label=label, **look)
    ax.vlines(shares["size"], shares["low"], shares["high"], color=style.INK, linewidth=0.9)
    label = "share of hits, 68 % interval"
    ax.plot(shares["size"], shares["share"], "o", color=style.INK, markersize=4, label=label)
    ax.plot(curve["size"], curve["pod"], color=style.BLUE, linewidth=2, label="POD")
    ax.set_ylim(-0.1, 1.1)
    style.label(ax, size_name, "Probability of detection", title)
    style.legend(ax, "lower right", bbox_to_anchor=(1, 0.07))
    return ax
