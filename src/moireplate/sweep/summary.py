"""The sweep's results, a row for each case."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from moireplate._version import __version__
from moireplate.cell import Moire, bond_length_of
from moireplate.diffraction.peaks import RATIO_NAMES
from moireplate.forces.elastic import ElasticConstants
from moireplate.io.results.diffraction import read_diffraction
from moireplate.io.results.hdf5 import Provenance
from moireplate.io.results.phonons import read_monolayer, read_named_frequencies, read_springs
from moireplate.io.results.projections import read_projection
from moireplate.io.results.structures import read_descent, read_relaxation
from moireplate.plates.projection import projection_columns
from moireplate.sweep.stability import stability_from
from moireplate.vibrations.plate_models import model_rows


def case_row(folder: Path) -> tuple[dict[str, Any], Provenance]:
    relaxation, _ = read_relaxation(folder / "relaxed.h5")
    projection, _, provenance = read_projection(folder / "projection.h5")
    springs, _ = read_springs(folder / "springs.h5")
    diffraction, _ = read_diffraction(folder / "diffraction.h5")
    atoms = relaxation.atoms
    row = {
        "twist_deg": Moire.of(atoms).twist_angle,
        "potential": provenance.potential,
        "substrate": provenance.substrate,
        "atoms": len(atoms),
        "energy_per_atom_eV": relaxation.energy / len(atoms),
        "box_scale": relaxation.box_scale,
        "interlayer_distance_A": projection.deformation.interlayer_distance,
        "force_norm": relaxation.force_norm,
        "force_evaluations": relaxation.force_evaluations,
        **projection_columns(projection),
        **{f"{name}_meV_A4": 1000 * value for name, value in vars(springs).items()},
        **{f"ratio_{n}": ratio for n, ratio in zip(RATIO_NAMES, diffraction.ratios, strict=True)},
        "bond_length_A": bond_length_of(atoms),
        "force_target": relaxation.force_target,
        "potential_version": provenance.potential_version,
        "lammps_version": provenance.lammps_version,
        "moireplate_version": __version__,
    }
    if origin := folder.name.partition("+")[2]:
        row["structure"] = origin
    return row, provenance


def _ground_state_columns(path: Path, checks: list[Path]) -> dict[str, Any]:
    descent = read_descent(path)
    projection, _, provenance = read_projection(path.with_suffix("") / "projection.h5")
    return {
        "ground_state_stability": stability_from(checks, provenance).verdict,
        "lowest_mode_GHz": descent["frequencies"][0, 0],
        "ground_state_gain_eV": descent["gain"],
        "ground_state_lowest_mode_GHz": descent["frequencies"][-1, 0],
        **{f"ground_state_{key}": value for key, value in projection_columns(projection).items()},
    }


def structure_row(file: str) -> dict[str, Any]:
    """Of the projection of one of the config's structures."""
    projection, _, provenance = read_projection(Path(file))
    return {**provenance.parameters["structure"], **projection_columns(projection)}


def sweep_rows(files: Iterable[str]) -> tuple[list[dict[str, Any]], Provenance]:
    """The rows of the cases whose relaxed.h5, and perhaps ground_state.h5, are among `files`."""
    paths = list(map(Path, files))
    cases = {path.parent: case_row(path.parent) for path in paths if path.name == "relaxed.h5"}
    checks = defaultdict(list)
    for path in paths:
        if path.name in ("gamma_modes.h5", "bands.h5", "ground_state.h5"):
            checks[path.parent].append(path)
    for folder, (row, provenance) in cases.items():
        row["stability"], row["stability_checked"] = stability_from(checks[folder], provenance)
        if (descent := folder / "ground_state.h5") in checks[folder]:
            row |= _ground_state_columns(descent, checks[folder / "ground_state"])
    sources = {"/".join(key.parts[-3:]): provenance for key, (_, provenance) in cases.items()}
    return [row for row, _ in cases.values()], Provenance.merged(sources)


def plate_model_rows(
    cases: Iterable[str], modes: Iterable[str], computed: Iterable[str], stated: Mapping[str, Any]
) -> list[dict[str, Any]]:
    """The plate models of the cases that hold the files `cases`, with each set of constants."""
    own = {Path(file).parent.name: read_monolayer(Path(file))[0].elastic for file in computed}
    spectra = {Path(file).parent: read_named_frequencies(Path(file)) for file in modes}
    rows = []
    for folder in dict.fromkeys(Path(file).parent for file in cases):
        relaxation, provenance = read_relaxation(folder / "relaxed.h5")
        atoms, name = relaxation.atoms, provenance.potential
        constants = {"stated": ElasticConstants(**stated[name]), "computed": own[name]}
        springs, _ = read_springs(folder / "springs.h5")
        case = {
            "twist_deg": Moire.of(atoms).twist_angle,
            "potential": name,
            "substrate": provenance.substrate,
        }
        rows += [case | row for row in model_rows(atoms, springs, constants, spectra.get(folder))]
    return rows
