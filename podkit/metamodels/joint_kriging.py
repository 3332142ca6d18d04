"""Joint kriging of a noisy simulator's mean and noise (Browne 2017, part 4)."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from podkit.data.inputs import Inputs, sample_inputs
from podkit.data.observations import Observations, signal_observations
from podkit.errors import PodError
from podkit.metamodels.joint_curve import JointKrigingCurve
from podkit.metamodels.joint_model import JointModel
from podkit.metamodels.joint_replicates import gather
from podkit.metamodels.joint_surface import AveragedShortfall
from podkit.metamodels.runs import read_inputs
from podkit.numerics import Floats, random_generator
from podkit.random_pod.metamodel import METAMODEL_SAMPLES
from podkit.regression.linearise import linearise


def joint_kriging(
    table: pd.DataFrame,
    *,
    size: str,
    signal: str,
    threshold: float,
    inputs: Inputs,
    size_scale: str = "linear",
    signal_scale: str | float = "linear",
    samples: int = METAMODEL_SAMPLES,
    device: str = "auto",
    seed: int = 0,
) -> JointKrigingCurve:
    """Fit Y(a, x) = α0 + α1·a + m(x) + δ(x)·ε to replicated runs, with ε standard normal.

    m and log δ are independent Gaussian processes. See Browne (2017), part 4. The result is the
    ordinary POD, and its `mean`, `quantile` and `at` give the other curves.

    Parameters
    ----------
    table : DataFrame
        One row per run. Rows with the same size and inputs are replicates of one design point.
        Their number may vary, and some points may have a single run.
    size, signal : str
        Columns' names.
    threshold : float
        The signal above which a flaw counts as found, in raw units.
    inputs : dict
        Column name to frozen `scipy.stats` distribution, for every input other than the size.
    size_scale, signal_scale
        The scales on which the model holds, as in `berens`.
    samples : int
        The number of inputs over which the curves are averaged.
    device : {"auto", "cpu", "cuda"}
    seed : int

    Raises
    ------
    PodError
        If too few points have replicates, or the signal falls as the size grows.
    """
    data, generator = signal_observations(table, size=size, signal=signal), random_generator(seed)
    scaled = linearise(data, size_scale, signal_scale)
    threshold = data.check_threshold(threshold, scaled.signal_scale)
    laws, x, doubts = _read_inputs(table, inputs, data)
    sizes, signals = scaled.size_scale.forward(data.size), scaled.signal_scale.forward(data.signal)
    model = JointModel.fit(gather(data, sizes, x, signals), device)
    if model.slope <= 0:
        raise PodError(
            f"The slope is not positive: the signal in column {data.signal_name!r} falls as "
            f"{data.size_name!r} grows. If lower readings mean larger flaws, negate the signal "
            "and the threshold."
        )
    doubts += model.doubts(sample_inputs(laws, 512, "sobol", generator).to_numpy(float))
    return JointKrigingCurve(
        method="joint kriging",
        bound="bootstrap",
        threshold=threshold,
        **JointKrigingCurve._fields(data, scaled.size_scale, scaled.signal_scale),
        _fit_warnings=(*scaled.warnings, *model.points.warnings, *doubts),
        _model=model,
        _laws=laws,
        _averaged=AveragedShortfall.of(model, laws, samples, seed),
        _samples=samples,
        _seed=seed,
    )._announced()


def _read_inputs(
    table: pd.DataFrame, inputs: Inputs, data: Observations
) -> tuple[dict[str, Any], Floats, list[str]]:
    x, laws, _ = read_inputs(table, data, inputs)
    if not laws:
        raise PodError(
            "No input other than the size varies in the runs, so the curve is not random. "
            "Name the inputs in inputs=, or use berens."
        )
    # The design is judged on its distinct points: replicates would make it seem larger.
    first = np.unique(np.column_stack([data.size, x]), axis=0, return_index=True)[1]
    design = replace(data, size=data.size[first], positions=data.positions[first])
    return laws, x, read_inputs(table, design, inputs)[2]
