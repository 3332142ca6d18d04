"""What a regression says about groups of readings that differ. Each family has its own tests."""

import pandas as pd

from podkit.data.grouping import Factor
from podkit.data.readings import Readings
from podkit.doubts import Doubt
from podkit.messages import Remedy, advice


def undeclared_groups(
    column: pd.Series,
    groups: Factor,
    readings: Readings,
    method: str | None,
    how: str,
    sloped: bool,
) -> Doubt:
    """The groups of a column that was not passed differ.

    `method` is one that can take the column as a factor, if there is one.
    """
    name = str(column.name)
    as_factor: Remedy = {"method": method, "factors": [name]}
    if sloped:
        as_factor["slopes"] = [name]
    # A few numbers are more likely settings or codes than a quantity with a straight effect.
    if column.dtype.kind in "iuf" and column.nunique() > 2:
        as_factor["categories"] = [name]
    return Doubt(
        "undeclared-groups",
        f"The readings differ between the {groups.count} groups in column {name!r}: {how}.",
        "The fit does not allow for that, so a90/95 may be too small.",
        _as_random(name, groups, readings),
        advice(as_factor, condition="Only if service uses these very settings") if method else "",
        subject=f"column {name!r}",
    )


def _as_random(name: str, groups: Factor, readings: Readings) -> str:
    grouping = readings.grouping
    if grouping.readings_per_flaw == 1 and groups.determines(Factor.of(readings.size)):
        return advice({"flaw": name}, condition="If it names the flaws")
    if grouping.inspector is None:
        return advice({"inspector": name}, reason=" for a bound that holds for a new one")
    return ""


def dead_channel(role: str, label: str, sign: str) -> Doubt:
    """`sign` says what shows that an inspector, device or column does not respond to the size."""
    return Doubt(
        "dead-channel",
        sign,
        "Pooling those readings distorts the curve. Check for a dead channel or shifted rows. "
        "Leave them out only if you find a fault that could not happen in service.",
        subject=f"{role} {label!r}",
    )
