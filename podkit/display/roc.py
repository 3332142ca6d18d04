"""ROC curves, and the two densities behind them."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from podkit.display import style
from podkit.numerics import Floats

# Bin edges, and the density in each bin.
Histogram = tuple[Floats, Floats]
MARKERS = "osD^vPX*"
_SMOOTH_BINS = 100


def draw_densities(
    ax: Axes | None,
    noise: Histogram,
    reading: Histogram,
    *,
    threshold: float,
    errors: tuple[float, float],
    title: str,
) -> Axes:
    """Draw both densities, shading false alarms and misses. `errors` is (PFA, 1 − POD)."""
    ax = style.styled(ax)
    for histogram, colour, name, error, wrong in (
        (noise, style.ORANGE, "noise", f"PFA = {errors[0]:.3g}", (threshold, np.inf)),
        (reading, style.BLUE, "signal + noise", f"1 − POD = {errors[1]:.3g}", (-np.inf, threshold)),
    ):
        x, y = _outline(histogram)
        ax.plot(x, y, color=colour, linewidth=1.8, label=name)
        # Points beyond the threshold collapse onto it, which leaves just the wrong side shaded.
        clipped = np.clip(x, *np.clip(wrong, x[0], x[-1]))
        height = np.where(clipped == x, y, np.interp(clipped, x, y))
        ax.fill_between(clipped, height, color=colour, alpha=0.35, linewidth=0, label=error)
    if np.isfinite(threshold):
        text = f"threshold = {threshold:.3g}"
        ax.axvline(threshold, color=style.INK, linewidth=1.2, linestyle="--", label=text)
    # A long, thin tail would leave little room for the overlap.
    right = max(noise[0][-1], reading[0][1:][reading[1] >= 0.03 * reading[1].max()][-1])
    ends = [noise[0][0], reading[0][0], right, *([threshold] if np.isfinite(threshold) else [])]
    ax.set_xlim(min(ends) - 0.02 * np.ptp(ends), max(ends) + 0.02 * np.ptp(ends))
    ax.locator_params(nbins=4)  # ticks are the slow part of a redraw
    ax.set_ylim(0, 1.08 * max(noise[1].max(), reading[1].max()))
    style.label(ax, "Reading", "Density", title)
    style.legend(ax, "upper right")
    return ax


def _outline(histogram: Histogram) -> tuple[Floats, Floats]:
    edges, density = histogram
    if len(density) > _SMOOTH_BINS:
        return (edges[:-1] + edges[1:]) / 2, density
    return np.repeat(edges, 2), np.pad(np.repeat(density, 2), 1)


def draw_roc(
    ax: Axes | None,
    curve: tuple[Floats, Floats],
    *,
    best: tuple[float, float, float, float],
    marks: Mapping[str, tuple[float, float]],
    title: str,
) -> Axes:
    """Draw one curve of (PFA, POD), and its `best` point given as (PFA, POD, δ, α)."""
    ax = _roc_frame(ax, title)
    pfa, pod, delta, alpha = best
    ax.plot(*curve, color=style.BLUE, linewidth=2)
    # The circle of radius δ touches the curve, and the wedge shows α.
    turn = np.linspace(0, np.pi / 2, 30)
    ax.plot(delta * np.sin(turn), 1 - delta * np.cos(turn), ":", color=style.RED, linewidth=0.9)
    wedge, radius = np.linspace(0, np.radians(alpha), 12), 0.6 * delta
    x, y = np.append(0, radius * np.sin(wedge)), np.append(1, 1 - radius * np.cos(wedge))
    ax.fill(x, y, color=style.RED, alpha=0.25, linewidth=0)
    text = f"best: δ = {delta:.3g}, α = {alpha:.1f}°"
    ax.plot([0, pfa], [1, pod], "o-", color=style.RED, markevery=[1], linewidth=1.2, label=text)
    looks = cycle([("s", style.INK), ("D", style.GREEN), ("^", style.BLUE), ("v", style.BROWN)])
    for (name, place), (marker, colour) in zip(marks.items(), looks, strict=False):
        ax.plot(
            *place, marker, color=colour, markeredgecolor="white", ms=8, label=style.plain(name)
        )
    style.legend(ax, "lower right")
    return ax


def draw_rocs(
    ax: Axes | None,
    curves: Mapping[str, tuple[Floats, Floats]],
    best: Mapping[str, tuple[float, float]],
    title: str,
) -> Axes:
    """Draw several named curves, each with a marker at its best point."""
    ax = _roc_frame(ax, title)
    for (name, curve), marker in zip(curves.items(), cycle(MARKERS)):
        (line,) = ax.plot(*curve, linewidth=1.8)
        ax.plot(*best[name], marker=marker, color=line.get_color(), label=style.plain(name))
    style.legend(ax, "lower right")
    return ax


def _roc_frame(ax: Axes | None, title: str) -> Axes:
    ax = style.styled(ax)
    ax.plot([0, 1], [0, 1], color=style.GREY, linewidth=0.8, linestyle="--")
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), aspect="equal")
    ax.set(xticks=[0, 0.5, 1], yticks=[0, 0.5, 1])
    style.label(ax, "PFA", "POD", title)
    return ax
