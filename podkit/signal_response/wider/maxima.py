"""The maximum of a `Likelihood`, alone or times a prior, and the curvature there."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from podkit.numerics import Floats
from podkit.signal_response.wider.wider_likelihood import Likelihood, Sites, Solution

_STEP = 1e-4
# The tolerance of values whose differences give a curvature.
STEADY = 1e-9
# Of the gradient, in log-likelihood per standard error.
_TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False)
class Surface:
    """The log-likelihood, with the line at its best."""

    likelihood: Likelihood
    restricted = False

    def parameters(self, points: Floats) -> Floats:
        """From this surface's own coordinates, [coordinate, member], to the likelihood's."""
        return points

    def log_prior(self, parameters: Floats) -> Floats | float:
        return 0.0

    def __call__(self, points: Floats, sites: Sites, tolerance: float = np.inf) -> Solution:
        parameters = self.parameters(points)
        with np.errstate(all="ignore"):
            solution = self.likelihood(parameters, sites, self.restricted, tolerance)
            return solution._replace(value=solution.value + self.log_prior(parameters))

    def settle(self, point: Floats, sites: Sites) -> Sites:
        with np.errstate(all="ignore"):
            parameters = self.parameters(point[:, None])[:, 0]
            return self.likelihood.settle(parameters, sites, self.restricted)

    def peak(
        self, start: Floats, sites: Sites, tolerance: float = _TOLERANCE
    ) -> tuple[Floats, Sites]:
        """Climb by BFGS. Settled sites are stationary, so a gradient may leave them as they are."""
        count = len(start)
        steps = _STEP * np.column_stack([np.zeros(count), np.eye(count), -np.eye(count)])

        def values(point: Floats) -> tuple[float, Floats, Floats]:
            nonlocal sites
            settled = self.settle(point, sites)
            found = self(point[:, None] + steps, settled).value
            if not np.isfinite(found).all():
                return -np.inf, np.zeros(count), np.zeros(count)
            sites, (up, down) = settled, np.split(found[1:], 2)
            return found[0], (up - down) / (2 * _STEP), (2 * found[0] - up - down) / _STEP**2

        errors = np.maximum(np.abs(values(start)[2]), 4) ** -0.5

        def loss(standard: Floats) -> tuple[float, Floats]:
            value, gradient, _ = values(start + errors * standard)
            return -value, -gradient * errors

        best = scipy.optimize.minimize(
            loss, np.zeros(count), jac=True, method="BFGS", options={"gtol": tolerance}
        )
        point = start + errors * best.x
        return point, self.settle(point, sites)

    def covariance(self, peak: Floats, sites: Sites, most: float) -> Floats:
        """The inverse of the curvature, with no variance above `most`."""
        count, step = len(peak), 30 * _STEP
        first, second = np.triu_indices(count)
        moves = step * (np.eye(count)[:, first] + np.eye(count)[:, second])
        points = peak[:, None] + np.column_stack([np.zeros(count), moves, -moves])
        values = self(points, sites, STEADY).value
        along = np.empty((count, count))
        along[first, second] = 2 * values[0] - np.add(*np.split(values[1:], 2))
        along[second, first] = along[first, second]
        own = np.diag(along) / 4
        information = np.nan_to_num((along - own - own[:, None]) / (2 * step**2))
        curvatures, directions = np.linalg.eigh(information)
        return directions / np.maximum(curvatures, 1 / most) @ directions.T
