"""Coverage and speed of `berens` with specimens, random slopes and a scatter for each level.

python benchmarks/wider_models.py speed
python benchmarks/wider_models.py coverage [TRIALS [a study's name ...]]

Every study is synthetic. Other benchmarks import `STUDIES`, or the functions that make them.
"""

import sys
import time
import timeit
import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

import podkit as pk

Z90 = special.ndtri(0.9)
LOG = {"size_scale": "log", "signal_scale": "log"}


@dataclass(frozen=True)
class Study:
    """A way to simulate a table, its true a90, and the arguments of `berens` that suit it."""

    table: Callable[[np.random.Generator], pd.DataFrame]
    a90: float  # at the levels in `at`, for a new specimen, inspector and flaw
    arguments: dict[str, Any]  # what a user passes who knows of none of the `terms`
    terms: dict[str, Any]  # the further arguments that declare the true model
    at: dict[str, str] = field(default_factory=dict)

    def fit(self, table: pd.DataFrame, **changes: Any) -> Any:
        curve = pk.berens(table, **(self.arguments | self.terms | changes))
        return curve.at(self.at) if self.at else curve

    def passing(self, **arguments: Any) -> "Study":
        return replace(self, arguments=self.arguments | arguments)

    def with_gaps(self, share: float) -> "Study":
        """Lose about this share of the rows, and far more in some groups than in others."""

        def table(generator: np.random.Generator) -> pd.DataFrame:
            whole = self.table(generator)
            groups, labels = pd.factorize(whole.iloc[:, 0])
            lost = generator.permutation(np.linspace(0, 2 * share, len(labels)))
            return whole[generator.random(len(whole)) >= lost[groups]]

        return replace(self, table=table)


def size_at_90(margin: Callable[[float], float], sd: Callable[[float], float]) -> float:
    """The size at which the mean signal's `margin` over the threshold is 1.28 `sd`."""
    return float(optimize.brentq(lambda a: margin(a) - Z90 * sd(a), 0.01, 100))


def growing_cracks(
    cracks: int = 12, lengths: int = 10, slope_sd: float = 0.5, offset_sd: float = 0.0
) -> Study:
    """Each crack is read as it grows, and has a gain of its own."""

    def table(generator: np.random.Generator) -> pd.DataFrame:
        crack = np.repeat(np.arange(cracks), lengths)
        a = np.tile(np.linspace(0.5, 5, lengths), cracks)
        a += generator.uniform(-0.2, 0.2, len(a))
        y = generator.normal(0, offset_sd, cracks)[crack] + generator.normal(0, 0.3, len(a))
        y += generator.normal(2, slope_sd, cracks)[crack] * a
        return pd.DataFrame({"crack": [f"C{i}" for i in crack], "a": a, "y": y})

    a90 = size_at_90(lambda a: 2 * a - 6, lambda a: np.linalg.norm([slope_sd * a, offset_sd, 0.3]))
    terms = {"specimen": "crack", "slopes": "crack"}
    return Study(table, a90, {"size": "a", "signal": "y", "threshold": 6}, terms)


def panels(
    count: int = 5,
    flaws: int = 60,
    inspectors: int = 5,
    sds: tuple[float, float, float, float] = (0.3, 0.15, 0.1, 0.1),
) -> Study:
    """Flaws in panels, with the sds of panel, flaw, inspector and residual."""

    def table(generator: np.random.Generator) -> pd.DataFrame:
        flaw, inspector = np.divmod(np.arange(flaws * inspectors), inspectors)
        panel = generator.permutation(np.arange(flaws) % count)[flaw]
        a = np.geomspace(0.5, 5, flaws)[flaw]
        log_y = 3 + 1.2 * np.log(a)
        for sd, groups in zip(sds, (panel, flaw, inspector, np.arange(len(a))), strict=True):
            log_y += generator.normal(0, sd, groups.max() + 1)[groups]
        columns = {"panel": [f"P{i}" for i in panel]}
        if inspectors > 1:
            columns["flaw"] = [f"F{i}" for i in flaw]
            columns["inspector"] = [f"I{i}" for i in inspector]
        return pd.DataFrame({**columns, "a": a, "y": np.exp(log_y)})

    arguments = {"size": "a", "signal": "y", "threshold": 20, **LOG}
    if inspectors > 1:
        arguments |= {"flaw": "flaw", "inspector": "inspector"}
    a90 = np.exp((np.log(20) - 3 + Z90 * np.linalg.norm(sds)) / 1.2)
    return Study(table, float(a90), arguments, {"specimen": "panel"})


def gains(flaws: int = 40, inspectors: int = 6, gain_sd: float = 0.15) -> Study:
    """Inspectors whose instruments differ in gain."""

    def table(generator: np.random.Generator) -> pd.DataFrame:
        flaw, inspector = np.divmod(np.arange(flaws * inspectors), inspectors)
        a = np.linspace(1, 9, flaws)[flaw]
        y = 10 * a * generator.normal(1, gain_sd, inspectors)[inspector]
        y += generator.normal(0, 3, flaws)[flaw] + generator.normal(0, 3, len(a))
        names = {"inspector": [f"I{i}" for i in inspector], "flaw": [f"F{i}" for i in flaw]}
        return pd.DataFrame({**names, "a": a, "y": y})

    a90 = size_at_90(lambda a: 10 * a - 60, lambda a: np.linalg.norm([10 * gain_sd * a, 3, 3]))
    arguments = {"size": "a", "signal": "y", "threshold": 60}
    arguments |= {"flaw": "flaw", "inspector": "inspector"}
    return Study(table, a90, arguments, {"slopes": "inspector"})


def transfer(each: int = 20, crack_sd: float = 0.35, repeats: int = 1, growth: float = 0) -> Study:
    """Notches in flat and real parts, and cracks in flat ones. Service has cracks in real parts.

    With `repeats`, each reading of a flaw adds an sd of 0.1. All sds grow as a to the `growth`.
    """
    residual = 0.1 if repeats > 1 else 0.0

    def table(generator: np.random.Generator) -> pd.DataFrame:
        flaw = np.repeat(np.arange(3 * each), repeats)
        a = np.geomspace(0.5, 6, each)[flaw % each]
        kind = np.array(["notch", "crack", "notch"])[flaw // each]
        part = np.array(["flat", "flat", "real"])[flaw // each]
        noise = np.where(kind == "crack", crack_sd, 0.12) * generator.normal(size=3 * each)[flaw]
        noise += generator.normal(0, residual, len(a))
        log_y = 2.6 + 1.2 * np.log(a) + 0.4 * (kind == "notch") - 0.3 * (part == "real")
        columns = {"kind": kind, "part": part, "a": a, "y": np.exp(log_y + noise * a**growth)}
        if repeats > 1:
            columns["flaw"] = [f"F{i}" for i in flaw]
        return pd.DataFrame(columns)

    a90 = size_at_90(
        lambda a: 2.3 + 1.2 * np.log(a) - np.log(20),
        lambda a: np.hypot(crack_sd, residual) * a**growth,
    )
    arguments = {"size": "a", "signal": "y", "threshold": 20, "factors": ["kind", "part"], **LOG}
    if repeats > 1:
        arguments["flaw"] = "flaw"
    terms = {"scatter": ["size", "kind"] if growth else ["kind"]}
    return Study(table, a90, arguments, terms, {"kind": "crack", "part": "real"})


def trial_and_runs(trial: int = 20, runs: int = 500) -> Study:
    """A small trial, stacked with many simulated runs that read higher and scatter less."""

    def table(generator: np.random.Generator) -> pd.DataFrame:
        a = np.r_[np.linspace(1, 9, trial), generator.uniform(1, 9, runs)]
        noise = np.r_[generator.normal(0, 3, trial), generator.normal(2, 1.5, runs)]
        source = np.repeat(["trial", "simulation"], [trial, runs])
        return pd.DataFrame({"source": source, "a": a, "y": 10 + 4 * a + noise})

    arguments = {"size": "a", "signal": "y", "threshold": 30 - 3 * Z90, "factors": ["source"]}
    return Study(table, 5.0, arguments, {"scatter": ["source"]}, {"source": "trial"})


def two_sources(real: int = 5, simulated: int = 20) -> Study:
    """A few real panels, stacked with many simulated ones that differ far less."""
    trial = panels(real, 6 * real, 1, (0.3, 0, 0, 0.2))
    runs = panels(simulated, 6 * simulated, 1, (0.05, 0, 0, 0.1))

    def table(generator: np.random.Generator) -> pd.DataFrame:
        parts = {"trial": trial.table(generator), "simulation": runs.table(generator)}
        both = pd.concat(parts, names=["source"]).reset_index(level=0).reset_index(drop=True)
        return both.assign(panel=both["source"] + " " + both["panel"])

    terms = {"specimen": "panel", "scatter": ["source"]}
    arguments = trial.arguments | {"factors": ["source"]}
    return Study(table, trial.a90, arguments, terms, {"source": "trial"})


STUDIES = {
    "12 growing cracks": growing_cracks(),
    "3 growing cracks": growing_cracks(cracks=3, slope_sd=0.2),
    "50 growing cracks": growing_cracks(cracks=50, lengths=6),
    "12 growing cracks, offsets too": growing_cracks(slope_sd=0.3, offset_sd=0.8),
    "12 growing cracks, all alike": growing_cracks(slope_sd=0),
    "12 growing cracks, unbalanced": growing_cracks().with_gaps(0.4),
    "12 growing cracks, 40 % censored": growing_cracks().passing(noise_floor=3, saturation=9),
    "5 panels, 5 inspectors": panels(),
    "5 panels, 5 inspectors, unbalanced": panels().with_gaps(0.4),
    "5 panels, 5 inspectors, 30 % censored": panels().passing(noise_floor=20),
    "6 panels, flaws dominate, 30 % censored": panels(6, 30, 4, (0.1, 0.4, 0.03, 0.08)).passing(
        noise_floor=20
    ),
    "5 panels that are alike, 5 inspectors": panels(sds=(0, 0.15, 0.1, 0.1)),
    "3 panels": panels(3, 45, 1, (0.3, 0, 0, 0.2)),
    "8 panels": panels(8, 48, 1, (0.3, 0, 0, 0.2)),
    "8 panels that differ little": panels(8, 48, 1, (0.1, 0, 0, 0.2)),
    "8 panels that are alike": panels(8, 48, 1, (0, 0, 0, 0.2)),
    "50 panels": panels(50, 150, 1, (0.3, 0, 0, 0.2)),
    "8 panels, λ estimated": panels(8, 48, 1, (0.3, 0, 0, 0.2)).passing(signal_scale="boxcox"),
    "6 inspectors' gains": gains(),
    "3 inspectors' gains": gains(inspectors=3, gain_sd=0.08),
    "50 inspectors' gains": gains(flaws=10, inspectors=50),
    "6 inspectors' gains, all alike": gains(gain_sd=0),
    "notches and cracks": transfer(),
    "notches and cracks, same scatter": transfer(crack_sd=0.12),
    "notches and cracks, 30 % censored": transfer().passing(noise_floor=17),
    "notches and cracks, growing scatter": transfer(growth=0.3),
    "notches and cracks, 3 readings each": transfer(repeats=3),
    "notches and cracks, λ estimated": transfer().passing(signal_scale="boxcox"),
    "20 trial flaws, 500 runs": trial_and_runs(),
    "8 trial flaws, 500 runs": trial_and_runs(trial=8),
    "5 real panels, 20 simulated": two_sources(),
}


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def coverage(trials: str = "200", *names: str) -> None:
    row("Study", "Covers (%)", "Median a90/95 over a90", "No bound (%)", "Warned of a misfit (%)")
    row(*["---"] * 5)
    for name in names or STUDIES:
        study, generator = STUDIES[name], np.random.default_rng(zlib.crc32(name.encode()))
        bounds, warned = np.full(int(trials), np.inf), 0
        for trial in range(len(bounds)):
            try:
                curve = study.fit(study.table(generator), draws=2048, seed=trial)
            except pk.PodError:
                continue
            bounds[trial] = curve.a90_95
            warned += bool(curve.model_doubts)
        row(
            name,
            f"{100 * np.mean(bounds >= study.a90):.1f}",
            f"{np.median(bounds) / study.a90:.2f}",
            f"{100 * np.mean(np.isinf(bounds)):.0f}",
            f"{100 * warned / len(bounds):.0f}",
        )


def speed() -> None:
    studies = {
        "30 growing cracks": growing_cracks(cracks=30),
        "300 growing cracks": growing_cracks(cracks=300),
        "30 growing cracks, censored": growing_cracks(cracks=30).passing(noise_floor=3),
        "30 growing cracks, λ estimated": growing_cracks(cracks=30).passing(signal_scale="boxcox"),
        "5 panels, 5 inspectors": panels(),
        "50 panels, 5 inspectors": panels(50, 600),
        "5 panels, 5 inspectors, each with slopes": replace(
            panels(), terms={"specimen": "panel", "slopes": ["panel", "inspector"]}
        ),
        "5 panels, 5 inspectors, censored": panels().passing(noise_floor=20),
        "notches and cracks": transfer(),
    }
    row("Study", "Readings", "CPU time")
    row(*["---"] * 3)
    for name, study in studies.items():
        table = study.table(np.random.default_rng(0))

        def work(study: Study = study, table: pd.DataFrame = table) -> float:
            return study.fit(table).a90_95

        seconds = min(timeit.repeat(work, timer=time.process_time, repeat=3, number=1))
        row(name, f"{len(table):,}", f"{seconds:.2f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore", pk.PodWarning)
    part, *options = sys.argv[1:] or ["speed"]
    {"speed": speed, "coverage": coverage}[part](*options)
