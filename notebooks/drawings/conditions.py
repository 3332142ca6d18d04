"""Plotting chores for lesson 15: probes over a block, their lines, and differences in a90."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import seaborn as sns
import statsmodels.formula.api as smf
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse, Polygon, Rectangle

import podkit as pk
from drawings import agreement

BLUE, ORANGE, GREEN, RED = sns.color_palette("colorblind")[:4]
COLOURS = {"A": BLUE, "B": ORANGE, "C": GREEN}
_VERDICTS = {
    "non-conservative": ("smaller a90", BLUE),
    "conservative": ("larger a90", RED),
    "equivalent": ("equivalent", GREEN),
    "undecided": ("undecided", "0.45"),
}


def ultrasound() -> None:
    """Sketch a probe over a buried flaw, and the echo on the instrument's screen."""
    block, screen = pk.panels(2, figsize=(10, 3.4))
    arrow = {"arrowstyle": "<->", "shrinkA": 0, "shrinkB": 0}
    block.add_patch(Rectangle((0, -40), 80, 40, fc="0.88", ec="k"))
    block.add_patch(Polygon([(35, 0), (45, 0), (49, -40), (31, -40)], fc=BLUE, alpha=0.2, lw=0))
    block.add_patch(Rectangle((34, 0), 12, 8, fc=BLUE, ec="k"))
    block.add_patch(Ellipse((40, -24), 10, 1.6, fc=RED))
    for x, start, end in (38, -1, -22), (42, -22, -1):
        block.annotate("", (x, end), (x, start), arrowprops={"arrowstyle": "->", "color": BLUE})
    block.annotate("", (35, -27.5), (45, -27.5), arrowprops=arrow)
    block.annotate("", (60, 0), (60, -24), arrowprops=arrow)
    block.plot([46, 62], [-24, -24], "k:", lw=0.8)
    labels = [(48, 4, "probe: A, B or C"), (62, -12, "depth d"), (36.5, -31.5, "size a")]
    labels += [(24, -11, "pulse"), (47.5, -11, "echo"), (26, -24, "flaw"), (2, -36, "steel")]
    for x, y, text in labels:
        block.text(x, y, text, va="center")
    block.set(xlim=(-1, 81), ylim=(-41, 10), title="A cut through the part", aspect="equal")
    block.axis("off")

    time = np.linspace(0, 46, 500)
    peaks = [(0, 100), (24, 55), (40, 80)]
    screen.plot(time, 2 + sum(high * np.exp(-((time - at) ** 2)) for at, high in peaks))
    screen.axhline(35, color="k", linestyle=":")
    screen.annotate("", (27, 0), (27, 57), arrowprops=arrow)
    labels = [(1.5, 95, "the pulse"), (19, 63, "the flaw's echo"), (34, 88, "the far wall's")]
    for x, y, text in [*labels, (5, 38, "threshold"), (27.7, 18, "amplitude y")]:
        screen.text(x, y, text)
    screen.set(xlabel="time of arrival", ylabel="echo", xticks=[], yticks=[], ylim=(0, 108))
    screen.set_title("The instrument's screen (a sketch)")
    screen.grid(False)


def by_probe(
    ax: Axes, table: pd.DataFrame, title: str, line: Callable[[pd.DataFrame], object] | None = None
) -> None:
    """Draw amplitudes coloured by probe and, if given, `line` for each probe at the mean depth."""
    look = {"palette": COLOURS, "markers": ["o", "X", "^"], "s": 34, "linewidth": 0.3}
    sns.scatterplot(table, x="a", y="y", hue="probe", style="probe", ax=ax, **look)
    for probe, colour in COLOURS.items() if line else ():
        ends = table[["a"]].agg(["min", "max"]).assign(probe=probe, depth=table["depth"].mean())
        ax.plot(ends["a"], line(ends), color=colour)
    ax.set(xlabel="size a (mm)", ylabel="amplitude y (%)", title=f"{title} (synthetic data)")


def scatter_and_depth(axes: Sequence[Axes], table: pd.DataFrame, title: str) -> None:
    """Draw each probe's residuals about a fit of its own, and that fit's loss with depth."""
    left, right = axes
    jitter = np.random.default_rng(0)
    depths = np.array([5, 30])
    for place, (probe, rows) in enumerate(table.groupby("probe")):
        own = smf.ols("y ~ a + depth", rows).fit()
        colour = COLOURS[probe]
        left.scatter(place + jitter.uniform(-0.25, 0.25, len(rows)), own.resid, s=8, color=colour)
        left.text(place, 29, f"sd {np.sqrt(own.scale):.1f}", ha="center")
        loss, (low, high) = own.params["depth"], own.conf_int().loc["depth"]
        right.plot(depths, loss * (depths - 5), color=colour, label=f"{probe}: {loss:.2f} per mm")
        right.fill_between(
            depths, low * (depths - 5), high * (depths - 5), color=colour, alpha=0.15, lw=0
        )
    left.set_xticks(range(len(COLOURS)), list(COLOURS))
    left.set(
        xlabel="probe", ylabel="off the line", ylim=(-30, 35), title=f"{title} (synthetic data)"
    )
    right.set(xlabel="depth (mm)", ylabel="change in amplitude", ylim=(-36, 6))
    right.set_title("The loss with depth")
    right.legend(loc="lower left", fontsize=9)


def pod_axes(ax: Axes, title: str) -> None:
    """Label a panel of POD curves, and mark 90 %."""
    ax.axhline(0.9, color="k", linestyle=":", lw=1)
    ax.set(xlabel="size a (mm)", ylabel="POD", ylim=(0, 1.02), title=f"{title} (synthetic data)")
    ax.legend(loc="lower right", fontsize=9)


def band(
    ax: Axes, table: pd.DataFrame, sizes: np.ndarray, mean: np.ndarray, sd: object, title: str
) -> None:
    """Draw amplitudes with a model's mean, and the band that should hold 80 % of them."""
    ax.fill_between(sizes, mean - 1.282 * sd, mean + 1.282 * sd, color=ORANGE, alpha=0.25, lw=0)
    ax.plot(sizes, mean, color=ORANGE)
    ax.scatter(table["a"], table["y"], s=10, color=BLUE)
    ax.set(xlabel="size a (mm)", ylabel="amplitude y (%)", title=f"{title} (synthetic data)")


def pairs(table: pd.DataFrame) -> None:
    """Draw both probes' amplitudes against the size, and their ratio flaw by flaw."""
    left, right = pk.panels(2, sharex=True)
    left.vlines(table["a"], table["old"], table["new"], color="0.6", lw=1)
    for name, marker in ("old", "o"), ("new", "^"):
        left.scatter(table["a"], table[name], s=16, marker=marker, label=name)
    left.set(xscale="log", yscale="log", ylabel="amplitude (%)")
    left.set_title("Each flaw, read twice (synthetic data)")
    left.legend(title="probe")
    agreement.plain_ticks(left, [0.6, 1, 2, 4, 8], [2, 5, 10, 20, 50])
    right.scatter(table["a"], table["new"] / table["old"], s=16, color=GREEN)
    right.axhline(1, color="k", lw=0.8)
    right.set(ylabel="new amplitude over old", title="The ratio for each flaw")
    for ax in left, right:
        ax.set_xlabel("size a (mm)")


def differences(ax: Axes, rows: dict[str, pd.Series], margin: float = 0.0) -> None:
    """Draw named rows of comparisons' `differences`, each with its verdict above it."""
    ax.axvspan(-100 * margin, 100 * margin, color=GREEN, alpha=0.12, lw=0)
    ax.axvline(0, color="k", lw=0.8)
    back = {"fc": "white", "lw": 0, "pad": 1}
    for place, (name, row) in enumerate(rows.items()):
        words, colour = _VERDICTS[row["verdict"]]
        ax.hlines(place, 100 * row["lower"], 100 * row["upper"], color=colour, lw=2.2)
        ax.scatter(100 * row["difference"], place, s=22, color=colour, zorder=3)
        ax.text(-48, place - 0.22, f"{name}: {words}", color=colour, bbox=back)
    ax.set(ylim=(len(rows) - 0.4, -0.6), yticks=[])
    ax.set(xlim=(-50, 50), xlabel="change in a90, with its 95 % interval (%)")
    ax.set_title("The new probe against the old (synthetic data)")
