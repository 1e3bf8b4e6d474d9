"""Atoms sorted into columns of the plane, so that neighbours are runs of consecutive atoms."""

from typing import NamedTuple

import numpy as np

from moireplate.core.constants import Flags, Floats, Integers
from moireplate.forces.compiled import step

#: A column is at least half the reach wide, so neighbours lie within two columns each way.
_SPAN = 2
LEAST_COLUMNS = 2 * _SPAN + 1
#: The most runs that `later_runs` finds.
RUNS = 2 * LEAST_COLUMNS


class Bins(NamedTuple):
    #: (3, N), wrapped into the cell and sorted by column.
    xyz: Floats
    #: Each sorted atom's column, and each column's first atom.
    column: Integers
    first: Integers
    #: The number of columns along each cell vector.
    shape: Integers
    cell: Floats
    #: No run of atoms is longer.
    longest_run: int


def columns_across(cell: Floats, reach: float) -> Floats:
    """How many columns fit along each cell vector."""
    return _SPAN / reach / np.linalg.norm(np.linalg.inv(cell), axis=0)


def sort_into_bins(positions: Floats, cell: Floats, reach: float) -> tuple[Bins, Integers]:
    """The bins of a cell at least LEAST_COLUMNS wide, and the order of the atoms in them."""
    # The upper bound is for a few atoms in a huge cell.
    shape = np.clip(columns_across(cell, reach), LEAST_COLUMNS, 2000).astype(np.int64)
    fractions = positions[:, :2] @ np.linalg.inv(cell)
    # Wrapping around the origin leaves atoms that LAMMPS has wrapped with all their digits.
    images = np.rint(fractions)
    places = np.clip(((fractions - images + 0.5) * shape).astype(np.int64), 0, shape - 1)
    column = places[:, 0] * shape[1] + places[:, 1]
    order = np.argsort(column, kind="stable")
    xyz = positions.T.copy()
    xyz[:2] -= (images @ cell).T
    first = np.searchsorted(column[order], np.arange(shape.prod() + 1))
    longest = LEAST_COLUMNS * int(np.diff(first).max())
    ordered = np.ascontiguousarray(xyz[:, order])
    return Bins(ordered, column[order], first, shape, np.ascontiguousarray(cell), longest), order


@step
def later_runs(bins: Bins, atom: int, span: int, runs: Integers, origins: Floats) -> int:
    """Finds the atoms after `atom` within `span` columns of it, as runs [start, stop).

    `origins` gets the image of `atom` that is next to each run. Returns the number of runs.
    """
    rows, width = bins.shape[0], bins.shape[1]
    row, place = divmod(bins.column[atom], width)
    count = 0
    for near_row in range(row - span, row + span + 1):
        row_image = (near_row >= rows) - (near_row < 0)
        base = (near_row - row_image * rows) * width
        for image in range(-1, 2):
            low = max(place - span - image * width, 0)
            high = min(place + span + 1 - image * width, width)
            if low >= high or bins.first[base + high] <= atom + 1:
                continue
            runs[count, 0] = max(bins.first[base + low], atom + 1)
            runs[count, 1] = bins.first[base + high]
            for axis in range(2):
                shift = row_image * bins.cell[0, axis] + image * bins.cell[1, axis]
                origins[count, axis] = bins.xyz[axis, atom] - shift
            count += 1
    return count


def near_to(bins: Bins, chosen: Flags, span: int) -> Flags:
    """Which of the sorted atoms are within `span` columns of a `chosen` one."""
    marked = np.zeros(bins.shape.prod(), dtype=bool)
    marked[bins.column[chosen]] = True
    marked = marked.reshape(bins.shape)
    for axis in range(2):
        marked = np.any([np.roll(marked, n, axis) for n in range(-span, span + 1)], axis=0)
    return marked.ravel()[bins.column]


def some_of(bins: Bins, kept: Flags) -> Bins:
    """The same columns, with only these of the sorted atoms."""
    column = bins.column[kept]
    first = np.searchsorted(column, np.arange(len(bins.first)))
    return bins._replace(xyz=np.ascontiguousarray(bins.xyz[:, kept]), column=column, first=first)
