"""From a relaxed structure to its force constants, and from those to modes and exports."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from moireplate.forces.model import ForceModel
from moireplate.forces.rows import Blocks, RowSettings
from moireplate.io.phonopy_files import write_phonopy
from moireplate.io.results import phonons as files
from moireplate.io.results.structures import read_relaxation
from moireplate.io.structures.extxyz import write_extxyz
from moireplate.vibrations import gamma
from moireplate.vibrations.bands import band_structure
from moireplate.vibrations.settings import BandSettings, ModeRange, SpectraSettings


def rows(
    relaxed: str, model: ForceModel, made_from: Mapping[str, Any], chunk: int, of: int, output: str
) -> None:
    """Share number `chunk`, from 1, of the rows that symmetry leaves."""
    relaxation, provenance = read_relaxation(Path(relaxed))
    structure, settings = relaxation.structure, RowSettings(**made_from["force_constants"])
    share = model.row_symmetry(structure, settings).representatives()[chunk - 1 :: of]
    measured = model.rows(structure, share, settings)
    files.write_rows(Path(output), measured, structure.stack, provenance.adding(**made_from))


def force_constants(
    relaxed: str,
    chunks: Iterable[str],
    model: ForceModel,
    made_from: Mapping[str, Any],
    output: str,
) -> None:
    relaxation, provenance = read_relaxation(Path(relaxed))
    measured = Blocks.joined(files.read_rows(Path(chunk))[0] for chunk in chunks)
    settings = RowSettings(**made_from["force_constants"])
    constants = model.force_constants(relaxation.structure, settings, measured)
    files.write_force_constants(Path(output), constants, provenance.adding(**made_from))


def gamma_modes(measured: str, made_from: Mapping[str, Any], output: str) -> None:
    constants, provenance = files.read_force_constants(Path(measured))
    modes = gamma.gamma_modes(constants, ModeRange(**made_from["modes"]))
    files.write_gamma_modes(Path(output), modes, provenance.adding(**made_from))


def bands(measured: str, made_from: Mapping[str, Any], output: str) -> None:
    constants, provenance = files.read_force_constants(Path(measured))
    wanted, settings = ModeRange(**made_from["modes"]), BandSettings(**made_from["bands"])
    found, stack = band_structure(constants, wanted, settings), constants.structure.stack
    files.write_bands(Path(output), found, stack, provenance.adding(**made_from))


def spectra(measured: str, made_from: Mapping[str, Any], output: str) -> None:
    from moireplate.io.results.spectra import write_spectra  # Numba is slow to import.
    from moireplate.vibrations.spectra import spectra_of

    constants, provenance = files.read_force_constants(Path(measured))
    found = spectra_of(constants, SpectraSettings(**made_from["spectra"]))
    write_spectra(Path(output), found, provenance.adding(**made_from))


def animation(modes: str, number: int, output: str) -> None:
    write_extxyz(Path(output), gamma.animate(files.read_gamma_modes(Path(modes))[0], number))


def phonopy(measured: str, cell_file: str, constants_file: str) -> None:
    write_phonopy(
        Path(cell_file), Path(constants_file), *files.read_force_constants(Path(measured))
    )
