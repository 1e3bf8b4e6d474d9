"""Fields over the moiré cell, drawn around the AA centre."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from scipy.ndimage import map_coordinates
from scipy.spatial import KDTree

from moireplate.core.constants import Floats
from moireplate.drawing.stability import case_title
from moireplate.drawing.style import DIVERGING, SEQUENTIAL, Data, colour_bar, fixed_panels, panels

#: Half the side of the window, in cell lengths.
_WINDOW = 0.62
_PIXELS = 300


def _tiled(cell: Floats, field: Floats, stride: int = 1) -> tuple[Floats, Floats, Floats]:
    """x, y and the values of a periodic grid, over the four cells that meet at the origin."""
    size = len(field)
    steps = np.arange(-size, size + 1, stride)
    i, j = np.meshgrid(steps, steps, indexing="ij")
    x, y = np.moveaxis(np.stack([i, j], axis=-1) / size @ cell, -1, 0)
    return x, y, field[i % size, j % size]


def frame_cell(axes: Axes, cell: Floats, unit: str) -> None:
    """Limits, labels, and the hexagon whose corners are the AB and BA domains."""
    length = float(np.linalg.norm(cell[0]))
    corners = length / np.sqrt(3) * np.exp(1j * np.pi / 3 * np.arange(7))
    axes.plot(corners.real, corners.imag, color="0.45", linewidth=0.5)
    limits = (-_WINDOW * length, _WINDOW * length)
    axes.set(xlim=limits, ylim=limits, aspect="equal", xlabel=f"x ({unit})", ylabel=f"y ({unit})")


def colour_scale(signed: bool) -> dict[str, Any]:
    return {"cmap": DIVERGING, "norm": CenteredNorm()} if signed else {"cmap": SEQUENTIAL}


def shade(axes: Axes, cell: Floats, field: Floats, label: str | None, signed: bool = False) -> Any:
    # An image of the window's pixels draws far faster than a skewed mesh.
    half = _WINDOW * float(np.linalg.norm(cell[0]))
    line = np.linspace(-half, half, _PIXELS)
    on_grid = np.stack(np.meshgrid(line, line), axis=-1) @ np.linalg.inv(cell) * len(field)
    pixels = map_coordinates(field, np.moveaxis(on_grid, -1, 0), order=1, mode="grid-wrap")
    extent = (-half, half, -half, half)
    image = axes.imshow(
        pixels, origin="lower", extent=extent, interpolation="none", **colour_scale(signed)
    )
    if label is not None:
        colour_bar(axes, image, label)
    return image


def arrows(axes: Axes, cell: Floats, field: Floats, colour: str) -> None:
    x, y, vectors = _tiled(cell, field, stride=len(field) // 18)
    longest = np.linalg.norm(vectors[..., :2], axis=-1).max() or 1.0
    scale = 15 * longest / np.linalg.norm(cell[0])
    axes.quiver(
        *(x, y, vectors[..., 0], vectors[..., 1]),
        **{"color": colour, "pivot": "mid", "angles": "xy", "scale_units": "xy", "scale": scale},
    )


def plate_modes(data: Data) -> Figure:
    figure, grid = panels(3, 3, 7.2, 6.8, sharex=True, sharey=True)
    cell = data["cell"]
    for axes, name, field in zip(grid.flat, data["families"], data["fields"], strict=True):
        if name.startswith("Z"):
            levels = np.linspace(-3.001, 3.001, 13)
            contours = axes.contourf(*_tiled(cell, field[..., 2]), levels, cmap=DIVERGING)
        else:
            arrows(axes, cell, field, "black")
        axes.set_title(name)
        frame_cell(axes, cell, "L")
        axes.label_outer()
    figure.colorbar(contours, ax=grid, label="w / B", shrink=0.5, ticks=range(-3, 4))
    return figure


def maps(data: Data) -> Figure:
    figure, grid = fixed_panels(2, 4, 0.85, sharex=True, sharey=True)
    cell, displacement = data["cell"], data["displacement_top"]
    layout = [
        (
            "In-plane displacement, top",
            100 * np.linalg.norm(displacement, axis=-1),
            "|u| (pm)",
            False,
        ),
        ("Corrugation, top", 100 * data["height_top"], "w (pm)", True),
        ("Corrugation, bottom", 100 * data["height_bottom"], "w (pm)", True),
        ("Interlayer distance", data["interlayer_distance"], "d (Å)", False),
        ("Stacking: shift from AA", data["distance_from_aa"], "|δ| (Å)", False),
        ("Stacking: Bernal domains", data["bernal_order"], "BA (−1) to AB (+1)", True),
        ("Added rotation, top", data["rotation_top"], "ω (°)", True),
        ("Principal shear strain, top", 100 * data["shear_top"], "ε (%)", False),
    ]
    for axes, (title, field, label, signed) in zip(grid.flat, layout, strict=True):
        shade(axes, cell, field, label, signed)
        axes.set_title(title)
        frame_cell(axes, cell, "Å")
        axes.label_outer()
    arrows(grid[0, 0], cell, displacement, "white")
    figure.suptitle(case_title(data))
    return figure


def _shade_atoms(axes: Axes, sites: Floats, values: Floats, style: dict[str, Any]) -> Any:
    """Gives each pixel the value of its nearest atom, and leaves those beyond the atoms blank."""
    half = 1.02 * float(np.abs(sites).max())
    line = np.linspace(-half, half, _PIXELS)
    tree = KDTree(sites)
    bond = np.median(tree.query(sites[:100], k=2)[0][:, 1])
    grid = np.stack(np.meshgrid(line, line), axis=-1)
    pixels = np.append(values, np.nan)[tree.query(grid, distance_upper_bound=1.05 * bond)[1]]
    extent = (-half, half, -half, half)
    return axes.imshow(pixels, origin="lower", extent=extent, interpolation="none", **style)


def residuals(data: Data) -> Figure:
    angles = list(data["angles"].values())
    columns = min(len(angles), 4)
    rows = -(-len(angles) // columns)
    figure, grid = fixed_panels(2 * rows, columns, 1.35)
    for axes in grid.flat:
        axes.set_visible(False)
    parts = (("in_plane", "In-plane residual (pm)"), ("out_of_plane", "Out-of-plane residual (pm)"))
    for number, one in enumerate(angles):
        for offset, (key, label) in enumerate(parts):
            axes = grid[2 * (number // columns) + offset, number % columns]
            style = colour_scale(signed=key == "out_of_plane")
            mesh = _shade_atoms(axes, one["sites"], 100 * one[key], style)
            colour_bar(axes, mesh, label)
            title = f"θ = {one['twist_angle']:.2f}°"
            axes.set(visible=True, aspect="equal", xlabel="x (Å)", ylabel="y (Å)", title=title)
    figure.suptitle(f"{data['label']}, top layer")
    return figure
