import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import podkit as pk
from podkit.data.distributions import Distribution
from podkit.metamodels.chaos.polynomials import orthonormal_family
from podkit.metamodels.chaos.selection import lars_order, least_squares

OPTIONS = {"size": "a", "signal": "y"}


def test_the_classical_laws_give_the_classical_polynomials():
    x, degrees = np.linspace(0.05, 0.95, 7), np.arange(9)[:, None]
    for law, expected in (
        (stats.uniform(-1, 2), special.eval_legendre(degrees, x) * np.sqrt(2 * degrees + 1)),
        (stats.norm(), special.eval_hermitenorm(degrees, x) / np.sqrt(special.factorial(degrees))),
        (stats.expon(), special.eval_laguerre(degrees, x) * (-1.0) ** degrees),
    ):
        assert orthonormal_family(Distribution(law), 8)(x) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    "law",
    [
        stats.beta(0.5, 3),
        stats.lognorm(0.3, scale=1e-9),
        stats.triang(0.2, 1e6, 1),
        stats.weibull_min(1.5),
        stats.truncnorm(-1, 2),
        stats.cauchy(),
        stats.t(3),
    ],
    ids=lambda law: law.dist.name,
)
def test_any_continuous_law_has_an_orthonormal_basis(law):
    scores = np.linspace(-7.5, 7.5, 6000)
    weights = stats.norm.pdf(scores) * (scores[1] - scores[0])
    with warnings.catch_warnings(action="ignore"):  # SciPy's beta quantile warns in the far tail
        nodes = law.ppf(stats.norm.cdf(scores))
    values = orthonormal_family(Distribution(law), 4)(nodes)
    assert (values * weights) @ values.T == pytest.approx(np.eye(5), abs=2e-3)


@pytest.mark.parametrize(
    ("law", "atoms", "degree"),
    [
        (stats.poisson(3), np.arange(60), 5),
        (stats.randint(1, 3), [1, 2], 1),
        (stats.rv_discrete(values=([0.5, 2, 7], [0.2, 0.5, 0.3])), [0.5, 2, 7], 2),
    ],
)
def test_a_discrete_law_has_as_many_polynomials_as_values(law, atoms, degree):
    values = orthonormal_family(Distribution(law), 5)(np.array(atoms))
    assert (values * law.pmf(atoms)) @ values.T == pytest.approx(np.eye(degree + 1), abs=1e-5)


@given(st.integers(0, 10_000))
def test_lars_follows_scikit_learn(seed):
    linear_model = pytest.importorskip("sklearn.linear_model")
    generator = np.random.default_rng(seed)
    terms, y = generator.normal(size=(60, 150)), generator.normal(size=60)
    y += 3 * terms[:, 7] - 2 * terms[:, 90]
    unit = stats.zscore(terms)
    # Only while no coefficient crosses zero, where scikit-learn's plain LARS takes a detour.
    expected = linear_model.lars_path(unit, y - y.mean(), method="lar", max_iter=6)[1]
    assert lars_order(terms * np.arange(1, 151), y, 20)[: len(expected)] == list(expected)


def test_leave_one_out_matches_leaving_out():
    generator = np.random.default_rng(0)
    terms, y = generator.normal(size=(15, 4)), generator.normal(size=15)
    expected = [
        y[i] - terms[i] @ np.linalg.lstsq(np.delete(terms, i, 0), np.delete(y, i))[0]
        for i in range(15)
    ]
    assert least_squares(terms, y, np.arange(4)).errors == pytest.approx(expected)


def test_a_sparse_truth_is_found_among_more_terms_than_runs():
    laws = {name: stats.uniform(-1, 2) for name in "bcdefgh"} | {"a": stats.uniform(0, 2)}
    runs = pk.design(laws, 80)
    runs["y"] = runs.eval("5 * a + 2 * b * c * d + e ** 2")
    fit = pk.polynomial_chaos(runs, **OPTIONS, threshold=5, inputs=laws)
    assert (fit.degree, fit.degrees().loc[3, "candidates"]) == (3, 165)
    expected = {
        "mean": 5 + 1 / 3,
        "ψ1(a)": 5 / 3**0.5,
        "ψ2(e)": 2 / 45**0.5,
        "ψ1(b)·ψ1(c)·ψ1(d)": 2 / 27**0.5,
    }
    assert fit.coefficients[fit.coefficients.abs() > 1e-8].to_dict() == pytest.approx(expected)
    assert "by LARS" in fit.summary()


def test_selection_does_not_flatter_q2_on_noise():
    laws = {name: stats.norm() for name in "bcdefg"}
    runs = pk.design(laws | {"a": stats.uniform(0, 10)}, 100)
    noise = np.random.default_rng(0).normal(size=100)
    runs["y"] = runs["a"] + noise
    fit = pk.polynomial_chaos(runs, **OPTIONS, threshold=4, inputs=laws, degree=4)
    assert fit.q2 <= 1 - noise.var() / runs["y"].var()


def test_with_the_size_alone_the_papers_bound_is_the_exact_berens_bound():
    runs = pk.design({"a": stats.uniform(0, 10)}, 40)
    runs["y"] = runs["a"] + np.random.default_rng(0).normal(size=40)
    fit = pk.polynomial_chaos(
        runs, **OPTIONS, threshold=4, inputs={}, degree=1, bound="coefficients", draws=8000
    )
    line = pk.berens(runs, **OPTIONS, threshold=4, bound="exact")
    assert fit.a50 == pytest.approx(line.a50, rel=1e-4)
    assert fit.scatter == pytest.approx(line.sigma * np.sqrt(40 / 38))
    assert fit.a90_95 - fit.a90 == pytest.approx(line.a90_95 - fit.a90, rel=0.05)


def test_the_signals_indices_match_ishigamis():
    laws = {name: stats.uniform(-np.pi, 2 * np.pi) for name in ("x1", "x2", "x3")}
    runs = pk.design(laws | {"a": stats.uniform(0, 24)}, 400)
    runs["y"] = runs.eval("a + sin(x1) + 7 * sin(x2) ** 2 + 0.1 * x3 ** 4 * sin(x1)")
    inputs = laws | {"a": stats.uniform(0, 24)}
    indices = pk.polynomial_chaos(runs, **OPTIONS, threshold=14, inputs=inputs).signal_indices()
    first, joint = np.array([48, (1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 0]), 8 * np.pi**8 / 22500
    variance = first.sum() + joint
    assert indices.first.to_numpy() == pytest.approx(first / variance, abs=1e-3)
    total = first + joint * np.array([0, 1, 0, 1])
    assert indices.total.to_numpy() == pytest.approx(total / variance, abs=1e-3)
