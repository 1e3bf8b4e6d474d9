"""Force constants of flat, perfect graphene, from a small periodic cell."""

from dataclasses import dataclass

import numpy as np

from moireplate.cell import GRAPHENE, build_monolayer
from moireplate.constants import Floats, Integers
from moireplate.engine.sheet import Sheet
from moireplate.potential import Potential

_REPEATS = 8
_STEP = 1e-4


@dataclass(frozen=True)
class MonolayerConstants:
    """blocks[s, t, c] (3×3, eV/Å²) couples sublattice s at the origin with t in unit cell c.

    That unit cell lies offsets[s, t, c] lattice vectors of `cell.GRAPHENE` away.
    """

    blocks: Floats
    offsets: Integers


def monolayer_constants(potential: Potential, bond_length: float) -> MonolayerConstants:
    atoms = build_monolayer(_REPEATS, bond_length)
    cells = _REPEATS**2
    blocks = np.empty((2, 2, cells, 3, 3))
    with Sheet(atoms, potential) as sheet:
        for sublattice, axis in np.ndindex(2, 3):
            step = np.zeros_like(atoms.positions)
            step[sublattice * cells, axis] = _STEP
            pushed, pulled = (sheet.evaluate(atoms.positions + s).forces for s in (step, -step))
            blocks[sublattice, :, :, axis] = (pulled - pushed).reshape(2, cells, 3) / (2 * _STEP)
    return MonolayerConstants(blocks, _nearest_offsets())


def _nearest_offsets() -> Integers:
    """(2, 2, cells, 2): each unit cell's periodic image that is nearest to the displaced atom."""
    cells = np.indices((_REPEATS, _REPEATS)).reshape(2, -1).T
    images = cells[:, None] - _REPEATS * np.indices((2, 2)).reshape(2, -1).T
    offsets = np.empty((2, 2, len(cells), 2), dtype=np.int64)
    for source, target in np.ndindex(2, 2):
        vectors = images @ GRAPHENE[:2] + (target - source) * GRAPHENE[2]
        nearest = np.linalg.norm(vectors, axis=-1).argmin(axis=1)
        offsets[source, target] = images[np.arange(len(cells)), nearest]
    return offsets
