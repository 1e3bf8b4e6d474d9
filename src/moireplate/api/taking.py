"""From what a file or an ase.Atoms holds to a structure, with a sentence for each change."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from ase import Atoms
from scipy import linalg

from moireplate.api.arguments import path_of
from moireplate.core.constants import BOTTOM, Floats, Integers
from moireplate.core.errors import MoireplateError
from moireplate.forces.walls import Substrate
from moireplate.io.catalogue import crystals
from moireplate.io.structures.species import elements_of, other_elements, stated_masses
from moireplate.io.structures.text import Raw, raw_of
from moireplate.structure.geometry import stretch_and_angle, turned
from moireplate.structure.material import GRAPHENE
from moireplate.structure.numbering import as_numbered
from moireplate.structure.recognition import Recognition, UnknownMaterial, in_series_cell, recognise
from moireplate.structure.stack import Stack
from moireplate.structure.structure import Structure
from moireplate.structure.symmetry import stack_symmetry

log = logging.getLogger(__name__)

#: In Å. A state this close to symmetric is one, blurred by a file's digits or tolerance, unless a
#: layer has slid by more than the second.
_NEARLY_SYMMETRIC, _NO_SLIDE = 3e-3, 1e-3
#: Of all layers together. A difference of the principal strains up to the first is a file's digits.
#: Up to the second it is a relaxation's tolerance, and is removed with a word. Beyond, it is meant.
_NO_STRAIN, _UNMEANT_STRAIN = 2e-5, 5e-4
#: In Å. Layers this far apart in a periodic box may be neighbours through its face.
_WIDE_GAP = 6.0
TAKEN_AS_PERIODIC = "The sheet is taken as periodic in its plane, against its boundary flags."


class Taken(NamedTuple):
    structure: Structure
    #: Where each given atom is in the structure.
    places: Integers
    #: A sentence for each way in which the structure is another than the one given.
    changes: list[str]


def atoms_or_path(given: object) -> Atoms | Path:
    return given if isinstance(given, Atoms) else path_of(given, "an ase.Atoms or a file's path")


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Puts the file's name before the cause of a refusal."""
    try:
        yield
    except MoireplateError as error:
        raise MoireplateError(f"{path}: {error.cause}", error.fix) from error


def recognised(raw: Raw, any_atoms: bool = False) -> Recognition:
    """By the atoms' names, or their masses, or else by the geometry alone, which is reported.

    Elements that form no known material are refused, or with `any_atoms` passed over.
    """
    others, materials = other_elements(raw), crystals()
    elements = elements_of(raw, {element for one in materials for element in one.elements})
    found = None
    if others and elements is not None:
        try:
            found = recognise(raw.positions, raw.cell, raw.pbc, materials, elements)
        except UnknownMaterial:
            if not any_atoms:
                raise
    if found is None:
        # hBN's geometry is graphene's, within what potentials make of it.
        by_shape = [one for one in materials if one.thickness or one == GRAPHENE]
        found = recognise(raw.positions, raw.cell, raw.pbc, by_shape)
        _report_guess(found.structure.stack, others, elements is not None, any_atoms)
    return replace(found, structure=_called(found.structure, raw.stack_name))


def _report_guess(stack: Stack, others: list[str], is_told: bool, any_atoms: bool) -> None:
    names = ", ".join(dict.fromkeys(one.name for one in stack.materials))
    if not any_atoms and (others or (is_told and not stack.is_graphene)):
        raise MoireplateError(
            f"The structure holds {', '.join(others or 'C')}, in layers shaped as {names}, and does"
            " not say which atom is of which element.",
            "Give each atom its element's name or its mass.",
        )
    if others:
        taken = "every atom is taken as carbon" if stack.is_graphene else f"it is taken as {names}"
        log.warning("The structure holds %s. For the plate basis, %s.", ", ".join(others), taken)
    elif not stack.is_graphene:
        log.warning("No atom has a name or a mass. By their geometry, the layers are %s.", names)


def own_structure(atoms: Atoms) -> Structure | None:
    """The atoms just as they are, if they are in a stack's own order."""
    positions, cell, raw = atoms.positions, atoms.cell.array, raw_of(atoms)
    elements = np.array(raw.atom_species) if other_elements(raw) else None
    materials = [GRAPHENE] if elements is None else crystals()
    with suppress(MoireplateError):
        found = recognise(positions, cell, (True, True, False), materials, elements)
        own = as_numbered(found, positions, cell)
        if own and (elements is None or np.array_equal(own.stack.per_atom("element"), elements)):
            gaps = np.diff(own.layer_heights) - max(own.thicknesses)
            if not (atoms.pbc[2] and gaps.max() > _WIDE_GAP):
                return _called(own, atoms.info.get("stack"))
    return None


def _called(structure: Structure, name: object) -> Structure:
    if not isinstance(name, str):
        return structure
    return replace(structure, stack=replace(structure.stack, name=name))


def standard_form(raw: Raw, substrate: Substrate) -> Taken:
    """In the stack's order and frame, at the substrate's resting height, with natural masses.

    A bilayer of the default series becomes that series' cell. Refuses an unknown material.
    """
    given = recognised(raw)
    found = in_series_cell(given)
    structure, changes = without_shear(found.structure, _UNMEANT_STRAIN)
    copies = len(found.places) // len(structure)
    made = {
        "The twist is left-handed, so the structure is mirrored in the plane.": (
            np.linalg.det(found.frame) < 0
        ),
        f"The cell's {copies} moirés are averaged into one.": copies > 1,
        TAKEN_AS_PERIODIC: raw.pbc is not None and sum(raw.pbc) < 2,
    }
    changes += [change for change, is_made in made.items() if is_made]
    structure = _sharpened(structure, substrate.is_free)
    lift = (
        substrate.resting_height
        - structure.layer_heights[BOTTOM]
        + structure.thicknesses[BOTTOM] / 2
    )
    return Taken(structure.at(structure.positions + np.array([0, 0, lift])), found.places, changes)


def without_shear(structure: Structure, up_to: float = np.inf) -> tuple[Structure, list[str]]:
    """Where the layers differ by twists alone, less the shear that they share, up to a size."""
    rigid = structure.stack.rigid_cell(structure.bond_length)
    stretch, angle = stretch_and_angle(linalg.solve(rigid, structure.cell))
    strain = np.linalg.cond(stretch) - 1
    if not structure.stack.has_isotropic_box or strain > up_to:
        return structure, []
    unsheared = structure.in_cell(turned(rigid, angle))
    said = [f"A strain of {100 * strain:.2g}% is removed from the cell."] * int(strain > _NO_STRAIN)
    return unsheared.at(unsheared.sites() + structure.offsets()), said


def _sharpened(structure: Structure, may_turn_over: bool) -> Structure:
    """With the rigid stack's symmetry to the last digit, if it nearly has it."""
    offsets = structure.offsets()
    offsets[:, 2] -= offsets[:, 2].mean()
    if np.abs(structure.stack.layer_means(offsets)[:, :2]).max() < _NO_SLIDE:
        for turning_over in dict.fromkeys((may_turn_over, False)):
            symmetry = stack_symmetry(structure.stack, structure.cell, turning_over)
            if np.abs((symmetric := symmetry.average(offsets)) - offsets).max() < _NEARLY_SYMMETRIC:
                return structure.at(structure.sites() + symmetric)
    return structure


def masses_of(raw: Raw, taken: Taken) -> Floats | None:
    """(N,), in u. None if there are several, and the file does not tell whose they are."""
    distinct, natural = stated_masses(raw), taken.structure.masses[taken.places]
    if not len(distinct):
        return natural
    if raw.atom_masses is None and len(distinct) == len(own := np.unique(natural)):
        return distinct[np.searchsorted(own, natural)]
    return raw.atom_masses


def with_masses(taken: Taken, masses: Floats | None) -> Structure | None:
    """As isotopes, from the given atoms' masses. None unless each layer's site has one mass."""
    if masses is None:
        return None
    stack, placed = taken.structure.stack, np.empty(len(taken.structure))
    placed[taken.places] = masses
    layers = (
        replace(
            layer,
            material=layer.material.with_masses(tuple(placed[atoms][:: layer.unit_cells].tolist())),
        )
        for layer, atoms in zip(stack.layers, stack.members, strict=True)
    )
    structure = replace(taken.structure, stack=replace(stack, layers=tuple(layers)))
    return structure if np.array_equal(structure.masses[taken.places], masses) else None
