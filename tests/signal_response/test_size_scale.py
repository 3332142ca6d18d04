import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import podkit as pk

pytestmark = pytest.mark.filterwarnings("ignore::podkit.errors.PodWarning")
SCALES = {"linear": lambda a: a, "sqrt": np.sqrt, "log": np.log}


def study(truth, seed=0, n=40, a90=7.0, sd=0.5):
    rng, scale = np.random.default_rng(seed), SCALES[truth]
    size, unit = np.linspace(2, 9, n), scale(np.linspace(2, 9, n)).std()
    table = pd.DataFrame({"a": size, "y": scale(size) / unit + rng.normal(0, sd, n)})
    return table, {"size": "a", "signal": "y", "threshold": scale(a90) / unit - 1.2815516 * sd}


def deviances(table):
    return {
        name: -2 * sm.OLS(table["y"], sm.add_constant(scale(table["a"]))).fit().llf
        for name, scale in SCALES.items()
    }


@pytest.mark.parametrize("seed", range(8))
def test_auto_is_the_best_estimate_and_the_worst_bound(seed):
    table, options = study("sqrt", seed, a90=(3.0, 7.0)[seed % 2], sd=0.4)
    deviance, auto = deviances(table), pk.berens(table, **options, size_scale="auto")
    best, bounds = min(deviance, key=deviance.get), []
    for name in SCALES:
        fit = pk.berens(table, **options, size_scale=name)
        assert name != best or auto.a90 == pytest.approx(fit.a90)
        left = stats.norm.ppf(0.95) ** 2 - max(deviance[name] - deviance[best] - 3, 0)
        bounds += [fit.size_at(0.9, stats.norm.cdf(np.sqrt(left)))] if left > 0 else []
    assert auto.a90_95 == pytest.approx(max(bounds))
    assert f"against {best} size" in auto.summary()
    assert "chosen by the data" in auto.summary()


@settings(max_examples=10)
@given(st.integers(0, 1000), st.floats(0.1, 0.97), st.floats(0.6, 0.99))
def test_the_bound_inverts_and_moves_with_the_threshold(seed, probability, confidence):
    table, options = study("log", seed)
    fit = pk.berens(table, **options, size_scale="auto")
    other = pk.berens(table, **options | {"threshold": 3}, size_scale="auto")
    size = other.with_threshold(fit.threshold).size_at(probability, confidence)
    assert fit.pod(size, confidence) == pytest.approx(probability, abs=1e-6)


@pytest.mark.parametrize("truth", SCALES)
def test_auto_covers_about_as_often_as_the_true_scale(truth):
    studies = [study(truth, seed, a90=4.0) for seed in range(100)]
    auto, known = (
        np.array(
            [pk.berens(table, **options, size_scale=name).a90_95 for table, options in studies]
        )
        for name in ("auto", truth)
    )
    assert np.sum(auto >= 4) >= np.sum(known >= 4) - 3
    assert np.median(auto / known) < 1.08


@pytest.mark.parametrize(
    ("given_scale", "truth", "a90", "within", "sd"),
    [
        ("linear", "sqrt", 8.0, 0, 0.5),
        ("log", "linear", 5.0, -3, 0.5),
        ("log", "sqrt", 5.0, -3, 0.2),
    ],
)
def test_a_given_scale_warns_of_a_better_one_with_a_larger_bound(
    given_scale, truth, a90, within, sd
):
    warned = []
    for seed in range(40):
        table, options = study(truth, seed, a90=a90, sd=sd)
        deviance = deviances(table)
        fits = {name: pk.berens(table, **options, size_scale=name) for name in SCALES}
        own = fits[given_scale]
        enough = own.a90_95 + max(0.03 * own.a90_95, (own.a90_95 - own.a90) / 2)
        # Beside a bend, it is only named in that warning, whose remedy covers it.
        said = [d for d in own.warnings if d.code == "other-size-scale" or "another size" in d]
        assert all(doubt.remedies[0]["size_scale"] == "auto" for doubt in said)
        warned.append(bool(said))
        assert warned[-1] == any(
            deviance[name] - deviance[given_scale] < within and fit.a90_95 > enough
            for name, fit in fits.items()
        )
    assert 0 < sum(warned) < 40


def test_auto_skips_a_scale_that_the_sizes_do_not_allow():
    table, options = study("sqrt")
    table["a"] -= 2
    fit = pk.berens(table, **options, size_scale="auto", zero_size="fit")
    assert "log" not in fit.summary()


@pytest.mark.parametrize("method", [pk.berens, pk.binomial_berens, pk.quantile_regression])
def test_each_method_and_inspector_takes_auto(method):
    table, options = study("log", n=80, a90=4.0, sd=0.1)
    table["z"] = study("log", 1, n=80, sd=0.1)[0]["y"]
    options |= {"signal": ["y", "z"]} | ({} if method is pk.binomial_berens else {"draws": 128})
    auto, log = (method(table, **options, size_scale=name) for name in ("auto", "log"))
    assert auto.a90 == pytest.approx(log.a90, rel=1e-9)
    assert auto.curves_by()["z"].a90_95 >= log.curves_by()["z"].a90_95
