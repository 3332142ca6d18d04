"""Costs over the αδ plane, against the prevalence, and along any other axis."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes

from podkit.display import style
from podkit.display.roc import MARKERS
from podkit.numerics import Floats

# In the order of a ROC plot's marks, so that the two agree side by side.
_COLOURS = (style.RED, style.INK, style.GREEN, style.BLUE)
_GUIDE = "#7a7a7a"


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
