"""A moiré cell for other codes: LAMMPS data, POSCAR or extxyz."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers

from moireplate.core.errors import MoireplateError
from moireplate.core.files import whole_file
from moireplate.io.structures.extxyz import write_extxyz
from moireplate.structure.geometry import obtuse_basis, rotation
from moireplate.structure.structure import sheet_atoms

EXPORT_FORMATS = ("lammps", "poscar", "extxyz")
_NAMES = {
    "extxyz": r"\.(ext)?xyz$",
    "lammps": r"\.(data|lmp|lammps|dat)$|^(data|lammps)\b",
    "poscar": r"poscar|contcar|\.vasp$",
}
#: Above and below the atoms, in Å, for codes that are periodic along z.
_VACUUM = 12.0
#: In Å: a tilt this close to none, or to half the box, is that but for rounding.
_SAME_TILT = 1e-6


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

    A hexagonal cell is doubled to make it rectangular.
    """
    plane = obtuse_basis(atoms.cell[:2, :2]) @ atoms.cell[:2, :2]
    turn = rotation(math.atan2(plane[0, 1], plane[0, 0]))
    positions, layers, elements = atoms.positions @ turn, atoms.arrays["layer"], atoms.numbers
    sites = atoms.arrays.get("site", elements)
    cell = np.tril(plane @ turn[:2, :2])
    if abs(cell[1, 0]) > cell[0, 0] / 2 + _SAME_TILT:
        cell[1] -= round(cell[1, 0] / cell[0, 0]) * cell[0]
    if not rectangular:
        # LAMMPS has refused a tilt that rounding puts beyond half the box.
        cell[1, 0] = np.clip(cell[1, 0], -cell[0, 0] / 2, cell[0, 0] / 2) * (1 - 1e-15)
    elif abs(cell[1, 0]) < _SAME_TILT:
        cell[1, 0] = 0.0
    elif abs(abs(cell[1, 0]) - cell[0, 0] / 2) < _SAME_TILT:
        positions = np.concatenate([positions, positions + np.append(cell[1], 0)])
        layers, elements, sites = np.tile([layers, elements, sites], 2)
        cell = np.diag(np.diag(cell) * [1, 2])
    else:
        raise MoireplateError(
            "The cell is oblique, as strain makes it, so two of it form no rectangle.",
            "Leave out --rectangular.",
        )
    # An atom exactly on a face can be lost on reading, so the origin is just inside.
    positions[:, :2] = (positions[:, :2] @ np.linalg.inv(cell) + 1e-9) % 1 @ cell
    positions[:, 2] += _VACUUM - positions[:, 2].min()
    exported = sheet_atoms(positions, cell, layers, elements)
    exported.new_array("site", sites)
    exported.cell[2, 2] = positions[:, 2].max() + _VACUUM
    return exported[np.argsort(layers, kind="stable")]


def export_structure(
    path: Path, atoms: Atoms, kind: str | None = None, rectangular: bool = False
) -> int:
    """`atoms` have the array "layer", and perhaps "site". Returns how many atoms the file has."""
    kind, atoms = format_of(path, kind), for_export(atoms, rectangular)
    if kind == "extxyz":
        write_extxyz(path, [atoms])
        return len(atoms)
    lines = _lammps_data(atoms) if kind == "lammps" else _poscar(atoms)
    with whole_file(path) as partial, partial.open("w", encoding="ascii") as file:
        file.writelines(f"{line}\n" for line in lines)
    return len(atoms)


def _title(atoms: Atoms) -> str:
    layers = atoms.arrays["layer"]
    held = ["".join(dict.fromkeys(atoms.symbols[layers == n])) for n in range(layers.max() + 1)]
    what = "Twisted bilayer graphene" if len(held) == 2 else f"{len(held)} layers of graphene"
    return f"{what if {*held} == {'C'} else 'Layers of ' + ', '.join(held)} from moireplate."


def _lammps_data(atoms: Atoms) -> Iterator[str]:
    """Carbon alone has one type. Otherwise each site of each layer has its own."""
    sites = (
        atoms.arrays["site"] if (atoms.numbers != atomic_numbers["C"]).any() else 0 * atoms.numbers
    )
    _, first, types = np.unique(sites, return_index=True, return_inverse=True)
    yield f"{_title(atoms)} Molecule 1 is the bottom layer.\n"
    yield f"{len(atoms)} atoms\n{len(first)} atom types\n"
    yield from (f"0 {float(atoms.cell[n, n])!r} {axis}lo {axis}hi" for n, axis in enumerate("xyz"))
    if tilt := float(atoms.cell[1, 0]):
        yield f"{tilt!r} 0 0 xy xz yz"
    yield "\nMasses\n"
    yield from (f"{n} {one.mass:g} # {one.symbol}" for n, one in enumerate(atoms[first], start=1))
    yield "\nAtoms # molecular\n"
    rows = zip(
        atoms.positions.tolist(), atoms.arrays["layer"].tolist(), types.tolist(), strict=True
    )
    for number, ((x, y, z), layer, kind) in enumerate(rows, start=1):
        yield f"{number} {layer + 1} {kind + 1} {x:.12f} {y:.12f} {z:.12f}"


def _poscar(atoms: Atoms) -> Iterator[str]:
    """By element, and within each by layer."""
    elements = list(dict.fromkeys(atoms.symbols))
    groups = [atoms.positions[atoms.symbols == element] for element in elements]
    yield f"{_title(atoms)} The bottom layer comes first.\n1.0"
    yield from (" ".join(map(repr, row)) for row in atoms.cell.array.tolist())
    yield f"{' '.join(elements)}\n{' '.join(str(len(group)) for group in groups)}\nCartesian"
    yield from (f"{x:.12f} {y:.12f} {z:.12f}" for x, y, z in np.concatenate(groups).tolist())
