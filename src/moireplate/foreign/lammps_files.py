"""LAMMPS's data files and dumps.

Types, molecule IDs and image flags are not needed, since the layers are found by their bonds.
"""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from moireplate.constants import Floats
from moireplate.foreign.text import Raw, chosen_frame, columns, numbers, table

#: The column of x in the Atoms section, by the atom style.
_STYLES = {"atomic": 2, "molecular": 3, "bond": 3, "angle": 3, "charge": 3, "full": 4}


def is_data(lines: Sequence[str]) -> bool:
    return any(re.match(r"\s*\d+\s+atoms\b", line) for line in lines[1:200])


def read_data(lines: Sequence[str], frame: int) -> Raw:
    start = next((n for n, line in enumerate(lines) if re.match(r"\s*Atoms\s*(#|$)", line)), None)
    if start is None:
        raise ValueError("it has no Atoms section")
    header: dict[str, list[float]] = {}
    for line in lines[1:start]:
        if match := re.match(r"([-+.\deE\s]+)\s(atoms|[xyz]lo|xy|[abc]vec)\b", line):
            header[match[2]] = [float(word) for word in match[1].split()]
    if "avec" in header:
        cell = np.array([header[f"{name}vec"] for name in "abc"])
    else:
        cell = np.diag([np.ptp(header.get(f"{axis}lo", [0.0])) for axis in "xyz"])
        cell[[1, 2, 2], [0, 0, 1]] = header.get("xy", 0.0)
    rows = table(
        itertools.takewhile(lambda line: not line.lstrip()[:1].isalpha(), lines[start + 1 :]),
        int(header["atoms"][0]),
    )
    # The comment on the style can be missing or wrong, and the number of columns cannot.
    stated = _STYLES.get(lines[start].partition("#")[2].strip(), 2)
    first = {5: 2, 6: 3, 7: 4, 8: 2, 9: 3, 10: 4}.get(len(rows[0]), stated)
    return Raw(columns(rows, range(first, first + 3)), cell)


def is_dump(lines: Sequence[str]) -> bool:
    return any(line.lstrip().startswith("ITEM:") for line in lines[:20])


def read_dump(lines: Sequence[str], frame: int) -> Raw:
    items = [n for n, line in enumerate(lines) if "ITEM:" in line]

    def item(name: str) -> list[int]:
        return [n for n in items if lines[n].split()[1] == name]

    start = chosen_frame(item("NUMBER"), frame)
    following = [[n for n in item(name) if n > start] for name in ("BOX", "ATOMS")]
    if not all(following):
        raise ValueError("the frame has no box or no atoms")
    (box, *_), (atoms, *_) = following
    cell, names = _dump_cell(lines[box : box + 4]), lines[atoms].split()[2:]
    end = next((n for n in items if n > atoms), len(lines))
    rows = table(lines[atoms + 1 : end], int(lines[start + 1]))
    for kind in ("", "u", "s", "su"):
        if all(axis + kind in names for axis in "xyz"):
            positions = columns(rows, [names.index(axis + kind) for axis in "xyz"])
            return Raw(positions @ cell if "s" in kind else positions, cell)
    raise ValueError(f"its columns, {' '.join(names)}, hold no positions")


def _dump_cell(lines: Sequence[str]) -> Floats:
    words = lines[0].split()
    if "abc" in words:
        return np.array([numbers(line, 3) for line in lines[1:]])
    bounds = np.array([numbers(line, 3 if "xy" in words else 2) for line in lines[1:]])
    xy, xz, yz = bounds[:, 2] if "xy" in words else (0.0, 0.0, 0.0)
    # A dump gives the box that encloses the tilted one.
    x, y, z = bounds[:, 1] - bounds[:, 0] - [abs(xy) + abs(xz), abs(yz), 0.0]
    return np.array([[x, 0, 0], [xy, y, 0], [xz, yz, z]])
