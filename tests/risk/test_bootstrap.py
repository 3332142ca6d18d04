import numpy as np
import pandas as pd
import pytest
from scipy import stats

import podkit as pk
from podkit.risk import roc

LOSS, NOISE = stats.expon(scale=1.68), stats.norm(0, 0.35)
TRUTH = np.array([0.24417, 32.806])


def sampled(kind, count, rng):
    losses, errors = rng.exponential(1.68, count), rng.normal(0, 0.35, count)
    if kind == "readings":
        return roc(losses + rng.normal(0, 0.35, count), errors, includes_noise=True)
    return roc(LOSS if kind == "noise" else losses, NOISE if kind == "signal" else errors)


@pytest.mark.parametrize("kind", ["readings", "both", "signal", "noise"])
def test_intervals_cover_the_truth_and_are_no_wider_than_the_scatter_needs(kind):
    rng = np.random.default_rng(0)
    tables = np.array([sampled(kind, 60, rng).interval(draws=200, seed=i) for i in range(80)])
    estimate, lower, upper = np.moveaxis(tables, -1, 0)
    # Fewer than 70 of 80 has a chance of 0.2 % at a true coverage of 95 %.
    assert (((lower <= TRUTH) & (upper >= TRUTH)).sum(axis=0) >= 70).all()
    assert ((upper - lower).mean(axis=0) < 6.5 * estimate.std(axis=0)).all()


def test_a_large_sample_gives_the_delta_method_width():
    count, pfa, miss = 20_000, 0.13229, 0.20523
    sd = np.sqrt((pfa**3 * (1 - pfa) + miss**3 * (1 - miss)) / count) / TRUTH[0]
    row = sampled("readings", count, np.random.default_rng(0)).interval(draws=600).loc["delta"]
    assert row.upper - row.lower == pytest.approx(2 * 1.96 * sd, rel=0.15)


def test_the_seed_repeats_and_the_confidence_widens():
    curve = sampled("both", 40, np.random.default_rng(0))
    pd.testing.assert_frame_equal(curve.interval(), curve.interval(), rtol=1e-9)
    assert not curve.interval().equals(curve.interval(seed=1))
    assert (curve.interval(0.99).upper > curve.interval(0.8).upper).all()
    with pytest.raises(pk.PodError, match="at least 200"):
        curve.interval(draws=50)


def test_distributions_have_nothing_to_resample():
    with pytest.raises(pk.PodError, match="nothing to resample"):
        roc(LOSS, NOISE).interval()


@pytest.mark.filterwarnings("ignore::podkit.errors.PodWarning")
def test_noise_that_never_reaches_a_defect_gets_jeffreys_limit():
    curve = roc(stats.uniform(10, 1), np.linspace(0, 1, 30), includes_noise=True)
    upper = curve.interval(draws=20_000).loc["delta", "upper"]
    assert upper == pytest.approx(stats.beta(0.5, 30.5).ppf(0.975), rel=0.06)
