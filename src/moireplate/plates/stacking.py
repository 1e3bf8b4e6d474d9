"""The local stacking of two layers, and the four kinds of region that it falls into.

A stacking is the shift of the upper lattice against the lower one, in units of a1 and a2. It is
zero where the hexagons' centres lie above each other. The regions are those of Kazmierczak et al.,
Nat. Mater. 20, 956 (2021).
"""

import math
from typing import NamedTuple

import numpy as np

from moireplate.core.constants import Floats, Integers
from moireplate.plates.deformation import aa_centre, moire_between
from moireplate.structure.geometry import HEXAGONAL, around_origin

REGIONS = ("AA", "AB", "BA", "SP")
#: In lattice constants: AA reaches half a bond, which is 0.71 Å in graphene.
AA_REACH = 0.5 / math.sqrt(3)
#: In radians. Beyond AA, a shift this near a lattice vector's direction is a saddle point, SP.
SP_REACH = math.radians(15)


class Contact(NamedTuple):
    """Two rigid layers that touch, the lower one first."""

    #: (2, 2, 2): their a1 and a2, with the upper ones chosen nearest to the lower.
    lattices: Floats
    #: (2, 2): the centre of a hexagon of each.
    hollows: Floats

    @property
    def moire(self) -> Floats:
        """(2, 2): its cell, whose reciprocal vectors are G(1,0) and G(0,1)."""
        return moire_between(self.lattices)

    @property
    def centre(self) -> Floats:
        """(2,): that of an AA domain."""
        return aa_centre(self.lattices, self.hollows)

    def stacking(self, points: Floats, relative: Floats) -> Floats:
        """(points, 2), where the upper layer is displaced by `relative` against the lower, in Å."""
        lower, upper = (
            (points - hollow) @ np.linalg.inv(lattice)
            for lattice, hollow in zip(*self, strict=True)
        )
        return lower - upper + relative @ np.linalg.inv(self.lattices.mean(axis=0))


def shortest_shift(stackings: Floats) -> Floats:
    """(points, 2): from the nearest AA, in lattice constants, with a1 along x."""
    return around_origin(stackings @ HEXAGONAL, HEXAGONAL)


def region_of(stackings: Floats) -> Integers:
    """(points,): each one's place in `REGIONS`."""
    x, y = shortest_shift(stackings).T
    # Lattice vectors lie every 60° from 0°. AB lies every 120° from 30°, and BA from 90°.
    direction = np.arctan2(y, x)
    is_saddle = np.abs(np.sin(3 * direction)) < math.sin(3 * SP_REACH)
    is_forward = np.sin(3 * direction) > 0
    return np.select([np.hypot(x, y) <= AA_REACH, is_saddle, is_forward], [0, 3, 1], 2)
