"""How much larger or smaller than fitted a metamodel's errors may be: one law for each bound."""

import numpy as np

from podkit.metamodels.quantiles import Factors
from podkit.numerics import Floats, chunks

# The width of the window on the runs, as a share of the range of sizes.
_WINDOW = 0.2


def as_fitted(sizes: Floats, draws: int, _generator: np.random.Generator) -> Floats:
    return np.ones((len(sizes), draws))


def chi_squared(freedom: int) -> Factors:
    """The law of σ over its estimate (Le Gratiet et al. 2017, equation 7)."""

    def factors(sizes: Floats, draws: int, generator: np.random.Generator) -> Floats:
        return np.tile(np.sqrt(freedom / generator.chisquare(freedom, draws)), (len(sizes), 1))

    return factors


def cross_validated(run_sizes: Floats, held_out: tuple[Floats, Floats]) -> Factors:
    """The root mean square of the standardised held-out errors near each size.

    Its law is the Bayesian bootstrap's, so heavy tails or few runs near a size widen it.
    """
    squares = (held_out[0] / held_out[1]) ** 2

    def factors(sizes: Floats, draws: int, generator: np.random.Generator) -> Floats:
        near = np.exp(-(((run_sizes[:, None] - sizes) / (_WINDOW * np.ptp(run_sizes))) ** 2) / 2)
        ratios = np.empty((draws, len(sizes)))
        for part in chunks(draws, len(squares)):
            weights = generator.standard_exponential((part.stop - part.start, len(squares)))
            ratios[part] = (weights * squares) @ near / (weights @ near)
        return np.sqrt(ratios.T)

    return factors
