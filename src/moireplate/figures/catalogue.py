"""The figures that there are."""

import importlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, cast

from moireplate.core.errors import MoireplateError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: A figure's datasets without their units, with a nested mapping for each group.
Data = Mapping[str, Any]

#: Each is the name of a module here.
NAMES = (
    "plate_modes",
    "in_plane",
    "out_of_plane",
    "interlayer_distance",
    "interlayer_spring",
    "ratios",
    "domains",
    "frequencies",
    "residuals",
    "maps",
    "pattern",
    "check",
    "bands",
    "weights",
    "mode_shapes",
    "spectra",
)


class Caption(NamedTuple):
    """A figure's entry in the report."""

    category: str
    title: str
    text: str


class FigureModule(Protocol):
    CAPTION: Caption

    def draw(self, data: Data) -> "Figure": ...


def figure_named(name: str) -> FigureModule:
    if name not in NAMES:
        raise MoireplateError(
            f"There is no figure {name!r}.",
            f"If a later moireplate wrote its data, update. This one draws: {', '.join(NAMES)}.",
        )
    return cast(FigureModule, importlib.import_module(f"moireplate.figures.{name}"))
