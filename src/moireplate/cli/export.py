"""moireplate export"""

import json
import logging
from argparse import ArgumentParser, Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ase import Atoms

from moireplate.api.bilayer import read_bilayer
from moireplate.api.canonical import reported_form
from moireplate.cell import Moire
from moireplate.cli.common import Outcome, add_export_arguments, number, protect_inputs
from moireplate.core.constants import BOND_LENGTH
from moireplate.core.errors import MoireplateError, check_range
from moireplate.core.schema import checked_as
from moireplate.core.text import decode, read_bytes, read_text
from moireplate.forces.walls import FREE
from moireplate.io.results.any_result import read_result
from moireplate.io.structures.exports import export_structure, format_of
from moireplate.plates.basis import IN_PLANE
from moireplate.plates.reduced.prediction import PREDICTED_ANGLES, PlateState
from moireplate.structure.series import LARGEST_ANGLE

log = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("source", nargs="?", type=Path, help="a case's relaxed.h5, or the output of `fit --json`")
    add("--twist", type=number, help="in degrees, with coefficients in place of a source")
    for name in IN_PLANE:
        add(f"--{name}", type=number, help="of the top layer, in Å")
    add_export_arguments(parser, required=True)


def _from_coefficients(given: Mapping[str, Any]) -> Atoms:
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
    return state.atoms(Moire.nearest(state.twist_angle))


def _from_file(path: Path) -> tuple[Atoms, list[str]]:
    """With a sentence for each change to the file's structure."""
    if read_bytes(path, 4) == b"\x89HDF" and (atoms := read_result(path).atoms) is not None:
        return atoms, []
    if not decode(read_bytes(path, 64)).lstrip().startswith("{"):
        form = reported_form(read_bilayer(path), FREE)
        return form.atoms, form.changes
    try:
        return _from_coefficients(json.loads(read_text(path))), []
    except ValueError as error:
        raise MoireplateError(f"{path} is not valid JSON: {error}.", "Write it again.") from error


def run(arguments: Namespace) -> Outcome:
    format_of(arguments.output, arguments.format)
    protect_inputs(arguments.output, [arguments.source] if arguments.source else [])
    changes: list[str] = []
    if arguments.source is None:
        atoms = _from_coefficients(vars(arguments) | {"twist_deg": arguments.twist})
    elif any(getattr(arguments, key) is not None for key in ("twist", *IN_PLANE)):
        raise MoireplateError("There are both a source and coefficients.", "Give one or the other.")
    else:
        atoms, changes = _from_file(arguments.source)
    export_structure(arguments.output, atoms, arguments.format, arguments.rectangular)
    count, twist = len(atoms) * (1 + arguments.rectangular), Moire.of(atoms).twist_angle
    values = {"file": str(arguments.output), "twist_deg": twist, "atoms": count}
    values |= {"changes": changes} if changes else {}
    return Outcome(values, f"Wrote {arguments.output}: {count:,} atoms at {twist:.6f}°.")
