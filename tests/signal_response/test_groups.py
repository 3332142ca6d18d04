import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import optimize

import podkit as pk

pytestmark = pytest.mark.filterwarnings("ignore::podkit.errors.PodWarning")
OPTIONS = {"size": "a", "signal": "y", "threshold": 20, "size_scale": "log"}
WHO = np.arange(60) % 4


def study(seed=0, between=0.0):
    rng = np.random.default_rng(seed)
    size = np.exp(rng.uniform(np.log(0.5), np.log(8), 60))
    signal = -25 + 60 * np.log(size) + rng.normal(0, 10, 60) + rng.normal(0, between, 4)[WHO]
    return pd.DataFrame({"a": size, "y": signal})


def doubts(table, method=pk.berens, **options):
    return " ".join(method(table, **OPTIONS | options).warnings)


@pytest.mark.parametrize(
    "labels",
    [
        ["Анна", "Борис", "Вера", "Глеб"],
        [101, 102, 205, 7],
        [2.25, 3.5, 5.0, 10.0],
        [True, False, True, False],
        ["x", None, "x", None],
        pd.date_range("2024-01-01", periods=4),
        pd.Categorical(list("ABCD")),
    ],
    ids=["names", "codes", "settings", "switch", "gaps", "dates", "categories"],
)
def test_a_grouping_is_known_by_its_values(labels):
    table = study().assign(**{"検査員": pd.Series(labels).take(WHO).reset_index(drop=True)})
    table["y"] += 15 * (WHO % 2)
    remedy = "Pass specimen='検査員'"
    if table["検査員"].isna().any():
        remedy = "Fill in that column's empty cells"
    elif table["検査員"].nunique() == 2:
        remedy = "Pass inspector='検査員'"
    assert remedy in doubts(table)


@pytest.mark.parametrize("method", [pk.binomial_berens, pk.quantile_regression])
def test_the_other_methods_check_too(method):
    assert "column 'who'" in doubts(study().assign(who=WHO).eval("y = y + 8 * who"), method)


@pytest.mark.parametrize(("p_value", "others", "warns"), [(0.02, 0, 1), (0.03, 0, 0), (0.02, 1, 0)])
def test_the_level_is_that_of_the_f_test_shared_among_the_columns(p_value, others, warns):
    def shifted(offset):
        return study().assign(who=WHO, y=lambda t: t["y"] + offset * (WHO == 0))

    def excess(offset):
        line = "y ~ np.log(a) + I(np.log(a) ** 2)"
        full, plain = (smf.ols(f, shifted(offset)).fit() for f in (line + " + C(who)", line))
        return full.compare_f_test(plain)[1] - p_value

    table = shifted(optimize.brentq(excess, 0, 30, xtol=0.01))
    table = table.assign(lot=np.arange(60) // 20) if others else table
    assert ("column 'who'" in doubts(table)) == warns


def test_columns_that_restate_the_signal_or_measure_something_are_no_grouping():
    table, rng = study(), np.random.default_rng(0)
    table = table.assign(
        found=table["y"] > 20,
        grade=pd.qcut(table["y"], 3, ["weak", "fair", "strong"]),
        size_class=pd.qcut(table["a"], 4).astype(str),
        again=(table["y"] + rng.normal(0, 3, 60)).round(),
        ID=[f"F{i}" for i in range(60)],
        lists=[[i] for i in range(60)],
    )
    assert not doubts(table)


@pytest.mark.parametrize(("levels", "warns"), [(10, True), (15, False)])
def test_fractions_with_many_levels_are_a_measurement(levels, warns):
    table = study().assign(gap=np.arange(60) % levels / levels).eval("y = y + 40 * gap")
    assert ("column 'gap'" in doubts(table)) == warns


def test_groups_with_other_slopes_are_noticed():
    table = study().assign(probe=WHO % 2)
    table["y"] += 20 * (table["probe"] - 0.5) * (np.log(table["a"]) - np.log(table["a"]).mean())
    assert "rise at different rates" in doubts(table)


def test_only_what_was_not_passed_is_named():
    table = study().assign(who=WHO, site=WHO // 2, probe=np.arange(60) // 4 % 2)
    table["y"] += 15 * table["who"] + 20 * table["probe"]
    said = doubts(table, inspector="who", bound="handbook")
    assert "factors=['probe']" in said
    assert "'site'" not in said
    repeated = pd.concat([study().assign(flaw=range(60), day=day) for day in (0, 1)])
    repeated["y"] += 3 * repeated["day"] + np.random.default_rng(0).normal(0, 2, 120)
    assert "Pass inspector='day'" in doubts(repeated, flaw="flaw", bound="handbook")


def test_few_studies_are_low_and_silent_and_few_sound_ones_are_warned():
    a90 = np.exp((45 + 1.2815516 * np.hypot(12, 10)) / 60)
    fits = [pk.berens(study(seed, 12).assign(who=WHO), **OPTIONS) for seed in range(100)]
    assert np.mean([fit.a90_95 < a90 for fit in fits]) > 0.2
    assert np.mean([fit.a90_95 < a90 and not fit.warnings for fit in fits]) <= 0.07
    harmless = {"who": WHO, "lot": np.arange(60) // 10, "row": range(60)}
    assert np.mean([bool(doubts(study(s).round(2).assign(**harmless))) for s in range(200)]) <= 0.07


def channels(**changed):
    rng, size = np.random.default_rng(0), np.linspace(1, 8, 30)
    table = pd.DataFrame({"a": size} | {name: 10 * size + rng.normal(0, 2, 30) for name in "ABCDE"})
    return table.assign(**changed)


WIDE = {"signal": list("ABCDE"), "size_scale": "linear", "threshold": 40, "bound": "handbook"}


@pytest.mark.parametrize(
    ("changed", "dead"),
    [
        ({"E": lambda t: 80 - t["E"]}, "E"),
        ({"E": 0.0}, "E"),
        ({"B": 30.0, "C": 31.0, "E": lambda t: t["E"] - 10 * t["a"]}, "BCE"),
        ({"E": lambda t: t["E"] - 8 * t["a"]}, "E"),
        ({"E": lambda t: t["E"] - 6.5 * t["a"]}, ""),
        ({"E": lambda t: (80 - t["E"]).where(t.index % 9 == 0)}, "E"),
        ({"E": lambda t: (80 - t["E"]).where(t.index % 12 == 0)}, ""),
        ({}, ""),
    ],
    ids=["falls", "zero", "three", "a fifth", "a third", "4 readings", "3 readings", "none"],
)
def test_a_dead_channel_is_named(changed, dead):
    said = doubts(channels(**changed), **WIDE)
    assert said.count("does not rise") == min(len(dead), 1)  # one warning names them all
    assert "".join(name for name in "ABCDE" if f"inspector {name!r}" in said) == dead


def test_an_inspector_who_had_only_flaws_under_the_floor_is_not_dead():
    table = channels(E=lambda t: t["E"].where(t["a"] < 3))
    assert "does not rise" not in doubts(table, **WIDE, noise_floor=35)


def test_a_dead_device_is_named_even_where_it_leaves_no_curve():
    table = channels(B=lambda t: 200 - 2 * t["B"]).melt("a", ["A", "B"], "probe", "y")
    with pytest.raises(pk.PodError, match=r"slope is not positive.*device 'B' does not rise"):
        pk.berens(table, **OPTIONS, device="probe")
