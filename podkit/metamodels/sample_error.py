"""Two errors that a metamodel's draws leave out: those of sampled inputs and of censored runs.

Let the inputs' distribution be a sample of n rows. At one size, the signal's true q-quantile stands
at a level q' among the sample's signals. If the inputs fix the signal, n·q' is binomial (n, q).
Otherwise each row misses with a chance pᵢ, and n becomes n·q(1 − q)/Var(pᵢ). Draws of q', by the
Cornish-Fisher expansion, are read off the estimated quantiles. That is Woodruff's interval; with no
scatter it is the distribution-free one of order statistics.

For censored runs, the error is that of a Tobit regression's quantiles, less what it would be had
every run been measured.

Woodruff, R. S. (1952). Confidence intervals for medians and other position measures. Journal of
the American Statistical Association 47, 635–646.
"""

import numpy as np
from scipy import special

from podkit.data.distributions import unit_points
from podkit.data.scales import Scale
from podkit.inference.tobit import Tobit
from podkit.metamodels.conditions import Conditions, ranks
from podkit.metamodels.quantiles import SCORES, SignalQuantiles
from podkit.metamodels.surface import Surface
from podkit.numerics import Floats

_POINTS, _STEP = 1024, 0.3
# The lost variance counts thrice: the signals are unknown, one draw of them stands in, and the
# polynomial behind it was chosen from the same runs.
_IMPUTED = np.sqrt(3)
_ROWS, _EACH, _MOST_ROWS = 128, 64, 8192
# Var(pᵢ) is found at these scores. Beyond them it is too noisy, and keeps its share.
_RESOLVED = np.array([-1.3, 0, 1.3])
# Where the sample has run out, a level moves by at most this many units of normal score.
_FURTHEST = 2.0


def sample_errors(
    surface: Surface,
    conditions: Conditions,
    quantiles: SignalQuantiles,
    size_scale: Scale,
    generator: np.random.Generator,
) -> Floats:
    """Return draws of the true quantiles less the estimated ones: (path sizes, scores, draws)."""
    knots, _, draws = quantiles.metamodel.shape
    rows = np.linspace(0, len(quantiles.estimate) - 1, knots).round().astype(int)
    estimate = quantiles.estimate[rows]
    shares = _shares_of_variance(
        surface, conditions, quantiles.sizes.grid()[rows], estimate, generator
    )
    z = generator.permutation(special.ndtri((np.arange(draws) + 0.5) / draws))
    q, errors = special.ndtr(-SCORES)[:, None], np.empty(quantiles.metamodel.shape)
    for knot, signals in enumerate(estimate):
        inverse = shares[knot, :, None] / conditions.count
        skew = (1 - 2 * q) * inverse / 6
        sd = np.sqrt(q * (1 - q) * inverse)
        # The expansion is a parabola in z, and must not turn back.
        turn = -sd / np.where(skew == 0, 1e-300, 2 * skew)
        clipped = np.where(skew >= 0, np.maximum(z, turn), np.minimum(z, turn))
        scores = -special.ndtri((q + sd * clipped + skew * (clipped**2 - 1)).clip(0, 1))
        scores = scores.clip(SCORES[:, None] - _FURTHEST, SCORES[:, None] + _FURTHEST)
        nodes, curve = _smoothed(signals, conditions.count / shares[knot, -1].clip(1e-6))
        errors[knot] = np.interp(scores, nodes, curve) - np.interp(SCORES, nodes, curve)[:, None]
    drift = _drift(surface, conditions, quantiles.sizes.grid()[rows], size_scale)[:, None, None]
    return errors + np.where(drift * z > 0, drift, 0)


def _drift(surface: Surface, conditions: Conditions, sizes: Floats, scale: Scale) -> Floats:
    """How much the signal would move at each size, if the sample's trend with the size were real.

    A trend too weak for a warning can still matter, so the bound allows for it on its own side.
    """
    if conditions.sizes is None or np.ptp(conditions.sizes) == 0:
        return np.zeros(len(sizes))
    order = np.lexsort([*conditions.sample.values(), conditions.sizes])
    order = order[:: -(-len(order) // _MOST_ROWS)]
    x, own = conditions.points(np.full((len(order), len(conditions)), 0.5)), conditions.sizes[order]
    for place, name in enumerate(conditions.distributions):
        if name in conditions.sample:
            x[:, place] = conditions.sample[name][order]
    trends = surface.on_grid(sizes, x)[0] @ ranks(own)
    return trends * np.interp(scale.inverse(sizes), own, ranks(own))


def censoring_errors(
    fit: Tobit, conditions: Conditions, quantiles: SignalQuantiles, generator: np.random.Generator
) -> Floats:
    """Return draws of the error that a metamodel misses by taking drawn signals as measured."""
    knots, _, draws = quantiles.metamodel.shape
    cube = unit_points(_POINTS, len(conditions) + 1, "sobol", generator)
    points, normals = conditions.points(cube[:, 1:]), special.ndtri(cube[:, 0].clip(1e-9, 1 - 1e-9))
    # Small steps along each direction of the lost information give its variance to first order.
    moved = fit.parameters + _STEP * np.vstack([fit.lost.T, -fit.lost.T])
    sds = []
    for size in quantiles.sizes.grid(knots):
        signals = fit.signals(np.column_stack([np.full(_POINTS, size), points]), normals, moved)
        up, down = np.split(np.quantile(signals, special.ndtr(-SCORES), axis=1), 2, axis=1)
        sds.append(np.linalg.norm(up - down, axis=1) / (2 * _STEP))
    return _IMPUTED * fit.optimism * np.array(sds)[..., None] * generator.standard_normal(draws)


def _shares_of_variance(
    surface: Surface,
    conditions: Conditions,
    sizes: Floats,
    estimate: Floats,
    generator: np.random.Generator,
) -> Floats:
    """Var(pᵢ)/q(1 − q), where each row's pᵢ averages over the same draws of the other inputs."""
    sampled = np.array([name in conditions.sample for name in conditions.distributions])
    rows, each = (_POINTS, 1) if sampled.all() else (_ROWS, _EACH)
    of_rows, others = (unit_points(n, len(sampled), "sobol", generator) for n in (rows, each))
    cube = np.where(sampled, of_rows[:, None], others).reshape(-1, len(sampled))
    mean, variance = surface.on_grid(sizes, conditions.points(cube))
    sd = np.sqrt(variance + surface.scatter**2 + 1e-300)
    levels = np.array([np.interp(_RESOLVED, SCORES, signals) for signals in estimate])
    misses = special.ndtr((levels[..., None] - mean[:, None]) / sd[:, None])
    chances = misses.reshape(*levels.shape, rows, each).mean(axis=-1)
    q = chances.mean(axis=-1)
    shares = chances.var(axis=-1) / (q * (1 - q) + 1e-12)
    return np.array([np.interp(SCORES, _RESOLVED, row) for row in shares])


def _smoothed(signals: Floats, count: float) -> tuple[Floats, Floats]:
    """Join the middles of the sample's steps, and go on past its ends with a normal tail."""
    if count < 500:
        steps = max(round(count), 2)
        nodes = special.ndtri((np.arange(steps) + 0.5) / steps)
    else:
        nodes = SCORES[np.abs(SCORES) <= -special.ndtri(0.5 / count)]
    curve, far = np.interp(nodes, SCORES, signals), SCORES[-1] + _FURTHEST
    ends = curve[[0, -1]] + (curve[[0, -1]] - np.interp(0, SCORES, signals)) * (far / nodes[-1] - 1)
    return np.r_[-far, nodes, far], np.r_[ends[0], curve, ends[1]]
