"""Relaxing a structure."""

import logging
import math
import os
from pathlib import Path
from typing import Any

import h5py
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator

from moireplate.api.given import take
from moireplate.core.errors import MoireplateError
from moireplate.core.schema import checked
from moireplate.forces.potential import Potential
from moireplate.forces.rows import RowSettings
from moireplate.forces.walls import Substrate
from moireplate.relaxation.parallel import relax_on
from moireplate.relaxation.records import RelaxSettings
from moireplate.vibrations.gamma import STABLE
from moireplate.vibrations.ground_state import find_ground_state

log = logging.getLogger(__name__)

Structure = Atoms | str | os.PathLike[str]

#: In Å: how far from its rest on a substrate a sheet may be, for a relaxation and for phonons.
_NEAR_REST, _AT_REST = 1.0, 1e-5
#: A box that relaxes by more than this share was stretched, or made for another potential.
_STRETCHED = 1e-3
#: The entries of `info` that describe one state, and so do not pass to the next.
_OF_ONE_STATE = {"changes", "ground_state_gain_eV", "energy", "free_energy", "stress", "virial"}


def _structure(given: object) -> Atoms | Path:
    return given if isinstance(given, Atoms) else _path(given, "an ase.Atoms or a file's path")


def _with_model(
    given: object, potential: str | None, substrate: str | None
) -> tuple[Atoms | Path, Potential, Substrate]:
    """The structure, and the model given, or else the one that it was built or relaxed with."""
    structure = _structure(given)
    if isinstance(structure, Path) and h5py.is_hdf5(structure):
        structure = load(structure).atoms or structure
    info = {}
    if isinstance(structure, Atoms):
        info = structure.info
        if not (potential or isinstance(structure.calc, SinglePointCalculator | None)):
            raise MoireplateError(
                f"The atoms have a calculator, {type(structure.calc).__name__}, and moireplate"
                " takes its forces only from its own potentials.",
                "Name a potential in the call, or set atoms.calc = None.",
            )
    return structure, *_model(
        potential or info.get("potential", "airebo_drip"),
        substrate or info.get("substrate", "free"),
    )


def _warn_of(changes: list[str]) -> None:
    for change in changes:
        log.warning("%s", change)


def _entry(changes: list[str]) -> dict[str, str]:
    """The entry of `info` that says what became of the caller's structure."""
    return {"changes": " ".join(changes)} if changes else {}


def relax(
    atoms: Structure, potential: str | None = None, substrate: str | None = None, **settings: Any
) -> Atoms:
    """A relaxed copy, whose `info` has its energy. `settings` are the config's `relax` keys."""
    keys = checked({"relax": settings}, "config", "The call")["relax"]
    cores = keys.pop("cores") or 1
    descend, chosen = keys.pop("ground_state"), RelaxSettings(**keys)
    structure, forces, walls = _with_model(atoms, potential, substrate)
    given = take(structure, walls, _NEAR_REST)
    _warn_of(given.changes)
    result = relax_on(cores, given.atoms, forces, walls, chosen)
    state: dict[str, str | float] = {
        "stability": "unchecked" + ": a free cell may buckle" * walls.is_free
    }
    if descend:
        found = find_ground_state(result, forces, walls, chosen, RowSettings())
        result, state = found.relaxation, {"stability": STABLE, "ground_state_gain_eV": found.gain}
    relaxed = result.atoms
    for name in given.atoms.arrays.keys() - {"positions"}:
        relaxed.arrays[name] = given.atoms.arrays[name]
    lost = [] if chosen.bond_length else _lost_stretch(given.atoms, relaxed, forces)
    _warn_of(lost)
    info = structure.info if isinstance(structure, Atoms) else {}
    relaxed.info = {
        **{key: value for key, value in info.items() if key not in _OF_ONE_STATE},
        "twist_deg": Moire.of(relaxed).twist_angle,
        "potential": forces.name,
        "substrate": walls.name,
        "energy_per_atom_eV": result.energy / len(relaxed),
        "force_norm": result.force_norm,
        "force_evaluations": result.force_evaluations,
        **state,
        **_entry(given.changes + lost),
    }
    return relaxed


def _lost_stretch(start: Atoms, relaxed: Atoms, potential: Potential) -> list[str]:
    before, after = bond_length_of(start), bond_length_of(relaxed)
    if abs(after / before - 1) < _STRETCHED or math.isclose(before, potential.bond_length):
        return []
    return [
        f"The box relaxed by {100 * (after / before - 1):+.2g}%. To hold it, give"
        f" bond_length={before:.6f}."
    ]
