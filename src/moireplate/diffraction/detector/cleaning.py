"""Which pixels to trust, how noisy they are, and how wide the peaks are."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from moireplate.core.constants import Flags, Floats
from moireplate.core.errors import MoireplateError

#: The half width at half maximum of a Gaussian, in standard deviations.
HALF_WIDTH = math.sqrt(2 * math.log(2))
#: Images are binned while their peaks keep a standard deviation of this many pixels.
_NARROWEST = 1.4
_BLOCKS_ACROSS = 48


@dataclass(frozen=True)
class Detected:
    """An image ready to fit, binned by `binning`, in which bad pixels hold the background."""

    values: Floats
    usable: Flags
    saturated: Flags
    #: The smooth background, and the variance of a pixel there.
    background: Floats
    variance: Floats
    #: The peaks' standard deviation, in binned pixels.
    width: float
    binning: int


def clean(pixels: Any, mask: Flags | None = None) -> Detected:
    """`mask` is true for pixels to leave out."""
    with np.errstate(invalid="ignore", over="ignore"):
        values = pixels.astype(np.float32)
    bad = ~np.isfinite(values) if mask is None else ~np.isfinite(values) | mask
    if pixels.dtype.kind in "iu" and pixels.dtype.itemsize >= 4:
        # Counting detectors mark their gaps with the largest number.
        bad |= pixels == np.iinfo(pixels.dtype).max
    if bad.all() or np.ptp(values[~bad]) == 0:
        raise MoireplateError("The image is blank.", "Check the file, the frame and any mask.")
    values[bad] = np.median(values[~bad][::7])
    values /= np.abs(values).max()
    background, variance = _background(values)
    values[bad] = background[bad]
    bad |= _mend_spikes(values, background, variance)
    saturated = values == values.max()
    touching = (saturated[1:] & saturated[:-1]).sum() + (saturated[:, 1:] & saturated[:, :-1]).sum()
    saturated &= bool(saturated.sum() >= 6 or (saturated.sum() >= 3 and touching))
    width = _peak_width(values - background, saturated)
    binning = max(1, int(width / _NARROWEST))
    if binning > 1:
        values = blocks(values, binning).mean(axis=(1, 3))
        bad, saturated = (blocks(flags, binning).any(axis=(1, 3)) for flags in (bad, saturated))
        background, variance = _background(values)
    usable = ~(bad | saturated | _shadow(values, background, variance))
    return Detected(values, usable, saturated, background, variance, width / binning, binning)


def blocks(image: Any, side: int) -> Any:
    """(rows, side, columns, side): the whole squares of this side."""
    rows, columns = np.array(image.shape) // side
    return image[: rows * side, : columns * side].reshape(rows, side, columns, side)


def _spread_over(coarse: Floats, side: int, shape: tuple[int, ...]) -> Any:
    """Block values at every pixel, linearly between the blocks' middles."""
    rows, columns = (
        np.array(
            [
                np.interp(np.arange(size), side * (np.arange(count) + 0.5) - 0.5, unit)
                for unit in np.eye(count)
            ],
            np.float32,
        )
        for size, count in zip(shape, coarse.shape, strict=True)
    )
    return rows.T @ coarse.astype(np.float32) @ columns


def _background(values: Floats) -> tuple[Floats, Floats]:
    side = max(min(values.shape) // _BLOCKS_ACROSS, 6)
    tiles = blocks(values, side)
    # Pixels two apart, because a scintillator smooths the noise between neighbours.
    noise = (np.diff(tiles[..., ::2], axis=3) ** 2).mean(axis=(1, 3)) / 2
    level, noise = (
        ndimage.median_filter(x, 5, mode="nearest") for x in (tiles.mean(axis=(1, 3)), noise)
    )
    # Where there are next to no counts, one count is the noise. With no noise, rounding is.
    steps = np.diff(np.unique(values.ravel()[:: 1 + values.size // 100_000]))
    floor = max(float(steps.min()) ** 2 / 4 if len(steps) else 0.0, 1e-14)
    return _spread_over(level, side, values.shape), _spread_over(
        noise.clip(min=floor), side, values.shape
    )


def _mend_spikes(values: Floats, background: Floats, variance: Floats) -> Flags:
    """Finds hot and dead pixels, alone or in pairs, and gives them their neighbours' median."""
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


def _peak_width(signal: Floats, saturated: Flags) -> float:
    """From the brightest spots, each of which is then set aside. Unsaturated ones count first."""
    tops = blocks(ndimage.uniform_filter(signal, 3), 4).max(axis=(1, 3))
    reach, heights = max(min(signal.shape) // 40, 12), []
    widths: dict[bool, list[float]] = {False: [], True: []}
    for _ in range(48):
        heights.append(tops.max())
        # The very brightest may be the direct beam, so faintness is judged by the third.
        if len(widths[False]) >= 12 or (len(heights) > 5 and heights[-1] < 0.05 * heights[2]):
            break
        row, column = 4 * np.array(np.unravel_index(tops.argmax(), tops.shape)) + 2
        low, left = max(row - reach, 0), max(column - reach, 0)
        near = np.s_[low : row + reach, left : column + reach]
        middle = np.s_[row - low - 2 : row - low + 2, column - left - 2 : column - left + 2]
        tops[low // 4 : (row + reach) // 4, left // 4 : (column + reach) // 4] = -np.inf
        is_clipped = bool(saturated[near][middle].any())
        half = _squared_radius(signal[near], middle, 1 / 2)
        # A Gaussian falls by a factor of 2 over this much of the squared radius, at any height.
        fall = (_squared_radius(signal[near], middle, 1 / 8) - half) / 2 if is_clipped else half
        widths[is_clipped].append(math.sqrt(max(fall, 0)) / HALF_WIDTH)
    enough = len(widths[False]) > 2 or not widths[True]
    return max(float(np.quantile(widths[not enough], 0.35)), 0.7)


def _squared_radius(part: Floats, middle: Any, level: float) -> float:
    """Of the outline at this share of the middle's height, across its narrow way."""
    top = part[middle].max()
    labels = ndimage.label(part >= min(level * top, top))[0]
    outline = np.argwhere(labels == labels[middle].flat[part[middle].argmax()])
    return 4 * float(np.linalg.eigvalsh(np.cov(outline.T, bias=True) + np.eye(2) / 12)[0])


def _shadow(values: Floats, background: Floats, variance: Floats) -> Flags:
    """A beam stop or a detector's gap: far darker than the background nearby."""
    side = max(min(values.shape) // _BLOCKS_ACROSS, 6)
    coarse = ndimage.grey_closing(background[side // 2 :: side, side // 2 :: side], 7)
    lit = _spread_over(coarse, side, values.shape)
    smooth = ndimage.uniform_filter(values, 5)
    dark = (smooth < 0.5 * lit) & (
        lit - smooth > np.sqrt(np.maximum(variance, np.median(variance[::8, ::8])))
    )
    return ndimage.maximum_filter(dark, 7) if dark.any() else dark
