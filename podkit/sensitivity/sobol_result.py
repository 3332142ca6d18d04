"""Sobol' indices with their intervals, as a table and a figure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from podkit.display.text import Summarised, Summary
from podkit.numerics import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class SobolIndices(Summarised):
    """Each input's share of a variance (Le Gratiet et al. 2017, equation 23).

    Attributes
    ----------
    first, total : Series
        By input: the share that it explains alone, and the share with its interactions.
    warnings : tuple of str
    """

    _table: pd.DataFrame
    _title: str
    _covers: str
    warnings: tuple[str, ...]

    @classmethod
    def _of(
        cls,
        names: Sequence[str],
        estimate: Floats,
        lower: Floats,
        upper: Floats,
        *,
        title: str,
        covers: str,
        warnings: Sequence[str],
    ) -> SobolIndices:
        """Each array has the first-order indices in one row, and the total ones in a second."""
        columns = {
            kind + suffix: values[row].clip(0, 1)
            for row, kind in enumerate(("first", "total"))
            for suffix, values in (("", estimate), ("_lower", lower), ("_upper", upper))
        }
        table = pd.DataFrame(columns, pd.Index(names, name="input"))
        return cls(table, title, covers, tuple(warnings))

    @property
    def first(self) -> pd.Series:
        return self._table["first"].copy()

    @property
    def total(self) -> pd.Series:
        return self._table["total"].copy()

    def to_frame(self) -> pd.DataFrame:
        """Tabulate `first` and `total`, each with its 95 % interval as `_lower` and `_upper`."""
        return self._table.copy()

    def summary(self) -> Summary:
        line = "first {:.3f} ({:.3f} to {:.3f}), total {:.3f} ({:.3f} to {:.3f})"
        facts = [(str(name), line.format(*row)) for name, row in self._table.iterrows()]
        facts.append(("Intervals", f"95 %, for {self._covers}"))
        return Summary(self._title, facts, self.warnings)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw both indices of each input as bars, with their intervals."""
        from podkit.display.sobol import draw_indices

        return draw_indices(ax, self._table, self._title)
