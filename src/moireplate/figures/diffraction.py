"""Data of the figures of diffraction patterns: computed from atoms, and fitted."""

import math
from typing import Any

import numpy as np

from moireplate.core.constants import Floats
from moireplate.diffraction.detector.cleaning import blocks
from moireplate.diffraction.detector.measurement import Measurement
from moireplate.diffraction.detector.volumes import SpotFit
from moireplate.diffraction.forward import Diffraction
from moireplate.diffraction.peaks import Peaks, peaks_around, ratio_peaks
from moireplate.diffraction.records import Fit
from moireplate.structure.reflections import spots_up_to, top_offset

_OVERVIEW, _TILE = 700, 64


def pattern_data(diffraction: Diffraction) -> dict[str, Any]:
    twist, bond = diffraction.twist_angle, diffraction.bond_length
    marked = ratio_peaks()
    opposite = Peaks(marked.spots, top_offset(marked.spots))
    k = marked.wave_vectors(twist, bond)
    bright = diffraction.intensities / diffraction.intensities[np.any(diffraction.k, axis=1)].max()
    return {
        "twist_angle": (twist, "degree"),
        "k": (diffraction.k, "1/Å"),
        "intensities": (bright, "1"),
        "marked": (k.reshape(3, 3, 2), "1/Å"),
        "middles": ((k + opposite.wave_vectors(twist, bond))[::3] / 2, "1/Å"),
    }


def check_data(label: str, fit: Fit, measured: Measurement) -> dict[str, Any]:
    """The indexed pattern, and each spot's data, model and residual, in units of its noise."""
    image, geometry = measured.image, measured.geometry
    noise = math.sqrt(np.median(image.variance[::8, ::8]))
    side = math.ceil(max(image.values.shape) / _OVERVIEW)
    # The brightest of each block, so that no sharp peak vanishes from the overview.
    overview = blocks((image.values - np.median(image.background[::8, ::8])) / noise, side)
    braggs = Peaks.joined(peaks_around(spot, 0) for spot in spots_up_to(4))

    def unbinned(positions: Floats) -> Floats:
        return (positions + 0.5) * image.binning - 0.5

    found = fit.columns()
    t1 = f"T1 < {fit.upper_bound or 0:.4f} Å"
    if fit.estimate:
        t1 = f"T1 = {found['T1']:.4f} ± {found['T1_error']:.4f} Å"
    return {
        "title": (f"{label}: twist {fit.twist_angle:.3f}°, {t1}", "1"),
        "overview": (overview.max(axis=(1, 3)), "1"),
        "overview_binning": (side * image.binning, "pixel"),
        "centre": (unbinned(geometry.centre), "pixel"),
        "braggs": (unbinned(geometry.positions(braggs)).reshape(-1, 2, 2), "pixel"),
        "foreign": (unbinned(measured.foreign), "pixel"),
        "spots": ([spot.peaks.spots[0] for spot in measured.spots], "1"),
        "places": ([unbinned(spot.bragg.mean(axis=0)) for spot in measured.spots], "pixel"),
        "tiles": ([_tiles(spot, noise) for spot in measured.spots], "1"),
    }


def _tiles(spot: SpotFit, noise: float) -> Floats:
    """(3, n, n), with NaN outside the fitted window."""
    low, extent = spot.pixels.min(axis=0), np.ptp(spot.pixels, axis=0) + 1
    side, level = extent.max(), np.median(spot.model - spot.signal)
    x, y = (spot.pixels - low + (side - extent) // 2).T
    square = np.full((3, side, side), np.nan, np.float32)
    square[:, y, x] = [(spot.data - level) / noise, (spot.model - level) / noise, spot.residuals]
    picks = (np.arange(_TILE) + 0.5) * side // _TILE
    return square[:, picks.astype(int)][:, :, picks.astype(int)]
