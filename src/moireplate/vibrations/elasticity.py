"""The constants of the plate models, from the potential itself."""

from typing import NamedTuple

import numpy as np
from ase import Atoms
from scipy.optimize import newton

from moireplate.cell import area_of, build_monolayer
from moireplate.constants import BOTTOM, CARBON_MASS, GPA, LAYER_THICKNESS, TOP
from moireplate.engine.sheet import Sheet
from moireplate.plate import ElasticConstants, Springs
from moireplate.potential import Potential
from moireplate.substrate import FREE, Substrate
from moireplate.symmetry import no_symmetry
from moireplate.vibrations.force_constants import assemble
from moireplate.vibrations.rows import measure_rows
from moireplate.vibrations.settings import RowSettings
from moireplate.wedge import wedge_of

#: In Å and 1/Å.
_LIFT, _LONG_WAVE = 1e-3, 1e-2


class Monolayer(NamedTuple):
    """Flat graphene without stress."""

    bond_length: float
    elastic: ElasticConstants


def springs_of(atoms: Atoms, potential: Potential, substrate: Substrate) -> Springs:
    """The double plate's springs, for a relaxed cell."""
    layers, area = atoms.arrays["layer"], area_of(atoms)
    part, weights = wedge_of(atoms, potential.reach)
    is_top = part.arrays["layer"] == TOP
    lift = np.outer(is_top, [0.0, 0.0, _LIFT])
    with Sheet(part, potential) as sheet:
        # The central difference of the force is that of the energy, with less rounding.
        down, up = (
            sheet.evaluate(part.positions + s).forces[:, 2] @ (is_top * weights)
            for s in (-lift, lift)
        )
    heights = np.array([atoms.positions[layers == layer, 2].mean() for layer in (TOP, BOTTOM)])
    k1, k2 = len(atoms) / 2 / area * substrate.around(atoms).curvature(heights)
    return Springs(float(down - up) / (2 * _LIFT * area), float(k1), float(k2))


def relaxed_bond_length(potential: Potential) -> float:
    def tension(bond_length: float) -> float:
        with Sheet(build_monolayer(4, bond_length), potential) as sheet:
            return float(np.trace(sheet.evaluate().virial))

    return float(newton(tension, potential.bond_length, tol=1e-11))


def monolayer_of(potential: Potential) -> Monolayer:
    """From the long-wave limits of its three acoustic branches, so the sublattices relax."""
    bond_length, settings = relaxed_bond_length(potential), RowSettings()
    atoms = build_monolayer(1, bond_length)
    rows = measure_rows(atoms, potential, FREE, np.arange(2), settings)
    constants = assemble(atoms, rows, no_symmetry(2), FREE, settings.step)
    matrix = constants.dynamical_matrix(np.array([_LONG_WAVE, 0.0])).toarray()
    in_plane = np.ix_([0, 1, 3, 4], [0, 1, 3, 4])
    mass = 2 * CARBON_MASS / area_of(atoms)
    shear, extension = (mass * np.linalg.eigvalsh(matrix[in_plane])[:2] / _LONG_WAVE**2).tolist()
    # The flexural branch is too soft to take from eigenvalues, so take its term in k⁴.
    blocks = constants.blocks
    fourth = (blocks.values[:, 2, 2] * blocks.vectors(atoms)[:, 0] ** 4).sum()
    poisson = 1 - 2 * shear / extension
    modulus = extension * (1 - poisson**2) / (LAYER_THICKNESS * GPA)
    return Monolayer(
        bond_length, ElasticConstants(modulus, poisson, float(fourth) / 24 / area_of(atoms))
    )
