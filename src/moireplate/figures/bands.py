"""Phonon bands and the density of states, on each substrate."""

from __future__ import annotations

import itertools
import textwrap
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np
import scipy

from moireplate.core.constants import Floats, Integers
from moireplate.figures.style import (
    Data,
    add_legend,
    add_title,
    leave_lines,
    panels,
    substrate_colours,
    twist_title,
    unit_of,
    with_verdict,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from moireplate.io.results.hdf5 import Datasets
    from moireplate.vibrations.bands import Bands

#: The characters that fit above a panel.
_TITLE_WIDTH = 24
#: The colours run from motion in the plane to motion along z.
_SHADES = ("#000000", "#4D3D52", "#9A6A98", "#6E8FC4", "#56B4E9")
#: Points drawn for each step of the path.
_FINER = 4


def data(
    potential: str, by_substrate: Mapping[str, Bands], labels: Mapping[str, str], twist_angle: float
) -> Datasets:
    """Return a group of datasets for each substrate. `labels` is keyed by substrate too."""
    datasets: dict[str, tuple[object, str]] = {"twist_angle": (twist_angle, "degree")}
    for number, (substrate, bands) in enumerate(by_substrate.items()):
        group = f"series/{number:02d}/"
        # As fractions of the path, since each substrate gives the box its own size and shape.
        corners = bands.label_distances / bands.distance[-1]
        datasets |= {
            group + "potential": (potential, "1"),
            group + "substrate": (substrate, "1"),
            group + "label": (labels[substrate], "1"),
            group + "place": (bands.distance / bands.distance[-1], "1"),
            group + "label_places": (corners, "1"),
            group + "frequencies": (bands.frequencies, "GHz"),
            group + "dos_frequencies": (bands.dos_frequencies, "GHz"),
            group + "dos": (bands.dos, "1/GHz"),
            group + "stability": (bands.stability, "1"),
            "labels": (bands.labels, "1"),
            "label_places": (corners, "1"),
        }
        if bands.following is not None:
            datasets[group + "following"] = bands.following, "1"
            datasets[group + "out_of_plane"] = bands.out_of_plane, "1"
    return datasets


def _branches(following: Integers) -> Integers:
    """Return the index of each branch's mode at each point, with shape (points, branches).

    A branch that leaves the frequency range continues as one that enters it.
    """
    branches = [np.arange(following.shape[1])]
    for step in following:
        own = step[branches[-1]]
        own[own < 0] = np.setdiff1d(branches[0], own)
        branches.append(own)
    return np.array(branches)


def _smooth(series: Data) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Yield each leg's positions, and the branches' frequencies and out-of-plane weights there.

    A branch is followed through its crossings, and interpolated in f², which has no cusp at Γ.
    """
    corners = np.abs(series["place"][:, None] - series["label_places"]).argmin(axis=0)
    for start, stop in itertools.pairwise(corners):
        following, leg = series["following"][start:stop], slice(start, stop + 1)
        modes, known = _branches(following), series["place"][leg]
        f, share = (
            np.take_along_axis(series[key][leg], modes, 1)
            for key in ("frequencies", "out_of_plane")
        )
        places = np.linspace(known[0], known[-1], _FINER * (stop - start) + 1)
        # Slopes by differences are exact for a sound wave's parabola, and do not ring.
        slopes = np.gradient(f * np.abs(f), known, axis=0, edge_order=min(2, stop - start))
        squares = scipy.interpolate.CubicHermiteSpline(known, f * np.abs(f), slopes)(places)
        frequencies = np.sign(squares) * np.sqrt(np.abs(squares))
        # No line joins a branch that leaves the range to one that enters it.
        ends = np.take_along_axis(following, modes[:-1], 1) < 0
        between = np.arange(len(places) - 1) % _FINER > 0
        frequencies[:-1][ends.repeat(_FINER, axis=0) & between[:, None]] = np.nan
        yield places, frequencies, scipy.interpolate.make_interp_spline(known, share, k=1)(places)


def _plot_by_polarisation(axes: Axes, series: Data, size: float) -> None:
    """Plot one broken line for each shade, which is far faster than colouring each segment."""
    for places, frequencies, share in _smooth(series):
        shades = np.rint((len(_SHADES) - 1) * share.clip(0, 1))
        x = np.tile(np.append(places, np.nan), frequencies.shape[1])
        for number, colour in enumerate(_SHADES):
            own = shades == number
            own[1:] |= own[:-1].copy()
            shown = np.where(own, frequencies / size, np.nan)
            y = np.pad(shown, ((0, 1), (0, 0)), constant_values=np.nan)
            axes.plot(x, y.T.ravel(), color=colour, linewidth=0.6)


def _plot_in_one_colour(axes: Axes, series: Data, size: float, colour: str) -> None:
    from matplotlib.collections import LineCollection

    curves = [np.column_stack([series["place"], band / size]) for band in series["frequencies"].T]
    axes.add_collection(LineCollection(curves, colors=colour, linewidths=0.5), autolim=False)


def draw(data: Data) -> Figure:
    from matplotlib.lines import Line2D

    every, (symbol, size, _) = list(data["series"].values()), unit_of(data)
    widths = [min(2.4, 4.9 / len(every))] * len(every) + [1.1]
    figure, grid = panels([len(widths)], widths, 3.8, (0.3, 0))
    *beside, density = grid[0]
    colours = substrate_colours(series["substrate"] for series in every)
    titles = [textwrap.fill(with_verdict(one["label"], one), _TITLE_WIDTH) for one in every]
    for axes, series, title in zip(beside, every, titles, strict=True):
        colour = colours[series["substrate"]]
        if "following" in series:
            _plot_by_polarisation(axes, series, size)
        else:
            _plot_in_one_colour(axes, series, size, colour)
        axes.axhline(0, color="0.6", linewidth=0.5)
        axes.set_xticks(series.get("label_places", data["label_places"]), data["labels"])
        axes.grid(axis="x", linewidth=0.5)
        axes.set(xlim=(0, 1), title=title, xlabel="Wave vector")
        density.plot(
            series["dos"] * size,
            series["dos_frequencies"] / size,
            color=colour,
            label=series["label"].rpartition(", ")[2],
        )
    low = min(min(one["frequencies"].min(), one["dos_frequencies"][0]) for one in every)
    high = max(series["dos_frequencies"][-1] for series in every)
    for axes in grid[0]:
        axes.set_ylim(low / size, high / size)
        axes.tick_params(labelleft=axes is beside[0])
    beside[0].set_ylabel(f"Frequency ({symbol})")
    density.set(xlabel=f"DOS (modes per {symbol})", xlim=(0, None))
    density.locator_params("x", nbins=3)
    leave_lines(figure, max(title.count("\n") for title in titles))
    if len(every) > 1:
        density.legend(loc="lower right", handlelength=1)
    if any("following" in series for series in every):
        keys = [Line2D([], [], color=_SHADES[n]) for n in (0, 2, 4)]
        names = "In the plane", "Mixed", "Out of the plane"
        add_legend(figure, list(zip(keys, names, strict=True)))
    add_title(figure, twist_title(data["twist_angle"]))
    return figure
