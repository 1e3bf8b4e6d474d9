"""Fields of six-fold symmetry, between their families' coefficients and a grid over the cell."""

from typing import Any

import numpy as np
from scipy import fft

from moireplate.core.constants import Complexes, Floats, Integers
from moireplate.plates.basis import directions

_SIXTH = np.array([[0, 1], [-1, 1]])


def _turned(orders: Integers, sixth: Integers = _SIXTH) -> Integers:
    """(6, ..., 2): the images under turns of 60°."""
    return np.array([orders @ np.linalg.matrix_power(sixth, n) for n in range(6)])


def seeds_within(radius: float) -> Integers:
    """(families, 2): one order (m, n) of each family with |G| ≤ radius |G(1,0)|, shortest first."""
    m, n = np.indices((int(radius) + 1,) * 2).reshape(2, -1)
    number = m * m + m * n + n * n
    kept = (n > 0) & (number <= radius**2)
    return np.column_stack([m, n])[kept][np.argsort(number[kept], kind="stable")]


def family_waves(
    seeds: Integers, amplitudes: Floats, reciprocal: Floats
) -> tuple[Integers, Complexes]:
    """All orders (waves, 2), and the factors (..., waves, 3) of exp(iG·r) in the displacement.

    `amplitudes` are (..., T L or Z, families).
    """
    orders = _turned(seeds).reshape(-1, 2)
    parts = np.array(
        [
            f * directions(kind, orders @ reciprocal)
            for kind, f in zip("TLZ", (-0.5j, -0.5j, 0.5), strict=True)
        ]
    )
    return orders, np.einsum("...pw,pwc->...wc", np.tile(amplitudes, 6), parts)


class SymmetricGrid:
    """Values are kept at one point of each orbit, which has a share `weights` of the cell."""

    def __init__(self, seeds: Integers, reciprocal: Floats) -> None:
        self._size = size = fft.next_fast_len(
            max(int(3.4 * seeds.sum(axis=1).max()), 24), real=True
        )
        orders = _turned(seeds)
        self._bins = tuple(np.moveaxis(orders % size, -1, 0))
        waves = orders @ reciprocal @ [1, 1j]
        self._wavenumbers, self._along = np.abs(waves), waves / np.abs(waves)
        points = np.indices((size, size)).reshape(2, -1).T
        keys = _turned(points, np.array([[1, 1], [-1, 0]])) % size @ [size, 1]
        self._kept, self._copies, counts = np.unique(
            keys.min(axis=0), return_inverse=True, return_counts=True
        )
        #: What turns the vector at an orbit's kept point into that at each point.
        self._turns = np.exp(-1j * np.pi / 3 * keys.argmin(axis=0))
        self.weights = counts / size**2
        #: (points, 2), in units of the cell vectors.
        self.fractions = points[self._kept] / size

    def _synthesis(self, factors: Complexes) -> Complexes:
        spectrum = np.zeros((self._size, self._size), dtype=complex)
        spectrum[self._bins] = factors
        return fft.ifft2(spectrum, norm="forward", overwrite_x=True).ravel()[self._kept]

    def _analysis(self, values: Complexes) -> Complexes:
        spectrum = fft.fft2(values.reshape(self._size, -1), norm="forward", overwrite_x=True)
        return spectrum[self._bins[0][0], self._bins[1][0]]

    def scalar(self, amplitudes: Any) -> Complexes:
        """Σ B cos(G·r). Two real fields travel as one complex one."""
        return self._synthesis(amplitudes / 2)

    def scalar_slopes(self, values: Any) -> Complexes:
        """The mean of `values` times each family's field."""
        return 3 * self._analysis(values[self._copies])

    def _factors(self, rank: int) -> Any:
        return self._along / 2j if rank == 1 else self._wavenumbers * self._along**2 / 2

    def tensor(self, transverse: Floats, longitudinal: Floats, rank: int) -> Complexes:
        """Of u = Σ A d sin(G·r). Rank 1 is ux + i uy, and rank 2 its shear, εxx − εyy + 2i εxy."""
        return self._synthesis((longitudinal + 1j * transverse) * self._factors(rank))

    def tensor_slopes(self, values: Complexes, rank: int) -> Floats:
        """(T or L, family): the mean inner product of `values` with each family's tensor."""
        spectrum = self._analysis(values[self._copies] * self._turns**rank)
        both = 6 * spectrum * self._factors(rank)[0].conj()
        return np.array([both.imag, both.real])
