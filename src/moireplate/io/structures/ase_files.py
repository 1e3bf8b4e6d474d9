"""Every format that ASE reads from one file, and SIESTA's input, which ASE only splits into keys.

ASE knows many formats by the file's name alone, so the common ones are given marks of content.
"""

import io
import itertools
import re
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from ase.data import chemical_symbols
from ase.geometry import cellpar_to_cell
from ase.units import Bohr

from moireplate.core.constants import Floats
from moireplate.core.errors import MoireplateError
from moireplate.io.structures.text import PERIODIC, Raw, chosen_frame, columns, raw_of, table

_NUMBER = r"[ \t]*[-+]?[\d.]+(?:e[-+]?\d+)?(?![^\s])"
_MARKS = {
    "vasp-xdatcar": r"^\s*direct\s+configuration=",
    "vasp-xml": r"<modeling>",
    "vasp-out": r"^ vasp\.\d|^ POTCAR:",
    "espresso-out": r"Program PWSCF",
    "espresso-in": r"^[ \t]*&system\b",
    "siesta-xv": rf"\A(?:(?:{_NUMBER}){{6}} *\n){{3}} *\d+ *\n",
    "struct_out": rf"\A(?:(?:{_NUMBER}){{3}} *\n){{3}} *\d+ *\n(?:{_NUMBER}){{5}}",
    "xsf": r"^ *PRIMVEC",
    "aims": r"^ *lattice_vector\s",
    "castep-cell": r"^ *%block +positions_(?:frac|abs)",
    "proteindatabank": r"^CRYST1",
    "gen": r"\A *\d+ +[SF] *\n",
    "cfg": r"\ANumber of particles",
    "json": r'\A\{\s*"\d+":',
}
#: These would unpickle the file, or take its name for a server's address.
_UNSAFE = {"bundletrajectory", "mysql", "postgresql"}
#: These have readers of our own, whose refusal stands.
_OURS = {"cif", "extxyz", "lammps-data", "lammps-dump-text", "vasp", "xyz"}
#: How many characters are searched for a mark.
_HEAD = 50_000


def formats_of(name: str, content: bytes) -> list[str]:
    """ASE's names of the formats that a file may be in: by its content, and then by its name."""
    from ase.io import formats  # It takes a while, and most files do not need it.

    head = content[:_HEAD].decode("ascii", "replace")
    found = [form for form, mark in _MARKS.items() if re.search(mark, head, re.I | re.M)]
    with suppress(formats.UnknownFileTypeError):
        found.append(formats.match_magic(content).name)
    with suppress(formats.UnknownFileTypeError):
        found.append(formats.filetype(f"./{name}", read=False))
    readable = {form for form, entry in formats.ioformats.items() if entry.can_read}
    return [form for form in dict.fromkeys(found) if form in readable - _UNSAFE - _OURS]


def read_by_ase(form: str, name: str, content: bytes, frame: int) -> Raw:
    """ASE gets a copy of `content`, since many of its readers want a file on disk."""
    import ase.io

    if form == "struct_out":
        # ASE fills the atoms that a truncated file lacks with whatever is in memory.
        lines = content.decode().split("\n")
        table(lines[4:], int(lines[3]))
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, name)
        copy.write_bytes(content)
        images = ase.io.iread(copy, ":", form, parallel=False, do_not_split_by_at_sign=True)
        frames = list(map(raw_of, itertools.islice(images, frame if frame > 0 else None)))
    raw = chosen_frame(frames, frame)
    return raw._replace(masses=_espresso_masses(content)) if form == "espresso-in" else raw


def _espresso_masses(content: bytes) -> Floats | None:
    """ASE drops them. A mass of zero leaves the choice to the program."""
    from ase.io.espresso import get_atomic_species, read_fortran_namelist

    keys, cards = read_fortran_namelist(io.StringIO(content.decode()))
    stated = [mass for _, mass, _ in get_atomic_species(cards, keys["system"]["ntyp"]) if mass > 0]
    return np.unique(stated) if stated else None


def is_fdf(lines: Sequence[str]) -> bool:
    keys = r"\s*(%block\s+)?(atomic.?coordinates|lattice.?constant|chemical.?species|system.?label)"
    return any(re.match(keys, line, re.I) for line in lines[:2000])


def _plain(words: list[Any]) -> list[Any]:
    """A line's words or a block's lines, without comments, and with Fortran's 1.d0 as 1.e0."""
    if words and isinstance(words[0], list):
        return list(filter(None, map(_plain, words)))
    line = re.sub(r"[!;].*", "", " ".join(words))
    return re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", line).split()


def read_fdf(path: Path, lines: Sequence[str], frame: int) -> Raw:
    """SIESTA's input. The files that it includes are looked for beside `path`."""
    from ase.io import siesta

    stream = io.StringIO("\n".join(lines))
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
    used = {row[3] for row in rows}
    # A negative atomic number marks a ghost atom.
    species = {
        kind: chemical_symbols[int(z)] if 0 < int(z) < len(chemical_symbols) else label
        for kind, z, label, *_ in keys.get("chemicalspecieslabel", [])
        if kind in used
    }
    masses = [float(row[1]) for row in keys.get("atomicmass", []) if row[0] in used]
    positions = columns(rows, range(3)) @ axes
    raw = Raw(
        positions,
        cell,
        sorted({*species.values()}),
        PERIODIC,
        np.unique(masses) if masses else None,
    )
    raw = raw._replace(atom_species=[species.get(row[3], "") for row in rows] if species else None)
    return chosen_frame([raw], frame)
