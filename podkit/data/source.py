"""Where a table came from, so that a message can name the row of the user's file."""

import hashlib
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from podkit.doubts import Doubt, as_doubt

_KEY, _DOUBTS, _KEPT = "podkit", "podkit_doubts", "podkit_kept"
_ROWS_NAMED = 5


def checksum(table: pd.DataFrame) -> str:
    """Return the SHA-256 of the table's values, in order."""
    try:
        hashes = pd.util.hash_pandas_object(table, index=False)
    except TypeError:  # cells that hold lists or the like
        hashes = pd.util.hash_pandas_object(table.astype(str), index=False)
    return hashlib.sha256(hashes.to_numpy().tobytes()).hexdigest()


def _fingerprint(table: pd.DataFrame) -> int:
    """Changes if a value or the order does, like `checksum`, in a tenth of the time."""
    code = 0
    for _, column in table.items():
        values = np.asarray(column)
        if values.dtype.kind in "iufb":
            data = values.tobytes()
        else:
            try:
                text = "\0".join(cells := values.tolist())
            except TypeError:
                text = "\0".join(map(str, cells))
            data = text.encode(errors="replace")
        code = zlib.crc32(data, code)
    return code


@dataclass(frozen=True, eq=False)
class Origin:
    """What reading a file, or one of its sheets, found out beside the values."""

    rows: np.ndarray  # the number of each in the file; of its column, if `transposed`
    sheets: Sequence[tuple[str, int]] = ()  # each one's name and count of rows
    transposed: bool = False
    warnings: Sequence[Doubt] = ()
    notes: Sequence[tuple[str, str]] = ()  # lines for the summary
    units: Mapping[str, str] = field(default_factory=dict)
    aliases: Mapping[str, str] = field(default_factory=dict)  # other names of columns
    hints: Mapping[str, str] = field(default_factory=dict)  # why a name, or any (""), is no column
    copies: Mapping[str, Sequence[int]] = field(default_factory=dict)  # merged with the cell above
    renamed: bool = False  # if the header's main row alone would give other names


def record_source(table: pd.DataFrame, name: str, sha256: str, origin: Origin) -> None:
    """Note in `table.attrs` the file's name and checksum, and each row's place in the file."""
    offsets = origin.rows - np.arange(len(table))
    # Runs and strings, not one number per row: pandas copies attrs at every operation.
    starts = np.flatnonzero(np.diff(offsets, prepend=offsets[0] - 1))
    record: dict[str, Any] = {
        "name": name,
        "sha256": sha256,
        "sheets": [list(sheet) for sheet in origin.sheets],
        "transposed": origin.transposed,
        "warnings": list(origin.warnings),
        "notes": [list(note) for note in origin.notes],
        "aliases": dict(origin.aliases),
        "hints": dict(origin.hints),
        "spans": {name: [unit, *_span(table[name])] for name, unit in origin.units.items()},
        "fingerprint": _fingerprint(table),
        "columns": list(table.columns),
        "run_starts": starts.tolist(),
        "run_offsets": offsets[starts].tolist(),
    }
    labels = _file_rows(record, len(table)) if origin.copies else pd.Index([])
    record["copies"] = {
        name: "\0".join(map(str, labels[list(rows)])) for name, rows in origin.copies.items()
    }
    table.attrs[_KEY], table.attrs["units"] = record, dict(origin.units)


def name_hints(table: pd.DataFrame) -> tuple[Mapping[str, str], Mapping[str, str]]:
    """Return the columns' other names, and why one may not be found."""
    record = table.attrs.get(_KEY, {})
    return record.get("aliases", {}), record.get("hints", {})


def column_letters(number: int) -> str:
    """Return "A" for 1 and "AA" for 27."""
    rest, last = divmod(number - 1, 26)
    return (column_letters(rest) if rest else "") + chr(ord("A") + last)


def _file_rows(record: Mapping[str, Any], count: int) -> pd.Index:
    positions = np.arange(count)
    runs = np.searchsorted(record["run_starts"], positions, side="right") - 1
    rows = pd.Index(positions + np.asarray(record["run_offsets"], dtype=int)[runs])
    if record["transposed"]:
        rows = rows.map(column_letters)
    if len(record["sheets"]) < 2:
        return rows
    sheets = (title for title, length in record["sheets"] for _ in range(length))
    return pd.Index([f"{title}!{row}" for title, row in zip(sheets, rows, strict=True)])


def _span(column: pd.Series) -> list[float]:
    values = column if column.dtype.kind in "iuf" else pd.to_numeric(column, errors="coerce")
    return [float(values.min()), float(values.max())] if values.notna().any() else [0.0, 0.0]


def _units(table: pd.DataFrame) -> dict[str, str]:
    """A column that has left the range that it was read with has been converted since."""
    given = table.attrs.get("units")
    units = dict(given) if isinstance(given, Mapping) else {}
    for name, (unit, low, high) in table.attrs.get(_KEY, {}).get("spans", {}).items():
        if units.get(name) == unit and list(table.columns).count(name) == 1:
            least, most = _span(table[name])
            if least < low or most > high:
                del units[name]
    return units


def mark_synthetic(table: pd.DataFrame) -> pd.DataFrame:
    """Flag a table as synthetic, so that every summary and figure made from it says so."""
    table.attrs["synthetic"] = True
    return table


def mark_doubtful(table: pd.DataFrame, doubts: list[Doubt]) -> list[Doubt]:
    """Note doubts about how a table was made, so that every fit of it repeats them."""
    if doubts:
        table.attrs[_DOUBTS] = list(doubts)
    return doubts


def keep_rows(
    table: pd.DataFrame, kept: np.ndarray, words: str, column: str | None = None
) -> pd.DataFrame:
    """Return some rows, which still know their file, their place in it, and why they were kept."""
    whole, part = Source.of(table), table.loc[kept, [column] if column else slice(None)].copy()
    part.attrs[_KEPT] = checksum(part), replace(whole, rows=whole.rows[kept], selection=words)
    return part


@dataclass(frozen=True, eq=False)
class Source:
    """A table's origin. `rows` holds file row numbers if `file` is set, else index labels."""

    rows: pd.Index
    file: str | None
    sha256: str
    synthetic: bool
    sheet: str | None = None
    warnings: tuple[Doubt, ...] = ()  # from reading the file
    units: Mapping[str, str] = field(default_factory=dict)  # by column
    selection: str = ""  # which of the file's rows these are, if not all
    notes: tuple[tuple[str, str], ...] = ()  # what reading the file left out, for the summary
    copies: Mapping[str, str] = field(default_factory=dict)
    noun: str = "row"  # what a row of the table is in the file

    def __deepcopy__(self, _memo: object) -> "Source":
        return self  # it never changes, and pandas copies attrs at every operation

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Source":
        if (kept := table.attrs.get(_KEPT)) and kept[0] == checksum(table):
            return kept[1]
        synthetic = bool(table.attrs.get("synthetic"))
        record = table.attrs.get(_KEY)
        saved = [*record["warnings"]] if record else []
        warnings = tuple(map(as_doubt, [*saved, *table.attrs.get(_DOUBTS, ())]))
        notes = tuple(map(tuple, record.get("notes", ()))) if record else ()
        units = _units(table)
        # Once a table is edited, sorted or filtered, the file no longer describes it.
        if (
            record
            and set(record["columns"]) <= set(table.columns)
            and record.get("fingerprint") == _fingerprint(table[record["columns"]])
        ):
            sheet = ", ".join(title for title, _ in record["sheets"]) or None
            return cls(
                _file_rows(record, len(table)), record["name"], record["sha256"], synthetic, sheet,
                warnings, units, notes=notes, copies=record["copies"],
                noun="column" if record["transposed"] else "row",
            )  # fmt: skip
        rows = table.index.copy()
        return cls(rows, None, checksum(table), synthetic, None, warnings, units, notes=notes)

    def copied(self, column: object) -> np.ndarray:
        """Tell in which rows a column's cell is merged with the one above."""
        if (labels := self.copies.get(str(column))) is None:
            return np.zeros(len(self.rows), dtype=bool)
        return self.rows.astype(str).isin(labels.split("\0"))

    def name_rows(self, positions: Sequence[int] | np.ndarray, *, every: bool = False) -> str:
        """Return "row 7 of cracks.csv" or "rows 3, 4, 9, 12, 13 and 20 more (by index)"."""
        unique = np.unique(positions)
        shown = unique if every else unique[:_ROWS_NAMED]
        labels = ", ".join(str(label) for label in self.rows[shown])
        more = f" and {len(unique) - len(shown):,} more" if len(shown) < len(unique) else ""
        where = f"of {self.file}" if self.file else "(by index)"
        noun = self.noun if len(unique) == 1 else f"{self.noun}s"
        return f"{noun} {labels}{more} {where}"
