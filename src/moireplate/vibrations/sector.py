"""D(Γ) on fields that the stack's symmetry maps into each other, from one atom of each orbit.

An operation g with the rotation R takes the columns of such a field V to combinations of them:

    V[g(i)] = R V[i] U_g

D keeps that form. So a three-fold axis leaves a third of the rows, also for a pair of fields that
it mixes, such as the G motions along x and y.
"""

import numpy as np
import scipy

from moireplate.core.constants import Floats, Integers
from moireplate.forces.alignment import lanes_of
from moireplate.structure.symmetry import Symmetry, orbit_weights, symmetry_of
from moireplate.vibrations.dynamical_matrix import DynamicalMatrix, Rows, gathered
from moireplate.vibrations.waves import Fields

#: A seed has a symmetry if its image differs from it by less than this share.
_ALIKE = 1e-5


def _on_columns(seed: Floats, rotation: Floats, image: Integers) -> Floats | None:
    """Return the orthogonal U_g of a seed (N, 3, columns), or None if it has none."""
    own, rotated = (one.reshape(-1, seed.shape[2]) for one in (seed[image], rotation @ seed))
    mixing = (
        scipy.linalg.orthogonal_procrustes(rotated, own)[0] if own.any() else np.eye(own.shape[1])
    )
    is_alike = np.linalg.norm(rotated @ mixing - own) <= _ALIKE * np.linalg.norm(own)
    return mixing if is_alike else None


class Sector:
    """The fields that have the symmetry which all `seeds` share, each (N, 3, columns).

    A field is kept on one atom of each orbit, times the root of the orbit's size. Its columns are
    those of all seeds, and then empty ones that fill a vector register.
    """

    def __init__(self, matrix: DynamicalMatrix, seeds: list[Floats]) -> None:
        structure, counts = matrix.structure, [seed.shape[2] for seed in seeds]
        spare = -sum(counts) % lanes_of(matrix.precision)
        #: (seeds, columns): which columns belong to each seed.
        self.owners = np.pad(np.eye(len(seeds)).repeat(counts, axis=1), ((0, 0), (0, spare)))
        # An operation that turns the stack over takes the top layer's seeds to the bottom.
        every, actions = symmetry_of(structure, may_turn_over=False), {}
        for number, (rotation, image) in enumerate(zip(every.rotations, every.images, strict=True)):
            mixings = [_on_columns(seed, rotation, image) for seed in seeds]
            if not any(mixing is None for mixing in mixings):
                actions[number] = np.kron(
                    rotation.T, scipy.linalg.block_diag(*mixings, np.eye(spare))
                )
        kept = Symmetry(every.rotations[list(actions)], every.images[list(actions)])
        #: For each operation: what takes one atom's flat field to that of its image.
        self._actions = np.array(list(actions.values()))

        sizes = orbit_weights(kept, structure.positions, structure.cell)
        starts, stops, places, images, values = matrix.rows
        is_own = sizes[places] > 0
        atoms = places[is_own].astype(np.int64)
        self._roots = np.sqrt(sizes[atoms] / len(actions))[:, None, None].astype(matrix.precision)
        start = np.pad(np.concatenate(seeds, axis=2)[atoms], ((0, 0), (0, 0), (0, spare)))
        self.start = (self._roots * start).astype(matrix.precision)

        # The images that those rows need are listed by the operation that gives their fields.
        is_needed = np.zeros(len(matrix.image_atoms), bool)
        for first, stop in zip(starts[is_own].tolist(), stops[is_own].tolist(), strict=True):
            is_needed[images[first:stop]] = True
        operations, sources = np.zeros((2, len(structure)), np.int64)
        for number, image in reversed(list(enumerate(kept.images[:, atoms]))):
            operations[image], sources[image] = number, np.arange(len(atoms))
        needed = np.flatnonzero(is_needed)
        needed = needed[np.argsort(operations[matrix.image_atoms[needed]], kind="stable")]
        numbers = np.zeros(len(is_needed), np.uint32)
        numbers[needed] = np.arange(len(needed))
        in_order = np.arange(len(atoms), dtype=np.uint64)
        self._rows = Rows(starts[is_own], stops[is_own], in_order, numbers[images], values)
        self._sources = sources[matrix.image_atoms[needed]]
        self._edges = np.cumsum(np.bincount(operations[matrix.image_atoms[needed]]))

        # An atom on an axis or a mirror is held to it, since rounding would else grow there.
        stays = (kept.images[:, atoms] == atoms).T
        self._fixed = np.flatnonzero(stays.sum(axis=1) > 1)
        self._fixed_images = np.flatnonzero(np.isin(self._sources, self._fixed))
        own = stays[self._sources[self._fixed_images]]
        weights = own / np.sqrt(own.sum(axis=1, keepdims=True))
        self._projectors = np.tensordot(weights, self._actions, 1).astype(matrix.precision)
        self._actions = self._actions.astype(matrix.precision)

    def times_d(self, fields: Fields) -> Fields:
        on_images = gathered(fields, self._sources)
        flat = on_images.reshape(len(on_images), -1)
        flat[self._fixed_images] = (flat[self._fixed_images, None] @ self._projectors)[:, 0]
        # The first operation is the identity.
        for block, action in zip(
            np.split(flat, self._edges)[1:-1], self._actions[1:], strict=False
        ):
            block[:] = block @ action
        products = self._rows.times(on_images)
        products[self._fixed] *= self._roots[self._fixed]
        return products
