"""Lattices in the plane. Vectors are rows, so a matrix acts on them from the right."""

import math

import numpy as np

from moireplate.core.constants import Flags, Floats, Integers

#: A layer's a1 and a2 in its own frame, for a lattice constant of 1.
HEXAGONAL = np.array([[1.0, 0.0], [0.5, math.sqrt(3) / 2]])
#: A counterclockwise rotation by 60°, and the mirror that swaps a1 and a2, in units of those.
SIXTH_TURN, MIRROR = np.array([[0, 1], [-1, 1]]), np.array([[0, 1], [1, 0]])
#: Lengths and angles that agree within this fraction are equal but for rounding.
_TIE = 1e-9


def sixth_turns(count: int) -> Integers:
    """Return the integer matrix that rotates a supercell's rows by `count` times 60°.

    In a fixed cell, that rotates the layer by as much the other way.
    """
    return np.linalg.matrix_power(SIXTH_TURN, count % 6)


def rotation(angle: float) -> Floats:
    """Return the 3×3 matrix that rotates column vectors counterclockwise about z, by radians."""
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])


def turned(vectors: Floats, angle: float) -> Floats:
    """Return `vectors` (..., 2) rotated counterclockwise by an angle in radians."""
    return vectors @ rotation(angle)[:2, :2].T


def in_space(matrix: Floats, along_z: float = 1.0) -> Floats:
    """Embed a 2×2 matrix in a 3×3 one, which scales z by `along_z`."""
    embedded = np.diag([0.0, 0.0, along_z])
    embedded[:2, :2] = matrix
    return embedded


def stretch_and_angle(deformation: Floats) -> tuple[Floats, float]:
    """Return the polar decomposition: a symmetric stretch, and then a rotation in radians."""
    (xx, xy), (yx, yy) = deformation
    angle = math.atan2(xy - yx, xx + yy)
    return turned(deformation, -angle), angle


def adjugate(matrix: Integers) -> Integers:
    """Return the inverse of an integer 2×2 matrix, times its determinant."""
    (a, b), (c, d) = matrix
    return np.array([[d, -b], [-c, a]])


def determinant(matrix: Integers) -> int:
    (a, b), (c, d) = matrix.tolist()
    return int(a * d - b * c)


def area_of(cell: Floats) -> float:
    return abs(float(np.linalg.det(np.asarray(cell)[:2, :2])))


def moire_vectors(length: float) -> Floats:
    """Return the vectors L(√3/2, −1/2) and L(0, 1) of an unstrained moiré, as rows."""
    return length * np.array([[math.sqrt(3) / 2, -0.5], [0.0, 1.0]])


def reciprocal_vectors(cell: Floats) -> Floats:
    """Return the in-plane reciprocal vectors (2, 2) of a cell, with a_i·b_j = 2π δ_ij."""
    return 2 * np.pi * np.linalg.inv(np.asarray(cell)[:2, :2]).T


def obtuse_basis(cell: Floats) -> Integers:
    """Return the integer matrix that reduces `cell` (2, 2) to short vectors 90° or more apart.

    They and their sum are the lattice's three shortest. Those of a hexagonal one are 120° apart.
    """
    basis = np.eye(2, dtype=np.int64)
    while True:
        vectors = basis @ cell
        squares, overlap = (vectors**2).sum(axis=1), vectors[0] @ vectors[1]
        shorter = int(squares[1] < squares[0] * (1 + _TIE))
        ratio = overlap / squares[shorter]
        if -1 - _TIE < ratio < _TIE:
            return basis
        basis[1 - shorter] -= (round(ratio) or 1) * basis[shorter]


def zone_vectors(cell: Floats) -> Floats:
    """Return G(1,0) and G(0,1) of a cell's Brillouin zone, as rows about 60° apart."""
    return reciprocal_vectors(obtuse_basis(cell) @ cell)


def corners_between(neighbours: Floats) -> Floats:
    """Return the Wigner–Seitz corners between successive `neighbours` (N, 2) of the origin."""
    pairs = np.stack([neighbours, np.roll(neighbours, -1, axis=0)], axis=1)
    return np.linalg.solve(pairs, (pairs**2).sum(axis=2, keepdims=True) / 2)[..., 0]


def in_zone(wave_vectors: Floats, lattice: Floats) -> Flags:
    """Return whether each of `wave_vectors` (..., 2) is strictly inside the Brillouin zone."""
    first, second = zone_vectors(lattice)
    edges = np.array([first, second, first - second])
    return (np.abs(wave_vectors @ edges.T) < (0.5 - _TIE) * (edges**2).sum(axis=1)).all(axis=-1)


def orders_within(radius: float, cell: Floats) -> Integers:
    """Return the indices (waves, 2) of the reciprocal vectors up to `radius`, shortest first."""
    max_orders = (radius * np.linalg.norm(cell, axis=1) / (2 * np.pi)).astype(int) + 1
    orders = np.indices(tuple(2 * max_orders + 1)).reshape(2, -1).T - max_orders
    # Rounded, so that waves which symmetry relates are kept or dropped together.
    lengths = np.linalg.norm(orders @ reciprocal_vectors(cell), axis=1).round(9)
    ranked = np.argsort(lengths, kind="stable")
    return orders[ranked[lengths[ranked] <= radius]]


def nearest_image(vectors: Floats, cell: Floats) -> Floats:
    """Return the minimum images of `vectors` (..., 2 or 3), exact within half the cell."""
    lattice = np.asarray(cell)[:2, :2]
    lattice = obtuse_basis(lattice) @ lattice
    reduced = vectors.copy()
    reduced[..., :2] -= np.rint(vectors[..., :2] @ np.linalg.inv(lattice)) @ lattice
    return reduced


def around_origin(points: Floats, lattice: Floats) -> Floats:
    """Wrap `points` (N, 2) into the Wigner–Seitz cell around the origin."""
    lattice = obtuse_basis(lattice) @ lattice
    fractions = points @ np.linalg.inv(lattice)
    inside = (fractions - np.floor(fractions)) @ lattice
    corners = np.array([(0, 0), (0, 1), (1, 0), (1, 1)]) @ lattice
    # The squared distances to the corners, less what they have in common.
    squares = (corners**2).sum(axis=1) - 2 * inside @ corners.T
    return inside - corners.take(squares.argmin(axis=1), axis=0)


def with_images(positions: Floats, cell: Floats, cutoff: float) -> tuple[Integers, Floats]:
    """Return the original index and the position of the atoms, and then of their nearby images."""
    inverse = np.linalg.inv(cell)
    fractions, margin = (positions[:, :2] @ inverse).T, cutoff * np.linalg.norm(inverse, axis=0)
    sources = np.arange(len(positions))
    for axis in range(2):
        along = fractions[axis, sources]
        low, high = along.min() - margin[axis], along.max() + margin[axis]
        max_shift = int(high - along.min())
        copies = [(np.arange(len(sources)), 0)]
        for cells in (*range(-max_shift, 0), *range(1, max_shift + 1)):
            copies.append((np.flatnonzero((along > low - cells) & (along < high - cells)), cells))
        vector = np.append(cell[axis], 0.0)
        positions = np.concatenate([positions[atoms] + n * vector for atoms, n in copies])
        sources = np.concatenate([sources[atoms] for atoms, _ in copies])
    return sources, positions
