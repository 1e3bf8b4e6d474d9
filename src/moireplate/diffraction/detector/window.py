"""The pixels around one spot, and their model: peaks of one shape over a local background.

The spot's own peaks lie on the moiré lattice. Peaks of other crystals nearby have places of their
own. What all spots share is in `Shared`, and each may also shift and change its widths a little.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy

from moireplate.core.constants import Floats, Integers
from moireplate.diffraction.detector.cleaning import HALF_WIDTH, CleanedImage
from moireplate.diffraction.detector.geometry import Geometry
from moireplate.diffraction.peaks import peaks_around
from moireplate.structure.brillouin import top_offset

#: Peaks up to this order are fitted where they crowd the first-order ones.
_CROWDED_ORDER = 7
#: The window extends this many widths from a peak.
_RADIUS = 6.0
#: How much a spot's widths may differ from the common ones, as by a lens's aberrations.
_OWN_WIDTHS = 0.04
#: Where the twist scatters, the top layer has this share of it: either layer alone, or both alike.
_TOP_SHARES = (0.5, 0.0, 1.0)

#: The places among the shared parameters of the width's logarithms along x and y and its skew, of
#: the change in G(1,0) and G(0,1) in pixels, of the twist's variance in degrees² for each of
#: `_TOP_SHARES`, and of a change in the detector's response. The shape's own follow.
WIDTHS, MOIRE, DISORDER, RESPONSE = slice(0, 3), slice(3, 7), slice(7, 10), slice(10, 12)
SHAPE = 12
#: The places of a spot's own parameters: its shift, its widths, and each foreign peak's shift.
_SHIFT, _OWN, _FOREIGN = slice(0, 2), slice(2, 5), 5

#: The widths of the Gaussians that make up a tail, over that of the core.
_TAIL_WIDTHS = np.array([1.5, 2.3, 3.6, 6.0])

#: The profile, its slope in q, and its slope in each parameter.
Profile = tuple[Any, Any, list[Any]]


class Shape(NamedTuple):
    """A peak's profile is a function of q, the squared distance from its middle in widths."""

    name: str
    profile: Callable[[Any, Floats], Profile]
    #: The parameters' starting values, and how far from those they are expected to be.
    start: tuple[float, ...] = ()
    spread: tuple[float, ...] = ()


def _decay(exponent: Any) -> Any:
    """Return exp with far tails cut short, since arithmetic on denormal numbers is very slow."""
    return np.exp(np.maximum(exponent, -40))


def _gaussian(q: Any, _: Floats) -> Profile:
    values = _decay(-q / 2)
    return values, -values / 2, []


def _tailed(q: Any, weights: Floats) -> Profile:
    """Add ever wider Gaussians, which can stand for Lorentzian, Voigt and Moffat tails."""
    values, slope, _ = _gaussian(q, weights)
    rates = (-0.5 / _TAIL_WIDTHS**2).tolist()
    gaussians = [_decay(rate * q) for rate in rates]
    for gaussian, rate, weight in zip(gaussians, rates, weights.tolist(), strict=True):
        values += weight * gaussian
        slope += weight * rate * gaussian
    return values, slope, gaussians


def _disc(q: Any, parameters: Floats) -> Profile:
    """Return a convergent beam's disc. The parameter is the logarithm of its edge's sharpness."""
    sharpness = math.exp(min(parameters[0], 3.0))
    inside = sharpness * (1 - q / HALF_WIDTH**2)
    values = scipy.special.expit(np.maximum(inside, -40))
    edge = values * (1 - values)
    return values, -sharpness / HALF_WIDTH**2 * edge, [inside * edge]


def _gaussians(weights: Floats) -> list[tuple[float, float]]:
    """Return the squared width and the weight of the core, and of each Gaussian in the tail."""
    return [(1.0, 1.0), *zip((_TAIL_WIDTHS**2).tolist(), weights.tolist(), strict=False)]


def _curvature(q: Any, weights: Floats) -> Any:
    """Return the second derivative in q of a Gaussian with this tail."""
    return sum(weight / (4 * s * s) * _decay(-0.5 / s * q) for s, weight in _gaussians(weights))


def _smeared(u: Any, v: Any, weights: Floats, line: Any, variance: float) -> tuple[Any, ...]:
    """Smear a Gaussian with this tail normally along each peak's `line` (2, peaks).

    Return the profile, its slopes in u, in v and in the variance, and those in the weights.
    """
    q, along, length = u * u + v * v, u * line[0] + v * line[1], (line**2).sum(axis=0)
    values, radial, linear, by_variance, gaussians = 0, 0, 0, 0, []
    for square, weight in _gaussians(weights):
        widened = square + variance * length
        reduced = along / widened
        gaussians.append(
            _decay((variance * along * reduced - q) / (2 * square)) * np.sqrt(square / widened)
        )
        own = weight * gaussians[-1]
        values, radial = values + own, radial + own / square
        linear = linear + own * reduced * (variance / square)
        by_variance = by_variance + own * (reduced * reduced - length / widened) / 2
    return (
        values,
        linear * line[0] - radial * u,
        linear * line[1] - radial * v,
        by_variance,
        gaussians[1:],
    )


SHAPES = {
    shape.name: shape
    for shape in (
        Shape("gaussian", _gaussian),
        Shape("tailed", _tailed, (0.0, 0.0, 0.0, 0.0), (0.5, 0.2, 0.05, 0.02)),
        Shape("disc", _disc, (1.2,), (1.0,)),
    )
}


@dataclass(frozen=True)
class Shared:
    shape: Shape
    values: Floats

    @classmethod
    def start(cls, shape: Shape, width: float) -> "Shared":
        values = np.concatenate([np.zeros(SHAPE), shape.start])
        values[:2] = math.log(width)
        return cls(shape, values)

    @property
    def spread(self) -> Floats:
        """The spread is how far from its start each parameter is expected to be."""
        return np.array([0.5, 0.5, 0.3, *[0.7] * 4, *[0.05] * 3, 1e3, 1e3, *self.shape.spread])

    def plus(self, step: Floats) -> "Shared":
        values = self.values + step
        values[DISORDER] = values[DISORDER].clip(min=0)
        return replace(self, values=values)

    def half_widths(self) -> Floats:
        """Return the half widths at half maximum in pixels, along the narrow and the wide axis."""
        radii = np.linspace(0, 5, 251)
        profile = self.shape.profile(radii**2, self.values[SHAPE:])[0]
        (across, down), skew = np.exp(-self.values[:2]), self.values[2]
        squeeze = np.linalg.svd([[across, skew * down], [0, down]], compute_uv=False)
        return radii[np.argmax(profile < profile[0] / 2)] / squeeze


class Window:
    """A window holds the pixels near a spot. `foreign` (peaks, 2) are all other Bragg peaks."""

    def __init__(
        self, image: CleanedImage, geometry: Geometry, spot: Integers, foreign: Floats
    ) -> None:
        radius = max(_RADIUS * image.width, 6.0)
        peaks = peaks_around(spot, _CROWDED_ORDER if geometry.spacing < 2 * radius else 1)
        positions = geometry.positions(peaks)
        middles = positions[peaks.order() <= (4 if geometry.spacing < 0.8 * radius else 1)]
        self.pixels, islands = _pixels_near(image, middles, radius)
        self.is_visible = _are_lit(image, positions[:2]) and len(self.pixels) > 0
        if not self.is_visible:
            return
        tree = scipy.spatial.KDTree(self.pixels)
        seen = tree.query(positions)[0] < 2 * image.width
        seen[:2] = True
        self.peaks, self._positions = peaks.take(seen), positions[seen]
        self._foreign = foreign[tree.query(foreign)[0] < 1.5 * radius]
        self._from_middle = self.peaks.offsets - top_offset(spot) / 2
        self._lines = _smear_lines(geometry, spot, self._positions, len(self._foreign))
        self.background = _background_terms(image, self.pixels, islands, geometry.centre, radius)
        self.is_saturated = any(_near(image.saturated, place, 1).any() for place in positions[:2])
        own = [*[image.width] * 2, *[_OWN_WIDTHS] * 3, *[0.5 * image.width] * self._foreign.size]
        #: How far from zero the spot's own parameters are expected to be.
        self.spread = np.array(own)

    def read(self, array: Floats) -> Floats:
        """Return an image's values at the window's pixels."""
        return array[self.pixels[:, 1], self.pixels[:, 0]].astype(float)

    def places(self, shared: Shared, own: Floats) -> Floats:
        """Return the positions (peaks, 2): the Bragg peaks, the spot's others, and the foreign."""
        on_moire = self._positions + self._from_middle @ shared.values[MOIRE].reshape(2, 2)
        foreign = self._foreign + own[_FOREIGN:].reshape(-1, 2)
        return np.concatenate([on_moire, foreign]) + own[_SHIFT]

    def profiles(self, shared: Shared, own: Floats) -> "Profiles":
        return Profiles(self.pixels, self.places(shared, own), shared, own[_OWN], self._lines)

    def slopes(self, profiles: "Profiles", heights: Floats, probing: bool) -> tuple[Floats, Floats]:
        """Return the derivatives (pixels, parameter) in the spot's own and the shared parameters.

        Those in a disorder that is not being fitted are zero, unless `probing`.
        """
        count, weights = len(self._positions), heights.astype(np.float32)
        by_x, by_y = profiles.by_place(weights)
        widths, from_middle = profiles.by_widths(weights), self._from_middle.astype(np.float32)
        moire = np.dstack([by_x[:, :count] @ from_middle, by_y[:, :count] @ from_middle])
        foreign = np.dstack([by_x[:, count:], by_y[:, count:]]).reshape(len(by_x), -1)
        own = np.column_stack([by_x.sum(axis=1), by_y.sum(axis=1), *widths, foreign])
        disorder, response = profiles.by_disorder(weights, probing), np.zeros((len(own), 2))
        by_shape = (slope @ weights for slope in profiles.by_shape)
        return own, np.column_stack([*widths, moire.reshape(-1, 4), disorder, response, *by_shape])


class Profiles:
    """The profiles and their slopes are (pixels, peaks), in single precision.

    u and v are the distances from a peak in units of the width.
    """

    def __init__(
        self, pixels: Integers, places: Floats, shared: Shared, own: Floats, lines: Floats
    ) -> None:
        widths = shared.values[WIDTHS] + own
        (across, down), skew = np.exp(-widths[:2]).tolist(), float(widths[2])
        origin = places[0].round()
        at, middles = ((points - origin).astype("f4").T for points in (pixels, places))
        x, y = at[:, :, None] - middles[:, None]
        self._x, self._v = x, down * y
        self._u = across * x + skew * self._v
        self._across, self._down = across, down
        self._lines = np.array([[across, skew * down], [0, down]]) @ lines.swapaxes(1, 2)
        self._shared, self._by_variance = shared, None
        parameters, variances = shared.values[SHAPE:], shared.values[DISORDER]
        if variances.any():
            line, variance = self._lines[variances.argmax()].astype("f4"), float(variances.max())
            found = _smeared(self._u, self._v, parameters, line, variance)
            self.values, self._by_u, by_v, self._by_variance, self.by_shape = found
        else:
            self._q = self._u * self._u + self._v * self._v
            self.values, self._slope, self.by_shape = shared.shape.profile(self._q, parameters)
            twice = 2 * self._slope
            self._by_u, by_v = twice * self._u, twice * self._v
        self._by_v = by_v + skew * self._by_u

    def by_place(self, heights: Any) -> tuple[Any, Any]:
        """Return the slopes (pixels, peaks) as a peak moves along x, and along y."""
        return self._by_u * (-self._across * heights), self._by_v * (-self._down * heights)

    def by_widths(self, heights: Any) -> list[Any]:
        along_x = -self._across * ((self._by_u * self._x) @ heights)
        return [along_x, -((self._by_v * self._v) @ heights), (self._by_u * self._v) @ heights]

    def by_disorder(self, heights: Any, probing: bool) -> Floats:
        """Return the slopes (pixels, 3) in the twist's variances. A smear is a diffusion."""
        slopes = np.zeros((len(self._u), len(_TOP_SHARES)))
        if self._by_variance is not None:
            slopes[:, self._shared.values[DISORDER].argmax()] = self._by_variance @ heights
        elif probing and self._shared.shape.name != "disc":
            bend = 2 * _curvature(self._q, self._shared.values[SHAPE:])
            u, v = bend * self._u, bend * self._v
            along_u, along_v = self._lines.transpose(1, 2, 0)
            terms = (
                (self._slope + u * self._u, along_u**2),
                (self._slope + v * self._v, along_v**2),
                (u * self._v, 2 * along_u * along_v),
            )
            slopes += sum(term @ (heights[:, None] * line).astype("f4") for term, line in terms)
        return slopes


def _smear_lines(geometry: Geometry, spot: Integers, positions: Floats, foreign: int) -> Floats:
    """Return how far each peak moves (3, peaks, 2) per degree of twist, for each of `_TOP_SHARES`.

    A peak is a sum of a reciprocal vector of each layer, and each rotates with its layer.
    """
    bottom, top = geometry.bases()
    of_top = np.rint((positions - geometry.centre - spot @ bottom) @ np.linalg.inv(top - bottom))
    per_degree = math.radians(1) * np.array([[0, 1], [-1, 0]])
    lines = [
        (share * of_top @ top + (share - 1) * (spot - of_top) @ bottom) for share in _TOP_SHARES
    ]
    return np.pad(lines @ per_degree, ((0, 0), (0, foreign), (0, 0)))


def _near(flags: Any, place: Floats, radius: int) -> Any:
    column, row = np.rint(place).astype(int)
    return flags[
        max(row - radius, 0) : row + radius + 1, max(column - radius, 0) : column + radius + 1
    ]


def _are_lit(image: CleanedImage, positions: Floats) -> bool:
    """Tell whether these peaks are on the detector, and mostly neither masked nor shadowed."""
    radius, corner = math.ceil(1.5 * image.width), np.array(image.values.shape[::-1])
    if (positions < radius).any() or (positions > corner - radius - 1).any():
        return False
    lit = (
        _near(image.usable, one, radius) | _near(image.saturated, one, radius) for one in positions
    )
    return all(patch.mean() >= 0.6 for patch in lit)


def _pixels_near(image: CleanedImage, middles: Floats, radius: float) -> tuple[Integers, Integers]:
    """Return x and y of the usable pixels near the `middles`, and the island that each is in."""
    steps = np.arange(-math.ceil(radius), math.ceil(radius) + 1)
    disc = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    disc = disc[np.linalg.norm(disc, axis=1) <= radius]
    every = (np.rint(middles).astype(int)[:, None] + disc).reshape(-1, 2)
    inside = np.flatnonzero(((every >= 0) & (every < image.values.shape[::-1])).all(axis=1))
    inside = inside[image.usable[every[inside, 1], every[inside, 0]]]
    kept = inside[np.unique(every[inside] @ [1, 1 << 20], return_index=True)[1]]
    close = np.linalg.norm(middles[:, None] - middles, axis=-1) < 2 * radius
    return every[kept], scipy.sparse.csgraph.connected_components(close)[1][kept // len(disc)]


def _background_terms(
    image: CleanedImage, pixels: Integers, islands: Integers, centre: Floats, radius: float
) -> Floats:
    """Return terms (pixels, terms) of a plane for each island, bent where a halo is steep."""
    terms = []
    for island in np.unique(islands):
        members = islands == island
        x, y = (pixels - pixels[members].mean(axis=0)).T / radius
        own, (columns, rows) = [x**0, x, y], pixels[members].T
        if np.ptp(image.background[rows, columns]) ** 2 > image.variance[rows, columns].mean():
            distance = np.linalg.norm(pixels - centre, axis=1) / radius
            distance -= distance[members].mean()
            own += [distance**2, distance**3, x * x + y * y - distance**2]
        terms += [members * term for term in own]
    return np.column_stack(terms)
