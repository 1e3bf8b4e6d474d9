"""Flat, perfect graphene under one potential: its bond, elasticity and force constants."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from moireplate.core.constants import GPA, LAYER_THICKNESS, Floats, Integers
from moireplate.forces.elastic import ElasticConstants
from moireplate.forces.model import ForceModel
from moireplate.forces.potential import Potential
from moireplate.structure.geometry import around_origin
from moireplate.structure.structure import untwisted

#: The side of the cell for force constants, in unit cells, and their step in Å.
_REPEATS, _STEP = 8, 1e-4
#: In 1/Å.
_LONG_WAVE = 1e-2


class Monolayer(NamedTuple):
    """Without stress."""

    bond_length: float
    elastic: ElasticConstants


def relaxed_bond_length(potential: Potential) -> float:
    from scipy.optimize import newton  # Slow to import, and most jobs need none.

    def tension(bond_length: float) -> float:
        return float(np.trace(ForceModel(potential).evaluate(untwisted(4, bond_length)).virial))

    return float(newton(tension, potential.bond_length, tol=1e-11))


def monolayer_of(potential: Potential) -> Monolayer:
    """From the long-wave limits of its three acoustic branches, so the sublattices relax."""
    bond_length = relaxed_bond_length(potential)
    layer = untwisted(1, bond_length)
    constants = ForceModel(potential).force_constants(layer)
    matrix = constants.dynamical_matrix(np.array([_LONG_WAVE, 0.0])).toarray()
    in_plane = np.flatnonzero(np.arange(len(matrix)) % 3 < 2)
    acoustic = np.linalg.eigvalsh(matrix[np.ix_(in_plane, in_plane)])[:2]
    shear, extension = (layer.masses.sum() / layer.area * acoustic / _LONG_WAVE**2).tolist()
    # The flexural branch is too soft to take from eigenvalues, so take its term in k⁴.
    blocks = constants.blocks
    fourth_moment = (blocks.values[:, 2, 2] * blocks.vectors(layer)[:, 0] ** 4).sum()
    poisson = 1 - 2 * shear / extension
    modulus = extension * (1 - poisson**2) / (LAYER_THICKNESS * GPA)
    bending = float(fourth_moment) / 24 / layer.area
    return Monolayer(bond_length, ElasticConstants(modulus, poisson, bending))


@dataclass(frozen=True)
class MonolayerConstants:
    """blocks[s, t, c] (3×3, eV/Å²) couples site s of one unit cell with site t of another.

    That unit cell lies offsets[s, t, c] lattice vectors away. a1 is along x.
    """

    blocks: Floats
    offsets: Integers


def monolayer_constants(potential: Potential, bond_length: float) -> MonolayerConstants:
    """By moving each site of one unit cell in a small periodic sheet."""
    sheet_at_rest = untwisted(_REPEATS, bond_length)
    (layer,), positions = sheet_at_rest.stack.layers, sheet_at_rest.positions
    sites, cells = len(layer.material.sites), layer.unit_cells
    blocks = np.empty((sites, sites, cells, 3, 3))
    with ForceModel(potential).sheet(sheet_at_rest) as sheet:
        for site, axis in np.ndindex(sites, 3):
            step = np.zeros_like(positions)
            step[site * cells, axis] = _STEP
            pushed, pulled = (sheet.evaluate(positions + s).forces for s in (step, -step))
            blocks[site, :, :, axis] = (pulled - pushed).reshape(sites, cells, 3) / (2 * _STEP)
    # Each block belongs to the periodic image that is nearest to the atom that moved.
    by_site = positions[:, :2].reshape(sites, cells, 2)
    vectors = around_origin((by_site - by_site[:, None, :1]).reshape(-1, 2), sheet_at_rest.cell)
    in_thirds = 3 * vectors @ np.linalg.inv(layer.lattice(sheet_at_rest.cell))
    within_cell = layer.thirds[:, None] - layer.thirds[:, None, None]
    offsets = np.rint(in_thirds.reshape(sites, sites, cells, 2) - within_cell).astype(np.int64) // 3
    return MonolayerConstants(blocks, offsets)
