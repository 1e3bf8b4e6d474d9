from dataclasses import replace

import numpy as np
import pytest
from independent_states import STATES

from moireplate.core.errors import MoireplateError
from moireplate.forces.lammps.sheet import Sheet
from moireplate.forces.model import ForceModel
from moireplate.io.catalogue import load_potential, load_substrate
from moireplate.plates.projection import project
from moireplate.relaxation.records import RelaxSettings
from moireplate.relaxation.relax import relax_cell, starting_cell
from moireplate.structure.spec import twisted_bilayer

DRIP, HBN = load_potential("airebo_drip"), load_substrate("hBN")
MODEL = ForceModel(DRIP, HBN)


def relax(index, **settings):
    return relax_cell(
        starting_cell(twisted_bilayer(index), MODEL), MODEL, RelaxSettings(**settings)
    )


@pytest.mark.parametrize("case", [case for case in STATES if case[2] <= 14], ids=str)
def test_independent_states(relaxed, case):
    (energy, scale, gap, residual, _), top, bottom = STATES[case]
    result = relaxed(*case)
    projection = project(result.structure)
    assert result.energy / len(result.structure) == pytest.approx(energy, abs=1e-7)
    assert result.box_scale == pytest.approx(scale, abs=1e-7)
    assert projection.deformation.interlayer_distance == pytest.approx(gap, abs=2e-5)
    assert projection.coefficients == pytest.approx(1e-7 * np.array([bottom, top]), abs=2e-5)
    assert projection.residual_max == pytest.approx(residual, abs=1e-3)
    assert projection.spread.max() < 1e-8
    assert [step.phase for step in result.history[-2:]] == ["lbfgs", "check"]


def test_the_criterion_holds_in_a_new_lammps(relaxed):
    structure = relaxed("airebo_drip", "hBN", 7).structure
    state = MODEL.evaluate(structure)
    assert np.linalg.norm(state.forces) < 1e-8
    assert abs(state.virial[0, 0] + state.virial[1, 1]) / len(structure) < 1e-8


@pytest.mark.slow
def test_fire_cg_agrees_with_the_default(relaxed):
    fast, plain = relaxed("airebo_drip", "hBN", 2), relax(2, method="fire_cg")
    assert {step.phase for step in plain.history} == {"start", "fire", "cg", "check"}
    assert plain.force_norm < 1e-8
    assert plain.energy == pytest.approx(fast.energy, abs=1e-9)
    assert plain.box_scale == pytest.approx(fast.box_scale, abs=1e-9)
    expected = project(fast.structure).coefficients
    assert project(plain.structure).coefficients == pytest.approx(expected, abs=1e-7, nan_ok=True)


def test_a_bond_length_fixes_the_box():
    result = relax(3, bond_length=1.418)
    assert result.structure.bond_length == pytest.approx(1.418, abs=1e-13)
    assert result.force_norm < 1e-8
    assert result.box_gradient > 1


def test_a_tolerance_below_rounding_stops_at_the_measured_floor(caplog):
    result = relax(3, force_tolerance=1e-15)
    assert 1e-15 < result.force_floor < result.force_target < 1e-10
    assert result.force_norm < result.force_target
    assert "Rounding leaves" in caplog.text


@pytest.mark.parametrize("method", ["preconditioned", "fire_cg"])
def test_no_convergence_is_an_error(method):
    with pytest.raises(MoireplateError, match="did not converge in 5 force evaluations"):
        relax(3, method=method, max_evaluations=5)


def test_the_box_grows_with_a_bulge_and_lost_atoms_are_an_error():
    atoms = starting_cell(twisted_bilayer(2), MODEL).to_atoms()
    with Sheet(atoms, DRIP) as sheet:
        energy = sheet.evaluate().energy
        assert sheet.evaluate(atoms.positions + np.array([0, 0, 40.0])).energy == pytest.approx(
            energy
        )
        sheet.session.run("group one id 1", "delete_atoms group one")
        with pytest.raises(MoireplateError, match="lost 1 of"):
            sheet.session.check_count()


def test_a_bad_pair_style_is_explained():
    broken = replace(DRIP, pair_coeff=("* * nonsense",))
    with pytest.raises(MoireplateError, match="LAMMPS stopped"):
        Sheet(starting_cell(twisted_bilayer(1), MODEL).to_atoms(), broken)


@pytest.mark.parametrize(
    ("name", "energy", "height"),
    [("hBN", -48.84074e-3, 2.918472), ("Si3N4", -189.68249e-3, 3.238670)],
)
def test_walls_add_the_unshifted_energy_of_the_half_space(name, energy, height):
    substrate = load_substrate(name)
    assert substrate.resting_height == pytest.approx(height, abs=1e-6)
    assert substrate.energy(height) == pytest.approx(energy, abs=1e-8)
    atoms = starting_cell(twisted_bilayer(1), ForceModel(DRIP, substrate)).to_atoms()
    with Sheet(atoms, DRIP, substrate) as held, Sheet(atoms, DRIP) as free:
        added = held.evaluate().energy - free.evaluate().energy
    assert added == pytest.approx(substrate.energy(atoms.positions[:, 2]).sum(), abs=1e-9)
