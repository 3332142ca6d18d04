"""Levels and gaps in one column, and the spline between the levels."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import interpolate, stats

import podkit as pk
from podkit.data.distributions import Distribution
from podkit.metamodels.spacing import (
    Spline,
    Z,
    fills_evenly,
    gaps_in,
    leaves,
    levels_of,
    sag,
    too_few_levels,
)

LEVELS = np.array([0.0, 1.0, 2.5, 3.0, 5.0, 8.0])


@given(st.integers(2, 12), st.floats(0, 0.2), st.integers(0, 1000))
def test_levels_are_found_through_jitter_and_units(count, jitter, seed):
    values = np.repeat(np.arange(count), 12) + np.random.default_rng(seed).uniform(
        -jitter, jitter, 12 * count
    )
    found = levels_of(5e-7 + 1e-9 * values)
    assert (found - 5e-7) * 1e9 == pytest.approx(np.arange(count), abs=jitter + 1e-6)


def test_random_values_have_no_levels_and_seldom_a_gap():
    samples = np.random.default_rng(0).normal(size=(300, 40))
    assert all(levels_of(values) is None for values in samples)
    assert np.mean([len(gaps_in(values, Distribution(stats.norm()))) for values in samples]) < 0.01
    assert np.mean([len(gaps_in(stats.norm.cdf(values))) for values in samples]) < 0.01


def test_a_few_stray_runs_do_not_mend_a_grid_but_a_dozen_do():
    grid = np.repeat([-10.0, 0.0, 10.0], 30)
    assert list(levels_of(np.r_[grid, -5, 5, 5, 7, 3])) == [-10, 0, 10]
    assert levels_of(np.r_[grid, np.linspace(-9, 9, 12)]) is None
    assert len(levels_of(np.repeat(np.arange(15.0), 3))) == 15
    assert levels_of(np.repeat(np.arange(16.0), 3)) is None
    assert levels_of((np.arange(3)[:, None] + np.linspace(-0.25, 0.25, 30)).ravel()) is None


def test_a_gap_is_wide_or_unlikely_and_counts_by_the_law():
    def holed(count, width):
        half = np.linspace(0, (1 - width) / 2, count // 2)
        return np.r_[half, 1 - half]

    assert gaps_in(holed(10, 0.4)) == pytest.approx(np.array([[0.3, 0.7]]))
    assert [len(gaps_in(holed(*case))) for case in ((10, 0.3), (60, 0.2), (30, 0.2))] == [0, 1, 0]
    assert [len(gaps_in(holed(400, width))) for width in (0.13, 0.17)] == [0, 1]
    assert not len(gaps_in(holed(60, 0.4), Distribution(stats.uniform(0, 0.3))))


@pytest.mark.parametrize(
    ("kind", "least", "most"),
    [("sobol", 0.95, 1), ("latin-hypercube", 0, 0.03), ("monte-carlo", 0, 0.03)],
)
def test_only_sobol_designs_fill_evenly(kind, least, most):
    laws = dict.fromkeys("abc", stats.norm())
    even = [fills_evenly(pk.design(laws, 100, kind, seed=seed).to_numpy()) for seed in range(100)]
    assert least <= np.mean(even) <= most


def test_the_sag_over_a_whole_range_is_that_of_a_parabola():
    at = np.linspace(0, 1, 5)
    assert sag(np.array([0.0, 1.0]), 1.0, np.array(1.0), at) == pytest.approx(at - at**2)


def test_values_leave_the_levels_unless_they_are_on_them():
    assert not leaves(LEVELS, LEVELS, LEVELS + 0.005)
    assert leaves(LEVELS, LEVELS, LEVELS + 0.02)
    assert [leaves(LEVELS, LEVELS, np.r_[[1.0] * 100, [4] * n]) for n in (3, 8)] == [False, True]


@given(st.integers(0, 1000))
def test_the_spline_and_its_levels_left_out_are_scipys(seed):
    known, at = np.random.default_rng(seed).normal(size=6), np.linspace(0, 8, 17)
    mean, sd = Spline(LEVELS).between(known[None], at)
    assert mean == pytest.approx(interpolate.CubicSpline(LEVELS, known, bc_type="natural")(at))
    assert list(sd > 1e-3 * sd.max()) == [value not in LEVELS for value in at]
    for out in range(1, 5):
        rest = interpolate.CubicSpline(*np.delete([LEVELS, known], out, 1), bc_type="natural")
        missed = known[out] - rest(LEVELS[out])
        assert Spline(LEVELS).left_out(known)[out] == pytest.approx(missed)


@pytest.mark.parametrize(
    ("count", "widest"), [(3, 0.71), (4, 0.074), (5, 0.056), (6, 0.021), (7, 0.0098)]
)
def test_the_doubt_covers_a_peak_and_shrinks_as_levels_are_added(count, widest):
    levels, at = np.linspace(-1, 1, count), np.linspace(-1, 1, 201)
    mean, sd = Spline(levels).between(np.exp(-((levels / 0.8) ** 2))[None], at)
    assert np.all(mean - Z * sd <= np.exp(-((at / 0.8) ** 2)) + 1e-3)
    assert sd.max() == pytest.approx(widest, rel=0.05)


def test_the_doubt_is_largest_near_the_level_that_was_missed():
    levels = np.arange(11.0)
    sd = Spline(levels).between(np.abs(levels - 2)[None], np.array([2.5, 4.5, 7.5]))[1]
    assert 0.5 < sd[1] / sd[0] < 0.75
    assert sd[2] / sd[0] < 0.1


def test_three_levels_in_line_may_hide_an_s_and_a_fit_above_the_spline_is_doubted_more():
    spline, known, at = Spline(np.array([-1.0, 0, 1])), np.array([[-1.0, 0, 1]]), np.array([-0.5])
    assert -0.5 - Z * spline.doubt(known, at, at) == pytest.approx(np.sin(-np.pi / 2), abs=0.1)
    plain = spline.doubt(known, at, at)
    assert spline.doubt(known, at, at + 0.2) == pytest.approx(plain + 0.2 / Z)
    assert spline.doubt(known, at, at - 5) == pytest.approx(plain / 4)


def test_the_warning_depends_on_the_levels_and_names_the_runs_to_add():
    def warned(count, rise):
        return too_few_levels("skew", np.linspace(0, 6, count), rise)

    assert "'skew' at 1, 2, 3, 4, 5," in warned(2, 0.0)[0]
    assert "12 % larger" in warned(3, 0.12)[0]
    assert "'skew' at 1, 3, 5," in warned(4, 0.025)[0]
    assert warned(3, 0.08) == warned(4, 0.015) == warned(7, 0.08) == []
