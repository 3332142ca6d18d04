import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import podkit as pk
from podkit.cases import tube

OPTIONS = {"size": "a", "signal": "ProjY", "threshold": 200, "signal_scale": 0.3}


def test_curve_counts_residuals_and_its_bound_is_clopper_pearson():
    table = tube.berens_sample()
    fit = pk.binomial_berens(table, **OPTIONS, bound="binomial")
    y = stats.boxcox(table["ProjY"], 0.3)
    line = np.polyfit(table["a"], y, 1)
    residuals = y - np.polyval(line, table["a"])
    for size in np.linspace(0.05, 0.5, 19):
        hits = int(np.sum(np.polyval(line, size) + residuals > (200**0.3 - 1) / 0.3))
        lower = stats.binomtest(hits, 100, alternative="greater").proportion_ci(0.95).low
        assert (fit.pod(size), fit.pod(size, 0.95)) == pytest.approx((hits / 100, lower))


@given(probability=st.floats(0.01, 0.95), confidence=st.none() | st.floats(0.6, 0.99))
def test_size_at_is_the_first_size_that_reaches_the_pod(probability, confidence):
    fit = pk.binomial_berens(tube.berens_sample(), **OPTIONS)
    size = fit.size_at(probability, confidence)
    assert fit.pod(size - 1e-9, confidence) < probability <= fit.pod(size, confidence)


def test_a90_95_needs_29_readings():
    enough = pk.binomial_berens(tube.berens_sample(29), **OPTIONS, bound="binomial")
    assert enough.pod(enough.a90_95, 0.95) == pytest.approx(0.05 ** (1 / 29))
    with pytest.warns(pk.PodWarning, match="at least 29 readings, and there are 28"):
        short = pk.binomial_berens(tube.berens_sample(28), **OPTIONS)
    assert np.isfinite(short.a90)
    assert short.a90_95 == np.inf


def test_censoring_is_taken_at_its_worst_and_says_so():
    table = tube.berens_sample(400)
    full = pk.binomial_berens(table, **OPTIONS)
    with pytest.warns(pk.PodWarning, match="worst case"):
        censored = pk.binomial_berens(table, **OPTIONS, noise_floor=table["ProjY"].quantile(0.05))
    assert censored.a90 > full.a90
    assert censored.pod(np.inf) == pytest.approx(0.95)
    with pytest.warns(pk.PodWarning) as caught:
        assert pk.binomial_berens(table, **OPTIONS, noise_floor=150).a90 == np.inf
    assert "count as misses" in str(caught[-1].message)


def test_the_default_bound_averages_the_binomial_confidence_over_the_slope():
    table = tube.berens_sample(60)
    fit = pk.binomial_berens(table, **OPTIONS | {"threshold": 60})
    a, y = table["a"].to_numpy(), stats.boxcox(table["ProjY"], 0.3)
    line = stats.linregress(a, y)
    slopes = stats.t(58, line.slope, line.stderr).rvs(20_000, random_state=0)
    for size in (0.12, 0.16, 0.2):
        hits = (y + slopes[:, None] * (size - a) > (60**0.3 - 1) / 0.3).sum(axis=1)
        doubt = stats.binom.sf(hits - 1, 60, fit.pod(size, 0.95)).mean()
        assert doubt == pytest.approx(0.05, abs=0.004)


@pytest.mark.filterwarnings("ignore::podkit.errors.PodWarning")
def test_the_default_bound_averages_over_lambda_too():
    table = tube.berens_sample(60)
    fit = pk.binomial_berens(table, **OPTIONS | {"threshold": 60, "signal_scale": "boxcox"})
    a, rng = table["a"].to_numpy(), np.random.default_rng(0)
    profile = fit.boxcox_profile(np.linspace(-0.4, 1, 141))
    weights, doubts = np.exp(profile - profile.max()), []
    sizes = np.array([0.12, 0.16, 0.2])
    bounds = fit.pod(sizes, 0.95)
    for power in profile.index:
        y, level = (special.boxcox(v, power) for v in (table["ProjY"].to_numpy(), 60))
        line = stats.linregress(a, y)
        slopes = line.slope + line.stderr * rng.standard_t(58, (300, 1, 1))
        hits = (y + slopes * (sizes[:, None] - a) > level).sum(axis=2)
        doubts.append(stats.binom.sf(hits - 1, 60, bounds).mean(axis=0))
    assert np.average(doubts, 0, weights) == pytest.approx(0.05, abs=0.003)
