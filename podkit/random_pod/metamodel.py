"""A sample made of a fitted metamodel's curves."""

from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from podkit.curve import PodCurve
from podkit.data.inputs import sample_inputs
from podkit.errors import PodError
from podkit.numerics import Floats, random_generator, read_only
from podkit.random_pod.levels import AT_50, AT_90
from podkit.random_pod.sample import CurveSample, ModelDraws
from podkit.sensitivity.contrast_samples import sample_blocks

METAMODEL_SAMPLES = 4096
# A metamodel's error is this many draws, each joint over this many inputs.
MODEL_DRAWS, _DRAWN_INPUTS = 499, 512
# The share of curves that may rise outside the tested sizes without a warning.
_MOST_BEYOND = 0.1


@runtime_checkable
class CurveModel(Protocol):
    """What gives a POD curve for each row of inputs."""

    @property
    def laws(self) -> Mapping[str, Any]: ...

    def table(self, points: pd.DataFrame) -> Floats: ...

    def draws(self, points: pd.DataFrame, generator: np.random.Generator) -> ModelDraws: ...


def model_points(
    laws: Mapping[str, Any], samples: int, generator: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The inputs for the estimate, and the fewer ones at which the metamodel's error is drawn."""
    points = sample_blocks(laws, samples, generator)
    return points, sample_inputs(laws, _DRAWN_INPUTS, "sobol", generator)


def metamodel_sample(fit: PodCurve, samples: int, seed: int) -> CurveSample:
    model, generator = _model_of(fit), random_generator(seed)
    if not model.laws:
        raise PodError(
            "The fit has no input other than the size, so its curve is not random. "
            "Fit again with inputs=."
        )
    points, few = model_points(model.laws, samples, generator)
    table = model.table(points)
    return CurveSample(
        table=read_only(table),
        points=points,
        in_blocks=True,
        origin=f"a {fit.method} fit",
        seed=seed,
        model=model.draws(few, generator),
        size_name=fit._size_name,
        size_scale=fit._size_scale,
        tested=fit._size_range,
        source=fit._source,
        synthetic=fit._synthetic,
        warnings=(*fit._fit_warnings, *_extrapolated(table, *fit._size_range)),
    )


def _extrapolated(table: Floats, low: float, high: float) -> list[str]:
    share = np.mean((table[:, AT_50] < low) | (table[:, AT_90] > high))
    if share <= _MOST_BEYOND:
        return []
    return [
        f"{100 * share:.0f} % of the curves have their a50 or a90 beyond the tested sizes "
        f"({low:.4g} to {high:.4g}), where the signal is taken to go on in a straight line. "
        "Simulate a wider range of sizes."
    ]


def _model_of(fit: object) -> CurveModel:
    from podkit.metamodels.random_curves import MetamodelCurve, MetamodelCurves

    if isinstance(fit, MetamodelCurve):
        return MetamodelCurves(fit)
    model = getattr(fit, "_curve_model", None)
    if isinstance(model, CurveModel):
        return model
    raise PodError(
        "from_metamodel takes the result of joint_kriging, kriging or polynomial_chaos, not a "
        f"{getattr(fit, 'method', type(fit).__name__)}. For a list of fits, use from_curves."
    )
