"""A moiré cell for other codes: LAMMPS data, POSCAR or extxyz."""

import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers

from moireplate._version import __version__
from moireplate.core.errors import MoireplateError, check_range
from moireplate.core.files import whole_file
from moireplate.io.structures.extxyz import info_line, write_extxyz
from moireplate.io.tables import write_columns
from moireplate.plates.sites import SitedAtoms
from moireplate.structure.geometry import area_of, in_space, obtuse_basis, rotation
from moireplate.structure.structure import sheet_atoms

#: Where atoms came from.
Notes = Mapping[str, str | float]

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


def require_any_frame(kind: str, rectangular: bool) -> None:
    if kind == "lammps" or rectangular:
        what = "A rectangular cell" if rectangular else "LAMMPS data"
        raise MoireplateError(
            f"{what} needs a cell vector along x, so the frame cannot be kept.",
            "Leave out --keep-frame. `moireplate field` of the written file is in its frame.",
        )


def scale_to(bond_length: float, own: float) -> float:
    """The factor from a stack's own bond to another, which must be within 10% of it."""
    check_range("The bond length", bond_length, round(0.9 * own, 2), round(1.1 * own, 2), " Å")
    return bond_length / own


def annotated(sited: SitedAtoms, provenance: Notes) -> Atoms:
    """With each atom's layer, sublattice, rigid site and displacement, and what they came from."""
    stack, positions = sited.stack, sited.sites + sited.displacements
    atoms = sheet_atoms(
        positions, sited.cell, sited.layers, stack.per_atom("element")[sited.places]
    )
    atoms.new_array("sublattice", sited.sublattices)
    atoms.new_array("rigid_site", sited.sites)
    atoms.new_array("displacement", sited.displacements)
    atoms.info = {
        "stack": stack.name,
        "twist_deg": stack.twist_angle,
        "heterostrain": stack.heterostrain,
        "bond_length_A": stack.bond_length
        * math.sqrt(area_of(sited.cell) / area_of(stack.rigid_cell())),
        **provenance,
        "moireplate_version": __version__,
        "frame": "source",
    }
    return atoms


def for_export(atoms: Atoms, rectangular: bool) -> Atoms:
    """Turned so that the first cell vector lies along x, and wrapped into a cell with vacuum.

    A hexagonal cell is doubled to make it rectangular.
    """
    plane = obtuse_basis(atoms.cell[:2, :2]) @ atoms.cell[:2, :2]
    turn = rotation(math.atan2(plane[0, 1], plane[0, 0]))
    positions, copies = atoms.positions @ turn, 1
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
        cell, copies = np.diag(np.diag(cell) * [1, 2]), 2
    else:
        raise MoireplateError(
            "The cell is oblique, as strain makes it, so two of it form no rectangle.",
            "Leave out --rectangular.",
        )
    # An atom exactly on a face can be lost on reading, so the origin is just inside.
    positions[:, :2] = (positions[:, :2] @ np.linalg.inv(cell) + 1e-9) % 1 @ cell
    positions[:, 2] += _VACUUM - positions[:, 2].min()
    exported = atoms[np.tile(np.arange(len(atoms)), copies)]
    exported.positions, exported.cell = positions, in_space(cell, positions[:, 2].max() + _VACUUM)
    exported.arrays["displacement"] = exported.arrays["displacement"] @ turn
    exported.arrays["rigid_site"] = positions - exported.arrays["displacement"]
    angle = -math.degrees(math.atan2(plane[0, 1], plane[0, 0]))
    exported.info = atoms.info | {"frame": "first_vector_along_x", "turned_by_deg": angle}
    return exported[np.argsort(exported.arrays["layer"], kind="stable")]


def write_atoms(path: Path, atoms: Atoms, kind: str | None = None) -> Atoms:
    """`atoms` are `annotated`. Gives them in the file's order."""
    if (kind := format_of(path, kind)) == "extxyz":
        write_extxyz(path, [atoms])
        return atoms
    if kind == "poscar":
        atoms = _by_element(atoms)
    lines = _lammps_data(atoms) if kind == "lammps" else _poscar(atoms)
    with whole_file(path) as partial, partial.open("w", encoding="ascii") as file:
        file.writelines(f"{line}\n" for line in lines)
    return atoms


def write_sites(path: Path, atoms: Atoms) -> None:
    """What extxyz alone can hold of `annotated` atoms, as a table."""
    columns = {name: atoms.arrays[name] for name in ("layer", "sublattice")}
    for name in ("rigid_site", "displacement"):
        columns |= {f"{name}_{axis}": atoms.arrays[name][:, n] for n, axis in enumerate("xyz")}
    write_columns(
        path, {"atom": np.arange(1, len(atoms) + 1), "element": np.array(atoms.symbols)} | columns
    )


def _by_element(atoms: Atoms) -> Atoms:
    """And within each by layer."""
    atoms = atoms[np.argsort(atoms.arrays["layer"], kind="stable")]
    _, first, kinds = np.unique(atoms.numbers, return_index=True, return_inverse=True)
    return atoms[np.argsort(first[kinds], kind="stable")]


def _notes(atoms: Atoms) -> str:
    """Of the provenance, what fits a title."""
    names = "potential", "substrate", "twist_deg", "bond_length_A", "frame", "moireplate_version"
    return info_line({name: atoms.info[name] for name in names if name in atoms.info})


def _title(atoms: Atoms) -> str:
    layers = atoms.arrays["layer"]
    held = ["".join(dict.fromkeys(atoms.symbols[layers == n])) for n in range(layers.max() + 1)]
    what = "Twisted bilayer graphene" if len(held) == 2 else f"{len(held)} layers of graphene"
    return f"{what if {*held} == {'C'} else 'Layers of ' + ', '.join(held)} from moireplate."


def _lammps_data(atoms: Atoms) -> Iterator[str]:
    """Carbon alone has one type. Otherwise each site of each layer has its own."""
    is_mixed = (atoms.numbers != atomic_numbers["C"]).any()
    sites = is_mixed * np.column_stack([atoms.arrays["layer"], atoms.arrays["sublattice"]])
    _, first, types = np.unique(sites, axis=0, return_index=True, return_inverse=True)
    yield f"{_title(atoms)} Molecule 1 is the bottom layer. {_notes(atoms)}\n"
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
    elements = list(dict.fromkeys(atoms.symbols))
    groups = [atoms.positions[atoms.symbols == element] for element in elements]
    yield f"{_title(atoms)} The bottom layer comes first. {_notes(atoms)}\n1.0"
    yield from (" ".join(map(repr, row)) for row in atoms.cell.array.tolist())
    yield f"{' '.join(elements)}\n{' '.join(str(len(group)) for group in groups)}\nCartesian"
    yield from (f"{x:.12f} {y:.12f} {z:.12f}" for x, y, z in np.concatenate(groups).tolist())
