"""Each layer's atoms sorted into rows of boxes, so that neighbours come in runs."""

from typing import NamedTuple

import numpy as np

from moireplate.core.constants import Floats, Integers
from moireplate.forces.compiled import step

#: A box's sides along x and y, in Å.
_WIDTH, _HEIGHT = 1.5, 3.0


class Grid(NamedTuple):
    #: (atoms, 3), periodic images included.
    positions: Floats
    layers: Integers
    #: (layer, row, column + 1): each box's first atom.
    first: Integers
    #: The lowest x and y.
    corner: Floats


def grid_of(
    positions: Floats, cell: Floats | None, layers: Integers, reach: float
) -> tuple[Grid, Integers, Integers]:
    """The grid; which of `positions` each of its atoms is an image of; and those atoms' places."""
    count, sources = len(positions), np.arange(len(positions))
    if cell is not None:
        sources, positions = _with_images(positions, cell, reach)
    corner = positions[:, :2].min(axis=0)
    columns, rows = ((positions[:, :2] - corner) / (_WIDTH, _HEIGHT)).astype(np.int64).T
    shape = layers.max() + 1, rows.max() + 1, columns.max() + 2
    boxes = np.ravel_multi_index((layers[sources], rows, columns), shape)
    order = np.argsort(boxes, kind="stable")
    first = np.append(0, np.bincount(boxes, minlength=np.prod(shape)).cumsum()[:-1])
    grid = Grid(positions[order], layers[sources[order]], first.reshape(shape), corner)
    return grid, sources[order], np.flatnonzero(order < count)


def _with_images(positions: Floats, cell: Floats, reach: float) -> tuple[Integers, Floats]:
    """The atoms, and then each image within reach of any: which atom it is, and where."""
    inverse = np.linalg.inv(cell)
    fractions, margin = (positions[:, :2] @ inverse).T, reach * np.linalg.norm(inverse, axis=0)
    sources = np.arange(len(positions))
    for axis in range(2):
        along = fractions[axis, sources]
        low, high = along.min() - margin[axis], along.max() + margin[axis]
        most = int(high - along.min())
        copies = [(np.arange(len(sources)), 0)]
        for cells in (*range(-most, 0), *range(1, most + 1)):
            copies.append((np.flatnonzero((along > low - cells) & (along < high - cells)), cells))
        vector = np.append(cell[axis], 0.0)
        positions = np.concatenate([positions[atoms] + n * vector for atoms, n in copies])
        sources = np.concatenate([sources[atoms] for atoms, _ in copies])
    return sources, positions


@step
def rows_near(grid: Grid, atom: int, radius: float) -> tuple[int, int]:
    """The range of rows that a circle around an atom touches."""
    y = grid.positions[atom, 1] - grid.corner[1]
    return int(max(y - radius, 0.0) / _HEIGHT), min(
        int((y + radius) / _HEIGHT) + 1, grid.first.shape[1]
    )


@step
def run_near(
    grid: Grid, atom: int, radius: float, layer: int, row: int
) -> tuple[np.uint64, np.uint64]:
    """The range of a row's atoms in the boxes that this circle touches."""
    x, y = grid.positions[atom, 0] - grid.corner[0], grid.positions[atom, 1] - grid.corner[1]
    across = max(row * _HEIGHT - y, y - (row + 1) * _HEIGHT, 0.0)
    half = np.sqrt(max(radius * radius - across * across, 0.0))
    left = int(max(x - half, 0.0) / _WIDTH)
    right = min(int((x + half) / _WIDTH) + 1, grid.first.shape[2] - 1)
    return np.uint64(grid.first[layer, row, left]), np.uint64(grid.first[layer, row, right])
