"""Spending one budget on a smaller δ, a larger α, or some of each."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from podkit.display.text import Summary, table_html
from podkit.errors import PodError, check_choice, check_number
from podkit.numerics import Floats
from podkit.risk.decisions import (
    CRITERIA,
    Technique,
    criteria,
    plain_numbers,
    plot_cost_map,
    point_of,
)
from podkit.risk.points import OperatingPoint, operating_point, probabilities

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_START = "start"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Strategies:
    """What each use of a budget achieves.

    Attributes
    ----------
    table : DataFrame
        For "start" and each strategy: `alpha_share`, `alpha`, `delta`, `pfa`, `pod`, the three
        costs, and the `saving` on the start by the chosen criterion.
    best : str
        The cheapest row. It is "start" if no strategy helps.
    best_share : float
        Of all splits, in steps of 0.001, the share for α that costs least.
    by : str
        The criterion.
    warnings : tuple of str
        The doubts about the starting ROC curve.
    """

    table: pd.DataFrame
    best: str
    best_share: float
    by: str
    warnings: tuple[str, ...]
    _techniques: dict[str, Technique]
    _setting: dict[str, Any]

    def summary(self) -> Summary:
        """Return the best strategy, and the best of all splits."""
        split = f"{100 * self.best_share:.3g} % on α, {100 * (1 - self.best_share):.3g} % on δ"
        facts = [("Cheapest", str(self.best)), ("Best split of the budget", split)]
        note = " (synthetic data)" * getattr(self._techniques[_START], "_synthetic", False)
        return Summary(f"{CRITERIA[self.by]}, for one budget{note}", facts, self.warnings)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the cost map, with an arrow from the start to each strategy."""
        from podkit.display.costs import draw_moves

        ax = plot_cost_map(self._techniques, by=self.by, ax=ax, **self._setting)
        draw_moves(ax, self.table[["pfa", "pod"]].to_numpy())
        return ax

    def __repr__(self) -> str:
        return f"{self.summary()}\n\n{self.table.to_string()}"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_() + table_html(self.table)


def compare_strategies(
    start: Technique,
    *,
    alpha_gain: float,
    delta_gain: float,
    prevalence: float,
    inspection: float,
    repair: float,
    failure: float,
    shares: Mapping[str, float] | None = None,
    by: str = "no_detection",
) -> Strategies:
    """Compare ways to improve a technique for one budget (Schoefs and Boéro 2013, section 5.1).

    Parameters
    ----------
    start : RocCurve or OperatingPoint
        The technique today.
    alpha_gain, delta_gain : float
        What the whole budget buys: α raised by so many degrees, or δ lowered by so much. A part
        of the budget buys that part of the gain.
    prevalence, inspection, repair, failure : float
        As in `cost_overrun`.
    shares : dict, optional
        Each strategy's name and the share that it spends on α. The default is the paper's: S1
        spends nothing on α, S2 half, and S3 all.
    by : {"no_detection", "detection", "expected_cost"}
    """
    by, origin = check_choice("by", by, CRITERIA), point_of("start", start)
    turn, gain = check_number("alpha_gain", alpha_gain), check_number("delta_gain", delta_gain)
    if not (0 <= gain <= origin.delta and 0 <= origin.alpha + turn <= 90):
        raise PodError(
            f"From α = {origin.alpha:.4g}° and δ = {origin.delta:.4g}, alpha_gain must lie between "
            f"{-origin.alpha:.4g} and {90 - origin.alpha:.4g}, and delta_gain between 0 and "
            f"{origin.delta:.4g}; they are {turn:g} and {gain:g}."
        )
    shares = {"S1": 0.0, "S2": 0.5, "S3": 1.0} if shares is None else shares
    if not isinstance(shares, Mapping) or _START in shares:
        raise PodError(
            f"shares must map each strategy's name, other than {_START!r}, to the share spent on "
            'α, as in {"training": 0.25}.'
        )
    setting = plain_numbers(
        prevalence=prevalence, inspection=inspection, repair=repair, failure=failure
    )

    def bought(share: Floats) -> OperatingPoint:
        return operating_point(
            alpha=origin.alpha + share * turn, delta=origin.delta - (1 - share) * gain
        )

    points = {_START: origin}
    for name, share in shares.items():
        what = f"The share of {name!r}"
        points[name] = bought(probabilities(what, check_number(what, share)))
    table = pd.DataFrame({"alpha_share": [np.nan, *shares.values()]}, index=list(points))
    for column in ("alpha", "delta", "pfa", "pod"):
        table[column] = [getattr(point, column) for point in points.values()]
    table = table.assign(**criteria(table["pod"], table["pfa"], **setting))
    table["saving"] = table.loc[_START, by] - table[by]
    splits = np.linspace(0, 1, 1001)
    line = bought(splits)
    return Strategies(
        table=table,
        best=table[by].idxmin(),
        best_share=float(splits[criteria(line.pod, line.pfa, **setting)[by].argmin()]),
        by=by,
        warnings=start.warnings,
        _techniques={**points, _START: start},
        _setting=setting,
    )
