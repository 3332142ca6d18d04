"""The parameters of a hit/miss fit with their covariance, and the test of a factor.

The covariance is the inverse of the expected information, as in a generalised linear model. With
repeated inspections it is that of the random-effects draws, or else counts each flaw once. A
likelihood ratio is then divided by the mean factor by which the tested coefficients' variances
have grown. With specimens, both come from the likelihood with random effects.

Rao, J. N. K. and Scott, A. J. (1984). On chi-squared tests for multiway contingency tables with
cell proportions estimated from survey data. Annals of Statistics 12, 46–60.
"""

import numpy as np
import pandas as pd
from scipy import special

from podkit.data.factors import Design
from podkit.hits.binary_line import BinaryLikelihood, Counts, fit_binary
from podkit.hits.fitting import Fitted, effects_of
from podkit.hits.laplace import fit_mixed
from podkit.hits.mixed_hits import averaged_lines
from podkit.hits.shapes import PlainShape
from podkit.inference.bounds import RandomEffectsBound
from podkit.inference.links import Link
from podkit.inference.newton import maximise
from podkit.numerics import Floats
from podkit.regression.estimator import Estimates, Test


def hit_estimates(fitted: Fitted) -> Estimates:
    design, model, names = fitted.design, fitted.model, fitted.design.names
    if (plateaus := fitted.checks.plateaus) is not None:
        free, parameters, covariance = plateaus.as_a_line()
        names += [name for name, k in (("pod_floor", 2), ("pod_ceiling", 3)) if free[k]]
    elif (mixed := fitted.mixed) is not None:
        parameters, covariance = mixed.parameters, mixed.covariance
        names += [f"sd[{name}]" for name in mixed.sds]
    else:
        parameters, covariance = model.parameters, _covariance(fitted)
    change = np.eye(len(names))
    change[: design.width, : design.width] = design.to_user(fitted.axis.centre, fitted.axis.spread)

    def pod(values: Floats, mix: Design, size: float) -> float:
        terms, shares = mix.conditions
        if fitted.mixed is not None:
            values = averaged_lines(model.link, values[: design.width], values[design.width :])
        scores = np.polyval((terms @ values).T[::-1], fitted.axis.standard(np.array(size)))
        return float(shares @ model.link.cdf(scores))

    test_name = "likelihood-ratio tests"
    if _allows_for_repeats(fitted):
        test_name += ", scaled for the repeats"
    return Estimates(
        parameters=parameters,
        covariance=covariance,
        names=names,
        user=change.__matmul__,
        pod=pod,
        centre=fitted.axis.centre,
        response=f"the {model.link.name} of the POD",
        test_name=test_name,
    )


def _allows_for_repeats(fitted: Fitted) -> bool:
    """Whether a test of the pooled fit must be scaled."""
    return fitted.mixed is None and (fitted.bound == "random-effects" or fitted.weight < 1)


def _covariance(fitted: Fitted) -> Floats:
    shape = fitted.shape(fitted.design)
    if isinstance(shape, PlainShape) and isinstance(shape.line.bound, RandomEffectsBound):
        return np.cov(shape.line.bound.draws.T)
    return np.linalg.inv(fitted.weight * fitted.model.expected_information)


def likelihood_ratio(fitted: Fitted, smaller: Design) -> Test:
    """Test the columns that `smaller` lacks, with no penalty on either fit."""
    model, kept = fitted.model, np.isin(fitted.design.names, smaller.names)
    hit = fitted.readings.response
    if fitted.mixed is None:
        fewer = Counts.of_design(fitted.rows[:, kept], hit)
        ratio = max(2 * (_highest(model.counts, model.link) - _highest(fewer, model.link)), 0.0)
    else:
        without = fit_mixed(model, fitted.rows, hit, effects_of(fitted.readings.grouping), kept)
        ratio = max(without.deviance - fitted.mixed.deviance, 0.0)
    freedom, tested = int((~kept).sum()), np.ix_(~kept, ~kept)
    if _allows_for_repeats(fitted):
        pooled = np.linalg.inv(model.expected_information)
        ratio *= freedom / np.trace(np.linalg.solve(pooled[tested], _covariance(fitted)[tested]))
    return Test(float(ratio), freedom, float(special.chdtrc(freedom, ratio)))


def opened(effects: pd.DataFrame, fitted: Fitted) -> pd.DataFrame:
    """Open the ends of intervals that only Firth's penalty closes.

    A level with only hits may be better than the others by any amount, and one with only misses
    worse. If it is the reference, the same holds for each other level the other way round.
    """
    better = {"effect_high": np.inf, "ratio_low": 0.0}
    worse = {"effect_low": -np.inf, "ratio_high": np.inf}
    for result, own, others in ((1, better, worse), (0, worse, better)):
        for name, level in fitted.design.levels_where(fitted.readings.response == result):
            reference, *rest = fitted.design.variable(name).levels
            levels, ends = (rest, others) if level == reference else ([level], own)
            effects.loc[[(name, each) for each in levels], list(ends)] = list(ends.values())
    return effects


def _highest(counts: Counts, link: Link) -> float:
    """The log-likelihood has a limit even where its maximum lies at infinity."""
    start = fit_binary(counts, link)
    value = maximise(BinaryLikelihood(counts, link), start.parameters[None])[1][0]
    return float(np.fmax(value, start.log_likelihood))
