"""The two error rates of a threshold, the area that they enclose, and the best threshold.

    PFA(t) = P(noise ≥ t),    1 − POD(t) = P(reading < t),    area = ∫ POD dPFA = P(reading > noise)

The best threshold minimises a loss that rises with both rates, such as δ.

Schoefs, F. and Boéro, J. (2013). The αδ method for modeling NDT results in Risk Based Inspection
of corroded steel wharves. Matériaux & Techniques 101(5-6), doi 10.1051/mattech/2013081.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from podkit.numerics import Floats
from podkit.risk.tails import Atoms, Continuous, Sum, cell_points, stieltjes, subdivided

# A function of (PFA, 1 − POD) that rises with each.
Loss = Callable[[Floats, Floats], Floats]

_THIRDS, _EIGHTHS = np.arange(3) / 3, np.arange(1, 8) / 8
_FIRST_CANDIDATES, _MOST_STEPS_DRAWN, _MOST_AREA_ATOMS = 64, 300, 1000
# A smooth search stops dividing once no other dip can be deeper by more than this share.
_OTHER_DIP, _MOST_ROUNDS, _MOST_OPEN_CELLS = 1e-2, 12, 100
_POLISH = 1e-4


@dataclass(frozen=True, eq=False)
class Detector:
    """A reading with a defect and one without. At or above the threshold is a detection."""

    reading: Continuous | Atoms | Sum
    noise: Continuous | Atoms

    def errors(self, thresholds: Floats) -> tuple[Floats, Floats]:
        """Return PFA and 1 − POD for a flat array, each from its own tail to keep its digits."""
        return self.noise.above(thresholds), self.reading.below(thresholds)

    @cached_property
    def nudge(self) -> float:
        """A step that passes a sampled value, and any that differs from it only by rounding."""
        bulk = np.append(self.noise.quantiles[12:21], self.reading.quantiles[12:21])
        return float(max(1e-10 * np.ptp(bulk), 1e-13 * np.abs(bulk).max())) or 1e-300

    @cached_property
    def candidates(self) -> Floats | None:
        """Where a distribution has jumps, the only thresholds that can be best."""
        if isinstance(self.noise, Atoms):
            return self._past(self.noise.values)
        return self.reading.values if isinstance(self.reading, Atoms) else None

    def thresholds(self) -> Floats:
        """Return rising thresholds that trace the curve from end to end."""
        parts = [np.array([-np.inf, np.inf])]
        for distribution in (self.noise, self.reading):
            if isinstance(distribution, Atoms):
                steps = distribution.values
                if isinstance(self.reading, Sum):  # each threshold costs a convolution
                    steps = thinned(steps, _MOST_STEPS_DRAWN)
                smooth = not all(isinstance(each, Atoms) for each in (self.noise, self.reading))
                parts += [steps, self._past(steps)] if smooth else [steps]
            else:  # beyond four normal scores, a curve has nothing more to show
                parts.append(subdivided(distribution.quantiles[8:-8], _THIRDS))
        return np.unique(np.concatenate(parts))

    def area(self) -> float:
        """Return the chance that a defect reads higher than a sound spot, a tie counting half."""
        noise, reading = self.noise, self.reading
        if isinstance(noise, Atoms):
            if isinstance(reading, Sum) and len(noise.values) > _MOST_AREA_ATOMS:
                noise = noise.grouped(_MOST_AREA_ATOMS)
                return float(1 - reading.below(noise.values) @ noise.weights)
            sides = reading.below(noise.values) + reading.below(self._past(noise.values))
            return float(1 - sides @ noise.weights / 2)
        if isinstance(reading, Atoms):
            return float(noise.below(reading.values) @ reading.weights)
        own = reading.nodes if isinstance(reading, Continuous) else reading.quantiles
        edges = np.union1d(noise.nodes, np.clip(own, noise.nodes[0], noise.nodes[-1]))
        points = cell_points(edges)
        miss = reading.below(points.ravel()).reshape(points.shape)
        return float(np.clip(1 - stieltjes(miss, noise.below(points)).sum(), 0, 1))

    def minimise(self, loss: Loss) -> float:
        """Return the finite threshold with the least `loss`, wherever that lies.

        Between two thresholds, PFA is at least that of the higher and 1 − POD at least that of
        the lower. That bounds the loss in between, so most gaps need never be opened.
        """
        return self._smooth_minimum(loss) if self.candidates is None else self._step_minimum(loss)

    def _past(self, values: Floats) -> Floats:
        return values + np.maximum(self.nudge, 1e-13 * np.abs(values))

    def _step_minimum(self, loss: Loss) -> float:
        candidates = self.candidates
        assert candidates is not None
        pfa, miss = np.full((2, len(candidates)), np.nan)
        new = thinned(np.arange(len(candidates)), _FIRST_CANDIDATES)
        while len(new):
            pfa[new], miss[new] = self.errors(candidates[new])
            known = np.flatnonzero(~np.isnan(pfa))
            losses = loss(pfa[known], miss[known])
            gaps = (loss(pfa[known[1:]], miss[known[:-1]]) <= losses.min()) & (np.diff(known) > 1)
            new = (known[:-1] + known[1:])[gaps] // 2
        # Of equal losses take the first, whatever the rounding: it misses the fewest defects.
        best = candidates[known[np.argmax(losses <= losses.min() * (1 + 1e-12))]]
        return self._centred(float(best))

    def _centred(self, threshold: float) -> float:
        """Between two samples' values all thresholds act alike. The middle survives rounding."""
        noise, reading = self.noise, self.reading
        if not isinstance(noise, Atoms):
            return threshold
        if isinstance(reading, Atoms):
            jumps = reading.values
        elif isinstance(reading, Sum) and isinstance(reading.signal, Atoms):
            signal = reading.signal.values
            following = np.searchsorted(noise.values, threshold - signal)
            jumps = signal + np.append(noise.values, np.inf)[following]
        else:
            return threshold
        jumps = np.append(jumps, noise.values)
        upper = jumps[jumps >= threshold].min(initial=np.inf)
        lower = noise.values[noise.values < threshold][-1]
        return float((lower + upper) / 2) if np.isfinite(upper) else threshold

    def _smooth_minimum(self, loss: Loss) -> float:
        new = np.union1d(self.noise.quantiles[::2], self.reading.quantiles[::2])
        table = np.empty((3, 0))
        for _ in range(_MOST_ROUNDS):
            table = np.hstack([table, [new, *self.errors(new)]])
            table = table[:, np.unique(table[0], return_index=True)[1]]
            known, pfa, miss = table
            losses = loss(pfa, miss)
            floors = loss(pfa[1:], miss[:-1])
            gaps = floors < losses.min() * (1 - _OTHER_DIP)
            if not gaps.any() or gaps.sum() > _MOST_OPEN_CELLS:
                break
            new = (known[:-1, None] + np.diff(known)[:, None] * _EIGHTHS)[gaps].ravel()
        best = int(losses.argmin())
        if losses[best] == 0:  # the distributions do not overlap: take the middle of the gap
            flat = known[losses <= 1e-14 * losses.max()]
            return float((flat[0] + flat[-1]) / 2)
        return self._polished(loss, known[max(best - 1, 0)], known[min(best + 1, len(known) - 1)])

    def _polished(self, loss: Loss, low: float, high: float) -> float:
        """Zoom until two parabolas agree on the minimum, which takes one round but for a kink.

        A call costs far more than a threshold does, so this beats Brent's point-by-point search.
        """
        tolerance = _POLISH * (high - low)
        while True:
            grid, step = np.linspace(low, high, 17, retstep=True)
            losses = loss(*self.errors(grid))
            best = int(losses.argmin())
            if 2 <= best < len(grid) - 2:
                reach = np.array([1, 2])
                left, right = losses[best - reach], losses[best + reach]
                bend = left + right - 2 * losses[best]  # above 0 unless the loss is flat
                near, far = reach * step * (left - right) / (2 * np.where(bend > 0, bend, np.inf))
                if abs(near - far) <= tolerance:
                    return float(grid[best] + near)
            if step <= max(tolerance, np.spacing(max(abs(low), abs(high)))):
                return float(grid[best])
            low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]


def thinned(values: np.ndarray, most: int) -> np.ndarray:
    """Return at most `most` of `values`, evenly spread, with the first and the last."""
    return values[np.linspace(0, len(values) - 1, min(most, len(values))).round().astype(int)]
