"""Read structure files through ASE, and mend the ordinary forms that it refuses or misreads.

ASE refuses Quantum ESPRESSO's lattices other than `ibrav = 0`, and only splits an fdf into keys.

ASE refuses species that are no elements, such as Type1 or 1, and a CIF with symmetry operations
but no space group. It takes the first of several POSCARs in a file, and stops at a blank line
between XYZ frames, both without a word. Each reader here takes a `frame`, as `chosen_frame` does.
"""

import io
import itertools
import logging
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy
from ase import Atoms
from ase.data import chemical_symbols
from ase.geometry import cellpar_to_cell
from ase.io import espresso, extxyz, iread, siesta, vasp
from ase.io.cif import parse_cif
from ase.spacegroup.spacegroup import parse_sitesym
from ase.units import Bohr

from moireplate.core.constants import Floats
from moireplate.core.errors import MoireplateError
from moireplate.io.structures.formats import (
    CELL_FIRST_HEADER,
    POSCAR_HEADER,
    chosen_frame,
    columns,
    named_atoms,
    table,
)

log = logging.getLogger(__name__)

#: The primitive vectors of the centred lattices, in halves of the conventional a, b and c. These
#: and the meaning of celldm are those of Quantum ESPRESSO's Modules/latgen.f90.
_CENTRED = {
    9: [[1, 1, 0], [-1, 1, 0], [0, 0, 2]],
    -9: [[1, -1, 0], [1, 1, 0], [0, 0, 2]],
    91: [[2, 0, 0], [0, 1, -1], [0, 1, 1]],
    13: [[1, 0, -1], [0, 2, 0], [1, 0, 1]],
}
#: For each lattice with free angles, the entries of celldm that are their cosines.
_COSINES = {12: {"ab": 4}, 13: {"ab": 4}, -12: {"ac": 5}, 14: {"bc": 4, "ac": 5, "ab": 6}}


def _fortran_numbers(text: str) -> str:
    """Rewrite Fortran's 1.d0 as 1.e0."""
    return re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", text)


def read_espresso(text: str, frame: int) -> Atoms:
    """Read an input of pw.x."""
    text = _fortran_numbers(re.sub(r"[!#].*", "", text))
    # ASE's parser of namelists needs commas between the entries of a line, and Fortran does not.
    namelist = re.split(r"(?i)&system\b", text)[1].lower()
    entries = re.findall(r"(\w+(?: *\( *\d+ *\))?)\s*=\s*([-+]?[\d.]+(?:e[-+]?\d+)?)", namelist)
    system = {key.replace(" ", ""): float(value) for key, value in entries}
    cards = [line.strip() for line in text.upper().split("\n")]
    alat = system.get("celldm(1)", 0) * Bohr or system.get("a")
    if system.get("space_group") or "CRYSTAL_SG" in text.upper():
        raise MoireplateError(
            "The input lists only the atoms that its space group does not generate.",
            "Give the output of pw.x, which lists them all.",
        )
    if system["ibrav"]:
        cell = _bravais_cell(system) * (alat or system["celldm(1)"])
    else:
        cell = espresso.get_cell_parameters(cards, alat)[0]
    if cell is None or not (
        sites := espresso.get_atomic_positions(cards, int(system["nat"]), cell, alat)
    ):
        raise ValueError("it lacks CELL_PARAMETERS or ATOMIC_POSITIONS")
    names = [espresso.label_to_symbol(label) for label, *_ in sites]
    species = espresso.get_atomic_species(cards, int(system["ntyp"]))
    by_label = {label: mass for label, mass, _ in species}
    atoms = named_atoms(names, np.array([site[1] for site in sites]), cell=cell, pbc=True)
    _set_masses(atoms, [by_label.get(label, 0.0) for label, *_ in sites])
    return chosen_frame([atoms], frame)


def _set_masses(atoms: Atoms, masses: list[float]) -> None:
    """Set the stated masses. Zero leaves the natural one, as does one dummy for all elements."""
    is_stated = np.greater(masses, 0)
    is_dummy = len(set(masses)) == 1 < len(set(atoms.numbers))
    if is_stated.any() and not is_dummy:
        atoms.set_masses(np.where(is_stated, masses, atoms.get_masses()))


def _bravais_cell(system: dict[str, float]) -> Floats:
    """Return the cell (3, 3), in units of alat, from ibrav and either celldm or A, B and C."""
    ibrav = int(system["ibrav"])
    if ibrav not in {1, 4, 6, 8, *_CENTRED, *_COSINES}:
        raise MoireplateError(
            f"Quantum ESPRESSO's lattice ibrav = {ibrav} is not supported.",
            "Give the output of pw.x, or an input with ibrav = 0 and CELL_PARAMETERS.",
        )
    by_length = not system.get("celldm(1)")

    def ratio(length: str, entry: int) -> float:
        return system[length] / system["a"] if by_length else system[f"celldm({entry})"]

    lengths = 1, 1 if ibrav in {1, 4, 6} else ratio("b", 2), 1 if ibrav == 1 else ratio("c", 3)
    cosines = {"bc": 0.0, "ac": 0.0, "ab": -0.5 if ibrav == 4 else 0.0}
    for pair, entry in _COSINES.get(ibrav, {}).items():
        cosines[pair] = system.get(f"cos{pair}" if by_length else f"celldm({entry})", 0.0)
    cell = cellpar_to_cell([*lengths, *np.degrees(np.arccos(list(cosines.values())))])
    return np.array(_CENTRED.get(ibrav, 2 * np.eye(3))) @ cell / 2


def _plain(words: list[Any]) -> list[Any]:
    """Strip the comments from a line's words, or from a block's lines."""
    if words and isinstance(words[0], list):
        return list(filter(None, map(_plain, words)))
    return _fortran_numbers(re.sub(r"[!;].*", "", " ".join(words))).split()


def read_fdf(path: Path, text: str, frame: int) -> Atoms:
    """Read SIESTA's input. The files that it includes are looked for beside `path`."""
    stream = io.StringIO(text)
    stream.name = str(path)
    keys = {key: _plain(value) for key, value in siesta.read_fdf(stream).items()}
    if "supercell" in keys or "atomiccoordinatesandatomicspecies" not in keys:
        raise MoireplateError(
            f"{path} does not list all of its atoms in AtomicCoordinatesAndAtomicSpecies.",
            "Give the run's XV or STRUCT_OUT file.",
        )
    size, unit = [*keys.get("latticeconstant", ["1", "Ang"]), "Bohr"][:2]
    constant = float(size) * {"ang": 1.0, "bohr": Bohr, "nm": 10.0}[unit.lower()]
    if "latticeparameters" in keys:
        cell = cellpar_to_cell([float(word) for row in keys["latticeparameters"] for word in row])
    else:
        cell = columns(keys["latticevectors"], range(3))
    cell = cell * constant
    axes = {
        **dict.fromkeys(["bohr", "notscaledcartesianbohr"], np.eye(3) * Bohr),
        **dict.fromkeys(["ang", "notscaledcartesianang"], np.eye(3)),
        **dict.fromkeys(["scaledcartesian", "latticeconstant"], np.eye(3) * constant),
        **dict.fromkeys(["fractional", "scaledbylatticevectors"], cell),
    }[keys.get("atomiccoordinatesformat", ["Bohr"])[0].lower()]
    rows = keys["atomiccoordinatesandatomicspecies"]
    rows = table(map(" ".join, rows), int(keys.get("numberofatoms", [len(rows)])[0]))
    # A negative atomic number marks a ghost atom.
    species = {
        kind: chemical_symbols[int(z)] if 0 < int(z) < len(chemical_symbols) else label
        for kind, z, label, *_ in keys.get("chemicalspecieslabel", [])
    }
    masses = {kind: float(mass) for kind, mass, *_ in keys.get("atomicmass", [])}
    names = [species.get(row[3], "") for row in rows]
    atoms = named_atoms(names, columns(rows, range(3)) @ axes, cell=cell, pbc=True)
    _set_masses(atoms, [masses.get(row[3], 0.0) for row in rows])
    return chosen_frame([atoms], frame)


def read_any(form: str, name: str, content: bytes, frame: int) -> Atoms:
    """Read any of ASE's formats, from a copy on disk, which many of its readers need."""
    if form in {"cfg", "gen", "siesta-xv", "struct_out"}:
        content = content.lstrip()  # These have no title, which a blank first line could be.
    if form == "struct_out":
        # ASE fills the atoms that a truncated file lacks with whatever is in memory.
        lines = content.decode().split("\n")
        table(lines[4:], int(lines[3]))
    if form == "cp2k-restart" and len(re.findall(rb"(?m)^\s*&", content)) != 2 * content.count(
        b"&END"
    ):
        # ASE would wait for ever for the end of the section.
        raise ValueError("a section has no &END")
    # Without this, ASE runs CASTEP to learn its keywords, and writes them to a file.
    options = {"calculator_args": {"keyword_tolerance": 3}} if form == "castep-cell" else {}
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, name)
        copy.write_bytes(content)
        images = iread(copy, ":", form, parallel=False, do_not_split_by_at_sign=True, **options)
        frames = [one for one in itertools.islice(images, frame if frame > 0 else None) if len(one)]
    atoms = chosen_frame(frames, frame)
    masses = atoms.arrays.get("masses")
    return Atoms(atoms.numbers, atoms.positions, cell=atoms.cell, pbc=atoms.pbc, masses=masses)


def read_poscar(text: str, frame: int) -> Atoms:
    """Read a POSCAR of VASP 4 or later, whatever its species are called."""
    header = chosen_frame(list(re.finditer(POSCAR_HEADER, text, re.I | re.M)), frame)
    cell, names, counts, mode = header.groups("")
    sizes = list(map(int, counts.split()))
    rows = map(" ".join, table(text[header.end() :].split("\n"), sum(sizes)))
    lines = ["title", *filter(str.strip, cell.split("\n")), "X", str(sum(sizes)), mode, *rows]
    atoms = vasp.read_vasp(io.StringIO("\n".join(lines)))
    # With a negative scale, which is the volume, ASE inverts a left-handed cell and its atoms.
    listed = columns(table(lines[2:], 3), range(3))
    sign = -1 if np.linalg.det(listed) * atoms.cell.handedness < 0 else 1
    # VASP 6 writes a species as its potential's name and hash, such as C_s/1a2b.
    species = [re.split("[_/]", name)[0] for name in re.split("[!#]", names)[0].split()]
    each = np.repeat(species, sizes).tolist() if len(species) == len(sizes) else []
    return named_atoms(each, sign * atoms.positions, cell=sign * atoms.cell.array, pbc=True)


def read_xyz(text: str, frame: int) -> Atoms:
    """Read XYZ, with its cell in the comment or on the lines VEC1 to VEC3 after the atoms."""
    counts = list(re.finditer(r"(?m)^[ \t]*(\d+)[ \t]*\n(.*)\n", text))
    count, body = _frame_of(text, counts, frame)
    # ASE's parser of the comment fails on an apostrophe, on nested brackets and on six stresses.
    entries = re.findall(
        r"""(\w+)\s*=\s*("[^"]*|'[^']*|\{[^}]*|\[\[.*?\]\]|\[[^]]*|\S+)""", count[2]
    )
    info = {key.lower(): re.findall(r"[-+.:\w]+", value) for key, value in entries}
    vectors = [word for line in re.findall(r"(?m)^\s*VEC[123](.*)", body) for word in line.split()]
    cell = info.get("lattice", [*vectors, *["0"] * 9][:9])
    rows = table(body.split("\n"), int(count[1]))
    atoms = _xyz_atoms(rows, "".join(info.get("properties", "")), cell)
    if "pbc" in info and atoms.cell.any():
        atoms.pbc = [flag[0] in "Tt1" for flag in info["pbc"]]
        if not atoms.pbc.any():
            log.warning(
                'The file has a cell and pbc="F F F", which is ASE\'s default. The cell is used.'
            )
    return atoms


def read_cell_first_xyz(text: str, frame: int) -> Atoms:
    """Read XYZ that starts with three cell vectors, and may lack its comment line."""
    header, body = _frame_of(text, list(re.finditer(CELL_FIRST_HEADER, text, re.I | re.M)), frame)
    lines = body.split("\n")
    has_comment = not re.search(r"(\s*[-+]?[\d.]+(e[-+]?\d+)?(?!\S)){3}\s*$", lines[0], re.I)
    return _xyz_atoms(table(lines[has_comment:], int(header[2])), "", header[1].split())


def _frame_of(text: str, headers: list[re.Match[str]], frame: int) -> tuple[re.Match[str], str]:
    """Return the header of the chosen frame, and the text from there to the next header."""
    ends = [*(header.start() for header in headers), len(text)][1:]
    header, end = chosen_frame(list(zip(headers, ends, strict=True)), frame)
    return header, text[header.end() : end]


def _xyz_atoms(rows: list[list[str]], properties: str, cell: list[str]) -> Atoms:
    """Read the columns that extxyz's `properties` describe, or else those of plain XYZ."""
    if "pos:" not in properties.lower():
        properties = "pos:R:3" if len(rows[0]) == 3 else "species:S:1:pos:R:3"
    # ASE wants names in lower case and types in upper case, but for the atomic number Z. Under
    # another name the species stay text, and are not looked up as elements.
    properties = re.sub(r"\b[a-z]\b", lambda letter: letter[0].upper(), properties.lower())
    info = {"Properties": re.sub(r"\bspecies:\w", "species_name:S", properties)}
    stream = io.StringIO("\n".join([str(len(rows)), "comment", *map(" ".join, rows)]))
    atoms = next(extxyz.read_xyz(stream, 0, properties_parser=lambda _: info))
    symbols = list(atoms.symbols) if atoms.numbers.any() else []
    return named_atoms(
        list(atoms.arrays.get("species_name", symbols)),
        atoms.positions,
        cell=np.array(cell, float).reshape(3, 3),
        masses=atoms.arrays.get("mass", atoms.arrays.get("masses")),
    )


def read_cif(text: str, frame: int) -> Atoms:
    """Read a CIF. ASE parses it, but its search for equivalent atoms takes minutes on a moiré."""
    blocks = parse_cif(io.BytesIO(text.encode("ascii", "replace")))
    block = chosen_frame([one for one in blocks if "_cell_length_a" in one], frame)
    cell = block.get_cell().array
    labels = [re.sub(r"[\d_].*", "", str(label)) for label in block.get("_atom_site_label", [])]
    names = list(map(str, block.get("_atom_site_type_symbol", labels)))
    if any(isinstance(part, float) and part < 1 for part in block.get("_atom_site_occupancy", [])):
        log.warning("The CIF has sites that are partly occupied. Each is taken as one atom.")
    if "_atom_site_fract_x" not in block:
        positions = np.array([block[f"_atom_site_cartn_{axis}"] for axis in "xyz"], float).T
        return named_atoms(names, positions, cell=cell, pbc=True)
    fractions = np.array([block[f"_atom_site_fract_{axis}"] for axis in "xyz"], float).T
    listed = block.get("_space_group_symop_operation_xyz", block.get("_symmetry_equiv_pos_as_xyz"))
    if listed:
        operations = list(zip(*parse_sitesym(np.atleast_1d(listed).tolist()), strict=True))
    else:
        operations = block.get_spacegroup(True).get_symop()
    if len(operations) > 1:
        images = np.concatenate([fractions @ matrix.T + shift for matrix, shift in operations])
        # A tiny negative number modulo 1 rounds to 1, which the second modulo takes to 0.
        tree = scipy.spatial.KDTree(images % 1 % 1, boxsize=1)
        copies = tree.query_pairs(0.1 / block.get_cell().lengths().max(), output_type="ndarray")
        fractions = np.delete(tree.data, copies[:, 1], axis=0)
        names = np.delete(names * len(operations), copies[:, 1]).tolist() if names else []
    return named_atoms(names, fractions @ cell, cell=cell, pbc=True)
