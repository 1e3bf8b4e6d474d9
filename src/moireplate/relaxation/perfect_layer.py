"""One flat, perfect layer on uniform springs, whose Hessian an FFT makes block-diagonal."""

import numpy as np
from scipy import fft

from moireplate.core.constants import Complexes, Floats, Integers
from moireplate.forces.monolayer import MonolayerConstants
from moireplate.structure.geometry import HEXAGONAL, rotation, stretch_and_angle
from moireplate.structure.layer import Layer


class PerfectLayer:
    """Its fields are spectra (bin of the FFT over its unit cells, site, 3)."""

    def __init__(
        self,
        layer: Layer,
        cell: Floats,
        monolayer: MonolayerConstants,
        springs: Floats,
        long_orders: Integers,
    ) -> None:
        """`springs` hold each atom along x, y and z, in eV/Å²."""
        self._shape, self._sites = layer.grid.shape, len(layer.material.sites)
        #: Where each long wave falls in the FFT, and its unit vector (wave, site) in that bin.
        self._bins = layer.bins(long_orders)
        self._waves = layer.site_phases(long_orders) / np.sqrt(self._sites)
        turn = rotation(stretch_and_angle(np.linalg.solve(HEXAGONAL, layer.lattice(cell)))[1])
        blocks = turn @ monolayer.blocks @ turn.T
        hessian = _hessian(layer, blocks, monolayer.offsets)
        self._inverse = np.linalg.inv(hessian + np.diag(np.tile(springs, self._sites)))

        # A long wave also shifts the sublattices against each other, which softens it.
        inverse = self._inverse[self._bins].reshape(-1, self._sites, 3, self._sites, 3)
        answers = np.einsum("wsatb,wt->wsab", inverse, self._waves)
        stiffness = np.linalg.inv(np.einsum("ws,wsab->wab", self._waves.conj(), answers))
        #: (wave, 3, 3), in eV/Å²: of each long wave, without the springs.
        self.stiffness = stiffness - np.diag(springs)
        #: (wave, site, 3, polarisation): each long wave with that shift.
        self._modes = answers @ stiffness[:, None]

        # A shear of the box shifts them too.
        within_cell = (layer.thirds - layer.thirds[:, None])[:, :, None] / 3
        vectors = (monolayer.offsets + within_cell) @ layer.lattice(cell)
        loads = -np.einsum("stcab,stci->saib", blocks[..., :2], vectors)
        shifts = (self._inverse[0].real @ loads.reshape(-1, 4)).reshape(self._sites, 3, 2, 2)
        #: (site, 3, 2, 2), in Å: each site's shift for a strain of the box.
        self.shifts = shifts - shifts.mean(axis=0)

    def spectrum(self, field: Floats) -> Complexes:
        on_grid = field.reshape(self._sites, *self._shape, 3).transpose(1, 2, 0, 3)
        return fft.fft2(on_grid, axes=(0, 1), norm="ortho").reshape(-1, self._sites, 3)

    def long_waves(self, spectrum: Complexes) -> Complexes:
        """(wave, 3): a spectrum's part along each."""
        return np.einsum("wsap,wsa->wp", self._modes.conj(), spectrum[self._bins])

    def response(self, load: Complexes, long_waves: Complexes) -> Floats:
        """(atoms, 3): the layer's own answer to a load, but with these long waves (wave, 3)."""
        spectrum = (self._inverse @ load.reshape(len(load), -1, 1)).reshape(load.shape)
        own = np.einsum("ws,wsa->wa", self._waves.conj(), spectrum[self._bins])
        spectrum[self._bins] += np.einsum("wsap,wp->wsa", self._modes, long_waves - own)
        field = fft.ifft2(spectrum.reshape(*self._shape, -1, 3), axes=(0, 1), norm="ortho").real
        return field.transpose(2, 0, 1, 3).reshape(-1, 3)


def _hessian(layer: Layer, blocks: Floats, offsets: Integers) -> Complexes:
    """(bin, 3 × site, 3 × site): a lone layer's, from blocks as in `MonolayerConstants`."""
    sites, cells = len(layer.material.sites), layer.unit_cells
    rows = np.zeros((cells, sites, 3, sites, 3))
    for source, target in np.ndindex(sites, sites):
        places = layer.cell_numbers(-offsets[source, target])
        np.add.at(rows[:, source, :, target], places, blocks[source, target])
    on_grid = rows.reshape(*layer.grid.shape, 3 * sites, 3 * sites)
    hessian = fft.fft2(on_grid, axes=(0, 1)).reshape(cells, 3 * sites, 3 * sites)
    return (hessian + hessian.conj().transpose(0, 2, 1)) / 2
