"""The dynamical matrix as an operator, which multiplies vectors without being formed.

    D_ij(k) = Σ_R Φ(i, j+R) / √(m_i m_j) · exp(ik·(r_i − r_j − R))

Here r are the atoms' relaxed positions, R is a lattice vector of the cell, and k is Cartesian, in
1/Å. D is in eV/Å²/amu. An eigenvector v displaces the atom at r by v exp(−ik·r) / √m.
`ForceConstants.dynamical_matrix` is the same matrix in plain sparse form.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from moireplate.core.constants import Floats, Integers
from moireplate.core.cores import in_pieces, in_shares
from moireplate.forces.alignment import aligned, lanes_of
from moireplate.forces.force_constants import ForceConstants
from moireplate.vibrations.waves import Fields, as_real

#: Unsigned indices spare the kernel a check of each sign.
Indices = NDArray[np.unsignedinteger]

#: Fewer rows than this are not worth a thread.
_ROWS_PER_THREAD = 256
#: Atoms are visited in strips this wide, in Å, so that the next one has the same neighbours.
_STRIP = 8.0


class Rows(NamedTuple):
    """Some atoms' sparse rows."""

    #: For each row: its first block, the block after its last, and its place in the result.
    starts: Indices
    stops: Indices
    places: Indices
    #: For each block: the image that it multiplies, and its nine values.
    images: Indices
    values: Fields

    def times(self, on_images: Fields) -> Fields:
        """Return the product (rows, 3, columns) with real fields (images, 3, columns)."""
        from moireplate.vibrations import kernels

        columns, lanes = on_images.shape[2], lanes_of(on_images.dtype)
        # The kernel takes the columns in groups that fill a vector register.
        if columns % lanes:
            on_images = np.pad(on_images, ((0, 0), (0, 0), (0, -columns % lanes)))
        result = aligned((len(self.places), *on_images.shape[1:]), on_images.dtype)
        by_register = on_images.reshape(-1, lanes), result.reshape(-1, lanes)

        def multiply(rows: slice) -> None:
            own = self.starts[rows], self.stops[rows], self.places[rows]
            kernels.multiply(*own, self.images, self.values, *by_register, result.shape[2] // lanes)

        in_shares(multiply, len(self.places), _ROWS_PER_THREAD)
        return np.ascontiguousarray(result[..., :columns])


def gathered(fields: Fields, atoms: Integers) -> Fields:
    """Return `fields[atoms]`, aligned for `Rows.times`."""
    result = aligned((len(atoms), *fields.shape[1:]), fields.dtype)
    in_shares(lambda n: fields.take(atoms[n], 0, result[n], "clip"), len(atoms), 4096)
    return result


class DynamicalMatrix:
    """D(k) for any k. Its 3×3 blocks are real, and the Bloch phases go into the vectors.

    The blocks are kept in single precision. Long waves would feel that rounding only through the
    acoustic sum rule, so a second self term restores each row's sum.

    Parameters
    ----------
    single
        Whether spectra are computed in single precision. That takes half the time, and moves a
        mode at zero by a few GHz.
    """

    def __init__(self, constants: ForceConstants, single: bool = True) -> None:
        self.structure = structure = constants.structure
        self.is_free, self.precision = constants.is_free, np.dtype("f4" if single else "f8")
        self._positions, members = structure.positions[:, :2], structure.stack.members
        starts, keys, values, shifts = _compressed(constants)
        # These are the periodic images j+R that occur in any block.
        occurs = np.zeros(len(structure) * len(shifts), bool)
        occurs[keys] = True
        atoms, cells = np.divmod(np.flatnonzero(occurs), len(shifts))
        order = _along_strips(self._positions[atoms] + shifts[cells])
        self.image_atoms = atoms[order]
        self._image_positions = self._positions[self.image_atoms] + shifts[cells[order]]
        numbers = np.zeros(len(occurs), np.uint32)
        numbers[np.flatnonzero(occurs)[order]] = np.arange(len(order))
        order = _along_strips(self._positions)
        #: (layer + 1, rows): where the blocks that multiply each layer begin.
        self._edges = edges = np.ascontiguousarray(starts[order].T, np.uint64)
        self._layer_numbers = {atoms.start: number for number, atoms in enumerate(members)}
        self.rows = Rows(edges[0], edges[-1], order.astype(np.uint64), numbers[keys], values)

    def apply(self, k: Floats, fields: Fields, layer: slice | None = None) -> Fields:
        """Return D(k) times `fields` in their own precision. They are complex unless k is Γ.

        `k` is (2,), or (columns, 2) with one for each. If the fields move only the atoms of one
        `layer`, to say so saves the other layers' blocks.
        """
        return self.product_at(k, fields.dtype, layer)(fields)

    def product_at(
        self, k: Floats, kind: np.dtype, layer: slice | None = None
    ) -> Callable[[Fields], Fields]:
        """Return `apply` as a function of fields of one `kind`, which has its phases ready."""
        rows = self.rows
        if layer:
            first = self._layer_numbers[layer.start]
            rows = rows._replace(starts=self._edges[first], stops=self._edges[first + 1])
        if not k.any():
            return lambda fields: rows.times(as_real(gathered(fields, self.image_atoms))).view(kind)
        to_images, to_atoms = (
            np.exp(1j * positions @ np.atleast_2d(k).T).astype(kind)[:, None]
            for positions in (-self._image_positions, self._positions)
        )

        def times_d(fields: Fields) -> Fields:
            on_images = gathered(fields, self.image_atoms)
            on_images *= to_images
            result = rows.times(as_real(on_images)).view(kind)
            result *= to_atoms
            return result

        return times_d


def _along_strips(positions: Floats) -> Integers:
    return np.lexsort((positions[:, 1], positions[:, 0] // _STRIP))


def _compressed(constants: ForceConstants) -> tuple[Integers, Indices, Fields, Floats]:
    """Return the mass-weighted blocks in single precision, with a further self term in each row.

    Returns
    -------
    starts : (N, layer + 1)
        The first of each row's blocks that multiplies a layer, and then the row's end.
    keys : (blocks,)
        The second atom times the number of shifts, plus the number of its own shift.
    values : (blocks, 9)
    shifts : (shifts, 2)
        The lattice vectors R, in Å.
    """
    structure, every = constants.structure, constants.blocks
    count, most, roots = len(structure), int(np.abs(every.images).max()), np.sqrt(structure.masses)
    cells = np.indices((2 * most + 1,) * 2).reshape(2, -1).T - most
    layers = [atoms.start for atoms in structure.stack.members] + [count]
    firsts = np.searchsorted(every.first, np.arange(count + 1, dtype=every.first.dtype))
    keys = np.empty(len(every.first) + count, np.uint32)
    values = np.empty((len(keys), 9), np.float32)

    def fill(atoms: slice) -> Integers:
        own = every.take(slice(firsts[atoms.start], firsts[atoms.stop]))
        exact = own.mass_weighted(structure).reshape(-1, 9)
        rounded = exact.astype(np.float32)
        exact -= rounded
        exact *= roots[own.second, None]
        lost = np.add.reduceat(exact, firsts[atoms] - firsts[atoms.start]) / roots[atoms, None]
        own_keys = own.second * len(cells) + (own.images + most) @ [2 * most + 1, 1]
        selves = np.flatnonzero((own.first == own.second) & ~own.images.any(axis=1))
        into = slice(firsts[atoms.start] + atoms.start, firsts[atoms.stop] + atoms.stop)
        keys[into] = np.insert(own_keys, selves, own_keys[selves])
        values[into] = np.insert(rounded, selves, lost, axis=0)
        pairs = own.first.astype(np.int64) * count + own.second
        edges = np.add.outer(np.arange(atoms.start, atoms.stop) * count, layers)
        return into.start + np.searchsorted(np.insert(pairs, selves, pairs[selves]), edges)

    return np.vstack(in_pieces(fill, count, 64)), keys, values, cells @ structure.cell


def add_and_dot(target: Fields, factors: Floats, added: Fields, other: Fields) -> Floats:
    """Add real `factors` (columns,) times `added` to `target`, and return `dots(target, other)`."""
    from moireplate.vibrations import kernels

    flat = [as_real(one).reshape(3 * len(one), -1) for one in (target, added, other)]
    scale = factors.repeat(flat[0].shape[1] // len(factors)).astype(flat[0].dtype)

    def of_rows(rows: slice) -> Floats:
        sums = np.zeros(len(scale))
        kernels.add_and_dot(scale, *(one[rows] for one in flat), sums, np.zeros_like(scale))
        return sums

    sums = in_shares(of_rows, len(flat[0]), 4096)
    return np.reshape(sums, (len(sums), len(factors), -1)).sum(axis=(0, 2))
