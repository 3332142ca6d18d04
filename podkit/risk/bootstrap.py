"""Draws of the best point's δ and α, for a curve made from samples.

This is the Bayesian bootstrap (Rubin 1981): readings get random weights in place of random
counts. A sample also gets half a reading beyond each end, as in Jeffreys's interval for a
proportion. Without it, samples that happen not to overlap would prove the tool perfect.
"""

import numpy as np

from podkit.numerics import Floats, chunks
from podkit.risk.convolution import Sum
from podkit.risk.detector import Detector, thinned
from podkit.risk.laws import Atoms, Continuous, subdivided

_MOST_THRESHOLDS, _MOST_SIGNAL_ATOMS = 300, 200
_BEYOND = 0.5


def samples_of(detector: Detector) -> list[Atoms]:
    reading = detector.reading
    laws = (reading.signal if isinstance(reading, Sum) else reading, detector.noise)
    return [law for law in laws if isinstance(law, Atoms) and law.count]


def best_point_draws(
    detector: Detector, threshold: float, draws: int, generator: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return δ and α in degrees for each draw. `threshold` is the estimate's own."""
    thresholds = _plausible_thresholds(detector, threshold)
    reading, noise = detector.reading, detector.noise
    pfa, miss = detector.errors(thresholds)
    if isinstance(reading, Sum):
        redraw = _SumDraws(reading, thresholds)
    width = max(len(thresholds), *(len(law.values) for law in samples_of(detector)))
    best = np.empty((2, draws))
    for rows in chunks(draws, width):
        count = rows.stop - rows.start
        alarms, misses = np.tile(pfa, (count, 1)), np.tile(miss, (count, 1))
        noise_weights = _weights(noise, count, generator)
        if noise_weights is not None:
            alarms = 1 - _below(noise, noise_weights, thresholds)
        if isinstance(reading, Sum):
            misses += redraw.change(noise_weights, count, generator)
        elif (weights := _weights(reading, count, generator)) is not None:
            misses = _below(reading, weights, thresholds)
        alarms, misses = np.clip(alarms, 0, 1), np.clip(misses, 0, 1)
        pick = np.arange(count), np.hypot(alarms, misses).argmin(axis=1)
        best[:, rows] = alarms[pick], misses[pick]
    return np.hypot(*best), np.degrees(np.arctan2(*best))


def _plausible_thresholds(detector: Detector, threshold: float) -> Floats:
    """Thresholds over the stretch of the curve where a draw's best point could lie."""
    grid = np.union1d(detector.thresholds()[1:-1], threshold)
    distance = np.hypot(*detector.errors(grid))
    fewest = min(law.count or np.inf for law in samples_of(detector))
    near = np.flatnonzero(distance <= distance.min() + 2 / np.sqrt(fewest))
    grid = grid[max(near[0] - 1, 0) : near[-1] + 2]
    if detector.candidates is None:
        grid = subdivided(grid, np.arange(16) / 16)
    else:
        grid = detector.candidates[
            (detector.candidates >= grid[0]) & (detector.candidates <= grid[-1])
        ]
    return np.union1d(thinned(grid, _MOST_THRESHOLDS), threshold)


def _weights(law: Continuous | Atoms, count: int, generator: np.random.Generator) -> Floats | None:
    """Random weights for −∞, each value and +∞, or None for a law that is known exactly."""
    if not (isinstance(law, Atoms) and law.count):
        return None
    shapes = np.concatenate([[_BEYOND], law.weights * law.count, [_BEYOND]])
    return generator.dirichlet(shapes, count)


def _below(law: Continuous | Atoms, weights: Floats, points: Floats) -> Floats:
    assert isinstance(law, Atoms)
    return np.cumsum(weights, axis=1)[:, np.searchsorted(law.values, points)]


class _SumDraws:
    """How reweighting moves 1 − PoD of a sum. The same noise weights also move the PFA."""

    def __init__(self, reading: Sum, thresholds: Floats) -> None:
        self.noise = reading.noise
        column = thresholds[:, None]
        if isinstance(reading.signal, Atoms):
            # Only the change is taken from the merged atoms, so merging adds no bias.
            self.signal: Atoms | None = reading.signal.grouped(_MOST_SIGNAL_ATOMS)
            self.kernel = reading.given_signal(column, self.signal.values)
            self.centre = self.kernel @ self.signal.weights
            if isinstance(self.noise, Atoms):
                needed = column - self.signal.values - reading.rounding
                self.places = np.searchsorted(self.noise.values, needed)
        else:
            assert isinstance(self.noise, Atoms)
            self.signal = None
            self.kernel = reading.signal.below(column - self.noise.values)
            self.centre = self.kernel @ self.noise.weights

    def change(self, noise: Floats | None, count: int, generator: np.random.Generator) -> Floats:
        if self.signal is None:
            assert noise is not None
            return noise[:, :1] + noise[:, 1:-1] @ self.kernel.T - self.centre
        signal = _weights(self.signal, count, generator)
        if signal is None:
            signal = np.tile(np.pad(self.signal.weights, 1), (count, 1))
        if noise is None:
            inside = signal[:, 1:-1] @ self.kernel.T
        else:
            pairs = zip(np.cumsum(noise, axis=1), signal[:, 1:-1], strict=True)
            inside = np.array([cdf[self.places] @ weights for cdf, weights in pairs])
        return signal[:, :1] + inside - self.centre
