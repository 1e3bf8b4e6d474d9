"""Between the physics' frame and LAMMPS's, whose first box vector lies along x."""

import math

import numpy as np

from moireplate.core.constants import Floats, Integers
from moireplate.structure.geometry import adjugate, obtuse_basis, rotation

#: The box's lower corner, in cell vectors. A box around the origin halves the coordinates and so
#: their rounding, and the odd digits keep symmetric sites off its faces.
_CORNER = np.array([-0.50012345, -0.49987211])


class Frame:
    """The LAMMPS box of a periodic sheet. Its first vector keeps its direction.

    The box is on the lattice's short vectors, since a skew one has far more ghost atoms and bins.
    """

    def __init__(self, cell: Floats, basis: Integers | None = None) -> None:
        """The box is `basis @ cell`. A sheet keeps one basis, however its cell is strained."""
        self.cell = np.array(cell)[:2, :2]
        self.basis = obtuse_basis(self.cell) if basis is None else basis
        x, y = self.basis[0] @ self.cell
        turn = rotation(-math.atan2(y, x))
        if np.linalg.det(self.cell) < 0:
            turn[1] *= -1
        #: Row vectors go to LAMMPS as `v @ turn.T`, and come back as `v @ turn`.
        self.turn = turn

    @property
    def box(self) -> Floats:
        """(2, 2): the box's vectors in LAMMPS's frame."""
        return np.tril(self.basis @ self.cell @ self.turn[:2, :2].T)

    def cell_of(self, box: Floats) -> Floats:
        """(2, 2): the sheet's cell, once LAMMPS has changed the box to this."""
        return adjugate(self.basis) @ box @ self.turn[:2, :2]

    def bounds(self) -> tuple[float, float, float, float, float]:
        """xlo, xhi, ylo, yhi and xy."""
        (width, _), (tilt, depth) = self.box.tolist()
        xlo, ylo = (_CORNER @ self.box).tolist()
        return xlo, xlo + width, ylo, ylo + depth, tilt

    def into_box(self, positions: Floats, margin: float = 0.0) -> Floats:
        """Positions in LAMMPS's frame, wrapped into the box and kept `margin` from its faces."""
        turned = positions @ self.turn.T
        fractions = turned[:, :2] @ np.linalg.inv(self.box) - _CORNER
        shifts = -np.floor(fractions)
        if margin:
            shifts = np.clip(fractions + shifts, margin, 1 - margin) - fractions
        turned[:, :2] += shifts @ self.box
        return turned
