"""Monotone transformations of the size and the signal."""

from __future__ import annotations

import numbers
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from podkit.errors import PodError, check_choice, check_number
from podkit.messages import parameter
from podkit.numerics import Floats

NAMED_SCALES = ("linear", "log", "sqrt")
LAMBDA_LIMIT = 5.0
# A shift puts the lowest signal this share of the signals' range above zero, whatever the units.
SHIFT_MARGIN = 0.01


@dataclass(frozen=True)
class Scale:
    """One of `NAMED_SCALES`, or "boxcox" with exponent `power` on values plus `shift`.

    Box-Cox divides by `reference` first: the plain formula loses every digit for large values
    and a negative power. `conventional` converts back. A `falling` scale negates the image, so
    that every model sees a signal that rises with the size.
    """

    name: str
    power: float = 1.0
    shift: float = 0.0
    reference: float = 1.0
    falling: bool = False

    def __post_init__(self) -> None:
        if abs(self.power) < 1e-100:  # SciPy cannot invert a denormal λ
            object.__setattr__(self, "power", 0.0)

    @classmethod
    def boxcox(cls, power: float, values: Floats, falling: bool = False) -> Scale:
        """Return the Box-Cox scale for `values`, shifted if any is zero or negative."""
        lowest = values.min()
        shift = 0.0 if lowest > 0 else SHIFT_MARGIN * np.ptp(values) - lowest
        reference = float(np.exp(np.log(values + shift).mean()))
        return cls("boxcox", power, float(shift), reference, falling)

    @property
    def sign(self) -> int:
        return -1 if self.falling else 1

    def accepts(self, values: ArrayLike) -> np.ndarray:
        """Tell which values have a finite image."""
        shifted = np.asarray(values, dtype=float) + self.shift
        if self.name == "linear":
            return np.isfinite(shifted)
        return shifted >= 0 if self.name == "sqrt" else shifted > 0

    def forward(self, values: ArrayLike) -> Floats:
        """Transform values; those below the scale's domain become infinite."""
        raw = np.asarray(values, dtype=float)
        if self.name == "linear":
            return -raw if self.falling else raw
        inside = self.accepts(raw)
        safe = np.where(inside, raw + self.shift, self.reference)
        if self.name == "boxcox":
            image = special.boxcox(safe / self.reference, self.power)
        else:
            image = np.log(safe) if self.name == "log" else np.sqrt(safe)
        return np.where(inside, -image if self.falling else image, -self.sign * np.inf)

    def at_powers(self, values: ArrayLike, powers: Floats) -> Floats:
        """Box-Cox's `forward` for each of many λ, along the last axis."""
        ratios = (np.expand_dims(values, -1) + self.shift) / self.reference
        return self.sign * special.boxcox(ratios, powers.clip(-LAMBDA_LIMIT, LAMBDA_LIMIT))

    def inverse(self, values: ArrayLike) -> Floats:
        """Undo `forward`; values beyond its range go to the nearer end of the domain."""
        image = np.asarray(values, dtype=float)
        image = -image if self.falling else image
        if self.name == "linear":
            return image
        with np.errstate(over="ignore"):
            if self.name == "log":
                return np.exp(image)
            if self.name == "sqrt":
                return np.maximum(image, 0) ** 2
            ratio = special.inv_boxcox(image, self.power)
            ratio = np.where(np.isnan(ratio), np.where(image > 0, np.inf, 0.0), ratio)
            return ratio * self.reference - self.shift

    def log_jacobian(self, values: Floats) -> float:
        """Return the sum of log d(forward)/d(value), which makes likelihoods comparable."""
        if self.name == "linear":
            return 0.0
        with np.errstate(divide="ignore"):
            logs = np.log((values + self.shift) / self.reference)
        if self.name == "log":
            return float(-logs.sum())
        if self.name == "sqrt":
            return float(-0.5 * logs.sum() - len(values) * np.log(2))
        return float((self.power - 1) * logs.sum() - len(values) * np.log(self.reference))

    @property
    def conventional(self) -> tuple[float, float]:
        """The offset and factor that take `forward` to the textbook (y^λ − 1)/λ."""
        if self.name != "boxcox":
            return 0.0, float(self.sign)
        offset = float(special.boxcox(self.reference, self.power))
        return offset, self.sign * self.reference**self.power

    @property
    def spread(self) -> float:
        """The factor that does the same for a standard deviation."""
        return abs(self.conventional[1])

    @property
    def label(self) -> str:
        if self.name != "boxcox":
            return self.name
        shift = f", shift {self.shift:.4g}" if self.shift else ""
        return f"Box-Cox (λ = {self.power:.3g}{shift})"


def parse_size_scale(size_scale: object) -> Scale:
    return Scale(check_choice("size_scale", size_scale, NAMED_SCALES))


def size_scales(size_scale: object, sizes: Floats) -> list[Scale]:
    """The scale that was asked for or, for "auto", every one that the sizes allow."""
    name = check_choice("size_scale", size_scale, (*NAMED_SCALES, "auto"))
    if name != "auto":
        return [Scale(name)]
    return [scale for scale in map(Scale, NAMED_SCALES) if scale.accepts(sizes).all()]


def parse_signal_scale(signal_scale: object) -> str | float:
    """Return a scale's name, "boxcox" for an estimated λ, or a fixed λ."""
    if not isinstance(signal_scale, numbers.Real):
        names = (*NAMED_SCALES, "boxcox")
        if (name := str(signal_scale).strip().lower()) not in names:
            raise PodError(
                parameter("signal_scale") + " (if not a number) must be one of "
                f"{', '.join(map(repr, names))}, not {signal_scale!r}."
            )
        return name
    power = check_number("signal_scale", signal_scale)
    if abs(power) > LAMBDA_LIMIT:
        raise PodError(
            f"A Box-Cox λ must lie between {-LAMBDA_LIMIT:g} and {LAMBDA_LIMIT:g}, not {power:g}."
        )
    return power


def standardised(sizes: Floats, scale: Scale) -> tuple[Floats, float, float]:
    x = scale.forward(sizes)
    return (x - x.mean()) / x.std(), float(x.mean()), float(x.std())
