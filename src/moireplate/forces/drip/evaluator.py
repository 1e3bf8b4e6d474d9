"""DRIP's energy, forces and virial, for any sheet or open patch."""

import numpy as np

from moireplate.core.constants import Floats, Integers
from moireplate.forces.drip.grid import grid_of
from moireplate.forces.drip.parameters import Parameters
from moireplate.forces.drip.terms import add_forces
from moireplate.forces.potential import Evaluation


def drip(
    parameters: Parameters,
    positions: Floats,
    cell: Floats | None,
    layers: Integers,
    shares: Floats | None = None,
) -> Evaluation:
    """The energy is a sum over atoms, each times its share, which is 1 unless given."""
    reach = parameters.cutoff + parameters.normal_cut
    grid, sources, atoms = grid_of(positions, cell, layers, reach)
    weights = np.ones(len(atoms)) if shares is None else shares[sources[atoms]]
    atoms, weights = atoms[weights != 0], weights[weights != 0]
    # With room for every atom, no list can overflow. Only its start is ever touched.
    room = len(sources) + 1
    scratch = np.empty(room, np.int64), np.empty((6, room)), np.empty((12, 3))
    forces, energies = np.zeros_like(grid.positions), np.empty(len(atoms))
    add_forces(grid, parameters, atoms, weights, forces, energies, *scratch)
    on_atoms = np.column_stack([np.bincount(sources, part) for part in forces.T])
    return Evaluation(float(energies.sum()), on_atoms, grid.positions.T @ forces)
