"""From an image to its geometry and the volumes of its peaks."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.optimize import brentq

from moireplate.core.constants import Floats
from moireplate.core.errors import MoireplateError
from moireplate.diffraction.detector.cleaning import Detected
from moireplate.diffraction.detector.geometry import Geometry, fit_geometry
from moireplate.diffraction.detector.lattices import (
    Lattice,
    choose_layers,
    find_lattices,
    geometry_of,
)
from moireplate.diffraction.detector.maxima import find_centre, find_maxima
from moireplate.diffraction.detector.shapes import SHAPES, Shape
from moireplate.diffraction.detector.volumes import SpotFit, Window
from moireplate.diffraction.peaks import Peaks, peaks_around
from moireplate.structure.reflections import spots_up_to

_SPOTS = spots_up_to(4)
#: A shape with more parameters must lower χ² by this much for each spot.
_BETTER = 25.0


@dataclass(frozen=True)
class Hints:
    """What the user knows of the image. The keys of `geometry` are the fields of `Geometry`.

    Those values guide the search and are then refined, unless `hold` is set.
    """

    geometry: Mapping[str, Any] = field(default_factory=dict)
    hold: bool = False
    shape: str | None = None
    #: In keV.
    energy: float | None = None


@dataclass(frozen=True)
class Measurement:
    """Positions are in the pixels of `image`, which may be binned."""

    image: Detected
    geometry: Geometry
    twist_error: float
    shape: str
    spots: list[SpotFit]
    #: The Bragg peaks of other crystals, (peaks, 2), and how many lattices those make.
    foreign: Floats
    other_lattices: int


def measure_image(image: Detected, hints: Hints) -> Measurement:
    given = dict(hints.geometry)
    if "centre" in given:
        given["centre"] = (np.array(given["centre"]) + 0.5) / image.binning - 0.5
    if "radius" in given:
        given["radius"] /= image.binning
    geometry, others = _locate(image, given, hints.hold)
    held = list(given) if hints.hold else []
    foreign = np.reshape([geometry.centre + spots_up_to(7) @ one.basis for one in others], (-1, 2))
    windows = _windows(image, geometry, foreign)
    shape, gain, typical = _shape_and_gain(image, windows, hints.shape)
    fits = _trusted([window.fit(shape, gain, False, typical) for window in windows])
    peaks = Peaks.joined(fit.peaks.take([0, 1]) for fit in fits)
    errors = np.repeat([math.hypot(fit.bragg_error, 0.002) for fit in fits], 2)
    places = np.concatenate([fit.bragg for fit in fits])
    geometry, twist_error = fit_geometry(geometry, peaks, places, errors, held)
    gain = _gain(image, fits, gain)
    fits = _trusted([w.fit(shape, gain, True, typical) for w in _windows(image, geometry, foreign)])
    _check_resolved(geometry, fits)
    return Measurement(image, geometry, twist_error, shape.name, fits, foreign, len(others))


def _locate(image: Detected, given: dict[str, Any], hold: bool) -> tuple[Geometry, list[Lattice]]:
    try:
        maxima = find_maxima(image)
        centre = find_centre(maxima, given.get("centre"))
        lattices = find_lattices(maxima, centre, given.get("radius"))
        pair, others = choose_layers(
            lattices, image.width, given.get("twist"), given.get("rotation")
        )
    except MoireplateError:
        if not {"centre", "radius", "rotation", "twist"} <= set(given):
            raise
        return Geometry(**given), []
    found = geometry_of(pair, centre)
    return (replace(found, **given) if hold else found), others


def _windows(image: Detected, geometry: Geometry, foreign: Floats) -> list[Window]:
    braggs = Peaks.joined(peaks_around(spot, 0) for spot in spots_up_to(13))
    places = geometry.positions(braggs)
    windows = []
    for spot in _SPOTS:
        other_spots = places[(braggs.spots != spot).any(axis=1)]
        windows.append(Window(image, geometry, spot, np.concatenate([foreign, other_spots])))
    return _enough([window for window in windows if window.is_visible])


def _enough(spots: list[Any]) -> list[Any]:
    if len(spots) < 3:
        raise MoireplateError(
            f"Both layers' Bragg peaks are clear in only {len(spots)} of the 18 spots.",
            "Check any geometry given by hand, and that the image shows the first ring whole.",
        )
    return spots


def _shape_and_gain(
    image: Detected, windows: list[Window], name: str | None
) -> tuple[Shape, float, SpotFit]:
    """The shape that best fits a few spots, the noise that signal adds, and one such fit."""
    sample = windows[: min(len(windows), 12) : 3]
    # As if the background were all counts. The residuals then correct that.
    level, variance = (float(np.median(x[::8, ::8])) for x in (image.background, image.variance))
    gain = variance / max(level, math.sqrt(variance))
    shapes = [SHAPES[name]] if name else list(SHAPES.values())
    trials = [[window.fit(shape, gain, tied=False) for window in sample] for shape in shapes]
    costs = np.array([[np.minimum(f.residuals**2, 1e4).sum() for f in fits] for fits in trials])
    noise = max(min(np.median([fit.misfit for fit in fits]) for fits in trials), 1.0)
    penalties = [_BETTER * noise * bool(shape.start) for shape in shapes]
    best = int(np.argmin(np.median(costs - costs[0], axis=1) + penalties))
    typical = min(trials[best], key=lambda fit: fit.misfit)
    return shapes[best], _gain(image, trials[best], gain), typical


def _gain(image: Detected, fits: list[SpotFit], guess: float) -> float:
    """The variance per unit of signal, from the residuals on the peaks."""
    columns, rows = np.concatenate([fit.pixels for fit in fits]).T
    signal = np.concatenate([fit.signal for fit in fits])
    squares = np.concatenate([(fit.data - fit.model) ** 2 for fit in fits])
    floor = image.variance[rows, columns]
    lit = signal > 10 * np.sqrt(floor)
    if lit.sum() < 50:
        return guess

    def excess(gain: float) -> float:
        """Zero when the squared residuals have the median of χ² with one degree of freedom."""
        return float(np.median(squares[lit] / (floor[lit] + gain * signal[lit]))) - 0.455

    return 0.0 if excess(0) <= 0 else float(brentq(excess, 0, 1e3, rtol=1e-3, xtol=1e-20))


def _trusted(fits: list[SpotFit]) -> list[SpotFit]:
    """Without the spots in which a Bragg peak is missing, or that something else overlies."""

    def has_both_layers(fit: SpotFit) -> bool:
        weaker, stronger = np.sort(fit.volumes[:2])
        return bool(
            weaker > 0.1 * stronger
            and (fit.volumes[:2] > 4 * np.sqrt(np.diag(fit.covariance)[:2])).all()
        )

    fits = _enough([fit for fit in fits if has_both_layers(fit)])
    usual = max(float(np.median([fit.misfit for fit in fits])), 1.0)
    return _enough([fit for fit in fits if fit.misfit < 6 * usual])


def _check_resolved(geometry: Geometry, fits: list[SpotFit]) -> None:
    narrow, wide = np.median([fit.half_widths for fit in fits], axis=0)
    if geometry.spacing < 1.7 * math.sqrt(narrow * wide):
        raise MoireplateError(
            f"The layers' peaks are not resolved: they are {geometry.spacing / (2 * wide):.1f}"
            " full widths apart.",
            "Use a longer camera length or a more parallel beam.",
        )
