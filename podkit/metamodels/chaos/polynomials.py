"""Orthonormal polynomials for one input's distribution: E[ψⱼ(X)·ψₖ(X)] is 1 if j = k, else 0.

Stieltjes's procedure finds their three-term recurrence from a quadrature of the distribution. A
term of the expansion is a product of one polynomial for each input.

Gautschi, W. (1982). On generating orthogonal polynomials. SIAM Journal on Scientific and
Statistical Computing 3, 289-317.
"""

import warnings
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy import special

from podkit.data.distributions import MIDPOINTS, Distribution
from podkit.numerics import Floats

_SCORES = np.linspace(-12, 12, 961)
# A distribution with fewer usable moments than this degree needs is expanded in its normal score.
_LEAST_DEGREE = 3
_MOST_ATOMS = 100_000


@dataclass(frozen=True, eq=False)
class Family:
    """The recurrence b[k]·ψ[k+1] = (t − a[k])·ψ[k] − b[k−1]·ψ[k−1], t the standardised input."""

    centre: float
    spread: float
    a: Floats
    b: Floats
    scored_by: Distribution | None = None  # a heavy-tailed distribution: t is then Φ⁻¹(cdf(x))
    unordered: bool = False  # a category: its polynomials are contrasts, and none is the simpler

    @property
    def degree(self) -> int:
        return len(self.a)

    def __call__(self, values: Floats) -> Floats:
        """Return ψ[0], ψ[1], ... at each value: (degree + 1, values)."""
        if self.scored_by is not None:
            values = special.ndtri(np.clip(self.scored_by.cdf(values), 1e-12, 1 - 1e-12))
        t, rows = (values - self.centre) / self.spread, np.ones((self.degree + 1, len(values)))
        for k in range(self.degree):
            earlier = self.b[k - 1] * rows[k - 1] if k else 0
            rows[k + 1] = ((t - self.a[k]) * rows[k] - earlier) / self.b[k]
        return rows


def orthonormal_family(distribution: Distribution, degree: int) -> Family:
    """Run Stieltjes's procedure on a quadrature, as far as the distribution's moments allow."""
    nodes, weights, far = _quadrature(distribution)
    family = _stieltjes(nodes, weights, far, min(degree, len(np.unique(nodes)) - 1))
    if far.any() and family.degree < min(degree, _LEAST_DEGREE):
        return Family(0.0, 1.0, np.zeros(degree), np.sqrt(np.arange(1, degree + 1)), distribution)
    return family


def _quadrature(distribution: Distribution) -> tuple[Floats, Floats, np.ndarray]:
    """Nodes, weights, and which nodes lie so far out that they should not matter."""
    if (atoms := distribution.atoms(1e-15, _MOST_ATOMS)) is not None:
        return *atoms, np.zeros(len(atoms[0]), bool)
    if distribution.discrete:
        return distribution.ppf(MIDPOINTS), np.ones(len(MIDPOINTS)), np.zeros(len(MIDPOINTS), bool)
    # The trapezium rule in the normal score reaches far into the tails with few nodes.
    tail, lower = special.ndtr(-np.abs(_SCORES)), _SCORES < 0
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # some quantiles give up so far out
        nodes = np.r_[distribution.ppf(tail[lower]), distribution.isf(tail[~lower])]
    usable = np.abs(nodes) < 1e100
    scores = _SCORES[usable]
    far = (scores < scores[0] + 1) | (scores > scores[-1] - 1)
    return nodes[usable], np.exp(-(scores**2) / 2), far


def _stieltjes(nodes: Floats, weights: Floats, far: np.ndarray, degree: int) -> Family:
    weights = weights / weights.sum()
    centre = float(weights @ nodes)
    spread = float(np.sqrt(weights @ (nodes - centre) ** 2)) or 1.0
    t, rows = (nodes - centre) / spread, [np.sqrt(weights)]
    a: list[float] = []
    b: list[float] = []
    for _ in range(degree):
        following, known = t * rows[-1], np.array(rows)
        shift = float(following @ rows[-1])
        for _ in range(2):  # once leaves rounding errors that grow with the degree
            following = following - (known @ following) @ known
        norm = float(np.linalg.norm(following))
        if norm < 1e-7 or np.sum(following[far] ** 2) > 1e-4 * norm**2:
            break
        a.append(shift)
        b.append(norm)
        rows.append(following / norm)
    return Family(centre, spread, np.array(a), np.array(b))


def exponents_up_to(degree: int, limits: list[int]) -> np.ndarray:
    """Return each term's degree in each input, the constant first and then the size's line."""
    terms = np.array(
        [
            np.bincount(np.array(inputs, dtype=int), minlength=len(limits))
            for total in range(degree + 1)
            for inputs in combinations_with_replacement(range(len(limits)), total)
        ]
    )
    return terms[(terms <= limits).all(axis=1)]


def with_contrasts(exponents: np.ndarray, families: list[Family]) -> np.ndarray:
    """Let each contrast of a category count as of degree 1."""
    for place, family in enumerate(families):
        if family.unordered:
            exponents = exponents[exponents[:, place] <= 1]
            first, step = exponents[exponents[:, place] == 1], np.arange(len(families)) == place
            exponents = np.vstack([exponents, *(first + k * step for k in range(1, family.degree))])
    return exponents


def basis(families: list[Family], exponents: np.ndarray, x: Floats) -> Floats:
    """Return each term at each row of `x`: (rows, terms)."""
    terms = np.ones((len(exponents), len(x)))
    for family, powers, values in zip(families, exponents.T, x.T, strict=True):
        used = np.flatnonzero(powers)
        terms[used] *= family(values)[powers[used]]
    return terms.T
