"""From joint kriging's m, δ and α1 to POD curves.

The curve at x reaches the POD u at the size (threshold + shortfall)/α1, on the size's scale, where
the shortfall is Φ⁻¹(u)·δ(x) − α0 − m(x) (Browne 2017, part 4).
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from podkit.data.scales import Scale
from podkit.metamodels.joint_model import JointModel, Surface
from podkit.numerics import Floats, random_generator
from podkit.random_pod import margins
from podkit.random_pod.curve import QuantileFunction
from podkit.random_pod.features import Averaged
from podkit.random_pod.levels import COARSE, SCORES, sizes_from
from podkit.random_pod.metamodel import MODEL_DRAWS, model_points
from podkit.sensitivity.contrast_samples import BLOCKS


@dataclass(frozen=True, eq=False)
class JointCurves:
    """A model and a threshold, as a `podkit.random_pod.metamodel.CurveModel`."""

    model: JointModel
    laws: Mapping[str, Any]
    level: float
    scale: Scale

    def sizes(self, shortfall: Floats, slope: Floats | float) -> Floats:
        """`inf` where the signal does not rise with the size."""
        rises = np.greater(slope, 0)
        inverse = 1 / np.where(rises, slope, 1)
        offset = np.where(rises, self.model.centre + self.level * inverse, np.inf)
        return self.scale.inverse(shortfall * inverse + offset)

    def table(self, points: pd.DataFrame) -> Floats:
        return self.sizes(self.model.at(points.to_numpy(float)).shortfall(SCORES), self.model.slope)

    def draws(self, points: pd.DataFrame, generator: np.random.Generator) -> "_Draws":
        x = points.to_numpy(float)
        return _Draws(self, self.model.at(x), self.model.draws(x, MODEL_DRAWS, generator))


@dataclass(frozen=True, eq=False)
class _Draws:
    curves: JointCurves
    estimate: Surface
    surfaces: list[Surface]

    def fitted(self) -> Floats:
        return self._table(self.estimate)

    def drawn(self) -> Iterator[Floats]:
        return map(self._table, self.surfaces)

    def _table(self, surface: Surface) -> Floats:
        return self.curves.sizes(surface.shortfall(SCORES[COARSE]), surface.slope)


@dataclass(frozen=True, eq=False)
class AveragedShortfall:
    """The ordinary POD for every threshold at once: a threshold moves all curves alike."""

    estimate: Floats
    blocks: Floats  # from each independent sequence of inputs
    fitted: Floats  # at the inputs of the draws, and the coarse levels
    drawn: Floats
    slopes: Floats
    seed: int

    @classmethod
    def of(
        cls, model: JointModel, laws: Mapping[str, Any], samples: int, seed: int
    ) -> "AveragedShortfall":
        generator = random_generator(seed)
        points, few = (part.to_numpy(float) for part in model_points(laws, samples, generator))
        at_few, surfaces = model.at(few), model.draws(few, MODEL_DRAWS, generator)
        near = Averaged().of(at_few.shortfall(SCORES))
        far = near[[0, -1]] + np.array([-10, 10]) * np.ptp(near)
        # The draws are many, so they get fewer nodes, mostly where a bound is read.
        central = near[np.abs(SCORES) < 2.6][::2]
        fine, coarse = np.union1d(near, far), np.unique([*near[::10], *central, *far])
        # The curves are normal, so their PODs come five times faster than from a table.
        pods = np.array([model.at(block).averaged(fine) for block in np.split(points, BLOCKS)])
        estimate = sizes_from(pods.mean(axis=0), fine)
        blocks = np.array([sizes_from(pod, fine) for pod in pods])
        fitted, *drawn = (
            sizes_from(surface.averaged(coarse), coarse, SCORES[COARSE])
            for surface in [at_few, *surfaces]
        )
        slopes = np.array([[surface.slope] for surface in surfaces])
        return cls(estimate, blocks, fitted, np.array(drawn), slopes, seed)

    def curve(self, curves: JointCurves) -> QuantileFunction:
        estimate, blocks, fitted = (
            curves.sizes(rows, curves.model.slope)
            for rows in (self.estimate, self.blocks, self.fitted)
        )
        margin = margins.combined(
            margins.studentised(blocks, random_generator(self.seed)),
            margins.shifted(curves.sizes(self.drawn, self.slopes), fitted),
        )
        return QuantileFunction(estimate, margin)
