"""Plotting chores for lesson 07: the probe over its crack, and intervals against a margin."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from podkit.cases import eddy_current
from podkit.display.progress import progress

BLUE, ORANGE, GREEN, RED = sns.color_palette("colorblind").as_hex()[:4]
GREY = "#737373"
VERDICT_COLOURS = {
    "equivalent": GREEN,
    "non-conservative": RED,
    "conservative": BLUE,
    "undecided": GREY,
}
_RADII, _DEPTHS = np.linspace(0, 3, 60), np.linspace(0, 1.4, 36)
_COIL_RADIUS = 1.0


def probe_over_crack(ax: Axes, lift_off: float, length: float) -> None:
    """Draw a cut through the coil, the plate and a crack, with the currents of unflawed metal."""
    strongest = eddy_current.current_density(_RADII, _DEPTHS[:1]).max()
    half = eddy_current.current_density(_RADII, _DEPTHS, lift_off).T / strongest
    look: dict[str, Any] = {"cmap": "Blues", "vmin": 0, "vmax": 1, "aspect": "auto"}
    ax.imshow(np.hstack([half[:, ::-1], half]), extent=(-3, 3, -_DEPTHS[-1], 0), **look)
    ax.axhline(0, color="k", lw=1)

    for left in -_COIL_RADIUS, 0.6 * _COIL_RADIUS:
        ax.add_patch(Rectangle((left, lift_off), 0.4 * _COIL_RADIUS, 1, fc=ORANGE, ec="k"))
    ax.text(0, lift_off + 0.5, "coil", ha="center", va="center")
    turn = np.linspace(0, np.pi, 40)
    ax.plot(length / 2 * np.cos(turn), -0.35 * length * np.sin(turn), color=RED, lw=2)
    ax.text(0, -0.35 * length - 0.08, f"a {length:g} mm crack", color=RED, ha="center", va="top")

    # A real colour bar would rebuild the widget's figure at every move.
    ax.imshow(np.linspace(0, 1, 32)[None], extent=(1.4, 2.8, 1.45, 1.65), **look)
    ax.add_patch(Rectangle((1.4, 1.45), 1.4, 0.2, fill=False, lw=0.6))
    for x, y, text in (2.1, 1.82, "eddy current"), (1.45, 1.28, "none"), (2.65, 1.28, "most"):
        ax.text(x, y, text, size=9, ha="center", va="center")
    ax.grid(False)
    ax.set(xlim=(-3, 3), ylim=(-1.4, 2.1), xlabel="along the crack (mm)", ylabel="height (mm)")


def intervals(ax: Axes, table: pd.DataFrame, margin: float) -> None:
    """Draw rows of a comparison's `differences` from the top down, coloured by their verdicts."""
    middle, low, high = 100 * table[["difference", "lower", "upper"]].to_numpy(float).T
    rows, colours = np.arange(len(middle)), [VERDICT_COLOURS[name] for name in table["verdict"]]
    ax.axvspan(-100 * margin, 100 * margin, color=GREEN, alpha=0.12, lw=0)
    ax.axvline(0, color="k", lw=0.8)
    ax.hlines(rows, low, high, colors=colours, lw=2.2)
    ax.scatter(middle, rows, s=22, c=colours, zorder=3)
    ax.set(xlim=(-70, 70), ylim=(len(rows) - 0.4, -0.6), yticks=[])
    ax.set_xlabel("the simulation's a90, above or below the experiment's (%)")


def named_intervals(ax: Axes, names: Sequence[str], table: pd.DataFrame, margin: float) -> None:
    """Draw `intervals`, with each row's name on the left and its verdict on the right."""
    intervals(ax, table, margin)
    ax.set_yticks(range(len(names)), names)
    for row, verdict in enumerate(table["verdict"]):
        ax.text(72, row, verdict, color=VERDICT_COLOURS[verdict], va="center")


def plain_ticks(ax: Axes, x: Sequence[float], y: Sequence[float]) -> None:
    """Label logarithmic axes with plain numbers."""
    ax.minorticks_off()
    ax.set_xticks(x, [f"{value:g}" for value in x])
    ax.set_yticks(y, [f"{value:g}" for value in y])


def with_bar(count: int) -> Iterable[int]:
    """Count repeated experiments, and show a progress bar meanwhile."""
    return progress(range(count), "Experiments")
