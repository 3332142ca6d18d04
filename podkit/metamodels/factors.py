"""How much larger or smaller than fitted a metamodel's errors may be: one law for each bound."""

import numpy as np

from podkit.metamodels.quantiles import Factors
from podkit.numerics import Floats

# The width of the window on the runs, as a share of the range of sizes.
_WINDOW = 0.2
_LEAST_FREEDOM = 3


def as_fitted(sizes: Floats, draws: int, _generator: np.random.Generator) -> Floats:
    return np.ones((len(sizes), draws))


def chi_squared(freedom: int) -> Factors:
    """The law of σ over its estimate (Le Gratiet et al. 2017, equation 7)."""

    def factors(sizes: Floats, draws: int, generator: np.random.Generator) -> Floats:
        return np.tile(np.sqrt(freedom / generator.chisquare(freedom, draws)), (len(sizes), 1))

    return factors


def cross_validated(run_sizes: Floats, held_out: tuple[Floats, Floats]) -> Factors:
    """The root mean square of the standardised held-out errors near each size.

    Its law is that of σ over its estimate, with the degrees of freedom that the runs near that
    size are worth (Satterthwaite 1946). Few runs there, or heavy tails, widen it.
    """
    squares = (held_out[0] / held_out[1]) ** 2
    tails = max(squares.var() / (2 * squares.mean() ** 2 + 1e-300), 1)

    def factors(sizes: Floats, draws: int, generator: np.random.Generator) -> Floats:
        near = np.exp(-(((run_sizes[:, None] - sizes) / (_WINDOW * np.ptp(run_sizes))) ** 2) / 2)
        near /= near.sum(axis=0)
        freedom = np.maximum(1 / (tails * (near**2).sum(axis=0)), _LEAST_FREEDOM)[:, None]
        spread = freedom / generator.chisquare(freedom, (len(sizes), draws))
        return np.sqrt((squares @ near)[:, None] * spread)

    return factors
