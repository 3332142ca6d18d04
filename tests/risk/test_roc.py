import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import podkit as pk
from podkit.data.source import mark_synthetic
from podkit.risk import LossDependentNoise, expected_cost, roc

LOSS, NOISE = stats.expon(scale=1.68), stats.norm(0, 0.35)


def nearest(pfa, miss, low, high):
    grid = np.linspace(low, high, 4001)
    start = grid[np.hypot(pfa(grid), miss(grid)).argmin()]
    step = grid[1] - grid[0]
    return optimize.minimize_scalar(
        lambda t: np.hypot(pfa(t), miss(t)),
        bounds=(start - step, start + step),
        options={"xatol": 1e-11},
    )


@given(mean=st.floats(0.2, 6), sd=st.floats(0.01, 4), bias=st.floats(-2, 2))
def test_two_normals_follow_the_closed_form(mean, sd, bias):
    noise, total = stats.norm(bias, 1), stats.norm(mean + bias, np.hypot(sd, 1))
    curve = roc(stats.norm(mean, sd), noise)
    thresholds = np.linspace(-5, 12, 18)
    assert curve.pod(thresholds) == pytest.approx(total.sf(thresholds), abs=1e-8)
    assert curve.pfa(thresholds) == pytest.approx(noise.sf(thresholds), abs=1e-14)
    assert curve.area == pytest.approx(stats.norm.cdf(mean / np.sqrt(2 + sd**2)), abs=1e-8)
    best = nearest(noise.sf, total.cdf, -5, 10)
    assert curve.best_point.delta == pytest.approx(best.fun, abs=1e-8)
    assert curve.best_point.threshold == pytest.approx(best.x, abs=1e-5)


@pytest.mark.parametrize("gap", [0.5, 3, 12])
@pytest.mark.parametrize("includes_noise", [False, True])
def test_equal_spreads_give_45_degrees_midway(gap, includes_noise):
    signal = stats.norm(gap) if includes_noise else gap
    best = roc(signal, stats.norm(), includes_noise=includes_noise).best_point
    assert best.threshold == pytest.approx(gap / 2, abs=1e-5)
    assert best.alpha == pytest.approx(45, abs=1e-3)
    assert best.delta == pytest.approx(np.sqrt(2) * stats.norm.sf(gap / 2), rel=1e-6)


@pytest.mark.parametrize(
    ("signal", "noise", "total"),
    [
        (LOSS, stats.norm(0, 1e-3), stats.exponnorm(1680, scale=1e-3)),
        (LOSS, stats.norm(0, 50), stats.exponnorm(1.68 / 50, scale=50)),
        (stats.gamma(0.1), stats.gamma(2), stats.gamma(2.1)),
        (stats.gamma(0.5), stats.gamma(0.7), stats.gamma(1.2)),
        (stats.uniform(1, 2), stats.uniform(-1, 2), stats.triang(0.5, 0, 4)),
        (stats.triang(0.5, 0, 2), stats.uniform(), stats.irwinhall(3)),
        (stats.cauchy(3), stats.cauchy(0, 0.5), stats.cauchy(3, 1.5)),
        (stats.Normal(mu=2, sigma=3), stats.Normal(mu=0, sigma=4), stats.norm(2, 5)),
        (stats.poisson(4), stats.poisson(2), stats.poisson(6, loc=1)),
    ],
    ids=["narrow", "wide", "spike", "spikes", "steps", "kink", "heavy", "new-style", "discrete"],
)
def test_convolution_matches_known_sums(signal, noise, total):
    thresholds = total.ppf(np.linspace(0.001, 0.999, 41))
    assert roc(signal, noise).pod(thresholds) == pytest.approx(total.sf(thresholds), abs=1e-6)


def test_the_deeper_of_two_dips_is_found():
    modes = [stats.Normal(mu=1, sigma=0.05), stats.Normal(mu=2.5, sigma=0.05)]
    sound = [stats.Normal(mu=0, sigma=0.1), stats.Normal(mu=1.5, sigma=0.05)]
    for share in (0.29, 0.31):
        readings = stats.Mixture(modes, weights=[share, 1 - share])
        curve = roc(readings, stats.Mixture(sound, weights=[0.7, 0.3]), includes_noise=True)
        assert curve.best_point.delta == pytest.approx(min(share, 0.3), abs=1e-4)


def test_a_best_point_at_a_kink_is_found():
    # Both rates are straight until the PFA of this two-step noise turns flat at 1.
    noise = stats.rv_histogram(([9, 1], [0, 1, 9]), density=False)
    best = roc(stats.uniform(0, 5), noise, includes_noise=True).best_point
    assert (best.threshold, best.pfa, best.pod) == pytest.approx((1, 0.1, 0.8), abs=2e-5)


def test_a_histogram_with_a_gap_matches_quadrature():
    signal = stats.rv_histogram(([3, 0, 1, 5], [0, 0.7, 2, 2.3, 4]), density=False)
    for t in (0.3, 1.0, 2.2):
        expected = integrate.quad(
            lambda x, t=t: signal.pdf(x) * NOISE.sf(t - x), 0, 4, points=[0.7, 2, 2.3]
        )[0]
        assert roc(signal, NOISE).pod(t) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("slope", [0.0, 0.29, 2.0])
def test_local_noise_matches_quadrature(slope):
    curve = roc(LOSS, LossDependentNoise(0.15, slope, at="local"))
    for t in (-1.0, 0.0, 0.2, 3.0):
        expected = integrate.quad(
            lambda x, t=t: LOSS.pdf(x) * stats.norm.sf(t, x, 0.15 + slope * x), 0, 60, points=[1, 3]
        )[0]
        assert curve.pod(t) == pytest.approx(expected, abs=1e-6)
        assert curve.pfa(t) == pytest.approx(stats.norm.sf(t / 0.15))


tenths = st.lists(st.integers(-10, 30), min_size=2, max_size=150).map(np.array)


@pytest.mark.filterwarnings("ignore::podkit.errors.PodWarning")
@given(signal=tenths, noise=tenths, includes_noise=st.booleans())
def test_samples_match_counting_in_whole_numbers(signal, noise, includes_noise):
    readings = signal if includes_noise else np.add.outer(signal, noise).ravel()
    curve = roc(signal / 10, noise / 10, includes_noise=includes_noise)
    whole = np.arange(-21, 62)
    pod, pfa = ((values >= whole[:, None]).mean(axis=1) for values in (readings, noise))
    assert curve.pod(whole / 10) == pytest.approx(pod, abs=1e-12)
    assert curve.pfa(whole / 10) == pytest.approx(pfa, abs=1e-12)
    assert curve.best_point.delta == pytest.approx(np.hypot(pfa, 1 - pod).min(), abs=1e-12)
    wins = stats.mannwhitneyu(readings, noise, method="asymptotic").statistic
    assert curve.area == pytest.approx(wins / len(readings) / len(noise), abs=1e-12)


def test_one_sample_with_one_distribution_matches_brute_force():
    rng = np.random.default_rng(0)
    losses, errors = LOSS.rvs(300, random_state=rng), NOISE.rvs(300, random_state=rng)
    t = np.concatenate([np.linspace(0, 1, 2001), errors + 1e-11, losses])[:, None]
    cases = [
        (roc(losses, NOISE), NOISE.sf(t[:, 0]), NOISE.cdf(t - losses).mean(1)),
        (roc(LOSS, errors), (errors >= t).mean(1), LOSS.cdf(t - errors).mean(1)),
        (roc(losses, NOISE, includes_noise=True), NOISE.sf(t[:, 0]), (losses < t).mean(1)),
        (roc(LOSS, errors, includes_noise=True), (errors >= t).mean(1), LOSS.cdf(t[:, 0])),
    ]
    for curve, pfa, miss in cases:
        assert curve.best_point.delta == pytest.approx(np.hypot(pfa, miss).min(), abs=1e-6)
        table = curve.to_frame()
        assert -np.trapezoid(table.pod, table.pfa) == pytest.approx(curve.area, abs=1e-3)


@pytest.mark.parametrize("unit", [1e-9, 25.4, 1e9])
def test_units_do_not_matter(unit):
    rng = np.random.default_rng(1)
    losses, errors = rng.exponential(1.68, 50).round(1), rng.normal(0, 0.35, 50).round(1)
    for make in (
        lambda k: roc(stats.gamma(0.6, scale=k), stats.norm(0, 0.35 * k)),
        lambda k: roc(losses * k, errors * k),
    ):
        one, other = make(1).best_point, make(unit).best_point
        assert (other.delta, other.alpha) == pytest.approx((one.delta, one.alpha), rel=1e-5)
        assert other.threshold == pytest.approx(one.threshold * unit, rel=1e-5)


def test_the_table_runs_from_corner_to_corner_and_the_curve_pickles():
    curve = pickle.loads(pickle.dumps(roc(LOSS, NOISE)))
    table = curve.to_frame()[["pfa", "pod"]]
    assert table.iloc[[0, -1]].to_numpy().tolist() == [[1, 1], [0, 0]]
    assert (table.diff().dropna() <= 1e-12).all(axis=None)
    assert isinstance(curve.pod(1), float)
    assert curve.pod(np.ones((2, 3))).shape == (2, 3)
    assert curve.pod([]).shape == (0,)


def test_laws_that_do_not_overlap_make_a_perfect_tool():
    curve = roc(stats.uniform(5, 1), stats.uniform(-1, 2))
    assert (curve.best_point.delta, curve.best_point.alpha) == (0, 0)
    assert curve.area == pytest.approx(1)
    assert 1 < curve.best_point.threshold < 4


def test_doubts_are_issued_and_kept():
    with pytest.warns(pk.PodWarning, match="no better than chance"):
        assert "no better than chance" in roc(stats.norm(-1), NOISE).summary()
    with pytest.warns(pk.PodWarning, match="only 3 independent"):
        roc([0.2, 1, 2], NOISE)
    with pytest.warns(pk.PodWarning, match="do not overlap"):
        apart = roc(np.arange(30) + 100, np.arange(30), includes_noise=True)
    assert apart.best_point.threshold == pytest.approx(64.5)
    assert apart.interval().loc["delta", "upper"] > 0.05


def test_synthetic_samples_say_so():
    table = mark_synthetic(pd.DataFrame({"loss": np.linspace(0, 3, 40)}))
    assert "synthetic" in roc(table["loss"], NOISE).summary()
    assert "synthetic" not in roc(table["loss"].to_numpy(), NOISE).summary()


@pytest.mark.parametrize(
    ("signal", "noise", "words"),
    [
        (LOSS, 0.15, "norm\\(0, 0.15\\)"),
        (LOSS, stats.norm, "family"),
        (LOSS, stats.norm(0, -1), "invalid parameters"),
        (LOSS, stats.norm([0, 1]), "invalid parameters"),
        (LOSS, stats.multivariate_normal([0, 0]), "one variable"),
        (pd.Series([1, None, 2], name="loss"), NOISE, "'loss'.*row 1"),
        ([1, "<0.1"], NOISE, "row 1.*<0.1"),
        ([1, np.inf], NOISE, "row 1"),
        ([True, False], NOISE, "as numbers"),
        ([], NOISE, "at least 2"),
        (LOSS, np.ones((4, 3)), "noise_from_repeats"),
        ("loss", NOISE, "one column"),
        (None, NOISE, "one column"),
        (stats.cauchy(3), LossDependentNoise(0.1, 0.1), "no finite mean"),
    ],
)
def test_bad_input_names_the_cause(signal, noise, words):
    with pytest.raises(pk.PodError, match=words):
        roc(signal, noise)


@pytest.mark.parametrize("prevalence", [0.001, 0.05, 0.5])
def test_cheapest_threshold_is_the_likelihood_ratio_test(prevalence):
    ratio = (1 - prevalence) * 0.01 / (prevalence * 0.99)
    point = roc(3, stats.norm()).cheapest_point(prevalence=prevalence, repair=0.01, failure=1)
    assert point.threshold == pytest.approx(1.5 + np.log(ratio) / 3, abs=1e-5)


def test_cheapest_threshold_of_samples_beats_every_other():
    rng = np.random.default_rng(2)
    signal, noise = rng.exponential(2, 200), rng.normal(0, 0.4, 200)
    curve = roc(signal, noise)
    costs = {"prevalence": 0.02, "repair": 0.01, "failure": 1}
    best, others = curve.cheapest_point(**costs), curve.at(np.add.outer(signal, noise))
    least = expected_cost(others.pod, others.pfa, inspection=0, **costs).total.min()
    found = expected_cost(best.pod, best.pfa, inspection=0, **costs).total
    assert found == pytest.approx(least, abs=1e-15)


@pytest.mark.parametrize(
    ("prevalence", "repair", "threshold"),
    [(0, 0.01, np.inf), (1, 0.01, -np.inf), (0.9, 0.01, -np.inf), (0.5, 2, np.inf)],
)
def test_an_inspection_that_cannot_pay_says_so(prevalence, repair, threshold):
    with pytest.warns(pk.PodWarning, match="cannot pay"):
        point = roc(LOSS, NOISE).cheapest_point(prevalence=prevalence, repair=repair, failure=1)
    assert point.threshold == threshold
    assert point.pod == point.pfa == (threshold < 0)
    assert "cannot pay" in repr(point)


def test_importing_the_package_loads_no_plotting():
    code = "import sys, podkit.risk; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
