"""Several curves in one picture. A name has the same colour in each."""

from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from podkit.display import style


def draw_overlay(
    ax: Axes | None, curves: Mapping[str, pd.DataFrame], size_name: str, scale: str, title: str
) -> Axes:
    """Draw each table's `pod` and, dashed, `pod_95` against `size`."""
    ax = style.styled(ax)
    style.set_scale(ax, "x", scale)
    for (name, curve), colour in zip(curves.items(), cycle(style.PALETTE)):
        size = curve["size"].to_numpy()
        ax.plot(
            size, curve["pod"].to_numpy(), color=colour, linewidth=2, label=style.legend_text(name)
        )
        ax.plot(size, curve["pod_95"].to_numpy(), "--", color=colour, linewidth=1)
    ax.plot([], [], "--", color=style.INK, linewidth=1, label="95 % bounds")
    ax.axhline(0.9, color=style.GREY, linewidth=0.8, linestyle=":")
    ax.set_xlim(size[0], size[-1])
    ax.set_ylim(0, 1.02)
    style.label(ax, size_name, "Probability of detection", title)
    style.legend(ax, "lower right")
    return ax


def draw_sizes(ax: Axes | None, sizes: pd.DataFrame, reference: str, title: str) -> Axes:
    """Draw each row's a50, a90 and a90/95 as bars. An infinite size has a label and no bar."""
    ax = style.styled(ax)
    width, values = 0.84 / len(sizes), sizes.to_numpy()
    heights = np.where(np.isfinite(values), values, 0)
    for place, (name, colour) in enumerate(zip(sizes.index, cycle(style.PALETTE))):
        centres = np.arange(3) + width * (place - (len(sizes) - 1) / 2)
        bars = ax.bar(
            centres, heights[place], 0.92 * width, color=colour, label=style.legend_text(name)
        )
        texts = [f"{value:.2f}" for value in values[place]]
        ax.bar_label(bars, texts, fontsize=8, padding=2, rotation=90 * (len(sizes) > 4))
    ax.set_xticks(range(3), ["a50", "a90", "a90/95"])
    ax.set_ylim(min(heights.min(), 0), 1.35 * heights.max())
    ax.grid(False, axis="x")
    style.label(ax, "", f"Over the a90/95 of {reference}", title)
    style.legend(ax, "upper left", ncols=1 + (len(sizes) - 1) // 3)
    return ax


def draw_envelopes(
    ax: Axes | None,
    bands: Mapping[str, pd.DataFrame | None],
    thresholds: Sequence[float],
    names: tuple[str, str],
    title: str,
) -> Axes:
    """Draw each table's `median` within `low` to `high`, against `size`."""
    ax = style.styled(ax)
    for (name, band), colour in zip(bands.items(), cycle(style.PALETTE)):
        if band is not None:
            size, low, median, high = band[["size", "low", "median", "high"]].to_numpy().T
            ax.fill_between(size, low, high, facecolor=(colour, 0.16), edgecolor=(colour, 0.7))
            ax.plot(size, median, color=colour, linewidth=2, label=style.legend_text(name))
    for threshold in thresholds:
        text = f"threshold {threshold:.4g}"
        ax.axhline(threshold, color=style.INK, linewidth=1, linestyle=":", label=text)
    style.label(ax, *names, title)
    style.legend(ax, "upper left")
    return ax
