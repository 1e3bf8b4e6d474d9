"""The part of a symmetric cell that stands for the whole in sums over atoms."""

from typing import NamedTuple

import numpy as np
from ase import Atoms

from moireplate.core.constants import Floats
from moireplate.structure.geometry import around_origin, nearest_image, obtuse_basis, rotation
from moireplate.structure.structure import Structure, sheet_atoms
from moireplate.structure.symmetry import Symmetry, symmetry_of

#: In Å: the furthest that an atom is from its site.
_FROM_SITE = 1.0
#: In cell vectors at 120°: far from a hexagonal cell's three-fold axes, and on no two-fold one.
_BETWEEN_AXES = np.array([0.34, 0.03])


class Wedge(NamedTuple):
    """An open flake, and each atom's share in sums over the cell: 3 inside, and 0 in its halo."""

    atoms: Atoms
    weights: Floats


def orbit_shares(symmetry: Symmetry, positions: Floats, cell: Floats) -> Floats:
    """(N,): its orbit's size for one atom of each orbit, and 0 for the others.

    Those atoms are the nearest to one point, so they lie together and reach few others.
    """
    point = _BETWEEN_AXES @ obtuse_basis(cell) @ cell
    distances = (around_origin(positions[:, :2] - point, cell) ** 2).sum(axis=1)
    ranks = np.argsort(np.argsort(distances, kind="stable"))
    nearest = np.take_along_axis(symmetry.images, ranks[symmetry.images].argmin(axis=0)[None], 0)
    return np.bincount(nearest[0], minlength=len(positions)).astype(float)


def wedge_of(structure: Structure, reach: float) -> Wedge:
    """The whole cell, with weights of 1, where it has no such symmetry or the halo is too much."""
    cell, sites = obtuse_basis(structure.cell) @ structure.cell, structure.sites()
    length = float(np.linalg.norm(cell[0]))
    symmetry = symmetry_of(structure, may_turn_over=False)
    turns = [rotation(2 * np.pi * third / 3) for third in range(3)]
    about_origin = [
        any(np.allclose(turn, one) for one in turns)
        and np.abs(nearest_image(sites[0] @ turn.T - sites[image[0]], cell)).max() < 1e-6
        for turn, image in zip(symmetry.rotations, symmetry.images, strict=True)
    ]
    if sum(about_origin) < 3 or length < 8 * reach:
        return Wedge(structure.typed_atoms(), np.ones(len(structure)))
    # The rhombus from the origin to three corners of the hexagon around it.
    sides = np.array([[2, 1], [-1, 1]]) @ cell / 3
    images = (np.indices((3, 3)).reshape(2, -1).T - 1) @ cell
    points = (nearest_image(sites[:, :2], cell) + images[:, None]).reshape(-1, 2)
    owners = np.tile(np.arange(len(structure)), len(images))
    outside = np.abs(points @ np.linalg.inv(sides) - 0.5).max(axis=1) - 0.5
    # A rhombus of 120° is half the cell's length wide.
    near = np.flatnonzero(outside < (reach + 2 * _FROM_SITE) / (length / 2))
    owners = owners[near]
    positions = np.column_stack([points[near], sites[owners, 2]]) + structure.offsets()[owners]
    # On an edge, several atoms of one orbit share its weight.
    orbits, inside = symmetry.subset(about_origin).images.min(axis=0), outside[near] < 1e-9
    own = orbits[owners]
    present = np.bincount(own[inside], minlength=len(structure))
    weights = inside * np.bincount(orbits)[own] / present[own]
    vacuum = np.diag(np.ptp(positions[:, :2], axis=0) + 3 * reach)
    elements = structure.stack.per_atom("element")[owners]
    flake = sheet_atoms(positions, vacuum, structure.layers[owners], elements)
    flake.new_array("site", structure.stack.site_numbers()[owners])
    return Wedge(flake, weights)
