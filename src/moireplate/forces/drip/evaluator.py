"""DRIP's energy, forces and virial: Wen et al., Phys. Rev. B 98, 235404 (2018).

The energy E_i of atom i is half the sum, over the atoms j of other layers at a distance r, of

    Tap(r/r_cut) [exp(−λ(r − z0)) (C + f(ρ) + g) − A (z0/r)⁶]
    f = exp(−y) (C0 + C2 y + C4 y²),    y = ρ²/δ²
    g = B Tap(ρ/ρ_cut) Σ_k exp(−η Π_l cos Ω_kijl)

where ρ is the component of r perpendicular to the normal at i, which is that of the plane through
its three nearest neighbours. Only the few j that are almost over i have the dihedral term g.
Vectors in the kernels are tuples, which stay in registers.
"""

import math
from collections.abc import Callable
from functools import reduce
from operator import iadd
from typing import NamedTuple

import numpy as np

from moireplate.core.constants import Floats, Integers
from moireplate.core.cores import in_shares
from moireplate.forces.compiled import kernel, step
from moireplate.forces.drip.parameters import LARGEST_EXPONENT, DripParameters
from moireplate.forces.potential import Evaluation
from moireplate.structure.geometry import with_images

#: The sides of a bin along x and y, in Å.
_BIN_WIDTH, _BIN_HEIGHT = 1.5, 3.0


class Grid(NamedTuple):
    """Each layer's atoms, sorted into rows of bins so that neighbours are consecutive."""

    #: The positions (atoms, 3), periodic images included.
    positions: Floats
    layers: Integers
    #: Each bin's first atom, by (layer, row, column + 1).
    first: Integers
    #: The lowest x and y.
    corner: Floats


def _grid_of(
    positions: Floats, cell: Floats | None, layers: Integers, cutoff: float
) -> tuple[Grid, Integers, Integers]:
    """Return the grid, the original of each of its atoms, and the originals' indices in it."""
    count, sources = len(positions), np.arange(len(positions))
    if cell is not None:
        sources, positions = with_images(positions, cell, cutoff)
    corner = positions[:, :2].min(axis=0)
    columns, rows = ((positions[:, :2] - corner) / (_BIN_WIDTH, _BIN_HEIGHT)).astype(np.int64).T
    shape = layers.max() + 1, rows.max() + 1, columns.max() + 2
    bins = np.ravel_multi_index((layers[sources], rows, columns), shape)
    order = np.argsort(bins, kind="stable")
    first = np.append(0, np.bincount(bins, minlength=np.prod(shape)).cumsum()[:-1])
    grid = Grid(positions[order], layers[sources[order]], first.reshape(shape), corner)
    return grid, sources[order], np.flatnonzero(order < count)


@step
def _rows_near(grid: Grid, atom: int, radius: float) -> tuple[int, int]:
    """Return the range of rows that a circle around an atom touches."""
    y = grid.positions[atom, 1] - grid.corner[1]
    low = int(max(y - radius, 0.0) / _BIN_HEIGHT)
    return low, min(int((y + radius) / _BIN_HEIGHT) + 1, grid.first.shape[1])


@step
def _run_near(
    grid: Grid, atom: int, radius: float, layer: int, row: int
) -> tuple[np.uint64, np.uint64]:
    """Return the range of one row's atoms in the bins that a circle around an atom touches."""
    x, y = grid.positions[atom, 0] - grid.corner[0], grid.positions[atom, 1] - grid.corner[1]
    perpendicular = max(row * _BIN_HEIGHT - y, y - (row + 1) * _BIN_HEIGHT, 0.0)
    half = np.sqrt(max(radius * radius - perpendicular * perpendicular, 0.0))
    left = int(max(x - half, 0.0) / _BIN_WIDTH)
    right = min(int((x + half) / _BIN_WIDTH) + 1, grid.first.shape[2] - 1)
    return np.uint64(grid.first[layer, row, left]), np.uint64(grid.first[layer, row, right])


Vector = tuple[float, float, float]

_SQUARINGS = 7
_EXP_SERIES = np.array([1 / math.factorial(n) for n in range(12, -1, -1)])
#: The rows of the scratch array of one atom's pairs: the vector r, and dE/dr.
_X, _Y, _Z, _GX, _GY, _GZ = range(6)


@step
def _exp(exponent: float) -> float:
    """Return the exponential to within 3e-14. Unlike the C library's, it vectorises."""
    small, series = max(exponent, -LARGEST_EXPONENT) / 2**_SQUARINGS, 0.0
    for coefficient in _EXP_SERIES:
        series = series * small + coefficient
    for _ in range(_SQUARINGS):
        series *= series
    return series


@step
def _taper(x: float) -> tuple[float, float]:
    """Return Tap(x) = 20x⁷ − 70x⁶ + 84x⁵ − 35x⁴ + 1, and Tap′(x)/x."""
    rest = 1 - x
    return rest**4 * (1 + x * (4 + x * (10 + 20 * x))), -140 * x * x * rest**3


@step
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@step
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@step
def _plus_scaled(a: Vector, factor: float, b: Vector) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@step
def _row(vectors: Floats, number: int) -> Vector:
    return vectors[number, 0], vectors[number, 1], vectors[number, 2]


@step
def _add(vectors: Floats, number: int, factor: float, vector: Vector) -> None:
    for axis in range(3):
        vectors[number, axis] += factor * vector[axis]


@step
def _between(grid: Grid, start: int, end: int) -> Vector:
    return _plus_scaled(_row(grid.positions, end), -1.0, _row(grid.positions, start))


@step
def _unit_cross(a: Vector, b: Vector) -> tuple[Vector, float]:
    """Return the unit vector along a × b, and 1/|a × b|. Both are zero if a and b are parallel."""
    product = _cross(a, b)
    square = _dot(product, product)
    inverse = 1 / np.sqrt(square) if square > 0 else 0.0
    return _plus_scaled((0.0, 0.0, 0.0), inverse, product), inverse


@kernel
def _through_unit_cross(a: Vector, b: Vector, gradient: Vector) -> tuple[Vector, Vector]:
    """Return the gradients by a and by b, given the `gradient` by the unit vector along a × b."""
    unit, inverse = _unit_cross(a, b)
    perpendicular = _plus_scaled(
        (0.0, 0.0, 0.0), inverse, _plus_scaled(gradient, -_dot(gradient, unit), unit)
    )
    return _cross(b, perpendicular), _cross(perpendicular, a)


@kernel
def _nearest_three(grid: Grid, atom: int, radius: float) -> tuple[int, int, int]:
    """Return an atom's three nearest neighbours in its layer, or itself for any that it lacks."""
    first = second = third = int(np.int64(atom))
    near = middle = far = radius * radius
    low, high = _rows_near(grid, atom, radius)
    for row in range(low, high):
        start, stop = _run_near(grid, atom, radius, grid.layers[atom], row)
        for other in range(np.int64(start), np.int64(stop)):
            bond = _between(grid, atom, other)
            square = _dot(bond, bond)
            if square < far and other != atom:
                third, far = other, square
                if far < middle:
                    second, third, middle, far = third, second, far, middle
                if middle < near:
                    first, second, near, middle = second, first, middle, near
    return first, second, third


@step
def _list_pairs(grid: Grid, atom: int, cutoff: float, partners: Integers, pairs: Floats) -> int:
    count = np.uint64(0)
    low, high = _rows_near(grid, atom, cutoff)
    for layer in range(len(grid.first)):
        for row in range(low, low if layer == grid.layers[atom] else high):
            start, stop = _run_near(grid, atom, cutoff, layer, row)
            for other in range(start, stop):
                # Writing every candidate and keeping some is faster than a branch.
                r = _between(grid, atom, other)
                pairs[_X, count], pairs[_Y, count], pairs[_Z, count] = r
                partners[count] = other
                count += np.uint64(_dot(r, r) < cutoff * cutoff)
    return int(np.int64(count))


@kernel
def _without_dihedrals(
    p: DripParameters, normal: Vector, pairs: Floats, count: int
) -> tuple[float, Vector]:
    """Return the energy of one atom's pairs without g, and its gradient by the atom's normal.

    It reads r from the first `count` columns of `pairs` (6, capacity), and writes dE/dr there.
    """
    x, y, z, gx, gy, gz = pairs[_X], pairs[_Y], pairs[_Z], pairs[_GX], pairs[_GY], pairs[_GZ]
    energy = nx = ny = nz = 0.0
    per_area, per_cutoff = 1 / p.delta**2, 1 / p.cutoff
    for pair in range(np.uint64(count)):
        r = x[pair], y[pair], z[pair]
        square, height = _dot(r, r), _dot(r, normal)
        length = np.sqrt(square)
        inverse, y_rho = 1 / length, (square - height * height) * per_area
        taper, taper_slope = _taper(length * per_cutoff)
        overlap, gaussian = _exp(p.decay * (p.z0 - length)), _exp(-y_rho)
        registry = gaussian * (p.c0 + y_rho * (p.c2 + y_rho * p.c4))
        repulsion = overlap * (p.c + registry)
        attraction = p.attraction * (p.z0 * inverse) ** 6
        energy += taper * (repulsion - attraction)
        # Twice the derivatives by ρ², and by r² at a fixed ρ.
        by_rho = 2 * per_area * taper * overlap * (gaussian * (p.c2 + 2 * p.c4 * y_rho) - registry)
        by_r = taper_slope * per_cutoff**2 * (repulsion - attraction)
        by_r += taper * inverse * (6 * attraction * inverse - p.decay * repulsion)
        by_height = -by_rho * height
        gx[pair] = (by_r + by_rho) * r[0] + by_height * normal[0]
        gy[pair] = (by_r + by_rho) * r[1] + by_height * normal[1]
        gz[pair] = (by_r + by_rho) * r[2] + by_height * normal[2]
        nx, ny, nz = nx + by_height * r[0], ny + by_height * r[1], nz + by_height * r[2]
    return energy, (nx, ny, nz)


@kernel
def _dihedrals(
    grid: Grid, p: DripParameters, ends: tuple[int, int], own: tuple[int, int, int], weight: float,
    forces: Floats, planes: Floats,
) -> float:  # fmt: skip
    """Return Σ_k exp(−η Π_l cos Ω_kijl), and add the forces of `weight` times that sum.

    The `ends` are i and j. Their neighbours are k (in `own`) and l, and Ω_kijl is the dihedral
    angle about the axis ij. `planes` (12, 3) is scratch.
    """
    i, j = ends
    bonded = own + _nearest_three(grid, j, p.normal_cut)
    # Rows 0 to 5 are the normals of the planes kij and ijl, and rows 6 to 11 the gradients by them.
    for n in range(6):
        end, other = (i, j) if n < 3 else (j, i)
        normal = _unit_cross(_between(grid, end, other), _between(grid, end, bonded[n]))[0]
        for axis in range(3):
            planes[n, axis], planes[6 + n, axis] = normal[axis], 0.0
    total = 0.0
    for k in range(3):
        plane = _row(planes, k)
        cosines = (
            _dot(plane, _row(planes, 3)),
            _dot(plane, _row(planes, 4)),
            _dot(plane, _row(planes, 5)),
        )
        term = np.exp(-p.eta * cosines[0] * cosines[1] * cosines[2])
        total += term
        for n in range(3):
            slope = -p.eta * term * cosines[(n + 1) % 3] * cosines[(n + 2) % 3]
            _add(planes, 6 + k, slope, _row(planes, 3 + n))
            _add(planes, 9 + n, slope, plane)
    for n in range(6):
        end, other = (i, j) if n < 3 else (j, i)
        by_axis, by_bond = _through_unit_cross(
            _between(grid, end, other), _between(grid, end, bonded[n]), _row(planes, 6 + n)
        )
        _add(forces, other, -weight, by_axis)
        _add(forces, bonded[n], -weight, by_bond)
        _add(forces, end, weight, _plus_scaled(by_axis, 1.0, by_bond))
    return total


@kernel
def _add_forces(
    grid: Grid, p: DripParameters, atoms: Integers, weights: Floats, forces: Floats,
    energies: Floats, partners: Integers, pairs: Floats, planes: Floats,
) -> None:  # fmt: skip
    """Add DRIP's forces from the energy Σ w_i E_i of some atoms.

    Parameters
    ----------
    atoms, weights : (n,), the indices i in the grid, and their weights w_i
    forces : (grid's atoms, 3), added to, in eV/Å
    energies : (n,), receives each w_i E_i, in eV
    partners, pairs, planes : scratch arrays
    """
    for number in range(len(atoms)):
        atom, weight = atoms[number], 0.5 * weights[number]
        own = _nearest_three(grid, atom, p.normal_cut)
        sides = _between(grid, own[0], own[1]), _between(grid, own[0], own[2])
        normal = _unit_cross(*sides)[0]
        count = _list_pairs(grid, atom, p.cutoff, partners, pairs)
        energy, by_normal = _without_dihedrals(p, normal, pairs, count)
        on_atom = (0.0, 0.0, 0.0)
        for pair in range(np.uint64(count)):
            r = pairs[_X, pair], pairs[_Y, pair], pairs[_Z, pair]
            gradient = pairs[_GX, pair], pairs[_GY, pair], pairs[_GZ, pair]
            square, height = _dot(r, r), _dot(r, normal)
            if square - height * height < p.rho_cut**2:
                length, rho = np.sqrt(square), np.sqrt(max(square - height * height, 0.0))
                taper, taper_slope = _taper(length / p.cutoff)
                window, window_slope = _taper(rho / p.rho_cut)
                overlap = p.b * np.exp(p.decay * (p.z0 - length))
                ends, factor = (atom, partners[pair]), weight * taper * window * overlap
                overlap *= _dihedrals(grid, p, ends, own, factor, forces, planes)
                energy += taper * window * overlap
                by_rho = taper * overlap * window_slope / p.rho_cut**2
                by_r = window * overlap * (taper_slope / p.cutoff**2 - taper * p.decay / length)
                gradient = _plus_scaled(
                    _plus_scaled(gradient, by_r + by_rho, r), -by_rho * height, normal
                )
                by_normal = _plus_scaled(by_normal, -by_rho * height, r)
            _add(forces, np.uint64(partners[pair]), -weight, gradient)
            on_atom = _plus_scaled(on_atom, 1.0, gradient)
        _add(forces, atom, weight, on_atom)
        by_first, by_second = _through_unit_cross(sides[0], sides[1], by_normal)
        _add(forces, own[1], -weight, by_first)
        _add(forces, own[2], -weight, by_second)
        _add(forces, own[0], weight, _plus_scaled(by_first, 1.0, by_second))
        energies[number] = weight * energy


#: Every atom that is up to three bonds away is within this distance, in Å.
_THREE_BONDS = 4.3
#: Fewer atoms than this are not worth a thread.
_ATOMS_PER_THREAD = 500


def drip(
    parameters: DripParameters,
    positions: Floats,
    cell: Floats | None,
    layers: Integers,
    weights: Floats | None = None,
) -> Evaluation:
    """Return the energy Σ w_i E_i, with its forces and virial.

    Parameters
    ----------
    positions : (N, 3), in Å
    cell : (2, 2), the periodic vectors as rows, or None for an open structure
    layers : (N,), each atom's layer, from 0
    weights : (N,), by default 1
    """
    halo = parameters.cutoff + parameters.normal_cut
    grid, sources, atoms = _grid_of(positions, cell, layers, halo)
    weights = np.ones(len(atoms)) if weights is None else weights[sources[atoms]]
    energy, forces = _on_grid(parameters, grid, atoms[weights != 0], weights[weights != 0])
    on_atoms = np.array([np.bincount(sources, component) for component in forces.T], float).T.copy()
    return Evaluation(energy, on_atoms, grid.positions.T @ forces)


def around_first(
    parameters: DripParameters, positions: Floats, layers: Integers
) -> Callable[[Floats], Floats]:
    """Return an open patch's forces (N, 3), less a constant, as a function of its first position.

    The first atom may move only a little. In its own layer, only the nearest atoms' terms change.
    """
    is_near = np.linalg.norm(positions - positions[0], axis=1) < _THREE_BONDS
    kept = is_near | (layers != layers[0])
    grid, sources, _ = _grid_of(positions[kept], None, layers[kept], 0)
    sources, atoms = np.flatnonzero(kept)[sources], np.arange(len(sources))

    def forces_with_first_at(first: Floats) -> Floats:
        grid.positions[sources.argmin()] = first
        forces = np.zeros_like(positions)
        forces[sources] = _on_grid(parameters, grid, atoms, np.ones(len(atoms)))[1]
        return forces

    return forces_with_first_at


def _on_grid(
    parameters: DripParameters, grid: Grid, atoms: Integers, weights: Floats
) -> tuple[float, Floats]:
    """Return the weighted energy of these atoms, and its forces on all atoms of the grid."""
    # With room for every atom, no list can overflow. Only its start is ever touched.
    capacity, energies = len(grid.positions) + 1, np.empty(len(atoms))

    def forces_of(own: slice) -> Floats:
        scratch = np.empty(capacity, np.int64), np.empty((6, capacity)), np.empty((12, 3))
        forces = np.zeros(grid.positions.shape)
        _add_forces(grid, parameters, atoms[own], weights[own], forces, energies[own], *scratch)
        return forces

    forces = reduce(iadd, in_shares(forces_of, len(atoms), _ATOMS_PER_THREAD))
    return float(energies.sum()), forces
