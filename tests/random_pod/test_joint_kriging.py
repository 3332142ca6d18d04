import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import podkit as pk
from podkit.cases import browne
from podkit.data.signals import signal_observations
from podkit.random_pod.joint_model import JointModel, gather

Z90 = stats.norm.ppf(0.9)
LAWS = {"x": stats.uniform(0, 1)}
X = (np.arange(4000) + 0.5) / 4000


def m(x):
    return 1 + np.sin(5 * x)


def delta(x):
    return 0.1 + 0.5 * x


def true_size(x, score=Z90):
    return (12 + score * delta(x) - m(x)) / 2


def runs(n=40, replicates=8, seed=0, line=lambda a: 2 * a, noise=None):
    points = pk.design({"a": stats.uniform(1, 9), **LAWS}, n, seed=seed)
    table = points.loc[points.index.repeat(replicates)].reset_index(drop=True)
    generator = np.random.default_rng(seed)
    errors = noise(generator, table["a"]) if noise else generator.normal(size=len(table))
    return table.assign(y=line(table["a"]) + m(table["x"]) + delta(table["x"]) * errors)


def fit_of(table, **options):
    settings = {"size": "a", "signal": "y", "threshold": 12, "inputs": LAWS, "samples": 512}
    return pk.joint_kriging(table, **settings | options)


@pytest.fixture(scope="module")
def fit():
    return fit_of(runs(), samples=2048)


def test_it_recovers_a_known_model(fit):
    x = np.linspace(0.05, 0.95, 10)
    found = fit.predict(pd.DataFrame({"x": x}))
    assert fit.slope == pytest.approx(2, rel=0.01)
    assert found["intercept"].to_numpy() == pytest.approx(m(x), abs=0.2)
    assert found["noise"].to_numpy() == pytest.approx(delta(x), rel=0.25)
    assert fit.mean().a90 == pytest.approx(true_size(X).mean(), abs=0.05)
    assert fit.quantile(0.75).a90 == pytest.approx(np.quantile(true_size(X), 0.75), abs=0.1)
    assert special.ndtr((2 * fit.a90 + m(X) - 12) / delta(X)).mean() == pytest.approx(0.9, abs=0.02)


def test_the_curves_follow_the_slides_estimators(fit):
    surface = fit.predict(pd.DataFrame({"x": X}))
    a90 = (12 + Z90 * surface["noise"] - surface["intercept"]) / fit.slope
    assert fit.mean().a90 == pytest.approx(a90.mean(), abs=1e-3)
    assert fit.quantile(0.9).a90 == pytest.approx(a90.quantile(0.9), abs=2e-3)
    assert fit.at({"x": X[1000]}).a90 == pytest.approx(a90[1000])
    averaged = special.ndtr((fit.slope * fit.a90 + surface["intercept"] - 12) / surface["noise"])
    assert averaged.mean() == pytest.approx(0.9, abs=1e-3)


def test_both_ways_to_the_averaged_pod_agree(fit):
    general = pk.RandomPod.from_metamodel(fit, samples=2048).averaged()
    assert (general.a90, general.a90_95) == pytest.approx((fit.a90, fit.a90_95), abs=2e-3)


def test_the_band_matches_the_slides_normal_law(fit):
    curve, model = fit.at(pd.Series({"x": 0.5})), fit._model
    band = curve.band([0.5, 0.9])
    # At a POD of 50 % the noise drops out, and only the mean signal's variance is left.
    standard = (curve.a50 - model.centre) / model.points.size.std()
    variance = model.mean.predict(np.array([[0.5]]), np.array([[1, standard]]))[1][0]
    half = 1.96 * np.sqrt(variance) / fit.slope
    assert (band["high"] - band["size"])[0] == pytest.approx(half, rel=0.1)
    assert (band["size"] - band["low"])[0] == pytest.approx(half, rel=0.1)
    assert np.diff(band["high"] - band["low"]) > 0
    assert curve.a90 < curve.a90_95 < band["high"][1]
    assert len(curve.plot_band().collections) == 1


def test_bounds_carry_both_errors(fit):
    def margin(samples):
        curve = pk.RandomPod.from_metamodel(fit, samples=samples).quantile(0.5)
        return curve.a90_95 - curve.a90

    # With a mean of 320 runs and a slope of 2, the noise alone leaves this much.
    least = 1.645 * delta(X).mean() / np.sqrt(320) / 2
    assert margin(256) > margin(8192) > least


def test_a_new_threshold_shifts_every_curve(fit):
    moved = fit.with_threshold(14)
    assert moved.a90 - fit.a90 == pytest.approx(2 / fit.slope)
    assert moved.mean().a50 - fit.mean().a50 == pytest.approx(2 / fit.slope)
    levels = np.array([0.1, 0.9, 0.99])
    assert moved.pod(moved.size_at(levels, 0.95), 0.95) == pytest.approx(levels)


def test_units_and_row_order_do_not_matter(fit):
    table = (runs() * [1e-3, 1e4, 1e5]).sample(frac=1, random_state=0)
    other = fit_of(table, threshold=12e5, inputs={"x": stats.uniform(0, 1e4)}, samples=2048)
    assert (other.a90 * 1e3, other.a90_95 * 1e3) == pytest.approx((fit.a90, fit.a90_95), rel=1e-4)


def test_log_scales(fit):
    table = runs().assign(a=lambda t: np.exp(t["a"]), y=lambda t: np.exp(t["y"]))
    logged = fit_of(table, threshold=np.exp(12), size_scale="log", signal_scale="log", samples=2048)
    assert np.log([logged.a90, logged.a90_95]) == pytest.approx([fit.a90, fit.a90_95], abs=2e-3)
    assert np.log(logged.mean().a90) > fit.mean().a90  # the mean is of sizes, not of logarithms


def test_unequal_replicates_and_single_runs():
    table = runs(80, np.resize([1, 2, 3, 12], 80))
    fit, counts = fit_of(table), table.groupby("x").size()
    assert "80 points, each run 1 to 12 times" in fit.summary()
    # The standard error of the plain mean over the points of their mean + z·sd.
    variances = delta(counts.index) ** 2 * (1 / counts + Z90**2 / (2 * np.maximum(counts - 1, 1)))
    error, mean = np.sqrt(np.sum(variances.to_numpy())) / 80 / 2, fit.mean()
    assert mean.a90 == pytest.approx(true_size(X).mean(), abs=3 * error)
    assert mean.a90_95 - mean.a90 == pytest.approx(1.645 * error, rel=0.5)


def test_two_replicates_give_an_unbiased_log_noise():
    table = runs(4000, 2)
    data = signal_observations(table, size="a", signal="y")
    points = gather(data, data.size, table[["x"]].to_numpy(), data.response)
    logs, variances = points.log_noise()
    errors = logs - np.log(delta(points.x[:, 0]))
    assert errors.mean() == pytest.approx(0, abs=0.06)  # −0.64 if uncorrected
    assert errors.var() == pytest.approx(variances.mean(), rel=0.15)


def test_the_toy_function_at_default_settings(tmp_path):
    fit = pk.joint_kriging(browne.runs(), size="a", signal="y", threshold=15, inputs=browne.INPUTS)
    assert fit.mean().size_at([0.5, 0.9]) == pytest.approx([9.75, 9.75 + 2 * Z90], abs=0.3)
    assert fit.random_pod.sensitivity().to_numpy() == pytest.approx([0.314, 0.441, 0.003], abs=0.06)
    assert pickle.loads(pickle.dumps(fit)).at(dict.fromkeys(browne.INPUTS, 0)).a50 == pytest.approx(
        15, abs=2
    )
    fit.report(tmp_path / "pod.html")
    assert "synthetic" in (tmp_path / "pod.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (runs(line=lambda a: 2 * a + 0.1 * (a - 5) ** 2), "not a straight line"),
        (runs().assign(y=lambda t: t["y"] + 0.3 * t["a"] * t["x"]), "one slope for all"),
        (runs(noise=lambda g, a: a / 5 * g.normal(size=len(a))), "noise changes with the size"),
        (runs(noise=lambda g, a: g.exponential(size=len(a))), "noise is skewed"),
        (runs(line=lambda a: 2 * a + 3 * np.sin(1000 * a)), "unresolved"),
        (runs().assign(x=lambda t: t["x"] / 2), "beyond the design"),
        (
            runs().assign(y=lambda t: t["y"].where(t.index >= 8, t["y"][0])),
            "identical in rows 0, 1",
        ),
    ],
    ids=[
        "curved",
        "slopes",
        "size-noise",
        "skewed",
        "missing-input",
        "narrow-design",
        "copied-rows",
    ],
)
def test_a_doubtful_fit_warns(table, words):
    with pytest.warns(pk.PodWarning) as caught:
        fit = fit_of(table)
    assert any(words in str(warning.message) for warning in caught)
    assert words in fit.summary()


def test_a_point_outside_the_design_warns(fit):
    with pytest.warns(pk.PodWarning, match="x = 1.3 lies outside the design"):
        fit.at({"x": 1.3})
    with pytest.raises(pk.PodError, match="no column 'x'"):
        fit.at({"z": 0.5})


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (runs(replicates=1), "no replicates"),
        (runs(noise=lambda g, a: 0), "shows no noise"),
        (runs(replicates=np.r_[[3] * 4, [1] * 36]), "Only 4 design points"),
        (runs(12, line=lambda a: -2 * a), "slope is not positive"),
        (runs().assign(x=0.5), "No input other than the size"),
        (runs().assign(x=lambda t: t["x"].where(t.index != 7)), "blank in row 7"),
    ],
    ids=["single", "deterministic", "few", "falling", "constant", "blank"],
)
def test_bad_designs(table, words):
    with pytest.raises(pk.PodError, match=words):
        fit_of(table)


TOY = {"size": "a", "signal": "y", "threshold": 15, "inputs": browne.INPUTS, "samples": 512}


def test_the_draws_cover_a_signal_that_is_rough_in_places():
    x, covered, variances = pk.design(browne.INPUTS, 256, seed=99), [], []
    for seed in range(6):
        table = browne.runs(128, 10, seed=seed)
        data = signal_observations(table, size="a", signal="y")
        points = gather(data, data.size, table[[*x]].to_numpy(), data.response)
        model = JointModel.fit(points, "cpu")
        draws = np.array([d.signal for d in model.draws(x.values, 400, np.random.default_rng(0))])
        truth = model.centre + 15 - browne.location(x)
        low, high = np.quantile(draws, [0.025, 0.975], axis=0)
        covered.append((low < truth) & (truth < high))
        variances.append(np.quantile(draws.var(axis=1), 0.95) / truth.var())
    assert 0.94 < np.mean(covered) < 0.985
    assert 1.1 < np.mean(variances) < 1.35


def test_errors_that_are_larger_than_kriging_expects_widen_the_draws():
    with pytest.warns(pk.PodWarning) as caught:
        model = pk.joint_kriging(browne.runs(32, 10), **TOY)._model
    assert any("32 design points are too few" in (text := str(w.message)) for w in caught)
    assert "Use 60 points" in text
    # Leave-one-out, with the covariance kept, sees nothing amiss.
    errors, variances = model.mean.leave_one_out()
    assert np.sqrt(np.mean(errors**2 / variances)) < 1.15 < model.stretch
    wide, plain = (
        np.std([d.signal for d in each.draws(np.zeros((1, 3)), 99, np.random.default_rng(0))])
        for each in (model, replace(model, stretch=1.0))
    )
    assert wide == pytest.approx(model.stretch * plain)


def test_few_points_are_enough_for_a_plain_signal():
    table = browne.runs(32, 10).eval("y = a + X1 + X2 / 2")
    table["y"] += np.random.default_rng(0).normal(size=len(table))
    assert not pk.joint_kriging(table, **TOY).warnings


def test_another_kernel(fit):
    other = fit_of(runs(), kernel="rbf", samples=2048)
    assert other.a90 != fit.a90
    assert other.a90 == pytest.approx(fit.a90, abs=0.05)
    with pytest.raises(pk.PodError, match="kernel must be"):
        fit_of(runs(), kernel="cubic")


def test_a_category_is_asked_for_by_its_label():
    table = runs(60).assign(probe=np.repeat(np.resize(["A", "B", "B"], 60), 8))
    table["y"] += 2 * (table["probe"] == "B")
    fit = fit_of(table, inputs=LAWS | {"probe": {"A": 0.5, "B": 0.5}})
    curve = fit.at({"x": 0.5, "probe": "B"})
    assert curve.a90 == pytest.approx(true_size(0.5) - 1, abs=0.1)
    assert "probe = B" in curve.summary()
    with pytest.raises(pk.PodError, match="no category 'C'"):
        fit.at({"x": 0.5, "probe": "C"})


def test_the_advised_log_scale_fits_inputs_that_multiply_the_signal():
    inputs = {"x": stats.uniform(0, 1)}
    runs = pd.concat([pk.design({"a": stats.uniform(1, 9), **inputs}, 32)] * 8, ignore_index=True)
    runs["y"] = np.exp(0.3 * runs["a"] + runs["x"] + np.random.default_rng(0).normal(0, 0.1, 256))
    options = {"size": "a", "signal": "y", "inputs": inputs, "samples": 512}
    with pytest.warns(pk.PodWarning):
        fit = pk.joint_kriging(runs, threshold=8, **options)
        shifted = pk.joint_kriging(runs.assign(y=runs["y"] - 8), threshold=0, **options)
    remedy = next(doubt.remedies[0] for doubt in fit.warnings if doubt.remedies)
    assert remedy == {"signal_scale": "log"}
    assert fit.refit(**remedy).warnings == ()
    # A signal that is not always positive has no logarithm.
    assert [doubt.remedies for doubt in shifted.warnings if doubt.remedies] == []
