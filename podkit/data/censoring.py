"""An instrument's noise floor and saturation, and the readings that they hide."""

import numpy as np

from podkit.errors import PodError, check_choice, check_number
from podkit.numerics import Floats

BELOW_FLOOR, MEASURED, SATURATED = -1, 0, 1


def censor(signals: Floats, limits: tuple[float | None, float | None]) -> tuple[Floats, np.ndarray]:
    """Return the signals held to the limits, and which side, if any, hides each."""
    censoring, (floor, ceiling) = np.full(len(signals), MEASURED, dtype=np.int8), limits
    if floor is not None:
        censoring[signals <= floor] = BELOW_FLOOR
    if ceiling is not None:
        censoring[signals >= ceiling] = SATURATED
    return np.clip(signals, floor, ceiling), censoring


def fill_value(missing_signal: str, floor: float | None) -> float | None:
    """Return what a blank signal stands for, or None if it is to be left out."""
    if check_choice("missing_signal", missing_signal, ("omit", "censor")) == "omit":
        return None
    if floor is None:
        raise PodError(
            'missing_signal="censor" treats a blank as a reading below the noise floor. '
            "Give noise_floor too."
        )
    return floor


def check_limits(noise_floor: object, saturation: object) -> tuple[float | None, float | None]:
    floor = None if noise_floor is None else check_number("noise_floor", noise_floor)
    ceiling = None if saturation is None else check_number("saturation", saturation)
    if floor is not None and ceiling is not None and floor >= ceiling:
        raise PodError(
            f"The noise floor {floor:g} must be below the saturation {ceiling:g}. "
            "Swap or correct them."
        )
    return floor, ceiling


def undeclared_limits(
    signals: Floats, name: str, floor: float | None, ceiling: float | None
) -> list[str]:
    """Warn of a pile of equal readings at either end, the mark of a limit not declared."""
    values, counts = np.unique(signals, return_counts=True)
    if len(values) < 3:
        return []
    least_pile = max(5, 0.05 * len(signals), 2 * counts[1:-1].max())
    return [
        f"{counts[end]:,} readings in column {name!r} equal the {which} value, {values[end]:g}. "
        f"If that is a limit of the instrument, pass {argument}={values[end]:g} so that they are "
        "censored; taken as measured, they bias the curve."
        for end, which, argument, declared in (
            (0, "lowest", "noise_floor", floor is not None and floor >= values[0]),
            (-1, "highest", "saturation", ceiling is not None and ceiling <= values[-1]),
        )
        if not declared and counts[end] >= least_pile
    ]
