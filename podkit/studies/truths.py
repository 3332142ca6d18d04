"""Synthetic inspections whose a90 is known, to try a method on."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from podkit.data.source import mark_synthetic
from podkit.errors import PodError, check_number
from podkit.numerics import Floats, as_floats
from podkit.regression.links import Link, parse_link


@dataclass(frozen=True)
class Truth:
    """An inspection whose true a90 is known.

    Attributes
    ----------
    a90 : float
    inspect : callable
        `inspect(design, generator)` returns one study's table, using the NumPy generator for all
        that is random. For an executor with processes it must be picklable, so not a lambda.
    threshold : float, optional
        The threshold at which `a90` holds, where there is a signal.
    """

    a90: float
    inspect: Callable[[Any, np.random.Generator], pd.DataFrame]
    threshold: float | None = None

    def __post_init__(self) -> None:
        check_number("a90", self.a90)
        if not callable(self.inspect):
            raise PodError("inspect must be a function of a design and a NumPy generator.")

    def sample(self, design: Any, seed: Any = 0) -> pd.DataFrame:
        """Return one synthetic study."""
        return mark_synthetic(self.inspect(design, np.random.default_rng(seed)))

    @classmethod
    def signal(
        cls,
        *,
        a90: float,
        intercept: float,
        slope: float,
        sigma: float,
        boxcox_lambda: float | None = None,
        scatter: Any = None,
        growth: float = 0.0,
        bend: float = 0.0,
    ) -> "Truth":
        """The Berens model, or a departure from it. Its tables have `size` and `signal`.

        With d = size − a90, the signal is intercept + slope·size + bend·d² + sigma·exp(growth·d)·ε,
        on the Box-Cox scale if `boxcox_lambda` is given. ε has the shape of the scipy.stats law
        `scatter` (normal by default), with mean 0 and sd 1. The threshold is set to give `a90`.
        Keep `growth` and `bend` small enough for the POD to rise over the sizes of the design.
        """
        given = {"a90": a90, "intercept": intercept, "slope": slope, "sigma": sigma}
        for name, value in (given | {"growth": growth, "bend": bend}).items():
            if check_number(name, value) <= 0 and name in ("slope", "sigma"):
                raise PodError(f"{name} must be above zero, not {value:g}.")
        law = stats.norm() if scatter is None else scatter
        if not hasattr(law, "ppf") or not np.isfinite(law.std()):
            raise PodError("scatter must be a scipy.stats distribution with a finite variance.")
        model = _Signal(
            a90, intercept, slope, sigma, boxcox_lambda, law, law.mean(), law.std(), growth, bend
        )
        return cls(a90, model, float(model.signal(np.array(a90), law.ppf(0.1))))

    @classmethod
    def hit_miss(cls, *, a50: float, a90: float, link: str = "logit") -> "Truth":
        """Hits and misses, linear in size on the link's scale. Its tables have `size` and `hit`."""
        if check_number("a90", a90) <= check_number("a50", a50):
            raise PodError(f"a90 ({a90:g}) must be above a50 ({a50:g}).")
        middle, upper = parse_link(link).score(np.array([0.5, 0.9]))
        slope = (upper - middle) / (a90 - a50)
        return cls(a90, partial(_hits, parse_link(link), middle - slope * a50, slope))


def _hits(
    link: Link, intercept: float, slope: float, design: Any, generator: np.random.Generator
) -> pd.DataFrame:
    sizes = as_floats("design", design).ravel()
    found = generator.random(len(sizes)) < link.cdf(intercept + slope * sizes)
    return pd.DataFrame({"size": sizes, "hit": found * 1})


@dataclass(frozen=True)
class _Signal:
    a90: float
    intercept: float
    slope: float
    sigma: float
    power: float | None
    law: Any
    law_mean: float
    law_sd: float
    growth: float
    bend: float

    def signal(self, sizes: Floats, draws: Floats) -> Floats:
        beyond, scatter = sizes - self.a90, (draws - self.law_mean) / self.law_sd
        mean = self.intercept + self.slope * sizes + self.bend * beyond**2
        scaled = mean + self.sigma * np.exp(self.growth * beyond) * scatter
        signal = scaled if self.power is None else special.inv_boxcox(scaled, self.power)
        if not np.isfinite(signal).all():
            raise PodError(
                f"A signal fell outside the Box-Cox scale with λ = {self.power:g}, which ends at "
                "−1/λ. Move the intercept away from there, or lower sigma."
            )
        return signal

    def __call__(self, design: Any, generator: np.random.Generator) -> pd.DataFrame:
        sizes = as_floats("design", design).ravel()
        draws = self.law.rvs(len(sizes), random_state=generator)
        return pd.DataFrame({"size": sizes, "signal": self.signal(sizes, draws)})
