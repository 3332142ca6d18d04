"""The rows of a long text file through pandas' parser, which is forty times quicker.

The layout comes from the file's two ends. What lies between must be as plain as they are: if it
is not, or if anything is in doubt, `Irregular` sends the file the slow way, which has the messages.
"""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from podkit.files.cells import Parsed, proven_mark, whole_if_possible
from podkit.files.delimited import NO_SEPARATOR, SPACE, WIDE_SPACE, split_text
from podkit.files.grid import SAMPLE_ROWS, cell_at

_TAIL_ROWS, _LEAST_ROWS = 100, 2000
_GAPS = ["", "NA", "N/A", "n/a", "NaN", "nan", "#N/A", "null", "NULL"]
# From 3.1 on, pandas' default is exact to the last bit.
_EXACT: dict[str, Any] = (
    {"float_precision": "round_trip"}
    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
    else {}
)


class Irregular(Exception):
    pass


class Bulk:
    """A long text, and the `grid` of its first and last rows."""

    def __init__(self, text: str, separator: str, lines: int, name: str) -> None:
        if lines < _LEAST_ROWS or separator == WIDE_SPACE:
            raise Irregular
        missing_end = 0 if text.endswith("\n") else 1
        head, tail = [0], [len(text) + missing_end]
        for _ in range(SAMPLE_ROWS):
            head.append(text.index("\n", head[-1]) + 1)
        for _ in range(_TAIL_ROWS):
            tail.append(text.rindex("\n", 0, tail[-1] - 1) + 1)
        grid = split_text(text[: head[-1]] + text[tail[-1] :], separator, name)
        if len(grid.rows) != SAMPLE_ROWS + _TAIL_ROWS:
            raise Irregular
        omitted = lines + missing_end - len(grid.rows)
        self.text, self.separator, self.grid = text, separator, replace(grid, omitted=omitted)
        self._offsets = [*head[:-1], *reversed(tail)]

    def columns(
        self, kept: list[int], named: int, decimal: str | None
    ) -> list[Parsed | Sequence[object]]:
        """Each column, from the first of the `kept` rows to the last. None is beyond `named`."""
        rows, separator = [self.grid.rows[i] for i in kept], self.separator
        if not kept[0] < SAMPLE_ROWS <= kept[-1] or kept[-1] - kept[0] >= len(kept):
            raise Irregular
        body = self.text[self._offsets[kept[0]] : self._offsets[kept[-1] + 1]]
        marks = "|".join(mark for mark in ("#", "%", "//", "```") if mark[0] in body)
        if marks and re.search(
            rf'\n(?:[^\S\n]|["{re.escape(separator)}])*(?:{marks})', f"\n{body}"
        ):
            raise Irregular
        data, width = body.encode(), max(named, *map(len, rows))
        proofs = [proven_mark([cell_at(row, j) for row in rows]) for j in range(width)]
        mark = "," if "," in proofs and separator != "," else "."
        if decimal is not None:
            mark = decimal
        numeric = {j for j in range(width) if proofs[j] in ("", mark) and mark != separator}
        table = self._parse(data, width, numeric, mark)
        gaps = table.isna()
        if (
            len(table) != len(kept) + self.grid.omitted
            or gaps.all(axis=1).any()
            or not gaps.iloc[:, named:].all(axis=None)
            or (separator == SPACE and gaps[named - 1].any())
        ):
            raise Irregular
        # Without proof of its decimal mark, a column may hold 1.234 for 1234.
        doubtful = [j for j in numeric if table[j].dtype.kind not in ("if" if proofs[j] else "i")]
        if doubtful:
            table[doubtful] = self._parse(data, width, numeric - {*doubtful}, mark)[doubtful]
        columns: list[Parsed | Sequence[object]] = []
        for j in range(named):
            if j in numeric and j not in doubtful:
                values = table[j].to_numpy(dtype=float)
                as_written = proofs[j] == "." and not np.isnan(values).any()
                series = pd.Series(values) if as_written else whole_if_possible(values)
                columns.append(Parsed(series, proofs[j] or ""))
            else:
                cells = np.where(gaps[j], "", table[j]) if gaps[j].any() else np.asarray(table[j])
                columns.append(list(map(str.strip, cells.tolist())))
        return columns

    def _parse(self, data: bytes, width: int, numeric: set[int], mark: str) -> pd.DataFrame:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", pd.errors.DtypeWarning)
                return pd.read_csv(
                    io.BytesIO(data),
                    sep={SPACE: r"\s+", NO_SEPARATOR: "\x1f"}.get(self.separator, self.separator),
                    header=None,
                    names=range(width),
                    dtype={j: object for j in range(width) if j not in numeric},
                    na_values={j: _GAPS if j in numeric else [""] for j in range(width)},
                    keep_default_na=False,
                    skip_blank_lines=False,
                    skipinitialspace=True,
                    decimal=mark,
                    engine="c",
                    **_EXACT,
                )
        except (ValueError, OverflowError):
            raise Irregular from None
