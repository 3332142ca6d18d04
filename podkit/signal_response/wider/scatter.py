"""What a signal scatters by, about its line. Every term is normal.

    signal = line + specimen + inspector + flaw + residual

A specimen or an inspector has a random offset, or a random offset and slope with a correlation.
The logarithm of the residual's sd is linear in the `levels` of some factors and, if the scatter is
growing, in the standardised size x. A flaw's effect follows the same levels, with coefficients of
its own where a level has repeated readings. An effect with no slope grows as the residual does.

Pinheiro, J. C. and Bates, D. M. (2000). Mixed-Effects Models in S and S-PLUS. Springer.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from podkit.data.grouping import Factor
from podkit.numerics import Floats

# No sd is more than exp(this) times the pooled one, or less than its inverse.
_MOST_LOG = 12.0


@dataclass(frozen=True, eq=False)
class Effect:
    """Groups that are a sample of those in service."""

    role: str  # "flaw", "specimen" or "inspector"
    name: str  # for people, such as "inspector and device"
    groups: Factor
    sloped: bool = False

    @property
    def width(self) -> int:
        """Its columns in each group."""
        return 2 if self.sloped else 1


@dataclass(frozen=True, eq=False)
class Scatter:
    """The terms, and the sds that their parameters give. The last axis runs over members.

    The parameters are log σ, its coefficients, those of the flaw's sd over σ, and each effect's sd
    or, with a slope, the three elements of its covariance's Cholesky factor. None has a limit, so
    an sd of zero is an ordinary point. All sds are in units of the pooled one.
    """

    effects: tuple[Effect, ...]  # the flaws first, and the specimens before the inspectors
    levels: Floats  # [reading, column], centred
    growing: bool = False

    def effect(self, role: str) -> Effect | None:
        return next((effect for effect in self.effects if effect.role == role), None)

    @property
    def changes_with_size(self) -> bool:
        return self.growing or any(effect.sloped for effect in self.effects)

    @cached_property
    def repeats(self) -> np.ndarray:
        """How often each reading's flaw was read at that reading's levels."""
        flaw = self.effect("flaw")
        if flaw is None:
            return np.ones(len(self.levels))
        cells = np.column_stack([flaw.groups.codes, self.levels.round(9)])
        _, cell, counts = np.unique(cells, axis=0, return_inverse=True, return_counts=True)
        return counts[cell]

    @cached_property
    def flaw_contrasts(self) -> Floats:
        """The contrasts of `levels` in which a flaw's effect can be told from the residual."""
        repeated = self.levels[self.repeats > 1]
        if not repeated.size:
            return np.empty((self.levels.shape[1], 0))
        centred = repeated - repeated.mean(axis=0)
        gram = centred.T @ centred / len(centred)
        # A Cholesky factor, as eigenvectors would turn freely where the study is balanced.
        rank = np.linalg.matrix_rank(gram, 1e-9)
        return np.linalg.solve(np.linalg.cholesky(gram[:rank, :rank]), gram[:rank]).T

    @cached_property
    def places(self) -> dict[str, slice]:
        """Where each part lies among the parameters."""
        counts = {"sigma": 1, "levels": self.levels.shape[1], "growth": int(self.growing)}
        counts["flaw levels"] = self.flaw_contrasts.shape[1]
        counts |= {effect.role: 3 if effect.sloped else 1 for effect in self.effects}
        ends = np.cumsum(list(counts.values())).tolist()
        return {
            name: slice(end - counts[name], end) for name, end in zip(counts, ends, strict=True)
        }

    @property
    def count(self) -> int:
        return max(place.stop for place in self.places.values())

    def start(self) -> Floats:
        """Every term has an equal share of the pooled variance."""
        parameters, sd = np.zeros(self.count), (1 + len(self.effects)) ** -0.5
        parameters[0] = np.log(sd)
        for effect in self.effects:
            parameters[self.places[effect.role]] = [sd, 0, sd / 2] if effect.sloped else sd
        return parameters

    def loadings(
        self, parameters: Floats, x: Floats, levels: Floats
    ) -> tuple[Floats, dict[str, list[Floats]]]:
        """The residual's sd, and what multiplies each effect's standard normal variables.

        `levels` has a row for each reading or condition. `x` broadcasts to [row, member].
        """
        own = {name: parameters[place] for name, place in self.places.items()}
        growth = x * own["growth"].sum(axis=0)
        by_level = levels @ own["levels"] + growth
        columns = {}
        for effect in self.effects:
            root = own[effect.role]
            if effect.sloped:
                columns[effect.role] = [root[0] + root[1] * x, root[2] * x]
            elif effect.role == "flaw":
                by_flaw = levels @ self.flaw_contrasts @ own["flaw levels"]
                columns[effect.role] = [root[0] * _exp(by_level + by_flaw)]
            else:
                columns[effect.role] = [root[0] * _exp(growth)]
        return _exp(own["sigma"] + by_level), columns

    def variances(self, parameters: Floats, x: Floats, levels: Floats) -> dict[str, Floats]:
        """That of each effect, by its role, and that of the "residual"."""
        residual, columns = self.loadings(parameters, x, levels)
        variances = {role: np.sum(np.square(own), axis=0) for role, own in columns.items()}
        return {**variances, "residual": residual**2}

    def total_sd(self, parameters: Floats, x: Floats, levels: Floats) -> Floats:
        """That of a new flaw in a new specimen, read by a new inspector."""
        return np.sqrt(sum(self.variances(parameters, x, levels).values()))


def _exp(logs: Floats) -> Floats:
    return np.exp(np.clip(logs, -_MOST_LOG, _MOST_LOG))


def canonical_basis(columns: Floats, x: Floats, y: Floats) -> Floats:
    """The matrix that turns `columns` into orthogonal ones, each with a mean square of 1.

    The result depends only on their span and on the ranks of the readings. So no draw depends on
    the order of the rows, on units, or on which level's label comes first.
    """
    if not columns.shape[1]:
        return np.empty((0, 0))
    ranks = np.unique(np.column_stack([x, y]), axis=0, return_inverse=True)[1]
    targets = np.random.default_rng(0).normal(size=(len(x), columns.shape[1]))[ranks]
    basis = np.linalg.lstsq(columns, targets)[0]
    upper = np.linalg.qr(columns @ basis / np.sqrt(len(x)), mode="r")
    return basis @ np.linalg.inv(upper) * np.sign(np.diag(upper))
