"""Phonon bands and the density of states, on each substrate."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from moireplate.figures.catalogue import Caption, Data
from moireplate.figures.layout import (
    add_title,
    panels,
)
from moireplate.figures.style import (
    substrate_colours,
    unit_of,
)
from moireplate.figures.titles import twist_title, with_verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from moireplate.io.results.hdf5 import Datasets
    from moireplate.vibrations.bands import Bands

CAPTION = Caption(
    "Phonons",
    "Bands and DOS",
    "Phonon bands of the cell's zone. Unstable modes have negative frequencies.",
)
#: The characters that fit above a panel.
_TITLE_WIDTH = 32


def data(
    potential: str, by_substrate: Mapping[str, Bands], labels: Mapping[str, str], twist_angle: float
) -> Datasets:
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
    return datasets


def draw(data: Data) -> Figure:
    from matplotlib.collections import LineCollection

    every, (symbol, size, _) = list(data["series"].values()), unit_of(data)
    figure, grid = panels([len(every) + 1], [2.4] * len(every) + [1.3], 3.8, (0.3, 0))
    *beside, density = grid[0]
    colours = substrate_colours(series["substrate"] for series in every)
    titles = [textwrap.fill(with_verdict(one["label"], one), _TITLE_WIDTH) for one in every]
    for axes, series, title in zip(beside, every, titles, strict=True):
        colour = colours[series["substrate"]]
        curves = [
            np.column_stack([series["place"], band / size]) for band in series["frequencies"].T
        ]
        axes.add_collection(LineCollection(curves, colors=colour, linewidths=0.5), autolim=False)
        axes.axhline(0, color="0.6", linewidth=0.5)
        axes.set_xticks(series.get("label_places", data["label_places"]), data["labels"])
        axes.grid(axis="x", linewidth=0.5)
        axes.set(xlim=(0, 1), title=title, xlabel="Wave vector")
        density.plot(series["dos"] * size, series["dos_frequencies"] / size, color=colour)
    low = min(min(one["frequencies"].min(), one["dos_frequencies"][0]) for one in every)
    high = max(series["dos_frequencies"][-1] for series in every)
    for axes in grid[0]:
        axes.set_ylim(low / size, high / size)
        axes.tick_params(labelleft=axes is beside[0])
    beside[0].set_ylabel(f"Frequency ({symbol})")
    density.set(xlabel=f"DOS (modes per {symbol})", xlim=(0, None))
    density.locator_params("x", nbins=3)
    extra_lines = max(title.count("\n") for title in titles)
    add_title(figure, twist_title(data["twist_angle"]), spare_lines=extra_lines)
    return figure
