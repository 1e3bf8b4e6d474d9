"""Extended XYZ, with every digit: ASE's writer keeps eight, which would undo a relaxation."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.data import chemical_symbols

from moireplate.core.files import whole_file

#: Bounds the memory that Python's numbers take.
_ATOMS_AT_ONCE = 10_000


def write_extxyz(path: Path, frames: Iterable[Atoms]) -> None:
    """Each frame has the array "layer", and numbers alone in its `info`."""
    with whole_file(path) as partial, partial.open("w", encoding="ascii") as file:
        for atoms in frames:
            lattice = " ".join(map(repr, atoms.cell.array.ravel().tolist()))
            info = "".join(f" {key}={float(value)!r}" for key, value in atoms.info.items())
            file.write(
                f'{len(atoms)}\nLattice="{lattice}" Properties=species:S:1:pos:R:3:layer:I:1'
                f'{info} pbc="T T F"\n'
            )
            columns = (
                np.array(chemical_symbols)[atoms.numbers],
                *atoms.positions.T,
                atoms.arrays["layer"],
            )
            for start in range(0, len(atoms), _ATOMS_AT_ONCE):
                part = (column[start : start + _ATOMS_AT_ONCE].tolist() for column in columns)
                file.write("".join(map("{} {!r} {!r} {!r} {}\n".format, *part)))
