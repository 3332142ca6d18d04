"""Plotting chores for lesson 07: the figures of Bato et al. (2020), on our synthetic studies."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.patches import Arc, Polygon, Rectangle
from scipy import stats

import podkit as pk
from podkit.cases import eddy_current

BLUE, ORANGE, GREEN, RED = sns.color_palette("colorblind").as_hex()[:4]
METAL = "#d5d9dd"
COLOURS = {"same device": BLUE, "device switch": ORANGE, "simulation": "#4d4d4d"}
# Figure 10: one crack, under two grids that start at different places.
TWO_SCANS = {"length": 2.0, "skew": 90.0, "offset_x": [0.0, 0.5], "offset_y": [0.0, 0.4]}


def two_routes() -> None:
    """Figure 1: from an experiment, and from a simulation, to a POD curve."""
    ax = pk.panels(figsize=(9.5, 2.5))
    boxes = {
        "cracked plates,\ninspectors, devices": (1, 2, BLUE),
        "scan by hand,\nafter calibration": (3.4, 2, BLUE),
        "distributions\nof the inputs": (1, 0, GREEN),
        "run the simulator,\nand calibrate it": (3.4, 0, GREEN),
        "amplitude\nagainst length": (5.6, 1, "0.3"),
        "choose the scales,\nfit the Berens line": (7.7, 1, "0.3"),
        "POD curve\nand a90/95": (9.6, 1, "0.3"),
    }
    texts = []
    for words, (x, y, colour) in boxes.items():
        frame = {"boxstyle": "round,pad=0.5", "fc": "white", "ec": colour, "lw": 1.5}
        texts.append(ax.text(x, y, words, ha="center", va="center", size=9.5, bbox=frame))
    for start, end in (0, 1), (2, 3), (1, 4), (3, 4), (4, 5), (5, 6), (0, 2):
        arrow = {"arrowstyle": "-|>", "color": "0.3"}
        arrow |= {"patchA": texts[start].get_bbox_patch(), "patchB": texts[end].get_bbox_patch()}
        ax.annotate("", texts[end].get_position(), texts[start].get_position(), arrowprops=arrow)
    ax.text(1.08, 1, "film and measure", va="center", size=9, style="italic")
    ax.text(0.1, 2.62, "(a) Experiment", color=BLUE, weight="bold")
    ax.text(0.1, -0.85, "(b) Simulation", color=GREEN, weight="bold")
    ax.set(xlim=(0, 10.4), ylim=(-0.9, 2.9), title="Figure 1, redrawn")
    ax.axis("off")


def growing_a_crack(ax: Axes) -> None:
    """Figure 4: a plate from the side, as it is notched, bent and trimmed."""
    stages = "1. Machine a notch", "2. Bend it until a crack grows", "3. Trim the notch away"
    for stage, (words, y) in enumerate(zip(stages, (6.6, 3.4, 0.2), strict=True)):
        ax.text(0, y + 2.15, words, size=10)
        ax.add_patch(Rectangle((0, y), 10, 1.1 if stage == 2 else 1.6, fc=METAL, ec="0.3"))
        if stage < 2:
            notch = [(4.75, y + 1.62), (5, y + 1.1), (5.25, y + 1.62)]
            ax.add_patch(Polygon(notch, fc="white", ec="0.3"))
        if stage > 0:
            ax.plot([5, 5.06, 4.95, 5.02], y + np.array([1.1, 0.9, 0.7, 0.45]), color=RED, lw=2)
    for x, start, end in (0.6, 5.55, 4.9), (9.4, 5.55, 4.9), (5, 2.7, 3.5):
        ax.annotate("", (x, end), (x, start), arrowprops={"arrowstyle": "-|>", "color": BLUE})
    ax.add_patch(Rectangle((0, 1.3), 10, 0.5, fill=False, ec="0.5", ls=":"))
    ax.text(5.3, 0.6, "fatigue crack", color=RED, size=9)
    ax.set(xlim=(-0.2, 10.2), ylim=(0, 9.4), title="Figure 4, as a sketch")
    ax.axis("off")


def video_frame(ax: Axes, frame: pd.Series, height: float) -> None:
    """Figure 8a: the probe seen along the plate, with the two points that are tracked."""
    tip, top = frame["y"], frame["top_y"]
    ax.add_patch(Rectangle((0, -5), 40, 5, fc=METAL, ec="0.3"))
    ax.text(39, -2.7, "plate, seen from its end", ha="right", va="center", size=9)
    ax.plot([tip, top], [0, height], color=ORANGE, lw=9, solid_capstyle="butt")
    ax.plot([tip, tip], [0, height], "k--", lw=0.8)
    ax.plot([tip, top], [0, height], "k+", ms=12, mew=1.5)
    lean = np.degrees(np.arctan2(height, top - tip))
    ax.add_patch(Arc((tip, 0), 56, 56, theta1=min(lean, 90), theta2=max(lean, 90), color=BLUE))
    ax.text(max(tip, top) + 1, 27, "tilt_x", color=BLUE)
    ax.text(tip + 3, 1.5, f"tip: y = {tip:.1f}", size=9)
    ax.text(top + 2.5, height, f"top: y = {top:.1f}", size=9, va="center")
    ax.grid(False)
    ax.set(xlim=(-8, 42), ylim=(-6, height + 5), aspect="equal", xlabel="y (mm)")
    ax.set(ylabel="height (mm)", title="Figure 8a: one synthetic frame")


def paths(film: pd.DataFrame) -> None:
    """Figure 11: three scans from above, and each coordinate against time."""
    above, along, across = pk.panels(3, figsize=(10.5, 3.3), width_ratios=[1.4, 1, 1])
    for inspector, scan in list(film.groupby("inspector"))[:3]:
        above.plot(scan["x"], scan["y"], ".-", lw=1, label=inspector)
        along.plot(scan["frame"], scan["x"], ".-", lw=1)
        across.plot(scan["frame"], scan["y"], ".-", lw=1)
    above.set(xlabel="x (mm)", ylabel="y (mm)", title="Three synthetic scans, from above")
    above.legend(loc="lower right")
    along.set(xlabel="frame", ylabel="x (mm)", title="Figure 11a (synthetic)")
    across.set(xlabel="frame", ylabel="y (mm)", title="Figure 11b (synthetic)")


def grid_over_crack(ax: Axes, x: np.ndarray, y: np.ndarray, amplitudes: np.ndarray) -> None:
    """Figure 10: a scan's path over a 2 mm crack, with the amplitude at each of its points."""
    order = np.arange(x.size).reshape(x.shape)
    order[1::2] = order[1::2, ::-1]  # every other row is scanned backwards
    ax.plot(x.ravel()[order.ravel()], y.ravel()[order.ravel()], "+-", color=BLUE, lw=0.7)
    ax.plot([0, 0], [-1, 1], color=RED, lw=4, alpha=0.6)
    ax.plot(x[0, 0], y[0, 0], "ko")
    for across, up, amplitude in zip(x.ravel(), y.ravel(), amplitudes.ravel(), strict=True):
        weight = "bold" if np.isclose(amplitude, amplitudes.max()) else "normal"
        ax.text(across + 0.08, up + 0.08, f"{amplitude:.0f}", size=9, weight=weight)
    ax.grid(False)
    ax.set(xlim=(-2.4, 3), ylim=(-2.4, 3), aspect="equal", xlabel="x (mm)", ylabel="y (mm)")
    ax.set_title(f"Figure 10: reads {amplitudes.max():.0f} % (synthetic)")


def readings(ax: Axes, studies: Mapping[str, pd.DataFrame], threshold: float, title: str) -> None:
    """Figures 5 and 18: each study's amplitudes against the length, as the screen shows them."""
    for name, table in studies.items():
        shown = table["amplitude"].clip(eddy_current.NOISE_FLOOR, eddy_current.SATURATION)
        ax.plot(table["length"], shown, ".", ms=3.5, alpha=0.6, color=COLOURS[name], label=name)
    ax.axhline(threshold, color="k", ls=":", label="threshold")
    ax.set(xlim=(0.8, 7.2), ylim=(0, 104), xlabel="length (mm)", ylabel="amplitude (%)")
    ax.set_title(title)
    ax.legend(loc="upper left", fontsize=8.5, markerscale=2)


def histogram(ax: Axes, values: np.ndarray, distribution: Any) -> None:
    """Draw the values' histogram under a SciPy distribution's density."""
    sns.histplot(values, stat="density", color=BLUE, alpha=0.5, ax=ax)
    margin = 0.15 * np.ptp(values)
    grid = np.linspace(values.min() - margin, values.max() + margin, 400)
    ax.plot(grid, distribution.pdf(grid), "k", lw=1.2)
    ax.locator_params(axis="x", nbins=6)


def band(
    lengths: np.ndarray, fitted: np.ndarray, lines: np.ndarray, lower: Mapping[str, np.ndarray]
) -> None:
    """Draw plausible lines of scores and their lower limits, then the same limits as PODs."""
    left, right = pk.panels(2, figsize=(9.5, 3.6))
    left.plot(lengths, lines - fitted[:, None], color="0.7", lw=0.6)
    left.axhline(0, color="k", label="fitted line")
    right.plot(lengths, stats.norm.cdf(fitted), "k", label="fitted POD")
    for (name, scores), colour in zip(lower.items(), (ORANGE, BLUE), strict=True):
        left.plot(lengths, scores - fitted, "--", color=colour, lw=2, label=name)
        right.plot(lengths, stats.norm.cdf(scores), "--", color=colour, label=name)
    left.set(xscale="log", xlabel="length (mm)", ylabel="score, minus the fitted one")
    left.set_title("60 plausible lines (synthetic data)")
    left.minorticks_off()
    left.set_xticks([1, 2, 3, 5, 7], ["1", "2", "3", "5", "7"])
    right.axhline(0.9, color="0.4", ls=":")
    right.set(xlim=(2.2, 4), ylim=(0.6, 1), xlabel="length (mm)", ylabel="POD")
    right.set_title("The same limits, near a90")
    right.legend(loc="lower right", fontsize=9)


def pod_curves(ax: Axes, curves: Mapping[str, Any], scale: float, title: str) -> None:
    """Figures 15 and 19a: each curve and its band against length / K, with the paper's points."""
    # Wider if a curve rises late, but never beyond twice the longest crack.
    latest = max(curve.a90 for curve in curves.values()) / scale
    end = 2.4 if latest < 2.3 else 4.6
    lengths = np.linspace(0.02, end, 120) * scale
    for name, curve in curves.items():
        paper, colour = eddy_current.PUBLISHED[name], COLOURS[name]
        ax.plot(lengths / scale, curve.pod(lengths), color=colour, label=name)
        ax.plot(lengths / scale, curve.pod(lengths, confidence=0.95), "--", color=colour, lw=1)
        ax.plot([paper["a50"], paper["a90"]], [0.5, 0.9], "o", color=colour, mec="k", zorder=3)
    ax.plot([], "--", color="0.3", lw=1, label="95 % band")
    ax.plot([], "o", color="white", mec="k", label="paper's a50, a90")
    ax.set(xlim=(0, end), ylim=(0, 1.02), xlabel="length / K", ylabel="POD", title=title)
    ax.legend(loc="lower right", fontsize=8.5)


def size_bars(ax: Axes, curves: Mapping[str, Any], scale: float, title: str) -> None:
    """Figure 19b: our sizes over K as bars, and the paper's as dots."""
    sizes = "a50", "a90", "a90_95"
    for shift, (name, curve) in zip((-0.27, 0, 0.27), curves.items(), strict=True):
        places = np.arange(3) + shift
        ours = [getattr(curve, size) / scale for size in sizes]
        ax.bar(places, ours, 0.25, color=COLOURS[name], label=name)
        paper = [eddy_current.PUBLISHED[name][size] for size in sizes]
        ax.plot(places, paper, "o", color="white", mec="k")
    ax.plot([], "o", color="white", mec="k", label="paper")
    ax.set_xticks(range(3), ["a50", "a90", "a90/95"])
    ax.set(ylabel="length / K", title=title)
    ax.legend(loc="upper left", fontsize=8.5)
