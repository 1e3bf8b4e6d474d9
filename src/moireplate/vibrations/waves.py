"""The basis of long plane waves onto which D(k) is folded, and the choice of its cutoffs."""

import itertools
import math
from functools import reduce
from operator import iadd
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from moireplate.core.constants import GHZ, Floats, Integers
from moireplate.core.cores import in_pieces, in_shares, in_threads
from moireplate.forces.force_constants import ForceConstants
from moireplate.structure.brillouin import zone_corners
from moireplate.structure.geometry import area_of, in_zone, orders_within, reciprocal_vectors
from moireplate.structure.layer import Layer
from moireplate.structure.structure import Structure
from moireplate.structure.symmetry import Symmetry

#: Mass-weighted displacements √m u, (N, 3, columns), real or complex, in either precision.
Fields = NDArray[Any]
#: A dense matrix, which is real at Γ and complex elsewhere.
Matrix = NDArray[Any]
#: Dense products take this many rows at a time.
_ROWS = 4096


def as_real(fields: Fields) -> Fields:
    """Return a view in which each complex column is two real ones."""
    return fields.view(fields.real.dtype)


def dots(left: Fields, right: Fields) -> Floats:
    """Return the real part of the inner product of each pair of columns, (columns,)."""
    flat = (as_real(field).reshape(3 * len(field), -1) for field in (left, right))
    return np.einsum("ij,ij->j", *flat).reshape(left.shape[2], -1).sum(axis=1, dtype=float)


def gram(left: Fields, right: Fields) -> Matrix:
    """Return the matrix of all inner products, left† right, of fields or of (3N, columns)."""
    one, other = (field.reshape(-1, field.shape[-1]) for field in (left, right))

    def of_rows(rows: slice) -> Matrix:
        pieces = (slice(n, min(n + _ROWS, rows.stop)) for n in range(rows.start, rows.stop, _ROWS))
        return reduce(iadd, (one[n].T @ other[n].conj() for n in pieces))

    return np.conj(sum(in_shares(of_rows, len(one), _ROWS)))


def combine(fields: Fields, amplitudes: Matrix) -> Fields:
    """Replace the columns by the combinations that `amplitudes` (columns, columns) gives."""
    flat = fields.reshape(3 * len(fields), -1)
    in_pieces(lambda n: np.matmul(flat[n], amplitudes, out=flat[n]), len(flat), _ROWS)
    return flat.reshape(fields.shape)


#: Low estimates of an atom's stiffness over q² in a shear wave (eV) and over q⁴ in a bending wave
#: (eV Å²), for flat layers and dichalcogenides. They only guide a choice that is checked later.
_FLAT, _THICK = (18.0, 2.8), (6.0, 20.0)
#: The waves extend to this factor times the highest eigenvalue wanted. Each is tried in turn.
MARGINS = (2.0, 3.0, 5.0, 9.0, 16.0, 32.0)
_MOST_WAVES = 4000
#: The bending stiffness is measured at this wave number, in 1/Å.
_BENDING_WAVE = 0.5
#: The walls lift all branches of bending, the lowest by about this share of their mean spring.
_LIFTED = 0.6


class Cutoffs(NamedTuple):
    """The largest |G| of the in-plane and of the bending waves, in 1/Å."""

    in_plane: float
    bending: float
    #: An estimate of the highest eigenvalue wanted, in eV/Å²/amu.
    top: float
    #: The flat layers' stiffness over q⁴, if it is known to be above the low estimate.
    flexure: float = 0.0


def _rigidities(layer: Layer, flexure: float) -> tuple[float, float]:
    return _THICK if layer.material.thickness else (_FLAT[0], max(_FLAT[1], flexure))


def flexure_of(constants: ForceConstants) -> float:
    """Return the softest layer's stiffness over q⁴ in a bending wave of all layers, in eV Å²."""
    structure, found = constants.structure, []
    for atoms in structure.stack.members:
        some = np.arange(atoms.start, atoms.stop)[:: 1 + (atoms.stop - atoms.start) // 50]
        ends = np.searchsorted(constants.blocks.first, np.array([some, some + 1], np.int32))
        rows = constants.blocks.take(np.concatenate([np.arange(*row) for row in ends.T]))
        distances = np.linalg.norm(rows.vectors(structure)[:, :2], axis=1)
        # J₀ is the mean of the wave's phase factor over its directions.
        energy = rows.values[:, 2, 2] @ (scipy.special.j0(_BENDING_WAVE * distances) - 1)
        found.append(energy / len(some) / _BENDING_WAVE**4)
    return 0.9 * min(found)


def choose_cutoffs(
    structure: Structure,
    wall: float,
    count: int | None,
    frequency: float,
    margin: float,
    measured: float = 0.0,
) -> Cutoffs | None:
    """Return the cutoffs for the lowest `count` modes, or else for those up to `frequency` in GHz.

    `wall` is the substrate's mean spring on an atom, in eV/Å², and `margin` is one of `MARGINS`.
    `measured` is any `flexure_of` the cell.

    Return None if so many waves would cost too much, or if the atoms are too few to resolve them.
    """
    stack, cell = structure.stack, structure.cell
    mass, layers = float(stack.per_atom("mass").mean()), len(stack.layers)
    shear, flexure = np.min([_rigidities(layer, measured) for layer in stack.layers], axis=0)
    waves_per_area = area_of(cell) / (4 * math.pi)

    def radii(top: float) -> Floats:
        """Return the largest |G| of the in-plane and the bending waves below an eigenvalue."""
        above_walls = max(mass * top - _LIFTED * max(wall, 0.0), 0.0)
        return np.array([(mass * top / shear) ** 0.5, (above_walls / flexure) ** 0.25])

    # This is |G(1,0)| of a hexagonal cell of the same area.
    unit = 2 * math.pi * math.sqrt(2 / math.sqrt(3) / area_of(cell))
    top = (min(frequency, 1e6) / GHZ) ** 2
    if count:
        # Each layer has one bending wave for each G, and a shear wave and a stiffer one.
        modes_per_wave = np.array([1.5, 0.5]) * layers
        top = min(flexure * unit**4, shear * unit**2) / mass
        while waves_per_area * radii(top) ** 2 @ modes_per_wave < min(count, _MOST_WAVES):
            top *= 1.05
    # The added term is for k, which reaches the zone's corners, and for the moiré's own harmonics.
    corner = np.linalg.norm(zone_corners(cell), axis=1).max()
    in_plane, bending = radii(margin * top).clip(min=unit) + 1.04 * corner * margin**0.5
    tilts = 2 * sum(bool(layer.material.thickness) for layer in stack.layers)
    if waves_per_area * (2 * layers * in_plane**2 + (layers + tilts) * bending**2) > _MOST_WAVES:
        return None
    wave_vectors = orders_within(max(in_plane, bending), cell) @ reciprocal_vectors(cell)
    if not all(in_zone(wave_vectors, layer.lattice(cell)).all() for layer in stack.layers):
        return None
    return Cutoffs(float(in_plane), float(bending), top, measured)


def _half_plane(radius: float, cell: Floats) -> Integers:
    """Return the orders (m, n) with 0 < |G| ≤ radius, up to sign, shortest first."""
    orders = orders_within(radius, cell)
    m, n = orders.T
    return orders[(n > 0) | ((n == 0) & (m > 0))]


def _uniform_tilt(layer: Layer, masses: Floats) -> Floats:
    """Return the unit vector (atoms,) in which a layer's outer planes slide against each other."""
    sides = np.sign([site.height for site in layer.material.sites])
    tilt = sides.repeat(layer.unit_cells) / np.sqrt(masses)
    return tilt / np.linalg.norm(tilt)


class Component(NamedTuple):
    """The waves that move one layer along one axis."""

    atoms: slice
    axis: int
    #: Their column numbers among all the waves, and their values (atoms, waves).
    columns: slice
    shapes: Floats

    def split(self, size: int) -> list["Component"]:
        """Return the same waves, at most `size` at a time."""
        start, stop = self.columns.start, self.columns.stop
        return [
            self._replace(
                columns=slice(n, min(n + size, stop)), shapes=self.shapes[:, n - start :][:, :size]
            )
            for n in range(start, stop, size)
        ]


class LongWaves:
    """The real orthonormal basis W: √m times 1, cos(G·r₀) and sin(G·r₀), by layer and axis.

    Here r₀ is the rigid site, and G runs over the reciprocal vectors of the cell within `cutoffs`.

    A thick layer's cross-sections tilt as it bends, and that has inertia. So it also has waves in
    which its outer planes move along x or y against each other, up to the bending waves' cutoff.
    """

    def __init__(self, structure: Structure, cutoffs: Cutoffs, symmetry: Symmetry) -> None:
        cell, masses = structure.cell, structure.masses
        orders = _half_plane(max(cutoffs.in_plane, cutoffs.bending), cell)
        lengths = np.append(0, np.linalg.norm(orders @ reciprocal_vectors(cell), axis=1).repeat(2))
        counts = [1 + 2 * len(_half_plane(radius, cell)) for radius in cutoffs[:2]]
        self.top, self.atom_count, self.size = cutoffs.top, len(structure), 0
        self.components: list[Component] = []
        self.has_tilts = any(material.thickness for material in structure.stack.materials)
        stiffness = []
        for layer, members in zip(structure.stack.layers, structure.stack.members, strict=True):
            angles = 2 * np.pi * layer.fractions() @ orders.T
            pairs = np.stack([np.cos(angles), np.sin(angles)], axis=-1).reshape(len(angles), -1)
            waves = np.column_stack([np.ones(len(angles)), np.sqrt(2) * pairs])
            shapes = waves * np.sqrt(masses[members] / masses[members].sum())[:, None]
            shear, flexure = _rigidities(layer, cutoffs.flexure)
            bending = shapes[:, : counts[1]], flexure * lengths[: counts[1]] ** 4
            in_plane = shapes[:, : counts[0]], shear * lengths[: counts[0]] ** 2
            if layer.material.thickness:
                tilts = waves[:, : counts[1]] * _uniform_tilt(layer, masses[members])[:, None]
                in_plane = np.hstack([in_plane[0], tilts]), np.append(in_plane[1], bending[1])
            for axis, (values, energies) in enumerate([in_plane, in_plane, bending]):
                columns = slice(self.size, self.size + len(energies))
                self.components.append(Component(members, axis, columns, values))
                stiffness.append(energies / masses[members].mean())
                self.size = columns.stop
        #: An estimate of the lowest eigenvalue of the modes that hold each wave.
        self.stiffness = np.concatenate(stiffness)
        self.symmetry = symmetry
        #: Each operation of the `symmetry` as a matrix on the waves' amplitudes.
        self.representation = in_threads(self._action_of, range(len(symmetry.images)))

    def only(self, columns: Integers) -> list[Component]:
        """Return the components of some of the waves, which are numbered anew."""
        found = []
        for one in self.components:
            start, stop = np.searchsorted(columns, [one.columns.start, one.columns.stop]).tolist()
            shapes = one.shapes[:, columns[start:stop] - one.columns.start]
            found.append(one._replace(columns=slice(start, stop), shapes=shapes))
        return found

    def amplitudes_of(self, fields: Fields) -> Matrix:
        """Return W† times `fields`, as (waves, columns)."""
        return np.vstack([one.shapes.T @ fields[one.atoms, one.axis] for one in self.components])

    def remove_from(self, fields: Fields) -> Fields:
        """Apply Q = 1 − W W† to `fields`, in place."""
        real = as_real(fields)
        for atoms, axis, _, shapes in self.components:
            real[atoms, axis] -= shapes @ (shapes.T @ real[atoms, axis])
        return fields

    def _action_of(self, operation: int) -> "scipy.sparse.csr_array":
        rotation, image = self.symmetry.rotations[operation], self.symmetry.images[operation]
        matrix = np.eye(self.size) * (operation == 0)
        for source, target in itertools.product(self.components, repeat=2) if operation else ():
            factor, images = rotation[target.axis, source.axis], image[source.atoms]
            if factor and target.atoms.start <= images[0] < target.atoms.stop:
                overlaps = target.shapes[images - target.atoms.start].T @ source.shapes
                # A wave goes to those of one other G, and the rest is rounding.
                overlaps[np.abs(overlaps) < 1e-10] = 0
                matrix[target.columns, source.columns] = factor * overlaps
        return scipy.sparse.csr_array(matrix)
