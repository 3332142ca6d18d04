import functools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import podkit as pk
from podkit.inference.newton import maximise
from podkit.signal_response.line import CensoredLikelihood, fit_line
from podkit.signal_response.normal_scatter import chi_quantiles

pytestmark = pytest.mark.filterwarnings("ignore::podkit.errors.PodWarning")
OPTIONS = {"size": "size", "signal": "signal", "threshold": 25}
UNCENSORED_ONLY = ["exact", "simulation"]
GENERAL = ["wald", "handbook", "likelihood", "modified-likelihood", "cheng-iles", "bootstrap"]
CASES = [(b, None) for b in UNCENSORED_ONLY + GENERAL] + [(b, 22) for b in GENERAL]
Z90 = stats.norm.ppf(0.9)


def sample(n=40, seed=0):
    rng = np.random.default_rng(seed)
    size = rng.uniform(1, 10, n)
    return pd.DataFrame({"size": size, "signal": 10 + 4 * size + rng.normal(0, 2.5, n)})


@functools.cache
def fitted(bound, floor):
    return pk.berens(sample(), **OPTIONS, bound=bound, noise_floor=floor)


@pytest.mark.parametrize(("bound", "floor"), CASES)
@given(probability=st.floats(0.001, 0.9999), confidence=st.none() | st.floats(0.51, 0.995))
def test_pod_is_the_inverse_of_size_at(bound, floor, probability, confidence):
    fit = fitted(bound, floor)
    size = fit.size_at(probability, confidence)
    assert fit.pod(size, confidence) == pytest.approx(probability, rel=1e-7)


@pytest.mark.parametrize(("bound", "floor"), CASES)
def test_bounds_rise_with_size_and_fall_with_confidence(bound, floor):
    fit = fitted(bound, floor)
    sizes = np.r_[-np.inf, -1e9, np.linspace(-5, 40, 90), 1e12, np.inf]
    curves = np.array([fit.pod(sizes, confidence) for confidence in (None, 0.9, 0.99)])
    assert (np.diff(curves, axis=1) >= 0).all()
    assert (np.diff(curves, axis=0) <= 0).all()
    assert (curves[:, 0] == 0).all()
    assert (curves[:, -1] == 1).all()
    assert fit.a90 == pytest.approx(fitted("wald", floor).a90, rel=1e-9)


def test_exact_bound_is_the_textbook_tolerance_bound():
    table = sample(12)
    x, y = table["size"], table["signal"]
    line = stats.linregress(x, y)
    s = np.sqrt(np.sum((y - line.intercept - line.slope * x) ** 2) / 10)
    a = pk.berens(table, **OPTIONS, bound="exact").a90_95
    d = np.sqrt(1 / 12 + (a - x.mean()) ** 2 / np.sum((x - x.mean()) ** 2))
    factor = d * stats.nct.ppf(0.95, 10, Z90 / d)
    assert line.intercept + line.slope * a - factor * s == pytest.approx(25)


def test_exact_bound_covers_95_percent_of_small_studies():
    truth = (25 - 10 + Z90 * 2.5) / 4
    fits = [pk.berens(sample(12, seed), **OPTIONS, bound="exact") for seed in range(600)]
    covered = sum(fit.a90_95 >= truth for fit in fits)
    assert stats.binomtest(covered, 600, 0.95).pvalue > 0.01


def test_simulation_converges_to_the_exact_bound():
    fit = pk.berens(sample(), **OPTIONS, bound="simulation", draws=2**17)
    assert fit.a90_95 == pytest.approx(fitted("exact", None).a90_95, rel=2e-4)


def test_censored_likelihood_bound_sits_at_the_right_deviance():
    table, fit = sample(), fitted("likelihood", 22)
    x, y = table["size"], table["signal"]

    def deviance(intercept, slope, sigma):
        law = stats.norm(intercept + slope * x, sigma)
        return -2 * np.where(y <= 22, law.logcdf(22), law.logpdf(y)).sum()

    def through_the_bound(p):
        return deviance(25 + Z90 * np.exp(p[1]) - p[0] * fit.a90_95, p[0], np.exp(p[1]))

    least = optimize.minimize(through_the_bound, [4, 1]).fun
    gap = least - deviance(fit.intercept, fit.slope, fit.sigma)
    assert gap == pytest.approx(stats.chi2.ppf(0.9, 1), rel=1e-5)


def test_cheng_iles_uses_the_published_constant():
    table, fit = sample(), fitted("cheng-iles", None)
    z = stats.norm.ppf(fit.pod(5.0))
    variance = (1 + (5 - table["size"].mean()) ** 2 / table["size"].var(ddof=0) + z**2 / 2) / 40
    assert fit.pod(5.0, 0.95) == pytest.approx(stats.norm.cdf(z - np.sqrt(5.13838 * variance)))


def test_bootstrap_matches_a_plain_loop():
    x, y = sample().to_numpy().T
    rng, a90 = np.random.default_rng(1), []
    for _ in range(4000):
        pick = rng.integers(40, size=40)
        slope, intercept = np.polyfit(x[pick], y[pick], 1)
        a90.append((25 - intercept + Z90 * np.std(y[pick] - slope * x[pick])) / slope)
    bound = pk.berens(sample(), **OPTIONS, bound="bootstrap", draws=20_000).a90_95
    assert np.mean(np.array(a90) <= bound) == pytest.approx(0.95, abs=0.012)


def test_a_weighted_censored_fit_equals_a_fit_to_repeated_rows():
    x, y = sample().to_numpy().T
    censoring, y = (y >= 42) * 1 - (y <= 22), np.clip(y, 22, 42)
    line = fit_line(x, y, censoring)
    weights = np.random.default_rng(0).integers(0, 4, size=(3, 40))
    likelihood = CensoredLikelihood.of(line.frame.rows(x, y), censoring, weights * 1.0)
    batch = maximise(likelihood, np.tile(line.parameters, (3, 1)))[0]
    for weight, parameters in zip(weights, batch, strict=True):
        plain = fit_line(*(np.repeat(v, weight) for v in (x, y, censoring)))
        assert line.frame.residual_sd / parameters[2] == pytest.approx(plain.sigma)


@pytest.mark.parametrize("bound", ["simulation", "bootstrap"])
def test_random_bounds_repeat_for_a_seed(bound):
    def run(seed):
        return pk.berens(sample(), **OPTIONS, bound=bound, seed=seed).a90_95

    assert run(0) == pytest.approx(fitted(bound, None).a90_95, rel=1e-9) != run(1)
    with pytest.raises(pk.PodError, match="draws are too few"):
        fitted(bound, None).size_at(0.9, 0.999999)


@given(
    n=st.integers(5, 30),
    seed=st.integers(0, 10_000),
    scatter=st.sampled_from([1e-4, 1.0, 10.0]),
    case=st.sampled_from(CASES),
)
def test_small_and_extreme_studies_give_a_consistent_bound_or_a_clear_error(n, seed, scatter, case):
    table = sample(n, seed)
    table["signal"] = 10 + 4 * table["size"] + scatter * (table["signal"] - 10 - 4 * table["size"])
    try:
        fit = pk.berens(table, **OPTIONS, bound=case[0], noise_floor=case[1])
    except pk.PodError as error:
        assert "censored" in str(error) or "falls" in str(error)
        return
    assert fit.to_frame().notna().all().all()
    if np.isfinite(fit.a90_95):
        assert fit.pod(fit.a90_95, 0.95) == pytest.approx(0.9, abs=1e-5)
    else:
        assert any("not significant" in warning for warning in fit.warnings)


@pytest.mark.parametrize("freedom", [3, 98, 10**6])
def test_tabulated_chi_quantiles_are_scipys(freedom):
    scores = np.random.default_rng(0).normal(size=2000)
    exact = stats.chi.ppf(stats.norm.cdf(scores), freedom)
    assert chi_quantiles(freedom, scores) == pytest.approx(exact, abs=2e-5)
