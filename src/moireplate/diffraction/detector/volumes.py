"""The peaks around one spot, fitted at once over a local background.

They share a shape, and lie on the moiré lattice, which may shift as a whole. Peaks of other
crystals nearby are fitted with them, each at a place of its own.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from moireplate.core.constants import Complexes, Floats, Integers
from moireplate.diffraction.detector.cleaning import Detected
from moireplate.diffraction.detector.geometry import Geometry
from moireplate.diffraction.detector.shapes import Shape
from moireplate.diffraction.peaks import Peaks, peaks_around

#: Peaks up to this order are fitted where they crowd the first-order ones.
_CROWDED_ORDER = 7
#: The window reaches this many widths from a peak.
_REACH = 6.0
#: No shape is trusted to better than this share of a pixel's signal.
_SHAPE_ERROR = 0.005
_MOST_STEPS = 25
#: Where the nonlinear parameters are: the spot's shift, the change of the vector between its
#: Bragg peaks, and the width's logarithms along x and y and its skew. The shape's own follow.
_SHIFT, _DOUBLET, _WIDTHS, _SHAPE = slice(0, 2), slice(2, 4), slice(4, 7), 7


@dataclass(frozen=True)
class SpotFit:
    peaks: Peaks
    #: In a unit common to the spot's peaks, with their covariance.
    volumes: Floats
    covariance: Floats
    #: (layer, 2): the Bragg peaks' positions, and their error, in pixels.
    bragg: Floats
    bragg_error: float
    #: The half width at half maximum, along the narrow and the wide axis.
    half_widths: Floats
    #: The pixels (pixels, 2) as x and y, and their data, model, signal and weighted residual.
    pixels: Integers
    data: Floats
    model: Floats
    signal: Floats
    residuals: Floats
    saturated: bool
    parameters: Floats

    @property
    def misfit(self) -> float:
        return float(np.mean(self.residuals**2))


class Window:
    """The pixels around one spot's peaks. `foreign` (peaks, 2) are all other Bragg peaks."""

    def __init__(
        self, image: Detected, geometry: Geometry, spot: Integers, foreign: Floats
    ) -> None:
        self._image, reach = image, max(_REACH * image.width, 6.0)
        crowded = geometry.spacing < 2 * reach
        peaks = peaks_around(spot, _CROWDED_ORDER if crowded else 1)
        positions = geometry.positions(peaks)
        middles = positions[peaks.order() <= (4 if geometry.spacing < reach else 1)]
        self.pixels, self._background = _pixels_near(image, middles, reach)
        tree = KDTree(self.pixels)
        seen = tree.query(positions)[0] < 3 * image.width
        self.is_visible = bool(seen[:2].all()) and _are_lit(image, positions[:2])
        self.peaks, self._positions = peaks.take(seen), positions[seen]
        self._foreign = foreign[tree.query(foreign)[0] < reach]
        self._doublet = positions[1] - positions[0]
        columns, rows = self.pixels.T
        self._data = image.values[rows, columns].astype(float)
        self._floor = image.variance[rows, columns].astype(float)
        self._level = image.background[rows, columns]

    def fit(self, shape: Shape, gain: float, tied: bool, start: SpotFit | None = None) -> SpotFit:
        """A pixel's variance grows by `gain` times its signal. If `tied`, the doublet is fixed."""
        width = self._image.width
        mean = np.array(
            [
                0,
                0,
                0,
                0,
                math.log(width),
                math.log(width),
                0,
                *shape.start,
                *[0] * self._foreign.size,
            ]
        )
        spread = np.array(
            [
                width,
                width,
                *[1e-4 if tied else 0.5 * width] * 2,
                0.5,
                0.5,
                0.3,
                *shape.spread,
                *[0.5 * width] * self._foreign.size,
            ]
        )
        parameters = mean.copy()
        if start is not None:
            known = np.s_[_WIDTHS.start : _SHAPE + len(shape.start)]
            parameters[known] = start.parameters[known]
        signal = (self._data - self._level).clip(min=0)
        weights = self._weights(signal, gain)
        for number in range(_MOST_STEPS):
            design, slopes = self._design(shape, parameters)
            linear = self._linear(design, weights)
            count = design.shape[1] - self._background.shape[1]
            model, signal = design @ linear, design[:, :count] @ linear[:count]
            jacobian = np.column_stack([design, slopes(linear[:count])]) * weights[:, None]
            normal = jacobian.T @ jacobian + np.diag(np.append(0 * linear, spread**-2))
            pull = np.append(0 * linear, (mean - parameters) / spread**2)
            covariance = _inverse(normal)
            gradient = jacobian.T @ ((self._data - model) * weights) + pull
            step = covariance @ gradient
            residuals = (self._data - model) * weights
            if number > 1 and step @ gradient < 0.5 + 1e-4 * residuals @ residuals:
                break
            step = step[len(linear) :]
            parameters += step / max(1.0, float(np.abs(step / spread).max()) / 0.7)
            weights = self._weights(signal.clip(min=0), gain)
            # What is left of hot pixels, and anything else that no peak explains.
            off = np.abs(self._data - model)
            weights[(off * weights > 8) & (off > signal) & (number > 0)] *= 0.01
        own = len(self._positions)
        scatter = max(float(np.mean(residuals**2)), 1.0)
        errors = np.sqrt(scatter * np.diag(covariance)[len(linear) :])
        return SpotFit(
            self.peaks,
            linear[:own],
            scatter
            * _at_fixed_scale(linear[:own], covariance, normal[: len(linear), : len(linear)]),
            self._places(parameters)[:2],
            float(np.hypot(errors[:2].max(), errors[2:4].max())),
            self._half_widths(shape, parameters),
            self.pixels,
            self._data,
            model,
            signal,
            residuals,
            self._is_saturated(),
            parameters,
        )

    def _weights(self, signal: Floats, gain: float) -> Floats:
        return (self._floor + gain * signal + (_SHAPE_ERROR * signal) ** 2) ** -0.5

    def _linear(self, design: Floats, weights: Floats) -> Floats:
        weighted = design * weights[:, None]
        return _inverse(weighted.T @ weighted) @ (weighted.T @ (self._data * weights))

    def _leverage(self) -> Complexes:
        """How far each peak moves as the doublet changes: the spot turns and grows about its
        middle.
        """
        return (
            (self._positions - self._positions[:2].mean(axis=0))
            @ [1, 1j]
            / (self._doublet @ [1, 1j])
        )

    def _places(self, parameters: Floats) -> Floats:
        moved = self._leverage() * (parameters[_DOUBLET] @ [1, 1j])
        own = self._positions + np.column_stack([moved.real, moved.imag])
        foreign = self._foreign + parameters[len(parameters) - self._foreign.size :].reshape(-1, 2)
        return np.concatenate([own, foreign]) + parameters[_SHIFT]

    def _design(
        self, shape: Shape, parameters: Floats
    ) -> tuple[Floats, Callable[[Floats], Floats]]:
        """The linear terms, and a function from the peaks' heights to the other derivatives."""
        (across, down), skew = np.exp(-parameters[_WIDTHS][:2]).tolist(), float(parameters[6])
        x, y = (self.pixels.T[:, :, None] - self._places(parameters).T[:, None]).astype(np.float32)
        v = down * y
        u = across * x + skew * v
        values, slope, by_shape = shape.profile(
            u * u + v * v, parameters[_SHAPE:][: len(shape.start)]
        )

        def slopes(heights: Floats) -> Floats:
            own, weights = len(self._positions), heights.astype(np.float32)
            by_u, by_v = 2 * slope * u, 2 * slope * (v + skew * u)
            by_place = (-across * by_u - 1j * down * by_v) * weights
            shift, doublet = by_place.sum(axis=1), by_place[:, :own] @ self._leverage().conj()
            widths = [(-across * by_u * x) @ weights, (-by_v * v) @ weights, (by_u * v) @ weights]
            foreign = np.ascontiguousarray(by_place[:, own:], np.complex64).view(np.float32)
            moves = [shift.real, shift.imag, doublet.real, doublet.imag]
            return np.column_stack(
                [*moves, *widths, *(part @ weights for part in by_shape), foreign]
            )

        return np.column_stack([values, self._background]), slopes

    def _half_widths(self, shape: Shape, parameters: Floats) -> Floats:
        radii = np.linspace(0, 5, 251)
        profile = shape.profile(radii**2, parameters[_SHAPE:][: len(shape.start)])[0]
        across, down = np.exp(-parameters[_WIDTHS][:2])
        squeeze = np.linalg.svd([[across, parameters[6] * down], [0, down]], compute_uv=False)
        return radii[np.argmax(profile < profile[0] / 2)] / squeeze

    def _is_saturated(self) -> bool:
        columns, rows = np.rint(self._positions[:2]).astype(int).T
        near = (
            self._image.saturated[max(r - 1, 0) : r + 2, max(c - 1, 0) : c + 2]
            for r, c in zip(rows, columns, strict=True)
        )
        return any(part.any() for part in near)


def _inverse(normal: Floats) -> Floats:
    """With a slight ridge, so that peaks on top of each other get huge errors and no more."""
    scale = np.sqrt(np.diag(normal)).clip(min=1e-150)
    outer = np.outer(scale, scale)
    return np.linalg.inv(normal / outer + 1e-10 * np.eye(len(scale))) / outer


def _at_fixed_scale(heights: Floats, covariance: Floats, linear_normal: Floats) -> Floats:
    """The heights' covariance, without the common factor that they trade with the shape."""
    own = np.s_[: len(heights), : len(heights)]
    braggs = (np.arange(len(heights)) < 2) / (heights[:2].sum() or 1.0)
    relative = np.eye(len(heights)) - np.outer(heights, braggs)
    common = braggs @ _inverse(linear_normal)[own] @ braggs
    return relative @ covariance[own] @ relative.T + common * np.outer(heights, heights)


def _are_lit(image: Detected, positions: Floats) -> bool:
    """Whether these peaks are on the detector, and most of each is neither masked nor shadowed."""
    reach = math.ceil(1.5 * image.width)
    for column, row in np.rint(positions).astype(int):
        if not (
            reach <= row < image.values.shape[0] - reach
            and reach <= column < image.values.shape[1] - reach
        ):
            return False
        near = np.s_[row - reach : row + reach + 1, column - reach : column + reach + 1]
        if (image.usable[near] | image.saturated[near]).mean() < 0.6:
            return False
    return True


def _pixels_near(image: Detected, middles: Floats, reach: float) -> tuple[Integers, Floats]:
    """The usable pixels within reach, and a plane of background for each separate island."""
    steps = np.arange(-math.ceil(reach), math.ceil(reach) + 1)
    disc = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    disc = disc[np.linalg.norm(disc, axis=1) <= reach]
    every = (np.rint(middles).astype(int)[:, None] + disc).reshape(-1, 2)
    inside = np.flatnonzero(((every >= 0) & (every < image.values.shape[::-1])).all(axis=1))
    inside = inside[image.usable[every[inside, 1], every[inside, 0]]]
    kept = inside[np.unique(every[inside] @ [1, 1 << 20], return_index=True)[1]]
    close = np.linalg.norm(middles[:, None] - middles, axis=-1) < 2 * reach
    islands = connected_components(close)[1][kept // len(disc)]
    pixels, terms = every[kept], [np.zeros((len(kept), 0))]
    for island in np.unique(islands):
        members = islands == island
        x, y = (pixels - pixels[members].mean(axis=0)).T / reach
        terms.append(members[:, None] * np.column_stack([x * 0 + 1, x, y]))
    return pixels, np.column_stack(terms)
