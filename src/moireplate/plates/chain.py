"""A stack as a chain of plates, joined by springs. With two layers it is the double plate."""

from dataclasses import dataclass

import numpy as np

from moireplate.core.constants import Floats
from moireplate.forces.elastic import PLATE_MASS, ElasticConstants, to_frequency
from moireplate.forces.model import ForceModel
from moireplate.structure.structure import Structure

#: In Å.
_LIFT = 1e-3


@dataclass(frozen=True)
class Springs:
    """Per area, in eV/Å⁴, from the bottom up: across each interface, and from each layer to the
    walls.
    """

    interfaces: tuple[float, ...]
    walls: tuple[float, ...]

    @property
    def k_int(self) -> float:
        return sum(self.interfaces) / len(self.interfaces)

    @property
    def k1(self) -> float:
        return self.walls[-1]

    @property
    def k2(self) -> float:
        return self.walls[0]

    def matrix(self) -> Floats:
        """(layer, layer): the second derivatives of the energy per area in the layers' heights."""
        gaps = np.diff(np.eye(len(self.walls)), axis=0)
        return np.diag(self.walls) + gaps.T @ np.diag(self.interfaces) @ gaps


def plate_chain(
    elastic: ElasticConstants,
    springs: Springs,
    wavenumber: float,
    mass_per_area: float | Floats = PLATE_MASS,
) -> tuple[Floats, Floats]:
    """The bending frequencies (branch,), ascending, and unit vectors (branch, layer), top first.

    The mass, in amu/Å², is each layer's from the bottom up, or one for all. The vectors are
    displacements times its root.
    """
    layers = len(springs.walls)
    stiffness = elastic.bending_rigidity * wavenumber**4 * np.eye(layers) + springs.matrix()
    roots = np.sqrt(np.broadcast_to(mass_per_area, layers))
    values, vectors = np.linalg.eigh((stiffness / np.outer(roots, roots))[::-1, ::-1])
    return to_frequency(values), (vectors * np.copysign(1.0, vectors[0])).T


def springs_of(structure: Structure, model: ForceModel) -> Springs:
    """Of a relaxed stack. An interface's comes from lifting all that is above it, rigidly."""
    interfaces = []
    with model.lifting(structure) as force_above:
        for lower in range(len(structure.stack.interfaces)):
            # The central difference of the force is that of the energy, with less rounding.
            down, up = (force_above(lower, lift) for lift in (-_LIFT, _LIFT))
            interfaces.append((down - up) / (2 * _LIFT * structure.area))
    densities = np.array([layer.atom_count for layer in structure.stack.layers]) / structure.area
    curvatures = model.substrate.around(structure).curvature(structure.layer_heights)
    return Springs(tuple(interfaces), tuple((densities * curvatures).tolist()))
