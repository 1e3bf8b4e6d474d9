"""From an image to its geometry and the integrated intensities of its peaks."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from moireplate.core.constants import Flags, Floats
from moireplate.core.errors import MoireplateError
from moireplate.diffraction.detector.cleaning import CleanedImage
from moireplate.diffraction.detector.geometry import Geometry, fit_geometry
from moireplate.diffraction.detector.integration import JointFit, SpotFit
from moireplate.diffraction.detector.lattices import (
    Lattice,
    choose_layers,
    find_centre,
    find_lattices,
    find_maxima,
    geometry_of,
    has_discs,
)
from moireplate.diffraction.detector.options import FitOptions
from moireplate.diffraction.detector.response import Response
from moireplate.diffraction.detector.window import (
    DISORDER,
    MOIRE,
    RESPONSE,
    SHAPE,
    SHAPES,
    Shared,
    Window,
)
from moireplate.diffraction.forward import PlateScattering
from moireplate.diffraction.peaks import Peaks, peaks_around, ratio_peaks
from moireplate.structure.brillouin import bragg_length, ring_number, spots_up_to
from moireplate.structure.material import Material

_SPOTS = spots_up_to(4)
#: Discs must lower χ² by this much for each spot.
_BETTER = 25.0
#: Peaks whose standard deviation is over this share of the image's side run into each other.
_WIDE = 0.012
#: The data ask for an effect that is this many errors from none.
DEMANDED = 3.0
#: A background is black if this share of its pixels holds the image's lowest value.
_BLACK = 0.1


class Measurement:
    """A measurement locates and integrates the peaks, in the pixels of the binned `image`."""

    def __init__(self, image: CleanedImage, options: FitOptions, material: Material) -> None:
        given = options.geometry()
        if "centre" in given:
            given["centre"] = (np.array(given["centre"]) + 0.5) / image.binning - 0.5
        if "radius" in given:
            given["radius"] /= image.binning
        self.image, self._held = image, list(given) if options.hold else []
        self.geometry, others, self.cap_brightness = _locate(image, given, options.hold, material)
        self.other_lattices = len(others)
        #: The Bragg peaks of other crystals, (peaks, 2).
        self.foreign = np.reshape(
            [self.geometry.centre + spots_up_to(7) @ one.basis for one in others], (-1, 2)
        )
        self.joint = _with_best_shape(
            image, _windows(image, self.geometry, self.foreign), options.shape, self._held
        )
        self._find_zero()
        self._refine()

    @property
    def spots(self) -> list[SpotFit]:
        return self.joint.fits

    @property
    def shape(self) -> str:
        """The shape is "tailed" only if a tail is seen, though one always enters the errors."""
        shared = self.joint.shared
        tail = shared.values[SHAPE:]
        if shared.shape.name != "tailed":
            return shared.shape.name
        # The first weight only bends the core, as the size of the pixels does.
        spread = self.joint.covariance[SHAPE + 1 :, SHAPE + 1 :]
        is_seen = tail[1:] @ np.linalg.solve(spread, tail[1:]) > 20 and tail[1:].sum() > 2e-3
        return "tailed" if is_seen else "gaussian"

    def _at_spots(self, array: Floats) -> Floats:
        columns, rows = np.concatenate([fit.pixels for fit in self.spots]).T
        return array[rows, columns]

    def _find_zero(self) -> None:
        """Set the response's first zero and knee, from the peaks that have been fitted so far.

        Values that are taken as linear get the zero at which their shot noise would vanish. No
        offset then changes the fit, and a gamma is looked for where it could do the most harm.
        """
        image, joint = self.image, self.joint
        level, variance = self._at_spots(image.background), self._at_spots(image.variance)
        response, dark = image.response, np.quantile(level + np.sqrt(variance), 0.05)
        zero = response.zero
        if response.power == 1 and joint.gain > 0:
            darkest = np.quantile(self._at_spots(image.values), 1e-3)
            zero = float(min(np.median(level - variance / joint.gain), darkest))
        knee = max(float(response.stored(np.array(dark))) - zero, 1e-7)
        self.image = replace(
            image,
            values=image.values - np.float32(zero),
            background=image.background - np.float32(zero),
            response=Response(response.power, zero, knee),
        )
        joint.look_at(self.image, joint.gain)

    def change_response(self, change: Floats) -> None:
        """Measure again, after this change (2,) of the response."""
        self.image = self.image.with_response(self.image.response.changed(change))
        self.joint.look_at(self.image)
        self.joint.shared.values[:2] -= change[0] / 2
        self._refine()

    def _refine(self) -> None:
        joint = self.joint
        joint.converge()
        if not all(trusted := _trusted(joint.fits)):
            joint.keep(trusted)
            joint.converge()
        variance, way = joint.disorder()
        if variance.score > DEMANDED and not joint.free[way]:
            joint.free[way], joint.shared.values[way] = True, min(variance.value, 0.01)
            joint.converge()
        peaks = Peaks.joined(fit.peaks.take([0, 1]) for fit in joint.fits)
        errors = np.repeat([math.hypot(fit.bragg_error, 0.05) for fit in joint.fits], 2)
        places = np.concatenate([fit.bragg for fit in joint.fits])
        self.geometry = fit_geometry(self.geometry, peaks, places, errors, self._held)
        self.twist_error = 0.0 if "twist" in self._held else self._twist_error()
        _check_resolved(self.geometry, joint.shared)

    def _twist_error(self) -> float:
        """Return the error of the moiré's component along a change of the twist alone."""
        rotated = replace(self.geometry, twist=self.geometry.twist + 1e-3)
        along = (rotated.moire_basis() - self.geometry.moire_basis()) / 1e-3
        gradient = np.linalg.inv(along).T.ravel() / 2
        return math.sqrt(gradient @ self.joint.covariance[MOIRE, MOIRE] @ gradient)


def _locate(
    image: CleanedImage, given: dict[str, Any], hold: bool, material: Material
) -> tuple[Geometry, list[Lattice], float]:
    """Return the geometry, the other crystals, and the brightest's ratio to the brighter layer."""
    lattices: list[Lattice] = []
    try:
        maxima = find_maxima(image)
        centre = find_centre(maxima, given.get("centre"))
        lattices = find_lattices(maxima, centre, material, given.get("radius"))
        pair, others = choose_layers(lattices, image.width, material, given)
    except MoireplateError as error:
        if {"centre", "radius", "rotation", "twist"} <= set(given):
            return Geometry(**given), [], 0.0
        if not lattices and (image.width > _WIDE * min(image.values.shape) or has_discs(image)):
            raise MoireplateError(
                "The image's spots are wide discs, in which no lattice was found. The two layers'"
                " discs may overlap, as they do at a small twist.",
                "Use a more parallel beam. Or give --centre, --radius, --rotation and --twist.",
            ) from error
        if not image.saturated.any():
            raise
        raise MoireplateError(
            f"{error.cause} Or its saturation hides the layers, by making weak peaks as bright.",
            f"Expose for less, or give --centre, --radius, --rotation and --twist. {error.fix}",
        ) from error
    found = geometry_of(pair, centre)
    brightest = max((one.strength for one in others), default=0.0)
    brightness = brightest / max(one.strength for one in pair)
    return (replace(found, **given) if hold else found), others, brightness


def _windows(image: CleanedImage, geometry: Geometry, foreign: Floats) -> list[Window]:
    braggs = Peaks.joined(peaks_around(spot, 0) for spot in spots_up_to(13))
    places = geometry.positions(braggs)
    windows = []
    for spot in _SPOTS:
        other_spots = places[(braggs.spots != spot).any(axis=1)]
        windows.append(Window(image, geometry, spot, np.concatenate([foreign, other_spots])))
    _require_enough([window.is_visible for window in windows])
    return [window for window in windows if window.is_visible]


def _require_enough(are_clear: Flags | list[bool]) -> None:
    if sum(are_clear) < 3:
        raise MoireplateError(
            f"Both layers' Bragg peaks are clear in only {sum(are_clear)} of the 18 spots.",
            "Check any geometry given by hand, and that the image shows the first ring whole.",
        )


def _with_best_shape(
    image: CleanedImage, windows: list[Window], name: str | None, held: list[str]
) -> JointFit:
    """Return a fit of all windows, which starts from the shape that best suits a few of them."""

    def tried(shape: str) -> JointFit:
        shared = Shared.start(SHAPES[shape], image.width)
        free = np.ones(len(shared.values), dtype=bool)
        free[DISORDER] = free[RESPONSE] = False
        free[MOIRE] = not {"twist", "strain"} <= {*held}
        joint = JointFit(image, windows[::4], shared, free)
        joint.converge(roughly=True)
        return joint

    best = tried(name or "tailed")
    # A flat top shows as a misfit, or as a core that its own tail must cut down.
    if not name and (
        np.median([fit.misfit for fit in best.fits]) > 1.5
        or best.shared.values[SHAPE:].sum() < -0.05
    ):
        disc = tried("disc")
        floors = [window.read(image.variance) for window in windows[::4]]
        gain = min(best.gain, disc.gain)
        gained = [
            one.chi_squared(floor, gain) - other.chi_squared(floor, gain)
            for one, other, floor in zip(best.fits, disc.fits, floors, strict=True)
        ]
        # With a soft enough edge, a disc is a Gaussian that has no tail.
        is_flat = disc.shared.values[SHAPE] > 0
        best = disc if is_flat and np.median(gained) > _BETTER else best
    best.add(image, [window for number, window in enumerate(windows) if number % 4])
    return best


def _trusted(fits: list[SpotFit]) -> list[bool]:
    """Flag the spots that are bright enough to place, and that nothing else overlies."""
    braggs = np.array([fit.intensities[:2] for fit in fits])
    errors = np.sqrt([fit.covariance[:2, :2].sum() for fit in fits])
    are_seen = braggs.sum(axis=1) > 4 * errors
    _require_enough(are_seen)
    misfits = np.array([fit.misfit for fit in fits])
    trusted = are_seen & (misfits < 6 * max(np.median(misfits), 1.0))
    _require_enough(trusted)
    _require_enough(trusted & (braggs.min(axis=1) / braggs.max(axis=1) > 0.05))
    return trusted.tolist()


def _check_resolved(geometry: Geometry, shared: Shared) -> None:
    narrow, wide = shared.half_widths()
    if geometry.spacing < 1.7 * math.sqrt(narrow * wide):
        raise MoireplateError(
            f"The layers' peaks overlap, and are not resolved: they are"
            f" {geometry.spacing / (2 * wide):.1f} full widths apart.",
            "Use a longer camera length or a more parallel beam.",
        )


def _background(measured: Measurement, spot: SpotFit) -> tuple[float, float]:
    """Return the share of a spot's background pixels that are at the floor, and their mean."""
    columns, rows = spot.pixels[spot.signal <= np.quantile(spot.signal, 0.3)].T
    image = measured.image
    floor = image.response.counts(np.zeros(1))[0]
    level = image.values[rows, columns].mean() - floor
    return float(image.at_floor[rows, columns].mean()), float(level)


def is_floored(measured: Measurement) -> bool:
    """Tell whether the background is black around a quarter of the spots or more."""
    shares = [_background(measured, spot)[0] for spot in measured.spots]
    return bool(np.quantile(shares, 0.75) > _BLACK)


def share_lost(measured: Measurement) -> float:
    """Return the height that clipping at zero took, over the brightest superlattice peak's.

    Subtracting a dark level in an unsigned type takes the same height off every peak, which is a
    large share of a faint one. Sparse counts have many pixels at zero too, and lose nothing.
    """
    count = measured.joint.gain * measured.image.binning**2
    lost, heights = [], []
    for spot in measured.spots:
        black, level = _background(measured, spot)
        heights.append(
            spot.height * spot.intensities[2:].max(initial=0) / spot.intensities[:2].mean()
        )
        # Poisson's law gives sparse counts a mean of −ln(black) counts.
        if not _BLACK < black < 1 or level < -2 * count * math.log(black):
            lost.append(0.0)
            continue
        # Otherwise the noise is taken as normal, and cut at t standard deviations over its mean.
        t = float(scipy.special.ndtri(black))
        density = math.exp(-t * t / 2) / math.sqrt(2 * math.pi)
        lost.append(level * (density + t * black) / (density - t * (1 - black)))
    return float(np.mean(lost) / max(np.median(heights), 1e-30))


#: Superlattice peaks count as seen at this many standard errors.
_SEEN = 5.0
_HIGHEST_ORDER = 4
#: The error of a spot's scale, which keeps the covariance regular. The fit frees that scale again.
_OF_SCALE = 1e-3
#: A Gaussian's integral follows the response as a small signal would at this share of its height.
#: It is e⁻² for a peak far above its background, and ¼ for one far below.
_TYPICAL_HEIGHT = 0.18


class IntegratedIntensities:
    """The `values` (peaks,) are corrected for the form factor's fall-off across each spot."""

    def __init__(self, measured: Measurement, bond_length: float) -> None:
        spots, joint = measured.spots, measured.joint
        #: The specimen's own lattices, in 1/Å.
        self.geometry = measured.geometry.in_specimen(bragg_length(bond_length))
        self.twist_angle, self.bond_length = self.geometry.twist, bond_length
        every = Peaks.joined(fit.peaks for fit in spots)
        kept = every.order() <= _HIGHEST_ORDER
        self.peaks = every.take(kept)
        self.spot = np.repeat(np.arange(len(spots)), [len(fit.intensities) for fit in spots])[kept]
        self.k = self.geometry.positions(self.peaks)
        lengths = np.linalg.norm(self.k, axis=1)
        braggs = lengths[self.peaks.order() == 0][::2]
        #: How much further out than its spot's Bragg peaks each peak is, in 1/Å.
        self.outward = lengths - braggs[self.spot]
        factors = np.exp(_fall_off(spots, braggs) * self.outward)

        means = np.array([fit.intensities[:2].mean() for fit in spots])[self.spot]
        self.values = factors * np.concatenate([fit.intensities for fit in spots])[kept] / means
        relative = factors[:, None] * scipy.linalg.block_diag(*map(_over_braggs, spots))[kept]
        common = np.outer(self.values, self.values) * (self.spot[:, None] == self.spot)
        self.covariance = (
            relative @ joint.intensity_covariance() @ relative.T + _OF_SCALE**2 * common
        )
        self._response = measured.image.response
        self._bases = np.concatenate([fit.bases for fit in spots])[kept]
        self._heights = np.array([fit.height for fit in spots])[self.spot]
        self._braggs = np.flatnonzero(self.peaks.order() == 0).reshape(-1, 2)[self.spot]

    def response_slopes(self, expected: Floats) -> Floats:
        """Return the derivatives (peaks, 2) of the values' logarithms in a change of response.

        They are taken at the `expected` values, since the measured ones' noise mimics a gamma.
        """
        shares = np.abs(expected / expected[self._braggs].mean(axis=1))
        levels = self._bases + _TYPICAL_HEIGHT * self._heights * shares
        slopes = self._response.contrast_slopes(levels)
        return slopes - slopes[self._braggs].mean(axis=1)

    def ratios(self) -> tuple[Floats, Floats]:
        """Return the six ratios over equivalent peaks, and their errors, with NaN if unseen."""
        kinds, variances = self.peaks.kinds(), np.diag(self.covariance)
        means, errors = np.full((2, 6), np.nan)
        for number, kind in enumerate(ratio_peaks().kinds().reshape(3, 3)[:, 1:].ravel()):
            if (members := kinds == kind).any():
                clear = members & (variances < 25 * np.median(variances[members]))
                values = self.values[clear]
                scatter = values.var(ddof=1) if len(values) > 1 else 0.0
                means[number] = values.mean()
                errors[number] = math.sqrt(max(scatter, variances[clear].mean()) / len(values))
        return means, errors

    def are_seen(self) -> bool:
        """Tell whether there are superlattice peaks."""
        limits = self.weak_limit(), self.weak_limit(shared=True)
        return any(square > _SEEN * error for square, error in limits)

    def weak_limit(self, shared: bool = False) -> tuple[float, float]:
        """Return T1² in Å² and its error, with the first-order peaks proportional to it.

        Those `shared` by both layers are the brightest, but a tilt can extinguish them.
        """
        m, n = np.moveaxis(self.peaks.from_layers(), -1, 0)
        layers, small = (m * m + m * n + n * n == 1).sum(axis=0), 1e-3
        first = (self.peaks.order() == 1) & (layers == 1 + shared)
        scattering = PlateScattering(
            self.twist_angle, self.peaks.take(first), ["T1"], self.bond_length
        )
        errors = np.sqrt(np.diag(self.covariance)[first])
        expected = scattering.intensities(np.array([small])) / small**2 / errors
        measured, spots = self.values[first] / errors, self.spot[first]
        if not first.any():
            return 0.0, math.inf
        square = expected @ measured / (expected @ expected)
        misses = measured - square * expected
        # Peaks of one spot share their faults, so the spots' scatter is the safer error.
        variances = [expected @ expected, (np.bincount(spots, expected * misses) ** 2).sum()]
        return float(square), math.sqrt(max(variances)) / (expected @ expected)


def _over_braggs(fit: SpotFit) -> Floats:
    """Return the derivatives of a spot's relative intensities in its absolute ones."""
    mean, is_bragg = fit.intensities[:2].mean(), np.arange(len(fit.intensities)) < 2
    return (np.eye(len(is_bragg)) - np.outer(fit.intensities / mean, is_bragg / 2)) / mean


def _fall_off(spots: Sequence[SpotFit], lengths: Floats) -> float:
    """Return α in Å of an envelope exp(−αk), from the rings' totals, or else carbon's own."""
    rings = np.array([ring_number(fit.peaks.spots[0]) for fit in spots])
    totals = np.array([max(fit.signal.sum(), 1e-30) for fit in spots]) / np.where(rings == 3, 4, 1)
    if rings.min() > 1 or rings.max() == 1:
        return 0.7
    return float(np.clip(-np.polyfit(lengths, np.log(totals), 1)[0], 0, 1.5))
