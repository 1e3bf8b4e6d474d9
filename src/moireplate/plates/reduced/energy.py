"""The energy per atom of a twisted bilayer, as a function of its plate coefficients.

It is the tabulated energy of the local stacking, gap and stretch, plus the plates' elastic energy
and the walls'. The unknowns come in two sets: the layers moving together, and against each other.
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from moireplate.core.constants import LAYER_THICKNESS, Complexes, Floats
from moireplate.forces.walls import Substrate
from moireplate.plates.reduced.grid import SymmetricGrid, seeds_within
from moireplate.plates.reduced.tables import GAPS, Tables, scaled_gap, stars
from moireplate.structure.geometry import moire_vectors, reciprocal_vectors
from moireplate.structure.reflections import RECIPROCAL, bragg_length, top_offset

#: The families reach this wave number, in 1/Å, and at least this many times |G(1,0)|.
_SHORTEST_WAVE, _LEAST_RADIUS = 0.22, 5.0
#: Typical curvatures, per atom in eV/Å², that only scale the unknowns: in the plane, and of the
#: gap.
_SLIDING, _GAP = 2e-3, 0.08


class ReducedEnergy:
    """The unknowns are (together or opposed, T L or Z, family), then the height, gap and strain.

    An opposed coefficient is the top layer's, and the bottom layer has its negative.
    """

    def __init__(
        self,
        tables: Tables,
        substrate: Substrate,
        twist_angle: float,
        gap: float,
        bond_length: float | None,
    ) -> None:
        self._tables, self._substrate = tables, substrate
        self.length = (
            tables.bond_length * math.sqrt(3) / (2 * math.sin(math.radians(twist_angle) / 2))
        )
        reciprocal = reciprocal_vectors(moire_vectors(self.length))
        self.seeds = seeds_within(
            max(_SHORTEST_WAVE / np.linalg.norm(reciprocal[0]), _LEAST_RADIUS)
        )
        self._grid = SymmetricGrid(self.seeds, reciprocal)
        self._wavenumbers = g = np.linalg.norm(self.seeds @ reciprocal, axis=1)
        self._area = 3 * math.sqrt(3) / 4 * tables.bond_length**2
        rigidities = tables.rigidities_at(gap)
        by_kind = [
            [shear * g**2, stretch * g**2, tables.bending_rigidity * g**4]
            for stretch, shear in rigidities
        ]
        #: The second derivative of the energy in each coefficient: a family has three modes.
        self.stiffness = 1.5 * self._area * np.array(by_kind)
        self._box_stiffness = 4 * self._area * (rigidities[0, 0] - rigidities[0, 1])
        # The plates' energy has its own share of the stretch, which must not count twice.
        self._table = np.moveaxis(tables.stacking, -1, 0).copy()
        self._table[0, 2, 0] -= self._box_stiffness / 2
        self._fixed_strain = None if bond_length is None else bond_length / tables.bond_length - 1
        self._spots = np.concatenate(stars())
        self._rings = np.repeat(np.eye(len(stars())), list(map(len, stars())), axis=0)
        self._k = bragg_length(tables.bond_length) * self._spots @ RECIPROCAL
        self._rigid_phases = -2 * np.pi * self._grid.fractions @ top_offset(self._spots).T
        self.start = np.append(
            0 * self.stiffness,
            [substrate.resting_height + LAYER_THICKNESS / 2, gap, self._fixed_strain or 0],
        )
        wall = float(substrate.curvature(substrate.resting_height)) / 2
        local = np.array([[0, 0, wall + 1e-6], [4 * _SLIDING, 4 * _SLIDING, 4 * _GAP + wall]])
        #: Roughly the Hessian's diagonal.
        self.curvatures = np.append(
            self.stiffness + 1.5 * local[..., None], [wall + 1e-3, _GAP, self._box_stiffness]
        )

    def __call__(self, unknowns: Floats) -> tuple[dict[str, float], Floats]:
        """The energy's parts, and the gradient of their sum."""
        grid, weights = self._grid, self._grid.weights
        coefficients = unknowns[:-3].reshape(self.stiffness.shape)
        (_, stretch, lift), (turn, pull, part), (height, gap, strain) = *coefficients, unknowns[-3:]
        shift = 2 * grid.tensor(turn, pull, 1)
        hardening, by_shear = self._hardening(grid.tensor(turn, pull, 2))
        both = grid.scalar(2 * part + 0.5j * self._wavenumbers * stretch)
        gaps, strains = gap + both.real, strain + both.imag
        stacking, by_shift, by_gap, by_strain = self._stacking(shift, gaps, strains)
        walls, on_bottom, on_top = self._walls(height + grid.scalar(lift).real, gaps)
        by_gap += (on_top - on_bottom) / 2

        gradient = self.stiffness * coefficients
        parts = {
            "stacking": float(weights @ stacking),
            "substrate": walls,
            "anharmonic": float(weights @ hardening),
            "elastic": float((gradient * coefficients).sum() + self._box_stiffness * strain**2) / 2,
        }
        scalars = grid.scalar_slopes(by_gap + 1j * by_strain)
        gradient[1, :2] += 2 * grid.tensor_slopes(by_shift, 1) + grid.tensor_slopes(by_shear, 2)
        gradient[1, 2] += 2 * scalars.real
        gradient[0, 1] += self._wavenumbers * scalars.imag / 2
        gradient[0, 2] += grid.scalar_slopes(on_bottom + on_top).real
        on_box = (
            weights @ by_strain + self._box_stiffness * strain
            if self._fixed_strain is None
            else 0.0
        )
        return parts, np.append(
            gradient, [weights @ (on_bottom + on_top), weights @ by_gap, on_box]
        )

    def _stacking(self, shift: Complexes, gaps: Floats, strains: Floats) -> tuple[Any, ...]:
        """The energy at each point, and its slopes in the shift, the gap and the strain."""
        # A trial step may leave the table, and a steep parabola sends it back.
        table, beyond = self._table, gaps - gaps.clip(*GAPS)
        phases = self._rigid_phases + np.column_stack([shift.real, shift.imag]) @ self._k.T
        terms = np.column_stack([np.ones(len(gaps)), np.cos(phases) @ self._rings])
        powers = chebyshev.chebvander(scaled_gap(gaps - beyond), len(table) - 1)
        slopes = chebyshev.chebder(table, scl=2 / np.ptp(GAPS))
        rest, linear, square = np.tensordot(powers, table, 1).swapaxes(0, 1)
        stretch = strains[:, None]
        by_ring = rest + stretch * (linear + stretch * square)
        by_strain = (terms * (linear + 2 * stretch * square)).sum(axis=1)
        by_shift = -(np.sin(phases) * (by_ring[:, 1:] @ self._rings.T)) @ (self._k @ [1, 1j])
        rest, linear, square = np.tensordot(powers[:, :-1], slopes, 1).swapaxes(0, 1)
        by_gap = (terms * (rest + stretch * (linear + stretch * square))).sum(axis=1)
        energy = (terms * by_ring).sum(axis=1) + beyond**2
        return energy, by_shift, np.where(beyond, 2 * beyond, by_gap), by_strain

    def _hardening(self, shear: Complexes) -> tuple[Floats, Complexes]:
        """What the layers' shear costs beyond linear elasticity, and its slope."""
        size = np.abs(shear)
        stiffer = self._area * self._tables.hardening * size
        return stiffer * size**2 / 2, 1.5 * stiffer * shear

    def _walls(self, middle: Floats, gaps: Floats) -> tuple[float, Floats, Floats]:
        """Their energy, with the work against a cap's pressure, and its slope in each layer's
        height.
        """
        heights = np.array([middle - gaps / 2, middle + gaps / 2]).clip(min=0.5)
        weights = np.tile(self._grid.weights / 2, (2, 1))
        walls = self._substrate.with_cap_over(heights, self._area / 2, weights)
        energy = (weights * walls.energy(heights)).sum() + walls.work(self._area / 2)
        on_bottom, on_top = walls.slope(heights) / 2
        return float(energy), on_bottom, on_top
