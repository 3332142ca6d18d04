"""Bato et al. (2020): the paper's settings, our synthetic studies, and what we reproduce of it.

Lesson 07 and notebook B both take their definitions from here. The paper's readings, films and
CIVA model are private, so every study below is a synthetic stand-in.
"""

import warnings
from collections.abc import Mapping
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

import podkit as pk
from drawings import comparison_plots
from podkit.cases import crack, eddy_current
from podkit.display.progress import progress

CITATION = (
    "M. R. Bato, A. Hor, A. Rautureau and C. Bes (2020). Experimental and numerical methodology "
    "to obtain the probability of detection in eddy current NDT method. NDT & E International "
    "114, 102300. doi:10.1016/j.ndteint.2020.102300"
)
CLAIM = (
    "An eddy-current simulator can give a POD curve close to a laboratory's, if its inputs scatter "
    "as the filmed hands of real inspectors do. The simulated a90/95 was 23 % above the measured "
    "one, on the safe side, while a change of instruments raised it by 6 %."
)
LESSON = "07_experiment_vs_simulation.ipynb"

CAMPAIGNS = ("same device", "device switch")
SIZES = ("a50", "a90", "a90_95")
# The paper's analysis, in % of the screen. The noise floor is ours: it gives none.
SCREEN = {
    "size": "length",
    "signal": "amplitude",
    "size_scale": "log",
    "threshold": eddy_current.THRESHOLD,
    "noise_floor": eddy_current.NOISE_FLOOR,
    "saturation": eddy_current.SATURATION,
}
# The paper does not say how many runs it made.
LENGTHS, REPEATS = np.geomspace(1, 7, 60), 10
PROBE_HEIGHT = 40.0  # mm from the probe's tip to the mark that our synthetic camera follows

# Table 1.
INSPECTORS = pd.DataFrame(
    {
        "years of experience": [5, 26, 26, 10, 27, 20, 13, 4, 24, 17, 12, 25],
        "certified level": [1, 2, 3, 2, 2, 3, 2, 2, 3, 2, 2, 2],
        "mechanics, out of 10": [5, 9, 9, 7, 7, 7, 6, 5, 10, 10, 5, 8],
        "hand": list("RRRRRLRRRRRR"),
    },
    index=[f"I{number}" for number in range(1, 13)],
)
# Table 3, under the names of our simulator's inputs.
TABLE_3 = {
    "lift_off": "uniform, 0 to 0.5 mm",
    "tilt_x": "normal, 0 ± 10°",
    "tilt_y": "normal, 0 ± 10°",
    "offset_x": "truncated normal, 1 ± 3 mm",
    "offset_y": "truncated normal, 1 ± 1 mm",
    "aspect": "truncated normal depth, no values",
    "skew": "normal, 90 ± 10°",
    "width": "truncated normal, 0.02 ± 0.01 mm",
}


def cracks(scenario: str) -> pd.DataFrame:
    """A synthetic campaign's 420 readings of cracks, without those of the blank plates."""
    return eddy_current.campaign(scenario).query("length > 0")


def specimens() -> pd.DataFrame:
    """The length and the depth of the 60 synthetic cracks, shortest first (figure 3)."""
    lengths = np.sort(cracks("same device").groupby("specimen")["length"].first())
    aspects = eddy_current.INPUTS["aspect"].rvs(60, random_state=np.random.default_rng(0))
    return pd.DataFrame({"length": lengths, "depth": aspects * lengths}, index=range(1, 61))


def film(frames: int = 26) -> pd.DataFrame:
    """Synthetic tracking of seven scans, made from table 3: the probe's tip and top, in mm."""
    rng, scans = np.random.default_rng(0), []
    for inspector in INSPECTORS.index[:7]:
        draws = {name: d.rvs(frames, random_state=rng) for name, d in eddy_current.INPUTS.items()}
        x, y = 20 + np.cumsum(draws["offset_x"]), 2 + np.cumsum(draws["offset_y"])
        scan = {"inspector": inspector, "frame": range(frames), "x": x, "y": y}
        # A rotation about one axis moves the top along the other.
        scan["top_x"] = x + PROBE_HEIGHT * np.tan(np.radians(draws["tilt_y"]))
        scan["top_y"] = y + PROBE_HEIGHT * np.tan(np.radians(draws["tilt_x"]))
        scans.append(pd.DataFrame(scan))
    return pd.concat(scans, ignore_index=True)


def distributions(
    *,
    most_lift_off: float = 0.5,
    tilt_sd: float = 10,
    offset_x_sd: float = 3,
    offset_y_sd: float = 1,
    depth_ratio: float = 0.35,
    skew: float = 90,
    skew_sd: float = 10,
    width: float = 0.02,
) -> dict[str, Any]:
    """Table 3 with other values. The depth's and the width's spreads scale with their centres."""
    return {
        "lift_off": stats.uniform(0, most_lift_off),
        "tilt_x": stats.norm(0, tilt_sd),
        "tilt_y": stats.norm(0, tilt_sd),
        "offset_x": stats.truncnorm(-3, 3, 1, offset_x_sd),
        "offset_y": stats.truncnorm(-3, 3, 1, offset_y_sd),
        "aspect": stats.truncnorm(-15 / 7, 15 / 7, depth_ratio, depth_ratio / 5),
        "skew": stats.norm(skew, skew_sd),
        "width": stats.truncnorm(-1, 2, width, width / 2),
    }


def reading(inputs: Mapping[str, Any], x: Any, y: Any) -> np.ndarray:
    """The amplitude, in % of the screen, with the probe at (x, y) mm from the crack's centre."""
    return 100 * _response(inputs, x, y) / _response(eddy_current.NOTCH, 0, 0)


def scan(runs: pd.DataFrame, step_x: float = 1, step_y: float = 1) -> np.ndarray:
    """Each run's largest `reading` on a grid with these steps. `simulate` has only 1 mm."""
    across, down = (np.arange(-4 // step, 4 // step + 1) * step for step in (step_x, step_y))
    grid_x, grid_y = (grid.ravel() for grid in np.meshgrid(across, down))
    peaks = np.zeros(len(runs))
    for first in progress(range(0, len(runs), 100), "Scanning"):
        some = runs.iloc[first : first + 100]
        x = (some[["offset_x"]].to_numpy() % step_x) + grid_x
        y = (some[["offset_y"]].to_numpy() % step_y) + grid_y
        # Only the readings beside the crack's line can be the largest.
        skew = np.radians(some[["skew"]].to_numpy())
        aside = np.abs(y * np.cos(skew) - x * np.sin(skew))
        run, place = np.nonzero(aside < 0.75 * max(step_x, step_y, 2))
        amplitudes = reading(some.iloc[run], x[run, place], y[run, place])
        np.maximum.at(peaks, first + run, amplitudes)
    return peaks


def simulation(
    inputs: Mapping[str, Any] = eddy_current.INPUTS,
    repeats: int = REPEATS,
    step_x: float = 1,
    step_y: float = 1,
) -> pd.DataFrame:
    """The Monte Carlo runs of figure 17, with their `amplitude` in % of the screen."""
    simulator = partial(scan, step_x=step_x, step_y=step_y)
    runs = pk.simulate_inspections(
        simulator, inputs, size="length", sizes=LENGTHS, repeats=repeats, vectorised=True
    )
    return runs.rename(columns={"signal": "amplitude"})


def fit(table: pd.DataFrame, **changes: Any) -> Any:
    """The paper's analysis: every reading pooled, under the band of Cheng and Iles."""
    # Pooling is doubtful, as the lesson says. The doubts stay in the fit's `warnings`.
    with warnings.catch_warnings(action="ignore", category=pk.PodWarning):
        return pk.berens(table[["length", "amplitude"]], **SCREEN | changes, bound="cheng-iles")


@cache
def studies() -> dict[str, pd.DataFrame]:
    """The two campaigns and the simulation."""
    return {name: cracks(name) for name in CAMPAIGNS} | {"simulation": simulation()}


@cache
def fits() -> dict[str, Any]:
    """Each study's curve, by the paper's analysis."""
    return {name: fit(table) for name, table in studies().items()}


def scale_k() -> float:
    """K, by which the paper divides every size: the a90/95 of the same-device campaign."""
    return float(fits()["same device"].a90_95)


def sizes_beside_paper(curves: Mapping[str, Any]) -> pd.DataFrame:
    """Each study's a50, a90 and a90/95 over K, in the paper and here."""
    rows = {}
    for name, curve in curves.items():
        rows[f"{name}, paper"] = [eddy_current.PUBLISHED[name][size] for size in SIZES]
        rows[f"{name}, here"] = [getattr(curve, size) / scale_k() for size in SIZES]
    return pd.DataFrame(rows, index=["a50 / K", "a90 / K", "a90/95 / K"]).T.round(2)


def main_figure() -> Figure:
    """Figure 19: the three POD curves, and their sizes beside the paper's."""
    left, right = pk.panels(2)
    comparison_plots.pod_curves(left, fits(), scale_k(), "Figure 19a (synthetic data)")
    comparison_plots.size_bars(right, fits(), scale_k(), "Figure 19b (synthetic data)")
    return left.figure


def items() -> pd.DataFrame:
    """Every figure and table of the paper, with its printed value beside ours."""
    columns = ["item", "shows", "printed", "ours", "mark", "why", "link"]
    rows = [*_experiment_items(), *_input_items(), *_result_items()]
    rows.sort(key=lambda row: (row[0].split()[0], int(row[0].split()[1])))
    table = pd.DataFrame(rows, columns=columns)
    return table.assign(link=LESSON + "#" + table["link"].str.replace(" ", "-"))


def _response(inputs: Any, x: Any, y: Any) -> np.ndarray:
    ideal = {"aspect": 0.35, "width": 0.02, "skew": 90, "lift_off": 0, "tilt_x": 0, "tilt_y": 0}
    given = {**ideal, **inputs, "x": x, "y": y}
    arrays = np.broadcast_arrays(*(np.atleast_1d(value) for value in given.values()))
    run = {name: array.astype(float).ravel() for name, array in zip(given, arrays, strict=True)}
    run.setdefault("depth", run["length"] * run["aspect"])
    ohms = crack.response(run, run["x"][:, None], run["y"][:, None])
    return np.abs(ohms).reshape(arrays[0].shape)


def _listed(values: Any, decimals: int = 2) -> str:
    return ", ".join(f"{value:.{decimals}f}" for value in values)


def _stand_in(
    item: str, shows: str, printed: str, ours: str, heading: str, why: str = ""
) -> tuple[str, ...]:
    return item, shows, printed, ours, "stand-in", why, heading


def _experiment_items() -> list[tuple[str, ...]]:
    lengths, same = specimens()["length"], fits()["same device"]
    people = [set(studies()[name]["inspector"]) for name in CAMPAIGNS]
    both = pd.concat([studies()[name] for name in CAMPAIGNS], ignore_index=True)
    twice = both[both["inspector"].isin(people[0] & people[1])]
    scatter = [
        f"{person} with {device}: {fit(rows).sigma:.1f}"
        for (person, device), rows in twice.groupby(["inspector", "device"])
    ]
    return [
        _stand_in(
            "Figure 1",
            "The two routes to a POD curve",
            "a diagram",
            "our own diagram",
            "The plan of the study",
        ),
        _stand_in(
            "Figure 2",
            "The assumptions of the Berens line",
            "a diagram",
            f"drawn on a line of slope {same.slope:.1f}, with σ = {same.sigma:.1f}",
            "The line and its scatter",
        ),
        _stand_in(
            "Figure 3",
            "The length and depth of each crack",
            "60 cracks of 1 to 7 mm",
            f"{len(lengths)} cracks of {lengths.min():g} to {lengths.max():g} mm",
            "The plates",
        ),
        _stand_in(
            "Figure 4",
            "A fatigue crack grown from a machined notch",
            "a picture of a specimen",
            "our own sketch",
            "The plates",
        ),
        _stand_in(
            "Figure 5",
            "The readings of the two campaigns",
            "more scatter with switched devices",
            "σ = {:.1f} with one device, {:.1f} with five".format(
                *(fits()[name].sigma for name in CAMPAIGNS)
            ),
            "The readings",
        ),
        _stand_in(
            "Figure 16",
            "Two inspectors, each with two devices",
            "less scatter with D6",
            "σ of " + "; ".join(scatter),
            "The readings",
        ),
        _stand_in(
            "Table 1",
            "The inspectors, and their campaigns",
            "12 people, 7 in each campaign, 2 in both",
            f"{len(people[0] | people[1])} people, {len(people[0])} and {len(people[1])} in the "
            f"campaigns, {len(people[0] & people[1])} in both",
            "The inspectors",
            "The people's traits are shown as printed. The paper does not compute with them.",
        ),
    ]


def _input_items() -> list[tuple[str, ...]]:
    frames, widths = film(), pd.Series(eddy_current.PUBLISHED["table 2"]["width"])
    tilts = np.degrees(np.arctan((frames["top_y"] - frames["y"]) / PROBE_HEIGHT))
    steps = frames.groupby("inspector")[["x", "y"]].diff().dropna()
    circular = "Our film was made from table 3, so agreement proves nothing."

    def spread(values: pd.Series, unit: str) -> str:
        return f"{values.mean():.1f} ± {values.std(ddof=0):.1f}{unit}"

    return [
        _stand_in(
            "Figure 6",
            "The simulator's uncertain inputs",
            "8 inputs",
            f"{len(eddy_current.INPUTS)} inputs, in our own sketch",
            "The probe and the crack",
        ),
        (
            "Figure 7",
            "The cracks' widths, and their Henry line",
            "mean 0.02 mm, spread 0.01 mm",
            f"mean {widths.mean():.3f} mm, sd {widths.std():.3f} mm",
            "recomputed",
            "From table 2. Panel (a) shows a private specimen, and is left out.",
            "The width of the cracks",
        ),
        _stand_in(
            "Figure 8",
            "The probe's angle in a film",
            "a video frame",
            f"{len(frames)} synthetic frames, from {tilts.min():.0f}° to {tilts.max():.0f}°",
            "The angles",
        ),
        _stand_in(
            "Figure 9",
            "The distribution of the X rotation",
            "0 ± 10°",
            spread(tilts, "°"),
            "The angles",
            circular,
        ),
        _stand_in(
            "Figure 10",
            "Two scans that start at different places",
            "a grid of 1 mm",
            "a 2 mm crack reads {:.0f} % and {:.0f} %".format(
                *(scan(pd.DataFrame(comparison_plots.TWO_SCANS)))
            ),
            "From paths to a grid",
        ),
        _stand_in(
            "Figure 11",
            "The probe's path, in X and in Y",
            "no values",
            f"{frames['inspector'].nunique()} synthetic paths, with {len(steps)} steps",
            "The paths",
        ),
        *(
            _stand_in(
                f"Figure {number}",
                f"The distribution of the {axis.upper()} displacement",
                printed,
                spread(steps[axis], " mm"),
                "The paths",
                circular,
            )
            for number, axis, printed in ((12, "x", "1 ± 3 mm"), (13, "y", "1 ± 1 mm"))
        ),
        (
            "Table 2",
            "The lengths and widths of six cracks",
            "widths of 0.01 to 0.04 mm",
            f"{len(widths)} widths of {widths.min():g} to {widths.max():g} mm",
            "recomputed",
            "These are inputs, which we use as given.",
            "The width of the cracks",
        ),
        _stand_in(
            "Table 3",
            "The inputs' distributions",
            "8 distributions, with no values for the depth",
            "the same, with a depth of {:.2f} of the length on average".format(
                eddy_current.INPUTS["aspect"].mean()
            ),
            "All eight inputs",
            "The depth, and the limits of the two displacements, are our choice.",
        ),
    ]


def _result_items() -> list[tuple[str, ...]]:
    published, curves = eddy_current.PUBLISHED, fits()
    powers = {name: fit(t, signal_scale="boxcox").boxcox_lambda for name, t in studies().items()}
    sizes = sizes_beside_paper(curves)
    runs = studies()["simulation"]
    longest = [t.query("length > 5")["amplitude"].median() for t in (runs, cracks(CAMPAIGNS[0]))]
    not_civa = "Our simulator is a simple open model, and not CIVA."
    tuned = "Our campaigns were tuned to these values."

    def campaigns(source: str) -> str:
        return "; ".join(_listed(sizes.loc[f"{name}, {source}"]) for name in CAMPAIGNS)

    return [
        _stand_in(
            "Figure 14",
            "The amplitude against the logarithm of the length",
            "most readings lie between the dotted lines",
            "slopes of " + _listed((curves[name].slope for name in CAMPAIGNS), 1),
            "The line and its scatter",
        ),
        _stand_in(
            "Figure 15",
            "The campaigns' POD curves: a50, a90 and a90/95 over K",
            campaigns("paper"),
            campaigns("here"),
            "The curves of both campaigns",
            tuned,
        ),
        (
            "Figure 17",
            "The Monte Carlo algorithm",
            "N lengths, with M runs of each",
            f"{runs['length'].nunique()} lengths, with {len(runs)} runs in all",
            "recomputed",
            "The paper gives neither N nor M.",
            "The Monte Carlo loop",
        ),
        _stand_in(
            "Figure 18",
            "The simulated readings",
            "a wider range than the laboratory's",
            "cracks over 5 mm typically read {:.0f} %, and {:.0f} % in the laboratory".format(
                *longest
            ),
            "The simulated readings",
            not_civa,
        ),
        _stand_in(
            "Figure 19",
            "Simulation against experiment. Here, the simulation's a50, a90 and a90/95 over K",
            _listed(sizes.loc["simulation, paper"]),
            _listed(sizes.loc["simulation, here"]),
            "The three curves",
            f"{not_civa} The paper's largest gap is 30 %, in a50, and not the 23 % that it states.",
        ),
        _stand_in(
            "Table 4",
            "R² on five pairs of scales. Here, the best pair, in each campaign",
            _listed(published[name]["r2"]["linear-log"] for name in CAMPAIGNS),
            _listed(curves[name].r2 for name in CAMPAIGNS),
            "Choosing the scales",
            tuned,
        ),
        _stand_in(
            "Table 5",
            "The Box-Cox λ of each campaign",
            _listed(published[name]["boxcox_lambda"] for name in CAMPAIGNS),
            _listed(powers[name] for name in CAMPAIGNS),
            "Choosing the scales",
            tuned,
        ),
        _stand_in(
            "Table 6",
            "The simulation's R² and Box-Cox λ",
            _listed(
                [
                    published["simulation"]["r2"]["linear-log"],
                    published["simulation"]["boxcox_lambda"],
                ]
            ),
            _listed([curves["simulation"].r2, powers["simulation"]]),
            "The simulated readings",
            f"{not_civa} Its scatter multiplies the signal, where the paper's adds to it.",
        ),
    ]
