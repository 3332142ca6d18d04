"""The bounds that `auto` uses under censoring and with an estimated λ."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import podkit as pk
from podkit.cases import tube
from podkit.data.factors import Design, Variable
from podkit.inference.bounds import noncentral_t_cdf
from podkit.inference.links import LINKS
from podkit.inference.mixes import Mix
from podkit.signal_response import calibrated
from podkit.signal_response.line import Model, fit_line

pytestmark = pytest.mark.filterwarnings("ignore::podkit.errors.PodWarning")
OPTIONS = {"size": "size", "signal": "signal", "threshold": 4.0}
Z90 = stats.norm.ppf(0.9)


def sample(n, seed=0):
    rng = np.random.default_rng(seed)
    size = rng.uniform(0, 1, n)
    signal = special.inv_boxcox(1 + 1.5 * size + rng.normal(0, 0.15, n), 0.3)
    return pd.DataFrame({"size": size, "signal": signal})


@pytest.mark.parametrize("n", [10, 20, 100])
def test_without_censoring_the_modified_bound_is_nearly_the_exact_one(n):
    modified, exact = (
        pk.berens(sample(n), **OPTIONS, bound=bound) for bound in ("modified-likelihood", "exact")
    )
    level = [exact.pod(modified.a90_95, confidence) for confidence in (0.945, 0.955)]
    assert level[0] > 0.9 > level[1]


def test_the_censored_bound_is_the_posterior_quantile_by_brute_force():
    table, floor = sample(24), 3.6
    fit = pk.berens(table, **OPTIONS, noise_floor=floor)
    assert fit.bound == "modified-likelihood"
    # Flat in the mean at a90/95, the slope and log σ; the cells end where POD is 90 %.
    edges = np.linspace(-6, 9, 151)
    score, slope, sigma = np.ix_(
        Z90 + (edges[1:] + edges[:-1]) / 2,
        fit.slope * np.linspace(0.3, 1.9, 50),
        fit.sigma * np.exp(np.linspace(-1, 1.4, 50)),
    )
    log_density = np.log(sigma)  # from the mean to the score
    for size, signal in table.to_numpy():
        mean = 4 + sigma * score + slope * (size - fit.a90_95)
        law = stats.norm(mean, sigma)
        log_density = log_density + (law.logcdf(floor) if signal <= floor else law.logpdf(signal))
    mass = np.exp(log_density - log_density.max()).sum(axis=(1, 2))
    assert mass[score.ravel() > Z90].sum() / mass.sum() == pytest.approx(0.95, abs=0.003)


@pytest.mark.parametrize(("n", "threshold"), [(20, 4.0), (60, 2.2), (60, 9.0)])
def test_the_averaged_bound_is_the_mixture_of_exact_bounds(n, threshold):
    table = sample(n)
    fit = pk.berens(table, **{**OPTIONS, "threshold": threshold}, signal_scale="boxcox")
    assert fit.bound == "boxcox-averaged"
    x, y = table.to_numpy().T
    root_leverage = np.sqrt(1 / n + (fit.a90_95 - x.mean()) ** 2 / (n * x.var()))
    log_weights, levels = [], []
    for power in np.linspace(-3, 3, 301):
        z, level = (special.boxcox(v / stats.gmean(y), power) for v in (y, threshold))
        line = np.polyfit(x, z, 1)
        s = np.sqrt(np.sum((z - np.polyval(line, x)) ** 2) / (n - 2))
        statistic = (np.polyval(line, fit.a90_95) - level) / (s * root_leverage)
        log_weights.append(-(n - 2) * np.log(s))
        levels.append(noncentral_t_cdf(n - 2, np.r_[Z90 / root_leverage], np.r_[statistic])[0])
    assert special.softmax(log_weights) @ levels == pytest.approx(0.95, abs=0.003)


@given(
    probability=st.floats(0.01, 0.999),
    confidence=st.floats(0.55, 0.99),
    floor=st.sampled_from([None, 3.3]),
    seed=st.integers(0, 1000),
)
def test_the_averaged_bound_inverts_and_follows_the_threshold(probability, confidence, floor, seed):
    options = {"signal_scale": "boxcox", "noise_floor": floor}
    fit = pk.berens(sample(40, seed), **{**OPTIONS, "threshold": 5}, **options).with_threshold(4)
    size = fit.size_at(probability, confidence)
    assert fit.pod(size, confidence) == pytest.approx(probability, rel=1e-6)
    assert fit.a90_95 == pytest.approx(
        pk.berens(sample(40, seed), **OPTIONS, **options).a90_95, rel=1e-9
    )


def test_the_averaged_bound_does_not_depend_on_units():
    def bound(a, y):
        options = {**OPTIONS, "threshold": 4 * y, "noise_floor": 3.3 * y, "signal_scale": "boxcox"}
        return pk.berens(sample(40) * [a, y], **options).a90_95 / a

    assert bound(1e-6, 1e9) == pytest.approx(bound(39370, 1e-7), rel=1e-5)


def test_the_plotted_bound_is_the_computed_one():
    fit = pk.berens(sample(25), **OPTIONS, signal_scale="boxcox", noise_floor=3.3)
    drawn, whole = fit.to_frame(fit._plotted_sizes()), fit.to_frame()
    for column in "pod", "pod_95":
        between = np.interp(whole["size"], drawn["size"], drawn[column])
        assert between == pytest.approx(whole[column], abs=2e-3)


@pytest.mark.parametrize("freedom", [3, 20, 200])
def test_quadrature_matches_scipys_noncentral_t(freedom):
    statistic = np.array([90.0, 120, 300, -150])
    centrality = statistic * np.array([0.9, 1.1, 0.95, 1.02])
    expected = special.nctdtr(freedom, centrality, statistic)
    assert noncentral_t_cdf(freedom, centrality, statistic) == pytest.approx(expected, abs=1e-9)


def test_the_grid_of_lambda_is_as_good_as_a_far_finer_and_wider_one(monkeypatch):
    table = tube.berens_sample(20)
    options = {"size": "a", "signal": "ProjY", "threshold": 100, "signal_scale": "boxcox"}
    bound = pk.berens(table, **options).size_at(0.9, 0.99)
    monkeypatch.setattr(calibrated, "_NODES", 101)
    monkeypatch.setattr(calibrated, "_NEGLIGIBLE", 16.0)
    assert bound == pytest.approx(pk.berens(table, **options).size_at(0.9, 0.99), rel=5e-4)


@pytest.mark.parametrize("limit", ["noise_floor", "saturation"])
def test_the_censored_bound_for_growing_scatter_is_the_posterior_quantile_by_quadrature(limit):
    rng, size = np.random.default_rng(0), np.linspace(1, 9, 40)
    signal = 10 + 4 * size + rng.normal(0, 1, 40) * np.exp(0.15 * size)
    side, level = (-1, 20.0) if limit == "noise_floor" else (1, 38.0)
    table = pd.DataFrame({"size": size, "signal": signal})
    fit = pk.berens(table, **OPTIONS | {"threshold": 25, limit: level}, scatter="size")
    assert fit.bound == "scatter-averaged"
    # Flat in the mean and log σ at a90/95, the slope and the growth of log σ.
    growth, growth_error = fit.parameters.loc["sigma_slope"]
    slope, slope_error = fit.parameters.loc["slope"]
    score, slope, sigma, growth = np.ix_(
        Z90 + 0.1 * (np.arange(-15, 40) + 0.5),
        slope + slope_error * np.linspace(-5, 5, 15),
        fit.sigma * np.exp(growth * fit.a90_95 + np.linspace(-0.8, 1, 21)),
        growth + growth_error * np.linspace(-5, 5, 17),
    )
    log_density = np.log(sigma)  # from the mean to the score
    for a, y in zip(size, signal, strict=True):
        mean = 25 + sigma * score + slope * (a - fit.a90_95)
        sd = sigma * np.exp(growth * (a - fit.a90_95))
        if side * (y - level) >= 0:
            log_density = log_density + special.log_ndtr(side * (mean - level) / sd)
        else:
            log_density = log_density - ((y - mean) / sd) ** 2 / 2 - np.log(sd)
    mass = np.exp(log_density - log_density.max()).sum(axis=(1, 2, 3))
    assert mass[score.ravel() > Z90].sum() / mass.sum() == pytest.approx(0.95, abs=0.004)


def test_the_evidence_about_a_mix_of_many_levels_is_standard_normal_by_brute_force():
    """Noise in twelve levels' effects spreads the fitted mix, which the root must allow for."""
    rng, trials = np.random.default_rng(0), 400
    level, size = np.tile(np.arange(12), 5), np.linspace(-1, 1, 60)
    offsets = np.linspace(-0.5, 0.5, 12)
    design = Design((Variable("probe", 1.0 * level, tuple("ABCDEFGHIJKL")),))
    truth = stats.norm.ppf(stats.norm.cdf(1.4 + offsets).mean())  # at size 0, for a threshold of 0
    mix, roots = Mix(*design.conditions, LINKS["probit"]), []
    for _ in range(trials):
        signal = 1.4 + 3 * size + offsets[level] + rng.normal(0, 1, 60)
        line = fit_line(size, signal, np.zeros(60, dtype=int), model=Model(design))
        bound, to_score = calibrated.modified_bound(line), line.frame.score_line(0.0)
        roots.append(bound.evidence_of_mix(to_score, mix, np.zeros(1), np.array([truth]))[0])
    # Three standard errors of each.
    assert np.mean(roots) == pytest.approx(0, abs=3 / np.sqrt(trials))
    assert np.std(roots) == pytest.approx(1, abs=3 / np.sqrt(2 * trials))
