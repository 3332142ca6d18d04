import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import podkit as pk
from podkit.risk import LossDependentNoise, noise_from_repeats, roc


def test_the_bias_of_subtracting_the_mean_is_removed():
    rng = np.random.default_rng(0)
    noise = noise_from_repeats(rng.exponential(2, (5000, 1)) + rng.normal(0, 0.35, (5000, 3)))
    assert noise.sd == pytest.approx(0.35, rel=0.025)
    assert noise.uncorrected_sd == pytest.approx(noise.sd * np.sqrt(2 / 3))
    assert noise.sample.std() == pytest.approx(noise.sd)
    assert roc(stats.expon(scale=1.68), noise).best_point.delta == pytest.approx(0.244, abs=0.006)


def test_uneven_repeats_match_an_analysis_of_variance_wide_or_long():
    rng = np.random.default_rng(1)
    wide = pd.DataFrame(rng.normal(size=(20, 4)), columns=list("abcd"))
    wide.loc[:5, "d"] = wide.loc[2, ["b", "c"]] = np.nan
    long = wide.reset_index(names="spot").melt("spot").dropna()
    fit = smf.ols("value ~ C(spot)", long).fit()
    with pytest.warns(pk.PodWarning, match="Left out"):
        results = [
            noise_from_repeats(wide, reading=list("abcd")),
            noise_from_repeats(long, reading="value", spot="spot"),
        ]
    for noise in results:
        assert noise.sd == pytest.approx(np.sqrt(fit.scale))
        assert (noise.degrees_of_freedom, noise.spots) == (fit.df_resid, 19)
        assert "Left out" in roc(1, noise).summary()


def test_one_spot_gives_the_usual_sd_and_a_warning():
    with pytest.warns(pk.PodWarning, match="2 degrees of freedom"):
        assert noise_from_repeats([1.0, 1.2, 1.7]).sd == pytest.approx(
            np.std([1, 1.2, 1.7], ddof=1)
        )


def test_equation_18_is_recovered():
    rng = np.random.default_rng(2)
    loss = rng.uniform(0, 10, (4000, 1))
    readings = loss + (0.15 + 0.05 * loss) * rng.standard_normal((4000, 3))
    law = noise_from_repeats(readings).against_loss()
    assert (law.intercept, law.slope) == pytest.approx((0.15, 0.05), rel=0.1)


def test_the_paper_takes_the_sd_at_the_mean_loss():
    curve = roc(stats.expon(scale=1.68), LossDependentNoise(0.15, 0.29))
    assert curve.pfa(1) == pytest.approx(stats.norm.sf(1 / 0.6372))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: noise_from_repeats(pd.DataFrame({"spot": [1, 2], "a": [1, 2]})), "Name the col"),
        (lambda: noise_from_repeats(pd.DataFrame({"a": [1, 2]}), reading="a"), "No spot has two"),
        (lambda: noise_from_repeats(pd.DataFrame({"a": [1]}), reading=["a", "A"]), "twice"),
        (lambda: noise_from_repeats([[1, 2], [3]]), "short rows"),
        (lambda: noise_from_repeats([[1, "x"]]), "not a number"),
        (lambda: noise_from_repeats([[0.1, 0.1, 0.1]] * 30), "agree exactly"),
        (lambda: noise_from_repeats([[1, 2]] * 30).against_loss(), "different losses"),
        (lambda: LossDependentNoise(0, 0.3), "intercept above 0"),
        (lambda: LossDependentNoise(0.1, 0.3, at="spot"), "'mean', 'local'"),
    ],
)
def test_bad_repeats_and_laws_are_refused(call, words):
    with pytest.raises(pk.PodError, match=words):
        call()
