"""The 2-Wasserstein distance between two POD curves."""

import numpy as np

from podkit.curve import PodCurve
from podkit.errors import PodError, check_confidence, warn
from podkit.random_pod.levels import LEAST_TOP, LEVELS, completed, tail_doubts, weights_of
from podkit.random_pod.margins import own_margin
from podkit.random_pod.tabulate import from_fitted


def wasserstein_distance(
    first: PodCurve, second: PodCurve, confidence: float | None = None
) -> float:
    """Return the root-mean-square horizontal gap between two curves, in units of size.

    See Browne and Fort (2015), §1. Both curves must reach a POD of 0.99.

    Parameters
    ----------
    first, second : PodCurve
    confidence : float, optional
        Return an upper bound instead. It widens the gap at each POD by the two curves' own
        bounds, and takes their errors as independent.
    """
    for name, curve in (("first", first), ("second", second)):
        if not isinstance(curve, PodCurve):
            raise PodError(f"{name} must be a POD curve, not a {type(curve).__name__}.")
    table = np.array([from_fitted(first), from_fitted(second)])
    table = completed(table, "The Wasserstein distance")
    gaps = np.abs(table[0] - table[1])
    if gaps.max() > 1e-9 * np.abs(table).max():  # rounding error has no tails to speak of
        warn(*tail_doubts(gaps**2, "The Wasserstein distance"))
    if confidence is not None:
        # The gap can err in either direction.
        level = (1 + check_confidence(confidence)) / 2
        margin = np.hypot(own_margin([first])(level), own_margin([second])(level))
        finite = np.isfinite(margin)
        if not finite[(LEVELS >= 1 - LEAST_TOP) & (LEVELS <= LEAST_TOP)].all():
            warn(
                f"The distance is unbounded (inf): a curve's own bound never reaches a POD of "
                f"{LEAST_TOP:g}. Add data, or fit a method with a finite bound there."
            )
            return np.inf
        gaps = gaps + np.where(finite, margin, margin[finite].max())
    return float(np.sqrt(gaps**2 @ weights_of(table)))
