"""Choosing the scales on which the signal is a straight line in the size.

Box-Cox λ maximises the likelihood of the regression (Le Gratiet et al. 2017, §3.1), not that of
the signals alone, which is what `scipy.stats.boxcox` does. With g(y) = (y^λ − 1)/λ, that is the
line's log-likelihood for g(y), plus the Jacobian (λ − 1)·Σ log y of the measured signals.

Box, G. E. P. and Cox, D. R. (1964). An analysis of transformations. Journal of the Royal
Statistical Society B 26, 211–252.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import scipy
from scipy import special

from podkit.data.readings import Readings
from podkit.data.scales import (
    LAMBDA_LIMIT,
    NAMED_SCALES,
    Scale,
    parse_signal_scale,
    parse_size_scale,
    size_scales,
)
from podkit.data.signals import check_signals, check_sizes, check_threshold, wrong_slope
from podkit.doubts import Doubt
from podkit.errors import PodError
from podkit.messages import advice, method, parameter, sentences
from podkit.numerics import Floats
from podkit.regression.terms import check_degree
from podkit.signal_response.line import PLAIN, Frame, LineFit, Model, fit_line
from podkit.signal_response.wider.declared import check_terms
from podkit.signal_response.wider.wider_line import fit_wider, most_likely_power

# Scatter below this share of the signal's spread is rounding error.
_LEAST_SCATTER = 1e-6
_NO_FIT = -1e300
# Nearer to λ = 0, the formulas for the derivatives lose their digits.
_NEWTON_STEPS, _NEAR_ZERO = 12, 1e-3


def cut_level(data: Readings, scale: Scale) -> float | None:
    """The signal under which flaws were not listed, on its scale, if that leaves any out."""
    if data.found_above is None or not scale.accepts(data.found_above):
        return None
    return float(scale.forward(data.found_above))


@dataclass(frozen=True, eq=False)
class BoxCoxProfile:
    """The regression's log-likelihood as a function of λ."""

    data: Readings
    x: Floats
    model: Model = PLAIN

    @cached_property
    def scale(self) -> Scale:
        return Scale.boxcox(1.0, self.data.response, self.data.falling)

    @cached_property
    def _logs(self) -> Floats:
        return replace(self.scale, power=0.0, falling=False).forward(self.data.response)

    @cached_property
    def _basis(self) -> Floats:
        """Orthonormal columns that span the design's."""
        return np.linalg.qr(self.model.design.matrix((self.x - self.x.mean()) / self.x.std()))[0]

    @cached_property
    def _jacobian(self) -> tuple[float, float]:
        """Its logarithm at λ = 1, and that one's slope in λ."""
        measured = self.data.measured
        return self.scale.log_jacobian(self.data.response[measured]), self._logs[measured].sum()

    @cached_property
    def _least_squares(self) -> bool:
        """Whether the line at each λ is a plain least-squares fit."""
        data, model = self.data, self.model
        return (
            not (data.censored_count or model.growing or model.wider) and data.found_above is None
        )

    def __call__(self, power: float) -> float:
        return self._fit(power)[0]

    def transform(self, powers: Floats) -> tuple[Floats, Floats]:
        """The signals at each λ, and the log of its Jacobian, less a penalty beyond the limits."""
        kept = powers.clip(-LAMBDA_LIMIT, LAMBDA_LIMIT)
        jacobians = self._jacobian[0] + (kept - 1) * self._jacobian[1] - 100 * (powers - kept) ** 2
        return self.scale.at_powers(self.data.response, kept), jacobians

    def line(self, y: Floats, cut: float | None, start: Floats | None = None) -> LineFit:
        """Fit the model to these readings' signals, on any scale."""
        if self.model.wider:
            return fit_wider(self.data, self.x, y, self.model)
        return fit_line(self.x, y, self.data.censoring, start, cut, self.model)

    def _fit(self, power: float, start: Floats | None = None) -> tuple[float, Floats | None]:
        """Return the log-likelihood, and the parameters to start a nearby λ from."""
        y = np.expm1(power * self._logs) / power if abs(power) > 1e-100 else self._logs.copy()
        y *= self.data.sign
        jacobian = self._jacobian[0] + (power - 1) * self._jacobian[1]
        if self._least_squares:
            y -= y.mean()
            left = y - self._basis @ (y @ self._basis)
            variance = max(left @ left, 1e-30 * (y @ y)) / len(y)
            return jacobian - len(y) * (np.log(2 * np.pi * variance) + 1) / 2, None
        try:
            cut = cut_level(self.data, replace(self.scale, power=power))
            line = self.line(y, cut, start)
        except PodError:  # an extreme λ can squash every measured signal into one value
            return _NO_FIT, None
        return line.log_likelihood + jacobian, line.parameters

    @cached_property
    def _peak(self) -> tuple[float, float, Floats | None]:
        if self.model.wider:
            best, top = most_likely_power(self.data, self.x, self.transform, self.model)
            return float(np.clip(best, -LAMBDA_LIMIT, LAMBDA_LIMIT)), top, None
        if self._least_squares and (power := self._least_residuals()) is not None:
            return power, self(power), None
        start = None

        def loss(power: float) -> float:
            nonlocal start
            value, start = self._fit(power, start)
            return -value

        limits = (-LAMBDA_LIMIT, LAMBDA_LIMIT)
        best = scipy.optimize.minimize_scalar(loss, bounds=limits, options={"xatol": 1e-7})
        return float(best.x), -float(best.fun), start

    def _least_residuals(self) -> float | None:
        """The λ with the least sum of squares, by Newton's method, or None if that fails.

        The signals are divided by their geometric mean, so the Jacobian does not depend on λ. This
        takes a quarter of the time of SciPy's search.
        """
        logs, basis, power = self._logs, self._basis, 0.5
        for _ in range(_NEWTON_STEPS):
            rise = np.expm1(power * logs)
            y, stretched = rise / power, logs * (rise + 1)
            first = (stretched - y) / power  # the derivatives of y in λ
            second = (logs * stretched - 2 * first) / power
            left, change = y - basis @ (y @ basis), first - basis @ (first @ basis)
            curvature = change @ change + max(left @ second, 0)
            if not curvature > 0:
                return None
            step = float(-(left @ change) / curvature)
            power += step
            if not _NEAR_ZERO < abs(power) < LAMBDA_LIMIT:
                return None
            if abs(step) < 1e-6:
                return power
        return None

    @property
    def estimate(self) -> float:
        return self._peak[0]

    @cached_property
    def standard_error(self) -> float:
        """From the curvature at the estimate, and at most 5."""
        (power, top, start), step = self._peak, 0.05
        low, high = (self._fit(power + side * step, start)[0] for side in (-1, 1))
        return float(np.clip((2 * top - low - high) / step**2, LAMBDA_LIMIT**-2, 1e12) ** -0.5)

    @cached_property
    def cutoff(self) -> float:
        """The log-likelihood at the ends of the 95 % interval, counting each flaw once."""
        drop = special.chdtri(1, 0.05) / 2 / self.model.weight(self.data.grouping)
        return float(self(self.estimate) - drop)

    @cached_property
    def interval(self) -> tuple[float, float]:
        def end(limit: float) -> float:
            if self(limit) >= self.cutoff:
                return float(np.copysign(np.inf, limit))
            return float(
                scipy.optimize.brentq(lambda p: self(p) - self.cutoff, self.estimate, limit)
            )

        return end(-LAMBDA_LIMIT), end(LAMBDA_LIMIT)


@dataclass(frozen=True, eq=False)
class Linearised:
    """Readings with their scales."""

    data: Readings
    size_scale: Scale
    signal_scale: Scale
    lambda_estimated: bool
    profile: BoxCoxProfile
    warnings: tuple[Doubt, ...]

    @property
    def model(self) -> Model:
        return self.profile.model

    def changed(self, data: Readings, size_scale: Scale, model: Model) -> "Linearised":
        """The same analysis of other readings, sizes or columns, with λ estimated again."""
        profile, signal = (
            BoxCoxProfile(data, size_scale.forward(data.size), model),
            self.signal_scale,
        )
        if self.lambda_estimated:
            signal = replace(signal, power=profile.estimate)
        return replace(self, data=data, size_scale=size_scale, signal_scale=signal, profile=profile)

    @cached_property
    def line(self) -> LineFit:
        y = self.signal_scale.forward(self.data.response)
        return self.profile.line(y, cut_level(self.data, self.signal_scale))

    @cached_property
    def deviance(self) -> float:
        """−2 × the log-likelihood of the raw signals, counting each flaw once."""
        data = self.data
        jacobian = self.signal_scale.log_jacobian(data.response[data.measured])
        return -2 * self.model.weight(data.grouping) * (self.line.log_likelihood + jacobian)

    def on_size_scales(self) -> list["Linearised"]:
        """The same readings on each size scale that gives a rising line, the most likely first."""
        found = []
        for scale in size_scales("auto", self.data.size):
            same = scale == self.size_scale
            scaled = self if same else self.changed(self.data, scale, self.model)
            with suppress(PodError):
                if scaled.line.rises:
                    found.append(scaled)
        return sorted(found, key=lambda scaled: scaled.deviance)

    def slope_is_significant(self, confidence: float) -> bool:
        """The line's one-sided t test, counting each flaw once."""
        line, flaws = self.line, self.data.grouping.effective_flaws
        if flaws < len(line.x):
            freedom = max(flaws - 2, 1)
            statistic = line.slope * line.frame.size_sd / line.sigma * np.sqrt(freedom)
            if statistic <= special.stdtrit(freedom, confidence):
                return False
        return line.slope_is_significant(confidence)

    def checked_threshold(self, threshold: object) -> float:
        """Refuse a line that allows no curve, and then a threshold that it cannot have."""
        self.check_line()
        return check_threshold(self.data, threshold, self.signal_scale)

    def check_scatter(self) -> None:
        data, measured = self.data, self.data.measured
        y = self.signal_scale.forward(data.response[measured])
        design = self.model.design.take(measured)
        if Frame.of(self.profile.x[measured], y, design).residual_sd <= _LEAST_SCATTER * y.std():
            causes, then = repr(data.size_name), "."
            if design.variables:
                causes += " and the factors"
                then = " and use " + method("polynomial_chaos") + " or " + method("kriging") + "."
            raise PodError(
                f"The residuals are zero: column {data.response_name!r} is an exact function of "
                f"{causes}, and POD comes from the scatter. Use measured signals or, for a "
                "simulator, vary the inputs other than the size" + then
            )

    def check_line(self) -> None:
        """Refuse a line from which no POD curve follows."""
        self.check_scatter()
        data = self.data
        if not self.line.rises and _rises_at_first(data):
            first, then = ("falls", "rises") if data.falling else ("rises", "falls")
            raise PodError(
                sentences(
                    f"The signal in column {data.response_name!r} {first} with "
                    f"{data.size_name!r} and then {then}, so no straight line describes it.",
                    advice({"method": "berens", "degree": 2}),
                    "For a simulator, " + method("polynomial_chaos") + " and " + method("kriging")
                    + " say over which sizes the POD holds.",
                )
            )  # fmt: skip
        if not self.line.rises:
            raise wrong_slope(data)


def _rises_at_first(data: Readings) -> bool:
    """Whether the signal's ranks rise, beyond chance, over some stretch of the smallest sizes."""
    for end in np.quantile(data.size, [0.1, 0.15, 0.2, 0.3, 0.4, 0.5]):
        part = pd.DataFrame({"x": data.size, "y": data.sign * data.response})
        part = part[data.size <= end].rank()
        if len(part) > 4 and part.nunique().min() > 1:
            r = min(part["x"].corr(part["y"]), 0.999)
            freedom = len(part) - 2
            if r > 0 and r * np.sqrt(freedom / (1 - r**2)) > special.stdtrit(freedom, 0.99):
                return True
    return False


def check_model(data: Readings, model: Model) -> None:
    """Refuse a model that the measured readings cannot settle."""
    design, measured = model.design, data.measured
    if model.plain:
        return
    for name, level in design.levels_where(~measured):
        raise PodError(
            f"Every reading at level {level!r} of factor {name!r} is censored, so the data cannot "
            "say how large its effect is. Add flaws whose signals lie between the limits there, "
            "or use " + method("hit_miss") + "."
        )
    check_degree(design, data.size[measured], data.size_name)
    needed = design.width + (5 if model.growing else 3)
    if (count := int(measured.sum())) < needed:
        raise PodError(
            f"Too few points: this model needs at least {needed} measured readings, and column "
            f"{data.response_name!r} has {count}. Add flaws, or use a simpler model."
        )
    x = (data.size - data.size.mean()) / data.size.std()
    if np.linalg.matrix_rank(design.matrix(x)[measured], 1e-6) < design.width:
        raise PodError(
            "Among the readings that are not censored, a factor or its slope is confounded with "
            "the size or another factor. Add flaws whose signals lie between the limits, at "
            "several sizes for each level."
        )
    if model.wider:
        check_terms(data, model)


def linearise(
    data: Readings, size_scale: object, signal_scale: object, model: Model = PLAIN
) -> Linearised:
    """Check the data against the scales that a user asked for, estimating λ if need be."""
    for_size, asked = parse_size_scale(size_scale), parse_signal_scale(signal_scale)
    check_sizes(data, for_size)
    check_model(data, model)
    profile = BoxCoxProfile(data, for_size.forward(data.size), model)
    if isinstance(asked, str) and asked != "boxcox":
        for_signal = Scale(asked, falling=data.falling)
        check_signals(data, for_signal)
    else:
        power = profile.estimate if isinstance(asked, str) else asked
        for_signal = replace(profile.scale, power=power)

    warnings = list(data.warnings)
    if for_signal.shift:
        lowest = data.source.name_rows(data.positions[data.response <= 0])
        warnings.append(
            Doubt(
                "boxcox-shift",
                f"Column {data.response_name!r} is zero or negative in {lowest}, so the signals "
                f"and the threshold were shifted up by {for_signal.shift:.4g} for Box-Cox. λ "
                "depends on the shift.",
                "If these readings are noise, set "
                + parameter("noise_floor")
                + " above zero instead.",
            )
        )
    if asked == "boxcox" and abs(for_signal.power) > LAMBDA_LIMIT - 1e-3:
        warnings.append(
            Doubt(
                "boxcox-limit",
                f"The Box-Cox λ stopped at its limit of {for_signal.power:.0f}: the data do not "
                "determine it. Choose a signal scale yourself.",
            )
        )
    return Linearised(data, for_size, for_signal, asked == "boxcox", profile, tuple(warnings))


def scales_table(data: Readings, model: Model) -> pd.DataFrame:
    """Fit every pair of scales that the data allow, the most likely first. A flaw counts once."""
    rows = []
    for size_scale in NAMED_SCALES:
        for signal_scale in (*NAMED_SCALES, "boxcox"):
            try:
                scaled = linearise(data, size_scale, signal_scale, model)
                scale, line = scaled.signal_scale, scaled.line
            except PodError:
                continue
            if np.isfinite(scaled.deviance):
                power = scale.power if scaled.lambda_estimated else np.nan
                aic = 2 * (4 if scaled.lambda_estimated else 3) + scaled.deviance
                rows.append((signal_scale, size_scale, power, line.r_squared, aic))
    table = pd.DataFrame(rows, columns=["signal_scale", "size_scale", "boxcox_lambda", "r2", "aic"])
    table["delta_aic"] = table.pop("aic").pipe(lambda aic: aic - aic.min())
    return table.sort_values("delta_aic", ignore_index=True)
