"""The four links: the distribution of the score at which a flaw is first seen, and its derivatives.

    logit    POD = 1/(1 + exp(−score))        cloglog  POD = 1 − exp(−exp(score))
    probit   POD = Φ(score)                   loglog   POD = exp(−exp(−score))

McCullagh, P. and Nelder, J. A. (1989). Generalized Linear Models, 2nd edition. Chapman and Hall.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from podkit.errors import check_choice
from podkit.numerics import Floats

# Keeps exp finite, far beyond any probability that floating point tells from 0 or 1.
_WIDEST = 200.0


class Tail(NamedTuple):
    """A cdf at some scores. `log` has the derivatives `hazard` and −`hazard`·`bend`."""

    log: Floats
    hazard: Floats
    bend: Floats
    bend_slope: Floats


def _logistic(score: Floats) -> Tail:
    hazard = special.expit(-score)
    return Tail(special.log_expit(score), hazard, 1 - hazard, hazard * (1 - hazard))


def _normal(score: Floats) -> Tail:
    hazard = np.sqrt(2 / np.pi) / special.erfcx(-score / np.sqrt(2))
    bend = np.maximum(hazard + score, 0)
    return Tail(special.log_ndtr(score), hazard, bend, 1 - hazard * bend)


def _largest_value(score: Floats) -> Tail:
    hazard = np.exp(np.minimum(-score, _WIDEST))
    return Tail(-hazard, hazard, np.ones(score.shape), np.zeros(score.shape))


def _smallest_value(score: Floats) -> Tail:
    power = np.exp(np.clip(score, -_WIDEST, 6.5))
    hazard = 1 / special.exprel(power)
    bend = np.maximum(hazard + power - 1, 0)
    log = np.where(score < -_WIDEST, score, np.log(-np.expm1(-power)))
    return Tail(log, hazard, bend, power - hazard * bend)


@dataclass(frozen=True)
class Link:
    """POD = cdf(score). `miss` is the tail 1 − cdf, as a function of −score."""

    name: str
    hit: Callable[[Floats], Tail]
    miss: Callable[[Floats], Tail]
    sd: float

    def cdf(self, score: Floats) -> Floats:
        if self.name in ("logit", "probit"):
            return special.expit(score) if self.name == "logit" else special.ndtr(score)
        with np.errstate(over="ignore"):
            return -np.expm1(-np.exp(score)) if self.name == "cloglog" else np.exp(-np.exp(-score))

    def survival(self, score: Floats) -> Floats:
        """1 − cdf, with its digits kept where it is tiny."""
        return LINKS[_MIRRORED[self.name]].cdf(-score)

    def score(self, probability: Floats) -> Floats:
        if self.name in ("logit", "probit"):
            return (special.logit if self.name == "logit" else special.ndtri)(probability)
        with np.errstate(divide="ignore"):
            if self.name == "cloglog":
                return np.log(-np.log1p(-probability))
            return -np.log(-np.log(probability))

    def tail_score(self, log: Floats, side: int) -> Floats:
        """Invert the `log` of `hit` (side 1) or of `miss` (side −1), however small it is."""
        name = self.name if side > 0 else _MIRRORED[self.name]
        if name in ("probit", "loglog"):
            return special.ndtri_exp(log) if name == "probit" else -np.log(-log)
        return np.where(log < -36, log, LINKS[name].score(np.exp(log.clip(min=-36))))


LINKS = {
    "logit": Link("logit", _logistic, _logistic, np.pi / np.sqrt(3)),
    "probit": Link("probit", _normal, _normal, 1.0),
    "cloglog": Link("cloglog", _smallest_value, _largest_value, np.pi / np.sqrt(6)),
    "loglog": Link("loglog", _largest_value, _smallest_value, np.pi / np.sqrt(6)),
}


_MIRRORED = {"logit": "logit", "probit": "probit", "cloglog": "loglog", "loglog": "cloglog"}


def parse_link(link: object) -> Link:
    return LINKS[check_choice("link", link, LINKS)]
