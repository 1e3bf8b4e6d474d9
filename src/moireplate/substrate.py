"""A substrate: a half-space of Lennard-Jones atoms below z = 0."""

import math
from dataclasses import dataclass

import numpy as np

from moireplate.constants import LAYER_THICKNESS, Floats


@dataclass(frozen=True)
class Species:
    """One kind of substrate atom: ε (eV) and σ (Å) with carbon, and its density (1/Å³)."""

    element: str
    epsilon: float
    sigma: float
    density: float

    @property
    def wall_epsilon(self) -> float:
        """The ε of `fix wall/lj93`, whose energy is ε [2/15 (σ/z)⁹ − (σ/z)³]."""
        return 2 * math.pi / 3 * self.density * self.epsilon * self.sigma**3


@dataclass(frozen=True)
class Substrate:
    """With no species, the bilayer is free-standing."""

    name: str
    label: str
    species: tuple[Species, ...] = ()

    @property
    def is_free(self) -> bool:
        return not self.species

    def _coefficients(self) -> tuple[float, float]:
        """A and B of U(z) = A/z⁹ − B/z³."""
        repulsion = sum(2 / 15 * kind.wall_epsilon * kind.sigma**9 for kind in self.species)
        return repulsion, sum(kind.wall_epsilon * kind.sigma**3 for kind in self.species)

    def energy(self, height: Floats | float) -> Floats:
        """U(z) of one carbon atom, in eV."""
        repulsion, attraction = self._coefficients()
        z = np.asarray(height)
        return np.zeros(z.shape) if self.is_free else repulsion / z**9 - attraction / z**3

    def curvature(self, height: Floats | float) -> Floats:
        """U″(z) of one carbon atom, in eV/Å²."""
        repulsion, attraction = self._coefficients()
        z = np.asarray(height)
        if self.is_free:
            return np.zeros(z.shape)
        return 90 * repulsion / z**11 - 12 * attraction / z**5

    @property
    def resting_height(self) -> float:
        """Where the bottom layer starts: the minimum of U, if there is one."""
        repulsion, attraction = self._coefficients()
        return LAYER_THICKNESS if self.is_free else (3 * repulsion / attraction) ** (1 / 6)


FREE = Substrate("free", "free")
