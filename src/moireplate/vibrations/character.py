"""What moves in each mode along a path, and which mode it becomes at the next k."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg
from scipy.optimize import linear_sum_assignment

from moireplate.core.constants import Floats, Integers


class Character(NamedTuple):
    #: (points, modes): the shares of a mode's weight along z, and in the top layer.
    out_of_plane: Floats
    top_layer: Floats
    #: (points − 1, modes): the mode at the next point that is most like it, or −1 if none is kept.
    following: Integers

    def lowest(self, count: int) -> "Character":
        following = self.following[:, :count]
        own = self.out_of_plane[:, :count], self.top_layer[:, :count]
        return Character(*own, np.where(following < count, following, -1))


def along_path(matrices: Iterable[Any], count: int, parts: Floats) -> tuple[Floats, Character]:
    """The lowest eigenvalues (points, count) of matrices in one basis, and their modes' character.

    `parts` (2, basis) says which vectors of that basis move along z, and which move the top layer.
    """
    eigenvalues, shares, following, before = [], [], [], None
    for matrix in matrices:
        # LAPACK finds them all faster than it finds half.
        some = (0, count - 1) if 3 * count < len(matrix) else None
        found = linalg.eigh(matrix, overwrite_a=True, subset_by_index=some)
        values, vectors = (one[..., :count] for one in found)
        eigenvalues.append(values)
        shares.append(parts @ np.abs(vectors) ** 2)
        if before is not None:
            overlaps = np.abs(before.conj().T @ vectors) ** 2
            following.append(linear_sum_assignment(overlaps, maximize=True)[1])
        before = vectors
    out_of_plane, top_layer = np.swapaxes(shares, 0, 1)
    return np.array(eigenvalues), Character(out_of_plane, top_layer, np.array(following))
