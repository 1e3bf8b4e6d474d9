"""The eigensolver for the low modes, D(k) v = λ v, at Γ and over the zone.

Eigenvalues, residuals |Dv − λv| and errors are in eV/Å²/amu, and a frequency is f = `GHZ` √λ.
"""

import copy
import logging
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
import scipy
from threadpoolctl import threadpool_limits

from moireplate.core.constants import GHZ, Floats
from moireplate.core.cores import cores, in_pieces, in_threads
from moireplate.core.errors import MoireplateError
from moireplate.forces.force_constants import ForceConstants
from moireplate.structure import brillouin as zone
from moireplate.structure.symmetry import symmetry_of
from moireplate.vibrations.branches import Spectrum, branches, within_zone
from moireplate.vibrations.dynamical_matrix import DynamicalMatrix
from moireplate.vibrations.folding import (
    Folding,
    MeanLayer,
    ShortWaves,
    SoftRemainder,
    allowed_error,
)
from moireplate.vibrations.interpolation import ZonePolynomial
from moireplate.vibrations.settings import LARGEST_DENSE, SMALL, ModeRange
from moireplate.vibrations.waves import (
    MARGINS,
    Fields,
    LongWaves,
    choose_cutoffs,
    combine,
    flexure_of,
    gram,
)

log = logging.getLogger(__name__)

Result = TypeVar("Result")

#: A measured error may use this share of the allowed one, since it is measured at a few k.
_SAFETY = 0.45
_DEGREES = (3, 4, 6, 8, 10)
#: Γ modes below the first eigenvalue are refined until they can change by less than the second.
_LOW, _REFINED = (150 / GHZ) ** 2, 0.01 / GHZ**2
_GAMMA = np.zeros(2)
#: For more atoms, eigenvectors along a path would treble the time of a dense solution.
_DENSE_VECTORS = 400


class Modes(NamedTuple):
    """The modes at Γ. `vectors` (modes, N, 3) are real, mass-weighted and of unit length."""

    eigenvalues: Floats
    vectors: Floats
    residuals: Floats
    errors: Floats


class Solver:
    """The `wanted` modes of a cell, by `folding` or, for a small cell, by dense diagonalisation.

    Ever more long waves are taken until three checks pass: each eigenvalue is within
    `allowed_error`, the interpolation in k predicts a fresh sample as well, and the short waves lie
    above every wanted mode, so that none is missed.
    """

    def __init__(self, constants: ForceConstants, wanted: ModeRange) -> None:
        self._constants, self._wanted = constants, wanted
        self.structure, self._cell = constants.structure, constants.structure.cell
        self.symmetry = symmetry_of(self.structure, may_turn_over=constants.is_free)

    def wanting(self, wanted: ModeRange) -> "Solver":
        """Return a solver for other modes, which shares what this one has prepared."""
        other = copy.copy(self)
        other._wanted = wanted
        return other

    def gamma(self) -> Modes:
        """Return the modes at Γ, with the rigid translations at exactly zero."""
        return self._attempt(self._folded_gamma, self._dense_gamma)

    def spectrum(self, k: Floats, on_path: int = 0) -> Spectrum:
        """Return the eigenvalues at `k` (points, 2), in 1/Å. The first `on_path` form a path."""
        inside = within_zone(k, self._cell)
        with_vectors = on_path if len(self.structure) <= _DENSE_VECTORS else 0
        return self._attempt(
            lambda short: self._folded_spectrum(short, inside, on_path),
            lambda: self._dense_spectrum(k, with_vectors),
        )

    def modes_below(self, eigenvalue: float, k: Floats) -> tuple[Floats, Floats]:
        """Return the eigenvalues below one at `k`, and their eigenvectors' moduli (modes, N, 3)."""
        below = (-np.inf, eigenvalue)

        def folded(short: ShortWaves) -> tuple[Floats, Floats]:
            fold = Folding(self._matrix, short, k).fold()
            values, amplitudes = scipy.linalg.eigh(fold.matrix, subset_by_value=below)
            return values, np.abs(fold.unfold(amplitudes)).reshape(3 * len(self.structure), -1)

        def dense() -> tuple[Floats, Floats]:
            matrix = self._constants.dynamical_matrix(k).toarray()
            values, vectors = scipy.linalg.eigh(matrix, subset_by_value=below)
            return values, np.abs(vectors)

        values, moduli = self._attempt(folded, dense)
        return values, moduli.T.reshape(len(values), len(self.structure), 3)

    def _attempt(
        self, fast: Callable[[ShortWaves], Result | None], dense: Callable[[], Result]
    ) -> Result:
        """Call `fast` with ever more waves until it returns a result, or else call `dense`."""
        structure, wanted, atoms = self.structure, self._wanted, len(self.structure)
        wall = float(self._constants.wall.mean())
        for margin in MARGINS if atoms > SMALL else ():
            cutoffs = choose_cutoffs(
                structure, wall, wanted.count, wanted.frequency, margin, self._flexure
            )
            if cutoffs is None:
                break
            waves = LongWaves(structure, cutoffs, self.symmetry)
            log.info("Folding %d degrees of freedom onto %d waves.", 3 * atoms, waves.size)
            try:
                if (result := fast(ShortWaves(self._mean_layers, waves))) is not None:
                    return result
            except SoftRemainder:
                log.info("A short wave is unstable, or nearly so.")
        if atoms > LARGEST_DENSE:
            raise MoireplateError(
                f"These modes of {atoms:,} atoms need a dense matrix, which is"
                f" formed only up to {LARGEST_DENSE:,} atoms.",
                "Lower phonons.modes or phonons.max_frequency.",
            )
        return dense()

    @cached_property
    def _matrix(self) -> DynamicalMatrix:
        return DynamicalMatrix(self._constants)

    @cached_property
    def _flexure(self) -> float:
        return flexure_of(self._constants)

    @cached_property
    def _mean_layers(self) -> list[MeanLayer]:
        layers = range(len(self.structure.stack.layers))
        return in_threads(lambda number: MeanLayer(self._constants, number), layers)

    def _translations(self) -> Floats:
        """Return the rigid translations that cost no energy, with shape (N, 3, up to 3)."""
        count = 3 if self._constants.is_free else 2
        axes = np.eye(3)[:, : 0 if self.structure.stack.has_frozen_layer else count]
        masses = self.structure.masses
        return np.sqrt(masses / masses.sum())[:, None, None] * axes

    def _with_translations(
        self, values: Floats, fields: Floats, residuals: Floats, errors: Floats
    ) -> Modes:
        rigid = self._translations()
        zeros = np.zeros((3, rigid.shape[2]))
        values, residuals, errors = np.hstack([zeros, [values, residuals, errors]])
        order = np.argsort(values, kind="stable")
        order = order[: self._wanted.among(values[order])]
        every = [*np.moveaxis(rigid, 2, 0), *np.moveaxis(fields, 2, 0)]
        vectors = np.array([every[number] for number in order])
        return Modes(values[order], vectors, residuals[order], errors[order])

    def _dense_gamma(self) -> Modes:
        matrix = self._constants.dynamical_matrix(_GAMMA).toarray()
        rigid = np.concatenate(self._translations())
        values, vectors = _eigh_without(matrix, rigid, self._wanted)
        residuals = np.linalg.norm(matrix @ vectors - vectors * values, axis=0)
        fields = vectors.reshape(len(self.structure), 3, -1)
        return self._with_translations(values, fields, residuals, np.zeros_like(values))

    def _dense_spectrum(self, k: Floats, on_path: int) -> Spectrum:
        side = 3 * len(self.structure)
        log.info("Diagonalising a dense matrix of side %d at each of %d k-points.", side, len(k))
        in_top = self.structure.layers == len(self.structure.stack.layers) - 1
        masks = np.array([np.arange(side) % 3 == 2, in_top.repeat(3)])
        values, character = branches(
            lambda point: self._constants.dynamical_matrix(point).toarray(),
            *(k, side, on_path),
            lambda vectors: masks @ np.abs(vectors) ** 2,
        )
        count = self._wanted.among(values)
        residuals, errors = np.zeros((2, count))
        return Spectrum(values[:, :count], residuals, errors, character and character.lowest(count))

    def _folded_gamma(self, short: ShortWaves) -> Modes | None:
        """Fold at Γ, refine the lowest modes, and repeat Rayleigh–Ritz in double precision."""
        folding = Folding(self._matrix, short, _GAMMA)
        folded, rigid = folding.fold(), self._translations()
        inside = folded.to_basis @ short.long.amplitudes_of(rigid)
        values, amplitudes = _eigh_without(folded.matrix, inside, self._wanted)
        modes = folded.unfold(amplitudes)
        del folded
        modes = modes.astype(float)

        def refined(columns: slice, few: Fields, products: Fields) -> None:
            folding.dress(few, products, values[columns], np.full(few.shape[2], _REFINED))
            modes[..., columns] = few

        def without_translations(atoms: slice) -> None:
            modes[atoms] -= rigid[atoms] @ shares

        folding.in_batches(refined, modes[..., : (values < _LOW).sum()])
        if rigid.size:
            shares = gram(rigid, modes)
            in_pieces(without_translations, len(modes), 1024)
        stiffness = folding.in_batches(lambda _, __, products: gram(modes, products), modes)
        values, mixing = scipy.linalg.eigh(np.hstack(stiffness), gram(modes, modes))
        modes = combine(modes, mixing)
        floor = folding.lowest_remainder()
        residuals, errors = folding.errors(modes, values, floor)
        complete = self._is_complete(values, floor, short.long.size - rigid.shape[2])
        if not (complete and _within_tolerance(values, errors, "Folding")):
            return None
        return self._with_translations(values, modes, residuals, errors)

    def _is_complete(self, values: Floats, floor: float, available: int) -> bool:
        """Return whether no mode is missed, given the short waves' lowest eigenvalue `floor`."""
        top = max(values.max(), (self._wanted.frequency / GHZ) ** 2)
        frequencies = GHZ * np.sqrt([top, max(floor, 0)])
        log.info("The modes reach %.0f GHz, and short waves begin at %.0f.", *frequencies)
        return 1.2 * top < floor and values.shape[-1] < available

    def _folded_spectrum(self, short: ShortWaves, k: Floats, on_path: int) -> Spectrum | None:
        """Fold at a few k, and diagonalise the interpolated matrix at all of `k`."""
        waves, corners = short.long, zone.zone_corners(self._cell)
        corner = corners[np.linalg.norm(corners, axis=1).round(9).argmax()]
        # A corner is furthest from Γ, so the folding is checked there, for a few more modes.
        folding = Folding(self._matrix, short, corner)
        folded, floor = folding.fold(), folding.lowest_remainder()
        values, amplitudes = np.linalg.eigh(folded.matrix)
        count = min(self._wanted.among(values) * 5 // 4 + 12, waves.size)
        residuals, errors = folding.errors(
            folded.unfold(amplitudes[:, :count]), values[:count], floor
        )
        at_corner = folded.matrix
        del folded
        needed = self._wanted.among(values)
        if not self._is_complete(values[:needed], floor, waves.size):
            return None
        if not _within_tolerance(values[:needed], errors[:needed], "Folding"):
            return None
        rotations = self.symmetry.rotations[:, :2, :2]
        polynomial = ZonePolynomial(corners, rotations, waves.representation, count)
        polynomial.add(_GAMMA, Folding(self._matrix, short, _GAMMA).fold().matrix)
        polynomial.add(corner, at_corner)
        if (misfit := self._interpolate(polynomial, short, needed)) is None:
            return None
        masks = np.zeros((2, waves.size))
        for atoms, axis, columns, _ in waves.components:
            masks[:, columns] = [[axis == 2], [atoms == self.structure.stack.members[-1]]]
        spectrum, character = branches(
            polynomial,
            k,
            count,
            on_path,
            lambda modes: masks @ np.abs(polynomial.basis @ modes) ** 2,
        )
        needed = self._wanted.among(spectrum)
        if not self._is_complete(spectrum[:, :needed], floor, count):
            return None
        if not _within_tolerance(values[:needed], errors[:needed], "Folding"):
            return None
        errors = errors[:needed] + misfit[:needed]
        character = character and character.lowest(needed)
        return Spectrum(spectrum[:, :needed], residuals[:needed], errors, character)

    def _interpolate(
        self, polynomial: ZonePolynomial, short: ShortWaves, count: int
    ) -> Floats | None:
        """Raise the degree until it predicts a new sample, and return each mode's misfit."""

        def sample(k: Floats) -> Floats:
            log.info("Sampling k = (%.4f, %.4f) per Å.", *k)
            return polynomial.add(k, Folding(self._matrix, short, k).fold().matrix)

        for degree in _DEGREES:
            while (least := polynomial.least_known(degree))[1] > 5:
                sample(least[0])
            polynomial.fit(degree)
            point = polynomial.least_known(degree + 2)[0]
            predicted, exact = np.linalg.eigvalsh(polynomial(point)), sample(point)
            misfit = np.abs(predicted - exact[: len(predicted)])
            if _within_tolerance(exact[:count], misfit[:count], f"A fit of degree {degree}"):
                polynomial.fit(degree)
                return misfit
        return None


def _within_tolerance(values: Floats, errors: Floats, what: str) -> bool:
    share = float((errors / allowed_error(values)).max())
    log.info("%s uses %.0f%% of the allowed error.", what, 100 * share)
    return share < _SAFETY


def _eigh_without(matrix: Floats, excluded: Floats, wanted: ModeRange) -> tuple[Floats, Floats]:
    """Return the wanted eigenpairs among those orthogonal to the columns of `excluded`."""
    basis = np.linalg.qr(excluded)[0]
    coupling = matrix @ basis
    lift = 2 * np.abs(matrix).sum(axis=1).max() * np.eye(basis.shape[1])
    deflated = matrix - basis @ coupling.T - coupling @ basis.T
    deflated += basis @ (basis.T @ coupling + lift) @ basis.T
    with threadpool_limits(cores()):
        values, vectors = scipy.linalg.eigh(deflated, driver="evd", overwrite_a=True)
    count = wanted.among(values[: len(values) - basis.shape[1]])
    return values[:count], vectors[:, :count]
