"""What a fit on a design matrix offers, for signals and for hits alike.

Its own curve is that of the study's mix of levels, POD(a) = Σ share·POD(a | level), with the same
shares at every size. `at` holds some factors, and leaves the others mixed.

An effect compares a level with its factor's reference level, the other factors being mixed as in
the study. Its interval comes from the delta method, on the logarithm for a ratio of two a90.

MIL-HDBK-1823A (2009). Nondestructive Evaluation System Reliability Assessment, appendix E.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special

from podkit.calls import recorded
from podkit.curve import PodCurve
from podkit.data.factors import Design, Variable
from podkit.display.text import significant, size_label
from podkit.errors import PodError, check_probability, warn
from podkit.numerics import Floats
from podkit.result import TableResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SURFACE_KNOTS, _SURFACE_SIZES = 9, 25
# A level is untested from this share of the study's range of sizes beyond its own.
_BEYOND_A_LEVEL = 0.15
_STEP = 1e-3  # of a standard error, for derivatives


class Test(NamedTuple):
    """A test of a smaller design against the fitted one."""

    likelihood_ratio: float  # twice the gain in log-likelihood
    degrees_of_freedom: int
    p_value: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimates:
    """A model's own parameters, in any form, and what follows from any values of them."""

    parameters: Floats
    covariance: Floats
    names: list[str]
    # Parameters to the user's ones, in the order of `names`. Those of `Design.names` come first.
    user: Callable[[Floats], Floats]
    # The POD at one size, in the user's units, under a design's mix.
    pod: Callable[[Floats, Design, float], float]
    centre: float  # the mean of the scaled sizes, where an effect on the response is given
    response: str  # in words, such as "the logit of the POD"
    # Intervals take Student's t with this `freedom`, and the covariance times `inflation`.
    freedom: float = np.inf
    inflation: float = 1.0
    test_name: str = "likelihood-ratio tests"

    def changes(self, function: Callable[[Floats], Any]) -> Floats:
        """A matrix whose product with its transpose is the covariance of `function`."""
        values, vectors = np.linalg.eigh(self.covariance)
        steps = _STEP * (vectors * np.sqrt(values.clip(0))).T
        up, down = ([function(self.parameters + side * s) for s in steps] for side in (1, -1))
        return np.subtract(up, down).T / (2 * _STEP)


@dataclass(frozen=True, eq=False, repr=False)
class Effects(TableResult):
    """Each factor's effect: `to_frame()` is the table, and `plot()` draws it.

    There is a row for each level of a category, and for the lowest and highest value of a number.
    `effect` is the change in the response from the factor's first row, at the mean size.
    `a90_ratio` is a90 over that row's. `likelihood_ratio`, `degrees_of_freedom` and `p_value` test
    the whole factor, and `slope_p_value` only its change of the slope.
    """

    _title: str
    _confidence: float

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each level's a90 over the reference level's, with its interval."""
        from podkit.display.sensitivity_plots import draw_effects

        return draw_effects(ax, self._table, self._confidence, self._title)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FactorCurve(PodCurve):
    """A curve whose model is a design matrix. A plain straight line is one too."""

    _unlisted: ClassVar[tuple[str, ...]] = (
        "design",
        "estimates",
        "factor_facts",
        "holding",
        "level_curves",
        "worst_level",
    )

    @property
    @abstractmethod
    def design(self) -> Design:
        """The model's columns, and the values that this curve holds."""

    @abstractmethod
    def holding(self, design: Design) -> Self:
        """The same fit, with the held values of `design`. It issues no warning."""

    @property
    @abstractmethod
    def estimates(self) -> Estimates: ...

    @abstractmethod
    def _test(self, smaller: Design) -> Test:
        """Fit again with fewer columns."""

    @abstractmethod
    def _tested_sizes(self) -> Floats:
        """Each reading's size, in the order of the design's values."""

    @property
    def parameters(self) -> pd.DataFrame:
        """The model's `estimate` and `standard_error`, in the user's units, on the chosen scales.

        `probe[B]` is level B less the first level, a number's row is per unit, and `slope:` marks
        a change of the slope. Holding factors with `at` does not change the table.
        """
        own = self.estimates
        columns = {
            "estimate": own.user(own.parameters),
            "standard_error": np.linalg.norm(own.changes(own.user), axis=1),
        }
        return pd.DataFrame(columns, pd.Index(own.names, name="parameter"))

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance matrix of `parameters`."""
        own = self.estimates
        changes, names = own.changes(own.user), pd.Index(own.names, name="parameter")
        return pd.DataFrame(changes @ changes.T, names, names)

    @recorded
    def at(self, values: dict[str, object]) -> Self:
        """Return the curve, with its bound, for inspections in which some factors are held.

        The other factors stay mixed as in the study, and nothing is fitted again.

        Parameters
        ----------
        values : dict
            A factor's name to its level or value, such as `{"probe": "B", "depth": 0.5}`.
        """
        held = self.holding(self.design.holding(values))
        warn(*held.design.untested(), *held.curve_warnings())
        return held

    def _doubts(self) -> tuple[str, ...]:
        return (*self.design.untested(), *super()._doubts())

    def curve_warnings(self) -> tuple[str, ...]:
        return (*self._beyond_a_level(), *super().curve_warnings())

    def _beyond_a_level(self) -> tuple[str, ...]:
        """Warn if the quoted size is among the study's sizes, but far from a level's own."""
        design, size, scaled = self.design, self.quoted[1], self.size_scale.forward
        if not design.variables or not self.size_range[0] <= size <= self.size_range[1]:
            return ()
        margin = _BEYOND_A_LEVEL * np.ptp(scaled(self.size_range))
        for v in (v for v in design.variables if v.discrete):
            for label, value in v.levels.items():
                own = self._tested_sizes()[v.values == value]
                nearest = np.clip([size], own.min(), own.max())
                distance = (scaled([size]) - scaled(nearest))[0]
                if design.held.get(v.name, value) != value or abs(distance) <= margin:
                    continue
                # A mix needs no larger flaws of a level that is already found.
                found = self._at(v.name, value).solve_pod(nearest, None)[0] >= self.quoted_at[0]
                if found and distance > 0 and v.name not in design.held:
                    continue
                return (
                    f"{size_label(*self.quoted_at)} = {significant(size)} lies beyond the sizes "
                    f"tested at {v.name} = {label} ({own.min():.4g} to {own.max():.4g}), so that "
                    "level's POD is an extrapolation there. Test "
                    f"{'larger' if distance > 0 else 'smaller'} flaws at that level.",
                )
        return ()

    def _at(self, name: str, value: float) -> Self:
        return self.holding(self.design.with_values({name: value}))

    @cached_property
    def level_curves(self) -> dict[str, dict[str, Self]]:
        """By free factor and level, the curve with that one held. A number has its two ends."""
        return {v.name: self._levels_of(v) for v in self.design.free}

    def _levels_of(self, variable: Variable) -> dict[str, Self]:
        return {label: self._at(variable.name, value) for label, value in variable.levels.items()}

    @cached_property
    def worst_level(self) -> Self:
        """The curve with each free factor, in turn, held where a90 is largest."""
        worst = self
        for v in self.design.free:
            designs = [worst.design.with_values({v.name: value}) for value in v.levels.values()]
            worst = max(map(self.holding, designs), key=lambda curve: (curve.a90, curve.a50))
        return worst

    def factor_facts(self) -> list[tuple[str, str]]:
        """The summary's lines on the factors."""
        design = self.design
        if not design.variables:
            return []
        facts = [("Factors", "; ".join(map(str, design.variables)))]
        facts += [("Held at", design.where)] * bool(design.held)
        if design.free:
            names, worst = " and ".join(v.name for v in design.free), self.worst_level
            labels = size_label(self.quoted_at[0], None), size_label(*self.quoted_at)
            sizes = ", ".join(
                f"{n} {significant(s)}" for n, s in zip(labels, worst.quoted, strict=True)
            )
            facts += [
                ("Mix", f"the sizes above are for the study's mix of {names}, not for each level"),
                ("Worst level", f"{worst.design.where}: {sizes}"),
            ]
        return facts

    @property
    def _title(self) -> str:
        where = f", at {self.design.where}" if self.design.held else ""
        mixed = ", mix of levels" * bool(self.design.free and not where)
        return self.titled(f"POD: {self.method}{where}{mixed}")

    def effects(self, confidence: float = 0.95) -> Effects:
        """Return each factor's effect on the response and on a90, and its likelihood-ratio test.

        Parameters
        ----------
        confidence : float
            Of the two-sided intervals.

        Returns
        -------
        Effects
            It shows as a table, and has `to_frame()` and `plot()`.
        """
        level, own = check_probability("confidence", confidence), self.estimates
        if not self.design.variables:
            raise PodError("This fit has no factors. Use berens or hit_miss with factors=.")
        quantile = special.stdtrit(min(own.freedom, 1e9), (1 + level) / 2) * own.inflation**0.5
        rows = {}
        for variable in self.design.variables:
            name = variable.name
            test: dict[str, float] = self._test(self.design.without(name))._asdict()
            if variable.sloped:
                flat = self.design.without(name, slope_only=True)
                test["slope_p_value"] = self._test(flat).p_value
            curves = self._levels_of(variable)
            found = {label: _response_and_size(own, curve) for label, curve in curves.items()}
            base, base_changes = next(iter(found.values()))
            for label, (values, changes) in found.items():
                effect, log_ratio = values - base
                error = quantile * np.linalg.norm(changes - base_changes, axis=1)
                with np.errstate(over="ignore"):
                    ratios = np.exp(log_ratio + error[1] * np.array([0, -1, 1]))
                rows[name, label] = {
                    "effect": effect,
                    "effect_low": effect - error[0],
                    "effect_high": effect + error[0],
                    "a90": curves[label].a90,
                    "a90_95": curves[label].a90_95,
                    **dict(zip(("a90_ratio", "ratio_low", "ratio_high"), ratios, strict=True)),
                    **test,
                }
        index = pd.MultiIndex.from_tuples(list(rows), names=["factor", "level"])
        middle = significant(float(self.size_scale.inverse(own.centre)))
        heading = self.titled(
            f"Effects on {own.response} at {self.size_name} = {middle}, and on a90, with "
            f"{100 * level:g} % intervals and {own.test_name}"
        )
        table = pd.DataFrame(list(rows.values()), index)
        return Effects(self.warnings, table, heading, self.titled("Effects on a90"), level)

    def plot_surface(self, name: str, ax: Axes | None = None) -> Axes:
        """Draw the POD over the size and the factor `name`, with its 90 % contour and the bound.

        Each height is the curve of `at({name: value})`, so the bound holds for one at a time.
        """
        from scipy import interpolate

        from podkit.display.surface_plot import draw_surface

        variable, ends = self.design.variable(name), self.size_scale.forward(self.size_range)
        knots = np.array(list(variable.levels.values()))
        if not variable.labels:
            knots = np.linspace(knots[0], knots[-1], _SURFACE_KNOTS)
        x, fine = (np.linspace(ends[0], ends[1], count) for count in (_SURFACE_SIZES, 240))
        curves = [self._at(variable.name, value) for value in knots.tolist()]
        heights = np.linspace(knots[0], knots[-1], 14 * _SURFACE_KNOTS)
        surfaces = []
        for confidence in (None, 0.95):
            pod = np.array([c.solve_pod(self.size_scale.inverse(x), confidence) for c in curves])
            # Normal scores are smooth in both, where the POD is nearly a step.
            scores = special.ndtri(pod.clip(1e-300, 1 - 1e-16))
            scores = interpolate.PchipInterpolator(x, scores, axis=1)(fine)
            if not variable.labels:
                scores = interpolate.PchipInterpolator(knots, scores)(heights)
            surfaces.append(special.ndtr(scores))
        others = {n: value for n, value in self.design.held.items() if n != variable.name}
        where = replace(self.design, held=others)
        return draw_surface(
            ax,
            self.size_scale.inverse(fine),
            variable.labels or heights.tolist(),
            *surfaces,
            names=(self.size_name, variable.name),
            size_scale=self.size_scale.name,
            title=self.titled(f"POD: {self.method}" + f", at {where.where}" * bool(where.held)),
            points=(self._tested_sizes(), variable.values),
        )


def _response_and_size(own: Estimates, curve: FactorCurve) -> tuple[Floats, Floats]:
    """A curve's mean response at the mean size and its log a90, and their `changes`."""
    design, a90 = curve.design, curve.a90
    terms, shares = design.conditions
    # At the mean size x is 0, so only the constant terms count.
    weights = np.linalg.solve(design.to_user(own.centre, 1.0).T, shares @ terms[:, 0])

    def response(parameters: Floats) -> float:
        return float(weights @ own.user(parameters)[: design.width])

    changes = np.array([own.changes(response), np.full(len(own.parameters), np.nan)])
    if 0 < a90 < np.inf:
        below, above = (own.pod(own.parameters, design, a90 * np.exp(s)) for s in (-1e-6, 1e-6))
        if above > below:
            changes[1] = own.changes(lambda p: own.pod(p, design, a90)) * 2e-6 / (below - above)
    return np.array(
        [response(own.parameters), np.log(a90) if 0 < a90 < np.inf else np.nan]
    ), changes
