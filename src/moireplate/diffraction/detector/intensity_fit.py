"""Fitting the coefficients, the tilt and the coverage to all the integrated intensities.

Each spot has a scale of its own, so only ratios within a spot count. Beside the displacement's
terms, the unknowns are those listed below. Each unknown has a normal prior, which holds what the
data leave open, and passes that uncertainty on to T1.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from moireplate.core.constants import Flags, Floats
from moireplate.diffraction.bilayer import (
    PATTERNS,
    BilayerScattering,
    Term,
    double_diffraction,
    named_term,
)
from moireplate.diffraction.detector.geometry import Geometry
from moireplate.diffraction.detector.measurement import DEMANDED, IntegratedIntensities
from moireplate.diffraction.detector.response import Evidence, Measured
from moireplate.diffraction.forward import wavelength
from moireplate.diffraction.inverse import covariance_of, starting_t1
from moireplate.diffraction.records import Estimate
from moireplate.structure.brillouin import bragg_length
from moireplate.structure.material import Material

#: The unknowns after the displacement's terms, by their places from the end. First the sublattices'
#: shift, and Z1 of the layers apart and together, in Å.
SHIFT, APART, TOGETHER = range(-14, -11)
#: tan τ along x and y, and the electrons' wavelength in Å.
SLOPE_X, SLOPE_Y, WAVELENGTH = range(-11, -8)
SLOPE = slice(SLOPE_X, WAVELENGTH)
#: The layers' imbalance in amplitude, and a further fall-off in Å.
IMBALANCE, FALL_OFF = -8, -7
#: The rest are fitted only if the data ask. The first ring's amplitude, for double diffraction with
#: the beam on the bottom or on the top layer first.
BOTTOM_FIRST, TOP_FIRST = -6, -5
#: The area in which the bottom or the top layer is alone, over that of the bilayer.
BOTTOM_ALONE, TOP_ALONE = -4, -3
#: A change of the detector's response. It is only probed here, and is made on the pixels.
RESPONSE = slice(-2, None)
_MOST_STEPS = 40

#: A family's size, as a factor and a power of T1 in graphene's bond lengths.
_HARMONICS = {
    "1": (1.0, 1),
    "3": (1.5, 2),
    "4": (3.0, 2),
    "7a": (5.0, 3),
    "7b": (5.0, 3),
    "9": (12.0, 3),
    "12": (12.0, 4),
    "16": (50.0, 4),
}
#: Antiparallel layers have it as large as T1, which is then negative where 2H grows.
EVEN_FIRST = Term("T1", even=True)
#: A term that is expected below this share of T1 is left out.
_NEGLIGIBLE = 0.01
#: The mean and the spread of the wavelength in Å, where the energy is unknown.
_WAVELENGTH = (0.025, 0.02)


class Solution(NamedTuple):
    x: Floats
    #: The weighted misses of the intensities, and χ² with the priors.
    misses: Floats
    cost: float
    #: The residuals' derivatives in all unknowns, and the gradient, both with the priors.
    jacobian: Floats
    gradient: Floats
    free: Flags
    has_converged: bool

    @property
    def covariance(self) -> Floats:
        whole = np.zeros((len(self.x),) * 2)
        whole[np.ix_(self.free, self.free)] = covariance_of(self.jacobian[:, self.free])
        return whole

    def probe(self, unknown: int) -> tuple[Measured, Floats]:
        """Return the change that a fixed unknown would make, and how all would follow it."""
        following = -self.covariance @ (self.jacobian.T @ self.jacobian[:, unknown])
        following[unknown] = 1.0
        stiffness = float(((self.jacobian @ following) ** 2).sum())
        return Measured(-float(following @ self.gradient) / stiffness, stiffness**-0.5), following


class IntensityModel:
    """The model is J(k) = |V_top + V_bottom|², with tilt, corrugation and double diffraction.

    Parameters
    ----------
    energy
        The beam energy in keV, or None to fit it.
    flip
        The layers' orientation, as in `BilayerScattering`.
    names, extend
        The families to fit freely, and whether to add all others under their priors.
    t1
        A guess of T1 in Å, which sets the priors' sizes.
    """

    def __init__(
        self,
        observed: IntegratedIntensities,
        material: Material,
        energy: float | None,
        flip: int,
        names: Sequence[str],
        t1: float,
        extend: bool,
    ) -> None:
        terms = _terms_for(names, t1, observed.geometry, material, flip, extend)
        self.observed, self.terms, self.flip = observed, tuple(terms), flip
        moire, k = observed.geometry.moire_basis(), observed.k
        scattering = BilayerScattering(observed.peaks, k, moire, self.terms, material, flip)
        self._amplitudes = lru_cache(maxsize=1)(lambda x: scattering.amplitudes(np.array(x)))
        #: k_z is linear in the slope and the wavelength.
        self._by_kz = np.column_stack([k, -(k**2).sum(axis=1) / (4 * np.pi)])
        self._gap = material.spacing
        self._is_bragg = ~observed.peaks.from_layers().any(axis=-1)
        self._double, self._shares = double_diffraction(observed.peaks, observed.geometry.bases())
        self._in_spot = observed.spot[:, None] == np.unique(observed.spot)
        means, spreads = _nuisance_priors(t1, observed.geometry, material, energy)
        self.mean = np.append(np.zeros(len(terms)), means)
        self.spread = np.append(list(terms.values()), spreads)

    def intensities(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the intensities (peaks,), and their derivatives (peaks, unknown)."""
        flat, by_term, by_shift, by_height = self._amplitudes(tuple(x[:SHIFT]))
        kz, sides = self._by_kz @ x[SLOPE_X:IMBALANCE], np.array([[-1], [1]])
        heights = x[TOGETHER] + sides * x[APART]
        gap_phases = np.exp(0.5j * self._gap * sides * kz)
        weights = (1 + sides * x[IMBALANCE]) * gap_phases
        layers = flat + x[SHIFT] * by_shift + 1j * kz * heights * by_height
        corrugated = 1j * weights * by_height
        by_kz = (0.5j * self._gap * sides * weights * layers + heights * corrugated).sum(axis=0)
        changes = np.column_stack(
            [
                (weights[..., None] * by_term).sum(axis=0),
                (weights * by_shift).sum(axis=0),
                kz * (sides * corrugated).sum(axis=0),
                kz * corrugated.sum(axis=0),
                by_kz[:, None] * self._by_kz,
                (sides * gap_phases * layers).sum(axis=0),
            ]
        )
        # The beam goes from the first layer to the second as that layer's reflection alone.
        ewald = x[WAVELENGTH] * (self._shares**2).sum(axis=-1) / (4 * np.pi)
        between = self._shares @ x[SLOPE] - ewald
        twice = 1j * sides * self._double * np.exp(1j * self._gap * sides * (between - kz / 2))
        total = (weights * layers).sum(axis=0) + x[BOTTOM_FIRST:BOTTOM_ALONE] @ twice
        observed = self.observed
        envelope = np.exp(-x[FALL_OFF] * observed.outward)
        # A layer that is alone does not relax, so it adds to its Bragg peaks and to nothing else.
        values = np.abs(total) ** 2 + x[BOTTOM_ALONE : RESPONSE.start] @ self._is_bragg
        slopes = 2 * (total.conj()[:, None] * changes).real
        others = (
            -observed.outward * values,
            2 * (total.conj() * twice).real.T,
            self._is_bragg.T,
            -observed.response_slopes(values) * values[:, None],
        )
        return envelope * values, envelope[:, None] * np.column_stack([slopes, *others])

    def over_tilts(self, x: Floats, slopes: Floats) -> Floats:
        """Return rough intensities (tilts, peaks) at each of `slopes` (tilts, 2)."""
        bottom, top = self._amplitudes(tuple(x[:SHIFT])).flat
        kz = (slopes @ self.observed.k.T + self._by_kz[:, 2] * x[WAVELENGTH]).astype("f4")
        mixed = 2 * bottom.conj() * top
        phases = np.float32(self._gap) * kz + np.angle(mixed).astype("f4")
        return np.abs(bottom) ** 2 + np.abs(top) ** 2 + np.abs(mixed) * np.cos(phases)

    def scaled(self, intensities: Floats, variances: Floats) -> Floats:
        """Scale each spot of the `intensities` (..., peaks) to suit the measured ones."""
        weighted = intensities / variances
        overlaps = (weighted * self.observed.values) @ self._in_spot
        scales = overlaps / (weighted * intensities @ self._in_spot)
        return intensities * scales[..., self.observed.spot]

    def weigh(self, extra_variances: Floats) -> None:
        lower = scipy.linalg.cholesky(
            self.observed.covariance + np.diag(extra_variances), lower=True
        )
        self.lower, self._whiten = lower, scipy.linalg.lapack.dtrtri(lower, lower=1)[0]

    def _at(self, x: Floats, free: Flags) -> Solution:
        values, slopes = self.intensities(x)
        data = self._whiten @ self.observed.values
        spots = self._whiten @ (values[:, None] * self._in_spot)
        basis, upper = np.linalg.qr(spots)
        scales = scipy.linalg.solve_triangular(upper, basis.T @ data)
        slopes *= scales[self.observed.spot, None]
        slopes = self._whiten @ slopes
        misses, from_priors = spots @ scales - data, (x - self.mean) / self.spread
        jacobian = np.vstack([slopes - basis @ (basis.T @ slopes), np.diag(1 / self.spread)])
        every = np.append(misses, from_priors)
        return Solution(x, misses, float(every @ every), jacobian, every @ jacobian, free, False)

    def solve(self, start: Floats, free: Flags, tolerance: float = 0.05) -> Solution:
        """Take Levenberg–Marquardt steps, until χ² can fall by less than the tolerance.

        SciPy's would take several times as many steps, since it has no absolute tolerance.
        """
        best, damping = self._at(start, free), 1e-4
        for _ in range(_MOST_STEPS):
            normal = best.jacobian[:, free].T @ best.jacobian[:, free]
            x, scale = best.x.copy(), max(best.cost / len(best.misses), 1.0)
            x[free] -= np.linalg.solve(
                normal + damping * np.diag(np.diag(normal)), best.gradient[free]
            )
            if (best.x - x) @ best.gradient < tolerance * scale:
                return best._replace(has_converged=True)
            trial = self._at(x, free)
            if trial.cost < best.cost:
                best, damping = trial, damping / 5
            else:
                damping = damping * 10 + 1e-3
        return best


def _terms_for(
    names: Sequence[str], t1: float, geometry: Geometry, material: Material, flip: int, extend: bool
) -> dict[Term, float]:
    """Return the displacement's terms, each with the spread of its prior in Å.

    The spreads are a few times the sizes in relaxed cells. They follow from T1, since a domain
    wall's harmonics grow as its powers, and from the distortion of the moiré.
    """
    spreads = dict.fromkeys(map(named_term, names), 1.0)
    spreads |= {EVEN_FIRST: 1.0} if flip else {}
    if not extend:
        return spreads
    distortion, bond, more = geometry.moire_distortion, material.bond_length, {}
    for number, (factor, power) in _HARMONICS.items():
        size = factor * bond * (t1 / bond) ** power
        more[Term(f"T{number}")] = size
        for pattern in (1, 2):
            more[Term(f"T{number}", pattern)] = 1.5 * power * distortion * size
        for pattern in (0, 1, 2):
            more[Term(f"L{number}", pattern)] = distortion * size
        if not material.has_half_turn:
            more[Term(f"T{number}", even=True)] = size * (1.5 if flip else 0.03)
    return spreads | {t: s for t, s in more.items() if t not in spreads and s > _NEGLIGIBLE * t1}


def _nuisance_priors(
    t1: float, geometry: Geometry, material: Material, energy: float | None
) -> tuple[Floats, Floats]:
    """Return the means and the spreads of the unknowns after the displacement's terms."""
    mean, spread = _WAVELENGTH if energy is None else (wavelength(energy), 1e-5)
    shear = t1 * geometry.radius * math.radians(geometry.twist)
    height = 0.1 if material.thickness else 0.03
    spreads = [material.bond_length * shear, height, height, 0.1, 0.1, spread, 0.01, 0.2]
    on_demand = [0.05, 0.05, 2, 2, 1e3, 1e3]
    return np.array([0, 0, 0, 0, 0, mean, *[0] * 8]), np.array(spreads + on_demand)


#: The extra scatter of an intensity, as a share of it, is the likeliest of these.
_SCATTERS = np.append(0, np.geomspace(1e-3, 1, 25))
#: A peak that misses by more standard errors has something else under it, and counts for less.
_OUTLIER = 4.0
#: The tilt search's step, as a phase across the gap at the third ring, and its number of steps.
_TILT_STEP, _TILT_STEPS = 0.45, 10


@dataclass(frozen=True)
class ImageEstimate:
    model: IntensityModel
    solution: Solution
    #: The intensities' scatter about the model, beyond their noise, as a share of them.
    scatter: float
    #: The factor by which the misses enlarge every variance.
    inflation: float
    degrees_of_freedom: int
    #: Twice the negative logarithm of the likelihood, but for a constant.
    deviance: float
    #: The mean square (2, 2) of the change that the detector's response may still need.
    response_variance: Floats | None = None

    @property
    def t1(self) -> float:
        return float(self.solution.x[0])

    @property
    def size(self) -> float:
        return _size(self.solution.x, self.model.terms)

    @property
    def covariance(self) -> Floats:
        covariance = self.inflation * self.solution.covariance
        if self.response_variance is None:
            return covariance
        following = self.by_response()
        return covariance + following @ self.response_variance @ following.T

    def by_response(self) -> Floats:
        """Return the derivatives (unknown, 2) of the solution in a change of the response."""
        return np.column_stack([self.solution.probe(place)[1] for place in (-2, -1)])

    def response_evidence(self) -> Evidence:
        """Return the evidence on the response from all intensities suiting one displacement."""
        misses = self.solution.jacobian @ (following := self.by_response())
        return Evidence(
            misses.T @ misses / self.inflation, -self.solution.gradient @ following / self.inflation
        )

    def probe(self, place: int) -> tuple[Measured, float]:
        """Return an unknown, whether it is fitted or not, and the change of T1 with it."""
        if self.solution.free[place]:
            covariance = self.covariance[:, place]
            found = Measured(float(self.solution.x[place]), math.sqrt(covariance[place]))
            return found, float(covariance[0] / covariance[place])
        (value, error), following = self.solution.probe(place)
        return Measured(value, error * math.sqrt(self.inflation)), float(following[0])

    def alone(self) -> int:
        """Return the place of the layer that is the likelier to extend beyond the other."""
        return self._likelier(BOTTOM_ALONE, TOP_ALONE)

    def first(self) -> int:
        """Return the place of the layer that the beam is the likelier to meet first."""
        return self._likelier(BOTTOM_FIRST, TOP_FIRST)

    def _likelier(self, *places: int) -> int:
        return max(
            places, key=lambda place: (self.solution.free[place], self.probe(place)[0].score)
        )

    def optional(self) -> tuple[int, int]:
        """Return the places of the effects that are positive if present, and often absent."""
        return self.alone(), self.first()

    def estimate(self, names: Sequence[str], further_variance: float = 0.0) -> Estimate:
        """Return the named coefficients, adding T1's `further_variance` from choices of model."""
        own = slice(len(names))
        covariance, misses = self.covariance[own, own].copy(), self.solution.misses
        covariance[0, 0] += further_variance
        values, chi_squared = self.solution.x[own], float(misses @ misses)
        return Estimate(tuple(names), values, covariance, chi_squared, self.degrees_of_freedom)

    def first_waves(self, polarisation: str) -> tuple[Floats, Floats]:
        """Return the three amplitudes by which the layers move oppositely, and their errors."""
        weights = np.zeros((3, len(self.solution.x)))
        for place, term in enumerate(self.model.terms):
            if term == Term(f"{polarisation}1", term.pattern):
                weights[:, place] = PATTERNS[term.pattern]
        return weights @ self.solution.x, np.sqrt(np.diag(weights @ self.covariance @ weights.T))


def variance_if_real(shift: float, score: float) -> float:
    """Return T1's variance from an effect that was left out, by the odds that it is real."""
    return float(scipy.special.expit((score**2 - 0.7 * DEMANDED**2) / 2)) * shift**2


class IntensityFit:
    """One image's intensities are fitted several times, each starting from the last fit."""

    def __init__(
        self,
        observed: IntegratedIntensities,
        material: Material,
        energy: float | None,
        flip: int = 0,
    ) -> None:
        self._observed, self._material, self._energy, self._flip = observed, material, energy, flip

    def _model(self, names: Sequence[str], t1: float, extend: bool) -> IntensityModel:
        observed, material = self._observed, self._material
        return IntensityModel(observed, material, self._energy, self._flip, names, t1, extend)

    def _guess(self) -> float:
        observed = self._observed
        ratio = observed.ratios()[0][5]
        if not ratio > 0:
            ratio = observed.weak_limit(shared=True)[0] * bragg_length(observed.bond_length) ** 2
        return starting_t1(ratio, observed.bond_length)

    def first(self, names: Sequence[str]) -> ImageEstimate:
        """Fit from a coarse search over T1 and the tilt, whose sign the Ewald sphere tells."""
        observed, guess = self._observed, self._guess()
        model = self._model(("T1", "T4"), guess, extend=False)
        variances = np.diag(observed.covariance) + (0.2 * observed.values) ** 2 + 1e-3 * guess**2
        steps = np.indices((2 * _TILT_STEPS + 1,) * 2).reshape(2, -1).T - _TILT_STEPS
        # A tilt that shears one layer over the other by a lattice vector looks like none.
        steps = steps[np.linalg.norm(steps, axis=1) <= _TILT_STEPS]
        slopes = steps * _TILT_STEP / (2 * observed.geometry.radius * self._material.spacing)
        trials = []
        phases = np.exp(2j * np.pi * np.arange(12 if self._flip else 1) / 12)
        for wave in guess * np.outer([0.6, 0.8, 1.0, 1.25, 1.6, 2.1], phases).ravel():
            x = model.mean.copy()
            x[:2] = wave.real, 0.0 if self._flip else 1.2 * wave.real**2
            x[2 : len(model.terms)] = wave.imag
            misses = model.scaled(model.over_tilts(x, slopes), variances) - observed.values
            costs = np.log1p(misses**2 / variances).sum(axis=1)
            x[SLOPE] = slopes[costs.argmin()] + 0.002
            trials.append((costs.min(), x))
        start = min(trials, key=lambda trial: trial[0])[1]
        before = model.terms
        model = self._model(names, _size(start, before), extend=len(names) > 2)
        start, free = _carried(start, before, model), _usual(model)
        model.weigh((0.05 * observed.values) ** 2 + 1e-5 * guess**2)
        best = model.solve(start, free, tolerance=3)
        opposite = best.x.copy()
        opposite[SLOPE] *= -1
        best = min(best, model.solve(opposite, free, tolerance=3), key=lambda one: one.cost)
        return _with_demanded(_settled(model, best, 0.05))

    def after(self, last: ImageEstimate, names: Sequence[str]) -> ImageEstimate:
        """Fit other coefficients, starting from the last fit."""
        model = self._model(names, last.size, extend=len(names) > 2)
        start, free = _carried(last.solution.x, last.model.terms, model), _usual(model)
        start[BOTTOM_FIRST:] = 0
        model.weigh((last.scatter * _expected(model, start)) ** 2)
        found = _with_demanded(_settled(model, model.solve(start, free), last.scatter))
        return replace(found, response_variance=last.response_variance)


def _with_demanded(found: ImageEstimate) -> ImageEstimate:
    """Add partial coverage and double diffraction, each only if the data demand it."""
    for place in sorted(found.optional(), key=lambda place: -found.probe(place)[0].score):
        if found.probe(place)[0].score > 2:
            free = found.solution.free.copy()
            free[place] = True
            richer = _settled(found.model, found.model.solve(found.solution.x, free), found.scatter)
            found = richer if richer.probe(place)[0].score > DEMANDED else found
    return found


def _size(x: Floats, terms: Sequence[Term]) -> float:
    """Return the amplitude of the first waves, with their sine and cosine together."""
    return math.hypot(x[0], x[terms.index(EVEN_FIRST)] if EVEN_FIRST in terms else 0.0)


def _usual(model: IntensityModel) -> Flags:
    """Flag the unknowns that are free, which are all but those that the data must demand."""
    return np.arange(-len(model.mean), 0) < BOTTOM_FIRST


def _carried(x: Floats, terms: Sequence[Term], model: IntensityModel) -> Floats:
    """Carry the unknowns over to a model with other terms."""
    known = dict(zip(terms, x, strict=False))
    return np.append([known.get(term, 0.0) for term in model.terms], x[len(terms) :])


def _expected(model: IntensityModel, x: Floats) -> Floats:
    variances = np.diag(model.observed.covariance) + (0.02 * model.observed.values) ** 2
    return model.scaled(model.intensities(x)[0], variances)


def _settled(model: IntensityModel, solution: Solution, scatter: float) -> ImageEstimate:
    """Alternate between fitting, and setting the extra scatter and the outliers by the misses."""
    noise = np.diag(model.observed.covariance)
    for number in range(4):
        squares, expected = (model.lower @ solution.misses) ** 2, _expected(model, solution.x)
        variances = noise + np.outer(_SCATTERS, expected) ** 2
        # Student's distribution, so that a few outliers do not set the scatter of all.
        level = (np.median(squares / variances, axis=1, keepdims=True) / 0.455).clip(0.8, 3)
        costs = 11 * np.log1p(squares / (10 * level * variances)) + np.log(level * variances)
        likeliest = int(np.argmin(costs.sum(axis=1) + 4 * (_SCATTERS > 0)))
        if number and abs(_SCATTERS[likeliest] - scatter) <= 0.3 * scatter:
            break
        scatter, usual = float(_SCATTERS[likeliest]), level[likeliest] * variances[likeliest]
        of_outliers = np.where(squares > _OUTLIER**2 * usual, squares / 2, 0)
        model.weigh((scatter * expected) ** 2 + of_outliers)
        solution = model.solve(solution.x, solution.free)
    # The priors hold many unknowns, so the data's share of each is what counts.
    fitted = solution.free.sum() - (np.diag(solution.covariance) / model.spread**2).sum()
    freedom = max(round(len(noise) - fitted - int(model.observed.spot.max()) - 1), 1)
    inflation = _inflation(model.observed, solution.misses, freedom)
    deviance = len(noise) * math.log(solution.cost) + 2 * np.log(np.diag(model.lower)).sum()
    return ImageEstimate(model, solution, scatter, inflation, freedom, float(deviance))


def _inflation(observed: IntegratedIntensities, misses: Floats, freedom: int) -> float:
    """Return the misses' variance, enlarged where equivalent peaks miss alike."""
    kinds = np.unique(observed.peaks.kinds(), return_inverse=True)[1]
    alike = float((np.bincount(kinds, misses) ** 2).sum() / (misses @ misses))
    return float(misses @ misses) / freedom * (alike if alike > 2 else 1.0)
