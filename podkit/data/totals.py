"""Refusing a row of totals or averages, which would pass for one very influential flaw."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from podkit.errors import PodError

_LABEL = re.compile(
    r"((grand |sub-? ?)?totals?|totale?s?|gesamt\w*|summe|somme)(\b.*)?|(sum|suma|mean|average"
    r"|avg|median|std\.?( ?dev\w*)?|st\.? ?dev|sd|standard deviation|min(imum)?|max(imum)?|count"
    r"|mittelwert|moyenne|media|promedio|итого|合計|合计|平均) ?[:.=]?",
    re.IGNORECASE,
)
_LAST_ROWS = 8
_LEAST_ROWS = 5


def refuse_totals(table: pd.DataFrame, name_row: Callable[[int], str]) -> None:
    found = _labelled(table) or _unlabelled(table)
    if found:
        raise PodError(
            f"There is a totals row, or another summary, in {name_row(found[0])}: {found[1]}. It "
            "is not a flaw, and would distort the fit. Delete that row, and any like it."
        )


def _labelled(table: pd.DataFrame) -> tuple[int, str] | None:
    for position, (_, column) in enumerate(table.items()):
        if column.dtype.kind != "O":
            continue
        counts = column.value_counts()
        texts = [cell for cell in counts.index if isinstance(cell, str)]
        among_numbers = 2 * counts[texts].sum() < counts.sum()
        for label in filter(_LABEL.fullmatch, texts):
            row = int(np.argmax((column == label).to_numpy()))
            # A label leads its row. Max may be an inspector, who has many rows.
            leads = table.iloc[row, :position].isna().all()
            closing = counts[label] == 1 and row >= len(table) - _LAST_ROWS
            beside_table = 2 * counts.sum() < len(table) and not closing
            if leads and not beside_table and (among_numbers or closing or "otal" in label):
                return row, f"it is labelled {label!r}"
    return None


def _unlabelled(table: pd.DataFrame) -> tuple[int, str] | None:
    if len(table) <= _LEAST_ROWS:
        return None
    values = table.select_dtypes("number").to_numpy(dtype=float)
    above = np.ma.masked_invalid(values[:-1])
    telling = np.isfinite(values[-1]) & (np.ma.filled(above.std(axis=0), 0) > 0)
    above, last = above[:, telling], values[-1, telling]
    if not len(last):
        return None
    # Among a few hits or signed values, the last one may equal the sum by chance.
    convincing = (above.min(axis=0) >= 0) & ((above > 0).sum(axis=0) >= _LEAST_ROWS)
    sums = np.isclose(last, above.sum(axis=0), rtol=1e-3, atol=0) & convincing
    if sums.sum() >= min(2, len(last)):
        return len(table) - 1, "its numbers are the sums of those above"
    if len(last) > 1 and np.isclose(last, above.mean(axis=0), rtol=1e-6, atol=0).all():
        return len(table) - 1, "its numbers are the means of those above"
    return None
