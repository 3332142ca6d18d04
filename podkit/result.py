"""The base of every result: how it shows itself, and how it issues its warnings."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import pandas as pd

from podkit.display.text import Summary, titled
from podkit.doubts import Doubt
from podkit.errors import warn


class Result(ABC):
    """A result shows its `summary()`, as text in a terminal and as a table in a notebook."""

    # Members that podkit's own modules share. They may change, so `dir` and completion skip them.
    _unlisted: ClassVar[tuple[str, ...]] = ("announced", "facts", "synthetic", "titled")

    @abstractmethod
    def summary(self) -> Summary:
        """Return the results, settings and warnings, as text that a notebook shows as a table."""

    def announced(self) -> Self:
        """Issue the result's warnings and return it. Every method ends with this."""
        warn(*getattr(self, "warnings", ()))
        return self

    def titled(self, title: str) -> str:
        """The title of a summary or figure, which says so if the result is `synthetic`."""
        return titled(title, getattr(self, "synthetic", False))

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def __dir__(self) -> list[str]:
        unlisted = {name for cls in type(self).__mro__ for name in vars(cls).get("_unlisted", ())}
        return [name for name in super().__dir__() if name not in unlisted]


@dataclass(frozen=True, eq=False, repr=False)
class TableResult(Result):
    """A result that is one table."""

    warnings: tuple[Doubt, ...]
    _table: pd.DataFrame
    _heading: str

    def to_frame(self) -> pd.DataFrame:
        return self._table.copy()

    def summary(self) -> Summary:
        """Return the table with its heading and warnings."""
        return Summary(self._heading, (), self.warnings, self.to_frame())
