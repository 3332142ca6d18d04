"""Finding a column by name, and reading it as numbers."""

import datetime
import difflib
import numbers
import re
import unicodedata

import numpy as np
import pandas as pd

from podkit.data.source import Source
from podkit.errors import PodError, counted
from podkit.numerics import Floats

_NAMES_LISTED = 20
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def check_table(table: object) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame):
        raise PodError(
            f"Expected a pandas DataFrame, not a {type(table).__name__}. "
            "Load a file with podkit.read_table(path)."
        )
    if table.empty:
        raise PodError("The table has no rows. Check the file, the sheet and any filter.")
    return table


def fold_name(name: object) -> str:
    """Return a name with case, spacing and Unicode form evened out, for matching."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).split()).casefold()


def find_column(table: pd.DataFrame, name: object, role: str) -> pd.Series:
    """Return the column that `name` means, regardless of case and surrounding space."""
    if not isinstance(name, str | numbers.Real):
        raise PodError(f"{role}= takes the name of a column, not a {type(name).__name__}.")
    labels = [str(label) for label in table.columns]
    matches = [i for i, label in enumerate(labels) if label == str(name)] or [
        i for i, label in enumerate(labels) if fold_name(label) == fold_name(name)
    ]
    if len(matches) == 1:
        column = table.iloc[:, matches[0]]
        return column if isinstance(column.name, str) else column.rename(labels[matches[0]])
    if matches:
        raise PodError(
            f"{role}={name!r} matches {len(matches)} columns: "
            f"{', '.join(repr(labels[i]) for i in matches)}. Give the exact name, or rename them."
        )
    by_folded = {fold_name(label): label for label in labels}
    close = difflib.get_close_matches(fold_name(name), by_folded, n=3, cutoff=0.5)
    hint = f" Did you mean {' or '.join(repr(by_folded[c]) for c in close)}?" if close else ""
    listed = ", ".join(map(repr, labels[:_NAMES_LISTED]))
    more = f" and {len(labels) - _NAMES_LISTED} more" if len(labels) > _NAMES_LISTED else ""
    raise PodError(f"There is no column {name!r} for {role}.{hint} The columns are {listed}{more}.")


def numeric_values(column: pd.Series, source: Source) -> Floats:
    """Return a column as floats, with NaN for blanks. Text and infinities are errors."""
    if column.dtype.kind in "iuf":
        values = column.to_numpy(dtype=float, na_value=np.nan)
    else:
        parsed = [_cell_number(cell) for cell in column]
        text = [position for position, value in enumerate(parsed) if value is None]
        if text:
            raise PodError(_not_a_number(column, text, source))
        values = np.array(parsed, dtype=float)
    infinite = np.flatnonzero(np.isinf(values))
    if len(infinite):
        raise PodError(
            f"Column {column.name!r} is infinite in {source.name_rows(infinite)}. "
            "Enter the reading; for a saturated one, enter the limit and pass it as saturation."
        )
    return values


def _cell_number(cell: object) -> float | None:
    """Return a cell's number, NaN if it is blank, or None if it is anything else."""
    if isinstance(cell, str):
        text = cell.strip()
        return np.nan if not text else float(text) if _PLAIN_NUMBER.fullmatch(text) else None
    if isinstance(cell, numbers.Real) and not isinstance(cell, bool):
        return float(cell)
    return np.nan if pd.isna(cell) is True else None


def _not_a_number(column: pd.Series, positions: list[int], source: Source) -> str:
    cell = str(column.iloc[positions[0]]).strip()
    if cell.startswith(("<", "≤")):
        remedy = "For a reading below the noise, enter the limit and pass it as noise_floor."
    elif cell.startswith((">", "≥")):
        remedy = "For a saturated reading, enter the limit and pass it as saturation."
    elif re.fullmatch(r"[+-]?[\d.]*,[\d,.]+", cell):
        remedy = "Its comma may mark decimals or thousands: write it with a decimal point only."
    elif isinstance(column.iloc[positions[0]], datetime.date | datetime.time):
        remedy = "A spreadsheet may have turned a number such as 1.5 into a date: type it again."
    else:
        remedy = "Enter a plain number with no unit, or remove the row."
    others = f" So do {counted(len(positions) - 1, 'more row')}." if len(positions) > 1 else ""
    return (
        f"Column {column.name!r} holds {cell[:60]!r} in {source.name_rows(positions[:1])}, "
        f"which is not a number.{others} {remedy}"
    )
