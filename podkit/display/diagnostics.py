"""Plots that check a regression's assumptions."""

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from scipy import special

from podkit.display import style
from podkit.display.signals import MAX_POINTS


def draw_residuals(
    ax: Axes | None, residuals: pd.DataFrame, size_name: str, size_scale: str, title: str
) -> Axes:
    """Draw the columns `residual` against `size`, hollow where `censored`."""
    ax = style.styled(ax)
    style.set_scale(ax, "x", size_scale)
    ax.axhspan(-1.96, 1.96, color=style.GREEN, alpha=0.1, lw=0, label="95 % expected here")
    ax.axhline(0, color=style.INK, linewidth=1)
    _points(ax, residuals["size"].to_numpy(), residuals)
    reach = 1.3 * max(3.0, residuals["residual"].abs().max())
    ax.set_ylim(-reach, reach)
    style.label(ax, size_name, "Residual / σ", title)
    style.legend(ax, "upper left", ncols=2)
    return ax


def draw_qq(ax: Axes | None, residuals: pd.DataFrame, title: str) -> Axes:
    """Draw the sorted column `residual` against normal quantiles, with a pointwise 95 % band."""
    ax = style.styled(ax)
    count = len(residuals)
    ranks = np.arange(1, count + 1)
    expected = special.ndtri((ranks - 0.375) / (count + 0.25))
    some = np.unique(np.searchsorted(expected, np.linspace(expected[0], expected[-1], 100)))
    some = np.minimum(some, count - 1)
    low, high = special.ndtri(
        special.betaincinv(ranks[some], count + 1 - ranks[some], [[0.025], [0.975]])
    )
    band = "95 % band for each point"
    ax.fill_between(expected[some], low, high, color=style.GREEN, alpha=0.15, lw=0, label=band)
    ax.plot(expected[[0, -1]], expected[[0, -1]], color=style.INK, lw=1, label="Henry line")
    _points(ax, expected, residuals.sort_values("residual"))
    style.label(ax, "Normal quantile", "Residual / σ", title)
    style.legend(ax, "upper left")
    return ax


def _points(ax: Axes, x: np.ndarray, residuals: pd.DataFrame) -> None:
    y, censored = residuals["residual"].to_numpy(), residuals["censored"].to_numpy()
    # Thin a large set, but never its extremes: they are what these plots are for.
    shown = np.arange(len(y)) % -(-len(y) // MAX_POINTS) == 0
    shown[np.argsort(-np.abs(y))[:200]] = True
    measured, drawn = shown & ~censored, shown & censored
    ax.plot(x[measured], y[measured], "o", color=style.BLUE, markersize=4, alpha=0.7, mew=0)
    if drawn.any():
        look = {"color": style.PURPLE, "markersize": 4.5, "fillstyle": "none"}
        ax.plot(x[drawn], y[drawn], "o", label="censored (drawn at random)", **look)


def draw_profile(
    ax: Axes | None,
    profile: pd.Series,
    estimate: float,
    interval: tuple[float, float],
    cutoff: float,
    title: str,
) -> Axes:
    """Draw the log-likelihood against λ."""
    ax = style.styled(ax)
    ax.plot(profile.index, profile.to_numpy(), color=style.BLUE, linewidth=2)
    low, high = np.clip(interval, profile.index[0], profile.index[-1])
    text = f"95 % interval {interval[0]:.2f} to {interval[1]:.2f}"
    ax.axvspan(low, high, color=style.GREEN, alpha=0.15, linewidth=0, label=text)
    ax.axhline(cutoff, color=style.GREY, linewidth=0.8, linestyle=":")
    ax.axvline(estimate, color=style.RED, linestyle="--", linewidth=1, label=f"λ = {estimate:.2f}")
    style.label(ax, "Box-Cox λ", "Log-likelihood", title)
    style.legend(ax, "lower center")
    return ax


def draw_scales(ax: Axes | None, scales: pd.DataFrame, title: str) -> Axes:
    """Draw `r2` for each `signal_scale` and `size_scale`, best first."""
    ax = style.styled(ax)
    names = scales["signal_scale"] + " – " + scales["size_scale"]
    sns.barplot(x=scales["r2"], y=names, color=style.BLUE, saturation=1, errorbar=None, ax=ax)
    for place, (r2, gap) in enumerate(zip(scales["r2"], scales["delta_aic"], strict=True)):
        ax.text(1.02, place, f"{r2:.3f}   ΔAIC {gap:.1f}", va="center", fontsize=8)
    ax.set_xlim(0, 1.5)
    ax.set_xticks(np.linspace(0, 1, 6))
    ax.grid(False, axis="y")
    style.label(ax, "R²", "Signal scale – size scale", title)
    return ax
