import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import podkit as pk

LAWS = {
    "normal": stats.norm(100, 15),
    "lognormal": stats.lognorm(0.4, scale=100),
    "weibull": stats.weibull_min(2.2, scale=100),
    "gumbel": stats.gumbel_r(60, 15),
    "frechet": stats.invweibull(5, scale=100),
}


def noise(law="normal", count=200, seed=0):
    return pd.DataFrame({"y": LAWS[law].rvs(count, random_state=seed)})


@pytest.mark.parametrize("law", LAWS)
def test_a_censored_fit_is_scipys(law):
    table, truth = noise(law), LAWS[law]
    floor, ceiling = truth.ppf([0.3, 0.95])
    y = table["y"].to_numpy()
    data = stats.CensoredData(
        y[(y > floor) & (y < ceiling)],
        left=[floor] * (y <= floor).sum(),
        right=[ceiling] * (y >= ceiling).sum(),
    )
    other = truth.dist(
        *truth.dist.fit(data, **({} if law in ("normal", "gumbel") else {"floc": 0}))
    )
    ours = pk.fit_noise(table, signal="y", law=law, noise_floor=floor, saturation=ceiling)
    levels = truth.ppf([0.1, 0.9, 0.999])
    assert ours.false_call_probability(levels) == pytest.approx(other.sf(levels), rel=1e-3)
    assert ours.distribution.sf(levels) == pytest.approx(other.sf(levels), rel=1e-3)
    likelihood = other.logpdf(y[(y > floor) & (y < ceiling)]).sum()
    likelihood += (y <= floor).sum() * other.logcdf(floor) + (y >= ceiling).sum() * other.logsf(
        ceiling
    )
    assert ours.compare_laws().loc[law, "deviance"] == pytest.approx(-2 * likelihood)


def test_the_normal_bound_is_the_exact_tolerance_limit():
    table = noise(count=30)
    factor = stats.nct.ppf(0.95, 29, stats.norm.ppf(0.99) * np.sqrt(30)) / np.sqrt(30)
    limit = pk.fit_noise(table, signal="y", law="normal").threshold_at(0.01, 0.95)
    assert (limit - table["y"].mean()) / table["y"].std() == pytest.approx(factor, rel=2e-3)


@pytest.mark.filterwarnings("ignore::podkit.errors.PodWarning")
@given(st.sampled_from(list(LAWS)), st.integers(0, 999), st.sampled_from([1e-6, 1, 1e6]))
def test_the_bound_inverts_in_any_unit(law, seed, unit):
    ours, chances = (
        pk.fit_noise(unit * noise(law, 40, seed), signal="y"),
        np.array([0.5, 1e-2, 1e-5]),
    )
    levels = ours.threshold_at(chances, 0.95)
    assert ours.false_call_probability(levels, 0.95) == pytest.approx(chances, rel=1e-5)
    assert (ours.false_call_probability(levels) < chances).all()
    assert ours.false_call_probability([-1e9 * unit, 1e30 * unit], 0.95) == pytest.approx([1, 0])


@pytest.mark.parametrize("law", LAWS)
def test_auto_finds_the_law_of_a_large_sample(law):
    assert pk.fit_noise(noise(law, 3000), signal="y").law == law


@pytest.mark.filterwarnings("ignore::podkit.errors.PodWarning")
@pytest.mark.parametrize("sample", [stats.rayleigh(), stats.lognorm(0.5)], ids=["speckle", "grain"])
def test_the_bound_covers_for_the_largest_sample_in_a_gate(sample):
    truth, generator = sample.ppf(0.999 ** (1 / 100)), np.random.default_rng(0)
    gates = sample.rvs((60, 200, 100), random_state=generator).max(axis=2)
    bounds = [pk.fit_noise({"y": y}, signal="y").threshold_at(0.001, 0.95) for y in gates]
    assert stats.binom.cdf(np.sum(bounds >= truth), 60, 0.95) > 0.01
    assert np.median(bounds) < 1.7 * truth


@pytest.mark.filterwarnings("ignore::podkit.errors.PodWarning")
def test_the_bound_covers_for_spiky_noise_whose_tail_lies_between_two_laws():
    sample = stats.weibull_min(0.8)
    gates = sample.rvs((40, 100, 50), random_state=np.random.default_rng(0)).max(axis=2)
    bounds = [pk.fit_noise({"y": y}, signal="y").threshold_at(0.001, 0.95) for y in gates]
    assert stats.binom.cdf(np.sum(bounds >= sample.ppf(0.999 ** (1 / 50))), 40, 0.95) > 0.01


@pytest.mark.parametrize(("count", "allowance"), [(30, 6), (256, 13.6)])
def test_a_law_counts_in_the_bound_until_the_readings_rule_it_out(count, allowance, monkeypatch):
    monkeypatch.setattr("podkit.risk.noise_fit._tail_fits", lambda *_: [])
    behind, scores = {True: [], False: []}, stats.norm.ppf((np.arange(count) + 0.5) / count)
    for skew in np.linspace(1, 4, 25) / np.sqrt(count):  # ideal samples, ever less normal
        fit = pk.fit_noise({"y": np.exp(skew * scores)}, signal="y")
        allowed = dict(fit.summary().facts)["Bound allows for"].split(", ")
        for law, deviance in fit.compare_laws()["delta_deviance"].items():
            behind[law in allowed].append(deviance)
    assert 0.85 * allowance < max(behind[True]) < allowance < min(behind[False]) < 1.15 * allowance


def test_the_bulk_of_many_readings_does_not_set_the_tail():
    # The lognormal law fits these best by far, and its tail is too light.
    gate = stats.rayleigh.ppf(((np.arange(5000) + 0.5) / 5000) ** (1 / 20))
    fit, truth = pk.fit_noise({"y": gate}, signal="y"), stats.rayleigh.ppf(0.999 ** (1 / 20))
    lognormal = pk.fit_noise({"y": gate}, signal="y", law="lognormal").threshold_at(0.001, 0.95)
    assert lognormal < truth < fit.threshold_at(0.001, 0.95) < 1.1 * truth


@pytest.mark.filterwarnings("ignore::podkit.errors.PodWarning")
def test_a_tail_with_no_variance_is_given_no_sd():
    y = stats.invweibull(1.3).rvs(300, random_state=0)
    assert "too long to have an sd" in pk.fit_noise({"y": y}, signal="y").summary()


def test_doubts_and_errors():
    table = noise()
    table.loc[:2, "y"] = 190, 200, 210
    with pytest.warns(pk.PodWarning) as caught:
        pk.fit_noise(table, signal="y", law="normal")
    assert "too large for a normal distribution" in str(caught[0].message)
    with pytest.raises(pk.PodError, match=r"above zero.*row 7"):
        pk.fit_noise(
            noise().assign(y=lambda t: t["y"].mask(t.index == 7, -1)), signal="y", law="weibull"
        )
    with pytest.raises(pk.PodError, match="needs at least 8"):
        pk.fit_noise(noise(), signal="y", noise_floor=500)


def test_the_handbooks_noise_gives_a_false_call_curve(reference_data):
    table = pk.read_table(reference_data / "noise.csv")
    with pytest.warns(pk.PodWarning, match="Left out 6 rows"):
        assert pk.fit_noise(table, signal="cga.noise").n == 94
    ours = pk.fit_noise(table, signal="cga.noise", noise_floor=100, missing_signal="censor")
    signals = pk.read_table(reference_data / "example1-signal.csv")
    fit = pk.berens(signals, size="size", signal="Test B", threshold=200, size_scale="log")
    trade = ours.trade_off(fit)
    assert (trade[["a90", "a90_95"]].diff().dropna() > 0).all(axis=None)
    assert (trade[["false_calls", "false_calls_95"]].diff().dropna() < 0).all(axis=None)
    # Four of the hundred readings exceed 200.
    at_200 = ours.trade_off(fit, [200]).iloc[0]
    limits = {"noise_floor": 100, "missing_signal": "censor"}
    with pytest.warns(pk.PodWarning, match="fits much better than the lognormal"):
        best, heavier = (
            pk.fit_noise(table, signal="cga.noise", law=law, **limits).false_call_probability(
                200, 0.95
            )
            for law in (ours.law, "lognormal")
        )
    assert 0.02 < at_200["false_calls"] < 0.06 < best < 0.1
    # These readings do not rule out the lognormal law, so the bound is its own.
    assert at_200["false_calls_95"] == heavier > best
    assert at_200["a90_95"] == pytest.approx(fit.a90_95, rel=1e-9)
    assert len(ours.plot_trade_off(fit).figure.axes) == 2
    assert len(ours.plot().lines) == 2 + len(LAWS)
    assert pk.roc(stats.norm(100, 30), ours.distribution).area > 0.9
