"""Plotting chores of lesson 12: one crack, whose signal depends on the lift-off alone."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import stats

import podkit as pk

LIFT_OFF = "lift-off x, mm (synthetic data)"


def signal_axes(ax: Axes, threshold: float) -> None:
    ax.axhline(threshold, color="C1", label="threshold")
    ax.set(xlabel=LIFT_OFF, ylabel="signal, mV", ylim=(-0.15, 0.8))


def band(ax: Axes, x: np.ndarray, mean: np.ndarray, sd: np.ndarray, threshold: float) -> None:
    """Kriging's mean, two standard deviations either side, and the threshold."""
    ax.fill_between(x, mean - 2 * sd, mean + 2 * sd, color="C0", alpha=0.2, label="± 2 sd")
    ax.plot(x, mean, color="C0", label="kriging mean")
    signal_axes(ax, threshold)


def shares(ax: Axes, x: np.ndarray, share: np.ndarray, found: np.ndarray) -> None:
    """The share of inspections at each lift-off, coloured by whether they find the crack."""
    for chosen, colour, name in (found, "C0", "found"), (~found, "C3", "missed"):
        label = f"{name}: {share[chosen].sum():.2f} in all"
        ax.bar(x[chosen], share[chosen], 0.8 * (x[1] - x[0]), color=colour, label=label)
    ax.set(xlabel=LIFT_OFF, ylabel="share of inspections")
    ax.legend(loc="upper right", title="By the kriging mean")


def possible_curves(x: np.ndarray, curves: np.ndarray, pods: np.ndarray, threshold: float) -> None:
    """A few of curves[lift-off, curve], three of them named by their POD, and all the PODs."""
    ax1, ax2 = pk.panels(2)
    ax1.plot(x, curves[:, :25], color="0.8", linewidth=0.8)
    ranked = np.argsort(pods)
    for place, colour in zip((0.05, 0.5, 0.95), ("C3", "C0", "C2"), strict=True):
        chosen = ranked[int(place * len(pods))]
        ax1.plot(x, curves[:, chosen], color=colour, label=f"its POD is {pods[chosen]:.2f}")
    signal_axes(ax1, threshold)
    ax1.legend(loc="upper right", ncols=2)
    pod_spread(ax2, pods)


def pod_spread(ax: Axes, before: np.ndarray, after: np.ndarray | None = None) -> None:
    """The PODs of the possible curves, and perhaps those after one more run."""
    edges = np.linspace(0.6, 1, 9)
    for pods, colour, name in (before, "grey", "with four runs"), (after, "C3", "with five"):
        if pods is not None:
            heights = np.histogram(pods.clip(0.6, 1), edges)[0] / len(pods)
            ax.stairs(heights, edges, fill=pods is before, color=colour, lw=2, label=name)
    ax.set(xlabel="POD (synthetic data)", ylabel="share of the possible curves")
    ax.set_ylim(0, None if after is None else 1.05)
    ax.legend(loc="upper left")


def beliefs(places: Sequence[float], mean: np.ndarray, sd: np.ndarray, threshold: float) -> None:
    """Kriging's belief about the signal at each place, and its height at the threshold."""
    signals = np.linspace(-0.1, 0.55, 400)
    axes = pk.panels(len(places), figsize=(10.4, 2.9), sharey=True)
    for ax, place, m, s in zip(axes, places, mean, sd, strict=True):
        density, height = stats.norm.pdf(signals, m, s), stats.norm.pdf(threshold, m, s)
        ax.plot(signals, density)
        ax.fill_between(signals, density, where=signals > threshold, alpha=0.2)
        ax.axvline(threshold, color="C1")
        ax.plot(threshold, height, "ko", clip_on=False)
        ax.set(xlabel="signal, mV (synthetic data)", ylim=(0, 29))
        ax.set_title(f"x = {place:.2f} mm: height {height:.1f}")
    axes[0].set_ylabel("probability density")


def correction(
    x: np.ndarray, mean: np.ndarray, reach: np.ndarray, place: float, surprise: float
) -> None:
    """The mean before and after a surprising run, and the reach of that run."""
    ax1, ax2 = pk.panels(2)
    expected = np.interp(place, x, mean)
    ax1.plot(x, mean, label="mean before")
    ax1.plot(x, mean + surprise * reach, color="C3", label="mean after")
    ax1.vlines(place, expected, expected + surprise, color="k", label="the surprise")
    ax1.plot(place, expected + surprise, "*", color="C3", markersize=14)
    ax1.set(xlabel=LIFT_OFF, ylabel="signal, mV")
    ax1.legend()
    ax2.plot(x, reach, color="C3")
    ax2.plot(place, 1, "*", color="C3", markersize=14)
    ax2.axhline(0, color="0.4", linewidth=0.8)
    ax2.set(xlabel=LIFT_OFF, ylabel="reach r: change ÷ surprise")


def scores(x: np.ndarray, curves: Mapping[str, np.ndarray], runs: Sequence[float]) -> None:
    """A panel for each score of the lift-offs, with the runs already made on its axis."""
    axes = pk.panels(len(curves), figsize=(10.4, 3))
    for ax, (title, values) in zip(axes, curves.items(), strict=True):
        ax.plot(x, values)
        ax.plot(runs, np.zeros(len(runs)), "ko", ms=4)
        ax.set(xlabel=LIFT_OFF, title=title)


def two_distributions(old: Any, new: Any) -> None:
    """Two densities of x1, and their ratio."""
    ax1, ax2 = pk.panels(2, figsize=(10.4, 3))
    x1 = np.linspace(-3, 3, 200)
    ax1.plot(x1, old.pdf(x1), label="assumed, f")
    ax1.plot(x1, new.pdf(x1), color="C3", label="in service, g")
    ax1.set(xlabel="x1", ylabel="probability density")
    ax1.legend()
    ax2.plot(x1, new.pdf(x1) / old.pdf(x1), color="C3")
    ax2.axhline(1, color="0.4", linestyle=":")
    ax2.set(xlabel="x1", ylabel="times that it counts, g / f")
