"""One flat, perfect layer under a potential: its lengths, elasticity and force constants."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from moireplate.core.constants import GPA, LAYER_THICKNESS, Floats, Integers
from moireplate.core.errors import MoireplateError
from moireplate.forces.elastic import ElasticConstants
from moireplate.forces.force_constants import ForceConstants
from moireplate.forces.model import ForceModel
from moireplate.forces.potential import Potential
from moireplate.forces.rows import RowSettings
from moireplate.structure.geometry import around_origin
from moireplate.structure.material import Material
from moireplate.structure.structure import untwisted

#: The side of the cell for force constants, in unit cells, and their step in Å.
_REPEATS, _STEP = 8, 1e-4
#: In Å: the step where the forces are noisy. Bending is a small difference of large constants.
_NOISY_STEP = 0.02
#: In 1/Å.
_LONG_WAVE = 1e-2
_NEWTON_STEPS = 30


class Monolayer(NamedTuple):
    """Without stress."""

    bond_length: float
    elastic: ElasticConstants


def relaxed_lengths(potential: Potential, material: Material) -> tuple[float, float]:
    """The bond in the plane and the thickness at which a layer is at rest, in Å."""
    model, own = ForceModel(potential), potential.on(material)
    unknowns = 2 if material.thickness else 1

    def loads(lengths: Floats) -> Floats:
        """The tension, and the force that pushes the upper and the lower atoms apart."""
        layer = untwisted(4, lengths[0], material=material, thickness=lengths[1])
        state = model.evaluate(layer)
        apart = state.forces[:, 2] @ np.sign(layer.positions[:, 2])
        return np.array([np.trace(state.virial[:2, :2]), apart])[:unknowns]

    lengths = np.array([own.bond_length, own.thickness])
    step = max(_STEP, 10 * potential.precision)
    for _ in range(_NEWTON_STEPS):
        here = loads(lengths)
        slopes = [(loads(lengths + nudge) - here) / step for nudge in step * np.eye(2)[:unknowns]]
        change = np.linalg.lstsq(np.transpose(slopes), -here)[0].clip(-0.05, 0.05)
        lengths[:unknowns] += change
        if np.abs(change).max() < max(1e-10, potential.precision / 10):
            return float(lengths[0]), float(lengths[1])
    raise MoireplateError(
        f"A layer of {material.name} comes to no rest under {potential.name}.",
        "Check the potential's terms within a layer, and the precision that a calculator states.",
    )


def monolayer_of(potential: Potential, material: Material | None = None) -> Monolayer:
    """From the long-wave limits of its three acoustic branches, so the sublattices relax.

    The default is the potential's first material.
    """
    material = material or potential.materials[0]
    bond_length, thickness = relaxed_lengths(potential, material)
    layer = untwisted(1, bond_length, material=material, thickness=thickness)
    settings = RowSettings(step=_NOISY_STEP) if potential.precision else None
    constants = ForceModel(potential).force_constants(layer, settings)
    matrix = constants.dynamical_matrix(np.array([_LONG_WAVE, 0.0])).toarray()
    if thickness:
        # A stretch also thins the layer.
        acoustic = np.linalg.eigvalsh(matrix)[1:3]
    else:
        in_plane = np.flatnonzero(np.arange(len(matrix)) % 3 < 2)
        acoustic = np.linalg.eigvalsh(matrix[np.ix_(in_plane, in_plane)])[:2]
    shear, extension = (layer.masses.sum() / layer.area * acoustic / _LONG_WAVE**2).tolist()
    poisson = 1 - 2 * shear / extension
    modulus = extension * (1 - poisson**2) / (LAYER_THICKNESS * GPA)
    bending = _thick_bending(constants) if thickness else _flat_bending(constants)
    return Monolayer(bond_length, ElasticConstants(modulus, poisson, bending))


def _flat_bending(constants: ForceConstants) -> float:
    """In eV. The flexural branch is too soft to take from eigenvalues, so take its term in k⁴."""
    layer, blocks = constants.structure, constants.blocks
    fourth_moment = (blocks.values[:, 2, 2] * blocks.vectors(layer)[:, 0] ** 4).sum()
    return float(fourth_moment) / 24 / layer.area


def _thick_bending(constants: ForceConstants) -> float:
    """The same where bending also tilts the atoms' columns: from a series in k², k⁴ and k⁶."""
    layer, wavenumbers = constants.structure, _LONG_WAVE * np.array([2.0, 4.0, 6.0])
    matrices = (constants.dynamical_matrix(np.array([k, 0.0])).toarray() for k in wavenumbers)
    flexural = [np.linalg.eigvalsh(matrix)[0] for matrix in matrices]
    series = np.linalg.solve(wavenumbers[:, None] ** [2, 4, 6], flexural)
    return float(series[1] * layer.masses.sum() / layer.area)


@dataclass(frozen=True)
class MonolayerConstants:
    """blocks[s, t, c] (3×3, eV/Å²) couples site s of one unit cell with site t of another.

    That unit cell lies offsets[s, t, c] lattice vectors away. a1 is along x.
    """

    blocks: Floats
    offsets: Integers


def monolayer_constants(potential: Potential, material: Material) -> MonolayerConstants:
    """By moving each site of one unit cell in a small periodic sheet."""
    own, length = potential.on(material), _NOISY_STEP if potential.precision else _STEP
    sheet_at_rest = untwisted(_REPEATS, own.bond_length, material=material, thickness=own.thickness)
    (layer,), positions = sheet_at_rest.stack.layers, sheet_at_rest.positions
    sites, cells = len(layer.material.sites), layer.unit_cells
    blocks = np.empty((sites, sites, cells, 3, 3))
    with ForceModel(potential).sheet(sheet_at_rest) as sheet:
        for site, axis in np.ndindex(sites, 3):
            step = np.zeros_like(positions)
            step[site * cells, axis] = length
            pushed, pulled = (sheet.evaluate(positions + s).forces for s in (step, -step))
            blocks[site, :, :, axis] = (pulled - pushed).reshape(sites, cells, 3) / (2 * length)
    # Each block belongs to the periodic image that is nearest to the atom that moved.
    by_site = positions[:, :2].reshape(sites, cells, 2)
    vectors = around_origin((by_site - by_site[:, None, :1]).reshape(-1, 2), sheet_at_rest.cell)
    in_thirds = 3 * vectors @ np.linalg.inv(layer.lattice(sheet_at_rest.cell))
    within_cell = layer.thirds[:, None] - layer.thirds[:, None, None]
    offsets = np.rint(in_thirds.reshape(sites, sites, cells, 2) - within_cell).astype(np.int64) // 3
    return MonolayerConstants(blocks, offsets)
