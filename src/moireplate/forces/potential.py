"""An interatomic potential for carbon sheets, as LAMMPS is to run it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from moireplate.core.constants import Floats
from moireplate.forces.elastic import ElasticConstants


class Evaluation(NamedTuple):
    """The energy, the forces (N, 3), and the virial −dE/d(strain) (3, 3), in eV and Å."""

    energy: float
    forces: Floats
    virial: Floats


#: Takes positions (N, 3) and the two periodic vectors (2, 2), or None for an open structure.
Evaluator = Callable[[Floats, Floats | None], Evaluation]


@dataclass(frozen=True)
class Potential:
    """The contents of a file in `potentials/`. See docs/potentials.md for each field."""

    name: str
    label: str
    bond_length: float
    reach: float
    elastic: ElasticConstants
    pair_style: str = "zero 1.0 nocoeff"
    pair_coeff: tuple[str, ...] = ("* *",)
    #: The words of `pair_coeff` that name parameter files.
    files: tuple[str, ...] = ()
    packages: tuple[str, ...] = ()
    #: "hnn" for the compiled evaluator, in place of a pair style.
    evaluator: str | None = None
    #: Searched for `files` before LAMMPS's own folder.
    folder: Path | None = None
