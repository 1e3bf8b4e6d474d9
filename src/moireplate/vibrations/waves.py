"""The long waves in which the low modes mostly lie, and a cheap inverse for all the rest."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from moireplate.cell import Moire, reciprocal_vectors
from moireplate.constants import BOTTOM, CARBON_MASS, TOP, Complexes, Floats, Integers
from moireplate.symmetry import Symmetry
from moireplate.vibrations.force_constants import ForceConstants
from moireplate.vibrations.operator import Fields

#: Per atom, in eV/Å²/amu: the factors of q² in a shear wave and of q⁴ in a bending wave, at the
#: low end of graphene's. They only guide the choice of waves, which is checked afterwards.
SHEAR, BENDING = 18.0 / CARBON_MASS, 2.8 / CARBON_MASS


def half_plane(radius: float) -> Integers:
    """The orders (m, n) with 0 < |G| ≤ radius |G(1,0)|, up to sign, shortest first."""
    most = int(1.2 * radius) + 1
    m, n = np.indices((2 * most + 1, 2 * most + 1)).reshape(2, -1) - most
    number = m * m + m * n + n * n
    kept = (number <= radius**2) & ((n > 0) | ((n == 0) & (m > 0)))
    return np.column_stack([m, n])[kept][np.argsort(number[kept], kind="stable")]


class LongWaves:
    """Orthonormal and real: 1, cos(G·r0) and sin(G·r0), for each layer and direction.

    |G| goes up to `in_plane` and `bending` times |G(1,0)|, for x and y and for z.
    """

    def __init__(
        self, moire: Moire, cell: Floats, in_plane: float, bending: float, top: float
    ) -> None:
        #: Roughly the highest eigenvalue that the waves are to serve.
        self.top = top
        orders = half_plane(max(in_plane, bending))
        sites = moire.sites().reshape(2, -1, 2)
        angles = 2 * np.pi / (3 * moire.unit_cells) * (sites @ orders.T)
        pairs = np.stack([np.cos(angles), np.sin(angles)], axis=-1).reshape(2, sites.shape[1], -1)
        shapes = np.concatenate([np.ones((*sites.shape[:2], 1)), np.sqrt(2) * pairs], axis=-1)
        shapes /= np.sqrt(sites.shape[1])
        lengths = np.append(0, np.linalg.norm(orders @ reciprocal_vectors(cell), axis=1).repeat(2))
        self.atom_count, self.size = moire.atom_count, 0
        self._parts, stiffness = [], []
        for layer, axis in np.ndindex(2, 3):
            count = 1 + 2 * len(half_plane(bending if axis == 2 else in_plane))
            members = slice(layer * sites.shape[1], (layer + 1) * sites.shape[1])
            columns = slice(self.size, self.size + count)
            self._parts.append((members, axis, columns, shapes[layer, :, :count].copy()))
            stiffness.append(
                BENDING * lengths[:count] ** 4 if axis == 2 else SHEAR * lengths[:count] ** 2
            )
            self.size += count
        #: Roughly the lowest eigenvalue in which each wave takes part.
        self.stiffness = np.concatenate(stiffness)

    def fields(self, columns: slice) -> Floats:
        """(N, 3, columns)."""
        amplitudes = np.eye(self.size)[:, columns]
        fields = np.zeros((self.atom_count, 3, amplitudes.shape[1]))
        for members, axis, own, shapes in self._parts:
            if amplitudes[own].any():
                fields[members, axis] = shapes @ amplitudes[own]
        return fields

    def amplitudes(self, fields: Floats) -> Floats:
        return np.concatenate(
            [shapes.T @ fields[part, axis] for part, axis, _, shapes in self._parts]
        )

    def remove_from(self, fields: Fields) -> Fields:
        """Projects the waves out of `fields`, in place."""
        real = fields.view(np.float64)
        for members, axis, _, shapes in self._parts:
            real[members, axis] -= shapes @ (shapes.T @ real[members, axis])
        return fields

    def representation(self, symmetry: Symmetry) -> list[Floats]:
        """Each operation as a matrix on the amplitudes."""
        waves = self.fields(slice(None))
        pairs = zip(symmetry.rotations, symmetry.images, strict=True)
        return [self.amplitudes(turn @ waves[np.argsort(image)]) for turn, image in pairs]


class MeanLayers:
    """Each layer's own force constants, averaged over its unit cells. An FFT inverts that."""

    #: In eV/Å²/amu. It keeps the longest waves finite, which are projected out anyway.
    _FLOOR = 1e-3

    def __init__(self, constants: ForceConstants) -> None:
        blocks, cells = constants.blocks, len(constants.atoms) // 4
        (source, here), (target, there) = (
            np.divmod(blocks.first, cells),
            np.divmod(blocks.second, cells),
        )
        same = source // 2 == target // 2
        keys = ((source * 2 + target % 2) * cells + (here - there) % cells)[same]
        size = 8 * cells
        sums = [np.bincount(keys, column[same], size) for column in blocks.values.reshape(-1, 9).T]
        self._mean = np.stack(sums, axis=-1).reshape(2, 2, 2, cells, 3, 3) / (cells * CARBON_MASS)
        vectors = blocks.vectors(constants.atoms)[same, :2]
        total = np.stack([np.bincount(keys, column, size) for column in vectors.T], axis=-1)
        self._vectors = total / np.bincount(keys, minlength=size).clip(min=1)[:, None]

    def inverse(self, k: Floats) -> Callable[[Fields], Fields]:
        """In single precision, which is enough for a preconditioner."""
        cells = self._mean.shape[3]
        phases = np.exp(-1j * (self._vectors @ k)).reshape(2, 2, 2, cells, 1, 1)
        by_bin = fft.fft(self._mean * phases, axis=3).transpose(0, 3, 1, 4, 2, 5)
        values, vectors = np.linalg.eigh(by_bin.reshape(2, cells, 6, 6))
        scaled = vectors / np.maximum(values, self._FLOOR)[..., None, :]
        inverse: Complexes = (scaled @ vectors.conj().swapaxes(-1, -2)).astype(np.complex64)

        def apply(fields: Fields) -> Fields:
            # At Γ the operator is real, so two real columns travel as one complex one.
            columns = fields.shape[2]
            padded = (
                fields
                if np.iscomplexobj(fields) or columns % 2 == 0
                else np.pad(fields, ((0, 0), (0, 0), (0, 1)))
            )
            packed = padded.view(np.complex128).reshape(2, 2, cells, 3, -1)
            result = np.empty_like(packed)
            for layer in (BOTTOM, TOP):
                by_cell = packed[layer].transpose(1, 0, 2, 3).astype(np.complex64, order="C")
                spectrum = fft.fft(by_cell.reshape(cells, 6, -1), axis=0, overwrite_x=True)
                response = fft.ifft(inverse[layer] @ spectrum, axis=0, overwrite_x=True)
                result[layer] = response.reshape(by_cell.shape).transpose(1, 0, 2, 3)
            unpacked = result.view(fields.dtype).reshape(padded.shape)
            return np.ascontiguousarray(unpacked[..., :columns])

        return apply
