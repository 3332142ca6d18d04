"""The field of an air-cored coil over a conducting half-space (Dodd and Deeds 1968).

Lengths are in mm. Fields are per ampere of drive current, with time dependence exp(jωt).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import constants, special

from podkit.numerics import Floats

_MU_0 = constants.mu_0 / 1000  # H/mm


@dataclass(frozen=True)
class Coil:
    """By default, a 2 mm pencil probe at 2 MHz over Ti-6Al-4V."""

    inner_radius: float = 0.5
    outer_radius: float = 1.0
    height: float = 1.0
    recess: float = 0.1  # from the probe's face to the lowest turn
    turns: float = 40
    frequency: float = 2e6  # Hz
    conductivity: float = 580.0  # S/mm

    @property
    def skin_depth(self) -> float:
        """The depth at which a plane wave falls to 1/e."""
        return float(1 / np.sqrt(np.pi * self.frequency * _MU_0 * self.conductivity))

    def field(self, radius: ArrayLike, depth: ArrayLike, lift_off: ArrayLike) -> np.ndarray:
        """The azimuthal electric field in the metal, in V/mm, as [radius, depth, lift-off]."""
        alpha, weights, inside = self._spectrum
        across = (
            special.j1(np.outer(np.asarray(radius), alpha)) * weights * alpha / (alpha + inside)
        )
        down = np.exp(-np.outer(np.asarray(depth), inside))
        source = self._source(lift_off)
        potential = np.stack([(across * row) @ down.T for row in source], axis=-1)
        return -2j * np.pi * self.frequency * _MU_0 * potential

    def impedance_change(self, lift_off: ArrayLike) -> np.ndarray:
        """What the unflawed metal adds to the coil's impedance, in ohms."""
        alpha, weights, inside = self._spectrum
        reflected = self._source(lift_off) ** 2 @ (weights * (alpha - inside) / (alpha + inside))
        return 2j * np.pi**2 * self.frequency * _MU_0 * reflected

    @cached_property
    def _spectrum(self) -> tuple[Floats, Floats, np.ndarray]:
        """Radial wavenumbers, their quadrature weights, and each one's decay rate in the metal."""
        nodes, weights = special.roots_legendre(300)
        reach = 40 / self.outer_radius
        alpha = reach * (nodes + 1) / 2
        return alpha, weights * reach / 2, np.sqrt(alpha**2 + 2j / self.skin_depth**2)

    def _source(self, lift_off: ArrayLike) -> Floats:
        """The winding's spectrum at the surface, as [lift-off, wavenumber]."""
        return self._winding * np.exp(-np.outer(np.add(lift_off, self.recess), self._spectrum[0]))

    @cached_property
    def _winding(self) -> Floats:
        """The spectrum at the lowest turn."""
        alpha = self._spectrum[0]
        x = np.outer([self.inner_radius, self.outer_radius], alpha)
        # The integral of x·J1(x), in Struve functions.
        primitive = x * (
            special.j1(x) * special.struve(0, x) - special.j0(x) * special.struve(1, x)
        )
        radial = np.pi / 2 * (primitive[1] - primitive[0])
        density = self.turns / ((self.outer_radius - self.inner_radius) * self.height)
        return density * radial / alpha**3 * -np.expm1(-alpha * self.height)
