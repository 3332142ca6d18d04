import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import podkit as pk
from podkit.cases.eddy_current import PUBLISHED

WIDTHS = stats.truncnorm(-1, 2, 0.02, 0.01).rvs(400, random_state=0)


def test_normal_and_uniform_match_scipy():
    tilts, gaps = (
        stats.norm(0, 10).rvs(200, random_state=0),
        stats.uniform.rvs(size=200, random_state=0),
    )
    normal, uniform = pk.fit_input(tilts), pk.fit_input(gaps, "uniform")
    assert list(normal.parameters.values()) == pytest.approx(stats.norm.fit(tilts))
    assert normal.aic == pytest.approx(4 + 2 * stats.norm.nnlf(stats.norm.fit(tilts), tilts))
    assert uniform.distribution.args == pytest.approx(stats.uniform.fit(gaps))
    assert pk.fit_input(gaps, "uniform", low=0, high=1).aic == 0


@pytest.mark.filterwarnings("ignore::podkit.errors.PodWarning")
@settings(max_examples=10)
@given(st.floats(1e-6, 1e6), st.sampled_from([{}, {"low": 0.01}, {"low": 0.01, "high": 0.04}]))
def test_a_truncated_normal_matches_the_sample_moments_as_its_likelihood_demands(unit, limits):
    limits = {name: unit * limit for name, limit in limits.items()}
    fit = pk.fit_input(unit * WIDTHS, "truncated-normal", **limits)
    found = fit.distribution.mean() / unit, fit.distribution.std() / unit
    assert found == pytest.approx((WIDTHS.mean(), WIDTHS.std()), rel=1e-5)
    assert np.isfinite(fit.aic)


def test_truncation_is_recovered_and_preferred():
    fit = pk.fit_input(WIDTHS, "truncated-normal", low=0.01, high=0.04)
    assert [fit.parameters["mean"], fit.parameters["sd"]] == pytest.approx([0.02, 0.01], abs=0.002)
    assert fit.aic < pk.fit_input(WIDTHS).aic - 10
    assert pk.design({"width": fit.distribution}, 64)["width"].between(0.01, 0.04).all()


def test_doubtful_fits_warn():
    with pytest.warns(pk.PodWarning, match="show no peak"):
        fit = pk.fit_input(PUBLISHED["table 2"]["width"], "truncated-normal")
    assert fit.warnings[0] in fit.summary()
    with pytest.warns(pk.PodWarning, match="do not follow a uniform distribution"):
        pk.fit_input(WIDTHS, "uniform")


def test_the_henry_line_of_a_normal_law_is_straight_and_meets_the_points():
    values = pd.Series(5 + 2 * special.ndtri((np.arange(99) + 1) / 100), name="cost $a$")
    fit = pk.fit_input(values)
    ax = fit.plot_henry()
    points, line = ax.lines
    assert line.get_ydata() == pytest.approx((line.get_xdata() - 5) / values.std(ddof=0))
    assert np.interp(points.get_xdata(), *line.get_data()) == pytest.approx(
        points.get_ydata(), abs=0.1
    )
    assert ax.get_xlabel() == r"cost \$a\$"
    assert sum(bar.get_height() * bar.get_width() for bar in fit.plot().patches) == pytest.approx(1)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([1, 2, 3], {}, "at least 5"),
        ([1, 2, 3, 4, np.nan], {}, "missing value"),
        ([2] * 6, {}, "constant"),
        (range(6), {"low": 0}, "no limits"),
        (range(6), {"law": "uniform", "high": 4}, "beyond the limits"),
        (range(6), {"law": "gamma"}, "law must be one of"),
    ],
)
def test_bad_input(values, options, message):
    with pytest.raises(pk.PodError, match=message):
        pk.fit_input(values, **options)
