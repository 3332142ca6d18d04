"""The coverage study itself, and a small seeded part of docs/validation.md."""

import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import podkit as pk

LINE = {"intercept": 10, "slope": 4, "sigma": 3}
TRUTH = pk.Truth.signal(a90=5, **LINE)


def on(truth, method=pk.berens, **options):
    return partial(method, size="size", signal="signal", threshold=truth.threshold, **options)


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"scatter": stats.t(3)},
        {"scatter": stats.gumbel_l(), "growth": 0.2, "bend": -0.2},
        {"boxcox_lambda": 0.3},
    ],
)
def test_a_truth_finds_nine_flaws_in_ten_at_its_a90(change):
    truth = pk.Truth.signal(a90=5, **LINE, **change)
    signals = truth.sample(np.full(200_000, 5.0))["signal"]
    assert (signals > truth.threshold).mean() == pytest.approx(0.9, abs=0.002)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "loglog"])
def test_a_hit_miss_truth_has_its_a50_and_a90(link):
    table = pk.Truth.hit_miss(a50=2, a90=3, link=link).sample(np.repeat([2, 3], 200_000))
    assert table.groupby("size")["hit"].mean().tolist() == pytest.approx([0.5, 0.9], abs=0.004)


def test_every_outcome_is_counted():
    outcomes = iter([6.0, 7.0, 4.0, np.inf, None] * 4)

    def scripted(_table):
        if (bound := next(outcomes)) is None:
            raise ZeroDivisionError("no luck")
        return SimpleNamespace(a90=3.0, a90_95=bound, warnings=())

    with pytest.warns(pk.PodWarning, match="failed in 4 of 20 trials.*no luck"):
        study = pk.coverage_study(TRUTH, [1, 2], {"<i>": scripted}, trials=20)
    expected = {"coverage": 0.6, "error": np.sqrt(0.24 / 20), "median_ratio": 1.4, "unbounded": 0.2}
    expected |= {"failed": 0.2, "warned": 0, "silent_misses": 0.2}
    assert study.to_frame().loc["<i>"].to_dict() == pytest.approx(expected)
    assert "<i>" not in study._repr_html_()
    labels = [text.get_text() for text in study.plot().get_legend().get_texts()]
    assert {"too small: 4", "no fit: 4"} <= set(labels)


def test_an_executor_changes_nothing_and_a_seed_does():
    run = partial(pk.coverage_study, TRUTH, np.linspace(1, 9, 20), {"m": on(TRUTH)}, trials=12)
    here = run().trials()
    with ThreadPoolExecutor(2) as threads, ProcessPoolExecutor(1, get_context("spawn")) as pool:
        pd.testing.assert_frame_equal(run(executor=threads).trials(), here, rtol=1e-9)
        pd.testing.assert_frame_equal(run(executor=pool).trials(), here, rtol=1e-9)
        fit = on(TRUTH)
        local = {"m": lambda table: fit(table)}
        study = pk.coverage_study(*run.args[:2], local, trials=12, executor=pool)
        pd.testing.assert_frame_equal(study.trials(), here, rtol=1e-9)
        lock = threading.Lock()
        with pytest.raises(pk.PodError, match="cannot be sent to another process"):
            pk.coverage_study(TRUTH, [1], {"m": lambda table: lock}, trials=2, executor=pool)
    assert not run(seed=1).trials().equals(here)


CURVED = pk.Truth.signal(a90=1.5, **LINE, boxcox_lambda=0.3)
HITS = partial(pk.hit_miss, size="size", hit="hit")


@pytest.mark.filterwarnings("ignore::podkit.errors.PodWarning")
@pytest.mark.parametrize(
    ("truth", "count", "method", "usual"),
    [
        (TRUTH, 20, on(TRUTH, noise_floor=21, saturation=39), "wald"),
        (CURVED, 100, on(CURVED, signal_scale="boxcox"), "exact"),
        (pk.Truth.hit_miss(a50=3.8, a90=5.4), 60, HITS, "wald"),
        (CURVED, 100, on(CURVED, pk.binomial_berens, signal_scale="boxcox"), "binomial"),
        (TRUTH, 40, on(TRUTH, pk.quantile_regression), "bootstrap"),
    ],
    ids=["censored", "box-cox", "hit-miss", "binomial", "quantile"],
)
def test_auto_covers_where_the_usual_bound_does_not(truth, count, method, usual):
    methods = {"auto": method, "usual": partial(method, bound=usual)}
    table = pk.coverage_study(truth, np.linspace(1, 9, count), methods, trials=400).to_frame()
    # 400 trials put 95 % between these, 2.5 standard errors away.
    assert 0.922 < table.loc["auto", "coverage"] < 0.978
    assert table.loc["usual", "coverage"] < table.loc["auto", "coverage"] - 0.025


def test_the_diagnostics_catch_a_bend_that_breaks_the_bound():
    truth = pk.Truth.signal(a90=5, **LINE, bend=0.25)
    study = pk.coverage_study(
        truth, np.linspace(1, 9, 100), {"m": on(truth)}, trials=40, diagnose=True
    )
    row = study.to_frame().loc["m"]
    assert row["coverage"] < 0.6
    assert row["doubted"] > 0.9
