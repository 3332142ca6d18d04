"""The bound for a new inspector on a new flaw, and the doubts that go with it.

Draws of the line and the total scatter of a new inspector on a new flaw, for `DrawnBound`.

The prior is flat in the line and in the logarithm of each expected mean square. In a balanced,
uncensored study the draws are then the generalised pivots of its analysis of variance
(Krishnamoorthy and Mathew 2004), kept to variances that are not negative. A Gibbs sampler carries
them over to gaps and censoring. Its `state` is the logarithm of each factor's expected mean
square over the residual one; the effects, the line and σ are integrated out of that step.

Krishnamoorthy, K. and Mathew, T. (2004). One-sided tolerance limits in balanced and unbalanced
one-way random models based on generalized confidence intervals. Technometrics 46, 44–52.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from podkit.data.grouping import Grouping, random_factors
from podkit.doubts import Doubt
from podkit.inference.bounds import RandomEffectsBound
from podkit.numerics import Floats
from podkit.regression.repeats import sampling_doubts
from podkit.signal_response.line import LineFit
from podkit.signal_response.wider.mixed import MixedModel, Sums

CHAINS = 128
# Beyond this state, rounding spoils the Cholesky factor.
_HIGHEST_STATE = 27.0
_TRIES = 6
# The chains disagree if the variance between their means is above this share of the total.
_UNSETTLED = 0.35


def random_effects_bound(
    line: LineFit, grouping: Grouping, draws: int, generator: np.random.Generator
) -> tuple[RandomEffectsBound, list[Doubt]]:
    """Return the bound and its warnings."""
    model = MixedModel(line, list(random_factors(grouping).values()))
    parameters, settled = mixed_parameters(model, draws, generator)
    warnings = sampling_doubts(grouping, settled, draws)
    low, high = np.quantile(parameters[:, :-1] / parameters[:, -1:], [0.05, 0.95], axis=0)
    pooled = line.parameters[:-1] / line.parameters[-1]
    if ((pooled < low) | (pooled > high)).any():
        warnings.append(
            Doubt(
                "unbalanced-repeats",
                "The line changes once flaw and inspector effects are allowed for, as it does when "
                "some flaws were read far more often than others, or when inspectors saw different "
                "sizes. a50 and a90 weigh every reading alike and may mislead; a90/95 allows for "
                "it.",
            )
        )
    if line.model.growing:
        # The chains took the growth as known. Its error, with each flaw counted once, moves the
        # other parameters as it does in the pooled fit.
        covariance = line.normal[1][-1] * len(line.x) / grouping.effective_flaws
        errors = generator.standard_normal((draws, 1)) * covariance / np.sqrt(covariance[-1])
        parameters = np.column_stack([parameters, np.full(draws, line.growth)]) + errors
    return RandomEffectsBound(parameters, line.normal[0]), warnings


def covariance_of_draws(draws: Floats, line: LineFit) -> Floats:
    """The covariance of the pooled line's `normal` parameters that the draws imply.

    With few inspectors the draws have no variance, so each spread is half their central 68 %.
    """
    last = line.model.design.width
    own = draws.copy()
    own[:, :last] /= draws[:, last, None]
    low, middle, high = np.quantile(own, special.ndtr([-1, 0, 1]), axis=0)
    spread = (high - low) / 2
    covariance = np.corrcoef(own.clip(middle - 3 * spread, middle + 3 * spread).T)
    covariance *= np.outer(spread, spread)
    # From the coefficients back to the coefficients over σ.
    parameters, back = line.normal[0], np.eye(draws.shape[1])
    back[:last, :last] *= parameters[last]
    back[:last, last] = parameters[:last] / parameters[last]
    return back @ covariance @ back.T


class _Pivots:
    """Proposals from the analysis of variance, which are exact if the study is balanced."""

    def __init__(self, model: MixedModel) -> None:
        self.model = model
        gram = model.design.T @ model.design
        cut = 1e-9 * len(model.y)
        self._inverses, ranks = [], []
        own = model.within_gram[-model.fixed :, -model.fixed :]
        for values, vectors in map(np.linalg.eigh, (model.within_gram, gram, own)):
            kept = values > cut
            self._inverses.append(vectors[:, kept] / np.sqrt(values[kept]))
            ranks.append(int(kept.sum()))
        residual = len(model.y) - model.levels[0] - ranks[0]
        freedom = [residual, len(model.y) - ranks[1] - residual, ranks[0] - ranks[2]]
        self.freedom = np.array(freedom[: 1 + len(model.levels)])
        self.usable = bool((self.freedom > 0).all())

    def squares(self, sums: Sums) -> Floats:
        """The residual sum of squares, then each factor's, adjusted for the other factor."""
        model = self.model
        other = ((sums.cross @ self._inverses[0]) ** 2).sum(axis=1)
        cross = sums.cross + (sums.totals / model.counts) @ model.design_totals
        main = sums.squared_totals @ (1 / model.counts) + other
        main -= ((cross @ self._inverses[1]) ** 2).sum(axis=1)
        # A factor of the line's own may vary within a flaw, as the probe does.
        own = ((sums.cross[:, -model.fixed :] @ self._inverses[2]) ** 2).sum(axis=1)
        squares = np.column_stack([sums.within - other, main, other - own])
        return np.maximum(squares[:, : len(self.freedom)], 1e-12)

    def draw(self, squares: Floats, generator: np.random.Generator) -> Floats:
        """Return the first of a few tries that has no negative variance, if there is one."""
        logs = np.log(squares / generator.chisquare(self.freedom, (_TRIES, *squares.shape)))
        states = logs[..., 1:] - logs[..., :1]
        return states[(states > 0).all(axis=2).argmax(axis=0), np.arange(len(squares))]

    def log_density(self, squares: Floats, state: Floats) -> Floats:
        total = squares[:, 0] + (squares[:, 1:] * np.exp(-state)).sum(axis=1)
        return -(state @ self.freedom[1:] + self.freedom.sum() * np.log(total)) / 2


class _Chains:
    """Each chain's state, with its variance ratios, Cholesky factor and log posterior density."""

    def __init__(self, model: MixedModel, state: Floats, sums: Sums) -> None:
        self.model, self.sums, self.state = model, sums, state
        self.ratios, self.root, self.density = self._evaluate(state)

    def _evaluate(self, state: Floats) -> tuple[Floats, Floats, Floats]:
        model = self.model
        ratios = np.expm1(np.clip(state, 0, _HIGHEST_STATE))
        ratios[:, 0] /= model.counts.mean()
        gram = model.design_gram(ratios[:, 0])
        if len(model.levels) > 1:
            # The readings per inspector, discounted where inspectors saw different flaws.
            count = model.levels[1]
            trace = np.einsum("cii->c", gram[:, :count, :count])
            trace -= (gram[:, count, :count] ** 2).sum(axis=1) / gram[:, count, count]
            ratios[:, 1] /= trace / (count - 1)
        root, log_det = model.factorise(ratios, self.sums, gram)
        own = np.einsum("cii->ci", root)[:, -1 - model.fixed : -1]
        density = -log_det / 2 - np.log(own).sum(axis=1)
        density -= (len(model.y) - model.fixed) * np.log(root[:, -1, -1])
        inside = ((state >= 0) & (state <= _HIGHEST_STATE)).all(axis=1)
        return ratios, root, np.where(inside, density, -np.inf)

    def offer(self, state: Floats, handicap: Floats | float) -> None:
        """Move each chain whose log density would rise by more than `handicap`."""
        ratios, root, density = self._evaluate(state)
        moves = density - self.density > handicap
        self.state[moves], self.ratios[moves] = state[moves], ratios[moves]
        self.root[moves], self.density[moves] = root[moves], density[moves]


def mixed_parameters(
    model: MixedModel, draws: int, generator: np.random.Generator
) -> tuple[Floats, bool]:
    """Return draws of (the coefficients, 1)/total sd, and whether the chains agree.

    The model has one or two factors.
    """
    pivots, count, factors = _Pivots(model), len(model.y), len(model.levels)
    kept = math.ceil(draws / CHAINS)
    # The more is censored, the less each sweep learns.
    odds = len(model.censored) / (count - len(model.censored))
    thinning = min(1 + int(odds), 10)
    warm_up = thinning * max(24, kept // 3)
    # The standard deviation of a log F, which each state roughly is.
    spreads = special.polygamma(
        1, np.maximum([pivots.freedom[0], *np.add(model.levels, -1)], 1) / 2
    )
    step = 1.6 * np.sqrt(spreads[1:] + spreads[0])

    sums = model.sums(model.first_guess(CHAINS, generator))
    chains = _Chains(model, np.ones((CHAINS, factors)), sums)
    parameters = []
    for sweep in range(warm_up + kept * thinning):
        if pivots.usable:
            squares = pivots.squares(chains.sums)
            state = pivots.draw(squares, generator)
            bias = pivots.log_density(squares, state) - pivots.log_density(squares, chains.state)
            # Early on a chain may lie where no proposal would lead back, so it only climbs.
            handicap = bias - generator.standard_exponential(CHAINS)
            chains.offer(state, handicap if sweep >= warm_up // 2 else 0.0)
        for _ in range(1 if pivots.usable else 4):
            # A few long steps bring a chain home from afar.
            stride = step * np.where(generator.random((CHAINS, factors)) < 0.15, 5.0, 1.0)
            state = np.abs(chains.state + stride * generator.standard_normal(stride.shape))
            chains.offer(state, -generator.standard_exponential(CHAINS))

        sigma = chains.root[:, -1, -1] / np.sqrt(generator.chisquare(count - model.fixed, CHAINS))
        noise = generator.standard_normal((CHAINS, model.fixed))
        line = model.line(chains.root, sigma[:, None] * noise)
        if sweep >= warm_up and (sweep - warm_up) % thinning == 0:
            total = sigma * np.sqrt(1 + chains.ratios.sum(axis=1))
            parameters.append(np.column_stack([line, np.ones(CHAINS)]) / total[:, None])
        if len(model.censored):
            imputed = model.impute(chains.root, chains.ratios, chains.sums, line, sigma, generator)
            chains = _Chains(model, chains.state, model.sums(imputed))
    drawn = np.array(parameters)
    between = drawn.mean(axis=0).var(axis=0) / drawn.var(axis=(0, 1))
    return drawn.reshape(-1, model.fixed + 1)[:draws], bool((between < _UNSETTLED + 2 / kept).all())
