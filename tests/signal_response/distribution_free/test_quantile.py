import functools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import podkit as pk
from podkit.signal_response.distribution_free.quantile_lines import QuantileLines

OPTIONS = {"size": "size", "signal": "signal", "threshold": 25}
# Where the 10 % quantile of `fanning` meets the threshold.
TRUE_A90 = 15 / (4 + 0.7 * stats.norm.ppf(0.1))


def fanning(n=100, seed=0):
    rng = np.random.default_rng(seed)
    size = rng.uniform(1, 10, n)
    return pd.DataFrame({"size": size, "signal": 10 + size * (4 + 0.7 * rng.normal(size=n))})


@functools.cache
def fitted():
    return pk.quantile_regression(fanning(), **OPTIONS)


@given(seed=st.integers(0, 10_000), level=st.floats(0.02, 0.98), rounded=st.booleans())
def test_the_walk_finds_the_linear_programmes_optimum(seed, level, rounded):
    rng = np.random.default_rng(seed)
    x, y = rng.normal(size=(2, 30)) * 2
    x, y = (x.round(), y.round()) if rounded else (x, y)
    weights = rng.exponential(size=(3, 30)) * (rng.random((3, 30)) < 0.8)
    lines, _ = QuantileLines(x, y).fit(level, weights, rng.integers(30, size=3))
    for (intercept, slope), weight in zip(lines, weights, strict=True):
        best = optimize.linprog(
            np.r_[0, 0, level * weight, (1 - level) * weight],
            A_eq=np.column_stack([np.ones(30), x, np.eye(30), -np.eye(30)]),
            b_eq=y,
            bounds=[(None, None)] * 2 + [(0, None)] * 60,
        )
        residual = y - intercept - slope * x
        assert weight @ (residual * (level - (residual < 0))) == pytest.approx(best.fun, abs=1e-6)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.IterationLimitWarning")
def test_sizes_are_statsmodels_lines_in_rising_order():
    table, levels = fanning(), np.arange(1, 100) / 100
    model = sm.QuantReg(table["signal"].to_numpy(), sm.add_constant(table["size"].to_numpy()))
    lines = np.array([model.fit(1 - level, p_tol=1e-8).params for level in levels])
    expected = np.sort((25 - lines[:, 0]) / lines[:, 1])
    assert fitted().size_at(levels) == pytest.approx(expected, rel=1e-3)


@given(probability=st.floats(0.01, 0.95), confidence=st.none() | st.floats(0.6, 0.98))
def test_size_at_is_the_first_size_that_reaches_the_pod(probability, confidence):
    size = fitted().size_at(probability, confidence)
    assert fitted().pod(size - 1e-7, confidence) < probability + 1e-9
    assert fitted().pod(size, confidence) >= probability - 1e-9


def test_curve_rises_and_its_bound_lies_below_it():
    curve = fitted().to_frame()
    assert curve["pod"].is_monotonic_increasing
    assert curve["pod_95"].is_monotonic_increasing
    assert (curve["pod_95"] <= curve["pod"]).all()


@pytest.mark.parametrize("limits", [{}, {"noise_floor": 22, "saturation": 34}], ids=str)
def test_it_finds_the_truth_where_the_scatter_grows(limits):
    fit = pk.quantile_regression(fanning(2000), **OPTIONS, **limits, draws=100)
    assert fit.a90 == pytest.approx(TRUE_A90, rel=0.025)
    assert fit.a50 == pytest.approx(15 / 4, rel=0.02)
    assert fit.a90 < fit.a90_95 < 1.05 * fit.a90


def test_units_row_order_and_a_moved_threshold_change_nothing():
    table = fanning().sample(frac=1, random_state=0) * [1e-3, 1e6]
    other = pk.quantile_regression(table, **{**OPTIONS, "threshold": 30e6}).with_threshold(25e6)
    assert other.a90_95 * 1e3 == pytest.approx(fitted().a90_95)


def test_what_the_data_cannot_show_is_infinite():
    with pytest.warns(pk.PodWarning, match="at least 29 readings"):
        assert pk.quantile_regression(fanning(28), **OPTIONS).a90_95 == np.inf
    with pytest.warns(pk.PodWarning, match="no line beyond"):
        assert fitted().size_at(0.999) == np.inf
    with pytest.raises(pk.PodError, match="at most 10,000"):
        pk.quantile_regression(fanning(10_001), **OPTIONS)


def test_the_bound_does_not_depend_on_which_levels_were_asked_first():
    fresh = pk.quantile_regression(fanning(), **OPTIONS)
    alone = [fresh.size_at(level, 0.95) for level in (0.5, 0.935, 0.9)]
    whole = fitted().size_at(np.r_[0.01, 0.5, 0.935, 0.9, 0.95], 0.95)
    assert alone == pytest.approx(whole[1:4])
    assert fresh.a90_95 > pk.quantile_regression(fanning(), **OPTIONS, bound="bootstrap").a90_95


def test_the_guard_is_the_plain_bound_at_one_and_a_half_more_misses():
    sizes = fanning()["size"]
    leverage = 1 + ((fitted().a90 - sizes.mean()) / sizes.std(ddof=0)) ** 2
    plain = pk.quantile_regression(fanning(), **OPTIONS, bound="bootstrap")
    raised = 0.9 * (1 + 1.5 * leverage / 100)
    assert fitted().a90_95 == pytest.approx(plain.size_at(raised, 0.95), rel=1e-9)
    assert fitted().a90_95 > 1.001 * plain.a90_95


@pytest.mark.filterwarnings("ignore::podkit.errors.PodWarning")
@pytest.mark.parametrize(("count", "warns"), [(29, True), (30, False)])
def test_reweighting_is_trusted_from_thirty_inspectors(count, warns):
    table = fanning().assign(who=np.arange(100) % count)
    fit = pk.quantile_regression(table, **OPTIONS, inspector="who", draws=100)
    assert any("understates" in doubt for doubt in fit.warnings) == warns
