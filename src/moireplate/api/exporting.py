"""The structure to export, from a result, another code's file, or plate coefficients."""

import json
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from moireplate.api.given import reported
from moireplate.api.taking import naming, standard_form
from moireplate.core.constants import BOND_LENGTH, Floats
from moireplate.core.errors import MoireplateError, check_range
from moireplate.core.schema import checked_as
from moireplate.core.text import decode, read_bytes, read_text
from moireplate.forces.walls import FREE
from moireplate.io.structures.reading import is_result, read_stored, read_structure
from moireplate.io.structures.species import replaced_masses, stated_masses
from moireplate.plates.basis import IN_PLANE
from moireplate.plates.reduced.moire import PREDICTED_ANGLES
from moireplate.plates.reduced.prediction import PlateState, predicted_structure
from moireplate.structure.series import LARGEST_ANGLE, nearest_index, twisted_bilayer
from moireplate.structure.structure import Structure

log = logging.getLogger(__name__)


def from_coefficients(given: Mapping[str, Any]) -> Structure:
    """The default series' nearest bilayer, from the keys that `fit --json` prints."""
    if given.get("twist_deg") is None or given.get("T1") is None:
        raise MoireplateError(
            "There is no twist angle and T1 to export.",
            "Give a result, the JSON of one specimen's fit, or --twist and --T1.",
        )
    check_range("The twist angle", given["twist_deg"], PREDICTED_ANGLES[0], LARGEST_ANGLE, "°")
    top = [0.0 if given.get(name) is None else given[name] for name in IN_PLANE]
    for name, value in zip(IN_PLANE, top, strict=True):
        check_range(name, value, -0.5, 0.5, " Å")
    bond = given.get("bond_length", BOND_LENGTH)
    bond = checked_as("basis.bond_length", bond, "bond_length", "The fit")
    if given.get("reliable") is False:
        log.warning("These coefficients come from a fit that is not reliable.")
    state = PlateState.from_fit(given["twist_deg"], top, bond)
    return predicted_structure(state, twisted_bilayer(nearest_index(given["twist_deg"])))


def from_file(path: Path) -> tuple[Structure, list[str]]:
    """With a sentence for each way in which an export differs from the file. Each is logged."""
    if is_result(path):
        structure = read_stored(path)
        changes = replaced_masses(structure.masses, _natural(structure))
    elif decode(read_bytes(path, 64)).lstrip().startswith("{"):
        structure, changes = from_coefficients(_json_in(path)), []
    else:
        raw = read_structure(path)
        with naming(path):
            structure, _, changes = standard_form(raw, FREE)
            changes += replaced_masses(stated_masses(raw), _natural(structure))
    reported(changes)
    return structure, changes


def _natural(structure: Structure) -> Floats:
    """The masses that an export has."""
    return structure.typed_atoms().get_masses()


def _json_in(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(read_text(path)))
    except ValueError as error:
        raise MoireplateError(f"{path} is not valid JSON: {error}.", "Write it again.") from error
