"""What an inspection's result implies, and what acting on it costs (Schoefs and Boéro 2013).

A detection leads to a repair, and a missed defect to a failure. Every function broadcasts its
arguments: numbers give floats, and arrays give arrays.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from podkit.errors import PodError, warn
from podkit.numerics import Floats
from podkit.risk.points import (
    angles,
    broadcast,
    distances,
    operating_point,
    probabilities,
    unwrapped,
    within,
)

# λ = _PREMIUM / δ in equation 12.
_PREMIUM = 0.01


@dataclass(frozen=True, eq=False, kw_only=True)
class Posteriors:
    """The state of a spot given its result (equations 4 to 7).

    Attributes
    ----------
    p1, p3 : float or array
        No defect, and a defect, given no detection.
    p2, p4 : float or array
        No defect, and a defect, given a detection.
    """

    p1: Any
    p2: Any
    p3: Any
    p4: Any


@dataclass(frozen=True, eq=False, kw_only=True)
class Costs:
    """Expected costs per inspected spot.

    Attributes
    ----------
    detection, no_detection : float or array
        Given each result.
    total : float or array
        Before the result is known: the two above, weighted by their chances (equation 9).
    """

    detection: Any
    no_detection: Any
    total: Any


@dataclass(frozen=True, eq=False, kw_only=True)
class CostRatios:
    """C_a of equation 15, and C_b of equation 16."""

    inspection_to_repair: Any
    repair_to_failure: Any


def posteriors(pod: ArrayLike, pfa: ArrayLike, *, prevalence: ArrayLike) -> Posteriors:
    """Return P1 to P4 (equations 4 to 7), where a share `prevalence` (γ) of spots has a defect.

    A result that cannot occur is never wrong: where an equation reads 0/0, P2 or P3 is 0.
    """
    p2, p3, _ = _wrong_results(*_checked(pod, pfa, prevalence))
    return Posteriors(
        p1=unwrapped(1 - p3), p2=unwrapped(p2), p3=unwrapped(p3), p4=unwrapped(1 - p2)
    )


def cost_overrun(
    pod: ArrayLike,
    pfa: ArrayLike,
    *,
    prevalence: ArrayLike,
    inspection: ArrayLike,
    repair: ArrayLike,
    failure: ArrayLike,
) -> Costs:
    """Return the expected cost of wrong results (equations 13 and 14).

    Parameters
    ----------
    pod, pfa : float or array
        The probabilities of detection and of false alarm.
    prevalence : float or array
        γ, the probability that a spot has a defect.
    inspection, repair, failure : float or array
        The cost of each, in one currency.

    Returns
    -------
    Costs
        `detection` is (inspection + repair) · P2, spent on needless repairs. `no_detection` is
        (inspection + failure) · P3, lost to missed defects. A result that cannot occur has no
        overrun.
    """
    hit, alarm, gamma, c_i, c_r, c_f = _checked(
        pod, pfa, prevalence, inspection=inspection, repair=repair, failure=failure
    )
    p2, p3, detected = _wrong_results(hit, alarm, gamma)
    return _weighted((c_i + c_r) * p2, (c_i + c_f) * p3, detected)


def expected_cost(
    pod: ArrayLike,
    pfa: ArrayLike,
    *,
    prevalence: ArrayLike,
    inspection: ArrayLike,
    repair: ArrayLike,
    failure: ArrayLike,
) -> Costs:
    """Return the whole expected cost (equations 9 to 11). The arguments are `cost_overrun`'s.

    Given a detection it is inspection + repair, since the repair is paid whether needed or not.
    Given none it is inspection + failure · P3.
    """
    hit, alarm, gamma, c_i, c_r, c_f = _checked(
        pod, pfa, prevalence, inspection=inspection, repair=repair, failure=failure
    )
    _, p3, detected = _wrong_results(hit, alarm, gamma)
    return _weighted(c_i + c_r, c_i + c_f * p3, detected)


def cost_ratios(*, inspection: ArrayLike, repair: ArrayLike, failure: ArrayLike) -> CostRatios:
    """Return inspection / repair and repair / failure (equations 15 and 16)."""
    c_i, c_r, c_f = broadcast(**amounts(inspection=inspection, repair=repair, failure=failure))
    if not (c_r.all() and c_f.all()):
        raise PodError("The cost ratios divide by repair and by failure. Give both above 0.")
    return CostRatios(
        inspection_to_repair=unwrapped(c_i / c_r), repair_to_failure=unwrapped(c_r / c_f)
    )


def inspection_cost(base: ArrayLike, *, delta: ArrayLike, alpha: ArrayLike | None = None) -> Any:
    """Return (1 + λ) · `base`: a better technique costs more.

    λ is 0.01 / δ (equation 12) or, with `alpha` in degrees, 0.01 / (δ sin α) (equation 17). At
    δ = 0 the paper sets λ = 1, which is not the limit. At α = 0 with δ above 0, λ is infinite.
    """
    cost, radius, angle = broadcast(
        **amounts(base=base), delta=distances(delta), alpha=angles(90 if alpha is None else alpha)
    )
    divisor = radius if alpha is None else operating_point(alpha=angle, delta=radius).pfa
    with np.errstate(divide="ignore", over="ignore"):
        premium = np.where((radius == 0) | (cost == 0), 1, np.divide(_PREMIUM, divisor))
    if np.isinf(premium).any():
        warn(
            "The inspection cost is unbounded (inf): equation 17 divides by δ sin α, the PFA, "
            "which is 0. Give α above 0, or leave alpha out to use equation 12."
        )
    return unwrapped((1 + premium) * cost)


def amounts(**costs: ArrayLike) -> dict[str, Floats]:
    rule = "be a finite cost of 0 or more"
    return {name: within(name, cost, np.inf, rule) for name, cost in costs.items()}


def _checked(
    pod: ArrayLike, pfa: ArrayLike, prevalence: ArrayLike, **costs: ArrayLike
) -> tuple[Floats, ...]:
    chances = {"pod": pod, "pfa": pfa, "prevalence": prevalence}
    checked = {name: probabilities(name, given) for name, given in chances.items()}
    return broadcast(**checked, **amounts(**costs))


def _wrong_results(pod: Floats, pfa: Floats, gamma: Floats) -> tuple[Floats, Floats, Floats]:
    """Return P2, P3 and the probability of a detection."""
    false_alarm, miss = pfa * (1 - gamma), (1 - pod) * gamma
    detected, passed = pod * gamma + false_alarm, (1 - pfa) * (1 - gamma) + miss
    p2 = false_alarm / np.where(detected > 0, detected, 1)
    return p2, miss / np.where(passed > 0, passed, 1), detected


def _weighted(detection: Floats, no_detection: Floats, detected: Floats) -> Costs:
    return Costs(
        detection=unwrapped(detection),
        no_detection=unwrapped(no_detection),
        total=unwrapped(detected * detection + (1 - detected) * no_detection),
    )
