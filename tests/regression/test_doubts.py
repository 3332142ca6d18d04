"""Warnings as data, and `refit`, on synthetic studies."""

import copy
import json
import pickle
import pydoc
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import podkit as pk
from podkit.doubts import prioritised
from podkit.messages import advice

pytestmark = pytest.mark.filterwarnings("ignore::podkit.PodWarning")
SIGNAL = {"size": "a", "signal": "y", "threshold": 60}


def study(seed=0, inspectors=0.0, count=120):
    """The signal is straight in the logarithm of the size."""
    rng, size, who = np.random.default_rng(seed), np.geomspace(1, 20, count), np.arange(count) % 4
    signal = 20 + 30 * np.log(size) + inspectors * (who - 1.5) + rng.normal(0, 4, count)
    return pd.DataFrame({"a": size, "y": signal, "who": np.array(list("ABCD"))[who]})


def messy(seed=0):
    table = study(seed, inspectors=6)
    return table.assign(y=table["y"].clip(upper=95))


def codes(fit):
    return [doubt.code for doubt in fit.warnings]


def test_the_warning_that_is_issued_is_the_one_in_the_result():
    with pytest.warns(pk.PodWarning) as heard:
        fit = pk.berens(messy(), **SIGNAL)
    assert len(heard) == len(fit.warnings) > 1
    assert all(
        each.message.args[0] is doubt for each, doubt in zip(heard, fit.warnings, strict=True)
    )
    assert {each.filename for each in heard} == {__file__}


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda doubt: pickle.loads(pickle.dumps(doubt))])
def test_a_doubt_is_a_string_and_survives_a_copy(copied):
    doubt = pk.berens(messy(), **SIGNAL).warnings[0]
    assert json.loads(json.dumps(doubt)) == str(doubt) == doubt
    again = copied(doubt)
    assert (again, again.code, again.remedies) == (doubt, doubt.code, ({"saturation": 95.0},))
    doubt.remedies[0].clear()
    assert doubt.remedies == again.remedies


@pytest.mark.parametrize("seed", range(5))
def test_a_messy_table_gets_its_causes_in_order_and_in_few_words(seed):
    fit = pk.berens(messy(seed), **SIGNAL)
    assert codes(fit)[:2] == ["undeclared-saturation", "undeclared-groups"]
    assert len(" ".join(fit.warnings).split()) < 200
    for _ in range(3):
        if fit.warnings and fit.warnings[0].remedies:
            fit = fit.refit(**fit.warnings[0].remedies[0])
    assert not [doubt for doubt in fit.warnings if doubt.remedies]
    assert fit.a90 == pytest.approx(np.exp((40 + 1.2816 * np.hypot(4, 6.7)) / 30), rel=0.1)


OPTIONS = {
    "size_scale": ["linear", "log", "auto"],
    "signal_scale": ["linear", "boxcox"],
    "degree": [1, 2],
    "scatter": ["even", "size"],
    "saturation": [None, 95],
    "bound": ["auto", "handbook", "wald"],
    "factors": [None, "WHO"],
}


@given(st.fixed_dictionaries({name: st.sampled_from(each) for name, each in OPTIONS.items()}))
def test_every_remedy_changes_something_and_refit_takes_it(options):
    table = messy()
    table["y"] += 0.5 * table["a"] * np.random.default_rng(1).standard_t(3, 120) * (table["y"] < 95)
    fit = pk.berens(table, **SIGNAL, **options)
    for remedy in (remedy for doubt in fit.warnings for remedy in doubt.remedies):
        assert remedy
        assert all(options.get(name) != value for name, value in remedy.items())
        assert fit.refit(**remedy).a90 > 0


def test_refit_is_the_same_call_with_changes_and_issues_its_warnings():
    table = messy()
    fit = pk.berens(table, **SIGNAL, saturation=95, bound="wald")
    direct = pk.berens(table, **SIGNAL, saturation=95, bound="wald", size_scale="log")
    table["y"] = 0.0  # the fit keeps its own copy
    with pytest.warns(pk.PodWarning, match="column 'who'"):
        again = fit.refit(size_scale="log")
    assert (again.a90_95, again.bound) == (direct.a90_95, "wald")


def test_refit_can_change_the_method_but_drops_nothing_that_matters():
    table = study()
    fit = pk.berens(table, **SIGNAL, size_scale="log", bound="exact")
    other = pk.binomial_berens(table, **SIGNAL, size_scale="log")
    assert fit.refit(method="binomial_berens").a90_95 == other.a90_95
    with_factors = fit.refit(factors=["who"], bound="auto")
    with pytest.raises(pk.PodError, match="binomial_berens does not take factors="):
        with_factors.refit(method="binomial_berens")
    assert with_factors.refit(method="binomial_berens", factors=None).a90_95 == other.a90_95
    with pytest.raises(pk.PodError, match="berens does not take sise="):
        fit.refit(sise="a")
    with pytest.raises(pk.PodError, match="method must be one of"):
        fit.refit(method="read_table")


def test_hits_that_were_passed_as_signals_are_refitted_as_hits():
    table = study(inspectors=0).assign(y=lambda table: 1 * (table["y"] + table.index % 7 * 5 > 75))
    fit = pk.berens(table, size="a", signal="y", threshold=0.5)
    assert codes(fit)[0] == "hits-as-signals"
    direct = pk.hit_miss(table, size="a", hit="y")
    assert fit.refit(**fit.warnings[0].remedies[0]).a90_95 == direct.a90_95


def test_a_derived_curve_goes_through_its_steps_again():
    table, log = study(inspectors=3), {"size_scale": "log"}
    fit = pk.berens(table, **SIGNAL, factors=["who"])
    direct = pk.berens(table, **SIGNAL, factors=["who"], **log).at({"who": "A"})
    level = fit.at({"who": "A"}).with_threshold(70)
    assert level.refit(**log).a90_95 == direct.with_threshold(70).a90_95
    assert level.refit(**log, threshold=60).a90_95 == direct.a90_95
    named = pk.berens(table, **SIGNAL, inspector="who", bound="handbook")
    assert named.curves_by()["B"].refit(**log).a90 == named.refit(**log).curves_by()["B"].a90


def test_a_curve_that_no_call_fitted_says_so():
    truth = pk.RandomPod.gaussian(lambda x: 4 + x["u"], 0.5, {"u": stats.uniform(0, 1)})
    with pytest.raises(pk.PodError, match="no call to repeat"):
        truth.mean().refit(seed=1)


def test_a_list_of_columns_in_a_remedy_keeps_those_that_were_passed():
    table = study(inspectors=6).assign(side=np.arange(120) // 4 % 2)
    (doubt,) = pk.berens(table, **SIGNAL, size_scale="log", factors="side").warnings
    assert doubt.remedies[-1] == {"factors": ["side", "who"]}


def test_an_error_holds_its_remedies():
    with pytest.raises(pk.PodError, match="uncensored") as refusal:
        pk.berens(messy(), **SIGNAL, saturation=95, bound="exact")
    assert refusal.value.remedies == ({"bound": "auto"},)
    assert pickle.loads(pickle.dumps(refusal.value)).remedies == ({"bound": "auto"},)
    assert pk.PodError("a user's own").remedies == ()


def test_warnings_of_several_curves_that_differ_only_in_the_curve_are_one():
    fit = pk.berens(study(), **SIGNAL | {"threshold": 108}, inspector="who", size_scale="log")
    with warnings.catch_warnings(record=True, action="always") as heard:
        fit.curves_by()
    (doubt,) = (w.message.args[0] for w in heard if w.message.args[0].code == "beyond-tested-sizes")
    assert all(f"inspector {name!r}" in doubt for name in "ABCD")


def test_a_symptom_is_folded_only_into_a_warning_that_may_clear_it():
    both = advice({"signal_scale": "boxcox", "size_scale": "auto"})
    cause = pk.Doubt("curve-shape", "It bends.", both)
    shared = pk.Doubt("uneven-scatter", advice({"signal_scale": "boxcox"}), symptom="the scatter")
    apart = pk.Doubt("long-lower-tail", advice({"method": "binomial_berens"}), symptom="the tail")
    first, second = prioritised([cause, shared, apart])
    assert (first.code, first.remedies, second) == ("curve-shape", cause.remedies, apart)
    assert "may also explain the scatter" in first


def test_a_size_scale_comes_before_the_ceiling_that_would_make_up_for_it():
    # The true POD is logistic in log size, with a90 = 2.71, and has no ceiling.
    sizes, firsts = np.geomspace(0.2, 20, 200), []
    for seed in range(8):
        hit = np.random.default_rng(seed).random(200) < sizes / (sizes + np.exp(-1.2))
        fit = pk.hit_miss(pd.DataFrame({"a": sizes, "hit": hit}), size="a", hit="hit")
        if {"pod-ceiling", "detects-nothing"} <= {doubt.code for doubt in fit.warnings}:
            firsts.append(fit.warnings[0].remedies[0])
    assert firsts and all(list(remedy) == ["size_scale"] for remedy in firsts)


def test_help_shows_what_a_user_can_call_and_nothing_else():
    fit = pk.berens(study(), **SIGNAL, size_scale="log")
    text = pydoc.plain(pydoc.render_doc(fit))
    assert [name for name in dir(fit) if name[0] != "_" and name not in text] == []
    assert [name for name in ("solve_size", "__init__", "fit_warnings") if name in text] == []


def test_printed_diagnostics_show_every_verdict_and_its_meaning():
    table = pk.berens(messy(), **SIGNAL).diagnostics()
    with pd.option_context("display.width", 60, "display.max_columns", 3):
        printed = str(table)
    for name, row in table.iterrows():
        (line,) = (line for line in printed.splitlines() if line.startswith(name))
        assert line.endswith(row["verdict"])
        assert row["meaning"] in " ".join(printed.split())
