"""The terms that signals and hits may both have beyond a straight line."""

from collections.abc import Callable

import numpy as np

from podkit.data.factors import Design
from podkit.doubts import Doubt
from podkit.errors import PodError, check_count
from podkit.messages import advice, parameter, sentences, setting
from podkit.numerics import Floats


def read_degree(degree: object) -> int:
    if (count := check_count("degree", degree)) > 2:
        raise PodError(
            sentences(
                parameter("degree") + f" must be 1 or 2, not {count}.",
                advice({"degree": 2, "size_scale": "auto"}, condition="For a stronger bend"),
            )
        )
    return count


def check_degree(design: Design, sizes: Floats, name: str) -> None:
    """Refuse a bend that the `sizes` of the measured readings cannot show."""
    if design.degree > 1 and len(np.unique(sizes)) <= design.degree:
        raise PodError(
            sentences(
                setting("degree", 2) + " needs measured readings at three sizes or more, and "
                f"column {name!r} has two. Add flaws of other sizes.",
                advice({"degree": 1}, condition="For a straight line"),
            )
        )


def turning_sizes(
    turns: tuple[float, float], to_size: Callable[[Floats], Floats], tested: Floats
) -> tuple[float, float]:
    """A score's turning points in the user's units. One below size 0 concerns no flaw."""
    low, high = (float(to_size(np.array(x))) if np.isfinite(x) else x for x in turns)
    if low <= min(tested.min(), 0):
        low = -np.inf
    return low, high


def unequal_slopes(factor: str) -> Doubt:
    return Doubt(
        "unequal-slopes", f"Factor {factor!r} changes the slope too.", advice({"slopes": [factor]})
    )
