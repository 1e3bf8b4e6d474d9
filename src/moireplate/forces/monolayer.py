"""A flat, perfect monolayer under a potential: its lengths, elasticity and force constants."""

from dataclasses import asdict, dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy

from moireplate.core.constants import GPA, LAYER_THICKNESS, Floats, Integers
from moireplate.core.errors import MoireplateError
from moireplate.forces.elastic import ElasticConstants
from moireplate.forces.force_constants import ForceConstants, RowSettings
from moireplate.forces.lammps.probe import cached_for
from moireplate.forces.model import ForceModel
from moireplate.forces.potential import Potential
from moireplate.structure.geometry import around_origin
from moireplate.structure.material import Material
from moireplate.structure.structure import untwisted

#: The side of the cell for force constants, in unit cells, and their step in Å.
_REPEATS, _STEP = 8, 1e-4
#: The step in Å for a noise in eV/Å. Bending is a small difference of large constants.
_NOISY_STEP, _NOISE = 0.02, 1e-4
#: The acoustic branches are evaluated at this wavenumber, in 1/Å.
_SMALL_WAVENUMBER = 1e-2
_NEWTON_STEPS = 30


class Monolayer(NamedTuple):
    """The bond length (Å) and the elastic constants of a layer without stress."""

    bond_length: float
    elastic: ElasticConstants


def step_above_noise(potential: Potential, least: float = RowSettings.step) -> float:
    """Return the step in Å of a monolayer's differences, which goes as the noise's cube root."""
    return max(least, _NOISY_STEP * (potential.precision / _NOISE) ** (1 / 3))


def relaxed_lengths(potential: Potential, material: Material) -> tuple[float, float]:
    """Return the in-plane bond length and the thickness of a layer without stress, in Å."""
    model, stated = ForceModel(potential), potential.on(material)
    unknowns = 2 if material.thickness else 1

    def stresses(lengths: Floats) -> Floats:
        """Return the in-plane virial, and the force that separates the upper and lower atoms."""
        layer = untwisted(4, lengths[0], material=material, thickness=lengths[1])
        state = model.evaluate(layer)
        apart = state.forces[:, 2] @ np.sign(layer.positions[:, 2])
        return np.array([np.trace(state.virial[:2, :2]), apart])[:unknowns]

    lengths = np.array([stated.bond_length, stated.thickness])
    step = max(_STEP, 10 * potential.precision)
    for _ in range(_NEWTON_STEPS):
        residual = stresses(lengths)
        jacobian = [
            (stresses(lengths + delta) - residual) / step for delta in step * np.eye(2)[:unknowns]
        ]
        change = np.linalg.lstsq(np.transpose(jacobian), -residual)[0].clip(-0.05, 0.05)
        lengths[:unknowns] += change
        if np.abs(change).max() < max(1e-10, potential.precision / 10):
            return float(lengths[0]), float(lengths[1])
    raise MoireplateError(
        f"A layer of {material.name} has no equilibrium under {potential.name}.",
        "Check the potential's terms within a layer, and the precision that a calculator states.",
    )


def monolayer_of(potential: Potential, material: Material | None = None) -> Monolayer:
    """Return the relaxed monolayer of a material, by default the potential's first.

    The constants are the long-wave limits of the acoustic branches, so the sublattices relax: μω²
    is Cq² for the longitudinal branch, C(1 − ν)q²/2 for the transverse one, and Dq⁴ for the
    flexural one, where μ is the mass per area.
    """
    material = material or potential.materials[0]
    bond_length, thickness = relaxed_lengths(potential, material)
    layer = untwisted(1, bond_length, material=material, thickness=thickness)
    settings = RowSettings(step=step_above_noise(potential))
    constants = ForceModel(potential).force_constants(layer, settings)
    matrix = constants.dynamical_matrix(np.array([_SMALL_WAVENUMBER, 0.0])).toarray()
    if thickness:
        # A stretch also thins the layer.
        acoustic = np.linalg.eigvalsh(matrix)[1:3]
    else:
        in_plane = np.flatnonzero(np.arange(len(matrix)) % 3 < 2)
        acoustic = np.linalg.eigvalsh(matrix[np.ix_(in_plane, in_plane)])[:2]
    shear, extension = (layer.masses.sum() / layer.area * acoustic / _SMALL_WAVENUMBER**2).tolist()
    poisson = 1 - 2 * shear / extension
    modulus = extension * (1 - poisson**2) / (LAYER_THICKNESS * GPA)
    bending = _thick_bending(constants) if thickness else _flat_bending(constants)
    return Monolayer(bond_length, ElasticConstants(modulus, poisson, bending))


def under_shear(
    potential: Potential, material: Material, lengths: tuple[float, float], shear: float
) -> tuple[float, float]:
    """Return a layer's secant shear rigidity in eV/Å², and how its sublattices shift.

    `lengths` are the bond and the thickness, and `shear` is εxx − εyy. The second value is half the
    first sublattice's shift against the others for a unit of shear, in Å. That shift is along y.
    """
    rest = untwisted(3, lengths[0], material=material, thickness=lengths[1])
    first = np.outer(rest.stack.site_numbers() == 0, [0.0, 1.0, 0.0])

    def relaxed(size: float) -> tuple[float, float]:
        sheared = rest.in_cell(rest.cell * [1 + size / 2, 1 - size / 2])
        with ForceModel(potential).sheet(sheared) as sheet:
            state = cache(lambda shift: sheet.evaluate(sheared.positions + shift * first))
            best = scipy.optimize.brentq(
                lambda shift: (state(shift).forces * first).sum(), -0.05, 0.05, xtol=1e-9
            )
            return state(best).energy, best

    energies, shifts = np.transpose([relaxed(size) for size in (-shear, 0.0, shear)])
    rigidity = np.diff(energies, 2)[0] / shear**2 / rest.area
    return float(rigidity), float(shifts[2] - shifts[0]) / (4 * shear)


def _flat_bending(constants: ForceConstants) -> float:
    """Return D = Σ Φ_zz x⁴/(24 area) in eV. The branch is too soft to take from eigenvalues."""
    layer, blocks = constants.structure, constants.blocks
    fourth_moment = (blocks.values[:, 2, 2] * blocks.vectors(layer)[:, 0] ** 4).sum()
    return float(fourth_moment) / 24 / layer.area


def _thick_bending(constants: ForceConstants) -> float:
    """Return D in eV for a layer whose cross-sections tilt, from a fit of ω² to k², k⁴ and k⁶."""
    layer, wavenumbers = constants.structure, _SMALL_WAVENUMBER * np.array([2.0, 4.0, 6.0])
    matrices = (constants.dynamical_matrix(np.array([k, 0.0])).toarray() for k in wavenumbers)
    flexural = [np.linalg.eigvalsh(matrix)[0] for matrix in matrices]
    series = np.linalg.solve(wavenumbers[:, None] ** [2, 4, 6], flexural)
    return float(series[1] * layer.masses.sum() / layer.area)


@dataclass(frozen=True)
class MonolayerConstants:
    """A monolayer's force constants, with a1 along x.

    blocks[s, t, c] (3×3, eV/Å²) couples site s of one unit cell with site t of the unit cell that
    lies offsets[s, t, c] lattice vectors away.
    """

    blocks: Floats
    offsets: Integers


def monolayer_constants(potential: Potential, material: Material) -> MonolayerConstants:
    """Return the force constants, by displacing each site of one unit cell in a supercell."""
    stated = potential.on(material)
    key = [asdict(stated.material), stated.bond_length, stated.thickness]
    own = potential.for_bilayer(stated.material)
    found = cached_for(own, "monolayer", key, lambda: vars(_constants_of(potential, material)))
    return MonolayerConstants(**found)


def _constants_of(potential: Potential, material: Material) -> MonolayerConstants:
    stated, length = potential.on(material), step_above_noise(potential, _STEP)
    supercell = untwisted(
        _REPEATS, stated.bond_length, material=material, thickness=stated.thickness
    )
    (layer,), positions = supercell.stack.layers, supercell.positions
    sites, cells = len(layer.material.sites), layer.unit_cells
    blocks = np.empty((sites, sites, cells, 3, 3))
    with ForceModel(potential).sheet(supercell) as sheet:
        for site, axis in np.ndindex(sites, 3):
            step = np.zeros_like(positions)
            step[site * cells, axis] = length
            forward, backward = (sheet.evaluate(positions + s).forces for s in (step, -step))
            blocks[site, :, :, axis] = (backward - forward).reshape(sites, cells, 3) / (2 * length)
    # Each block belongs to the periodic image that is nearest to the atom that moved.
    by_site = positions[:, :2].reshape(sites, cells, 2)
    vectors = around_origin((by_site - by_site[:, None, :1]).reshape(-1, 2), supercell.cell)
    in_thirds = 3 * vectors @ np.linalg.inv(layer.lattice(supercell.cell))
    within_cell = layer.thirds[:, None] - layer.thirds[:, None, None]
    offsets = np.rint(in_thirds.reshape(sites, sites, cells, 2) - within_cell).astype(np.int64) // 3
    return MonolayerConstants(blocks, offsets)
