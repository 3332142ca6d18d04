"""Sobol' indices as bars."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from podkit.display import style


def draw_indices(ax: Axes | None, table: pd.DataFrame, title: str) -> Axes:
    """Draw `first` and `total` for each row, with whiskers from `_lower` to `_upper`."""
    ax, places = style.styled(ax), np.arange(len(table))
    for kind, name, shift, colour in (
        ("first", "first order", -0.2, style.BLUE),
        ("total", "total", 0.2, style.ORANGE),
    ):
        ax.bar(places + shift, table[kind].to_numpy(), 0.38, color=colour, label=name)
        ends = table[f"{kind}_lower"], table[f"{kind}_upper"]
        ax.vlines(places + shift, *ends, color=style.INK, linewidth=1.2)
    names = [style.plain(name) for name in table.index]
    slanted = len(names) * max(map(len, names)) > 50
    ax.set_xticks(places, names, rotation=30 * slanted, ha="right" if slanted else "center")
    ax.set_xlim(-0.6, len(table) - 0.4)
    ax.set_ylim(0, 1.12)
    ax.grid(False, axis="x")
    style.label(ax, "", "Share of the variance", title)
    style.legend(ax, "upper right", ncols=2)
    return ax
