"""The low modes of a cell, at Γ and over the zone, with their errors measured."""

import logging
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import linalg

from moireplate.cell import Moire, reciprocal_vectors
from moireplate.constants import CARBON_MASS, GHZ, Floats
from moireplate.errors import MoireplateError
from moireplate.symmetry import symmetry_of
from moireplate.vibrations import zone
from moireplate.vibrations.folding import (
    Folded,
    Folding,
    SoftRemainder,
    allowed_error,
    combine,
    gram,
)
from moireplate.vibrations.force_constants import ForceConstants
from moireplate.vibrations.interpolation import ZonePolynomial
from moireplate.vibrations.operator import TiledMatrix
from moireplate.vibrations.settings import Wanted
from moireplate.vibrations.waves import BENDING, SHEAR, LongWaves, MeanLayers, half_plane

log = logging.getLogger(__name__)

Result = TypeVar("Result")

#: In atoms. Up to the first, dense is as fast; above the second, it is never used.
SMALL, LARGEST_DENSE = 200, 2600
_MOST_WAVES = 4000
#: Long waves reach this factor beyond the highest eigenvalue wanted, or else the next one.
_MARGINS = (2.0, 4.0, 8.0, 16.0, 32.0)
#: A measured error may use this share of the allowed one, since it is measured at a few k.
_SAFETY = 0.45
_DEGREES = (3, 4, 6, 8, 10)
#: Γ modes below the first eigenvalue are refined until they can change by less than the second.
_LOW, _REFINED = (150 / GHZ) ** 2, 0.01 / GHZ**2
_GAMMA = np.zeros(2)


class Modes(NamedTuple):
    """Eigenvalues, |Dv − λv| and the error estimate are in eV/Å²/amu. Vectors: (modes, N, 3)."""

    eigenvalues: Floats
    vectors: Floats
    residuals: Floats
    errors: Floats


class Spectrum(NamedTuple):
    """Eigenvalues (points, modes). Residuals and errors are each mode's largest where checked."""

    eigenvalues: Floats
    residuals: Floats
    errors: Floats


class Solver:
    def __init__(self, constants: ForceConstants, wanted: Wanted, dense: bool = False) -> None:
        self._constants, self._wanted, self._dense = constants, wanted, dense
        self._atoms = constants.atoms
        self._cell, self._moire = self._atoms.cell[:2, :2], Moire.of(self._atoms)
        self.symmetry = symmetry_of(self._atoms, swap_layers=constants.is_free)

    def gamma(self) -> Modes:
        return self._attempt(self._folded_gamma, self._dense_gamma)

    def spectrum(self, k: Floats) -> Spectrum:
        inside = zone.into_zone(k, self._cell)
        return self._attempt(
            lambda waves: self._folded_spectrum(waves, inside), lambda: self._dense_spectrum(k)
        )

    def _attempt(
        self, fast: Callable[[LongWaves], Result | None], dense: Callable[[], Result]
    ) -> Result:
        """The fast way with ever more waves until its checks pass, or else the dense way."""
        for margin in () if self._dense or len(self._atoms) <= SMALL else _MARGINS:
            if (waves := self._long_waves(margin)) is None:
                break
            log.info(
                "Folding %d degrees of freedom onto %d waves.", 3 * len(self._atoms), waves.size
            )
            try:
                if (result := fast(waves)) is not None:
                    return result
            except SoftRemainder:
                log.info("A short wave is unstable.")
        if len(self._atoms) > LARGEST_DENSE:
            raise MoireplateError(
                f"These modes of {len(self._atoms):,} atoms need a dense matrix, which is formed"
                f" only up to {LARGEST_DENSE:,} atoms.",
                "Lower phonons.modes or phonons.max_frequency.",
            )
        return dense()

    def _long_waves(self, margin: float) -> LongWaves | None:
        """None if the cell has too few atoms to tell that many waves apart."""
        unit = float(np.linalg.norm(reciprocal_vectors(self._cell)[0]))
        # The substrate lifts both branches of bending, the lower one by a fraction of its spring.
        lift = 0.6 * max(float(self._constants.wall.mean()), 0.0) / CARBON_MASS

        def radii(top: float) -> tuple[float, float]:
            """The waves below `top`, in units of |G(1,0)|."""
            return (top / SHEAR) ** 0.5 / unit, (max(top - lift, 0) / BENDING) ** 0.25 / unit

        top = (self._wanted.frequency / GHZ) ** 2
        if self._wanted.count:
            top = BENDING * unit**4
            while 3.6 * (3 * radii(top)[0] ** 2 + radii(top)[1] ** 2) < self._wanted.count:
                top *= 1.05
        # The added part is for k, which reaches 0.58, and for the moiré's own harmonics.
        in_plane, bending = (max(radius, 1.0) + 0.6 * margin**0.5 for radius in radii(margin * top))
        size = 3.6 * (4 * in_plane**2 + 2 * bending**2)
        if size > _MOST_WAVES or not self._moire.resolves(half_plane(max(in_plane, bending))).all():
            return None
        return LongWaves(self._moire, self._cell, in_plane, bending, top)

    @cached_property
    def _operators(self) -> tuple[TiledMatrix, MeanLayers]:
        return TiledMatrix(self._constants), MeanLayers(self._constants)

    def _translations(self) -> Floats:
        """(N, 3, 2 or 3): the rigid motions that cost nothing."""
        axes = np.eye(3)[:, : 3 if self._constants.is_free else 2]
        return np.tile(axes / np.sqrt(len(self._atoms)), (len(self._atoms), 1, 1))

    def _with_translations(
        self, values: Floats, fields: Floats, residuals: Floats, errors: Floats
    ) -> Modes:
        rigid = self._translations()
        values, residuals, errors = (
            np.pad(x, (rigid.shape[2], 0)) for x in (values, residuals, errors)
        )
        order = np.argsort(values, kind="stable")
        order = order[: self._wanted.among(values[order])]
        vectors = np.moveaxis(np.concatenate([rigid, fields], axis=2)[..., order], 2, 0)
        return Modes(values[order], vectors, residuals[order], errors[order])

    def _dense_gamma(self) -> Modes:
        matrix = self._constants.dynamical_matrix(_GAMMA).toarray()
        rigid = self._translations().reshape(len(matrix), -1)
        values, vectors = _eigh_without(matrix, rigid, self._wanted)
        residuals = np.linalg.norm(matrix @ vectors - vectors * values, axis=0)
        fields = vectors.reshape(len(self._atoms), 3, -1)
        return self._with_translations(values, fields, residuals, np.zeros_like(values))

    def _dense_spectrum(self, k: Floats) -> Spectrum:
        matrices = (self._constants.dynamical_matrix(point).toarray() for point in k)
        values = np.array([linalg.eigvalsh(matrix, overwrite_a=True) for matrix in matrices])
        count = self._wanted.among(values)
        return Spectrum(values[:, :count], np.zeros(count), np.zeros(count))

    def _folded_gamma(self, waves: LongWaves) -> Modes | None:
        folding = Folding(*self._operators, waves, _GAMMA)
        folded, rigid = folding.fold(), self._translations()
        inside = folded.to_basis @ gram(folded.fields, rigid)
        values, amplitudes = _eigh_without(folded.matrix, inside, self._wanted)
        modes, products = _unfold(folded, amplitudes)
        del folded
        if (low := values < _LOW).any():
            rough = np.ascontiguousarray(modes[..., low])
            tolerances = np.full(low.sum(), _REFINED)
            modes[..., low], products[..., low] = folding.dress(rough, values[low], tolerances)
        modes -= combine(rigid, gram(rigid, modes))
        values, turn = linalg.eigh(gram(modes, products), gram(modes, modes))
        modes, products = combine(modes, turn), combine(products, turn)
        floor = folding.lowest_remainder()
        residuals, errors = folding.errors(modes, products, values, floor)
        complete = self._is_complete(values, floor, waves.size - rigid.shape[2])
        if not (complete and _within_tolerance(values, errors, "Folding")):
            return None
        return self._with_translations(values, modes, residuals, errors)

    def _is_complete(self, values: Floats, floor: float, available: int) -> bool:
        top = max(values.max(), (self._wanted.frequency / GHZ) ** 2)
        log.info(
            "The modes reach %.0f GHz, and short waves begin at %.0f.",
            *GHZ * np.sqrt([top, max(floor, 0)]),
        )
        return 1.2 * top < floor and values.shape[-1] < available

    def _folded_spectrum(self, waves: LongWaves, k: Floats) -> Spectrum | None:
        corner = np.array(zone.SPECIAL["K"]) @ reciprocal_vectors(self._cell)
        turns = self.symmetry.rotations[:, :2, :2]
        polynomial = ZonePolynomial(corner, turns, waves.representation(self.symmetry))
        polynomial.add(_GAMMA, Folding(*self._operators, waves, _GAMMA).fold().matrix)
        # K is furthest from Γ, so the folding is checked there, for a few more modes than it has.
        folding = Folding(*self._operators, waves, corner)
        folded, floor = folding.fold(), folding.lowest_remainder()
        values, amplitudes = linalg.eigh(folded.matrix)
        count = min(self._wanted.among(values) * 5 // 4 + 12, waves.size)
        polynomial.add(corner, folded.matrix)
        modes, products = _unfold(folded, amplitudes[:, :count])
        del folded
        residuals, errors = folding.errors(modes, products, values[:count], floor)
        del modes, products
        needed = self._wanted.among(values)
        if not self._is_complete(values[:needed], floor, waves.size):
            return None
        if not _within_tolerance(values[:needed], errors[:needed], "Folding"):
            return None
        if (misfit := self._interpolate(polynomial, waves, needed)) is None:
            return None
        spectrum = np.array([linalg.eigvalsh(polynomial(point))[:count] for point in k])
        needed = self._wanted.among(spectrum)
        if not self._is_complete(spectrum[:, :needed], floor, count):
            return None
        if not _within_tolerance(values[:needed], errors[:needed], "Folding"):
            return None
        return Spectrum(spectrum[:, :needed], residuals[:needed], errors[:needed] + misfit[:needed])

    def _interpolate(
        self, polynomial: ZonePolynomial, waves: LongWaves, count: int
    ) -> Floats | None:
        """Raises the degree until it predicts a new sample, and returns each mode's misfit."""

        def sample(k: Floats) -> Any:
            log.info("Sampling k = (%.4f, %.4f) per Å.", *k)
            matrix = Folding(*self._operators, waves, k).fold().matrix
            polynomial.add(k, matrix)
            return matrix

        for degree in _DEGREES:
            while (least := polynomial.least_known(degree))[1] > 5:
                sample(least[0])
            polynomial.fit(degree)
            point = polynomial.least_known(degree + 2)[0]
            predicted, exact = linalg.eigvalsh(polynomial(point)), linalg.eigvalsh(sample(point))
            misfit = np.abs(predicted - exact)
            if _within_tolerance(
                exact[:count], misfit[:count], f"Interpolation of degree {degree}"
            ):
                polynomial.fit(degree)
                return misfit
        return None


def _unfold(folded: Folded, amplitudes: Any) -> tuple[Any, Any]:
    of_waves = folded.to_basis @ amplitudes
    return combine(folded.fields, of_waves), combine(folded.products, of_waves)


def _within_tolerance(values: Floats, errors: Floats, what: str) -> bool:
    share = float((errors / allowed_error(values)).max())
    log.info("%s uses %.0f%% of the allowed error.", what, 100 * share)
    return share < _SAFETY


def _eigh_without(matrix: Floats, excluded: Floats, wanted: Wanted) -> tuple[Floats, Floats]:
    """The wanted modes among those orthogonal to the columns of `excluded`."""
    basis = np.linalg.qr(excluded)[0]
    coupling = matrix @ basis
    lift = 2 * np.abs(matrix).sum(axis=1).max() * np.eye(basis.shape[1])
    deflated = matrix - basis @ coupling.T - coupling @ basis.T
    deflated += basis @ (basis.T @ coupling + lift) @ basis.T
    values, vectors = linalg.eigh(deflated, driver="evd", overwrite_a=True)
    count = wanted.among(values[: -basis.shape[1]])
    return values[:count], vectors[:, :count]
