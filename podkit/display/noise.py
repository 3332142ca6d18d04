"""The tail of the noise, and what a threshold trades."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from podkit.display import style

_RAREST = 1e-5


def draw_noise(
    ax: Axes | None, readings: pd.DataFrame, laws: pd.DataFrame, name: str, title: str
) -> Axes:
    """Draw the readings' `share` above each `signal`, and each column of `laws` by its index."""
    ax = style.styled(ax)
    ax.plot(readings["signal"], readings["share"], "o", color=style.INK, ms=3, label="readings")
    colours = {"normal": style.BLUE, "lognormal": style.GREEN, "weibull": style.PURPLE}
    for law in laws:
        dashes, colour = ("-", colours[law]) if law in colours else ("--", style.RED)
        ax.plot(laws.index, laws[law], dashes, color=colour, label=law)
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
