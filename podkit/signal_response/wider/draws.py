"""Draws of the line and of every variance, whose quantiles are the bound.

The prior is chosen so that the draws are generalised pivots wherever those exist. It is flat in the
line and in each log σ, which gives every level its own degrees of freedom. Let Σ be an effect's
covariance, of q columns, and c the variance that the smaller terms give to a group's own estimate.
Its prior is

    |Σ|^(−1/2) · |Σ + c·I|^(1/2 − q)

Where Σ is well above c, the variance at every size is then its sum of squares over χ², with one
degree of freedom for each group but one (Geisser and Cornfield 1963). Near zero the prior is flat
in the sd, so a term that is not there costs little. docs/validation.md measures the coverage.

The variances are drawn by adaptive importance sampling, and the line from its normal distribution
given them.

Geisser, S. and Cornfield, J. (1963). Posterior distributions for multivariate normal parameters.
Journal of the Royal Statistical Society B 25, 368–376.
Cornuet, J.-M., Marin, J.-M., Mira, A. and Robert, C. P. (2012). Adaptive multiple importance
sampling. Scandinavian Journal of Statistics 39, 798–812.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from podkit.numerics import Floats
from podkit.signal_response.wider.maxima import Surface
from podkit.signal_response.wider.wider_likelihood import Likelihood, Sites, Solution

# Each round tries one set of variances for so many draws, and the rounds end when the weighted sets
# are worth so many rounds of exact ones.
_DRAWS_PER_TRY, _ENOUGH_ROUNDS, _MOST_ROUNDS = 8, 1.5, 12
_LEAST_EFFECTIVE = 200
# Of the log-likelihood of censored readings, which sets the weights.
_TOLERANCE = 0.005
# The logistic distribution has the long tails of a log variance. Times this, its sd is about 1.1.
_LOGISTIC_SCALE = 0.6


class Draws(NamedTuple):
    """The first axis runs over the draws."""

    coefficients: Floats
    parameters: Floats  # the likelihood's
    unit: Floats
    settled: bool
    likelihood: Likelihood
    sites: Sites

    def given_variances(self, count: int) -> Solution:
        """The line's distribution at about so many of the draws."""
        step = max(len(self.unit) // count, 1)
        some = self.parameters[step // 2 :: step].T
        return self.likelihood(some, self.sites, restricted=True, tolerance=_TOLERANCE)


class Posterior(Surface):
    """Its coordinates are the logarithm of each effect's sds, and atanh of their correlation."""

    restricted = True

    def parameters(self, points: Floats) -> Floats:
        scatter, parameters = self.likelihood.scatter, points.copy()
        for effect in scatter.effects:
            place = scatter.places[effect.role]
            own = points[place].clip(-30, 30)
            parameters[place.start] = np.exp(own[0])
            if effect.sloped:
                parameters[place][1:] = np.exp(own[2]) * [np.tanh(own[1]), 1 / np.cosh(own[1])]
        return parameters

    def start(self, estimate: Floats) -> Floats:
        """Near the most likely parameters, with every sd a little above zero."""
        scatter, point = self.likelihood.scatter, estimate.copy()
        least = np.exp(estimate[0]) / 5
        for effect in scatter.effects:
            place = scatter.places[effect.role]
            root = estimate[place]
            offset, slope = np.hypot(root[0], least), np.hypot(np.linalg.norm(root[1:]), least)
            point[place.start] = np.log(offset)
            if effect.sloped:
                correlation = root[0] * root[1] / (offset * slope)
                point[place][1:] = np.arctanh(0.9 * correlation), np.log(slope)
            point[scatter.places[f"{effect.role} levels"]] = 0
        return point

    def log_prior(self, parameters: Floats) -> Floats:
        """In the coordinates, so with the Jacobian."""
        scatter, total = self.likelihood.scatter, np.zeros(parameters.shape[1])
        if not scatter.effects:
            return total
        variances = scatter.variances(parameters, np.zeros(1), scatter.levels)
        flaw = scatter.effect("flaw")
        for effect in scatter.effects:
            noise, rows = variances["residual"], scatter.by_level[effect.role].shown_by
            if flaw and effect is not flaw and flaw.groups.determines(effect.groups):
                readings = np.bincount(flaw.groups.codes)[flaw.groups.codes, None]
                noise = noise + readings * variances["flaw"]
            c = 1 / (effect.membership @ (1 / noise))[effect.groups.codes[rows]]
            root = scatter.root(effect, parameters, scatter.levels[rows])
            squares = [element**2 / c for element in root]
            if effect.sloped:
                determinant = squares[0] * squares[2]
                each = np.log(determinant * squares[0] * (squares[1] + squares[2]))
                each -= 3 * np.log(1 + sum(squares) + determinant)
            else:
                each = np.log(squares[0] / (1 + squares[0]))
            # These leverages sum to 1 over the groups of each level that has an sd of its own.
            contrasts = scatter.levels[rows] @ scatter.by_level[effect.role].contrasts
            basis = np.linalg.qr(np.column_stack([np.ones(len(rows)), contrasts]))[0]
            total += np.sum(basis**2, axis=1) @ each / 2
        return total


def draw(
    likelihood: Likelihood,
    estimate: Floats,
    sites: Sites,
    count: int,
    generator: np.random.Generator,
) -> Draws:
    posterior = Posterior(likelihood)
    centre, sites = posterior.peak(posterior.start(estimate), sites, tolerance=0.02)
    covariance = 1.3 * posterior.covariance(centre, sites, most=4.0)
    tries = max(count // _DRAWS_PER_TRY, 256)
    proposals, points, solutions = [], np.empty((len(centre), 0)), []
    for _ in range(_MOST_ROUNDS):
        root = _LOGISTIC_SCALE * np.linalg.cholesky(covariance)
        proposals.append((centre, root))
        new = centre[:, None] + root @ special.logit(_even_points(len(centre), tries, generator))
        points = np.column_stack([points, new])
        solutions.append(posterior(new, sites, _TOLERANCE))
        found = Solution(*map(np.concatenate, zip(*solutions, strict=True)))
        densities = [_log_density(points, *proposal) for proposal in proposals]
        ratios = np.nan_to_num(found.value, nan=-np.inf) - np.logaddexp.reduce(densities)
        weights = special.softmax(ratios)
        effective = 1 / np.sum(weights**2)
        if effective > _ENOUGH_ROUNDS * tries:
            break
        # A few heavy weights say little of the shape, so the last proposal keeps a share.
        share = effective / (effective + 3 * len(centre))
        centre = centre + share * (points @ weights - centre)
        covariance = covariance + share * (np.cov(points, aweights=weights, ddof=0) - covariance)

    # In order of their scatter, so that every scatter meets an even spread of normals.
    parameters, scatter = posterior.parameters(points), likelihood.scatter
    order = np.argsort(scatter.total_sd(parameters, np.zeros(1), scatter.levels[:1] * 0)[0])
    picks = order[np.searchsorted(np.cumsum(weights[order]), (np.arange(count) + 0.5) / count)]
    normals = special.ndtri(_even_points(found.root.shape[1], count, generator))
    coefficients = found.coefficients[picks] + np.einsum("mij,jm->mi", found.root[picks], normals)
    settled = bool(effective > _LEAST_EFFECTIVE)
    return Draws(coefficients, parameters.T[picks], found.unit[picks], settled, likelihood, sites)


def _even_points(width: int, count: int, generator: np.random.Generator) -> Floats:
    """Scrambled Sobol' points, with a third of the Monte Carlo error of random ones."""
    from scipy.stats import qmc

    points = qmc.Sobol(width, rng=generator).random_base2(int(np.ceil(np.log2(count))))
    return points[:count].T.clip(1e-9, 1 - 1e-9)


def _log_density(points: Floats, centre: Floats, root: Floats) -> Floats:
    distance = np.abs(np.linalg.solve(root, points - centre[:, None]))
    each = -distance - 2 * np.log1p(np.exp(-distance))
    return each.sum(axis=0) - np.log(np.diag(root)).sum()
