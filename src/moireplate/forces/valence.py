"""A valence force field for a flat honeycomb layer, in LAMMPS's own bonded styles.

The energy is a sum over bonds, angles, chains of three bonds, and atoms that leave their plane. It
is zero in the perfect layer, and no bond ever breaks. docs/potentials.md has the formulas.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from moireplate.core.constants import Floats, Integers
from moireplate.core.errors import MoireplateError
from moireplate.structure.geometry import obtuse_basis


class Valence(NamedTuple):
    """The constants of the terms round an atom of one element, in eV, Å and radians."""

    #: The length of a bond at rest.
    bond: float
    stretch: float
    cubic: float
    angle: float
    bond_bond: float
    bond_angle: float
    cis_bonds: float
    trans_angles: float
    cis_torsion: float
    trans_torsion: float
    wag: float
    far_wag: float


#: For each kind of term: how many types an element has, and the most terms that an atom can own.
KINDS = {"bond": (1, 3), "angle": (1, 3), "dihedral": (2, 12), "improper": (4, 21)}
#: Atoms of one layer are bonded if they are nearer than this many bonds.
_BONDED = 1.35
#: No term that holds an atom depends on any that is further from it than this many bonds.
SPAN = 3.75
#: LAMMPS takes the image of each atom that is nearest to the term's second atom, from which it is
#: at most √3 bonds. So no cell vector may be shorter than this many bonds.
_NARROWEST_CELL = 4.0
#: Whatever the pair style, LAMMPS keeps images of the atoms within this many bonds of its box.
_GHOSTS = 2.5


def style_commands(constants: Sequence[Valence]) -> Iterator[str]:
    """Yield LAMMPS's styles and coefficients, for the elements in the order of `topology`."""
    # The interlayer styles take an atom's normal from its bonded neighbours, so they must see them.
    yield "special_bonds lj/coul 1 1 1"
    yield f"comm_modify cutoff {_GHOSTS * max(one.bond for one in constants):.2f}"
    yield from ("bond_style class2", "angle_style class2", "dihedral_style class2")
    # The torsion of class2 loses half its digits in a flat layer, and that of cvff does not.
    yield "improper_style cvff"
    for n, one in enumerate(constants):
        rest = f"{one.bond!r} {one.bond!r}"
        # This is the quartic term of the Morse potential that has the same first two.
        quartic = 7 * one.cubic**2 / (12 * one.stretch)
        yield f"bond_coeff {n + 1} {one.bond!r} {one.stretch!r} {one.cubic!r} {quartic!r}"
        yield f"angle_coeff {n + 1} 120 {one.angle!r} 0 0"
        yield f"angle_coeff {n + 1} bb {one.bond_bond!r} {rest}"
        yield f"angle_coeff {n + 1} ba {one.bond_angle!r} {one.bond_angle!r} {rest}"
        # LAMMPS multiplies the product of the angles by cos φ, which is −1 in a trans chain.
        for number, bonds, angles in ((1, one.cis_bonds, 0.0), (2, 0.0, -one.trans_angles)):
            unused = "0 0 0 0 0 0", "mbt 0 0 0 0", "ebt" + " 0" * 8, "at" + " 0" * 8
            for words in (*unused, f"aat {angles!r} 120 120", f"bb13 {bonds!r} {rest}"):
                yield f"dihedral_coeff {2 * n + number} {words}"
        torsions = one.cis_torsion, one.trans_torsion, one.wag, one.far_wag
        for number, torsion in enumerate(torsions, start=1):
            yield f"improper_coeff {4 * n + number} {torsion!r} -1 2"


def topology(
    positions: Floats, cell: Floats | None, layers: Integers, kinds: Integers, bond: float
) -> dict[str, Integers]:
    """Return the terms of each kind, as rows of a type and then its atoms, all counted from 1.

    Parameters
    ----------
    positions : (N, 3), in Å
    cell : (2, 2), the periodic vectors as rows, or None for an open structure
    layers : (N,), each atom's layer
    kinds : (N,), the place of each atom's element among the constants, or −1 to leave it out
    bond : the longest bond at rest, in Å
    """
    neighbours, vectors = _bonded_neighbours(positions, cell, layers, kinds >= 0, bond)
    # Each of these is (N, 3), over an atom's three bonds. A chain is left or right, centre, middle,
    # and then one of the two further neighbours of the middle.
    centre, middle = np.arange(len(positions))[:, None] + [0, 0, 0], neighbours[:-1]
    left, right = np.roll(middle, -1, axis=1), np.roll(middle, 1, axis=1)
    leftward = np.roll(vectors[:-1], -1, axis=1) - np.roll(vectors[:-1], 1, axis=1)
    back = (neighbours[middle] == centre[..., None]).argmax(axis=2)
    one, other = (middle, (back + 1) % 3), (middle, (back + 2) % 3)
    is_left = ((vectors[one] - vectors[other]) * leftward).sum(axis=2) > 0
    far_left = np.where(is_left, neighbours[one], neighbours[other])
    far_right = np.where(is_left, neighbours[other], neighbours[one])
    once = np.where(centre < middle, centre, -1)
    cis = [(left, once, middle, far_left), (right, once, middle, far_right)]
    trans = [(left, once, middle, far_right), (right, once, middle, far_left)]
    # An atom leaves the plane of its three neighbours, and of two triangles of second neighbours.
    near, *far = (
        (np.roll(corners, -1, axis=1), centre, corners, np.roll(corners, 1, axis=1))
        for corners in (middle, far_left, far_right)
    )
    by_type: dict[str, list[Sequence[tuple[Integers, ...]]]] = {
        "bond": [[(middle, once)]],
        "angle": [[(left, centre, right)]],
        "dihedral": [cis, trans],
        "improper": [cis, trans, [near], far],
    }
    terms = {}
    for kind, types in by_type.items():
        rows = []
        for number, groups in enumerate(types):
            atoms = np.concatenate([np.stack(one, -1).reshape(-1, len(one)) for one in groups])
            atoms = atoms[(atoms >= 0).all(axis=1)]
            rows.append(np.column_stack([len(types) * kinds[atoms[:, 1]] + number, atoms]) + 1)
        terms[kind] = np.concatenate(rows)
    return terms


def _bonded_neighbours(
    positions: Floats, cell: Floats | None, layers: Integers, is_bonded: np.ndarray, bond: float
) -> tuple[Integers, Floats]:
    """Return each atom's neighbours (N + 1, 3) and the vectors to them (N + 1, 3, 3).

    A missing neighbour is −1, and the last row is that of a missing atom.
    """
    count, reach = len(positions), _BONDED * bond
    # A fourth coordinate keeps the layers apart.
    points, sources = np.column_stack([positions, 2 * reach * layers]), np.arange(count)
    if cell is not None:
        cell = obtuse_basis(cell) @ cell
        _require_wide(cell, bond)
        inverse = np.linalg.inv(cell)
        fractions = points[:, :2] @ inverse % 1
        limit = 0.5 + reach * np.linalg.norm(inverse, axis=0)
        shifts = np.array(list(itertools.product((0, 1, -1), repeat=2)))
        images, sources = np.nonzero((np.abs(fractions + shifts[:, None] - 0.5) < limit).all(2))
        points = np.column_stack(
            [(fractions[sources] + shifts[images]) @ cell, points[sources, 2:]]
        )
    distances, found = scipy.spatial.KDTree(points).query(
        points[:count], [2, 3, 4], distance_upper_bound=reach
    )
    exists = np.isfinite(distances) & is_bonded[:, None]
    found = np.where(exists, found, np.arange(count)[:, None])
    vectors = points[found, :3] - points[:count, None, :3]
    neighbours = np.vstack([np.where(exists, sources[found], -1), [-1, -1, -1]])
    return neighbours, np.concatenate([vectors, np.zeros((1, 3, 3))])


def _require_wide(cell: Floats, bond: float) -> None:
    shortest = np.linalg.norm([*cell, cell.sum(axis=0)], axis=1).min()
    if shortest < _NARROWEST_CELL * bond:
        raise MoireplateError(
            f"A valence force field needs a cell at least {_NARROWEST_CELL * bond:.1f} Å wide, and"
            f" this one repeats after {shortest:.1f} Å.",
            "Repeat the cell, or choose another potential.",
        )
