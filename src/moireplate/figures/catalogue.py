"""Every figure by name, with its caption and its data, and the drawing and saving of one."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from moireplate.core.errors import MoireplateError
from moireplate.core.files import whole_file
from moireplate.figures import (
    against_angle,
    bands,
    check,
    electrons,
    maps,
    measured_map,
    mode_shapes,
    pattern,
    plate_modes,
    raman,
    residuals,
    spectra,
    weights,
)
from moireplate.figures.font import families
from moireplate.figures.style import Data, house_style
from moireplate.io.results.any_result import as_tree

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from moireplate.io.results.hdf5 import Datasets


class Entry(NamedTuple):
    """A figure's two functions, and its section, title and caption in the report."""

    data: Callable[..., Datasets]
    draw: Callable[[Data], Figure]
    category: str
    title: str
    text: str


#: The key is stored with a figure's data, so it must never change.
FIGURES = {
    name: Entry(plot.data, plot.draw, "Against the twist angle", plot.title, plot.caption)
    for name, plot in against_angle.PLOTS.items()
} | {
    "plate_modes": Entry(
        plate_modes.data,
        plate_modes.draw,
        "Fields",
        "The plate basis",
        "The summed field of each family with unit coefficients:"
        " arrows in the plane, colour out of it.",
    ),
    "residuals": Entry(
        residuals.data,
        residuals.draw,
        "Fields",
        "Residuals",
        "Each atom's displacement in the top layer minus the truncated series, averaged over both"
        " sublattices.",
    ),
    "maps": Entry(
        maps.data,
        maps.draw,
        "Fields",
        "Local fields",
        "Displacement, corrugation, gaps, stacking, rotation and strain around the AA domain. The"
        " frame is the moiré's Wigner–Seitz cell.",
    ),
    "pattern": Entry(
        pattern.data,
        pattern.draw,
        "Diffraction",
        "Pattern",
        "The kinematic pattern of the relaxed atoms, with the three spots of the ratios enlarged.",
    ),
    "check": Entry(
        check.data,
        check.draw,
        "Diffraction",
        "Check of a fit",
        "The indexed image, and the data, model and residual at each spot that was used.",
    ),
    "measured_map": Entry(
        measured_map.data,
        measured_map.draw,
        "Maps",
        "Check",
        "The map with its fitted lattice and the predicted domain walls, its Fourier transform, and"
        " the local twist and strain.",
    ),
    "bands": Entry(
        bands.data,
        bands.draw,
        "Phonons",
        "Bands and DOS",
        "Phonon bands, coloured by polarisation. Unstable modes have negative frequencies.",
    ),
    "electrons": Entry(
        electrons.data,
        electrons.draw,
        "Electrons",
        "Bands and DOS",
        "The bands of both valleys, and the density of states: that of the cell, and the local one"
        " at AA and at AB. Energies count from neutrality, or from a dichalcogenide's top band.",
    ),
    "weights": Entry(
        weights.data,
        weights.draw,
        "Phonons",
        "Weights of the Γ modes",
        "Each mode's weights on the plate basis, by layer, above its frequency.",
    ),
    "mode_shapes": Entry(
        mode_shapes.data,
        mode_shapes.draw,
        "Phonons",
        "Shapes of the Γ modes",
        "The lowest mode of each kind: colour out of the plane, arrows in it.",
    ),
    "raman": Entry(
        raman.data,
        raman.draw,
        "Phonons",
        "Raman spectra",
        "In backscattering, from a non-resonant model. Negative shifts are anti-Stokes. Dotted"
        " lines are the peaks of untwisted layers.",
    ),
    "spectra": Entry(
        spectra.data,
        spectra.draw,
        "Phonons",
        "Spectra",
        "The breathing and the G spectrum, the local G frequency, the bands unfolded onto the top"
        " layer, the density of states and the heat capacity. Shading is one standard error.",
    ),
}


def figure_named(name: str) -> Entry:
    """Return a figure's entry, or refuse a name that this release does not know."""
    if name not in FIGURES:
        raise MoireplateError(
            f"There is no figure {name!r}.",
            f"If a later moireplate wrote its data, update. This one draws: {', '.join(FIGURES)}.",
        )
    return FIGURES[name]


def drawn(name: str, data: Data) -> Figure:
    """Draw a figure from what its `data` function returns, or what `read_figure_data` reads."""
    with_units = all(isinstance(entry, tuple) for entry in data.values())
    with house_style():
        return figure_named(name).draw(as_tree(data) if with_units else data)


def save(figure: Figure, paths: Iterable[Path]) -> None:
    """Save a figure in the format of each path's suffix."""
    for path in paths:
        kind = path.suffix[1:].lower()
        with house_style(), whole_file(path) as partial:
            if kind == "png":
                figure.savefig(partial, format=kind, pil_kwargs={"compress_level": 1})
            else:
                figure.savefig(partial, format=kind)


def render(name: str, data: Data, paths: Iterable[Path]) -> None:
    """Draw a figure and save it."""
    import matplotlib

    with matplotlib.rc_context({"font.family": families()}):
        save(drawn(name, data), paths)
