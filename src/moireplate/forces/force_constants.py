"""Force constants as sparse blocks with their periodic images, and D(k) from them."""

import logging
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from moireplate.core.constants import Floats, Integers
from moireplate.core.errors import MoireplateError
from moireplate.forces.rows import Blocks
from moireplate.forces.walls import Substrate
from moireplate.structure.structure import Structure
from moireplate.structure.symmetry import Symmetry

log = logging.getLogger(__name__)

#: In eV/Å²/amu. A frozen atom is coupled to no other, and has this eigenvalue, at 70 THz: above any
#: true mode, and so never among those that are asked for.
_PINNED = 20.0


@dataclass(frozen=True)
class ForceConstants:
    """`blocks` are sorted by their first atom, symmetric, and obey the sum rule."""

    structure: Structure
    blocks: Blocks
    #: (N,): each atom's spring to the walls, along z, in eV/Å². The blocks include it.
    wall: Floats
    #: The largest |Φ(i,j) − Φ(j,i)ᵀ| and |Σj Φ(i,j) − wall| as measured, in eV/Å².
    asymmetry: float
    sum_rule_error: float

    @property
    def is_free(self) -> bool:
        return not self.wall.any()

    def dynamical_matrix(self, k: Floats) -> sparse.bsr_array:
        """(3N, 3N), in eV/Å²/amu: Σ_R Φ(i, j+R)/√(m_i m_j) · exp(ik·(r_i − r_j − R)).

        k is Cartesian, in 1/Å. The matrix is real at Γ.
        """
        blocks, count = self.blocks, len(self.structure)
        values = blocks.mass_weighted(self.structure)
        if np.any(k):
            values = (
                values * np.exp(-1j * (blocks.vectors(self.structure)[:, :2] @ k))[:, None, None]
            )
        starts = np.searchsorted(blocks.first, np.arange(count + 1))
        return sparse.bsr_array((values, blocks.second, starts), shape=(3 * count, 3 * count))


def assemble(
    structure: Structure, rows: Blocks, symmetry: Symmetry, substrate: Substrate, step: float
) -> ForceConstants:
    """Every row from those of the orbits' representatives, checked and then corrected."""
    blocks = _by_symmetry(structure, rows, symmetry)
    is_frozen = structure.stack.frozen_atoms()
    if len(np.unique(blocks.first)) != (~is_frozen).sum():
        raise MoireplateError(
            "Some rows of the force constants are missing.",
            "Measure them again: give Snakemake --forcerun and the files in the case's chunks/.",
        )
    wall = substrate.around(structure).curvature(structure.positions[:, 2])
    #: (N, 3, 3): what the sum rule leaves each row with.
    held = np.zeros((len(structure), 3, 3))
    held[:, 2, 2] = wall
    if is_frozen.any():
        blocks = _with_frozen_pinned(structure, blocks, held)
    sum_rule_error = float(np.abs(_row_sums(blocks, held)).max())
    blocks, asymmetry = _symmetrised(blocks, len(structure))
    log.info("Before correction: asymmetry %.1e, sum rule %.1e eV/Å².", asymmetry, sum_rule_error)
    # Rounding, and a kink in the potential's second derivative, explain no more than this.
    limit = 1e-4 + 100 * step
    if not max(asymmetry, sum_rule_error) < limit:
        raise MoireplateError(
            f"The force constants have an asymmetry of {asymmetry:.1e} and miss the sum rule by"
            f" {sum_rule_error:.1e} eV/Å², above the {limit:.1e} that finite differences explain.",
            "Raise the reach in the potential's file, or restore the default phonons.step.",
        )
    excess = _row_sums(blocks, held)
    own = (blocks.first == blocks.second) & ~blocks.images.any(axis=1)
    blocks.values[own] -= (excess + excess.transpose(0, 2, 1)) / 2
    return ForceConstants(structure, blocks, wall, asymmetry, sum_rule_error)


def _with_frozen_pinned(structure: Structure, blocks: Blocks, held: Floats) -> Blocks:
    """Without the blocks to frozen atoms, which act as a wall does and are added to `held`."""
    is_frozen = structure.stack.frozen_atoms()
    cut, frozen = is_frozen[blocks.second], np.flatnonzero(is_frozen).astype(np.int32)
    np.subtract.at(held, blocks.first[cut], blocks.values[cut])
    held[frozen] = _PINNED * structure.masses[frozen, None, None] * np.eye(3)
    pins = Blocks(frozen, frozen, np.zeros((len(frozen), 2), np.int8), held[frozen])
    blocks = Blocks.joined([blocks.take(np.flatnonzero(~cut)), pins])
    return blocks.take(np.argsort(blocks.first, kind="stable"))


def _keys(first: Integers, second: Integers, images: Integers, count: int) -> Integers:
    """A number for each pair, which sorts them by their first atom, second atom and image."""
    from_zero = images.astype(np.int64) - np.iinfo(np.int8).min
    return np.ravel_multi_index((first, second, *from_zero.T), (count, count, 2**8, 2**8))


def _by_symmetry(structure: Structure, rows: Blocks, symmetry: Symmetry) -> Blocks:
    vectors, inverse = rows.vectors(structure), np.linalg.inv(structure.cell)
    done = np.zeros(len(structure), dtype=bool)
    parts = []
    for turn, image in zip(symmetry.rotations, symmetry.images.astype(np.int32), strict=True):
        # An atom on an axis is its own image, and needs its row once.
        new = ~done[image[rows.first]]
        first, second = image[rows.first[new]], image[rows.second[new]]
        shifts = vectors[new] @ turn.T - (structure.positions[second] - structure.positions[first])
        images = np.rint(shifts[:, :2] @ inverse).astype(np.int8)
        values = (rows.values[new].reshape(-1, 9) @ np.kron(turn, turn).T).reshape(-1, 3, 3)
        parts.append(Blocks(first, second, images, values))
        done[first] = True
    blocks = Blocks.joined(parts)
    parts.clear()
    return blocks.take(
        np.argsort(_keys(blocks.first, blocks.second, blocks.images, len(structure)))
    )


def _row_sums(blocks: Blocks, held: Floats) -> Floats:
    """(N, 3, 3), less the share of walls and frozen layers: what the sum rule makes zero."""
    starts = np.searchsorted(blocks.first, np.arange(len(held)))
    return np.add.reduceat(blocks.values, starts) - held


def _symmetrised(blocks: Blocks, count: int) -> tuple[Blocks, float]:
    keys = _keys(blocks.first, blocks.second, blocks.images, count)
    wanted = _keys(blocks.second, blocks.first, -blocks.images, count)
    partner = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    # Rounding can put a pair at the very reach into one of its two rows only.
    paired = keys[partner] == wanted
    difference = blocks.values[partner].transpose(0, 2, 1)
    difference[~paired] = 0
    difference -= blocks.values
    asymmetry = float(max(difference.max(), -difference.min()))
    difference /= 2
    blocks.values[:] += difference
    return (blocks if paired.all() else blocks.take(np.flatnonzero(paired))), asymmetry
