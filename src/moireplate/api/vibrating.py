"""A relaxed structure's phonons."""

import logging
import math
import reprlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from ase import Atoms
from scipy import sparse

from moireplate.api.given import take
from moireplate.core.constants import CARBON_MASS
from moireplate.core.errors import MoireplateError, choices
from moireplate.core.schema import checked
from moireplate.forces.force_constants import ForceConstants, force_constants
from moireplate.forces.lammps.sheet import Sheet
from moireplate.forces.potential import Potential
from moireplate.forces.walls import Substrate
from moireplate.vibrations.bands import Bands, band_structure
from moireplate.vibrations.gamma import GammaModes, gamma_modes
from moireplate.vibrations.settings import BandSettings, ModeRange

log = logging.getLogger(__name__)


class Phonons:
    """A relaxed cell's force constants, and the modes that follow. Frequencies are in GHz."""

    def __init__(
        self, constants: ForceConstants, wanted: ModeRange, model: tuple[Potential, Substrate]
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
) -> ModeRange:
    """By default the same modes for any isotope."""
    modes, frequency = keys["modes"], keys["max_frequency"]
    wanted = ModeRange.asked(Moire.of(atoms), potential, modes, frequency, substrate)
    if modes or frequency:
        return wanted
    return ModeRange(frequency=wanted.frequency * math.sqrt(CARBON_MASS / atoms.get_masses()[0]))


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
