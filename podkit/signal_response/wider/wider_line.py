"""The maximum-likelihood fit: a `LineFit` whose sd is that of a new flaw, specimen and inspector.

    POD(x) = Σ share_j·Φ((line_j(x) − threshold)/sd_j(x))

over the conditions j of the mix. With a random slope the sd changes with the size, and the POD
levels off below 1: at Φ(slope/its sd), the share of groups whose signal rises at all.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from numpy.typing import ArrayLike

from podkit.data.factors import Design
from podkit.data.grouping import canonical_order
from podkit.data.readings import Readings
from podkit.errors import PodError
from podkit.inference.bounds import Bound, DrawnBound
from podkit.inference.links import LINKS
from podkit.inference.mixes import Mix
from podkit.inference.score_curves import ScoreCurve
from podkit.numerics import Floats, chunks
from podkit.signal_response.line import LIVE_SCORES, Frame, LineFit, Model
from podkit.signal_response.wider.declared import scatter_of
from podkit.signal_response.wider.maxima import Surface
from podkit.signal_response.wider.mixed import beyond
from podkit.signal_response.wider.scatter import Scatter, canonical_basis
from podkit.signal_response.wider.wider_likelihood import Likelihood, Sites, Solution, Transform


@dataclass(frozen=True, eq=False, kw_only=True)
class WiderLine(LineFit):
    """The inherited parameters are those of this fit, with the whole sd at the mean size."""

    surface: Surface
    variances: Floats  # the scatter's parameters
    sites: Sites
    solution: Solution
    basis: Floats  # from the likelihood's coefficients to the design's
    level_basis: Floats

    @property
    def scatter(self) -> Scatter:
        return self.surface.likelihood.scatter

    @property
    def unit(self) -> float:
        return float(self.solution.unit[0])

    @property
    def log_likelihood(self) -> float:
        return float(self.solution.value[0])

    def levels(self, design: Design) -> Floats:
        """The scatter's `levels` at each of a design's conditions."""
        own = [design.columns_of(v.name, 0)[: len(v.column_names)] for v in self.model.scatter]
        columns = np.concatenate([np.empty(0, int), *own])
        return design.conditions[0][:, 0, columns] @ self.level_basis

    def sd(self, x: ArrayLike, design: Design | None = None) -> Floats:
        """The root mean square over the mix of `design`."""
        design, standard = design or self.model.design, self.frame.standard_size(x)
        each = self.scatter.total_sd(self.variances[:, None], standard.ravel(), self.levels(design))
        return self.unit * np.sqrt(design.conditions[1] @ each**2).reshape(standard.shape)

    @cached_property
    def reading_sds(self) -> Floats:
        scatter, x = self.scatter, self.standard[:, None]
        return self.unit * scatter.total_sd(self.variances[:, None], x, scatter.levels)[:, 0]

    def distance(self, y: Floats | float) -> Floats:
        return (self.fitted - y) / self.reading_sds

    @property
    def r_squared(self) -> float:
        explained = self.fitted.var()
        return float(explained / (explained + np.mean(self.reading_sds**2)))

    def score(
        self, level: float, design: Design | None = None, bound: Bound | None = None
    ) -> WiderScore:
        """Each of a bound's draws is a row of `score_parameters`."""
        design = design or self.model.design
        parameters = score_parameters(self.coefficients, self.variances, self.unit, level)
        return WiderScore(
            mix=Mix(*design.conditions, LINKS["probit"]),
            line=np.eye(design.width, len(parameters)),
            parameters=parameters,
            bound=bound or DrawnBound(parameters[None]),
            live=LIVE_SCORES,
            tested=(self.standard.min(), self.standard.max()),
            scatter=self.scatter,
            levels=self.levels(design),
        )

    @cached_property
    def _effect_columns(self) -> tuple[Floats, Floats]:
        """Each reading's residual sd, and its row of the likelihood's columns of effects."""
        likelihood, x = self.surface.likelihood, self.standard[:, None]
        sd, columns = self.scatter.loadings(self.variances[:, None], x, self.scatter.levels)
        rows = likelihood.rows(columns, np.zeros(sd.shape))[:, : -1 - len(self.basis), 0]
        return sd[:, 0], rows

    def weighted(self, values: Floats, pick: np.ndarray) -> Floats:
        """Make these readings' deviations independent, with an sd of 1, if the model holds."""
        (sd, effects), columns = self._effect_columns, values.reshape(len(pick), -1)
        rows = np.column_stack([effects[pick], columns / self.unit]) / sd[pick, None]
        for effect in self.surface.likelihood.nested:
            codes = np.unique(effect.groups.codes[pick], return_inverse=True)[1]
            for _ in range(effect.width):
                totals = np.column_stack([np.bincount(codes, rows[:, 0] * each) for each in rows.T])
                pivot = 1 + totals[:, :1]
                rows = (rows - rows[:, :1] * (totals / (pivot + np.sqrt(pivot)))[codes])[:, 1:]
        crossed, columns = np.split(rows, [-columns.shape[1]], axis=1)
        vectors, lengths, _ = np.linalg.svd(crossed, full_matrices=False)
        shrinkage = 1 - 1 / np.sqrt(1 + lengths**2)
        return (columns - vectors * shrinkage @ (vectors.T @ columns)).reshape(values.shape)

    def deviations(self, generator: np.random.Generator) -> Floats:
        """The signals less their means. A censored one is drawn, given the rest of its groups."""
        deviations, censored = (self.y - self.fitted) / self.unit, np.flatnonzero(self.censoring)
        if not len(censored):
            return self.unit * deviations
        scatter, count = self.scatter, len(self.x)
        order = canonical_order(self.x, self.y, [effect.groups for effect in scatter.effects])[1]
        sd, columns = scatter.loadings(
            self.variances[:, None], self.standard[:, None], scatter.levels
        )
        sd, shared = sd[:, 0], np.zeros(count)

        def normals() -> Floats:
            return generator.standard_normal(count)[np.argsort(order)]

        # The best effects for signals and a prior that are both shaken are a draw of the effects.
        blocks, shakes = [], []
        for effect in scatter.effects:
            for column in columns[effect.role]:
                blocks.append(effect.membership * column[:, 0])
                shakes.append(effect.membership @ normals() / effect.membership.sum(axis=1) ** 0.5)
        if blocks:
            precision, shift = np.ones(count), np.zeros(count)
            precision[censored], shift[censored] = self.sites.precision.T, self.sites.shift.T
            design = scipy.sparse.vstack(blocks)
            shaken = (precision * deviations / sd + shift + np.sqrt(precision) * normals()) / sd
            gram = design * (precision / sd**2) @ design.T + scipy.sparse.eye_array(design.shape[0])
            effects = scipy.sparse.linalg.spsolve(
                gram.tocsc(), design @ shaken + np.concatenate(shakes)
            )
            shared = effects @ design
        own = order[self.censoring[order] != 0]
        side = self.censoring[own]
        deviations[own] = beyond(deviations[own], side, shared[own], sd[own], generator)
        return self.unit * deviations


def score_parameters(
    coefficients: Floats, variances: Floats, unit: Floats | float, level: Floats | float
) -> Floats:
    """The line less the threshold's `level`, in the scatter's unit, and then its parameters."""
    line = coefficients.copy()
    line[..., 0] -= level
    return np.concatenate([line / np.expand_dims(unit, -1), variances], axis=-1)


@dataclass(frozen=True, eq=False, kw_only=True)
class WiderScore(ScoreCurve):
    """A score whose parameters are `score_parameters`."""

    scatter: Scatter
    levels: Floats  # of each condition

    def at(self, parameters: Floats, x: Floats) -> Floats:
        mix, width, score = self.mix, len(self.line), np.empty(len(x))
        parameters = np.broadcast_to(parameters, (len(x), parameters.shape[-1]))
        for part in chunks(len(x), 8 * len(mix.shares)):
            means = mix.scores(parameters[part, :width], mix.powers(x[part], 0.0))
            scores = (
                means / self.scatter.total_sd(parameters[part, width:].T, x[part], self.levels).T
            )
            score[part] = scores[:, 0] if len(mix.shares) == 1 else mix.pooled_score(scores)
        return score

    def _estimate(self, x: Floats) -> Floats:
        return self.at(self.parameters, x)

    @cached_property
    def _polynomials(self) -> Floats:
        variances = self.parameters[len(self.line) :, None]
        sds = self.scatter.total_sd(variances, np.zeros(1), self.levels)
        return self.mix.terms @ self.line @ self.parameters / sds

    @cached_property
    def _monotone(self) -> bool:
        return not self.scatter.changes_with_size and super()._monotone


def likelihood_of(
    data: Readings, x: Floats, y: Floats, model: Model, transform: Transform | None = None
) -> tuple[Likelihood, Floats, Floats]:
    """The likelihood, and the bases of its line's and its scatter's columns."""
    standard = (x - x.mean()) / x.std()
    matrix = model.design.matrix(standard)
    basis, (scatter, level_basis) = canonical_basis(matrix, x, y), scatter_of(data, x, y, model)
    likelihood = Likelihood(scatter, matrix @ basis, standard, transform or y, data.censoring)
    return likelihood, basis, level_basis


def fit_wider(data: Readings, x: Floats, y: Floats, model: Model) -> WiderLine:
    """Fit y on x, which are already on their scales."""
    likelihood, basis, level_basis = likelihood_of(data, x, y, model)
    surface, scatter = Surface(likelihood), likelihood.scatter
    variances, sites = surface.peak(scatter.start(), likelihood.first_sites())
    solution = surface(variances[:, None], sites)
    if not np.isfinite(solution.value[0]):
        raise PodError(
            "The fit has no maximum: the measured readings show too little scatter about a line. "
            "Check the noise floor, the saturation and the scales."
        )
    frame, growth = Frame.of(x, y, model.design), float(variances[scatter.places["growth"]].sum())
    sds = scatter.total_sd(variances[:, None], np.zeros(1), scatter.levels)
    sigma = solution.unit[0] * np.sqrt(np.mean(sds**2))
    line = basis @ solution.coefficients[0] - frame.coefficients
    parameters = np.r_[line, frame.residual_sd] / sigma
    pooled = frame.likelihood(x, y, data.censoring, None, growth)
    peak = float(pooled(parameters[None], np.zeros(1, int))[0][0])
    return WiderLine(
        x, y, data.censoring, frame, pooled, parameters, peak, model=model, growth=growth,
        surface=surface, variances=variances, sites=sites, solution=solution, basis=basis,
        level_basis=level_basis,
    )  # fmt: skip


def most_likely_power(
    data: Readings, x: Floats, transform: Transform, model: Model
) -> tuple[float, float]:
    """Box-Cox λ, found together with the variances, and the log-likelihood there."""
    start = np.array([0.5])
    likelihood = likelihood_of(data, x, transform(start)[0][:, 0], model, transform)[0]
    surface = Surface(likelihood)
    best, sites = surface.peak(np.r_[likelihood.scatter.start(), start], likelihood.first_sites())
    return float(best[-1]), float(surface(best[:, None], sites).value[0])
