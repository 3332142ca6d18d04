"""Many studies' bounds about a known truth, and the bound that a planned study may reach."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from podkit.display import style


def draw_studies(ax: Axes | None, trials: pd.DataFrame, truth: float) -> Axes:
    ax = style.styled(ax)
    number = np.arange(1, len(trials) + 1)
    estimate, bound = trials["a90"].to_numpy(), trials["a90_95"].to_numpy()
    values = np.r_[estimate, bound, truth]
    low, high = np.quantile(values[np.isfinite(values)], [0, 0.99])
    margin = 0.08 * (max(high, truth) - low or 1)
    top, bottom = max(high, truth) + margin, low - 2.5 * margin
    kinds = {
        "holds": ((bound >= truth) & (bound < top), style.BLUE, "o"),
        "holds, off the scale": (bound >= top, style.BLUE, "^"),
        "too small": (bound < truth, style.RED, "v"),
        "no fit": (np.isnan(bound), style.GREY, "x"),
    }
    for name, (chosen, colour, marker) in kinds.items():
        if chosen.any():
            ends = np.fmin(bound[chosen], top)
            ax.vlines(number[chosen], np.fmin(estimate[chosen], top), ends, colour, linewidth=0.8)
            label = f"{name}: {chosen.sum()}"
            ax.plot(number[chosen], ends, marker, color=colour, markersize=3.5, label=label)
    ax.axhline(truth, color=style.INK, linewidth=1.2, label="true a90")
    ax.set(xlim=(0, len(trials) + 1), ylim=(bottom, top + margin / 2))
    title = f"{trials['method'].iloc[0]} (synthetic data)"
    style.label(ax, "study", "from a90 up to a90/95", title)
    style.legend(ax, "lower center", ncols=3)
    return ax


def draw_plan(ax: Axes | None, plan: pd.DataFrame, required: float | None, size_name: str) -> Axes:
    ax = style.styled(ax)
    for (low, high), rows in plan.groupby(["smallest", "largest"], sort=False):
        rows = rows.replace(np.inf, np.nan).sort_values("specimens")
        name = f"sizes {low:.3g} to {high:.3g}"
        (line,) = ax.plot(rows["specimens"], rows["a90_95"], "o-", markersize=4, label=name)
        colour = line.get_color()
        ax.fill_between(
            rows["specimens"], rows["low"], rows["high"], color=colour, alpha=0.15, lw=0
        )
    if required is not None:
        ax.axhline(required, color=style.INK, linestyle="--", linewidth=1, label="required")
    style.label(
        ax, "specimens", f"a90/95 of {size_name}", "Median and middle 80 % of synthetic studies"
    )
    style.legend(ax, "upper right")
    return ax
