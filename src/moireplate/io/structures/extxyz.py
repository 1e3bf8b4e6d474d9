"""Extended XYZ, with every digit: ASE's writer keeps eight, which would undo a relaxation."""

from collections.abc import Iterable
from pathlib import Path

from ase import Atoms

from moireplate.core.files import whole_file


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
                atoms.get_chemical_symbols(),
                atoms.positions.tolist(),
                atoms.arrays["layer"].tolist(),
            )
            file.writelines(
                f"{element} {x!r} {y!r} {z!r} {layer}\n"
                for element, (x, y, z), layer in zip(*columns, strict=True)
            )
