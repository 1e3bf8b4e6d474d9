"""An approximate inverse Hessian of the bilayer, applied by FFT.

Each layer is taken as perfect graphene, held by the mean springs of the other layer and of the
substrate. Long bending waves move both layers together, so those get the double plate instead.
The constants here set only how fast the relaxation converges, never where.
"""

import numpy as np
from scipy import fft

from moireplate.cell import Moire, moire_vectors, reciprocal_vectors
from moireplate.constants import BOTTOM, TOP, Complexes, Floats, Integers
from moireplate.monolayer import MonolayerConstants

#: Per atom, in eV/Å²: the other layer's hold along x, y and z.
_LOCAL_SPRINGS = np.array([4e-3, 4e-3, 0.25])
#: The double plate, per atom: bending (eV Å²), a floor, and the spring between the layers.
_BENDING, _FLOOR, _INTERLAYER = 5.0, 2e-4, 0.14
#: In 1/Å.
_LONG_WAVE = 0.6


class Preconditioner:
    """Turns forces (N, 3) into the displacements that would nearly cancel them."""

    def __init__(
        self, moire: Moire, bond_length: float, monolayer: MonolayerConstants, walls: Floats
    ) -> None:
        """`walls` are the substrate's and the cap's springs on an atom of each layer, in eV/Å²."""
        self._cells = moire.unit_cells
        self._inverse = np.array(
            [
                _inverse_hessian(moire, layer, monolayer, spring)
                for layer, spring in enumerate(walls)
            ]
        )
        orders, wavenumbers = _long_waves(moire, bond_length)
        vectors = np.array([moire.layer_vectors(layer) for layer in (BOTTOM, TOP)])
        #: (layer, wave): where each long wave falls in a layer's FFT.
        self._bins = vectors[:, 0] @ orders.T // 3 % self._cells
        across_bond = np.exp(2j * np.pi * (vectors[:, 2] @ orders.T) / (3 * self._cells))
        #: (layer, wave, sublattice): the wave's unit vector in that bin.
        self._shapes = np.stack([np.ones_like(across_bond), across_bond], axis=-1) / np.sqrt(2)
        springs = np.diag(walls) + _INTERLAYER * np.array([[1, -1], [-1, 1]])
        bending = _BENDING * wavenumbers**4 + _FLOOR
        self._plate_inverse = np.linalg.inv(springs + bending[:, None, None] * np.eye(2))

    def __call__(self, forces: Floats) -> Floats:
        by_cell = forces.reshape(2, 2, self._cells, 3).transpose(0, 2, 1, 3)
        spectrum = fft.fft(by_cell, axis=1)
        load = self._take_long_waves(spectrum)
        flat = spectrum.reshape(2, self._cells, 6, 1)
        response = (self._inverse @ flat).reshape(spectrum.shape)
        self._take_long_waves(response)
        self._add_long_waves(response, np.einsum("wlm,mw->lw", self._plate_inverse, load))
        return fft.ifft(response, axis=1).real.transpose(0, 2, 1, 3).reshape(-1, 3)

    def _take_long_waves(self, spectrum: Complexes) -> Complexes:
        """Removes the long bending waves from `spectrum`, and returns their amplitudes."""
        heights = spectrum[[[BOTTOM], [TOP]], self._bins, :, 2]
        amplitudes = (self._shapes.conj() * heights).sum(axis=-1)
        self._add_long_waves(spectrum, -amplitudes)
        return amplitudes

    def _add_long_waves(self, spectrum: Complexes, amplitudes: Complexes) -> None:
        spectrum[[[BOTTOM], [TOP]], self._bins, :, 2] += amplitudes[..., None] * self._shapes


def _inverse_hessian(
    moire: Moire, layer: int, monolayer: MonolayerConstants, wall: float
) -> Complexes:
    """(Nc, 6, 6): one layer's inverse Hessian, bin by bin of the FFT over its unit cells."""
    cells = moire.unit_cells
    first, second, _ = moire.layer_vectors(layer) // 3
    # The second lattice vector is this many steps along the first, around the periodic cell.
    steps = int(second[0]) * pow(int(first[0]), -1, cells) % cells
    turn = moire.layer_rotation(layer)
    blocks = turn @ monolayer.blocks @ turn.T
    rows = np.zeros((cells, 2, 3, 2, 3))
    for source, target in np.ndindex(2, 2):
        offsets = monolayer.offsets[source, target] @ np.array([1, steps], dtype=np.int64)
        np.add.at(rows[:, source, :, target], -offsets % cells, blocks[source, target])
    hessian = fft.fft(rows.reshape(cells, 6, 6), axis=0)
    hessian = (hessian + hessian.conj().transpose(0, 2, 1)) / 2
    springs = np.tile(np.add(_LOCAL_SPRINGS, [0.0, 0.0, wall]), 2)
    return np.linalg.inv(hessian + np.diag(springs))


def _long_waves(moire: Moire, bond_length: float) -> tuple[Integers, Floats]:
    """The orders (m, n) and lengths of all G below the limit, with both signs and zero."""
    reciprocal = reciprocal_vectors(moire_vectors(moire.length(bond_length)))
    most = int(2 * _LONG_WAVE / np.linalg.norm(reciprocal[0]))
    orders = np.indices((2 * most + 1, 2 * most + 1)).reshape(2, -1).T - most
    wavenumbers = np.linalg.norm(orders @ reciprocal, axis=1)
    return orders[wavenumbers < _LONG_WAVE], wavenumbers[wavenumbers < _LONG_WAVE]
