"""A layer as an elastic plate, and the frequencies of its normal modes."""

from dataclasses import dataclass

import numpy as np

from moireplate.core.constants import GHZ, GPA, KG_PER_M3, LAYER_THICKNESS, PLATE_DENSITY, Floats

#: Of graphene, in amu/Å².
PLATE_MASS = PLATE_DENSITY * KG_PER_M3 * LAYER_THICKNESS


def to_frequency(eigenvalues: Floats) -> Floats:
    """GHz from eV/Å²/amu. An unstable mode gets a negative frequency."""
    return GHZ * np.sign(eigenvalues) * np.sqrt(np.abs(eigenvalues))


@dataclass(frozen=True)
class ElasticConstants:
    """Young's modulus (GPa), Poisson's ratio, and the bending rigidity (eV).

    The modulus is that of a plate 3.44 Å thick, whatever the material.
    """

    youngs_modulus: float
    poisson_ratio: float
    bending_rigidity: float

    @property
    def extensional_rigidity(self) -> float:
        """C = Eh/(1 − ν²), in eV/Å²."""
        return self.youngs_modulus * GPA * LAYER_THICKNESS / (1 - self.poisson_ratio**2)

    @property
    def shear_rigidity(self) -> float:
        return self.extensional_rigidity * (1 - self.poisson_ratio) / 2

    def stiffness(self, polarisation: str, wavenumber: Floats) -> Floats:
        """μω², in eV/Å⁴, of a wave polarised "L", "T" or "Z"."""
        if polarisation == "Z":
            return self.bending_rigidity * wavenumber**4
        rigidity = self.extensional_rigidity if polarisation == "L" else self.shear_rigidity
        return rigidity * wavenumber**2

    def frequency(
        self, polarisation: str, wavenumber: Floats, mass_per_area: float = PLATE_MASS
    ) -> Floats:
        return to_frequency(self.stiffness(polarisation, wavenumber) / mass_per_area)
