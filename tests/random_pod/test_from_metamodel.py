"""Random PODs from kriging and polynomial chaos."""

import numpy as np
import pytest
from scipy import stats

import podkit as pk

LAWS = {"x": stats.uniform(-1, 2), "idle": stats.uniform(0, 1)}
SETTINGS = {"size": "a", "signal": "y", "threshold": 10, "inputs": LAWS}
Z90 = stats.norm.ppf(0.9)


def runs(n, seed=0):
    """The curve at x is the cdf of N(5 − x, 0.2²)."""
    table = pk.design({"a": stats.uniform(2, 6), **LAWS}, n, seed=seed)
    noise = np.random.default_rng(seed).normal(0, 0.4, n)
    return table.assign(y=2 * table["a"] + 2 * table["x"] + noise)


# The tolerances are those of a straight-line regression, so the chaos is given that degree.
@pytest.mark.parametrize(
    ("method", "options"), [("kriging", {}), ("polynomial_chaos", {"degree": 1})]
)
def test_against_the_known_curves(method, options):
    fit = getattr(pk, method)(runs(128), **SETTINGS, **options)
    pod = pk.RandomPod.from_metamodel(fit, samples=1024)
    mean, averaged = pod.mean(), pod.averaged()
    assert mean.a90 == pytest.approx(5 + 0.2 * Z90, abs=0.08)
    assert pod.quantile(0.75).a90 == pytest.approx(5.5 + 0.2 * Z90, abs=0.1)
    assert pod.variance() == pytest.approx(1 / 3, rel=0.15)
    assert pod.variance() < pod.variance(0.95)
    assert pod.sensitivity().to_numpy() == pytest.approx([1, 0], abs=0.03)
    assert averaged.a90 == pytest.approx(fit.a90, abs=0.01)
    # Regression theory gives the POD-mean's a90 a standard error of σ·√((1 + z²/2)/n).
    error = 0.2 * np.sqrt((1 + Z90**2 / 2) / 128)
    assert mean.a90_95 - mean.a90 == pytest.approx(1.645 * error, rel=0.5)


def test_curves_beyond_the_tested_sizes_warn():
    fit = pk.polynomial_chaos(runs(64), **SETTINGS).with_threshold(4.5)
    with pytest.warns(pk.PodWarning, match="% of the curves have their a50 or a90 beyond"):
        pk.RandomPod.from_metamodel(fit, samples=256)


def test_another_kind_of_fit_is_refused():
    fit = pk.berens(runs(40), size="a", signal="y", threshold=10)
    with pytest.raises(pk.PodError, match="not a Berens"):
        pk.RandomPod.from_metamodel(fit)
