"""Hit/miss with degree=2, and its residuals, against statsmodels' GLM."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, special, stats

import podkit as pk

pytestmark = pytest.mark.filterwarnings("ignore::podkit.PodWarning")
LINKS = {
    "logit": sm.families.links.Logit(),
    "probit": sm.families.links.Probit(),
    "cloglog": sm.families.links.CLogLog(),
    "loglog": sm.families.links.LogLog(),
}


def study(score=lambda a: -5 + 1.9 * a - 0.1 * a**2, count=300, seed=0):
    size = np.linspace(0.5, 9, count)
    hit = np.random.default_rng(seed).random(count) < special.expit(score(size))
    return pd.DataFrame({"a": size, "hit": hit, "probe": np.resize(["A", "B"], count)})


def fit(table, **options):
    return pk.hit_miss(table, size="a", hit="hit", **{"degree": 2} | options)


def glm(table, columns, link="logit", offset=None):
    family = sm.families.Binomial(LINKS[link])
    return sm.GLM(1.0 * table["hit"], columns, family, offset=offset).fit(tol=1e-13)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("link", LINKS)
def test_the_fit_and_its_residuals_are_those_of_a_glm(link, degree):
    table = study()
    ours = fit(table, link=link, degree=degree, size_scale="sqrt", factors=["probe"])
    powers = np.vander(np.sqrt(table["a"]), degree + 1, increasing=True)
    theirs = glm(table, np.column_stack([powers, table["probe"] == "B"]), link)
    assert ours.parameters["estimate"].to_numpy() == pytest.approx(theirs.params, rel=1e-4)
    assert ours.parameters["standard_error"].to_numpy() == pytest.approx(theirs.bse, rel=1e-4)
    assert (ours.intercept, ours.slope) == pytest.approx(theirs.params.iloc[:2], rel=1e-4)
    residuals = ours.residuals()
    assert residuals["residual"].to_numpy() == pytest.approx(theirs.resid_deviance, abs=1e-5)
    assert residuals["size"].equals(table["a"].rename("size"))


def test_the_residuals_of_a_fit_with_a_ceiling_add_up_to_its_deviance():
    table = study()
    table.loc[::9, "hit"] = False
    ours = fit(table, degree=1, pod_ceiling="estimate")
    assert (ours.residuals()["residual"] ** 2).sum() == pytest.approx(ours.deviance)


def test_the_likelihood_bound_is_where_a_glm_through_90_percent_is_just_rejected():
    table = study()
    size, whole = table["a"].to_numpy(), glm(table, np.vander(table["a"], 3))
    ours = fit(table, bound="likelihood")

    def excess(a90):
        columns = np.column_stack([size - a90, size**2 - a90**2])
        through = glm(table, columns, offset=np.full(len(size), special.logit(0.9)))
        return through.deviance - whole.deviance - stats.norm.ppf(0.95) ** 2

    assert whole.predict(np.vander([ours.a90], 3))[0] == pytest.approx(0.9)
    assert ours.a90_95 == pytest.approx(optimize.brentq(excess, ours.a90, 7), rel=1e-4)
    assert ours.pod(ours.a90_95, 0.95) == pytest.approx(0.9)


def test_a_pod_that_falls_again_is_not_trusted_beyond_its_peak():
    ours = fit(study(lambda a: -8 + 4.4 * a - 0.39 * a**2, count=600))
    (turn,) = (doubt for doubt in ours.warnings if doubt.code == "turning-point")
    _, slope, quadratic = ours.parameters["estimate"]
    assert f"a = {-slope / (2 * quadratic):.4g}" in turn
    assert "bound-falls-back" in [doubt.code for doubt in ours.warnings]


def test_a_bend_works_with_inspectors_and_the_other_members(tmp_path):
    table = pd.concat([study(count=60, seed=who).assign(who=who) for who in range(5)])
    ours = fit(table.reset_index(), flaw="index", inspector="who", size_scale="auto", draws=1024)
    assert ours.bound == "random-effects"
    assert ours.a90 < ours.a90_95
    assert all("quadratic" in curve.parameters.index for curve in ours.curves_by().values())
    assert "Equal inspectors" in ours.diagnostics().index
    assert np.isfinite(ours.compare_links()["deviance"]).all()
    ours.report(tmp_path / "pod.html")
    assert "quadratic" in (tmp_path / "pod.html").read_text("utf-8")


def test_what_a_bend_cannot_go_with_is_refused():
    with pytest.raises(pk.PodError, match="floor or ceiling cannot be fitted together with degree"):
        fit(study(), pod_ceiling="estimate")
    with pytest.raises(pk.PodError, match="degree must be 1 or 2"):
        fit(study(), degree=3)
    with pytest.raises(pk.PodError, match="three sizes or more") as refusal:
        fit(study().assign(a=lambda table: np.where(table["a"] < 4, 2, 6)))
    assert refusal.value.remedies == ({"degree": 1},)
