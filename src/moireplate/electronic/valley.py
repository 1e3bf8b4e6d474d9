"""One valley's Hamiltonian is a small matrix of plane waves, and a polynomial in k.

The fast solver widens that basis until its levels stop moving, and then compresses it.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from moireplate.core.constants import Complexes, Floats, Integers
from moireplate.core.errors import MoireplateError
from moireplate.structure.brillouin import zone_corners
from moireplate.structure.geometry import orders_within, reciprocal_vectors

log = logging.getLogger(__name__)

#: A hexagonal layer's three zone corners of valley K, in units of b1 and b2.
CORNERS = np.array([[2, 1], [-1, 1], [-1, -2]]) / 3
#: The most waves in a basis. One matrix of that size takes 0.4 GB.
MOST_WAVES = 5000
#: Each widening multiplies the basis's radius by this.
_WIDENING = 1.15
#: A smaller basis is not worth compressing.
_LEAST_TO_COMPRESS = 150


@dataclass(frozen=True)
class ValleyHamiltonian:
    """H(k) = Σ terms[t] kx^a ky^b, in eV, where (a, b) = powers[t] and k is in 1/Å.

    The other valley has the same levels at −k.
    """

    powers: Integers
    terms: Complexes
    #: The number of states below neutrality.
    filled: int
    #: For each wave: its reciprocal vector G (waves, 2), its orbital, and its distance in 1/Å from
    #: its layer's zone corner.
    waves: Floats
    orbitals: Integers
    distances: Floats
    #: (waves, size): the basis vectors, if they are not the waves themselves.
    basis: Complexes | None = None

    def at(self, k: Floats) -> Complexes:
        return np.tensordot((k**self.powers).prod(axis=1), self.terms, 1)

    def gradient(self, k: Floats) -> Complexes:
        """Return ∂H/∂kx and ∂H/∂ky, (2, size, size), in eV Å."""
        lowered = (self.powers - np.eye(2, dtype=int)[:, None]).clip(min=0)
        return np.tensordot(self.powers.T * (k**lowered).prod(axis=2), self.terms, 1)

    def levels(self, k: Floats, bands: range) -> Floats:
        """Return the energies of `bands`, which count from 0 just above neutrality."""
        energies = scipy.linalg.eigvalsh(
            self.at(k), overwrite_a=True, check_finite=False, driver="evd"
        )
        return energies[self.filled + bands.start : self.filled + bands.stop]

    def density_at(self, point: Floats, states: Complexes) -> Floats:
        """Return the density of `states` (..., size, bands) at a point in Å, over its mean."""
        on_orbitals = np.unique(self.orbitals)[:, None] == self.orbitals
        rows = on_orbitals * np.exp(1j * self.waves @ point)
        return (np.abs((rows if self.basis is None else rows @ self.basis) @ states) ** 2).sum(
            axis=-2
        )

    def within(self, radius: float) -> "ValleyHamiltonian":
        """Return the same on the waves up to a distance from their zone corners."""
        kept = np.flatnonzero(self.distances <= radius)
        filled = self.filled * len(kept) // len(self.waves)
        on_kept = self.waves[kept], self.orbitals[kept], self.distances[kept]
        return ValleyHamiltonian(self.powers, self.terms[:, kept[:, None], kept], filled, *on_kept)


def coupled_levels(
    valley: ValleyHamiltonian, coupling: ValleyHamiltonian, k: Floats, bands: range
) -> Floats:
    """Return the energies (valley, bands) of K and K′, with the weak `coupling` between them.

    It matters only between levels that nearly meet. Each keeps the valley of its rank without it.
    """
    lowest, count = valley.filled + bands.start - 2, len(bands) + 4
    (own, states), (other, mirrored) = (
        scipy.linalg.eigh(valley.at(one), subset_by_index=(lowest, lowest + count - 1))
        for one in (k, -k)
    )
    energies = np.concatenate([own, other])
    matrix = np.diag(energies).astype(complex)
    matrix[:count, count:] = states.conj().T @ coupling.at(k) @ mirrored.conj()
    energies[energies.argsort()] = scipy.linalg.eigvalsh(matrix, lower=False)
    return energies.reshape(2, count)[:, 2:-2]


class ValleysMix(Exception):
    """The basis would have to reach so far that one valley cannot be told from the other."""


def widened(
    build: Callable[[float], ValleyHamiltonian],
    cell: Floats,
    radii: tuple[float, float],
    bands: range,
    tolerance: float,
) -> tuple[ValleyHamiltonian, float]:
    """Widen the basis until its outermost waves move no level by more than the tolerance.

    Parameters
    ----------
    build
        It gives the Hamiltonian on the waves within a radius, in 1/Å.
    radii
        The first radius to try, and the largest that is allowed.
    bands, tolerance
        These bands are judged at Γ and at two opposite corners of the `cell`'s zone, in eV.

    Returns
    -------
    The Hamiltonian, and the largest shift that its outermost waves make.
    """
    corner = zone_corners(cell)[0]
    probes, radius = (0 * corner, corner, -corner), radii[0]
    while radius <= radii[1]:
        wide = build(radius)
        narrow = wide.within(radius / _WIDENING)
        shift = max(np.abs(wide.levels(k, bands) - narrow.levels(k, bands)).max() for k in probes)
        log.info(
            "The outermost of %d waves move a level by %.1e meV.", len(wide.waves), 1e3 * shift
        )
        # In a small basis, the outer ring may hold no wave at all.
        if shift < tolerance and len(narrow.waves) < 0.9 * len(wide.waves):
            return wide, float(shift)
        radius *= _WIDENING
    raise ValleysMix


def require_affordable(waves: int) -> None:
    if waves > MOST_WAVES:
        raise MoireplateError(
            f"These bands need {waves:,} waves or more, and the limit is {MOST_WAVES:,}.",
            "Raise the tolerance, or choose a larger angle or a cell of fewer moirés.",
        )


def compressed(
    whole: ValleyHamiltonian, cell: Floats, bands: range, tolerance: float
) -> ValleyHamiltonian:
    """Return a smaller Hamiltonian with the same `bands` over the zone, within a tolerance (eV).

    Its basis starts as the states at Γ that are near neutrality. Davidson's corrections at the
    zone's edge are added until their second-order energy is negligible. Those above and those below
    neutrality are kept apart, since a mixture of the two could pose as a level between them.
    """
    if len(whole.waves) < _LEAST_TO_COMPRESS:
        return whole
    corners = zone_corners(cell)
    probes = [*corners, *(corners + np.roll(corners, 1, axis=0)) / 3]
    energies, states = scipy.linalg.eigh(whole.terms[0], driver="evr")
    wanted = energies[whole.filled + bands.start : whole.filled + bands.stop]
    largest_move = 1.5 * np.abs(whole.at(corners[0]) - whole.terms[0]).max()
    is_below, is_above = energies < wanted[0] - largest_move, energies > wanted[-1] + largest_move
    basis, new = states[:, :0], states[:, ~(is_below | is_above)]
    products = whole.terms[:, :, :0]
    filled = whole.filled - int(is_below.sum())
    while new.shape[1] and basis.shape[1] + new.shape[1] < 0.8 * len(states):
        basis, products = np.hstack([basis, new]), np.concatenate([products, whole.terms @ new], 2)
        small = replace(whole, terms=basis.conj().T @ products, filled=filled, basis=basis)
        residuals, levels = [], []
        for k in probes:
            window = filled + bands.start, filled + bands.stop - 1
            values, vectors = scipy.linalg.eigh(small.at(k), subset_by_index=window)
            on_waves = replace(small, terms=products).at(k) @ vectors
            residuals.append(on_waves - basis @ vectors * values)
            levels.append(values)
        added, error = [], 0.0
        for is_far in (is_below, is_above):
            far, gaps = states[:, is_far], np.abs(energies[is_far] - wanted.mean())[:, None]
            weighted = far.conj().T @ np.hstack(residuals) / np.sqrt(gaps)
            error += float((np.abs(weighted) ** 2).sum(axis=0).max(initial=0.0))
            corrections = far @ (_directions(weighted, tolerance / 2) / np.sqrt(gaps))
            added.append(_directions(corrections - basis @ (basis.conj().T @ corrections), 1e-16))
        if error < tolerance:
            log.info("The %d waves are compressed to %d states.", len(states), basis.shape[1])
            return small
        new, filled = np.hstack(added), filled + added[0].shape[1]
    return whole


def _directions(vectors: Complexes, least: float) -> Complexes:
    """Return the principal directions of the columns, in which their weight exceeds `least`."""
    # The default driver can fail to converge on the degenerate values that symmetry gives.
    directions, sizes, _ = scipy.linalg.svd(vectors, full_matrices=False, lapack_driver="gesvd")
    return directions[:, sizes**2 > least]


def orders_near(centre: Floats, radius: float, cell: Floats) -> Integers:
    """Return the orders (waves, 2) of a cell's reciprocal vectors within a radius of `centre`."""
    reciprocal = reciprocal_vectors(cell)
    nearest = np.rint(centre @ np.linalg.inv(reciprocal)).astype(np.int64)
    orders = nearest + orders_within(radius + np.linalg.norm(nearest @ reciprocal - centre), cell)
    return orders[np.linalg.norm(orders @ reciprocal - centre, axis=1) <= radius]
