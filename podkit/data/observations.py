"""Columns of sizes and signals, checked and marked for censoring."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from podkit.data.columns import check_table, find_column, numeric_values
from podkit.data.scales import Scale
from podkit.data.source import Source
from podkit.errors import PodError, check_choice, check_number, counted
from podkit.numerics import Floats, read_only

# Three parameters, and two degrees of freedom to judge the scatter by.
MIN_READINGS = 5
BELOW_FLOOR, MEASURED, SATURATED = -1, 0, 1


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
    left_out: tuple[tuple[str, str], ...]  # (reason, rows)
    warnings: tuple[str, ...]

    @property
    def measured(self) -> np.ndarray:
        return self.censoring == MEASURED

    @property
    def censored_count(self) -> int:
        return int(np.count_nonzero(self.censoring))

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

    def check_sizes(self, scale: Scale) -> None:
        remedy = "Correct or remove it, or use the linear size scale."
        self._check_domain(self.size, self.size_name, scale, remedy)

    def check_signals(self, scale: Scale) -> None:
        remedy = (
            "Set noise_floor above zero so that such readings are censored, "
            "or use the boxcox signal scale, which shifts them, or the linear one."
        )
        self._check_domain(self.signal, self.signal_name, scale, remedy)

    def _check_domain(self, values: Floats, name: str, scale: Scale, remedy: str) -> None:
        outside = ~scale.accepts(values)
        if outside.any():
            needed = "that are not negative" if scale.name == "sqrt" else "above zero"
            raise PodError(
                f"A {scale.label} scale needs values {needed}, but column {name!r} has "
                f"{values[outside][0]:g} in {self.source.name_rows(self.positions[outside])}. "
                f"{remedy}"
            )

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
        return facts


def signal_observations(
    table: pd.DataFrame,
    *,
    size: str,
    signal: str,
    noise_floor: float | None = None,
    saturation: float | None = None,
    missing_signal: str = "omit",
) -> Observations:
    """Take one size and one signal from each row. See `podkit.berens` for the arguments."""
    source = Source.of(check_table(table))
    floor, ceiling = _check_limits(noise_floor, saturation)
    size_column = find_column(table, size, "size")
    signal_column = find_column(table, signal, "signal")
    size_name, signal_name = str(size_column.name), str(signal_column.name)
    if size_name == signal_name:
        raise PodError(f"size and signal both name column {size_name!r}. Choose two columns.")
    sizes, signals = numeric_values(size_column, source), numeric_values(signal_column, source)

    warnings, left_out = [], []
    no_size = np.flatnonzero(np.isnan(sizes))
    if len(no_size):
        left_out.append((f"no {size_name}", source.name_rows(no_size, every=True)))
        warnings.append(
            f"Left out {counted(len(no_size), 'row')} with a missing size in column "
            f"{size_name!r}: {source.name_rows(no_size)}. Enter the sizes to use them."
        )
    no_signal = np.flatnonzero(np.isnan(signals) & ~np.isnan(sizes))
    if check_choice("missing_signal", missing_signal, ("omit", "censor")) == "censor":
        if floor is None:
            raise PodError(
                'missing_signal="censor" treats a blank as a reading below the noise floor. '
                "Give noise_floor too."
            )
        signals = np.where(np.isnan(signals), floor, signals)
    elif len(no_signal):
        left_out.append((f"no {signal_name}", source.name_rows(no_signal, every=True)))
        warnings.append(
            f"Left out {counted(len(no_signal), 'row')} with a missing signal in column "
            f"{signal_name!r}: {source.name_rows(no_signal)}. If a blank means that nothing was "
            "seen, it is a miss and leaving it out makes a90/95 too small: treat blanks as "
            'censored with noise_floor and missing_signal="censor".'
        )

    positions = np.flatnonzero(~np.isnan(sizes) & ~np.isnan(signals))
    sizes, signals = sizes[positions], signals[positions]
    censoring = np.full(len(positions), MEASURED, dtype=np.int8)
    if floor is not None:
        censoring[signals <= floor] = BELOW_FLOOR
    if ceiling is not None:
        censoring[signals >= ceiling] = SATURATED
    if (sizes < 0).any():
        warnings.append(
            f"Column {size_name!r} has a negative size in "
            f"{source.name_rows(positions[sizes < 0])}. If it stands for a missing value, blank it."
        )
    observations = Observations(
        size=read_only(sizes),
        signal=read_only(np.clip(signals, floor, ceiling)),
        censoring=read_only(censoring),
        positions=read_only(positions),
        size_name=size_name,
        signal_name=signal_name,
        noise_floor=floor,
        saturation=ceiling,
        source=source,
        left_out=tuple(left_out),
        warnings=(*warnings, *_undeclared_limits(signals, signal_name, floor, ceiling)),
    )
    _check_enough(observations, len(table))
    return observations


def _check_limits(noise_floor: object, saturation: object) -> tuple[float | None, float | None]:
    floor = None if noise_floor is None else check_number("noise_floor", noise_floor)
    ceiling = None if saturation is None else check_number("saturation", saturation)
    if floor is not None and ceiling is not None and floor >= ceiling:
        raise PodError(
            f"The noise floor {floor:g} must be below the saturation {ceiling:g}. "
            "Swap or correct them."
        )
    return floor, ceiling


def _undeclared_limits(
    signals: Floats, name: str, floor: float | None, ceiling: float | None
) -> list[str]:
    """Warn of a pile of equal readings at either end, the mark of a limit not declared."""
    values, counts = np.unique(signals, return_counts=True)
    if len(values) < 3:
        return []
    least_pile = max(5, 0.05 * len(signals), 2 * counts[1:-1].max())
    return [
        f"{counts[end]:,} readings in column {name!r} equal the {which} value, {values[end]:g}. "
        f"If that is a limit of the instrument, pass {argument}={values[end]:g} so that they are "
        "censored; taken as measured, they bias the curve."
        for end, which, argument, declared in (
            (0, "lowest", "noise_floor", floor is not None and floor >= values[0]),
            (-1, "highest", "saturation", ceiling is not None and ceiling <= values[-1]),
        )
        if not declared and counts[end] >= least_pile
    ]


def _check_enough(data: Observations, rows: int) -> None:
    count = len(data.size)
    if count < MIN_READINGS:
        raise PodError(
            f"Too few points: {count} of {counted(rows, 'row')} have both {data.size_name!r} and "
            f"{data.signal_name!r}, and a fit needs at least {MIN_READINGS}. "
            "MIL-HDBK-1823A recommends 40 flaws."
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
