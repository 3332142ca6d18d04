"""The POD of a mix of conditions, each with a score that is a polynomial in the size.

    POD(x) = Σ share_j·F(s_j(x)),    s_j(x) = (A_j + B_j·x + C_j·x²)·exp(−growth·x)

The mix has a score too, ψ = F⁻¹(POD), so the bounds of `bounds` and `signed_root` carry over: they
test "ψ at x is only this".
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from podkit.inference.links import Link
from podkit.numerics import Floats, chunks


@dataclass(frozen=True, eq=False)
class Mix:
    """`terms` and `shares` are a design's `conditions`. A leading axis runs over members."""

    terms: Floats  # [condition, power of x, coefficient]
    shares: Floats
    link: Link

    @property
    def straight(self) -> bool:
        return self.terms.shape[:2] == (1, 2)

    @cached_property
    def mean_terms(self) -> Floats:
        return np.tensordot(self.shares, self.terms, 1)

    def powers(self, x: Floats, growth: Floats | float) -> Floats:
        """What multiplies (A, B, C) at each x."""
        stretch = np.exp(np.clip(-growth * x, -30, 30))
        return np.vander(x, self.terms.shape[1], increasing=True) * stretch[:, None]

    def scores(self, coefficients: Floats, powers: Floats) -> Floats:
        """Each condition's own."""
        spread = (powers[:, :, None] * coefficients[:, None]).reshape(len(powers), -1)
        return spread @ self.terms.reshape(len(self.terms), -1).T

    def score(self, coefficients: Floats, x: Floats, growth: Floats | float = 0.0) -> Floats:
        """ψ, for one row of coefficients or for one at each x."""
        powers, score = self.powers(x, growth), np.empty(len(x))
        coefficients = np.broadcast_to(coefficients, (len(x), self.terms.shape[2]))
        for part in chunks(len(x), 4 * len(self.shares)):
            scores = self.scores(coefficients[part], powers[part])
            score[part] = scores[:, 0] if len(self.shares) == 1 else self.pooled_score(scores)
        return score

    def pooled_score(self, scores: Floats) -> Floats:
        """ψ alone, which needs no logarithms unless a tail is tiny."""
        link, low = self.link, scores @ self.shares < 0
        tail = np.empty(len(scores))
        tail[low] = link.cdf(scores[low]) @ self.shares
        tail[~low] = link.survival(scores[~low]) @ self.shares
        far, pooled = (tail < 1e-280) | (tail > 0.999), np.empty(len(scores))
        log = np.log(np.where(far, 0.5, tail))
        pooled[low], pooled[~low] = link.tail_score(log[low], 1), -link.tail_score(log[~low], -1)
        if far.any():
            pooled[far] = self._pooled(scores[far])[0]
        return pooled

    def _pooled(self, scores: Floats) -> tuple[Floats, Floats, Floats]:
        """ψ, and its first and second derivatives in each condition's own score.

        The second leaves out a multiple of the first's outer product, which bends no contour.
        """
        pooled, first, second = np.empty(len(scores)), np.empty_like(scores), np.empty_like(scores)
        low = self.link.cdf(scores) @ self.shares < 0.5
        # From the smaller tail, which keeps its digits.
        for chosen, side, tail in ((low, 1, self.link.hit), (~low, -1, self.link.miss)):
            if chosen.any():
                each = tail(side * scores[chosen])
                top = each.log.max(axis=1, keepdims=True)
                parts = self.shares * np.exp(each.log - top)
                total = parts.sum(axis=1, keepdims=True)
                own = self.link.tail_score(top + np.log(total), side)
                pooled[chosen] = side * own[:, 0]
                first[chosen] = parts / total * each.hazard / tail(own).hazard
                second[chosen] = first[chosen] * side * (each.hazard - each.bend)
        # Even where it is flat, a mix must show which way is down.
        return pooled, first.clip(min=1e-60), second

    def expansion(
        self, coefficients: Floats, x: Floats, growth: Floats | float, curved: bool = False
    ) -> tuple[Floats, Floats, Floats]:
        """ψ, its gradient in the coefficients and, if `curved`, its second derivatives."""
        powers, width = self.powers(x, growth), self.terms.shape[2]
        second = np.zeros((len(x), width, width))
        if len(self.shares) == 1:
            gradient = powers @ self.terms[0]
            return (gradient * coefficients).sum(axis=1), gradient, second
        value, gradient = np.empty(len(x)), np.empty((len(x), width))
        for part in chunks(len(x), len(self.shares) * width):
            value[part], first, bend = self._pooled(self.scores(coefficients[part], powers[part]))
            gradient[part] = (powers[part, None] @ np.tensordot(first, self.terms, 1))[:, 0]
            if curved:
                rows = np.tensordot(powers[part], self.terms, (1, 1))
                second[part] = (rows.mT * bend[:, None]) @ rows
        return value, gradient, second
