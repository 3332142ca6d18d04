import numpy as np
import pytest

import podkit as pk
from podkit import risk
from podkit.cases import wharf


@pytest.mark.parametrize(
    ("protocol", "delta", "alpha"),
    [("P1", 0.14134, 28.777), ("P2a", 0.24417, 32.806), ("P3", 0.33636, 35.916)],
)
def test_best_points_in_the_mud_at_25_years(protocol, delta, alpha):
    best = wharf.curve(protocol).best_point
    assert best.delta == pytest.approx(delta, abs=5e-6)
    assert best.alpha == pytest.approx(alpha, abs=5e-4)


def test_the_equations_favour_s1_where_the_paper_prints_s3():
    start = risk.operating_point(alpha=30, delta=0.5)
    result = risk.compare_strategies(
        start, alpha_gain=30, delta_gain=0.3, prevalence=0.9, **wharf.COSTS
    )
    expected = [0.8394, 0.6346, 0.7482, 0.7995]
    assert result.table["no_detection"].tolist() == pytest.approx(expected, abs=5e-5)
    assert (result.best, result.best_share) == ("S1", 0)


@pytest.mark.parametrize("alpha", range(10, 90, 10))
def test_the_overrun_with_detection_has_no_minimum_in_delta(alpha):
    point = risk.operating_point(alpha=alpha, delta=np.linspace(0, 0.6, 601))
    costs = {**wharf.COSTS, "inspection": risk.inspection_cost(0.001, delta=point.delta)}
    overrun = risk.cost_overrun(point.pod, point.pfa, prevalence=0.9, **costs)
    assert (np.diff(overrun.detection) > 0).all()


def test_table_3_keeps_its_ranking_but_its_printed_values_fit_no_one_point():
    table = wharf.table3()
    assert table["rank"].tolist() == [1, 2, 3] * 3
    p1 = table.xs("P1", level="protocol")
    gamma = p1.index.to_numpy()

    def implied(overrun):
        p3 = overrun.to_numpy() / 1.0025
        return p3 / (1 - p3) * (1 - gamma) / gamma

    assert implied(p1["no_detection_paper"]) == pytest.approx([0.258, 0.201, 0.091], abs=5e-4)
    best = wharf.curve("P1").best_point
    assert implied(p1["no_detection"]) == pytest.approx((1 - best.pod) / (1 - best.pfa))


def test_loss_grows_with_age_and_is_worse_at_low_tide():
    means = np.array([[wharf.loss(z, age).mean() for age in wharf.AGES] for z in wharf.ZONES])
    assert (np.diff(means, axis=0) > 0).all() and (np.diff(means, axis=1) > 0).all()
    assert wharf.loss().sf(1.68) == pytest.approx(np.exp(-1))


def test_stand_ins_say_so():
    assert "synthetic" not in wharf.curve("p1").summary()
    stand_in = wharf.curve("P1", "low tide", 10)
    assert "synthetic" in stand_in.summary()
    assert "synthetic" in stand_in.plot().get_title("left")
    assert "synthetic" in risk.rank_protocols({"P1": stand_in}, **wharf.COSTS).summary()
    ax = risk.plot_cost_map({"P1": stand_in}, prevalence=0.9, **wharf.COSTS)
    assert any("synthetic" in text.get_text() for text in ax.texts)
    noise = risk.noise_from_repeats(wharf.repeats("P2a"), reading=["first", "second", "third"])
    assert "synthetic" in risk.roc(1, noise).summary()
    assert noise.sd == pytest.approx(0.35, rel=0.1)


@pytest.mark.parametrize("number", range(1, 12))
def test_each_figure_draws(number):
    ax = wharf.figure(number)
    ax.figure.canvas.draw()
    assert ax.get_title("left").startswith(f"Figure {number}:")
    assert len(ax.get_legend().get_texts()) >= 2


def test_unknown_names_are_refused():
    for call in (
        lambda: wharf.curve("P4"),
        lambda: wharf.loss("splash"),
        lambda: wharf.loss(age=0),
        lambda: wharf.figure(12),
    ):
        with pytest.raises(pk.PodError):
            call()
