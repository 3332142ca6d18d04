"""The false-call rate, from the readings of blank specimens."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from podkit.data.readings import Readings
from podkit.display.text import Summary
from podkit.errors import check_confidence, counted


@dataclass(frozen=True, repr=False)
class FalseCalls:
    """`calls` among the `readings` of blank `specimens`, `specimens_called` of which had any."""

    calls: int
    readings: int
    specimens_called: int
    specimens: int

    @property
    def rate(self) -> float:
        return self.calls / self.readings

    def upper_bound(self, confidence: float = 0.95, *, by_specimen: bool = False) -> float:
        """Return the exact one-sided (Clopper-Pearson) bound on the rate.

        It takes the readings as independent. A scratch can fool every inspector, so
        `by_specimen` bounds the share of specimens that get any call. That share is never below
        the rate, however the readings of a specimen are related.
        """
        level = check_confidence(confidence)
        calls, trials = (
            (self.specimens_called, self.specimens) if by_specimen else (self.calls, self.readings)
        )
        return (
            1.0 if calls == trials else float(special.betaincinv(calls + 1, trials - calls, level))
        )

    def _facts(self) -> list[tuple[str, str]]:
        rate = (
            f"{self.calls:,} in {counted(self.readings, 'reading')}: {100 * self.rate:.3g} %, "
            f"exact 95 % bound {100 * self.upper_bound():.3g} %"
        )
        if self.readings > self.specimens:
            by_specimen = 100 * self.upper_bound(by_specimen=True)
            rate += f" if the readings are independent, and {by_specimen:.3g} % by specimen"
        blanks = f"{self.specimens:,} of size 0, left out of the fit"
        return [("Blank specimens", blanks), ("False calls", rate)]

    def __repr__(self) -> str:
        return str(Summary("False calls", self._facts()))

    def _repr_html_(self) -> str:
        return Summary("False calls", self._facts())._repr_html_()


def count_false_calls(blanks: Readings, called: np.ndarray) -> FalseCalls:
    specimen = blanks.grouping.flaw
    called_specimens = len(np.unique(specimen.codes[called]))
    return FalseCalls(int(called.sum()), len(called), called_specimens, specimen.count)


def doubtful_blanks(blanks: Readings, called: np.ndarray) -> tuple[str, ...]:
    """Warn of a blank that most of three or more readings call a flaw: it may well be one."""
    codes = blanks.grouping.flaw.codes
    readings, calls = np.bincount(codes), np.bincount(codes, called)
    doubtful = ((readings >= 3) & (calls > readings / 2))[codes]
    if not doubtful.any():
        return ()
    return (
        f"Most readings call a flaw in {blanks.source.name_rows(blanks.positions[doubtful])}, "
        f"where column {blanks.size_name!r} is 0. They count as false calls on a blank specimen. "
        "If 0 stands for a missing size, enter the size or empty the cell.",
    )
