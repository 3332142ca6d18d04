"""A fitted line's parameters in the user's units, and the tests of its factors.

Without censoring, the likelihood ratio Λ for q fewer columns is a function of the F statistic,

    F = (exp(Λ/n) − 1)·(n − p)/q

so its p-value is taken from F, which is exact. That also removes most of the error of χ² in a small
censored study. With repeated inspections Λ is that of the model with random effects, and n counts
what the factor varies between: inspectors, flaws, or the readings of one flaw.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from podkit.data.factors import Design
from podkit.data.grouping import Factor
from podkit.inference.links import LINKS
from podkit.inference.mixes import Mix
from podkit.numerics import Floats
from podkit.regression.estimator import Estimates, Test
from podkit.signal_response.linearise import Linearised
from podkit.signal_response.wider.mixed import mixed_deviance


def line_estimates(scaled: Linearised, covariance: Floats, threshold: float) -> Estimates:
    """`covariance` is that of the line's `normal` parameters."""
    line, data, signals = scaled.line, scaled.data, scaled.signal_scale
    frame, design = line.frame, line.model.design
    width, (offset, factor) = design.width, signals.conventional
    to_user = factor * design.to_user(frame.size_mean, frame.size_sd)
    to_score = frame.score_line(float(signals.forward(threshold)))

    def user(parameters: Floats) -> Floats:
        sigma = frame.residual_sd / parameters[width]
        coefficients = to_user @ (frame.coefficients + sigma * parameters[:width])
        coefficients[0] += offset
        rate = parameters[width + 1 :] / frame.size_sd
        at_zero = signals.spread * sigma * np.exp(-rate.sum() * frame.size_mean)
        return np.r_[coefficients, at_zero, rate]

    def pod(parameters: Floats, design_at: Design, size: float) -> float:
        x = frame.standard_size(scaled.size_scale.forward([size]))
        mix, growth = Mix(*design_at.conditions, LINKS["probit"]), parameters[width + 1 :].sum()
        return float(special.ndtr(mix.score(to_score @ parameters[: width + 1], x, growth)[0]))

    count = data.grouping.flaw.count if data.grouping.repeated else int(data.measured.sum())
    names, response = [*design.names, "sigma"], data.response_name
    if line.model.growing:
        names.append("sigma_slope")
    if signals.name != "linear":
        response += f" on the {signals.label} scale"
    freedom = max(count - (len(names) - 1), 1)
    return Estimates(
        parameters=line.normal[0],
        covariance=covariance,
        names=names,
        user=user,
        pod=pod,
        centre=frame.size_mean,
        response=response,
        freedom=freedom,
        inflation=1.0 if data.grouping.repeated else count / freedom,
        test_name="Wald tests" if _needs_wald(scaled) else "likelihood-ratio tests",
    )


def _needs_wald(scaled: Linearised) -> bool:
    """Censored readings with random effects have no likelihood in closed form."""
    data = scaled.data
    return data.grouping.repeated and bool(data.censored_count or data.found_above is not None)


def smaller_design_test(scaled: Linearised, smaller: Design, estimates: Estimates) -> Test:
    data, design, model = scaled.data, scaled.model.design, replace(scaled.model, design=smaller)
    dropped = np.flatnonzero([owner not in smaller.owners for owner in design.owners])
    count, spent = int(data.measured.sum()), design.width + model.growing + scaled.lambda_estimated
    if data.grouping.repeated:
        count, spent = _units(scaled, dropped)
    left = max(count - spent, 1)
    if _needs_wald(scaled):
        values = estimates.user(estimates.parameters)[dropped]
        changes = estimates.changes(estimates.user)[dropped]
        ratio = float(values @ np.linalg.solve(changes @ changes.T, values))
        return Test(ratio, len(dropped), float(special.chdtrc(len(dropped), ratio)))
    if data.grouping.repeated:  # at this fit's λ and growth, as its bound is
        known = replace(scaled, lambda_estimated=False)
        line = replace(
            known.changed(data, scaled.size_scale, model).line, growth=scaled.line.growth
        )
        ratio = mixed_deviance(line, data.grouping) - mixed_deviance(scaled.line, data.grouping)
    else:
        ratio = scaled.changed(data, scaled.size_scale, model).deviance - scaled.deviance
    ratio = max(ratio, 0.0)
    statistic = np.expm1(min(ratio / count, 700)) * left / len(dropped)
    return Test(ratio, len(dropped), float(special.fdtrc(len(dropped), left, statistic)))


def _units(scaled: Linearised, dropped: np.ndarray) -> tuple[int, int]:
    """How many independent things a factor varies between, and how many of them the fit spends."""
    design, grouping = scaled.model.design, scaled.data.grouping
    own = Factor.of(design.variable(design.owners[dropped[0]][0]).values)
    offsets = (design.powers[dropped] == 0).any()
    if offsets and grouping.reader and grouping.reader.determines(own):
        return grouping.reader.count, 1 + int(np.sum(design.powers[dropped] == 0))
    if grouping.flaw.determines(own):
        return grouping.flaw.count, design.width
    return len(own.codes) - grouping.flaw.count, len(dropped)
