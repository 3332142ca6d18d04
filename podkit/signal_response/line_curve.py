"""The curve of Berens, Binomial-Berens and quantile regression.

All three start from a line on the chosen scales, and share its λ and its diagnostics. They differ
in the `Estimator` that the curve holds, which turns the readings into a POD and its bound. Only
Berens's line may have factors, a bend or a growing scatter.

With `size_scale="auto"` the estimate is that of the most likely scale, and the bound is the worst
over all scales. As in a profile likelihood, a scale whose deviance is D above the best has only
z² − D left for its own bound, where z is the normal score of the confidence. With so few scales to
choose from that falls short of the confidence, so the first part of D is forgiven.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from podkit.calls import recorded
from podkit.curve import SignalCurve
from podkit.data.factors import Design, check_design
from podkit.data.readings import Readings
from podkit.data.scales import LAMBDA_LIMIT, Scale, size_scales
from podkit.data.signals import false_call_marks, signals_of
from podkit.display.text import significant, size_label
from podkit.errors import PodError, warn
from podkit.factor_curve import Estimates, FactorCurve, Test
from podkit.inference.proportions import FalseCalls, count_false_calls, doubtful_blanks
from podkit.inference.repeats import curves_by
from podkit.numerics import Floats, as_floats
from podkit.signal_response.diagnostics import (
    diagnostics_table,
    scales_table,
    standard_residuals,
)
from podkit.signal_response.groups import dead_channels, unpassed_groups
from podkit.signal_response.line import PLAIN, Model
from podkit.signal_response.line_effects import line_estimates, smaller_design_test
from podkit.signal_response.linearise import BoxCoxProfile, Linearised, check_model, linearise
from podkit.signal_response.misfits import Misfits
from podkit.signal_response.mixed import components_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Level = TypeVar("Level", float, float | None)

_FORGIVEN = 3.0
# From here on, a scale would count only at a confidence above 99.9 %.
_RULED_OUT = _FORGIVEN + special.ndtri(0.999) ** 2
# Another size scale is worth a warning if it fits as well as the default, or plainly better than a
# scale that the user had a reason for. These are its deviance less the fit's.
_AS_WELL, _PLAINLY_BETTER = 0.0, -3.0
# Its a90/95 must be larger by this share, and by this share of the distance from a90 to a90/95.
_OF_THE_SIZE, _OF_THE_MARGIN = 0.03, 0.5


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimator(ABC):
    """One method's model and bound, at one threshold. Sizes are in the user's units."""

    scaled: Linearised
    threshold: float
    bound: str
    seed: int
    held: Design | None = None  # the model's design, with some factors held
    method: ClassVar[str]
    checks: ClassVar[tuple[str, ...]]  # the diagnostics whose failure would make it wrong
    assumes: ClassVar[str]  # of the signal, for the summary
    uses_line: ClassVar[bool] = True

    @abstractmethod
    def size(self, probability: Floats, confidence: float | None) -> Floats: ...

    @abstractmethod
    def pod(self, sizes: Floats, confidence: float | None) -> Floats: ...

    @abstractmethod
    def why_unbounded(self, probability: float, confidence: float | None) -> str: ...

    @abstractmethod
    def facts(self) -> list[tuple[str, str]]:
        """The last lines of the summary."""

    @abstractmethod
    def overlay(self) -> dict[str, Any]:
        """The `lines` and `densities` of `plot_signal`."""

    @abstractmethod
    def refit(self, scaled: Linearised) -> RegressionCurve:
        """The same method and settings on other readings or scales, with no warning issued."""

    def least_size(self, probability: float, confidence: float) -> float | None:
        return None

    def surely_within(self, size: float) -> bool:
        """True only if a90/95 is `size` or less, where that is quicker to tell than to find it."""
        return False

    def holding(self, design: Design) -> Self:
        return replace(self, held=design)

    @property
    def design(self) -> Design:
        return self.held or self.scaled.model.design

    @property
    def covariance(self) -> Floats:
        """That of the line's `normal` parameters, counting each flaw once."""
        repeats = len(self.readings.size) / self.readings.grouping.effective_flaws
        return repeats * self.scaled.line.normal[1]

    @property
    def turns(self) -> tuple[float, float]:
        """The sizes below and above which the POD stops rising; infinite if it does not."""
        return -np.inf, np.inf

    @property
    def carries_lambda(self) -> bool:
        """Whether the bound allows for λ having been estimated."""
        return False

    @property
    def slow(self) -> bool:
        """Whether a plot should find the bound at fewer sizes."""
        return False

    @property
    def readings(self) -> Readings:
        return self.scaled.data

    @property
    def size_scale(self) -> Scale:
        return self.scaled.size_scale

    @property
    def _level(self) -> float:
        """The threshold on the signal's scale."""
        return float(self.scaled.signal_scale.forward(self.threshold))

    def _flat_slope(self, confidence: float | None) -> str:
        return (
            f"The slope is not significant at {100 * (confidence or 0.95):g} % confidence: the "
            f"data do not show that {self.readings.response_name!r} "
            f"{'falls' if self.readings.falling else 'grows'} with "
            f"{self.readings.size_name!r}. Add flaws, or widen their range of sizes."
        )

    def _line_and_densities(self, offsets: Floats, heights: Floats) -> dict[str, Any]:
        """The line, and the scatter's density (`heights` at `offsets` from it) at three sizes."""
        line, sizes, signals = self.scaled.line, self.size_scale, self.scaled.signal_scale
        low, high = line.x.min(), line.x.max()
        x, width = np.linspace(low, high, 60), 0.09 * (high - low) * heights / heights.max()

        def drawn(label: str, design: Design) -> tuple[str, Floats, Floats]:
            return label, sizes.inverse(x), signals.inverse(line.mean(x, design))

        design, densities = self.design, []
        shown = np.ones(len(line.x), dtype=bool)
        for v in design.variables:
            if v.labels and v.name in design.held:
                shown &= v.values == design.held[v.name]
        if design.free:  # a line for each level of one factor, with that level's readings
            v = max(design.free, key=lambda v: bool(v.labels))
            levels = [(f"{v.name} = {label}", value) for label, value in v.levels.items()]
            lines = [drawn(label, design.with_values({v.name: value})) for label, value in levels]
            own = [shown & (v.values == value) & bool(v.labels) for _, value in levels]
            return {"lines": lines, "groups": own, "shown": shown}
        for base in low + (high - low) * np.array([0.15, 0.45, 0.75]):
            raw = signals.inverse(line.mean(base, design) + offsets * line.sd(base) / line.sigma)
            kept = np.isfinite(raw)
            densities.append((sizes.inverse(base), sizes.inverse(base + width)[kept], raw[kept]))
        lines = [drawn("fitted line", design)]
        return {"lines": lines, "densities": [d for d in densities if len(d[2])], "shown": shown}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RegressionCurve(FactorCurve, SignalCurve):
    """A curve from a regression of the signal on the size.

    `intercept`, `slope`, `sigma` and `r2` describe the maximum-likelihood line with normal
    scatter, on the chosen scales (Le Gratiet et al. 2017, equation 5). A factor that is not held is
    at its first level there, or at 0. `parameters` has the whole model.
    """

    _fitted: Estimator
    _misfits: Misfits
    # The fit on each other size scale that matters, and how far its deviance is above this one's.
    _rivals: tuple[tuple[Estimator, float], ...] = ()
    _scale_chosen: bool = False
    _unlisted = ("estimator", "model_doubts", "of", "of_table", "scaled", "sizes_from")

    @classmethod
    def of_table(
        cls,
        table: pd.DataFrame,
        data: Readings,
        size_scale: object,
        signal_scale: object,
        fit: Callable[[Linearised], RegressionCurve],
        model: Model = PLAIN,
    ) -> RegressionCurve:
        """Choose the scales, `fit` the table's readings on them, and issue every doubt."""
        allowed = size_scales(size_scale, data.size)
        chosen = str(size_scale).strip().lower() == "auto"
        scaled = linearise(data, allowed[0].name, signal_scale, model)
        options = scaled.on_size_scales()
        if chosen and options and options[0] is not scaled:
            scaled = linearise(data, options[0].size_scale.name, signal_scale, model)
        dead = dead_channels(scaled)
        try:
            curve = fit(scaled)
        except PodError as error:
            raise PodError(" ".join([str(error), *dead])) if dead else error from None
        rivals, within = [], _RULED_OUT
        if not chosen:
            within = _AS_WELL if scaled.size_scale.name == "linear" else _PLAINLY_BETTER
        for other in options:
            gap = other.deviance - scaled.deviance
            if other.size_scale != scaled.size_scale and gap < within:
                with suppress(PodError):
                    rivals.append((fit(other).estimator, gap))
        doubts = (*dead, *unpassed_groups(table, scaled, curve.estimator.seed))
        return replace(
            curve,
            fit_warnings=(*curve.fit_warnings, *doubts),
            _rivals=tuple(rivals),
            _scale_chosen=chosen,
        )

    @classmethod
    def of(cls, estimator: Estimator, warnings: Collection[str] = ()) -> RegressionCurve:
        """The curve, with the estimator's `warnings` among those about the readings."""
        scaled = estimator.scaled
        return cls(
            **cls.signal_fields(scaled.data, scaled.size_scale, scaled.signal_scale),
            method=estimator.method,
            bound=estimator.bound,
            threshold=estimator.threshold,
            fit_warnings=(*scaled.warnings, *warnings),
            _fitted=estimator,
            _misfits=Misfits(scaled, estimator.checks, estimator.seed),
        )

    @cached_property
    def estimator(self) -> Estimator:
        """The fit at this curve's threshold, which `with_threshold` may have moved."""
        return replace(self._fitted, threshold=self.threshold)

    @property
    def scaled(self) -> Linearised:
        return self._fitted.scaled

    @property
    def design(self) -> Design:
        return self._fitted.design

    def holding(self, design: Design) -> Self:
        fitted = self._fitted.holding(design)
        rivals = tuple((fit.holding(design), gap) for fit, gap in self._rivals)
        return replace(self, bound=fitted.bound, _fitted=fitted, _rivals=rivals)

    @cached_property
    def estimates(self) -> Estimates:
        return line_estimates(self.scaled, self._fitted.covariance, self.threshold)

    def _test(self, smaller: Design) -> Test:
        return smaller_design_test(self.scaled, smaller, self.estimates)

    def _tested_sizes(self) -> Floats:
        return self.readings.size

    @cached_property
    def _others(self) -> list[tuple[Estimator, float]]:
        return [(replace(fit, threshold=self.threshold), gap) for fit, gap in self._rivals]

    def _counted(self, confidence: Level) -> list[tuple[Estimator, Level]]:
        """Each fit that a bound must allow for, with the confidence that is left for it."""
        fits = [(self.estimator, confidence)]
        if confidence is not None and self._scale_chosen:
            for fit, gap in self._others:
                if (left := special.ndtri(confidence) ** 2 - max(gap - _FORGIVEN, 0)) > 1e-6:
                    fits.append((fit, special.ndtr(np.sqrt(left))))
        return fits

    def solve_size(self, probability: Floats, confidence: float | None) -> Floats:
        return np.max([fit.size(probability, c) for fit, c in self._counted(confidence)], axis=0)

    def solve_pod(self, sizes: Floats, confidence: float | None) -> Floats:
        return np.min([fit.pod(sizes, c) for fit, c in self._counted(confidence)], axis=0)

    def least_size(self, probability: float, confidence: float) -> float | None:
        sizes = [fit.least_size(probability, c) for fit, c in self._counted(confidence)]
        return min((size for size in sizes if size is not None), default=None)

    def sizes_from(self, kept: np.ndarray, probability: Floats) -> Floats:
        """Berens's estimates from the `kept` readings alone, with λ estimated again if it was."""
        model = replace(self.scaled.model, design=self.design.take(kept))
        part = self.scaled.changed(self.readings.take(kept), self.size_scale, model)
        if not part.line.rises:
            return np.full(len(probability), np.inf)
        score = part.line.score(float(part.signal_scale.forward(self.threshold)))
        x = score.size(special.ndtri(probability), None)
        return self.size_scale.inverse(part.line.frame.scaled_size(x))

    def pod(self, sizes: ArrayLike, confidence: float | None = None) -> Any:
        """Return the POD at `sizes` or, with a `confidence`, its lower bound.

        It is the inverse of `size_at`. A number gives a float, and an array gives an array. Sizes
        that lie beyond both the data and a turning point get a warning.
        """
        pod, values = super().pod(sizes, confidence), as_floats("sizes", sizes)
        for turn, end, side in zip(self.estimator.turns, self.size_range, (-1, 1), strict=True):
            if np.isfinite(turn) and (side * values > max(side * turn, side * end)).any():
                warn(self._turning(turn, side))
        return pod

    def _turning(self, size: float, side: int) -> str:
        where, then = "above", "The fitted POD falls there"
        if side < 0:
            where, then = "below", "podkit keeps the POD at its lowest value there"
        return (
            f"The curve has a turning point at {self.size_name} = {significant(size)}, and is not "
            f"to be trusted {where} it. {then}."
        )

    @cached_property
    def _turning_doubts(self) -> tuple[str, ...]:
        """Warn of a turning point among the tested sizes, and of a bound that falls back."""
        line, doubts = self.scaled.line, []
        if line.model.plain:
            return ()
        for turn, end, side in zip(self.estimator.turns, self.size_range, (-1, 1), strict=True):
            if side * turn < side * end and self.estimator.turns[0] < self.estimator.turns[1]:
                # Growing scatter alone turns the POD too, often where it is all but 1.
                x = self.size_scale.forward([end]) + np.array([0, 1e-6 * line.frame.size_sd])
                bent = np.diff(line.mean(x, self.design))[0] < 0
                if bent or np.ptp(self.solve_pod(np.array([turn, end]), None)) > 0.01:
                    remedy = (
                        "If the signal only levels off, pass its limit as "
                        f"{'saturation' if side * self.readings.sign > 0 else 'noise_floor'}, or "
                        'try size_scale="auto" and signal_scale="boxcox".'
                    )
                    doubts.append(f"{self._turning(turn, side)}{f' {remedy}' * bool(bent)}")
        (pod, confidence), size, largest = self.quoted_at, self.quoted[1], self.size_range[1]
        may_fall = line.model.growing or self.design.powers[2:].any()
        if may_fall and size < largest:
            there = self.solve_pod(np.array([largest]), confidence)[0]
            if there < pod - 1e-6:
                doubts.append(
                    f"{size_label(pod, confidence)} does not hold for every larger flaw: at the "
                    f"largest tested size, {largest:.4g}, the bound on the POD is back down to "
                    f"{np.floor(100 * there):.0f} %. See plot(), and add large flaws."
                )
        return tuple(doubts)

    def _why_unbounded(self, probability: float, confidence: float | None) -> str:
        fits = self._counted(confidence)
        fit, level = max(fits, key=lambda f: f[0].size(np.array([probability]), f[1])[0])
        other = f"The data allow a {fit.size_scale.label} size scale too, and on it: "
        return other * (fit is not self.estimator) + fit.why_unbounded(probability, level)

    @property
    def trusted_sizes(self) -> tuple[float, float]:
        return self.estimator.turns

    def _plotted_sizes(self) -> Floats:
        return self._sparse_grid() if self.estimator.slow else self.size_grid()

    @cached_property
    def _polynomial(self) -> Floats:
        """The intercept, the slope and any quadratic term, with the factors at their reference."""
        line, (offset, factor) = self.scaled.line, self.signal_scale.conventional
        own = self.design.at_reference().conditions[0][0] @ line.coefficients
        to_user = Design(degree=len(own) - 1).to_user(line.frame.size_mean, line.frame.size_sd)
        return factor * to_user @ own + offset * np.eye(len(own))[0]

    @property
    def intercept(self) -> float:
        return float(self._polynomial[0])

    @property
    def slope(self) -> float:
        return float(self._polynomial[1])

    @property
    def sigma(self) -> float:
        """If the scatter changes with size, this is where the scaled size is 0."""
        return self.signal_scale.spread * float(self.scaled.line.sd(0.0))

    @property
    def r2(self) -> float:
        return self.scaled.line.r_squared

    @property
    def boxcox_interval(self) -> tuple[float, float]:
        """The 95 % profile likelihood interval for λ. An end beyond ±5 is infinite."""
        return self.scaled.profile.interval

    @property
    def false_calls(self) -> FalseCalls | None:
        """The calls on blank specimens (size 0) at this threshold, or None if there are none."""
        blanks = self.readings.blanks
        return count_false_calls(blanks, self._called(blanks)) if blanks else None

    def variance_components(self) -> pd.DataFrame:
        """Split the scatter by source, by maximum likelihood: its `sd` and `share` of the variance.

        The sd is on the signal's scale, like `sigma`. With censored readings it is good to
        about 1 %.
        """
        if not self.readings.grouping.repeated:
            raise PodError(
                "Variance components need readings that share a flaw or an inspector. Give "
                "several signal columns, or flaw= and inspector=."
            )
        if self.readings.found_above is not None:
            raise PodError("Variance components need the missed flaws too, not found_only=True.")
        return self._components.copy()

    @recorded
    def curves_by(self, factor: str = "inspector") -> dict[str, RegressionCurve]:
        """Return a curve for each "inspector" or "device", by name, on this curve's scales.

        One whose readings allow no curve is left out, with a warning that says why.
        """

        def refit(role: str, label: str) -> RegressionCurve:
            data = signals_of(self.readings, role, label)

            own = self.design.take(self.readings.grouping.belongs(role, label))
            model = replace(self.scaled.model, design=own)
            doubts = (*self.scaled.warnings, *check_design(own, data))
            check_model(data, model)

            def part(fit: Estimator) -> RegressionCurve:
                profile = BoxCoxProfile(data, fit.size_scale.forward(data.size), model)
                known = tuple(dict.fromkeys(doubts))
                return fit.refit(replace(fit.scaled, data=data, profile=profile, warnings=known))

            curve = part(self.estimator)
            if not self._scale_chosen:
                return curve
            rivals = tuple((part(fit).estimator, gap) for fit, gap in self._others)
            return replace(curve, _rivals=rivals, _scale_chosen=True)

        return curves_by(self.readings.grouping, factor, refit, self.scaled.warnings)

    def boxcox_profile(self, lambdas: ArrayLike | None = None) -> pd.Series:
        """Return the regression's log-likelihood at each λ, by default about the best one."""
        if lambdas is None:
            low, high = np.clip(self.boxcox_interval, -LAMBDA_LIMIT, LAMBDA_LIMIT)
            ends = np.clip([2 * low - high, 2 * high - low], -LAMBDA_LIMIT, LAMBDA_LIMIT)
            lambdas = np.linspace(ends[0], ends[1], 41)
        grid = as_floats("lambdas", lambdas).ravel()
        if (np.abs(grid) > LAMBDA_LIMIT).any():
            raise PodError(f"lambdas must lie between {-LAMBDA_LIMIT:g} and {LAMBDA_LIMIT:g}.")
        values = [self.scaled.profile(power) for power in grid.tolist()]
        return pd.Series(values, pd.Index(grid, name="lambda"), name="log_likelihood")

    def diagnostics(self) -> pd.DataFrame:
        """Test the line's assumptions: one row per test, with a verdict in plain words.

        Under censoring, Curvature and Breusch-Pagan are score tests of the censored likelihood.
        For the others, a censored residual is drawn from beyond its limit, with the fit's `seed`.
        Repeated readings are not independent, so the tests take one per flaw, at random.
        """
        return diagnostics_table(self.scaled.line, self._fitted.seed, self.readings.grouping)

    def compare_scales(self) -> pd.DataFrame:
        """Return R² for each pair of scales that the data allow, the best pair first.

        Pairs are ranked by `delta_aic`, because R² on different signal scales measures different
        things. A pair within 2 of the best fits about as well. Picking the best row makes
        a90/95 too small: `size_scale="auto"` and `signal_scale="boxcox"` allow for the choice.
        """
        return scales_table(self.readings, self.scaled.model)

    def residuals(self) -> pd.DataFrame:
        """Return each reading's `size`, `residual` in units of σ, and whether it is `censored`."""
        data = self.readings
        columns = {
            "size": data.size,
            "residual": data.sign * standard_residuals(self.scaled.line, self._fitted.seed),
            "censored": ~data.measured,
        }
        return pd.DataFrame(columns, index=data.source.rows[data.positions])

    def plot_residuals(self, ax: Axes | None = None) -> Axes:
        """Draw the residuals against the size."""
        from podkit.display.check_plots import draw_residuals

        title = self.titled("Residuals")
        return draw_residuals(ax, self.residuals(), self.size_name, self.size_scale.name, title)

    def plot_qq(self, ax: Axes | None = None) -> Axes:
        """Draw the normal Q-Q plot (Henry line) of the residuals."""
        from podkit.display.check_plots import draw_qq

        narrow = "; band ignores repeats" if self.readings.grouping.repeated else ""
        return draw_qq(ax, self.residuals(), self.titled(f"Normal Q-Q plot{narrow}"))

    def plot_boxcox(self, ax: Axes | None = None) -> Axes:
        """Draw the profile likelihood of λ, with its 95 % interval."""
        from podkit.display.check_plots import draw_profile

        profile, title = self.scaled.profile, self.titled("Box-Cox profile")
        return draw_profile(
            ax, self.boxcox_profile(), profile.estimate, profile.interval, profile.cutoff, title
        )

    def plot_scales(self, ax: Axes | None = None) -> Axes:
        """Draw R² for each pair of scales."""
        from podkit.display.check_plots import draw_scales

        return draw_scales(ax, self.compare_scales(), self.titled("R² by pair of scales"))

    @cached_property
    def _components(self) -> pd.DataFrame:
        unit = self.signal_scale.spread
        return components_table(self.scaled.line, self.readings.grouping, unit)

    def _called(self, blanks: Readings) -> np.ndarray:
        return false_call_marks(self.readings, blanks, self.threshold)

    def curve_warnings(self) -> tuple[str, ...]:
        blanks = self.readings.blanks
        doubts = doubtful_blanks(blanks, self._called(blanks)) if blanks else ()
        own = (*self.model_doubts, *self._level_doubts, *self._turning_doubts)
        return (*own, *super().curve_warnings(), *doubts)

    @cached_property
    def _level_doubts(self) -> list[str]:
        """Warn of factors that misfit, a mix with biased shares, and a level that does not rise."""
        design, data = self.design, self.readings
        doubts = [*self._misfits.of_factors(design)]
        if design.free and data.found_above is not None:
            doubts.append(
                "With found_only=True the mix has the shares of the flaws that were found, which "
                "favour the best level, so its a90/95 may be too small. Use at() for each level."
            )
        return doubts + [
            f"At {level} the signal does not {'fall' if data.falling else 'rise'} with "
            f"{self.size_name!r}, so that level has no a90. Check those readings."
            for level in design.flat_levels(self.scaled.line.coefficients)
        ]

    @cached_property
    def model_doubts(self) -> tuple[str, ...]:
        """Warnings of the wrong scale, or of a broken assumption, at this threshold."""
        misfits = self._misfits.doubts(self._level, self.design, self.a90, self.a90_95)
        if self._scale_chosen or not self._others or np.isposinf(self.a90_95):
            return tuple(misfits)
        material = max(_OF_THE_SIZE * abs(self.a90_95), _OF_THE_MARGIN * (self.a90_95 - self.a90))
        larger = (fit for fit, _ in self._others if not fit.surely_within(self.a90_95 + material))
        size, name = max(
            ((float(fit.size(np.array([0.9]), 0.95)[0]), fit.size_scale.label) for fit in larger),
            default=(-np.inf, ""),
        )
        if not size > self.a90_95 + material:
            return tuple(misfits)
        return (
            f"A {name} scale for column {self.size_name!r} fits better than the "
            f"{self.size_scale.label} one, and gives a90/95 = {significant(size)} in place of "
            f"{significant(self.a90_95)}. Unless the physics settles the scale, use "
            'size_scale="auto", whose bound allows for the choice.',
            *misfits,
        )

    def facts(self) -> list[tuple[str, str]]:
        facts = [*self.factor_facts(), *super().facts()]
        facts += self.false_calls.facts() if self.false_calls else ()
        if self._scale_chosen:
            others = " and ".join(fit.size_scale.label for fit, _ in self._counted(0.95)[1:])
            allowed = f"a90/95 allows for {others} too" if others else "no other comes close"
            facts.append(("Size scale", f"chosen by the data; {allowed}"))
        if self.scaled.lambda_estimated:
            low, high = self.boxcox_interval
            known = "" if self.estimator.carries_lambda else "; the bound treats it as known"
            facts.append(("λ", f"estimated, 95 % interval {low:.3g} to {high:.3g}{known}"))
        facts += [("Line", self._line_in_words())] * self.estimator.uses_line
        low, high = self.estimator.turns
        turns = [
            f"{w} {significant(t)}" for w, t in (("below", low), ("above", high)) if np.isfinite(t)
        ]
        if turns and low < high:
            facts.append(("Turning point", f"the curve is not trusted {' or '.join(turns)}"))
        return [*facts, *self.estimator.facts(), ("Assumes", self._assumptions())]

    def _line_in_words(self) -> str:
        line, free = self.scaled.line, self.design.free
        terms = zip(self.design.names, self._polynomial, strict=False)
        words = ", ".join(f"{name} {value:.5g}" for name, value in terms)
        if free:
            words += f" at {Design(tuple(free)).at_reference().where}"
        words += f", σ {self.sigma:.5g}"
        if line.model.growing:
            low, high = self.signal_scale.spread * line.sd([line.x.min(), line.x.max()])
            words += (
                f" × exp({line.growth / line.frame.size_sd:.4g} × scaled size), which is "
                f"{low:.3g} to {high:.3g}"
            )
        return f"{words}, R² {self.r2:.3f}"

    def _assumptions(self) -> str:
        """What the data can fail to show, however wrong it is."""
        data = self.readings
        listed = "missed flaws are listed too"
        if data.found_above is not None:
            listed = f"flaws are listed if, and only if, their signal reached {data.found_above:g}"
        shared = "no other grouping" if data.grouping.repeated else "independent readings"
        model, assumes = self.scaled.model, self.estimator.assumes
        if not model.plain:
            assumes = "a quadratic" if model.design.degree > 1 else "a straight line"
            assumes += " with even, normal scatter" * (not model.growing)
            assumes += " with normal scatter whose log σ is linear in the size" * model.growing
            assumes += "; factors that add to the signal" * bool(model.design.variables)
        return f"{assumes}; {shared}; {listed}"

    def _signal_overlay(self) -> dict[str, Any]:
        where = f", at {self.design.where}" * bool(self.design.held)
        return self.estimator.overlay() | {"title": self.titled(f"Signal against size{where}")}
