"""Named, independent input distributions: checking them and drawing from them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from podkit.errors import PodError, check_choice
from podkit.numerics import Floats

# Column name -> frozen scipy.stats distribution, continuous or discrete.
Inputs = Mapping[str, Any]
KINDS = ("sobol", "latin-hypercube", "monte-carlo")
# Keeps the quantile of an unbounded law finite.
_EDGE = 1e-12


def check_inputs(inputs: object) -> dict[str, Any]:
    """Return a copy of `inputs`, each value a usable one-dimensional distribution."""
    if not isinstance(inputs, Mapping):
        raise PodError(
            "inputs must map each column name to a distribution, such as "
            f'{{"lift_off": scipy.stats.uniform(0, 0.5)}}, not be a {type(inputs).__name__}.'
        )
    from scipy import stats

    for name, law in inputs.items():
        if not isinstance(name, str):
            raise PodError(f"An input's name must be text, not {name!r}.")
        # A table of values, rv_discrete(values=...) or rv_histogram, has no parameters to freeze.
        tabulated = hasattr(law, "xk") or isinstance(law, stats.rv_histogram)
        if not (tabulated or (hasattr(law, "dist") and hasattr(law, "ppf"))):
            raise PodError(
                f"Input {name!r} must be a frozen scipy.stats distribution, such as "
                f"scipy.stats.norm(1, 0.1), not a {type(law).__name__}."
            )
        with np.errstate(all="ignore"):
            median = law.ppf(0.5)
        if np.ndim(median) or not np.isfinite(median):
            raise PodError(
                f"The distribution of input {name!r} has invalid parameters. Each must be one "
                "number, and the scale must be above zero."
            )
    return dict(inputs)


def unit_points(count: int, dimensions: int, kind: str, generator: np.random.Generator) -> Floats:
    """Return `count` points in the unit cube."""
    from scipy.stats import qmc

    kind = check_choice("kind", kind, KINDS)
    if kind == "monte-carlo" or not dimensions:
        return generator.random((count, dimensions))
    if kind == "latin-hypercube":
        return qmc.LatinHypercube(dimensions, rng=generator).random(count)
    return qmc.Sobol(dimensions, rng=generator).random_base2((count - 1).bit_length())[:count]


def from_unit_cube(inputs: Inputs, points: Floats) -> pd.DataFrame:
    """Send each column of `points` through the quantile function of one input."""
    inside = np.clip(points, _EDGE, 1 - _EDGE)
    columns = {name: law.ppf(inside[:, i]) for i, (name, law) in enumerate(inputs.items())}
    return pd.DataFrame(columns, index=pd.RangeIndex(len(points)))


def sample_inputs(
    inputs: Inputs, count: int, kind: str, generator: np.random.Generator
) -> pd.DataFrame:
    return from_unit_cube(inputs, unit_points(count, len(inputs), kind, generator))
