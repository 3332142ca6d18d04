"""A column of readings taken where there is no flaw, checked and marked for censoring."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from podkit.data.censoring import censor, check_limits, fill_value, undeclared_limits
from podkit.data.columns import check_table, find_column, numeric_values
from podkit.data.scales import Scale
from podkit.data.source import Source
from podkit.errors import PodError, counted
from podkit.numerics import Floats, read_only

_LEAST_MEASURED = 8


@dataclass(frozen=True, eq=False)
class NoiseReadings:
    """A censored reading holds its limit."""

    signal: Floats
    censoring: np.ndarray
    positions: np.ndarray
    name: str
    source: Source
    warnings: tuple[str, ...]

    def check_scale(self, scale: Scale) -> None:
        if (outside := ~scale.accepts(self.signal)).any():
            raise PodError(
                f"That law needs readings above zero, but column {self.name!r} has "
                f"{self.signal[outside][0]:g} in {self.source.name_rows(self.positions[outside])}. "
                "Set noise_floor above zero, or use the normal law."
            )

    def exceedance(self) -> pd.DataFrame:
        """The `count` and `share` of readings that reach each `signal` above the floor."""
        levels = np.unique(self.signal[self.censoring >= 0])
        count = len(self.signal) - np.searchsorted(np.sort(self.signal), levels)
        share = (count - 0.5) / len(self.signal)
        return pd.DataFrame({"signal": levels, "count": count, "share": share})


def noise_readings(
    table: pd.DataFrame,
    signal: str,
    noise_floor: float | None,
    saturation: float | None,
    missing_signal: str,
) -> NoiseReadings:
    source, limits = Source.of(check_table(table)), check_limits(noise_floor, saturation)
    column = find_column(table, signal, "signal")
    values, name, doubts = numeric_values(column, source), str(column.name), list(source.warnings)
    gaps = np.isnan(values)
    if (floor := fill_value(missing_signal, limits[0])) is not None:
        values = np.where(gaps, floor, values)
    elif gaps.any():
        doubts.append(
            f"Left out {counted(int(gaps.sum()), 'row')} with a missing signal in column {name!r}: "
            f"{source.name_rows(np.flatnonzero(gaps))}. If a blank means that the reading was too "
            'low to record, treat blanks as censored with noise_floor and missing_signal="censor".'
        )
    positions = np.flatnonzero(~np.isnan(values))
    clipped, censoring = censor(values[positions], limits)
    measured = clipped[censoring == 0]
    if len(measured) < _LEAST_MEASURED or len(np.unique(measured)) < 3:
        raise PodError(
            f"Column {name!r} has {counted(len(measured), 'reading')} between the limits, with "
            f"{counted(len(np.unique(measured)), 'distinct value')}. A law needs at least "
            f"{_LEAST_MEASURED}, with 3 distinct values, and its tail needs many more."
        )
    doubts += undeclared_limits(values[positions], name, *limits)
    return NoiseReadings(
        read_only(clipped), read_only(censoring), read_only(positions), name, source, tuple(doubts)
    )
