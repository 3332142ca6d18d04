"""Le Gratiet et al. (2017): its settings and printed results, for lessons 01 to 05 and notebook B.

The paper's runs are private, so every number of ours comes from the synthetic `cases.tube`.
"""

import warnings
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import optimize, stats

import podkit as pk
from drawings.sketches import FLAW, INK
from podkit.cases import tube

CITATION = (
    "L. Le Gratiet, B. Iooss, G. Blatman, T. Browne, S. Cordeiro and B. Goursaud, "
    '"Model assisted probability of detection curves: new statistical tools and progressive '
    'methodology", Journal of Nondestructive Evaluation 36 (1), 2017.'
)
CLAIM = (
    "A POD curve can be estimated from 100 runs of a slow simulator by four methods, to be tried "
    "in order from the strongest assumptions to the weakest; on a worn steam-generator tube all "
    "four put a90 near 0.30 mm. The two that build a metamodel can also rank the inputs by their "
    "effect on the curve, and the gap between the first flaw and its bar comes first."
)

RUNS, POWER = 100, 0.3
_SHARED = {"size": "a", "signal": "ProjY", "threshold": tube.THRESHOLD, "signal_scale": POWER}
# The arguments that make podkit follow the paper, where its own defaults are more cautious.
SETTINGS: dict[str, dict[str, Any]] = {
    "Berens": {**_SHARED, "bound": "simulation"},
    "Binomial-Berens": {**_SHARED, "bound": "binomial"},
    "polynomial chaos": {
        **_SHARED,
        "inputs": tube.INPUTS,
        "degree": 1,
        "bound": "coefficients",
        "points": 10_000,
        "draws": 150,
    },
    "kriging": {
        **_SHARED,
        "inputs": tube.INPUTS,
        "kernel": "matern52",
        "nugget": False,
        "bound": "paths",
    },
}
_FUNCTIONS = {
    "Berens": "berens",
    "Binomial-Berens": "binomial_berens",
    "polynomial chaos": "polynomial_chaos",
    "kriging": "kriging",
}
PRINTED = {method: tube.PUBLISHED[function] for method, function in _FUNCTIONS.items()}
# The paper's text, on its figures 12 and 13. It does not define "h12".
RANKING = "ebav1 leads, then ebav2 and h12; interactions make up the main part"
INDEX_POINTS = 1024


@cache
def fitted(method: str) -> Any:
    """One of the four methods, with the paper's settings."""
    return getattr(pk, _FUNCTIONS[method])(tube.runs(RUNS), **SETTINGS[method])


@cache
def indices(probability: float | None = None) -> Any:
    """The Sobol' indices of the paper's kriging: of the whole curve, or of the size at a POD."""
    kriging = fitted("kriging")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pk.PodWarning)  # the result keeps them, for lesson 05
        return pk.sobol_indices(kriging, probability=probability, points=INDEX_POINTS)


def in_service(name: str, spread: float, place: float) -> dict[str, Any]:
    """The tube's inputs, with one narrowed to a share `spread` of its usual width.

    `place` moves it within the usual range, from 0 (the low end) to 1 (the high end).
    """
    usual = tube.INPUTS[name]
    if name == "E":  # a normal distribution has no ends, so two sds stand in for them
        shift = 2 * usual.std() * (1 - spread) * (2 * place - 1)
        return {**tube.INPUTS, name: stats.norm(usual.mean() + shift, spread * usual.std())}
    low, high = usual.support()
    start = low + place * (1 - spread) * (high - low)
    return {**tube.INPUTS, name: stats.uniform(start, spread * (high - low))}


def true_pods(tubes: pd.DataFrame, size: float, threshold: float = tube.THRESHOLD) -> np.ndarray:
    """Each tube's POD by the simulator, averaged over the second patch that it may have."""

    def found(flaws: int, first: float, second: float) -> np.ndarray:
        return tube.simulate(tubes.assign(flaws=flaws, P1=first, P2=second)) > threshold

    least, most = tube.ALL_INPUTS["P1"].support()
    shallower = least + (size - least) * (np.arange(4) + 0.5) / 4
    of_two = np.mean([[found(2, size, p), found(2, p, size)] for p in shallower], axis=(0, 1))
    # Two patches against one, given the size: either may be the deeper, if the other is shallower.
    odds = 2 * (size - least) / (most - least)
    return (found(1, size, least) + odds * of_two) / (1 + odds)


def true_a90(inputs: Mapping[str, Any], threshold: float) -> float:
    """The simulator's own a90 for these inputs, by brute force."""
    tubes = pk.design(inputs, 1024)

    def excess(size: float) -> float:
        return true_pods(tubes, size, threshold).mean() - 0.9

    return optimize.brentq(excess, *tube.ALL_INPUTS["P1"].support(), xtol=2e-4)


def draw_pod(ax: Axes, method: str, curve: Any, confidence: float = 0.95) -> None:
    """Our POD curve and its bound, with the two sizes that the paper prints for this method."""
    sizes = np.linspace(*curve.size_range, 250)
    ax.plot(sizes, curve.pod(sizes), color="C0", label="POD")
    ax.plot(sizes, curve.pod(sizes, confidence), "--", color=FLAW, label=f"{confidence:.0%} bound")
    mark_printed(ax, method)


def mark_printed(ax: Axes, method: str) -> None:
    """Add the paper's a90 and a90/95 to a plot of the POD, and set its frame."""
    printed = PRINTED[method]
    ax.axhline(0.9, color="0.7", linewidth=0.8)
    ax.plot(printed["a90"], 0.9, "o", color=INK, mfc="none", label="paper's a90")
    ax.plot(printed["a90_95"], 0.9, "x", color=INK, label="paper's a90/95")
    ax.set(xlabel="depth a, mm (synthetic data)", ylabel="POD", xlim=(0.1, 0.5), ylim=(0, 1.02))
    ax.set_xticks([0.1, 0.2, 0.3, 0.4, 0.5])
    ax.legend(
        loc="lower right" if ax.lines[0].get_ydata().mean() > 0.5 else "upper left", fontsize=8
    )


def beside(method: str, curve: Any, confidence: float, truth: float) -> pd.DataFrame:
    """The paper's printed results, ours at the chosen confidence, and the stand-in's true a90."""
    printed = PRINTED[method]
    rows = {
        "Paper, at its own settings": [_mm(printed["a90"]), f"{_mm(printed['a90_95'])} (95%)"],
        "Here (stand-in)": [
            f"{curve.a90:.3f}",
            f"{curve.size_at(0.9, confidence):.3f} ({confidence:.0%})",
        ],
        "The stand-in's truth": [f"{truth:.3f}", ""],
    }
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["a90, mm", "its bound, mm"])
    if "q2" in printed:
        table["Q²"] = [f"{printed['q2']:.2f}", f"{curve.q2:.2f}", ""]
    return table


def table_1() -> pd.DataFrame:
    """The paper's table 1, and ours with the paper's settings."""
    rows = {
        method: [printed["a90"], fitted(method).a90, printed["a90_95"], fitted(method).a90_95]
        for method, printed in PRINTED.items()
    }
    columns = ["a90, paper", "a90, here", "a90/95, paper", "a90/95, here"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)


def main_figure() -> Figure:
    """The POD by each of the four methods, with the sizes of the paper's table 1."""
    axes = pk.panels(4, figsize=(10.4, 3.3), sharey=True)
    for ax, method in zip(axes, PRINTED, strict=True):
        draw_pod(ax, method, fitted(method))
        ax.set(xlim=(0.18, 0.42), xticks=[0.2, 0.3, 0.4])
        ax.set_title(method, fontsize=10.5)
        ax.label_outer()
    return axes[0].figure


def ranking(found: Any) -> str:
    """Sobol' indices in the terms of the paper's text."""
    first, second, third = found.total.nlargest(3).index
    together = max(1 - found.first.sum(), 0)
    return f"{first} leads, then {second} and {third}; interactions make up {together:.0%}"


def _mm(size: float) -> str:
    """Two decimals or three, as the paper prints them."""
    return f"{size:.3f}".removesuffix("0")


def _sizes(result: Mapping[str, float]) -> str:
    return f"a90 {_mm(result['a90'])}, a90/95 {_mm(result['a90_95'])} mm"


def _both_sizes(method: str) -> tuple[str, str]:
    curve = fitted(method)
    return _sizes(PRINTED[method]), _sizes({"a90": curve.a90, "a90_95": curve.a90_95})


def _item(
    item: str, shows: str, printed: str, ours: str, link: str, mark: str = "stand-in", why: str = ""
) -> dict[str, str]:
    return {
        "item": item,
        "shows": shows,
        "printed": printed,
        "ours": ours,
        "mark": mark,
        "why": why,
        "link": link,
    }


def _items_of_the_data() -> list[dict[str, str]]:
    lesson, runs = "01_berens_box_cox.ipynb#", tube.runs(RUNS)
    loop = runs.iloc[4]
    correlations = runs[list(tube.ALL_INPUTS)].corrwith(runs["ProjY"]).abs().nlargest(3)
    power = pk.berens(runs, **SETTINGS["Berens"] | {"signal_scale": "boxcox"}).boxcox_lambda
    return [
        _item(
            "Figure 1",
            "The tube, the anti-vibration bars and the probe",
            "a drawing",
            "our own sketch",
            lesson + "The-tube-and-its-signal",
        ),
        _item(
            "Figure 2",
            "The simulator's finite-element mesh",
            "a picture",
            "",
            "",
            "left out",
            "The mesh is private, and our stand-in is a few formulas with no mesh.",
        ),
        _item(
            "Figure 3",
            "A Lissajous curve, with its amplitude, phase and ProjY",
            "no value in the text",
            f"amplitude {loop.amplitude:.0f}, phase {loop.phase:.0f}°, ProjY {loop.ProjY:.0f}",
            lesson + "The-tube-and-its-signal",
        ),
        _item(
            "Figure 4",
            "The inputs, drawn on the worn tube",
            "a drawing",
            "our own sketch",
            lesson + "The-tube-and-its-signal",
        ),
        _item(
            "Figure 5",
            "ProjY against each input, with its correlation",
            "P1 and P2 have a strong influence",
            "strongest: " + ", ".join(f"{name} {r:.2f}" for name, r in correlations.items()),
            lesson + "The-signal-against-each-input",
        ),
        _item(
            "Figure 6",
            "The signal against the depth, before and after Box-Cox",
            f"λ {POWER}",
            f"λ {power:.2f}",
            lesson + "Before-and-after",
        ),
    ]


def _items_of_the_methods() -> list[dict[str, str]]:
    line, printed = fitted("Berens"), PRINTED["Berens"]
    words = "β₀ {:.2f}, β₁ {:.2f}, σ {:.2f}, R² {:.2f}"
    keys = "intercept", "slope", "sigma", "r2"

    def with_q2(method: str) -> tuple[str, str]:
        theirs, ours = _both_sizes(method)
        return f"{theirs}, Q² {PRINTED[method]['q2']:.2f}", f"{ours}, Q² {fitted(method).q2:.2f}"

    return [
        _item(
            "Figure 7",
            "The Berens line, with its normal scatter at three depths",
            words.format(*(printed[key] for key in keys)),
            words.format(*(getattr(line, key) for key in keys)),
            "01_berens_box_cox.ipynb#Against-the-paper",
            why="The stand-in was tuned to λ, R² and a90, and not to β₀, β₁ or σ.",
        ),
        _item(
            "Figure 8",
            "The POD and its bound by Berens",
            *_both_sizes("Berens"),
            "01_berens_box_cox.ipynb#Explore-the-paper",
        ),
        _item(
            "Figure 9",
            "Binomial-Berens: the residuals' histogram along the line",
            *_both_sizes("Binomial-Berens"),
            "02_binomial_berens.ipynb#Against-the-paper",
        ),
        _item(
            "Figure 10",
            "The POD and its bound by polynomial chaos of degree 1",
            *with_q2("polynomial chaos"),
            "03_polynomial_chaos.ipynb#Explore-the-paper",
        ),
        _item(
            "Figure 11",
            "The POD by kriging, with its kriging, Monte Carlo and total intervals",
            *with_q2("kriging"),
            "04_kriging.ipynb#Explore-the-paper",
        ),
    ]


def _items_of_the_conclusions() -> list[dict[str, str]]:
    lesson, table = "05_sensitivity.ipynb#", table_1()
    caution = "With a nugget, most of our interactions vanish: they are scatter taken for detail."
    # The first step of the progression, which decides whether there is a second.
    normality = fitted("Berens").diagnostics().p_value["Anderson-Darling"]

    def listed(source: str) -> str:
        pairs = zip(table[f"a90, {source}"], table[f"a90/95, {source}"], strict=True)
        return "; ".join(f"{_mm(a90)}, {_mm(bound)}" for a90, bound in pairs) + " mm"

    return [
        _item(
            "Figure 12",
            "First-order and total Sobol' indices of the POD curve",
            RANKING,
            ranking(indices()),
            lesson + "The-indices-in-the-paper",
            why=caution,
        ),
        _item(
            "Figure 13",
            "First-order and total Sobol' indices of a90",
            "ebav1 leads, then ebav2 and h12, much as for the curve",
            ranking(indices(0.9)),
            lesson + "The-indices-in-the-paper",
            why=caution,
        ),
        _item(
            "Figure 14",
            "The progressive methodology, as a flow chart",
            "normal scatter is rejected (Anderson-Darling p 0.10), so it goes past Berens",
            f"a chart drawn from the paper's text; Anderson-Darling p {normality:.2f}",
            lesson + "Choosing-a-method",
        ),
        _item(
            "Table 1",
            "a90 and a90/95 by Berens, Binomial-Berens, polynomial chaos and kriging",
            listed("paper"),
            listed("here"),
            lesson + "Against-the-paper",
        ),
    ]


def items() -> pd.DataFrame:
    """Every figure and table of the paper, with its printed value and ours."""
    return pd.DataFrame(
        _items_of_the_data() + _items_of_the_methods() + _items_of_the_conclusions()
    )
