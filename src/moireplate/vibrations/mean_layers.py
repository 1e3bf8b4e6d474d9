"""A cheap inverse of D(k) for short waves: each layer's mean force constants."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from moireplate.core.constants import Complexes, Floats
from moireplate.forces.force_constants import ForceConstants
from moireplate.vibrations.operator import Fields

#: In eV/Å²/amu. It keeps the longest waves finite, which are projected out anyway.
_FLOOR = 1e-3


class MeanLayers:
    """An FFT over a layer's unit cells diagonalises its mean force constants."""

    def __init__(self, constants: ForceConstants) -> None:
        self._members = constants.structure.stack.members
        self._layers = [_MeanLayer(constants, number) for number in range(len(self._members))]

    def inverse(self, k: Floats) -> Callable[[Fields], Fields]:
        """In single precision, which is enough for a preconditioner."""
        inverses = [layer.inverse(k) for layer in self._layers]

        def apply(fields: Fields) -> Fields:
            # At Γ the operator is real, so two real columns travel as one complex one.
            columns = fields.shape[2]
            is_odd = not np.iscomplexobj(fields) and columns % 2
            padded = np.pad(fields, ((0, 0), (0, 0), (0, 1))) if is_odd else fields
            packed = padded.view(np.complex128)
            result = np.empty_like(packed)
            for layer, atoms, inverse in zip(self._layers, self._members, inverses, strict=True):
                layer.apply(inverse, packed[atoms], result[atoms])
            return np.ascontiguousarray(result.view(fields.dtype)[..., :columns])

        return apply


class _MeanLayer:
    def __init__(self, constants: ForceConstants, number: int) -> None:
        structure = constants.structure
        layer, atoms = structure.stack.layers[number], structure.stack.members[number]
        self._grid, self._sites = layer.grid.shape, len(layer.material.sites)
        rows = slice(*np.searchsorted(constants.blocks.first, [atoms.start, atoms.stop]))
        seconds = constants.blocks.second[rows]
        own = constants.blocks.take(
            rows.start + np.flatnonzero((seconds >= atoms.start) & (seconds < atoms.stop))
        )
        by_atom = (self._sites, *self._grid)
        source, *here = np.unravel_index(own.first - atoms.start, by_atom)
        target, *there = np.unravel_index(own.second - atoms.start, by_atom)
        shape = (self._sites, self._sites, *self._grid)
        keys = np.ravel_multi_index((source, target, *np.subtract(here, there)), shape, mode="wrap")

        def summed(values: Floats) -> Floats:
            sums = [np.bincount(keys, column, np.prod(shape)) for column in values.T]
            return np.stack(sums, axis=-1, dtype=float).reshape(*shape, -1)

        weighted = own.mass_weighted(structure).reshape(-1, 9)
        #: By the two sites and the step between their unit cells: the mean block, and its vector.
        self._blocks = summed(weighted).reshape(*shape, 3, 3) / layer.unit_cells
        counts = summed(np.ones((len(keys), 1)))
        self._vectors = summed(own.vectors(structure)[:, :2]) / counts.clip(min=1)

    def inverse(self, k: Floats) -> Complexes:
        """(*grid, 3 × site, 3 × site)."""
        phases = np.exp(-1j * (self._vectors @ k))[..., None, None]
        by_bin = fft.fft2(self._blocks * phases, axes=(2, 3)).transpose(2, 3, 0, 4, 1, 5)
        side = 3 * self._sites
        values, vectors = np.linalg.eigh(by_bin.reshape(*self._grid, side, side))
        scaled = vectors / np.maximum(values, _FLOOR)[..., None, :]
        return (scaled @ vectors.conj().swapaxes(-1, -2)).astype(np.complex64)

    def apply(self, inverse: Complexes, fields: Complexes, result: Complexes) -> None:
        """Writes `inverse` times `fields` (atoms, 3, columns) into `result`."""
        by_site = (self._sites, *self._grid, 3, -1)
        by_cell = np.moveaxis(fields.reshape(by_site), 0, 2).astype(np.complex64, order="C")
        axes = [axis for axis, size in enumerate(self._grid) if size > 1] or [0]
        flat = by_cell.reshape(*self._grid, 3 * self._sites, -1)
        spectrum = fft.fftn(flat, axes=axes, overwrite_x=True)
        response = fft.ifftn(inverse @ spectrum, axes=axes, overwrite_x=True)
        result.reshape(by_site)[:] = np.moveaxis(response.reshape(by_cell.shape), 2, 0)
