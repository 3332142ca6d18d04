"""How often a method's a90/95 really lies at or above a known a90.

A `Truth` makes synthetic studies. Over m of them, the coverage c is the share with a90/95 ≥ a90,
and its standard error is √(c·(1 − c) / m). A silent miss has a90/95 < a90 and no warning.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special, stats

from podkit.campaigns.executors import run_trials
from podkit.curve import PodCurve
from podkit.data.distributions import Distribution
from podkit.data.source import mark_synthetic
from podkit.doubts import Doubt
from podkit.errors import PodError, check_number, warn
from podkit.inference.links import Link, parse_link
from podkit.numerics import Floats, as_floats
from podkit.result import TableResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Method = Callable[[pd.DataFrame], PodCurve]
# Small studies are refused now and then. More often than this, the set-up is likelier at fault.
_FAILURES_EXPECTED = 0.02


def coverage_study(
    truth: Truth,
    design: Any,
    methods: Mapping[str, Method],
    *,
    trials: int = 2000,
    diagnose: bool = False,
    seed: int = 0,
    executor: Executor | None = None,
) -> CoverageStudy:
    """Repeat a synthetic study many times, and count how often each a90/95 holds.

    Parameters
    ----------
    truth : Truth
    design : array of sizes, or whatever else `truth.inspect` takes
        Or a function of a NumPy generator that returns one, for a new design in each trial.
    methods : dict
        Names, each with a function from a study's table to a `PodCurve`, such as
        `partial(pk.berens, size="size", signal="signal", threshold=truth.threshold)`.
        Every method sees the same studies.
    trials : int
        2,000 trials measure a coverage of 95 % to within 0.5 % (one standard error).
    diagnose : bool
        Also count the studies in which a test of `diagnostics()` is doubtful.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Spreads the trials, and does not change the result. An interrupt abandons them at once.

    Returns
    -------
    CoverageStudy
        Its `to_frame()` has each method's `coverage`, `warned` and `silent_misses`.

    Examples
    --------
    >>> truth = pk.Truth.signal(a90=2, intercept=0, slope=10, sigma=3)
    >>> def berens(study):
    ...     return pk.berens(study, size="size", signal="signal", threshold=truth.threshold)
    >>> study = pk.coverage_study(truth, np.linspace(0.5, 4, 40), {"Berens": berens}, trials=50)
    >>> bool(study.to_frame().loc["Berens", "coverage"] > 0.85)
    True
    """
    if not isinstance(truth, Truth):
        raise PodError("truth must be a podkit.Truth, such as Truth.signal(...).")
    if not (isinstance(methods, Mapping) and methods and all(map(callable, methods.values()))):
        raise PodError("methods must be a dict of names and functions, each from a table to a fit.")
    trial = partial(_trial, truth, design, dict(methods), diagnose)
    rows = pd.DataFrame(run_trials(trial, trials, seed, executor, "Studies"))
    heading = f"{trials:,} synthetic studies, true a90 = {truth.a90:.4g}"
    study = CoverageStudy(_failures(rows), _shares(rows, truth.a90), heading, truth.a90, rows)
    warn(*study.warnings)
    return study


def _trial(
    truth: Truth,
    design: Any,
    methods: dict[str, Method],
    diagnose: bool,
    number: int,
    generator: np.random.Generator,
) -> list[dict[str, Any]]:
    table = truth.sample(design(generator) if callable(design) else design, generator)
    rows = []
    for name, method in methods.items():
        row = {"trial": number, "method": name, "a90": np.nan, "a90_95": np.nan, "warned": False}
        row |= {"doubted": np.nan} if diagnose else {}
        try:
            fit = method(table.copy())
            row |= {"a90": fit.a90, "a90_95": fit.a90_95, "warned": bool(fit.warnings)}
            if diagnose and hasattr(fit, "diagnostics"):
                row["doubted"] = float((fit.diagnostics()["verdict"] == "doubtful").any())
            row["failure"] = "a90/95 is NaN" if np.isnan(fit.a90_95) else ""
        except Exception as error:  # whatever stops a method is part of its record
            row |= {"a90_95": np.nan, "failure": f"{type(error).__name__}: {error}"}
        rows.append(row)
    return rows


def _shares(trials: pd.DataFrame, a90: float) -> pd.DataFrame:
    bound = trials["a90_95"]
    shares = {
        "coverage": bound >= a90,
        "unbounded": np.isposinf(bound),
        "failed": bound.isna(),
        "warned": trials["warned"],
        "silent_misses": (bound < a90) & ~trials["warned"],
    }
    table = pd.DataFrame(shares).groupby(trials["method"], sort=False).mean()
    count = trials["trial"].nunique()
    table.insert(1, "error", np.sqrt(table["coverage"] * (1 - table["coverage"]) / count))
    ratios = (bound.fillna(np.inf) / a90).groupby(trials["method"])
    table.insert(2, "median_ratio", ratios.agg(lambda ratio: np.median(ratio.to_numpy())))
    if "doubted" in trials:
        table["doubted"] = trials.groupby("method")["doubted"].sum(min_count=1) / count
    return table


def _failures(trials: pd.DataFrame) -> tuple[Doubt, ...]:
    count, failed = trials["trial"].nunique(), trials.query("failure != ''")
    return tuple(
        Doubt(
            "trials-failed",
            f"Method {name!r} failed in {len(rows):,} of {count:,} trials, which count as not "
            f"covered. The first: {rows['failure'].iloc[0]}",
        )
        for name, rows in failed.groupby("method", sort=False)
        if len(rows) > _FAILURES_EXPECTED * count
    )


@dataclass(frozen=True, eq=False, repr=False)
class CoverageStudy(TableResult):
    """The result of `coverage_study`. `a90` is the true one."""

    a90: float
    _trials: pd.DataFrame

    def trials(self) -> pd.DataFrame:
        """Return each trial's `a90` and `a90_95` by `method`, with any `failure` in words."""
        return self._trials.copy()

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each method. Every share is out of all the trials.

        - `coverage`: a90/95 is at or above the true a90. `inf` counts, and a failure does not.
        - `error`: the Monte Carlo standard error of `coverage`.
        - `median_ratio`: a90/95 over the true a90, with a failure as `inf`.
        - `unbounded`, `failed`, `warned`: a90/95 is `inf`; there is no fit; the fit has a warning.
        - `silent_misses`: a90/95 is too small, and nothing warned.
        - `doubted`, with `diagnose`: a diagnostic test is doubtful.
        """
        return super().to_frame()

    def plot(self, method: str | None = None, ax: Axes | None = None, *, count: int = 100) -> Axes:
        """Draw the first `count` studies' a90 and a90/95 about the truth, for one method."""
        from podkit.display.study_plots import draw_studies

        names = self._trials["method"].unique().tolist()
        name = names[0] if method is None else method
        if name not in names:
            raise PodError(f"There is no method {name!r}. The study has {names}.")
        return draw_studies(ax, self._trials[self._trials["method"] == name].head(count), self.a90)


@dataclass(frozen=True)
class Truth:
    """An inspection whose true a90 is known.

    Attributes
    ----------
    a90 : float
    inspect : callable
        `inspect(design, generator)` returns one study's table, using the NumPy generator for all
        that is random.
    threshold : float, optional
        The threshold at which `a90` holds, where there is a signal.

    Examples
    --------
    >>> truth = pk.Truth.signal(a90=2, intercept=0, slope=10, sigma=3)
    >>> round(truth.threshold, 2), truth.sample([1, 2, 3]).shape
    (16.16, (3, 2))
    """

    a90: float
    inspect: Callable[[Any, np.random.Generator], pd.DataFrame]
    threshold: float | None = None

    def __post_init__(self) -> None:
        check_number("a90", self.a90)
        if not callable(self.inspect):
            raise PodError("inspect must be a function of a design and a NumPy generator.")

    def sample(self, design: Any, seed: Any = 0) -> pd.DataFrame:
        """Return one synthetic study."""
        return mark_synthetic(self.inspect(design, np.random.default_rng(seed)))

    @classmethod
    def signal(
        cls,
        *,
        a90: float,
        intercept: float,
        slope: float,
        sigma: float,
        boxcox_lambda: float | None = None,
        scatter: Any = None,
        growth: float = 0.0,
        bend: float = 0.0,
    ) -> Truth:
        """The Berens model, or a departure from it. Its tables have `size` and `signal`.

        With d = size − a90, the signal is intercept + slope·size + bend·d² + sigma·exp(growth·d)·ε,
        on the Box-Cox scale if `boxcox_lambda` is given. ε has the shape of the scipy.stats
        distribution `scatter` (normal by default), with mean 0 and sd 1. The threshold is set to
        give `a90`. Keep `growth` and `bend` small enough for the POD to rise over the sizes of the
        design.
        """
        given = {"a90": a90, "intercept": intercept, "slope": slope, "sigma": sigma}
        for name, value in (given | {"growth": growth, "bend": bend}).items():
            if check_number(name, value) <= 0 and name in ("slope", "sigma"):
                raise PodError(f"{name} must be above zero, not {value:g}.")
        distribution = Distribution.of(stats.norm() if scatter is None else scatter, "scatter")
        if not np.isfinite(distribution.std()):
            raise PodError("scatter must be a scipy.stats distribution with a finite variance.")
        model = _Signal(
            a90,
            intercept,
            slope,
            sigma,
            boxcox_lambda,
            distribution,
            distribution.mean(),
            distribution.std(),
            growth,
            bend,
        )
        return cls(a90, model, float(model.signal(np.array(a90), distribution.ppf(0.1))))

    @classmethod
    def hit_miss(cls, *, a50: float, a90: float, link: str = "logit") -> Truth:
        """Hits and misses, linear in size on the link's scale. Its tables have `size` and `hit`."""
        if check_number("a90", a90) <= check_number("a50", a50):
            raise PodError(f"a90 ({a90:g}) must be above a50 ({a50:g}).")
        middle, upper = parse_link(link).score(np.array([0.5, 0.9]))
        slope = (upper - middle) / (a90 - a50)
        return cls(a90, partial(_hits, parse_link(link), middle - slope * a50, slope))


def _hits(
    link: Link, intercept: float, slope: float, design: Any, generator: np.random.Generator
) -> pd.DataFrame:
    sizes = as_floats("design", design).ravel()
    found = generator.random(len(sizes)) < link.cdf(intercept + slope * sizes)
    return pd.DataFrame({"size": sizes, "hit": found * 1})


@dataclass(frozen=True)
class _Signal:
    a90: float
    intercept: float
    slope: float
    sigma: float
    power: float | None
    scatter: Distribution
    scatter_mean: float
    scatter_sd: float
    growth: float
    bend: float

    def signal(self, sizes: Floats, draws: Floats) -> Floats:
        beyond, scatter = sizes - self.a90, (draws - self.scatter_mean) / self.scatter_sd
        mean = self.intercept + self.slope * sizes + self.bend * beyond**2
        scaled = mean + self.sigma * np.exp(self.growth * beyond) * scatter
        signal = scaled if self.power is None else special.inv_boxcox(scaled, self.power)
        if not np.isfinite(signal).all():
            raise PodError(
                f"A signal fell outside the Box-Cox scale with λ = {self.power:g}, which ends at "
                "−1/λ. Move the intercept away from there, or lower sigma."
            )
        return signal

    def __call__(self, design: Any, generator: np.random.Generator) -> pd.DataFrame:
        sizes = as_floats("design", design).ravel()
        draws = self.scatter.draw(len(sizes), generator)
        return pd.DataFrame({"size": sizes, "signal": self.signal(sizes, draws)})
