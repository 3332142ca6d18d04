"""The base of every result: how it shows itself, and how it issues its warnings."""

from __future__ import annotations

from abc import ABCMeta, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import pandas as pd

from podkit.display.text import Summary, titled
from podkit.doubts import Doubt
from podkit.errors import warn


class _Listed(ABCMeta):
    """Keeps what is not for users out of `dir` of a class, and so out of `help`."""

    def __dir__(cls) -> list[str]:
        hidden = _unlisted(cls)
        return [name for name in super().__dir__() if name[0] != "_" and name not in hidden]


def _unlisted(cls: type) -> set[str]:
    return {name for base in cls.__mro__ for name in vars(base).get("_unlisted", ())}


class Result(metaclass=_Listed):
    """A result shows its `summary()`, as text in a terminal and as a table in a notebook."""

    # Members that podkit's own modules share. They may change, so `dir` and `help` skip them.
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
        hidden = _unlisted(type(self))
        return [name for name in super().__dir__() if name not in hidden]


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
