"""Score tests of the censored line, for a bend and for scatter that changes with size.

Residuals drawn from beyond their limits follow the fitted line, so they would hide both.
"""

import numpy as np
from scipy import special

from podkit.numerics import Floats
from podkit.regression.line import LineFit

_NO_LIMIT = 30.0


def censored_score_tests(line: LineFit) -> dict[str, tuple[float, float]]:
    """Return the statistic and p-value of each test, under its name in the diagnostics."""
    x, (scores, information) = line.frame.standard_size(line.x), _scores_and_information(line)
    # Each parameter moves the mean (0) or log σ (1) by its column. The last two are tested.
    moves = np.array([0, 0, 1, 0, 1])
    columns = np.array([x**0, x, x**0, x**2, x])
    total = (columns * scores[moves]).sum(axis=1)
    matrix = np.einsum("in,jn,ijn->ij", columns, columns, information[moves][:, moves])
    left = np.diag(
        matrix[3:, 3:] - matrix[3:, :3] @ np.linalg.solve(matrix[:3, :3], matrix[:3, 3:])
    )
    bend, spread = total[3:] / np.sqrt(np.where(left > 1e-9 * len(x), left, np.nan))
    return {
        "Curvature": (bend, 2 * special.ndtr(-abs(bend))),
        "Breusch-Pagan": (spread**2, special.chdtrc(1, spread**2)),
    }


def _hazard(z: Floats) -> Floats:
    return np.sqrt(2 / np.pi) / special.erfcx(z / np.sqrt(2))


def _scores_and_information(line: LineFit) -> tuple[Floats, Floats]:
    """Each reading's score[2] for its mean and log σ, and their expected information[2, 2]."""
    mean, side = line.mean(line.x), line.censoring
    residual = (line.y - mean) / line.sigma
    pull = np.where(side == 0, residual, side * _hazard(side * residual))
    scores = np.array([pull, pull * residual - (side == 0)])

    information = np.array([[1.0, 0.0], [0.0, 2.0]])[..., None] * np.ones(len(mean))
    for end in {-1, 1} & {*side.tolist()}:
        # What is lost by knowing only that a reading lies more than z beyond its mean.
        z = np.clip(end * (line.y[side == end][0] - mean) / line.sigma, -_NO_LIMIT, _NO_LIMIT)
        tail, hazard = special.ndtr(-z), _hazard(z)
        excess = hazard - z
        across = end * tail * hazard * (1 - z * excess)
        information -= [
            [tail * (1 - hazard * excess), across],
            [across, tail * (2 + z * hazard * (1 - z * excess))],
        ]
    return scores, information
