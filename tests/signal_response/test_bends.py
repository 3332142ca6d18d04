"""Berens with `degree=2` and `scatter="size"`, against R, statsmodels and brute force."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_hess

import podkit as pk

pytestmark = pytest.mark.filterwarnings("ignore::podkit.errors.PodWarning")
Z90 = special.ndtri(0.9)


def study(n=60, seed=0, bend=0.25, growth=0.2):
    rng, a = np.random.default_rng(seed), np.linspace(1, 9, n)
    scatter = 3 * np.exp(growth * (a - 5)) * rng.normal(size=n)
    return pd.DataFrame({"a": a, "y": 10 + 4 * a + bend * (a - 5) ** 2 + scatter})


def fit(table, **options):
    return pk.berens(table, **{"size": "a", "signal": "y", "threshold": 26} | options)


def test_the_handbooks_quadratic(reference_data):
    table = pk.read_table(reference_data / "example1-signal.csv")
    options = {"size_scale": "log", "noise_floor": 50, "saturation": 1375, "threshold": 200}
    ours = pk.berens(table, size="size", signal="Test B", degree=2, **options)
    assert ours.parameters.index.tolist() == ["intercept", "slope", "quadratic", "sigma"]
    expected = [156.3316, -257.2729, 135.6482, 146.6366]
    assert np.allclose(ours.parameters["estimate"], expected, rtol=1e-5)
    assert ours.a90 == pytest.approx(12.97209, rel=1e-6)


def test_a_quadratic_has_the_exact_tolerance_bound():
    table = study(growth=0)
    ours, theirs = fit(table, degree=2), smf.ols("y ~ a + I(a**2)", table).fit()
    assert np.allclose(ours.parameters["estimate"][:3], theirs.params)
    there = theirs.get_prediction(pd.DataFrame({"a": [ours.a90_95]}))
    centrality = Z90 * np.sqrt(theirs.scale) / there.se_mean[0]
    statistic = (there.predicted_mean[0] - 26) / there.se_mean[0]
    assert stats.nct.cdf(statistic, 57, centrality) == pytest.approx(0.95)
    cubic = smf.ols("y ~ a + I(a**2) + I(a**3)", table).fit()
    assert ours.diagnostics().loc["Curvature", "p_value"] == pytest.approx(cubic.pvalues.iloc[-1])


@pytest.mark.parametrize(
    "options", [{}, {"noise_floor": 21, "saturation": 45}, {"found_only": True}]
)
def test_a_bend_with_growing_scatter_by_brute_force(options):
    table = study(120)
    table = table[table["y"] > 26] if "found_only" in options else table
    a, y = table["a"].to_numpy(), table["y"].to_numpy()
    floor, ceiling = options.get("noise_floor", -99), options.get("saturation", 999)

    def law(p, size):
        return p[0] + p[1] * size + p[2] * size**2, p[3] * np.exp(p[4] * size)

    def loss(p):
        own = law(p, a)
        ends = [stats.norm.logcdf(floor, *own), stats.norm.logsf(ceiling, *own)]
        terms = np.select([y <= floor, y >= ceiling], ends, stats.norm.logpdf(y, *own))
        return -np.sum(terms - ("found_only" in options) * stats.norm.logsf(26, *own))

    def a90(p):
        return optimize.brentq(lambda s: stats.norm.sf(26, *law(p, s)) - 0.9, 3.5, 7)

    ours = fit(table, degree=2, scatter="size", bound="wald", **options)
    estimate, errors = ours.parameters.to_numpy().T
    assert ours.parameters.index.tolist()[-2:] == ["sigma", "sigma_slope"]
    steps = 1e-5 * np.diag(errors)
    covariance = np.linalg.inv(approx_hess(estimate, loss))

    def gradient(function):
        return np.array([function(estimate + s) - function(estimate - s) for s in steps]) / 2e-5

    assert np.abs(gradient(loss)).max() < 1e-3
    assert np.allclose(
        ours.covariance / np.outer(errors, errors), covariance / np.outer(errors, errors), atol=0.01
    )
    slope = gradient(a90) / errors
    assert ours.a90 == pytest.approx(a90(estimate))
    margin = special.ndtri(0.95) * np.sqrt(slope @ covariance @ slope)
    assert ours.a90_95 - ours.a90 == pytest.approx(margin, rel=0.01)


def posterior_confidence(table, size, powers):
    """P(POD at `size` > 0.9), by quadrature over λ and the growth of exact weighted regressions."""
    a, logs, levels = table["a"].to_numpy(), [], []
    geometric = np.exp(np.log(table["y"]).mean())
    for power in powers:
        y, threshold = (special.boxcox(v / geometric, power) for v in (table["y"].to_numpy(), 26))
        for growth in np.linspace(-0.6, 0.8, 71):
            weights = np.exp(-growth * (a - 5))
            design, there = np.vander(a, 3) * weights[:, None], np.vander([size], 3)[0]
            gram, freedom = design.T @ design, len(a) - 3
            line, (squares,), *_ = np.linalg.lstsq(design, y * weights)
            logs.append(-(np.linalg.slogdet(gram)[1] + freedom * np.log(squares)) / 2)
            leverage = np.sqrt(there @ np.linalg.solve(gram, there))
            statistic = (there @ line - threshold) / leverage / np.sqrt(squares / freedom)
            levels.append((freedom, Z90 * np.exp(growth * (size - 5)) / leverage, statistic))
    return special.softmax(logs) @ np.nan_to_num(special.nctdtr(*np.transpose(levels)))


@pytest.mark.parametrize(
    ("scale", "powers"), [("linear", [1.0]), ("boxcox", np.linspace(-4, 4, 33))]
)
def test_the_default_bound_is_the_posterior_quantile(scale, powers):
    table = study()
    ours = fit(table, degree=2, scatter="size", signal_scale=scale)
    assert ours.bound == ("scatter-averaged" if scale == "linear" else "boxcox-averaged")
    assert posterior_confidence(table, ours.a90_95, powers) == pytest.approx(0.95, abs=2e-4)
    assert ours.pod(ours.a90_95, 0.95) == pytest.approx(0.9)


def test_repeats_that_agree_count_as_one_flaw_each():
    table = study()
    noise = np.random.default_rng(1).normal(0, 0.01, (2, 60))
    twice = pd.concat([table.assign(flaw=range(60), y=table["y"] + each) for each in noise])
    once = fit(table, degree=2, scatter="size")
    both = fit(twice, degree=2, scatter="size", flaw="flaw")
    assert both.a90_95 - both.a90 == pytest.approx(once.a90_95 - once.a90, rel=0.1)


@pytest.mark.parametrize(
    ("fault", "remedy", "words"),
    [
        ({"growth": 0}, {"degree": 2}, "degree=2"),
        ({"bend": 0}, {"scatter": "size"}, 'scatter="size"'),
    ],
)
@pytest.mark.parametrize("limits", [{}, {"noise_floor": 20}])
def test_each_warning_names_a_remedy_that_ends_it(fault, remedy, words, limits):
    table = study(300, **fault)
    assert words in " ".join(fit(table, **limits).warnings)
    assert not fit(table, **limits, **remedy).warnings


def test_a_plain_bend_is_named_beside_growing_scatter_at_every_threshold():
    a = np.linspace(1, 7, 200)
    y = 21 * a - a**2 + np.random.default_rng(0).normal(0, np.exp(0.4 + 0.22 * a))
    ours = fit(pd.DataFrame({"a": a, "y": y}), threshold=85)
    # At some of these the quadratic crosses the line, so the bend alone seems harmless.
    for threshold in range(30, 90):
        said = " ".join(ours.with_threshold(threshold).warnings)
        assert "degree=2" in said
        assert "the uneven scatter" in said
    assert ours.refit(degree=2).warnings[0].remedies[0] == {"scatter": "size"}


def test_a_peak_is_not_trusted_beyond_its_turning_point():
    table = study(120, bend=-1.5, growth=0)
    ours = fit(table, degree=2)
    _, slope, bend, _ = ours.parameters["estimate"]
    said = " ".join(ours.warnings)
    assert f"turning point at a = {-slope / (2 * bend):.3f}, and is not to be trusted above" in said
    assert "does not hold for every larger flaw" in said
    assert "not trusted above" in dict(ours.summary().facts)["Turning point"]
    assert ours.a90 < ours.a90_95 < -slope / (2 * bend)
    assert ours.pod(9) < 0.5
    (hatched,) = (patch for patch in ours.plot().patches if patch.get_hatch())
    assert hatched.get_x() == pytest.approx(-slope / (2 * bend))
    too_high = ours.with_threshold(31)
    assert too_high.a90 == too_high.a90_95 == np.inf
    assert "The POD is at most" in too_high.warnings[-1]


def test_small_flaws_are_not_found_again_below_a_trough():
    ours = fit(study(120, bend=1.5, growth=0), degree=2, threshold=34)
    _, slope, bend, _ = ours.parameters["estimate"]
    trough = -slope / (2 * bend)
    assert "not to be trusted below" in " ".join(ours.warnings)
    assert ours.pod([1, 2]) == pytest.approx(ours.pod(trough))
    assert ours.size_at(1e-6) == pytest.approx(trough)
    assert ours.a90 > trough


def test_a_turning_point_beyond_the_data_is_named_only_when_it_is_passed():
    ours = fit(study(120, bend=-0.3, growth=0), degree=2)
    assert not ours.warnings
    with pytest.warns(pk.PodWarning, match="not to be trusted above"):
        ours.pod(40)


def test_scatter_that_outgrows_the_signal_is_warned_of():
    ours = fit(study(300, bend=0, growth=0.45), scatter="size", threshold=20)
    assert np.isfinite(ours.a90_95)
    assert "does not hold for every larger flaw" in " ".join(ours.warnings)


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        (study(), {"degree": 3}, "degree must be 1 or 2"),
        (study(), {"degree": 1.5}, "whole number"),
        (study(), {"scatter": "uneven"}, "scatter must be one of"),
        (study(), {"scatter": "size", "bound": "exact"}, "no exact bound"),
        (study(), {"bound": "scatter-averaged"}, "needs scatter="),
        (study(7), {"degree": 2, "scatter": "size"}, "at least 8 measured"),
        (study().assign(a=np.repeat([2.0, 7.0], 30)), {"degree": 2}, "three sizes"),
    ],
)
def test_bad_input(table, options, words):
    with pytest.raises(pk.PodError, match=words):
        fit(table, **options)
