"""Rows censored by a mark, piles at a limit, and tables that can give no sensible result."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import podkit as pk
from podkit.data.signals import undeclared_limits

pytestmark = pytest.mark.filterwarnings("ignore::podkit.errors.PodWarning")
OPTIONS = {"size": "a", "signal": "y", "threshold": 26}
METHODS = [pk.berens, pk.binomial_berens, pk.quantile_regression]


def study(n=60, seed=0):
    size = np.linspace(1, 9, n)
    return pd.DataFrame(
        {"a": size, "y": 10 + 4 * size + np.random.default_rng(seed).normal(0, 3, n)}
    )


def marked(n=60, seed=0, below="<", above=">"):
    table, rng = study(n, seed), np.random.default_rng(seed + 10_000)
    low, high = rng.uniform(10, 24, n), rng.uniform(36, 50, n)
    mark = np.select([table["y"] < low, table["y"] > high], [below, above], "")
    return table.assign(y=table["y"].clip(low, high), mark=mark)


def doubts(table, method=pk.berens, **options):
    return " ".join(method(table, **OPTIONS | options).warnings)


@pytest.mark.parametrize("limits", [{}, {"noise_floor": 17, "saturation": 42}], ids=["", "limits"])
def test_marked_rows_are_censored_at_their_own_values(limits):
    table = marked()
    floor, ceiling = limits.get("noise_floor", -np.inf), limits.get("saturation", np.inf)
    below = (table["mark"] == "<") | (table["y"] <= floor)
    above = (table["mark"] == ">") | (table["y"] >= ceiling)
    y = table["y"].clip(floor, ceiling)

    def loss(p):
        law = stats.norm(p[0] + p[1] * table["a"], p[2])
        return -np.select([below, above], [law.logcdf(y), law.logsf(y)], law.logpdf(y)).sum()

    fit = pk.berens(table, **OPTIONS, censored="mark", **limits)
    best = optimize.minimize(loss, [10, 4, 3]).x
    assert [fit.intercept, fit.slope, fit.sigma] == pytest.approx(best, rel=1e-4)
    assert "their own value (censored)" in fit.summary()


@pytest.mark.parametrize(
    ("below", "above"),
    [
        ("Below noise", "ABOVE range"),
        (" under", "Overload"),
        ("left-censored", "right"),
        ("≤", "Saturated"),
    ],
)
def test_the_marks_that_people_type(below, above):
    table = marked(below=below, above=above).replace("", None)
    expected = pk.berens(marked(), **OPTIONS, censored="mark").a90_95
    assert pk.berens(table, **OPTIONS, censored="Mark").a90_95 == pytest.approx(expected, rel=1e-9)


def test_other_marks_are_listed_and_a_marked_gap_needs_a_limit():
    with pytest.raises(pk.PodError, match="holds 'ND', '1' in rows"):
        pk.berens(marked(below="ND", above="1"), **OPTIONS, censored="mark")
    table = marked()
    table.loc[table["mark"] == "<", "y"] = np.nan
    with pytest.raises(pk.PodError, match="no signal there"):
        pk.berens(table, **OPTIONS, censored="mark")
    assert pk.berens(table, **OPTIONS, censored="mark", noise_floor=15).n == 60


@pytest.mark.parametrize(
    ("method", "options"), [*((m, {}) for m in METHODS), (pk.polynomial_chaos, {"inputs": {}})]
)
def test_marks_at_one_value_are_a_noise_floor(method, options):
    table = study(100)
    table = table.assign(y=table["y"].clip(14.5), mark=np.where(table["y"] < 14.5, "<", ""))
    by_row = method(table, **OPTIONS, censored="mark", **options)
    by_limit = method(table, **OPTIONS, noise_floor=14.5, **options)
    assert (by_row.a90, by_row.a90_95) == pytest.approx((by_limit.a90, by_limit.a90_95), rel=1e-9)
    assert np.isfinite(by_row.a90)
    assert "Pass censored='mark'" in doubts(table, method, **options)
    assert "Pass censored" not in " ".join(by_limit.warnings)


@pytest.mark.parametrize(("share", "worst"), [(0.15, False), (0.35, True)])
def test_quantile_lines_take_the_worst_case_of_a_mark_among_the_measured(share, worst):
    table = study(200).assign(mark="")
    table.loc[60, ["y", "mark"]] = table["y"].quantile(share), "<"
    fit = pk.quantile_regression(table, **OPTIONS, censored="mark")
    table.loc[60, "y"] = -1000
    lowest = pk.quantile_regression(table, **OPTIONS)
    levels = [0.3, 0.5, 0.7, 0.9]
    assert np.allclose(fit.size_at(levels), lowest.size_at(levels)) == worst


def test_each_signal_column_may_have_its_marks():
    first, second = marked(), marked(seed=1)
    wide = first.assign(z=second["y"], other=second["mark"])
    long = pd.concat([t.assign(who=i).reset_index() for i, t in enumerate((first, second))])
    fit = pk.berens(wide, **OPTIONS | {"signal": ["y", "z"]}, censored=["mark", "other"], draws=256)
    same = pk.berens(long, **OPTIONS, flaw="index", inspector="who", censored="mark", draws=256)
    assert fit.a90_95 == pytest.approx(same.a90_95)


def test_sound_marked_studies_cover_and_are_seldom_warned():
    fits = [pk.berens(marked(seed=seed), **OPTIONS, censored="mark") for seed in range(100)]
    assert np.mean([fit.a90_95 >= 4 + 0.75 * 1.2815516 for fit in fits]) >= 0.89
    assert np.mean([bool(fit.warnings) for fit in fits]) <= 0.08


@pytest.mark.parametrize(
    ("piles", "advice"),
    [
        ([5] * 5 + [2047] * 5, ["noise_floor=5 ", "saturation=2047 "]),
        ([5] * 40 + [2047] * 4, ["noise_floor=5 ", "saturation=2047 "]),
        ([1, 2] + [5] * 5 + [1048575] * 9, ["noise_floor=5 ", "saturation=1048575 "]),
        ([5] * 3, ["noise_floor=5 "]),
        ([5] * 2 + [25.5] * 9, []),
        ([5] * 3 + [20], []),
        ([5] * 3 + [23], ["noise_floor=5 "]),
    ],
)
def test_each_pile_is_found_by_itself(piles, advice):
    found = undeclared_limits(np.r_[np.arange(10.0, 40), piles], "y")
    assert len(found) == len(advice)
    assert all(words in doubt for words, doubt in zip(advice, found, strict=True))


@pytest.mark.parametrize("step", [1, 5])
def test_rounding_makes_no_pile(step):
    rng = np.random.default_rng(0)
    signals = np.exp(3 + rng.uniform(-1.4, 2.2, (300, 60)) + rng.normal(0, 0.35, (300, 60)))
    assert sum(bool(undeclared_limits(step * (y / step).round(), "y")) for y in signals) <= 9


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("threshold", "side"), [(0.026, "below"), (2600, "above")])
def test_a_threshold_in_other_units(method, threshold, side):
    assert f"is {side} every reading in column 'y'" in doubts(study(), method, threshold=threshold)
    moved = method(study(), **OPTIONS).with_threshold(threshold)
    assert "raw units" in " ".join(moved.warnings)


def test_a_threshold_at_the_noise_floor_is_no_slip():
    assert not doubts(study(), noise_floor=26)


def test_a_negative_a50_says_what_it_means():
    table = study().eval("y = y + 17")
    fit = pk.berens(table, **OPTIONS)
    at_zero = stats.norm.cdf((fit.intercept - 26) / fit.sigma)
    assert f"POD of {100 * at_zero:.0f} % at size 0" in " ".join(fit.warnings)
    assert "size 0" not in doubts(table.eval("a = a - 5"), zero_size="fit")


def test_hits_given_as_the_signal():
    assert "Use hit_miss with hit='y'" in doubts(study().eval("y = 1 * (y > 26)"), threshold=0.5)


@pytest.mark.parametrize(
    ("name", "values", "warns"),
    [
        ("Probe", np.arange(1, 61), True),
        ("FlawID", np.arange(60) * 10 + 1000, True),
        ("Nr.", np.arange(60) // 6 + 1, True),
        ("x", np.arange(60) // 3 + 1, True),
        ("x", np.arange(60) // 5 + 1, False),
        ("depth (mils)", np.arange(1, 61), False),
        ("x", np.geomspace(5, 200, 60).round(), False),
    ],
)
def test_a_row_number_given_as_the_size(name, values, warns):
    said = doubts(study().assign(**{name: values}), size=name)
    assert ("looks like a row number or an ID" in said) == warns


def test_the_refusal_of_a_falling_line_mentions_an_id():
    with pytest.raises(pk.PodError, match="looks like a row number"):
        pk.berens(study().assign(ID=np.arange(60, 0, -1)), **OPTIONS | {"size": "ID"})
