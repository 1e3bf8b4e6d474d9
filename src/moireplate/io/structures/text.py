"""What the readers of text formats share."""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from ase import Atoms
from ase.data import chemical_symbols

from moireplate.core.constants import Floats
from moireplate.core.errors import MoireplateError

PERIODIC = (True, True, True)
_Frame = TypeVar("_Frame")


class Raw(NamedTuple):
    """Positions (N, 3) and cell vectors (3, 3) in Å, and what else a file says of its atoms."""

    positions: Floats
    cell: Floats
    #: The distinct names that the file gives its species, which need not be elements.
    species: Sequence[str] = ()
    #: Whether each cell vector is periodic. None if the file does not say.
    pbc: tuple[bool, bool, bool] | None = None
    #: The distinct masses that the file states, in u.
    masses: Floats | None = None
    #: (N,): each atom's, if the file tells.
    atom_masses: Floats | None = None
    #: What moireplate's own results call the stack.
    stack_name: str | None = None
    #: (N,): each atom's name among `species`, if the file tells.
    atom_species: Sequence[str] | np.ndarray | None = None


def raw_of(atoms: Atoms) -> Raw:
    """ASE's defaults, which are no periodic direction and the elements' masses, state nothing."""
    a, b, c = map(bool, atoms.pbc)
    return Raw(
        atoms.get_positions(),
        atoms.cell.array.copy(),
        sorted(chemical_symbols[number] for number in np.unique(atoms.numbers)),
        (a, b, c) if a or b or c else None,
        np.unique(atoms.get_masses()) if atoms.has("masses") else None,
        atoms.get_masses() if atoms.has("masses") else None,
        atom_species=np.array(chemical_symbols)[atoms.numbers],
    )


def numbers(line: str, count: int) -> list[float]:
    """The first `count` words of a line."""
    values = [float(word) for word in line.split()[:count]]
    if len(values) < count:
        raise ValueError(f"expected {count} numbers in {line.strip()!r}")
    return values


def starts_with_numbers(line: str, count: int) -> bool:
    try:
        return bool(numbers(line, count))
    except ValueError:
        return False


def table(lines: Iterable[str], count: int) -> list[list[str]]:
    """The words of the first `count` lines that are not blank, without comments."""
    split = (line.partition("#")[0].split() for line in lines)
    rows = list(itertools.islice(filter(None, split), count))
    if len(rows) < count or not count:
        raise ValueError(f"it announces {count} atoms, and lists {len(rows)}")
    return rows


def columns(rows: Sequence[Sequence[str]], which: Iterable[int]) -> Floats:
    which = list(which)
    if short := next((row for row in rows if len(row) <= max(which)), None):
        raise ValueError(f"the line {' '.join(short)!r} is too short")
    return np.array([[float(row[column]) for row in rows] for column in which]).T


def chosen_frame(frames: Sequence[_Frame], frame: int) -> _Frame:
    """`frame` counts from 1, or back from −1."""
    if not frames:
        raise ValueError("it holds no whole structure")
    if not 1 <= abs(frame) <= len(frames):
        raise MoireplateError(
            f"There is no frame {frame}.",
            f"Choose one from 1 to {len(frames)}."
            if len(frames) > 1
            else "The file holds only one.",
        )
    return frames[frame - (frame > 0)]
