"""Columns of sizes and signals, checked and marked for censoring."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from podkit.data.censoring import (
    BELOW_FLOOR,
    MEASURED,
    SATURATED,
    censor,
    check_limits,
    fill_value,
    undeclared_limits,
)
from podkit.data.grouping import Grouping
from podkit.data.readings import Columns, Devices, Readings, stack_readings
from podkit.data.scales import Scale
from podkit.data.source import Source
from podkit.data.undeclared import undeclared_repeats
from podkit.errors import PodError, check_number, counted
from podkit.numerics import Floats, read_only

# Three parameters, and two degrees of freedom to judge the scatter by.
MIN_READINGS = 5


@dataclass(frozen=True, eq=False)
class Observations:
    """Signal readings in the user's units. A censored reading holds its limit."""

    size: Floats
    signal: Floats
    censoring: np.ndarray  # BELOW_FLOOR, MEASURED or SATURATED
    positions: np.ndarray  # of each reading's row in the table
    size_name: str
    signal_name: str
    noise_floor: float | None
    saturation: float | None
    source: Source
    left_out: tuple[tuple[str, str], ...]  # (what was done, rows)
    warnings: tuple[str, ...]
    grouping: Grouping
    blanks: Readings | None = None

    @property
    def measured(self) -> np.ndarray:
        return self.censoring == MEASURED

    @property
    def censored_count(self) -> int:
        return int(np.count_nonzero(self.censoring))

    def part(self, role: str, label: str) -> "Observations":
        """Return the readings, blanks included, of one "inspector" or "device"."""
        chosen = self.grouping.belongs(role, label)
        blanks = self.blanks and self.blanks.take(self.blanks.grouping.belongs(role, label))
        part = replace(
            self,
            size=read_only(self.size[chosen]),
            signal=read_only(self.signal[chosen]),
            censoring=read_only(self.censoring[chosen]),
            positions=read_only(self.positions[chosen]),
            grouping=self.grouping.take(chosen),
            blanks=blanks if blanks and len(blanks.size) else None,
        )
        _check_enough(part, len(part.size))
        return part

    def check_threshold(self, threshold: object, scale: Scale) -> float:
        """Return a threshold that the instrument can tell readings from."""
        value = check_number("threshold", threshold)
        if self.noise_floor is not None and value < self.noise_floor:
            raise PodError(
                f"The threshold {value:g} is below the noise floor {self.noise_floor:g}, where "
                "a flaw cannot be told from noise. Raise the threshold to the floor or above."
            )
        if self.saturation is not None and value > self.saturation:
            raise PodError(
                f"The threshold {value:g} is above the saturation {self.saturation:g}, which no "
                "reading can exceed. Lower the threshold, and check that both are in raw units."
            )
        if not scale.accepts(value):
            raise PodError(
                f"The threshold {value:g} has no value on the {scale.label} signal scale. "
                f"Use a threshold above {0 - scale.shift:g}, or the linear signal scale."
            )
        return value

    def check_signals(self, scale: Scale) -> None:
        remedy = (
            "Set noise_floor above zero so that such readings are censored, "
            "or use the boxcox signal scale, which shifts them, or the linear one."
        )
        check_domain(self, self.signal, self.signal_name, scale, remedy)

    def facts(self) -> list[tuple[str, str]]:
        """Describe the readings, for a summary."""
        facts = [
            ("Signal", f"{self.signal_name}, {self.signal.min():.4g} to {self.signal.max():.4g}")
        ]
        for label, limit, side in (
            ("Noise floor", self.noise_floor, BELOW_FLOOR),
            ("Saturation", self.saturation, SATURATED),
        ):
            if limit is not None:
                count = int(np.count_nonzero(self.censoring == side))
                facts.append((label, f"{limit:g} ({counted(count, 'reading')} censored)"))
        return [*facts, *self.grouping.facts()]


def check_sizes(data: Observations | Readings, scale: Scale) -> None:
    remedy = "Correct or remove it, or use the linear size scale."
    check_domain(data, data.size, data.size_name, scale, remedy)


def check_domain(
    data: Observations | Readings, values: Floats, name: str, scale: Scale, remedy: str
) -> None:
    outside = ~scale.accepts(values)
    if outside.any():
        needed = "that are not negative" if scale.name == "sqrt" else "above zero"
        raise PodError(
            f"A {scale.label} scale needs values {needed}, but column {name!r} has "
            f"{values[outside][0]:g} in {data.source.name_rows(data.positions[outside])}. {remedy}"
        )


def signal_observations(
    table: pd.DataFrame,
    *,
    size: str,
    signal: str,
    noise_floor: float | None = None,
    saturation: float | None = None,
    missing_signal: str = "omit",
) -> Observations:
    """Take one size and one signal from each row, as from a simulator: size 0 is a size.

    See `podkit.berens` for the arguments.
    """
    limits = check_limits(noise_floor, saturation)
    readings = stack_readings(table, size=size, response=signal, role="signal")
    if readings.grouping.flaws_named:
        raise PodError("This method takes one signal for each run. Give signal= a single column.")
    return _censored(_fill_gaps(readings, missing_signal, limits[0]), None, limits, len(table))


def inspection_observations(
    table: pd.DataFrame,
    *,
    size: str,
    signal: Columns,
    flaw: str | None,
    inspector: str | None,
    device: Devices,
    noise_floor: float | None,
    saturation: float | None,
    missing_signal: str,
    zero_size: str,
) -> Observations:
    """Take the readings of a wide or long table, and set those of blank specimens aside."""
    limits = check_limits(noise_floor, saturation)
    readings = stack_readings(
        table, size=size, response=signal, role="signal",
        flaw=flaw, inspector=inspector, device=device,
    )  # fmt: skip
    flaws, blanks = _fill_gaps(readings, missing_signal, limits[0]).split_blanks(zero_size)
    data = _censored(flaws, blanks, limits, len(table))
    if data.grouping.flaws_named:
        return data
    doubts = undeclared_repeats(table, data.size, data.size_name, data.signal, data.positions)
    return replace(data, warnings=(*data.warnings, *doubts))


def _fill_gaps(readings: Readings, missing_signal: str, floor: float | None) -> Readings:
    if (value := fill_value(missing_signal, floor)) is None:
        return readings.without_gaps(
            "signal",
            "If a blank means that nothing was seen, it is a miss and leaving it out makes a90/95 "
            'too small: treat blanks as censored with noise_floor and missing_signal="censor".',
        )
    return readings.with_gaps_as(value, "Empty, and taken as below the noise floor")


def _censored(
    readings: Readings,
    blanks: Readings | None,
    limits: tuple[float | None, float | None],
    rows: int,
) -> Observations:
    sizes, signals, (floor, ceiling) = readings.size, readings.response, limits
    clipped, censoring = censor(signals, limits)
    warnings = (*readings.warnings, *readings.negative_sizes())
    observations = Observations(
        size=read_only(sizes),
        signal=read_only(clipped),
        censoring=read_only(censoring),
        positions=read_only(readings.positions),
        size_name=readings.size_name,
        signal_name=readings.response_name,
        noise_floor=floor,
        saturation=ceiling,
        source=readings.source,
        left_out=readings.left_out,
        warnings=(*warnings, *undeclared_limits(signals, readings.response_name, floor, ceiling)),
        grouping=readings.grouping,
        blanks=blanks,
    )
    _check_enough(observations, rows)
    return observations


def _check_enough(data: Observations, rows: int) -> None:
    count, flaws = len(data.size), data.grouping.flaw.count
    if flaws < MIN_READINGS:
        found = (
            f"the {count:,} readings come from only {counted(flaws, 'flaw')}"
            if count > flaws
            else f"{count} of {counted(rows, 'row')} have both {data.size_name!r} and "
            f"{data.signal_name!r}"
        )
        raise PodError(
            f"Too few points: {found}{' (blank specimens apart)' if data.blanks else ''}, and a "
            f"fit needs at least {MIN_READINGS}. MIL-HDBK-1823A recommends 40 flaws."
        )
    if np.ptp(data.size) == 0:
        raise PodError(
            f"Column {data.size_name!r} has only one distinct size, {data.size[0]:g}. "
            "A curve needs flaws of several sizes."
        )
    measured = count - data.censored_count
    if measured < MIN_READINGS:
        share = "All" if not measured else f"{data.censored_count:,} of"
        raise PodError(
            f"{share} {count:,} readings in column {data.signal_name!r} are censored, and a fit "
            f"needs at least {MIN_READINGS} between the noise floor and the saturation. "
            "Check that both limits are in the signal's raw units."
        )
    if np.ptp(data.size[data.measured]) == 0:
        raise PodError(
            f"The readings that are not censored have only one distinct size in column "
            f"{data.size_name!r}. Add flaws whose signals lie between the limits."
        )
    if np.ptp(data.signal[data.measured]) == 0:
        raise PodError(
            f"Every measured signal in column {data.signal_name!r} is "
            f"{data.signal[data.measured][0]:g}, so there is no slope and no scatter to fit. "
            "Check that this is the right column."
        )
