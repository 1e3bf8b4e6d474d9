"""A third of a cell with three-fold symmetry, which stands for the whole in sums over atoms."""

from typing import NamedTuple

import numpy as np
from ase import Atoms

from moireplate.cell import Moire, bond_length_of, build_cell, carbon_sheets, nearest_image
from moireplate.constants import Floats
from moireplate.symmetry import symmetry_of


class Wedge(NamedTuple):
    """An open flake, and each atom's share in sums over the cell: 3 inside, and 0 in its halo."""

    atoms: Atoms
    weights: Floats


def wedge_of(atoms: Atoms, reach: float) -> Wedge:
    """The whole cell, with weights of 1, where it has no such symmetry or the halo is too much."""
    whole = Wedge(atoms, np.ones(len(atoms)))
    length, symmetry = float(atoms.cell.lengths()[0]), symmetry_of(atoms, swap_layers=False)
    if len(symmetry.rotations) < 3 or length < 8 * reach:
        return whole
    cell, moire = atoms.cell[:2, :2], Moire.of(atoms)
    # The rhombus from AA to three corners of the hexagon around it, in units of its two sides.
    sides = np.array([[2, 1], [-1, 1]]) @ cell / 3
    images = (np.indices((3, 3)).reshape(2, -1).T - 1) @ cell
    points = (
        moire.sites().reshape(-1, 2) / (3 * moire.unit_cells) @ cell + images[:, None]
    ).reshape(-1, 2)
    owners = np.tile(np.arange(len(atoms)), len(images))
    outside = np.abs(points @ np.linalg.inv(sides) - 0.5).max(axis=1) - 0.5
    # An atom can be 1 Å from its site. A rhombus of 120° is half the cell's length wide.
    near = np.flatnonzero(outside < (reach + 2) / (length / 2))
    rigid = build_cell(moire, bond_length_of(atoms)).positions
    moved = nearest_image(atoms.positions - rigid, cell) + rigid * [0, 0, 1]
    positions = np.pad(points[near], ((0, 0), (0, 1))) + moved[owners[near]]
    # On an edge, several atoms of one orbit share its weight.
    orbits, inside = symmetry.images.min(axis=0), outside[near] < 1e-9
    own = orbits[owners[near]]
    weights = (
        inside * np.bincount(orbits)[own] / np.bincount(own[inside], minlength=len(atoms))[own]
    )
    vacuum = np.diag(np.ptp(positions[:, :2], axis=0) + 3 * reach)
    return Wedge(carbon_sheets(positions, vacuum, atoms.arrays["layer"][owners[near]]), weights)
