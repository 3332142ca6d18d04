"""From a user's signal and noise to a ROC curve."""

import numbers
from typing import Any

import numpy as np

from podkit.errors import PodError, warn
from podkit.risk.bootstrap import samples_of
from podkit.risk.convolution import Sum
from podkit.risk.detector import Detector
from podkit.risk.laws import Atoms, Continuous, as_law
from podkit.risk.noise import LossDependentNoise, RepeatNoise
from podkit.risk.points import OperatingPoint
from podkit.risk.roc_curve import RocCurve, point_at

_FEW_READINGS = 20


def roc(signal: Any, noise: Any, *, includes_noise: bool = False) -> RocCurve:
    """Return the ROC curve of a technique (Schoefs and Boéro 2013, equations 1 to 3).

    A sound spot reads `noise`, a defect reads `signal + noise`, and a reading at or above the
    threshold is a detection.

    Parameters
    ----------
    signal : scipy.stats distribution, sample or number
        The true size of the defects, free of noise.
    noise : scipy.stats distribution, sample, LossDependentNoise or RepeatNoise
        The error of a reading, independent of the signal unless it is a `LossDependentNoise`.
    includes_noise : bool
        True if `signal` describes readings of defects, which hold their noise already.

    Examples
    --------
    >>> from scipy import stats
    >>> best = roc(stats.expon(scale=1.68), stats.norm(0, 0.15)).best_point
    >>> round(best.delta, 4), round(best.alpha, 2)
    (0.1413, 28.78)
    """
    if not isinstance(includes_noise, bool | np.bool_):
        raise PodError(f"includes_noise must be True or False, not {includes_noise!r}.")
    size = as_law("signal", signal)
    error, growth, described = _noise_law(noise, size)
    detector = Detector(size if includes_noise else Sum(size, error, growth), error)
    best = point_at(detector, np.asarray(detector.minimise(np.hypot)))
    doubts = _doubts(detector, best)
    warn(*doubts)
    return RocCurve(
        best_point=best,
        warnings=(*(noise.warnings if isinstance(noise, RepeatNoise) else ()), *doubts),
        _detector=detector,
        _inputs=(
            ("Signal + noise" if includes_noise else "Signal", size.label),
            ("Noise", described),
        ),
        _synthetic=any(law.synthetic for law in samples_of(detector)),
    )


def _noise_law(
    noise: Any, signal: Continuous | Atoms
) -> tuple[Continuous | Atoms, tuple[float, float] | None, str]:
    """Return the noise of a sound spot, how it grows with the signal, and both in words."""
    if isinstance(noise, numbers.Real):
        raise PodError(
            f"noise is the single number {noise!r}. For normal noise with that sd, pass "
            f"scipy.stats.norm(0, {noise!r})."
        )
    if isinstance(noise, RepeatNoise):
        # The differences at one spot sum to 0, so they are worth one reading fewer.
        law = Atoms.of_sample(
            noise.sample, count=noise.degrees_of_freedom, synthetic=noise._synthetic
        )
        return law, None, f"corrected repeats: {law.label}"
    if not isinstance(noise, LossDependentNoise):
        given = as_law("noise", noise)
        return given, None, given.label
    from scipy import stats

    rule = f"normal, sd {noise.intercept:.4g} + {noise.slope:.4g} × {noise.at} loss"
    if noise.at == "local":
        return as_law("noise", stats.norm(0, noise.intercept)), (noise.intercept, noise.slope), rule
    mean = float(signal.mean())
    if not np.isfinite(mean):
        raise PodError('The signal has no finite mean at which to take the sd. Use at="local".')
    return as_law("noise", stats.norm(0, noise.sd(mean))), None, f"{rule} = {noise.sd(mean):.4g}"


def _doubts(detector: Detector, best: OperatingPoint) -> list[str]:
    doubts = []
    samples = samples_of(detector)
    if best.pod <= best.pfa + 1e-9 or (best.delta > 0.5 and detector.area() < 0.5 + 1e-6):
        doubts.append(
            "This technique does no better than chance: defects do not read higher than sound "
            "spots. Check the order of signal and noise, and give a loss, not a remaining "
            "thickness."
        )
    fewest = min((law.count or np.inf for law in samples), default=np.inf)
    if fewest < _FEW_READINGS:
        doubts.append(
            f"A sample is worth only {fewest:g} independent readings, so the best point is rough "
            "and tends to flatter the technique. See interval(), and take more readings."
        )
    if samples and best.delta < 1e-8:
        doubts.append(
            "The readings with and without a defect do not overlap, so δ is 0 and α means "
            "nothing. A sample cannot prove a tool perfect: see interval()."
        )
    return doubts
