"""What the figures against the twist angle share: series, model curves, fits and structures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from moireplate.core.constants import DEFAULT_STACK, Floats
from moireplate.figures.catalogue import Data
from moireplate.figures.layout import (
    add_legend,
    panels,
)
from moireplate.figures.style import (
    COLOURS,
    Series,
    looks,
)

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.container import Container
    from matplotlib.figure import Figure

    from moireplate.io.results.hdf5 import Datasets

CATEGORY = "Against the twist angle"

#: Of summary.csv, or of a table of fits or structures.
Row = Data

#: Marks a line as one for the legend. Matplotlib's own test drops a label that starts with "_".
_IN_LEGEND = "named"
_FIT_MARKERS, _STRUCTURE_MARKERS = "D^v<>P", "*PXph8"
#: By a word of the verdict: the marker and colour of a point's ring, and its name in the legend.
_DOUBTS = {
    "for buckling": ("D", "black", "Saddle: it buckles"),
    "for sliding": ("o", "black", "Saddle: it slides"),
    "may buckle": ("o", "0.7", "Free and unchecked: it may buckle"),
}


class Sources(NamedTuple):
    #: A row for each case, and each series' label by its `Series.key`.
    rows: Sequence[Row]
    labels: Mapping[str, str]
    fits: Sequence[Row] = ()
    structures: Sequence[Row] = ()
    #: The reduced model's columns against the size of the twist, by potential and substrate.
    curves: Sequence[Row] = ()


class Quantity(NamedTuple):
    """One panel: a column of the summary, its units there, and the factor to those of `label`."""

    column: str
    units: str
    label: str
    scale: float = 1.0


def data(
    sources: Sources,
    quantities: Sequence[Quantity],
    fitted: Sequence[str] = (),
    curves_from: float = 0.85,
) -> Datasets:
    """The groups series/, fits/, structures/ and model/.

    `fitted` names the fits' columns. The model's curves start at a share of the smallest twist.
    """
    columns = {"twist_deg": "degree"} | {one.column: one.units for one in quantities}
    datasets = {**_series(sources, columns), **_model_curves(sources, columns, curves_from)}
    if fitted and sources.fits:
        of_fits = {stem + end: quantities[0].units for stem in fitted for end in ("", "_error")}
        of_fits |= {"label": "1", "twist_deg": "degree", "twist_error_deg": "degree"}
        # The fits of release 0.1.0 have no verdict, and get no mark.
        fits = [{"reliable": True, **fit} for fit in sources.fits]
        datasets |= _table("fits/", fits, of_fits | {"T1_upper_bound": "Å", "reliable": "1"})
    if sources.structures and columns.keys() <= sources.structures[0].keys():
        datasets |= _table("structures/", sources.structures, {"label": "1"} | columns)
    return datasets


def _table(group: str, rows: Sequence[Row], columns: Mapping[str, str]) -> Datasets:
    return {group + key: ([row[key] for row in rows], units) for key, units in columns.items()}


def _series(sources: Sources, columns: Mapping[str, str]) -> Datasets:
    members: dict[Series, list[Row]] = {}
    for row in sources.rows:
        if "structure" not in row:
            members.setdefault(Series.of(row), []).append(row)
    datasets: dict[str, tuple[object, str]] = {}
    for number, (series, rows) in enumerate(members.items()):
        group = f"series/{number:02d}/"
        datasets |= series.datasets(group, sources.labels[series.key])
        ordered = sorted(rows, key=lambda row: row["twist_deg"])
        datasets |= _table(group, ordered, {**columns, "stability": "1"})
    return datasets


def _branches(twists: Floats) -> tuple[Floats, Floats]:
    """For each twist: the nearest multiple of 60°, and +1 if the twist is above it or else −1."""
    aligned = 60 * np.round(twists / 60)
    return aligned, np.where(twists < aligned, -1.0, 1.0)


def _model_curves(sources: Sources, columns: Mapping[str, str], start: float) -> Datasets:
    """A little beyond the default bilayer's angles, on each side of 0° or 60° that has any.

    Graphene is alike on all those sides, as coefficients are given for the right-handed image.
    """
    bilayers = [row for row in sources.rows if Series.of(row).stack == DEFAULT_STACK]
    twists = np.array([row["twist_deg"] for row in bilayers])
    sizes: dict[tuple[float, float], list[float]] = {}
    for twist, aligned, side in zip(twists, *_branches(twists), strict=True):
        sizes.setdefault((aligned, side), []).append(abs(twist - aligned))
    pieces = []
    for curve in sources.curves:
        for (aligned, side), own in sizes.items():
            shown = (curve["twist_deg"] > start * min(own)) & (curve["twist_deg"] < 1.1 * max(own))
            if columns.keys() <= curve.keys() and shown.sum() > 1:
                piece = {column: curve[column][shown] for column in columns}
                piece["twist_deg"] = aligned + side * piece["twist_deg"]
                pieces.append((Series.of(curve), piece))
    datasets: dict[str, tuple[object, str]] = {}
    for number, (series, piece) in enumerate(pieces):
        group = f"model/{number:02d}/"
        datasets |= series.datasets(group, "Reduced model")
        datasets |= {group + column: (piece[column], units) for column, units in columns.items()}
    return datasets


def draw(
    data: Data, quantities: Sequence[Quantity], columns: int, width: float, height: float
) -> Figure:
    """A panel of this size in inches for each quantity, row by row. `finish` adds the legend."""
    figure, grid = panels([columns] * (len(quantities) // columns), width, height)
    for axes, quantity in zip(figure.axes, quantities, strict=True):
        if axes is not grid[0][0]:
            axes.sharex(grid[0][0])
        _plot_series(axes, data, quantity)
        _plot_structures(axes, data.get("structures", {"label": []}), quantity)
        axes.set_ylabel(quantity.label)
        axes.tick_params(labelbottom=axes in grid[-1])
    for axes in grid[-1]:
        axes.set_xlabel("Twist angle θ (°)")
        axes.locator_params("x", nbins=round(3 * width))
    return figure


def finish(figure: Figure, data: Data, quantities: Sequence[Quantity]) -> Figure:
    """One legend for all panels, with each label once, and a word on what is left out."""
    entries: dict[str, Artist | Container] = {}
    for axes in figure.axes:
        named = [line for line in axes.lines if line.get_gid() == _IN_LEGEND] + axes.containers
        entries |= {str(one.get_label()): one for one in named}
        if not axes.lines:
            axes.text(0.5, 0.5, "No case has this.", ha="center", transform=axes.transAxes)
            axes.set_yticks([])
    if not entries:
        figure.axes[0].set_xticks([])
    lacking = [
        series["label"]
        for series in data.get("series", {}).values()
        if any(np.isnan(series[quantity.column]).any() for quantity in quantities)
    ]
    notes = ["Points are relaxed atoms, and lines the reduced model."] * ("model" in data)
    notes += [f"Left out where it has no meaning: {'; '.join(lacking)}"] * bool(lacking)
    add_legend(figure, [(handle, label) for label, handle in entries.items()], " ".join(notes))
    _show_model_lines(figure, data)
    return figure


def _show_model_lines(figure: Figure, data: Data) -> None:
    """Through the legend's marker of each series that has one."""
    every, curves = (list(data.get(group, {}).values()) for group in ("series", "model"))
    look_of, legend = looks([Series.of(one) for one in every + curves]), figure.legends[0]
    modelled = {Series.of(curve) for curve in curves}
    lines = {
        one["label"]: look_of[Series.of(one)].line for one in every if Series.of(one) in modelled
    }
    for handle, text in zip(legend.legend_handles, legend.get_texts(), strict=True):
        if handle and (line := lines.get(text.get_text().replace("\n", " "))):
            handle.set(linestyle=line, linewidth=0.7)


def _plot_series(axes: Axes, data: Data, quantity: Quantity) -> None:
    every, curves = (list(data.get(group, {}).values()) for group in ("series", "model"))
    look_of = looks([Series.of(one) for one in every + curves])
    for series in every:
        look, values = look_of[Series.of(series)], quantity.scale * series[quantity.column]
        if np.isnan(values).all():
            continue
        axes.plot(
            series["twist_deg"],
            values,
            color=look.colour,
            marker=look.marker,
            markerfacecolor=look.face,
            # In every figure a line is the reduced model, so none merely joins points.
            linestyle="none",
            label=series["label"],
            gid=_IN_LEGEND,
        )
    for series in every:
        mark_doubts(axes, series, quantity.scale * series[quantity.column])
    for curve in curves:
        look, values = look_of[Series.of(curve)], quantity.scale * curve[quantity.column]
        axes.plot(curve["twist_deg"], values, color=look.colour, linestyle=look.line, linewidth=0.7)


def mark_doubts(axes: Axes, series: Data, values: Floats) -> None:
    """Rings each point of a series that is not known to be a minimum, on a substrate excepted."""
    verdicts = series.get("stability", [""] * len(values))
    for words, (marker, colour, label) in _DOUBTS.items():
        marked = np.array([words in verdict for verdict in verdicts]) & np.isfinite(values)
        if marked.any():
            axes.plot(
                series["twist_deg"][marked],
                values[marked],
                marker,
                color=colour,
                markersize=8,
                markerfacecolor="none",
                markeredgewidth=0.5,
                label=label,
                gid=_IN_LEGEND,
            )


def _plot_structures(axes: Axes, structures: Data, quantity: Quantity) -> None:
    for number, name in enumerate(structures["label"]):
        rounds, place = divmod(number, len(_STRUCTURE_MARKERS))
        axes.plot(
            structures["twist_deg"][number],
            quantity.scale * structures[quantity.column][number],
            _STRUCTURE_MARKERS[place],
            color=COLOURS[3 + rounds % 4],
            markersize=7,
            label=f"File: {name}",
            gid=_IN_LEGEND,
        )


def plot_fits(axes: Axes, data: Data, column: str, scale: float = 1.0, pld: bool = False) -> None:
    """The fitted specimens, each under its own label while they are few."""
    if column not in (fits := data.get("fits", {})):
        return
    few = len(fits["label"]) <= len(_FIT_MARKERS)
    for n, name in enumerate(fits["label"]):
        label, marker = (f"Fit: {name}", _FIT_MARKERS[n]) if few else ("Fits", "D")
        if pld:
            label, marker = "Fits, PLD model", "x"
        if is_doubted := not fits.get("reliable", [True] * (n + 1))[n]:
            label += " (not reliable)"
        value, error = scale * fits[column][n], scale * fits[f"{column}_error"][n]
        across = np.nan_to_num(fits["twist_error_deg"][n])
        if is_bound := column == "T1" and not np.isfinite(value):
            value = scale * fits["T1_upper_bound"][n]
            error, across = value / 2, None
        if np.isfinite(value):
            axes.errorbar(
                fits["twist_deg"][n],
                value,
                error,
                across,
                fmt=marker,
                color="0.5" if pld else "black",
                markerfacecolor="white" if is_doubted else None,
                elinewidth=0.7,
                capsize=1.5,
                uplims=is_bound,
                label=label,
            )
