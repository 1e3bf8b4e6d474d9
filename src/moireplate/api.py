"""The functions that `moireplate` exports. docs/python.md shows them at work."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms

from moireplate.basis import select_families
from moireplate.catalogue import load_potential, load_substrate
from moireplate.cell import Moire, bond_length_of, build_cell, nearest_image
from moireplate.engine.probe import require_potential
from moireplate.engine.sheet import Sheet
from moireplate.errors import MoireplateError, check_range, choices
from moireplate.foreign.bilayer import find_bilayer, read_bilayer
from moireplate.foreign.canonical import canonical_cell
from moireplate.ground_state import find_ground_state
from moireplate.imaging.reading import picture_of
from moireplate.pipeline.cases import snap_angles
from moireplate.potential import Potential
from moireplate.projection import project_deformation, projection_columns
from moireplate.reduced.prediction import PREDICTED_ANGLES, predict_state
from moireplate.relaxation.parallel import relax_on
from moireplate.relaxation.records import RelaxSettings
from moireplate.relaxation.relax import starting_cell
from moireplate.scattering.inverse import fit_ratios
from moireplate.schema import checked, load_schema
from moireplate.specimens import FitOptions, fit_image
from moireplate.storage.results import Result, read_result
from moireplate.substrate import Substrate
from moireplate.vibrations.bands import Bands, band_structure
from moireplate.vibrations.force_constants import ForceConstants, force_constants
from moireplate.vibrations.gamma import GammaModes, gamma_modes
from moireplate.vibrations.settings import BandSettings, RowSettings, Wanted


def build(twist_angle: float, potential: str = "airebo_drip", substrate: str = "free") -> Atoms:
    """The rigid commensurate cell nearest to an angle in degrees, at rest on the substrate."""
    (moire,) = snap_angles(
        [twist_angle], load_schema("config")["properties"]["max_atoms"]["default"], "twist_angle"
    )
    atoms = starting_cell(moire, load_potential(potential), load_substrate(substrate))
    atoms.info = {"twist_deg": moire.twist_angle, "potential": potential, "substrate": substrate}
    return atoms


def _model(
    atoms: Atoms, potential: str | None, substrate: str | None
) -> tuple[Potential, Substrate]:
    """Those given, or else those that `atoms` were built or relaxed with."""
    return (
        load_potential(potential or atoms.info.get("potential", "airebo_drip")),
        load_substrate(substrate or atoms.info.get("substrate", "free")),
    )


def relax(
    atoms: Atoms, potential: str | None = None, substrate: str | None = None, **settings: Any
) -> Atoms:
    """A relaxed copy, whose `info` has its energy. `settings` are the config's `relax` keys."""
    model = _model(atoms, potential, substrate)
    require_potential(model[0])
    given = checked({"relax": settings}, "config", "The call")["relax"]
    cores = given.pop("cores") or 1
    descend, chosen = given.pop("ground_state"), RelaxSettings(**given)
    result, gain = relax_on(cores, _own_cell(atoms, model[1]), *model, chosen), {}
    if descend:
        found = find_ground_state(result, *model, chosen, RowSettings())
        result, gain = found.relaxation, {"ground_state_gain_eV": found.gain}
    result.atoms.info = {
        "twist_deg": Moire.of(result.atoms).twist_angle,
        "potential": model[0].name,
        "substrate": model[1].name,
        "energy_per_atom_eV": result.energy / len(result.atoms),
        "force_norm": result.force_norm,
        "force_evaluations": result.force_evaluations,
        **gain,
    }
    return result.atoms


def project(structure: Atoms | str | os.PathLike[str], up_to_family: int = 0) -> dict[str, Any]:
    """The plate coefficients of any relaxed bilayer, or of a file's, as `moireplate project` gives
    them.
    """
    if isinstance(structure, Atoms):
        bilayer = find_bilayer(structure.positions, structure.cell.array)
    else:
        bilayer = read_bilayer(Path(structure))
    found = project_deformation(bilayer.deformation, select_families(up_to=up_to_family))
    return bilayer.columns() | projection_columns(found)


def predict(
    twist_angle: float, potential: str = "airebo_drip", substrate: str = "free"
) -> dict[str, Any]:
    """The reduced model's coefficients and energies, as `moireplate predict` gives them."""
    check_range("The twist angle", twist_angle, *PREDICTED_ANGLES, "°")
    return predict_state(
        twist_angle, load_potential(potential), load_substrate(substrate)
    ).as_dict()


def _own_cell(atoms: Atoms, substrate: Substrate) -> Atoms:
    """`atoms` if they are in the order and the frame that `build` gives, and else their moiré."""
    with suppress(MoireplateError):
        rigid = build_cell(Moire.of(atoms), bond_length_of(atoms))
        moved = nearest_image(atoms.positions - rigid.positions, rigid.cell.array)[:, :2]
        if np.allclose(atoms.cell[:2], rigid.cell[:2]) and np.abs(moved).max() < 1.2:
            return atoms
    return canonical_cell(find_bilayer(atoms.positions, atoms.cell.array), substrate)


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
    for key in options.keys() - vars(FitOptions()):
        raise MoireplateError(f"fit has no option {key!r}.", choices(key, vars(FitOptions())))
    chosen = FitOptions(**options)
    if image is None and ratios is not None and chosen.twist is not None:
        return fit_ratios(chosen.twist, ratios, errors, chosen.settings()).as_dict()
    if image is None or ratios is not None:
        raise MoireplateError("fit needs one source.", "Give an image, or else ratios and twist.")
    source = Path(image) if isinstance(image, str | os.PathLike) else picture_of(np.asarray(image))
    return fit_image(source, chosen)[0].as_dict()


class Phonons:
    """A relaxed cell's force constants, and the modes that follow. Frequencies are in GHz."""

    def __init__(self, constants: ForceConstants, wanted: Wanted) -> None:
        self._constants, self._wanted = constants, wanted

    def dynamical_matrix(self, k: Sequence[float]) -> Any:
        """Sparse, in eV/Å²/amu, at a Cartesian k in 1/Å."""
        return self._constants.dynamical_matrix(np.array(k, dtype=float))

    def gamma_modes(self) -> GammaModes:
        """With `frequencies`, `eigenvectors`, `names`, `components`, `weights` and `stability`."""
        return gamma_modes(self._constants, self._wanted)

    def bands(self, **settings: Any) -> Bands:
        """With the datasets of bands.h5. `settings` are those of the config, such as path."""
        given = checked({"phonons": settings}, "config", "The call")["phonons"]
        chosen = BandSettings(**{key: given[key] for key in vars(BandSettings())})
        return band_structure(self._constants, self._wanted, chosen)


def phonons(
    atoms: Atoms,
    potential: str | None = None,
    substrate: str | None = None,
    *,
    modes: int | str | None = None,
    max_frequency: float | None = None,
) -> Phonons:
    """Measures the force constants. The modes reach past the first in-plane group by default."""
    model = _model(atoms, potential, substrate)
    require_potential(model[0])
    given = checked(
        {"phonons": {"modes": modes, "max_frequency": max_frequency}}, "config", "The call"
    )["phonons"]
    atoms = _own_cell(atoms, model[1])
    with Sheet(atoms, *model) as sheet:
        if (largest := np.abs(sheet.evaluate().forces).max()) > 1e-4:
            raise MoireplateError(
                f"These atoms are not at rest under {model[0].name} on {model[1].name}: a force"
                f" is {largest:.1e} eV/Å.",
                "Relax them first.",
            )
    wanted = Wanted.asked(Moire.of(atoms), model[0], given["modes"], given["max_frequency"])
    return Phonons(force_constants(atoms, *model), wanted)


def load(path: str | os.PathLike[str]) -> Result:
    """Any HDF5 result: `result["frequencies"]`, `result.atoms`, `.units` and `.provenance`."""
    result = read_result(Path(path))
    if result.atoms is not None:
        result.atoms.info = {key: result.provenance[key] for key in ("potential", "substrate")}
    return result
