"""A stack with positions and a cell."""

import math
from dataclasses import dataclass, replace

import numpy as np
from ase import Atoms

from moireplate.core.constants import BOND_LENGTH, LAYER_THICKNESS, Floats, Integers
from moireplate.structure.geometry import area_of, in_space, nearest_image
from moireplate.structure.layer import Layer
from moireplate.structure.material import GRAPHENE
from moireplate.structure.stack import Stack

#: The cell's height, which only viewers use, is this much for a bilayer: z is not periodic.
_CELL_HEIGHT = 20.0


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
        cls, stack: Stack, bond_length: float = BOND_LENGTH, height: float = LAYER_THICKNESS
    ) -> "Structure":
        """Flat, perfect layers, the lowest of them at z = `height`."""
        cell = stack.rigid_cell(bond_length)
        spacings = np.array([layer.material.spacing for layer in stack.layers])
        mid_planes = height + np.append(0, np.cumsum(spacings[:-1] + spacings[1:]) / 2)
        heights = mid_planes[stack.layer_numbers()] + stack.per_atom("height")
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
        return BOND_LENGTH * math.sqrt(self.area / area_of(self.stack.rigid_cell()))

    @property
    def layer_heights(self) -> Floats:
        """(layer,): the mean heights, in Å."""
        return self.stack.layer_means(self.positions[:, 2])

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

    def to_atoms(self) -> Atoms:
        """With the array "layer". `recognition.recognise` is the way back."""
        atoms = sheet_atoms(self.positions, self.cell, self.layers, self.stack.per_atom("element"))
        atoms.set_masses(self.masses)
        return atoms


def sheet_atoms(positions: Floats, cell: Floats, layers: Integers, elements: np.ndarray) -> Atoms:
    """Any atoms, periodic along `cell` (2, 2), with the array "layer"."""
    symbols, kinds = np.unique(elements, return_inverse=True)
    box = in_space(cell, _CELL_HEIGHT + LAYER_THICKNESS * max(int(layers.max()) - 1, 0))
    numbers = Atoms(symbols.tolist()).numbers[kinds]
    atoms = Atoms(numbers=numbers, positions=positions, cell=box, pbc=(True, True, False))
    atoms.new_array("layer", np.asarray(layers, dtype=np.int64))
    return atoms


def untwisted(repeats: int, bond_length: float, layers: int = 1) -> Structure:
    """Graphene of repeats × repeats unit cells, with a1 along x. Several layers are AA stacked."""
    layer = Layer(GRAPHENE, ((repeats, 0), (0, repeats)))
    return Structure.rigid(Stack((layer,) * layers), bond_length, height=0.0)
