"""Ways to sum up a table of curves as one curve (Browne 2017, part 2)."""

import math
from dataclasses import dataclass

import numpy as np

from podkit.numerics import Floats, chunks
from podkit.random_pod.levels import pods_at, scores_of, sizes_from
from podkit.sensitivity.contrast_slices import middle_ranks

_SCOUTS = 512


@dataclass(frozen=True)
class Mean:
    """The Fréchet mean for the 2-Wasserstein distance: the mean size at each level."""

    name = "Wasserstein mean"

    def of(self, table: Floats, near: Floats | None = None) -> Floats:
        return table.mean(axis=0)


@dataclass(frozen=True)
class Quantile:
    """The α-quantile of the size at each level."""

    alpha: float

    @property
    def name(self) -> str:
        return f"Wasserstein {self.alpha:g}-quantile"

    def of(self, table: Floats, near: Floats | None = None) -> Floats:
        return np.sort(table.T)[:, middle_ranks(len(table), self.alpha)].mean(axis=1)

    def curves_needed(self, confidence: float) -> int:
        """The fewest curves whose largest is an upper bound on the quantile."""
        return math.ceil(math.log1p(-confidence) / math.log(self.alpha) - 1e-9)


@dataclass(frozen=True)
class Averaged:
    """The ordinary POD: the mean POD at each size."""

    name = "average over the curves"

    def of(self, table: Floats, near: Floats | None = None) -> Floats:
        """`near` is a row close to the answer, which spares a search."""
        if not np.isfinite(table[:, 0]).any():
            return table[0]
        if near is None:
            ranks = np.linspace(0, len(table) - 1, min(len(table), _SCOUTS)).astype(int)
            scouts = table[np.argsort(table[:, table.shape[1] // 2])[ranks]]
            sizes = self.grid(scouts)
            near = sizes_from(pods_at(scouts, sizes).mean(axis=0), sizes, scores_of(table))
        sizes = self.grid(table, near)
        # Several temporary arrays are as large as a chunk.
        parts = chunks(len(table), 16 * len(sizes))
        total = np.sum([pods_at(table[part], sizes).sum(axis=0) for part in parts], axis=0)
        return sizes_from(total / len(table), sizes, scores_of(table))

    @staticmethod
    def grid(table: Floats, near: Floats | None = None) -> Floats:
        """Sizes that span the table, dense where its curves rise or around `near`."""
        finite = table[np.isfinite(table)]
        if not finite.size:
            return np.zeros(1)
        if near is None:
            near = np.quantile(finite, np.linspace(0, 1, 385))
        span = np.linspace(finite.min(), finite.max(), max(len(near) // 3, 16))
        return np.union1d(span, near[np.isfinite(near)])


Feature = Mean | Quantile | Averaged
