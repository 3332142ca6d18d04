"""Sketches and plots for lessons 08 and 09, in which each weld has its own POD curve."""

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.patches import Arc, Polygon, Rectangle

import podkit as pk

BLUE, ORANGE, GREEN, RED = sns.color_palette("colorblind")[:4]


def three_welds() -> None:
    """Draw one crack in three welds of ever coarser grain, with the echo that each gives."""
    rng = np.random.default_rng(0)
    welds = ("fine grain: X = −3", "medium grain: X = −4", "coarse grain: X = −5")
    axes = pk.panels(3, figsize=(10, 3.3))
    for ax, title, grain, echo in zip(axes, welds, (2, 4, 7), (1.5, 1.0, 0.5), strict=True):
        _weld(ax, grain, rng)
        time = np.linspace(0.5, 7, 200)
        trace = 5 + echo * np.exp(-(((time - 4.5) / 0.2) ** 2)) + rng.normal(0, 0.05, 200)
        ax.plot(time, trace, color=BLUE, lw=1)
        ax.plot([0.5, 7], [5.8, 5.8], "k:", lw=1)
        ax.text(7.15, 5.8, "threshold", va="center", size=9)
        ax.text(7.15, 5.0, "noise δ", va="center", size=9, color=BLUE)
        ax.text(4.1, 6.2, "signal y", ha="right", size=9, color=BLUE)
        ax.set(xlim=(0, 10), ylim=(-0.2, 6.9), title=title)
        ax.axis("off")


def _weld(ax: Axes, grain: float, rng: np.random.Generator) -> None:
    ax.add_patch(Rectangle((0.2, 0), 9.6, 3, fc="0.85", ec="k", lw=0.8))
    bead = Polygon([(3.6, 3), (8.4, 3), (7, 0), (5, 0)], fc="#f0e2c4", ec="k", lw=0.8)
    ax.add_patch(bead)
    x, y = rng.uniform((3.6, 0), (8.4, 3), (int(700 / grain**1.5), 2)).T
    ax.plot(x, y, "h", ms=grain, color="#c2a878", mew=0)[0].set_clip_path(bead)
    ax.plot([6, 6.1, 5.95, 6.05], [0, 0.4, 0.8, 1.2], color=RED, lw=2.5)
    ax.annotate("crack, size a", (6.1, 0.7), (7.45, 0.2), color=RED, size=8)
    ax.add_patch(Rectangle((1.2, 3), 1.6, 0.8, fc=ORANGE, ec="k", lw=0.8))
    ax.text(2, 3.4, "probe", ha="center", va="center", size=9)
    ax.annotate("", (5.9, 0.8), (2, 3), arrowprops={"arrowstyle": "<->", "color": BLUE})


def three_conditions() -> None:
    """Draw one weld with three conditions, and the echo from its crack."""
    rng = np.random.default_rng(0)
    ax, screen = pk.panels(2, figsize=(10, 3), width_ratios=(3, 2))
    _weld(ax, 4, rng)
    along = np.linspace(2.9, 9.8, 120)
    ax.plot(along, 3.03 + rng.normal(0, 0.04, 120), "k", lw=1.2)
    ax.plot([2, 2], [3, 1.5], ":", color=BLUE)
    ax.add_patch(Arc((2, 3), 1.8, 1.8, theta1=270, theta2=331, color=BLUE))
    pointer = {"arrowstyle": "-", "color": "0.3"}
    ax.annotate("X1: the grain", (6.3, 2.2), (4, 4), arrowprops=pointer)
    ax.annotate("X2: the beam's angle", (2.45, 2.2), (0.5, 0.8), arrowprops=pointer)
    ax.annotate("X3: the surface", (9, 3.05), (7.3, 4), arrowprops=pointer)
    ax.set(xlim=(0, 10), ylim=(-0.2, 4.6), title="One weld, with three conditions")
    time = np.linspace(0, 7, 300)
    screen.plot(time, np.exp(-(((time - 4) / 0.2) ** 2)) + rng.normal(0, 0.04, 300), color=BLUE)
    screen.plot([0, 7], [0.7, 0.7], "k:")
    screen.text(0, 0.73, "threshold")
    screen.text(0, 0.17, "noise, with sd δ", color=BLUE)
    screen.text(4.3, 0.95, "signal y", color=BLUE)
    screen.set(ylim=(-0.25, 1.2), title="Its echo (a sketch)")
    ax.axis("off")
    screen.axis("off")


def clouds(inputs: pd.DataFrame, a90: np.ndarray) -> None:
    """Plot each weld's a90 against each of its inputs."""
    axes = pk.panels(inputs.shape[1], figsize=(10.4, 3), sharey=True)
    for ax, name in zip(axes, inputs, strict=True):
        ax.plot(inputs[name], a90, ".", markersize=2, alpha=0.4)
        ax.set_xlabel(name)
    axes[0].set_ylabel("a90")
    axes[0].figure.suptitle(f"{len(a90):,} welds (synthetic data)")


def slice_guesses(
    ax: Axes, known: pd.Series, a90: np.ndarray, guesses: np.ndarray, blind: float
) -> None:
    """Draw a90 against one input, with the best guess in each slice and the best guess overall."""
    edges = np.quantile(known, np.linspace(0, 1, len(guesses) + 1))
    ax.plot(known[:1500], a90[:1500], ".", color="0.75", markersize=3)
    ax.axhline(blind, color="k", linestyle=":", label="knowing nothing")
    ax.stairs(guesses, edges, baseline=None, linewidth=2.5, zorder=3, label=f"knowing {known.name}")
    ax.set(xlabel=f"{known.name} (synthetic data)", ylabel="a90", ylim=(-14, 36))
    ax.legend(loc="lower center", ncols=2)


def against_truth(true: np.ndarray, kriged: np.ndarray, name: str) -> None:
    """Plot predictions against true values, with the diagonal on which they should lie."""
    ax = pk.panels(figsize=(4.6, 3.6))
    ax.plot(true, kriged, ".", markersize=3)
    ax.axline((2, 2), slope=1, color="k", linewidth=1)
    ax.set(xlabel=f"true {name} (synthetic data)", ylabel=f"kriged {name}")


def error_bands(
    ax1: Axes,
    ax2: Axes,
    levels: np.ndarray,
    sizes: np.ndarray,
    errors: dict[str, np.ndarray],
    truth: pk.PodCurve,
) -> None:
    """Draw a curve in the 95 % band of its total error, and each error's interval for a90.

    Each array in `errors` has a row for each draw and a column for each level.
    """
    low, high = sizes + np.quantile(errors["total"], [0.025, 0.975], axis=0)
    ax1.fill_betweenx(levels, low, high, color=GREEN, alpha=0.4, lw=0, label="total error")
    ax1.plot(sizes, levels, "k", lw=1, label="kriged POD-mean")
    ax1.plot(truth.size_at(levels), levels, "k:", label="truth")
    ax1.set(xlim=(3, 17), ylim=(0, 1), xlabel="size a (synthetic data)", ylabel="POD")
    ax1.legend(loc="upper left")
    at_90 = np.abs(levels - 0.9).argmin()
    for row, (draws, colour) in enumerate(zip(errors.values(), (BLUE, ORANGE, GREEN), strict=True)):
        ends = sizes[at_90] + np.quantile(draws[:, at_90], [0.025, 0.975])
        ax2.plot(ends, [row, row], color=colour, lw=12, solid_capstyle="butt")
    ax2.axvline(sizes[at_90], color="k", lw=1)
    ax2.axvline(truth.a90, color="k", linestyle=":")
    ax2.set_yticks(range(3), [name.replace(" ", "\n") for name in errors])
    ax2.set(xlim=(10, 15), ylim=(2.6, -0.6), xlabel="a90 of the POD-mean", title="95 % intervals")
