"""The functions that `moireplate` exports. docs/python.md shows them at work."""

import logging
import math
import os
import reprlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator
from scipy import sparse

from moireplate.basis import select_families
from moireplate.catalogue import load_potential, load_substrate
from moireplate.cell import Moire, bond_length_of
from moireplate.characterisation import require_sound
from moireplate.constants import CARBON_MASS
from moireplate.engine.sheet import Sheet
from moireplate.errors import MoireplateError, check_range, choices
from moireplate.foreign.bilayer import bilayer_of, read_bilayer
from moireplate.foreign.given import take
from moireplate.foreign.text import raw_of
from moireplate.ground_state import find_ground_state
from moireplate.pipeline.cases import snap_angles
from moireplate.potential import Potential
from moireplate.projection import project_deformation, projection_columns
from moireplate.reduced.prediction import PREDICTED_ANGLES, predict_state
from moireplate.relaxation.parallel import relax_on
from moireplate.relaxation.records import RelaxSettings
from moireplate.relaxation.relax import starting_cell
from moireplate.schema import as_degrees, checked, checked_as, load_schema
from moireplate.specimens import fit_source
from moireplate.storage.results import Result, read_result
from moireplate.substrate import Substrate
from moireplate.vibrations.bands import Bands, band_structure
from moireplate.vibrations.force_constants import ForceConstants, force_constants
from moireplate.vibrations.gamma import STABLE, GammaModes, gamma_modes
from moireplate.vibrations.settings import BandSettings, RowSettings, Wanted

log = logging.getLogger(__name__)

Structure = Atoms | str | os.PathLike[str]

#: In Å: how far from its rest on a substrate a sheet may be, for a relaxation and for phonons.
_NEAR_REST, _AT_REST = 1.0, 1e-5
#: A box that relaxes by more than this share was stretched, or made for another potential.
_STRETCHED = 1e-3
#: The entries of `info` that describe one state, and so do not pass to the next.
_OF_ONE_STATE = {"changes", "ground_state_gain_eV", "energy", "free_energy", "stress", "virial"}


def _path(given: object, wanted: str) -> Path:
    if not isinstance(given, str | os.PathLike) or "\0" in os.fsdecode(given):
        raise MoireplateError(
            f"The call gives {reprlib.repr(given)}, not {wanted}.", f"Give {wanted}."
        )
    return Path(os.fsdecode(given))


def _structure(given: object) -> Atoms | Path:
    return given if isinstance(given, Atoms) else _path(given, "an ase.Atoms or a file's path")


def _named(potential: object, substrate: object) -> tuple[Potential, Substrate]:
    walls = load_substrate(checked_as("substrates", substrate, "substrate"))
    forces = load_potential(checked_as("potentials", potential, "potential"))
    return forces, walls


def _model(potential: object, substrate: object) -> tuple[Potential, Substrate]:
    """For the functions that compute forces."""
    forces, walls = _named(potential, substrate)
    require_sound(forces)
    return forces, walls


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


def build(twist_angle: float, potential: str = "airebo_drip", substrate: str = "free") -> Atoms:
    """The rigid commensurate cell nearest to an angle in degrees, at rest on the substrate."""
    angle = checked_as("twist_angles", twist_angle, "twist_angle")
    most = load_schema("config")["properties"]["max_atoms"]["default"]
    try:
        (moire,) = snap_angles([angle], most, "twist_angle")
    except MoireplateError as error:
        fix = "Choose a larger angle, or run the workflow with a higher max_atoms."
        raise MoireplateError(error.cause, fix) from error
    atoms = starting_cell(moire, *_named(potential, substrate))
    atoms.info = {"twist_deg": moire.twist_angle, "potential": potential, "substrate": substrate}
    return atoms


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


def project(structure: Structure, up_to_family: int = 0) -> dict[str, Any]:
    """The plate coefficients of any relaxed bilayer, or of a file's, as `moireplate project` gives
    them.
    """
    up_to = checked_as("projection.up_to_family", up_to_family, "up_to_family")
    given = _structure(structure)
    bilayer = bilayer_of(raw_of(given)) if isinstance(given, Atoms) else read_bilayer(given)
    found = project_deformation(bilayer.deformation, select_families(up_to=up_to))
    return bilayer.columns() | projection_columns(found)


def predict(
    twist_angle: float, potential: str = "airebo_drip", substrate: str = "free"
) -> dict[str, Any]:
    """The reduced model's coefficients and energies, as `moireplate predict` gives them."""
    angle = as_degrees(twist_angle)
    check_range("The twist angle", angle, *PREDICTED_ANGLES, "°")
    return predict_state(angle, *_model(potential, substrate)).as_dict()


def fit(
    image: Any = None,
    *,
    ratios: Sequence[float] | None = None,
    errors: Sequence[float] | None = None,
    **options: Any,
) -> dict[str, Any]:
    """The coefficients in an image (a path or an array), or in six ratios at a `twist`.

    The options and the result are those of `moireplate fit --json`.
    """
    return fit_source(image, ratios, errors, options)


class Phonons:
    """A relaxed cell's force constants, and the modes that follow. Frequencies are in GHz."""

    def __init__(
        self, constants: ForceConstants, wanted: Wanted, model: tuple[Potential, Substrate]
    ) -> None:
        self._constants, self._wanted, self._model = constants, wanted, model

    @property
    def atoms(self) -> Atoms:
        """In the order and the frame of the eigenvectors and of the dynamical matrix."""
        return self._constants.atoms.copy()

    def dynamical_matrix(self, k: Sequence[float]) -> sparse.bsr_array:
        """Sparse, in eV/Å²/amu, at a Cartesian k in 1/Å."""
        with suppress(TypeError, ValueError):
            vector = np.array(k, dtype=float).ravel()
            in_plane = len(vector) in (2, 3) and not vector[2:].any()
            if np.isfinite(vector).all() and (in_plane or not vector.any()):
                return self._constants.dynamical_matrix(vector[:2])
        raise MoireplateError(f"k is {reprlib.repr(k)}.", "Give kx and ky, in 1/Å.")

    def gamma_modes(self) -> GammaModes:
        """With `frequencies`, `eigenvectors`, `names`, `components`, `weights` and `stability`."""
        return gamma_modes(self._constants, self._wanted)

    def bands(self, **settings: Any) -> Bands:
        """With the datasets of bands.h5. `settings` are those of the config, such as path."""
        allowed = [*vars(BandSettings()), "modes", "max_frequency"]
        for key in settings.keys() - allowed:
            raise MoireplateError(f"bands has no setting {key!r}.", choices(key, allowed))
        keys = checked({"phonons": settings}, "config", "The call")["phonons"]
        chosen, wanted = (
            BandSettings(**{key: keys[key] for key in vars(BandSettings())}),
            self._wanted,
        )
        if keys["modes"] or keys["max_frequency"]:
            wanted = _wanted(self._constants.atoms, *self._model, keys)
        return band_structure(self._constants, wanted, chosen)


def _wanted(
    atoms: Atoms, potential: Potential, substrate: Substrate, keys: Mapping[str, Any]
) -> Wanted:
    """By default the same modes for any isotope."""
    modes, frequency = keys["modes"], keys["max_frequency"]
    wanted = Wanted.asked(Moire.of(atoms), potential, modes, frequency, substrate)
    if modes or frequency:
        return wanted
    return Wanted(frequency=wanted.frequency * math.sqrt(CARBON_MASS / atoms.get_masses()[0]))


def phonons(
    atoms: Structure,
    potential: str | None = None,
    substrate: str | None = None,
    *,
    modes: int | str | None = None,
    max_frequency: float | None = None,
) -> Phonons:
    """Measures the force constants. The modes reach past the first in-plane group by default."""
    keys = checked(
        {"phonons": {"modes": modes, "max_frequency": max_frequency}}, "config", "The call"
    )["phonons"]
    structure, forces, walls = _with_model(atoms, potential, substrate)
    given = take(structure, walls, _AT_REST)
    cell, masses = given.atoms, given.atoms.get_masses()
    if np.ptp(masses):
        raise MoireplateError(
            f"The atoms have several masses, from {masses.min():g} to {masses.max():g} u.",
            "Give them all one mass, such as their mean, with atoms.set_masses.",
        )
    wanted = _wanted(cell, forces, walls, keys)
    with Sheet(cell, forces, walls) as sheet:
        if not (largest := np.abs(sheet.evaluate().forces).max()) <= 1e-4:
            raise MoireplateError(
                f"These atoms are not at rest under {forces.name} on {walls.name}: a force"
                f" is {largest:.1e} eV/Å.",
                "Relax them first, or name the potential and the substrate that relaxed them.",
            )
    _warn_of(given.changes)
    cell.info = {"potential": forces.name, "substrate": walls.name, **_entry(given.changes)}
    constants = force_constants(cell, forces, walls).weighted(masses[0])
    return Phonons(constants, wanted, (forces, walls))


def load(path: str | os.PathLike[str]) -> Result:
    """Any HDF5 result: `result["frequencies"]`, `result.atoms`, `.units` and `.provenance`."""
    result = read_result(_path(path, "a file's path"))
    if result.atoms is not None:
        result.atoms.info = {key: result.provenance[key] for key in ("potential", "substrate")}
    return result
