import numpy as np
import pytest
from scipy import stats

import podkit as pk

TRUTH = pk.Truth.signal(a90=5, intercept=10, slope=4, sigma=3)


def pilot(count):
    table = TRUTH.sample(np.linspace(1, 9, count))
    return pk.berens(table, size="size", signal="signal", threshold=TRUTH.threshold)


def test_with_a_huge_pilot_the_chance_is_the_power_of_the_exact_test():
    known, required, sizes = pilot(200_000), 5.6, np.linspace(1, 9, 30)
    plan = pk.plan_study(known, 30, required=required, trials=600).to_frame().iloc[0]
    root = np.sqrt(1 / 30 + (required - 5) ** 2 / np.sum((sizes - 5) ** 2))
    critical = stats.nct.ppf(0.95, 28, stats.norm.ppf(0.9) / root)
    power = stats.nct.sf(critical, 28, stats.norm.ppf(known.pod(required)) / root)
    assert plan["chance"] == pytest.approx(power, abs=3 * np.sqrt(power * (1 - power) / 600))


def test_more_specimens_tighten_the_bound_but_not_the_pilots_own_doubt():
    small = pilot(15)
    plan = pk.plan_study(small, [15, 3000], required=small.a90, trials=150)
    few, many = (row for _, row in plan.to_frame().iterrows())
    assert small.a90 < many["a90_95"] < few["a90_95"]
    assert 0.2 < many["chance"] < 0.55
    assert many["high"] == pytest.approx(small.size_at(0.9, 0.9), rel=0.04)
    assert len(plan.plot().lines) == 2


def test_hits_and_misses_need_sizes_where_the_pod_rises():
    table = pk.Truth.hit_miss(a50=3, a90=4).sample(np.linspace(1, 9, 400))
    fit = pk.hit_miss(table, size="size", hit="hit")
    plan = pk.plan_study(fit, 60, size_ranges=[(2, 6), (6, 9)], required=5, trials=40).to_frame()
    assert plan["chance"][0] > 0.7
    assert plan["unbounded"][1] > 0.9


def test_bad_plans():
    with pytest.raises(pk.PodError, match="needs a berens or hit_miss fit"):
        pk.plan_study("pilot")
    with pytest.raises(pk.PodError, match=r"\(smallest, largest\)"):
        pk.plan_study(pilot(20), size_ranges=[(5, 2)])
    with pytest.warns(pk.PodWarning, match="beyond the pilot's sizes"):
        pk.plan_study(pilot(20), 10, size_ranges=[(1, 20)], trials=20)
