"""SciPy's newer distributions work wherever a frozen one does, and give its result."""

import numpy as np
import pytest
from scipy import stats

import podkit
from podkit.data.distributions import Distribution

PAIRS = {
    "normal": (stats.Normal(mu=1, sigma=0.5), stats.norm(1, 0.5)),
    "truncated": (stats.truncate(stats.Normal(), -1, 2), stats.truncnorm(-1, 2)),
    "made": (0.5 * stats.make_distribution(stats.gamma)(a=3) + 1, stats.gamma(3, 1, 0.5)),
    "mixed": (
        stats.Mixture([stats.Uniform(a=0, b=1), stats.Uniform(a=1, b=3)], weights=[0.6, 0.4]),
        stats.rv_histogram(([0.6, 0.4], [0, 1, 3]), density=False),
    ),
}
if hasattr(stats, "Binomial"):  # from SciPy 1.16
    PAIRS["discrete"] = (stats.Binomial(n=6, p=0.4), stats.binom(6, 0.4))


def chaos(law):
    runs = podkit.design({"a": stats.uniform(1, 9), "u": law}, 64)
    runs["y"] = 4 * runs["a"] + 2 * runs["u"] + 0.3 * np.sin(37 * runs["a"])
    fit = podkit.polynomial_chaos(runs, size="a", signal="y", threshold=20, inputs={"u": law})
    assert fit.inputs["u"] is law
    assert "u: " in fit.summary()
    return [fit.a90, fit.a90_95]


def inspections(law):
    table = podkit.simulate_inspections(lambda run: run["u"], sizes=[1, 2], inputs={"u": law})
    return table["u"].to_numpy()


USES = {
    "design": lambda law: podkit.design({"u": law}, 16)["u"].to_numpy(),
    "chaos": chaos,
    "inspections": inspections,
    "roc": lambda law: podkit.roc(law, stats.norm(0, 0.7)).best_point.delta,
    "truth": lambda law: (
        podkit.Truth.signal(a90=3, intercept=0, slope=2, sigma=1, scatter=law).threshold
    ),
}


@pytest.mark.filterwarnings("ignore::podkit.PodWarning")
@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("kind", PAIRS)
def test_a_newer_distribution_gives_the_frozen_ones_result(kind, use):
    newer, frozen = PAIRS[kind]
    assert USES[use](newer) == pytest.approx(USES[use](frozen), rel=2e-4)


@pytest.mark.parametrize("kind", PAIRS)
def test_the_adapter_agrees_with_scipy(kind):
    law, frozen = Distribution.of(PAIRS[kind][0], "x"), PAIRS[kind][1]
    at = np.array([0.3, 1.5, 2.0, 2.7])
    assert law.cdf(at) == pytest.approx(frozen.cdf(at))
    assert law.sf(at) == pytest.approx(frozen.sf(at))
    draws = law.draw(4000, np.random.default_rng(0))
    assert draws.mean() == pytest.approx(frozen.mean(), abs=4 * frozen.std() / 4000**0.5)


@pytest.mark.parametrize("law", [stats.Normal, stats.norm, stats.Normal(mu=[0, 1], sigma=1)])
def test_a_family_or_several_laws_at_once_are_refused(law):
    with pytest.raises(podkit.PodError, match=r"family|one number"):
        podkit.design({"u": law}, 8)
