"""Each frequency, name and strain is what it is called, whatever the stack."""

import logging
from dataclasses import replace

import numpy as np
import pytest
from conftest import model_of
from phonon_stacks import STACKS, constants_of

from moireplate.core.constants import WAVENUMBER
from moireplate.fields.deformation import deformation_of
from moireplate.io.catalogue import load_material, load_stack
from moireplate.relaxation.records import RelaxSettings
from moireplate.relaxation.relax import relax_cell, starting_cell
from moireplate.structure.commensurate import stack_for
from moireplate.structure.geometry import nearest_image, reciprocal_vectors
from moireplate.structure.spec import twisted_bilayer
from moireplate.structure.structure import Structure
from moireplate.vibrations.dynamical_matrix import DynamicalMatrix
from moireplate.vibrations.gamma import PHASON, gamma_modes
from moireplate.vibrations.lanczos import Lines
from moireplate.vibrations.projections import projections_of
from moireplate.vibrations.settings import ModeRange


def cell_of(stack, angle):
    return stack_for(load_stack(stack), angle, 2_000_000, "the test")


def test_the_strongest_peak_is_found_between_the_points_of_the_grid():
    lines = Lines(np.array([400.0, 907.3, 2103.9]), np.array([0.5, 0.24, 0.26]))
    assert lines.strongest_peak(30) == pytest.approx(400)
    assert lines.strongest_peak(30, above=430) == pytest.approx(2103.9)
    assert lines.strongest_peak(30, above=2200) == pytest.approx(400)


@pytest.mark.parametrize("name", ["trilayer", "monolayer_on_bilayer", "double_bilayer"])
def test_the_breathing_frequency_of_several_layers_is_that_of_a_breathing_mode(name):
    constants = constants_of(*STACKS[name])
    modes = gamma_modes(constants, ModeRange(30))
    breathing = modes.frequencies[np.array(modes.names) == "breathing"]
    assert len(breathing) == len(constants.structure.stack.interfaces)
    found = projections_of(DynamicalMatrix(constants), 2 * WAVENUMBER)
    assert np.abs(breathing - found.breathing_GHz).min() < 2


@pytest.mark.parametrize(
    ("name", "phasons", "shears"),
    [("trilayer", 4, 0), ("monolayer_on_bilayer", 2, 2), ("double_bilayer", 2, 4)],
)
def test_only_a_moire_has_phasons(name, phasons, shears):
    labels = gamma_modes(constants_of(*STACKS[name]), ModeRange(14)).labels
    slides = [label for label in labels if label in (PHASON, "shear")]
    assert slides == [PHASON] * phasons + ["shear"] * shears


def test_a_bernal_shear_is_no_phason_though_the_twisted_interface_slides_most():
    modes = gamma_modes(constants_of(*STACKS["double_bilayer"]), ModeRange(14))
    vectors, number = modes.eigenvectors.copy(), modes.labels.index("shear")
    vectors[number] = np.outer(np.array([-0.9, 1, -1, 0.9])[modes.structure.layers], [1, 0, 0])
    vectors[number] /= np.linalg.norm(vectors[number])
    assert replace(modes, eigenvectors=vectors).labels[number] == "shear"


@pytest.mark.slow
def test_a_buckled_cells_phasons_are_found_though_they_move_mostly_along_z():
    model = model_of()
    flat = starting_cell(twisted_bilayer(14), model)
    moire = deformation_of(flat)
    waves = np.array([[1, 0], [0, 1], [1, 1]]) @ reciprocal_vectors(moire.cell)
    bulge = np.outer(np.cos(moire.sites @ waves.T).sum(axis=1) / 4, [0, 0, 1])
    settings = RelaxSettings(max_evaluations=2000)
    structure = relax_cell(flat.at(flat.positions + bulge), model, settings).structure
    assert np.ptp(structure.positions[structure.stack.members[0], 2]) > 1
    modes = gamma_modes(model.force_constants(structure), ModeRange(12))
    is_phason = np.array(modes.labels) == PHASON
    assert modes.frequencies[is_phason] == pytest.approx([0, 0], abs=10)
    assert (modes.eigenvectors[is_phason, :, 2] ** 2).sum(axis=1).min() > 0.5
    assert modes.frequencies[modes.labels.index("shear")] > 100


@pytest.mark.slow
def test_the_default_modes_of_twisted_mos2_hold_its_breathing_mode():
    model, stack = model_of("sw_ilp"), twisted_bilayer(9, load_material("MoS2"))
    constants = model.force_constants(relax_cell(starting_cell(stack, model), model).structure)
    modes = gamma_modes(constants, ModeRange.asked(stack, model))
    peak = projections_of(DynamicalMatrix(constants), WAVENUMBER).breathing_GHz
    assert modes.frequencies[np.array(modes.names) == "breathing"] == pytest.approx([peak], abs=2)


def test_the_default_range_passes_a_measured_breathing_mode_where_that_is_affordable():
    def default(index, material, potential):
        stack = twisted_bilayer(index, load_material(material))
        return ModeRange.asked(stack, model_of(potential)).frequency

    assert default(9, "MoS2", "sw_ilp") == default(20, "MoS2", "sw_ilp") > 40 * WAVENUMBER
    assert default(29, "MoS2", "sw_ilp") < 300
    assert default(18, "hBN", "rebo_ilp") > 85 * WAVENUMBER
    # Graphene's end past its first shear waves: 2,163 GHz at 2.28°, for a bond of 1.42 Å.
    assert default(14, "graphene", "airebo_drip") == round(1.08 * 2162.871 * 1.42 / 1.397)


def test_the_heterostrain_is_that_of_the_twisted_pair(caplog):
    with caplog.at_level(logging.INFO):
        stack = cell_of("twisted_on_hBN", 2.28)
    assert stack.heterostrain == pytest.approx(-0.077e-2, abs=1e-5)
    assert stack.largest_strain == pytest.approx(0.505e-2, abs=1e-5)
    assert f"{stack.label}°, with -0.077%" in caplog.text and "with -0.505%" in caplog.text


def stacked(material, *keys):
    """The layers with these keys, and one that is twisted on them."""
    layers = [{"material": material, **one} for one in (*keys, {"twist": 1})]
    return cell_of({"name": "a", "layers": layers}, 13.2)


def atoms_on_each_other(stack, lower):
    """As "upper on lower", from the positions alone."""
    structure, elements = Structure.rigid(stack), stack.per_atom("element")
    low, up = (np.flatnonzero(structure.layers == n) for n in (lower, lower + 1))
    apart = (structure.positions[up, None] - structure.positions[low]).reshape(-1, 3)
    is_above = np.linalg.norm(nearest_image(apart, structure.cell)[:, :2], axis=1) < 0.01
    pairs = np.argwhere(is_above.reshape(len(up), -1))
    return {f"{elements[up[i]]} on {elements[low[j]]}" for i, j in pairs}


TWO_H, AA = {"Mo on S", "S on Mo"}, {"Mo on Mo", "S on S"}


@pytest.mark.parametrize(
    ("material", "upper", "name", "pairs"),
    [
        *(("MoS2", {"rotation": angle}, "2H", TWO_H) for angle in (60, -60, 180, 300)),
        ("hBN", {"rotation": 180}, "AA′", {"B on N", "N on B"}),
        ("MoS2", {"rotation": 120}, "AA", AA),
        ("MoS2", {"rotation": 60, "shift": -1}, "2H", TWO_H),
        ("MoS2", {"rotation": 60, "shift": 0}, "Mo on Mo", {"Mo on Mo"}),
        ("MoS2", {"rotation": 60, "shift": 1}, "S on S", {"S on S"}),
        ("MoS2", {"shift": 1}, "Mo on S", {"Mo on S"}),
        ("graphene", {"rotation": 60}, "BA", {"C on C"}),
    ],
)
def test_untwisted_neighbours_are_stacked_as_the_log_says(material, upper, name, pairs, caplog):
    with caplog.at_level(logging.INFO):
        assert atoms_on_each_other(stacked(material, {}, upper), 0) == pairs
    assert f"layers 1 and 2 stacked {name} " in caplog.text


def test_each_interface_of_a_thicker_flake_keeps_its_own_stacking():
    stack = stacked("MoS2", {}, {"rotation": 60}, {"rotation": 60}, {}, {"rotation": 180})
    assert [atoms_on_each_other(stack, n) for n in range(4)] == [TWO_H, AA, TWO_H, TWO_H]


def test_a_heterobilayers_bond_length_is_the_mean_of_its_layers():
    stack = cell_of("graphene_on_hBN", 0)

    def bonds(mean):
        cell = stack.rigid_cell(mean)
        return [np.linalg.norm(layer.lattice(cell)[0]) / 3**0.5 for layer in stack.layers]

    assert bonds(1.42) == pytest.approx([1.4328, 1.4072], abs=1e-4)
    assert bonds(1.4329)[1] == pytest.approx(1.42, abs=1e-4)


def test_aligned_mose2_on_wse2_has_a_moire_of_180_nm():
    stack = cell_of("MoSe2_on_WSe2", 0)
    assert np.linalg.norm(stack.rigid_cell(), axis=1) == pytest.approx([1800] * 2, rel=0.01)
