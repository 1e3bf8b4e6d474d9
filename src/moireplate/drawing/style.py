"""One look for every figure: a colour for each substrate, and a marker for each potential."""

import zlib
from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

Data = Mapping[str, Any]

RC: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "figure.dpi": 200,
    "pdf.fonttype": 42,
    # Labels come from users' files, so a dollar sign is a dollar sign.
    "text.parse_math": False,
}
#: Okabe and Ito's colours, which stay distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
SEQUENTIAL, DIVERGING = "viridis", "RdBu_r"
TWIST_LABEL = "Twist angle θ (°)"

_SUBSTRATES = {"free": COLOURS[0], "hBN": COLOURS[1], "Si3N4": COLOURS[2], "Si3N4_hBN": COLOURS[4]}
_POTENTIALS: dict[str, Any] = {
    "airebo_drip": ("s", "--"),
    "hnn": ("o", "-"),
    "rebo_drip": ("^", "-."),
    "rebo_kc": ("v", ":"),
    "rebo_ilp": ("h", (0, (5, 1, 1, 1, 1, 1))),
}
_OTHER_MARKERS = "DPX<>d"
#: Matplotlib keeps a label that starts with "_" out of legends. This invisible mark goes before
#: such a label of the user's, until the legend is made.
_KEEP = "\N{ZERO WIDTH SPACE}"


def substrate_colour(name: str) -> str:
    """A name of the user's own gets a colour that does not depend on the rest of the sweep."""
    return _SUBSTRATES.get(name, COLOURS[3 + zlib.crc32(name.encode()) % 4])


def series_style(series: Data) -> dict[str, Any]:
    """The arguments of `plot` for one potential on one substrate."""
    potential = series["potential"]
    other = _OTHER_MARKERS[zlib.crc32(potential.encode()) % len(_OTHER_MARKERS)]
    marker, line = _POTENTIALS.get(potential, (other, ":"))
    return {
        "color": substrate_colour(series["substrate"]),
        "marker": marker,
        "linestyle": line,
        "markerfacecolor": "none" if line != "-" else None,
        "label": _KEEP * series["label"].startswith("_") + series["label"],
    }


def panels(
    rows: int, columns: int, width: float, height: float, **shared: Any
) -> tuple[Figure, Any]:
    """A figure, with its size in inches, and its axes as a 2D array."""
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def fixed_panels(rows: int, columns: int, gap: float, **shared: Any) -> tuple[Figure, Any]:
    """Square panels, `gap` inches apart. The automatic layout would double their cost."""
    side, between = 2.0, 0.35 if shared else 0.7
    width, height = 1.5 + columns * (side + gap) - gap, 1.15 + rows * (side + between) - between
    figure = Figure(figsize=(width, height), dpi=150)
    margins = {
        "left": 0.65 / width,
        "right": 1 - 0.85 / width,
        "bottom": 0.5 / height,
        "top": 1 - 0.65 / height,
    }
    spacing = margins | {"wspace": gap / side, "hspace": between / side}
    return figure, figure.subplots(rows, columns, squeeze=False, gridspec_kw=spacing, **shared)


def colour_bar(axes: Axes, image: Any, label: str) -> None:
    bar = axes.figure.colorbar(image, axes.inset_axes((1.04, 0.05, 0.045, 0.9)), label=label)
    bar.ax.locator_params(nbins=5)


def plain_logarithms(axis: Any) -> None:
    """The default labels of a logarithmic axis need the mathematical text that is turned off."""
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


def log_scale(axes: Axes) -> None:
    if axes.dataLim.y1 > 20 * axes.dataLim.minposy:
        axes.set_yscale("log")
        plain_logarithms(axes.yaxis)


def shared_legend(figure: Figure, columns: int = 3, place: Any = "outside upper center") -> None:
    """One legend for all panels, with each label once."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    legend = figure.legend(entries.values(), entries.keys(), loc=place, ncols=columns)
    for text in legend.get_texts():
        text.set_text(text.get_text().removeprefix(_KEEP))
