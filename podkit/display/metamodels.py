"""A metamodel's held-out predictions, its intervals, and the methods side by side."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from podkit.display import style
from podkit.display.signals import MAX_POINTS, AxisScale
from podkit.display.text import significant


def draw_validation(
    ax: Axes | None, runs: pd.DataFrame, signal_name: str, scale: AxisScale, title: str
) -> Axes:
    """Draw the columns `predicted` against `signal`, marking those that are `censored`."""
    ax = style.styled(ax)
    for which in "xy":
        style.set_scale(ax, which, scale.name, scale.power, scale.shift)
    ends = [runs["signal"].min(), runs["signal"].max()]
    ax.plot(ends, ends, color=style.GREY, linewidth=1, label="perfect prediction")
    shown = runs.iloc[:: -(-len(runs) // MAX_POINTS)]
    shown = shown[np.isfinite(scale.forward(shown["predicted"]))]
    for censored, marker, colour, name in (
        (False, "o", style.BLUE, "runs"),
        (True, "v", style.PURPLE, "censored runs"),
    ):
        part = shown[shown["censored"] == censored]
        if len(part):
            ax.plot(
                part["signal"], part["predicted"], marker,
                color=colour, markersize=4, alpha=0.7, markeredgewidth=0, label=name,
            )  # fmt: skip
    style.label(ax, f"{signal_name}, simulated", "Predicted without the run", title)
    style.legend(ax, "upper left")
    return ax


def draw_intervals(
    ax: Axes | None, table: pd.DataFrame, method: str, size_name: str, size_scale: str, title: str
) -> Axes:
    """Draw `pod` against `size`, within the `_lower` and `_upper` columns of each source."""
    ax, size = style.styled(ax), table["size"].to_numpy()
    style.set_scale(ax, "x", size_scale)
    total, model, sampling = (
        table[[f"{source}_lower", f"{source}_upper"]].to_numpy()
        for source in ("total", "metamodel", "monte_carlo")
    )
    ax.fill_between(size, *total.T, color=style.SKY, alpha=0.35, linewidth=0, label="total")
    lines = ax.plot(size, model, "--", color=style.RED, linewidth=1)
    lines[0].set_label(method)
    ax.fill_between(size, *sampling.T, color=style.ORANGE, linewidth=0, label="Monte Carlo")
    ax.plot(size, table["pod"].to_numpy(), color=style.INK, linewidth=0.8, label="POD")
    ax.axhline(0.9, color=style.GREY, linewidth=0.8, linestyle=":")
    ax.set_xlim(size[0], size[-1])
    ax.set_ylim(0, 1.02)
    style.label(ax, size_name, "Probability of detection", title)
    style.legend(ax, "lower right")
    return ax


def draw_methods(
    ax: Axes | None, table: pd.DataFrame, recommended: str | None, size_name: str, title: str
) -> Axes:
    """Draw each row's `a90` and `a90_95`, with the recommended method in colour."""
    ax = style.styled(ax)
    for row, (name, method) in enumerate(table.iterrows()):
        colour = style.BLUE if name == recommended else style.GREY
        ends = [method["a90"], method["a90_95"]]
        ax.plot(ends, [row, row], color=colour, linewidth=2)
        for value, marker, label in zip(ends, "oD", ("a90", "a90/95"), strict=True):
            ax.plot(value, row, marker, color=colour, label="" if row else label)
        words = "not fitted" if np.isnan(ends[0]) else f"a90/95 = {significant(ends[1])}"
        words += ", recommended" if name == recommended else ""
        ax.text(
            0.01, row - 0.2, f"{name}: {words}",
            transform=ax.get_yaxis_transform(), fontsize=9, color=style.INK,
        )  # fmt: skip
    ax.set_yticks([])
    ax.set_ylim(len(table) - 0.2, -0.7)
    style.label(ax, size_name, "", title)
    style.legend(ax, "lower right", ncols=2)
    return ax
