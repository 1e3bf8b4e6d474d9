"""The long waves that the symmetry at one wave vector does not give from others.

An operation g that keeps k commutes with D(k), so it takes a dressed wave to other dressed waves:
g X = X U_g. Only some columns X_c need be found. All of them are then X = Σ_g (g X_c) B_g.
"""

from functools import partial

import numpy as np
import scipy

from moireplate.core.constants import Floats, Integers
from moireplate.core.cores import in_pieces
from moireplate.structure.symmetry import Symmetry
from moireplate.vibrations.waves import Fields, LongWaves, Matrix

_ATOMS_AT_ONCE = 1024


def _spanning(representation: Floats) -> list[int]:
    """Return a few columns whose images span all, for a small (operations, waves, waves)."""
    chosen: list[int] = []
    rank = 0
    for column in range(representation.shape[1]):
        images = np.hstack(list(representation[:, :, [*chosen, column]]))
        if (larger := int(np.linalg.matrix_rank(images, tol=1e-3))) > rank:
            chosen, rank = [*chosen, column], larger
    return chosen


class WaveOrbits:
    """The `columns` of the long waves that must be dressed at `k`."""

    def __init__(self, waves: LongWaves, k: Floats) -> None:
        every = waves.symmetry
        keeps_k = np.abs(every.rotations[:, :2, :2] @ k - k).max(axis=1) <= 1e-9 * np.abs(k).max()
        self.symmetry: Symmetry = every.subset(keeps_k)
        self._on_waves = [u for u, kept in zip(waves.representation, keeps_k, strict=True) if kept]
        _, orbits = scipy.sparse.csgraph.connected_components(sum(map(abs, self._on_waves)))
        dense = np.array([u.toarray() for u in self._on_waves])
        members = (np.flatnonzero(orbits == orbit) for orbit in range(orbits.max() + 1))
        chosen = [own[_spanning(dense[:, own[:, None], own])] for own in members]
        self.columns: Integers = np.sort(np.concatenate(chosen))
        images = scipy.sparse.hstack([u[:, self.columns] for u in self._on_waves])
        recovery = np.linalg.solve((images @ images.T).toarray(), images.toarray()).T
        #: (operations, chosen, waves): the matrices B_g.
        self._recovery = recovery.reshape(len(dense), len(self.columns), -1)
        backward = np.argsort(self.symmetry.images)
        self._inverses = [(self.symmetry.images == one).all(axis=1).argmax() for one in backward]

    def pulled_back(self, fields: Fields, operation: int) -> Fields:
        """Return g⁻¹ times `fields` (N, 3, columns). The first operation is the identity."""
        if operation == 0:
            return fields
        rotation = self.symmetry.rotations[operation].astype(fields.real.dtype)
        image, result = self.symmetry.images[operation], np.empty(fields.shape, fields.dtype)
        in_pieces(
            lambda n: np.matmul(rotation.T, fields[image[n]], out=result[n]),
            len(image),
            _ATOMS_AT_ONCE,
        )
        return result

    def whole(self, upper: Matrix) -> Matrix:
        """Return X† A X, from the upper triangles of (g X_c)† A X_c for each operation g."""
        inner = np.triu(upper) + np.triu(upper[self._inverses], 1).conj().mT
        if len(inner) == 1:
            return (inner[0] + inner[0].conj().T) / 2
        with_chosen = np.tensordot(self._recovery, inner, ((0, 1), (0, 1)))
        images = np.hstack([u @ with_chosen for u in self._on_waves])
        matrix = images @ np.concatenate(self._recovery)
        return (matrix + matrix.conj().T) / 2

    def combined(self, chosen: Fields, amplitudes: Matrix) -> Fields:
        """Return X times `amplitudes` (waves, columns), given X_c as (N, 3, chosen)."""
        result = np.zeros((len(chosen), 3, amplitudes.shape[1]), chosen.dtype)
        mixings = (self._recovery @ amplitudes).astype(chosen.dtype)

        def add(operation: int, atoms: slice) -> None:
            part = chosen[atoms].reshape(-1, chosen.shape[2]) @ mixings[operation]
            rotation = self.symmetry.rotations[operation].astype(chosen.real.dtype)
            result[self.symmetry.images[operation, atoms]] += rotation @ part.reshape(
                len(part) // 3, 3, -1
            )

        for operation in range(len(mixings)):
            in_pieces(partial(add, operation), len(chosen), _ATOMS_AT_ONCE)
        return result
