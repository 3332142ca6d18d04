"""Observed values of an input against a fitted law, given as (name, values, heights)."""

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from podkit.display import style
from podkit.display.signals import MAX_POINTS

Curve = tuple[str, np.ndarray, np.ndarray]


def draw_density(ax: Axes | None, values: np.ndarray, law: Curve, name: str, title: str) -> Axes:
    ax = style.styled(ax)
    ax.hist(values, bins="sturges", density=True, color=style.BLUE, alpha=0.45, label="observed")
    ax.plot(law[1], law[2], color=style.RED, linewidth=2, label=law[0])
    style.label(ax, name, "Probability density", title)
    style.legend(ax, "upper right")
    return ax


def draw_henry(ax: Axes | None, values: np.ndarray, law: Curve, name: str, title: str) -> Axes:
    """Draw the normal score of each value's rank, and that of the law's distribution function."""
    ax = style.styled(ax)
    count = len(values)
    ranks = np.linspace(0, count - 1, min(count, MAX_POINTS)).round().astype(int)
    scores = special.ndtri((ranks + 0.625) / (count + 0.25))
    look = {"color": style.BLUE, "markersize": 4, "alpha": 0.7, "mew": 0}
    ax.plot(np.sort(values)[ranks], scores, "o", label="observed", **look)
    fitted = special.ndtri(np.clip(law[2], 1e-12, 1 - 1e-12))
    ax.plot(law[1], fitted, color=style.RED, linewidth=1.5, label=law[0])
    ax.set_ylim(scores[0] - 0.6, scores[-1] + 0.6)
    style.label(ax, name, "Normal score", title)
    style.legend(ax, "upper left")
    return ax
