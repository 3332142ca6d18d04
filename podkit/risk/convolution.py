"""The law of signal plus noise."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from podkit.numerics import Floats, chunks
from podkit.risk.laws import CELL_BASIS, CELL_POINTS, SCORES, Atoms, Continuous

# ∫ xⁱ d(xʲ) over a unit cell, carried over to quartics given by their five values.
_POWERS = np.arange(5)
_PAIRING = CELL_BASIS.T @ (_POWERS / np.maximum(_POWERS[:, None] + _POWERS, 1)) @ CELL_BASIS


def stieltjes(integrand: Floats, cdf: Floats) -> Floats:
    """Return ∫ integrand d(cdf) over each cell, given a row of values at `CELL_POINTS`.

    It needs no density, so a density that is infinite or has steps does no harm.
    """
    return np.einsum("ci,ci->c", integrand @ _PAIRING, cdf - cdf[:, :1])


@dataclass(frozen=True, eq=False)
class Sum:
    """Signal plus independent noise, or plus normal noise whose sd grows with the signal.

    In the second case `growth` is (intercept, slope), and `noise` is the noise at no signal.
    """

    signal: Continuous | Atoms
    noise: Continuous | Atoms
    growth: tuple[float, float] | None = None

    @property
    def quantiles(self) -> Floats:
        """Not the sum's own quantiles, but points that span it as evenly."""
        signal = self.signal.quantiles
        return np.sort(
            signal + (SCORES * self._sd(signal) if self.growth else self.noise.quantiles)
        )

    def below(self, thresholds: Floats) -> Floats:
        """Return P(signal + noise < threshold) for a flat array: 1 − POD, by equation 2."""
        finite = np.isfinite(thresholds)
        wanted = thresholds[finite, None]
        width = max(
            len(law.values) if isinstance(law, Atoms) else 16 * len(law.nodes)
            for law in (self.signal, self.noise)
        )
        parts = [self._below(wanted[rows]) for rows in chunks(len(wanted), width)]
        result = (thresholds > 0).astype(float)
        result[finite] = np.clip(np.concatenate([[], *parts]), 0, 1)
        return result

    def given_signal(self, thresholds: Floats, signal: Floats) -> Floats:
        """Return P(signal + noise < threshold) for known signals. The arguments broadcast."""
        if self.growth:
            return special.ndtr((thresholds - signal) / self._sd(signal))
        fixed = isinstance(self.signal, Atoms) and len(self.signal.values) == 1
        if isinstance(self.noise, Atoms) or fixed:
            return self.noise.below(thresholds - signal - self.rounding)
        return self.noise.tabulated(thresholds - signal)

    @property
    def rounding(self) -> float:
        """With two samples, 0.1 + 0.7 must reach a threshold of 0.8, whatever the unit."""
        if isinstance(self.signal, Atoms) and isinstance(self.noise, Atoms):
            ends = (self.signal.values[[0, -1]], self.noise.values[[0, -1]])
            return 1e-14 * float(np.abs(ends).max())
        return 0.0

    def _sd(self, signal: Floats) -> Floats:
        assert self.growth
        return self.growth[0] + self.growth[1] * np.maximum(signal, 0)

    def _below(self, thresholds: Floats) -> Floats:
        signal, noise = self.signal, self.noise
        if isinstance(signal, Atoms):
            return self.given_signal(thresholds, signal.values) @ signal.weights
        if isinstance(noise, Atoms):
            return signal.tabulated(thresholds - noise.values) @ noise.weights
        # Cells fine enough for both laws, however much narrower one is than the other.
        own = np.broadcast_to(signal.nodes, (len(thresholds), len(signal.nodes)))
        edges = thresholds - noise.nodes
        if self.growth:
            # The signals that lie each of SCORES of their own sd below the threshold.
            stretch = 1 + SCORES * self.growth[1]
            reach = thresholds - SCORES * self.growth[0]
            grown = reach / np.where(stretch == 0, 1, stretch)
            edges = np.hstack([edges, grown, np.zeros_like(thresholds)])
        else:  # further from the threshold, the noise cannot change the result
            own = np.clip(own, edges[:, -1:], edges[:, :1])
        edges = np.sort(np.clip(np.hstack([own, edges]), signal.nodes[0], signal.nodes[-1]))
        widths = np.diff(edges)
        row, cell = np.nonzero(widths)
        points = edges[row, cell, None] + widths[row, cell, None] * CELL_POINTS
        parts = stieltjes(self.given_signal(thresholds[row], points), signal.tabulated(points))
        # A signal under the first edge is sure to be missed.
        return signal.tabulated(edges[:, 0]) + np.bincount(row, parts, len(thresholds))
