"""Random PODs computed from functions of the inputs."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import podkit as pk

LEVELS = np.array([0.001, 0.03, 0.1, 0.5, 0.77, 0.9, 0.95, 0.999])
TWO = {"u": stats.uniform(0, 1), "v": stats.norm(0, 1)}


def family(shift=0.0, unit=1.0, width=1.0, samples=512, seed=0):
    return pk.RandomPod.gaussian(
        lambda x: unit * (shift + np.exp(x["u"]) + x["v"]),
        lambda x: unit * width * (0.1 + x["u"]),
        TWO,
        samples=samples,
        seed=seed,
    )


def normal_curve(location, scale):
    return pk.RandomPod.gaussian(location, scale, {"u": TWO["u"]}, samples=256).mean()


@pytest.fixture(scope="module")
def normal():
    return pk.RandomPod.gaussian(lambda x: x["m"], 1.5, {"m": stats.norm(10, 2)})


def test_normal_locations_have_closed_forms(normal):
    inner = LEVELS[1:-1]
    assert normal.mean().size_at(LEVELS) == pytest.approx(stats.norm(10, 1.5).ppf(LEVELS), abs=2e-3)
    assert normal.averaged().size_at(inner) == pytest.approx(
        stats.norm(10, 2.5).ppf(inner), abs=2e-3
    )
    worse = stats.norm(stats.norm(10, 2).ppf(0.9), 1.5)
    assert normal.quantile(0.9).size_at(LEVELS) == pytest.approx(worse.ppf(LEVELS), abs=2e-3)
    assert normal.variance() == pytest.approx(4, rel=1e-3)


def test_a_weibull_family_against_quadrature():
    pod = pk.RandomPod.from_quantile_function(
        lambda u, x: x["c"] * np.sqrt(-np.log1p(-u)), {"c": stats.uniform(1, 2)}, samples=4096
    )
    mean = stats.weibull_min(2, scale=2)
    assert pod.mean().size_at(LEVELS) == pytest.approx(mean.ppf(LEVELS), rel=2e-3)
    assert pod.variance() == pytest.approx(1 / 3, rel=1e-3)

    def averaged(a):
        return integrate.quad(lambda c: -np.expm1(-((a / c) ** 2)) / 2, 1, 3)[0]

    a90 = optimize.brentq(lambda a: averaged(a) - 0.9, 1, 9)
    assert pod.averaged().a90 == pytest.approx(a90, rel=1e-3)


@pytest.mark.parametrize("scale", [0.0, 0.01])
def test_steep_curves_with_a_long_tail_of_locations_average_to_that_law(scale):
    law = stats.lognorm(1.5)
    pod = pk.RandomPod.gaussian(lambda x: x["m"], scale, {"m": law}, samples=4096)
    assert pod.averaged().size_at([0.5, 0.9]) == pytest.approx(law.ppf([0.5, 0.9]), rel=0.01)


@given(st.floats(-1e3, 1e3), st.sampled_from([1e-6, 1.0, 1e6]), st.floats(0.1, 0.9))
def test_features_follow_a_shift_and_a_change_of_unit(shift, unit, alpha):
    base, moved = family(), family(shift, unit)
    for feature in (pk.RandomPod.mean, pk.RandomPod.averaged, lambda pod: pod.quantile(alpha)):
        before, after = feature(base), feature(moved)
        for confidence in (None, 0.95):
            assert after.size_at(LEVELS, confidence) / unit - shift == pytest.approx(
                before.size_at(LEVELS, confidence), abs=1e-6
            )
    assert moved.variance() == pytest.approx(unit**2 * base.variance())
    assert moved.sensitivity().to_numpy() == pytest.approx(base.sensitivity().to_numpy(), abs=1e-8)


@given(st.floats(0.07, 0.93), st.floats(0.07, 0.93), st.floats(0.1, 10))
def test_quantile_curves_are_ordered_and_rise(first, second, width):
    pod = family(width=width)
    low, high = (pod.quantile(alpha) for alpha in sorted([first, second]))
    assert (low.size_at(LEVELS) <= high.size_at(LEVELS)).all()
    assert (np.diff(low.size_at(LEVELS)) > 0).all()
    assert (low.size_at(LEVELS, 0.95) >= low.size_at(LEVELS)).all()


@pytest.mark.parametrize("confidence", [None, 0.8, 0.95])
def test_pod_inverts_size_at(confidence):
    pod = family()
    for curve in (pod.mean(), pod.quantile(0.75), pod.averaged()):
        assert curve.pod(curve.size_at(LEVELS, confidence), confidence) == pytest.approx(LEVELS)
        assert curve.pod([-np.inf, np.inf], confidence).tolist() == [0, 1]


def test_monte_carlo_bounds_cover():
    z, hits = stats.norm.ppf(0.9), []
    truth = [z, np.sqrt(2) * stats.norm.ppf(0.75) + z, np.sqrt(3) * z, 2]
    laws = {"u": stats.norm(), "v": stats.norm()}
    for seed in range(60):
        pod = pk.RandomPod.gaussian(lambda x: x["u"] + x["v"], 1, laws, samples=256, seed=seed)
        curves = pod.mean(), pod.quantile(0.75), pod.averaged()
        hits.append(np.greater([*(c.a90_95 for c in curves), pod.variance(0.95)], truth))
    assert (np.mean(hits, axis=0) >= 0.86).all()  # three standard errors under 0.95
    assert np.mean(hits) < 1


normals = st.tuples(st.floats(-50, 50), st.floats(0.01, 20))


@given(normals, normals)
def test_distance_between_normal_curves(first, second):
    distance = pk.wasserstein_distance(normal_curve(*first), normal_curve(*second))
    assert distance == pytest.approx(np.hypot(*np.subtract(first, second)), rel=1e-5, abs=1e-9)


@given(st.lists(st.tuples(st.floats(-5, 5), st.floats(0, 0.7)), min_size=3, max_size=3))
def test_distance_is_a_metric(shapes):
    a, b, c = (
        pk.RandomPod.from_quantile_function(
            lambda u, x, m=m, p=p: m + (-np.log1p(-u)) ** p, {"u": TWO["u"]}, samples=256
        ).mean()
        for m, p in shapes
    )
    distance = pk.wasserstein_distance
    assert distance(a, a) == 0
    assert distance(a, b) == distance(b, a)
    assert distance(a, c) <= distance(a, b) + distance(b, c) + 1e-12
    assert distance(a, b) >= abs(a.a50 - b.a50) / 10 >= 0


def test_distance_between_skewed_curves_against_quadrature():
    law = stats.gamma(2)
    skewed = pk.RandomPod.from_quantile_function(lambda u, x: law.ppf(u), TWO, samples=256).mean()
    exact = integrate.quad(lambda u: (law.ppf(u) - stats.norm.ppf(u, 2, 1)) ** 2, 0, 1)[0]
    assert pk.wasserstein_distance(skewed, normal_curve(2, 1)) == pytest.approx(exact**0.5, 1e-3)


def test_a_divergent_integral_is_flagged():
    pod = pk.RandomPod.from_quantile_function(
        lambda u, x: x["u"] * (u / (1 - u)) ** 0.6, TWO, samples=512
    )
    for call in (
        pod.variance,
        pod.sensitivity,
        lambda: pk.wasserstein_distance(pod.mean(), normal_curve(1, 1)),
    ):
        with pytest.warns(pk.PodWarning, match="may truly be infinite"):
            call()
    assert "may truly be infinite" in pod.summary()


def test_curves_that_stop_short_of_one():
    pod = pk.RandomPod.from_quantile_function(
        lambda u, x: np.where((u > 0.8) & (x["u"] > 0.75), np.inf, u + x["u"]), TWO, samples=1024
    )
    with pytest.warns(pk.PodWarning, match="never reach"):
        mean = pod.mean()
    assert (mean.a50, mean.a90) == (pytest.approx(1, abs=0.01), np.inf)
    assert mean.pod(100) <= 0.8
    assert pod.quantile(0.5).a90 == pytest.approx(1.4, abs=0.01)
    assert pod.averaged().a90 < pod.averaged().a90_95 < np.inf
    with pytest.raises(pk.PodError, match=r"256 of the 1,024 curves never reach"):
        pod.variance()
    assert "undefined" in pod.summary()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: pk.RandomPod.gaussian(0, lambda x: x["v"], TWO), "scale is -.* at u = "),
        (lambda: pk.RandomPod.gaussian(lambda x: x["w"], 1, TWO), "asked for 'w'"),
        (lambda: pk.RandomPod.gaussian(lambda x: x, 1, TWO), "one number for each"),
        (lambda: pk.RandomPod.gaussian(np.nan, 1, TWO), "location is nan"),
        (lambda: pk.RandomPod.gaussian(0, 1, {}), "inputs is empty"),
        (lambda: pk.RandomPod.gaussian(0, 1, {"u": 3}), "frozen"),
        (lambda: pk.RandomPod.from_quantile_function(lambda u, x: -u, TWO, samples=256), "falls"),
        (lambda: pk.RandomPod([1, 2]), "Build a RandomPod"),
        (lambda: family().quantile(75), "Write 75 %"),
        (lambda: family().quantile(0.999), "samples=32000"),
        (lambda: family().mean(bound="normal"), "given curves"),
        (lambda: pk.wasserstein_distance(family(), family()), "first must be a POD curve"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(pk.PodError, match=words):
        call()


def test_results_repeat_pickle_plot_and_report(tmp_path):
    pod = family()
    curve = pod.quantile(0.75)
    assert pickle.loads(pickle.dumps(pod)).quantile(0.75).a90_95 == pytest.approx(
        curve.a90_95, rel=1e-9
    )
    assert pickle.loads(pickle.dumps(curve)).size_at(0.9, 0.9) == pytest.approx(
        curve.size_at(0.9, 0.9), rel=1e-9
    )
    assert (
        family().mean().a90 == pytest.approx(pod.mean().a90, rel=1e-9) != family(seed=1).mean().a90
    )
    labels = pod.plot(alpha=0.75).get_legend_handles_labels()[1]
    assert f"0.75 POD-quantile: a90 = {curve.a90:#.4g}" in labels
    curve.report(tmp_path / "pod.html")
    assert "Monte Carlo error only" in (tmp_path / "pod.html").read_text(encoding="utf-8")
