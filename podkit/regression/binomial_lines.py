"""The exact binomial confidence, averaged over the slopes and the λ that the data allow.

Given the true slope and λ, the sizes at which the readings would just reach the threshold are a
sample from the POD curve itself, whatever the law of the scatter. The paper takes both as known.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from podkit.data.censoring import BELOW_FLOOR
from podkit.data.scales import LAMBDA_LIMIT, Scale
from podkit.errors import PodError
from podkit.numerics import CHUNK_ELEMENTS, Floats
from podkit.regression.line import LineFit, fit_line
from podkit.regression.linearise import Linearised

_MOST_NODES, _LEAST_NODES, _LAMBDAS = 63, 9, 7


@dataclass(frozen=True, eq=False)
class PlausibleLines:
    """Equally likely slopes, in groups that each have a scale and a line."""

    groups: tuple[tuple[Scale, LineFit, Floats], ...]

    @classmethod
    def known(cls, scaled: Linearised) -> "PlausibleLines":
        return cls(((scaled.signal_scale, scaled.line, np.array([scaled.line.slope])),))

    @classmethod
    def of(cls, scaled: Linearised) -> "PlausibleLines":
        data, fits = scaled.data, [(scaled.signal_scale, scaled.line)]
        flaws = data.grouping.effective_flaws
        repeats = np.sqrt((len(data.size) - 2) / max(flaws - 2, 1))
        if scaled.lambda_estimated:
            reach = repeats * scaled.profile.standard_error * _nodes(_LAMBDAS, flaws)
            powers = np.clip(scaled.signal_scale.power + reach, -LAMBDA_LIMIT, LAMBDA_LIMIT)
            fits = [_refit(scaled, power) for power in powers.tolist()]
        count = int(np.clip(CHUNK_ELEMENTS // len(data.size), _LEAST_NODES, _MOST_NODES))
        errors = repeats * _nodes(len(fits) * max(count // len(fits), 2), flaws)
        # Each λ takes every seventh slope, and starts from a place unrelated to its own rank.
        return cls(
            tuple(
                (
                    scale,
                    line,
                    line.slope + line.slope_error * errors[3 * i % len(fits) :: len(fits)],
                )
                for i, (scale, line) in enumerate(fits)
            )
        )

    def crossings(self, threshold: float) -> Floats:
        """The transformed size at which each reading reaches the threshold: [line, rank]."""
        rows = []
        for scale, line, slopes in self.groups:
            rising = (slopes > 0)[:, None] & (line.censoring != BELOW_FLOOR)
            run = (scale.forward(threshold) - line.y) / np.where(slopes > 0, slopes, 1)[:, None]
            rows.append(np.where(rising, line.x + run, np.inf))
        return np.sort(np.vstack(rows), axis=1)


def _nodes(count: int, flaws: float) -> Floats:
    """Student quantiles of equal weight, stretched to the variance that so few fall short of."""
    middles = (np.arange(count) + 0.5) / count
    return special.stdtrit(max(flaws - 2, 3), middles) / special.ndtri(middles).std()


def _refit(scaled: Linearised, power: float) -> tuple[Scale, LineFit]:
    scale, data = replace(scaled.signal_scale, power=power), scaled.data
    try:
        return scale, fit_line(scaled.line.x, scale.forward(data.signal), data.censoring)
    except PodError:  # an extreme λ can squash every measured signal into one value
        return scaled.signal_scale, scaled.line
