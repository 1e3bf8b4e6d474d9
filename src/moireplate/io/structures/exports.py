"""A moiré cell for other codes: LAMMPS data, POSCAR or extxyz."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from ase import Atoms

from moireplate.cell import carbon_sheets
from moireplate.core.constants import CARBON_MASS
from moireplate.core.errors import MoireplateError
from moireplate.core.files import whole_file
from moireplate.io.results.structures import write_extxyz
from moireplate.structure.geometry import rotation

EXPORT_FORMATS = ("lammps", "poscar", "extxyz")
_NAMES = {
    "extxyz": r"\.(ext)?xyz$",
    "lammps": r"\.(data|lmp|lammps|dat)$|^(data|lammps)\b",
    "poscar": r"poscar|contcar|\.vasp$",
}
#: Above and below the atoms, in Å, for codes that are periodic along z.
_VACUUM = 12.0


def format_of(path: Path, given: str | None) -> str:
    named = (kind for kind, pattern in _NAMES.items() if re.search(pattern, path.name.lower()))
    if (kind := given or next(named, None)) not in EXPORT_FORMATS:
        raise MoireplateError(
            f"The format for {path} is not known.",
            "Name it POSCAR, *.vasp, *.data, *.lmp or *.extxyz, or give --format lammps,"
            " poscar or extxyz.",
        )
    return str(kind)


def for_export(atoms: Atoms, rectangular: bool) -> Atoms:
    """Turned so that the first cell vector lies along x, and wrapped into a cell with vacuum.

    The rectangular cell holds two moirés.
    """
    turn = rotation(math.atan2(atoms.cell[0, 1], atoms.cell[0, 0]))
    positions, layers = atoms.positions @ turn, atoms.arrays["layer"]
    cell = np.tril(atoms.cell[:2, :2] @ turn[:2, :2])
    if rectangular:
        positions = np.concatenate([positions, positions + np.append(cell[1], 0)])
        cell, layers = np.diag(np.diag(cell) * [1, 2]), np.tile(layers, 2)
    else:
        # LAMMPS has refused a tilt that rounding puts beyond half the box.
        cell[1, 0] *= 1 - 1e-15
    # An atom exactly on a face can be lost on reading, so the origin is just inside.
    positions[:, :2] = (positions[:, :2] @ np.linalg.inv(cell) + 1e-9) % 1 @ cell
    positions[:, 2] += _VACUUM - positions[:, 2].min()
    exported = carbon_sheets(positions, cell, layers)
    exported.cell[2, 2] = positions[:, 2].max() + _VACUUM
    return exported[np.argsort(layers, kind="stable")]


def export_structure(
    path: Path, atoms: Atoms, kind: str | None = None, rectangular: bool = False
) -> None:
    kind, atoms = format_of(path, kind), for_export(atoms, rectangular)
    if kind == "extxyz":
        write_extxyz(path, [atoms])
        return
    lines = _lammps_data(atoms) if kind == "lammps" else _poscar(atoms)
    with whole_file(path) as partial, partial.open("w", encoding="ascii") as file:
        file.writelines(f"{line}\n" for line in lines)


def _lammps_data(atoms: Atoms) -> Iterator[str]:
    yield "Twisted bilayer graphene from moireplate. Molecule 1 is the bottom layer.\n"
    yield f"{len(atoms)} atoms\n1 atom types\n"
    yield from (f"0 {float(atoms.cell[n, n])!r} {axis}lo {axis}hi" for n, axis in enumerate("xyz"))
    if tilt := float(atoms.cell[1, 0]):
        yield f"{tilt!r} 0 0 xy xz yz"
    yield f"\nMasses\n\n1 {CARBON_MASS} # C\n\nAtoms # molecular\n"
    rows = zip(atoms.positions.tolist(), atoms.arrays["layer"].tolist(), strict=True)
    for number, ((x, y, z), layer) in enumerate(rows, start=1):
        yield f"{number} {layer + 1} 1 {x:.12f} {y:.12f} {z:.12f}"


def _poscar(atoms: Atoms) -> Iterator[str]:
    yield "Twisted bilayer graphene from moireplate. The bottom layer comes first.\n1.0"
    yield from (" ".join(map(repr, row)) for row in atoms.cell.array.tolist())
    yield f"C\n{len(atoms)}\nCartesian"
    yield from (f"{x:.12f} {y:.12f} {z:.12f}" for x, y, z in atoms.positions.tolist())
