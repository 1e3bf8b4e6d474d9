"""Commensurate moiré cells.

The origin is the centre of the AA domain, where both layers have an atom. The cell vectors are
L(√3/2, −1/2) and L(0, 1), and the top layer is turned counterclockwise.
"""

import math
from dataclasses import dataclass

import numpy as np
from ase import Atoms

from moireplate.constants import BOTTOM, CARBON_MASS, LAYER_THICKNESS, TOP, Flags, Floats, Integers
from moireplate.errors import MoireplateError, twist_hint

#: The smallest cell, of 28 atoms, has 21.787°.
LARGEST_ANGLE = 21.8
#: The cell's height, which only viewers use: z is not periodic.
_CELL_HEIGHT = 20.0
_UNIT_MOIRE = np.array([[math.sqrt(3) / 2, -0.5], [0.0, 1.0]])
#: Untwisted graphene with a bond of 1: two lattice vectors, then the second atom's site.
GRAPHENE = np.array([[math.sqrt(3), 0.0], [math.sqrt(3) / 2, 1.5], [0.0, -1.0]])


def rotation(angle: float) -> Floats:
    """The 3×3 matrix that turns column vectors counterclockwise about z, by radians."""
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])


@dataclass(frozen=True)
class Moire:
    """The commensurate cell of index m ≥ 1, with 3m² + 3m + 1 unit cells in each layer."""

    index: int

    @classmethod
    def nearest(cls, twist_angle: float) -> "Moire":
        """The cell whose angle is closest to `twist_angle`, in degrees."""
        return min(cls.around(twist_angle), key=lambda cell: abs(cell.twist_angle - twist_angle))

    @classmethod
    def around(cls, twist_angle: float) -> tuple["Moire", "Moire"]:
        """The two consecutive cells that bracket an angle, the smaller angle first."""
        if not 0 < twist_angle <= LARGEST_ANGLE:
            raise MoireplateError(
                f"A twist angle of {twist_angle:g}° is out of range.",
                f"Give one above 0° and at most {LARGEST_ANGLE}°.{twist_hint(twist_angle)}",
            )
        # tan(θ/2) = 1/(√3 (2m + 1)). The bound keeps absurdly small angles within floats.
        tangent = max(math.tan(math.radians(twist_angle) / 2), 1e-100)
        index = max(1, math.floor((1 / (math.sqrt(3) * tangent) - 1) / 2))
        return cls(index + 1), cls(index)

    @classmethod
    def nearest_in_size(cls, atom_count: int) -> "Moire":
        return cls(max(1, round((math.sqrt(max(3 * atom_count - 3, 0)) - 3) / 6)))

    @classmethod
    def of(cls, atoms: Atoms) -> "Moire":
        """The cell that has as many atoms as `atoms`."""
        cell = cls.nearest_in_size(len(atoms))
        if cell.atom_count != len(atoms) or "layer" not in atoms.arrays:
            raise MoireplateError(
                f"These {len(atoms)} atoms are not a moiré cell as moireplate builds it.",
                "Start from a cell that it built.",
            )
        return cell

    @property
    def unit_cells(self) -> int:
        return 3 * self.index**2 + 3 * self.index + 1

    @property
    def atom_count(self) -> int:
        return 4 * self.unit_cells

    @property
    def twist_angle(self) -> float:
        """In degrees."""
        return math.degrees(2 * math.asin(0.5 / math.sqrt(self.unit_cells)))

    @property
    def label(self) -> str:
        """The angle as it is written in a case's folder."""
        return f"{self.twist_angle:.4f}"

    def length(self, bond_length: float) -> float:
        return bond_length * math.sqrt(3 * self.unit_cells)

    def layer_rotation(self, layer: int) -> Floats:
        return rotation(math.radians(self.twist_angle) * (layer - 0.5))

    def layer_vectors(self, layer: int) -> Integers:
        """(3, 2): the rows of GRAPHENE in one layer, in units of the cell vectors over 3 Nc."""
        turned = GRAPHENE @ self.layer_rotation(layer)[:2, :2].T
        fractions = turned @ np.linalg.inv(self.length(1.0) * _UNIT_MOIRE)
        return np.rint(3 * self.unit_cells * fractions).astype(np.int64)

    def sites(self) -> Integers:
        """(layer, sublattice, unit cell, 2): every atom, in units of the cell vectors over 3 Nc.

        Steps along a layer's first lattice vector visit each of its unit cells once, and atoms
        are numbered in that order, so that a 1D FFT diagonalises a layer's translations.
        Integers keep the symmetry exact: an error of 1e-12 Å would show in the force norm.
        """
        steps = np.arange(self.unit_cells)[:, None]
        layers = [self.layer_vectors(layer) for layer in (BOTTOM, TOP)]
        sites = np.array([[steps * first, steps * first + bond] for first, _, bond in layers])
        return sites % (3 * self.unit_cells)

    def resolves(self, orders: Integers) -> Flags:
        """Whether each wave G(m, n), of `orders` (..., 2), is in both layers' Brillouin zones.

        Outside, the atoms cannot tell a wave from a longer one: it is aliased.
        """
        m = self.index
        # The six shortest reciprocal vectors of each layer, up to sign, as moiré orders.
        edges = np.array([(m, m + 1), (-2 * m - 1, m), (m + 1, -2 * m - 1)])
        edges = np.concatenate([edges, edges[:, ::-1]])
        twice_metric = np.array([[2, 1], [1, 2]])
        return np.all(np.abs(orders @ twice_metric @ edges.T) < self.unit_cells, axis=-1)


def moire_vectors(length: float) -> Floats:
    """(2, 2): the cell vectors as rows."""
    return length * _UNIT_MOIRE


def reciprocal_vectors(cell: Floats) -> Floats:
    """(2, 2): G(1,0) and G(0,1) as rows, for the first two rows of `cell`."""
    return 2 * np.pi * np.linalg.inv(np.asarray(cell)[:2, :2]).T


def carbon_sheets(positions: Floats, cell: Floats, layers: Integers) -> Atoms:
    """Carbon atoms, periodic along the first two rows of `cell`, with the array "layer"."""
    box = np.diag([0.0, 0.0, _CELL_HEIGHT])
    box[:2, :2] = np.asarray(cell)[:2, :2]
    count = len(positions)
    atoms = Atoms(numbers=np.full(count, 6), positions=positions, cell=box, pbc=(True, True, False))
    atoms.set_masses(np.full(count, CARBON_MASS))
    atoms.new_array("layer", np.asarray(layers, dtype=np.int64))
    return atoms


def build_cell(moire: Moire, bond_length: float, height: float = LAYER_THICKNESS) -> Atoms:
    """The rigid bilayer, with its bottom layer at z = `height`."""
    cell = moire_vectors(moire.length(bond_length))
    layers = np.repeat([BOTTOM, TOP], 2 * moire.unit_cells)
    in_plane = moire.sites().reshape(-1, 2) / (3 * moire.unit_cells) @ cell
    positions = np.column_stack([in_plane, height + LAYER_THICKNESS * layers])
    return carbon_sheets(positions, cell, layers)


def build_monolayer(repeats: int, bond_length: float) -> Atoms:
    """Untwisted graphene of repeats × repeats unit cells, ordered (sublattice, i, j)."""
    lattice, bond = bond_length * GRAPHENE[:2], bond_length * GRAPHENE[2]
    corners = np.indices((repeats, repeats)).reshape(2, -1).T @ lattice
    in_plane = np.concatenate([corners, corners + bond])
    positions = np.column_stack([in_plane, np.zeros(len(in_plane))])
    return carbon_sheets(positions, repeats * lattice, np.zeros(len(positions), dtype=np.int64))


def area_of(atoms: Atoms) -> float:
    return abs(float(np.linalg.det(atoms.cell[:2, :2])))


def bond_length_of(atoms: Atoms) -> float:
    """The bond of the rigid bilayer that has the area and the atom count of `atoms`."""
    area_per_atom = 2 * area_of(atoms) / len(atoms)
    return math.sqrt(4 * area_per_atom / (3 * math.sqrt(3)))


def nearest_image(vectors: Floats, cell: Floats) -> Floats:
    """`vectors` (..., 3) less whole cell vectors. Exact for results shorter than half the cell."""
    lattice = np.asarray(cell)[:2, :2]
    reduced = vectors.copy()
    reduced[..., :2] -= np.rint(vectors[..., :2] @ np.linalg.inv(lattice)) @ lattice
    return reduced
