"""Maximum likelihood for a Gaussian process's kernel, variance and nugget.

With covariance s·C(θ), the trend's residual r and α = C⁻¹r, minus the log-likelihood is
½·(log|C| + n·log s + r′α/s), and its gradient is ½·tr((C⁻¹ − αα′/s)·∂C). Newton's steps use the
average information ½·(∂ᵢC·α)′P(∂ⱼC·α)/s, with P the inverse of C less the trend's part. It costs
next to nothing, and the search takes far fewer factorisations than L-BFGS does. All starts
step together, so each step is one upload and one read.

A length scale shorter than the runs' spacing mimics a nugget, and the likelihood alone flips
between the two by chance. So where there is a nugget, the roughness ρ = n^(−1/d)·Σ 1/θⱼ costs
2·(ρ − 1 − log ρ) once it passes 1. A fit that the runs resolve is the plain maximum.

Gilmour, A. R., Thompson, R. and Cullis, B. R. (1995). Average information REML: an efficient
algorithm for variance parameter estimation in linear mixed models. Biometrics 51, 1440–1450.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import islice

import numpy as np

from podkit.display.progress import progress
from podkit.errors import PodError
from podkit.metamodels.gp.backend import array, blocks, tensor, torch
from podkit.metamodels.gp.kernels import Given, Named
from podkit.numerics import Floats

# Added to the correlation's diagonal, so that Cholesky succeeds on noiseless data.
JITTER = 1e-11
# The nugget is in units of the process's variance.
_NUGGET_LIMITS, _VARIANCE_LIMITS = (1e-10, 1e4), (1e-8, 1e6)
_NO_NUGGET = -100.0  # a logarithm
# Starts compete on this many runs, and those this close to the best are refined on more.
_START_RUNS, _CLOSE = 200, 3.0
# Beyond this, a few random blocks of runs count as independent, which caps the cost. A block is
# no denser than the inducing points: a kernel fitted at a finer scale understates their errors.
BLOCK_RUNS, _MOST_BLOCKS = 1000, 4
# A search that comes this near to a better one, in every log parameter, would end there too.
_SAME_BASIN = 0.5
# A search ends when it expects to gain less than this in log-likelihood for each 100 runs.
_TOLERANCE, _MOST_STEPS, _SHORT_STEP = 1e-3, 60, 0.6
# The roughness that goes unpenalised, and the penalty for each unit past that.
_RESOLVED, _PENALTY = 1.0, 2.0
# (length, nugget): smooth and noisy, smooth and exact, then rougher ones.
_STARTS = ((1.5, 0.3), (2.0, 1e-4), (0.5, 0.01), (0.15, 0.3))


@dataclass(frozen=True, eq=False)
class Point:
    """The parameters are the kernel's, then the logarithms of nugget/variance and the variance."""

    parameters: Floats
    value: float  # minus the log-likelihood, less its constant
    variance: float
    gradient: Floats
    information: Floats


class Likelihood:
    """The trend is profiled out, and with no known noise so is the variance."""

    def __init__(
        self,
        kernel: Named | Given,
        x: Floats,
        y: Floats,
        trend: Floats,
        noise: Floats,
        spacing: float,
        device: str,
    ) -> None:
        self.kernel, self.device, self.profiled = kernel.on(device), device, not noise.any()
        parts = math.ceil(len(y) / BLOCK_RUNS)
        self.count = len(y) // parts * parts
        columns = np.column_stack([x, trend, y, noise])[: self.count]
        self.runs = tensor(columns.reshape(parts, -1, columns.shape[1]), device)
        self.lengths = np.r_[kernel.lengths(x.shape[1]), False, False]
        self.spacing = spacing
        self.widths = [x.shape[1], trend.shape[1] + 1, 1]

    def evaluate(self, parameters: Floats) -> list[Point]:
        """Evaluate each row of `parameters`."""
        (parts, count, _), on_device = self.runs.shape, tensor(parameters, self.device)
        groups = blocks(parts, count**2, self.device, least=1)
        sums = [
            sum(self._terms(on_device[starts], self.runs[group]) for group in groups)
            for starts in blocks(len(parameters), parts * count**2, self.device, least=1)
        ]
        rows = array(torch.cat(sums))
        rows[~np.isfinite(rows).all(axis=1), 0] = np.inf
        return [self._point(at, row) for at, row in zip(parameters, rows, strict=True)]

    def _point(self, at: Floats, row: Floats) -> Point:
        value, variance, gradient = row[0], row[1] / len(self.runs), row[2 : 2 + len(at)]
        information = row[2 + len(at) :].reshape(len(at), -1)
        shares = self.spacing * np.exp(-at, where=self.lengths, out=np.zeros(len(at)))
        if at[-2] > _NO_NUGGET and (rough := shares.sum()) > _RESOLVED:
            slope = _PENALTY * (1 - _RESOLVED / rough)
            value += slope * rough - _PENALTY * _RESOLVED * np.log(rough / _RESOLVED)
            gradient = gradient - slope * shares
            bend = _PENALTY * _RESOLVED / rough**2
            information = information + slope * np.diag(shares) + bend * np.outer(shares, shares)
        return Point(at, value, variance, gradient, information)

    def _terms(self, parameters: torch.Tensor, runs: torch.Tensor) -> torch.Tensor:
        """Tensors are (starts, blocks, runs, columns). Return a row of sums for each start."""
        (x, columns, noise), count = runs.split(self.widths, -1), runs.shape[1]
        ratio, scale = parameters[:, None, None, -2:].exp().split(1, -1)
        matrix, slopes, penalty = self.kernel.with_slopes(x, parameters[:, :-2])
        known = noise / scale
        matrix.diagonal(0, -2, -1).add_((known + (ratio + JITTER))[..., 0])
        factor, failed = torch.linalg.cholesky_ex(matrix)
        pivots = factor.diagonal(0, -2, -1).masked_fill_(failed[..., None] > 0, torch.nan)
        inverse = torch.cholesky_inverse(factor).mT  # symmetric, and now laid out by rows
        basis, triangle = torch.linalg.qr(
            torch.linalg.solve_triangular(factor, columns, upper=False)
        )
        length = triangle[..., -1:, -1:]
        weights = torch.linalg.solve_triangular(factor.mT, basis[..., -1:] * length, upper=True)
        squares = length.square()
        scale = (squares / count).clamp_min(1e-20) if self.profiled else scale.expand_as(squares)
        value = pivots.log().sum(-1) + (count * scale.log() + squares / scale)[..., 0, 0] / 2
        moved, gradient = slopes(inverse, weights, scale)
        pull = inverse.diagonal(0, -2, -1)[..., None] - weights.square() / scale
        by_variance = count - squares / scale - (known * pull).sum(-2, keepdim=True)
        by_nugget = ratio * pull.sum(-2, keepdim=True)
        gradient = torch.cat([gradient, by_nugget[..., 0], by_variance[..., 0]], -1)
        moved = torch.cat([moved, ratio * weights, columns[..., -1:] - known * weights], -1)
        white = torch.linalg.solve_triangular(factor, moved, upper=False)
        # Profiling the variance takes the residual's own direction out too.
        basis = basis if self.profiled else basis[..., :-1]
        white = white - basis @ (basis.mT @ white)
        information = (white.mT @ white / scale).flatten(-2)
        terms = [(value + penalty)[..., None], scale[..., 0], gradient / 2, information / 2]
        return torch.cat(terms, -1).sum(1)

    def minimise(self, starts: Floats, limits: Floats) -> list[Point]:
        """Return the distinct minima that the starts lead to, the best first."""
        searches = [_Search(point, limits) for point in self.evaluate(starts)]
        searches = [search for search in searches if np.isfinite(search.at.value)]
        least = _TOLERANCE * max(self.count / 100, 1) ** 2

        def unfinished() -> list[_Search]:
            searches.sort(key=lambda search: search.at.value)
            searches[:] = [
                search
                for rank, search in enumerate(searches)
                if not any(self._together(search.at, better.at) for better in searches[:rank])
            ]
            return [search for search in searches if search.gain > least]

        for going in progress(islice(iter(unfinished, []), _MOST_STEPS), "Kriging: likelihood"):
            trials = self.evaluate(np.array([s.at.parameters + s.step for s in going]))
            for search, trial in zip(going, trials, strict=True):
                search.advance(trial)
        return sorted((search.at for search in searches), key=lambda point: point.value)

    def _together(self, first: Point, second: Point) -> bool:
        both = np.array([first.parameters, second.parameters])
        # Lengths far past the range count as equal, and so do nuggets too small to matter.
        both[:, self.lengths] = np.logaddexp(-both[:, self.lengths], -2)
        both[:, -2] = np.maximum(both[:, -2], -16)
        return bool(np.ptp(both, axis=0).max() < _SAME_BASIN)


class _Search:
    """Newton's method in a box that shrinks where the quadratic model proves poor."""

    def __init__(self, start: Point, limits: Floats) -> None:
        self.at, self.limits, self.radius = start, limits, 1.0
        # The nugget has many more powers of ten to cross than a length has.
        self.reach = np.r_[np.ones(len(limits) - 2), 2.0, 2.0]
        if np.isfinite(start.value):
            self._plan(start.information)

    def _plan(self, curvature: Floats) -> None:
        margins, reach = self.limits - self.at.parameters[:, None], self.radius * self.reach
        self.step = _box_minimum(
            self.at.gradient,
            curvature + np.diag(1e-6 + 1e-9 * curvature.diagonal()),
            np.maximum(margins[:, 0], -reach),
            np.minimum(margins[:, 1], reach),
        )
        self.gain = -self.step @ (self.at.gradient + curvature @ self.step / 2)

    def advance(self, trial: Point) -> None:
        step, earned = self.step, (self.at.value - trial.value) / self.gain
        taken = np.abs(step / self.reach).max()
        if earned < 0.25:
            self.radius = taken / (2 if earned > 0 else 3)
        elif earned > 0.6:
            self.radius = min(max(self.radius, 2 * taken), 2.0)
        change = trial.gradient - self.at.gradient
        local = earned > -1 and taken < _SHORT_STEP and change @ step > 1e-9
        self.at = trial if earned > 0 else self.at
        # The information is the curvature only if the model is right, so BFGS's update corrects it
        # along a short step.
        curvature, pushed = self.at.information, self.at.information @ step
        if local:
            curvature = curvature + np.outer(change, change) / (change @ step)
            curvature -= np.outer(pushed, pushed) / (pushed @ step + 1e-12)
        self._plan(curvature)


def _box_minimum(gradient: Floats, curvature: Floats, low: Floats, high: Floats) -> Floats:
    """Minimise g′x + x′Hx/2 in a box about 0, by active sets. SciPy's set-up costs more."""
    x, free = np.zeros(len(low)), low < high
    for _ in range(4 * len(x)):
        slope, move = gradient + curvature @ x, np.zeros(len(x))
        move[free] = np.linalg.solve(curvature[free][:, free], -slope[free])
        wall = np.where(move > 0, high, low)
        share = np.divide(wall - x, move, out=np.full(len(x), np.inf), where=np.abs(move) > 1e-99)
        first = share.argmin()
        x += min(share[first], 1) * move
        if share[first] < 1:
            x[first], free[first] = wall[first], False
            continue
        inward = (gradient + curvature @ x) * np.where(x == low, -1, 1) * (~free & (low < high))
        if inward.max() <= 1e-12:
            break
        free[inward.argmax()] = True
    return x


def maximise_likelihood(
    kernel: Named | Given,
    x: Floats,
    y: Floats,
    trend: Floats,
    noise: Floats,
    *,
    nugget: bool,
    shortest: Floats,
    starts: int,
    device: str,
) -> list[Point]:
    """Return the maxima, the best first, for `x` in the unit cube and `y` of unit variance."""
    count, dimensions = x.shape
    ratio_limits = _NUGGET_LIMITS if nugget else (1e-300, 1e-300)
    variance_limits = _VARIANCE_LIMITS if noise.any() else (1.0, 1.0)
    limits = np.vstack([kernel.limits(shortest), np.log([ratio_limits, variance_limits])])
    # Fixed starts, so that the fit does not depend on the seed.
    spread = np.random.default_rng(0).uniform(-1, 1, (starts, dimensions))
    spread[:2] = 0
    guesses = np.array(
        [
            np.r_[kernel.guess(np.log(length) + spread[i], i), np.log(ratio), 0.0].clip(*limits.T)
            for i, (length, ratio) in enumerate(np.resize(_STARTS, (starts, 2)))
        ]
    )
    order = np.random.default_rng(0).permutation(count) if count > _START_RUNS else np.arange(count)
    spacing = count ** (-1 / dimensions)

    def search(runs: np.ndarray, guesses: Floats) -> list[Point]:
        likelihood = Likelihood(kernel, x[runs], y[runs], trend[runs], noise[runs], spacing, device)
        return likelihood.minimise(guesses, limits)

    found = search(order[:_START_RUNS], guesses)
    if count > _START_RUNS and found:
        runs = order[: BLOCK_RUNS * _MOST_BLOCKS]
        close = [point.parameters for point in found if point.value < found[0].value + _CLOSE]
        # What suits a few runs may be singular for many.
        found = search(runs, np.array(close)) or search(runs, guesses)
    if not found:
        raise PodError(
            "Kriging found no usable covariance: some runs have almost the same inputs, or the "
            "kernel is not positive definite. Fit with a nugget, or use another kernel."
        )
    return found
