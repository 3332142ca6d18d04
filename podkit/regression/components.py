"""Variance components by maximum likelihood."""

import numpy as np
import pandas as pd
from scipy import optimize

from podkit.data.grouping import Factor, Grouping
from podkit.errors import PodError
from podkit.numerics import Floats
from podkit.regression.line import LineFit
from podkit.regression.mixed import MixedModel, Sums

# The cost grows with the cube of this.
MAX_READERS = 150
_CHAINS = 200
_HIGHEST_LOG_RATIO = 20.0


def random_factors(grouping: Grouping) -> dict[str, Factor]:
    """The factors whose levels are a sample of those in service, the flaws first."""
    factors = {"flaw": grouping.flaw} if grouping.readings_per_flaw > 1 else {}
    if grouping.reader is not None:
        if factors and grouping.reader.count > MAX_READERS:
            raise PodError(
                f"The table names {grouping.reader.count:,} {grouping.reader_name}s, and podkit "
                f"takes at most {MAX_READERS}. Check that {grouping.reader_name}= is the right "
                "column."
            )
        both = "inspector and device" if grouping.confounding else grouping.reader_name
        factors[both] = grouping.reader
    return factors


def components_table(line: LineFit, grouping: Grouping, unit: float) -> pd.DataFrame:
    """Return each source's `sd`, times `unit`, and its `share` of the variance."""
    factors, device = random_factors(grouping), grouping.device
    separate = "inspector" in factors and device is not None
    if separate and device and 1 < device.count <= MAX_READERS:
        factors["device"] = device
    ratios, sigma = _maximise(MixedModel(line, list(factors.values())))
    variances = np.append(ratios, 1) * (sigma * line.frame.residual_sd * unit) ** 2
    names = [*factors, "residual" if "flaw" in factors else "flaw and residual", "total"]
    variances = np.append(variances, variances.sum())
    columns = {"sd": np.sqrt(variances), "share": variances / variances[-1]}
    return pd.DataFrame(columns, index=pd.Index(names, name="source"))


def _maximise(model: MixedModel) -> tuple[Floats, float]:
    """Return the ratios and the residual sd; with censoring, by Monte Carlo EM."""
    generator = np.random.default_rng(0)
    start: Floats = np.ones(len(model.levels))
    if not len(model.censored):
        logs, root = _complete_fit(model, model.sums(np.empty((1, 0))), start, 1e-7)
        return np.expm1(logs) / _readings(model), root[0, -1, -1] / np.sqrt(len(model.y))
    odds = len(model.censored) / (len(model.y) - len(model.censored))
    rounds = int(min(30 + 30 * odds, 200))
    sums, settled = model.sums(model.first_guess(_CHAINS, generator)), []
    for number in range(rounds):
        start, root = _complete_fit(model, _mean([sums]), start, 1e-3)
        ratios = np.tile(np.expm1(start) / _readings(model), (_CHAINS, 1))
        line = np.tile(model.line(root), (_CHAINS, 1))
        sigma = np.full(_CHAINS, root[0, -1, -1] / np.sqrt(len(model.y)))
        root = model.factorise(ratios, sums, model.design_gram(ratios[:, 0]))[0]
        sums = model.sums(model.impute(root, ratios, sums, line, sigma, generator))
        if number >= rounds // 2:
            settled.append(_mean([sums]))
    logs, root = _complete_fit(model, _mean(settled), start, 1e-7)
    return np.expm1(logs) / _readings(model), root[0, -1, -1] / np.sqrt(len(model.y))


def _readings(model: MixedModel) -> Floats:
    return len(model.y) / np.array(model.levels)


def _mean(sums: list[Sums]) -> Sums:
    """The likelihood is linear in the sums, so their mean gives its expectation."""
    parts = zip(*sums, strict=True)
    return Sums(*(np.concatenate(part).mean(axis=0, keepdims=True) for part in parts))


def _complete_fit(
    model: MixedModel, sums: Sums, start: Floats, tolerance: float
) -> tuple[Floats, Floats]:
    """Maximise over log(1 + readings per level × ratio), with the line and σ profiled out."""

    def evaluate(logs: Floats) -> tuple[Floats, Floats]:
        ratios = np.expm1(logs) / _readings(model)
        root, log_det = model.factorise(ratios, sums, model.design_gram(ratios[:, 0]))
        return log_det / 2 + len(model.y) * np.log(root[:, -1, -1]), root

    def value_and_gradient(logs: Floats) -> tuple[float, Floats]:
        steps = 1e-4 * np.eye(len(logs))
        up, down = logs + steps, np.maximum(logs - steps, 0)
        values = evaluate(np.vstack([logs, up, down]))[0]
        return values[0], np.subtract(*np.split(values[1:], 2)) / np.diag(up - down)

    best = optimize.minimize(
        value_and_gradient,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=[(0, _HIGHEST_LOG_RATIO)] * len(start),
        options={"gtol": tolerance, "ftol": 1e-14},
    )
    return best.x, evaluate(best.x[None])[1]
