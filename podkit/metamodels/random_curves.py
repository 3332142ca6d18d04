"""A kriging or polynomial chaos fit as one POD curve for each value of its inputs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import interpolate

from podkit.data.scales import Scale
from podkit.metamodels.curve import MetamodelCurve
from podkit.metamodels.factors import cross_validated
from podkit.numerics import Floats
from podkit.random_pod.levels import COARSE, LEVELS, SCORES
from podkit.random_pod.metamodel import MODEL_DRAWS

# The metamodel's error is drawn at this many sizes.
_KNOTS = 9
# Where a curve's signal is flatter than this share of the overall slope, it counts as that steep.
_LEAST_SLOPE = 0.1


@dataclass(frozen=True, eq=False)
class MetamodelCurves:
    """A fit as a `podkit.random_pod.metamodel.CurveModel`."""

    fit: MetamodelCurve

    @property
    def laws(self) -> Mapping[str, Any]:
        return self.fit.inputs

    def table(self, points: pd.DataFrame) -> Floats:
        sizes = interpolate.pchip_interpolate(SCORES[COARSE], self._scaled(points), SCORES, axis=1)
        return self.fit._size_scale.inverse(sizes)

    def draws(self, points: pd.DataFrame, generator: np.random.Generator) -> "_Draws":
        """To first order, an error in the signal moves a curve by that error over its slope."""
        surface, runs, scale = self.fit._surface, self.fit._runs, self.fit._size_scale
        sizes, x = self._scaled(points), points.to_numpy(dtype=float)
        knots = np.linspace(runs.x[:, 0].min(), runs.x[:, 0].max(), _KNOTS)
        mean, variance = surface.on_grid(knots, x)
        slopes = np.gradient(mean, knots, axis=0)
        nearest = np.abs(sizes[..., None] - knots).argmin(axis=-1)
        cells = nearest * len(x) + np.arange(len(x))[:, None]
        errors = np.stack(list(surface.deviations(knots, x, MODEL_DRAWS, generator)), axis=1)
        factors = cross_validated(runs.x[:, 0], surface.held_out)(knots, MODEL_DRAWS, generator).T
        return _Draws(
            sizes=sizes,
            cells=cells,
            errors=errors * factors[..., None],
            scatters=surface.scatter * factors,
            sd=np.sqrt(variance + surface.scatter**2).ravel()[cells],
            slopes=np.maximum(slopes, _LEAST_SLOPE * runs.scaled.line.slope).ravel()[cells],
            scale=scale,
        )

    def _scaled(self, points: pd.DataFrame) -> Floats:
        return self.fit._conditional.size(LEVELS[COARSE], points.to_numpy(dtype=float))


@dataclass(frozen=True, eq=False)
class _Draws:
    sizes: Floats  # on their scale: (inputs, levels), like `cells`, `sd` and `slopes`
    cells: np.ndarray  # where each size falls in a flattened (knots, inputs) array
    errors: Floats  # of the mean signal: (draws, knots, inputs)
    scatters: Floats  # (draws, knots)
    sd: Floats  # as fitted, with the kriging variance that a draw replaces
    slopes: Floats
    scale: Scale

    def fitted(self) -> Floats:
        return self.scale.inverse(self.sizes)

    def drawn(self) -> Iterator[Floats]:
        knots = self.cells // len(self.sizes)
        for errors, scatters in zip(self.errors, self.scatters, strict=True):
            lack = SCORES[COARSE] * (scatters[knots] - self.sd) - errors.ravel()[self.cells]
            yield np.sort(self.scale.inverse(self.sizes + lack / self.slopes), axis=1)
