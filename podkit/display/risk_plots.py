"""Figures of noise, ROC curves and costs."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes

from podkit.display import style
from podkit.numerics import Floats

_RAREST = 1e-5
# Bin edges, and the density in each bin.
Histogram = tuple[Floats, Floats]
MARKERS = "osD^vPX*"
_SMOOTH_BINS = 100
# In the order of a ROC plot's marks, so that the two agree side by side.
_COLOURS = (style.RED, style.INK, style.GREEN, style.BLUE)
_GUIDE = "#7a7a7a"


def draw_noise(
    ax: Axes | None, readings: pd.DataFrame, distributions: pd.DataFrame, name: str, title: str
) -> Axes:
    """Draw the readings' `share` above each `signal`, and each column of `distributions`."""
    ax = style.styled(ax)
    ax.plot(readings["signal"], readings["share"], "o", color=style.INK, ms=3, label="readings")
    colours = {
        "normal": style.BLUE,
        "lognormal": style.GREEN,
        "weibull": style.PURPLE,
        "gumbel": style.SKY,
        "frechet": style.BROWN,
    }
    for distribution in distributions:
        dashes, colour = (
            ("-", colours[distribution]) if distribution in colours else ("--", style.RED)
        )
        ax.plot(
            distributions.index,
            distributions[distribution],
            dashes,
            color=colour,
            label=distribution,
        )
    ax.set(yscale="log", ylim=(_RAREST, 1.3))
    style.label(ax, name, "Chance of a higher reading", title)
    style.legend(ax, "lower left")
    return ax


def draw_trade_off(
    ax: Axes | None, table: pd.DataFrame, marks: tuple[float, str, float] | None, title: str
) -> Axes:
    """`marks` are a fit's threshold, its size's name and its largest tested size."""
    ax, level = style.styled(ax), table["threshold"]
    lines = [
        *ax.plot(level, table["false_calls"], color=style.ORANGE, lw=2, label="false calls"),
        *ax.plot(
            level, table["false_calls_95"], "--", color=style.ORANGE, label="their 95 % bound"
        ),
    ]
    ax.set(yscale="log", ylim=(_RAREST, 1.3))
    style.label(ax, "Threshold", "False-call probability", title)
    top = ax
    if marks is not None:
        threshold, size_name, largest = marks
        top, sizes = ax.twinx(), table[["a90", "a90_95"]].replace(np.inf, np.nan)
        lines += top.plot(level, sizes["a90"], color=style.BLUE, lw=2, label="a90")
        lines += top.plot(level, sizes["a90_95"], "--", color=style.BLUE, label="a90/95")
        lines.append(ax.axvline(threshold, color=style.GREY, ls=":", label="the fit's threshold"))
        if sizes["a90_95"].max() > largest:
            lines.append(
                top.axhline(largest, color=style.BLUE, ls=":", label="largest tested size")
            )
        top.set_ylabel(style.plain(size_name), color=style.BLUE)
        top.tick_params(labelsize=9, colors=style.BLUE)
        top.spines[["top", "left", "bottom"]].set_visible(False)
    style.legend(top, "lower center", handles=lines)
    return ax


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


def draw_cost_map(
    ax: Axes | None,
    pfa: Floats,
    pod: Floats,
    cost: Floats,
    *,
    reach: float,
    marks: Mapping[str, tuple[float, float, float]],
    title: str,
    note: str,
) -> Axes:
    """Draw `cost` on a polar mesh (δ by α) about the perfect tool, in the ROC plane.

    Each of `marks` is (PFA, POD, cost).
    """
    ax = style.styled(ax)
    ax.grid(False)
    side = min(reach, 1)
    if np.ptp(cost) > 1e-9 * cost.max():
        _draw_levels(ax, pfa, pod, cost, side)
    else:
        ax.text(0.3 * side, 1 - 0.3 * side, f"{cost.max():.4g} everywhere", fontsize=9)
    _draw_polar_guides(ax, reach)
    for number, (name, (x, y, value)) in enumerate(marks.items()):
        ax.plot(
            x,
            y,
            MARKERS[number % 4 + 4 * (number // 8 % 2)],
            color=_COLOURS[number % len(_COLOURS)],
            markerfacecolor="white" if number // len(_COLOURS) % 2 else None,
            markersize=7,
            markeredgewidth=1.3,
            clip_on=False,
            zorder=5,
            label=f" {style.plain(name)}: {value:.3g}",
        )
    # The room on the right is for the legend.
    ax.set(xlim=(0, 1.4 * side), ylim=(1 - 1.08 * side, 1), aspect="equal")
    ax.xaxis.set_major_locator(
        ticker.FixedLocator(
            [x for x in ticker.MaxNLocator(3).tick_values(0, side) if x <= 1.001 * side]
        )
    )
    ax.locator_params(axis="y", nbins=4)
    if note:
        ax.text(1, 0.98, note, transform=ax.transAxes, fontsize=8, ha="right", va="top")
    style.label(ax, "PFA = δ sin α", "POD = 1 − δ cos α", title)
    if marks:
        style.legend(ax, "lower right", handletextpad=0, borderaxespad=0.1, labelspacing=0.25)
    return ax


def _draw_levels(ax: Axes, pfa: Floats, pod: Floats, cost: Floats, side: float) -> None:
    levels = np.asarray(
        ticker.MaxNLocator(10, steps=[1, 2, 5, 10]).tick_values(cost.min(), cost.max())
    )
    shades = colormaps["YlOrBr"](np.linspace(0.0, 0.42, len(levels) - 1))
    ax.contourf(pfa, pod, cost, levels, colors=shades)
    lines = ax.contour(pfa, pod, cost, levels, colors=style.BROWN, linewidths=0.6)
    # Labels placed by hand: clabel and a colour bar are each too slow for a slider.
    taken: list[Floats] = []
    for level, path in zip(levels, lines.get_paths(), strict=True):
        vertices = np.asarray(path.vertices)
        if len(vertices) < 2:
            continue
        ends = vertices[[0, -1]]
        near, far = ends[np.argsort(np.hypot(ends[:, 0], 1 - ends[:, 1]))]
        place = near + 0.8 * (far - near)
        inside = 0.05 * side < place[0] and place[1] < 1 - 0.02 * side
        if inside and all(np.hypot(*((place - other) / (2, 1))) > 0.04 * side for other in taken):
            taken.append(place)
            ax.text(
                place[0],
                place[1],
                f"{level:.6g}",
                fontsize=8,
                color=style.INK,
                ha="center",
                va="center",
            )


def _draw_polar_guides(ax: Axes, reach: float) -> None:
    side, turn, gap = min(reach, 1), np.linspace(0, np.pi / 2, 40), [np.nan]
    radii = [r for r in ticker.MaxNLocator(3).tick_values(0, side) if 0 < r <= 1.001 * side]
    x = [np.append(radius * np.sin(turn), gap) for radius in radii]
    y = [np.append(radius * np.cos(turn), gap) for radius in radii]
    look = {"fontsize": 8, "color": _GUIDE, "va": "top"}
    for degrees in (30, 60):
        end = side * np.sin(np.radians(degrees)), side * np.cos(np.radians(degrees))
        x.append(np.array([0, end[0], np.nan]))
        y.append(np.array([0, end[1], np.nan]))
        ax.text(1.02 * end[0], 1 - 1.02 * end[1], f"α = {degrees}°", **look)  # type: ignore[arg-type]
    ax.text(0.01 * side, 1 - 1.02 * radii[-1], f"δ = {radii[-1]:g}", **look)  # type: ignore[arg-type]
    ax.plot(np.concatenate(x), 1 - np.concatenate(y), ":", color=_GUIDE, linewidth=0.7)


def draw_moves(ax: Axes, places: Floats) -> None:
    """Draw an arrow from the first row of (PFA, POD) to each of the others."""
    arrow = {"arrowstyle": "->", "color": style.INK, "shrinkA": 5, "shrinkB": 5}
    for place in places[1:]:
        ax.annotate("", tuple(place), tuple(places[0]), arrowprops=arrow)


def draw_lines(
    ax: Axes | None,
    x: Floats,
    lines: Mapping[str, Floats],
    labels: tuple[str, str, str],
    *,
    pairs: bool = False,
) -> Axes:
    """Draw named lines over one `x`. With `pairs`, every second one is its neighbour, dashed."""
    ax = style.styled(ax)
    colours = cycle(np.repeat(style.PALETTE, 2) if pairs else style.PALETTE)
    for (name, y), colour, dashes in zip(
        lines.items(), colours, cycle(["-", "--" if pairs else "-"])
    ):
        ax.plot(x, y, dashes, color=colour, linewidth=1.8, label=f" {style.plain(name)}")
    ax.set_xlim(x[0], x[-1])
    ax.set_ylim(bottom=0)
    style.label(ax, *labels)
    style.legend(ax)
    return ax


def draw_ranking(
    ax: Axes | None,
    prevalence: Floats,
    costs: Mapping[str, Floats],
    changes: Floats,
    criterion: str,
    title: str,
) -> Axes:
    ax = draw_lines(ax, prevalence, costs, ("Prevalence γ", criterion, title))
    for number, change in enumerate(changes):
        text = "" if number else " order changes"
        ax.axvline(change, color=style.INK, linewidth=0.9, linestyle=":", label=text, clip_on=False)
    ax.set_xlim(0, 1)
    style.legend(ax)
    return ax
