"""The record of a diagnostic test, and the table that every `diagnostics()` returns."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from podkit.display.text import WordsTable

SIGNIFICANCE = 0.05
# A fit warns unasked only on strong evidence: at 5 %, one sound data set in seven would warn.
WARNING_LEVEL = 0.001


class Finding(NamedTuple):
    """What one test found. The `verdict` is "ok", "doubtful" or "not tested"."""

    assumption: str
    statistic: float
    p_value: float
    verdict: str
    meaning: str

    @classmethod
    def of(
        cls,
        assumption: str,
        statistic: float,
        p_value: float,
        sound: str,
        doubtful: str,
        untested: str = "There are too few readings or distinct sizes.",
    ) -> Finding:
        """Choose the verdict and its words by the p-value, which is NaN if there was no test."""
        if math.isnan(p_value):
            verdict = "not tested", untested
        elif p_value < SIGNIFICANCE:
            verdict = "doubtful", doubtful
        else:
            verdict = "ok", sound
        return cls(assumption, float(statistic), float(p_value), *verdict)


def findings_table(findings: Mapping[str, Finding]) -> pd.DataFrame:
    names = pd.Index(list(findings), name="test")
    return WordsTable(list(map(tuple, findings.values())), names, list(Finding._fields))
