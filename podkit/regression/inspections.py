"""What a regression curve knows of its study: blank specimens, inspectors and devices."""

from abc import abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd

from podkit.curve import PodCurve
from podkit.data.false_calls import FalseCalls, count_false_calls, doubtful_blanks
from podkit.data.grouping import Grouping
from podkit.data.readings import Readings
from podkit.errors import PodError, check_choice, warn
from podkit.regression.components import components_table
from podkit.regression.linearise import BoxCoxProfile, Linearised
from podkit.signal_curve import SignalCurve

Curve = TypeVar("Curve", bound=PodCurve)


def curves_by(
    grouping: Grouping, factor: str, refit: Callable[[str, str], Curve], known: Collection[str]
) -> dict[str, Curve]:
    """Call `refit(role, label)` for each level, and issue its warnings but for `known` ones."""
    role = check_choice("factor", factor, ("inspector", "device"))
    if getattr(grouping, role) is None:
        raise PodError(f"This fit names no {role}s. Fit again with {role}= and its column.")
    if grouping.confounding:
        warn(grouping.confounding)
    curves = {}
    for label in getattr(grouping, role).labels:
        try:
            curves[label] = curve = refit(role, label)
        except PodError as error:
            warn(f"There is no curve for {role} {label!r}. {error}")
            continue
        warn(*(f"For {role} {label!r}: {doubt}" for doubt in curve.warnings if doubt not in known))
    return curves


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class InspectionCurve(SignalCurve):
    """A curve from inspections that may repeat, and may include blank specimens."""

    _scaled: Linearised

    @abstractmethod
    def _refit(self, scaled: Linearised) -> "InspectionCurve":
        """The same method and settings on other readings, with no warning issued."""

    @property
    def false_calls(self) -> FalseCalls | None:
        """The calls on blank specimens (size 0) at this threshold, or None if there are none."""
        blanks = self._data.blanks
        return count_false_calls(blanks, self._called(blanks)) if blanks else None

    def variance_components(self) -> pd.DataFrame:
        """Split the scatter by source, by maximum likelihood: its `sd` and `share` of the variance.

        The sd is on the signal's scale, like `sigma`. With censored readings it is good to
        about 1 %.
        """
        if not self._data.grouping.repeated:
            raise PodError(
                "Variance components need readings that share a flaw or an inspector. Give "
                "several signal columns, or flaw= and inspector=."
            )
        return self._components.copy()

    def curves_by(self, factor: str = "inspector") -> dict[str, "InspectionCurve"]:
        """Return a curve for each "inspector" or "device", by name, on this curve's scales.

        One whose readings allow no curve is left out, with a warning that says why.
        """

        def refit(role: str, label: str) -> "InspectionCurve":
            data = self._data.part(role, label)
            profile = BoxCoxProfile(data, self._size_scale.forward(data.size))
            return self._refit(replace(self._scaled, data=data, profile=profile))

        return curves_by(self._data.grouping, factor, refit, self._scaled.warnings)

    @cached_property
    def _components(self) -> pd.DataFrame:
        unit = self._signal_scale.conventional[1]
        return components_table(self._scaled.line, self._data.grouping, unit)

    def _called(self, blanks: Readings) -> np.ndarray:
        saturation = np.inf if self._data.saturation is None else self._data.saturation
        return (blanks.response > self.threshold) | (blanks.response >= saturation)

    def _curve_warnings(self) -> tuple[str, ...]:
        blanks = self._data.blanks
        doubts = doubtful_blanks(blanks, self._called(blanks)) if blanks else ()
        return (*super()._curve_warnings(), *doubts)

    def _facts(self) -> list[tuple[str, str]]:
        return [*super()._facts(), *(self.false_calls._facts() if self.false_calls else ())]

    def _report_tables(self) -> dict[str, pd.DataFrame]:
        repeated = self._data.grouping.repeated
        return {"Variance components": self.variance_components()} if repeated else {}
