import csv
import logging
import re

import numpy as np
import phonopy
import pytest
from phonon_stacks import STACKS, constants_of

import moireplate
from moireplate.core.constants import GHZ, WAVENUMBER
from moireplate.forces.elastic import to_frequency
from moireplate.io.phonopy_files import write_phonopy
from moireplate.io.results.hdf5 import Provenance
from moireplate.io.results.phonons import write_force_constants
from moireplate.vibrations import seeds
from moireplate.vibrations.dynamical_matrix import DynamicalMatrix
from moireplate.vibrations.gamma import gamma_modes
from moireplate.vibrations.lanczos import spectral_lines
from moireplate.vibrations.projections import projections_of, region_weights
from moireplate.vibrations.settings import ModeRange, SpectraSettings
from moireplate.vibrations.spectra import layer_modes, spectra_of, thermal_of

CASE = "airebo_drip", "hBN"


def dense_spectra(constants, k, fields, grid, width=WAVENUMBER):
    """(columns, grid), from every eigenvector."""
    values, vectors = np.linalg.eigh(constants.dynamical_matrix(k).toarray())
    flat = fields.reshape(len(values), -1)
    weights = np.abs(vectors.conj().T @ flat) ** 2 / (np.abs(flat) ** 2).sum(axis=0)
    peaks = np.exp(-0.5 * ((grid - to_frequency(values)[:, None]) / width) ** 2)
    return weights.T @ peaks / (width * np.sqrt(2 * np.pi))


def assert_same(found, expected, grid):
    assert np.abs(found - expected).max() < 0.01 * expected.max()
    assert np.trapezoid(found, grid) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    "name",
    [
        "plain",
        *(pytest.param(n, marks=pytest.mark.slow) for n in ("trilayer", "strained", "isotopes")),
    ],
)
def test_breathing_and_g_equal_the_dense_spectra(constants, name):
    own = constants(*CASE, 3) if name == "plain" else constants_of(*STACKS[name])
    structure, gamma = own.structure, np.zeros(2)
    found = projections_of(DynamicalMatrix(own), WAVENUMBER)
    grid, motion, weights = found.frequencies, seeds.optical(structure), region_weights(structure)
    assert weights.sum(axis=0) == pytest.approx(1.0 * (motion != 0))
    assert weights @ (motion * np.sqrt(structure.masses)) == pytest.approx(0, abs=1e-9)
    assert_same(
        found.breathing, dense_spectra(own, gamma, seeds.breathing(structure), grid)[0], grid
    )
    parts = [motion, *(motion * weights)]
    for spectrum, part in zip([found.G, *found.G_by_region], parts, strict=True):
        along = part[:, None, None] * np.eye(3)[:, :2]
        assert_same(spectrum, dense_spectra(own, gamma, along, grid).mean(axis=0), grid)
    # The first moment in f² is the stiffness of the motion, and the local ones average to it.
    moment = np.trapezoid(found.G * grid**2, grid)
    assert found.region_shares @ found.G_GHz_by_region**2 == pytest.approx(moment, rel=1e-5)
    assert (found.G_map**2 + found.G_splitting_map**2 / 4).mean() == pytest.approx(moment, rel=1e-5)
    assert np.sqrt(structure.masses) @ motion == pytest.approx(0, abs=1e-10)


def test_against_independent_frequencies_and_with_no_warning(constants, caplog):
    own = constants(*CASE, 7)
    found = projections_of(DynamicalMatrix(own), WAVENUMBER)
    mean = np.trapezoid(found.breathing * found.frequencies, found.frequencies)
    assert [mean, found.G_GHz] == pytest.approx([2770.56, 52025.0], rel=1e-3)
    # The mean lies between the bounce, at 1,117 GHz, and this peak.
    assert found.breathing_GHz == pytest.approx(2899, abs=5)
    assert found.G_peak_GHz == pytest.approx(found.frequencies[found.G.argmax()], abs=8)
    assert not [record for record in caplog.records if record.levelname == "WARNING"]
    modes = gamma_modes(own, ModeRange(frequency=4000))
    assert modes.names[2:5] == ["shear", "shear", "bounce"]
    assert modes.labels[2:4] == ["phason (shear)"] * 2
    assert modes.frequencies[modes.names.index("breathing")] == pytest.approx(2899, abs=1)
    assert "breathing" not in gamma_modes(own, ModeRange(count=12)).names


@pytest.mark.parametrize("width", [pytest.param(1, marks=pytest.mark.slow), 15])
def test_unfolded_bands_equal_the_dense_ones(constants, width):
    own = constants(*CASE, 2)
    settings = SpectraSettings(10 * WAVENUMBER, width * WAVENUMBER, samples=0, unfolded_points=4)
    found, matrix = spectra_of(own, settings).unfolded, DynamicalMatrix(own, single=width > 1)
    assert found.labels == ["Γ", "M", "K", "Γ"] and found.spectra.shape[:2] == (4, 6)
    for k, spectra in zip(found.k, found.spectra, strict=True):
        modes = layer_modes(own.structure, matrix, k[None])
        dense = dense_spectra(own, k, modes, found.frequencies, settings.broad_width)
        for pair in zip(spectra, dense, strict=True):
            assert_same(*pair, found.frequencies)
    # A monolayer's mode is nearly one of the cell, which a wrong phase would spoil.
    assert found.spectra[1:-1].max(axis=-1).min() > 0.1 / settings.broad_width


@pytest.mark.slow
def test_the_density_of_states_from_all_seeds_equals_the_dense_one(constants):
    own, k = constants(*CASE, 1), np.array([0.11, -0.07])
    every = np.eye(84, dtype=complex).reshape(28, 3, 84)
    found = spectral_lines(DynamicalMatrix(own), k, every, WAVENUMBER)
    grid = np.arange(-1000, 56000, 10.0)
    total = np.mean([one.lines.smeared(grid, WAVENUMBER) for one in found], axis=0)
    assert_same(total, dense_spectra(own, k, every, grid).mean(axis=0), grid)


@pytest.mark.slow
def test_the_heat_capacity_agrees_with_phonopys_within_its_error(constants, tmp_path):
    own = constants(*CASE, 1)
    found = thermal_of(own.structure, DynamicalMatrix(own), 256, 10 * WAVENUMBER)
    files = tmp_path / "phonopy.yaml", tmp_path / "force_constants.hdf5"
    write_phonopy(*files, own, Provenance())
    theirs = phonopy.load(files[0], force_constants_filename=files[1], is_symmetry=False)
    theirs.run_mesh([12, 12, 1], shift=[0.5, 0.5, 0], is_mesh_symmetry=False)
    theirs.run_thermal_properties(temperatures=found.temperatures)
    # From J/K and kJ for a mole of cells.
    capacity = theirs.thermal_properties.heat_capacity / (28 * 8.314462618)
    energy = theirs.thermal_properties.free_energy / (28 * 96.485332)
    assert (np.abs(found.heat_capacity - capacity) < 3 * found.heat_capacity_error).all()
    assert (np.abs(found.free_energy - energy) < 3 * found.free_energy_error).all()
    assert found.heat_capacity_error[11] < 0.01 * capacity[11]
    assert np.trapezoid(found.dos, found.frequencies) == pytest.approx(84)
    matrix = own.dynamical_matrix(np.array([0.2, 0.1])).toarray()
    moment = np.trapezoid(found.dos * found.frequencies**2, found.frequencies) / GHZ**2
    assert moment == pytest.approx(matrix.trace().real, rel=0.02)


@pytest.mark.slow
def test_a_frozen_layer_has_no_part_in_the_spectra(caplog):
    caplog.set_level(logging.INFO)
    layers = [
        {"material": "hBN", "supercell": [[1, 2], [-2, 3]], "frozen": True},
        {"material": "graphene", "supercell": [[2, 1], [-1, 3]]},
    ]
    relaxed = moireplate.relax(moireplate.build(stack={"name": "a", "layers": layers}))
    found = moireplate.phonons(relaxed).spectra(unfolded_points=0)
    assert np.trapezoid(found["thermal/dos"], found["thermal/frequencies"]) == pytest.approx(42)
    assert found["thermal/frequencies"][-1] < 60_000 and "unfolded/k" not in found
    # The breathing seed holds only a few modes, and the steps must not run away after those.
    assert max(map(int, re.findall(r"(\d+) Lanczos steps", caplog.text))) < 4000
    modes = moireplate.phonons(relaxed).gamma_modes()
    assert found["breathing_GHz"] == pytest.approx(
        modes.frequencies[modes.names.index("bounce")], abs=1
    )


@pytest.mark.slow
def test_the_command_offers_other_units(command, constants, tmp_path):
    write_force_constants(tmp_path / "f.h5", constants(*CASE, 1), Provenance())
    found, _ = command("spectra f.h5 --unit cm⁻¹ --width 0.25meV -o s.csv --figure s.png")
    assert found["G"] == pytest.approx(found["G_GHz"] / 29.9792458)
    with (tmp_path / "s.csv").open() as file:
        rows = [(row["frequency_cm-1"], row["G_per_cm-1"]) for row in csv.DictReader(file)]
    x, y = np.array(rows, dtype=float).T
    assert x[1] - x[0] == pytest.approx(0.25 * 8.0655 / 2, rel=1e-4)
    assert np.trapezoid(x * y, x) == pytest.approx(found["G"])
    assert command("spectra f.h5 --unit meV")[0]["G"] == pytest.approx(
        found["G"] / 8.0655, rel=1e-4
    )
    assert "Allowed: auto, GHz, THz, cm-1, meV" in command("spectra f.h5 --unit eV", code=1)[1]
    assert "from 0.5 cm-1" in command("spectra f.h5 --width 1", code=1)[1]
