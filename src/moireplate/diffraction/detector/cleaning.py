"""From stored pixels to linear counts, which of them to trust, and how wide their peaks are."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from moireplate.core.constants import Flags, Floats, Integers
from moireplate.core.errors import MoireplateError
from moireplate.diffraction.detector.response import (
    Response,
    background_of,
    block_means,
    noise_law,
    shadow_of,
    smallest_step,
)

#: An overlay of fewer pixels cannot be told from a saturated peak, and does no harm.
_LEAST_AREA = 12
#: Saturated peaks, even several that touch, fill more than this share of their ellipse of inertia.
_THIN_STROKES = 0.7
#: A bar is this many times as long as it is high, and this share of the image's side at least.
_BAR_ASPECT, _BAR_LENGTH = 4, 1 / 20
#: A bar's caption lies within this share of the image's side from it.
_CAPTION = 0.12
#: Images are binned while their peaks keep a standard deviation of this many pixels.
_NARROWEST = 1.4
#: An 8-bit image has fewer levels than this, even as a mean of three colours.
_FEW_LEVELS = 1000
#: The half width at half maximum of a Gaussian, in standard deviations.
HALF_WIDTH = math.sqrt(2 * math.log(2))
#: The peaks' width is measured on this many spots.
_SPOTS = 24


@dataclass(frozen=True)
class CleanedImage:
    """A cleaned image is binned by `binning`, and its bad pixels hold the background."""

    values: Floats
    usable: Flags
    saturated: Flags
    #: The share of each binned pixel that held the image's lowest value.
    at_floor: Floats
    #: The smooth background, and the variance of a pixel there.
    background: Floats
    variance: Floats
    #: The peaks' standard deviation, in binned pixels.
    width: float
    binning: int
    #: The response that converted the stored values into these.
    response: Response
    is_logarithmic: bool
    is_inverted: bool
    has_overlay: bool
    #: Whether the stored values are too coarse to show the background's noise.
    is_coarse: bool

    def with_response(self, response: Response) -> "CleanedImage":
        values = response.counts(self.response.stored(self.values))
        background, variance = background_of(values)
        return replace(
            self, values=values, background=background, variance=variance, response=response
        )


def darkness(pixels: Any) -> float:
    """Return the share of the range above the median, which is small if it is inverted."""
    with np.errstate(invalid="ignore", over="ignore"):
        sample = pixels[::2, ::2].astype(np.float32)
    if not (sample := sample[np.isfinite(sample)]).size:
        return 1.0
    low, middle, high = np.quantile(sample[:: 1 + sample.size // 300_000], [1e-4, 0.5, 1 - 1e-4])
    return float((high - middle) / (high - low)) if high > low else 1.0


def _scaled(pixels: Any, mask: Flags | None, invert: bool) -> tuple[Floats, Flags]:
    """Return the values from 0 to 1, whatever their offset and gain, and which pixels hold none."""
    with np.errstate(invalid="ignore", over="ignore"):
        values = pixels.astype(np.float32)
    bad = ~np.isfinite(values) if mask is None else ~np.isfinite(values) | mask
    if pixels.dtype.kind in "iu" and pixels.dtype.itemsize >= 4:
        # Counting detectors mark their gaps with the largest number.
        bad |= pixels == np.iinfo(pixels.dtype).max
    if bad.any() and not bad.all():
        values[bad] = np.median(values[~bad][::7])
    if bad.all() or np.ptp(values) == 0:
        raise MoireplateError("The image is blank.", "Check the file, the frame and any mask.")
    values = values.max() - values if invert else values
    # A few dead or wild pixels must not set the zero.
    values -= np.quantile(values.ravel()[:: 1 + values.size // 300_000], 1e-3, method="lower")
    return values / np.abs(values).max(), bad


def clean(
    pixels: Any, mask: Flags | None = None, gamma: float | None = None, invert: bool = False
) -> CleanedImage:
    """Make the values linear in the counts, flag the bad pixels, and bin the image.

    `mask` is true at the pixels to leave out. Without a `gamma`, the noise may suggest one.
    """
    values, bad = _scaled(pixels, mask, invert)
    if (overlay := _overlays_in(values)).any():
        values[overlay], bad = np.median(values[::7, ::7]), bad | overlay
    law, step, at_floor = noise_law(values), smallest_step(values), values == 0
    power = 1 / gamma if gamma else law.power
    if law.log_rate and not gamma:
        values = np.exp(np.float32(min(law.log_rate, 25)) * (values - 1))
    values = Response(power).counts(values)
    background, variance = background_of(values)
    # Sparse counts have little variance too, but so many levels that no faint peak is rounded.
    has_few_levels = power == 1 and np.ptp(values) < _FEW_LEVELS * step
    is_coarse = bool(has_few_levels and np.median(variance[::8, ::8]) < 0.3 * step**2)
    values[bad] = background[bad]
    bad |= _mend_spikes(values, background, variance)
    saturated = _saturated(values)
    width = _peak_width(values, variance, saturated)
    if (binning := max(1, int(width / _NARROWEST))) > 1:
        values, at_floor = block_means(values, binning), block_means(at_floor, binning)
        bad, saturated = (block_means(flags, binning) > 0 for flags in (bad, saturated))
        background, variance = background_of(values)
    usable = ~(bad | saturated | shadow_of(values, background, variance))
    found = Response(power), bool(law.log_rate), invert, bool(overlay.any()), is_coarse
    return CleanedImage(
        values, usable, saturated, at_floor, background, variance, width / binning, binning, *found
    )


def _saturated(values: Floats) -> Flags:
    """Flag the pixels at the highest value, if they are more than one peak's top."""
    at_top = values == values.max()
    if (count := at_top.sum()) >= 6:
        return at_top
    touching = (at_top[1:] & at_top[:-1]).any() or (at_top[:, 1:] & at_top[:, :-1]).any()
    return at_top & bool(count >= 3 and touching)


def _mend_spikes(values: Floats, background: Floats, variance: Floats) -> Flags:
    """Flag hot and dead pixels, alone or in pairs, and give them their neighbours' median."""
    rows, columns = np.nonzero(np.abs(values - background) > 8 * np.sqrt(variance))
    down, along = np.delete(np.indices((3, 3)).reshape(2, -1) - 1, 4, axis=1)
    around = values[
        (rows[:, None] + down).clip(0, len(values) - 1),
        (columns[:, None] + along).clip(0, values.shape[1] - 1),
    ]
    around.sort(axis=1)
    base, own = background[rows, columns], values[rows, columns]
    noise = np.sqrt(variance[rows, columns])
    hot = own - base > 6 * (around[:, -3] - base).clip(min=noise)
    spikes = hot | (own < np.minimum(base, around[:, 3] - 8 * noise))
    values[rows[spikes], columns[spikes]] = around[spikes, 4]
    found = np.zeros(values.shape, dtype=bool)
    found[rows[spikes], columns[spikes]] = True
    return found


def _is_cut_out(values: Floats, own: Flags, top: float) -> bool:
    """Tell whether the image is back at its background two pixels away. A peak has flanks."""
    near, further = (scipy.ndimage.binary_dilation(own, np.ones((3, 3)), n) for n in (1, 2))
    rim, level = values[further & ~near], float(np.quantile(values, 0.1))
    return bool(rim.size and np.median(rim) - level < 0.05 * (top - level))


def _overlays_in(values: Floats) -> Flags:
    """Flag a scale bar or text burned in at the brightest value, with a margin for soft edges."""
    top, found = float(values.max()), np.zeros(values.shape, dtype=bool)
    if (at_top := values == top).sum() < _LEAST_AREA:
        return found
    labels, side = scipy.ndimage.label(at_top, np.ones((3, 3)))[0], min(values.shape)
    bars, others = [], []
    for number, (rows, columns) in enumerate(scipy.ndimage.find_objects(labels), start=1):
        height, length = rows.stop - rows.start, columns.stop - columns.start
        if height * length < _LEAST_AREA:
            continue
        box = tuple(slice(max(one.start - 3, 0), one.stop + 3) for one in (rows, columns))
        own = labels[box] == number
        if not _is_cut_out(values[box], own, top):
            continue
        inertia = np.cov(np.nonzero(own), bias=True) + np.eye(2) / 12
        is_long = length > max(_BAR_ASPECT * height, _BAR_LENGTH * side)
        if is_long or own.sum() < _THIN_STROKES * 4 * np.pi * np.sqrt(np.linalg.det(inertia)):
            found[box] = True
            bars += [box] * is_long
        else:
            others.append(box)
    for box in others:
        for bar in bars:
            gaps = (max(a.start - b.stop, b.start - a.stop) for a, b in zip(box, bar, strict=True))
            found[box] |= next(gaps) < _CAPTION * side and next(gaps) < 0
    return found


def _roundest(values: Floats, noise: Floats) -> tuple[Integers, Floats]:
    """Return the places (spots, 2) that curve down most in every direction, and their scores.

    An edge, a ring and a halo curve little, or along one direction alone.
    """
    smooth = scipy.ndimage.gaussian_filter(values, 1.2)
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
    """Return the clearest spots' rows and columns, and the binning at which they are clearest."""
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


def _above_its_rim(patch: Floats) -> Floats:
    """Subtract the plane through a patch's outermost pixels."""
    places = np.moveaxis(np.indices(patch.shape), 0, -1)
    terms, rim = np.dstack([np.ones(patch.shape), places]), np.ones(patch.shape, dtype=bool)
    rim[1:-1, 1:-1] = False
    return patch - terms @ np.linalg.lstsq(terms[rim], patch[rim])[0]


def _squared_radius(patch: Floats, middle: Any, level: float) -> float:
    """Return the squared minor radius of the outline at this share of the middle's height."""
    top = patch[middle].max()
    labels = scipy.ndimage.label(patch >= min(level * top, top))[0]
    outline = np.argwhere(labels == labels[middle].flat[patch[middle].argmax()])
    return 4 * float(np.linalg.eigvalsh(np.cov(outline.T, bias=True) + np.eye(2) / 12)[0])


def _peak_width(values: Floats, variance: Floats, saturated: Flags) -> float:
    """Return the clearest spots' standard deviation in pixels, preferring unsaturated ones."""
    places, side = _clearest_spots(values, variance)
    extent, core = max(5 * side, 12), side + 1
    widths: dict[bool, list[float]] = {False: [], True: []}
    for row, column in places:
        low, left = max(row - extent, 0), max(column - extent, 0)
        near = np.s_[low : row + extent, left : column + extent]
        middle = tuple(slice(max(at - core, 0), at + core + 1) for at in (row - low, column - left))
        patch, is_clipped = _above_its_rim(values[near]), bool(saturated[near][middle].any())
        half = _squared_radius(patch, middle, 1 / 2)
        # A Gaussian falls by a factor of 2 over this much of the squared radius, at any height.
        fall = (_squared_radius(patch, middle, 1 / 8) - half) / 2 if is_clipped else half
        widths[is_clipped].append(math.sqrt(max(fall, 0)) / HALF_WIDTH)
    enough = len(widths[False]) > 2 or not widths[True]
    return max(float(np.quantile(widths[not enough] or [1.0], 0.35)), 0.7)
