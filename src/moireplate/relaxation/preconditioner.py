"""An approximate inverse Hessian of a stack and its box, at a cost linear in atoms.

Short waves see each layer as a perfect crystal, held by the mean springs of its neighbours and of
the walls. Long waves move the layers together, so those get a chain of plates. In a large moiré the
longest of them are also coupled by the stacking, in one dense matrix of bounded size.
The constants here set only how fast the relaxation converges, never where.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from moireplate.core.constants import GPA, LAYER_THICKNESS, Complexes, Floats
from moireplate.forces.model import ForceModel
from moireplate.forces.monolayer import monolayer_constants
from moireplate.plates.chain import Springs
from moireplate.plates.reduced.tables import Tables
from moireplate.relaxation.perfect_layer import PerfectLayer
from moireplate.relaxation.stacking_springs import stacking_springs
from moireplate.structure.geometry import orders_within, reciprocal_vectors
from moireplate.structure.structure import Structure

#: Per atom, in eV/Å²: one neighbouring layer's hold along x, y and z, on a short wave and a long.
_SHORT_SPRINGS, _LONG_SPRINGS = np.array([4e-3, 4e-3, 0.14]), np.array([4e-3, 4e-3, 0.14])
#: Per atom, in eV/Å²: what holds a frozen layer.
_FROZEN = 1e3
#: The least stiffness of any wave, per atom in eV/Å².
_FLOOR = 2e-4
#: In 1/Å: the long waves, and those of them that the stacking couples.
_LONG_WAVE, _COUPLED_WAVE = 0.9, 0.3
#: The most rows of the dense matrix.
_MOST_COUPLED = 1500
#: In Å. Once an atom has moved this far, the stacking's springs are found anew.
_STALE = 0.05


class Preconditioner:
    """Turns forces and a stress into the displacements and the strain that would cancel them."""

    def __init__(
        self, start: Structure, model: ForceModel, tables: Sequence[Tables] | None
    ) -> None:
        """Without `tables` for each interface, their springs are the same everywhere."""
        self._start, self._tables = start, tables
        stack, potential, count = start.stack, model.potential, len(start.stack.layers)
        crystals = {one.crystal: one for one in stack.materials}
        monolayers = {name: monolayer_constants(potential, one) for name, one in crystals.items()}
        heights = start.layer_heights[start.layers] + stack.site_heights(start.thicknesses)
        walls = stack.layer_means(model.substrate.around(start).curvature(heights)).clip(min=0)
        self._orders = orders_within(_LONG_WAVE, start.cell)
        self._layers = []
        for number, layer in enumerate(stack.layers):
            neighbours = max((number > 0) + (number < count - 1), 1)
            springs = neighbours * _SHORT_SPRINGS + [0.0, 0.0, walls[number]]
            monolayer = monolayers[layer.material.crystal]
            self._layers.append(PerfectLayer(layer, start.cell, monolayer, springs, self._orders))

        wavenumbers = np.linalg.norm(self._orders @ reciprocal_vectors(start.cell), axis=1)
        plates = np.zeros((len(wavenumbers), count, 3, count, 3), dtype=complex)
        for number, one in enumerate(self._layers):
            plates[:, number, :, number] = one.stiffness + np.diag([0.0, 0.0, walls[number]])
            plates[:, number, :, number] += _FROZEN * stack.layers[number].frozen * np.eye(3)
        #: (wave, 3 × layer, 3 × layer): the long waves' stiffness without springs between layers.
        self._plates = plates.reshape(-1, 3 * count, 3 * count) + _FLOOR * np.eye(3 * count)
        chain = Springs((1.0,) * (count - 1), (0.0,) * count).matrix()
        self._chain_inverse = np.linalg.inv(self._plates + np.kron(chain, np.diag(_LONG_SPRINGS)))

        # Waves of one length are kept or dropped together, so that the symmetry holds.
        limit = wavenumbers[_MOST_COUPLED // (3 * count) :].min(initial=_COUPLED_WAVE)
        self._coupled = int((wavenumbers < limit - 1e-8).sum())
        #: The Cholesky factor of the coupled waves' Hessian, and the displacements that it is for.
        self._factor: tuple[Complexes, bool] | None = None
        self._fitted_to: Floats | None = None

        elastic = potential.elastic_of(stack)
        stretching = elastic.youngs_modulus * GPA * LAYER_THICKNESS * start.area * count
        #: In eV: the whole cell's virial over its strain.
        self._dilation = stretching / (1 - elastic.poisson_ratio)
        self._shear = stretching / (1 + elastic.poisson_ratio)

    def __call__(self, forces: Floats, virial: Floats) -> tuple[Floats, Floats]:
        """From forces (N, 3) and the virial in the plane (2, 2), and in the same shapes."""
        parts = list(zip(self._layers, self._start.stack.members, strict=True))
        for layer, atoms in parts:
            on_sites = forces[atoms].reshape(len(layer.shifts), -1, 3).sum(axis=1)
            virial = virial + np.tensordot(on_sites, layer.shifts)
        mean = np.trace(virial) / 2 * np.eye(2)
        strain = mean / self._dilation + ((virial + virial.T) / 2 - mean) / self._shear

        spectra = [layer.spectrum(forces[atoms]) for layer, atoms in parts]
        loads = np.hstack([one.long_waves(s) for one, s in zip(self._layers, spectra, strict=True)])
        waves = self._long_answer(loads).reshape(len(loads), -1, 3)
        moves = np.empty_like(forces)
        for number, (layer, atoms) in enumerate(parts):
            shifts = np.tensordot(layer.shifts, strain)
            moves[atoms] = layer.response(spectra[number], waves[:, number])
            moves[atoms] += np.repeat(shifts, len(spectra[number]), axis=0)
        return moves, strain

    def _long_answer(self, loads: Complexes) -> Complexes:
        """The long waves' amplitudes under their loads, both (wave, 3 × layer)."""
        waves = np.einsum("wij,wj->wi", self._chain_inverse, loads)
        if self._factor is not None:
            coupled = linalg.cho_solve(
                self._factor, loads[: self._coupled].ravel(), check_finite=False
            )
            waves[: self._coupled] = coupled.reshape(self._coupled, -1)
        return waves

    def follow(self, displacements: Floats) -> None:
        """Keeps the stacking's springs fit for these displacements (N, 3) from the start."""
        if self._tables is None:
            return
        if self._fitted_to is None or np.abs(displacements - self._fitted_to).max() > _STALE:
            self._fitted_to = displacements.copy()
            hessian = self._coupled_hessian(self._start.offsets() + displacements, self._tables)
            self._factor = _positive_factor(hessian)

    def _coupled_hessian(self, offsets: Floats, tables: Sequence[Tables]) -> Complexes:
        """Between the coupled waves, with rows by wave, then by layer and then by axis."""
        stack, size = self._start.stack, self._coupled
        amplitudes = [
            layer.long_waves(layer.spectrum(offsets[atoms])) / np.sqrt(len(offsets[atoms]))
            for layer, atoms in zip(self._layers, stack.members, strict=True)
        ]
        hessian = linalg.block_diag(*self._plates[:size])
        by_layer = hessian.reshape(size, len(stack.layers), 3, size, len(stack.layers), 3)
        for lower, layer in enumerate(stack.layers[:-1]):
            upper = lower + 1
            apart = layer.wave_sum(self._orders, amplitudes[upper] - amplitudes[lower])
            springs = stacking_springs(
                self._start, lower, apart, tables[lower], self._orders[:size]
            )
            for one, other in ((lower, upper), (upper, lower)):
                by_layer[:, one, :, :, one] += springs
                by_layer[:, one, :, :, other] -= springs
        return hessian


def _positive_factor(hessian: Complexes) -> tuple[Complexes, bool]:
    """Cholesky's, with enough added to the diagonal that a state short of its minimum has one."""
    added, identity = 0.0, np.eye(len(hessian))
    while True:
        try:
            factor = linalg.cho_factor(hessian + added * identity)
        except linalg.LinAlgError:
            added = 3 * added or _FLOOR
        else:
            # Twice what was needed, or some wave would be left with next to no stiffness.
            return linalg.cho_factor(hessian + 2 * added * identity) if added else factor
