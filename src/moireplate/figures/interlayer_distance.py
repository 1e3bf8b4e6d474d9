"""The mean gap against the twist angle."""

from __future__ import annotations

from typing import TYPE_CHECKING

from moireplate.figures import against_angle
from moireplate.figures.against_angle import Quantity, Sources
from moireplate.figures.catalogue import Caption, Data

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from moireplate.io.results.hdf5 import Datasets

CAPTION = Caption(
    against_angle.CATEGORY,
    "Interlayer distance",
    "The distance between the layers' mean heights, as a mean over the interfaces.",
)
QUANTITIES = [Quantity("interlayer_distance_A", "Å", "Mean interlayer distance (Å)")]


def data(sources: Sources) -> Datasets:
    return against_angle.data(sources, QUANTITIES)


def draw(data: Data) -> Figure:
    figure = against_angle.draw(data, QUANTITIES, columns=1, width=3.8, height=2.6)
    return against_angle.finish(figure, data, QUANTITIES)
