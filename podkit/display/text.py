"""Numbers, tables and summaries as text and as HTML. Users' text is always escaped."""

from __future__ import annotations

import math
import sys
import textwrap
from collections.abc import Iterable, Sequence
from html import escape

import numpy as np
import pandas as pd

from podkit.errors import SPELL_OUT

# Jupyter would otherwise typeset whatever lies between two dollar signs.
_NO_MATH = 'class="tex2jax_ignore mathjax_ignore"'
_CELL = 'style="text-align:left;vertical-align:top;padding:2px 10px;line-height:1.4"'
_INDENT = " " * 4
_WARNING_COLOUR, _ERROR_COLOUR = "#de8f05", "#d55e00"


def significant(value: float) -> str:
    """Format a size to four significant digits, keeping trailing zeros."""
    if not math.isfinite(value):
        return str(value)
    return f"{value:.0f}" if 999.95 <= abs(value) < 1e7 else f"{value:#.4g}"


def size_label(probability: float, confidence: float | None) -> str:
    return f"a{100 * probability:.6g}" + (f"/{100 * confidence:.6g}" if confidence else "")


def size_text(size: float) -> str:
    return "unbounded" if size == math.inf else significant(size)


def percent(chance: float) -> str:
    if 0 < chance < 1e-6:
        return "< 0.0001 %"
    if 0 < chance < 1e-5:
        return f"{100 * chance:.4f} %"
    return f"{100 * chance:.3g} %"


def with_decimals(values: pd.Series, decimals: int) -> pd.Series:
    """A column whose points line up."""
    return values.map(lambda value: "" if pd.isna(value) else f"{value:z.{decimals}f}")


def listed(words: Sequence[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def shortened(text: str, length: int) -> str:
    """The text on one line, cut to `length` characters."""
    line = " ".join(text.split())
    return line if len(line) <= length else line[: length - 1] + "…"


def spreadsheet_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run, or that starts with one."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@", "'")) else text


def notice_html(message: str, *, error: bool = False) -> str:
    colour, word = (_ERROR_COLOUR, "Error") if error else (_WARNING_COLOUR, "Warning")
    style = f"border-left:4px solid {colour};padding:2px 8px;margin:4px 0;line-height:1.4"
    return f'<div {_NO_MATH} style="{style};max-width:60em"><b>{word}:</b> {escape(message)}</div>'


def text_html(text: str) -> str:
    return f'<div {_NO_MATH} style="white-space:pre-wrap;line-height:1.4">{escape(text)}</div>'


def facts_html(facts: Iterable[tuple[str, str]]) -> str:
    rows = "".join(
        f"<tr><th {_CELL}>{escape(name)}</th><td {_CELL}>{escape(value)}</td></tr>"
        for name, value in facts
    )
    return f"<table {_NO_MATH}>{rows}</table>"


def table_html(table: pd.DataFrame) -> str:
    """Render a table in full: pandas would cut long sentences short."""
    if not isinstance(table.index, pd.RangeIndex):
        unnamed = [name or "" for name in table.index.names]
        table = table.reset_index(names=unnamed, allow_duplicates=True)
    head = "".join(f"<th {_CELL}>{escape(str(name))}</th>" for name in table.columns)
    body = "".join(
        "<tr>" + "".join(f"<td {_CELL}>{escape(_cell(value))}</td>" for value in row) + "</tr>"
        for row in table.itertuples(index=False)
    )
    return f"<table {_NO_MATH}><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def _cell(value: object) -> str:
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else f"{value:.4g}"
    return str(value)


def titled(title: str, synthetic: bool) -> str:
    return f"{title} (synthetic data)" if synthetic else title


def printable(text: str) -> str:
    """Spell out what standard output cannot encode, such as λ in Windows' cp1252."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, SPELL_OUT).decode(encoding)


def _holds_sentences(column: pd.Series) -> bool:
    return any(isinstance(cell, str) and cell.endswith(".") for cell in column)


class WordsTable(pd.DataFrame):
    """A DataFrame that holds sentences, which a notebook and a terminal show whole."""

    def __repr__(self) -> str:
        """The short columns as a table, with each row's sentences under it."""
        long = [name for name, column in self.items() if _holds_sentences(column)]
        short = pd.DataFrame(self).drop(columns=long)
        lines = short.to_string(float_format="{:.4g}".format).splitlines()
        heading, rows = lines[: len(lines) - len(self)], lines[len(lines) - len(self) :]
        shown = list(heading)
        for row, texts in zip(rows, self[long].to_numpy(), strict=True):
            shown.append(row)
            for text in texts:
                shown += textwrap.wrap(
                    str(text), 96, initial_indent=_INDENT, subsequent_indent=_INDENT
                )
        return printable("\n".join(shown))

    def _repr_html_(self) -> str:
        return table_html(self)


class Summary(str):
    """Plain text that a notebook shows as a table: a heading, facts, any table, and warnings."""

    heading: str
    facts: tuple[tuple[str, str], ...]
    warnings: tuple[str, ...]
    _table: pd.DataFrame | None

    def __new__(
        cls,
        heading: str,
        facts: Sequence[tuple[str, str]],
        warnings: Sequence[str] = (),
        table: pd.DataFrame | None = None,
    ) -> Summary:
        width = max((len(name) for name, _ in facts), default=0)
        lines = [heading, *(f"  {name:<{width}}  {value}" for name, value in facts)]
        if table is not None:
            labelled = not isinstance(table.index, pd.RangeIndex)
            lines.append(table.to_string(index=labelled, float_format="{:.4g}".format))
        summary = super().__new__(cls, "\n".join(lines + [f"Warning: {w}" for w in warnings]))
        summary.heading, summary.facts, summary.warnings = heading, tuple(facts), tuple(warnings)
        summary._table = table
        return summary

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Summary, (self.heading, self.facts, self.warnings, self._table)

    def __str__(self) -> str:
        return printable(self)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        heading = f"<b {_NO_MATH}>{escape(self.heading)}</b>"
        facts = facts_html(self.facts) if self.facts else ""
        table = "" if self._table is None else table_html(self._table)
        return f"<div>{heading}{facts}{table}{''.join(map(notice_html, self.warnings))}</div>"
