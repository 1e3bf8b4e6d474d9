"""The force constants Φ(iα, jβ) = ∂²E/∂u_iα ∂u_jβ, and the dynamical matrix that they give."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from moireplate.core.constants import Floats, Integers
from moireplate.core.cores import in_pieces
from moireplate.core.errors import MoireplateError
from moireplate.forces.lammps.external import BONDED_CUTOFF, bonded_layers
from moireplate.forces.lammps.hessian import Patches
from moireplate.forces.lammps.sheet import Sheet
from moireplate.forces.potential import Potential
from moireplate.forces.walls import Substrate
from moireplate.structure.geometry import obtuse_basis
from moireplate.structure.structure import Structure
from moireplate.structure.symmetry import Symmetry

log = logging.getLogger(__name__)


#: Whole-cell rows are dense, so only this many are held at a time.
_DENSE_ROWS = 32
#: Sparse rows are assembled in pieces that stay in the processor's cache.
_ROWS_AT_ONCE, _PAIRS_AT_ONCE = 128, 2**15
#: A dichalcogenide's patch extends this many lattice constants beyond the cutoff.
_HALO = 1.1
#: This is roughly the fourth derivative of a bond's energy, in eV/Å⁴.
_FOURTH_DERIVATIVE = 1000.0


@dataclass(frozen=True)
class RowSettings:
    method: str = "patches"
    #: The displacement, in Å. Flat AIREBO graphene sits on a spline's knot, so its error is linear
    #: in it.
    step: float = 1e-6

    def step_for(self, potential: Potential) -> float:
        """Return the step, lengthened if need be to balance the forces' noise and anharmonicity."""
        return max(self.step, (3 * potential.precision / _FOURTH_DERIVATIVE) ** (1 / 3))


class Blocks(NamedTuple):
    """Sparse force constants, as one 3×3 block for each pair of atoms.

    values[p], in eV/Å², couples atom first[p] with atom second[p] translated by images[p] @ cell.
    """

    first: Integers
    second: Integers
    images: Integers
    values: Floats

    @classmethod
    def joined(cls, parts: Iterable["Blocks"]) -> "Blocks":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, pairs: Integers | slice) -> "Blocks":
        return Blocks(self.first[pairs], self.second[pairs], self.images[pairs], self.values[pairs])

    def mass_weighted(self, structure: Structure) -> Floats:
        """Return the values (pairs, 3, 3) over √(m_i m_j), in eV/Å²/amu."""
        weights = structure.masses**-0.5
        return self.values * (weights[self.first] * weights[self.second])[:, None, None]

    def vectors(self, structure: Structure) -> Floats:
        """Return the vectors (pairs, 3) from each first atom to the image of the second, in Å."""
        vectors = structure.positions[self.second] - structure.positions[self.first]
        vectors[:, :2] += self.images @ structure.cell
        return vectors


def check_whole_cell(cell: Floats, potential: Potential) -> None:
    """Raise unless the cell (2, 2) is so wide that a pair has at most one image in the cutoff."""
    first, second = obtuse_basis(cell) @ cell
    length = np.linalg.norm([first, second, first + second], axis=1).min()
    if potential.force_constant_cutoff > length / 2:
        raise MoireplateError(
            f"phonons.method whole_cell gives each pair one image, but {potential.name} has a"
            f" cutoff of {potential.force_constant_cutoff:g} Å, more than half this cell's"
            f" {length:.1f} Å.",
            "Use the method patches, which is exact at any size, or a smaller angle.",
        )


def measure_rows(
    structure: Structure,
    potential: Potential,
    substrate: Substrate,
    rows: Integers,
    settings: RowSettings,
) -> Blocks:
    """Return the rows of the atoms `rows` (in ascending order), except for frozen atoms."""
    rows, step = rows[~structure.stack.frozen_atoms()[rows]], settings.step_for(potential)
    measure = _rows_on_whole_cell if settings.method == "whole_cell" else _rows_on_patches
    empty = np.zeros(0, np.int32)
    parts = [Blocks(empty, empty, np.zeros((0, 2), np.int8), np.zeros((0, 3, 3)))]
    for part in measure(structure, potential, substrate.around(structure), rows, step):
        # With DRIP, nearly half of the atoms within reach feel nothing at all.
        felt = np.flatnonzero(np.abs(part.values).sum(axis=(1, 2)))
        parts.append(part.take(np.union1d(0, felt)))
        if len(parts) % 200 == 1:
            log.info("Row %d of %d.", len(parts) - 1, len(rows))
    return Blocks.joined(parts)


class _Neighbours:
    """A search for every periodic image within a cutoff of an atom."""

    def __init__(self, structure: Structure, cutoff: float) -> None:
        cell = structure.cell
        inverse = np.linalg.inv(cell)
        extent = np.ptp(structure.positions[:, :2] @ inverse, axis=0)
        max_images = np.floor(extent + cutoff * np.linalg.norm(inverse, axis=0)).astype(int)
        self._images = (np.indices(tuple(2 * max_images + 1)).reshape(2, -1).T - max_images).astype(
            np.int8
        )
        shifts = np.pad(self._images @ cell, ((0, 0), (0, 1)))
        self._tree = scipy.spatial.KDTree((shifts[:, None] + structure.positions).reshape(-1, 3))
        self._positions, self._cutoff = structure.positions, cutoff

    def empty_row(self, atom: int) -> Blocks:
        """Return a row of zeros, sorted by distance and so starting with the atom itself."""
        found = np.array(self._tree.query_ball_point(self._positions[atom], self._cutoff))
        distances = np.linalg.norm(self._tree.data[found] - self._positions[atom], axis=1)
        image, second = np.divmod(found[np.argsort(distances)], len(self._positions))
        first = np.full(len(found), atom, np.int32)
        return Blocks(
            first, second.astype(np.int32), self._images[image], np.zeros((len(found), 3, 3))
        )


def _rows_on_patches(
    structure: Structure, potential: Potential, substrate: Substrate, rows: Integers, step: float
) -> Iterator[Blocks]:
    """Yield each row from the open patch around its atom, so that the cost is linear in atoms."""
    stack = structure.stack
    layers, sites = structure.layers, stack.site_numbers()
    # A dichalcogenide's atom takes its normal from its six like neighbours. One that lacks some
    # gets a wrong normal, which is felt from afar.
    halo = max(_HALO * one.lattice_constant * bool(one.thickness) for one in stack.materials)
    radius = potential.force_constant_cutoff + halo
    neighbours = _Neighbours(structure, radius)
    with closing(Patches(potential, substrate, radius, structure.positions[:, 2])) as patches:
        for atom in rows:
            row = neighbours.empty_row(atom)
            positions = row.vectors(structure)
            distances = np.linalg.norm(positions, axis=1)
            if bonded_layers(potential):
                kept = np.flatnonzero(
                    (distances < BONDED_CUTOFF) | (layers[row.second] != layers[atom])
                )
                row, positions, distances = row.take(kept), positions[kept], distances[kept]
            positions[:, 2] = structure.positions[row.second, 2]
            row.values[:] = patches.first_row(
                positions, layers[row.second], sites[row.second], step
            )
            if halo:
                row = row.take(np.flatnonzero(distances <= potential.force_constant_cutoff))
            yield row


def _rows_on_whole_cell(
    structure: Structure, potential: Potential, substrate: Substrate, rows: Integers, step: float
) -> Iterator[Blocks]:
    """Yield rows by the paper's Algorithm 1: a block of D(0) belongs to its one image in range."""
    check_whole_cell(structure.cell, potential)
    neighbours = _Neighbours(structure, potential.force_constant_cutoff)
    with Sheet(structure.typed_atoms(), potential, substrate) as sheet:
        for start in range(0, len(rows), _DENSE_ROWS):
            batch = rows[start : start + _DENSE_ROWS]
            for atom, dense in zip(batch, sheet.force_constant_rows(batch, step), strict=True):
                row = neighbours.empty_row(atom)
                row.values[:] = dense[row.second]
                yield row


#: A frozen atom is decoupled and given this eigenvalue, in eV/Å²/amu. At 70 THz it is above any
#: true mode, and so never among those that are asked for.
_PINNED = 20.0


@dataclass(frozen=True)
class ForceConstants:
    """Sparse force constants that are symmetric, obey the sum rule, and are sorted by row."""

    structure: Structure
    blocks: Blocks
    #: Each atom's spring to the walls (N,), along z and in eV/Å². The blocks include it.
    wall: Floats
    #: The largest |Φ(i,j) − Φ(j,i)ᵀ| and |Σj Φ(i,j) − wall| as measured, in eV/Å².
    asymmetry: float
    sum_rule_error: float

    @property
    def is_free(self) -> bool:
        return not self.wall.any()

    def dynamical_matrix(self, k: Floats) -> "scipy.sparse.bsr_array":
        """Return the dynamical matrix (3N, 3N) in eV/Å²/amu, with row 3i + α for atom i.

            D_ij(k) = Σ_R Φ(i, j+R)/√(m_i m_j) · exp(i k·(r_i − r_j − R))

        The phase has the atoms' positions, not only the lattice vectors R. So an eigenvector e
        displaces atom j by e_j exp(−i k·r_j)/√m_j. The matrix is Hermitian, and real at Γ.

        Parameters
        ----------
        k : (2,), the Cartesian wave vector in 1/Å, including the factor 2π
        """
        blocks, count = self.blocks, len(self.structure)
        values = blocks.mass_weighted(self.structure)
        if np.any(k):
            phases = np.exp(-1j * (blocks.vectors(self.structure)[:, :2] @ k))
            values = values * phases[:, None, None]
        starts = np.searchsorted(blocks.first, np.arange(count + 1))
        return scipy.sparse.bsr_array((values, blocks.second, starts), shape=(3 * count, 3 * count))


def assemble(
    structure: Structure, rows: Blocks, symmetry: Symmetry, substrate: Substrate, step: float
) -> ForceConstants:
    """Return the force constants of every atom, checked and then corrected.

    The blocks are symmetrised, Φ(i, j) = Φ(j, i)ᵀ, and the self terms are then set by the acoustic
    sum rule, so that Σ_j Φ(i, j) is the atom's spring to the walls and to frozen layers.

    Parameters
    ----------
    rows : the measured rows, one for each orbit of `symmetry`
    step : the finite displacement in Å, which sets how large an error is accepted
    """
    blocks = _expand_by_symmetry(structure, rows, symmetry)
    is_frozen = structure.stack.frozen_atoms()
    if np.count_nonzero(np.diff(blocks.first, prepend=-1)) != (~is_frozen).sum():
        raise MoireplateError(
            "Some rows of the force constants are missing.",
            "Measure them again: give Snakemake --forcerun and the files in the case's chunks/.",
        )
    wall = substrate.around(structure).curvature(structure.positions[:, 2])
    # The sum rule makes each row add up to this, (N, 3, 3).
    onsite = np.zeros((len(structure), 3, 3))
    onsite[:, 2, 2] = wall
    if is_frozen.any():
        blocks = _with_frozen_pinned(structure, blocks, onsite)
    sum_rule_error = float(np.abs(_row_sums(blocks, onsite)).max())
    asymmetry = _symmetrise(blocks, len(structure))
    log.info("Before correction: asymmetry %.1e, sum rule %.1e eV/Å².", asymmetry, sum_rule_error)
    # Rounding, and a kink in the potential's second derivative, explain no more than this.
    limit = 1e-4 + 100 * step
    if not max(asymmetry, sum_rule_error) < limit:
        raise MoireplateError(
            f"The force constants have an asymmetry of {asymmetry:.1e} and miss the sum rule by"
            f" {sum_rule_error:.1e} eV/Å², above the {limit:.1e} that finite differences explain.",
            "Raise the reach in the potential's file, or restore the default phonons.step.",
        )
    excess = _row_sums(blocks, onsite)
    is_self_term = (blocks.first == blocks.second) & ~blocks.images.any(axis=1)
    blocks.values[is_self_term] -= (excess + excess.transpose(0, 2, 1)) / 2
    return ForceConstants(structure, blocks, wall, asymmetry, sum_rule_error)


def _with_frozen_pinned(structure: Structure, blocks: Blocks, onsite: Floats) -> Blocks:
    """Return the blocks with frozen atoms decoupled, and add their springs to `onsite`."""
    is_frozen = structure.stack.frozen_atoms()
    to_frozen, frozen = is_frozen[blocks.second], np.flatnonzero(is_frozen).astype(np.int32)
    np.subtract.at(onsite, blocks.first[to_frozen], blocks.values[to_frozen])
    onsite[frozen] = _PINNED * structure.masses[frozen, None, None] * np.eye(3)
    pins = Blocks(frozen, frozen, np.zeros((len(frozen), 2), np.int8), onsite[frozen])
    blocks = Blocks.joined([blocks.take(np.flatnonzero(~to_frozen)), pins])
    return blocks.take(np.argsort(blocks.first, kind="stable"))


def _pair_keys(first: Integers, second: Integers, images: Integers, count: int) -> Integers:
    """Return a number for each pair, which sorts by first atom, second atom and image."""
    from_zero = images.astype(np.int64) - np.iinfo(np.int8).min
    return np.ravel_multi_index((first, second, *from_zero.T), (count, count, 2**8, 2**8))


def _expand_by_symmetry(structure: Structure, rows: Blocks, symmetry: Symmetry) -> Blocks:
    """Return every row, by Φ(g i, g j) = S Φ(i, j) Sᵀ for each operation g with rotation S."""
    # An atom on an axis is its own image, and needs its row once.
    count, every = len(structure), symmetry.images.astype(np.int32)
    measured, starts, lengths = np.unique(rows.first, return_index=True, return_counts=True)
    atoms, earliest = np.unique(every[:, measured], return_index=True)
    operations, sources = np.divmod(earliest, len(measured))
    ends, inverse = np.append(0, lengths[sources].cumsum()), np.linalg.inv(structure.cell)
    blocks = Blocks(*(np.empty((ends[-1], *one.shape[1:]), one.dtype) for one in rows))

    def fill(some: slice) -> None:
        into, sizes = slice(ends[some.start], ends[some.stop]), lengths[sources[some]]
        skipped = np.repeat(starts[sources[some]] - ends[some], sizes)
        own, g = (
            rows.take(np.arange(into.start, into.stop) + skipped),
            operations[some].repeat(sizes),
        )
        first, second, vectors = (
            atoms[some].repeat(sizes),
            every[g, own.second],
            own.vectors(structure),
        )
        for number in np.unique(operations[some]):
            rotation, chosen = symmetry.rotations[number], np.flatnonzero(g == number)
            vectors[chosen] = vectors[chosen] @ rotation.T
            flat = own.values.reshape(-1, 9)
            flat[chosen] = flat[chosen] @ np.kron(rotation, rotation).T
        shifts = vectors - (structure.positions[second] - structure.positions[first])
        images = np.rint(shifts[:, :2] @ inverse).astype(np.int8)
        order = np.argsort(_pair_keys(first, second, images, count))
        for whole, part in zip(blocks, Blocks(first, second, images, own.values), strict=True):
            whole[into] = part[order]

    in_pieces(fill, len(atoms), _ROWS_AT_ONCE)
    return blocks


def _row_sums(blocks: Blocks, onsite: Floats) -> Floats:
    """Return the violation of the sum rule in each row, (N, 3, 3)."""
    starts = np.searchsorted(blocks.first, np.arange(len(onsite)))
    return np.add.reduceat(blocks.values, starts) - onsite


def _symmetrise(blocks: Blocks, count: int) -> float:
    """Average each block with its partner's transpose, and return the largest difference."""
    first, second, images, values = blocks
    keys = np.concatenate(
        in_pieces(
            lambda n: _pair_keys(first[n], second[n], images[n], count), len(first), _PAIRS_AT_ONCE
        )
    )

    def average(pairs: slice) -> float:
        reversed_keys = _pair_keys(second[pairs], first[pairs], -images[pairs], count)
        partners = np.searchsorted(keys, reversed_keys).clip(max=len(keys) - 1)
        # Rounding can put a pair at the very cutoff into only one of its two rows.
        is_alone = keys[partners] != reversed_keys
        alone = np.abs(values[pairs][is_alone]).max(initial=0.0)
        values[pairs][is_alone] = 0
        own = np.flatnonzero(~is_alone & (keys[pairs] <= reversed_keys))
        one, other = values[pairs.start + own], values[partners[own]].mT
        values[pairs.start + own] = mean = (one + other) / 2
        values[partners[own]] = mean.mT
        return max(alone, np.abs(one - other).max(initial=0.0))

    return float(np.max(in_pieces(average, len(keys), _PAIRS_AT_ONCE)))
