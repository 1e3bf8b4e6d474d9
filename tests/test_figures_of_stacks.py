"""Figures of strained cells and of more than two layers, and what all figures share."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from conftest import ROOT
from drawn import pixel
from matplotlib.figure import Figure
from scipy.ndimage import map_coordinates

from moireplate.core.errors import MoireplateError
from moireplate.diffraction.forward import diffraction_of
from moireplate.fields.deformation import deformation_of
from moireplate.fields.local_fields import local_fields
from moireplate.figures import bands, maps, mode_shapes, pattern, residuals, weights
from moireplate.figures.catalogue import drawn
from moireplate.figures.window import Window, wigner_seitz_corners
from moireplate.io.results.phonons import read_bands
from moireplate.plates.projection import project
from moireplate.structure.geometry import area_of, reciprocal_vectors
from moireplate.structure.layer import Layer
from moireplate.structure.material import GRAPHENE
from moireplate.structure.stack import Stack
from moireplate.structure.structure import Structure
from moireplate.vibrations.gamma import GammaModes, decompose

STORED = ROOT / "tests" / "format_1"
LOWER, UPPER = ((4, 5), (-5, 9)), ((5, 4), (-4, 9))


def rigid(*supercells):
    return Structure.rigid(Stack(tuple(Layer(GRAPHENE, cell) for cell in supercells), "mine"))


TRILAYER, LEFT_TRILAYER = rigid(LOWER, UPPER, LOWER), rigid(UPPER, LOWER, UPPER)
DOUBLE = rigid(LOWER, LOWER, UPPER, UPPER)
STRAINED = rigid(((4, 5), (-6, 11)), ((5, 4), (-5, 11)))
#: Its two interfaces have moirés of different sizes.
UNEQUAL = rigid(((5, 6), (-6, 11)), ((6, 5), (-5, 11)), ((9, 1), (-1, 10)))


def corrugated(structure):
    """Layer n has the wave n² pm × cos(G·r), counting from 1, with its crest at the AA centre."""
    moire = deformation_of(structure)
    wave = np.cos(moire.sites @ reciprocal_vectors(moire.cell)[0])
    heights = 0.01 * (structure.layers + 1) ** 2 * wave
    return structure.at(structure.positions + heights[:, None] * [0, 0, 1])


def maps_of(structure):
    projection = project(structure)
    moire, others = projection.deformation, [one.deformation for one in projection.others]
    return drawn("maps", maps.data(local_fields(moire), moire, "mine", others))


def title(figure):
    return " ".join(figure.get_suptitle().split())


@pytest.mark.parametrize(("structure", "pair"), [(TRILAYER, "1 and 2"), (DOUBLE, "2 and 3")])
def test_maps_show_every_layer_and_every_gap(structure, pair):
    figure, count = maps_of(corrugated(structure)), len(structure.stack.layers)
    at_centre = {axes.get_title(): pixel(axes.images[0], 0, 0) for axes in figure.axes}
    for n in range(1, count + 1):
        assert at_centre[f"Corrugation, layer {n}"] == pytest.approx(n**2, rel=2e-3)
    for n, gap in enumerate(np.diff(structure.layer_heights), start=1):
        expected = gap + 0.01 * (2 * n + 1)
        assert at_centre[f"Gap, layers {n} and {n + 1}"] == pytest.approx(expected, abs=2e-4)
    assert f"moiré of layers {pair}" in title(figure) and "differs" not in title(figure)
    letters = [axes.get_title("left") for axes in figure.axes]
    assert letters == [f"({letter})" for letter in "abcdefghijkl"[: 4 + 2 * count]]


def test_maps_say_that_another_interface_has_another_moire():
    assert "That of layers 2 and 3 differs" in title(maps_of(UNEQUAL))


def test_the_frame_is_the_wigner_seitz_cell_and_the_window_holds_it():
    random = np.random.default_rng(0)
    cells = [np.eye(2), np.array([[1, 0], [7.2, 0.3]]), *random.normal(size=(20, 2, 2))]
    orders = np.indices((81, 81)).reshape(2, -1).T - 40
    for cell in cells:
        corners = wigner_seitz_corners(cell)
        distances = np.linalg.norm(corners[:, None] - orders @ cell, axis=-1)
        np.testing.assert_allclose(np.linalg.norm(corners, axis=1), distances.min(axis=1))
        triangles = np.stack([corners, np.roll(corners, -1, axis=0)], axis=1)
        assert abs(np.linalg.det(triangles).sum()) / 2 == pytest.approx(area_of(cell))
    axes = maps_of(STRAINED).axes[0]
    outline = axes.lines[0].get_xydata()
    np.testing.assert_allclose(outline[:6], wigner_seitz_corners(deformation_of(STRAINED).cell))
    assert (
        np.ptp(np.linalg.norm(outline, axis=1))
        < 1e-9
        < np.ptp(np.linalg.norm(np.diff(outline, axis=0), axis=1))
    )
    assert 0.4 < np.abs(outline).max() / axes.get_xlim()[1] < 0.5


def test_a_window_interpolates_as_scipy_does():
    field, cell = np.random.default_rng(0).normal(size=(12, 12)), np.array([[3, -1], [0.4, 5]])
    window = Window(cell, 12, pixels=50)
    edges = np.linspace(-window.half, window.half, 51)
    centres = (edges[1:] + edges[:-1]) / 2
    on_grid = np.stack(np.meshgrid(centres, centres), axis=-1) @ np.linalg.inv(cell) * 12
    plain = map_coordinates(field, np.moveaxis(on_grid, -1, 0), order=1, mode="grid-wrap")
    shown = window.shade(Figure().subplots(), field).get_array()
    np.testing.assert_allclose(shown, plain, atol=1e-12)


def test_residuals_are_on_the_moire_nearest_to_the_top_layer():
    projection = project(UNEQUAL)
    datasets = residuals.data([projection], [6.0], "mine")
    corner = np.linalg.norm(wigner_seitz_corners(projection.others[0].deformation.cell)[0])
    assert (
        0.7 * corner < np.linalg.norm(datasets["angles/00/sites"][0], axis=1).max() < 1.001 * corner
    )


def test_modes_have_a_row_for_each_layer_in_the_frame_of_the_moire():
    # The stack is left-handed, so it is mirrored, and +x becomes −x.
    by_layer = np.array([[1, 0, 0], [0, 0, 0.5], [-0.5, 0, 0]])
    vectors = by_layer[LEFT_TRILAYER.layers][None]
    vectors /= np.linalg.norm(vectors)
    zero = np.zeros(1)
    modes = GammaModes(
        LEFT_TRILAYER, zero + 30, vectors, zero, zero, *decompose(LEFT_TRILAYER, vectors), ["shear"]
    )
    figure = drawn("mode_shapes", mode_shapes.data(modes, "mine"))
    assert [axes.get_ylabel() for axes in figure.axes] == [f"Layer {n}, y (Å)" for n in (3, 2, 1)]
    arrows = [axes.collections[0] for axes in figure.axes]
    assert [one.U.mean() for one in arrows] == pytest.approx([0.5, 0, -1], abs=1e-6)
    assert len({one.scale for one in arrows}) == 1
    assert [pixel(a.images[0], 1, 1) for a in figure.axes] == pytest.approx([0, 0.5, 0], abs=1e-6)
    assert "θ = −7.3410°" in title(figure) and "mirrored" in title(figure)

    figure = drawn("weights", weights.data(modes, "mine"))
    rows = figure.axes[:3]
    assert [axes.get_ylabel() for axes in rows] == [f"Weight in layer {n}" for n in (3, 2, 1)]
    heights = [axes.collections[0].get_paths()[0].get_extents().height for axes in rows]
    assert heights == pytest.approx([1 / 6, 1 / 6, 2 / 3])


def test_each_substrate_has_the_corners_of_its_own_zone():
    stored = read_bands(STORED / "bands.h5")[0]
    skew = replace(stored, label_distances=np.array([0, 0.3, 0.6, 1]) * stored.distance[-1])
    both = {"mine@1GPa": skew, "mine@2GPa": stored}
    first, second, density = drawn(
        "bands", bands.data("hnn", both, dict.fromkeys(both, "a"), 2.0)
    ).axes
    assert first.get_xticks() == pytest.approx([0, 0.3, 0.6, 1])
    assert second.get_xticks() == pytest.approx(stored.label_distances / stored.distance[-1])
    assert len({curve.get_color() for curve in density.lines}) == 2


@pytest.mark.parametrize("structure", [TRILAYER, STRAINED])
def test_a_pattern_without_ratios_has_no_marks_and_shows_every_bragg_peak(structure):
    projection = project(structure)
    figure = drawn("pattern", pattern.data(diffraction_of(structure, projection), "mine"))
    assert "no peak is marked" in title(figure)
    for axes, spot in zip(figure.axes[1:], ((0, 1), (1, -1), (0, 2)), strict=True):
        assert not axes.lines
        (left, right), (low, high) = axes.get_xlim(), axes.get_ylim()
        for lattice in projection.deformation.lattices:
            x, y = spot @ reciprocal_vectors(lattice)
            assert left < x < right and low < y < high
            assert pixel(axes.images[0], x, y) > 0.01


def test_data_of_an_unknown_figure_are_refused():
    with pytest.raises(MoireplateError, match="no figure 'layout'"):
        drawn("layout", {})


def test_captions_and_data_do_not_load_matplotlib():
    code = (
        "import sys\n"
        "from moireplate.figures.catalogue import FIGURES\n"
        "FIGURES['plate_modes'].data()\n"
        "print(sorted({'matplotlib', 'scipy.linalg'} & sys.modules.keys()))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"
