"""The eigenvalues of a matrix over the zone, and the branches that they form along a path."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from moireplate.core.constants import Floats, Integers
from moireplate.core.cores import cores, in_threads
from moireplate.structure.brillouin import into_zone
from moireplate.vibrations.waves import Matrix


class Character(NamedTuple):
    """What moves in each mode along a path, and which mode it becomes at the next k."""

    #: The fractions of each mode's weight along z and in the top layer, (points, modes).
    out_of_plane: Floats
    top_layer: Floats
    #: The next point's mode of most overlap, (points − 1, modes), or −1 if that one is not kept.
    following: Integers

    def lowest(self, count: int) -> "Character":
        following = self.following[:, :count]
        weights = self.out_of_plane[:, :count], self.top_layer[:, :count]
        return Character(*weights, np.where(following < count, following, -1))


class Spectrum(NamedTuple):
    """Eigenvalues (points, modes), with each band's largest residual and error where checked."""

    eigenvalues: Floats
    residuals: Floats
    errors: Floats
    #: It covers the points on the path, and is None if it would need large dense matrices.
    character: Character | None = None


def within_zone(k: Floats, cell: Floats) -> Floats:
    """Fold `k` (points, 2) into the first zone. A path along its edge stays on its own side."""
    inside = into_zone(k, cell)
    is_inside = np.linalg.norm(k, axis=1) < np.linalg.norm(inside, axis=1) + 1e-12
    return np.where(is_inside[:, None], k, inside)


def branches(
    matrix_at: Callable[[Floats], Matrix],
    k: Floats,
    count: int,
    on_path: int,
    weights_of: Callable[[Matrix], Floats],
) -> tuple[Floats, Character | None]:
    """Return the lowest eigenvalues (points, count), and the character of the first `on_path`.

    `weights_of` gives the eigenvectors' weights (2, count) along z and in the top layer.
    """

    def solved(point: Floats) -> tuple[Floats, Matrix]:
        # LAPACK finds all eigenvectors faster than it finds a fifth of them.
        if 5 * count < len(matrix := matrix_at(point)):
            return scipy.linalg.eigh(matrix, overwrite_a=True, subset_by_index=(0, count - 1))
        values, vectors = np.linalg.eigh(matrix)
        return values[:count], vectors[:, :count]

    eigenvalues, weights, following, previous = [], [], [], None
    for start in range(0, on_path, cores()):
        for values, vectors in in_threads(solved, k[start:on_path][: cores()]):
            eigenvalues.append(values)
            weights.append(weights_of(vectors))
            if previous is not None:
                overlaps = np.abs(previous.conj().T @ vectors) ** 2
                following.append(scipy.optimize.linear_sum_assignment(overlaps, maximize=True)[1])
            previous = vectors
    eigenvalues += in_threads(
        lambda point: np.linalg.eigvalsh(matrix_at(point))[:count], k[on_path:]
    )
    if not on_path:
        return np.array(eigenvalues), None
    out_of_plane, top_layer = np.swapaxes(weights, 0, 1)
    return np.array(eigenvalues), Character(out_of_plane, top_layer, np.array(following))
