"""Browne and Fort (2015): its worked example and its figures, for lesson 08 and notebook B."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

import podkit as pk

CITATION = (
    "T. Browne and J.-C. Fort (2015). Redéfinition de la courbe de probabilité de détection (POD) "
    "comme fonction de répartition aléatoire. EDF R&D and Université Paris Descartes."
)
CLAIM = (
    "If the conditions of an inspection are kept apart from its noise, each set of conditions has "
    "its own POD curve, so the POD is a random curve. With the Wasserstein distance such curves "
    "can be compared, and given a mean, a variance, quantiles and sensitivity indices."
)
LESSON = "08_wasserstein_pod.ipynb"

SHAPES = ["uniform", "normal", "skewed"]
PRINTED_MEAN = stats.norm(5, 1)  # the POD-mean is this distribution function
VARIANCE = 4 / 3  # by the paper's equation 6; it prints no number
ALPHA = 0.75  # the POD-quantile of figure 1
LEVELS = stats.norm.cdf(np.linspace(-3, 3, 61))


def distribution(shape: str, centre: float, spread: float) -> Any:
    """Return X's distribution: uniform on centre ± spread, or another with that mean and sd."""
    sd = spread / np.sqrt(3)
    if shape == "uniform":
        return stats.uniform(centre - spread, 2 * spread)
    if shape == "normal":
        return stats.norm(centre, sd)
    if shape == "skewed":  # its long tail is on the side of the weak echoes
        scale = sd * np.sqrt(6) / np.pi
        return stats.gumbel_l(centre + np.euler_gamma * scale, scale)
    raise pk.PodError(f"shape must be one of {SHAPES}, not {shape!r}.")


def example(
    threshold: float = 1,
    noise: float = 1,
    shape: str = "uniform",
    centre: float = -4,
    spread: float = 2,
    samples: int = 4096,
) -> pk.RandomPod:
    """Return the curves of y = a + X + δ. The defaults are the paper's values."""
    inputs = {"X": distribution(shape, centre, spread)}
    return pk.RandomPod.gaussian(lambda x: threshold - x["X"], noise, inputs, samples=samples)


def draw_curves(
    ax: Axes, family: pk.RandomPod, summaries: dict[str, pk.PodCurve], inverse: bool = False
) -> None:
    """Draw 30 curves, their summaries and the printed POD-mean, or the inverses of them all."""
    low, high = _size_range(family)
    thirty = family.to_frame(np.linspace(low, high, 200)).set_index("size")

    def line(sizes: Any, pods: Any, **look: Any) -> None:
        if inverse:
            ax.plot(pods, sizes, **look)
        else:
            ax.plot(sizes, pods, **look)

    # One line with gaps in it is drawn much faster than thirty lines.
    thirty.loc[np.nan] = np.nan
    line(np.tile(thirty.index, 30), thirty.to_numpy().T.ravel(), color="0.8", linewidth=0.7)
    for name, curve in summaries.items():
        line(curve.size_at(LEVELS), LEVELS, linewidth=2.5, label=name)
    line(PRINTED_MEAN.ppf(LEVELS), LEVELS, color="k", linestyle="--", label="paper's POD-mean")
    if inverse:
        ax.set(xlim=(0, 1), ylim=(low, high), xlabel="POD level u", ylabel="size a")
    else:
        ax.set(xlim=(low, high), ylim=(-0.02, 1.02), xlabel="size a", ylabel="POD")


def _size_range(family: pk.RandomPod) -> tuple[float, float]:
    """The paper's 0 to 10, widened in steps of 5 if the curves would not fit."""
    sizes = np.arange(-15, 35, 5)
    pods = family.to_frame(sizes).drop(columns="size")
    low = sizes[pods.max(axis=1) < 0.01].max()
    high = sizes[pods.min(axis=1) > 0.99].min()
    return min(low, 0), max(high, 10)


def sd_of(curve: pk.PodCurve) -> float:
    """The sd of a curve that has the shape Φ."""
    return float(curve.size_at(stats.norm.cdf(1)) - curve.a50)


def main_figure() -> Figure:
    """Draw figure 2: thirty curves, their inverses, and the POD-mean."""
    family = example()
    summaries = {"our POD-mean": family.mean()}
    ax1, ax2 = pk.panels(2)
    draw_curves(ax1, family, summaries)
    draw_curves(ax2, family, summaries, inverse=True)
    ax1.set_title("Figure 2a: 30 curves (synthetic data)")
    ax2.set_title("Figure 2b: their inverses (synthetic data)")
    ax2.legend(loc="upper left")
    return ax1.figure


def items() -> pd.DataFrame:
    """List the paper's figures, with the printed values and ours. It has no tables."""
    family = example()
    mean = family.mean()
    a50 = [family.quantile(alpha).a50 for alpha in (0.01, 0.99)]
    rows = [
        {
            "item": "Figure 1",
            "shows": "30 curves, their POD-mean and their 0.75 POD-quantile",
            "printed": "no numbers",
            "ours": f"a90 = {mean.a90:.2f} and {family.quantile(ALPHA).a90:.2f}",
            "mark": "stand-in",
            "why": "The paper does not say which curves it draws. Ours are its worked example.",
            "link": f"{LESSON}#The-curve-of-a-poor-inspection",
        },
        {
            "item": "Figure 2a",
            "shows": "30 curves of the worked example",
            "printed": "normal curves of sd 1, centred on 1 − X, which is from 3 to 7",
            "ours": f"98 % of the centres from {a50[0]:.2f} to {a50[1]:.2f}; "
            f"POD-variance {family.variance():.3f} (equation 6 gives 4/3)",
            "mark": "recomputed",
            "why": "",
            "link": f"{LESSON}#Two-ways-to-average",
        },
        {
            "item": "Figure 2b",
            "shows": "The inverse curves, and the POD-mean as their mean at each level",
            "printed": "a normal curve with centre 5 and sd 1",
            "ours": f"centre {mean.a50:.3f}, sd {sd_of(mean):.3f}",
            "mark": "recomputed",
            "why": "",
            "link": f"{LESSON}#The-inverse-curves",
        },
    ]
    return pd.DataFrame(rows)
