"""Tests of what the straight-line model assumes, reported in plain words."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from podkit.data.observations import Observations
from podkit.data.scales import NAMED_SCALES
from podkit.display.text import WordsTable
from podkit.errors import PodError
from podkit.numerics import Floats, random_generator
from podkit.regression.line import LineFit
from podkit.regression.linearise import linearise

SIGNIFICANCE = 0.05
# A fit warns unasked only on strong evidence: at 5 %, one sound data set in seven would warn.
WARNING_LEVEL = 0.001
# Below this, the tests have no power and their p-values are poor approximations.
MIN_TESTED = 8


def standard_residuals(line: LineFit, seed: int) -> Floats:
    """Return residuals in units of σ, with each censored one drawn from beyond its limit.

    These are randomised quantile residuals (Dunn and Smyth 1996). If the model holds they are
    normal with or without censoring, so the ordinary tests and plots apply to them.
    """
    residuals = (line.y - line.mean(line.x)) / line.sigma
    # Drawn in order of size, so that the order of the rows does not matter.
    censored = np.flatnonzero(line.censoring)
    censored = censored[np.lexsort((line.censoring[censored], line.x[censored]))]
    side = line.censoring[censored]
    log_uniform = -random_generator(seed).standard_exponential(len(censored))
    tail = special.log_ndtr(-side * residuals[censored]) + log_uniform
    residuals[censored] = -side * special.ndtri_exp(tail)
    return residuals


def _curvature(x: Floats, residuals: Floats) -> tuple[float, float]:
    """The t test for adding the square of the size."""
    bend = x**2 - 1 - x * np.mean(x**3)
    if np.mean(bend**2) < 1e-12:  # two distinct sizes
        return np.nan, np.nan
    correlation = bend @ residuals / np.sqrt((bend @ bend) * (residuals @ residuals))
    freedom = len(x) - 3
    statistic = correlation * np.sqrt(freedom / np.maximum(1 - correlation**2, 1e-300))
    return float(statistic), 2 * special.stdtr(freedom, -abs(statistic))


def _kolmogorov_smirnov(_x: Floats, residuals: Floats) -> tuple[float, float]:
    from statsmodels.stats.diagnostic import lilliefors

    return lilliefors(residuals)


def _anderson_darling(_x: Floats, residuals: Floats) -> tuple[float, float]:
    from statsmodels.stats.diagnostic import normal_ad

    with np.errstate(divide="ignore"):  # a gross outlier gives an infinite statistic, and p = 0
        return normal_ad(residuals)


def _breusch_pagan(x: Floats, residuals: Floats) -> tuple[float, float]:
    from statsmodels.stats.diagnostic import het_breuschpagan

    if np.ptp(np.abs(residuals)) < 1e-9:
        return 0.0, 1.0
    return het_breuschpagan(residuals, np.column_stack([np.ones(len(x)), x]))[:2]


def _durbin_watson(x: Floats, residuals: Floats) -> tuple[float, float]:
    """Two-sided, from the beta law with the statistic's exact mean and variance for this design."""
    count, freedom = len(x), len(x) - 2
    statistic = np.sum(np.diff(residuals) ** 2) / (residuals @ residuals)
    # Traces of MA and (MA)², with A the differencing form; A sends the constant column to zero.
    steps = np.diff(x) / np.sqrt(count)
    bent = np.diff(steps, prepend=0, append=0)
    trace = 2 * (count - 1) - steps @ steps
    square_trace = 2 * (3 * count - 4) - 2 * bent @ bent + (steps @ steps) ** 2
    mean = trace / freedom
    variance = 2 * (square_trace - trace * mean) / (freedom * (freedom + 2))
    total = mean * (4 - mean) / variance - 1
    below = special.betainc(total * mean / 4, total * (1 - mean / 4), statistic / 4)
    return float(statistic), 2 * min(below, 1 - below)


@dataclass(frozen=True)
class _Check:
    assumption: str
    run: Callable[[Floats, Floats], tuple[float, float]]
    sound: str
    doubtful: str


_NOT_NORMAL = (
    "The scatter is not normal. Look for outliers, try another signal scale, "
    "or use binomial_berens or quantile_regression."
)
CHECKS = {
    "Curvature": _Check(
        "straight line",
        _curvature,
        "No sign of a bend.",
        "The signal bends away from the line. Try other scales.",
    ),
    "Kolmogorov-Smirnov": _Check(
        "normal scatter", _kolmogorov_smirnov, "The scatter looks normal overall.", _NOT_NORMAL
    ),
    "Anderson-Darling": _Check(
        "normal scatter", _anderson_darling, "The tails look normal.", _NOT_NORMAL
    ),
    "Breusch-Pagan": _Check(
        "constant scatter",
        _breusch_pagan,
        "No sign that the scatter changes with size.",
        "The scatter changes with size. Try another signal scale, or use quantile_regression.",
    ),
    "Durbin-Watson": _Check(
        "independent readings",
        _durbin_watson,
        "No sign that neighbouring rows are related.",
        "Neighbouring rows are related. Look for drift, repeated readings of one flaw or, "
        "if the rows are sorted by size, a bend.",
    ),
}


def run_checks(line: LineFit, names: Collection[str], seed: int) -> dict[str, tuple[float, float]]:
    """Return each named test's statistic and p-value, or NaN where it cannot be made."""
    if np.count_nonzero(line.censoring == 0) < MIN_TESTED:
        return dict.fromkeys(names, (np.nan, np.nan))
    x, residuals = line.frame.standard_size(line.x), standard_residuals(line, seed)
    # Drawn residuals are not quite orthogonal to the design, as the tests' laws assume.
    residuals = residuals - residuals.mean() - x * (x @ residuals) / len(x)
    return {name: CHECKS[name].run(x, residuals) for name in names}


def diagnostics_table(line: LineFit, seed: int) -> pd.DataFrame:
    censored = np.count_nonzero(line.censoring)
    caveat = f" Approximate: {censored:,} of the residuals are censored." if censored else ""
    rows = {}
    for name, (statistic, p_value) in run_checks(line, CHECKS, seed).items():
        check = CHECKS[name]
        if np.isnan(p_value):
            verdict, meaning = "not tested", "There are too few readings or distinct sizes."
        elif p_value < SIGNIFICANCE:
            verdict, meaning = "doubtful", check.doubtful + caveat
        else:
            verdict, meaning = "ok", check.sound + caveat
        rows[name] = (check.assumption, float(statistic), float(p_value), verdict, meaning)
    columns = ["assumption", "statistic", "p_value", "verdict", "meaning"]
    return WordsTable(list(rows.values()), pd.Index(list(rows), name="test"), columns)


def misfit_warnings(line: LineFit, names: Collection[str], seed: int) -> tuple[str, ...]:
    """Warn of each assumption, among those that a method needs, that the data plainly break."""
    return tuple(
        f"The data contradict the assumption of {CHECKS[name].assumption} ({name} test, "
        f"p < {WARNING_LEVEL:g}), so a90/95 may be wrong. {CHECKS[name].doubtful}"
        for name, (_, p_value) in run_checks(line, names, seed).items()
        if p_value < WARNING_LEVEL
    )


def scales_table(data: Observations) -> pd.DataFrame:
    """Fit every pair of scales that the data allow, the most likely first."""
    rows = []
    for size_scale in NAMED_SCALES:
        for signal_scale in (*NAMED_SCALES, "boxcox"):
            try:
                scaled = linearise(data, size_scale, signal_scale)
                scale, line = scaled.signal_scale, scaled.line
            except PodError:
                continue
            likelihood = line.log_likelihood + scale.log_jacobian(data.signal[data.measured])
            if np.isfinite(likelihood):
                power = scale.power if scaled.lambda_estimated else np.nan
                aic = 2 * (3 + scaled.lambda_estimated) - 2 * likelihood
                rows.append((signal_scale, size_scale, power, line.r_squared, aic))
    table = pd.DataFrame(rows, columns=["signal_scale", "size_scale", "boxcox_lambda", "r2", "aic"])
    table["delta_aic"] = table.pop("aic").pipe(lambda aic: aic - aic.min())
    return table.sort_values("delta_aic", ignore_index=True)
