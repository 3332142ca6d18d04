import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import podkit as pk
from podkit import risk

COSTS = {"inspection": 0.001, "repair": 0.01, "failure": 1.0}
PAIR = {
    "keen": risk.operating_point(pod=0.95, pfa=0.4),
    "shy": risk.operating_point(pod=0.8, pfa=0.05),
}
START = risk.operating_point(alpha=30, delta=0.5)


def test_the_order_changes_where_the_two_lines_of_expected_cost_cross():
    ranking = risk.rank_protocols(PAIR, by="expected_cost", prevalence=[0.01, 0.5], **COSTS)
    odds = 0.01 * (0.4 - 0.05) / (0.99 * (0.95 - 0.8))
    assert ranking.changes.to_numpy().tolist() == [
        [pytest.approx(odds / (1 + odds)), "shy", "keen"]
    ]
    assert ranking.table["rank"].tolist() == [2, 1, 1, 2]
    assert "shy < keen" in pickle.loads(pickle.dumps(ranking)).summary()


def test_equal_prices_never_change_the_order_of_overruns_and_twins_tie():
    ranking = risk.rank_protocols({**PAIR, "twin": PAIR["shy"]}, **COSTS)
    assert ranking.changes.empty
    assert "keen < shy = twin" in ranking.summary()


@given(seed=st.integers(0, 999), by=st.sampled_from(["no_detection", "detection", "expected_cost"]))
def test_changes_match_a_scan_of_the_prevalence(seed, by):
    pod, pfa, price = np.random.default_rng(seed).uniform(0.05, 0.95, (3, 3))
    points = {i: risk.operating_point(pod=pod[i], pfa=pfa[i]) for i in range(3)}
    costs = {"repair": 2, "failure": 5}
    found = risk.rank_protocols(points, inspection=dict(enumerate(price)), by=by, **costs).changes
    gamma = np.linspace(1e-8, 1 - 1e-8, 5001)
    function, field = (risk.expected_cost, "total") if "cost" in by else (risk.cost_overrun, by)
    scan = getattr(function(pod, pfa, prevalence=gamma[:, None], inspection=price, **costs), field)
    flips = np.diff(np.sign(scan - np.roll(scan, 1, axis=1)), axis=0).nonzero()[0]
    assert found["prevalence"].to_numpy() == pytest.approx(gamma[flips], abs=2.1e-4)


def test_a_curves_doubts_reach_the_ranking():
    with pytest.warns(pk.PodWarning):
        rough = risk.roc([0.5, 1, 2], stats.norm())
    with pytest.warns(pk.PodWarning, match="rough: A sample"):
        assert "rough: A sample" in risk.rank_protocols({"rough": rough}, **COSTS).summary()


def test_a_budget_that_buys_little_delta_goes_to_alpha():
    result = risk.compare_strategies(
        START, alpha_gain=50, delta_gain=0.05, prevalence=0.9, shares={"a": 0.2, "b": 1}, **COSTS
    )
    assert (result.best, result.best_share) == ("b", 1)
    assert result.table.loc["a", ["alpha", "delta"]].tolist() == pytest.approx([40, 0.46])


def test_bad_choices_are_refused():
    with pytest.raises(pk.PodError, match="no cost for 'shy'"):
        risk.rank_protocols(PAIR, inspection={"keen": 1}, repair=1, failure=1)
    with pytest.raises(pk.PodError, match="'a' must be a ROC curve"):
        risk.rank_protocols({"a": (0.9, 0.1)}, **COSTS)
    with pytest.raises(pk.PodError, match="by name"):
        risk.plot_cost_map([START], prevalence=0.5, **COSTS)
    with pytest.raises(pk.PodError, match=r"delta_gain between 0 and 0\.5"):
        risk.compare_strategies(START, alpha_gain=30, delta_gain=0.6, prevalence=0.9, **COSTS)


@pytest.mark.parametrize("prevalence", [0, 0.9, 1])
@pytest.mark.parametrize("by", ["no_detection", "detection", "expected_cost"])
def test_the_map_places_techniques_and_keeps_names_as_text(prevalence, by):
    techniques = {"_a $\\x$": START, "worst": risk.operating_point(pod=0, pfa=1)}
    ax = risk.plot_cost_map(techniques, prevalence=prevalence, by=by, **COSTS)
    ax.figure.canvas.draw()
    assert ax.lines[-2].get_xydata()[0] == pytest.approx([0.25, 0.56699], abs=1e-5)
    assert len(ax.get_legend().get_texts()) == 2


def test_names_stay_text_in_a_ranking():
    ranking = risk.rank_protocols({"<b>$\\x$": START, **PAIR}, by="expected_cost", **COSTS)
    assert "<b>$" not in ranking._repr_html_()
    ax = ranking.plot()
    ax.figure.canvas.draw()
    assert len(ax.lines) == 3 + len(ranking.changes)


@pytest.mark.parametrize("noise", [stats.norm(0, 0.5), np.linspace(-1, 1, 30)])
def test_the_widget_follows_its_threshold(noise):
    widget = risk.roc(np.linspace(0, 3, 40), noise).explore()
    before = bytes(widget.picture.value)
    widget.controls["threshold"].value = 2
    assert bytes(widget.picture.value) != before
