"""Synthetic laboratory campaigns, laid out like those of Bato et al. (2020, §3.2)."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from podkit.data.source import mark_synthetic
from podkit.errors import PodError, check_choice, check_number
from podkit.numerics import Floats, random_generator

# In % of full screen height. The paper gives no noise floor apart from its threshold.
THRESHOLD, SATURATION, NOISE_FLOOR = 10.0, 100.0, 2.0
_CRACKS, _BLANKS = 60, 10
_FLAW_SD = 11.0
_NOISE_MEDIAN, _NOISE_LOG_SD = 3.5, 0.5
# Who and what reads high, by number. These are invented: the paper does not say.
_INSPECTOR_SCORES = dict(enumerate((-3, 1, 3, -1, 0, 2, -2, -2, 3, 1, 2, -3), start=1))
_DEVICE_SCORES = dict(enumerate((1, -1, 0, -2, 2, 0), start=1))


class _Scenario(NamedTuple):
    inspectors: tuple[int, ...]
    devices: tuple[int, ...]
    a50: float
    slope: float  # per unit of log length
    inspector_sd: float
    device_sd: float
    residual_sd: float


# Table 1 says who took part, and figure 16 gives the devices of inspectors 4 and 5.
_SCENARIOS = {
    "same device": _Scenario((1, 2, 3, 4, 5, 6, 7), (6,) * 7, 1.89, 45.0, 4.5, 0.0, 8.5),
    "device switch": _Scenario(
        (4, 5, 8, 9, 10, 11, 12), (4, 5, 1, 2, 3, 1, 2), 1.69, 42.0, 4.5, 7.0, 13.1
    ),
}


def campaign(
    scenario: str = "same device",
    *,
    inspector_sd: float | None = None,
    device_sd: float | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Return 490 synthetic readings: 7 inspectors on 60 cracks of 1 to 7 mm and 10 blanks.

    The columns are `specimen`, `length` (mm), `inspector`, `device` and `amplitude` (% of full
    screen height, from `NOISE_FLOOR` to `SATURATION`). The `scenario` is "same device" or "device
    switch", and one seed gives both the same cracks. `inspector_sd` and `device_sd` are in % too.

    Each set of effects is stratified and rescaled to its exact standard deviation, so that every
    seed resembles the paper. That makes these campaigns unfit for measuring a bound's coverage.
    """
    name = check_choice("scenario", scenario, _SCENARIOS)
    case = _SCENARIOS[name]
    inspector_sd = _spread("inspector_sd", inspector_sd, case.inspector_sd)
    device_sd = _spread("device_sd", device_sd, case.device_sd)
    cracks, *streams = random_generator(seed).spawn(3)
    generator = streams[list(_SCENARIOS).index(name)]

    lengths = np.round(7 ** special.betaincinv(1.35, 1.35, np.linspace(0, 1, _CRACKS)), 2)
    flaws = _standardised(_stratified(cracks, lengths, 5), np.log(lengths))
    devices = _standardised(np.array([_DEVICE_SCORES[d] for d in case.devices]))
    people = _standardised(np.array([_INSPECTOR_SCORES[i] for i in case.inspectors]), devices)
    line = THRESHOLD + case.slope * np.log(lengths / case.a50) + _FLAW_SD * flaws
    amplitude = line[:, None] + inspector_sd * people + device_sd * devices
    residuals = _stratified(generator, amplitude.ravel(), 14)
    residuals = _standardised(residuals, amplitude.ravel(), np.repeat(np.log(lengths), 7))
    amplitude += case.residual_sd * residuals.reshape(amplitude.shape)
    noise = _NOISE_MEDIAN * generator.lognormal(0, _NOISE_LOG_SD, (_BLANKS, 7))

    # Specimens are numbered in random order, as inspectors must not guess the length.
    order = cracks.permutation(_CRACKS + _BLANKS)
    table = pd.DataFrame(
        {
            "specimen": np.repeat(np.arange(len(order)) + 1, 7),
            "length": np.repeat(np.r_[lengths, np.zeros(_BLANKS)][order], 7),
            "inspector": [f"I{number}" for number in case.inspectors] * len(order),
            "device": [f"D{number}" for number in case.devices] * len(order),
            "amplitude": np.vstack([amplitude, noise])[order].ravel().round(1),
        }
    )
    table["amplitude"] = table["amplitude"].clip(NOISE_FLOOR, SATURATION)
    return mark_synthetic(table)


def _spread(name: str, value: float | None, default: float) -> float:
    if value is not None and check_number(name, value) < 0:
        raise PodError(f"{name} is a standard deviation and cannot be negative.")
    return default if value is None else value


def _stratified(generator: np.random.Generator, key: Floats, block: int) -> Floats:
    """Deal normal scores so that each `block` of neighbours in `key` spans the whole distribution.

    Then the noise floor cuts off much the same part of it whatever the seed.
    """
    scores = special.ndtri((np.arange(len(key)) + 0.5) / len(key)).reshape(block, -1)
    dealt = generator.permuted(generator.permuted(scores, axis=1), axis=0)
    return dealt.T.ravel()[np.argsort(np.argsort(key, kind="stable"))]


def _standardised(values: Floats, *unrelated: Floats) -> Floats:
    """Give mean 0, sd 1 (0 if all are equal) and no correlation with `unrelated`."""
    basis = np.column_stack([np.ones(len(values)), *unrelated])
    left = values - basis @ np.linalg.lstsq(basis, values)[0]
    return left / left.std() if left.std() > 1e-9 else np.zeros(len(values))
