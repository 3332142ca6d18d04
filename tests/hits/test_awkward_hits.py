"""Groups that differ, dead inspectors, results that make no sense, and silence on sound studies."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import podkit as pk

pytestmark = pytest.mark.filterwarnings("ignore::podkit.errors.PodWarning")
NAMED = {"flaw": "flaw", "inspector": "who", "bound": "handbook"}


def fit(table, **options):
    return pk.hit_miss(table, **{"size": "size", "hit": "hit"} | options)


def said(curve, words):
    return [doubt for doubt in curve.warnings if words in doubt]


def study(seed, shifts=(0, 0, 0, 0), flaws=120, *, shared=False):
    generator, count = np.random.default_rng(seed), len(shifts)
    reading = np.arange(flaws * count if shared else flaws)
    flaw, who = reading // count if shared else reading, reading % count
    size = np.linspace(1, 9, flaws)[flaw]
    pod = special.expit(1.2 * (size - 3.5) + np.array(shifts)[who])
    hit = 1 * (generator.random(len(size)) < pod)
    return pd.DataFrame({"flaw": flaw, "who": who, "size": size, "hit": hit})


def test_sound_studies_with_harmless_columns_are_seldom_warned():
    warned = []
    for seed in range(200):
        table, generator = study(seed), np.random.default_rng([seed, 1])
        table = table.assign(
            side=generator.choice(["left", "right"], 120),
            day=generator.integers(1, 8, 120),
            panel=table.index // 15,
            verdict=np.where(table["hit"], "reject", "accept"),
            remark=np.where(table["hit"] & (generator.random(120) < 0.3), "faint", None),
        )
        warned.append(bool(fit(table).warnings))
    assert np.mean(warned) <= 0.07


@pytest.mark.parametrize(("flaws", "levels"), [(100, 50), (400, 40)])
def test_a_harmless_column_of_many_small_groups_is_seldom_warned_of(flaws, levels):
    truth, warned = pk.Truth.hit_miss(a50=4, a90=5.5 + flaws / 200), []
    for seed in range(60):
        table = truth.sample(np.linspace(1, 9, flaws), seed)
        table["panel"] = [
            f"P{k % levels}" for k in np.random.default_rng([seed, 1]).permutation(flaws)
        ]
        warned.append(bool(said(fit(table, bound="wald"), "'panel'")))
    assert np.mean(warned) <= 0.05


@pytest.mark.parametrize(
    "labels",
    [[1, 2, 3, 4], list("甲乙丙丁"), [0.5, 1.5, 2.5, 5.0], pd.date_range("2024", periods=4)],
)
def test_a_grouping_is_found_by_its_values(labels):
    table = study(0, (2, -2, 1, -1), 200)
    table["检验员"] = pd.Series(labels)[table.pop("who")].to_numpy()
    assert said(fit(table), "Pass specimen='检验员'")


def test_moderate_differences_are_mostly_found():
    found = [bool(said(fit(study(seed, (1.2, -1.2, 1.2, -1.2))), "'who'")) for seed in range(40)]
    assert np.mean(found) > 0.6


def test_a_forgotten_inspector_is_found_beside_declared_flaws():
    table = study(0, (2, -2, 1, -1), 60, shared=True)
    table["alloy"] = table["flaw"] % 2
    assert said(fit(table, flaw="flaw", bound="handbook"), "Pass inspector='who'")
    alike = table.assign(hit=table["hit"] & ((table["alloy"] == 0) | (table["size"] > 6)), who=0)
    assert not said(fit(alike, flaw="flaw", bound="handbook"), "hides differences")


def test_inspectors_who_differ_as_the_bound_assumes_are_described_without_a_warning():
    table = study(0, 1.2 * special.ndtri((np.arange(6) + 0.5) / 6), 60, shared=True)
    curve = fit(table, flaw="flaw", inspector="who", draws=1024)
    assert curve.diagnostics().loc["Equal inspectors", "verdict"] == "doubtful"
    assert not said(curve, "hides differences")
    assert "a90 runs from" in str(curve)
    assert said(fit(table, **NAMED), "hides differences")


FAULTS = {
    "guesses": lambda hit, generator: generator.random(len(hit)) < 0.6,
    "sees nothing": lambda hit, _: 0 * hit,
    "calls everything": lambda hit, _: 0 * hit + 1,
    "is coded backwards": lambda hit, _: 1 - hit,
    "has shuffled rows": lambda hit, generator: generator.permutation(hit),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_dead_inspector_is_named(fault):
    named = 0
    for seed in range(10):
        wide = study(seed, (0.5, 0, -0.5, 0, 0), 80, shared=True).pivot(
            index="size", columns="who", values="hit"
        )
        wide[3] = 1 * FAULTS[fault](wide[3].to_numpy(), np.random.default_rng(seed))
        curve = fit(wide.reset_index(), hit=list(range(5)), bound="handbook")
        doubts = said(curve, "do not rise")
        named += len(doubts) == 1 and "inspector '3'" in doubts[0]
    assert named >= 9


def test_a_dead_group_is_named_in_a_column_that_was_not_passed():
    table = study(0, flaws=160)
    table.loc[table["who"] == 2, "hit"] = 0
    assert said(fit(table), "group '2' in column 'who' do not rise")


def test_a_dead_inspector_who_hides_the_trend_is_named_in_the_error():
    table = study(0, (0,), 80).assign(backwards=lambda table: 1 - table["hit"])
    with pytest.raises(pk.PodError, match=r"no trend.*inspector 'backwards' do not rise"):
        fit(table, hit=["hit", "backwards"])


def test_few_flaws_or_only_large_ones_do_not_make_an_inspector_dead():
    for seed in range(40):
        table = study(seed, (1.5, 0, -1.5, 0, 0, 0), 72)
        table.loc[table["size"] > 7.5, "who"] = 9
        assert not said(fit(table, inspector="who", bound="handbook"), "do not rise")


def test_no_a90_stands_beside_a_curve_that_never_reaches_90_percent():
    sizes, hits = [1, 2, 3, 4, 6, 9, 14, 20, 30], [0, 2, 10, 30, 41, 42, 43, 41, 42]
    table = pd.DataFrame({"size": sizes, "hit": hits, "n": 50})
    curve = fit(table, trials="n", size_scale="log")
    assert said(curve, "never reaches 90 %")
    assert (curve.a90, curve.a90_95) == (np.inf, np.inf)
    assert curve.pod(30) == pytest.approx(0.84, abs=0.01)
    plain = fit(table, trials="n", size_scale="log", bound="likelihood")
    assert np.isfinite(plain.a90)
    assert said(plain, "ceiling of about 0.84")
    assert not said(plain, "never reaches")


def test_a_ceiling_that_may_be_over_90_percent_leaves_a90_but_no_bound():
    sizes, hits = [1, 2, 3, 4, 6, 9, 14, 20, 30], [0, 2, 10, 30, 43, 44, 45, 44, 45]
    curve = fit(pd.DataFrame({"size": sizes, "hit": hits, "n": 50}), trials="n", size_scale="log")
    assert curve.a90 < curve.a90_95 == np.inf
    assert said(curve, "may level off at about 89 %")
    assert not said(curve, "never reaches")


def test_a_negative_a50_is_remarked():
    table = pd.DataFrame({"size": [1, 2, 4, 8], "hit": [35, 39, 44, 49], "n": 50})
    curve = fit(table, trials="n")
    assert curve.a50 < 0
    assert said(curve, "at size 0")


def test_an_id_is_not_taken_for_a_size():
    table = study(0).rename(columns={"flaw": "Probe Nr"})
    table["Probe Nr"] += 1
    assert said(fit(table, size="Probe Nr"), "row number or an ID")
    table["Probe Nr"] = np.r_[1:121:2, 120:0:-2]
    table["hit"] = np.tile([0, 1], 60)
    with pytest.raises(pk.PodError, match=r"no trend.*row number or an ID"):
        fit(table, size="Probe Nr")
