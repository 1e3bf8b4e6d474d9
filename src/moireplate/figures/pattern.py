"""The diffraction pattern of the relaxed atoms, with three spots enlarged."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from moireplate.core.constants import Floats
from moireplate.figures.catalogue import Caption, Data
from moireplate.figures.layout import (
    add_title,
    blank,
    letter,
    panel,
)
from moireplate.figures.style import (
    COLOURS,
    plain_logarithms,
)
from moireplate.figures.titles import case_title, mirror_note

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import PathCollection
    from matplotlib.figure import Figure

    from moireplate.diffraction.forward import Diffraction
    from moireplate.io.results.hdf5 import Datasets

CAPTION = Caption(
    "Diffraction",
    "Pattern",
    "The kinematic pattern of the relaxed atoms, with the three spots of the ratios enlarged.",
)

_FAINTEST = 1e-5
#: A peak with this share of the brightest in its spot is taken for a layer's Bragg peak.
_BRAGG_SHARE = 0.1


def data(diffraction: Diffraction, label: str) -> Datasets:
    """`marked` (spot, peak, 2) holds the peaks of the six ratios, where those have a meaning."""
    from moireplate.diffraction.peaks import Peaks, ratio_peaks
    from moireplate.structure.reflections import top_offset

    twist, bond = diffraction.twist_angle, diffraction.bond_length
    peaks = ratio_peaks()
    marked = peaks.wave_vectors(twist, bond).reshape(3, 3, 2)
    of_top_layer = Peaks(peaks.spots, top_offset(peaks.spots)).wave_vectors(twist, bond)[::3]
    brightest = diffraction.intensities[np.any(diffraction.k, axis=1)].max()
    return {
        "label": (label, "1"),
        "twist_angle": (twist, "degree"),
        "k": (diffraction.k, "1/Å"),
        "intensities": (diffraction.intensities / brightest, "1"),
        "middles": ((marked[:, 0] + of_top_layer) / 2, "1/Å"),
        **({} if np.isnan(diffraction.ratios).all() else {"marked": (marked, "1/Å")}),
    }


def _half_width(data: Data) -> float:
    """Of an enlarged spot, in 1/Å: three times the distance between Bragg peaks in the first."""
    if "marked" in data:
        bragg, first, _ = data["marked"][0]
        return 3 * float(np.linalg.norm(first - bragg))
    middle = data["middles"][0]
    distances = np.linalg.norm(data["k"] - middle, axis=1)
    in_spot = distances < np.linalg.norm(middle) / 2
    braggs = in_spot & (data["intensities"] > _BRAGG_SHARE * data["intensities"][in_spot].max())
    return 6 * float(distances[braggs].max())


def _dots(axes: Axes, k: Floats, intensities: Floats, areas: Floats) -> PathCollection:
    """Rasterised, since a small angle has tens of thousands."""
    return axes.scatter(
        k[:, 0],
        k[:, 1],
        s=areas,
        c=intensities,
        cmap="viridis_r",
        norm="log",
        vmin=_FAINTEST,
        vmax=1,
        linewidths=0,
        rasterized=len(k) > 1000,
    )


def draw(data: Data) -> Figure:
    figure = blank(7.6, 5.7)
    whole = panel(figure, 0.75, 1.1, 4.3, 4.3)
    enlarged = [panel(figure, 6.1, bottom, 1.25, 1.25) for bottom in (4.15, 2.35, 0.55)]
    letter(figure.axes)
    order = np.argsort(data["intensities"])
    order = order[data["intensities"][order] > _FAINTEST]
    k, intensities = data["k"][order], data["intensities"][order].clip(max=1)
    areas = np.log10(intensities / _FAINTEST) ** 2
    dots = _dots(whole, k, intensities, 0.3 * areas)
    reach = 1.15 * np.abs(k).max()
    whole.set(xlim=(-reach, reach), ylim=(-reach, reach), xlabel="kx (1/Å)", ylabel="ky (1/Å)")

    half = _half_width(data)
    for spot, (axes, (x, y)) in enumerate(zip(enlarged, data["middles"], strict=True)):
        whole.annotate(str(spot + 1), (x, y), (6, 6), textcoords="offset points")
        near = np.abs(k - (x, y)).max(axis=1) < 1.2 * half
        _dots(axes, k[near], intensities[near], 2.5 * areas[near] + 1)
        axes.set(xlim=(x - half, x + half), ylim=(y - half, y + half), ylabel="ky (1/Å)")
        axes.set_title(f"Spot {spot + 1}")
        axes.locator_params(nbins=3)
        if "marked" in data:
            for word, place in zip("B12", data["marked"][spot], strict=True):
                axes.annotate(word, place, (3, 3), textcoords="offset points", color=COLOURS[1])
    enlarged[-1].set_xlabel("kx (1/Å)")

    bar = figure.colorbar(dots, whole.inset_axes((0.15, -0.15, 0.7, 0.025)), location="bottom")
    bar.set_label("J over the brightest Bragg peak")
    plain_logarithms(bar.ax.xaxis)
    key = "B: Bragg peak; 1, 2: first and second peak"
    if "marked" not in data:
        key = "The six ratios are those of an unstrained bilayer of graphene, so no peak is marked."
    add_title(figure, case_title(data), key, mirror_note(data))
    return figure
