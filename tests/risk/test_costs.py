import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import podkit as pk
from podkit import risk

COSTS = {"inspection": 0.001, "repair": 0.01, "failure": 1.0}
chances = st.floats(0, 1)


@given(pod=chances, pfa=chances)
def test_polar_coordinates_go_there_and_back(pod, pfa):
    there = risk.operating_point(pod=pod, pfa=pfa)
    back = risk.operating_point(alpha=there.alpha, delta=there.delta)
    assert (back.pod, back.pfa) == pytest.approx((pod, pfa), abs=1e-12)


def test_alpha_is_measured_from_the_axis_of_no_false_alarms():
    point = risk.operating_point(alpha=[0, 30, 90], delta=0.5)
    assert point.pfa == pytest.approx([0, 0.25, 0.5], abs=1e-15)
    assert point.pod == pytest.approx([0.5, 1 - np.sqrt(3) / 4, 1], abs=1e-15)
    assert risk.operating_point(pod=1, pfa=0).alpha == 0


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"alpha": 10, "delta": 1.2}, "outside the unit square.*at most 1.015"),
        ({"alpha": 91, "delta": 0.1}, "between 0 and 90"),
        ({"alpha": 30, "delta": -0.1}, "delta is -0.1"),
        ({"pod": [0.5, 90], "pfa": 0.1}, "90 at position 1"),
        ({"pod": np.nan, "pfa": 0.1}, "NaN"),
        ({"pod": [0.5, 0.6], "pfa": [0.1] * 3}, "shapes"),
        ({"pod": 0.5, "delta": 0.1}, "either"),
    ],
)
def test_impossible_points_are_refused(given, words):
    with pytest.raises(pk.PodError, match=words):
        risk.operating_point(**given)


def test_probabilities_and_costs_match_a_count_of_a_thousand_spots():
    # 200 defects, of which 150 are found; 800 sound spots, of which 80 are called.
    p = risk.posteriors(0.75, 0.1, prevalence=0.2)
    assert (p.p1, p.p2, p.p3, p.p4) == pytest.approx((720 / 770, 80 / 230, 50 / 770, 150 / 230))
    setting = {"prevalence": 0.2, "inspection": 1, "repair": 10, "failure": 500}
    cost = risk.expected_cost(0.75, 0.1, **setting)
    assert (cost.detection, cost.no_detection) == pytest.approx((11, (770 + 50 * 500) / 770))
    assert cost.total == pytest.approx((1000 + 230 * 10 + 50 * 500) / 1000)
    over = risk.cost_overrun(0.75, 0.1, **setting)
    assert (over.detection, over.no_detection) == pytest.approx((80 * 11 / 230, 50 * 501 / 770))
    assert over.total == pytest.approx((80 * 11 + 50 * 501) / 1000)


def test_every_corner_gives_probabilities():
    pod, pfa, gamma = np.array(list(itertools.product([0, 0.4, 1], repeat=3))).T
    p = risk.posteriors(pod, pfa, prevalence=gamma)
    assert p.p1 + p.p3 == pytest.approx(1)
    assert p.p2 + p.p4 == pytest.approx(1)
    assert (p.p3[gamma == 0] == 0).all() and (p.p2[gamma == 1] == 0).all()
    assert (p.p2[(gamma == 0) & (pfa > 0)] == 1).all()
    assert (p.p3[(gamma == 1) & (pod < 1)] == 1).all()


def test_a_perfect_tool_has_no_overrun_and_arrays_broadcast():
    over = risk.cost_overrun([[1], [0.5]], 0, prevalence=[0, 0.3, 1], **COSTS)
    assert over.detection.tolist() == [[0, 0, 0]] * 2
    assert over.no_detection[0].tolist() == [0, 0, 0]
    assert over.no_detection[1] == pytest.approx([0, 1.001 * 0.15 / 0.85, 1.001])


def test_inspection_cost_and_ratios():
    assert risk.inspection_cost(2, delta=[0, 0.01, 0.5]) == pytest.approx([4, 4, 2.04])
    assert risk.inspection_cost(2, delta=[0, 0.5], alpha=[0, 30]) == pytest.approx([4, 2.08])
    with pytest.warns(pk.PodWarning, match="unbounded"):
        assert risk.inspection_cost(2, delta=0.5, alpha=0) == np.inf
    ratios = risk.cost_ratios(**COSTS)
    assert (ratios.inspection_to_repair, ratios.repair_to_failure) == pytest.approx((0.1, 0.01))
    with pytest.raises(pk.PodError, match="above 0"):
        risk.cost_ratios(inspection=1, repair=0, failure=1)


@pytest.mark.parametrize(
    "change", [{"prevalence": 90}, {"repair": -1}, {"failure": np.inf}, {"inspection": None}]
)
def test_bad_costs_are_named(change):
    with pytest.raises(pk.PodError, match=next(iter(change))):
        risk.cost_overrun(0.9, 0.1, **{"prevalence": 0.5, **COSTS, **change})
