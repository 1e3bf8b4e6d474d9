"""The coefficients and the specimen's tilt, from the volumes of all measured peaks.

Each spot has a scale of its own, so only ratios within a spot count. Beside the coefficients,
the unknowns are the tilt, the electrons' wavelength, and any imbalance between the layers.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import linalg
from scipy.optimize import least_squares

from moireplate.core.constants import LAYER_THICKNESS, Floats
from moireplate.core.errors import MoireplateError
from moireplate.diffraction.detector.volumes import SpotFit
from moireplate.diffraction.forward import PlateScattering, layer_phase, wavelength
from moireplate.diffraction.inverse import covariance_of, starting_t1
from moireplate.diffraction.peaks import Peaks, ratio_peaks
from moireplate.diffraction.records import Estimate
from moireplate.structure.geometry import HEXAGONAL, nearest_image
from moireplate.structure.reflections import bragg_length, ring_number

#: Fitted beside the model's families where the data demand it, as at small angles.
_HIGHER = ("T7a", "T7b", "T9", "T12", "T16")
#: The higher families must lower χ² by this much.
_DEMANDED = 40.0
#: Priors: on tan τ, on the wavelength where the energy is unknown (Å), and on the imbalance.
_SLOPE, _WAVELENGTH, _IMBALANCE = 0.1, (0.025, 0.02), 0.2
#: The extra scatter of a volume, as a share of it, is the likeliest of these.
_SCATTERS = np.append(0, np.geomspace(1e-3, 1, 25))
#: Superlattice peaks count as seen at this many standard errors.
_SEEN = 5.0


@dataclass(frozen=True)
class ImageEstimate:
    estimate: Estimate
    #: tan τ along x and y of the lattice's frame, and its covariance.
    slope: Floats
    slope_covariance: Floats
    #: The volumes' scatter about the model, beyond their noise, as a share of them.
    scatter: float
    higher_families: bool


class Volumes:
    """The spots' volumes, less the fall-off of the atomic form factor across each spot."""

    def __init__(self, spots: Sequence[SpotFit], twist_angle: float, bond_length: float) -> None:
        self.twist_angle, self.bond_length = twist_angle, bond_length
        kept = [np.flatnonzero(fit.peaks.order() <= 4) for fit in spots]
        self.peaks = Peaks.joined(fit.peaks.take(own) for fit, own in zip(spots, kept, strict=True))
        self.spot = np.repeat(np.arange(len(spots)), list(map(len, kept)))
        self.is_bragg = self.peaks.order() == 0
        lengths = np.linalg.norm(self.peaks.wave_vectors(twist_angle, bond_length), axis=1)
        braggs = lengths[self.is_bragg][::2]
        factors = np.exp(_fall_off(spots, braggs) * (lengths - braggs[self.spot]))
        factors /= np.array([fit.volumes[:2].mean() for fit in spots])[self.spot]
        pairs = list(zip(spots, kept, strict=True))
        self.values = factors * np.concatenate([fit.volumes[own] for fit, own in pairs])
        blocks = linalg.block_diag(*(fit.covariance[np.ix_(own, own)] for fit, own in pairs))
        self.covariance = blocks * np.outer(factors, factors)

    def ratios(self) -> tuple[Floats, Floats]:
        """The paper's six, averaged over equivalent peaks, and their errors. NaN if unseen."""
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
        """Whether there are superlattice peaks."""
        limits = self.weak_limit(), self.weak_limit(shared=True)
        return any(square > _SEEN * error for square, error in limits)

    def weak_limit(self, shared: bool = False) -> tuple[float, float]:
        """T1² and its error, with the first-order peaks taken as proportional to it.

        Those `shared` by both layers are the brightest, but a tilt can put them out.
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


def _fall_off(spots: Sequence[SpotFit], lengths: Floats) -> float:
    """α of an envelope exp(−αk), from the rings' totals. With one ring, carbon's own."""
    rings = np.array([ring_number(fit.peaks.spots[0]) for fit in spots])
    totals = np.array([max(fit.signal.sum(), 1e-30) for fit in spots]) / np.where(rings == 3, 4, 1)
    if rings.min() > 1 or rings.max() == 1:
        return 0.7
    return float(np.clip(-np.polyfit(lengths, np.log(totals), 1)[0], 0, 1.5))


class _Problem:
    """The unknowns are the families' coefficients, then the slope, wavelength and imbalance."""

    def __init__(self, volumes: Volumes, names: Sequence[str], energy: float | None) -> None:
        self.volumes, self.names = volumes, tuple(names)
        self._model = PlateScattering(
            volumes.twist_angle, volumes.peaks, names, volumes.bond_length
        )
        known = _WAVELENGTH if energy is None else (wavelength(energy), 1e-5)
        self.mean = np.array([*[0.0] * len(names), 0, 0, known[0], 0])
        self._spread = np.array([*[1.0] * len(names), _SLOPE, _SLOPE, known[1], _IMBALANCE])
        k = self._model.k
        self._by_phase = np.column_stack([layer_phase(k, unit[:2], unit[2]) for unit in np.eye(3)])
        self._amplitudes = lru_cache(maxsize=1)(lambda x: self._model.amplitudes(np.array(x)))

    def weigh(self, scatter: float) -> None:
        extra = np.diag((scatter * self.volumes.values) ** 2)
        self._whiten = linalg.inv(linalg.cholesky(self.volumes.covariance + extra, lower=True))
        self._data = self._whiten @ self.volumes.values

    def _intensities(self, x: Floats) -> tuple[Floats, Floats]:
        amplitudes, slopes = self._amplitudes(tuple(x[:-4]))
        shares, turn = np.array([1 - x[-1], 1 + x[-1]]), np.exp(1j * self._by_phase @ x[-4:-1])
        total = shares[0] * amplitudes[0] + shares[1] * turn * amplitudes[1]
        changes = np.column_stack(
            [
                shares[0] * slopes[0] + shares[1] * turn[:, None] * slopes[1],
                (1j * shares[1] * turn * amplitudes[1])[:, None] * self._by_phase,
                turn * amplitudes[1] - amplitudes[0],
            ]
        )
        return np.abs(total) ** 2, 2 * (total.conj()[:, None] * changes).real

    def _scaled(self, x: Floats) -> tuple[Floats, Floats]:
        """The weighted model with each spot at its best scale, and its derivatives."""
        spot = self.volumes.spot
        model, slopes = (self._whiten @ part for part in self._intensities(x))
        norms = np.bincount(spot, model**2)
        scales = (np.bincount(spot, model * self._data) / norms)[spot]
        along = np.array([np.bincount(spot, model * column) / norms for column in slopes.T]).T
        return scales * model, scales[:, None] * (slopes - model[:, None] * along[spot])

    def misses(self, x: Floats) -> Floats:
        return np.append(self._scaled(x)[0] - self._data, (x - self.mean) / self._spread)

    def solve(self, start: Floats) -> Any:
        def jacobian(x: Floats) -> Floats:
            return np.vstack([self._scaled(x)[1], np.diag(1 / self._spread)])

        return least_squares(self.misses, start, jacobian, x_scale="jac", ftol=1e-6, max_nfev=200)

    def likeliest_scatter(self, x: Floats) -> float:
        misses = linalg.solve_triangular(self._whiten, self._scaled(x)[0] - self._data, lower=True)
        variances = np.diag(self.volumes.covariance) + np.outer(_SCATTERS, self.volumes.values) ** 2
        level = (misses**2 / variances).mean(axis=1).clip(min=0.8)
        cost = (misses**2 / variances).sum(axis=1) / level + np.log(level[:, None] * variances).sum(
            axis=1
        )
        return float(_SCATTERS[np.argmin(cost + 4 * (_SCATTERS > 0))])

    def settle(self, start: Floats, scatter: float) -> tuple[Any, float]:
        """Fits, and sets the extra scatter by the fit's misses, in turn."""
        for _ in range(4):
            self.weigh(scatter)
            result = self.solve(start)
            start, used, scatter = result.x, scatter, self.likeliest_scatter(result.x)
            if scatter == used:
                break
        return result, used


def fit_volumes(
    volumes: Volumes, names: Sequence[str], energy: float | None, extend: bool
) -> ImageEstimate:
    """With `extend`, higher families join the fit if the data demand them."""
    problem, count = _Problem(volumes, names, energy), len(names)
    problem.weigh(0.1)
    ratios = volumes.ratios()[0]
    guess = (
        ratios[5]
        if ratios[5] > 0
        else volumes.weak_limit(shared=True)[0] * bragg_length(volumes.bond_length) ** 2
    )
    starts = np.tile(problem.mean, (4, 1))
    starts[:, 0] = starting_t1(guess, volumes.bond_length)
    starts[:, problem.names.index("T4")] = starts[:, 0] ** 2
    starts[:, -4:-2] = [(0.04, 0), (0, 0.04), (-0.04, 0), (0, -0.04)]
    best = min(map(problem.solve, starts), key=lambda result: result.cost)
    # A tilt that shears one layer over the other by a lattice vector looks like none.
    lattice = np.pad(
        math.sqrt(3) * HEXAGONAL * volumes.bond_length / LAYER_THICKNESS, ((0, 0), (0, 1))
    )
    best.x[-4:-2] = nearest_image(np.append(best.x[-4:-2], 0), lattice)[:2]
    result, scatter = problem.settle(best.x, 0.03)
    if extend:
        larger = _Problem(volumes, (*names, *_HIGHER), energy)
        larger.weigh(scatter)
        trial = larger.solve(np.insert(result.x, count, np.zeros(len(_HIGHER))))
        if (result.cost - trial.cost) * len(volumes.values) > _DEMANDED * result.cost:
            problem = larger
            result, scatter = larger.settle(trial.x, scatter)
    if not result.success or result.x[0] <= 0:
        raise MoireplateError(
            "The fit to the peaks' volumes did not converge to a positive T1.",
            "Check that the image holds linear counts, from one twisted bilayer.",
        )
    misses = result.fun[: len(volumes.values)]
    freedom = max(len(misses) - len(result.x) - int(volumes.spot.max()) - 1, 1)
    covariance = covariance_of(result.jac) * _inflation(volumes, misses, freedom)
    estimate = Estimate(
        tuple(names), result.x[:count], covariance[:count, :count], float(misses @ misses), freedom
    )
    return ImageEstimate(
        estimate, result.x[-4:-2], covariance[-4:-2, -4:-2], scatter, len(problem.names) > count
    )


def _inflation(volumes: Volumes, misses: Floats, freedom: int) -> float:
    """The misses' variance. Where equivalent peaks miss alike, they are no independent evidence."""
    kinds = np.unique(volumes.peaks.kinds(), return_inverse=True)[1]
    alike = float((np.bincount(kinds, misses) ** 2).sum() / (misses @ misses))
    return float(misses @ misses) / freedom * (alike if alike > 2 else 1.0)
