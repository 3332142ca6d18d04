"""The numbers behind the plots that justify a hit/miss model: residuals and likelihood contours.

In the handbook's terms POD(a) = F((g(a) − μ)/σ), so μ = −β0/β1 and σ = 1/β1. A contour joins the
(μ, σ) whose deviance is a given amount above the least. The other coefficients, if there are
factors, take their likeliest values at each point. As in the handbook, a flaw counts once.

MIL-HDBK-1823A (2009). Nondestructive Evaluation System Reliability Assessment, G.4.2.2.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from podkit.data.scales import standardised
from podkit.hits.hit_estimator import HitEstimator
from podkit.inference.links import Link
from podkit.numerics import Floats, chunks

_DIRECTIONS = 72
# Distances from the peak, as multiples of that at which a parabola reaches the outer contour.
_REACHES = np.array([0.3, 0.55, 0.75, 0.9, 1.0, 1.12, 1.3, 1.6, 2.2, 4, 10])
_MANY, _NEWTON_STEPS = 2000, 3


@dataclass(frozen=True, eq=False)
class _Model:
    """POD = floor + (ceiling − floor)·F(rows · coefficients), on standardised sizes."""

    rows: Floats
    coefficients: Floats
    centre: float
    spread: float
    link: Link
    floor: float
    ceiling: float

    @classmethod
    def of(cls, fit: HitEstimator) -> _Model:
        design, estimates = fit.design, fit.estimates
        x, centre, spread = standardised(fit.readings.size, fit.size_scale)
        estimate = estimates.user(estimates.parameters)[: design.width]
        coefficients = np.linalg.solve(design.to_user(centre, spread), estimate)
        rows = design.matrix(x if len(x) < _MANY else x.round(3))
        link = fit.fitted.settings.link
        return cls(rows, coefficients, centre, spread, link, *fit.floor_and_ceiling)

    def pod(self, score: Floats) -> Floats:
        pod = self.floor + (self.ceiling - self.floor) * self.link.cdf(score)
        return pod.clip(1e-15, 1 - 1e-15)

    def rise(self, score: Floats) -> Floats:
        """The derivative of `pod`."""
        return (self.pod(score + 1e-4) - self.pod(score - 1e-4)) / 2e-4


def in_groups(fit: HitEstimator) -> pd.DataFrame:
    """The `share` of hits in groups of sizes, and its `residual` in standard errors."""
    readings, model = fit.readings, _Model.of(fit)
    pod, flaw = model.pod(model.rows @ model.coefficients), readings.grouping.flaw
    count = int(np.clip(np.sqrt(flaw.count) / 1.2, 3, 12))
    edges = np.quantile(readings.size, np.arange(1, count) / count)
    # The readings of one flaw are taken to agree fully.
    variance = pod * (1 - pod) * np.bincount(flaw.codes)[flaw.codes]
    table = pd.DataFrame({"size": readings.size, "hit": readings.response, "pod": pod})
    groups = table.assign(variance=variance).groupby(np.searchsorted(edges, readings.size))
    sums = groups.sum()
    return pd.DataFrame(
        {
            "size": groups["size"].median(),
            "share": groups["hit"].mean(),
            "residual": (sums["hit"] - sums["pod"]) / np.sqrt(sums["variance"]),
            "censored": False,
        }
    )


def contours(fit: HitEstimator, deviances: list[float]) -> tuple[Floats, list[Floats]]:
    """The estimate of (μ, σ), and a closed line for each deviance. NaN marks where it is open.

    The model must have no bend, which would leave μ and σ without a meaning.
    """
    model, readings, firth = _Model.of(fit), fit.readings, fit.firth
    rows, codes = np.unique(model.rows, axis=0, return_inverse=True)
    hits, trials = np.bincount(codes.ravel(), readings.response), np.bincount(codes.ravel())
    weight = 1 / readings.grouping.readings_per_flaw

    def terms(coefficients: Floats) -> tuple[Floats, Floats, Floats]:
        """The log-likelihood of each set of coefficients, its gradient and its information."""
        score = coefficients @ rows.T
        pod, rise = model.pod(score), model.rise(score)
        pull = weight * rise / (pod * (1 - pod))
        information = (rows.T * (trials * pull * rise)[:, None]) @ rows
        information += 1e-12 * np.eye(rows.shape[1])
        value = weight * (np.log(pod) @ hits + np.log1p(-pod) @ (trials - hits))
        if firth:
            value += np.linalg.slogdet(information)[1] / 2
        return value, (pull * (hits - trials * pod)) @ rows, information

    (peak,), _, (information,) = terms(model.coefficients[None])
    conditions, shares = fit.design.conditions
    to_line, covariance = np.tensordot(shares, conditions, 1), np.linalg.inv(information)
    free = np.linalg.svd(to_line)[2][2:].T  # the directions that leave the line as it is
    angles = np.linspace(0, 2 * np.pi, _DIRECTIONS + 1)
    root = np.linalg.cholesky(to_line @ covariance @ to_line.T)
    rays = np.linalg.solve(root.T, [np.cos(angles), np.sin(angles)]).T @ to_line @ covariance
    reaches = np.sqrt(max(deviances)) * _REACHES
    points = (model.coefficients + rays[:, None] * reaches[:, None]).reshape(-1, rows.shape[1])
    values = np.full(len(points), -np.inf)
    for part in chunks(len(points), 4 * rows.size):
        some = points[part]
        for _ in range(1 + _NEWTON_STEPS if free.size else 1):
            value, gradient, bend = terms(some)
            values[part] = np.maximum(values[part], value)
            step = np.linalg.solve(free.T @ bend @ free, (gradient @ free)[..., None])[..., 0]
            some = some + step.clip(-2, 2) @ free.T
    # The root of the deviance is nearly straight along a ray.
    roots = np.sqrt(2 * (peak - values).clip(0)).reshape(len(rays), -1)
    roots = np.maximum.accumulate(roots, axis=1)

    def location_and_scale(coefficients: Floats) -> Floats:
        intercept, slope = to_line @ coefficients.T
        sigma = model.spread / np.where(slope > 0, slope, np.nan)
        return np.stack([model.centre - intercept * sigma, sigma], axis=-1)

    lines = []
    for deviance in deviances:
        far = [np.interp(deviance**0.5, [0, *r], [0, *reaches], right=np.nan) for r in roots]
        lines.append(location_and_scale(model.coefficients + rays * np.array(far)[:, None]))
    return location_and_scale(model.coefficients), lines
