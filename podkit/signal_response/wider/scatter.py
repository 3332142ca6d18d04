"""What a signal scatters by, about its line. Every term is normal.

    signal = line + specimen + inspector + flaw + residual

A specimen or an inspector has a random offset, or a random offset and slope with a correlation.
The logarithm of the residual's sd is linear in the `levels` of some factors and, if the scatter is
growing, in the standardised size x. An effect with no slope grows as the residual does.

The flaws' effect follows the levels too, and so does that of groups that each lie within one level.
It has an sd of its own at each level that can show one, so that no level vouches for another.

Pinheiro, J. C. and Bates, D. M. (2000). Mixed-Effects Models in S and S-PLUS. Springer.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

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

    @cached_property
    def membership(self) -> scipy.sparse.csr_array:
        """The matrix that sums the readings of each group."""
        codes = self.groups.codes
        return scipy.sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))


class ByLevel(NamedTuple):
    """How an effect's sd changes with the levels."""

    follows: Floats  # projects the levels on those in which it changes as σ does
    contrasts: Floats  # those in which it also has a ratio to σ of its own
    shown_by: np.ndarray  # a reading of each group, at each level, that shows that ratio

    @classmethod
    def of(cls, effect: Effect, levels: Floats, flaws: np.ndarray) -> ByLevel:
        groups, follows = effect.groups, np.eye(levels.shape[1])
        if effect.role != "flaw" and levels.size:
            within = levels - groups.means(levels)[groups.codes]
            values, vectors = np.linalg.eigh(within.T @ within / len(levels))
            follows = vectors[:, values < 1e-9] @ vectors[:, values < 1e-9].T
        level = np.unique((levels @ follows).round(6), axis=0, return_inverse=True)[1].ravel()
        cells = level * groups.count + groups.codes
        first, cell = np.unique(cells, return_index=True, return_inverse=True)[1:]
        # A flaw shows its effect if it has two readings, and a group if it has two flaws.
        units = np.arange(len(cell)) if effect.role == "flaw" else flaws
        shown = first[np.bincount(np.unique([cell, units], axis=1)[0]) > 1]
        shown = shown[np.bincount(level[shown])[level[shown]] > 1]
        if not len(shown):
            return cls(follows, follows[:, :0], first)
        centred = (levels[shown] - levels[shown].mean(axis=0)) @ follows
        gram = centred.T @ centred / len(shown)
        # By a Cholesky factor, since eigenvectors would turn freely where the study is balanced.
        rank = np.sum(np.linalg.eigvalsh(gram) > 1e-9)
        contrasts = np.linalg.solve(np.linalg.cholesky(gram[:rank, :rank]), gram[:rank]).T
        return cls(follows, contrasts, shown)


@dataclass(frozen=True, eq=False)
class Scatter:
    """The terms, and the sds that their parameters give. The last axis runs over members.

    The parameters are log σ and its coefficients, and then each effect's `root` and the
    coefficients of its log sds over σ. None has a limit, so an sd of zero is an ordinary point. All
    sds are in units of the pooled one.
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
    def by_level(self) -> dict[str, ByLevel]:
        flaw = self.effect("flaw")
        flaws = flaw.groups.codes if flaw else np.arange(len(self.levels))
        return {effect.role: ByLevel.of(effect, self.levels, flaws) for effect in self.effects}

    @cached_property
    def places(self) -> dict[str, slice]:
        """Where each part lies among the parameters."""
        counts = {"sigma": 1, "levels": self.levels.shape[1], "growth": int(self.growing)}
        for effect in self.effects:
            counts[effect.role] = 3 if effect.sloped else 1
            contrasts = self.by_level[effect.role].contrasts.shape[1]
            counts[f"{effect.role} levels"] = effect.width * contrasts
        places, start = {}, 0
        for name, count in counts.items():
            places[name], start = slice(start, start + count), start + count
        return places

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

    def root(self, effect: Effect, parameters: Floats, levels: Floats) -> list[Floats]:
        """An effect's sd at the mean size or, with a slope, its three Cholesky elements.

        Each is [row, member], where `levels` has a row for each reading or condition.
        """
        own, by_level = parameters[self.places[effect.role]], self.by_level[effect.role]
        if not by_level.follows.any():
            return list(own[:, None])
        shared = levels @ by_level.follows @ parameters[self.places["levels"]]
        changes = np.split(parameters[self.places[f"{effect.role} levels"]], effect.width)
        scales = [_exp(shared + levels @ by_level.contrasts @ change) for change in changes]
        return [own[0] * scales[0], *(element * scales[-1] for element in own[1:])]

    def loadings(
        self, parameters: Floats, x: Floats, levels: Floats
    ) -> tuple[Floats, dict[str, list[Floats]]]:
        """The residual's sd, and what multiplies each effect's standard normal variables.

        `x` broadcasts to [row, member].
        """
        growth = _exp(x * parameters[self.places["growth"]].sum(axis=0))
        columns: dict[str, list[Floats]] = {}
        for effect in self.effects:
            root = self.root(effect, parameters, levels)
            if effect.sloped:
                columns[effect.role] = [root[0] + root[1] * x, root[2] * x]
            else:
                columns[effect.role] = [root[0] * growth]
        return _exp(parameters[0] + levels @ parameters[self.places["levels"]]) * growth, columns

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
    ranks = np.unique(np.column_stack([x, y]), axis=0, return_inverse=True)[1].ravel()
    targets = np.random.default_rng(0).normal(size=(len(x), columns.shape[1]))[ranks]
    basis = np.linalg.lstsq(columns, targets)[0]
    upper = np.linalg.qr(columns @ basis / np.sqrt(len(x)), mode="r")
    return basis @ np.linalg.inv(upper) * np.sign(np.diag(upper))
