"""The columns' names and units, from a header of one row or several.

A name that the main row gives to one column alone stays. Where that row has a gap or repeats
itself, the rows above and below complete it: "Ann" over "Amp" is "Ann Amp".
"""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import pandas as pd

from podkit.data.columns import fold_name
from podkit.data.notation import known_unit
from podkit.data.source import name_hints
from podkit.files.cells import is_text, number
from podkit.files.grid import Grid, Row, cell_at, filled
from podkit.files.layout import Layout, has_number, header_cells, is_comment

_MOST_ROWS = 4
_BRACKETED = re.compile(r"[\[(]\s*([^\[\]()]*?)\s*[\])]$")
_NO_UNIT = re.compile(
    r"[-–—:=/ ]*|units?:?|n/?a|none|\w+ ?/ ?(0|1|n|no|miss)|no\.?|#", re.IGNORECASE
)


@dataclass(frozen=True)
class Header:
    """Each list has an entry for each column that the header reaches, which may be ""."""

    start: int  # of the readings
    cells: Row = field(default_factory=list)  # the main row
    names: Row = field(default_factory=list)
    full_names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    hints: dict[str, str] = field(default_factory=dict)  # for a name that stands above the header


class RenamedTable(pd.DataFrame):
    """A table whose columns also answer to the names that one row of its header gives them."""

    def __getitem__(self, key: Any) -> Any:
        aliases = name_hints(self)[0]

        def label(name: Any) -> Any:
            return aliases.get(name, name) if isinstance(name, str) and name not in self else name

        return super().__getitem__(list(map(label, key)) if isinstance(key, list) else label(key))

    @property
    def _constructor(self) -> type[RenamedTable]:
        return RenamedTable


def find_header(grid: Grid, layout: Layout) -> Header:
    main, rows = layout.header, grid.rows
    cells = header_cells(rows[main], layout.width)
    if not layout.header_found:
        return Header(layout.start, cells, cells)
    block = {main: cells}
    start = layout.start
    # Initials such as MS and KG pass for units, but a column with no name needs them.
    unnamed = any(cell_at(cells, j) == "" for j in layout.numeric[1:])
    if start == main + 2 and unnamed and not _holds_units(rows[main + 1], layout):
        start -= 1
    unit_rows = [rows[i] for i in range(main + 1, start)]

    def faults(block: dict[int, Row]) -> int:
        names = _names(grid, block, layout)[0]
        counts = Counter(names)
        return sum(
            name == "" or counts[name] > 1 or bool(_plain_unit(name))
            for name in (cell_at(names, j) for j in layout.used or filled(cells))
        )

    def reach_up() -> None:
        while len(block) < _MOST_ROWS and _may_head(rows, top := min(block) - 1, layout):
            if faults({top: rows[top], **block}) >= faults(block):
                break
            block[top] = rows[top]

    named_above = all(is_text(cell_at(rows[main - 1], j)) for j in layout.numeric)
    if named_above and _holds_units(cells, layout) and _may_head(rows, main - 1, layout):
        block, unit_rows = {main - 1: rows[main - 1]}, [cells, *unit_rows]
    reach_up()
    edge = max(layout.used, default=len(cells)) + 1  # a summary may stand beyond it
    while start < min(len(rows), main + _MOST_ROWS):
        if layout.resembles((row := rows[start])[:edge]):
            break
        if _holds_units(row[:edge], layout):
            unit_rows.append(row)
        elif _may_follow(row[:edge], layout) and faults({**block, start: row}) < faults(block):
            block[start] = row
        else:
            break
        start += 1
    start = max(start, layout.start)
    reach_up()

    names, full, units = _names(grid, block, layout)
    hints = {}
    if _may_head(rows, top := min(block) - 1, layout) and not has_number(rows[top]):
        full = _names(grid, {top: rows[top], **block}, layout)[1]
        for j in filled(rows[top]):
            hints[fold_name(rows[top][j])] = (
                f"That name stands in {grid.name_row(top)}, but {grid.name_row(top + 1)} was "
                f"taken for the header. If that is a reading, its {cell_at(rows[top + 1], j)!r} "
                "is not a number."
            )
    for j, name in enumerate(names):
        stated = [_bare(cell_at(row, j)) for row in unit_rows]
        stated = [known_unit(text) or text for text in stated if not _NO_UNIT.fullmatch(text)]
        in_name = _BRACKETED.search(str(name))
        if stated:
            units[j] = stated[0]
        elif in_name and not units[j]:
            units[j] = _plain_unit(in_name[1])
    return Header(start, cells, names, full, units, hints)


def _bare(cell: object) -> str:
    text = str(cell).strip()
    return found[1] if (found := _BRACKETED.fullmatch(text)) else text


def _plain_unit(cell: object) -> str:
    """A unit that can be nothing else: A and M may be inspectors, and Count a name."""
    text = re.sub(r"^in (?=\S)", "", _bare(cell))
    unit = known_unit(text) or ""
    telling = (text == unit or text.lower() == text or len(text) > 3) and len(text) > 1
    return unit if (telling or text in ("%", '"', "°")) and unit != "counts" else ""


def _holds_units(row: Row, layout: Layout) -> bool:
    cells = [cell for j in layout.numeric if (cell := cell_at(row, j)) != ""]
    units = sum(bool(_plain_unit(cell)) for cell in cells)
    others = [
        cell for cell in cells if not _plain_unit(cell) and not _NO_UNIT.fullmatch(_bare(cell))
    ]
    return units > 0 and units >= len(others) and not has_number(row)


def _may_head(rows: list[Row], position: int, layout: Layout) -> bool:
    """Whether the row above the header may belong to it. A title stands alone, at the left."""
    if position < 0 or not (used := filled(rows[position])) or is_comment(rows[position]):
        return False
    return len(used) > 1 or used[0] > min(layout.used, default=0)


def _may_follow(row: Row, layout: Layout) -> bool:
    """Whether the row under the header may belong to it, as "Ann, Bob" or "45, 60" would."""
    if not has_number(row):
        return any(is_text(cell_at(row, j)) for j in layout.used)
    values = [number(row[j]) or 0 for j in filled(row)]
    rising = all(after > before or after == values[0] for before, after in pairwise(values))
    whole = len(set(values)) > 1 and not any(value % 1 for value in values)
    return rising and whole and bool(layout.numeric) and filled(row)[0] > layout.numeric[0]


def _names(grid: Grid, block: dict[int, Row], layout: Layout) -> tuple[Row, list[str], list[str]]:
    """Return each column's name, its name by all the rows, and any unit that stands among them."""
    order, width = sorted(block), max(map(len, block.values()))
    if len(order) == 1:
        return list(block[order[0]]), [""] * width, [""] * width
    parts: list[list[str]] = [[] for _ in range(width)]
    units = [""] * width
    for level, i in enumerate(order):
        under = [any(cell_at(block[k], j) != "" for k in order[level + 1 :]) for j in range(width)]
        for j, cell in enumerate(_spread(grid, i, block[i], under)):
            if parts[j] and _plain_unit(cell):
                units[j] = _plain_unit(cell)
            elif cell != "" and _text(cell) not in parts[j]:
                parts[j].append(_text(cell))
    full = [" ".join(each) for each in parts]
    counts = Counter(each[-1] for each in parts if each)
    main = [_text(cell_at(block.get(layout.header, []), j)) for j in range(width)]
    names: Row = [
        each[-1]
        if each and counts[each[-1]] == 1 and (number(each[-1]) is None or each[-1] == own)
        else whole
        for each, whole, own in zip(parts, full, main, strict=True)
    ]
    return names, full, units


def _spread(grid: Grid, position: int, row: Row, under: list[bool]) -> Row:
    """Repeat a group's name over its columns: its merged range, or else up to the next name."""
    spread = [cell_at(row, j) for j in range(len(under))]
    merges = [m.columns for m in grid.merged if m.rows.start == position and len(m.columns) > 1]
    for j in range(1, len(under)):
        joined = any(j in columns[1:] for columns in merges) if merges else under[j - 1]
        if spread[j] == "" and under[j] and joined:
            spread[j] = spread[j - 1]
    return spread


def _text(cell: object) -> str:
    return " ".join((f"{cell:.15g}" if isinstance(cell, float) else str(cell)).split())


def unique_names(cells: Row, width: int) -> list[str]:
    """Make each name a string, and number its repeats: size, size.1, size.2."""
    given = [_text(cell_at(cells, j)) or f"column {j + 1}" for j in range(width)]
    names, reserved, repeats = [], set(given), dict.fromkeys(given, -1)
    for name in given:
        repeats[name] += 1
        while repeats[name] and f"{name}.{repeats[name]}" in reserved:
            repeats[name] += 1
        names.append(f"{name}.{repeats[name]}" if repeats[name] else name)
    return names
