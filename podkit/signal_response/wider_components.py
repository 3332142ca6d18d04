"""A wider fit's parameters and variance components, in the user's units."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from podkit.data.factors import Design
from podkit.numerics import Floats
from podkit.regression.estimator import Estimates
from podkit.signal_response.linearise import Linearised
from podkit.signal_response.wider.declared import between_groups
from podkit.signal_response.wider.maxima import STEADY
from podkit.signal_response.wider.wider_line import WiderLine, score_parameters

# No standard error of a scatter's parameter is above this: the data then say nothing of it.
_MOST_ERROR = 30.0
# An sd below this share of the pooled one is zero, and has no correlation.
_NO_SD = 1e-4


def wider_estimates(scaled: Linearised, line: WiderLine, level: float) -> Estimates:
    """The parameters are the design's coefficients, and then the scatter's."""
    design, frame, signals = line.model.design, line.frame, scaled.signal_scale
    width, (offset, factor) = design.width, signals.conventional
    to_user = factor * design.to_user(frame.size_mean, frame.size_sd)
    reference = design.at_reference()
    sigmas = {"sigma": reference} | {
        f"sigma at {where}": each for where, each in scatter_levels(line, reference).items()
    }
    levels = np.vstack([line.levels(each) for each in sigmas.values()])

    def user(parameters: Floats) -> Floats:
        coefficients, variances = to_user @ parameters[:width], parameters[width:]
        coefficients[0] += offset
        sds = line.scatter.total_sd(variances[:, None], frame.standard_size([0.0]), levels)
        rate = variances[line.scatter.places["growth"]] / frame.size_sd
        return np.r_[coefficients, signals.spread * line.unit * sds[:, 0], rate]

    def pod(parameters: Floats, design_at: Design, size: float) -> float:
        x = frame.standard_size(scaled.size_scale.forward([size]))
        own = score_parameters(parameters[:width], parameters[width:], line.unit, level)
        return float(special.ndtr(line.score(level, design_at).at(own, x)[0]))

    names, response = [*design.names, *sigmas], scaled.data.response_name
    if line.model.growing:
        names.append("sigma_slope")
    if signals.name != "linear":
        response += f" on the {signals.label} scale"
    count, spent = _fewest_units(scaled, line)
    return Estimates(
        parameters=np.r_[line.coefficients, line.variances],
        covariance=_covariance(line),
        names=names,
        user=user,
        pod=pod,
        centre=frame.size_mean,
        response=response,
        freedom=max(count - spent, 1),
        inflation=count / max(count - spent, 1),
        test_name="generalised F tests",
    )


def scatter_levels(line: WiderLine, design: Design) -> dict[str, Design]:
    """The design at each level that has a scatter of its own. A number has its two ends."""
    return {
        f"{variable.name} = {label}": design.with_values({variable.name: value})
        for variable in line.model.scatter
        for label, value in variable.levels.items()
    }


def _covariance(line: WiderLine) -> Floats:
    """The inverse of the observed information. The best line moves as the variances do."""
    surface, count = line.surface, len(line.variances)
    of_variances = surface.covariance(line.variances, line.sites, _MOST_ERROR**2)
    steps = 1e-3 * np.column_stack([np.eye(count), -np.eye(count)])
    lines = surface(line.variances[:, None] + steps, line.sites, STEADY**1.5).coefficients
    moves = np.vstack([line.basis @ np.subtract(*np.split(lines, 2)).T / 2e-3, np.eye(count)])
    covariance, root = moves @ of_variances @ moves.T, line.basis @ line.solution.root[0]
    covariance[: len(root), : len(root)] += root @ root.T
    return covariance


def _fewest_units(scaled: Linearised, line: WiderLine) -> tuple[int, int]:
    """The fewest independent things that any factor's effect rests on, and how many it spends."""
    design, flaws = line.model.design, scaled.data.grouping.flaw
    matrix, found = design.matrix(line.standard), [(flaws.count, design.width)]
    for effect in line.scatter.effects:
        spent = between_groups(effect.groups, matrix)
        if spent > 1:
            found.append((effect.groups.count, spent))
    for variable in (v for v in line.model.scatter if v.discrete):
        for value in variable.levels.values():
            found.append((len(np.unique(flaws.codes[variable.values == value])), 1))
    return min(found, key=lambda units: units[0] - units[1])


def wider_components(line: WiderLine, design: Design, spread: float) -> pd.DataFrame:
    """Each source's sd and share at the mean size, over the mix of `design`, and their total.

    Then come the sds that make up a random slope's source, and those of each level. They have no
    share. `spread` takes an sd to the user's units.
    """
    scatter, unit, frame = line.scatter, spread * line.unit, line.frame
    names = {effect.role: effect.name for effect in scatter.effects}
    names["residual"] = "residual" if "flaw" in names else "flaw and residual"

    def sds(at: Design) -> dict[str, float]:
        each = scatter.variances(line.variances[:, None], np.zeros(1), line.levels(at))
        shares = at.conditions[1][:, None]
        return {role: unit * np.sqrt(np.sum(shares * each[role])) for role in each}

    rows = {names[role]: {"sd": sd} for role, sd in sds(design).items()}
    rows["total"] = {"sd": float(np.linalg.norm([row["sd"] for row in rows.values()]))}
    for row in rows.values():
        row["share"] = (row["sd"] / rows["total"]["sd"]) ** 2
    for effect in (effect for effect in scatter.effects if effect.sloped):
        offset, along, across = scatter.root(effect, line.variances[:, None], line.levels(design))
        # Two rows for each condition, whose cross-products are the mix's covariance.
        scale = unit * np.sqrt(design.conditions[1][:, None])
        slope = np.r_[scale * along, scale * across].ravel() / frame.size_sd
        intercept = np.r_[scale * offset, 0 * scale].ravel() - frame.size_mean * slope
        sd, slope_sd = float(np.linalg.norm(intercept)), float(np.linalg.norm(slope))
        rows[f"{effect.name} intercept"] = {"sd": sd}
        rows[f"{effect.name} slope"] = {"sd": slope_sd, "correlation": np.nan}
        if min(sd, slope_sd * frame.size_sd) > _NO_SD * unit:
            rows[f"{effect.name} slope"]["correlation"] = float(intercept @ slope) / (sd * slope_sd)
    for where, at in scatter_levels(line, design).items():
        for role, sd in sds(at).items():
            if role == "residual" or scatter.by_level[role].follows.any():
                rows[f"{names[role]} at {where}"] = {"sd": sd}
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="source"))
