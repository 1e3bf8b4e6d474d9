"""D(k) times many vectors at once, at the speed of dense matrix products."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from moireplate.core.constants import Floats, Integers
from moireplate.forces.force_constants import ForceConstants

#: Real or complex displacement fields, (N, 3, columns).
Fields = NDArray[Any]

_TILE = 32


def _clusters(node: Any) -> list[Integers]:
    if isinstance(node, KDTree.leafnode):
        return [node.idx]
    return _clusters(node.less) + _clusters(node.greater)


class TiledMatrix:
    """Close atoms share most neighbours, so their rows form a dense tile that is half full.

    The tiles are real and the same for every k: the Bloch phases go into the vectors.
    """

    def __init__(self, constants: ForceConstants) -> None:
        structure, blocks = constants.structure, constants.blocks
        count = len(structure)
        starts = np.searchsorted(blocks.first, np.arange(count + 1))
        # A column for each periodic image of an atom that any row reaches.
        most = int(np.abs(blocks.images).max())
        shape = (2 * most + 1, 2 * most + 1, count)
        keys = np.ravel_multi_index((*(blocks.images.astype(int) + most).T, blocks.second), shape)
        keys, columns = np.unique(keys, return_inverse=True)
        *images, self._sources = np.unravel_index(keys, shape)
        self._points = structure.positions[:, :2]
        shifts = (np.column_stack(images) - most) @ structure.cell
        self._image_points = self._points[self._sources] + shifts
        self._tiles, values = [], blocks.mass_weighted(structure)
        for members in _clusters(KDTree(self._points, leafsize=_TILE).tree):
            pairs = np.concatenate([np.arange(starts[i], starts[i + 1]) for i in members])
            reached, places = np.unique(columns[pairs], return_inverse=True)
            tile = np.zeros((len(members), 3, len(reached), 3))
            rows = np.repeat(np.arange(len(members)), starts[members + 1] - starts[members])
            tile[rows, :, places] = values[pairs]
            self._tiles.append((members, reached, tile.reshape(3 * len(members), -1)))

    def apply(self, k: Floats, fields: Fields) -> Fields:
        extended = np.ascontiguousarray(fields)[self._sources]
        if k.any():
            extended = extended * np.exp(-1j * (self._image_points @ k))[:, None, None]
        real = extended.view(np.float64)
        result = np.empty((len(fields), *real.shape[1:]))
        for members, reached, tile in self._tiles:
            product = tile @ real[reached].reshape(tile.shape[1], -1)
            result[members] = product.reshape(len(members), 3, -1)
        phased: Fields = result.view(extended.dtype)
        if k.any():
            phased *= np.exp(1j * (self._points @ k))[:, None, None]
        return phased
