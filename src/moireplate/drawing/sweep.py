"""Coefficients and distances against the twist angle."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from moireplate.basis import IN_PLANE, OUT_OF_PLANE
from moireplate.drawing.style import TWIST_LABEL, Data, panels, series_style, shared_legend


def plot_column(axes: Axes, data: Data, column: str, label: str, scale: float = 1.0) -> None:
    for series in data["series"].values():
        axes.plot(series["twist_deg"], scale * series[column], **series_style(series))
    axes.set_ylabel(label)


def in_plane(data: Data) -> Figure:
    figure, grid = panels(2, 2, 6.8, 5.2, sharex=True)
    for axes, name in zip(grid.flat, IN_PLANE, strict=True):
        plot_column(axes, data, f"{name}_top", f"{name}, top layer (pm)", 100)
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
