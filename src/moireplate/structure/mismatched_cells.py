"""Hexagonal cells for lattices of several sizes, which differ by turns and by no shear.

A hexagonal lattice is the whole numbers p + q·exp(iπ/3), and a hexagonal cell is one such number
for each layer: the cell's first vector over the layer's a1.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from moireplate.core.constants import Complexes, Floats, Integers
from moireplate.structure.cell_search import MOST_UNIT_CELLS, Tolerance, in_series_basis

_SIXTH = np.exp(1j * math.pi / 3)
#: The search goes up to this many unit cells in the lowest layer, which takes a second.
_MOST = MOST_UNIT_CELLS // 16


def gain(ratio: complex) -> float:
    """A layer's lattice constant over the moiré's, from its a1 over that of the layer below."""
    return float(np.abs(ratio * _SIXTH ** np.arange(6) - 1).min())


def mismatched_cells(
    lattices: Floats,
    pairs: Sequence[tuple[int, int]],
    tolerances: Sequence[Tolerance],
    most_unit_cells: int,
) -> Iterator[Integers]:
    """(lattice, 2, 2) each: supercells of `lattices` (lattice, 2, 2) that are within tolerance.

    `pairs` are the lattices that touch, each with its tolerance, from the bottom up. Cells come by
    their number of moirés at the widest moiré, and then by how near they are.
    """
    first_vectors = lattices[:, 0] @ [1, 1j]
    ratios = [first_vectors[upper] / first_vectors[lower] for lower, upper in pairs]
    widest = min(map(gain, ratios))
    done, most = 0, min(most_unit_cells, _MOST)
    while done < most:
        # Each round ends between two numbers of moirés.
        limit = min(max(4 * done, math.ceil(2 / widest**2)), most)
        cells = {0: _with_sizes(done, limit)}
        misfits = np.zeros(len(cells[0]))
        for (lower, upper), ratio, tolerance in zip(pairs, ratios, tolerances, strict=True):
            if upper not in cells:
                cells[upper] = _nearest(cells[lower] / ratio)
            error = np.log(cells[lower] / np.where(cells[upper], cells[upper], 1e-9) / ratio)
            misfits = np.maximum(misfits, np.abs(error.real) / tolerance.strain)
            misfits = np.maximum(misfits, np.abs(np.degrees(error.imag)) / tolerance.twist)
        within = np.flatnonzero(misfits <= 1)
        moires = np.rint(np.abs(widest * cells[0][within]) ** 2)
        for n in within[np.lexsort((misfits[within].round(9), moires))]:
            yield in_series_basis(
                np.array([_matrix(cells[one][n]) for one in range(len(lattices))])
            )
        done = limit


def _with_sizes(fewer: int, most: int) -> Complexes:
    """One of each six cells that turns relate, with more than `fewer` unit cells."""
    p, q = np.indices((math.isqrt(most) + 1,) * 2).reshape(2, -1)
    sizes = p * p + p * q + q * q
    return (p + q * _SIXTH)[(p > 0) & (fewer < sizes) & (sizes <= most)]


def _nearest(numbers: Complexes) -> Complexes:
    q = np.floor(numbers.imag / _SIXTH.imag)
    corner = np.floor(numbers.real - numbers.imag / _SIXTH.imag / 2) + q * _SIXTH
    around = corner[:, None] + [0, 1, _SIXTH, 1 + _SIXTH]
    return around[np.arange(len(numbers)), np.abs(around - numbers[:, None]).argmin(axis=1)]


def _matrix(number: complex) -> Integers:
    q = round(number.imag / _SIXTH.imag)
    p = round(number.real - q / 2)
    return np.array([[p, q], [-q, p + q]])
