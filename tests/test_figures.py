"""What each kind of figure shows: its numbers, scales and labels. Nothing is saved."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from conftest import ROOT
from drawn import bar_label, legend, line, pixel
from matplotlib.colors import same_color

from moireplate.figures import (
    bands,
    maps,
    mode_shapes,
    pattern,
    plate_modes,
    residuals,
    weights,
)
from moireplate.figures.against_angle import PLOTS, Sources
from moireplate.figures.catalogue import drawn, figure_named, render
from moireplate.figures.font import families
from moireplate.figures.style import blank
from moireplate.io.results.diffraction import read_diffraction, read_fits
from moireplate.io.results.phonons import read_bands, read_gamma_modes
from moireplate.io.results.projections import read_projection
from moireplate.plates.basis import IN_PLANE, OUT_OF_PLANE
from moireplate.structure.geometry import around_origin

STORED = ROOT / "tests" / "format_1"
AGAINST_ANGLE = ("in_plane", "interlayer_distance", "interlayer_spring", "ratios", "out_of_plane")
EVERY_COLUMN = [one.column for name in AGAINST_ANGLE for one in PLOTS[name].quantities]
LABELS = {"hnn/free": "first", "hnn/hBN": "second"}
#: Half the side of a map's window, in cell lengths.
WINDOW = 1.2


# Against the twist angle


def row(substrate, angle):
    """No two cells of the table are alike."""
    scale = (1 if substrate == "free" else 1.01) / angle**3
    values = {name: scale * (n + 1) / 100 for n, name in enumerate(EVERY_COLUMN)}
    names = {"potential": "hnn", "substrate": substrate, "stability": "stable"}
    return values | names | {"twist_deg": angle}


ROWS = [row(substrate, angle) for substrate in ("free", "hBN") for angle in (2.0, 1.0, 3.0)]
#: Each panel's column, factor and label, row by row.
PANELS = {
    "in_plane": [(f"{name}_top", 100, f"{name}, top layer (pm)") for name in IN_PLANE],
    "out_of_plane": [
        (f"{name}_{layer}", 100, f"{name} (pm)")
        for name in OUT_OF_PLANE
        for layer in ("top", "bottom")
    ],
    "interlayer_distance": [("interlayer_distance_A", 1, "Mean interlayer distance (Å)")],
    "interlayer_spring": [("k_int_meV_A4", 1, "Interlayer spring constant (meV/Å⁴)")],
    "ratios": [
        (f"ratio_spot{spot}_{peak}", 1, f"Spot {spot}: {peak} peak over Bragg peak")
        for peak in ("first", "second")
        for spot in (1, 2, 3)
    ],
}


@pytest.mark.parametrize("name", PANELS)
def test_each_panel_shows_its_column_of_the_summary(name):
    figure = drawn(name, figure_named(name).data(Sources(ROWS, LABELS)))
    for axes, (column, factor, label) in zip(figure.axes, PANELS[name], strict=True):
        assert axes.get_ylabel() == label
        assert axes.get_yscale() == ("log" if name == "ratios" else "linear")
        for substrate, series in (("free", "first"), ("hBN", "second")):
            expected = [(angle, factor * row(substrate, angle)[column]) for angle in (1, 2, 3)]
            np.testing.assert_allclose(line(axes, series).get_xydata(), expected)
        assert line(axes, "first").get_color() != line(axes, "second").get_color()
    assert figure.axes[-1].get_xlabel() == "Twist angle θ (°)"
    assert legend(figure) == ["first", "second"]
    if name == "out_of_plane":
        assert [axes.get_title() for axes in figure.axes[:2]] == ["Top layer", "Bottom layer"]


def test_buckled_layers_do_not_hide_flat_ones():
    rows = [one | {"Z1_top": 0.8 if one["substrate"] == "free" else 0.03} for one in ROWS]
    axes = drawn("out_of_plane", PLOTS["out_of_plane"].data(Sources(rows, LABELS))).axes[0]
    assert axes.get_yscale() == "asinh" and list(axes.get_yticks()) == [3, 10, 30, 100]


def test_a_pdf_holds_its_text_in_a_truetype_font(tmp_path):
    name = "interlayer_spring"
    render(name, PLOTS[name].data(Sources(ROWS, LABELS)), [tmp_path / "a.pdf"])
    assert b"/CIDFontType2" in (tmp_path / "a.pdf").read_bytes()


def test_fits_structures_and_the_reduced_model_are_in_the_same_units():
    fit, other = read_fits(STORED / "fits.h5")[0]
    fits = [fit | {"label": "a"}, other | {"label": "b", "T1": np.nan, "T1_upper_bound": 0.02}]
    angles = np.array([0.5, 1.0, 3.0, 5.0])
    curve = row("free", angles)
    sources = Sources(ROWS, LABELS, fits, [row("free", 2.5) | {"label": "c"}], [curve])
    figure = drawn("in_plane", PLOTS["in_plane"].data(sources))
    axes = figure.axes[0]
    bars = {one.get_label(): one for one in axes.containers}
    point, _, (_, upright) = bars["Fit: a"]
    np.testing.assert_allclose(point.get_xydata(), [(1.1, 100 * fit["T1"])])
    ends = 100 * (fit["T1"] + np.array([-1, 1]) * fit["T1_error"])
    np.testing.assert_allclose(upright.get_segments()[0][:, 1], ends)
    np.testing.assert_allclose(bars["Fit: b"][0].get_xydata(), [(1.6, 2)])
    expected = [(2.5, 100 * row("free", 2.5)["T1_top"])]
    np.testing.assert_allclose(line(axes, "File: c").get_xydata(), expected)
    (model,) = [one for one in axes.lines if list(one.get_xdata()) == [1, 3]]
    np.testing.assert_allclose(model.get_ydata(), 100 * curve["T1_top"][1:3])
    assert line(axes, "first").get_linestyle() == "None"
    assert "lines the reduced model" in figure.legends[0].get_title().get_text()
    assert figure.legends[0].legend_handles[0].get_linestyle() == model.get_linestyle()
    assert {"File: c", "Fit: a", "Fits, PLD model"} < set(legend(figure))


def test_a_label_is_shown_as_it_was_typed():
    labels = {"hnn/free": "_mine", "hnn/hBN": "$5 or $6"}
    figure = drawn("interlayer_distance", PLOTS["interlayer_distance"].data(Sources(ROWS, labels)))
    assert legend(figure) == ["_mine", "$5 or $6"]
    assert not any(text.get_parse_math() for text in figure.legends[0].get_texts())


# Over the cell


def test_the_maps():
    projection, local, _ = read_projection(STORED / "projection.h5")
    # A wave along the first cell vector shows a transposed or mirrored map.
    wave = np.sin(2 * np.pi * np.arange(96) / 96)[:, None] * np.ones(96)
    displacement = np.zeros_like(local.displacement)
    displacement[1], displacement[0, ..., 2] = wave[..., None] * [0.03, 0.04, 0.02], -0.01 * wave
    local = replace(
        local,
        displacement=displacement,
        gaps=3.4 + 0.1 * wave[None],
        rotation=np.array([0 * wave, 0.5 * wave]),
        strain=np.array([0, 1])[:, None, None, None] * wave[..., None] * [0.004, -0.002, 0.004],
        # The top layer is shifted by one bond, which is Bernal stacking.
        stacking=np.tile([0, -projection.deformation.bond_length], (96, 96, 1)),
    )
    figure = drawn("maps", maps.data(local, projection.deformation, "mine"))
    crest = 0.25 * local.cell[0] + 0.05 * local.cell[1]
    shown = {
        a.get_title(): (pixel(a.images[0], *crest), bar_label(a.images[0])) for a in figure.axes
    }
    expected = {
        "Displacement, top": (5, "|u| (pm)"),
        "Corrugation, top": (2, "w (pm)"),
        "Corrugation, bottom": (-1, "w (pm)"),
        "Interlayer distance": (3.5, "d (Å)"),
        "Stacking: shift from AA": (1.4224, "|δ| (Å)"),
        "Stacking: Bernal domains": (1, "BA (−1) to AB (+1)"),
        "Added rotation, top": (0.5, "ω (°)"),
        "Shear strain, top": (0.5, "ε (%)"),
    }
    assert shown == {k: (pytest.approx(v, rel=2e-3), unit) for k, (v, unit) in expected.items()}
    corrugation = figure.axes[1].images[0]
    assert corrugation.get_clim() == pytest.approx((-2, 2), rel=1e-3)
    half = WINDOW * np.linalg.norm(local.cell[0])
    assert figure.axes[0].get_xlim() == pytest.approx((-half, half))
    (arrows,) = figure.axes[0].collections
    phase = 2 * np.pi * (np.column_stack([arrows.X, arrows.Y]) @ np.linalg.inv(local.cell))[:, 0]
    np.testing.assert_allclose([arrows.U, arrows.V], [[0.03], [0.04]] * np.sin(phase), atol=1e-4)
    assert "mine, θ = 9.4300°" in figure.get_suptitle()


def test_the_residual_is_the_mean_of_both_sublattices():
    projection = read_projection(STORED / "projection.h5")[0]
    deformation = projection.deformation
    sites = around_origin(deformation.sites, deformation.cell)
    # A slope along x, under a difference between the sublattices that is as large as it gets.
    sublattice = np.arange(len(sites)) * 4 // len(sites) % 2
    heights = 0.01 * sites[:, 0] + np.where(sublattice, 0.03, -0.03)
    residual = np.column_stack([0.03 + 0 * heights, 0.04 + 0 * heights, heights])
    figure = drawn(
        "residuals", residuals.data([replace(projection, residual=residual)], [9.43], "mine")
    )
    sideways, upward = (axes.images[0] for axes in figure.axes)
    central = (deformation.layers == 1) & (np.linalg.norm(sites, axis=1) < 4)
    assert central.sum() > 15
    for site in sites[central]:
        assert pixel(sideways, *site) == pytest.approx(5, rel=1e-5)
        assert pixel(upward, *site) == pytest.approx(site[0], abs=0.3)
    assert (bar_label(sideways), bar_label(upward)) == ("In the plane (pm)", "Along z (pm)")
    assert "θ = 9.43°" in figure.axes[0].get_title()


def test_the_plate_modes_turn_stretch_and_bend():
    figure = drawn("plate_modes", plate_modes.data())
    panels = {axes.get_title(): [*axes.collections, *axes.images][0] for axes in figure.axes}
    assert list(panels) == [*IN_PLANE, *OUT_OF_PLANE]
    for name, along_radius in (("T1", 0), ("L1", 1)):
        arrows = panels[name]
        radii = np.hypot(arrows.X, arrows.Y)
        near = np.isclose(radii, radii[radii > 0].min())
        turn = np.angle((arrows.U + 1j * arrows.V)[near] / (arrows.X + 1j * arrows.Y)[near])
        assert np.exp(1j * turn) == pytest.approx([1 if along_radius else 1j] * 6, abs=0.01)
    # Three cosines of unit amplitude.
    field = plate_modes.data()["fields"][0][len(IN_PLANE), ..., 2]
    assert (field.min(), field.max()) == pytest.approx((-1.5, 3))
    # No pixel's centre is just at a crest.
    shown = panels["Z1"].get_array()
    assert (shown.min(), shown.max()) == pytest.approx((-1.5, 3), rel=2e-3)


# Phonons


def test_the_bands_and_the_density_of_states():
    stored = read_bands(STORED / "bands.h5")[0]
    lower = replace(stored, frequencies=stored.frequencies - 500, dos=2 * stored.dos)
    both = {"hBN": stored, "free": lower}
    figure = drawn("bands", bands.data("hnn", both, {"hBN": "on", "free": "off"}, 9.43))
    *panels, density = figure.axes
    for axes, curve, own in zip(panels, density.lines, both.values(), strict=True):
        (lines,) = axes.collections
        places, frequencies = np.moveaxis(lines.get_segments(), -1, 0)
        np.testing.assert_allclose(frequencies, own.frequencies.T)
        np.testing.assert_allclose(places[0], own.distance / own.distance[-1])
        # Γ to M, M to K and K to Γ are as √3 to 1 to 2.
        assert axes.get_xticks() == pytest.approx(np.cumsum([0, 3**0.5, 1, 2]) / (3 + 3**0.5))
        assert [text.get_text() for text in axes.get_xticklabels()] == ["Γ", "M", "K", "Γ"]
        np.testing.assert_allclose(curve.get_data(), (own.dos, own.dos_frequencies))
        assert same_color(curve.get_color(), lines.get_color()[0])
    assert [axes.get_title().split()[0] for axes in panels] == ["on", "off"]
    assert panels[0].get_ylim()[0] <= lower.frequencies.min() < -400
    assert panels[0].get_ylabel() == "Frequency (GHz)"
    assert density.get_xlabel() == "DOS (modes per GHz)"


def test_a_band_keeps_its_colour_through_a_crossing():
    stored = read_bands(STORED / "bands.h5")[0]
    x = np.linspace(0, 1, 13)
    branches = np.column_stack([1000 * x + 50, 0 * x + 510])
    order = branches.argsort(axis=1)
    crossing = replace(
        stored,
        distance=x,
        label_distances=x[::4],
        frequencies=np.sort(branches, axis=1),
        out_of_plane=order.astype(float),
        top_layer=0.5 + 0 * branches,
        following=np.take_along_axis(order[1:], order[:-1], axis=1),
    )
    figure = drawn("bands", bands.data("hnn", {"hBN": crossing}, {"hBN": "on"}, 9.43))
    in_plane, _, upright = (one.get_color() for one in figure.legends[0].legend_handles)
    shown = {in_plane: [], upright: []}
    for one in figure.axes[0].lines[:-1]:
        points = one.get_xydata()
        shown.setdefault(one.get_color(), []).extend(points[np.isfinite(points[:, 1])])
    rising, flat, *mixed = map(np.array, shown.values())
    assert rising[:, 1] == pytest.approx(1000 * rising[:, 0] + 50)
    assert flat[:, 1] == pytest.approx(510) and np.ptp(flat[:, 0]) == np.ptp(rising[:, 0]) == 1
    assert not any(map(len, mixed))


def test_the_weights_are_stacked_by_layer():
    components = ["rigid_z", "Z1", "Z7a", "Z7b", "Z9", "remainder"]
    parts = np.zeros((7, 2, 6))
    parts[5] = [[0.1, 0, 0, 0, 0, 0.05], [0, 0.4, 0.1, 0.2, 0.15, 0]]
    parts[6, 0, 1] = 1
    modes = replace(
        read_gamma_modes(STORED / "gamma_modes.h5")[0],
        frequencies=100.0 * np.arange(7),
        eigenvectors=np.zeros((7, 28, 3)),
        names=["Z1"] * 7,
        components=components,
        weights=parts,
    )
    figure = drawn("weights", weights.data(modes, "mine"))

    def bars(axes):
        return {
            (round((bar.x0 + bar.x1) / 2), part.get_label()): (bar.y0, bar.height)
            for part in axes.collections
            for bar in (path.get_extents() for path in part.get_paths())
        }

    top, bottom, below = figure.axes
    expected = {(6, "Z1"): (0, 0.4), (6, "Z7"): (0.4, 0.3), (6, "higher Z"): (0.7, 0.15)}
    assert bars(top) == {key: pytest.approx(bar) for key, bar in expected.items()}
    expected = {(6, "rigid"): (0, 0.1), (6, "remainder"): (0.1, 0.05), (7, "Z1"): (0, 1)}
    assert bars(bottom) == {key: pytest.approx(bar) for key, bar in expected.items()}
    assert (top.get_ylabel(), below.get_ylabel()) == ("Weight in the top layer", "Frequency (GHz)")
    assert below.lines[0].get_xydata().tolist() == [[6, 500], [7, 600]]
    assert legend(figure) == ["rigid", "Z1", "Z7", "higher Z", "remainder"]
    alike = replace(modes, weights=parts.mean(axis=1, keepdims=True).repeat(2, axis=1))
    both, _ = drawn("weights", weights.data(alike, "mine")).axes
    assert both.get_ylabel() == "Weight in both layers" and bars(both)[7, "Z1"] == (0, 1)


def test_the_shapes_of_modes():
    stored = read_gamma_modes(STORED / "gamma_modes.h5")[0]
    in_top = stored.atoms.arrays["layer"][:, None] == 1
    vectors = [
        np.where(in_top, *pair) for pair in ([[2, 0, 0], [-2, 0, 0]], [[0, 0, 2], [0, 0, -1]])
    ]
    modes = replace(
        stored,
        frequencies=np.array([30.0, 2500.0]),
        eigenvectors=np.array(vectors) / 10,
        names=["shear", "breathing"],
    )
    figure = drawn("mode_shapes", mode_shapes.data(modes, "mine"))
    panels = figure.axes[:4]
    assert [axes.get_title() for axes in panels[:2]] == [
        "1: phason (shear)\n30 GHz",
        "2: breathing\n2500 GHz",
    ]
    heights = [pixel(axes.images[0], 1, 1) for axes in panels]
    assert heights == pytest.approx([0, 1, 0, -0.5], abs=1e-6)
    assert {axes.images[0].get_clim() for axes in panels} == {(-1, 1)}
    arrows = [one.U.mean() for axes in panels for one in axes.collections]
    assert arrows == pytest.approx([1, -1])
    assert panels[0].get_ylabel() == "Top layer, y (Å)"


# Diffraction


def test_the_pattern_marks_the_peaks_of_the_ratios():
    stored = read_diffraction(STORED / "diffraction.h5")[0]
    figure = drawn("pattern", pattern.data(stored, "mine"))
    panels = {axes.get_title(): axes for axes in figure.axes}
    norm = panels[""].images[0].norm
    assert (norm.vmin, norm.vmax, norm(0.01)) == pytest.approx((1e-5, 1, 0.6))
    assert panels[""].get_xlabel() == "kx (1/Å)"
    assert [text.get_text() for text in panels[""].texts] == ["Spot 1", "Spot 2", "Spot 3"]
    assert legend(figure) == ["Bragg peak", "First peak", "Second peak"]

    def intensity(k):
        return stored.intensities[np.linalg.norm(stored.k - k, axis=1) < 1e-6].sum()

    brightest = stored.intensities[np.linalg.norm(stored.k, axis=1) > 0].max()
    first_ring = 4 * np.pi / (3 * stored.bond_length)
    for spot, ring in ((1, 1), (2, 3**0.5), (3, 2)):
        axes = panels[f"Spot {spot}"]
        marks = {one.get_label()[0]: one.get_xydata()[0] for one in axes.lines}
        for k in marks.values():
            # A pixel's centre is up to a tenth of a width off the peak's.
            expected = max(intensity(k) / brightest, 1e-5)
            assert pixel(axes.images[0], *k) == pytest.approx(expected, rel=0.02)
        assert np.linalg.norm(marks["B"]) == pytest.approx(ring * first_ring)
        (left, right), (low, high) = axes.get_xlim(), axes.get_ylim()
        assert all(left < x < right and low < y < high for x, y in marks.values())
        step = 2 * first_ring * np.sin(np.radians(stored.twist_angle) / 2)
        assert np.linalg.norm(np.subtract(marks["F"], marks["B"])) == pytest.approx(step)


def test_the_check_of_a_fit_keeps_each_tile_with_its_spot():
    spots = np.array([[1, 0], [0, 1], [-1, 1], [1, 1]])
    levels = 10.0 * np.arange(1, 5)[:, None] + [1, 2, 3]
    overview = np.zeros((20, 30))
    overview[4, 25] = 5 * np.sinh(2)
    data = {
        "title": "flake",
        "overview": overview,
        "overview_binning": 2,
        "centre": np.array([30.0, 20.0]),
        "braggs": np.array([[[50.0, 8.0], [52.0, 10.0]]]),
        "foreign": np.array([[3.0, 4.0]]),
        "spots": spots,
        "places": 5.0 * spots + 20,
        "tiles": np.tile(levels[..., None, None], (1, 1, 8, 8)),
    }
    figure = drawn("check", {key: (value, "1") for key, value in data.items()})
    indexed, sheet = figure.axes[:2]
    assert pixel(indexed.images[0], 50.5, 8.5) == pytest.approx(2)
    marks = {one.get_label(): one.get_xydata().tolist() for one in indexed.lines}
    assert marks == {
        "One layer": [[50, 8]],
        "The other layer": [[52, 10]],
        "Other crystals": [[3, 4]],
        "Centre": [[30, 20]],
    }
    counts, misfit = sheet.images
    assert [text.get_text() for text in sheet.texts] == ["1 0", "0 1", "−1 1", "1 1"]
    for text, expected in zip(sheet.texts, levels, strict=True):
        x, y = np.add(text.get_position(), (-0.5, 0.4))
        shown = pixel(counts, x, y), pixel(counts, x + 1, y), pixel(misfit, x + 2, y)
        assert shown == tuple(expected)
    assert [text.get_text() for text in sheet.get_xticklabels()[:3]] == [
        "data",
        "model",
        "residual",
    ]
    assert misfit.get_clim() == (-5, 5) and bar_label(misfit) == "Residual, in standard errors"


# Series of other stacks, pressures and twists


def sweep_of(*series, angles=(1.0, 2.0)):
    """Rows and labels for each (potential, substrate, stack). A series' label is its key."""
    rows, labels = [], {}
    for potential, substrate, stack in series:
        key = f"{potential}/{substrate}" + ("" if stack == "graphene" else f"+{stack}")
        labels[key] = key
        names = {"potential": potential, "substrate": substrate, "stack": stack}
        if stack != "graphene":
            names |= {name: np.nan for name in EVERY_COLUMN if name.startswith("ratio")}
        rows += [row("free", abs(angle)) | names | {"twist_deg": angle} for angle in angles]
    return rows, labels


def test_every_series_has_its_own_style():
    substrates = ["hBN", "Si3N4_hBN", *(f"Si3N4_hBN@{p}GPa" for p in (0.5, 1, 2, 4))]
    stacks = ("graphene", "trilayer", "strained", "double")
    rows, labels = sweep_of(*itertools.product(("hnn", "airebo_drip"), substrates, stacks))
    figure = drawn("interlayer_distance", PLOTS["interlayer_distance"].data(Sources(rows, labels)))
    assert legend(figure) == list(labels)
    lines = figure.axes[0].lines
    assert len({(one.get_color(), one.get_marker()) for one in lines}) == len(lines) == 48


def test_a_stack_without_ratios_is_left_out_with_a_word():
    both = sweep_of(("hnn", "free", "graphene"), ("hnn", "free", "trilayer"))
    figure = drawn("ratios", PLOTS["ratios"].data(Sources(*both)))
    assert legend(figure) == ["hnn/free"]
    assert figure.legends[0].get_title().get_text().endswith(": hnn/free+trilayer")


def test_a_figure_with_nothing_left_is_still_drawn(tmp_path):
    datasets = PLOTS["ratios"].data(Sources(*sweep_of(("hnn", "free", "trilayer"))))
    figure = drawn("ratios", datasets)
    assert [text.get_text() for axes in figure.axes for text in axes.texts] == [
        "No case has this."
    ] * 6
    render("ratios", datasets, [tmp_path / "a.svg"])
    assert "hnn/free+trilayer" in (tmp_path / "a.svg").read_text()


def test_the_reduced_model_follows_the_bilayer_to_either_hand_and_to_sixty_degrees():
    curve = row("free", np.array([0.5, 1.0, 2.0, 5.0]))
    rows, labels = sweep_of(("hnn", "free", "graphene"), angles=(-2.0, -1.0, 58.0, 59.0))
    datasets = PLOTS["interlayer_distance"].data(Sources(rows, labels, curves=[curve]))
    points, *curves = drawn("interlayer_distance", datasets).axes[0].lines
    np.testing.assert_array_equal(points.get_xdata(), [-2, -1, 58, 59])
    assert [list(one.get_xdata()) for one in curves] == [[-1, -2], [59, 58]]
    for one in curves:
        np.testing.assert_allclose(one.get_ydata(), curve["interlayer_distance_A"][1:3])


def test_other_stacks_have_no_curve_of_the_reduced_model():
    curve = row("free", np.array([1.0, 2.0]))
    sources = Sources(*sweep_of(("hnn", "free", "trilayer")), curves=[curve])
    assert legend(drawn("interlayer_distance", PLOTS["interlayer_distance"].data(sources))) == [
        "hnn/free+trilayer"
    ]


@pytest.mark.parametrize("dpi", [72, 200])
def test_the_legend_is_above_the_panels_at_the_resolution_of_any_format(dpi):
    rows, labels = sweep_of(*itertools.product(("hnn",), ("hBN", "free"), ("graphene", "a" * 90)))
    figure = drawn("interlayer_distance", PLOTS["interlayer_distance"].data(Sources(rows, labels)))
    figure.set_dpi(dpi)
    box = figure.legends[0].get_window_extent()
    assert figure.axes[0].bbox.y1 < box.y0 and box.y1 < figure.bbox.y1
    assert 0 < box.x0 < box.x1 < figure.bbox.x1


def test_a_label_may_have_characters_that_the_slim_font_lacks(tmp_path, recwarn):
    render("plate_modes", plate_modes.data(), [tmp_path / "usual.pdf"])
    (figure := blank(2, 1)).suptitle("Å Ж ő", family=families())
    figure.savefig(tmp_path / "other.pdf")
    assert len(families()) == 2 and not recwarn.list
    assert (tmp_path / "other.pdf").read_bytes().count(b"/FontDescriptor ") > 2
