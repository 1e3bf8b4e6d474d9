"""Bands with the density of states, and the Γ modes' weights and shapes."""

import numpy as np
from matplotlib.figure import Figure

from moireplate.core.constants import BOTTOM, LAYERS, TOP
from moireplate.drawing.fields import arrows, frame_cell, shade
from moireplate.drawing.stability import case_title, with_verdict
from moireplate.drawing.style import COLOURS, Data, panels, shared_legend, substrate_colour

#: In-plane components share the colours of out-of-plane ones, and are hatched.
_COMPONENTS = {
    **{name: (COLOURS[n], "") for n, name in enumerate(("Z1", "Z3", "Z4", "Z7", "higher Z"))},
    **{
        name: (COLOURS[n], "////")
        for n, name in enumerate(("T1", "L1", "T3", "T4", "other in-plane"))
    },
    "rigid": ("0.25", ""),
    "remainder": ("0.85", ""),
}


def bands(data: Data) -> Figure:
    every = list(data["series"].values())
    figure, grid = panels(
        1,
        len(every) + 1,
        2.6 * len(every) + 1.8,
        4.8,
        sharey=True,
        width_ratios=[2] * len(every) + [1],
    )
    *beside, density = grid[0]
    for axes, series in zip(beside, every, strict=True):
        colour = substrate_colour(series["substrate"])
        axes.plot(series["place"], series["frequencies"], color=colour, linewidth=0.5)
        axes.axhline(0, color="0.6", linewidth=0.5)
        axes.set_xticks(data["label_places"], data["labels"])
        axes.grid(axis="x", linewidth=0.5)
        title = with_verdict(series["label"], series).replace(" (saddle", "\n(saddle")
        axes.set(xlim=(0, 1), title=title, xlabel="Wave vector")
        density.plot(series["dos"], series["dos_frequencies"], color=colour)
    low, high = (np.array([series["dos_frequencies"][end] for series in every]) for end in (0, -1))
    lowest = min(series["frequencies"].min() for series in every)
    beside[0].set(ylabel="Frequency (GHz)", ylim=(min(low.min(), lowest), high.max()))
    density.set(xlabel="DOS (modes per GHz)", xlim=(0, None))
    figure.suptitle(f"θ = {data['twist_angle']:.4f}°")
    return figure


def weights(data: Data) -> Figure:
    windows = list(data["windows"].values())
    sizes = [len(window["modes"]) + 2 for window in windows]
    figure, grid = panels(2, len(windows), 8.4, 5.0, sharex="col", sharey=True, width_ratios=sizes)
    for column, window in zip(grid.T, windows, strict=True):
        for axes, layer in zip(column, (TOP, BOTTOM), strict=True):
            parts = window["weights"][:, layer].T
            bases = parts.cumsum(axis=0) - parts
            for name, part, base in zip(data["components"], parts, bases, strict=True):
                colour, hatch = _COMPONENTS[name]
                # Bars too thin to see are most of them, and most of the time to draw.
                seen = (part > 1e-3) | (part == part.max())
                axes.bar(
                    window["modes"][seen],
                    part[seen],
                    bottom=base[seen],
                    color=colour,
                    hatch=hatch,
                    label=name,
                )
            axes.set_ylabel(f"Weight in the {LAYERS[layer]} layer")
            axes.xaxis.get_major_locator().set_params(integer=True)
            axes.label_outer()
        low, high = window["frequencies"][[0, -1]]
        column[0].set_title(f"{low:.0f} to {high:.0f} GHz")
        column[1].set_xlabel("Mode number")
    shared_legend(figure, columns=1, place="outside right center")
    figure.suptitle(case_title(data))
    return figure


def mode_shapes(data: Data) -> Figure:
    count, cell = len(data["modes"]), data["cell"]
    figure, grid = panels(2, count, 1.75 * count + 1.6, 4.3, sharex=True, sharey=True)
    for number, (column, fields) in enumerate(zip(grid.T, data["fields"], strict=True)):
        for axes, layer in zip(column, (TOP, BOTTOM), strict=True):
            image = shade(axes, cell, fields[layer, ..., 2], None, signed=True)
            image.set_clim(-1, 1)
            if np.abs(fields[..., :2]).max() > 0.2:
                arrows(axes, cell, fields[layer], "black")
            frame_cell(axes, cell, "Å")
            axes.set_ylabel(f"{LAYERS[layer].title()} layer, y (Å)")
            axes.label_outer()
        name, frequency = data["names"][number], data["frequencies"][number]
        column[0].set_title(f"{data['modes'][number]}: {name}, {frequency:.0f} GHz")
    figure.colorbar(image, ax=grid, label="w over the largest displacement", shrink=0.8)
    figure.suptitle(case_title(data))
    return figure
