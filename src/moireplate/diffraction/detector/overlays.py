"""A scale bar or text that was burned into an image, at its brightest value."""

import numpy as np
from scipy import ndimage

from moireplate.core.constants import Flags, Floats

#: In pixels. Anything smaller cannot be told from a saturated peak, and does no harm.
_LEAST_AREA = 12
#: Saturated peaks, even several that touch, fill more than this share of their ellipse of inertia.
_THIN_STROKES = 0.7
#: A bar is this many times as long as it is high, and this share of the image's side at least.
_BAR_ASPECT, _BAR_LENGTH = 4, 1 / 20
#: A bar's caption lies within this share of the image's side from it.
_CAPTION = 0.12


def _is_cut_out(values: Floats, own: Flags, top: float) -> bool:
    """Whether the image is back at its background two pixels away. A peak has flanks."""
    near, further = (ndimage.binary_dilation(own, np.ones((3, 3)), n) for n in (1, 2))
    rim, level = values[further & ~near], float(np.quantile(values, 0.1))
    return bool(rim.size and np.median(rim) - level < 0.05 * (top - level))


def overlays_in(values: Floats) -> Flags:
    """Their pixels, with a margin for smoothed edges."""
    top, found = float(values.max()), np.zeros(values.shape, dtype=bool)
    if (at_top := values == top).sum() < _LEAST_AREA:
        return found
    labels, side = ndimage.label(at_top, np.ones((3, 3)))[0], min(values.shape)
    bars, others = [], []
    for number, (rows, columns) in enumerate(ndimage.find_objects(labels), start=1):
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
