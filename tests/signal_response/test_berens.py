import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import podkit as pk

COLUMNS = {"size": "size", "signal": "signal"}
EXAMPLE = {"size": "size", "signal": "Test B", "threshold": 200, "size_scale": "log"}
quiet = pytest.mark.filterwarnings("ignore::podkit.errors.PodWarning")


def sample(n=60, seed=0):
    rng = np.random.default_rng(seed)
    size = rng.uniform(1, 10, n)
    return pd.DataFrame({"size": size, "signal": 10 + 4 * size + rng.normal(0, 2.5, n)})


@pytest.fixture(params=["csv", "xlsx"])
def example1(request, reference_data):
    return pk.read_table(reference_data / f"example1-signal.{request.param}")


def estimates(fit):
    return [fit.intercept, fit.slope, fit.sigma, fit.a50, fit.a90]


def test_handbook_example_with_censoring(example1):
    fit = pk.berens(example1, **EXAMPLE, noise_floor=50, saturation=1375, bound="handbook")
    expected = [-975.2754, 540.4136, 154.2435, 8.800161, 12.68661]
    assert estimates(fit) == pytest.approx(expected, rel=1e-6)
    assert fit.a90_95 == pytest.approx(13.67543, rel=1e-6)
    assert fit.n == 92


@pytest.mark.parametrize(
    ("bound", "expected"),
    [("wald", 13.37034), ("likelihood", 13.40756), ("exact", 13.49416), ("cheng-iles", 13.83576)],
)
def test_handbook_example_without_censoring(example1, bound, expected):
    fit = pk.berens(example1, **EXAMPLE, bound=bound)
    assert estimates(fit) == pytest.approx(
        [-960.1338, 535.5248, 148.2805, 8.726368, 12.44347], rel=1e-6
    )
    assert fit.a90_95 == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_simulation_bound_of_the_handbook_example(example1, seed):
    fit = pk.berens(example1, **EXAMPLE, bound="simulation", seed=seed)
    assert fit.a90_95 == pytest.approx(13.493, rel=1e-3)


def test_auto_says_which_bound_it_used():
    table = sample()
    assert pk.berens(table, **COLUMNS, threshold=25).bound == "exact"
    assert pk.berens(table, **COLUMNS, threshold=25, noise_floor=0).bound == "exact"
    censored = pk.berens(table, **COLUMNS, threshold=25, noise_floor=20)
    assert censored.bound == "modified-likelihood"
    assert "likelihood" in censored.summary()


@quiet
@pytest.mark.parametrize(
    ("size_scale", "forward"), [("linear", np.asarray), ("log", np.log), ("sqrt", np.sqrt)]
)
@pytest.mark.parametrize(
    ("signal_scale", "transform"),
    [
        ("linear", np.asarray),
        ("log", np.log),
        ("sqrt", np.sqrt),
        (0.4, lambda y: (y**0.4 - 1) / 0.4),
        (0, np.log),
        (-1, lambda y: 1 - 1 / y),
    ],
)
def test_every_scale_matches_statsmodels(size_scale, forward, signal_scale, transform):
    table = sample()
    fit = pk.berens(
        table, **COLUMNS, threshold=25, size_scale=size_scale, signal_scale=signal_scale
    )
    x, y = forward(table["size"].to_numpy()), transform(table["signal"].to_numpy())
    ols = sm.OLS(y, sm.add_constant(x)).fit()
    sigma = np.sqrt(ols.ssr / len(y))
    assert [fit.intercept, fit.slope, fit.sigma] == pytest.approx([*ols.params, sigma])
    assert fit.r2 == pytest.approx(ols.rsquared)
    assert fit.pod(4.0) == pytest.approx(
        stats.norm.sf(transform(25.0), ols.params @ [1, forward(4.0)], sigma)
    )


@pytest.mark.parametrize(("floor", "ceiling"), [(22, None), (None, 38), (24, 40)])
def test_censored_fit_matches_a_general_optimiser(floor, ceiling):
    table = sample()
    x, y = table["size"], table["signal"]
    low, high = floor or -np.inf, ceiling or np.inf

    def deviance(p):
        law = stats.norm(p[0] + p[1] * x, np.exp(p[2]))
        terms = np.select([y <= low, y >= high], [law.logcdf(low), law.logsf(high)], law.logpdf(y))
        return -terms.sum()

    best = optimize.minimize(deviance, [10, 4, 1], method="BFGS").x
    fit = pk.berens(table, **COLUMNS, threshold=25, noise_floor=floor, saturation=ceiling)
    assert [fit.intercept, fit.slope, np.log(fit.sigma)] == pytest.approx(best, rel=1e-4)


@quiet
@given(
    size_unit=st.sampled_from([1e-6, 1e-3, 1 / 25.4, 39370.0]),
    signal_unit=st.sampled_from([1e-9, 1e-3, 7.0, 1e9]),
    size_scale=st.sampled_from(["linear", "log", "sqrt"]),
    signal_scale=st.sampled_from(["linear", "log", "sqrt", "boxcox", -2.0]),
    method=st.sampled_from(["likelihood", "wald", "cheng-iles", "bootstrap", "binomial"]),
)
def test_results_do_not_depend_on_units(size_unit, signal_unit, size_scale, signal_scale, method):
    def sizes(a, y):
        options = {"size_scale": size_scale, "signal_scale": signal_scale, **COLUMNS}
        options |= {"threshold": 25 * y, "noise_floor": 14 * y, "saturation": 47 * y}
        table = sample() * [a, y]
        if method == "binomial":
            fit = pk.binomial_berens(table, **options)
        else:
            fit = pk.berens(table, **options, bound=method)
        return np.array([fit.a50, fit.a90, fit.a90_95]) / a

    assert sizes(size_unit, signal_unit) == pytest.approx(sizes(1, 1), rel=1e-5)


@pytest.mark.parametrize("bound", ["auto", "bootstrap"])
def test_row_order_does_not_matter(bound):
    table, options = sample(), {"threshold": 25, "noise_floor": 20, "bound": bound, **COLUMNS}
    shuffled = table.sample(frac=1, random_state=1)
    assert pk.berens(shuffled, **options).a90_95 == pytest.approx(
        pk.berens(table, **options).a90_95
    )


def test_moving_the_threshold_equals_a_new_fit_without_making_one(monkeypatch):
    options = {"signal_scale": "boxcox", "noise_floor": 18, **COLUMNS}
    fit, fresh = (pk.berens(sample(), threshold=t, **options) for t in (25, 32))
    before = fit.a90_95
    monkeypatch.setattr("podkit.signal_response.linearise.fit_line", None)
    moved = fit.with_threshold(32)
    assert (moved.a90, moved.a90_95) == pytest.approx((fresh.a90, fresh.a90_95))
    assert (fit.threshold, fit.a90_95) == (25, pytest.approx(before, rel=1e-9))


def test_a_result_is_immutable_detached_from_its_table_and_picklable():
    table = sample()
    fit = pk.berens(table, **COLUMNS, threshold=25, noise_floor=20)
    pd.testing.assert_frame_equal(table, sample())
    residuals = fit.residuals()
    table.iloc[:, :] = 0.0
    pd.testing.assert_frame_equal(fit.residuals(), residuals)
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.threshold = 3
    with pytest.raises(AttributeError):
        fit.a90_95 = 3
    assert pickle.loads(pickle.dumps(fit)).size_at(0.8, 0.9) == pytest.approx(
        fit.size_at(0.8, 0.9), rel=1e-9
    )


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.head(4), {}, "Too few points"),
        (lambda t: t.assign(size=3.0), {}, "one distinct size"),
        (lambda t: t.assign(signal=60 - t["signal"]), {}, "falls"),
        (lambda t: t.assign(signal=30.0), {}, "no slope"),
        (lambda t: t.assign(signal=10 + 4 * t["size"]), {}, "residuals are zero"),
        (lambda t: t.assign(signal=t["size"] ** 2), {"signal_scale": "boxcox"}, "are zero"),
        (lambda t: t.assign(signal=10 + 4 * t["size"]), {"noise_floor": 20}, "residuals are zero"),
        (lambda t: t, {"noise_floor": 100, "threshold": 100}, "All 60 readings.*censored"),
        (lambda t: t.assign(size=t["size"] - 2), {"size_scale": "log"}, "above zero.*'size'.*row"),
        (lambda t: t.assign(signal=t["signal"] - 20), {"signal_scale": "log"}, "noise_floor"),
        (lambda t: t, {"noise_floor": 26}, "below the noise floor"),
        (lambda t: t, {"saturation": 24}, "above the saturation"),
        (lambda t: t, {"noise_floor": 30, "saturation": 20}, "must be below the saturation"),
        (lambda t: t, {"threshold": 0, "signal_scale": "log"}, "threshold above 0"),
        (lambda t: t, {"threshold": float("nan")}, "threshold must be a finite number"),
        (lambda t: t, {"threshold": "25"}, "threshold must be a finite number"),
        (lambda t: t, {"bound": "best"}, "'exact'"),
        (lambda t: t, {"size_scale": "boxcox"}, "size_scale must be one of"),
        (lambda t: t, {"signal_scale": 40}, "between -5 and 5"),
        (lambda t: t, {"bound": "exact", "noise_floor": 20}, "only for uncensored"),
        (lambda t: t, {"bound": "simulation", "saturation": 40}, "only for uncensored"),
        (lambda t: t, {"seed": -1}, "seed"),
        (lambda t: t.to_numpy(), {}, "DataFrame"),
    ],
)
def test_unusable_input_names_its_cause(change, options, message):
    with pytest.raises(pk.PodError, match=message):
        pk.berens(change(sample()), **{**COLUMNS, "threshold": 25, **options})


@pytest.mark.parametrize(
    "bound", ["exact", "simulation", "wald", "likelihood", "cheng-iles", "handbook", "bootstrap"]
)
def test_an_insignificant_slope_gives_no_bound(bound):
    size = np.linspace(1, 10, 40)
    scatter = np.random.default_rng(0).normal(size=40)
    scatter -= np.polyval(np.polyfit(size, scatter, 1), size)
    table = pd.DataFrame({"size": size, "signal": 25 + 0.02 * size + scatter})
    with pytest.warns(pk.PodWarning, match="slope is not significant") as caught:
        fit = pk.berens(table, **COLUMNS, threshold=25, bound=bound)
    assert fit.a90_95 == np.inf
    assert fit.pod(1e6, confidence=0.95) == 0
    assert str(caught[0].message) in fit.summary()
    assert caught[0].filename == __file__


@pytest.mark.parametrize(("threshold", "side"), [(55, "above"), (8, "below")])
def test_a_bound_beyond_the_tested_sizes_warns(threshold, side):
    with pytest.warns(pk.PodWarning, match=f"{side} the tested sizes"):
        fit = pk.berens(sample(), **COLUMNS, threshold=threshold)
    assert fit.with_threshold(25).warnings == ()


def test_a_plainly_wrong_model_warns_unasked():
    table = sample(100)
    table["signal"] += 2 * (table["size"] - 3) ** 2
    with pytest.warns(pk.PodWarning) as caught:
        pk.berens(table, **COLUMNS, threshold=40)
    assert any("straight line" in str(item.message) for item in caught)
