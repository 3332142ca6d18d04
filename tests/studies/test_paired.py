"""Comparisons of techniques on the same flaws, and verdicts against a margin."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import podkit as pk

pytestmark = pytest.mark.filterwarnings("ignore::podkit.errors.PodWarning")
SIGNAL = partial(pk.berens, size="a", threshold=2, size_scale="log", signal_scale="log")
HITS = partial(pk.hit_miss, size="a", size_scale="log")


def study(seed=0, count=40, gain=0.15, noise=0.1):
    """The new technique's a90 is exp(−gain) times the old one's."""
    generator, size = np.random.default_rng(seed), np.geomspace(0.6, 8, count)
    seen = np.log(size) + generator.normal(0, 0.3, count)
    old, new = np.exp(np.array([seen, seen + gain]) + generator.normal(0, noise, (2, count)))
    table = pd.DataFrame({"id": [f"F{i}" for i in range(count)], "a": size, "old": old, "new": new})
    return table.assign(old_hit=old > 2, new_hit=new > 2)


def pair(table, other=None, **options):
    other = table if other is None else other
    return {
        "old": SIGNAL(table, signal="old", **options),
        "new": SIGNAL(other, signal="new", **options),
    }


def interval(curves, **options):
    row = pk.compare(curves, **options).differences.loc[("new", "a90")]
    return row.iloc[:3].to_numpy(float)


def test_the_interval_is_the_jackknife_of_plain_least_squares():
    table = study()

    def difference(part):
        logs = []
        for name in ("old", "new"):
            x, y = np.log(part["a"]), np.log(part[name])
            slope, intercept = np.polyfit(x, y, 1)
            sigma = np.std(y - intercept - slope * x)
            logs.append((np.log(2) + stats.norm.ppf(0.9) * sigma - intercept) / slope)
        return logs[1] - logs[0]

    each = [difference(table.drop(row)) for row in table.index]
    half = stats.t.ppf(0.95, 38) * np.sqrt(39 * np.var(each))
    expected = np.expm1(difference(table) + np.array([0, -half, half]))
    assert interval(pair(table), paired=True, confidence=0.9) == pytest.approx(expected)


def test_a_gain_that_pairing_sees_is_hidden_without_it():
    seen = covered = unpaired = 0
    for seed in range(60):
        curves = pair(study(seed))
        _, low, high = interval(curves, paired=True)
        seen, covered = seen + (high < 0), covered + (low < np.expm1(-0.15) < high)
        unpaired += interval(curves)[2] < 0
    assert seen >= 54 and unpaired <= 12
    assert covered >= stats.binom.ppf(0.001, 60, 0.95)


@pytest.mark.parametrize(
    "fit",
    [
        partial(SIGNAL, signal="old", noise_floor=1, saturation=6),
        partial(SIGNAL, signal="old", signal_scale="boxcox"),
        partial(SIGNAL, signal=["old", "new"], draws=200),
        partial(HITS, hit="old_hit", link="cloglog"),
        partial(HITS, hit="old_hit", firth=True),
        partial(HITS, hit="old_hit", pod_floor=0.02, pod_ceiling=0.99),
    ],
)
def test_a_curve_without_a_flaw_is_the_fit_of_the_table_without_it(fit):
    table = study(count=80)
    whole, part = fit(table), fit(table.drop([41, 50]))
    kept = ~np.isin(whole.readings.positions, [41, 50])
    sizes = whole.estimator.sizes_from(kept, np.array([0.5, 0.9]))
    assert sizes == pytest.approx([part.a50, part.a90], rel=1e-4)
    assert sizes[1] != pytest.approx(whole.a90, rel=1e-3)


def test_a_moved_threshold_is_the_one_compared():
    table = study()
    moved = {name: curve.with_threshold(3) for name, curve in pair(table).items()}
    assert interval(moved, paired=True) == pytest.approx(
        interval(pair(table, threshold=3), paired=True)
    )


@given(st.integers(0, 1000))
@settings(max_examples=5, deadline=None, derandomize=True)
def test_named_flaws_match_in_any_order_and_the_reference_only_turns_the_ratio(seed):
    table = study(seed, count=20)
    by_row = interval(pair(table), paired=True)
    curves = pair(table, table.sample(frac=1, random_state=seed), flaw="id")
    assert interval(curves, paired=True) == pytest.approx(by_row)
    turned = pk.compare(curves, "new", paired=True).differences.loc[("old", "a90")]
    assert 1 / (1 + turned[["difference", "upper", "lower"]].to_numpy(float)) == pytest.approx(
        1 + by_row
    )


def test_a_missing_reading_does_not_shift_the_rows():
    table = study()
    table.loc[[3, 20], "new"] = np.nan
    comparison = pickle.loads(pickle.dumps(pk.compare(pair(table), paired=True)))
    assert "38 flaws matched by row, and 2 more in only one" in comparison.summary()
    named = pair(table, table.dropna(), flaw="id")
    assert interval(pair(table), paired=True) == pytest.approx(interval(named, paired=True))
    half_named = {"old": named["old"], "new": pair(table)["new"]}
    assert interval(half_named, paired=True) == pytest.approx(interval(named, paired=True))


def test_many_flaws_give_the_known_error():
    # Both sds are √0.1 and their correlation is 0.9, so log a90 has a closed-form variance.
    count, z = 4000, stats.norm.ppf(0.9)
    table = study(count=count, gain=0)
    x = np.log(table["a"])
    reach = (np.log(2) + z * np.sqrt(0.1) - x.mean()) ** 2 / x.var()
    variance = 2 * 0.1 / count * ((1 + reach) * (1 - 0.9) + z**2 / 2 * (1 - 0.9**2))
    _, low, high = np.log1p(interval(pair(table), paired=True))
    assert (high - low) / 2 == pytest.approx(1.98 * np.sqrt(variance), rel=0.2)


def test_two_teams_of_inspectors_widen_the_interval():
    table, shifts = study(gain=0), np.exp([-0.2, 0, 0.2])
    for name in ("old", "new"):
        table[[f"{name} {k}" for k in range(3)]] = np.outer(table[name], shifts)
    teams = {
        n: SIGNAL(table, signal=[f"{n} {k}" for k in range(3)], draws=200) for n in pair(table)
    }
    _, low, high = np.log1p(interval(teams, paired=True))
    # Each team's mean has the error 0.2/√3.
    assert (high - low) / 2 > stats.t.ppf(0.975, 4) * 0.2 * np.sqrt(2 / 3)


def test_hits_gain_from_pairing_too():
    table = study(count=200, gain=0.2)
    curves = {name: HITS(table, hit=f"{name}_hit") for name in ("old", "new")}
    (_, low, high), wide = interval(curves, paired=True), interval(curves)
    assert wide[1] < low < np.expm1(-0.2) < high < wide[2]
    mixed = {"old": SIGNAL(table, signal="old"), "new": curves["new"]}
    _, low, high = interval(mixed, paired=True)
    assert low < np.expm1(-0.2) < high


def test_hits_that_agree_by_luck_are_not_equivalent():
    curve = HITS(study(count=60), hit="old_hit")
    comparison = pk.compare({"old": curve, "new": curve}, paired=True, margin=0.05)
    assert comparison.verdicts == {"new": "undecided"}


@pytest.mark.parametrize(
    ("gain", "margin", "verdict"),
    [
        (0, 0.1, "equivalent"),
        (0, 0.005, "undecided"),
        (0.05, 0.1, "equivalent"),
        (0.05, None, "non-conservative"),
        (0.1, 0.1, "non-conservative"),
        (-0.2, 0.1, "conservative"),
    ],
)
def test_the_whole_interval_must_lie_within_the_margin(gain, margin, verdict):
    comparison = pk.compare(pair(study(count=300, gain=gain)), paired=True, margin=margin)
    assert comparison.verdicts == {"new": verdict} and comparison.margin == margin
    shown = {"conservative": "larger", "non-conservative": "smaller"}.get(verdict, verdict)
    assert f"{shown.capitalize()}: a90" in comparison.summary()


def test_a_margin_needs_no_pairing_but_needs_data():
    def verdict(count):
        curves = pair(study(1, count, gain=0), study(2, count + 1, gain=0))
        return pk.compare(curves, margin=0.1).verdicts["new"]

    assert (verdict(20), verdict(2000)) == ("undecided", "equivalent")


def test_pairing_is_suggested_only_for_the_same_sizes():
    table = study()
    with pytest.warns(pk.PodWarning, match="same sizes.*paired=True"):
        pk.compare(pair(table))
    assert "paired=True" in pk.compare(pair(table, table[:3:-1])).summary()
    decided = pk.compare(pair(study(gain=0.6)))
    assert "paired=True" in decided.summary() and not decided.own_warnings
    assert "paired=True" not in pk.compare(pair(table, study(count=41))).summary()
    assert "paired=True" not in pk.compare(pair(table), paired=True).summary()


def test_curves_fitted_differently_warn():
    table = study()
    curves = {"old": HITS(table, hit="old_hit"), "new": HITS(table, hit="new_hit", link="probit")}
    with pytest.warns(pk.PodWarning, match="probit link against log size, logit link"):
        pk.compare(curves, paired=True)
    curves = pair(table) | {"new": SIGNAL(table, signal="new", degree=2, scatter="size")}
    with pytest.warns(pk.PodWarning, match="a bend, scatter that changes against log size"):
        pk.compare(curves, paired=True)


def counts(table):
    return HITS(table.assign(n=2, k=1 * table["old_hit"] + table["new_hit"]), hit="k", trials="n")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda t: pair(t, t.assign(a=1.1 * t["a"])), "do not have the same sizes.*flaw="),
        (lambda t: pair(t, t[::-1]), "same sizes, but not in the same rows"),
        (lambda t: pair(t, t.drop(3)), "do not have the same sizes"),
        (
            lambda t: pair(t, t.assign(a=25.4 * t["a"]), flaw="id"),
            "Flaw 'F0' has the sizes 0.6 and",
        ),
        (lambda t: pair(t, t.assign(id="x" + t["id"]), flaw="id"), "0 flaws in common"),
        (lambda t: [counts(t), counts(t)], "fitted to counts"),
        (
            lambda t: [pk.binomial_berens(t, size="a", signal="old", threshold=2)] * 2,
            "berens or hit_miss",
        ),
    ],
)
def test_flaws_that_cannot_be_matched_are_refused(make, message):
    with pytest.raises(pk.PodError, match=message):
        pk.compare(make(study()), paired=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"paired": "id"}, "True or False"),
        ({"margin": 10}, "Write ±10 % as 0.1"),
        ({"margin": 0}, "between 0 and 1"),
        ({"margin": "0.1"}, "finite number"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(pk.PodError, match=message):
        pk.compare(pair(study()), **options)
