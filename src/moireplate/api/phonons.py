"""The phonons of a relaxed structure: force constants, modes, bands and spectra."""

import logging
import reprlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, cast, get_args

import numpy as np
import scipy
from ase import Atoms

from moireplate.api.arguments import PotentialEntry, config_keys, stack_and_model
from moireplate.api.results import Loaded, Values, plot_bands, plot_modes
from moireplate.continuum.hessian import Motion
from moireplate.continuum.prediction import Prediction
from moireplate.core.cores import granted_cores, on_cores
from moireplate.core.errors import MoireplateError, choices
from moireplate.forces.force_constants import ForceConstants
from moireplate.forces.model import ForceModel
from moireplate.io.catalogue import load_potential, load_substrate
from moireplate.io.results import hdf5
from moireplate.io.results.any_result import as_result, read_result
from moireplate.io.results.hdf5 import Provenance
from moireplate.io.results.phonons import read_force_constants, spectra_datasets
from moireplate.io.structures.preparation import as_atoms, report
from moireplate.io.structures.reading import MaterialNames, StackSource, is_result
from moireplate.structure.untwisted import widened
from moireplate.vibrations.bands import Bands, band_structure
from moireplate.vibrations.continuum_bands import predicted_bands, predicted_range
from moireplate.vibrations.gamma import GammaModes, gamma_modes
from moireplate.vibrations.settings import (
    BandSettings,
    ModeRange,
    SpectraSettings,
    cores_for_phonons,
)
from moireplate.vibrations.spectra import spectra_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)

#: Atoms at rest are within this of their height over a substrate, in Å.
_AT_REST = 1e-5
#: They have no force above this, in eV/Å, beyond the potential's precision.
_NO_FORCE = 1e-4


class _ByName(Mapping[str, Any]):
    """This makes the attributes in `_keys` the items of a mapping."""

    _keys: ClassVar[tuple[str, ...]]

    def __getitem__(self, name: str) -> Any:
        if name not in self._keys:
            raise KeyError(name)
        return getattr(self, name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)


@dataclass(frozen=True, repr=False, eq=False)
class Modes(GammaModes, _ByName):
    """These are the modes at Γ.

    They have `frequencies` in GHz, `eigenvectors`, `names`, `labels`, `components`, `weights`,
    `residuals`, `errors`, `stability`, `point_group`, `irreps`, `activities` and `raman_tensors`,
    as attributes or by name.
    """

    title: str = ""
    _keys = (*(one.name for one in fields(GammaModes)[1:]), "labels", "stability")

    def __repr__(self) -> str:
        low, high = self.frequencies[[0, -1]].round() + 0.0
        return (
            f"<{len(self.frequencies)} modes at Γ, {low:.0f} to {high:.0f} GHz: {self.stability}>"
        )

    def plot(self, kind: str = "shapes", unit: str = "GHz") -> "Figure":
        """Draw the modes' "shapes" over the moiré, or their "weights" on the plate basis."""
        return plot_modes(self, self.title, kind, unit)


@dataclass(frozen=True, repr=False, eq=False)
class BandStructure(Bands, _ByName):
    """This holds the datasets of bands.h5, as attributes or by name."""

    title: str = ""
    twist_angle: float = 0.0
    _keys = tuple(one.name for one in fields(Bands))

    def __repr__(self) -> str:
        points, bands = self.frequencies.shape
        return f"<{bands} bands on {points} points, {'–'.join(self.labels)}: {self.stability}>"

    def plot(self, unit: str = "GHz") -> "Figure":
        """Draw the bands, coloured by polarisation, beside the density of states."""
        return plot_bands(self, self.title, self.twist_angle, unit)


class Phonons:
    """This holds a relaxed cell's force constants, and computes its modes, in GHz."""

    def __init__(
        self,
        constants: ForceConstants,
        wanted: ModeRange,
        model: ForceModel,
        atoms: Atoms,
        cores: int | None = None,
    ) -> None:
        self._cores = _cores_for(len(constants.structure), cores)
        self._constants, self._wanted, self._model = constants, wanted, model
        names = constants.structure.stack.name, model.potential.label, model.substrate.label
        self._atoms, self._title = atoms, ", ".join(names)

    def __repr__(self) -> str:
        twist = self._constants.structure.stack.twist_angle
        return f"<Phonons of {len(self._atoms):,} atoms at {twist:.4f}°: {self._title}>"

    @property
    def atoms(self) -> Atoms:
        """These atoms have the order and frame of the eigenvectors and the dynamical matrix."""
        return self._atoms.copy()

    def dynamical_matrix(self, k: Sequence[float]) -> "scipy.sparse.bsr_array":
        """Return the dynamical matrix (3N, 3N), in eV/Å²/amu, at a Cartesian k (2,) in 1/Å."""
        with suppress(TypeError, ValueError):
            vector = np.array(k, dtype=float).ravel()
            in_plane = len(vector) in (2, 3) and not vector[2:].any()
            if np.isfinite(vector).all() and (in_plane or not vector.any()):
                return self._constants.dynamical_matrix(vector[:2])
        raise MoireplateError(f"k is {reprlib.repr(k)}.", "Give kx and ky, in 1/Å.")

    def gamma_modes(self) -> Modes:
        """Compute the modes at Γ, and name them by their weights on the plate basis."""
        with on_cores(self._cores):
            return Modes(**vars(gamma_modes(self._constants, self._wanted)), title=self._title)

    def bands(self, **settings: object) -> BandStructure:
        """Compute the bands and the density of states.

        `settings` are the config's `path`, `path_points`, `dos_mesh`, `dos_width`, `modes` and
        `max_frequency`.
        """
        (chosen, keys), stack = _band_settings(settings), self._constants.structure.stack
        wanted = self._wanted
        if keys["modes"] or keys["max_frequency"]:
            wanted = ModeRange.asked(stack, self._model, keys["modes"], keys["max_frequency"])
        with on_cores(self._cores):
            found = band_structure(self._constants, wanted, chosen)
        return BandStructure(**vars(found), title=self._title, twist_angle=stack.twist_angle)

    def spectra(self, **settings: object) -> Loaded:
        """Compute the datasets of spectra.h5. `settings` are the config's `spectra` keys."""
        made = Provenance({}, self._model.potential.name, substrate=self._model.substrate.name)
        return _spectra(
            self._constants, _spectra_settings(settings), made, self._model, self._cores
        )


class PredictedPhonons:
    """This computes the low phonons of a prediction, in GHz, from the continuum model alone."""

    def __init__(self, prediction: Prediction, wanted: ModeRange, cores: int | None = None) -> None:
        self._cores = _cores_for(prediction.state.moire.atom_count, cores)
        self._prediction, self._wanted = prediction, wanted
        self._title = f"{prediction.name}, {prediction.substrate.label}, predicted"

    def __repr__(self) -> str:
        return f"<Phonons at {self._prediction.state.twist_angle:.4f}°: {self._title}>"

    def bands(self, motion: Motion = "all", **settings: object) -> BandStructure:
        """Compute the lowest bands and their density of states, with the settings of `Phonons`.

        With a `motion` of "flexural" the layers move only along z, and with "breathing" only
        against each other. That reaches bands which lie far above the lowest.
        """
        if (kind := str(motion).strip().casefold()) not in get_args(Motion):
            raise MoireplateError(
                f"There is no motion {motion!r}.", choices(kind, get_args(Motion))
            )
        (chosen, keys), wanted = _band_settings(settings), self._wanted
        if keys["modes"] or keys["max_frequency"]:
            wanted = predicted_range(keys["modes"], keys["max_frequency"])
        with on_cores(self._cores):
            found = predicted_bands(self._prediction, wanted, chosen, cast(Motion, kind))
        title = self._title if kind == "all" else f"{self._title}, {kind}"
        twist = self._prediction.state.twist_angle
        return BandStructure(**vars(found), title=title, twist_angle=twist)


def _band_settings(given: Mapping[str, object]) -> tuple[BandSettings, dict[str, Any]]:
    """Return the settings of the path and the mesh, and all checked keys of `phonons`."""
    allowed = [*vars(BandSettings()), "modes", "max_frequency"]
    for key in given.keys() - allowed:
        raise MoireplateError(f"bands has no setting {key!r}.", choices(key, allowed))
    keys = config_keys("phonons", given)
    return BandSettings(**{key: keys[key] for key in vars(BandSettings())}), keys


def _cores_for(atoms: int, asked: int | None) -> int:
    if asked and asked > granted_cores():
        log.warning("Only %d of the %d cores asked for can be used.", granted_cores(), asked)
    return min(asked or cores_for_phonons(atoms), granted_cores())


class LoadedPhonons(Loaded):
    """This is force_constants.h5, with the methods of `Phonons`.

    Its potential and its substrate must be known, since they set the default range of the modes.
    """

    @cached_property
    def _phonons(self) -> Phonons:
        constants, made = read_force_constants(Path(self.path or ""))
        model = ForceModel(load_potential(made.potential), load_substrate(made.substrate))
        structure = constants.structure
        return Phonons(
            constants, ModeRange.asked(structure.stack, model), model, structure.to_atoms()
        )

    def dynamical_matrix(self, k: Sequence[float]) -> "scipy.sparse.bsr_array":
        return self._phonons.dynamical_matrix(k)

    def gamma_modes(self) -> Modes:
        return self._phonons.gamma_modes()

    def bands(self, **settings: object) -> BandStructure:
        return self._phonons.bands(**settings)

    def spectra(self, **settings: object) -> Loaded:
        return self._phonons.spectra(**settings)


def _spectra_settings(given: Mapping[str, object]) -> SpectraSettings:
    return SpectraSettings(**config_keys("spectra", given))


def _spectra(
    constants: ForceConstants,
    settings: SpectraSettings,
    provenance: Provenance,
    model: ForceModel | None,
    cores: int | None = None,
) -> Loaded:
    with on_cores(_cores_for(len(constants.structure), cores)):
        datasets = spectra_datasets(spectra_of(constants, settings, model))
    return Loaded(**vars(as_result("spectra", datasets, provenance.adding(spectra=vars(settings)))))


def spectra_in(
    path: Annotated[Path, "SOURCE"],
    potential: str | None = None,
    substrate: str | None = None,
    materials: Annotated[MaterialNames, "--materials NAMES"] = None,
    width: str | float | None = None,
    temperature: float | None = None,
) -> Loaded:
    """Return the spectra that a file holds, or that follow from its force constants or atoms.

    Parameters
    ----------
    path
        A case's spectra.h5 or force_constants.h5, or relaxed atoms.
    potential, substrate
        The one that relaxed the atoms, if the file does not tell.
    materials
        If the file names no elements: MoS2 for all layers, or WSe2,MoSe2 from the bottom up.
    width
        The width of the lines, as in 60 (GHz) or 2cm-1. The default is 1cm-1.
    temperature
        Of the Raman spectra, in K. The default is 300.
    """
    asked = {"width": width, "temperature": temperature}
    given = {key: one for key, one in asked.items() if one is not None}
    settings, kind = _spectra_settings(given), is_result(path) and hdf5.read(path, only=()).kind
    if kind not in ("spectra", "force_constants"):
        return _of_atoms(path, potential, substrate, materials, modes=1).spectra(**given)
    if potential or substrate or materials or (given and kind == "spectra"):
        raise MoireplateError(
            f"{path} holds {kind.replace('_', ' ')} that are computed already.",
            "Give force_constants.h5 for another width or temperature, and relaxed.h5 for another"
            " model.",
        )
    if kind == "spectra":
        return Loaded(**vars(read_result(path)))
    (constants, made), model = read_force_constants(path), None
    try:
        model = ForceModel(load_potential(made.potential), load_substrate(made.substrate))
    except MoireplateError as error:
        log.warning("The Raman peaks get no shifts from an untwisted stack. %s", error.cause)
    return _spectra(constants, settings, made, model)


def phonons(
    atoms: StackSource | Values,
    potential: PotentialEntry | None = None,
    substrate: str | None = None,
    *,
    modes: int | str | None = None,
    max_frequency: float | None = None,
    materials: MaterialNames = None,
    cores: int | None = None,
) -> Phonons | PredictedPhonons:
    """Compute the force constants of relaxed atoms, or prepare the phonons of a prediction.

    Parameters
    ----------
    atoms
        An `ase.Atoms`, a file's path, or what `predict` returned. Atoms that are not at rest are
        refused.
    potential, substrate
        By default, those that relaxed the atoms.
    modes, max_frequency
        The number of lowest modes to compute, or "all", or else the frequency in GHz up to which
        to go. The default includes the first group of in-plane waves, or 12 modes of a prediction.
    materials
        If the atoms name no elements: MoS2 for all layers, or WSe2,MoSe2 from the bottom up.
    cores
        By default one, and one more for each 5,000 atoms, up to 16 or the machine's.

    Returns
    -------
    Phonons
        It has `gamma_modes`, `bands`, `spectra` and `dynamical_matrix`. A prediction's has `bands`.
    """
    given = {"modes": modes, "max_frequency": max_frequency, "cores": cores}
    keys = {key: one for key, one in config_keys("phonons", given).items() if key in given}
    if not isinstance(atoms, Values):
        return _of_atoms(atoms, potential, substrate, materials, **keys)
    if atoms.prediction is None or potential or substrate or materials:
        raise MoireplateError(
            "Without atoms, the phonons are those of a prediction and of its own model.",
            "Give the potential, the substrate and the stack to `predict`, and its result here.",
        )
    wanted = predicted_range(keys["modes"], keys["max_frequency"])
    return PredictedPhonons(atoms.prediction, wanted, keys["cores"])


def _of_atoms(
    atoms: StackSource,
    potential: PotentialEntry | None,
    substrate: str | None,
    materials: MaterialNames,
    modes: int | str | None = None,
    max_frequency: float | None = None,
    cores: int | None = None,
) -> Phonons:
    imported, model = stack_and_model(atoms, potential, substrate, materials, _AT_REST)
    structure, cell = imported.structure, as_atoms(imported, imported.structure)
    if not np.array_equal(masses := cell.get_masses(), structure.masses):
        raise MoireplateError(
            f"The atoms have several masses, from {masses.min():g} to {masses.max():g} u, on one"
            " site of a layer.",
            "Give each layer one mass, such as its mean, with atoms.set_masses.",
        )
    wanted = ModeRange.asked(structure.stack, model, modes, max_frequency)
    names = {"potential": model.potential.name, "substrate": model.substrate.name}
    allowed = _NO_FORCE + 30 * model.potential.precision
    if not (largest := np.abs(model.evaluate(widened(structure)).forces).max()) <= allowed:
        raise MoireplateError(
            f"These atoms are not at rest under {names['potential']} on {names['substrate']}: a"
            f" force is {largest:.1e} eV/Å.",
            "Relax them first, or name the potential and the substrate that relaxed them.",
        )
    report(imported.changes)
    cell.info = {"stack": structure.stack.name, **names}
    if imported.changes:
        cell.info["changes"] = " ".join(imported.changes)
    with on_cores(cores := _cores_for(len(structure), cores)):
        return Phonons(model.force_constants(structure), wanted, model, cell, cores)
