"""The signal's quantiles at each size, from which the POD follows for any threshold.

POD(a) ≥ p exactly where the signal that a share p of inspections exceed is above the threshold.
That signal is smooth in the size even where the POD is a step, so a few sizes are enough.

With m the metamodel's mean, s² its variance and σ its scatter, the estimate is the quantile of

    m(a, X) + √(s²(a, X) + σ²)·ε,    X from the inputs' distributions, ε standard normal.

A draw for the bound is the quantile of m + c(a)·(δ(a, X) + σ·ε), where δ is one joint draw of the
mean's error. The factor c says how much larger than fitted the errors may be: each bound has a
distribution.

Le Gratiet, L., Iooss, B., Blatman, G., Browne, T., Cordeiro, S. and Goursaud, B. (2017). Model
assisted probability of detection curves: new statistical tools and progressive methodology.
Journal of Nondestructive Evaluation 36, 8.

Satterthwaite, F. E. (1946). An approximate distribution of estimates of variance components.
Biometrics Bulletin 2, 110-114.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np
from scipy import interpolate, special

from podkit.data.distributions import unit_points
from podkit.display.progress import progress
from podkit.metamodels.conditions import Conditions
from podkit.metamodels.surface import Surface
from podkit.numerics import Floats, read_only, upper_bound_of_draws

# The POD levels that are tabulated, as normal scores.
SCORES = read_only(np.union1d(np.linspace(-4, 4, 81), special.ndtri([0.9])))
# Independent scramblings of the Sobol' points; their disagreement is the Monte Carlo error.
SCRAMBLINGS = 8
PATH_POINTS = 512
# The metamodel is evaluated at KNOTS sizes, and its paths are drawn at every third.
KNOTS, _PATH_STEP, _FINE = 19, 3, 265
# The sizes reach this share of their range past each end: a design never holds its own limits.
MARGIN = 0.05
_STRATA = 16
# PATH_POINTS do not resolve quantiles beyond this score.
_RESOLVED = 2.5
# The sd of the window over which changes in the quantiles are averaged, in scores.
_SCORE_WINDOW = 0.25
# The sd with which interpolation places a size, as a share of their range.
_PLACED = 3e-4
# The least share of the draws' spread about their median that a bound keeps.
_KEPT_SPREAD = 0.5
# (sizes, draws, generator) -> (sizes, draws): factors on the metamodel's error and scatter.
Factors = Callable[[Floats, int, np.random.Generator], Floats]
# The width of the window on the runs, as a share of the range of sizes.
_WINDOW = 0.2
_LEAST_FREEDOM = 3


@dataclass(frozen=True)
class Sizes:
    """The tested range of sizes, on their scale, with the grids that cover it."""

    low: float
    high: float

    def grid(self, count: int = _FINE) -> Floats:
        return self.low + (self.high - self.low) * np.linspace(-MARGIN, 1 + MARGIN, count)

    def refined(self, values: Floats) -> Floats:
        """Interpolate rows at evenly spaced knots onto the fine grid."""
        knots = np.linspace(0, 1, len(values))
        weights = interpolate.CubicSpline(knots, np.eye(len(values)))(np.linspace(0, 1, _FINE))
        return values[0] + weights @ (values - values[0])

    def joined(self, values: Floats) -> Floats:
        """Like `refined`, but never beyond the two nearest knots: a width stays positive."""
        knots = np.linspace(0, 1, len(values))
        return interpolate.PchipInterpolator(knots, values)(np.linspace(0, 1, _FINE))

    def rising(self, values: Floats) -> Floats:
        """Lower each column on the fine grid to its least value at any larger tested size."""
        top = int(np.searchsorted(self.grid(), self.high, side="right")) - 1
        tested = np.minimum.accumulate(values[top::-1])[::-1]
        return np.concatenate([tested[:-1], np.maximum.accumulate(values[top:])])


def crossings(grid: Floats, rising: Floats, level: float) -> Floats:
    """Return where each column reaches `level`: −inf if it starts there, inf if it never does."""
    below, columns = (rising < level).sum(axis=0), np.arange(rising.shape[1])
    after = np.clip(below, 1, len(grid) - 1)
    start, stop = rising[after - 1, columns], rising[after, columns]
    share = (level - start) / np.where(stop > start, stop - start, np.inf)
    inside = grid[after - 1] + share * (grid[after] - grid[after - 1])
    return np.select([below == 0, below == len(grid)], [-np.inf, np.inf], inside)


@dataclass(frozen=True, eq=False)
class Tabulated:
    """A POD curve as a polyline of normal scores against scaled size, read either way."""

    sizes: Floats
    scores: Floats

    @classmethod
    def of(cls, sizes: Sizes, quantiles: Floats, level: float) -> Tabulated:
        grid, rising = sizes.grid(), sizes.rising(quantiles)
        reached = crossings(grid, rising, level)
        found = np.isfinite(reached)
        at = np.r_[grid, reached[found]]
        scores = np.r_[scores_at(rising, level), SCORES[found]]
        order = np.lexsort((scores, at))
        return cls(at[order], np.maximum.accumulate(scores[order]))

    def pod(self, sizes: Floats) -> Floats:
        scores = np.interp(sizes, self.sizes, self.scores, left=-np.inf)
        return np.where(scores > SCORES[0], special.ndtr(scores), 0.0)

    def size_at(self, probability: Floats) -> Floats:
        wanted = np.maximum(special.ndtri(probability), SCORES[0] + 1e-9)
        found = crossings(self.sizes, self.scores[:, None] - wanted, 0.0)
        return np.maximum(found, self.sizes[0])


def scores_at(quantiles: Floats, level: float) -> Floats:
    """Return the POD at each size, as a normal score."""
    return np.clip(crossings(SCORES, -quantiles.T, -level), SCORES[0], SCORES[-1])


@dataclass(frozen=True, eq=False)
class SignalQuantiles:
    """The signal exceeded with probability Φ(SCORES), by size, and draws of its two errors."""

    sizes: Sizes
    estimate: Floats  # (fine grid, scores)
    metamodel: Floats  # (path sizes, scores, draws)
    standard_error: Floats  # of the Monte Carlo integral: (path sizes, scores)
    student: Floats  # (draws,)
    sample: Floats | float = (
        0.0  # like `metamodel`: from a sampled distribution, or from censored runs
    )
    # By column of the runs, an sd for what lies between its levels: (fine grid, scores).
    between: dict[int, Floats] = field(default_factory=dict)
    _known: dict[tuple[str, float, int], Floats] = field(default_factory=dict)

    def bound(self, confidence: float, source: str = "total", side: int = -1) -> Floats:
        """The lower (`side` −1) or upper bound, for "monte_carlo", "metamodel" or "total" error."""
        key = (source, confidence, side)
        if key not in self._known:
            errors = np.zeros_like(self.metamodel)
            if source != "monte_carlo":
                errors += self.metamodel
            if source != "metamodel":
                errors += self.standard_error[..., None] * self.student
                errors += self.sample
            errors *= side
            reach = self.sizes.joined(_reach(errors, confidence))
            if source != "monte_carlo":
                # The estimate is interpolated between KNOTS sizes, which no draw knows of.
                per_range = np.gradient(self.estimate, axis=0) * (_FINE - 1) / (1 + 2 * MARGIN)
                for sd in (_PLACED * per_range, *self.between.values()):
                    reach = np.hypot(reach, special.ndtri(confidence) * sd)
            self._known[key] = np.minimum.accumulate(self.estimate + side * reach, axis=1)
        return self._known[key]


def _reach(errors: Floats, confidence: float) -> Floats:
    """How far the bound lies from the estimate.

    The estimate takes the scatter, and kriging's variance, as fitted. The draws scale both by the
    held-out errors near their size, and where those are much the smaller, all the draws lie on the
    good side of the estimate. That says the estimate is cautious, not that it is exact, so the
    bound keeps a share of the draws' own spread.
    """
    count = errors.shape[-1]
    rank = int(upper_bound_of_draws(np.arange(float(count)), confidence))
    errors.sort()  # in place, and quicker than two partitions
    limit = errors[..., rank]
    return np.maximum(limit, _KEPT_SPREAD * (limit - errors[..., (count - 1) // 2]))


def smoothed(changes: Floats, window: float = _SCORE_WINDOW) -> Floats:
    """Average changes in the quantiles, found on PATH_POINTS, over nearby scores: (..., scores).

    One quantile of so few points moves with the one or two points that happen to lie at it. The
    true one moves with the average over the whole boundary of detection, which varies less.
    """
    return changes @ _smoothing(window)


@cache
def _smoothing(window: float) -> Floats:
    apart = (SCORES[:, None] - SCORES.clip(-_RESOLVED, _RESOLVED)) / max(window, 1e-3)
    widths = np.gradient(SCORES) * (np.abs(SCORES) <= _RESOLVED + 1e-9)
    weights = np.exp(-(apart**2) / 2) * widths[:, None]
    weights[weights < 1e-12] = 0
    return read_only(weights / weights.sum(axis=0) * np.maximum(np.abs(SCORES) / _RESOLVED, 1))


def signal_quantiles(
    surface: Surface,
    sizes: Sizes,
    conditions: Conditions,
    factors: Factors,
    *,
    even: bool,
    points: int,
    draws: int,
    generator: np.random.Generator,
) -> SignalQuantiles:
    """Integrate over the inputs and the scatter, for the estimate and for each draw.

    The draws suppose random runs, and an `even` design errs by as little as half of that. Only then
    is the noise of the draws' few points taken out: on random runs the bound needs that margin.
    """
    each, knots = max(-(-points // SCRAMBLINGS), PATH_POINTS), sizes.grid(KNOTS)
    cube = np.vstack(
        [unit_points(each, len(conditions) + 1, "sobol", generator) for _ in range(SCRAMBLINGS)]
    )
    x = conditions.points(cube[:, 1:])
    mean, variance = surface.on_grid(knots, x)
    noise = _normal((cube[:, :1] + np.arange(_STRATA)) / _STRATA)
    estimate, errors, of_paths = [], [], []
    for knot in range(KNOTS):
        sd = np.sqrt(variance[knot] + surface.scatter**2)
        signals = sd[:, None] * noise
        signals += mean[knot, :, None]
        estimate.append(exceeded(signals.ravel()))
        if knot % _PATH_STEP == 0:
            parts = exceeded(signals.reshape(SCRAMBLINGS, -1))
            errors.append(parts.std(axis=0, ddof=1) / np.sqrt(SCRAMBLINGS))
            of_paths.append(exceeded(signals[:PATH_POINTS].ravel()))

    # Paths are joint over a few of the points. Subtracting the estimate from those same points
    # leaves the metamodel's error, without their own Monte Carlo error.
    knots, mean = knots[::_PATH_STEP], mean[::_PATH_STEP, :PATH_POINTS]
    scatter = surface.scatter * _normal((cube[:PATH_POINTS, 0] + generator.random((draws, 1))) % 1)
    student = generator.standard_t(SCRAMBLINGS - 1, draws)
    paths = surface.deviations(knots, x[:PATH_POINTS], draws, generator)
    scales = factors(knots, draws, generator)
    metamodel = np.empty((len(knots), len(SCORES), draws))
    for knot, deviations in enumerate(progress(paths, "Confidence bound", len(knots))):
        signals = np.add(deviations, scatter, out=deviations)  # in place, as these are large
        signals *= scales[knot, :, None]
        signals += mean[knot]
        metamodel[knot] = smoothed(exceeded(signals) - of_paths[knot], even * _SCORE_WINDOW).T
    fine = np.minimum.accumulate(sizes.refined(np.array(estimate)), axis=1)
    return SignalQuantiles(sizes, fine, metamodel, np.array(errors), student)


def mirrored_normals(draws: int, width: int, generator: np.random.Generator) -> Floats:
    """Half of `draws` rows, for `mirrored` to complete: that halves the linear algebra."""
    return generator.standard_normal((-(-draws // 2), width))


def mirrored(half: Floats, draws: int) -> Floats:
    whole = np.empty((2, *half.shape))
    whole[0] = half
    np.negative(half, out=whole[1])
    return whole.reshape(-1, half.shape[1])[:draws]


def _normal(uniform: Floats) -> Floats:
    return special.ndtri(np.clip(uniform, 1e-12, 1 - 1e-12))


def exceeded(signals: Floats) -> Floats:
    """Hazen's quantiles along the last axis; one sort is quicker than NumPy's many partitions."""
    low, count = signals.min(), signals.shape[-1]
    # Single precision sorts several times faster, and its error is 1e-7 of the span.
    ordered = np.subtract(signals, low, out=np.empty(signals.shape, np.float32))
    ordered.sort()
    rank = np.clip(special.ndtr(-SCORES) * count - 0.5, 0, count - 1)
    below = np.minimum(rank.astype(int), count - 2)
    share = rank - below
    return low + (1 - share) * ordered[..., below] + share * ordered[..., below + 1]


def as_fitted(sizes: Floats, draws: int, _generator: np.random.Generator) -> Floats:
    return np.ones((len(sizes), draws))


def chi_squared(freedom: int) -> Factors:
    """σ over its estimate is the root of `freedom` over a χ² with as many degrees."""
    return partial(_chi_squared, freedom)


def _chi_squared(freedom: int, sizes: Floats, draws: int, generator: np.random.Generator) -> Floats:
    return np.tile(np.sqrt(freedom / generator.chisquare(freedom, draws)), (len(sizes), 1))


def cross_validated(run_sizes: Floats, held_out: tuple[Floats, Floats]) -> Factors:
    """The root mean square of the standardised held-out errors near each size.

    Its distribution is that of σ over its estimate, with the effective degrees of freedom of the
    runs near that size (Satterthwaite 1946). Few runs there, or heavy tails, widen it.
    """
    return partial(_cross_validated, run_sizes, (held_out[0] / held_out[1]) ** 2)


def _cross_validated(
    run_sizes: Floats, squares: Floats, sizes: Floats, draws: int, generator: np.random.Generator
) -> Floats:
    tails = max(squares.var() / (2 * squares.mean() ** 2 + 1e-300), 1)
    near = np.exp(-(((run_sizes[:, None] - sizes) / (_WINDOW * np.ptp(run_sizes))) ** 2) / 2)
    near /= near.sum(axis=0)
    freedom = np.maximum(1 / (tails * (near**2).sum(axis=0)), _LEAST_FREEDOM)[:, None]
    spread = freedom / generator.chisquare(freedom, (len(sizes), draws))
    return np.sqrt((squares @ near)[:, None] * spread)
