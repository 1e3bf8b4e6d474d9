"""Configuration space: the torus on which a stack's fields are periodic, and its FFT grid.

A point of the torus is a set of local stackings. If all of a stack's moirés share a cell, the torus
is that cell. If two share none, each has two axes of its own, and a wave's vector is a sum of one
reciprocal vector of each: Zhu, Cazeaux, Luskin and Kaxiras, Phys. Rev. B 101, 224107 (2020).
"""

import functools
import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from moireplate.continuum.moire import Moire
from moireplate.core.constants import Complexes, Flags, Floats, Integers
from moireplate.core.errors import MoireplateError
from moireplate.structure.geometry import (
    SIXTH_TURN,
    area_of,
    obtuse_basis,
    orders_within,
    reciprocal_vectors,
    zone_vectors,
)

#: On one cell, the waves at a reach of 1 go up to this wave number, in 1/Å, and at least to this
#: many times a moiré's first. With two moirés, they go up to these multiples of each one's first.
_SHORTEST_WAVE, _HARMONICS, _TWO_MOIRES = 0.22, 5, (4, 3)
#: A further moiré whose waves are shorter than this, in 1/Å, acts by its mean energy alone. In
#: graphene that is a twist above 10°, whose displacements are below 0.002 Å.
_TOO_FINE = 0.5
#: A commensurate stack is solved on its cell if that holds no more main moirés than this.
_MOST_MOIRES = 64
#: Two moirés are alike, and beat slowly, if their waves differ by less than this share.
_ALIKE = 0.3
_ROUNDING = 1e-7
#: This takes a moiré's G(1,0) and G(0,1) to the waves of its stacking along a1 and a2.
_TO_STACKING = np.array([[0, -1], [1, 0]])
#: A rotation by 60°, on a point's fractions of a hexagonal cell's vectors.
_SIXTH_OF_POINTS = np.array([[1, 1], [-1, 0]])


def _is_whole(values: Floats) -> bool:
    return bool(np.abs(values - values.round()).max() < _ROUNDING)


def _family_numbers(orders: Integers) -> Integers:
    return (orders**2).sum(axis=-1) + orders.prod(axis=-1)


@dataclass(frozen=True, eq=False)
class ConfigurationSpace:
    """A torus with two or four axes. Interface n has the stacking offsets[n] + windings[n] @ t.

    The point r of the sheet lies at t = centre + basis @ r / 2π, in fractions of the axes.
    """

    #: (axis, 2): the wave vectors of the axes in 1/Å, at the measured bonds.
    basis: Floats
    centre: Floats
    #: (interface, 2, axis) and (interface, 2), in units of the lower layer's a1 and a2.
    windings: Integers
    offsets: Floats
    #: (interface,): whether its moiré is too fine to matter.
    is_averaged: Flags
    #: The order of the stack's axis through t = 0: 6, 3, 2, or 1 for none.
    fold: int
    #: The longest first wave of the moirés, in 1/Å, if the torus is a cell of several.
    finest: float = 0.0

    @classmethod
    def of(cls, moire: Moire, on_cell: bool = True) -> Self:
        """Return the smallest torus. Without `on_cell`, a commensurate stack's cell is ignored."""
        waves = {n: reciprocal_vectors(moire.cell(None, n)) for n in moire.moire_interfaces}
        # Each moiré either has waves of an earlier one, or is averaged, or is a new one.
        distinct, sources = [moire.main], {}
        for number, own in waves.items():
            same = (n for n in distinct if _is_whole(own @ np.linalg.inv(waves[n])))
            if (source := next(same, None)) is not None:
                sources[number] = source
            elif np.linalg.norm(own, axis=1).min() < _TOO_FINE:
                distinct.append(number)
                sources[number] = number
        stackings = np.array([one.stacking(np.zeros(2), np.zeros(2)) for one in moire.contacts()])
        cell, finest = moire.common_cell, 0.0
        if len(distinct) > 1 and on_cell and cell is not None and _holds_few(cell, moire):
            basis = zone_vectors(cell)
            basis = basis if np.linalg.det(basis) > 0 else basis[::-1]
            orders = {n: waves[n] @ np.linalg.inv(basis) for n in sources}
            finest = max(float(np.linalg.norm(waves[n][0])) for n in distinct)
        else:
            basis, of_distinct = _axes([waves[n] for n in distinct])
            orders = {
                n: waves[n] @ np.linalg.inv(waves[source]) @ of_distinct[distinct.index(source)]
                for n, source in sources.items()
            }
        windings = np.zeros((len(moire.touches), 2, len(basis)), dtype=np.int64)
        for number, own in orders.items():
            windings[number] = _TO_STACKING @ np.rint(own)
        # The origin is the point of highest symmetry: a cell's own, or AA in each distinct moiré.
        if finest:
            centre = -basis @ moire.pivot / (2 * np.pi)
        else:
            centre = np.linalg.solve(
                windings[distinct].reshape(-1, len(basis)), stackings[distinct].ravel()
            )
        offsets = stackings - windings @ centre
        is_averaged = np.isin(range(len(windings)), list(waves.keys() - sources.keys()))
        has_three = not any(touch.is_sheared for touch in moire.touches)
        has_two = all(one.has_half_turn for one in moire.materials)
        fold = (3 if has_three else 1) * (2 if has_two and _is_whole(offsets[~is_averaged]) else 1)
        return cls(basis, centre, windings, offsets, is_averaged, fold, finest)

    @property
    def pairs(self) -> Floats:
        """The axes' wave vectors, as (one or two pairs, 2, 2)."""
        return self.basis.reshape(-1, 2, 2)

    def _limits(self) -> list[tuple[int, float]]:
        """Return for each pair of axes the harmonics, and the wave number, of a reach of 1."""
        if len(self.pairs) == 1:
            return [(_HARMONICS, max(_SHORTEST_WAVE, _HARMONICS * self.finest))]
        return [(harmonics, _ROUNDING**2) for harmonics in _TWO_MOIRES]

    def reaches(self, orders: Integers) -> Floats:
        """Return the reach (pair of axes, waves) that each of `orders` (waves, axis) needs."""
        by_pair = orders.reshape(len(orders), -1, 2).swapaxes(0, 1)
        return np.array(
            [
                np.minimum(
                    np.sqrt(_family_numbers(own)) / harmonics,
                    np.linalg.norm(own @ pair, axis=1) / shortest,
                )
                for own, pair, (harmonics, shortest) in zip(
                    by_pair, self.pairs, self._limits(), strict=True
                )
            ]
        )

    def orders_within(self, reach: Floats) -> Integers:
        """Return all waves (waves, axis) within a reach for each pair of axes, both G and −G."""
        by_pair = []
        for pair, own, (harmonics, shortest) in zip(self.pairs, reach, self._limits(), strict=True):
            most = math.ceil(1.2 * own * harmonics)
            square = np.indices((2 * most + 1,) * 2).reshape(2, -1).T - most
            near = square[_family_numbers(square) <= (own * harmonics) ** 2 + _ROUNDING]
            long = orders_within(own * shortest, reciprocal_vectors(pair))
            by_pair.append(np.unique(np.concatenate([near, long]), axis=0))
        places = np.indices([len(one) for one in by_pair]).reshape(len(by_pair), -1)
        orders = np.hstack([one[place] for one, place in zip(by_pair, places, strict=True)])
        return orders[np.linalg.norm(orders @ self.basis, axis=1) > _ROUNDING**1.5]

    def phases(self, orders: Integers) -> Complexes:
        """Return what takes amplitudes about the torus's origin to those about the main AA."""
        return np.exp(2j * np.pi * (orders @ self.centre))


def _holds_few(cell: Floats, moire: Moire) -> bool:
    return area_of(cell) < (_MOST_MOIRES + 0.5) * area_of(moire.cell())


def _axes(waves: list[Floats]) -> tuple[Floats, list[Floats]]:
    """Return the axes for one or two distinct moirés, and each moiré's orders (2, axis) on them.

    Where two moirés are nearly alike, the second pair of axes is their slow beat.
    """
    if len(waves) > 2:
        raise MoireplateError(
            f"The stack has {len(waves)} moirés that share no cell, and the reduced model's limit"
            " is two.",
            "Give two of the interfaces the same moiré, or one a twist above 10°, or give the"
            " layers' supercells.",
        )
    if len(waves) == 1:
        return waves[0], [np.eye(2)]
    first, second = waves
    turns = [np.linalg.matrix_power(SIXTH_TURN, n) for n in range(6)]
    turn = min(turns, key=lambda one: float(np.linalg.norm(second - one @ first)))
    turn = turn * (np.linalg.norm(second - turn @ first) < _ALIKE * np.linalg.norm(first))
    return np.vstack([first, second - turn @ first]), [np.eye(2, 4), np.hstack([turn, np.eye(2)])]


#: By the number of pairs of axes: points along an axis for each period of the shortest wave, and
#: the fewest points.
_SAMPLING = {1: (3.4, 24), 2: (2.4, 9)}


def _keys(vectors: Integers, size: int) -> Integers:
    """Return a number for each of `vectors` (..., axis), whose entries are smaller than `size`."""
    return vectors @ (2 * size + 1) ** np.arange(vectors.shape[-1])


class Grid:
    """The FFTs of fields whose axis has this `fold`: 6, 3, 2, or 1 for no symmetry at all.

    A mode is one real unknown: the real or imaginary part of the amplitude that waves related by
    symmetry share. A two-fold axis forbids the imaginary parts. Values are kept at one point of
    each orbit, which has a share `weights` of the torus. Amplitudes are those of `plates.basis`.
    """

    def __init__(self, orders: Integers, basis: Floats, fold: int, least: int = 0) -> None:
        """`orders` (waves, axis) has both G and −G. `basis` (axis, 2) is in 1/Å.

        Each axis has at `least` this many points.
        """
        is_hexagonal, pairs = fold % 3 == 0, basis.reshape(-1, 2, 2)

        def turns(sixth: Integers, count: int) -> list[Integers]:
            on_all_axes = np.kron(np.eye(len(pairs), dtype=np.int64), sixth)
            return [np.linalg.matrix_power(on_all_axes, n) for n in range(0, 6, 6 // count)]

        images = orders @ np.array(turns(SIXTH_TURN, 6 if is_hexagonal else 2))
        images = images[:, _keys(images, np.abs(images).max()).argmax(axis=0) == 0]
        #: How many pairs ±G a mode moves.
        self.multiplicity = len(images) // 2
        #: (image, real or imaginary part). Every other image is the opposite of a wave.
        self._parts = np.array([[1, 1j], [1, -1j]] * self.multiplicity)[:, : 1 + fold % 2]
        #: (waves, axis), with one of each pair ±G, in the order of `amplitudes`.
        self.orders = images[::2].reshape(-1, len(basis))
        self.fold = fold

        waves = images @ basis @ [1, 1j]
        #: (mode,), in 1/Å.
        self.wave_numbers = np.tile(np.abs(waves[0]), self._parts.shape[1])
        #: By rank, (image, seed): the factor of exp(iG·r), for an L or Z wave of amplitude 1.
        along = waves / np.abs(waves)
        self._factors = np.full(waves.shape, 0.5), along / 2j, waves * along / 2

        # On its shortest vectors, an elongated cell needs the fewest points.
        shortest = (
            np.eye(2) if is_hexagonal else obtuse_basis(reciprocal_vectors(p)) for p in pairs
        )
        self._axes = axes = scipy.linalg.block_diag(*shortest).astype(np.int64)
        per_period, fewest = _SAMPLING[len(pairs)]
        self.shape = tuple(
            scipy.fft.next_fast_len(
                max(int(per_period * most), fewest, least), real=len(pairs) == 1
            )
            for most in np.abs(images @ axes.T).max(axis=(0, 1))
        )
        self._bins = self.bins(images)
        points = np.indices(self.shape).reshape(len(basis), -1)
        keys = (
            np.ravel_multi_index(tuple(turn.T @ points), self.shape, "wrap")
            for turn in turns(_SIXTH_OF_POINTS, fold)
        )
        self._kept, counts = np.unique(functools.reduce(np.minimum, keys), return_counts=True)
        self.weights = counts / points.shape[1]
        #: (points, axis), in fractions of the torus's axes.
        self.fractions = points.T[self._kept] / self.shape @ axes

    def bins(self, orders: Integers) -> Integers:
        """Return where each of `orders` (..., axis) lies in the flattened FFT."""
        indices = np.moveaxis(orders @ self._axes.T, -1, 0)
        return np.asarray(np.ravel_multi_index(tuple(indices), self.shape, "wrap"))

    def amplitudes(self, modes: Floats) -> Complexes:
        """Return the complex amplitudes (..., wave) of `modes` (..., mode)."""
        by_part = modes.reshape(*modes.shape[:-1], self._parts.shape[1], -1)
        return (self._parts[::2] @ by_part).reshape(*modes.shape[:-1], -1)

    def modes(self, orders: Integers, amplitudes: Complexes) -> Floats:
        """Return the modes (..., mode) of waves that have this grid's symmetry, or more.

        `amplitudes` (..., wave) belong to `orders` (wave, axis), with one of each pair ±G. Waves
        that they lack are zero.
        """
        seeds = self.orders[: len(self.orders) // self.multiplicity]
        size = max(np.abs(orders).max(), np.abs(seeds).max())
        given, wanted = _keys(np.concatenate([orders, -orders]), size), _keys(seeds, size)
        ranked = np.argsort(given)
        places = ranked[np.searchsorted(given[ranked], wanted).clip(max=len(given) - 1)]
        both = np.concatenate([amplitudes, amplitudes.conj()], axis=-1)
        own = both[..., places] * (given[places] == wanted)
        return np.concatenate([own.real, own.imag][: self._parts.shape[1]], axis=-1)

    def fields(self, modes: Floats | Complexes, rank: int) -> Complexes:
        """Return the values (field, points) of `modes` (field, mode), two real fields as one.

        Rank 0 is a scalar, such as z. For `modes` L + iT, rank 1 is ux + i uy, and rank 2 is its
        shear, εxx − εyy + 2i εxy.
        """
        count = len(modes)
        spectra = np.zeros((count, math.prod(self.shape)), dtype=complex)
        by_wave = self._parts @ modes.reshape(count, self._parts.shape[1], -1)
        spectra[:, self._bins] = by_wave * self._factors[rank]
        spectra = spectra.reshape(count, *self.shape)
        values = scipy.fft.ifftn(
            spectra, axes=range(1, spectra.ndim), norm="forward", overwrite_x=True
        )
        return values.reshape(count, -1).take(self._kept, axis=1)

    def slopes(self, values: Floats | Complexes, rank: int) -> Complexes:
        """Return an energy's derivatives in the modes of `fields`, from those at its points."""
        # The sum over a mode's waves stands in for the other points of each orbit.
        count = len(values)
        weighted = np.zeros((count, math.prod(self.shape)), dtype=complex)
        weighted[:, self._kept] = self.weights * values
        weighted = weighted.reshape(count, *self.shape)
        spectra = scipy.fft.fftn(weighted, axes=range(1, weighted.ndim), overwrite_x=True)
        by_wave = spectra.reshape(count, -1).take(self._bins, axis=1) * self._factors[rank].conj()
        return (self._parts.conj().T @ by_wave).reshape(count, -1)
