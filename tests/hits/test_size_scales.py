import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import podkit as pk
from podkit.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::podkit.errors.PodWarning")
SCALES = {"linear": np.asarray, "sqrt": np.sqrt, "log": np.log}


def logarithmic(seed, count=150):
    """a50 is 1, and a90 is 2."""
    generator = np.random.default_rng(seed)
    size = np.exp(generator.uniform(np.log(0.3), np.log(3), count))
    pod = special.expit(special.logit(0.9) * np.log2(size))
    return pd.DataFrame({"size": size, "hit": 1 * (generator.random(count) < pod)})


def fit(table, scale="linear", **options):
    return pk.hit_miss(table, size="size", hit="hit", size_scale=scale, **options)


def deviances(table):
    return pd.Series(
        {
            name: sm.GLM(table["hit"], sm.add_constant(f(table["size"])), sm.families.Binomial())
            .fit()
            .deviance
            for name, f in SCALES.items()
        }
    )


def doubts_the_scale(curve):
    return any(doubt.code == "other-size-scale" for doubt in curve.warnings)


@pytest.mark.parametrize("seed", range(12))
def test_auto_is_the_best_estimate_with_the_worst_bound_of_the_scales_that_fit(seed):
    table = logarithmic(seed)
    auto, deviance = fit(table, "auto", bound="likelihood"), deviances(table)
    close = deviance.index[deviance < deviance.min() + 2]
    assert auto.a90 == pytest.approx(
        fit(table, deviance.idxmin(), bound="likelihood").a90, rel=1e-9
    )
    assert auto.a90_95 == pytest.approx(
        max(fit(table, name, bound="likelihood").a90_95 for name in close), rel=1e-9
    )
    assert f"against {deviance.idxmin()} size" in str(auto)
    assert not doubts_the_scale(auto)


def test_the_log_scale_leaves_autos_bound_at_2_in_deviance():
    truth, gaps = pk.Truth.hit_miss(a50=3.5, a90=6), []
    for seed in range(30):
        table = truth.sample(np.linspace(1, 9, 100), seed)
        deviance = deviances(table)
        gaps.append(deviance["log"] - deviance.min())
        auto = str(fit(table, "auto", bound="wald"))
        assert (" log" in auto.replace("logit", "")) == (gaps[-1] < 2)
    assert np.histogram(gaps, [1, 2, 3])[0].all()


@given(seed=st.integers(0, 999), unit=st.sampled_from([1e-3, 25.4]))
def test_autos_pod_inverts_its_size_in_any_unit(seed, unit):
    table, levels = logarithmic(seed), np.array([0.2, 0.5, 0.7])
    auto = fit(table, "auto")
    assert auto.pod(auto.size_at(levels, 0.95), 0.95) == pytest.approx(levels, abs=1e-6)
    other = fit(table.assign(size=unit * table["size"]), "auto")
    assert other.a90_95 == pytest.approx(unit * auto.a90_95)


def test_the_default_is_seldom_low_and_silent_on_a_log_truth_and_auto_covers():
    tables = [logarithmic(seed) for seed in range(150)]
    linear = [fit(table) for table in tables]
    low = np.array([curve.a90_95 < 2 for curve in linear])
    assert low.mean() > 0.18
    assert np.mean(low & [not curve.warnings for curve in linear]) < 0.1
    assert np.mean([fit(table, "auto").a90_95 >= 2 for table in tables]) > 0.9


def test_the_warning_quotes_the_other_scales_own_bound():
    warned = 0
    for table in map(logarithmic, range(10)):
        linear, deviance = fit(table), deviances(table)
        if doubts_the_scale(linear):
            warned += 1
            (doubt,) = (doubt for doubt in linear.warnings if doubt.code == "other-size-scale")
            other = doubt.split()[1]
            assert deviance[other] <= deviance["linear"]
            assert f"{fit(table, other).a90_95:#.4g} in place of {linear.a90_95:#.4g}" in doubt
    assert warned > 4


def expected_counts(sizes, a50, a90, trials):
    pod = special.expit(special.logit(0.9) * np.log(sizes / a50) / np.log(a90 / a50))
    return pd.DataFrame({"size": sizes, "hit": np.round(trials * pod), "n": trials})


def test_a_better_scale_that_changes_little_is_not_worth_a_warning():
    table = expected_counts(np.linspace(8, 13, 11), 10, 11.5, 400)
    linear, log = fit(table, trials="n"), fit(table, "log", trials="n")
    assert log.deviance < linear.deviance - 4
    assert linear.a90_95 < log.a90_95 < 1.02 * linear.a90_95
    assert not doubts_the_scale(linear)


def test_a_wider_bound_on_the_same_a90_is_doubted_only_if_its_scale_is_clearly_better():
    sizes = np.linspace(1, 9, 9)
    for trials, doubted in (10, False), (24, True):
        table = expected_counts(sizes, 2.5, 6, trials)
        linear, log = fit(table, trials="n"), fit(table, "log", trials="n")
        assert log.a90_95 > 1.03 * linear.a90_95
        assert log.a90 - linear.a90 < 0.1 * (linear.a90_95 - linear.a90)
        assert log.deviance < linear.deviance
        assert (linear.deviance - log.deviance > 4) == doubted == doubts_the_scale(linear)


def test_auto_keeps_to_the_scales_that_the_sizes_allow():
    table = logarithmic(0, 600)
    assert "against log size" in str(fit(table, "auto"))
    table.loc[table["size"].idxmin(), "size"] = 0
    assert "against sqrt size" in str(fit(table, "auto"))
    assert "against log size" in str(fit(table, "auto", zero_size="blank"))
    with pytest.raises(pk.PodError, match="falls as"):
        fit(table.assign(hit=1 - table["hit"]), "auto")
    with pytest.raises(pk.PodError, match=r"size_scale.*auto"):
        fit(table, "best")


def test_two_sizes_cannot_choose_a_scale():
    table = pd.DataFrame({"size": [1, 4], "hit": [10, 58], "n": 60})
    auto = fit(table, "auto", trials="n")
    assert auto.a90_95 == pytest.approx(
        max(fit(table, name, trials="n").a90_95 for name in SCALES), rel=1e-9
    )
    assert "against linear size" in str(auto)


def test_auto_works_with_repeats_and_with_a_floor():
    table = pd.concat(logarithmic(seed, 60).assign(who=seed) for seed in range(4))
    for options in {"inspector": "who", "draws": 256}, {"pod_floor": 0.02}:
        auto = fit(table, "auto", **options)
        assert auto.a90_95 >= fit(table, auto.size_scale.name, **options).a90_95
        assert auto.pod(auto.a90_95, 0.95) == pytest.approx(0.9)
    curves = fit(table, "auto", inspector="who", bound="handbook").curves_by()
    assert curves["2"].a90_95 == pytest.approx(
        fit(logarithmic(2, 60), "auto", bound="handbook").a90_95, rel=1e-9
    )


def test_the_command_line_takes_auto(tmp_path, capsys):
    logarithmic(1).to_csv(path := tmp_path / "hits.csv", index=False)
    main(["fit", str(path), "--size", "size", "--hit", "hit", "--size-scale", "auto", "--json"])
    expected = fit(logarithmic(1), "auto").a90_95
    assert json.loads(capsys.readouterr().out)["a90_95"] == pytest.approx(expected)
