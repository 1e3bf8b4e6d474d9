"""POSCAR, extxyz and CIF. ASE's readers refuse species that are no elements, or are slow."""

import io
import itertools
import re
from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from moireplate.foreign.text import Raw, chosen_frame, columns, numbers, starts_with_numbers, table


def is_poscar(lines: Sequence[str]) -> bool:
    return len(lines) > 7 and all(map(starts_with_numbers, lines[1:5], (1, 3, 3, 3)))


def read_poscar(lines: Sequence[str], frame: int) -> Raw:
    cell = np.array([numbers(line, 3) for line in lines[2:5]])
    scale = np.array(numbers(lines[1], 3 if starts_with_numbers(lines[1], 3) else 1))
    if scale[0] < 0:
        scale = np.cbrt(-scale / abs(np.linalg.det(cell)))
    # Species may be missing, or be numbers, so the counts are the line before the first word.
    mode = next((n for n in (6, 7) if lines[n].strip()[:1].isalpha()), None)
    if mode is None:
        raise ValueError("it does not say Direct or Cartesian")
    count = sum(map(int, itertools.takewhile(str.isdigit, lines[mode - 1].split())))
    species = lines[5].split() if mode == 7 else []
    mode += lines[mode].strip()[0] in "sS"
    positions = columns(table(lines[mode + 1 :], count), range(3))
    cartesian = lines[mode].strip()[:1] in tuple("cCkK")
    return Raw((positions if cartesian else positions @ cell) * scale, cell * scale, species)


def is_xyz(lines: Sequence[str]) -> bool:
    return len(lines) > 2 and lines[0].strip().isdigit()


def read_xyz(lines: Sequence[str], frame: int) -> Raw:
    starts, at = [], 0
    while at + 1 < len(lines) and lines[at].strip().isdigit():
        starts.append(at)
        at += int(lines[at]) + 2
    start = chosen_frame(starts, frame)
    comment, rows = lines[start + 1], table(lines[start + 2 :], int(lines[start]))
    lattice = re.search(r"""lattice\s*=\s*["'{\[]([-+.\de\s,\[\]]+)""", comment, re.IGNORECASE)
    cell = numbers(re.sub(r"[,\[\]]", " ", lattice[1]), 9) if lattice else [0.0] * 9
    first = 0 if len(rows[0]) == 3 else 1
    if listed := re.search(r"""properties\s*=\s*["']?(\S*?)\bpos:""", comment, re.IGNORECASE):
        first = sum(map(int, listed[1].split(":")[2::3]))
    species = sorted({row[0] for row in rows}) if first else []
    return Raw(columns(rows, range(first, first + 3)), np.reshape(cell, (3, 3)), species)


def is_cif(lines: Sequence[str]) -> bool:
    return any(
        line.lstrip().lower().startswith(("_cell_length_a", "_atom_site")) for line in lines[:2000]
    )


def read_cif(lines: Sequence[str], frame: int) -> Raw:
    from ase.io.cif import parse_cif  # It brings all of ASE's formats with it.

    text = io.BytesIO("\n".join(lines).encode("ascii", "replace"))
    block = chosen_frame([one for one in parse_cif(text) if "_cell_length_a" in one], frame)
    cell = block.get_cell().array
    species = sorted(set(map(str, block.get("_atom_site_type_symbol", []))))
    if "_atom_site_fract_x" not in block:
        return Raw(
            np.array([block[f"_atom_site_cartn_{axis}"] for axis in "xyz"], float).T, cell, species
        )
    fractions = np.array([block[f"_atom_site_fract_{axis}"] for axis in "xyz"], float).T
    if len(operations := block.get_spacegroup(True).get_symop()) > 1:
        images = np.concatenate([fractions @ turn.T + shift for turn, shift in operations]) % 1 % 1
        copies = KDTree(images, boxsize=1).query_pairs(
            0.1 / block.get_cell().lengths().max(), output_type="ndarray"
        )
        fractions = np.delete(images, copies[:, 1], axis=0)
    return Raw(fractions @ cell, cell, species)
