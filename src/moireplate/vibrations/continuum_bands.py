"""The lowest phonon bands of a predicted state, without atoms.

The modes at a few k span those of the whole zone: Hussein, Proc. R. Soc. A 465, 2825 (2009). In
that basis D(k) is a small matrix, and exactly a polynomial of degree four in k. The wave vectors
are visited from far apart to near together. Wherever the basis misses, Davidson's method finds the
true modes, and they join it. Eigenvalues are in eV/Å²/amu.
"""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from moireplate.continuum.hessian import Hessian, Motion, Operator
from moireplate.continuum.prediction import Prediction
from moireplate.core.constants import GHZ, Complexes, Floats
from moireplate.core.errors import MoireplateError
from moireplate.relaxation.stability import RIPPLES, STABLE, THRESHOLD
from moireplate.structure.brillouin import zone_corners
from moireplate.structure.geometry import rotation
from moireplate.vibrations.bands import Bands, over_zone
from moireplate.vibrations.branches import Spectrum, branches, within_zone
from moireplate.vibrations.settings import BandSettings, ModeRange

log = logging.getLogger(__name__)

_USUAL_BANDS, _MOST_BANDS = 12, 100
#: So many more modes are followed than are wanted, so that none can enter the range unseen.
_GUARD = 6
#: An eigenvalue may err by this share of itself, and of the range that is wanted up to a limit.
_TOLERANCE, _LARGEST_RANGE = 1e-3, (60 / GHZ) ** 2
#: The modes that join the basis have this share of that error.
_JOINING = 0.05
#: The basis is complete once it has passed at this many wave vectors in a row.
_PASSES, _MOST_STEPS = 6, 500
#: The powers of kx and ky in the polynomial. The first six are those of a quadratic.
_POWERS, _QUADRATIC = np.array([(i, n - i) for n in range(5) for i in range(n + 1)]), 6


def _beyond(basis: Complexes, vectors: Complexes) -> Complexes:
    """Return an orthonormal basis for what the `vectors` add to an orthonormal `basis`."""
    vectors = vectors / np.linalg.norm(vectors, axis=0)
    for _ in range(2):  # A second pass restores the orthogonality that rounding loses.
        vectors = vectors - basis @ (vectors.conj().T @ basis).conj().T
        squares, axes = np.linalg.eigh(vectors.conj().T @ vectors)
        vectors = vectors @ (axes[:, squares > 1e-12] / np.sqrt(squares[squares > 1e-12]))
    return vectors


class _Modes(NamedTuple):
    vectors: Complexes
    residuals: Floats
    errors: Floats
    #: Whether the start was already within the tolerance.
    has_passed: bool


def _lowest_modes(
    hessian: Hessian, k: Floats, count: int, start: Complexes | None = None
) -> _Modes:
    """Return `count` modes and the guards at `k` by Davidson's method, from a start or noise."""
    plates, springs = hessian.plates_at(k), hessian.springs_at(k)
    inverse = hessian.approximate_inverse(k, count)
    if start is None:
        noise = np.random.default_rng(0).normal(size=(hessian.size, count + _GUARD))
        start = inverse(inverse(noise.astype(complex)))
    basis = products = np.zeros((hessian.size, 0), complex)
    new, followed = start, count + _GUARD
    for step in range(_MOST_STEPS):
        if not (new := _beyond(basis, new)).size:
            break
        basis, products = np.hstack([basis, new]), np.hstack([products, plates(new) + springs(new)])
        values, mixing = scipy.linalg.eigh(basis.conj().T @ products)
        modes = basis @ mixing[:, :followed]
        residuals = products @ mixing[:, :followed] - modes * values[:followed]
        corrections = inverse(residuals)
        errors = np.einsum("ij,ij->j", residuals.conj(), corrections).real
        spread = min(np.ptp(values[:followed]), _LARGEST_RANGE)
        allowed = _TOLERANCE * (np.abs(values[:followed]) + spread)
        is_open = errors > allowed * (_JOINING if step else 1)
        if not is_open[:count].any():
            return _Modes(modes, np.linalg.norm(residuals, axis=0), errors, step == 0)
        new = corrections[:, is_open]
        if len(values) > 3 * followed:
            basis, products = (one @ mixing[:, : 2 * followed] for one in (basis, products))
    raise MoireplateError(
        "The predicted state's phonons did not converge.",
        "Ask for other modes, or for a larger twist.",
    )


class _ReducedMatrix:
    """D(k) in a growing orthonormal `basis`, from its values at as many k as it has terms."""

    def __init__(self, hessian: Hessian) -> None:
        self._hessian, self._radius = hessian, np.abs(zone_corners(hessian.cell)).max()
        self._samples = (0.75 * _POWERS - 1) * self._radius
        self.basis = np.zeros((hessian.size, 0), complex)
        self._coefficients = np.zeros((len(_POWERS), 0, 0), complex)

    def _terms(self, k: Floats) -> Floats:
        return np.prod((k / self._radius) ** _POWERS, axis=1)

    def add(self, vectors: Complexes) -> None:
        if not (new := _beyond(self.basis, vectors)).size:
            return
        known, self.basis = self.basis.shape[1], np.hstack([self.basis, new])
        adjoint = self.basis.conj().T

        def fitted(part: Callable[[Floats], Operator], terms: int) -> Complexes:
            samples = self._samples[:terms]
            inverse = np.linalg.inv([self._terms(k)[:terms] for k in samples])
            return np.tensordot(inverse, [adjoint @ part(k)(new) for k in samples], 1)

        columns = fitted(self._hessian.plates_at, len(_POWERS))
        columns[:_QUADRATIC] += fitted(self._hessian.springs_at, _QUADRATIC)
        above = np.concatenate([self._coefficients, columns[:, :known].conj().mT], axis=1)
        self._coefficients = np.concatenate([above, columns], axis=2)

    def __call__(self, k: Floats) -> Complexes:
        return np.asarray(np.tensordot(self._terms(k), self._coefficients, 1), complex)


def _farthest_first(k: Floats) -> Iterator[Floats]:
    """Yield the distinct points of `k`, each as far as can be from those before it."""
    distances, point = np.full(len(k), np.inf), k[np.linalg.norm(k, axis=1).argmin()]
    while distances.max() > 1e-12:
        yield point
        distances = np.minimum(distances, np.linalg.norm(k - point, axis=1))
        point = k[distances.argmax()]


def _spectrum(hessian: Hessian, wanted: ModeRange, k: Floats, on_path: int) -> Spectrum:
    count, most = wanted.count or _USUAL_BANDS, min(_MOST_BANDS, hessian.size // 4)
    while count <= most:
        found = _lowest_bands(hessian, count, within_zone(k, hessian.cell), on_path)
        if wanted.count or found.eigenvalues[:, -1].min() > (wanted.frequency / GHZ) ** 2:
            kept = wanted.among(found.eigenvalues)
            character = found.character and found.character.lowest(kept)
            values, residuals, errors = (one[..., :kept] for one in found[:3])
            return Spectrum(values, residuals, errors, character)
        count = min(2 * count, most) + (count == most)
    raise MoireplateError(
        f"This prediction resolves only its lowest {most} bands.",
        "Lower modes or max_frequency, or compute the phonons of relaxed atoms.",
    )


def _lowest_bands(hessian: Hessian, count: int, k: Floats, on_path: int) -> Spectrum:
    reduced, followed = _ReducedMatrix(hessian), count + _GUARD
    # Among a free stack's many soft bending waves, a search would not notice the walls' modes.
    reduced.add(_lowest_modes(hessian.without_bending(), np.zeros(2), count).vectors)
    reduced.add(_lowest_modes(hessian, np.zeros(2), count).vectors)
    passes, accuracy = 0, np.zeros((2, followed))
    for point in _farthest_first(k):
        start = reduced.basis @ scipy.linalg.eigh(reduced(point))[1][:, :followed]
        modes = _lowest_modes(hessian, point, count, start)
        accuracy = np.maximum(accuracy, modes[1:3])
        passes = passes + 1 if modes.has_passed else 0
        if passes == _PASSES:
            break
        if not passes:
            reduced.add(modes.vectors)
    log.info("The bands of %d unknowns lie in %d vectors.", *reduced.basis.shape)
    masks = hessian.weights(reduced.basis)
    values, character = branches(
        reduced, k, followed, on_path, lambda v: (v.conj() * (masks @ v)).real.sum(axis=1)
    )
    residuals, errors = accuracy[:, :count]
    return Spectrum(values[:, :count], residuals, errors, character and character.lowest(count))


def predicted_range(modes: int | str | None, frequency: float | None) -> ModeRange:
    """Return the range for a number of modes or a frequency in GHz, or else the default."""
    if modes and frequency:
        raise MoireplateError("Both modes and max_frequency are given.", "Give one.")
    if modes == "all" or int(modes or 0) > _MOST_BANDS:
        raise MoireplateError(
            f"modes is {modes}, and a prediction gives at most its lowest {_MOST_BANDS} bands.",
            "Lower it, or compute the phonons of relaxed atoms.",
        )
    return ModeRange(frequency=frequency) if frequency else ModeRange(int(modes or _USUAL_BANDS))


def predicted_bands(
    prediction: Prediction, wanted: ModeRange, settings: BandSettings, motion: Motion = "all"
) -> Bands:
    """Return the wanted bands of a prediction, among the modes that have this `motion`."""
    parts = prediction.parts
    if motion != "all" and parts.is_flat:
        raise MoireplateError(
            f"The layers of {prediction.name} stay flat, so they have no {motion} bands.",
            "Give the model gaps and bending rigidities, or predict with a potential.",
        )
    if motion == "flexural" and parts.substrate.is_free and not parts.moire.frozen.any():
        raise MoireplateError(
            "A free stack's flexural modes also move it in the plane, and are among its lowest.",
            "Leave motion out.",
        )
    hessian = Hessian(prediction.solution, motion)
    turns = np.array([rotation(2 * np.pi * n / hessian.fold) for n in range(hessian.fold)])
    solver = partial(_spectrum, hessian, wanted)
    bands = over_zone(solver, hessian.cell, turns, wanted, settings, hessian.size)
    return replace(bands, stability=_stability(bands, parts.is_flat) if motion == "all" else "")


def _stability(bands: Bands, is_flat: bool) -> str:
    """Judge by the rule for atoms. The mesh starts at Γ, where a plate's phasons are at zero."""
    if bands.mesh_frequencies[0, 0] < THRESHOLD:
        return f"saddle for {'sliding' if is_flat else 'buckling'}"
    return RIPPLES if bands.lowest < THRESHOLD else STABLE
