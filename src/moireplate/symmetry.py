"""The point group of a moiré cell: D3 when it is free, C3 on a substrate."""

from dataclasses import dataclass

import numpy as np
from ase import Atoms

from moireplate.cell import (
    Moire,
    bond_length_of,
    build_cell,
    moire_vectors,
    nearest_image,
    rotation,
)
from moireplate.constants import Floats, Integers

#: In Å. Force constants change by 200 eV/Å² per Å, and flexural modes feel 1e-5.
_TOLERANCE = 2e-8
#: A half-turn about y, which swaps the layers.
_HALF_TURN = np.diag([-1.0, 1.0, -1.0])


@dataclass(frozen=True)
class Symmetry:
    """Operation g turns vectors by rotations[g] (3×3), and takes atom i to images[g, i]."""

    rotations: Floats
    images: Integers

    def representatives(self) -> Integers:
        """One atom of each orbit."""
        return np.unique(self.images.min(axis=0))

    def average(self, field: Floats) -> Floats:
        """The symmetric part of a vector per atom, (N, 3)."""
        pulled_back = (
            field[image] @ turn for turn, image in zip(self.rotations, self.images, strict=True)
        )
        return sum(pulled_back, np.zeros_like(field)) / len(self.rotations)


def no_symmetry(atom_count: int) -> Symmetry:
    return Symmetry(np.eye(3)[None], np.arange(atom_count)[None])


def cell_symmetry(moire: Moire, swap_layers: bool) -> Symmetry:
    """The symmetry of `build_cell(moire)`, with or without the turns that swap its layers."""
    rotations = [rotation(2 * np.pi * third / 3) for third in range(3)]
    if swap_layers:
        rotations += [turn @ _HALF_TURN for turn in rotations]
    period = 3 * moire.unit_cells
    sites = moire.sites().reshape(-1, 2)
    layers = np.repeat([0, 1], len(sites) // 2)

    def keys(points: Integers, layer: Integers) -> Integers:
        return (points[:, 0] % period * period + points[:, 1] % period) * 2 + layer

    known = keys(sites, layers)
    order = np.argsort(known)
    cell = moire_vectors(1.0)
    images = []
    for turn in rotations:
        on_sites = np.rint(cell @ turn[:2, :2].T @ np.linalg.inv(cell)).astype(np.int64)
        moved = keys(sites @ on_sites, layers if turn[2, 2] > 0 else 1 - layers)
        images.append(order[np.searchsorted(known[order], moved)])
    return Symmetry(np.array(rotations), np.array(images))


def symmetry_of(atoms: Atoms, swap_layers: bool) -> Symmetry:
    """Those operations of the rigid cell that `atoms` still have, about any origin."""
    whole = cell_symmetry(Moire.of(atoms), swap_layers)

    def holds(turn: Floats, image: Integers) -> bool:
        moved = atoms.positions @ turn.T - atoms.positions[image]
        return bool(np.abs(nearest_image(moved - moved[0], atoms.cell.array)).max() < _TOLERANCE)

    kept = [holds(*pair) for pair in zip(whole.rotations, whole.images, strict=True)]
    return Symmetry(whole.rotations[kept], whole.images[kept])


def symmetrised(atoms: Atoms, symmetry: Symmetry) -> Atoms:
    """With this symmetry to the last digit, since any rest would stay in the forces."""
    rigid = build_cell(Moire.of(atoms), bond_length_of(atoms))
    field = nearest_image(atoms.positions - rigid.positions, atoms.cell.array)
    exact = atoms.copy()
    exact.positions = rigid.positions + (
        field.mean(axis=0) + symmetry.average(field - field.mean(axis=0))
    )
    return exact
