"""A fitted score, A + B·x, read either way with its bound. `x` is the standardised size."""

from dataclasses import dataclass

import numpy as np

from podkit.numerics import Floats
from podkit.regression.bounds import Bound, DrawnBound


@dataclass(frozen=True, eq=False)
class ScoreLine:
    """`line` takes the `parameters` to (A, B). Outside `live`, the POD is 0 or 1 anyway."""

    line: Floats
    parameters: Floats
    bound: Bound
    live: tuple[float, float]

    def rises(self, confidence: float) -> bool:
        return self.bound.rises(self.line, confidence)

    def size(self, score: Floats, confidence: float | None) -> Floats:
        if confidence is None:
            intercept, slope = self.line @ self.parameters
            return (score - intercept) / slope
        if not self.rises(confidence):
            return np.full(len(score), np.inf)
        return self.bound.size(self.line, score, confidence)

    def least_size(self, score: Floats, confidence: float) -> Floats | None:
        """The lower bound on the size, where the bound comes from draws."""
        if not isinstance(self.bound, DrawnBound):
            return None
        # Failed and falling draws sort last, so they need no special care at this end.
        return DrawnBound(self.bound.draws).size(self.line, score, 1 - confidence)

    def score(self, x: Floats, confidence: float | None) -> Floats:
        intercept, slope = self.line @ self.parameters
        score = intercept + slope * x
        if confidence is not None:
            if not self.rises(confidence):
                return np.full(len(x), -np.inf)
            # A smaller size can only lower the bound.
            live, x = score > self.live[0], np.minimum(x, (self.live[1] - intercept) / slope)
            score[live] = self.bound.score(self.line, x[live], confidence)
        return score
