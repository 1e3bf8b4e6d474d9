from dataclasses import replace

import numpy as np
import pytest
from independent_states import STATES
from moireplate.cell import Moire

import moireplate
from moireplate.core.errors import MoireplateError
from moireplate.forces.monolayer import monolayer_of
from moireplate.forces.walls import FREE
from moireplate.io.catalogue import load_potential, load_substrate
from moireplate.plates.reduced.energy import ReducedEnergy
from moireplate.plates.reduced.tables import tables_of
from moireplate.relaxation.relax import relax_cell, starting_cell


@pytest.mark.parametrize("case", STATES, ids=str)
def test_against_atomistic_states(case):
    found = moireplate.predict(Moire(case[2]).twist_angle, *case[:2])
    (energy, _, gap, *_), top, _ = STATES[case]
    assert found["T1_top"] == pytest.approx(1e-7 * top[0], rel=0.05)
    assert found["Z1_top"] == pytest.approx(1e-7 * top[4], rel=0.1, abs=0.002)
    assert found["interlayer_distance_A"] == pytest.approx(gap, abs=0.003)
    assert found["energy_per_atom_eV"] == pytest.approx(energy, abs=5e-5)


def test_the_energy_of_each_family_is_that_of_two_plates():
    """With AIREBO a layer keeps the constants of a lone sheet. With hNN it does not."""
    found = moireplate.predict(2.0, "airebo_drip", "hBN")
    bond, elastic = monolayer_of(load_potential("airebo_drip"))
    area_per_atom = 3 * 3**0.5 / 4 * bond**2
    first_wave = 8 * np.pi / (3 * bond) * np.sin(np.radians(2.0 / 2))
    expected = {}
    for family in ("T1", "L1", "T3", "T4", "Z1", "Z3", "Z4", "Z7a", "Z7b"):
        stiffness = elastic.stiffness(family[0], first_wave * int(family[1]) ** 0.5)
        # Three waves, each of mean square A²/2, and half of the atoms in each layer.
        mean_square = 3 / 2 * (found[f"{family}_top"] ** 2 + found[f"{family}_bottom"] ** 2) / 2
        expected[family] = area_per_atom * stiffness * mean_square / 2
    # At this angle the rest is the box's uniform strain.
    strain = found["bond_length_A"] / bond - 1
    biaxial = elastic.extensional_rigidity * (1 + elastic.poisson_ratio)
    expected["others"] = area_per_atom * biaxial * strain**2
    by_mode = {family: found["energy_by_mode_eV"][family] for family in expected}
    assert by_mode == pytest.approx(expected, rel=0.005, abs=0)
    assert found["energy_parts_eV"]["elastic"] == pytest.approx(sum(expected.values()), rel=0.005)


@pytest.mark.parametrize("potential", ["airebo_drip", "hnn"])
def test_the_gradient_against_finite_differences(potential):
    walls = replace(load_substrate("Si3N4_hBN"), pressure=0.2)
    energy = ReducedEnergy(tables_of(load_potential(potential)), walls, 1.0, 3.4, None)
    noise = np.random.default_rng(0).normal(size=(2, len(energy.start))) / np.sqrt(
        energy.curvatures
    )
    at, step = energy.start + 5e-4 * noise[0], 1e-7 * noise[1]
    back, forth = (sum(energy(at + sign * step)[0].values()) for sign in (-1, 1))
    assert (forth - back) / 2 == pytest.approx(energy(at)[1] @ step, rel=1e-4)


def test_the_smallest_angle_has_nearly_rigid_domains():
    """Their limit is a sawtooth, whose second harmonic is half its first."""
    found = moireplate.predict(0.05, "hnn", "hBN")
    assert found["T4_top"] / found["T1_top"] == pytest.approx(0.5, abs=0.02)
    with pytest.raises(MoireplateError, match=r"from 0\.05 to 5"):
        moireplate.predict(0.01)


def test_the_warm_start_ends_where_the_rigid_one_does(relaxed):
    model = load_potential("hnn"), FREE
    cold, warm = relax_cell(starting_cell(Moire(29), *model), *model), relaxed("hnn", "free", 29)
    assert warm.history[0].energy < cold.history[0].energy - 1
    assert warm.atoms.positions == pytest.approx(cold.atoms.positions, abs=1e-6)
