"""The one suite that every shipped potential passes."""

import numpy as np
import pytest
from conftest import ROOT
from hnn_structures import bilayer, carbon_sheets, shaken
from scipy.spatial.transform import Rotation

from moireplate.core.text import read_yaml
from moireplate.forces.lammps.probe import this_build
from moireplate.forces.lammps.sheet import Sheet
from moireplate.forces.walls import FREE
from moireplate.io.catalogue import load_potential, load_substrate, names
from moireplate.structure.geometry import rotation

RUNNABLE = [
    name
    for name in names("potential")
    if set(read_yaml(ROOT / f"potentials/{name}.yaml").get("packages", ()))
    <= set(this_build().packages)
]
ATOMS = shaken(bilayer(2, 1.41), 0.04)
CELL, LAYER = ATOMS.cell[:2, :2], ATOMS.arrays["layer"]


@pytest.fixture(params=RUNNABLE)
def potential(request):
    return load_potential(request.param)


def evaluate(potential, positions=ATOMS.positions, cell=CELL, layers=LAYER, substrate=FREE):
    with Sheet(carbon_sheets(positions, cell, layers), potential, substrate) as sheet:
        return sheet.evaluate()


@pytest.mark.parametrize("substrate", ["free", "Si3N4_hBN"])
def test_forces_are_the_energys_gradient(potential, substrate):
    steps = 1e-6 * np.random.default_rng(0).normal(size=(4, len(ATOMS), 3))
    with Sheet(ATOMS, potential, load_substrate(substrate)) as sheet:
        forces = sheet.evaluate().forces
        for step in steps:
            before, after = (sheet.evaluate(ATOMS.positions + s).energy for s in (-step, step))
            assert (before - after) / 2 == pytest.approx((forces * step).sum(), abs=1e-10)


@pytest.mark.parametrize("axes", [(0, 0), (1, 1), (0, 1), (2, 2)], ids=str)
def test_the_virial_is_the_energys_slope_under_strain(potential, axes):
    def strained(amount):
        matrix = np.eye(3)
        matrix[axes] += amount
        return evaluate(potential, ATOMS.positions @ matrix, CELL @ matrix[:2, :2]).energy

    slope = (strained(1e-6) - strained(-1e-6)) / 2e-6
    assert evaluate(potential).virial[axes] == pytest.approx(-slope, abs=2e-5)


def test_rigid_motion_of_a_sheet(potential):
    turn = rotation(0.7)
    moved = evaluate(potential, ATOMS.positions @ turn + [31.0, -7.7, 2.0], CELL @ turn[:2, :2])
    still = evaluate(potential)
    assert moved.energy == pytest.approx(still.energy, abs=1e-9)
    assert moved.forces == pytest.approx(still.forces @ turn, abs=1e-9)
    assert moved.virial == pytest.approx(turn.T @ still.virial @ turn, abs=1e-8)


def test_rigid_motion_of_a_flake(potential):
    turn = Rotation.from_rotvec([0.3, -0.5, 0.9]).as_matrix()
    # LAMMPS's KC and ILP give an atom with one bond a normal along z, so the flake has none.
    bonded, kept = ATOMS.get_all_distances() < 1.8, np.ones(len(ATOMS), dtype=bool)
    for _ in range(len(ATOMS)):
        kept &= bonded[:, kept].sum(axis=1) > 2
    assert kept.sum() > 40
    still, moved = (
        evaluate(potential, ATOMS.positions[kept] @ m, 80 * np.eye(2), LAYER[kept])
        for m in (np.eye(3), turn)
    )
    assert moved.energy == pytest.approx(still.energy, abs=1e-9)
    assert moved.forces == pytest.approx(still.forces @ turn, abs=1e-9)


def test_permutation(potential):
    order = np.random.default_rng(1).permutation(len(ATOMS))
    shuffled = evaluate(potential, ATOMS.positions[order], layers=LAYER[order])
    assert shuffled.forces == pytest.approx(evaluate(potential).forces[order], abs=1e-9)


def test_periodicity(potential):
    large = ATOMS.repeat((3, 2, 1))
    repeated = evaluate(potential, large.positions, large.cell[:2, :2], large.arrays["layer"])
    single = evaluate(potential)
    assert repeated.energy == pytest.approx(6 * single.energy, abs=1e-8)
    assert repeated.forces == pytest.approx(np.tile(single.forces, (6, 1)), abs=1e-9)
    assert repeated.virial == pytest.approx(6 * single.virial, abs=1e-7)
