"""Replicated simulator runs, gathered by design point."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from podkit.data.observations import Observations
from podkit.errors import PodError, counted
from podkit.numerics import Floats

# A check fires once in a thousand fits when the model is right.
FALSE_ALARM = 1e-3
_LEAST_POINTS = 8


@dataclass(frozen=True, eq=False)
class Replicates:
    """One row per design point. Sizes and signals are on their scales."""

    size: Floats
    x: Floats
    count: np.ndarray
    mean: Floats
    spread: Floats  # the sample standard deviation; 0 if the point shows none
    warnings: tuple[str, ...]

    @property
    def noisy(self) -> np.ndarray:
        return self.spread > 0

    def log_noise(self) -> tuple[Floats, Floats]:
        """Unbiased estimates of log δ at the noisy points, and their variances.

        The log of a sample standard deviation is too low: by 0.64 for two replicates, and still
        by 0.06 for ten. Its mean and variance are known exactly for normal noise.
        """
        half = (self.count[self.noisy] - 1) / 2
        bias = (special.digamma(half) - np.log(half)) / 2
        return np.log(self.spread[self.noisy]) - bias, special.polygamma(1, half) / 4


def gather(data: Observations, size: Floats, x: Floats, signal: Floats) -> Replicates:
    """Group the runs that share their size and every input."""
    points, first, group, count = np.unique(
        np.column_stack([size, x]),
        axis=0,
        return_index=True,
        return_inverse=True,
        return_counts=True,
    )
    group = group.ravel()
    # Measured from a point's first run, so that equal replicates have exactly no spread.
    offsets = signal - signal[first][group]
    centre = np.bincount(group, offsets) / count
    residuals = offsets - centre[group]
    spread = np.sqrt(np.bincount(group, residuals**2) / np.maximum(count - 1, 1))
    repeated, noisy = count > 1, spread > 0
    if not repeated.any():
        raise PodError(
            "The design has no replicates: no two rows share the same size and inputs, so the "
            "noise cannot be told from the inputs' effect. Run each design point several times, "
            "or use kriging, which takes the noise as the same everywhere."
        )
    if not noisy.any():
        raise PodError(
            f"Every replicate gives the same {data.signal_name!r}, so the simulator shows no "
            "noise. Give each run its own random seed, or use kriging if it is deterministic."
        )
    needed = max(_LEAST_POINTS, 2 * x.shape[1] + 4)
    if noisy.sum() < needed:
        raise PodError(
            f"Only {counted(int(noisy.sum()), 'design point')} can show the noise, and "
            f"{counted(x.shape[1], 'input')} need at least {needed}. Replicate more points."
        )
    warnings = _shape_warnings(residuals, group, count, noisy)
    tied = (repeated & ~noisy)[group]
    if tied.any():
        warnings.append(
            f"The replicates are identical in {data.source.name_rows(data.positions[tied])}, so "
            "those points were left out of the noise model. If rows were copied, remove them; if "
            "the signal was rounded, give more digits."
        )
    if np.ptp(points[noisy], axis=0)[1:].min() == 0:
        raise PodError(
            "An input has the same value at every replicated point, so its effect on the noise "
            "is unknown. Replicate points over the whole design."
        )
    return Replicates(
        points[:, 0], points[:, 1:], count, signal[first] + centre, spread, tuple(warnings)
    )


def stands_out(values: Floats) -> bool:
    """Whether the mean of independent values is surely not zero (Student's test)."""
    if len(values) < _LEAST_POINTS:
        return False
    limit = special.stdtrit(len(values) - 1, 1 - FALSE_ALARM / 2)
    return bool(abs(values.mean()) * np.sqrt(len(values)) > limit * values.std(ddof=1))


def _shape_warnings(
    residuals: Floats, group: np.ndarray, count: np.ndarray, noisy: np.ndarray
) -> list[str]:
    """Test each point's skewness and kurtosis, which do not depend on its own m and δ."""
    second, third, fourth = (
        (np.bincount(group, residuals**power) / count)[noisy] for power in (2, 3, 4)
    )
    runs = count[noisy]
    skew = (third / second**1.5)[runs >= 3]
    excess = (fourth / second**2 - 3 * (runs - 1) / (runs + 1))[runs >= 4]
    if stands_out(skew):
        shape = "skewed"
    elif stands_out(excess) and excess.mean() > 0:
        shape = "heavy-tailed"
    else:
        return []
    return [
        f"The replicates' noise is {shape}, but joint kriging takes it as normal, so a90 may be "
        "wrong. Try another signal_scale."
    ]
