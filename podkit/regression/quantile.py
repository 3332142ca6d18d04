"""Quantile regression: a line for each quantile of the signal, with no law for the scatter."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from podkit.data.observations import inspection_observations
from podkit.data.readings import Columns, Devices
from podkit.errors import PodError, check_count
from podkit.numerics import Floats, chunks, random_generator, upper_bound_of_draws
from podkit.regression.base import RegressionCurve
from podkit.regression.binomial import too_few_for
from podkit.regression.linearise import Linearised, linearise
from podkit.regression.mixed import canonical_order
from podkit.regression.quantile_lines import QuantileLines

# The POD is p where the line for the signal's quantile 1 − p meets the threshold.
LEVELS = np.arange(1, 100) / 100
MAX_READINGS = 10_000
_MAX_TRIMS = 20
_ENOUGH_READERS = 30


def quantile_regression(
    table: pd.DataFrame,
    *,
    size: str,
    signal: Columns,
    threshold: float,
    flaw: str | None = None,
    inspector: str | None = None,
    device: Devices = None,
    size_scale: str = "linear",
    signal_scale: str | float = "linear",
    noise_floor: float | None = None,
    saturation: float | None = None,
    missing_signal: str = "omit",
    zero_size: str = "auto",
    draws: int = 500,
    seed: int = 0,
) -> "QuantileCurve":
    """Estimate a90 as the size at which the signal's 10 % quantile line meets the threshold.

    The arguments are those of `berens`. The scatter may have any shape, and may widen with size.
    Lines are fitted for POD 1 % to 99 %, and their sizes are sorted so that the curve rises even
    where lines cross (Chernozhukov, Fernández-Val and Galichon 2010).

    The bound is a percentile of `draws` refits with random exponential weights. Like any bound
    with no law for the scatter, it needs at least 29 flaws for a90/95. With repeated readings,
    each flaw and each inspector gets a weight, and a reading their product (Owen and Eckles 2012).

    With censoring, each line is fitted to the sizes at which it lies between the limits, where
    censoring cannot move it (Powell 1986).
    """
    count = check_count("draws", draws, 100)
    data = inspection_observations(
        table,
        size=size,
        signal=signal,
        flaw=flaw,
        inspector=inspector,
        device=device,
        noise_floor=noise_floor,
        saturation=saturation,
        missing_signal=missing_signal,
        zero_size=zero_size,
    )
    if len(data.size) > MAX_READINGS:
        raise PodError(
            f"quantile_regression takes at most {MAX_READINGS:,} readings, and there are "
            f"{len(data.size):,}. Use a random sample of them, or binomial_berens."
        )
    return _curve(linearise(data, size_scale, signal_scale), threshold, count, seed)._announced()


def _curve(scaled: Linearised, threshold: float, draws: int, seed: int) -> "QuantileCurve":
    generator, grouping, warnings = random_generator(seed), scaled.data.grouping, []
    if grouping.reader is not None and grouping.reader.count < _ENOUGH_READERS:
        name = grouping.reader_name
        warnings.append(
            f"The bound reweights whole flaws and whole {name}s, but reweighting only "
            f"{grouping.reader.count} {name}s understates how a new one may differ, so a90/95 may "
            "be too small. berens allows for that."
        )
    fields = QuantileCurve._regression_fields(
        scaled, threshold, seed, checks=("Curvature",), warnings=warnings
    )
    lines = _fit_lines(scaled, draws, generator)
    return QuantileCurve(method="quantile regression", bound="bootstrap", _lines=lines, **fields)


def _fit_lines(scaled: Linearised, draws: int, generator: np.random.Generator) -> Floats:
    """Return lines[level, 1 + draws, 2] on the standardised size; the first is the estimate."""
    line, frame = scaled.line, scaled.line.frame
    # Sorted, so that the result does not depend on the order of the rows.
    grouping = scaled.data.grouping
    codes, order = canonical_order(line, [f for f in (grouping.flaw, grouping.reader) if f])
    x = frame.standard_size(line.x[order])
    y = (line.y[order] - frame.signal_mean) / frame.residual_sd
    solver = QuantileLines(x, y)
    floor = y[line.censoring[order] < 0].max(initial=-np.inf)
    ceiling = y[line.censoring[order] > 0].min(initial=np.inf)
    normal_line = (line.mean(line.x[order]) - frame.signal_mean) / frame.residual_sd
    spread = np.quantile(y - normal_line, 1 - LEVELS)

    lines = np.empty((len(LEVELS), 1 + draws, 2))
    used, starts = np.empty((len(LEVELS), len(x))), np.zeros(len(LEVELS) + 1, int)
    for index, level in enumerate(LEVELS):
        lines[index, 0], used[index], starts[index + 1] = _trimmed_line(
            solver, 1 - level, normal_line + spread[index], (floor, ceiling), starts[index]
        )
    for part in chunks(draws, 8 * len(x)):
        weights = np.ones((part.stop - part.start, len(x)))
        for code in codes:
            weights *= generator.standard_exponential((len(weights), code.max() + 1))[:, code]
        pivots = np.full(len(weights), starts[1])
        for index, level in enumerate(LEVELS):
            lines[index, 1:][part], pivots = solver.fit(1 - level, weights * used[index], pivots)
    lines[np.isnan(lines[:, 0, 0])] = np.nan
    return lines * frame.residual_sd + [frame.signal_mean, 0]


def _trimmed_line(
    solver: QuantileLines, level: float, guess: Floats, limits: tuple[float, float], pivot: int
) -> tuple[Floats, np.ndarray, int]:
    """Refit to the points where the line is within the limits until these repeat (Buchinsky 1994).

    Of the lines met on the way, return the one with the least censored loss.
    """
    best: tuple[Floats, np.ndarray, int] = (np.full(2, np.nan), np.zeros(len(guess), bool), pivot)
    least, seen, fitted = np.inf, set(), guess
    for _ in range(_MAX_TRIMS):
        inside = (fitted > limits[0] + 1e-6) & (fitted < limits[1] - 1e-6)
        if inside.tobytes() in seen:
            break
        seen.add(inside.tobytes())
        (line,), (pivot,) = solver.fit(level, inside[None] * 1.0, np.array([pivot]))
        fitted = line[0] + line[1] * solver.x
        residual = solver.y - np.clip(fitted, *limits)
        loss = residual @ (level - (residual < 0))
        if loss < least:
            best, least = (line, inside, pivot), loss
    return best


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class QuantileCurve(RegressionCurve):
    """The result of `quantile_regression`."""

    _lines: Floats

    def _refit(self, scaled: Linearised) -> "QuantileCurve":
        return _curve(scaled, self.threshold, self._lines.shape[1] - 1, self._seed)

    @cached_property
    def _crossings(self) -> Floats:
        """The transformed size at each level and draw, in rising order of level."""
        intercept, slope = self._lines[..., 0], self._lines[..., 1]
        # A line that does not rise, or could not be fitted, never shows detection.
        x = np.divide(
            self._level - intercept, slope, out=np.full(slope.shape, np.inf), where=slope > 0
        )
        return np.sort(self._scaled.line.frame.scaled_size(x), axis=0)

    def _knots(self, confidence: float | None) -> tuple[Floats, Floats]:
        """The levels that have a finite size, and those transformed sizes."""
        x = self._crossings[:, 0]
        if confidence is not None:
            x = np.maximum(x, upper_bound_of_draws(self._crossings[:, 1:], confidence))
            x[LEVELS**self._data.grouping.effective_flaws > 1 - confidence] = np.inf
            if not self._scaled.slope_is_significant(confidence):
                x[:] = np.inf
        return LEVELS[np.isfinite(x)], x[np.isfinite(x)]

    def _size_at(self, probability: Floats, confidence: float | None) -> Floats:
        levels, x = self._knots(confidence)
        if not len(x):
            return np.full(len(probability), np.inf)
        return self._size_scale.inverse(np.interp(probability, levels, x, right=np.inf))

    def _pod(self, sizes: Floats, confidence: float | None) -> Floats:
        levels, x = self._knots(confidence)
        if not len(x):
            return np.zeros(len(sizes))
        # Levels that share a line make a step. Rounding must not leave a size just short of it.
        nudge = 1e-12 * self._scaled.line.frame.size_sd + 1e-14 * np.abs(x).min()
        return np.interp(self._size_scale.forward(sizes) + nudge, x, levels, left=0.0)

    def _why_unbounded(self, probability: float, confidence: float | None) -> str:
        if probability > LEVELS[-1]:
            return f"Quantile regression fits no line beyond a POD of {100 * LEVELS[-1]:g} %."
        if confidence is not None:
            if not self._scaled.slope_is_significant(confidence):
                return self._flat_slope(confidence)
            level = LEVELS[np.searchsorted(LEVELS, probability)]
            grouping = self._data.grouping
            if reason := too_few_for(
                level, confidence, grouping.effective_flaws, grouping.repeated
            ):
                return reason
        return (
            "The data do not show that this quantile of the signal rises with size. "
            "Add larger flaws, or use berens if the scatter is normal."
        )

    def _facts(self) -> list[tuple[str, str]]:
        # The normal line only serves the diagnostics here.
        facts = [fact for fact in super()._facts() if fact[0] != "Line"]
        draws = self._lines.shape[1] - 1
        return [*facts, ("Bound", f"{self.bound} (percentiles of {draws:,} reweighted refits)")]

    def _signal_overlay(self) -> dict[str, Any]:
        line = self._scaled.line
        x = np.linspace(line.x.min(), line.x.max(), 60)
        lines = []
        for percent in (50, 10, 90):
            intercept, slope = self._lines[99 - percent, 0]
            signal = self._signal_scale.inverse(intercept + slope * line.frame.standard_size(x))
            lines.append((f"{percent} % quantile", self._size_scale.inverse(x), signal))
        return {"lines": lines}
