import numpy as np
import pytest
from ase.build import graphene
from hypothesis import given
from hypothesis import strategies as st
from moireplate.cell import Moire, bond_length_of, build_cell
from scipy.spatial import KDTree

from moireplate.core.errors import MoireplateError
from moireplate.structure.geometry import nearest_image
from moireplate.structure.symmetry import cell_symmetry


@pytest.mark.parametrize(
    ("index", "angle", "atoms"),
    [(1, 21.786789, 28), (7, 4.408455, 676), (29, 1.121311, 10444), (79, 0.416096, 75844)],
)
def test_angles_and_sizes(index, angle, atoms):
    assert Moire(index).twist_angle == pytest.approx(angle, abs=1e-6)
    assert len(build_cell(Moire(index), 1.42)) == atoms


@pytest.mark.parametrize("index", [1, 2, 7])
@pytest.mark.parametrize("layer", [0, 1])
def test_each_layer_is_ases_graphene_turned_by_half_the_twist(index, layer):
    moire = Moire(index)
    cell = build_cell(moire, 1.42)
    sheet = graphene(a=1.42 * 3**0.5, size=(80, 80, 1), vacuum=1.0)
    sheet.positions -= sheet.positions[2 * (80 * 40 + 40)]
    if KDTree(sheet.positions).query([0, -1.42, 0])[0] > 1e-6:
        sheet.rotate(180, "z")
    sheet.rotate(moire.twist_angle * (layer - 0.5), "z")
    ours = cell.positions[cell.arrays["layer"] == layer, :2]
    distance, partner = KDTree(sheet.positions[:, :2]).query(ours)
    assert distance.max() < 1e-9
    assert len(set(partner)) == 2 * moire.unit_cells
    assert bond_length_of(cell) == pytest.approx(1.42)


@given(st.floats(0.05, 21.8))
def test_an_angle_snaps_to_the_nearest_cell(angle):
    best = min(abs(Moire(index).twist_angle - angle) for index in range(1, 700))
    assert abs(Moire.nearest(angle).twist_angle - angle) == best


@pytest.mark.parametrize("angle", [0, -1, 22, float("nan")])
def test_an_angle_out_of_range_is_refused(angle):
    with pytest.raises(MoireplateError, match=r"at most 21\.8"):
        Moire.nearest(angle)


@pytest.mark.parametrize(("swap", "order"), [(False, 3), (True, 6)])
def test_symmetry_maps_the_cell_onto_itself(swap, order):
    atoms = build_cell(Moire(5), 1.42, height=-1.72)
    symmetry = cell_symmetry(Moire(5), swap)
    assert len(symmetry.rotations) == order
    for turn, image in zip(symmetry.rotations, symmetry.images, strict=True):
        miss = nearest_image(atoms.positions @ turn.T - atoms.positions[image], atoms.cell.array)
        assert np.abs(miss).max() < 1e-12
