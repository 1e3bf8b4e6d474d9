"""The compiled DRIP, symmetry orbits and one-atom patches, each against the plain potential."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import model_of

from moireplate.forces.force_constants import RowSettings
from moireplate.forces.hnn import evaluator
from moireplate.forces.lammps import hessian, sheet
from moireplate.forces.lammps.external import evaluator_of, split_of
from moireplate.forces.lammps.library import find_file
from moireplate.io.catalogue import load_potential, load_stack
from moireplate.plates.chain import springs_of
from moireplate.relaxation.records import RelaxSettings
from moireplate.relaxation.relax import relax_cell, starting_cell
from moireplate.structure.commensurate import stack_for
from moireplate.structure.spec import twisted_bilayer
from moireplate.structure.structure import Structure
from moireplate.structure.symmetry import symmetrised

STRAINED = {
    "layers": [
        {"material": "graphene", "supercell": [[5, -3], [-4, 9]]},
        {"material": "graphene", "supercell": [[5, -2], [-6, 9]]},
    ]
}
STACKS = {
    "smallest": twisted_bilayer(1),
    "bilayer": twisted_bilayer(7),
    "trilayer": stack_for(load_stack("mirror_trilayer"), 9.4, 1000, ""),
    "strained": stack_for(load_stack(STRAINED), None, 1000, ""),
}


@pytest.fixture(autouse=True)
def on_cells_of_any_size(monkeypatch):
    monkeypatch.setattr(sheet, "_MIN_ATOMS_TO_COMPILE", 0)


def shaken(stack, size=0.05):
    flat = Structure.rigid(stack)
    return flat.at(flat.positions + np.random.default_rng(0).normal(0, size, (len(flat), 3)))


@pytest.mark.parametrize("substrate", ["free", "hBN"])
@pytest.mark.parametrize("stack", STACKS)
@pytest.mark.parametrize("potential", ["airebo_drip", "hnn", "valence_drip", "valence_qmc"])
@pytest.mark.slow
def test_a_sheets_shortcut(potential, stack, substrate):
    model = model_of(potential, substrate)
    symmetry = model.symmetry_of(Structure.rigid(STACKS[stack]))
    with model.sheet(symmetrised(shaken(STACKS[stack]), symmetry)) as both:
        plain = both.evaluate()
        both.take_shortcut(symmetry)
        fast = both.evaluate()
        both.leave_shortcut()
        assert both.evaluate().energy == pytest.approx(plain.energy, abs=1e-10)
    assert (fast.forces != plain.forces).any()
    assert fast.energy == pytest.approx(plain.energy, abs=1e-9)
    assert fast.forces == pytest.approx(plain.forces, abs=1e-10)
    assert fast.virial[:2, :2] == pytest.approx(plain.virial[:2, :2], abs=1e-8)


def test_hnn_in_strips(monkeypatch):
    structure, hnn = shaken(STACKS["bilayer"]), evaluator_of(load_potential("hnn"))
    whole = hnn(structure.positions, structure.cell)
    monkeypatch.setattr(evaluator, "_ATOMS_AT_ONCE", 100)
    for ours, plain in zip(hnn(structure.positions, structure.cell), whole, strict=True):
        assert ours == pytest.approx(plain, abs=1e-9)


@pytest.mark.parametrize("step", [1e-6, 1e-2])
@pytest.mark.parametrize("potential", ["airebo_drip", "rebo_drip", "hnn", "valence_drip"])
@pytest.mark.slow
def test_rows_of_what_one_atom_changes(monkeypatch, potential, step):
    """The plain rows of hNN are those of its whole evaluator, on the same patch."""
    model, structure = model_of(potential, "hBN"), shaken(STACKS["trilayer"], 0.03)
    atoms, settings = np.array([0, 100, 200]), RowSettings(step=step)
    fast = model.rows(structure, atoms, settings).values

    def whole_patch(positions, _):
        hnn = evaluator_of(model.potential)
        return lambda first: hnn(np.vstack([first, positions[1:]]), None).forces

    split = split_of(model.potential)._replace(on_patch=whole_patch)
    monkeypatch.setattr(hessian, "split_of", lambda one: one.evaluator and split)
    assert fast == pytest.approx(model.rows(structure, atoms, settings).values, abs=2e-13 / step)


@pytest.mark.parametrize("stack", ["bilayer", "trilayer"])
@pytest.mark.parametrize("potential", ["airebo_drip", "hnn"])
def test_springs(monkeypatch, potential, stack):
    model = model_of(potential)
    structure = symmetrised(
        shaken(STACKS[stack]), model.symmetry_of(Structure.rigid(STACKS[stack]))
    )
    fast = springs_of(structure, model).interfaces
    monkeypatch.setattr("moireplate.forces.model.split_of", lambda _: None)
    assert fast == pytest.approx(springs_of(structure, model).interfaces, rel=1e-9)


def test_the_pair_style_has_the_last_word(monkeypatch):
    """A shortcut that is a little wrong costs time, and not the result."""
    model, settings = model_of(substrate="hBN"), RelaxSettings(force_tolerance=1e-4)
    split = split_of(model.potential)

    def too_strong(*state):
        energy, forces, virial = split.compiled(*state)
        return 1.01 * energy, 1.01 * forces, virial

    monkeypatch.setattr(sheet, "split_of", lambda *_: split._replace(compiled=too_strong))
    settings = replace(settings, bond_length=1.4)
    found = relax_cell(starting_cell(twisted_bilayer(1), model), model, settings)
    assert np.linalg.norm(model.evaluate(found.structure).forces) < 1e-4
    assert [step.phase for step in found.history[-2:]] == ["check", "fire"]


def test_any_other_use_of_drip_is_left_to_lammps(tmp_path):
    shipped = load_potential("airebo_drip")
    text = find_file("C.drip", shipped).read_text()
    for old, new, is_taken in [
        ("3.34", "3.3", True),
        ("metal", "real", False),
        ("2.7158", "9", False),
    ]:
        (tmp_path / "C.drip").write_text(text.replace(old, new))
        assert bool(split_of(replace(shipped, folder=tmp_path))) == is_taken
    with_attraction = shipped.pair_style.replace("3.0 0 1", "3.0 1 1")
    assert split_of(replace(shipped, pair_style=with_attraction)) is None
    assert split_of(load_potential("rebo_kc")) is None
