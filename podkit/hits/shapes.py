"""A fitted curve with its bound, from the standardised size x to the POD and back."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from podkit.data.factors import Design
from podkit.data.scales import Scale
from podkit.hits.binary_line import BinaryLine, handbook_multiplier
from podkit.hits.plateaus import Plateaus
from podkit.inference.bounds import Bound, WaldBound
from podkit.inference.links import Link
from podkit.inference.mixes import Mix
from podkit.inference.score_curves import ScoreCurve, ScoreLine, score_of
from podkit.numerics import Floats

_LIVE = (-40.0, 150.0)


@dataclass(frozen=True)
class SizeAxis:
    """Takes a size in the user's units to x, and back."""

    scale: Scale
    centre: float
    spread: float

    @classmethod
    def of(cls, sizes: Floats, scale: Scale) -> SizeAxis:
        x = scale.forward(sizes)
        return cls(scale, float(x.mean()), float(x.std()))

    def standard(self, sizes: Floats) -> Floats:
        return (self.scale.forward(sizes) - self.centre) / self.spread

    def raw(self, x: Floats) -> Floats:
        return self.scale.inverse(self.centre + self.spread * x)


@dataclass(frozen=True, eq=False)
class PlainShape:
    link: Link
    line: ScoreLine | ScoreCurve

    @classmethod
    def of(cls, model: BinaryLine, design: Design, bound: Bound | None = None) -> PlainShape:
        """The curve for the design's mix of levels. With no `bound`, only its estimates count."""
        mix, x = Mix(*design.conditions, model.link), model.counts.x
        bound = bound or WaldBound(model.parameters, model.covariance)
        line = score_of(mix, np.eye(design.width), model.parameters, bound, _LIVE, (x[0], x[-1]))
        return cls(model.link, line)

    @property
    def _falls(self) -> bool:
        """A level with a slope of its own may, and then no size is large enough."""
        line = self.line
        return isinstance(line, ScoreLine) and (line.line @ line.parameters)[1] <= 0

    def size(self, probability: Floats, confidence: float | None) -> Floats:
        score = self.link.score(probability)
        if self._falls:
            return np.full(len(score), np.inf)
        if confidence is None:
            return self.line.size(score, None)
        # The bound may rest on another likelihood than a penalised estimate does.
        return np.maximum(self.line.size(score, confidence), self.line.size(score, None))

    def pod(self, x: Floats, confidence: float | None) -> Floats:
        if confidence is None:
            return self.link.cdf(self.line.score(x, None))
        return self.link.cdf(np.minimum(self.line.score(x, confidence), self.line.score(x, None)))


@dataclass(frozen=True, eq=False)
class PlateauShape:
    fit: Plateaus
    handbook: bool

    def _curves(self, confidence: float | None) -> Floats:
        if confidence is None:
            return self.fit.peak[0][None]
        if self.handbook:
            return self.fit.edge(handbook_multiplier(confidence))
        return self.fit.edge(special.ndtri(confidence))

    def size(self, probability: Floats, confidence: float | None) -> Floats:
        return self.fit.size(self._curves(confidence), probability).max(axis=0)

    def pod(self, x: Floats, confidence: float | None) -> Floats:
        return self.fit.pod(self._curves(confidence), x).min(axis=0)
