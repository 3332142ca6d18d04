"""Maximum likelihood for hits and misses with random effects, by Laplace's approximation.

    P(hit) = cdf(row·β + Σ σ_k·u_k),    each group's u standard normal

With û the most likely effects and H their information, the log-likelihood is about
ℓ(û) − |û|²/2 − ½·log det H. The block of H for the factor with most levels is diagonal, so the cost
grows only in proportion to the flaws. statsmodels has no such fit.

Bates, D., Mächler, M., Bolker, B. and Walker, S. (2015). Fitting linear mixed-effects models using
lme4. Journal of Statistical Software 67, 1–48.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from podkit.data.grouping import Factor
from podkit.hits.binary_line import BinaryLine
from podkit.hits.mixed_hits import WIDEST
from podkit.inference.links import Link
from podkit.numerics import Floats

_MOST_STEPS, _SETTLED = 60, 1e-9


class _Deviance:
    """A function of (β, the σ of each factor). It starts each search from the last effects."""

    def __init__(self, link: Link, rows: Floats, hit: Floats, factors: list[Factor]) -> None:
        self.link, self.rows, self.hit = link, rows, hit > 0
        self.main = int(np.argmax([factor.count for factor in factors]))
        self.codes = factors[self.main].codes
        others = [k for k in range(len(factors)) if k != self.main]
        self.owner = np.repeat(others, [factors[k].count for k in others]).astype(int)
        blocks = [np.eye(factors[k].count)[factors[k].codes] for k in others]
        self.indicators = np.hstack([np.empty((len(rows), 0)), *blocks])
        readings = np.arange(len(rows))
        self.members = scipy.sparse.csr_array((np.ones(len(rows)), (self.codes, readings)))
        self.effects = np.zeros(factors[self.main].count), np.zeros(len(self.owner))

    def __call__(self, parameters: Floats) -> float:
        fixed = self.rows @ parameters[: self.rows.shape[1]]
        sds = parameters[self.rows.shape[1] :]
        sd, others = sds[self.main], self.indicators * sds[self.owner]
        u, v = self.effects
        for _ in range(_MOST_STEPS):
            score = fixed + sd * u[self.codes] + others @ v
            up, down = self.link.hit(score), self.link.miss(-score)
            pull = np.where(self.hit, up.hazard, -down.hazard)
            curvature = np.where(self.hit, up.hazard * up.bend, down.hazard * down.bend)
            diagonal, cross, rest = self._information(curvature, sd, others)
            gradient = sd * (self.members @ pull) - u
            step_v = np.linalg.solve(rest, pull @ others - v - (gradient / diagonal) @ cross)
            step_u = (gradient - cross @ step_v) / diagonal
            longest = np.abs(sd * step_u[self.codes] + others @ step_v).max()
            share = 1 / max(longest / self.link.sd, 1)  # a long step may overshoot
            moved = max(np.abs(step_u).max(), np.abs(step_v).max(initial=0))
            if moved < _SETTLED:
                break
            u, v = u + share * step_u, v + share * step_v
        self.effects = u, v
        diagonal, _, rest = self._information(up.hazard * down.hazard, sd, others)
        log_det = np.log(diagonal).sum() + np.linalg.slogdet(rest)[1]
        return float(-2 * np.where(self.hit, up.log, down.log).sum() + u @ u + v @ v + log_det)

    def _information(
        self, weights: Floats, sd: float, others: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """H's diagonal block, the block beside it, and the Schur complement of the rest."""
        weighted = others * weights[:, None]
        diagonal, cross = 1 + sd**2 * (self.members @ weights), sd * (self.members @ weighted)
        rest = np.eye(others.shape[1]) + others.T @ weighted - (cross.T / diagonal) @ cross
        return diagonal, cross, rest


@dataclass(frozen=True, eq=False)
class MixedHits:
    """`coefficients` are those of a flaw, specimen and inspector whose effects are all zero."""

    coefficients: Floats
    sds: dict[str, float]
    deviance: float
    _function: _Deviance

    @property
    def parameters(self) -> Floats:
        return np.r_[self.coefficients, list(self.sds.values())]

    @cached_property
    def covariance(self) -> Floats:
        from statsmodels.tools.numdiff import approx_hess3

        return np.linalg.pinv(approx_hess3(self.parameters, self._function, epsilon=1e-3) / 2)


def fit_mixed(
    pooled: BinaryLine, rows: Floats, hit: Floats, factors: Mapping[str, Factor], kept: np.ndarray
) -> MixedHits:
    """Fit the `kept` columns of `rows`, starting from the `pooled` fit of them all."""
    link, width = pooled.link, np.count_nonzero(kept)
    deviance = _Deviance(link, rows[:, kept], hit, list(factors.values()))
    best = scipy.optimize.minimize(
        deviance,
        np.r_[pooled.parameters[kept], np.full(len(factors), 0.4 * link.sd)],
        method="L-BFGS-B",
        # The deviance is even in each σ, so a search that may pass through 0 does not stick there.
        bounds=[(None, None)] * width + [(-WIDEST * link.sd, WIDEST * link.sd)] * len(factors),
        options={"eps": 1e-6, "ftol": 1e-11, "gtol": 1e-4},
    )
    sds = dict(zip(factors, np.abs(best.x[width:]).tolist(), strict=True))
    return MixedHits(best.x[:width], sds, float(best.fun), deviance)
