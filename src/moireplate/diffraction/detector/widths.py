"""How wide an image's peaks are, before any is indexed."""

import math
from typing import Any

import numpy as np
from scipy import ndimage

from moireplate.core.constants import Flags, Floats, Integers
from moireplate.diffraction.detector.background import block_means

#: The half width at half maximum of a Gaussian, in standard deviations.
HALF_WIDTH = math.sqrt(2 * math.log(2))
_SPOTS = 24


def _roundest(values: Floats, noise: Floats) -> tuple[Integers, Floats]:
    """The places (spots, 2) that curve down most in every direction, and by how much over the
    noise. An edge, a ring and a halo curve little, or along one direction alone.
    """
    smooth = ndimage.gaussian_filter(values, 1.2)
    middle = smooth[1:-1, 1:-1]
    down = 2 * middle - smooth[2:, 1:-1] - smooth[:-2, 1:-1]
    along = 2 * middle - smooth[1:-1, 2:] - smooth[1:-1, :-2]
    mixed = (smooth[2:, 2:] + smooth[:-2, :-2] - smooth[2:, :-2] - smooth[:-2, 2:]) / 4
    gentlest, steepest = (
        (down + along) / 2 + s * np.hypot((down - along) / 2, mixed) for s in (-1, 1)
    )
    # A corner curves both ways too, but is on a slope.
    slope = np.hypot(smooth[2:, 1:-1] - smooth[:-2, 1:-1], smooth[1:-1, 2:] - smooth[1:-1, :-2]) / 2
    scores = np.where(
        (slope < steepest) & (gentlest > 0.1 * steepest), gentlest / noise[1:-1, 1:-1], 0
    )
    places, found = [], []
    for _ in range(_SPOTS):
        row, column = np.unravel_index(scores.argmax(), scores.shape)
        places.append((row + 1, column + 1))
        found.append(scores[row, column])
        scores[max(row - 6, 0) : row + 7, max(column - 6, 0) : column + 7] = 0
    return np.array(places), np.array(found)


def _clearest_spots(values: Floats, variance: Floats) -> tuple[Integers, int]:
    """Their rows and columns, and the binning at which they stand out most."""
    side = max(min(values.shape) // 700, 1)
    binned, best = block_means(values, side), (-1.0, np.zeros((0, 2), dtype=int), 1)
    while min(binned.shape) >= 48:
        noise = np.sqrt(variance[side // 2 :: side, side // 2 :: side]) / side
        places, scores = _roundest(binned, noise[: len(binned), : binned.shape[1]])
        # The very brightest may be the direct beam, so they are judged by the sixth.
        if scores[5] > best[0]:
            best = scores[5], side * places[scores >= 0.1 * scores[3]] + side // 2, side
        binned, side = block_means(binned, 2), 2 * side
    return best[1:]


def _above_its_rim(part: Floats) -> Floats:
    """Less the plane through its outermost pixels."""
    places = np.moveaxis(np.indices(part.shape), 0, -1)
    terms, rim = np.dstack([np.ones(part.shape), places]), np.ones(part.shape, dtype=bool)
    rim[1:-1, 1:-1] = False
    return part - terms @ np.linalg.lstsq(terms[rim], part[rim])[0]


def _squared_radius(part: Floats, middle: Any, level: float) -> float:
    """Of the outline at this share of the middle's height, across its narrow way."""
    top = part[middle].max()
    labels = ndimage.label(part >= min(level * top, top))[0]
    outline = np.argwhere(labels == labels[middle].flat[part[middle].argmax()])
    return 4 * float(np.linalg.eigvalsh(np.cov(outline.T, bias=True) + np.eye(2) / 12)[0])


def peak_width(values: Floats, variance: Floats, saturated: Flags) -> float:
    """The standard deviation in pixels, from the clearest spots. Unsaturated ones count first."""
    places, side = _clearest_spots(values, variance)
    reach, core = max(5 * side, 12), side + 1
    widths: dict[bool, list[float]] = {False: [], True: []}
    for row, column in places:
        low, left = max(row - reach, 0), max(column - reach, 0)
        near = np.s_[low : row + reach, left : column + reach]
        middle = tuple(slice(max(at - core, 0), at + core + 1) for at in (row - low, column - left))
        part, is_clipped = _above_its_rim(values[near]), bool(saturated[near][middle].any())
        half = _squared_radius(part, middle, 1 / 2)
        # A Gaussian falls by a factor of 2 over this much of the squared radius, at any height.
        fall = (_squared_radius(part, middle, 1 / 8) - half) / 2 if is_clipped else half
        widths[is_clipped].append(math.sqrt(max(fall, 0)) / HALF_WIDTH)
    enough = len(widths[False]) > 2 or not widths[True]
    return max(float(np.quantile(widths[not enough] or [1.0], 0.35)), 0.7)
