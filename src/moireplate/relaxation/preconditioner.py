"""An approximate inverse Hessian of a stack, applied by FFT.

Each layer is taken as perfect graphene, held by the mean springs of its neighbours and of the
walls. Long bending waves move the layers together, so those get the chain of plates instead.
The constants here set only how fast the relaxation converges, never where.
"""

import numpy as np
from scipy import fft

from moireplate.core.constants import Complexes, Floats, Integers
from moireplate.forces.monolayer import MonolayerConstants
from moireplate.plates.chain import Springs
from moireplate.structure.geometry import (
    HEXAGONAL,
    orders_within,
    reciprocal_vectors,
    rotation,
    stretch_and_angle,
)
from moireplate.structure.layer import Layer
from moireplate.structure.structure import Structure

#: Per atom, in eV/Å²: one neighbouring layer's hold along x, y and z.
_LOCAL_SPRINGS = np.array([4e-3, 4e-3, 0.25])
#: The chain of plates, per atom: bending (eV Å²), a floor, and the spring between two layers.
_BENDING, _FLOOR, _INTERLAYER = 5.0, 2e-4, 0.14
#: In 1/Å.
_LONG_WAVE = 0.6


class Preconditioner:
    """Turns forces (N, 3) into the displacements that would nearly cancel them."""

    def __init__(self, structure: Structure, monolayer: MonolayerConstants, walls: Floats) -> None:
        """`walls` are the substrate's and the cap's springs on an atom of each layer, in eV/Å²."""
        self._stack = stack = structure.stack
        count = len(stack.layers)
        orders = orders_within(_LONG_WAVE, structure.cell)
        self._layers = []
        for number, layer in enumerate(stack.layers):
            neighbours = (number > 0) + (number < count - 1)
            springs = neighbours * _LOCAL_SPRINGS + [0.0, 0.0, walls[number]]
            self._layers.append(_PerfectLayer(layer, structure.cell, monolayer, springs, orders))
        chain = Springs((_INTERLAYER,) * (count - 1), tuple(walls)).matrix()
        wavenumbers = np.linalg.norm(orders @ reciprocal_vectors(structure.cell), axis=1)
        bending = _BENDING * wavenumbers**4 + _FLOOR
        self._chain_inverse = np.linalg.inv(chain + bending[:, None, None] * np.eye(count))

    def __call__(self, forces: Floats) -> Floats:
        pairs = zip(self._layers, self._stack.members, strict=True)
        spectra = [layer.spectrum(forces[atoms]) for layer, atoms in pairs]
        loads = [
            one.take_bending(spectrum) for one, spectrum in zip(self._layers, spectra, strict=True)
        ]
        bending = np.einsum("wlm,mw->lw", self._chain_inverse, np.array(loads))
        parts = zip(self._layers, spectra, bending, strict=True)
        return np.concatenate([layer.response(spectrum, waves) for layer, spectrum, waves in parts])


class _PerfectLayer:
    """One layer's fields as spectra (bin of the FFT over its unit cells, site, 3)."""

    def __init__(
        self,
        layer: Layer,
        cell: Floats,
        monolayer: MonolayerConstants,
        springs: Floats,
        long_orders: Integers,
    ) -> None:
        self._shape, self._sites = layer.grid.shape, len(layer.material.sites)
        #: Where each long wave falls in the FFT, and its unit vector (wave, site) in that bin.
        self._bins = layer.bins(long_orders)
        self._waves = layer.site_phases(long_orders) / np.sqrt(self._sites)
        hessian = _hessian(layer, cell, monolayer) + np.diag(np.tile(springs, self._sites))
        self._inverse = np.linalg.inv(hessian)

    def spectrum(self, field: Floats) -> Complexes:
        on_grid = field.reshape(self._sites, *self._shape, 3).transpose(1, 2, 0, 3)
        return fft.fft2(on_grid, axes=(0, 1), norm="ortho").reshape(-1, self._sites, 3)

    def take_bending(self, spectrum: Complexes) -> Complexes:
        """Removes the long bending waves from `spectrum`, and returns their amplitudes."""
        amplitudes = (self._waves.conj() * spectrum[self._bins, :, 2]).sum(axis=-1)
        spectrum[self._bins, :, 2] -= amplitudes[:, None] * self._waves
        return amplitudes

    def response(self, load: Complexes, bending: Complexes) -> Floats:
        """(atoms, 3): the layer's own answer to a load, with these long bending waves."""
        spectrum = (self._inverse @ load.reshape(len(load), -1, 1)).reshape(load.shape)
        self.take_bending(spectrum)
        spectrum[self._bins, :, 2] += bending[:, None] * self._waves
        field = fft.ifft2(spectrum.reshape(*self._shape, -1, 3), axes=(0, 1), norm="ortho").real
        return field.transpose(2, 0, 1, 3).reshape(-1, 3)


def _hessian(layer: Layer, cell: Floats, monolayer: MonolayerConstants) -> Complexes:
    """(bin, 3 × site, 3 × site): a lone layer's, in its place in the stack."""
    sites, cells = len(layer.material.sites), layer.unit_cells
    turn = rotation(stretch_and_angle(np.linalg.solve(HEXAGONAL, layer.lattice(cell)))[1])
    blocks = turn @ monolayer.blocks @ turn.T
    rows = np.zeros((cells, sites, 3, sites, 3))
    for source, target in np.ndindex(sites, sites):
        places = layer.cell_numbers(-monolayer.offsets[source, target])
        np.add.at(rows[:, source, :, target], places, blocks[source, target])
    on_grid = rows.reshape(*layer.grid.shape, 3 * sites, 3 * sites)
    hessian = fft.fft2(on_grid, axes=(0, 1)).reshape(cells, 3 * sites, 3 * sites)
    return (hessian + hessian.conj().transpose(0, 2, 1)) / 2
