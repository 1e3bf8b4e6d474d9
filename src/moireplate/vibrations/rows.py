"""Rows of the force constants, measured in LAMMPS. Rows are independent, so they scatter."""

import logging
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from ase import Atoms
from scipy.spatial import KDTree

from moireplate.constants import Floats, Integers
from moireplate.engine.hessian import Patches
from moireplate.engine.sheet import Sheet
from moireplate.potential import Potential
from moireplate.substrate import Substrate
from moireplate.symmetry import Symmetry, no_symmetry, symmetry_of
from moireplate.vibrations.settings import RowSettings, check_whole_cell

log = logging.getLogger(__name__)

#: Whole-cell rows are dense, so only this many are held at a time.
_DENSE_ROWS = 32


class Blocks(NamedTuple):
    """values[p] (3×3, eV/Å²) couples atom first[p] with second[p], images[p] cell vectors on."""

    first: Integers
    second: Integers
    images: Integers
    values: Floats

    @classmethod
    def joined(cls, parts: Iterable["Blocks"]) -> "Blocks":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, pairs: Integers) -> "Blocks":
        return Blocks(self.first[pairs], self.second[pairs], self.images[pairs], self.values[pairs])

    def vectors(self, atoms: Atoms) -> Floats:
        """(pairs, 3): from the first atom to the image of the second."""
        vectors = atoms.positions[self.second] - atoms.positions[self.first]
        vectors[:, :2] += self.images @ atoms.cell[:2, :2]
        return vectors


def used_symmetry(atoms: Atoms, substrate: Substrate, settings: RowSettings) -> Symmetry:
    """That by which rows follow from others. The whole-cell method measures them all."""
    if settings.method == "whole_cell":
        return no_symmetry(len(atoms))
    return symmetry_of(atoms, swap_layers=substrate.is_free)


def measure_rows(
    atoms: Atoms, potential: Potential, substrate: Substrate, rows: Integers, settings: RowSettings
) -> Blocks:
    """The rows of the atoms `rows`, in ascending order, out to the potential's reach."""
    measure = _on_whole_cell if settings.method == "whole_cell" else _on_patches
    empty = np.zeros(0, np.int32)
    parts = [Blocks(empty, empty, np.zeros((0, 2), np.int8), np.zeros((0, 3, 3)))]
    for part in measure(atoms, potential, substrate.around(atoms), rows, settings.step):
        parts.append(part)
        if len(parts) % 200 == 1:
            log.info("Row %d of %d.", len(parts) - 1, len(rows))
    return Blocks.joined(parts)


class _Surroundings:
    """Every periodic image within reach of an atom."""

    def __init__(self, atoms: Atoms, reach: float) -> None:
        cell = atoms.cell[:2, :2]
        inverse = np.linalg.inv(cell)
        extent = np.ptp(atoms.positions[:, :2] @ inverse, axis=0)
        most = np.floor(extent + reach * np.linalg.norm(inverse, axis=0)).astype(int)
        self._images = (np.indices(tuple(2 * most + 1)).reshape(2, -1).T - most).astype(np.int8)
        shifts = np.pad(self._images @ cell, ((0, 0), (0, 1)))
        self._tree = KDTree((shifts[:, None] + atoms.positions).reshape(-1, 3))
        self._positions, self._reach = atoms.positions, reach

    def of(self, atom: int) -> Blocks:
        """A row of zeros, which starts with the atom itself."""
        found = np.array(self._tree.query_ball_point(self._positions[atom], self._reach))
        distances = np.linalg.norm(self._tree.data[found] - self._positions[atom], axis=1)
        image, second = np.divmod(found[np.argsort(distances)], len(self._positions))
        first = np.full(len(found), atom, np.int32)
        return Blocks(
            first, second.astype(np.int32), self._images[image], np.zeros((len(found), 3, 3))
        )


def _on_patches(
    atoms: Atoms, potential: Potential, substrate: Substrate, rows: Integers, step: float
) -> Iterator[Blocks]:
    surroundings = _Surroundings(atoms, potential.reach)
    with Patches(potential, substrate, potential.reach, atoms.positions[:, 2]) as patches:
        for atom in rows:
            row = surroundings.of(atom)
            positions = row.vectors(atoms)
            positions[:, 2] = atoms.positions[row.second, 2]
            row.values[:] = patches.first_row(positions, atoms.arrays["layer"][row.second], step)
            yield row


def _on_whole_cell(
    atoms: Atoms, potential: Potential, substrate: Substrate, rows: Integers, step: float
) -> Iterator[Blocks]:
    """The paper's Algorithm 1: each block of D(0) belongs to the one image within reach."""
    check_whole_cell(float(atoms.cell.lengths()[:2].min()), potential)
    surroundings = _Surroundings(atoms, potential.reach)
    with Sheet(atoms, potential, substrate) as sheet:
        for start in range(0, len(rows), _DENSE_ROWS):
            batch = rows[start : start + _DENSE_ROWS]
            for atom, dense in zip(batch, sheet.force_constant_rows(batch, step), strict=True):
                row = surroundings.of(atom)
                row.values[:] = dense[row.second]
                yield row
