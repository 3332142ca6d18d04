import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import podkit as pk
from podkit.cases import tube
from podkit.data.scales import Scale

OPTIONS = {"size": "a", "signal": "ProjY", "threshold": 200, "signal_scale": "boxcox"}


def test_lambda_of_the_handbook_example_comes_from_the_regression(reference_data):
    table = pk.read_table(reference_data / "example1-signal.csv")
    fit = pk.berens(
        table, size="size", signal="Test B", threshold=200, size_scale="log", signal_scale="boxcox"
    )
    assert fit.boxcox_lambda == pytest.approx(0.872849, rel=1e-6)


def test_profile_and_interval_match_statsmodels():
    table = tube.berens_sample()
    fit = pk.berens(table, **OPTIONS)

    def log_likelihood(power):
        ols = sm.OLS(stats.boxcox(table["ProjY"], power), sm.add_constant(table["a"])).fit()
        return ols.llf + (power - 1) * np.log(table["ProjY"]).sum()

    powers = [-1, 0, 0.3, 1, 2]
    assert fit.boxcox_profile(powers).tolist() == pytest.approx(list(map(log_likelihood, powers)))
    peak = log_likelihood(fit.boxcox_lambda)
    assert fit.boxcox_profile().max() <= peak + 1e-9
    for end in fit.boxcox_interval:
        assert 2 * (peak - log_likelihood(end)) == pytest.approx(3.841459)


def test_lambda_is_recovered_under_heavy_censoring():
    fit = pk.berens(tube.berens_sample(20_000), **OPTIONS, noise_floor=180, saturation=700)
    assert fit.boxcox_lambda == pytest.approx(0.3, abs=0.06)
    assert fit.a90 == pytest.approx(0.2986, rel=0.01)


def test_a_shift_applies_to_the_threshold_too():
    table = tube.berens_sample()
    table["ProjY"] -= 100
    with pytest.warns(pk.PodWarning, match="shifted up"):
        shifted = pk.berens(table, **{**OPTIONS, "threshold": 100})
    shift = 0.01 * np.ptp(table["ProjY"]) - table["ProjY"].min()
    table["ProjY"] += shift
    plain = pk.berens(table, **{**OPTIONS, "threshold": 100 + shift})
    assert shifted.a90_95 == pytest.approx(plain.a90_95)


@pytest.mark.filterwarnings("ignore:The data contradict")
def test_signals_with_negatives_give_a_result_or_a_remedy(reference_data):
    table = pk.read_table(reference_data / "signal-with-negatives.csv")
    options = {"size": "size", "signal": "case 1", "threshold": 200, "size_scale": "log"}
    linear = pk.berens(table, **options)
    assert 6 < linear.a90 < linear.a90_95 < 15
    with pytest.warns(pk.PodWarning, match="negative in row 2 of signal-with-negatives.csv"):
        boxcox = pk.berens(table, **options, signal_scale="boxcox")
    assert boxcox.a90 == pytest.approx(linear.a90, rel=0.05)
    with pytest.raises(pk.PodError, match=r"-1 in row 2 .*noise_floor"):
        pk.berens(table, **options, signal_scale="log")
    assert pk.berens(table, **options, signal_scale="log", noise_floor=100).n == 92


@given(
    power=st.floats(-3, 3),
    unit=st.sampled_from([1e-12, 1.0, 1e12]),
    values=st.lists(st.floats(0.1, 10), min_size=2, max_size=8),
)
def test_the_transformation_keeps_its_precision_in_any_units(power, unit, values):
    raw = unit * np.array(values)
    scale = Scale.boxcox(power, raw)
    assert scale.inverse(scale.forward(raw)) / unit == pytest.approx(values, rel=1e-8)


@given(st.sampled_from([-1.5, -0.4, 0.05, 0.3, 1, 2.5]), st.floats(0.01, 0.3), st.integers(0, 99))
def test_newtons_lambda_is_that_of_scipys_search(power, scatter, seed):
    size = np.linspace(1, 3, 40)
    signal = (size + 1 + np.random.default_rng(seed).normal(0, scatter, 40)) ** (1 / power)
    table = pd.DataFrame({"a": size, "y": signal})
    with warnings.catch_warnings(action="ignore"):
        fit = pk.berens(
            table, size="a", signal="y", threshold=np.median(signal), signal_scale="boxcox",
            falling=power < 0,
        )  # fmt: skip
    best = optimize.minimize_scalar(
        lambda value: -fit.boxcox_profile([value]).iloc[0], bounds=(-5, 5), options={"xatol": 1e-7}
    )
    assert fit.boxcox_lambda == pytest.approx(best.x, abs=1e-5)
