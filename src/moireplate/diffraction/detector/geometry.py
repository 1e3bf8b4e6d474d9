"""How the two layers' reciprocal lattices lie on the detector.

Positions are (x, y) = (column, row), in pixels from the middle of the first pixel, and angles
run from +x towards +y.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy

from moireplate.core.constants import Floats
from moireplate.diffraction.peaks import Peaks
from moireplate.structure.brillouin import RECIPROCAL
from moireplate.structure.geometry import rotation

_SIZES = {"centre": 2, "radius": 1, "rotation": 1, "twist": 1, "ellipticity": 2, "strain": 3}


@dataclass(frozen=True)
class Geometry:
    centre: Floats
    #: The first ring's radius in pixels.
    radius: float
    #: The rotation of the layers' mean lattice, and the twist between them, in degrees.
    rotation: float
    twist: float
    #: The ring's long axis over its short one, less 1, times (cos 2φ, sin 2φ) of the long axis.
    ellipticity: Floats = field(default_factory=lambda: np.zeros(2))
    #: The "top" layer's xx, yy and xy against the other, in real space and the image's axes.
    strain: Floats = field(default_factory=lambda: np.zeros(3))

    def distortion(self) -> Floats:
        along, across = self.ellipticity / 2
        return np.array([[1 + along, across], [across, 1 - along]])

    def bases(self) -> Floats:
        """Return each layer's b1 and b2 as rows (layer, 2, 2), in pixels."""
        xx, yy, xy = self.strain
        return np.array(
            [
                self.radius
                * RECIPROCAL
                @ rotation(math.radians(self.rotation + side * self.twist))[:2, :2].T
                @ (np.eye(2) - side * np.array([[xx, xy], [xy, yy]]))
                @ self.distortion()
                for side in (-0.5, 0.5)
            ]
        )

    def moire_basis(self) -> Floats:
        """Return G(1,0) and G(0,1) as rows, in pixels."""
        bottom, top = self.bases()
        return (top - bottom)[::-1] * [[-1], [1]]

    @property
    def spacing(self) -> float:
        """The spacing is the distance between the closest superlattice peaks, in pixels."""
        shortest = np.array([[1, 0], [0, 1], [1, -1]]) @ self.moire_basis()
        return float(np.linalg.norm(shortest, axis=1).min())

    @property
    def moire_distortion(self) -> float:
        """The heterostrain over the twist in radians measures how distorted the moiré is."""
        return float(np.linalg.norm(self.strain * [1, 1, 2**0.5])) / math.radians(self.twist)

    def positions(self, peaks: Peaks) -> Floats:
        return self.centre + peaks.spots @ self.bases()[0] + peaks.offsets @ self.moire_basis()

    def in_specimen(self, radius: float) -> "Geometry":
        """Return the undistorted geometry in the lattice's own frame, with this first ring."""
        xx, yy, xy = self.strain
        axes = rotation(math.radians(self.rotation))[:2, :2]
        (xx, xy), (_, yy) = axes.T @ [[xx, xy], [xy, yy]] @ axes
        return Geometry(np.zeros(2), radius, 0.0, self.twist, strain=np.array([xx, yy, xy]))

    def principal_strains(self) -> tuple[float, float, float]:
        """Return the larger strain by size, the other, and the first's direction (0° to 180°)."""
        xx, yy, xy = self.strain
        values, axes = np.linalg.eigh([[xx, xy], [xy, yy]])
        larger = int(np.abs(values).argmax())
        direction = math.degrees(math.atan2(axes[1, larger], axes[0, larger])) % 180
        return float(values[larger]), float(values[1 - larger]), direction

    def rescaled(self, factor: float) -> "Geometry":
        """Return the geometry on a detector whose pixels are `factor` times smaller."""
        return replace(self, centre=(self.centre + 0.5) * factor - 0.5, radius=self.radius * factor)


def ellipse_components(amount: float, angle: float) -> Floats:
    return amount * np.array([math.cos(math.radians(2 * angle)), math.sin(math.radians(2 * angle))])


def fit_geometry(
    start: Geometry, peaks: Peaks, positions: Floats, errors: Floats, held: Iterable[str] = ()
) -> Geometry:
    """Fit all fields but those `held` to the peaks' positions (peaks, 2) and errors, in pixels."""
    free = [name for name in _SIZES if name not in held]
    if not free:
        return start
    edges = np.cumsum([_SIZES[name] for name in free])
    initial = np.hstack([getattr(start, name) for name in free])

    def unpacked(values: Floats) -> Geometry:
        pieces = zip(free, np.split(values, edges[:-1]), strict=True)
        changes: dict[str, Any] = {name: v if len(v) > 1 else float(v[0]) for name, v in pieces}
        return replace(start, **changes)

    def misses(values: Floats) -> Floats:
        # The weak restraint to the start settles what too few spots leave open.
        off = (unpacked(values).positions(peaks) - positions) / errors[:, None]
        return np.append(off, 0.01 * (values - initial))

    return unpacked(scipy.optimize.least_squares(misses, initial, x_scale="jac", method="lm").x)
