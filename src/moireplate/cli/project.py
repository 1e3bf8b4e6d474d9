"""moireplate project"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from moireplate.api.bilayer import read_bilayer
from moireplate.cli.common import Outcome, as_typed, coefficient_lines, protect_inputs
from moireplate.core.errors import MoireplateError
from moireplate.core.schema import checked_as
from moireplate.figures.fields import map_data
from moireplate.io.results.figures import as_tree
from moireplate.io.results.hdf5 import Provenance
from moireplate.io.results.projections import write_projection
from moireplate.plates.basis import select_families
from moireplate.plates.local_fields import local_fields
from moireplate.plates.projection import project_deformation, projection_columns


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("structure", type=Path, help="LAMMPS data or dump, POSCAR, extxyz, CIF or relaxed.h5")
    add("--frame", type=int, default=-1, help="of a trajectory, from 1 (default: the last)")
    add(
        "--up-to-family",
        type=int,
        default=0,
        metavar="N",
        help="also all families up to this number",
    )
    add("-o", "--output", type=Path, help="an HDF5 file to write, like a case's projection.h5")
    add("--maps", type=Path, help="a .png or .pdf to draw, of the local fields")


def run(arguments: Namespace) -> Outcome:
    checked_as("projection.up_to_family", arguments.up_to_family, "--up-to-family", "The command")
    if (
        arguments.output
        and arguments.maps
        and arguments.output.resolve() == arguments.maps.resolve()
    ):
        raise MoireplateError(f"-o and --maps both name {arguments.maps}.", "Name two files.")
    for output in (arguments.output, arguments.maps):
        protect_inputs(output, [arguments.structure])
    if arguments.maps and arguments.maps.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise MoireplateError(f"{arguments.maps} names no format.", "End it in .png, .pdf or .svg.")
    bilayer = read_bilayer(arguments.structure, arguments.frame)
    projection = project_deformation(
        bilayer.deformation, select_families(up_to=arguments.up_to_family)
    )
    values = bilayer.columns() | projection_columns(projection)
    if arguments.output or arguments.maps:
        local = local_fields(bilayer.deformation)
    if arguments.output:
        provenance = Provenance(
            {"file": str(arguments.structure), "handedness": bilayer.handedness}
        )
        write_projection(arguments.output, projection, local, provenance)
    if arguments.maps:
        from moireplate.drawing.render import render  # Matplotlib is slow to import.

        datasets = map_data(local, bilayer.deformation) | {
            "label": (as_typed(arguments.structure.name), "1")
        }
        render("maps", as_tree(datasets), [arguments.maps])
    mirrored = ", and so mirrored in the plane" * (bilayer.handedness == "left")
    lines = [
        f"twist = {values['twist_deg']:.6f}°, {bilayer.handedness}-handed{mirrored}",
        f"{values['atoms']} atoms, moiré cells: {bilayer.moires}",
        *coefficient_lines(values),
        f"residual_max = {values['residual_max']:.4f}",
    ]
    return Outcome(values, "\n".join(lines))
