"""Intervals on the best point's δ and α, for a curve made from samples.

This is the Bayesian bootstrap: readings get weights w ~ Dirichlet(½, 1, …, 1, ½) in place of random
counts. The halves lie beyond each end, as in Jeffreys's interval for a proportion. Without them,
samples that happen not to overlap would prove the tool perfect.

Rubin, D. B. (1981). The Bayesian bootstrap. Annals of Statistics 9, 130–134.
"""

from typing import Any

import numpy as np

from podkit.numerics import Floats, chunks
from podkit.risk.detector import Detector, thinned
from podkit.risk.tails import Atoms, Continuous, Sum, subdivided

_MOST_THRESHOLDS, _MOST_ATOMS, _MOST_SIGNAL_ATOMS = 300, 4000, 200
_BEYOND = 0.5


def samples_of(detector: Detector) -> list[Atoms]:
    reading = detector.reading
    distributions = (reading.signal if isinstance(reading, Sum) else reading, detector.noise)
    return [each for each in distributions if isinstance(each, Atoms) and each.count]


def best_point_limits(
    detector: Detector, threshold: float, tail: float, draws: int, generator: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return the lower and the upper ends for (δ, α), each leaving out a share `tail`."""
    thresholds = _plausible_thresholds(detector, threshold)
    # Large samples are merged into fewer atoms. Only the change in each error rate is taken from
    # those, so merging adds no bias.
    merged = _merged(detector)
    offsets = np.subtract(detector.errors(thresholds), merged.errors(thresholds))
    staircases = isinstance(detector.reading, Atoms) and isinstance(detector.noise, Atoms)
    best = np.empty((3, draws))
    for rows in chunks(draws, _MOST_ATOMS):
        count = rows.stop - rows.start
        rates = _reweighted_errors(merged, thresholds, count, generator)
        alarms, misses = np.clip(np.stack(np.broadcast_arrays(*rates)) + offsets[:, None], 0, 1)
        distance, each = np.hypot(alarms, misses), np.arange(count)
        own = distance.argmin(axis=1)
        # A threshold tuned to its own draw flatters δ a second time, so the upper end keeps the
        # estimate's. Two staircases leave more room for luck, and need another draw's.
        judged = np.roll(own, 1) if staircases else np.searchsorted(thresholds, threshold)
        best[0, rows], best[1, rows] = distance[each, own], distance[each, judged]
        best[2, rows] = np.degrees(np.arctan2(alarms[each, own], misses[each, own]))
    return np.quantile(best[[0, 2]], tail, axis=1), np.quantile(best[1:], 1 - tail, axis=1)


def _plausible_thresholds(detector: Detector, threshold: float) -> Floats:
    """Thresholds over the stretch of the curve where a draw's best point could lie."""
    grid = np.union1d(detector.thresholds()[1:-1], threshold)
    distance = np.hypot(*detector.errors(grid))
    fewest = min(each.count or np.inf for each in samples_of(detector))
    near = np.flatnonzero(distance <= distance.min() + 2 / np.sqrt(fewest))
    grid = grid[max(near[0] - 1, 0) : near[-1] + 2]
    if detector.candidates is None:
        grid = subdivided(grid, np.arange(16) / 16)
    else:
        grid = detector.candidates[
            (detector.candidates >= grid[0]) & (detector.candidates <= grid[-1])
        ]
    return np.union1d(thinned(grid, _MOST_THRESHOLDS), threshold)


def _merged(detector: Detector) -> Detector:
    def merge(distribution: Any, most: int) -> Any:
        return distribution.grouped(most) if isinstance(distribution, Atoms) else distribution

    reading, noise = detector.reading, merge(detector.noise, _MOST_ATOMS)
    if isinstance(reading, Sum):
        signal = merge(reading.signal, _MOST_SIGNAL_ATOMS)
        return Detector(Sum(signal, noise, reading.growth), noise)
    return Detector(merge(reading, _MOST_ATOMS), noise)


def _reweighted_errors(
    detector: Detector, thresholds: Floats, count: int, generator: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return PFA and 1 − POD with a row per draw. A sum uses the same noise weights for both."""

    def weights(distribution: Atoms) -> Floats:
        """For −∞, each value and +∞."""
        if not distribution.count:
            return np.tile(np.pad(distribution.weights, 1), (count, 1))
        shapes = np.pad(distribution.weights * distribution.count, 1, constant_values=_BEYOND)
        return generator.dirichlet(shapes, count)

    reading, noise, column = detector.reading, detector.noise, thresholds[:, None]
    if isinstance(noise, Atoms):
        of_noise = weights(noise)
        cdfs = of_noise.cumsum(axis=1)
        pfa = 1 - cdfs[:, np.searchsorted(noise.values, thresholds)]
    else:
        pfa = noise.above(thresholds)
    if isinstance(reading, Continuous):
        return pfa, reading.below(thresholds)
    if isinstance(reading, Atoms):
        return pfa, weights(reading).cumsum(axis=1)[:, np.searchsorted(reading.values, thresholds)]
    signal = reading.signal
    if isinstance(signal, Continuous):
        assert isinstance(noise, Atoms)
        return pfa, of_noise[:, :1] + of_noise[:, 1:-1] @ signal.tabulated(column - noise.values).T
    of_signal = weights(signal)
    if isinstance(noise, Atoms):
        places = np.searchsorted(noise.values, column - signal.values - reading.rounding)
        pairs = zip(cdfs, of_signal[:, 1:-1], strict=True)
        inside = np.array([cdf[places] @ row for cdf, row in pairs])
    else:
        inside = of_signal[:, 1:-1] @ reading.given_signal(column, signal.values).T
    return pfa, of_signal[:, :1] + inside
