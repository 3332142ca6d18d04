"""Browne's slides (2017): the toy function and the figures, for lesson 09 and notebook B."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

import podkit as pk
from podkit.cases import browne

CITATION = (
    "T. Browne (2017). Probability of Detection Curves, Sensitivity Analysis and Kriging. Slides "
    "of a talk at the Institut Henri Poincaré, Paris, 22 March 2017."
)
CLAIM = (
    "The inputs of an inspection can be ranked by their effect on the POD-mean or on any "
    "POD-quantile, with indices that are built on contrasts. For a noisy simulator, kriging both "
    "the mean signal and the noise gives these curves with confidence bounds."
)
LESSON = "09_random_pod_sensitivity.ipynb"

NAMES = list(browne.INPUTS)
COLOURS = sns.color_palette("colorblind", 3)
SHAPES = ["uniform", "peaked", "U-shaped"]
# Each curve that the slides study, with its α. The POD-mean has none.
FEATURES = {"POD-mean": None} | {f"{a} POD-quantile": a for a in (0.1, 0.25, 0.5, 0.75, 0.9)}
# The slides have bar charts only. These are their equations, worked out on a fine grid.
EXACT = browne.REFERENCE["indices"]
SLICES = 15  # of an input, for its conditional curves
# The slides give no design for their kriging, and no values for the two welds that they draw.
KRIGING = {"size": "a", "signal": "y", "threshold": browne.THRESHOLD, "inputs": browne.INPUTS}
TWO_WELDS = pd.DataFrame({"X1": [1.5, -1.0], "X2": [1.5, 0.5], "X3": [-1.0, 1.0]})


def distribution(shape: str, limit: float) -> Any:
    """Return a distribution from −limit·π to limit·π."""
    start, width = -limit * np.pi, 2 * limit * np.pi
    if shape == "uniform":
        return stats.uniform(start, width)
    if shape == "peaked":
        return stats.triang(0.5, start, width)
    if shape == "U-shaped":
        return stats.arcsine(start, width)
    raise pk.PodError(f"shape must be one of {SHAPES}, not {shape!r}.")


def toy(
    threshold: float = browne.THRESHOLD,
    noise: float = 1,
    shape: str = "uniform",
    limits: Sequence[float] = (1, 1, 1),
    samples: int = 32768,
) -> pk.RandomPod:
    """Return the toy function's curves, with δ(X) times `noise`. The defaults are the slides'."""
    inputs = {name: distribution(shape, limit) for name, limit in zip(NAMES, limits, strict=True)}
    return pk.RandomPod.gaussian(
        location=lambda x: browne.location(x) + threshold - browne.THRESHOLD,
        scale=lambda x: noise * browne.scale(x),
        inputs=inputs,
        samples=samples,
    )


def draw_indices(ax: Axes, indices: pd.Series, alpha: float | None) -> None:
    """Draw three indices as bars, and mark their exact values at the slides' settings."""
    ax.bar(range(3), indices, color=COLOURS)
    ax.plot(range(3), EXACT[alpha], "k_", markersize=26, mew=2, label="slides' equations")
    ax.set_xticks(range(3), NAMES)
    ax.set(xlim=(-0.6, 2.6), ylim=(0, 1.15), ylabel="contrast index")
    ax.legend(loc="upper right", markerscale=0.6)


def draw_all_indices(ax: Axes, table: pd.DataFrame) -> None:
    """Draw a group of three bars for each row of a table like that of `all_indices`."""
    short = table.rename(index=lambda name: name.replace(" POD-quantile", ""))
    short.plot.bar(ax=ax, rot=0, width=0.75, grid=True, color=COLOURS)
    ax.set(xlabel="POD-mean, or α of the POD-quantile (synthetic data)", ylabel="contrast index")


def draw_conditional(ax: Axes, indices: Any, name: str, overall: pk.PodCurve) -> None:
    """Draw the curves given one input, from `RandomPod.indices`, and the curve given none."""
    table = indices.conditional(name, SLICES)
    # The table has few levels. On the scale of Φ⁻¹ the curves are nearly straight between them.
    known, scores = stats.norm.ppf(table.columns.to_numpy(dtype=float)), np.linspace(-2.6, 2.6, 41)
    curves = np.array([np.interp(scores, known, sizes) for sizes in table.to_numpy()])
    levels, colours = stats.norm.cdf(scores), sns.color_palette("viridis", len(curves))
    lines = [
        ax.plot(sizes, levels, color=colour, linewidth=1.2)[0]
        for sizes, colour in zip(curves, colours, strict=True)
    ]
    lines[0].set_label(f"{name} low")
    lines[-1].set_label(f"{name} high")
    ax.plot(overall.size_at(levels), levels, "k--", linewidth=2, label="unknown")
    low, high = 10 * np.floor(curves.min() / 10), 10 * np.ceil(curves.max() / 10)
    ax.set(xlim=(min(low, -10), max(high, 30)), ylim=(-0.02, 1.02), xlabel="size a", ylabel="POD")
    ax.legend(loc="lower right", fontsize=8, handlelength=1.2)


def all_indices(family: pk.RandomPod) -> pd.DataFrame:
    """Return the indices, with a row for the POD-mean and for each POD-quantile."""
    return pd.DataFrame({name: family.sensitivity(alpha) for name, alpha in FEATURES.items()}).T


def listed(values: Sequence[float]) -> str:
    return ", ".join(f"{value:.3f}" for value in values)


def main_figure() -> Figure:
    """Draw the toy function's indices, and the POD-means given its strongest input."""
    family = toy()
    ax1, ax2 = pk.panels(2)
    draw_all_indices(ax1, all_indices(family))
    ax1.set_title("Indices of the toy function")
    draw_conditional(ax2, family.indices(), "X2", family.mean())
    ax2.set_title("The POD-mean given X2 (synthetic data)")
    return ax1.figure


def items() -> pd.DataFrame:
    """List the slides' pictures, which have no numbers, in their order. There are no tables."""
    family = toy()
    rows = [*_definitions(family), *_sensitivity(family), *_kriging(family)]
    table = pd.DataFrame(rows, columns=["item", "shows", "printed", "ours", "mark", "why", "link"])
    table["link"] = [f"{LESSON}#{heading}" if heading else "" for heading in table["link"]]
    return table


def _definitions(family: pk.RandomPod) -> list[tuple[str, ...]]:
    unnamed = "The slides do not say which curves they draw. Ours are the toy function's."
    section = "A-toy-simulator"
    return [
        (
            "Cracks in a weld",
            "The welds of a pressurised water reactor",
            "a picture",
            "",
            "left out",
            "It sets the scene, and has nothing to compute.",
            "",
        ),
        (
            "Ultrasounds",
            "The echo from a flaw",
            "a picture",
            "a sketch of our own",
            "stand-in",
            "It has nothing to compute.",
            "The-situation",
        ),
        (
            "PoD curves",
            "The curves at three values of the inputs",
            "no numbers",
            "three curves of the toy function",
            "stand-in",
            unnamed,
            section,
        ),
        (
            "Random distribution functions",
            "20 curves",
            "no numbers",
            f"POD-variance {family.variance():.2f} (exactly, 31.42)",
            "stand-in",
            unnamed,
            section,
        ),
        (
            "PoD-mean and PoD-quantiles",
            "25 curves, their POD-mean and their 0.75 POD-quantile",
            "no numbers",
            f"a90 = {family.mean().a90:.2f} and {family.quantile(0.75).a90:.2f}",
            "stand-in",
            unnamed,
            section,
        ),
    ]


def _sensitivity(family: pk.RandomPod) -> list[tuple[str, ...]]:
    indices = {alpha: family.indices(alpha) for alpha in FEATURES.values()}

    def moves(alpha: float | None) -> str:
        """How far apart the conditional curves of each input lie, at a POD of 0.5."""
        ranges = []
        for name in NAMES:
            curves = indices[alpha].conditional(name, SLICES)
            ranges.append(f"{np.ptp(curves.iloc[:, np.abs(curves.columns - 0.5).argmin()]):.1f}")
        return f"X1, X2 and X3 move a50 by {', '.join(ranges)}"

    rows = [
        (
            "Goal-oriented sensitivity",
            "How knowing one input moves a mean or a quantile",
            "no numbers",
            "the quantile of a90 in slices of each input",
            "stand-in",
            "The slides give no model for it. Ours is the toy function.",
            "Slicing-an-input",
        )
    ]
    for name, alpha in FEATURES.items():
        rows.append(
            (
                f"Toy function: {name}",
                "The indices of X1, X2 and X3",
                f"bars only; its equations give {listed(EXACT[alpha])}",
                listed(indices[alpha].normalised),
                "recomputed",
                "",
                "The-ranking-depends-on-the-question",
            )
        )
    for name, alpha in ("POD-mean", None), ("0.5 POD-quantile", 0.5):
        rows.append(
            (
                f"Toy function: conditional {name}",
                f"The {name} given each input",
                "no numbers",
                moves(alpha),
                "recomputed",
                "",
                "Conditional-curves",
            )
        )
    return rows


def _kriging(family: pk.RandomPod) -> list[tuple[str, ...]]:
    unnamed = "The slides give no runs. Ours are synthetic: 128 points with 10 replicates each."
    fit = pk.joint_kriging(browne.runs(), **KRIGING)
    true = browne.location(TWO_WELDS) + stats.norm.ppf(0.9) * browne.scale(TWO_WELDS)
    bands = []
    for (_, weld), a90 in zip(TWO_WELDS.iterrows(), true, strict=True):
        band = fit.at(weld).band(0.9).iloc[0]
        bands.append(f"{band['low']:.1f} to {band['high']:.1f} (truth {a90:.1f})")
    mean = fit.mean()
    return [
        (
            "PoD-curve estimates",
            "The kriged curves at two values of the inputs, with 95 % bands",
            "no numbers",
            f"a90 from {bands[0]}, and from {bands[1]}",
            "stand-in",
            unnamed,
            "A-curve-for-every-weld",
        ),
        (
            "PoD-mean and confidence bounds",
            "The kriged POD-mean, with its kriging error and its Monte Carlo error",
            "no numbers",
            f"a90 = {mean.a90:.2f}, a90/95 = {mean.a90_95:.2f} (truth {family.mean().a90:.2f})",
            "stand-in",
            unnamed,
            "Two-sources-of-error",
        ),
    ]
