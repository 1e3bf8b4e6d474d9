from dataclasses import replace

import numpy as np
import phonopy
import pytest
from hnn_structures import shaken
from moireplate.cell import Moire, carbon_sheets

from moireplate.core.constants import CARBON_MASS
from moireplate.core.errors import MoireplateError
from moireplate.forces.elastic import to_frequency
from moireplate.forces.force_constants import force_constants
from moireplate.forces.lammps.sheet import Sheet
from moireplate.forces.rows import RowSettings, measure_rows
from moireplate.forces.walls import FREE
from moireplate.io.catalogue import load_potential, load_substrate
from moireplate.io.phonopy_files import write_phonopy
from moireplate.io.results.hdf5 import Provenance
from moireplate.relaxation.relax import starting_cell
from moireplate.structure.geometry import reciprocal_vectors
from moireplate.structure.symmetry import symmetry_of

CASES = [(p, s) for p in ("airebo_drip", "hnn") for s in ("free", "hBN")]
K = np.array([0.031, 0.072])


def spectrum(constants, k=K):
    return np.linalg.eigvalsh(constants.dynamical_matrix(k).toarray())


@pytest.mark.parametrize(("potential", "substrate"), CASES)
def test_patches_equal_rows_of_the_whole_cell(relaxed, potential, substrate):
    atoms, rows = relaxed(potential, substrate, 7).atoms, np.array([0, 200, 401, 675])
    model = load_potential(potential), load_substrate(substrate)
    blocks = measure_rows(atoms, *model, rows, RowSettings())
    dense = np.zeros((len(atoms), len(atoms), 3, 3))
    dense[blocks.first, blocks.second] = blocks.values
    with Sheet(atoms, *model) as sheet:
        whole = sheet.force_constant_rows(rows, 1e-6)
    # LAMMPS turns the whole cell, and on AIREBO's knot the error follows the step's direction.
    assert dense[rows] == pytest.approx(whole, abs=5e-5 if potential == "airebo_drip" else 1e-6)
    assert np.abs(whole).max() > 50


def test_algorithm_one_is_refused_for_a_small_cell(relaxed):
    atoms = relaxed("hnn", "free", 2).atoms
    with pytest.raises(MoireplateError, match="more than half"):
        force_constants(atoms, load_potential("hnn"), FREE, RowSettings("whole_cell"))


def test_without_symmetry_the_matrix_is_the_forces_derivative():
    hnn, hbn = load_potential("hnn"), load_substrate("hBN")
    atoms = shaken(starting_cell(Moire(1), hnn, hbn), 0.03)
    assert len(symmetry_of(atoms, swap_layers=False).rotations) == 1
    step = np.random.default_rng(0).normal(size=(len(atoms), 3))
    with Sheet(atoms, hnn, hbn) as sheet:
        back, forth = (sheet.evaluate(atoms.positions + s * step).forces for s in (-1e-6, 1e-6))
    matrix = CARBON_MASS * force_constants(atoms, hnn, hbn).dynamical_matrix(np.zeros(2))
    assert matrix @ step.ravel() == pytest.approx((back - forth).ravel() / 2e-6, abs=1e-5)


def test_errors_are_reported_before_they_are_corrected():
    model = load_potential("airebo_drip"), load_substrate("hBN")
    measured = force_constants(starting_cell(Moire(1), *model), *model)
    assert 1e-6 < measured.asymmetry < 1e-4
    matrix = CARBON_MASS * measured.dynamical_matrix(np.zeros(2)).toarray()
    assert matrix == pytest.approx(matrix.T, abs=1e-7)
    assert matrix[2::3, 2::3].sum(axis=1) == pytest.approx(measured.wall, abs=1e-12)


def test_too_short_a_reach_is_too_large_an_error():
    short = replace(load_potential("hnn"), reach=4.0)
    with pytest.raises(MoireplateError, match="Raise the reach"):
        force_constants(starting_cell(Moire(1), short, FREE), short, FREE)


def test_against_phonopys_own_displacements_and_through_its_files(constants, tmp_path):
    ours = constants("hnn", "hBN", 1)
    files = tmp_path / "phonopy.yaml", tmp_path / "force_constants.hdf5"
    write_phonopy(*files, ours, Provenance())
    loaded = phonopy.load(files[0], force_constants_filename=files[1], is_symmetry=False)
    own = phonopy.Phonopy(loaded.unitcell, np.diag([4, 4, 1]), primitive_matrix=np.eye(3))
    own.generate_displacements(distance=1e-5, is_plusminus=True)
    supercell = own.supercell
    layers = ours.atoms.arrays["layer"].repeat(16)
    # On a substrate the layers differ, so phonopy finds no symmetry that the wall would break.
    with Sheet(
        carbon_sheets(supercell.positions, supercell.cell, layers),
        load_potential("hnn"),
        load_substrate("hBN"),
    ) as sheet:
        own.forces = [
            sheet.evaluate(cell.positions).forces for cell in own.supercells_with_displacements
        ]
    own.produce_force_constants()
    for q in ([0.13, 0.31, 0.0], [-0.42, 0.05, 0.0]):
        expected = to_frequency(spectrum(ours, q[:2] @ reciprocal_vectors(ours.atoms.cell.array)))
        for theirs in (own, loaded):
            theirs.run_qpoints([q])
            assert 1000 * theirs.qpoints.frequencies[0] == pytest.approx(expected, abs=0.05)


def test_algorithm_one_gives_the_same_bands():
    """With a short Lennard-Jones term between the layers, so that a small cell will do."""
    short = replace(
        load_potential("airebo_drip"),
        reach=7.0,
        pair_style="hybrid/overlay lj/cut 6.0 rebo",
        pair_coeff=("* * lj/cut 0.003 1.2", "* * rebo CH.rebo C"),
        files=("CH.rebo",),
    )
    hbn = load_substrate("hBN")
    atoms = shaken(starting_cell(Moire(4), short, hbn), 0.02)
    fast, plain = (
        force_constants(atoms, short, hbn, RowSettings(method))
        for method in ("patches", "whole_cell")
    )
    assert spectrum(plain) == pytest.approx(spectrum(fast), abs=1e-6)
