"""The files of lattice dynamics: force constants, modes, bands, spectra, springs and moduli."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from moireplate.core.constants import Floats
from moireplate.forces.elastic import ElasticConstants
from moireplate.forces.force_constants import Blocks, ForceConstants
from moireplate.forces.monolayer import Monolayer
from moireplate.io.results import hdf5
from moireplate.io.results.hdf5 import Datasets, Provenance, with_units
from moireplate.io.results.stacks import (
    read_current,
    stack_datasets,
    stack_from,
    structure_datasets,
    structure_from,
)
from moireplate.plates.chain import Springs
from moireplate.structure.stack import Stack
from moireplate.vibrations.bands import Bands
from moireplate.vibrations.gamma import GammaModes
from moireplate.vibrations.spectra import Spectra

_EIGENVALUE = "eV/Å²/amu"
_BLOCKS = {"first": "1", "second": "1", "images": "1", "values": "eV/Å²"}
_CONSTANTS = {"wall": "eV/Å²", "asymmetry": "eV/Å²", "sum_rule_error": "eV/Å²"}
_SPECTRUM = {"frequencies": "GHz", "residuals": _EIGENVALUE, "errors": _EIGENVALUE}
_GAMMA = _SPECTRUM | dict.fromkeys(("eigenvectors", "components", "weights", "names"), "1")
_SYMMETRY = dict.fromkeys(("point_group", "irreps", "activities"), "1")
_SYMMETRY["raman_tensors"] = "Å²/√amu"
_BANDS = {
    **_SPECTRUM,
    **dict.fromkeys(("k", "distance", "label_distances", "mesh_k"), "1/Å"),
    **dict.fromkeys(("mesh_frequencies", "dos_frequencies"), "GHz"),
    **{"labels": "1", "mesh_weights": "1", "dos": "1/GHz"},
}
_CHARACTER = dict.fromkeys(("out_of_plane", "top_layer", "following"), "1")
_SPRINGS = dict.fromkeys(("k_int", "k1", "k2"), "eV/Å⁴")
_CHAIN = dict.fromkeys(("interfaces", "walls"), "eV/Å⁴")
_ELASTIC = {"youngs_modulus": "GPa", "poisson_ratio": "1", "bending_rigidity": "eV"}
_PROJECTIONS = {
    **dict.fromkeys(("frequencies", "breathing_GHz", "G_GHz", "G_GHz_by_region"), "GHz"),
    **dict.fromkeys(("G_peak_GHz", "G_measured_GHz", "G_map", "G_splitting_map"), "GHz"),
    **dict.fromkeys(("breathing", "G", "G_by_region"), "1/GHz"),
    **{"regions": "1", "region_shares": "1", "map_cell": "Å", "map_mirrored": "1"},
}
_PEAKS = ("shear", "breathing", "G", "E2g", "A1g")
_THERMAL = {
    **{"frequencies": "GHz", "dos": "1/GHz", "dos_error": "1/GHz", "temperatures": "K"},
    **dict.fromkeys(("heat_capacity", "heat_capacity_error"), "k_B/atom"),
    **dict.fromkeys(("free_energy", "free_energy_error"), "eV/atom"),
}
_UNFOLDED = {
    **dict.fromkeys(("k", "distance", "label_distances"), "1/Å"),
    **{"labels": "1", "frequencies": "GHz", "spectra": "1/GHz"},
}


def write_rows(path: Path, rows: Blocks, stack: Stack, provenance: Provenance) -> None:
    hdf5.write(path, "rows", with_units(rows, _BLOCKS) | stack_datasets(stack), provenance)


def read_rows(path: Path) -> tuple[Blocks, Provenance]:
    contents = read_current(path, "rows")
    return Blocks(**contents.pick(_BLOCKS)), contents.provenance


def write_force_constants(path: Path, constants: ForceConstants, provenance: Provenance) -> None:
    datasets = structure_datasets(constants.structure) | with_units(constants, _CONSTANTS)
    datasets |= with_units(constants.blocks, _BLOCKS, "blocks/")
    hdf5.write(path, "force_constants", datasets, provenance)


def read_force_constants(path: Path) -> tuple[ForceConstants, Provenance]:
    contents = read_current(path, "force_constants")
    blocks = Blocks(**contents.pick(_BLOCKS, "blocks/"))
    constants = ForceConstants(structure_from(contents), blocks, **contents.pick(_CONSTANTS))
    return constants, contents.provenance


def write_gamma_modes(path: Path, modes: GammaModes, provenance: Provenance) -> None:
    datasets = with_units(modes, _GAMMA | {"stability": "1", "labels": "1"} | _SYMMETRY)
    hdf5.write(path, "gamma_modes", structure_datasets(modes.structure) | datasets, provenance)


def read_gamma_modes(path: Path) -> tuple[GammaModes, Provenance]:
    contents = read_current(path, "gamma_modes")
    names = [*_GAMMA, *(name for name in _SYMMETRY if name in contents.values)]
    return GammaModes(structure_from(contents), **contents.pick(names)), contents.provenance


def read_named_frequencies(path: Path) -> tuple[Floats, list[str]]:
    """Read the frequencies in GHz and the names from gamma_modes.h5, without its eigenvectors."""
    contents = hdf5.read(path, "gamma_modes", only=("frequencies", "names"))
    return contents["frequencies"], contents["names"]


def raman_columns(values: Mapping[str, Any]) -> dict[str, float]:
    """Return each Raman peak of a spectra.h5, and its shift from the untwisted stack's, in GHz."""
    columns = {}
    for name in _PEAKS:
        if (peak := values.get(f"raman/peaks/{name}")) is not None:
            columns[f"raman_{name}_GHz"] = peak
            columns[f"raman_{name}_shift_GHz"] = peak - values[f"raman/untwisted/{name}"]
    return columns


def read_peak_columns(path: Path) -> dict[str, float]:
    """Read the frequencies in GHz that spectra.h5 gives to summary.csv."""
    values = hdf5.read(path, "spectra").values
    return {name: values[name] for name in ("breathing_GHz", "G_GHz")} | raman_columns(values)


def read_stability(path: Path) -> str:
    """Read the verdict on stability from gamma_modes.h5, bands.h5 or ground_state.h5."""
    return str(hdf5.read(path, only=("stability",))["stability"])


def write_bands(path: Path, bands: Bands, cell: Stack | float, provenance: Provenance) -> None:
    """Write the bands of a stack's atoms, or of a prediction at a twist in degrees."""
    of_cell = stack_datasets(cell) if isinstance(cell, Stack) else {"twist_deg": (cell, "degree")}
    character = {} if bands.following is None else _CHARACTER
    datasets = with_units(bands, _BANDS | {"stability": "1"} | character)
    hdf5.write(path, "bands", {**datasets, **of_cell}, provenance)


def read_bands(path: Path) -> tuple[Bands, Provenance]:
    contents = read_current(path, "bands")
    optional = (name for name in ("stability", *_CHARACTER) if name in contents.values)
    return Bands(**contents.pick([*_BANDS, *optional])), contents.provenance


def twist_in(path: Path) -> float:
    """Return a result's twist in degrees, or NaN if it is of format 1 and names no cell."""
    contents = read_current(path)
    if "stack/name" in contents.values:
        return stack_from(contents).twist_angle
    return float(contents.values.get("twist_deg", math.nan))


def write_springs(path: Path, springs: Springs, stack: Stack, provenance: Provenance) -> None:
    datasets = with_units(springs, _SPRINGS | _CHAIN)
    hdf5.write(path, "springs", datasets | stack_datasets(stack), provenance)


def read_springs(path: Path) -> tuple[Springs, Provenance]:
    contents = read_current(path, "springs")
    return Springs(*(tuple(contents[name].tolist()) for name in _CHAIN)), contents.provenance


def write_monolayer(path: Path, monolayer: Monolayer, provenance: Provenance) -> None:
    datasets = with_units(monolayer.elastic, _ELASTIC)
    datasets["bond_length"] = (monolayer.bond_length, "Å")
    hdf5.write(path, "elastic", datasets, provenance)


def read_monolayer(path: Path) -> tuple[Monolayer, Provenance]:
    contents = read_current(path, "elastic")
    elastic = ElasticConstants(**contents.pick(_ELASTIC))
    return Monolayer(contents["bond_length"], elastic), contents.provenance


def spectra_datasets(spectra: Spectra) -> Datasets:
    datasets: dict[str, tuple[object, str]] = {"twist_angle": (spectra.stack.twist_angle, "degree")}
    datasets |= with_units(spectra.settings, {"width": "GHz", "broad_width": "GHz"})
    datasets |= with_units(spectra.projections, _PROJECTIONS)
    raman = spectra.raman
    datasets["raman/frequencies"] = raman.frequencies, "GHz"
    datasets["raman/temperature"] = spectra.settings.temperature, "K"
    datasets |= {f"raman/{name}": (one, "Å⁴/amu/GHz²") for name, one in raman.intensities.items()}
    for name, peak in raman.peaks.items():
        datasets[f"raman/peaks/{name}"] = peak, "GHz"
        datasets[f"raman/untwisted/{name}"] = spectra.untwisted_peaks.get(name, math.nan), "GHz"
    if spectra.thermal:
        datasets |= with_units(spectra.thermal, _THERMAL, "thermal/")
    if spectra.unfolded:
        datasets |= with_units(spectra.unfolded, _UNFOLDED, "unfolded/")
    return datasets | stack_datasets(spectra.stack)


def write_spectra(path: Path, spectra: Spectra, provenance: Provenance) -> None:
    hdf5.write(path, "spectra", spectra_datasets(spectra), provenance)
