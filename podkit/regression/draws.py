"""Random draws of a fitted line's parameters, for `DrawnBound`."""

import numpy as np
from scipy import special

from podkit.numerics import Floats, chunks
from podkit.regression.line import CensoredLikelihood, LineFit
from podkit.regression.newton import maximise


def simulated_parameters(line: LineFit, draws: int, generator: np.random.Generator) -> Floats:
    """Draw σ, then the coefficients given σ (Le Gratiet et al. 2017, equations 6 to 8).

    Scrambled Sobol' points give the paper's law with less Monte Carlo error than random ones.
    """
    from scipy.stats import qmc

    points = qmc.Sobol(3, rng=generator).random_base2(int(np.ceil(np.log2(draws))))[:draws]
    normals, count = special.ndtri(np.clip(points, 1e-12, 1 - 1e-12)), len(line.x)
    # In the line's frame the estimates are (0, 0, 1), XᵀX is n·I and the residual sum is n.
    precision = chi_quantiles(count - 2, normals[:, 0]) / np.sqrt(count)
    return np.column_stack([normals[:, 1:] / np.sqrt(count), precision])


def chi_quantiles(freedom: int, scores: Floats) -> Floats:
    """χ is almost linear in the normal score, so a table is as good as SciPy's, and far quicker."""
    knots = np.linspace(scores.min(), scores.max(), 256)
    return np.interp(scores, knots, np.sqrt(special.chdtri(freedom, special.ndtr(-knots))))


def bootstrap_parameters(line: LineFit, draws: int, generator: np.random.Generator) -> Floats:
    """Refit to readings resampled with replacement. A resample with no fit gives NaN."""
    # Sorted, so that the result does not depend on the order of the rows.
    order = np.lexsort((line.y, line.x))
    rows, censoring = line.frame.rows(line.x[order], line.y[order]), line.censoring[order]
    count = len(rows)
    parameters = np.full((draws, 3), np.nan)
    for part in chunks(draws, count):
        size = part.stop - part.start
        picks = generator.integers(count, size=(size, count)) + count * np.arange(size)[:, None]
        weights = np.bincount(picks.ravel(), minlength=size * count).reshape(size, count) * 1.0
        spread = np.linalg.eigvalsh(CensoredLikelihood.of(rows, censoring, weights).gram)
        usable = spread[:, 0] > 1e-10 * spread[:, 2]
        likelihood = CensoredLikelihood.of(rows, censoring, weights[usable])
        start = np.tile(line.parameters, (int(usable.sum()), 1))
        parameters[part][usable] = maximise(likelihood, start)[0]
    return parameters
