"""A map on its grid, and the lattice among the peaks of its Fourier transform."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy

from moireplate.core.constants import Complexes, Floats
from moireplate.core.errors import MoireplateError
from moireplate.structure.geometry import obtuse_basis

#: A wave needs this many pixels.
_FEWEST_PIXELS = 2.5
#: A peak counts if its power is this many times the median of its ring. Noise passes that at one
#: point in 2²⁵.
_SIGNIFICANT = 25.0
#: So many of the strongest peaks are tried as first waves, and judge the lattices.
_TRIED, _JUDGING = 8, 40
#: The longest of a lattice's three first waves is at most this many times the shortest.
_MOST_STRETCHED = 4.0


@dataclass(frozen=True, eq=False)
class Map:
    """Values (rows, columns) on a grid, with x along a row and y up. NaN is a missing pixel."""

    values: Floats
    #: (2,), in Å: a pixel's width and height.
    step: Floats

    @property
    def size(self) -> Floats:
        return self.step * self.values.shape[::-1]

    @cached_property
    def points(self) -> Floats:
        """The pixels' centres (rows, columns, 2), in Å from the middle of the map."""
        rows, columns = (np.arange(count) - (count - 1) / 2 for count in self.values.shape)
        return np.stack(np.meshgrid(columns, rows), axis=-1) * self.step

    def binned(self, step: float) -> Self:
        """Return it smoothed, on pixels of at most this size in Å, with the same middle."""
        factors = np.maximum(step // self.step, 1).astype(int)[::-1]
        is_known, width = np.isfinite(self.values), 0.4 * (factors - 1)
        sums, counts = (
            _block_means(scipy.ndimage.gaussian_filter(one, width), factors)
            for one in (np.where(is_known, self.values, 0.0), is_known.astype(float))
        )
        values = np.where(counts > 0.5, sums / counts.clip(min=0.5), np.nan)
        # Smoothing bends the pattern in the outermost pixels.
        inner = tuple(slice(1, -1) if factor > 1 else slice(None) for factor in factors)
        return type(self)(values[inner], self.step * factors[::-1])

    def flattened(self, values: Floats, weights: Floats) -> Floats:
        """Subtract from `values` (..., rows, columns) any tilt, bow and offsets between lines."""
        x, y = np.moveaxis(self.points / self.size, -1, 0)
        bows = without_lines(np.array([x * y, x * x * y, x * y * y]), weights)
        values, weighted = without_lines(values, weights), (bows * weights).reshape(3, -1)
        solver = np.linalg.pinv(weighted @ bows.reshape(3, -1).T) @ weighted
        return values - np.tensordot(values.reshape(*values.shape[:-2], -1) @ solver.T, bows, 1)

    def levelled(self) -> Self:
        """Return it flattened, with no regard to its spikes, and with a largest value of 1."""
        known = np.isfinite(self.values)
        values, weights = np.where(known, self.values, 0.0), known * 1.0
        values = values / (np.abs(values).max() or 1)
        if np.abs(known * self.flattened(values, weights)).max() < 1e-10:
            raise MoireplateError(
                "No moiré was found: the map is blank, but for slopes and offsets between lines.",
                "Choose another channel.",
            )
        for _ in range(3):
            values = self.flattened(values, weights)
            low, middle, high = np.percentile(values[known], [10, 50, 90])
            weights = known * np.where(np.abs(values - middle) <= 1.5 * (high - low), 1.0, 1e-3)
        values = np.where(known, values - middle, np.nan)
        return replace(self, values=values / np.nanmax(np.abs(values)))

    def clipped(self, factor: float) -> Self:
        """Return a levelled map with its spikes cut off, at this many times its usual range."""
        limit = factor * np.ptp(np.nanpercentile(self.values, [10, 90])) or np.inf
        return replace(self, values=self.values.clip(-limit, limit))

    def is_spiky(self) -> bool:
        """Tell whether a few pixels far outshine the rest, as the spots of diffraction do."""
        known = np.r_[self.values[::2, ::2][np.isfinite(self.values[::2, ::2])], 0]
        middle, high, top = np.percentile(known, [50, 90, 99.99])
        return bool(top - middle > 20 * (high - middle))


def _block_means(values: Floats, factors: np.ndarray) -> Floats:
    (rows, columns), (down, across) = np.divmod(values.shape, factors)[0], factors
    top, left = np.remainder(values.shape, factors) // 2
    inner = values[top : top + rows * down, left : left + columns * across]
    return inner.reshape(rows, down, columns, across).mean(axis=(1, 3))


def without_lines(values: Floats, weights: Floats) -> Floats:
    """Subtract from `values` (..., rows, columns) each row's weighted mean, and each column's."""
    for axis in (-1, -2):
        total = weights.sum(axis, keepdims=True).clip(min=1e-9)
        values = values - (values * weights).sum(axis, keepdims=True) / total
    return values


class Spectrum:
    """The power of a map's waves, beside that of its noise at the same wavelength."""

    def __init__(self, image: Map, oversampling: int = 1, taper: float = 1.0) -> None:
        """`taper` is the share of each side over which the window falls, as Tukey's does."""
        to_edges = (1 - np.abs(np.linspace(-1, 1, n + 2)[1:-1]) for n in image.values.shape)
        window = np.outer(*(np.sin(np.pi / 2 * (x / taper).clip(max=1)) ** 2 for x in to_edges))
        self._shape = [scipy.fft.next_fast_len(oversampling * n) for n in image.values.shape]
        self.power = np.abs(self.transform(window * np.nan_to_num(image.values))) ** 2
        self.power /= (window**2).sum()
        sides = zip(self._shape[::-1], image.step, strict=True)
        axes = (2 * np.pi * scipy.fft.fftfreq(count, step) for count, step in sides)
        #: (rows, columns), in 1/Å: the wave vectors as kx + i ky.
        self.waves: Complexes = np.tensordot([1, 1j], np.meshgrid(*axes), 1)
        #: The smallest difference of two wave vectors that the map resolves.
        self.resolution = 2 * np.pi / float(image.size.min())

    def transform(self, values: Floats) -> Complexes:
        return scipy.fft.fft2(values, self._shape)

    @cached_property
    def noise(self) -> Floats:
        """The median power at each wave number, which peaks hardly raise."""
        numbers = np.abs(self.waves) / self.resolution
        rings = (8 * np.log1p(numbers / 4)).astype(int)
        medians = scipy.ndimage.median(self.power, rings, np.arange(rings.max() + 1))
        return np.interp(8 * np.log1p(numbers / 4) - 0.5, np.arange(len(medians)), medians)

    def peaks(self, low: float, high: float) -> tuple[Complexes, Floats, Floats]:
        """Return the strongest maxima between two wave numbers, one of each pair ±k.

        Each has its wave vector, its power, and that over the noise's.
        """
        sizes = np.abs(self.waves)
        is_peak = scipy.ndimage.maximum_filter(self.power, 3, mode="wrap") == self.power
        is_peak &= (low < sizes) & (sizes < high) & ((self.waves * (1 + 1e-4j)).imag > 0)
        contrasts = self.power / self.noise.clip(min=1e-12 * self.power.max() + 1e-300)
        # Few waves are as long as the map, so a ring of them has no noise to compare with.
        is_peak &= (contrasts > _SIGNIFICANT / 3) | (sizes < 5 * self.resolution)
        best = np.argsort(-self.power[is_peak])[:_JUDGING]
        rows, columns = (one[best] for one in np.nonzero(is_peak))
        around, steps = np.array([[-1], [0], [1]]), (self.waves[0, 1], self.waves[1, 0])
        waves = self.waves[rows, columns]
        for axis, step in enumerate(steps):
            places = rows + axis * around, columns + (1 - axis) * around
            wrapped = tuple(one % n for one, n in zip(places, self._shape, strict=True))
            before, top, after = np.log(self.power[wrapped] + 1e-300)
            waves = waves + step * (after - before) / (4 * top - 2 * before - 2 * after + 1e-12)
        return waves, self.power[rows, columns], contrasts[rows, columns]


def candidate_lattices(image: Map, high: float) -> tuple[list[Floats], Floats]:
    """Return the first waves (2, 2) of the lattices that explain most of a levelled map's peaks.

    The best comes first. The waves are about 120° apart, counterclockwise, and their wave numbers
    are below `high`, in 1/Å. Beside them come the waves (peaks, 2) that are surely no noise.
    """
    spectrum = Spectrum(image, 2 if image.values.size < 300_000 else 1, taper=0.5)
    low = 2 * np.pi / image.size.max()
    finest = 2 * np.pi / (_FEWEST_PIXELS * image.step.max())
    peaks, powers, contrasts = spectrum.peaks(low, min(high, finest))
    vectors, scores = np.column_stack([peaks.real, peaks.imag]), {}
    for pair in itertools.combinations(range(min(_TRIED, len(peaks))), 2):
        waves = vectors[[*pair]]
        if abs(np.linalg.det(waves)) < 0.2 * np.abs(peaks[[*pair]]).prod():
            continue
        waves = obtuse_basis(waves) @ waves
        sizes = np.linalg.norm([*waves, waves.sum(axis=0)], axis=1)
        if sizes.min() < low or sizes.max() > _MOST_STRETCHED * sizes.min():
            continue
        orders = (vectors @ np.linalg.inv(waves)).round()
        misses = np.linalg.norm(vectors - orders @ waves, axis=1)
        is_near = misses < max(0.4 * spectrum.resolution, 0.04 * sizes.min())
        # A finer lattice explains more by chance, so its higher harmonics count for less.
        families = (orders**2).sum(axis=1) - orders.prod(axis=1)
        weights = is_near * np.sqrt(
            powers * contrasts.clip(max=_SIGNIFICANT) / families.clip(min=1)
        )
        explained = frozenset(np.flatnonzero(is_near & (families == 1)))
        scores[explained] = weights.sum(), waves if np.linalg.det(waves) > 0 else waves[::-1]
    ranked = sorted(scores.values(), key=lambda one: -one[0])
    return [waves for _, waves in ranked], vectors[contrasts > _SIGNIFICANT]


def drift_correction(image: Map, lattice_constant: float) -> Floats | None:
    """Return the matrix (2, 2) that takes seen wave vectors to true ones, if atoms are resolved.

    It makes the atomic lattice hexagonal, with this lattice constant in Å.
    """
    length = 4 * np.pi / (math.sqrt(3) * lattice_constant)
    if 2 * np.pi / (_FEWEST_PIXELS * image.step.max()) < length:
        return None
    peaks, _, contrasts = Spectrum(image.levelled().clipped(1.5)).peaks(0.8 * length, 1.25 * length)
    peaks = peaks[contrasts > _SIGNIFICANT]
    if not len(peaks):
        return None
    # The strongest peak near each corner of the hexagon is the top layer's own.
    corners, both = np.exp(2j * np.pi * np.arange(3) / 3), np.concatenate([peaks, -peaks])
    is_near = np.abs(np.angle(both / (peaks[0] * corners[:, None]))) < 0.3
    if not is_near.any(axis=1).all():
        return None
    ranks = np.where(is_near, np.tile(np.arange(len(peaks)), 2), len(peaks))
    seen = both[ranks.argmin(axis=1)]
    if abs(seen.sum()) > 2 * np.pi / image.size.min():
        return None
    true = length * np.sign(np.vdot(corners, seen)) * corners
    return np.linalg.lstsq(seen[:, None].view(float), true[:, None].view(float))[0]
