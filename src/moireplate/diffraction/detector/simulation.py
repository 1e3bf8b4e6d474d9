"""A detector image of the four-coefficient model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import scipy

from moireplate.core.constants import Floats, Integers
from moireplate.core.errors import check_range
from moireplate.diffraction.detector.geometry import Geometry
from moireplate.diffraction.detector.options import LARGEST_SIDE
from moireplate.diffraction.forward import PlateScattering, layer_phase, wavelength
from moireplate.diffraction.peaks import SCREENING, Peaks, peaks_around
from moireplate.structure.brillouin import ring_number, spots_up_to
from moireplate.structure.geometry import rotation

#: The first ring's radius as a share of the image's side, which leaves room for the third.
_RADIUS = 0.22


@dataclass(frozen=True)
class Exposure:
    """An exposure describes the microscope and the detector of a simulated image.

    Parameters
    ----------
    size
        The image's side in pixels.
    rotation
        The pattern's rotation in degrees, from +x (columns) towards +y (rows).
    centre
        The direct beam's position in pixels. By default it is in the middle.
    width
        The peaks' standard deviation in pixels. By default it is 0.8 to 1.5, to suit the twist.
    background
        The background in counts per pixel.
    dose
        The counts in all the diffracted peaks together.
    tilt
        The specimen's tilt in degrees.
    tilt_direction
        The direction across the tilt's axis, in degrees.
    energy
        The beam energy in keV.
    seed
        The seed of the noise.
    """

    size: int = 2048
    rotation: float = 0.0
    centre: Annotated[Sequence[float] | None, "--centre --center X Y"] = None
    width: float | None = None
    background: float = 10.0
    dose: float = 1e7
    tilt: float = 0.0
    tilt_direction: float = 0.0
    energy: float = 200.0
    seed: int = 0

    def __post_init__(self) -> None:
        check_range("The size", self.size, 64, LARGEST_SIDE, " pixels")
        check_range("The peak width", 1 if self.width is None else self.width, 0.3, 50, " pixels")
        check_range("The background", self.background, 0, 1e8, " counts")
        check_range("The dose", self.dose, 0, 1e11, " counts")
        check_range("The tilt", self.tilt, -30, 30, "°")
        check_range("The beam energy", self.energy, 10, 3000, " keV")
        check_range("The seed", self.seed, 0, 2**63)
        for angle in (self.rotation, self.tilt_direction):
            check_range("A direction", angle, -360, 360, "°")
        for coordinate in self.centre or ():
            check_range("A coordinate of the centre", coordinate, 0, self.size, " pixels")


def simulate(twist_angle: float, coefficients: Floats, exposure: Exposure) -> Integers:
    """Return Poisson counts (size, size) for the top layer's T1, L1, T3 and T4 in Å."""
    centre = np.array(exposure.centre or [(exposure.size - 1) / 2] * 2)
    geometry = Geometry(centre, _RADIUS * exposure.size, exposure.rotation, twist_angle)
    peaks = Peaks.joined(peaks_around(spot, 28) for spot in spots_up_to(9))
    scattering = PlateScattering(twist_angle, peaks)
    across = math.radians(exposure.tilt_direction - exposure.rotation)
    slope = math.tan(math.radians(exposure.tilt)) * rotation(across)[:2, 0]
    phases = layer_phase(scattering.k, slope, wavelength(exposure.energy))
    counts = scattering.intensities(coefficients, phases)
    counts *= np.where(ring_number(peaks.spots) % 3 == 0, 4, 1)
    counts /= (1 + (scattering.k**2).sum(axis=1) / SCREENING**2) ** 2
    counts *= exposure.dose / counts.sum()
    width = exposure.width or float(np.clip(geometry.spacing / 5, 0.8, 1.5))
    image = np.full((exposure.size,) * 2, float(exposure.background))
    _add_gaussians(image, geometry.positions(peaks), counts, width)
    _add_gaussians(image, centre[None], 3 * counts.max(keepdims=True), width)
    return np.random.default_rng(exposure.seed).poisson(image)


def _add_gaussians(image: Floats, positions: Floats, intensities: Floats, width: float) -> None:
    """Add Gaussian peaks to the image, each integrated over every pixel."""
    extent = math.ceil(7 * width)
    for position, intensity in zip(positions, intensities, strict=True):
        low, high = (
            np.clip(position.astype(int) + d, 0, len(image)) for d in (-extent, extent + 1)
        )
        x, y = (
            np.diff(scipy.special.ndtr((np.arange(start, stop + 1) - 0.5 - at) / width))
            for start, stop, at in zip(low, high, position, strict=True)
        )
        image[low[1] : high[1], low[0] : high[0]] += intensity * np.outer(y, x)
