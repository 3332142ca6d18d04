"""A fitted hit/miss model with its bound, on the standardised size."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from podkit.data.readings import Readings
from podkit.errors import PodError
from podkit.numerics import Floats
from podkit.regression.binary.bounds import BinaryBound, handbook_multiplier
from podkit.regression.binary.checks import reading_weight
from podkit.regression.binary.likelihood import BinaryLine, Counts, fit_binary
from podkit.regression.binary.mixed import MAX_READINGS, marginal_lines
from podkit.regression.binary.plateaus import Plateaus
from podkit.regression.bounds import Bound, WaldBound
from podkit.regression.components import random_factors
from podkit.regression.links import Link
from podkit.regression.mixed import canonical_order
from podkit.regression.random_effects import RandomEffectsBound, sampling_doubts
from podkit.regression.score_line import ScoreLine

_LIVE = (-40.0, 150.0)


@dataclass(frozen=True, eq=False)
class PlainShape:
    link: Link
    line: ScoreLine

    def size(self, probability: Floats, confidence: float | None) -> Floats:
        score = self.link.score(probability)
        # The bound may rest on another likelihood than a penalised estimate does.
        return np.maximum(self.line.size(score, confidence), self.line.size(score, None))

    def pod(self, x: Floats, confidence: float | None) -> Floats:
        return self.link.cdf(np.minimum(self.line.score(x, confidence), self.line.score(x, None)))


@dataclass(frozen=True, eq=False)
class PlateauShape:
    fit: Plateaus
    handbook: bool

    def _curves(self, confidence: float | None) -> Floats:
        if confidence is None:
            return self.fit.peak[0][None]
        return self.fit.edge((handbook_multiplier if self.handbook else special.ndtri)(confidence))

    def size(self, probability: Floats, confidence: float | None) -> Floats:
        return self.fit.size(self._curves(confidence), probability).max(axis=0)

    def pod(self, x: Floats, confidence: float | None) -> Floats:
        return self.fit.pod(self._curves(confidence), x).min(axis=0)


def choose_bound(asked: str, readings: Readings, line: BinaryLine, limited: bool) -> str:
    separated, repeated = line.counts.overlap == 0, readings.grouping.repeated
    if asked == "auto":
        if limited or separated:
            return "likelihood"
        return "random-effects" if repeated else "modified-likelihood"
    if asked not in ("likelihood", "handbook") and (limited or (separated and asked != "wald")):
        cause = "a POD floor or ceiling" if limited else "separated hits and misses"
        raise PodError(f"There is no {asked} bound with {cause}. Use the auto bound.")
    if asked == "random-effects" and not repeated:
        raise PodError(
            "The random-effects bound needs readings that share a flaw or an inspector. Give "
            "several hit columns, or flaw= and inspector=, or use the auto bound."
        )
    return asked


def plain_shape(
    name: str,
    readings: Readings,
    x: Floats,
    line: BinaryLine,
    *,
    per_flaw: bool,
    draws: int,
    generator: np.random.Generator,
) -> tuple[PlainShape, list[str]]:
    """With `per_flaw`, a likelihood bound counts each flaw once."""
    bound: Bound
    doubts: list[str] = []
    if name == "random-effects":
        bound, doubts = _random_effects(readings, x, line, draws, generator)
    elif name == "wald":
        bound = WaldBound(line.parameters, line.covariance)
    elif name == "modified-likelihood" and line.likelihood.firth:
        bound = BinaryBound.of(fit_binary(line.counts, line.link, firth=False), name)
    elif per_flaw:
        counts, weight = line.counts, reading_weight(readings)
        lighter = Counts(counts.x, weight * counts.hits, weight * counts.misses)
        bound = BinaryBound.of(fit_binary(lighter, line.link, firth=line.likelihood.firth), name)
    else:
        bound = BinaryBound.of(line, name)
    return PlainShape(line.link, ScoreLine(np.eye(2), line.parameters, bound, _LIVE)), doubts


def _random_effects(
    readings: Readings, x: Floats, line: BinaryLine, draws: int, generator: np.random.Generator
) -> tuple[Bound, list[str]]:
    if len(x) > MAX_READINGS:
        raise PodError(
            f"The random-effects bound takes at most {MAX_READINGS:,} hits and misses, and there "
            f"are {len(x):,}. Use a random sample of the flaws."
        )
    factors = list(random_factors(readings.grouping).values())
    codes, order = canonical_order(x, readings.response, factors)
    drawn, settled = marginal_lines(
        line, x[order], readings.response[order], codes, draws, generator
    )
    doubts = sampling_doubts(readings.grouping, settled, draws)
    return RandomEffectsBound(drawn, line.parameters), doubts
