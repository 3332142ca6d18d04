"""A POD that runs from a floor to a ceiling: floor + (ceiling − floor)·cdf(A + B·x).

The parameters are (centre, log B, floor, ceiling), with centre = −A/B. The likelihood may have
several peaks, so every search starts from the best points of a grid.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from podkit.hits.binary_line import BinaryLine
from podkit.numerics import Floats, chunks

Range = tuple[float, float]
NO_FLOOR, NO_CEILING = (0.0, 0.0), (1.0, 1.0)
ANY_FLOOR, ANY_CEILING = (0.0, 0.49), (0.51, 1.0)
# From flat to a step, over the standardised sizes.
_LOG_SLOPES = (np.log(0.01), np.log(200))
_KNOTS, _TINY = 14, 1e-12


@dataclass(frozen=True, eq=False)
class Plateaus:
    """`weight` is that of one reading: less than 1 where flaws were read repeatedly."""

    plain: BinaryLine
    floor: Range
    ceiling: Range
    weight: float = 1.0
    _edges: dict[float, Floats] = field(default_factory=dict)

    def pod(self, parameters: Floats, x: Floats) -> Floats:
        """(parameter sets, sizes)."""
        centre, log_slope, floor, ceiling = parameters.T[..., None]
        return floor + (ceiling - floor) * self.plain.link.cdf(np.exp(log_slope) * (x - centre))

    def size(self, parameters: Floats, probability: Floats) -> Floats:
        """The inverse of `pod`: −inf up to the floor, and inf from the ceiling."""
        centre, log_slope, floor, ceiling = parameters.T[..., None]
        share = np.clip((probability - floor) / (ceiling - floor), 0, 1)
        return centre + self.plain.link.score(share) / np.exp(log_slope)

    @cached_property
    def _limits(self) -> list[Range]:
        x = self.plain.counts.x
        return [
            (x[0] - 3 * np.ptp(x), x[-1] + 3 * np.ptp(x)),
            _LOG_SLOPES,
            self.floor,
            self.ceiling,
        ]

    def _with_gradient(self, parameters: Floats, x: Floats) -> tuple[Floats, Floats]:
        centre, log_slope, floor, ceiling = parameters
        score = np.exp(log_slope) * (x - centre)
        tail = self.plain.link.hit(score)
        share = np.exp(tail.log)
        rise = (ceiling - floor) * share * tail.hazard
        gradient = np.array([-np.exp(log_slope) * rise, score * rise, 1 - share, share])
        return floor + (ceiling - floor) * share, gradient

    def _log_likelihood(self, pod: Floats) -> Floats:
        counts = self.plain.counts
        total = np.log(pod + _TINY) @ counts.hits + np.log(1 - pod + _TINY) @ counts.misses
        return self.weight * total

    def _loss(self, parameters: Floats) -> tuple[float, Floats]:
        counts = self.plain.counts
        pod, gradient = self._with_gradient(parameters, counts.x)
        pull = counts.hits / (pod + _TINY) - counts.misses / (1 - pod + _TINY)
        return -float(self._log_likelihood(pod)), -self.weight * gradient @ pull

    @cached_property
    def _grid(self) -> tuple[Floats, Floats]:
        """Parameter sets, and the log-likelihood of each."""
        x, slope = self.plain.counts.x, max(self.plain.parameters[1], 0.1)
        centres = np.quantile(x, np.linspace(0.02, 0.98, 14))
        slopes = np.clip(np.log(slope * np.array([0.7, 1.4, 3, 9])), *_LOG_SLOPES)
        steps = np.array([0.0, 0.05, 0.15, 0.35, 0.7])
        floors = np.unique(self.floor[0] + np.ptp(self.floor) * steps)
        ceilings = np.unique(self.ceiling[1] - np.ptp(self.ceiling) * steps)
        grid = np.reshape(np.meshgrid(centres, slopes, floors, ceilings), (4, -1)).T
        parts = chunks(len(grid), 4 * len(x))
        return grid, np.concatenate([self._log_likelihood(self.pod(grid[p], x)) for p in parts])

    def _descend(
        self, loss: Callable, start: Floats, **options: Any
    ) -> scipy.optimize.OptimizeResult:
        with warnings.catch_warnings():
            # SciPy 1.15 steps past a limit by a rounding error, steps back, and warns of it.
            warnings.filterwarnings("ignore", "Values in x were outside bounds", RuntimeWarning)
            return scipy.optimize.minimize(
                loss, start, jac=True, method="SLSQP", bounds=self._limits, **options
            )

    def maximise(self, starts: int) -> tuple[Floats, float]:
        """Return the best parameters found from the grid's best points, and their likelihood."""
        grid, values = self._grid
        origins = grid[np.argsort(-values)[:starts]]
        return max(map(self.climb, origins), key=lambda found: found[1])

    def climb(self, start: Floats) -> tuple[Floats, float]:
        found = self._descend(self._loss, start, tol=1e-10)
        return found.x, -float(found.fun)

    def as_a_line(self) -> tuple[np.ndarray, Floats, Floats]:
        """Which of (A, B, floor, ceiling) were estimated, with their values and covariance."""
        best, counts = self.peak[0], self.plain.counts
        pod, gradient = self._with_gradient(best, counts.x)
        centre, slope = best[0], np.exp(best[1])
        gradient[:2] = -gradient[0] / slope * np.array([np.ones(len(pod)), counts.x])
        free = np.array([True, True, np.ptp(self.floor) > 0, np.ptp(self.ceiling) > 0])
        weights = self.weight * counts.trials / (pod * (1 - pod) + _TINY)
        information = (gradient[free] * weights) @ gradient[free].T
        # A step has no information on its slope, and then the error should be huge.
        covariance = np.linalg.inv(information + _TINY * np.eye(len(information)))
        return free, np.r_[-centre * slope, slope, best[2:]][free], covariance

    @cached_property
    def peak(self) -> tuple[Floats, float]:
        return self.maximise(starts=12)

    def edge(self, multiplier: float) -> Floats:
        """Return the lowest curves whose deviance is within `multiplier` squared.

        Their envelope is the profile likelihood bound: exactly at a row of sizes and at its a50
        and a90, and very nearly in between.
        """
        if multiplier not in self._edges:
            (best, peak), (grid, values), x = self.peak, self._grid, self.plain.counts.x
            cutoff = peak - multiplier**2 / 2
            edge = np.vstack([best, grid[values >= cutoff]])
            rise = self.size(best[None], best[2] + (best[3] - best[2]) * np.array([0.02, 0.99]))
            low, high = np.clip(rise[0], x[0], x[-1])
            knots = [*np.linspace(low, high, _KNOTS), *np.linspace(x[0], x[-1], 8), 1e3]
            for size in sorted(knots):
                edge = self._lowered(edge, size, cutoff)
            for probability in np.repeat([0.5, 0.9], 4):
                if np.isfinite(size := self.size(edge, np.array([probability])).max()):
                    edge = self._lowered(edge, size, cutoff)
            self._edges[multiplier] = edge
        return self._edges[multiplier]

    def _lowered(self, edge: Floats, size: float, cutoff: float) -> Floats:
        """Add the curves that are lowest at `size`, searching from the lowest yet and the peak."""
        at = np.array([size])

        def height(parameters: Floats) -> tuple[float, Floats]:
            pod, gradient = self._with_gradient(parameters, at)
            return 100 * pod[0], 100 * gradient[:, 0]

        inside = {
            "type": "ineq",
            "fun": lambda parameters: -self._loss(parameters)[0] - cutoff,
            "jac": lambda parameters: -self._loss(parameters)[1],
        }
        for start in (edge[self.pod(edge, at).argmin()], edge[0]):
            found = self._descend(height, start, constraints=inside).x
            if -self._loss(found)[0] > cutoff - 1e-4:
                edge = np.vstack([edge, found])
        return edge
