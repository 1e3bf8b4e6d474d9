"""A stack with positions and a cell."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from moireplate.core.constants import LAYER_THICKNESS, Floats, Integers
from moireplate.structure.geometry import area_of, in_space, nearest_image
from moireplate.structure.layer import Layer
from moireplate.structure.material import GRAPHENE, Material
from moireplate.structure.stack import Stack

if TYPE_CHECKING:
    from ase import Atoms

#: The cell's height, which only viewers use, is this much for a bilayer: z is not periodic.
_CELL_HEIGHT, _LEAST_VACUUM = 20.0, 12.0


@dataclass(frozen=True, eq=False)
class Structure:
    """`positions` (N, 3) are in the stack's order, and `cell` (2, 2) is periodic. Both are in Å.

    A substrate's surface is at z = 0.
    """

    stack: Stack
    positions: Floats
    cell: Floats

    def __post_init__(self) -> None:
        if self.positions.shape != (self.stack.atom_count, 3) or self.cell.shape != (2, 2):
            raise ValueError(
                f"A stack of {self.stack.atom_count} atoms cannot have positions of the shape"
                f" {self.positions.shape} and a cell of {self.cell.shape}."
            )

    @classmethod
    def rigid(
        cls,
        stack: Stack,
        bond_length: float | None = None,
        height: float = LAYER_THICKNESS,
        thicknesses: Sequence[float] | None = None,
    ) -> "Structure":
        """Flat, perfect layers, with the lowest atoms at z = `height`.

        The bond and each layer's thickness are by default the materials' measured ones.
        """
        cell = stack.rigid_cell(bond_length)
        spacings = np.array([layer.material.spacing for layer in stack.layers])
        mid_planes = height + np.append(0, np.cumsum(spacings[:-1] + spacings[1:]) / 2)
        over_plane = stack.site_heights(thicknesses)
        heights = (
            mid_planes[stack.layer_numbers()] + over_plane - over_plane[stack.members[0]].min()
        )
        return cls(stack, np.column_stack([stack.fractions() @ cell, heights]), cell)

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def layers(self) -> Integers:
        """(N,): each atom's layer, from 0 at the bottom."""
        return self.stack.layer_numbers()

    @property
    def masses(self) -> Floats:
        """(N,), in amu."""
        return self.stack.per_atom("mass")

    @property
    def area(self) -> float:
        return area_of(self.cell)

    @property
    def bond_length(self) -> float:
        """The one at which the rigid stack has this area, in Å."""
        return self.stack.bond_length * math.sqrt(self.area / area_of(self.stack.rigid_cell()))

    @property
    def layer_heights(self) -> Floats:
        """(layer,): the mean heights, in Å."""
        return self.stack.layer_means(self.positions[:, 2])

    @property
    def thicknesses(self) -> list[float]:
        """Between each layer's upper and lower atoms, on average, in Å."""
        sides = np.sign(self.stack.per_atom("height"))
        spans = self.stack.layer_means(sides * self.positions[:, 2])
        return (2 * spans / self.stack.layer_means(np.abs(sides)).clip(min=1e-9)).tolist()

    def sites(self) -> Floats:
        """(N, 3): the rigid sites in this cell, with every layer's mid-plane at z = 0."""
        return np.column_stack([self.stack.fractions() @ self.cell, self.stack.per_atom("height")])

    def offsets(self) -> Floats:
        """(N, 3): from those sites to the atoms, so with each layer's slide and height."""
        return nearest_image(self.positions - self.sites(), self.cell)

    def at(self, positions: Floats) -> "Structure":
        return replace(self, positions=positions)

    def in_cell(self, cell: Floats) -> "Structure":
        """Stretched or turned in the plane, along with its cell."""
        deformation = in_space(np.linalg.solve(self.cell, cell).astype(float))
        return replace(self, positions=self.positions @ deformation, cell=cell)

    def to_atoms(self) -> "Atoms":
        """With the array "layer", and frozen layers fixed. `recognition` is the way back."""
        atoms = sheet_atoms(self.positions, self.cell, self.layers, self.stack.per_atom("element"))
        atoms.set_masses(self.masses)
        if self.stack.has_frozen_layer:
            from ase.constraints import FixAtoms  # Slow to import.

            atoms.set_constraint(FixAtoms(mask=self.stack.frozen_atoms()))
        return atoms

    def typed_atoms(self) -> "Atoms":
        """With the arrays "layer" and "site", from which LAMMPS gets its molecules and types."""
        atoms = sheet_atoms(self.positions, self.cell, self.layers, self.stack.per_atom("element"))
        atoms.new_array("site", self.stack.site_numbers())
        return atoms


def sheet_atoms(positions: Floats, cell: Floats, layers: Integers, elements: np.ndarray) -> "Atoms":
    """Any atoms, periodic along `cell` (2, 2), with the array "layer"."""
    from ase import Atoms  # Here, so that drawing starts without ASE.

    symbols, kinds = np.unique(elements, return_inverse=True)
    height = _CELL_HEIGHT + LAYER_THICKNESS * max(int(layers.max()) - 1, 0)
    box = in_space(cell, max(height, math.ceil(np.ptp(positions[:, 2])) + _LEAST_VACUUM))
    numbers = Atoms(symbols.tolist()).numbers[kinds]
    atoms = Atoms(numbers=numbers, positions=positions, cell=box, pbc=(True, True, False))
    atoms.new_array("layer", np.asarray(layers, dtype=np.int64))
    return atoms


def untwisted(
    repeats: int,
    bond_length: float,
    layers: int = 1,
    material: Material = GRAPHENE,
    thickness: float = 0.0,
) -> Structure:
    """repeats × repeats unit cells, with a1 along x and the lowest mid-plane at z = 0.

    Several layers are AA stacked.
    """
    stack = Stack((Layer(material, ((repeats, 0), (0, repeats))),) * layers)
    return Structure.rigid(stack, bond_length, -thickness / 2, [thickness] * layers)
