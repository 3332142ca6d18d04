"""Posterior draws: other signals that would have given the same runs, whichever model was fitted.

A fit commits to one set of terms or length scales, and to one split of the signal between the
inputs and the scatter. These draws come from a model that commits to none of these:

    y = β0 + β1·a + τ·Z(a, x) + τ·√g·ε,    Cov Z ∝ Σ_j q^j · exp(−8^j · r²/2),  j = 0, 1, 2

Here r is the distance with each input over its own length scale, and q is the roughness. Any two
categories are equally far apart. β and τ are integrated out, and Metropolis's algorithm draws the
length scales, q and g. A path is a draw from the prior by random Fourier features, corrected to
agree with the runs (Wilson et al. 2020).

Each term of the covariance is a factor in the size times one in the inputs, so that a path costs
little more at many sizes than at one. It is plain NumPy, because chaos never loads torch.

References
----------
Oakley, J. E. and O'Hagan, A. (2004). Probabilistic sensitivity analysis of complex models: a
Bayesian approach. Journal of the Royal Statistical Society B 66(3), 751-769.

Wilson, J. T., Borovitskiy, V., Terenin, A., Mostowsky, P. and Deisenroth, M. P. (2020).
Efficiently sampling functions from Gaussian process posteriors. Proceedings of Machine Learning
Research 119, 10292-10302.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from podkit.data.distributions import categories_of
from podkit.metamodels.runs import Runs
from podkit.metamodels.surface import Surface
from podkit.numerics import Floats

POSTERIOR_DRAWS = 64
# The chain learns from this many runs, and the paths from this many: the cost is their cube.
_CHAIN_RUNS, PATH_RUNS = 160, 512
_WARM_SWEEPS, _SWEEPS_APART = 30, 2
# The prior: a log length scale is normal, in units of the input's range; log q and log g are flat.
_LENGTH_CENTRE, _LENGTH_SPREAD = 0.7, 1.5
_LOWEST, _HIGHEST = np.log([1e-6, 1e-10]), np.log([0.5, 1e3])
# The likelihood is raised to this power, since scatter is seldom as normal and even as it assumes.
_TRUST = 0.75
_SCALES, _FEATURES = 8.0 ** np.arange(3), 48
# The chain is half the cost of a set of indices, and users ask for several sets of one fit.
_KNOWN: WeakKeyDictionary[Surface, PosteriorDraws] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class PosteriorDraws:
    runs: Runs
    kept: np.ndarray  # the runs that the paths agree with
    y: Floats
    parameters: Floats  # by draw: the logarithms of the length scales, of q and of g

    @classmethod
    def of(cls, runs: Runs, surface: Surface) -> PosteriorDraws:
        """Like the fit, the chain takes no seed."""
        if surface not in _KNOWN:
            generator = np.random.default_rng(0)
            kept = generator.permutation(len(runs.x))[:PATH_RUNS]
            first = kept[:_CHAIN_RUNS]
            parameters = _chain(_coordinates(runs, runs.x[first].T), surface.y[first], generator)
            _KNOWN[surface] = cls(runs, kept, surface.y[kept], parameters)
        return _KNOWN[surface]

    def draw(
        self, number: int, sizes: Floats, points: Floats, generator: np.random.Generator
    ) -> tuple[Floats, float]:
        """Return one draw's mean signal, as (sizes, points), and its scatter."""
        parameters, count = self.parameters[number], len(self.y)
        lengths, weights = np.exp(parameters[:-2]), _weights(parameters)
        known, asked = (
            [part / length for part, length in zip(parts, lengths, strict=True)]
            for parts in (
                _coordinates(self.runs, self.runs.x[self.kept].T),
                _coordinates(self.runs, [sizes, *points.T]),
            )
        )
        runs, a, x = np.hstack(known), asked[0], np.hstack(asked[1:])
        factor = _factor(_squares(runs, runs), parameters)
        basis, triangle = np.linalg.qr(_whitened(factor, _line(known[0])))

        def about_the_line(values: Floats) -> tuple[Floats, Floats]:
            white = _whitened(factor, values)
            along = basis.T @ white
            return np.linalg.solve(triangle, along), white - basis @ along

        tau = np.sqrt(np.sum(about_the_line(self.y)[1] ** 2) / generator.chisquare(count - 2))
        scatter = float(tau * np.exp(parameters[-1] / 2))
        features = len(_SCALES) * _FEATURES
        waves = generator.normal(0, np.sqrt(_SCALES).repeat(_FEATURES), (runs.shape[1], features))
        heights = tau * generator.rayleigh(np.sqrt(weights / _FEATURES).repeat(_FEATURES))
        phases = generator.uniform(0, 2 * np.pi, features)
        prior = np.cos(runs @ waves + phases) @ heights + generator.normal(0, scatter, count)
        beta, residual = about_the_line(self.y - prior)
        pull = lapack.dtrtrs(factor, residual, lower=True, trans=1)[0]

        # Sines are ten times quicker in single precision. The correction needs double.
        of_size, of_inputs = a * waves[0] + phases, (x @ waves[1:]).T.astype(np.float32)
        cosines = (heights * np.cos(of_size)).astype(np.float32) @ np.cos(of_inputs)
        sines = (heights * np.sin(of_size)).astype(np.float32) @ np.sin(of_inputs)
        signal = (_line(a) @ beta)[:, None] + (cosines - sines)
        factors = _terms(_squares(a, known[0])), _terms(_squares(runs[:, 1:], x))
        for weight, in_size, in_inputs in zip(weights, *factors, strict=True):
            signal += (weight * pull * in_size) @ in_inputs
        return signal, scatter


def _coordinates(runs: Runs, columns: Floats | list[Floats]) -> list[Floats]:
    """The size and each input as (rows, coordinates), in which the runs span a distance of 1."""
    return [
        (values[:, None] == np.unique(design)) / np.sqrt(2)
        if each is not None and categories_of(each)
        else (values[:, None] - design.mean()) / np.ptp(design)
        for values, design, each in zip(
            columns, runs.x.T, [None, *runs.distributions.values()], strict=True
        )
    ]


def _chain(coordinates: list[Floats], y: Floats, generator: np.random.Generator) -> Floats:
    gaps = np.array([_squares(part, part).ravel() for part in coordinates])
    line_and_y, ones = np.column_stack([_line(coordinates[0]), y]), np.ones(len(gaps))
    # One parameter at a time, then along the ridge on which Z grows longer and larger at once.
    moves = np.vstack([np.diag([*ones, 3, 3]), [*ones, 0, -3]])
    state = np.log([*ones, 0.02, 0.02])
    height, states = _log_posterior(state, gaps, line_and_y), []
    for _ in range(_WARM_SWEEPS + POSTERIOR_DRAWS * _SWEEPS_APART):
        steps = generator.normal(0, generator.choice([0.25, 1.2], len(moves)))
        for move in steps[:, None] * moves:
            proposed = _log_posterior(state + move, gaps, line_and_y)
            if proposed > height - generator.standard_exponential():
                state, height = state + move, proposed
        states.append(state)
    return np.array(states[_WARM_SWEEPS::_SWEEPS_APART])


def _log_posterior(parameters: Floats, gaps: Floats, line_and_y: Floats) -> float:
    if (parameters[-2:] < _LOWEST).any() or (parameters[-2:] > _HIGHEST).any():
        return -np.inf
    count, lengths = len(line_and_y), parameters[:-2]
    factor = _factor((np.exp(-2 * lengths) @ gaps).reshape(count, count), parameters)
    # The last pivot is the norm of y about the line, and the others give β's determinant.
    pivots = lapack.dgeqrf(_whitened(factor, line_and_y))[0].diagonal()
    logs = np.log(np.abs(pivots) + 1e-150) @ [1, 1, count - 2]
    prior = np.sum((lengths - _LENGTH_CENTRE) ** 2) / (2 * _LENGTH_SPREAD**2)
    return -_TRUST * (np.log(factor.diagonal()).sum() + logs) - prior


def _factor(squares: Floats, parameters: Floats) -> Floats:
    """Cholesky's, in the lower triangle. The least g is a hundred times the rounding error."""
    matrix = np.zeros_like(squares)
    for weight, term in zip(_weights(parameters), _terms(squares), strict=True):
        matrix += weight * term
    matrix.flat[:: len(matrix) + 1] += np.exp(parameters[-1])
    return lapack.dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)[0]


def _terms(squares: Floats) -> Iterator[Floats]:
    """exp(−8^j·r²/2) for each j, in one array: squaring is quicker than another exponential."""
    term = np.exp(-squares / 2)
    yield term
    for _ in _SCALES[1:]:
        term[term < 1e-15] = 0  # subnormal numbers are very slow
        for _ in range(3):
            term *= term
        yield term


def _weights(parameters: Floats) -> Floats:
    weights = np.exp(parameters[-2] * np.arange(len(_SCALES)))
    return weights / weights.sum()


def _squares(first: Floats, second: Floats) -> Floats:
    return cdist(first, second, "sqeuclidean")


def _whitened(factor: Floats, values: Floats) -> Floats:
    return lapack.dtrtrs(factor, values, lower=True)[0]


def _line(sizes: Floats) -> Floats:
    return np.column_stack([np.ones(len(sizes)), sizes])
