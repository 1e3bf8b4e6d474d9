"""The outermost layers' out-of-plane coefficients against the twist angle."""

from __future__ import annotations

from typing import TYPE_CHECKING

from moireplate.figures import against_angle
from moireplate.figures.against_angle import Quantity, Sources
from moireplate.figures.catalogue import Caption, Data
from moireplate.plates.basis import OUT_OF_PLANE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from moireplate.io.results.hdf5 import Datasets

CAPTION = Caption(
    against_angle.CATEGORY,
    "Out-of-plane coefficients",
    "The five Z coefficients of the top and the bottom layer.",
)
QUANTITIES = [
    Quantity(f"{name}_{layer}", "Å", f"{name} (pm)", 100)
    for name in OUT_OF_PLANE
    for layer in ("top", "bottom")
]


def data(sources: Sources) -> Datasets:
    return against_angle.data(sources, QUANTITIES)


def draw(data: Data) -> Figure:
    figure = against_angle.draw(data, QUANTITIES, columns=2, width=2.6, height=1.15)
    figure.axes[0].set_title("Top layer")
    figure.axes[1].set_title("Bottom layer")
    return against_angle.finish(figure, data, QUANTITIES)
