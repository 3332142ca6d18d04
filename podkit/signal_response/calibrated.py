"""The bounds that `auto` uses where `exact` does not hold.

That is with censoring, for a mix of levels, and with an estimated λ or growth of the scatter.
Without censoring, the exact bound is the posterior quantile under the prior 1/σ. The bounds here
carry that prior over, flat in λ and in the growth, and reach the quantile by the modified signed
root, with no random draws. docs/validation.md measures how often they cover.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from podkit.data.scales import LAMBDA_LIMIT, Scale
from podkit.errors import PodError
from podkit.inference.bounds import WaldBound
from podkit.inference.signed_root import Peaks, SignedRootBound
from podkit.numerics import Floats
from podkit.signal_response.line import MOST_GROWTH, CensoredLikelihood, Frame, LineFit, fit_line
from podkit.signal_response.linearise import Linearised, cut_level

# A truncated likelihood levels off as σ grows and the line sinks, and would leave no posterior. So
# the prior also has the flaws' mean chance of being listed, to this power.
_PRIOR_LISTED = 1.0
# The values of λ, and the growths in standard errors: for one of the two alone, and for both.
_NODES, _FEWER_NODES = 17, 11
_GROWTHS, _FEWER_GROWTHS = np.linspace(-4.5, 4.5, 15), np.linspace(-3.8, 3.8, 9)
# A node whose log-weight is this far below the best one's counts for under a ten-thousandth.
_NEGLIGIBLE = 9.0


def modified_bound(line: LineFit, weight: float = 1.0) -> SignedRootBound:
    """The bound on a known scale, where a reading has this `weight` beside an independent one."""
    peaks = _posterior_peaks([line.likelihood], line.parameters, weight)
    return SignedRootBound(line.parameters, np.linalg.inv(line.information), peaks, modified=True)


@dataclass(frozen=True, eq=False, kw_only=True)
class FoundOnlyBound(SignedRootBound):
    """The same for a truncated line, whose likelihood has no maximum at a slope of zero."""

    listed: LineFit

    def rises(self, line: Floats, confidence: float) -> bool:
        # With no slope, the listed signals would be alike at every size: the plain test holds.
        listed = self.listed
        whole = fit_line(listed.x, listed.y, listed.censoring, model=listed.model)
        if listed.model.plain:
            return whole.slope_is_significant(confidence)
        return WaldBound(whole.parameters, np.linalg.inv(whole.information)).rises(line, confidence)


@dataclass(frozen=True, eq=False)
class AveragedBounds:
    """A grid of λ and growths, each with its fit and its posterior share (Box and Cox 1964, §3)."""

    line: LineFit
    scales: Sequence[Scale]
    frames: Sequence[Frame]
    growths: Floats  # [λ, node]
    peaks: Peaks
    shares: Floats

    def at(self, threshold: float) -> SignedRootBound:
        """Each λ moves the threshold too, which is what treating λ as known leaves out."""
        lines = [
            frame.score_line(float(scale.forward(threshold)))
            for scale, frame in zip(self.scales, self.frames, strict=True)
        ]
        return SignedRootBound(
            *self.line.normal,
            self.peaks,
            modified=True,
            shares=self.shares,
            lines=np.repeat(lines, self.growths.shape[1], axis=0),
            growths=self.growths.ravel(),
        )


def averaged_bounds(scaled: Linearised, weight: float = 1.0, known: bool = False) -> AveragedBounds:
    """Widen or narrow an even grid of λ until it just spans the posterior, unless λ is `known`."""
    if known:
        return _on_grid(scaled, [scaled.signal_scale], weight)[0]
    nodes = _FEWER_NODES if scaled.model.growing else _NODES
    centre, reach = scaled.signal_scale.power, 4.5 * scaled.profile.standard_error
    low, high = centre - reach, centre + reach
    for _ in range(12):
        powers = np.linspace(max(low, -LAMBDA_LIMIT), min(high, LAMBDA_LIMIT), nodes)
        scales = [replace(scaled.signal_scale, power=power) for power in powers.tolist()]
        bounds, drop = _on_grid(scaled, scales, weight)
        kept, width = np.flatnonzero(drop < _NEGLIGIBLE), powers[-1] - powers[0]
        cut = (drop[[0, -1]] < _NEGLIGIBLE - 3) & (np.abs(powers[[0, -1]]) < LAMBDA_LIMIT)
        if not cut.any() and len(kept) >= 0.7 * nodes:
            break
        low, high = powers[max(kept[0] - 1, 0)], powers[min(kept[-1] + 1, nodes - 1)]
        if cut[0]:
            low -= width / 3
        if cut[1]:
            high += width / 3
    return bounds


def _on_grid(
    scaled: Linearised, scales: Sequence[Scale], weight: float
) -> tuple[AveragedBounds, Floats]:
    """Return the bounds, and how far each scale's best log-weight lies below the best of all."""
    data, x, line = scaled.data, scaled.profile.x, scaled.line
    frames, likelihoods, nodes = [], [], []
    for scale in scales:
        y, cut = scale.forward(data.response), cut_level(data, scale)
        frames.append(Frame.of(x, y, line.model.design))
        nodes.append(_growths(line, y, cut, weight, alone=len(scales) == 1))
        likelihoods += [frames[-1].likelihood(x, y, data.censoring, cut, g) for g in nodes[-1]]
    peaks, growths = _posterior_peaks(likelihoods, line.parameters, weight), np.array(nodes)
    log_weights = (peaks.value + peaks.log_volume).reshape(growths.shape)
    if line.model.growing:
        log_weights += np.log(growths[:, 1:2] - growths[:, :1])
        log_weights -= weight * growths * line.standard[data.measured].sum()
    if len(scales) > 1:
        # The Jacobian is linear in λ. Each coefficient's flat prior gives back one reading's units.
        measured = data.response[data.measured]
        first, last = scales[0].log_jacobian(measured), scales[-1].log_jacobian(measured)
        units = len(measured) * np.log([frame.residual_sd for frame in frames])
        units -= np.linspace(first, last, len(scales))
        log_weights -= units[:, None] * (weight - line.model.design.width / len(measured))
    drop = np.nan_to_num(np.nanmax(log_weights) - log_weights, nan=np.inf)
    shares = np.where(drop < _NEGLIGIBLE, np.exp(-drop), 0)
    shares[[0, -1]] /= 2  # the trapezoid rule
    shares = shares.ravel() / shares.sum()
    return AveragedBounds(line, scales, frames, growths, peaks, shares), drop.min(axis=1)


def _growths(line: LineFit, y: Floats, cut: float | None, weight: float, alone: bool) -> Floats:
    """An even grid about the most likely growth for these signals, which changes with λ."""
    if not line.model.growing:
        return np.zeros(1)
    if not alone:
        with suppress(PodError):
            line = fit_line(line.x, y, line.censoring, line.parameters, cut, line.model)
    count = weight * float(line.likelihood.measured)
    inflation = count / max(count - len(line.parameters), 1) / weight
    error = np.sqrt(line.normal[1][-1, -1] * inflation)
    steps = _GROWTHS if alone else _FEWER_GROWTHS
    return line.growth + min(error, MOST_GROWTH / np.ptp(line.standard) / steps[-1]) * steps


def _posterior_peaks(
    likelihoods: Sequence[CensoredLikelihood], start: Floats, weight: float
) -> Peaks:
    count, first = len(likelihoods), likelihoods[0]
    if (weights := first.censored_weights) is not None:
        weights = weight * weights + _PRIOR_LISTED * (weights < 0) / np.count_nonzero(weights < 0)
    stacked = CensoredLikelihood(
        gram=weight * np.array([each.gram for each in likelihoods]),
        # In the line's parameters, the prior 1/σ counts as one measured reading fewer for each.
        measured=np.full(count, max(weight * first.measured - len(start), 1)),
        censored_rows=np.array([each.censored_rows for each in likelihoods]),
        censored_weights=None if weights is None else np.tile(weights, (count, 1)),
    )
    return Peaks.of(stacked, np.tile(start, (count, 1)))
