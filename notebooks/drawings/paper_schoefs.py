"""Schoefs and Boéro (2013): the paper's settings, its cost map, and what we reproduce of it.

Lesson 06 and notebook B both take their definitions from here.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

import podkit as pk
from drawings import roc_plane
from podkit.cases import wharf

CITATION = (
    "F. Schoefs and J. Boéro (2013). The αδ method for modeling NDT results in risk based "
    "inspection of corroded steel wharves. Matériaux & Techniques 101 (5–6). "
    "doi:10.1051/mattech/2013081"
)
CLAIM = (
    "Two numbers sum up an inspection: the distance δ and the angle α from the perfect tool to "
    "the nearest point of its ROC curve. On a map of what wrong reports cost, they show how best "
    "to improve a tool, and that the most careful protocol is the cheapest for a corroding wharf."
)
LESSON = "06_alpha_delta.ipynb"

PREVALENCE = 0.9
SURCHARGE = 0.01  # the numerator of λ, in equations 12 and 17
STRATEGIES = {"start": (30, 0.5), "S1": (30, 0.2), "S2": (45, 0.35), "S3": (60, 0.5)}  # α, δ
# Stand-ins for figures 1 and 2: the mean and sd of corroded spots' readings, with a noise of sd 1.
SIX_TOOLS = [(0.5, 1.05), (5.5, 1.2), (2.5, 1.4), (1.3, 1.1), (3.5, 1.3), (2.5, 2.5)]

_REACH = 0.6  # of the map, from the perfect corner
_ROUND_COSTS = [0.001, 0.002, 0.003, 0.005, 0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.08, 0.1, 0.15]
_ROUND_COSTS += [0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.75, 0.8, 0.85, 0.9, 0.92, 0.95, 0.97, 0.98, 0.99]


def overrun_map(ax: Axes, gamma: float, title: str) -> None:
    """Shade the overrun after a clean report at table 1's costs, under a grid of α and δ."""
    # Bayes's rule turned round: a line of equal cost has one ratio (1 − POD) / (1 − PFA).
    hidden = np.array(_ROUND_COSTS) / (wharf.COSTS["inspection"] + wharf.COSTS["failure"])
    ratios = hidden / (1 - hidden) * (1 - gamma) / gamma
    last = 0.0
    for cost, ratio in zip(_ROUND_COSTS, ratios, strict=True):
        if not last + 0.053 < ratio < 1:  # too close to label, or worse than a tossed coin
            continue
        last, left, right = ratio, 1 - ratio, 1 - ratio * (1 - _REACH)
        ax.fill([0, _REACH, _REACH, 0], [left, right, 0, 0], fc="#0000000b", ec="0.55", lw=0.5)
        ax.text(_REACH + 0.006, right, f"{cost:g}", size=8, va="center", color="0.3")

    look = {"color": roc_plane.BLUE, "lw": 0.6, "ls": ":"}
    turn = np.linspace(0, np.pi / 2, 30)
    for delta in 0.1, 0.3, 0.5:
        ax.plot(delta * np.sin(turn), 1 - delta * np.cos(turn), **look)
        ax.text(0.006, 1.008 - delta, f"δ {delta}", size=8, va="bottom", color=roc_plane.BLUE)
    for alpha, side in (30, "right"), (60, "left"):
        x, y = np.sin(np.radians(alpha)), np.cos(np.radians(alpha))
        ax.plot([0, 0.57 * x], [1, 1 - 0.57 * y], **look)
        ax.text(
            0.55 * x, 1 - 0.56 * y, f"α {alpha}°", size=8, ha=side, va="top", color=roc_plane.BLUE
        )
    ax.grid(False)
    ax.set(xlim=(0, _REACH), ylim=(1 - _REACH, 1), xlabel="PFA", ylabel="POD", aspect="equal")
    ax.set_title(title)


def strategies_on_map(ax: Axes, gamma: float, title: str) -> None:
    """Draw the map with an arrow for each strategy, and their overruns in the legend."""
    overrun_map(ax, gamma, title)
    start = _place(*STRATEGIES["start"])
    for name, (alpha, delta) in STRATEGIES.items():
        place = _place(alpha, delta)
        ax.plot(*place, "o", ms=9, label=f"{name}: {_overruns(alpha, delta, gamma)[1]:.3f}")
        ax.annotate("", place, start, arrowprops={"arrowstyle": "->"})
    ax.legend(loc="lower right", fontsize=8.5, framealpha=0.9)


def tool_and_protocol(
    ax: Axes, gamma: float, tool: tuple[float, float], protocol: Any, price: float
) -> None:
    """Draw the map with a tool at its (POD, PFA), and a protocol's ROC curve and best point."""
    overrun_map(ax, gamma, f"After a clean report, γ = {gamma:g}")
    pod, pfa = tool
    ax.plot(pfa, pod, "kD", clip_on=False, zorder=4, label="tool")
    curve, best = protocol.to_frame(), protocol.best_point
    ax.plot(curve["pfa"], curve["pod"], color=roc_plane.ORANGE)
    ax.plot(
        best.pfa, best.pod, "o", color=roc_plane.ORANGE, mec="k", label=f"protocol, at {price:g}"
    )
    ax.legend(loc="lower right", fontsize=8, framealpha=0.9)


def costs_against_delta(
    ax: Axes, deltas: np.ndarray, costs: Mapping[str, np.ndarray], delta: float
) -> None:
    """Draw each cost on logarithmic axes, with a dot at `delta` and the paper's cheapest δ."""
    dots = [np.interp(delta, deltas, cost) for cost in costs.values()]
    for (name, cost), dot in zip(costs.items(), dots, strict=True):
        (line,) = ax.plot(deltas, cost, label=name)
        ax.plot(delta, dot, "o", color=line.get_color())
    ax.axvline(wharf.PUBLISHED["cheapest_delta"], color="k", ls=":", label="paper's minimum")
    if ax.get_xscale() != "log":  # setting a scale again would slow every redraw
        ax.set(xscale="log", yscale="log")
        ax.minorticks_off()
        ax.set_xticks([0.001, 0.01, 0.1, 0.5], ["0.001", "0.01", "0.1", "0.5"])
        ax.set_yticks(
            [1e-8, 1e-6, 1e-4, 0.01, 1, 100], ["1e-8", "1e-6", "1e-4", "0.01", "1", "100"]
        )
    ax.set(xlim=(deltas[0], 0.7), xlabel="δ", title="The tool's costs, at its α")
    ax.set_ylim(min(1e-8, min(dots) / 3), max(4, 3 * max(dots)))
    ax.legend(loc="lower right", fontsize=8, framealpha=0.9)


def printed_overruns(
    alpha: float, delta: float, noise_sd: float, mean_loss: float, gamma: float
) -> list[str]:
    """What the paper prints for a tool and for a protocol at these settings, or a dash.

    In order: the tool after a clean report, and the protocol after a clean report and an alarm.
    """
    printed = ["–", "–", "–"]
    strategy, overrun = wharf.PUBLISHED["best_strategy"]
    if np.allclose([alpha, delta, gamma], [*STRATEGIES[strategy], PREVALENCE]):
        printed[0] = f"{overrun} ({strategy}, figure 5)"
    mud = wharf.loss().mean()
    for (prevalence, name), (alarm, clean) in wharf.PUBLISHED["table3"].items():
        settings = [round(float(wharf.noise(name).sd(mud)), 2), mud, prevalence]
        if np.allclose([noise_sd, mean_loss, gamma], settings):
            printed[1:] = [f"{value:.4f} ({name}, table 3)" for value in (clean, alarm)]
    return printed


def main_figure() -> Figure:
    """Figure 5, the cost map with the three strategies, and figure 7, the protocols' curves."""
    left, right = pk.panels(2, figsize=(9.6, 4.4))
    strategies_on_map(left, PREVALENCE, "Figure 5: overrun after a clean report, γ = 0.9")
    for name in wharf.INSPECTION_COSTS:
        curve = wharf.curve(name)
        table, best = curve.to_frame(), curve.best_point
        label = f"{name}: δ = {best.delta:.2f}, α = {best.alpha:.0f}°"
        (line,) = right.plot(table["pfa"], table["pod"], label=label)
        right.plot(best.pfa, best.pod, "o", color=line.get_color())
    roc_plane.roc_axes(right, "Figure 7: in the mud, after 25 years")
    return left.figure


def items() -> pd.DataFrame:
    """Every figure and table of the paper, with its printed value beside ours."""
    columns = ["item", "shows", "printed", "ours", "mark", "why", "link"]
    rows = [*_theory_items(), *_wharf_items(), *_table_items()]
    table = pd.DataFrame(rows, columns=columns)
    return table.assign(link=LESSON + "#" + table["link"].str.replace(" ", "-"))


def _place(alpha: float, delta: float) -> tuple[float, float]:
    point = pk.risk.operating_point(alpha=alpha, delta=delta)
    return point.pfa, point.pod


def _overruns(
    alpha: float, delta: float, gamma: float = PREVALENCE, surcharge: float = 0.0
) -> tuple[float, float]:
    """After an alarm, and after a clean report."""
    pfa, pod = _place(alpha, delta)
    costs = {**wharf.COSTS, "inspection": wharf.COSTS["inspection"] * (1 + surcharge)}
    overrun = pk.cost_overrun(pod, pfa, prevalence=gamma, **costs)
    return float(overrun.detection), float(overrun.no_detection)


def _theory_items() -> list[tuple[str, ...]]:
    noise = stats.norm(0, 1)
    six = [pk.roc(stats.norm(*tool), noise, includes_noise=True).best_point for tool in SIX_TOOLS]
    distances = [point.delta for point in six]

    deltas = np.geomspace(0.001, 0.5, 30)
    after_alarm = [_overruns(45, delta, surcharge=SURCHARGE / delta)[0] for delta in deltas]
    surcharges = {name: SURCHARGE / _place(*polar)[0] for name, polar in STRATEGIES.items()}
    after_clean = {name: _overruns(*STRATEGIES[name])[1] for name in ("S1", "S2", "S3")}
    winner = min(after_clean, key=after_clean.__getitem__)
    return [
        (
            "Figure 1",
            "POD and PFA as areas under two densities",
            "no values",
            f"POD {six[2].pod:.2f} and PFA {six[2].pfa:.2f} at the best point",
            "stand-in",
            "The paper does not give its two normal distributions.",
            "The two errors as areas",
        ),
        (
            "Figure 2",
            "Six ROC curves",
            "ROC 2 is the best and ROC 1 the worst",
            f"δ from {min(distances):.2f} (ROC {np.argmin(distances) + 1}) "
            f"to {max(distances):.2f} (ROC {np.argmax(distances) + 1})",
            "stand-in",
            "The paper does not give the six tools.",
            "Two numbers for a curve",
        ),
        (
            "Figure 3",
            "The overrun after an alarm against δ, when a better tool costs more",
            f"a minimum near δ = {wharf.PUBLISHED['cheapest_delta']}",
            f"lowest at δ = {deltas[np.argmin(after_alarm)]:.3f}, of those from 0.001 to 0.5",
            "differs",
            "By equations 5, 12 and 13 the overrun rises with δ throughout.",
            "If a better tool costs more",
        ),
        (
            "Figure 4",
            "The surcharge λ along strategies S1 and S3",
            "S1 is the upper curve",
            f"from {surcharges['start']:.3f} to {surcharges['S1']:.3f} along S1, "
            f"and to {surcharges['S3']:.3f} along S3",
            "recomputed",
            "The caption swaps S1 and S3. We follow the text.",
            "If a better tool costs more",
        ),
        (
            "Figure 5",
            "The map of the overrun after a clean report, and three strategies",
            "{} is the lowest, at {}".format(*wharf.PUBLISHED["best_strategy"]),
            f"{winner} is the lowest, at {after_clean[winner]:.3f}; S3 has {after_clean['S3']:.3f}",
            "differs",
            "Equations 6 and 14, with the costs of table 1, do not give the printed value.",
            "The cost map",
        ),
    ]


def _wharf_items() -> list[tuple[str, ...]]:
    mud = wharf.loss().mean()
    best = {name: wharf.curve(name).best_point for name in wharf.INSPECTION_COSTS}
    means = [wharf.loss("mud", age).mean() for age in wharf.AGES]
    private = "The corrosion model's parameters are in another paper."
    rows = [
        (
            "Figure 6",
            "The noise of three protocols, and the loss of steel",
            "P3's noise has an sd of 0.64 mm",
            f"{float(wharf.noise('P3').sd(mud)):.3f} mm",
            "recomputed",
            "",
            "The noise and the loss",
        ),
        (
            "Figure 7",
            "The ROC curves of P1, P2a and P3",
            "no values",
            "δ = " + ", ".join(f"{point.delta:.3f}" for point in best.values()),
            "recomputed",
            "",
            "From the noise to a ROC curve",
        ),
        (
            "Figure 8",
            "The loss in two zones, at 10, 25 and 50 years",
            "a mean of 1.68 mm in the mud at 25 years",
            "means in the mud of " + ", ".join(f"{mean:.2f}" for mean in means) + " mm",
            "stand-in",
            private,
            "The loss at each age",
        ),
    ]
    findings = "only P1 stands out", "P1 is very good, and P2b the worst", "P2b is the worst"
    for number, age, finding in zip((9, 10, 11), wharf.AGES, findings, strict=True):
        ours = []
        for zone in wharf.ZONES:
            points = {name: wharf.curve(name, zone, age).best_point for name in wharf.PROTOCOLS}
            costs = {name: _overruns(p.alpha, p.delta)[1] for name, p in points.items()}
            order = sorted(costs, key=costs.__getitem__)
            ours.append(f"{zone}: {order[0]} best, {order[-1]} worst")
        shows = f"The protocols on the cost map, at {age} years"
        link = "The protocols on the map"
        rows.append(
            (f"Figure {number}", shows, finding, "; ".join(ours), "stand-in", private, link)
        )
    return rows


def _table_items() -> list[tuple[str, ...]]:
    first = wharf.table3().xs("P1", level="protocol")
    return [
        (
            "Table 1",
            "The costs of an inspection, a repair and a failure",
            "0.001, 0.01, 1",
            ", ".join(f"{cost:g}" for cost in wharf.COSTS.values()),
            "recomputed",
            "These are inputs, which we use as given.",
            "What a wrong report costs",
        ),
        (
            "Table 2",
            "The prices of P1, P2a and P3",
            "0.0025, 0.002, 0.001",
            ", ".join(f"{cost:g}" for cost in wharf.INSPECTION_COSTS.values()),
            "recomputed",
            "These are inputs, which we use as given.",
            "The noise and the loss",
        ),
        (
            "Table 3",
            "Each protocol's overruns. Here, P1 after a clean report, at γ = 0.1, 0.5 and 0.9",
            ", ".join(f"{cost:.4f}" for cost in first["no_detection_paper"]),
            ", ".join(f"{cost:.4f}" for cost in first["no_detection"]),
            "differs",
            "The protocols come in the same order, but no one threshold gives the printed values.",
            "The overrun of each protocol",
        ),
    ]
