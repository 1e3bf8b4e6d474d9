"""The six diffraction ratios against the twist angle, beside those of fits."""

from __future__ import annotations

from typing import TYPE_CHECKING

from moireplate.figures import against_angle
from moireplate.figures.against_angle import Quantity, Sources
from moireplate.figures.catalogue import Caption, Data
from moireplate.figures.style import (
    plain_logarithms,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from moireplate.io.results.hdf5 import Datasets

CAPTION = Caption(
    against_angle.CATEGORY,
    "Diffraction ratios",
    "Superlattice peaks over their Bragg peak, from the four in-plane coefficients. Only a bilayer"
    " without heterostrain has them.",
)
QUANTITIES = [
    Quantity(f"ratio_spot{spot}_{peak}", "1", f"Spot {spot}: {peak} peak over Bragg peak")
    for peak in ("first", "second")
    for spot in (1, 2, 3)
]
#: Values that span more than this factor get a logarithmic axis.
_WIDE_RANGE = 20


def data(sources: Sources) -> Datasets:
    return against_angle.data(sources, QUANTITIES, fitted=[one.column for one in QUANTITIES])


def draw(data: Data) -> Figure:
    figure = against_angle.draw(data, QUANTITIES, columns=3, width=1.8, height=2.1)
    for axes, quantity in zip(figure.axes, QUANTITIES, strict=True):
        against_angle.plot_fits(axes, data, quantity.column)
        span = axes.dataLim.y1 / axes.dataLim.minposy if axes.lines else 0.0
        if span > _WIDE_RANGE:
            axes.set_yscale("log")
            plain_logarithms(axes.yaxis)
            axes.locator_params("y", subs=(1, 3) if span < _WIDE_RANGE**2 else (1,))
    return against_angle.finish(figure, data, QUANTITIES)
