"""moireplate predict"""

from argparse import ArgumentParser, Namespace

from moireplate.cell import Moire
from moireplate.cli.common import (
    Outcome,
    add_export_arguments,
    coefficient_lines,
    number,
    protect_inputs,
)
from moireplate.core.errors import MoireplateError, check_range
from moireplate.forces.characterisation import require_sound
from moireplate.io.catalogue import load_potential, load_substrate
from moireplate.io.structures.exports import export_structure, format_of
from moireplate.plates.reduced.prediction import PREDICTED_ANGLES, predict_state
from moireplate.sweep.cases import series_label


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--twist", type=number, required=True, help="in degrees, from 0.05 to 5")
    add("--potential", default="airebo_drip", help="(default: airebo_drip)")
    add("--substrate", default="free", help="(default: free)")
    add_export_arguments(parser, required=False)


def run(arguments: Namespace) -> Outcome:
    twist, output = arguments.twist, arguments.output
    check_range("The twist angle", twist, *PREDICTED_ANGLES, "°")
    if output is None and (arguments.format or arguments.rectangular):
        raise MoireplateError(
            "--format and --rectangular are for a file of atoms, and none is named.", "Add -o FILE."
        )
    if output:
        protect_inputs(output, [])
        format_of(output, arguments.format)
        twist = (moire := Moire.nearest(twist)).twist_angle
    potential, substrate = load_potential(arguments.potential), load_substrate(arguments.substrate)
    require_sound(potential)
    prediction = predict_state(twist, potential, substrate)
    values = prediction.as_dict()
    largest = sorted(values["energy_by_mode_eV"].items(), key=lambda item: -item[1])[:6]
    lines = [
        f"{series_label(potential, substrate)}, twist = {twist:.6f}°,"
        f" {values['families']} families",
        *coefficient_lines(values),
        f"energy = {values['energy_per_atom_eV']:.7f} eV per atom",
        "elastic energy (µeV per atom): " + ", ".join(f"{n} {1e6 * e:.3g}" for n, e in largest),
    ]
    if output:
        export_structure(
            output, prediction.state.atoms(moire), arguments.format, arguments.rectangular
        )
        lines.append(f"Wrote {output}: the commensurate cell nearest to {arguments.twist:g}°.")
    return Outcome(values, "\n".join(lines))
