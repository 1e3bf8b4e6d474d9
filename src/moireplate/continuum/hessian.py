"""The continuum model's dynamical matrix, on the plane waves q = k + G of a relaxed moiré.

Linear elasticity is diagonal in q. The rest of the energy is a density, whose second derivatives
in the `Local` fields are springs h(r) that vary over the moiré. If B(q) takes a wave's
displacements to those fields, then

    D(q, q′) = B(q)† h(G − G′) B(q′) + δ(G − G′) plates(q)

The convolution is a product on the grid. Displacements are times √m, and D is in eV/Å²/amu.
"""

import copy
import math
from collections.abc import Callable
from typing import Literal

import numpy as np
import scipy

from moireplate.continuum.energy import Local, StackEnergy
from moireplate.continuum.search import Solution, minimum, polished
from moireplate.core.constants import Complexes, Floats
from moireplate.core.cores import in_pieces
from moireplate.core.errors import MoireplateError
from moireplate.structure.geometry import reciprocal_vectors

#: The motion that is allowed: any, that along z, or that along z of layers against each other.
Motion = Literal["all", "flexural", "breathing"]
#: A function of vectors, each a column of (wave × polarisation, columns).
Operator = Callable[[Complexes], Complexes]

#: The step of the springs' central differences, in Å or as a strain.
_STEP = 1e-6
#: A grid of fewer points along each axis would pin a small moiré's phasons by over 1 GHz.
_POINTS = 36
#: The fields of this many columns are on the grid at a time.
_COLUMNS_AT_ONCE = 4
#: This many springs take 0.4 GB, and their modes several times that.
_MOST_SPRINGS = 5e7
#: This eigenvalue, in eV/Å²/amu, is that of 5 THz.
_STIFF = 0.1


def _as_rows(local: Local) -> Floats:
    """Return the fields as real rows, (shift x, y, height, strain, shear, slope; points)."""
    shifts, heights, strains, shears, slopes = local
    parts = shifts.real, shifts.imag, heights, strains, shears.real, shears.imag
    return np.vstack([*parts, slopes.real, slopes.imag])


def _from_rows(rows: Floats, layers: int) -> Local:
    x, y = rows[: -6 * layers].reshape(2, layers - 1, -1)
    heights, strains, *others = rows[-6 * layers :].reshape(6, layers, -1)
    shears, slopes = (others[n] + 1j * others[n + 1] for n in (0, 2))
    return Local(x + 1j * y, heights, strains, shears, slopes)


def _springs(solution: Solution) -> Floats:
    """Return the density's second derivatives (points, row, row) in the rows of `_as_rows`."""
    energy, shape = solution.energy, solution.energy.shape(solution.unknowns)
    rows, layers = _as_rows(energy.local(shape)), len(shape.heights)

    def slopes(step: Floats) -> Floats:
        return _as_rows(energy.density(_from_rows(rows + step[:, None], layers), shape.cap)[1])

    springs = np.array([slopes(step) - slopes(-step) for step in _STEP * np.eye(len(rows))]).T
    return np.ascontiguousarray(springs + springs.mT) / (4 * _STEP)


def _field_matrices(layers: int) -> Floats:
    """Return B0, Bx and By (3, row, axis × layer), which make up B(q) = B0 + i qx Bx + i qy By."""
    x, y, z = np.eye(3 * layers).reshape(3, layers, -1)
    none, shifts = 0 * z, np.vstack([np.diff(x, axis=0), np.diff(y, axis=0)])
    return np.array(
        [
            np.vstack([shifts, z, none, none, none, none, none]),
            np.vstack([0 * shifts, none, x / 2, x, y, z, none]),
            np.vstack([0 * shifts, none, y / 2, -y, x, none, z]),
        ]
    )


def _on_whole_grid(solution: Solution) -> Solution:
    """Return the state on a grid without symmetry, in the model that lets the layers tilt."""
    old = solution.energy
    if len(old.reach) > 1:
        raise MoireplateError(
            "The stack's two moirés share no cell, so its phonons have no Brillouin zone.",
            "Give the layers' supercells, or a stack with one moiré.",
        )
    layers = len(old.parts.plates)
    if math.prod(old.grid.shape) * (8 * layers - 2) ** 2 > _MOST_SPRINGS:
        raise MoireplateError(
            f"The phonons of {layers} layers at {old.parts.moire.twist_angle:g}° need more memory"
            " than the reduced model's limit.",
            "Give a larger twist, or fewer layers.",
        )
    curved = StackEnergy(
        old.parts, old.space, old.reach, old.grid.fold, curved=True, points=_POINTS
    )
    start = curved.unknowns(old.shape(solution.unknowns))
    return Solution(curved, polished(curved, minimum(curved, start))).regridded(old.reach, 1)


class Hessian:
    """D(k) of a predicted state, for the waves that the state itself has."""

    def __init__(self, solution: Solution, motion: Motion = "all") -> None:
        #: The order of the state's axis.
        self.fold = solution.energy.grid.fold
        solution = _on_whole_grid(solution)
        energy, parts = solution.energy, solution.energy.parts
        self._grid, self._rigidities = energy.grid, energy.layers.rigidities
        orders = np.vstack([[0, 0], self._grid.orders, -self._grid.orders])
        basis = energy.space.basis / parts.moire.scale(parts.bond_length)
        #: The cell (2, 2) in Å, and its reciprocal vectors G (waves, 2).
        self.cell, self._waves = reciprocal_vectors(basis), orders @ basis
        self._bins, self._springs = self._grid.bins(orders), _springs(solution)

        masses = [np.mean([site.mass for site in one.sites]) for one in parts.moire.materials]
        weights, count = np.tile(parts.shares * masses, 3) ** -0.5, len(masses)
        self._to_fields = _field_matrices(count)
        axes, layers = np.divmod(np.arange(3 * count), count)
        moves = (axes < 2) | (not parts.is_flat) if motion == "all" else axes == 2
        polarisations = np.eye(3 * count)[:, moves & ~parts.moire.frozen[layers]]
        if motion == "breathing":
            # These are the modes of rigid layers. In the lowest, they all move one way.
            fields = self._to_fields[0] * weights @ polarisations
            _, chain = np.linalg.eigh(fields.T @ self._springs.mean(axis=0) @ fields)
            polarisations = polarisations @ chain[:, chain.shape[1] > 1 :]
        #: (axis × layer, polarisation): the displacements, for a unit of √m times them.
        self._displacements = weights[:, None] * polarisations
        masks = np.array([axes == 2, layers == count - 1])
        self._masks = polarisations.T * masks[:, None] @ polarisations
        together = (axes == 2) / weights @ polarisations
        #: (polarisation, polarisation): the projector onto the layers' common height.
        self._on_height = np.outer(together, together) / (weights[:count] ** -2).sum()
        self._hold = 0 * self._on_height
        self.size = len(orders) * polarisations.shape[1]

    def without_bending(self) -> "Hessian":
        """Return D with a stiff spring on the layers' common height, which leaves their slides."""
        held = copy.copy(self)
        held._hold = _STIFF * self._on_height
        return held

    def _fields_of(self, k: Floats) -> Complexes:
        """Return B(q), as (wave, row, polarisation)."""
        factors = np.column_stack([np.ones(len(self._waves)), 1j * (self._waves + k)])
        return np.tensordot(factors, self._to_fields @ self._displacements, 1)

    def _plates(self, k: Floats) -> Floats:
        """Return linear elasticity's blocks, (wave, polarisation, polarisation)."""
        q = self._waves + k
        along, across = np.zeros((2, len(q), 3))
        along[:, :2], across[:, :2] = q, q[:, ::-1] * [-1, 1]
        curvature = np.outer((q**2).sum(axis=1), [0, 0, 1])
        by_layer = self._displacements.reshape(3, self._rigidities.shape[1], -1)
        strains = np.tensordot([across, along, curvature], by_layer, 1)
        return (strains.mT @ self._rigidities[:, None] @ strains).sum(axis=0) + self._hold

    def _by_wave(self, vectors: Complexes) -> Complexes:
        return vectors.reshape(len(self._waves), self._displacements.shape[1], vectors.shape[1])

    def plates_at(self, k: Floats) -> Operator:
        """Return the product with the plates' part of D(k), which is quartic in k."""
        plates = self._plates(k)
        return lambda vectors: (plates @ self._by_wave(vectors)).reshape(vectors.shape)

    def springs_at(self, k: Floats) -> Operator:
        """Return the product with the springs' part of D(k), which is quadratic in k."""
        to_fields = self._fields_of(k)
        from_fields, rows = to_fields.conj().mT, self._springs.shape[1]

        def of_few(waves: Complexes) -> Complexes:
            spectra = np.zeros((*self._grid.shape, rows, waves.shape[2]), complex)
            spectra.reshape(-1, rows, waves.shape[2])[self._bins] = to_fields @ waves
            fields = scipy.fft.ifft2(spectra, axes=(0, 1), overwrite_x=True).view(float)
            loads = (self._springs @ fields.reshape(len(self._springs), rows, -1)).view(complex)
            spectra = scipy.fft.fft2(loads.reshape(spectra.shape), axes=(0, 1), overwrite_x=True)
            return from_fields @ spectra.reshape(loads.shape)[self._bins]

        def times_springs(vectors: Complexes) -> Complexes:
            waves = self._by_wave(vectors)
            parts = in_pieces(lambda few: of_few(waves[..., few]), waves.shape[2], _COLUMNS_AT_ONCE)
            return np.concatenate(parts, axis=2).reshape(vectors.shape)

        return times_springs

    def approximate_inverse(self, k: Floats, count: int) -> Operator:
        """Return (D − σ)⁻¹ with the springs averaged over the moiré, for the lowest `count` modes.

        σ lies below those modes, by the range that they would have under such springs.
        """
        to_fields, plates = self._fields_of(k), self._plates(k)
        mean = to_fields.conj().mT @ self._springs.mean(axis=0) @ to_fields
        values, vectors = np.linalg.eigh(plates + mean)
        values = values - values.min()
        spread = float(np.sort(values, axis=None)[max(count, 8)])
        inverse = vectors / (values + spread)[:, None] @ vectors.conj().mT
        return lambda loads: (inverse @ self._by_wave(loads)).reshape(loads.shape)

    def weights(self, vectors: Complexes) -> Complexes:
        """Return the projectors onto motion along z and of the top layer, (2, columns, columns)."""
        projected = (self._masks[:, None] @ self._by_wave(vectors)).reshape(2, *vectors.shape)
        return vectors.conj().T @ projected
