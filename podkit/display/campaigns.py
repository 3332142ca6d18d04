"""How a90 moves: with more runs, and with other laws for the inputs."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from podkit.display import style


def draw_history(ax: Axes | None, history: pd.DataFrame, size_name: str, title: str) -> Axes:
    ax, table = style.styled(ax), history.replace(np.inf, np.nan)
    ax.plot(table["runs"], table["a90_95"], "D--", color=style.RED, markersize=4, label="a90/95")
    ax.plot(table["runs"], table["a90"], "o-", color=style.BLUE, markersize=4, label="a90")
    ax.fill_between(table["runs"], table["a90"], table["a90_95"], color=style.RED, alpha=0.1, lw=0)
    style.label(ax, "runs", size_name, title)
    style.legend(ax, "upper right")
    return ax


def draw_perturbations(ax: Axes | None, lines: pd.DataFrame, x: str, y: str, title: str) -> Axes:
    """Draw each column against the index."""
    ax = style.styled(ax)
    for number, (name, values) in enumerate(lines.replace(np.inf, np.nan).items()):
        marker = "osD^v<>"[number % 7]
        ax.plot(lines.index, values, marker=marker, markersize=4, label=style.legend_text(name))
    style.label(ax, x, y, title)
    style.legend(ax, ncols=1 + lines.shape[1] // 5)
    return ax
