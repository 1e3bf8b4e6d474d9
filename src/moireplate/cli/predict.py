"""The command `moireplate predict`."""

from argparse import ArgumentParser, Namespace
from functools import partial
from pathlib import Path
from typing import get_args

from ase import Atoms

from moireplate.api.arguments import config_keys
from moireplate.api.export import ExportOptions, export
from moireplate.api.field import DEFAULT_RESIDUAL, field
from moireplate.api.periods import with_periods
from moireplate.api.phonons import PredictedPhonons
from moireplate.api.predict import Predicted, StackEntry, predict, predicted
from moireplate.api.results import Values
from moireplate.api.spread import spread_lines, with_spread
from moireplate.cli.common import (
    PICTURES,
    Outcome,
    add_options,
    as_typed,
    check_outputs,
    coefficient_lines,
    domain_lines,
    keywords,
    number,
)
from moireplate.cli.field import write_field
from moireplate.continuum.hessian import Motion
from moireplate.core.constants import DEFAULT_STACK
from moireplate.core.errors import MoireplateError
from moireplate.core.files import parse_yaml
from moireplate.figures.catalogue import save
from moireplate.io.outputs import AMPLITUDES, BANDS, FIGURE, require_writable, write_columns
from moireplate.io.results.hdf5 import Provenance
from moireplate.io.results.phonons import write_bands
from moireplate.structure.commensurate import described
from moireplate.vibrations.continuum_bands import predicted_range


def add_arguments(parser: ArgumentParser) -> None:
    add_options(parser, predict, "twist_angle", "potential", "substrate", "pressure", "tolerance")
    add_options(parser, predict, "periods", "unit")
    add = parser.add_argument
    add("--stack", help="A stack's name, YAML file, or keys in { }. Default: graphene.")
    add("--strain", type=as_typed, help="The top layer's uniaxial strain: 0.003 or 0.3%%.")
    add("--strain-angle", type=number, help="Its direction, in degrees from a1. Default: 0.")
    add("--biaxial-strain", type=as_typed, help="The top layer's strain in all directions.")
    add("--symmetric", action="store_true", help="Keep the symmetric state, even a saddle.")
    add(
        "--spread",
        nargs="?",
        const=True,
        default=False,
        type=as_typed,
        metavar="POTENTIALS",
        help="Add the spread over these, as a,b. Default: those that meet the scorecard.",
    )
    add("--field", type=Path, help="A CSV file to write, of all the Fourier amplitudes.")
    add("--residual", type=number, help=f"Its residual, in Å. Default: {DEFAULT_RESIDUAL:g}.")
    add("--phonons", type=Path, help="An .h5, .csv, .png or .pdf to write, of the lowest bands.")
    add("--modes", type=int, help="Their number. Default: 12.")
    add("--motion", type=str.lower, choices=get_args(Motion), help="Their motion. Default: all.")
    add("-o", "--output", type=Path, help="A POSCAR, *.data or *.extxyz of the nearest cell.")
    add_options(parser, ExportOptions, skip=["output"])


def _stack(arguments: Namespace) -> StackEntry:
    keys = ("strain", "strain_angle", "biaxial_strain")
    strains = {key: value for key in keys if (value := getattr(arguments, key)) is not None}
    if strains and arguments.stack is not None:
        raise MoireplateError(
            f"There are both --stack and --{next(iter(strains)).replace('_', '-')}.",
            "Give the strain in the stack, or leave the stack out.",
        )
    if strains:
        bottom, top = ({"material": "graphene", "twist": twist} for twist in (-0.5, 0.5))
        return {"name": "strained", "layers": [bottom, top | strains]}
    if arguments.stack is None:
        return "graphene"
    if arguments.stack.lstrip().startswith("{"):
        return parse_yaml(as_typed(arguments.stack), "--stack")
    return str(arguments.stack)


def _title(found: Predicted) -> str:
    moire, spec = found.prediction.state.moire, found.spec
    words = [found.label] if spec.name == DEFAULT_STACK else [found.label, spec.label]
    words.append(f"twist = {moire.twist_angle:.6f}°")
    if moire.heterostrain:
        words.append("heterostrain = {:+.3%} and {:+.3%}".format(*moire.principal_strains))
    return ", ".join(words)


def _check_flags(options: ExportOptions, arguments: Namespace, inputs: list[Path]) -> None:
    check_outputs([options.output, options.sites, arguments.field, arguments.phonons], inputs)
    if path := arguments.phonons:
        require_writable(path, FIGURE if path.suffix.lower() in PICTURES else BANDS)
    elif arguments.modes is not None or arguments.motion:
        flag = "--motion" if arguments.motion else "--modes"
        raise MoireplateError(f"{flag} is for phonons, and none are named.", "Add --phonons FILE.")
    require_writable(arguments.field, AMPLITUDES)
    if arguments.output:
        options.check()
    elif given := [name for name, value in options._asdict().items() if value]:
        flag = given[0].replace("_", "-")
        raise MoireplateError(
            f"--{flag} is for a file of atoms, and none is named.", "Add -o FILE."
        )
    if arguments.residual is not None and not arguments.field:
        raise MoireplateError("--residual is for a table, and none is named.", "Add --field FILE.")


def _write_bands(found: Predicted, arguments: Namespace) -> str:
    path, prediction = arguments.phonons, found.prediction
    wanted = predicted_range(config_keys("phonons", {"modes": arguments.modes})["modes"], None)
    bands = PredictedPhonons(prediction, wanted).bands(motion := arguments.motion or "all")
    if path.suffix.lower() in PICTURES:
        save(bands.plot(), [path])
    elif path.suffix.lower() in (".h5", ".hdf5"):
        made = Provenance({"motion": motion}, prediction.name, substrate=prediction.substrate.name)
        write_bands(path, bands, bands.twist_angle, made)
    else:
        places = {
            "distance_per_A": bands.distance,
            "kx_per_A": bands.k[:, 0],
            "ky_per_A": bands.k[:, 1],
        }
        by_band = {f"band{n}_GHz": one for n, one in enumerate(bands.frequencies.T, start=1)}
        write_columns(path, places | by_band)
    at_gamma = " ".join(f"{one:.1f}" for one in bands.frequencies[0].round(1) + 0.0)
    return f"Wrote {path}. Phonons at Γ (GHz): {at_gamma}. {bands.stability.capitalize()}".strip()


def run(arguments: Namespace) -> Outcome:
    output, stack = arguments.output, _stack(arguments)
    options = ExportOptions(**keywords(ExportOptions, arguments))
    _check_flags(options, arguments, [Path(stack)] if isinstance(stack, str) else [])
    case = keywords(predict, arguments)
    stack = with_periods(case["twist_angle"], stack, case.pop("periods"), case.pop("unit"))
    case.update(stack=stack, ground_state=not arguments.symmetric)
    spread, run_case = case.pop("spread"), partial(predicted, commensurate=bool(output))
    found = run_case(**case)
    with_potential = partial(run_case, **case)
    values = with_spread(
        found.as_dict(), spread, found.spec, lambda name: with_potential(potential=name).as_dict()
    )
    largest = sorted(values["energy_by_mode_eV"].items(), key=lambda item: -item[1])[:6]
    lines = [
        f"{_title(found)}, {values['families']} families",
        *coefficient_lines(values),
        *domain_lines(values),
        f"energy = {values['energy_per_atom_eV']:.7f} eV per atom",
        "elastic energy (µeV per atom): " + ", ".join(f"{n} {1e6 * e:.3g}" for n, e in largest),
        f"The shortest waves move a point by up to {values['truncation_A']:.1g} Å.",
        *spread_lines(values),
    ]
    if "gsfe_residual_meV" in values:
        residual = values["gsfe_residual_meV"]
        lines.append(f"The fit misses the table by {residual:.2g} meV per unit cell, rms.")
    if arguments.phonons:
        lines.append(_write_bands(found, arguments))
    of_field: Values | Atoms = values
    if found.cell:
        # A table that goes with atoms is in their frame.
        of_field = export(found.source(found.cell), options)
        lines.append(f"Wrote {output}: the nearest commensurate cell, of {described(found.cell)}.")
    if arguments.field:
        residual = DEFAULT_RESIDUAL if arguments.residual is None else arguments.residual
        lines.append(write_field(field(of_field, residual), arguments.field))
    return Outcome(values, "\n".join(lines))
