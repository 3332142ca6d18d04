"""The bound for a new inspector on a new flaw, and the doubts that go with it."""

from dataclasses import dataclass

import numpy as np

from podkit.data.grouping import Grouping
from podkit.numerics import Floats
from podkit.regression.bounds import DrawnBound
from podkit.regression.components import random_factors
from podkit.regression.line import LineFit
from podkit.regression.mixed import MixedModel
from podkit.regression.mixed_draws import mixed_parameters

# With fewer, the spread between inspectors has at most two degrees of freedom.
_FEW_READERS = 4


@dataclass(frozen=True, eq=False)
class RandomEffectsBound(DrawnBound):
    """Quantiles over the draws, but never on the wrong side of the pooled `estimate`."""

    estimate: Floats

    def size(self, line: Floats, score: Floats, confidence: float) -> Floats:
        intercept, slope = line @ self.estimate
        return np.maximum(super().size(line, score, confidence), (score - intercept) / slope)

    def score(self, line: Floats, x: Floats, confidence: float) -> Floats:
        intercept, slope = line @ self.estimate
        return np.minimum(super().score(line, x, confidence), intercept + slope * x)


def random_effects_bound(
    line: LineFit, grouping: Grouping, draws: int, generator: np.random.Generator
) -> tuple[RandomEffectsBound, list[str]]:
    """Return the bound and its warnings."""
    model = MixedModel(line, list(random_factors(grouping).values()))
    parameters, settled = mixed_parameters(model, draws, generator)
    warnings = sampling_doubts(grouping, settled, draws)
    low, high = np.quantile(parameters[:, :2] / parameters[:, 2:], [0.05, 0.95], axis=0)
    pooled = line.parameters[:2] / line.parameters[2]
    if ((pooled < low) | (pooled > high)).any():
        warnings.append(
            "The line changes once flaw and inspector effects are allowed for, as it does when "
            "some flaws were read far more often than others, or when inspectors saw different "
            "sizes. a50 and a90 weigh every reading alike and may mislead; a90/95 allows for it."
        )
    return RandomEffectsBound(parameters, line.parameters), warnings


def sampling_doubts(grouping: Grouping, settled: bool, draws: int) -> list[str]:
    warnings, name = [], grouping.reader_name
    if not settled:
        warnings.append(
            "The draws behind the random-effects bound have not settled, so a90/95 may be wrong. "
            f"Fit again with draws={4 * draws}, and check that many flaws lie where the POD rises, "
            "with readings that are not censored."
        )
    if grouping.reader is not None and grouping.reader.count < _FEW_READERS:
        warnings.append(
            f"Only {grouping.reader.count} {name}s took part, which says little about the next "
            f"one, so the bound for a new {name} is wide. Add {name}s or, to qualify just these, "
            f'use curves_by("{name}").'
        )
    return warnings


def pooling_doubt(bound: str, count: int) -> str:
    return (
        f"The {bound} bound pools the {count:,} readings as if they were independent, but "
        "readings of one flaw, or by one inspector, are not. Its a90/95 is too small: use "
        'bound="auto".'
    )
