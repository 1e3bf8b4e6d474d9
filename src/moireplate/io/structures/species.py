"""What a structure's names and masses say of its atoms. The potentials are all for carbon."""

import re

import numpy as np
from ase.data import atomic_masses, atomic_numbers, chemical_symbols

from moireplate.core.constants import Floats
from moireplate.core.errors import MoireplateError
from moireplate.io.structures.text import Raw
from moireplate.structure.material import GRAPHENE

#: In u, of natural carbon.
CARBON_MASS = GRAPHENE.sites[0].mass

#: In u. Types with no name and a mass below it have a stand-in mass, such as 1.
_LIGHTEST = 10.0
#: In u. A mass this close to an element's own names that element.
_SAME_MASS = 0.02
#: In u: how tables of carbon's mass differ.
_AS_TABULATED = 2e-3


def _named(raw: Raw) -> set[str]:
    """The elements in names such as B, B1 and N_s."""
    starts = (re.match(r"[A-Z][a-z]?(?![A-Za-z])", str(name)) for name in raw.species)
    numbers = {atomic_numbers.get(start[0], 0) for start in starts if start} - {0}
    # ASE turns LAMMPS's types 1, 2, 3, ... into hydrogen, helium, lithium, ...
    if numbers == set(range(1, len(numbers) + 1)):
        return set()
    return {chemical_symbols[number] for number in numbers} - {"H", "He"}


def other_elements(raw: Raw) -> list[str]:
    """Those but carbon, by name or else by mass."""
    if named := _named(raw):
        return sorted(named - {"C"})
    masses = np.array([]) if raw.masses is None else raw.masses[raw.masses > _LIGHTEST]
    alike = (np.abs(atomic_masses[:, None] - masses) < _SAME_MASS).any(axis=1)
    others = {chemical_symbols[number] for number in np.flatnonzero(alike)} - {"C"}
    # Carbon-14 weighs what nitrogen does.
    return [] if others == {"N"} else sorted(others)


def require_carbon(raw: Raw) -> None:
    if others := other_elements(raw):
        raise MoireplateError(
            f"The structure holds {', '.join(others)}, and moireplate builds, relaxes and exports"
            " only carbon.",
            "Give layers of graphene. hBN can be their substrate, and `project` takes any atoms.",
        )


def stated_masses(raw: Raw) -> Floats:
    """The distinct masses, ascending, in u. Carbon's if the structure states none."""
    if raw.masses is None or not len(raw.masses):
        return np.array([CARBON_MASS])
    if not (np.isfinite(raw.masses) & (raw.masses > 0)).all():
        raise MoireplateError("An atom's mass is not a positive number.", "Give masses in u.")
    if not _named(raw) and raw.masses.max() < _LIGHTEST:
        return np.array([CARBON_MASS])
    return np.unique(raw.masses)


def replaced_masses(masses: Floats) -> list[str]:
    """The sentence for giving natural carbon's mass to atoms with these, unless they have it."""
    if np.abs(masses - CARBON_MASS).max() <= _AS_TABULATED:
        return []
    listed = ", ".join(f"{mass:g}" for mass in np.unique(masses)[:4])
    return [f"Every atom gets a mass of {CARBON_MASS} u, in place of {listed}."]
