"""Coefficients and distances against the twist angle."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from moireplate.diffraction.peaks import RATIO_NAMES
from moireplate.drawing.stability import mark_doubts
from moireplate.drawing.style import (
    COLOURS,
    TWIST_LABEL,
    Data,
    log_scale,
    panels,
    series_style,
    shared_legend,
)
from moireplate.plates.basis import IN_PLANE, OUT_OF_PLANE

_FIT_MARKERS = "D^v<>P"


def plot_column(axes: Axes, data: Data, column: str, label: str, scale: float = 1.0) -> None:
    curves = data.get("model", {}).values()
    style: Any
    for series in data["series"].values():
        # Lines are the reduced model's where it has any, and else only guide the eye.
        style = series_style(series) | ({"linestyle": "none"} if curves else {})
        axes.plot(series["twist_deg"], scale * series[column], **style)
    for series in data["series"].values():
        mark_doubts(axes, series, scale * series[column])
    for curve in curves:
        style = series_style(curve) | {"marker": "", "label": None, "linewidth": 0.7}
        axes.plot(curve["twist_deg"], scale * curve[column], **style)
    if curves:
        axes.plot([], [], color="0.4", linewidth=0.7, label="Lines: reduced model")
    others = data.get("structures", {"label": []})
    for n, name in enumerate(others["label"]):
        style = {
            "marker": "*PXph8"[n % 6],
            "color": COLOURS[3 + n // 6 % 4],
            "label": f"File: {name}",
        }
        axes.plot(
            others["twist_deg"][n],
            scale * others[column][n],
            linestyle="none",
            markersize=7,
            **style,
        )
    axes.set_ylabel(label)


def plot_fits(axes: Axes, data: Data, column: str, scale: float = 1.0, pld: bool = False) -> None:
    """The fitted specimens, each under its own label while they are few."""
    if column not in (fits := data.get("fits", {})):
        return
    style: Any = {
        "color": "0.5" if pld else "black",
        "linestyle": "none",
        "elinewidth": 0.7,
        "capsize": 1.5,
    }
    few = len(fits["label"]) <= len(_FIT_MARKERS) and not pld
    for n, label in enumerate(fits["label"]):
        x, value = fits["twist_deg"][n], scale * fits[column][n]
        style["label"] = f"Fit: {label}" if few else "Fits, PLD model" if pld else "Fits"
        style["marker"] = _FIT_MARKERS[n] if few else "x" if pld else "D"
        if np.isfinite(value):
            across = np.nan_to_num(fits["twist_error_deg"][n])
            axes.errorbar(x, value, scale * fits[f"{column}_error"][n], across, **style)
        elif column == "T1":
            bound = scale * fits["T1_upper_bound"][n]
            axes.errorbar(x, bound, bound / 2, uplims=True, **style)


def ratios(data: Data) -> Figure:
    figure, grid = panels(2, 3, 7.6, 5.2, sharex=True)
    for axes, name in zip(grid.T.flat, RATIO_NAMES, strict=True):
        plot_column(axes, data, f"ratio_{name}", f"Spot {name[4]}: {name[6:]} peak over Bragg peak")
        plot_fits(axes, data, f"ratio_{name}")
        log_scale(axes)
    for axes in grid[-1]:
        axes.set_xlabel(TWIST_LABEL)
    shared_legend(figure)
    return figure


def in_plane(data: Data) -> Figure:
    figure, grid = panels(2, 2, 6.8, 5.2, sharex=True)
    for axes, name in zip(grid.flat, IN_PLANE, strict=True):
        plot_column(axes, data, f"{name}_top", f"{name}, top layer (pm)", 100)
        plot_fits(axes, data, f"pld_{name}", 100, pld=True)
        plot_fits(axes, data, name, 100)
    for axes in grid[-1]:
        axes.set_xlabel(TWIST_LABEL)
    shared_legend(figure)
    return figure


def interlayer_distance(data: Data) -> Figure:
    figure, grid = panels(1, 1, 4.2, 3.4)
    plot_column(grid[0, 0], data, "interlayer_distance_A", "Mean interlayer distance (Å)")
    grid[0, 0].set_xlabel(TWIST_LABEL)
    shared_legend(figure, columns=2)
    return figure


def interlayer_spring(data: Data) -> Figure:
    figure, grid = panels(1, 1, 4.2, 3.4)
    plot_column(grid[0, 0], data, "k_int_meV_A4", "Interlayer spring constant (meV/Å⁴)")
    grid[0, 0].set_xlabel(TWIST_LABEL)
    shared_legend(figure, columns=2)
    return figure


def out_of_plane(data: Data) -> Figure:
    figure, grid = panels(len(OUT_OF_PLANE), 2, 6.8, 8.0, sharex=True)
    for column, layer in zip(grid.T, ("top", "bottom"), strict=True):
        for axes, name in zip(column, OUT_OF_PLANE, strict=True):
            plot_column(axes, data, f"{name}_{layer}", f"{name} (pm)", 100)
        column[0].set_title(f"{layer.title()} layer")
        column[-1].set_xlabel(TWIST_LABEL)
    shared_legend(figure)
    return figure
