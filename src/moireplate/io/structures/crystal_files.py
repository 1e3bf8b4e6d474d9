"""POSCAR, XYZ and CIF, which ASE refuses in forms that are common.

It refuses species that are no elements, such as Type1 or 1, a CIF with operations but no space
group, and an XYZ file that starts with its cell. It is slow on a CIF of many atoms, and takes the
first of several POSCARs in one file without a word.
"""

import io
import itertools
import logging
import re
from collections.abc import Sequence

import numpy as np
from ase.data import chemical_symbols
from scipy.spatial import KDTree

from moireplate.io.structures.text import (
    PERIODIC,
    Raw,
    chosen_frame,
    columns,
    numbers,
    starts_with_numbers,
    table,
)

log = logging.getLogger(__name__)


def is_poscar(lines: Sequence[str]) -> bool:
    """An XDATCAR of several frames is left to ASE."""
    return (
        len(lines) > 7
        and all(map(starts_with_numbers, lines[1:5], (1, 3, 3, 3)))
        and sum("configuration=" in line for line in lines) < 2
    )


def _line_of_mode(lines: Sequence[str]) -> int | None:
    # Species may be missing, or be numbers, so the counts are the line before the first word.
    return next((n for n in (6, 7) if lines[n].strip()[:1].isalpha()), None)


def read_poscar(lines: Sequence[str], frame: int) -> Raw:
    scales = (n for n in range(9, len(lines)) if len(lines[n].split()) == 1)
    heads = {n - 1: lines[n - 1 : n + 8] for n in scales}
    later = [n for n, head in heads.items() if is_poscar(head) and _line_of_mode(head)]
    lines = lines[chosen_frame([0, *later], frame) :]
    cell = np.array([numbers(line, 3) for line in lines[2:5]])
    scale = np.array(numbers(lines[1], 3 if starts_with_numbers(lines[1], 3) else 1))
    if scale[0] < 0:
        scale = np.cbrt(-scale / abs(np.linalg.det(cell)))
    mode = _line_of_mode(lines)
    if mode is None:
        raise ValueError("it does not say Direct or Cartesian")
    counts = list(map(int, itertools.takewhile(str.isdigit, lines[mode - 1].split())))
    # VASP 6 writes a species as its potential's name and hash, such as C_s/1a2b.
    species = [re.split("[_/]", name)[0] for name in lines[5].split()] if mode == 7 else []
    each = np.repeat(species, counts).tolist() if len(species) == len(counts) else None
    mode += lines[mode].strip()[0] in "sS"
    positions = columns(table(lines[mode + 1 :], sum(counts)), range(3))
    cartesian = lines[mode].strip()[:1] in tuple("cCkK")
    positions = positions if cartesian else positions @ cell
    return Raw(positions * scale, cell * scale, sorted({*species}), PERIODIC, atom_species=each)


def is_xyz(lines: Sequence[str]) -> bool:
    return len(lines) > 2 and lines[0].strip().isdigit()


def read_xyz(lines: Sequence[str], frame: int) -> Raw:
    # Blank lines, or the cell as VEC1 to VEC3, may follow a frame's atoms.
    starts, at = [], 0
    while at + 1 < len(lines):
        if lines[at].strip().isdigit():
            starts.append(at)
            at += int(lines[at]) + 1
        at += 1
    start, end = chosen_frame(list(itertools.pairwise([*starts, len(lines)])), frame)
    comment, rows = lines[start + 1], table(lines[start + 2 : end], int(lines[start]))
    if lattice := re.search(r"""lattice\s*=\s*["'{\[]([-+.\de\s,\[\]]+)""", comment, re.I):
        cell = np.reshape(numbers(re.sub(r"[,\[\]]", " ", lattice[1]), 9), (3, 3))
    else:
        cell = np.zeros((3, 3))
        for line in lines[start + 2 + len(rows) : end]:
            if vector := re.match(r"\s*VEC([123])(.*)", line):
                cell[int(vector[1]) - 1] = numbers(vector[2], 3)
    column = _properties(comment) or ({"pos": 0} if len(rows[0]) == 3 else {"species": 0, "pos": 1})
    species = [row[column["species"]] for row in rows] if "species" in column else []
    if not species and "z" in column:
        species = [chemical_symbols[int(row[column["z"]])] for row in rows]
    weighed = [column[name] for name in ("masses", "mass") if name in column]
    return Raw(
        columns(rows, range(column["pos"], column["pos"] + 3)),
        cell,
        sorted({*species}),
        _flags(comment) if cell.any() else None,
        np.unique(columns(rows, weighed[:1])) if weighed else None,
        columns(rows, weighed[:1])[:, 0] if weighed else None,
        atom_species=species or None,
    )


def _properties(comment: str) -> dict[str, int]:
    """The first column of each property that an extxyz comment lists, if positions are one."""
    listed = re.search(r"""properties\s*=\s*["']?([^\s"']*\bpos:[^\s"']*)""", comment, re.I)
    fields = listed[1].lower().split(":") if listed else []
    firsts = itertools.accumulate(map(int, fields[2::3]), initial=0)
    return dict(zip(fields[::3], firsts, strict=False))


def _flags(comment: str) -> tuple[bool, bool, bool] | None:
    stated = re.search(r"""\bpbc\s*=\s*["'{\[]([^"'}\]]*)""", comment, re.I)
    if stated is None:
        return None
    a, b, c = (word[0] in "Tt1" for word in re.findall(r"\w+", stated[1]))
    if a or b or c:
        return a, b, c
    log.warning('The file has a cell and pbc="F F F", which is ASE\'s default. The cell is used.')
    return None


def is_cell_first(lines: Sequence[str]) -> bool:
    """Three cell vectors, the count, perhaps a comment, and the atoms. SIESTA's have 5 columns."""
    return (
        len(lines) > 5
        and all(len(line.split()) == 3 and starts_with_numbers(line, 3) for line in lines[:3])
        and lines[3].strip().isdigit()
        and not starts_with_numbers(lines[5], 5)
    )


def read_cell_first(lines: Sequence[str], frame: int) -> Raw:
    starts = [n for n in range(len(lines) - 5) if is_cell_first(lines[n : n + 6])]
    start, end = chosen_frame(list(itertools.pairwise([*starts, len(lines)])), frame)
    cell, (count, *atoms) = lines[start : start + 3], lines[start + 3 : end]
    if not starts_with_numbers(" ".join(atoms[0].split()[-3:]), 3):
        del atoms[0]
    return read_xyz([count, f'Lattice="{" ".join(cell)}"', *atoms], 1)


def is_cif(lines: Sequence[str]) -> bool:
    return any(
        line.lstrip().lower().startswith(("_cell_length_a", "_atom_site")) for line in lines[:2000]
    )


def read_cif(lines: Sequence[str], frame: int) -> Raw:
    from ase.io.cif import parse_cif  # It brings all of ASE's formats with it.
    from ase.spacegroup.spacegroup import parse_sitesym

    text = io.BytesIO("\n".join(lines).encode("ascii", "replace"))
    block = chosen_frame([one for one in parse_cif(text) if "_cell_length_a" in one], frame)
    cell = block.get_cell().array
    labels = [re.sub(r"[\d_].*", "", str(label)) for label in block.get("_atom_site_label", [])]
    each = list(map(str, block.get("_atom_site_type_symbol", labels)))
    species = sorted({*each} - {""})
    if any(isinstance(part, float) and part < 1 for part in block.get("_atom_site_occupancy", [])):
        log.warning("The CIF has sites that are partly occupied. Each is taken as one atom.")
    if "_atom_site_fract_x" not in block:
        positions = np.array([block[f"_atom_site_cartn_{axis}"] for axis in "xyz"], float).T
        return Raw(positions, cell, species, PERIODIC, atom_species=each or None)
    fractions = np.array([block[f"_atom_site_fract_{axis}"] for axis in "xyz"], float).T
    listed = block.get("_space_group_symop_operation_xyz", block.get("_symmetry_equiv_pos_as_xyz"))
    if listed:
        parsed = parse_sitesym([listed] if isinstance(listed, str) else listed)
        operations = list(zip(*parsed, strict=True))
    else:
        operations = block.get_spacegroup(True).get_symop()
    if len(operations) > 1:
        images = np.concatenate([fractions @ turn.T + shift for turn, shift in operations]) % 1 % 1
        copies = KDTree(images, boxsize=1).query_pairs(
            0.1 / block.get_cell().lengths().max(), output_type="ndarray"
        )
        fractions = np.delete(images, copies[:, 1], axis=0)
        each = np.delete(each * len(operations), copies[:, 1]).tolist() if each else []
    return Raw(fractions @ cell, cell, species, PERIODIC, atom_species=each or None)
