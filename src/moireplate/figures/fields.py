"""Data of the figures that show fields over the moiré cell."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from moireplate.core.constants import BOTTOM, TOP, Floats
from moireplate.plates.basis import mode_sum, select_families
from moireplate.plates.deformation import Deformation
from moireplate.plates.local_fields import LocalFields, grid_points
from moireplate.plates.projection import Projection
from moireplate.structure.geometry import HEXAGONAL, moire_vectors, reciprocal_vectors

_GRID = 72


def plate_mode_data() -> dict[str, Any]:
    """The summed field of each of the paper's families, with unit coefficients and L = 1."""
    cell = moire_vectors(1.0)
    points = grid_points(cell, _GRID).reshape(-1, 2)
    families = select_families()
    fields = [mode_sum(f, np.ones(3), points, reciprocal_vectors(cell)) for f in families]
    return {
        "cell": (cell, "L"),
        "families": ([family.name for family in families], "1"),
        "fields": (np.reshape(fields, (-1, _GRID, _GRID, 3)), "1"),
    }


def map_data(local: LocalFields, deformation: Deformation) -> dict[str, Any]:
    """One case's displacement, corrugation, stacking, rotation and strain."""
    first, second = reciprocal_vectors(3**0.5 * deformation.bond_length * HEXAGONAL)
    phases = local.stacking @ np.array([first, second, -first - second]).T
    xx, yy, xy = np.moveaxis(local.strain[TOP], -1, 0)
    return {
        "twist_angle": (deformation.twist_angle, "degree"),
        "cell": (local.cell, "Å"),
        "displacement_top": (local.displacement[TOP, ..., :2], "Å"),
        "height_top": (local.displacement[TOP, ..., 2], "Å"),
        "height_bottom": (local.displacement[BOTTOM, ..., 2], "Å"),
        "interlayer_distance": (local.interlayer_distance, "Å"),
        "distance_from_aa": (np.linalg.norm(local.stacking, axis=-1), "Å"),
        # +1 where the top layer is shifted by the bond (0, −a), and −1 for the opposite shift.
        "bernal_order": (np.sin(phases).sum(axis=-1) * 2 / 27**0.5, "1"),
        "rotation_top": (local.rotation[TOP], "degree"),
        "shear_top": (np.hypot((xx - yy) / 2, xy), "1"),
    }


def residual_data(projections: Sequence[Projection], angles: Sequence[float]) -> dict[str, Any]:
    """What the series leaves of each atom's displacement in the top layer, at each angle."""
    datasets: dict[str, Any] = {}
    for number, (projection, angle) in enumerate(zip(projections, angles, strict=True)):
        deformation = projection.deformation
        top = deformation.layers == TOP
        residual = projection.residual[top].astype(np.float32)
        group = f"angles/{number:02d}/"
        datasets |= {
            group + "twist_angle": (angle, "degree"),
            group + "sites": (around_origin(deformation.sites[top], deformation.cell), "Å"),
            group + "in_plane": (np.linalg.norm(residual[:, :2], axis=1), "Å"),
            group + "out_of_plane": (residual[:, 2], "Å"),
        }
    return datasets


def around_origin(sites: Floats, cell: Floats) -> Floats:
    """Each site (N, 2) at its image in the hexagon around the AA centre."""
    fractions = sites @ np.linalg.inv(cell) % 1
    images = (fractions[:, None] - [(0, 0), (0, 1), (1, 0), (1, 1)]) @ cell
    return images[np.arange(len(sites)), np.linalg.norm(images, axis=-1).argmin(axis=1)]
