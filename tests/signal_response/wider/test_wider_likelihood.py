"""The likelihood of the wider models, against the textbook's formulas and against quadrature."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

from podkit.data.grouping import Factor
from podkit.signal_response.wider.maxima import Surface
from podkit.signal_response.wider.scatter import Effect, Scatter, canonical_basis
from podkit.signal_response.wider.wider_likelihood import Likelihood


def effect(role, codes, sloped=False):
    return Effect(role, role, Factor.of(codes), sloped)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 10**6),
    inspectors=st.sampled_from([3, 25]),  # the second are too many to be the crossed ones
    sloped=st.tuples(st.booleans(), st.booleans()),
    growing=st.booleans(),
)
def test_it_is_the_multivariate_normal_one(seed, inspectors, sloped, growing):
    generator = np.random.default_rng(seed)
    flaw, who = generator.integers(12, size=80), generator.integers(inspectors, size=80)
    x, y = generator.normal(size=12)[flaw], generator.normal(size=80)
    effects = effect("flaw", flaw), effect("specimen", flaw % 4, sloped[0])
    effects += (effect("inspector", who, sloped[1]),)
    scatter = Scatter(effects, (flaw[:, None] < 6) - 0.5, growing)
    matrix, parameters = np.vander(x, 2), generator.normal(0, 0.5, (scatter.count, 1))
    likelihood = Likelihood(scatter, matrix, x, y, np.zeros(80, int))
    found = likelihood(parameters, likelihood.first_sites())

    sd, columns = scatter.loadings(parameters, x[:, None], scatter.levels)
    covariance = np.diag(sd[:, 0] ** 2)
    for each in effects:
        same = each.groups.codes[:, None] == each.groups.codes
        covariance += sum(same * (column @ column.T) for column in columns[each.role])
    covariance *= found.unit[0] ** 2
    weighted = np.linalg.solve(covariance, matrix)
    line = np.linalg.solve(matrix.T @ weighted, weighted.T @ y)
    assert found.coefficients[0] == pytest.approx(line, abs=1e-8)
    assert found.root[0] @ found.root[0].T == pytest.approx(np.linalg.inv(matrix.T @ weighted))
    expected = stats.multivariate_normal(matrix @ line, covariance).logpdf(y)
    assert found.value[0] == pytest.approx(expected, abs=1e-3)


def by_quadrature(x, y, censoring, groups, sloped, start):
    """Intercept, slope, log σ and the Cholesky factor, with each group's effects on a grid."""
    grid = np.linspace(-5, 5, 61 if sloped else 401)
    first, second = (each.ravel() for each in np.meshgrid(grid, grid if sloped else [0.0]))
    log_weights = special.log_softmax(-(first**2 + second**2) / 2)
    membership = np.eye(groups.max() + 1)[groups].T

    def loss(parameters):
        a, b, log_sd, *root = parameters
        mean = a + b * x[:, None] + root[0] * first
        if sloped:
            mean = mean + x[:, None] * (root[1] * first + root[2] * second)
        z = (y[:, None] - mean) / np.exp(log_sd)
        each = -(z**2) / 2 - log_sd - np.log(2 * np.pi) / 2
        each[censoring != 0] = special.log_ndtr(-(censoring[:, None] * z)[censoring != 0])
        return -special.logsumexp(membership @ each + log_weights, axis=1).sum()

    best = optimize.minimize(loss, start, tol=1e-4)
    return best.x, -best.fun


def by_expectation_propagation(x, y, censoring, groups, sloped):
    scatter = Scatter((effect("specimen", groups, sloped),), np.empty((len(x), 0)))
    likelihood = Likelihood(scatter, np.vander(x, 2, increasing=True), x, y, censoring)
    surface = Surface(likelihood)
    peak, sites = surface.peak(scatter.start(), likelihood.first_sites())
    found = surface(peak[:, None], sites)
    sds = np.r_[peak[0] + np.log(found.unit), peak[1:] * found.unit]
    return np.r_[found.coefficients[0], sds], found.value[0]


def test_groups_that_are_censored_throughout_are_the_hardest_case():
    generator, groups = np.random.default_rng(0), np.repeat(np.arange(30), 20)
    x = generator.normal(size=30)[groups]
    y = 2 * x + generator.normal(size=30)[groups] + generator.normal(0, 0.2, 600)
    censoring, y = -1 * (y < np.median(y)), y.clip(np.median(y))
    ours = by_expectation_propagation(x, y, censoring, groups, False)[0]
    exact = by_quadrature(x, y, censoring, groups, False, ours)[0]
    assert ours == pytest.approx(exact, abs=0.06)  # about a fifth of a standard error


@pytest.mark.parametrize("sloped", [False, True])
def test_a_censored_fit_agrees_with_quadrature(sloped):
    generator = np.random.default_rng(1)
    groups, x = np.repeat(np.arange(12), 8), generator.normal(size=96)
    y = 2 * x + generator.normal(0, 0.8, 12)[groups] + generator.normal(0, 0.5, 96)
    if sloped:
        y += generator.normal(0, 0.5, 12)[groups] * x
    low, high = np.quantile(y, [0.3, 0.9])
    censoring, y = (y > high).astype(int) - (y < low), y.clip(low, high)
    ours, value = by_expectation_propagation(x, y, censoring, groups, sloped)
    exact, height = by_quadrature(x, y, censoring, groups, sloped, 1.1 * ours)
    assert ours == pytest.approx(exact, abs=2e-3)  # about 1 % of a standard error
    assert value == pytest.approx(height, abs=0.01)


def test_the_canonical_basis_forgets_the_order_of_rows_and_the_choice_of_columns():
    generator = np.random.default_rng(0)
    columns, (x, y) = generator.normal(size=(30, 3)), generator.normal(size=(2, 30))
    order = generator.permutation(30)
    others = columns[order] @ generator.normal(size=(3, 3))
    one = columns @ canonical_basis(columns, x, y)
    other = others @ canonical_basis(others, 5 * x[order], np.exp(y[order]))
    assert other == pytest.approx(one[order])
    assert one.T @ one == pytest.approx(30 * np.eye(3))
