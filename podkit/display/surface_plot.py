"""The POD over the size and one more input."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from podkit.display import style
from podkit.numerics import Floats

# Shares nearer than this to 0 or 1 are shaded alike.
_SURE = 1e-4


def draw_surface(
    ax: Axes | None,
    sizes: Floats,
    values: Sequence[float] | Sequence[str],
    pod: Floats,
    lower: Floats,
    *,
    names: tuple[str, str],
    size_scale: str,
    title: str,
    points: tuple[Floats, Floats] | None = None,
) -> Axes:
    """Shade `pod`, (values, sizes), and draw where it and its `lower` bound pass 90 %.

    `values` that are text are categories, with a band each. `points` are the tested sizes and
    values, or places among the categories.
    """
    ax = style.styled(ax)
    ax.grid(False)
    style.set_scale(ax, "x", size_scale)
    heights: Floats
    if isinstance(values[0], str):
        places = np.arange(len(values))
        heights = (places[:, None] + [-0.5, 0.4999]).ravel()
        pod, lower = np.repeat(pod, 2, axis=0), np.repeat(lower, 2, axis=0)
        ax.set_yticks(places, [style.plain(value) for value in values])
    else:
        heights = np.asarray(values, dtype=float)
    # Normal scores are nearly linear between the values, where the POD itself is nearly a step.
    scores, bound = (special.ndtri(np.clip(p, _SURE, 1 - _SURE)) for p in (pod, lower))
    levels = np.array([0, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1])
    edges = special.ndtri(levels.clip(_SURE / 2, 1 - _SURE / 2))
    shades = [(1 - k * 0.85, 1 - k * 0.5, 1 - k * 0.28) for k in np.linspace(0.03, 0.8, 7)]
    filled = ax.contourf(sizes, heights, scores, edges, colors=shades)
    bar = ax.figure.colorbar(filled, ax=ax, pad=0.02)
    bar.set_ticks(list(edges), labels=[f"{level:g}" for level in levels], fontsize=9)
    bar.set_label("Probability of detection", color=style.INK)
    for surface, colour, dashes, label in (
        (scores, style.INK, "-", "POD = 90 %"),
        (bound, style.RED, "--", "its 95 % bound"),
    ):
        reached = surface.min() < special.ndtri(0.9) < surface.max()
        if reached:
            look: dict[str, Any] = {"colors": colour, "linestyles": dashes, "linewidths": 1.8}
            ax.contour(sizes, heights, surface, [special.ndtri(0.9)], **look)
        else:
            label += " (off the plot)"
        ax.plot([], [], dashes, color=colour, label=label)
    if points is not None:
        stride = -(-len(points[0]) // 1000)
        x, y = points[0][::stride], points[1][::stride]
        ax.plot(x, y, ".", color=style.INK, markersize=3, alpha=0.45, mew=0, label="tested")
    ax.set_xlim(sizes[0], sizes[-1])
    ax.set_ylim(heights[0], heights[-1])
    style.label(ax, *names, title)
    style.legend(ax, _free_corner(bound, scores))
    return ax


def _free_corner(low: Floats, high: Floats) -> str:
    """A corner that neither contour passes through, if there is one."""
    rows, columns, level = -(-len(low) // 4), low.shape[1] // 2, special.ndtri(0.9)
    for side, across in (("right", slice(-columns, None)), ("left", slice(columns))):
        for height, up in (("lower", slice(rows)), ("upper", slice(-rows, None))):
            if low[up, across].min() > level or high[up, across].max() < level:
                return f"{height} {side}"
    return "upper left"
