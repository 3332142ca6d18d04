"""POD from hits and misses: `hit_miss` and its result.

    POD(a) = floor + (ceiling − floor)·F(β0 + β1·g(a))

with F the link's distribution function, and g the size's scale. Factors shift β0 and, on request,
change β1.

US Department of Defense (2009). Nondestructive evaluation system reliability assessment.
MIL-HDBK-1823A, appendix G.4.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from scipy import special

from podkit.calls import fitting, recorded
from podkit.data.columns import check_table
from podkit.data.factors import Design, Names, check_design, read_factors
from podkit.data.outcomes import check_hits, hit_readings
from podkit.data.readings import Columns, Devices, Readings
from podkit.data.scales import NAMED_SCALES, Scale
from podkit.errors import PodError, check_choice, check_count, check_number
from podkit.factor_curve import Effects, Estimates, FactorCurve, Test
from podkit.hits.fitting import Fitted, Settings
from podkit.hits.hit_checks import links_table
from podkit.hits.hit_estimates import hit_estimates, likelihood_ratio, opened
from podkit.hits.hit_groups import undeclared_doubts
from podkit.hits.hit_scales import fit_on_scales, scale_doubts, scale_fact
from podkit.hits.plateaus import ANY_CEILING, ANY_FLOOR, Range
from podkit.hits.shapes import PlainShape
from podkit.inference.checks import findings_table
from podkit.inference.links import parse_link
from podkit.inference.proportions import (
    FalseCalls,
    binomial_lower_bound,
    count_false_calls,
    doubtful_blanks,
)
from podkit.inference.repeats import curves_by
from podkit.numerics import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BOUNDS = {
    "modified-likelihood": "profile likelihood, corrected for small samples",
    "random-effects": "allows for readings that share a flaw or an inspector",
    "likelihood": "profile likelihood; too small in small studies",
    "handbook": "profile likelihood at the deviance of MIL-HDBK-1823A, which is one-sided 97.5 %",
    "wald": "delta method on the size; too small in small studies",
}


@fitting
def hit_miss(
    table: pd.DataFrame,
    *,
    size: str,
    hit: Columns,
    trials: str | None = None,
    flaw: str | None = None,
    inspector: str | None = None,
    device: Devices = None,
    factors: Names = None,
    categories: Names = None,
    slopes: Names | bool = None,
    link: str = "logit",
    size_scale: str = "linear",
    pod_floor: float | str = 0.0,
    pod_ceiling: float | str = 1.0,
    firth: bool | str = "auto",
    missing_hit: str = "omit",
    hit_value: str | float | None = None,
    zero_size: str = "auto",
    bound: str = "auto",
    draws: int = 8192,
    seed: int = 0,
) -> HitMissCurve:
    """Fit POD(a) = F(β0 + β1·a) to hits and misses, with the size on the chosen scale.

    The estimates are maximum likelihood. If at most one reading keeps hits and misses from
    separating by size, they use Firth's penalised likelihood, with a warning.
    The arguments not listed here are those of `berens`.

    Parameters
    ----------
    hit : str or list of str
        A column, or one for each inspector, of 1/0, true/false, hit/miss or yes/no.
    trials : str, optional
        For grouped counts: the column of trials, of which `hit` counts the hits. Each trial is
        taken as a different flaw, unless `flaw` names the row's flaw.
    factors, categories, slopes : str or list of str, optional
        As in `berens`: other columns that shift the curve, those of them whose numbers are names,
        and those that change the slope too. The result is then for the study's mix of levels; see
        its `at` and `effects`. A level with only hits brings in Firth's penalty, with a warning.
    link : {"logit", "probit", "cloglog", "loglog"}
        Choose it beforehand: the bound takes it as known. `compare_links` shows what it changes.
    size_scale : {"linear", "log", "sqrt", "auto"}
        "auto" takes the estimates from the scale that fits best, and the bound from the worst of
        those that fit about as well.
    pod_floor, pod_ceiling : float or "estimate"
        The POD of the smallest flaws (under 0.5) and of the largest (over 0.5).
    firth : "auto" or bool
        Whether to use Firth's penalty. False matches a program that has none, such as R's `glm`.
    missing_hit : {"omit", "miss"}
        Leave out a blank result, with a warning, or count it as a miss.
    hit_value : str or number, optional
        What the column holds for a flaw that was found, if that is in doubt, as with "fail".
    zero_size : {"auto", "blank", "fit"}
        As in `berens`, but "auto" fits a lone 0 as a size, with a warning, where the scale allows.
    bound : {"auto", "likelihood", "handbook", "wald"}
        "auto" is "random-effects" if readings share a flaw or an inspector, and otherwise
        "modified-likelihood". With separated data, a floor or a ceiling it is "likelihood".
    draws, seed : int
        For "random-effects".

    Returns
    -------
    HitMissCurve
        A `PodCurve`, with the line's `intercept` and `slope`, and `diagnostics()`.

    Raises
    ------
    PodError
        If the data allow no curve: all hits, all misses, or a POD that does not rise with size.

    Examples
    --------
    >>> table = pd.DataFrame({"mm": [1, 2, 3, 4, 6], "found": [2, 9, 15, 18, 20], "of": 20})
    >>> fit = pk.hit_miss(table, size="mm", hit="found", trials="of", size_scale="auto")
    >>> round(fit.a90, 1), round(fit.a90_95, 1)
    (3.8, 5.2)
    """
    table = check_table(table)
    scale = check_choice("size_scale", size_scale, (*NAMED_SCALES, "auto"))
    settings = Settings(
        link=parse_link(link),
        scale=None if scale == "auto" else Scale(scale),
        floor=_limit("pod_floor", pod_floor, ANY_FLOOR),
        ceiling=_limit("pod_ceiling", pod_ceiling, ANY_CEILING),
        bound=check_choice("bound", bound, ("auto", *BOUNDS)),
        firth=_firth(firth),
        grouped=trials is not None,
        draws=check_count("draws", draws, 100),
        seed=check_count("seed", seed, 0),
    )
    if settings.firth and settings.limited:
        raise PodError("Firth's penalty does not apply with a POD floor or ceiling. Leave one out.")
    readings, blanks = hit_readings(
        table, size=size, hit=hit, trials=trials,
        roles={"flaw": flaw, "inspector": inspector, "device": device},
        missing_hit=missing_hit, zero_size=zero_size, scale=settings.scale or Scale("linear"),
        hit_value=hit_value,
    )  # fmt: skip
    readings, design = read_factors(table, readings, factors, categories, slopes)
    if design.variables and settings.limited:
        raise PodError(
            "A POD floor or ceiling cannot be fitted together with factors. Fit each level's rows "
            "alone, with the floor or ceiling."
        )
    fits = fit_on_scales(readings, design, settings)
    return HitMissCurve.of(fits, blanks, undeclared_doubts(table, fits[0]))


def _firth(value: object) -> bool | None:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, str) and value == "auto":
        return None
    raise PodError(f'firth must be "auto", True or False, not {value!r}.')


def _limit(name: str, value: object, allowed: Range) -> Range:
    if isinstance(value, str):
        check_choice(f"{name} (if not a number)", value, ("estimate",))
        return allowed
    level = check_number(name, value)
    if not allowed[0] <= level <= allowed[1]:
        raise PodError(
            f'{name} must lie between {allowed[0]:g} and {allowed[1]:g}, or be "estimate", '
            f"not {level:g}."
        )
    return level, level


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HitMissCurve(FactorCurve):
    """A POD curve from hits and misses.

    If it is under 90 % at the largest tested size, it is not extrapolated: it keeps that value.
    With the default bound, nor does it pass a ceiling that the data show to be under 90 %.

    Attributes
    ----------
    link : str
    intercept, slope : float
        β0 and β1, on the size's scale. A factor that is not held is at its first level, or at 0.
    pod_floor, pod_ceiling : float
    parameters, covariance : DataFrame
        The `estimate` and `standard_error` of each parameter, and their covariance matrix.
    deviance : float
        −2 times the log-likelihood of the single readings.
    firth : bool
        Whether the estimates use Firth's penalty.
    """

    fitted: Fitted
    _rivals: tuple[Fitted, ...]  # on other scales, which the bound allows for
    _blanks: Readings | None
    _design: Design
    _unlisted = ("fitted", "of", "readings", "sizes_from")

    @classmethod
    def of(cls, fits: list[Fitted], blanks: Readings | None, doubts: Sequence[str]) -> HitMissCurve:
        fitted, *rivals = fits
        readings = fitted.readings
        of_blanks = doubtful_blanks(blanks, blanks.response > 0) if blanks else ()
        return cls(
            method="hit/miss",
            bound=fitted.bound,
            n=len(readings.size),
            size_name=readings.size_name,
            size_scale=fitted.scale,
            size_range=(float(readings.size.min()), float(readings.size.max())),
            source=readings.source,
            fit_warnings=(*fitted.warnings(), *doubts, *of_blanks),
            fitted=fitted,
            _rivals=tuple(rivals),
            _blanks=blanks,
            _design=fitted.design,
        )

    @property
    def design(self) -> Design:
        return self._design

    def holding(self, design: Design) -> Self:
        return replace(self, _design=design)

    @property
    def estimates(self) -> Estimates:
        return hit_estimates(self.fitted)

    def _test(self, smaller: Design) -> Test:
        return likelihood_ratio(self.fitted, smaller)

    def effects(self, confidence: float = 0.95) -> Effects:
        effects = super().effects(confidence)
        return replace(effects, _table=opened(effects.to_frame(), self.fitted))

    def _tested_sizes(self) -> Floats:
        return self.readings.size

    @cached_property
    def readings(self) -> Readings:
        return replace(self.fitted.readings, blanks=self._blanks)

    @property
    def link(self) -> str:
        return self.fitted.settings.link.name

    @property
    def firth(self) -> bool:
        return self.fitted.line.likelihood.firth and not self.fitted.settings.limited

    @cached_property
    def _parameters(self) -> Floats:
        """A, B, the floor and the ceiling."""
        if (plateaus := self.fitted.checks.plateaus) is None:
            (terms,), _ = self.design.at_reference().conditions
            return np.r_[terms @ self.fitted.model.parameters, 0, 1]
        centre, log_slope, floor, ceiling = plateaus.peak[0]
        return np.array([-centre * np.exp(log_slope), np.exp(log_slope), floor, ceiling])

    @property
    def intercept(self) -> float:
        return float(self._parameters[0] - self.slope * self.fitted.centre)

    @property
    def slope(self) -> float:
        return float(self._parameters[1] / self.fitted.spread)

    @property
    def pod_floor(self) -> float:
        return float(self._parameters[2])

    @property
    def pod_ceiling(self) -> float:
        return float(self._parameters[3])

    @property
    def deviance(self) -> float:
        return self.fitted.deviance

    @property
    def false_calls(self) -> FalseCalls | None:
        """The calls on blank specimens (size 0), or None if there are none."""
        return count_false_calls(self._blanks, self._blanks.response > 0) if self._blanks else None

    def diagnostics(self) -> pd.DataFrame:
        """Test the curve's assumptions: one row per test, with a verdict in plain words."""
        fitted = self.fitted
        alike = {f"Equal {r}s": fitted.homogeneity(g.factor, r) for r, g in fitted.groups.items()}
        return findings_table(fitted.checks.results | fitted.equal_slopes | alike)

    def compare_links(self) -> pd.DataFrame:
        """Return the deviance, a test of fit and a90 for each link and scale, the best first.

        A pair whose `delta_deviance` is under 2 fits about as well. All are fitted with no floor
        or ceiling. A refit on the best row has a bound that ignores the choice, and is too small:
        `size_scale="auto"` allows for that of the scale.
        """
        return links_table(self.readings, self.design)

    @recorded
    def curves_by(self, factor: str = "inspector") -> dict[str, HitMissCurve]:
        """Return a curve for each "inspector" or "device", by name.

        One whose readings allow no curve is left out, with a warning that says why.
        """
        readings, settings = self.fitted.readings, self.fitted.settings
        if settings.bound == "random-effects":
            settings = replace(settings, bound="auto")

        def refit(role: str, label: str) -> HitMissCurve:
            chosen = readings.grouping.belongs(role, label)
            own, design = readings.take(chosen), self.design.take(chosen)
            check_hits(own)
            doubts = check_design(design, own) if design.variables else []
            blanks = self._blanks and self._blanks.take(self._blanks.grouping.belongs(role, label))
            fits = fit_on_scales(own, replace(design, held={}), settings)
            return self.of(fits, blanks if blanks and blanks.size.size else None, doubts).holding(
                design
            )

        return curves_by(readings.grouping, factor, refit, readings.warnings)

    def plot_hits(self, ax: Axes | None = None) -> Axes:
        """Draw the hits and misses, their share in groups of sizes, and the curve.

        After `at`, it shows the flaws of that level, or the third that are nearest to that value.
        """
        from podkit.display.pod_plots import draw_hits

        shown, title = np.ones(self.n, dtype=bool), "Hits and misses"
        for name, value in self.design.held.items():
            variable = self.design.variable(name)
            distance = np.abs(variable.values - value)
            near = distance <= (0 if variable.labels else np.quantile(distance[shown], 1 / 3))
            shown &= near if (shown & near).any() else True
            title = f"Hits and misses at or near {self.design.where}"
        readings, sizes = self.readings.take(shown), self.size_grid()
        table = pd.DataFrame({"size": readings.size, "hit": readings.response})
        count = int(np.clip(np.sqrt(shown.sum()) / 1.2, 3, 12))
        edges = np.quantile(readings.size, np.arange(1, count) / count)
        groups = table.groupby(np.searchsorted(edges, readings.size))
        hits, trials = groups["hit"].sum().to_numpy(), groups.size().to_numpy()
        shares = {
            "size": groups["size"].median().to_numpy(),
            "share": hits / trials,
            "low": binomial_lower_bound(hits, trials, special.ndtr(1)),
            "high": 1 - binomial_lower_bound(trials - hits, trials, special.ndtr(1)),
        }
        curve = pd.DataFrame({"size": sizes, "pod": self.solve_pod(sizes, None)})
        names = self.size_name, self.size_scale.name, self.titled(title)
        return draw_hits(ax, table, pd.DataFrame(shares), curve, *names)

    @cached_property
    def _reach(self) -> float:
        """The size beyond which the curve claims nothing more."""
        largest = self.size_range[1]
        there = self.fitted.pod(self.design, np.array([largest]), None)[0]
        return np.inf if there >= 0.9 else largest

    def _cap(self, confidence: float | None) -> float:
        """A ceiling that the model lacks, but that the default fit must not pass."""
        fit = self.fitted
        applies = fit.settings.bound == "auto" and (confidence is not None or fit.never_reaches_90)
        return (applies and fit.low_ceiling) or 1.0

    def _fits(self, confidence: float | None) -> tuple[Fitted, ...]:
        return (self.fitted,) if confidence is None else (self.fitted, *self._rivals)

    def solve_size(self, probability: Floats, confidence: float | None) -> Floats:
        fits = self._fits(confidence)
        sizes = np.max([fit.size(self.design, probability, confidence) for fit in fits], axis=0)
        return np.where(
            (sizes <= self._reach) & (probability < self._cap(confidence)), sizes, np.inf
        )

    def solve_pod(self, sizes: Floats, confidence: float | None) -> Floats:
        sizes = np.minimum(sizes, self._reach)
        pod = np.min(
            [fit.pod(self.design, sizes, confidence) for fit in self._fits(confidence)], axis=0
        )
        return np.minimum(pod, self._cap(confidence))

    def least_size(self, probability: float, confidence: float) -> float | None:
        sizes = []
        for fit in self._fits(confidence):
            if not isinstance(shape := fit.shape(self.design), PlainShape):
                return None
            x = shape.line.least_size(shape.link.score(np.array([probability])), confidence)
            if x is None:
                return None
            sizes.append(float(fit.raw(x)[0]))
        return min(sizes)

    def sizes_from(self, kept: np.ndarray, probability: Floats) -> Floats:
        """The estimates of the same model from the `kept` readings alone."""
        return self.fitted.sizes_from(self.design, kept, probability)

    @cached_property
    def _scale_doubts(self) -> list[str]:
        return scale_doubts(self.fitted, self.design, self.a90, self.a90_95)

    def curve_warnings(self) -> tuple[str, ...]:
        return (*self._scale_doubts, *super().curve_warnings())

    def _plotted_sizes(self) -> Floats:
        return self._sparse_grid()

    def _why_unbounded(self, probability: float, confidence: float | None) -> str:
        wanted, largest = f"{100 * probability:g} %", self.size_range[1]
        if probability >= (level := min(self.pod_ceiling, self._cap(None))):
            return f"The POD levels off at about {100 * level:.0f} %, so it never reaches {wanted}."
        if probability >= (level := self._cap(confidence)):
            scale = ', or try size_scale="auto": a wrong scale can look like a ceiling'
            return (
                f"The POD may level off at about {100 * level:.0f} %, which the fitted curve "
                f"ignores, so the data do not show that it rises to {wanted}. Add large flaws"
                f"{scale * (self.fitted.settings.scale is not None)}."
            )
        if np.isfinite(self._reach):
            return (
                f"The curve never reaches 90 %: it is {100 * self.pod(largest):.1f} % at the "
                f"largest tested size, {largest:.4g}, and is not extrapolated. Test larger flaws."
            )
        if self.fitted.settings.limited:
            return f"The data do not rule out a ceiling under {wanted}. Add large flaws."
        return (
            f"At {100 * (confidence or 0.95):g} % confidence, the data do not show that the POD "
            f"rises to {wanted}. Add flaws, above all larger ones."
        )

    def facts(self) -> list[tuple[str, str]]:
        readings, settings = self.fitted.readings, self.fitted.settings
        hits, grouping = int(readings.response.sum()), readings.grouping
        each = ", each trial a different flaw" * (settings.grouped and not grouping.flaws_named)
        line = f"intercept {self.intercept:.5g}, slope {self.slope:.5g}"
        if self.design.free:
            line += f" (at {self.design.at_reference().where})"
        facts = [
            *self.factor_facts(),
            ("Results", f"{readings.response_name}: {hits:,} hits, {self.n - hits:,} misses{each}"),
            *grouping.facts(),
            ("Scales", f"{self.link} link against {self.size_scale.label} size"),
            scale_fact(self.fitted, self._rivals),
            ("Line", f"{line}, deviance {self.deviance:.2f}" + ", by Firth's method" * self.firth),
        ]
        if settings.limited:
            ends = (
                f"{level:.3g}{' (estimated)' * (low < high)}"
                for level, (low, high) in (
                    (self.pod_floor, settings.floor),
                    (self.pod_ceiling, settings.ceiling),
                )
            )
            facts.append(("POD runs from", " to ".join(ends)))
        facts += [(f"By {role}", groups.spread) for role, groups in self.fitted.groups.items()]
        facts += self.false_calls.facts() if self.false_calls else []
        meaning = BOUNDS[self.bound]
        if self.firth and self.bound == "likelihood":
            meaning = "Firth's penalised profile likelihood"
        if self.bound == "handbook" and grouping.readings_per_flaw > 1:
            meaning += f", times {grouping.readings_per_flaw:.3g} readings per flaw"
        facts.append(("Bound", f"{self.bound} ({meaning})"))
        if self.bound == "random-effects":
            facts.append(("Sampling", f"{settings.draws:,} draws, seed {settings.seed}"))
            facts.append(("Holds for", grouping.scope))
        return facts
