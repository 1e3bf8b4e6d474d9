"""The top layer's in-plane coefficients against the twist angle, beside those of fits."""

from __future__ import annotations

from typing import TYPE_CHECKING

from moireplate.figures import against_angle
from moireplate.figures.against_angle import Quantity, Sources
from moireplate.figures.catalogue import Caption, Data
from moireplate.plates.basis import IN_PLANE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from moireplate.io.results.hdf5 import Datasets

CAPTION = Caption(
    against_angle.CATEGORY,
    "In-plane coefficients",
    "T1, L1, T3 and T4 of the top layer. Points with error bars are fits to diffraction.",
)
QUANTITIES = [Quantity(f"{name}_top", "Å", f"{name}, top layer (pm)", 100) for name in IN_PLANE]


def data(sources: Sources) -> Datasets:
    return against_angle.data(sources, QUANTITIES, fitted=(*IN_PLANE, "pld_T1", "pld_T4"))


def draw(data: Data) -> Figure:
    figure = against_angle.draw(data, QUANTITIES, columns=2, width=2.6, height=2.0)
    for axes, name in zip(figure.axes, IN_PLANE, strict=True):
        against_angle.plot_fits(axes, data, f"pld_{name}", 100, pld=True)
        against_angle.plot_fits(axes, data, name, 100)
    return against_angle.finish(figure, data, QUANTITIES)
