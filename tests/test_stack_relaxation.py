"""Relaxation of strained cells, several layers and any supercell matrices."""

import functools
from dataclasses import replace

import independent_materials
import numpy as np
import pytest
from conftest import model_of
from independent_stacks import SMALL, differences, graphene_stack

from moireplate.continuum.stacking_energy import stacking_energy_of
from moireplate.forces.lammps.ranks import run_on_ranks
from moireplate.relaxation import records, relax
from moireplate.relaxation.minimisers import Phason
from moireplate.relaxation.preconditioner import Preconditioner
from moireplate.relaxation.records import RelaxSettings
from moireplate.relaxation.relax import relax_cell, starting_cell, warm_start
from moireplate.structure.layer import as_supercell
from moireplate.structure.spec import twisted_bilayer
from moireplate.structure.stack import Stack
from moireplate.structure.symmetry import no_symmetry

#: 40 atoms with a twist of 18.5°, 5.9% of heterostrain, and no symmetry on a substrate.
STRAINED = graphene_stack(((2, 2), (-2, 3)), ((3, 1), (-1, 3)))
ON_HBN = model_of("airebo_drip", "hBN")


@functools.cache
def relaxed_stack(stack=STRAINED, model=ON_HBN, **settings):
    return relax_cell(starting_cell(stack, model), model, RelaxSettings(**settings))


def assert_criterion(structure, model=ON_HBN):
    """In a new LAMMPS."""
    state = model.evaluate(structure)
    (xx, xy), (_, yy) = state.virial[:2, :2] / len(structure)
    assert np.linalg.norm(state.forces) < 1e-8
    assert max(abs(xx + yy), np.hypot(xx - yy, 2 * xy)) < 1e-8


def metric(cell):
    return cell @ cell.T


def assert_same_state(found, expected, within=1e-6):
    """But for a move or a turn of the whole."""
    assert found.energy == pytest.approx(expected.energy, abs=1e-9)
    found, expected = found.structure, expected.structure
    assert metric(found.cell) == pytest.approx(metric(expected.cell), abs=10 * within)
    assert found.layer_heights == pytest.approx(expected.layer_heights, abs=within)


@pytest.mark.parametrize("name", [*SMALL, *independent_materials.SMALL])
@pytest.mark.slow
def test_independent_stacks(name):
    row = (SMALL | independent_materials.SMALL)[name]
    found = differences(row, relaxed_stack(row.stack, model_of(row.potential, row.substrate)))
    assert len(found) >= 7
    assert {key: off for key, (off, tolerance) in found.items() if not off <= tolerance} == {}


@pytest.mark.parametrize("potential", ["airebo_drip", "hnn"])
@pytest.mark.parametrize("substrate", ["free", "hBN"])
def test_a_sheared_box_relaxes_in_shape(potential, substrate):
    model = model_of(potential, substrate)
    result = relaxed_stack(STRAINED, model)
    assert_criterion(result.structure, model)
    assert result.history[0].shear_gradient > 1e-3
    assert [step.phase for step in result.history[-2:]] == ["lbfgs", "check"]


@pytest.mark.parametrize(("potential", "tolerance"), [("airebo_drip", 1e-3), ("hnn", 3e-2)])
def test_lammps_alone_finds_the_same_shape(potential, tolerance):
    model = model_of(potential, "hBN")
    fast = relaxed_stack(STRAINED, model)
    sheared = fast.structure.in_cell(fast.structure.cell @ [[1.001, 0.002], [0.0, 0.998]])
    # FIRE would take thousands of steps along the phason to go further.
    settings = RelaxSettings(
        "fire_cg", force_tolerance=tolerance, pressure_tolerance=tolerance / 30
    )
    plain = relax_cell(sheared, model, settings)
    assert plain.history[0].shear_gradient > 0.1 > tolerance / 30 > plain.history[-1].shear_gradient
    assert plain.energy == pytest.approx(fast.energy, abs=tolerance / 100)
    assert metric(plain.structure.cell) == pytest.approx(
        metric(fast.structure.cell), rel=tolerance / 100
    )


def test_a_bond_length_fixes_the_shape_too():
    result = relaxed_stack(bond_length=1.41)
    assert result.structure.cell == pytest.approx(STRAINED.rigid_cell(1.41), abs=1e-12)
    assert np.linalg.norm(ON_HBN.evaluate(result.structure).forces) < 1e-8
    assert result.history[-1].shear_gradient > 1e-3


def test_under_a_cap_with_pressure():
    capped = model_of("airebo_drip", "Si3N4_hBN")
    pressed = replace(capped, substrate=replace(capped.substrate, pressure=1.0))
    loose, tight = (relaxed_stack(STRAINED, model).structure for model in (capped, pressed))
    assert_criterion(tight, pressed)
    assert np.ptp(tight.layer_heights) < np.ptp(loose.layer_heights) - 0.03


@pytest.mark.slow
def test_two_ranks_give_the_same_state():
    found = run_on_ranks(2, relax_cell, starting_cell(STRAINED, ON_HBN), ON_HBN)
    assert_same_state(found, relaxed_stack())
    assert_criterion(found.structure)


def test_a_checkpoint_keeps_the_shape(monkeypatch):
    class Kept(list):
        save = list.append

        def load(self):
            return self[-1] if self else None

    monkeypatch.setattr(records, "_INTERVAL", 0)
    monkeypatch.setattr(records, "_WRITES_APART", 0)
    start, kept = starting_cell(STRAINED, ON_HBN), Kept()
    whole = relax_cell(start, ON_HBN, None, 1, kept)
    resumed = relax_cell(start, ON_HBN, None, 1, Kept(kept[:6]))
    before, after = resumed.history[5:7]
    assert after.phase == "start" and after.energy == pytest.approx(before.energy, abs=1e-10)
    assert after.shear_gradient == pytest.approx(before.shear_gradient, abs=1e-9)
    assert_same_state(resumed, whole)
    assert_criterion(resumed.structure)


def in_basis(stack, basis, lattice_basis=((1, 0), (0, 1))):
    matrices = (np.array(basis) @ layer.matrix @ lattice_basis for layer in stack.layers)
    pairs = zip(stack.layers, matrices, strict=True)
    return Stack(tuple(replace(layer, supercell=as_supercell(matrix)) for layer, matrix in pairs))


@pytest.mark.parametrize("potential", ["airebo_drip", "hnn"])
@pytest.mark.parametrize("basis", [((1, 0), (-1, 1)), ((1, 0), (9, 1)), ((5, 7), (2, 3))], ids=str)
@pytest.mark.slow
def test_any_vectors_of_the_cell_give_the_same_state(potential, basis):
    model = model_of(potential, "hBN")
    skew, plain = relaxed_stack(in_basis(STRAINED, basis), model), relaxed_stack(STRAINED, model)
    assert_criterion(skew.structure, model)
    assert skew.energy == pytest.approx(plain.energy, abs=1e-9)
    cell = np.linalg.solve(basis, skew.structure.cell)
    assert metric(cell) == pytest.approx(metric(plain.structure.cell), abs=1e-5)


def test_a_left_handed_stack_is_the_mirror_image():
    swap = ((0, 1), (1, 0))
    mirrored = in_basis(STRAINED, swap, swap)
    assert (STRAINED.handedness, mirrored.handedness) == ("right", "left")
    left, right = relaxed_stack(mirrored), relaxed_stack()
    assert_criterion(left.structure)
    assert left.energy == pytest.approx(right.energy, abs=1e-9)
    expected = metric(right.structure.cell[::-1])
    assert metric(left.structure.cell) == pytest.approx(expected, abs=1e-5)


def test_a_strained_trilayer_meets_the_criterion():
    bottom, middle = STRAINED.layers
    assert_criterion(relaxed_stack(Stack((bottom, middle, bottom))).structure)


def test_the_phason_stays_in_its_valley():
    structure = relaxed_stack(SMALL["four_moires"].stack).structure
    assert not Phason(structure, ON_HBN.symmetry_of(structure)).is_free
    phason, at_rest = Phason(structure, no_symmetry(len(structure))), 0 * structure.positions
    moves = phason.moves(at_rest, np.array([0.3, 0.2]))
    slides = structure.stack.layer_means(moves)[structure.layers]
    assert np.abs(slides).max() > 0.01
    along, rigidly = (
        np.linalg.norm(ON_HBN.evaluate(structure.at(structure.positions + step)).forces)
        for step in (moves, slides)
    )
    assert along < rigidly / 10


def test_the_stackings_springs_change_the_way_and_not_the_end(monkeypatch):
    stack = twisted_bilayer(4)
    plain = relaxed_stack(stack)
    monkeypatch.setattr(relax, "_WARM_BELOW", 10.0)
    coupled = relax_cell(starting_cell(stack, ON_HBN), ON_HBN)
    assert coupled.history[2].force_norm != plain.history[2].force_norm
    assert coupled.structure.positions == pytest.approx(plain.structure.positions, abs=1e-7)


def test_the_preconditioner_knows_how_the_stacking_couples_long_waves():
    structure = relaxed_stack(twisted_bilayer(7)).structure
    # Parting the layers evenly weakens the first waves' forces, which uniform springs cannot know.
    parting = 1e-4 * np.outer(structure.layers - 0.5, [0.0, 0.0, 1.0])
    forces = -ON_HBN.evaluate(structure.at(structure.positions + parting)).forces

    def error(tables):
        precondition = Preconditioner(structure, ON_HBN, tables and [tables])
        precondition.follow(0 * parting)
        return np.linalg.norm((precondition(forces, np.zeros((2, 2)))[0] - parting)[:, :2])

    assert error(stacking_energy_of(ON_HBN.potential)) < error(None) / 3


def test_only_a_large_rigid_bilayer_starts_warm():
    start = starting_cell(twisted_bilayer(26), ON_HBN)
    warm = warm_start(start, ON_HBN, RelaxSettings())
    assert np.abs(warm.offsets()[:, :2]).max() > 0.05
    assert len(ON_HBN.symmetry_of(warm).images) == 3
    bottom, top = start.stack.layers
    for other in (
        warm,
        *(starting_cell(s, ON_HBN) for s in (STRAINED, Stack((bottom, top, bottom)))),
    ):
        assert warm_start(other, ON_HBN, RelaxSettings()) is other
