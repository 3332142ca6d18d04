"""A sheet or a text file as rows of cells, with what its formatting says of them."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import zip_longest
from typing import NamedTuple

from podkit.data.notation import FRACTION, known_unit, side_in_words
from podkit.data.source import column_letters
from podkit.files.limits import check_limit

Row = list[object]  # an empty cell is ""
# The layout is judged from this many rows.
SAMPLE_ROWS = 400
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|\[[^\]]*\]|[_*].')


class Measure(float):
    """A number whose format shows a unit."""

    unit: str


def measure(value: float, unit: str | None) -> float:
    if unit is None:
        return value
    cell = Measure(value)
    cell.unit = unit
    return cell


def as_formatted(value: object, number_format: str) -> object:
    """Return a cell with what its format adds to a number: a unit, the sign of a limit, or ND."""
    if type(value) is not int and type(value) is not float:
        return value
    sign, unit, zero = _format_parts(number_format)
    if value == 0 and zero:
        return zero
    if sign:
        return f"{sign}{spelt(value, unit)}"
    return measure(value, unit)


def spelt(value: float, unit: str | None) -> str:
    """A number as text. 1.125 gains a zero, or it might be taken for 1125."""
    digits = f"{100 * value if unit == FRACTION else value:.15g}"
    if re.search(r"\.\d{3}$", digits):
        digits += "0"
    return f"{digits}%" if unit == FRACTION else f"{digits} {unit or ''}".strip()


@lru_cache(maxsize=256)
def _format_parts(number_format: str) -> tuple[str, str | None, str]:
    """0% shows a fraction, 0" mm" a length, "<"0 a limit, and 0;-0;"ND" a word for zero."""
    sections = re.split(r';(?=(?:[^"]*"[^"]*")*[^"]*$)', number_format)
    texts = ["".join(map("".join, _LITERAL.findall(section))).strip() for section in sections]
    if re.search(r"\[[<>=]", number_format):  # a condition may hide a number that was measured
        return "", FRACTION if "%" in _LITERAL.sub("", sections[-1]) else None, ""
    bare = _LITERAL.sub("", sections[0])
    sign = next((mark for mark in "<>≤≥" if mark in texts[0] + bare), "")
    unit = FRACTION if "%" in bare else known_unit(texts[0].lstrip("<>≤≥= "))
    return sign, unit, texts[2] if len(texts) > 2 and side_in_words(texts[2]) else ""


class Merge(NamedTuple):
    rows: range
    columns: range


@dataclass(frozen=True, eq=False)
class Grid:
    rows: list[Row]
    title: str | None = None  # of a sheet
    separator: str | None = None  # of a text file
    merged: list[Merge] = field(default_factory=list)
    hidden: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)
    transposed: bool = False
    omitted: int = 0  # rows of a long text file that are left out after the first SAMPLE_ROWS

    @property
    def noun(self) -> str:
        return "column" if self.transposed else "row"

    def label(self, row: int) -> str:
        """A row's number as a spreadsheet shows it or, if transposed, its column's letters."""
        number = row + 1 if row < SAMPLE_ROWS else row + 1 + self.omitted
        return column_letters(number) if self.transposed else str(number)

    def name_row(self, row: int) -> str:
        return f"{self.noun} {self.label(row)}"

    def turned(self, name: str) -> Grid:
        """Swap rows and columns. A title above the table would become a column, so it goes."""
        first = next((i for i, row in enumerate(self.rows) if len(filled(row)) > 1), 0)
        rows = [[] if i < first else row for i, row in enumerate(self.rows)]
        check_limit(name, "columns", len(rows))
        check_limit(name, "cells", len(rows) * max(map(len, rows), default=0))
        return replace(
            self,
            rows=[list(column) for column in zip_longest(*rows, fillvalue="")],
            merged=[Merge(merge.columns, merge.rows) for merge in self.merged],
            hidden=self.hidden_columns,
            hidden_columns=self.hidden,
            transposed=not self.transposed,
        )


def filled(row: Row) -> list[int]:
    return [position for position, cell in enumerate(row) if cell != ""]


def cell_at(row: Row, position: int) -> object:
    return row[position] if position < len(row) else ""


def fill_merged(grid: Grid, start: int, named: list[int], name: str) -> dict[int, dict[int, int]]:
    """Give each merged cell from row `start` on its range's value, in place.

    Return, for each column, the top row of the range that each of its merged rows lies in.
    """
    rows, width, work = grid.rows, max(map(len, grid.rows)), 0
    tops: dict[int, dict[int, int]] = {}
    empty = {i for i, row in enumerate(rows) if not filled(row)}
    numbered: set[int] = set()
    # What is alone in its row is a heading or a note, even a number such as a year.
    alone = {i for i, row in enumerate(rows) if len(filled(row)) == 1}
    count = len(rows)
    for merge in grid.merged:
        top, left = merge.rows.start, merge.columns.start
        value = cell_at(rows[top], left) if start <= top < count else ""
        if value == "" or (top in alone and len(merge.columns) > 1):
            continue
        columns = range(left, min(merge.columns.stop, width))
        span = range(top, min(merge.rows.stop, count + SAMPLE_ROWS))
        check_limit(name, "cells", work := work + len(span) * len(columns))
        rows.extend([] for _ in range(span.stop - len(rows)))
        numbered.update(span if re.match(r"[<>≤≥ ]*[-.,\d]", str(value)) else ())
        for row in span:
            rows[row] += [""] * (columns.stop - len(rows[row]))
            for column in columns:
                rows[row][column] = value
                tops.setdefault(column, {})[row] = top
    # A row with nothing of its own is a reading left blank, unless it only makes the row above
    # taller, or is a gap beside the name of a group.
    for row in (*empty, *range(count, len(rows))):
        if row not in numbered or all(row in tops.get(column, ()) for column in named):
            rows[row] = []
    return tops
