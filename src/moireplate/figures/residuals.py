"""The top layer's displacement minus its truncated series, at each angle."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import scipy

from moireplate.core.constants import BOND_LENGTH, Floats, Integers
from moireplate.figures.style import Data, add_title, colour_bar, panels, row_lengths, twist_title
from moireplate.figures.window import show
from moireplate.structure.geometry import around_origin

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from moireplate.io.results.hdf5 import Datasets
    from moireplate.plates.projection import Projection

_COLUMNS, _PIXELS = 4, 140


def data(projections: Sequence[Projection], angles: Sequence[float], label: str) -> Datasets:
    """Return the residuals on the moiré nearest to the top layer, folded into one moiré cell."""
    datasets: dict[str, tuple[object, str]] = {"label": (label, "1")}
    for number, (whole, angle) in enumerate(zip(projections, angles, strict=True)):
        top = whole.deformation.layer_count - 1
        projection = whole.nearest_to(top)
        deformation = projection.deformation
        atoms = deformation.layers == top
        residual = projection.residual[atoms].astype(np.float32)
        group = f"angles/{number:02d}/"
        datasets |= {
            group + "twist_angle": (angle, "degree"),
            group + "mirrored": (np.linalg.det(deformation.frame) < 0, "1"),
            group + "bond_length": (deformation.bond_length, "Å"),
            group + "sites": (around_origin(deformation.sites[atoms], deformation.cell), "Å"),
            group + "in_plane": (np.linalg.norm(residual[:, :2], axis=1), "Å"),
            group + "out_of_plane": (residual[:, 2], "Å"),
        }
    return datasets


def _stencil(sites: Floats, half: float, bond_length: float) -> tuple[Integers, Floats]:
    """Return each pixel's nearest atoms and their weights, (y, x, atoms), NaN outside the cell.

    The two sublattices' residuals differ, and drawn atom by atom they would show as triangles. A
    Gaussian of about a bond takes their mean.
    """
    line = np.linspace(-half, half, _PIXELS)
    pixels = np.stack(np.meshgrid(line, line), axis=-1)
    tree = scipy.spatial.KDTree(sites, balanced_tree=False)
    distances, atoms = tree.query(pixels, min(14, len(sites)), distance_upper_bound=4 * bond_length)
    weights = np.exp(-0.5 * (distances.clip(max=8 * bond_length) / (0.8 * bond_length)) ** 2)
    weights[distances[..., 0] > 1.05 * bond_length] = np.nan
    return atoms.clip(max=len(sites) - 1), weights / weights.sum(axis=-1, keepdims=True)


def draw(data: Data) -> Figure:
    angles = list(data["angles"].values())
    two_each = [count for count in row_lengths(len(angles), _COLUMNS) for _ in range(2)]
    figure, grid = panels(two_each, 1.35, 1.35, (1.0, 0.68), right=0.7, dpi=170)
    components = (("in_plane", "In the plane (pm)"), ("out_of_plane", "Along z (pm)"))
    for number, case in enumerate(angles):
        half = 1.02 * float(np.abs(case["sites"]).max())
        atoms, weights = _stencil(case["sites"], half, case.get("bond_length", BOND_LENGTH))
        title = twist_title(case["twist_angle"], 2) + (", mirrored" if case.get("mirrored") else "")
        for offset, (key, label) in enumerate(components):
            axes = grid[2 * (number // _COLUMNS) + offset][number % _COLUMNS]
            pixels = 100 * (case[key][atoms] * weights).sum(axis=-1)
            colour_bar(axes, show(axes, pixels, half, signed=key == "out_of_plane"), label)
            axes.set(xlabel="x (Å)", ylabel="y (Å)" * (number % _COLUMNS == 0), title=title)
    add_title(figure, f"{data['label']}: the top layer's residual")
    return figure
