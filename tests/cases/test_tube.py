import numpy as np
import pytest
from scipy import stats

import podkit as pk
from podkit.cases import tube

OPTIONS = {"size": "a", "signal": "ProjY", "threshold": tube.THRESHOLD, "signal_scale": "boxcox"}
RUN = {"P1": 0.3, "P2": 0.2, "flaws": 1, "E": 1.09, "h1": 9, "h2": 9, "ebav1": 0.5, "ebav2": 0.5}


def test_a_hundred_runs_resemble_the_paper():
    runs, paper = tube.runs(), tube.PUBLISHED["berens"]
    fit = pk.berens(runs, **OPTIONS)
    assert fit.boxcox_lambda == pytest.approx(paper["boxcox_lambda"], abs=0.1)
    assert fit.r2 == pytest.approx(paper["r2"], abs=0.02)
    assert fit.a90 == pytest.approx(paper["a90"], abs=0.015)
    assert runs["a"].std() == pytest.approx(0.12, abs=0.005)
    assert runs[list(tube.INPUTS)].corrwith(fit.residuals()["residual"]).abs().idxmax() == "ebav1"
    assert "synthetic" in fit.summary()


def test_the_true_curve_matches_plain_monte_carlo_over_all_inputs():
    runs = pk.design(tube.ALL_INPUTS, 100_000, "monte-carlo")
    size = np.where(runs["flaws"] == 2, runs[["P1", "P2"]].max(axis=1), runs["P1"])
    found, expected = tube.simulate(runs) > tube.THRESHOLD, tube.true_curve().pod(size)
    for low in np.arange(0.2, 0.32, 0.02):
        here = (size > low) & (size < low + 0.02)
        test = stats.binomtest(int(found[here].sum()), int(here.sum()), expected[here].mean())
        assert test.pvalue > 0.001
    assert tube.true_curve().a90 == pytest.approx(0.30, abs=0.002)


def test_the_signal_responds_as_a_wear_should():
    base = tube.simulate(RUN)
    for change in ({"P1": 0.35}, {"flaws": 2}, {"E": 1.05}, {"ebav1": 0.1}):
        assert tube.simulate(RUN | change) > base
    assert tube.simulate(RUN | {"P2": 0.5, "h2": 6, "ebav2": 0}) == base
    assert pk.lissajous_features(tube.lissajous(RUN)).proj_y == base


def test_one_run_equals_its_row_of_a_table_and_the_bar_stays_outside_the_metal():
    runs = tube.runs(16)
    assert tube.simulate(runs.iloc[5].to_dict()) == pytest.approx(runs["ProjY"][5])
    assert (runs["ebav1_mm"] >= -runs["P1"]).all()


def test_the_papers_line_gives_the_papers_a90():
    fit = pk.berens(tube.berens_sample(50_000), **{**OPTIONS, "signal_scale": 0.3})
    assert fit.a90 == pytest.approx(0.2986, rel=0.003)


@pytest.mark.parametrize(
    ("run", "message"),
    [({"P1": 0.3}, "needs the inputs"), (RUN | {"P1": 2}, "wall"), (RUN | {"flaws": 3}, "1 or 2")],
)
def test_impossible_runs_are_explained(run, message):
    with pytest.raises(pk.PodError, match=message):
        tube.simulate(run)
