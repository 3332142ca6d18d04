"""The parameters of a hit/miss fit, and its factors, against statsmodels and known truths."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import podkit as pk

pytestmark = pytest.mark.filterwarnings("ignore::podkit.errors.PodWarning")
LINKS = {"logit": "Logit", "probit": "Probit", "cloglog": "CLogLog", "loglog": "LogLog"}


def study(seed=0, count=180):
    generator = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "a": generator.permutation(np.geomspace(0.5, 12, count)),
            "probe": np.resize(["A", "B", "C"], count),
            "depth": generator.uniform(1, 3, count),
        }
    )
    shift = table["probe"].map({"A": 0, "B": 1, "C": -0.8}) - 0.7 * (table["depth"] - 2)
    pod = special.expit(3 * np.log(table["a"] / 2) + shift)
    return table.assign(hit=1 * (generator.random(count) < pod))


def fit(table, **options):
    return pk.hit_miss(table, **{"size": "a", "hit": "hit", "size_scale": "log"} | options)


def glm(formula, table, link="logit"):
    family = sm.families.Binomial(getattr(sm.families.links, LINKS[link])())
    return smf.glm(formula, table, family=family).fit(tol=1e-13)


@pytest.mark.parametrize("link", LINKS)
def test_plain_parameters_are_those_of_a_glm(link):
    table = study()
    ours, theirs = fit(table, link=link), glm("hit ~ np.log(a)", table, link)
    assert list(ours.parameters.index) == list(ours.covariance) == ["intercept", "slope"]
    assert list(ours.parameters["estimate"]) == pytest.approx(list(theirs.params), rel=1e-5)
    assert list(ours.parameters["standard_error"]) == pytest.approx(list(theirs.bse), rel=1e-4)
    assert ours.covariance.to_numpy() == pytest.approx(theirs.cov_params().to_numpy(), rel=1e-4)


def test_an_estimated_ceiling_has_the_error_of_its_information():
    sizes = np.geomspace(0.5, 30, 2000)

    def pod(b):
        return b[2] * special.expit(b[0] + b[1] * np.log(sizes))

    hit = np.random.default_rng(0).random(2000) < pod([-2, 4, 0.95])
    ours = fit({"a": sizes, "hit": hit}, pod_ceiling="estimate")
    best = ours.parameters["estimate"].to_numpy()
    assert list(best) == pytest.approx([ours.intercept, ours.slope, ours.pod_ceiling])
    slopes = np.array([pod(best + step) - pod(best - step) for step in 1e-6 * np.eye(3)]) / 2e-6
    information = (slopes / (pod(best) * (1 - pod(best)))) @ slopes.T
    assert ours.covariance.to_numpy() == pytest.approx(np.linalg.inv(information), rel=1e-5)


@pytest.mark.parametrize("bound", ["auto", "handbook"])
def test_copied_readings_do_not_shrink_the_errors(bound):
    table = study(count=90).reset_index(names="flaw")
    once, often = fit(table), fit(pd.concat([table] * 5), flaw="flaw", bound=bound, draws=1024)
    errors = [each.parameters["standard_error"].to_numpy() for each in (once, often)]
    assert errors[1] == pytest.approx(errors[0], rel=0.3)


FORMULAS = {
    None: "hit ~ np.log(a) + probe + depth",
    "probe": "hit ~ np.log(a) * probe + depth",
    True: "hit ~ np.log(a) * (probe + depth)",
}
BOTH = {"factors": ["probe", "depth"]}


def renamed(name):
    name = name.replace("np.log(a)", "slope").replace("[T.", "[")
    return name.replace("Intercept", "intercept")


def said(curve, words):
    return [doubt for doubt in curve.warnings if words in doubt]


@pytest.mark.parametrize(
    ("link", "slopes"), [*((link, None) for link in LINKS), ("logit", "probe"), ("probit", True)]
)
def test_factors_agree_with_a_glm(link, slopes):
    table = study()
    ours, theirs = fit(table, **BOTH, slopes=slopes, link=link), glm(FORMULAS[slopes], table, link)
    names = [renamed(name) for name in theirs.params.index]
    assert sorted(names) == sorted(ours.parameters.index)
    estimates = ours.parameters.loc[names, "estimate"]
    assert list(estimates) == pytest.approx(list(theirs.params), rel=1e-4)
    assert ours.covariance.loc[names, names].to_numpy() == pytest.approx(
        theirs.cov_params().to_numpy(), rel=1e-3, abs=1e-6
    )
    assert (ours.intercept, ours.slope) == pytest.approx(tuple(estimates[["intercept", "slope"]]))
    assert ours.deviance == pytest.approx(theirs.deviance)
    assert theirs.predict(table.assign(a=ours.a90)).mean() == pytest.approx(0.9, abs=1e-5)
    for held in {"probe": "C"}, {"probe": "B", "depth": 2.5}:
        curve = ours.at(held)
        there = theirs.predict(table.assign(a=curve.a90, **held)).mean()
        assert there == pytest.approx(0.9, abs=1e-5)
        assert curve.pod(curve.a90_95, 0.95) == pytest.approx(0.9, abs=1e-5)


def test_effects_agree_with_a_glm():
    table = study()
    whole, effects = glm(FORMULAS[None], table), fit(table, **BOTH).effects().to_frame()
    row = effects.loc[("probe", "C")]
    assert [row["effect_low"], row["effect_high"]] == pytest.approx(
        list(whole.conf_int().loc["probe[T.C]"]), rel=1e-4
    )
    ratio = glm("hit ~ np.log(a) + depth", table).deviance - whole.deviance
    assert (row["likelihood_ratio"], row["p_value"]) == pytest.approx(
        (ratio, stats.chi2.sf(ratio, 2))
    )
    assert row["a90_ratio"] == pytest.approx(np.exp(-row["effect"] / whole.params["np.log(a)"]))
    sloped = fit(table, **BOTH, slopes="probe").effects().to_frame()
    ratio = whole.deviance - glm(FORMULAS["probe"], table).deviance
    assert sloped.loc[("probe", "B"), "slope_p_value"] == pytest.approx(stats.chi2.sf(ratio, 2))


def test_example_6_by_disk(reference_data):
    table = pk.read_table(reference_data / "example6-hit-miss-disks.csv")
    options = {"size": "size.mils", "hit": "hit.miss"}
    assert said(fit(table, **options), "factors=['FACTOR']")
    curve = fit(table, **options, factors=["FACTOR"])
    sizes = [curve.at({"FACTOR": f"Disk {disk}"}).a90 for disk in "ABCE"]
    assert sizes == pytest.approx([67.11916, 30.52977, 32.35853, 85.53478], rel=1e-5)
    row = curve.effects().to_frame().iloc[0]
    assert row["likelihood_ratio"] == pytest.approx(5.927266, rel=1e-6)
    assert (row["degrees_of_freedom"], round(row["p_value"], 4)) == (3, 0.1152)
    assert "FACTOR = Disk E" in curve.summary() and not said(curve, "pooled curve")


@pytest.mark.parametrize("held", [{}, {"probe": "C"}, {"probe": "B", "depth": 1.5}])
def test_the_likelihood_bound_is_where_a_constrained_fit_loses_2_706(held):
    table = study()
    whole, curve = glm(FORMULAS[None], table), fit(table, **BOTH, bound="likelihood").at(held)
    there = smf.glm(FORMULAS[None], table.assign(a=curve.a90_95, **held)).exog
    if "probe" in held:  # a constant column has lost its levels
        depth = np.broadcast_to(held.get("depth", table["depth"]), len(table))
        known = [1, held["probe"] == "B", held["probe"] == "C", np.log(curve.a90_95)]
        there = np.column_stack([np.tile(known, (len(table), 1)), depth])
    best = optimize.minimize(
        lambda b: -whole.model.loglike(b),
        whole.params.to_numpy(),
        constraints={"type": "eq", "fun": lambda b: special.expit(there @ b).mean() - 0.9},
        tol=1e-11,
    )
    assert 2 * (whole.llf + best.fun) == pytest.approx(stats.norm.ppf(0.95) ** 2, rel=1e-3)


def test_the_modified_root_is_the_canonical_one_of_a_logit():
    # There, q is a Wald statistic times the root of a ratio of the other parameters' information.
    table = study(count=90)
    bound = fit(table, factors="probe").at({"probe": "A"}).a90_95
    rows = np.column_stack([np.log(table["a"] / bound), *(table["probe"] == p for p in "BC")])
    binomial = {"family": sm.families.Binomial()}
    free = sm.GLM(table["hit"], sm.add_constant(rows), **binomial).fit(tol=1e-13)
    tied = sm.GLM(table["hit"], rows, offset=np.full(90, special.logit(0.9)), **binomial).fit()
    r = np.sqrt(tied.deviance - free.deviance)
    volumes = [np.linalg.det(each.cov_params()) for each in (tied, free)]
    q = (free.params.iloc[0] - special.logit(0.9)) * np.sqrt(volumes[0] / volumes[1])
    assert r + np.log(q / r) / r == pytest.approx(stats.norm.ppf(0.95), abs=1e-3)


@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_firth_maximises_the_penalised_likelihood(link):
    table = study(count=60)
    plain = glm(FORMULAS[None], table, link)

    def loss(b):
        information = -plain.model.hessian(b, observed=False)
        return -plain.model.loglike(b) - np.linalg.slogdet(information)[1] / 2

    best = optimize.minimize(loss, 0.7 * plain.params.to_numpy()).x
    ours = fit(table, **BOTH, link=link, firth=True).parameters["estimate"]
    assert list(ours[[renamed(n) for n in plain.params.index]]) == pytest.approx(best, abs=2e-3)


def test_counts_are_their_single_trials():
    table = study(count=600).assign(a=lambda t: t["a"].round() + 0.5)
    counts = table.groupby(["a", "probe"])["hit"].agg(hit="sum", of="size").reset_index()
    single, grouped = fit(table, factors="probe"), fit(counts, factors="probe", trials="of")
    assert (grouped.a90, grouped.a90_95) == pytest.approx((single.a90, single.a90_95))
    assert grouped.diagnostics().loc["Dispersion", "verdict"] == "ok"


@given(st.integers(0, 100), st.floats(1e-3, 1e4))
@settings(max_examples=4, deadline=None, derandomize=True)
def test_units_names_and_order_change_nothing(seed, unit):
    table = study(seed, 90)
    other = table.assign(depth=unit * (table["depth"] + 7), a=unit * table["a"])
    other["probe"] = table["probe"].map({"A": "z", "B": "y", "C": "x"})
    first, second = fit(table, **BOTH), fit(other[::-1], **BOTH)
    assert second.a90_95 == pytest.approx(unit * first.a90_95, rel=1e-4)
    assert second.at({"probe": "y"}).a90_95 == pytest.approx(
        unit * first.at({"probe": "B"}).a90_95, rel=1e-4
    )


@pytest.mark.parametrize(("value", "word"), [(1, "hits"), (0, "misses")])
def test_a_level_with_one_result_only(value, word):
    table = study()
    table.loc[table["probe"] == "B", "hit"] = value
    curve = fit(table, factors="probe")
    assert curve.firth and said(curve, f"Level 'B' of factor 'probe' has only {word}")
    others = fit(table[table["probe"] != "B"], factors="probe").at({"probe": "A"})
    assert curve.at({"probe": "A"}).a90_95 == pytest.approx(others.a90_95, rel=0.1)
    assert np.isinf(curve.at({"probe": "B"}).a90_95) == np.isinf(curve.a90_95) == (value == 0)
    assert curve.effects().to_frame()["p_value"].max() < 1e-6
    with pytest.raises(pk.PodError, match=f"only {word}, so without Firth's penalty"):
        fit(table, factors="probe", firth=False)
    with pytest.raises(pk.PodError, match=f"only {word}, which cannot show a slope"):
        fit(table, slopes="probe")


@pytest.mark.parametrize("level", ["A", "C"])
def test_only_hits_on_large_flaws_do_not_show_that_a_level_is_worse(level):
    table = study()
    table = table[(table["probe"] != level) | (table["a"] > 8)]
    table.loc[table["probe"] == level, "hit"] = 1
    effects = fit(table, factors="probe").effects()
    row = effects.to_frame().loc[("probe", "C")]
    assert row["ratio_low"] < 1 < row["ratio_high"] and row["effect_low"] < 0 < row["effect_high"]
    assert (row["ratio_low"] == 0, np.isinf(row["ratio_high"])) == (level == "C", level == "A")
    arrows = {line.get_marker() for line in effects.plot().lines if len(line.get_xdata())}
    assert arrows & {"<", ">"} == {"<" if level == "C" else ">"}


def test_levels_that_are_each_separated():
    table = study(count=60)
    table["hit"] = table["a"] > table["probe"].map({"A": 2, "B": 1, "C": 4})
    curve = fit(table, factors="probe")
    assert curve.firth and said(curve, "separated by size and the factors")
    assert 4 < curve.at({"probe": "C"}).a90_95 < 12 and not fit(table).firth


def test_a_stray_size_is_not_separation():
    table = study()
    table.loc[table["a"].idxmax(), "a"] = 1e5
    assert not fit(table, factors="probe", size_scale="linear").firth


def test_a_level_whose_pod_falls_has_no_a90():
    table = study(count=300)
    wrong = table["probe"] == "C"
    table.loc[wrong, "hit"] = 1 - table.loc[wrong, "hit"]
    curve = fit(table, slopes="probe")
    held = curve.at({"probe": "C"})
    assert said(curve, "At probe = C the fitted POD does not rise")
    assert held.a90 == held.a90_95 == curve.a90_95 == np.inf
    assert said(fit(table, factors="probe"), "slopes=['probe']")


def test_a_ceiling_still_shows_with_factors():
    table = study(count=900)
    table["hit"] *= np.random.default_rng(1).random(900) < 0.8
    curve = fit(table, factors="probe")
    assert said(curve, "POD ceiling") and curve.at({"probe": "B"}).a90_95 == np.inf
    with pytest.raises(pk.PodError, match="together with factors"):
        fit(table, factors="probe", pod_ceiling="estimate")


def test_a_chosen_scale_bounds_each_level_on_every_close_scale():
    table = study(count=60)
    fits = [fit(table, factors="probe", size_scale=name) for name in ("linear", "log", "sqrt")]
    close = [each for each in fits if each.deviance < min(f.deviance for f in fits) + 2]
    chosen = fit(table, factors="probe", size_scale="auto").at({"probe": "C"})
    assert len(close) > 1
    assert chosen.a90_95 == pytest.approx(max(each.at({"probe": "C"}).a90_95 for each in close))
    assert chosen.compare_links()["deviance"].min() <= chosen.deviance + 1e-6


def repeated(seed=0, flaws=60):
    """Three inspectors read every flaw with both probes."""
    generator = np.random.default_rng(seed)
    table = pd.MultiIndex.from_product(
        [range(flaws), ["A", "B"], range(3)], names=["flaw", "probe", "who"]
    ).to_frame(index=False)
    table["a"] = np.geomspace(0.5, 12, flaws)[table["flaw"]]
    score = 3 * np.log(table["a"] / 2) + 1.5 * (table["probe"] == "B")
    score += generator.normal(0, 2, flaws)[table["flaw"]]
    return table.assign(hit=1 * (generator.random(len(table)) < special.expit(score)))


def test_repeats_widen_a_level_and_sharpen_an_effect_within_flaws():
    table = repeated(flaws=150)
    curve, naive = fit(table, factors="probe", flaw="flaw", draws=2048), fit(table, factors="probe")
    robust = smf.glm("hit ~ np.log(a) + probe", table, family=sm.families.Binomial()).fit(
        cov_type="cluster", cov_kwds={"groups": table["flaw"]}
    )
    errors = curve.parameters.loc[[renamed(n) for n in robust.bse.index], "standard_error"]
    assert list(errors) == pytest.approx(list(robust.bse), rel=0.25)
    assert curve.bound == "random-effects" and curve.a90 == pytest.approx(naive.a90)
    assert curve.at({"probe": "A"}).a90_95 > naive.at({"probe": "A"}).a90_95
    assert curve.effects().to_frame()["p_value"].iloc[0] < 1e-3


def test_each_inspector_keeps_the_factors_and_what_is_held():
    table = repeated()
    options = {"factors": "probe", "flaw": "flaw"}
    curve = fit(table, **options, inspector="who", draws=256).at({"probe": "B"})
    own = fit(table[table["who"] == 1], **options, draws=256).at({"probe": "B"})
    assert curve.curves_by()["1"].a90 == pytest.approx(own.a90)


def test_two_levels_of_one_fit_can_be_paired():
    curve = fit(repeated(), factors="probe", flaw="flaw", draws=256)
    levels = {probe: curve.at({"probe": probe}) for probe in "AB"}
    row = pk.compare(levels, paired=True).differences.loc[("B", "a90")]
    assert row["lower"] < np.expm1(-1.5 / 3) < row["upper"] < 0


def test_it_draws_pickles_and_is_no_pilot():
    curve = pickle.loads(pickle.dumps(fit(study(), **BOTH)))
    assert curve.plot_surface("probe").get_ylabel() == "probe"
    assert "probe = B" in curve.at({"probe": "B"}).plot_hits().get_title(loc="left")
    assert curve.effects().plot().figure
    with pytest.raises(pk.PodError, match="factors"):
        pk.plan_study(curve, [60])
