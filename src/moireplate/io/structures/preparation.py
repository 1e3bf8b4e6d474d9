"""Prepare an imported stack for a calculation, and record each thing that this changes.

Every step takes an `ImportedStack` and returns one.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy
from ase import Atoms

from moireplate.core.constants import BOTTOM, Floats
from moireplate.forces.walls import Substrate
from moireplate.io.structures.formats import SPECIES
from moireplate.io.structures.identification import MaterialNames
from moireplate.io.structures.reading import read_stack
from moireplate.io.structures.species import are_natural, foreign_masses, stated_masses
from moireplate.structure.bonds import widest_gaps
from moireplate.structure.geometry import stretch_and_angle, turned
from moireplate.structure.recognition import ImportedStack, in_series_cell
from moireplate.structure.spec import MOST_STRAIN
from moireplate.structure.structure import Structure
from moireplate.structure.symmetry import stack_symmetry

log = logging.getLogger(__name__)

#: A state within the first of symmetric, in Å, is symmetric but for a file's digits or a
#: relaxation's tolerance, unless a layer has slid by more than the second.
_NEARLY_SYMMETRIC, _NO_SLIDE = 3e-3, 1e-3
#: A difference of the whole stack's principal strains up to the first is a file's digits. Up to the
#: second it is a relaxation's tolerance, and is removed and reported. Beyond that it is intended.
_NO_STRAIN, _UNINTENDED_STRAIN = 2e-5, 5e-4
#: Periodic images along z that are closer than this, in Å, would interact.
_ENOUGH_VACUUM = 10.0
#: The per-atom arrays that a stack has of its own, and those that moving the atoms outdates.
_OWN_ARRAYS = {"numbers", "positions", "layer", "masses", SPECIES}
_OUTDATED_ARRAYS = {"momenta", "forces", "energies"}


def report(changes: Sequence[str]) -> None:
    """Log a warning for each change."""
    for change in changes:
        log.warning("%s", change)


def start_from_file(
    path: Path, frame: int, substrate: Substrate, materials: MaterialNames = None
) -> Structure:
    """Return the structure that a case of the workflow starts from, and report the changes."""
    imported = read_stack(path, frame, materials, use_stored=False)
    start = without_shear(with_stated_masses(standard_form(imported, substrate)))
    _require_small_strain(start)
    report(start.changes)
    return start.structure


def standard_form(imported: ImportedStack, substrate: Substrate) -> ImportedStack:
    """Remove what a file's digits added, and put the stack at the substrate's resting height.

    A mirror image or a supercell of a bilayer of the default series becomes that series' cell.
    """
    imported = without_shear(in_series_cell(imported), _UNINTENDED_STRAIN)
    structure = _symmetrise(imported.structure, substrate.is_free)
    lowest = structure.layer_heights[BOTTOM] - structure.thicknesses[BOTTOM] / 2
    return imported.changed(_lifted(structure, substrate.resting_height - lowest))


def without_shear(imported: ImportedStack, up_to: float = np.inf) -> ImportedStack:
    """Remove a shear of at most `up_to` that all layers share, if they differ by twists alone."""
    structure = imported.structure
    rigid = structure.stack.rigid_cell(structure.bond_length)
    stretch, angle = stretch_and_angle(scipy.linalg.solve(rigid, structure.cell))
    strain = np.linalg.cond(stretch) - 1
    if not structure.stack.has_isotropic_box or strain > up_to:
        return imported
    unsheared = structure.in_cell(turned(rigid, angle))
    changes = [f"A strain of {100 * strain:.2g}% is removed from the cell."]
    unsheared = unsheared.at(unsheared.sites() + structure.offsets())
    return imported.changed(unsheared, *(changes if strain > _NO_STRAIN else []))


def _symmetrise(structure: Structure, may_turn_over: bool) -> Structure:
    """Impose the rigid stack's symmetry exactly, if the structure nearly has it."""
    offsets = structure.offsets()
    offsets[:, 2] -= offsets[:, 2].mean()
    if np.abs(structure.stack.layer_means(offsets)[:, :2]).max() < _NO_SLIDE:
        for turning_over in dict.fromkeys((may_turn_over, False)):
            symmetry = stack_symmetry(structure.stack, structure.cell, turning_over)
            if np.abs((symmetric := symmetry.average(offsets)) - offsets).max() < _NEARLY_SYMMETRIC:
                return structure.at(structure.sites() + symmetric)
    return structure


def _lifted(structure: Structure, shift: float) -> Structure:
    return structure.at(structure.positions + np.array([0, 0, shift]))


def with_stated_masses(imported: ImportedStack) -> ImportedStack:
    """Keep the given isotopes if each site of each layer has one, and else report their loss."""
    masses, natural = stated_masses(imported.atoms), np.unique(imported.structure.masses)
    if masses is None or are_natural(masses, natural):
        return imported
    if isotopes := _with_isotopes(imported, masses):
        doubts = foreign_masses(isotopes.stack.per_atom("element"), isotopes.masses)
        return imported.changed(isotopes, *doubts)
    listed = ", ".join(f"{mass:g}" for mass in np.unique(masses)[:4])
    gets = f"a mass of {natural[0]:g} u" if len(natural) == 1 else "its element's natural mass"
    return imported.changed(imported.structure, f"Every atom gets {gets}, in place of {listed}.")


def _with_isotopes(imported: ImportedStack, masses: Floats) -> Structure | None:
    """Give the materials the given atoms' masses, or return None if one site has several."""
    stack, in_order = imported.structure.stack, np.empty(len(imported.structure))
    in_order[imported.places] = masses
    layers = []
    for layer, atoms in zip(stack.layers, stack.members, strict=True):
        by_site = tuple(in_order[atoms][:: layer.unit_cells].tolist())
        layers.append(replace(layer, material=layer.material.with_masses(by_site)))
    structure = replace(imported.structure, stack=replace(stack, layers=tuple(layers)))
    return structure if np.array_equal(structure.masses[imported.places], masses) else None


def place_on_substrate(
    imported: ImportedStack, substrate: Substrate, tolerance: float
) -> ImportedStack:
    """Make a stack ready for `relax` or `phonons`, with the given masses and frozen layers.

    It is moved along z if it is more than `tolerance`, in Å, from where it would rest.
    """
    if not imported.is_as_given:
        change = "The atoms are put in the order and the frame of moireplate's own cells."
        imported = standard_form(imported.changed(imported.structure, change), substrate)
    imported = _with_frozen_layers(imported)
    if (masses := stated_masses(imported.atoms)) is not None:
        if isotopes := _with_isotopes(imported, masses):
            imported = imported.changed(isotopes)
        elif len(masses) != len(imported.structure):
            raise imported.refusal(
                f"The atoms have several masses, from {masses.min():g} to {masses.max():g} u.",
                "Give them all one mass, or give relax one moiré cell as an ase.Atoms.",
            )
    _require_small_strain(imported)
    structure, changes = imported.structure, _what_is_not_kept(imported)
    if not substrate.is_free and abs(shift := _shift_to_rest(structure, substrate)) > tolerance:
        structure = _lifted(structure, shift)
        if imported.is_as_given:
            changes.append(
                f"The sheet is moved by {shift:+.3g} Å along z, to rest on {substrate.name},"
                " whose surface is z = 0."
            )
    return imported.changed(structure, *changes)


def _require_small_strain(imported: ImportedStack) -> None:
    if (strain := imported.structure.stack.largest_strain) > MOST_STRAIN:
        raise imported.refusal(
            f"A layer is strained by {strain:.2%} against its neighbour, and the limit is"
            f" {MOST_STRAIN:.0%}.",
            "Give layers with less heterostrain. `project` takes any.",
        )


def _shift_to_rest(structure: Structure, substrate: Substrate) -> float:
    """Return the rigid shift along z, in Å, at which the walls' forces on the sheet cancel."""
    lowest, area = float(structure.positions[:, 2].min()), structure.area
    substrate = substrate.on(structure.stack.per_atom("element"))

    def force(height: float) -> float:
        heights = structure.positions[:, 2] - lowest + height
        return -float(substrate.with_cap_over(heights, area).slope(heights).sum())

    return (
        float(scipy.optimize.brentq(force, 0.1, 1.01 * substrate.resting_height, xtol=1e-13))
        - lowest
    )


def _with_frozen_layers(imported: ImportedStack) -> ImportedStack:
    """Freeze the layers that the atoms' constraints fix, and refuse any other constraint."""
    if not (constraints := imported.atoms.constraints):
        return imported
    structure, is_fixed = imported.structure, np.zeros(len(imported.places), dtype=bool)
    kinds = {type(one).__name__ for one in constraints}
    if kinds == {"FixAtoms"}:
        is_fixed[np.concatenate([one.get_indices() for one in constraints])] = True
    layers = structure.layers[imported.places]
    frozen = np.unique(layers[is_fixed])
    if is_fixed.all() or not is_fixed.any() or not is_fixed[np.isin(layers, frozen)].all():
        raise imported.refusal(
            f"The atoms have a constraint, {min(kinds)}, and moireplate moves every atom but those"
            " of frozen layers.",
            "Remove it with atoms.set_constraint(), or give FixAtoms on some whole layers.",
        )
    held = (replace(one, frozen=n in frozen) for n, one in enumerate(structure.stack.layers))
    return imported.changed(replace(structure, stack=replace(structure.stack, layers=tuple(held))))


def as_atoms(imported: ImportedStack, state: Structure) -> Atoms:
    """Return a state of the imported structure, with the caller's masses, tags and other arrays."""
    atoms, order = state.to_atoms(), np.argsort(imported.places)
    for name in _kept_arrays(imported):
        atoms.arrays[name] = imported.atoms.arrays[name][order]
    if (masses := stated_masses(imported.atoms)) is not None and len(masses) == len(atoms):
        atoms.set_masses(masses[order])
    return atoms


def _kept_arrays(imported: ImportedStack) -> list[str]:
    """Name the arrays that follow their atoms. Vectors do not survive a rotation of the cell."""
    if len(imported.places) != len(imported.structure):
        return []
    arrays = imported.atoms.arrays
    names = sorted(arrays.keys() - _OWN_ARRAYS - _OUTDATED_ARRAYS)
    return [name for name in names if imported.is_as_given or arrays[name].ndim == 1]


def _what_is_not_kept(imported: ImportedStack) -> list[str]:
    """Return a sentence for each array or boundary condition of a caller's that is not kept."""
    if "source" in imported.provenance:
        return []
    atoms, layers, changes = imported.atoms, imported.structure.layers[imported.places], []
    if not np.array_equal(atoms.arrays.get("layer", layers), layers):
        changes.append("The array 'layer' is set from the geometry, from 0 at the bottom.")
    if dropped := sorted(atoms.arrays.keys() - _OWN_ARRAYS - set(_kept_arrays(imported))):
        changes.append(f"These arrays are left out: {', '.join(map(repr, dropped))}.")
    if not atoms.pbc.any() or (imported.is_as_given and not atoms.pbc[:2].all()):
        changes.append("The sheet is taken as periodic in its plane, against its boundary flags.")
    elif atoms.pbc.all() and atoms.cell.rank == 3:
        vacuum = widest_gaps(atoms.positions, atoms.cell.array)[0].max()
        if vacuum < _ENOUGH_VACUUM:
            changes.append(
                f"The sheet is taken alone, without its periodic images {vacuum:.1f} Å away."
            )
    return changes
