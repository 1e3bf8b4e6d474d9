"""The structure to export, from a result, another code's file, or plate coefficients."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ase import Atoms

from moireplate.api.given import reported
from moireplate.api.predicting import nearest_cell
from moireplate.api.sources import (
    Source,
    fitted_state,
    is_json,
    json_in,
    sited_source,
    stored_source,
)
from moireplate.api.taking import naming, standard_form
from moireplate.core.constants import Floats
from moireplate.forces.walls import FREE
from moireplate.io.structures import exports
from moireplate.io.structures.reading import is_result, read_structure
from moireplate.io.structures.species import replaced_masses, stated_masses
from moireplate.plates.reduced.prediction import predicted_structure
from moireplate.structure.series import nearest_index, twisted_bilayer
from moireplate.structure.structure import Structure


class ExportOptions(NamedTuple):
    output: Path
    format: str | None = None
    rectangular: bool = False
    #: Leaves the atoms in the frame of their source.
    keep_frame: bool = False
    #: In Å: scales the plane to this bond.
    bond_length: float | None = None
    #: A table to write, of each atom's layer, sublattice, rigid site and displacement.
    sites: Path | None = None

    def check(self) -> None:
        """Refuses, before any work, what cannot be written."""
        kind = exports.format_of(self.output, self.format)
        if self.keep_frame:
            exports.require_any_frame(kind, self.rectangular)


def from_coefficients(given: Mapping[str, Any]) -> Source:
    """The nearest commensurate cell, from the keys that `fit --json` prints."""
    state, wish = fitted_state(given)
    twist = state.twist_angle
    stack = twisted_bilayer(nearest_index(twist)) if wish.is_default else nearest_cell(wish, twist)
    structure = predicted_structure(state, stack)
    return Source.of(structure, {"source": "plate coefficients"})


def from_file(path: Path, keep_frame: bool = False) -> tuple[Source, list[str]]:
    """With a sentence for each way in which an export differs from the file. Each is logged."""
    changes: list[str] = []
    if is_result(path):
        source = stored_source(path)
        changes = replaced_masses(source.structure.masses, _natural(source.structure))
    elif is_json(path):
        source = from_coefficients(json_in(path))
    else:
        raw = read_structure(path)
        with naming(path):
            structure, _, of_form = standard_form(raw, FREE)
        if keep_frame:
            source = sited_source(path)
        else:
            source, changes = Source.of(structure, {"source": str(path)}), of_form
        changes += replaced_masses(stated_masses(raw), _natural(structure))
    reported(changes)
    return source, changes


def _natural(structure: Structure) -> Floats:
    """The masses that an export has."""
    return structure.typed_atoms().get_masses()


def export(source: Source, options: ExportOptions) -> Atoms:
    """Gives the atoms as they were written."""
    scaled = source if options.bond_length is None else source.scaled(options.bond_length)
    atoms = exports.annotated(scaled.atoms, scaled.provenance)
    if not options.keep_frame:
        atoms = exports.for_export(atoms, options.rectangular)
    atoms = exports.write_atoms(options.output, atoms, options.format)
    if options.sites:
        exports.write_sites(options.sites, atoms)
    return atoms
