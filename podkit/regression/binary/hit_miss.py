"""POD from hits and misses (MIL-HDBK-1823A, appendix G.4)."""

import pandas as pd

from podkit.data.hits import hit_readings
from podkit.data.readings import Columns, Devices
from podkit.data.scales import parse_size_scale
from podkit.errors import PodError, check_choice, check_count, check_number
from podkit.regression.binary.curve import BOUNDS, HitMissCurve
from podkit.regression.binary.fitting import Settings, fit_hits, undeclared_groups
from podkit.regression.binary.plateaus import ANY_CEILING, ANY_FLOOR, Range
from podkit.regression.links import parse_link


def hit_miss(
    table: pd.DataFrame,
    *,
    size: str,
    hit: Columns,
    trials: str | None = None,
    flaw: str | None = None,
    inspector: str | None = None,
    device: Devices = None,
    link: str = "logit",
    size_scale: str = "linear",
    pod_floor: float | str = 0.0,
    pod_ceiling: float | str = 1.0,
    missing_hit: str = "omit",
    zero_size: str = "auto",
    bound: str = "auto",
    draws: int = 8192,
    seed: int = 0,
) -> HitMissCurve:
    """Fit POD(a) = F(β0 + β1·a) to hits and misses, with the size on the chosen scale.

    The estimates are maximum likelihood, and do not depend on `bound`. If at most one reading keeps
    hits and misses from separating by size, they use Firth's penalised likelihood, with a warning.
    The arguments not listed here are those of `berens`.

    Parameters
    ----------
    hit : str or list of str
        A column, or one for each inspector, of 1/0, true/false, hit/miss or yes/no.
    trials : str, optional
        For grouped counts: the column of trials, of which `hit` counts the hits. Each trial is
        taken as a different flaw, unless `flaw` names the row's flaw.
    link : {"logit", "probit", "cloglog", "loglog"}
        If unsure, fit once and call `compare_links`.
    pod_floor, pod_ceiling : float or "estimate"
        The POD of the smallest flaws (under 0.5) and of the largest (over 0.5).
    missing_hit : {"omit", "miss"}
        Leave out a blank result, with a warning, or count it as a miss.
    zero_size : {"auto", "blank", "fit"}
        As in `berens`, but "auto" fits a lone 0 as a size, with a warning, where the scale allows.
    bound : {"auto", "likelihood", "handbook", "wald"}
        "auto" is "random-effects" if readings share a flaw or an inspector, and otherwise
        "modified-likelihood". With separated data, a floor or a ceiling it is "likelihood".
    draws, seed : int
        For "random-effects".

    Raises
    ------
    PodError
        If the data allow no curve: all hits, all misses, or a POD that does not rise with size.
    """
    settings = Settings(
        link=parse_link(link),
        scale=parse_size_scale(size_scale),
        floor=_limit("pod_floor", pod_floor, ANY_FLOOR),
        ceiling=_limit("pod_ceiling", pod_ceiling, ANY_CEILING),
        bound=check_choice("bound", bound, ("auto", *BOUNDS)),
        grouped=trials is not None,
        draws=check_count("draws", draws, 100),
        seed=check_count("seed", seed, 0),
    )
    readings, blanks = hit_readings(
        table, size=size, hit=hit, trials=trials, flaw=flaw, inspector=inspector, device=device,
        missing_hit=missing_hit, zero_size=zero_size, scale=settings.scale,
    )  # fmt: skip
    fitted = fit_hits(readings, settings)
    return HitMissCurve._of(fitted, blanks, undeclared_groups(table, fitted))._announced()


def _limit(name: str, value: object, allowed: Range) -> Range:
    if isinstance(value, str):
        check_choice(f"{name} (if not a number)", value, ("estimate",))
        return allowed
    level = check_number(name, value)
    if not allowed[0] <= level <= allowed[1]:
        raise PodError(
            f'{name} must lie between {allowed[0]:g} and {allowed[1]:g}, or be "estimate", '
            f"not {level:g}."
        )
    return level, level
