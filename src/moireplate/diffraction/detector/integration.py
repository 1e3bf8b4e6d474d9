"""The integrated intensities of the peaks in all spots, by one least-squares fit to their pixels.

Each spot has its own heights, background and shift. The shape, the moiré and the disorder are
shared, so faint spots learn them from bright ones, and their errors enter every intensity's.
Each Gauss–Newton step eliminates the spots' own unknowns, which leaves a small system.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from moireplate.core.constants import Flags, Floats, Integers
from moireplate.diffraction.detector.cleaning import CleanedImage
from moireplate.diffraction.detector.response import Evidence, Measured
from moireplate.diffraction.detector.window import DISORDER, RESPONSE, SHAPE, Shared, Window
from moireplate.diffraction.peaks import Peaks

#: No shape is trusted to better than this share of a pixel's signal.
_SHAPE_ERROR = 0.005
#: The prior on a peak's height, over the brightest pixel. It bounds peaks that graze a window.
_HIGHEST = 300.0
#: Any larger share of pixels that miss is a fault of the model, and not of the pixels.
_MOST_STRAY = 0.02
_MOST_STEPS = 15
#: A step that lowers χ² by less than this for each spot is the last.
_SETTLED = 0.5


@dataclass(frozen=True)
class SpotFit:
    peaks: Peaks
    #: The integrated intensities in the spot's unit, and their covariance at fixed shared values.
    intensities: Floats
    covariance: Floats
    #: Their derivatives (peaks, shared parameter).
    slopes: Floats
    #: The background and the neighbours' tails under each peak, and the Bragg peaks' height.
    bases: Floats
    height: float
    #: The Bragg peaks' positions (layer, 2), and the error of their middle, in pixels.
    bragg: Floats
    bragg_error: float
    #: The pixels (pixels, 2) as x and y, and their data, model, signal and weighted residual.
    pixels: Integers
    data: Floats
    model: Floats
    signal: Floats
    residuals: Floats
    saturated: bool

    @property
    def misfit(self) -> float:
        return float(np.mean(self.residuals**2))

    def chi_squared(self, floor: Floats, gain: float) -> float:
        """Return χ² for pixels whose variance is `floor` plus `gain` times their signal."""
        variance = floor + gain * self.signal.clip(min=0)
        return float(((self.data - self.model) ** 2 / variance).sum())


class _Step(NamedTuple):
    """A step of the joint fit has one of these contributions from each spot."""

    fit: SpotFit
    #: Its share of the shared parameters' normal equations.
    normal: Floats
    gradient: Floats
    #: The step of its own parameters is `alone` + `following` @ the shared step.
    alone: Floats
    following: Floats
    #: What that alone would gain in χ².
    gain: float


class _Spot:
    """A spot is a window, with the current values of its own parameters."""

    def __init__(self, window: Window, image: CleanedImage) -> None:
        self.window, self.own = window, np.zeros(len(window.spread))
        self.look_at(image)

    def look_at(self, image: CleanedImage) -> None:
        self.data, self.floor = self.window.read(image.values), self.window.read(image.variance)
        self._signal = (self.data - self.window.read(image.background)).clip(min=0)
        self._trust, self._response = np.ones(len(self.data)), image.response

    def step(self, shared: Shared, gain: float, probing: bool) -> _Step:
        """Return its share of a step. A pixel's variance grows by `gain` times its signal."""
        window, signal = self.window, self._signal
        weights = self._trust / np.sqrt(self.floor + gain * signal + (_SHAPE_ERROR * signal) ** 2)
        profiles = window.profiles(shared, self.own)
        design = np.column_stack([profiles.values, window.background]) * weights[:, None]
        of_linear = design.T @ design + np.eye(design.shape[1]) / _HIGHEST**2
        linear = _inverse(of_linear) @ (design.T @ (self.data * weights))
        count = profiles.values.shape[1]
        model, signal = design @ linear / weights, profiles.values @ linear[:count]
        residuals = (self.data - model) * weights

        by_own, by_shared = window.slopes(profiles, linear[:count], probing)
        # Another response would change the pixels, and the model would have to follow.
        by_shared[:, RESPONSE] = -self._response.slopes(model.clip(min=np.sqrt(self.floor)))
        by_own, by_shared = by_own * weights[:, None], by_shared * weights[:, None]
        mixed, prior = design.T @ by_own, window.spread**-2
        inverse = _inverse(
            np.block([[of_linear, mixed], [mixed.T, by_own.T @ by_own + np.diag(prior)]])
        )
        coupling = np.vstack([design.T @ by_shared, by_own.T @ by_shared])
        gradient = np.append(0 * linear, by_own.T @ residuals - prior * self.own)
        alone, following = inverse @ gradient, -inverse @ coupling

        self._signal, misses = signal.clip(min=0), np.abs(self.data - model)
        # What is left of hot pixels, and anything else that no peak explains.
        stray = (misses * weights > 8 * self._trust) & (misses > signal)
        self._trust = np.where(stray & (stray.mean() < _MOST_STRAY), 0.01, 1.0)
        scatter = max(float(np.mean(residuals**2)), 1.0)
        own, first = len(window.peaks.spots), len(linear)
        tops = profiles.values[:, :own].argmax(axis=0)
        heights = profiles.values[tops, np.arange(own)] * linear[:own]
        fit = SpotFit(
            window.peaks,
            linear[:own],
            scatter * inverse[:own, :own],
            following[:own],
            (model[tops] - heights).clip(min=np.sqrt(self.floor[tops])),
            float(np.abs(heights[:2]).mean()),
            window.places(shared, self.own)[:2],
            math.sqrt(scatter * inverse[first, first]),
            window.pixels,
            self.data,
            model,
            signal,
            residuals,
            window.is_saturated,
        )
        return _Step(
            fit,
            (by_shared.T @ by_shared + coupling.T @ following) / scatter,
            (by_shared.T @ residuals - coupling.T @ alone) / scatter,
            alone[first:],
            following[first:],
            float(alone @ gradient) / scatter,
        )


class JointFit:
    """A joint fit varies the shared parameters that are `free`, and only probes the others."""

    def __init__(
        self, image: CleanedImage, windows: Sequence[Window], shared: Shared, free: Flags
    ) -> None:
        self._spots = [_Spot(window, image) for window in windows]
        self.shared, self.free, self._start = shared, free.copy(), shared.values
        self.gain = _gain_of_background(image)

    def add(self, image: CleanedImage, windows: Sequence[Window]) -> None:
        self._spots += [_Spot(window, image) for window in windows]

    def keep(self, spots: Sequence[bool]) -> None:
        self._spots = [spot for spot, is_kept in zip(self._spots, spots, strict=True) if is_kept]

    def look_at(self, image: CleanedImage, gain: float | None = None) -> None:
        """Read another image's values at the same pixels."""
        self.gain = gain or _gain_of_background(image)
        for spot in self._spots:
            spot.look_at(image)

    def converge(self, roughly: bool = False) -> None:
        """Iterate, and set `fits`, the free parameters' `covariance`, and what `probe` needs."""
        free, spread, is_last = self.free, self.shared.spread, False
        for number in range(_MOST_STEPS):
            is_last |= number == _MOST_STEPS - 1
            steps = [
                spot.step(self.shared, self.gain, is_last and not roughly) for spot in self._spots
            ]
            self.fits = [step.fit for step in steps]
            self._normal = sum((step.normal for step in steps), np.diag(spread**-2))
            self._gradient = sum(
                (step.gradient for step in steps), (self._start - self.shared.values) / spread**2
            )
            self.covariance = np.zeros_like(self._normal)
            self.covariance[np.ix_(free, free)] = _inverse(self._normal[np.ix_(free, free)])
            move = self.covariance @ self._gradient
            gained = move @ self._gradient / len(steps) + np.median([step.gain for step in steps])
            if (is_last and gained < _SETTLED * (1 + 5 * roughly)) or number == _MOST_STEPS - 1:
                return
            # Convergence is nearly quadratic, so the step after a small one is likely the last.
            is_last = number > 0 and gained < 20 * _SETTLED * (1 + 5 * roughly)
            if roughly and number < 2 and self.shared.shape.name == "tailed":
                # The tail would take up the first guess's error in the width.
                core = free & (np.arange(len(free)) < SHAPE)
                move = np.zeros(len(free))
                move[core] = _inverse(self._normal[np.ix_(core, core)]) @ self._gradient[core]
            self.shared = self.shared.plus(move := _bounded(move, spread))
            for spot, step in zip(self._spots, steps, strict=True):
                spot.own = spot.own + _bounded(
                    step.alone + step.following @ move, spot.window.spread.clip(min=0.2)
                )
            self.gain = _gain(self.fits, [spot.floor for spot in self._spots], self.gain)

    def probe(self, parameter: int) -> Measured:
        """Return the value that a fixed parameter would take, if the free ones followed it."""
        following = -self.covariance @ self._normal[:, parameter]
        following[parameter] = 1.0
        stiffness = max(float(following @ self._normal @ following), 1e-30)
        return Measured(float(following @ self._gradient) / stiffness, stiffness**-0.5)

    def response_evidence(self) -> Evidence:
        """Return the evidence on the response from faint and bright peaks having one shape."""
        following = -self.covariance @ self._normal[:, RESPONSE]
        following[RESPONSE] = np.eye(2)
        return Evidence(following.T @ self._normal @ following, following.T @ self._gradient)

    def disorder(self) -> tuple[Measured, int]:
        """Return the twist's variance in degrees², and the disorder parameter that fits best."""
        ways = range(DISORDER.start, DISORDER.stop)
        for way in ways:
            if self.free[way]:
                return Measured(self.shared.values[way], math.sqrt(self.covariance[way, way])), way
        return max(((self.probe(way), way) for way in ways), key=lambda pair: pair[0].score)

    def intensity_covariance(self) -> Floats:
        """Return the covariance of all spots' integrated intensities, in the order of `fits`."""
        slopes = np.concatenate([fit.slopes for fit in self.fits])
        within_spots = scipy.linalg.block_diag(*(fit.covariance for fit in self.fits))
        return within_spots + slopes @ self.covariance @ slopes.T


def _bounded(step: Floats, spread: Floats) -> Floats:
    return step / max(1.0, float(np.abs(step / spread).max()) / 0.7)


def _inverse(normal: Floats) -> Floats:
    """Invert with a slight ridge, so that coincident peaks merely get huge errors."""
    scale = np.sqrt(np.diag(normal)).clip(min=1e-150)
    outer = np.outer(scale, scale)
    return np.linalg.inv(normal / outer + 1e-10 * np.eye(len(scale))) / outer


def _gain_of_background(image: CleanedImage) -> float:
    """Guess the gain as if the background were all counts. The residuals then correct it."""
    level, variance = (float(np.median(x[::8, ::8])) for x in (image.background, image.variance))
    return variance / max(level, math.sqrt(variance))


def _gain(fits: list[SpotFit], floors: list[Floats], guess: float) -> float:
    """Return the variance per unit of signal, from the residuals on the peaks."""
    signal, floor = np.concatenate([fit.signal for fit in fits]), np.concatenate(floors)
    lit = signal > 10 * np.sqrt(floor)
    if lit.sum() < 50:
        return guess
    squares = np.concatenate([(fit.data - fit.model) ** 2 for fit in fits])[lit]
    signal, floor = signal[lit], floor[lit]

    def excess(gain: float) -> float:
        """Return zero if the squared residuals have the median of χ² with one degree of freedom."""
        return float(np.median(squares / (floor + gain * signal))) - 0.455

    return (
        0.0
        if excess(0) <= 0
        else float(scipy.optimize.brentq(excess, 0, 1e3, rtol=1e-2, xtol=1e-20))
    )
