"""What Sobol' indices analyse: POD_X(a) = Φ((mean − threshold)/sd) at some sizes, or its inverse.

It is `ConditionalSignal` for any signal, and at only the sizes that it needs, since it is
repeated so often. Sizes are on their scale. Past the knots, the signal goes on in a straight line.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import interpolate, special

from podkit.doubts import Doubt
from podkit.errors import PodError, check_number, check_probability
from podkit.metamodels.metamodel_curve import MetamodelCurve
from podkit.metamodels.peaks import peak_size
from podkit.metamodels.quantiles import KNOTS, crossings
from podkit.numerics import Floats

_CURVE_SIZES = 32


@dataclass(frozen=True, eq=False)
class Output:
    """Call it with a signal's mean and sd, as (knots, points), for (outputs, points)."""

    fit: MetamodelCurve
    name: str
    sizes: Floats  # rising
    # The places among them at which the POD is read. None is all, and lets it fall past a peak.
    asked: np.ndarray | None
    score: float | None = None  # for the size at a POD instead

    @classmethod
    def of(cls, fit: MetamodelCurve, size: float | None, probability: float | None) -> Output:
        tested, peaks = fit.quantiles.sizes, peak_size(fit.quantiles) is not None
        if size is not None and probability is not None:
            raise PodError("Give size or probability, not both.")
        if probability is not None:
            name = f"a{100 * check_probability('probability', probability):.6g}"
            sizes = np.union1d(tested.grid(4 * KNOTS - 3), tested.high)
            return cls(fit, name, sizes, None, special.ndtri(probability))
        if size is None:
            # Outside these sizes, every inspection's curve is 0, or every one is 1.
            start, stop = fit.size_range if peaks else fit.rising_sizes(1e-4, 1 - 1e-4, 2)
            edges = np.linspace(start, stop, _CURVE_SIZES + 1)
            name, asked = "the POD curve", fit.size_scale.forward((edges[1:] + edges[:-1]) / 2)
        else:
            low, high = fit.size_scale.inverse(tested.grid(2))
            if not low <= check_number("size", size) <= high:
                raise PodError(
                    f"The size {size:g} lies outside the tested sizes ({fit.tested}), and a "
                    "metamodel does not extrapolate. Choose one within them."
                )
            name, asked = f"the POD at {size:g}", fit.size_scale.forward(np.array([size]))
        if peaks:
            return cls(fit, name, asked, None)
        knots = tested.grid(KNOTS)
        larger = knots[(knots > asked[-1]) & (knots < tested.high)]
        sizes = np.unique([*asked, *larger, tested.high])
        return cls(fit, name, sizes, np.searchsorted(sizes, asked))

    @property
    def knots(self) -> Floats:
        return self.fit.quantiles.sizes.grid(KNOTS)

    @property
    def least_variance(self) -> float:
        return 1e-12 * (1 if self.score is None else np.ptp(self.fit.size_range) ** 2)

    @cached_property
    def _spline(self) -> Floats:
        return interpolate.CubicSpline(self.knots, np.eye(KNOTS))(self.sizes)

    def __call__(self, mean: Floats, sd: Floats) -> Floats:
        signal, sizes = self.fit.conditional_signal, self.sizes
        margin = self._spline @ mean - signal.level
        least = 1e-9 * signal.slope * np.ptp(self.knots)
        sd = np.maximum(self._spline @ sd if len(sd) > 1 else sd, least)
        if self.score is None:
            scores = margin / sd
            return special.ndtr(scores if self.asked is None else self._rising(scores)[self.asked])
        rising = self._rising(margin - self.score * sd)
        inside = crossings(sizes, rising, 0.0)
        beyond = sizes[[0, -1], None] - rising[[0, -1]] / signal.slope
        found = np.select([inside == -np.inf, inside == np.inf], list(beyond), inside)
        return self.fit.size_scale.inverse(found)[None]

    def _rising(self, values: Floats) -> Floats:
        """Lower each row, in place, to its least value at any larger tested size."""
        top = int(np.searchsorted(self.sizes, self.fit.quantiles.sizes.high))
        for row in reversed(range(top)):
            np.minimum(values[row], values[row + 1], out=values[row])
        values[top:] = np.maximum.accumulate(values[top:])
        return values

    def doubts(self, found: Floats) -> list[Doubt]:
        if self.score is None:
            return []
        low, high = self.fit.size_scale.inverse(self.knots[[0, -1]])
        beyond = np.mean((found < low) | (found > high))
        outside = f"% of the inputs, {self.name} lies outside the tested sizes ({self.fit.tested})"
        if beyond > 0.5 or not np.isfinite(found).all():
            raise PodError(
                f"For {100 * beyond:.0f} {outside}. Simulate a wider range of sizes, or check the "
                "threshold."
            )
        if beyond <= 0.02:
            return []
        return [
            Doubt(
                "indices-extrapolated",
                f"For about {100 * beyond:.0f} {outside} and was extrapolated along the straight "
                "line, so the indices may be wrong. Simulate a wider range of sizes.",
            )
        ]
