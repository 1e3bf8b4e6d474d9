"""A foreign bilayer as one moiré cell in the order of `build_cell`, for LAMMPS and the phonons."""

import numpy as np
from ase import Atoms

from moireplate.cell import LARGEST_ANGLE, Moire, build_cell, nearest_image
from moireplate.constants import BOTTOM, LAYER_THICKNESS, TOP, Floats
from moireplate.errors import MoireplateError
from moireplate.foreign.bilayer import Bilayer
from moireplate.substrate import Substrate
from moireplate.symmetry import cell_symmetry

#: In Å. A state this close to symmetric is one, blurred by a file's digits or tolerance.
_NEARLY_SYMMETRIC = 3e-3


def canonical_cell(bilayer: Bilayer, substrate: Substrate) -> Atoms:
    """A supercell's moirés are averaged, and any skew is dropped."""
    found = bilayer.deformation
    moire = Moire.around(min(found.twist_angle, LARGEST_ANGLE))
    cell = min(moire, key=lambda one: abs(one.twist_angle - found.twist_angle))
    fractions = bilayer.lattices @ np.linalg.inv(found.cell) * 3 * cell.unit_cells
    if np.abs(fractions - [cell.layer_vectors(layer) for layer in (BOTTOM, TOP)]).max() > 1e-3:
        raise MoireplateError(
            f"At {found.twist_angle:.4f}° this structure does not repeat with each moiré, so it"
            f" can be projected but not relaxed.",
            f"Use a cell of the workflow's series, such as {cell.label}°.",
        )
    side, origins = _origins(bilayer)
    atoms = build_cell(cell, found.bond_length, substrate.resting_height)
    period, sites = 3 * cell.unit_cells, cell.sites().reshape(-1, 2)
    to_fractions = np.linalg.inv(found.cell)
    wanted = np.rint(side * (found.sites - origins[found.layers]) @ to_fractions * period).astype(
        np.int64
    )
    known = sites @ [2 * period, 2] + atoms.arrays["layer"]
    order = np.argsort(known)
    index = order[np.searchsorted(known[order], wanted % period @ [2 * period, 2] + found.layers)]
    field = np.zeros((len(atoms), 3))
    np.add.at(field, index, found.displacements * [side, side, 1] / bilayer.moires)
    # Where no atoms coincide at AA, as for a twist about a hexagon's centre, the top layer slides.
    slide = side * (origins[TOP] - origins[BOTTOM])
    field[atoms.arrays["layer"] == TOP, :2] += slide
    for swap_layers in (substrate.is_free, False):
        symmetric = cell_symmetry(cell, swap_layers).average(field)
        if np.abs(symmetric - field).max() < _NEARLY_SYMMETRIC and np.abs(slide).max() < 1e-3:
            field = symmetric
            break
    atoms.positions += field
    atoms.positions[:, 2] += atoms.arrays["layer"] * (found.interlayer_distance - LAYER_THICKNESS)
    return atoms


def _origins(bilayer: Bilayer) -> tuple[int, Floats]:
    """The two sites (layer, 2) that come closest to coinciding at AA.

    With them comes −1 if a half-turn is needed to give them the first sublattice's bonds.
    """
    found = bilayer.deformation
    near = nearest_image(np.pad(found.sites, ((0, 0), (0, 1))), found.cell)[:, :2]
    best = []
    for sublattice, side in enumerate((1, -1)):
        pair = []
        for layer in (BOTTOM, TOP):
            own = near[(found.layers == layer) & (bilayer.sublattice == sublattice)]
            pair.append(own[np.linalg.norm(own, axis=1).argmin()])
        best.append((float(np.linalg.norm(pair[0] - pair[1])), side, np.array(pair)))
    return min(best, key=lambda option: option[0])[1:]
