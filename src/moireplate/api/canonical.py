"""A foreign bilayer as one moiré cell in the order of `build_cell`, for LAMMPS and the phonons."""

import logging
from typing import NamedTuple

import numpy as np
from ase import Atoms

from moireplate.api.bilayer import Bilayer
from moireplate.cell import Moire, build_cell
from moireplate.core.constants import BOTTOM, CARBON_MASS, LAYER_THICKNESS, TOP, Floats, Integers
from moireplate.core.errors import MoireplateError
from moireplate.forces.walls import Substrate
from moireplate.io.structures.species import require_carbon, stated_masses
from moireplate.structure.geometry import moire_vectors, nearest_image
from moireplate.structure.series import LARGEST_ANGLE
from moireplate.structure.symmetry import cell_symmetry

log = logging.getLogger(__name__)

#: In Å. A state this close to symmetric is one, blurred by a file's digits or tolerance.
_NEARLY_SYMMETRIC = 3e-3
#: A difference of the principal strains up to the first is a file's digits. Up to the second it
#: is a relaxation's tolerance, and is removed with a word. Beyond, it is meant.
_NO_STRAIN, _MOST_STRAIN = 2e-5, 5e-4
#: In u: how tables of carbon's mass differ.
_SAME_MASS = 2e-3
TAKEN_AS_PERIODIC = "The sheet is taken as periodic in its plane, against its boundary flags."


class Canonical(NamedTuple):
    atoms: Atoms
    #: Where each of the bilayer's atoms is among `atoms`.
    places: Integers
    #: A sentence for each way in which `atoms` are another structure than the one given.
    changes: list[str]


def canonical_cell(bilayer: Bilayer, substrate: Substrate) -> Atoms:
    """One right-handed moiré of natural carbon. It warns of whatever that changes."""
    return reported_form(bilayer, substrate).atoms


def reported_form(bilayer: Bilayer, substrate: Substrate) -> Canonical:
    form, masses = canonical_form(bilayer, substrate), stated_masses(bilayer.source)
    if np.abs(masses - CARBON_MASS).max() > _SAME_MASS:
        listed = ", ".join(f"{mass:g}" for mass in masses[:4])
        form.changes.append(f"Every atom gets a mass of {CARBON_MASS} u, in place of {listed}.")
    for change in form.changes:
        log.warning("%s", change)
    return form


def _changes(bilayer: Bilayer) -> list[str]:
    """Refuses a cell that is stretched more along one direction than along another."""
    stretch = np.linalg.solve(moire_vectors(1.0), bilayer.deformation.cell)
    if (strain := np.linalg.cond(stretch) - 1) > _MOST_STRAIN:
        raise MoireplateError(
            f"The cell is strained, by {100 * strain:.2g}% more along one direction than across"
            " it, so it can be projected but not relaxed or exported.",
            "Give a hexagonal moiré. It may be stretched equally in all directions.",
        )
    pbc = bilayer.source.pbc
    changes = {
        f"A strain of {100 * strain:.2g}% is removed from the cell.": strain > _NO_STRAIN,
        "The twist is left-handed, so the structure is mirrored in the plane.": bilayer.handedness
        == "left",
        f"The cell's {bilayer.moires} moirés are averaged into one.": bilayer.moires > 1,
        TAKEN_AS_PERIODIC: pbc is not None and sum(pbc) < 2,
    }
    return [change for change, made in changes.items() if made]


def canonical_form(bilayer: Bilayer, substrate: Substrate) -> Canonical:
    """Refuses other elements, strain, and cells that are not of the workflow's series."""
    require_carbon(bilayer.source)
    found = bilayer.deformation
    moire = Moire.around(min(found.twist_angle, LARGEST_ANGLE))
    cell = min(moire, key=lambda one: abs(one.twist_angle - found.twist_angle))
    fractions = bilayer.lattices @ np.linalg.inv(found.cell) * 3 * cell.unit_cells
    if np.abs(fractions - [cell.layer_vectors(layer) for layer in (BOTTOM, TOP)]).max() > 1e-3:
        raise MoireplateError(
            f"At {found.twist_angle:.4f}° this structure does not repeat with each moiré, as"
            " at an angle outside the series or with one layer strained against the other. It"
            " can be projected but not relaxed or exported.",
            f"Use a cell of the workflow's series, such as {cell.label}°.",
        )
    changes = _changes(bilayer)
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
    return Canonical(atoms, index, changes)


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
