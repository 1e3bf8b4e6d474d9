"""The graphene layers in a periodic structure, and each atom's rigid site, from the bonds alone.

Heights and species play no part, so buckling and relaxation of any strength do no harm.
"""

import logging
from typing import Any, NamedTuple

import numpy as np
from ase.geometry import complete_cell, minkowski_reduce
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components
from scipy.spatial import KDTree

from moireplate.core.constants import Complexes, Floats, Integers
from moireplate.core.errors import MoireplateError

log = logging.getLogger(__name__)

#: Widths in Å of a slab with no atoms in it. Along a sheet, none is wider than the first. Between
#: layers in contact it lies between the second and the third. Past the fourth it is surely vacuum.
_WITHIN_A_SHEET, _CLOSEST_CONTACT, _WIDEST_CONTACT, _VACUUM = 1.5, 2.4, 4.0, 6.0
#: In Å: atoms closer than the first coincide, and those closer than the second are bonded.
_COINCIDENT, _BONDED = 0.8, 1.85
_WHOLE_BILAYER = "Give two whole graphene layers, periodic in the plane, with lengths in Å."


class Layer(NamedTuple):
    """A periodic sheet is a perfect lattice, plus displacements whose mean is zero."""

    members: Integers
    #: (2, 2): the lattice vectors, 60° apart.
    lattice: Floats
    #: From an atom of sublattice 0 to one of its neighbours.
    bond: Floats
    sublattice: Integers
    #: (N, 2) and (N, 3).
    sites: Floats
    displacements: Floats
    height: float


def lay_flat(
    positions: Floats, cell: Floats, pbc: tuple[bool, bool, bool] | None = None
) -> tuple[Floats, Floats]:
    """Positions with the sheet whole and in the xy plane, and its two cell vectors (2, 2).

    The sheet is never turned over: what was higher stays higher. `pbc` says which cell vectors are
    periodic, if that is known.
    """
    if not (np.isfinite(positions).all() and np.isfinite(cell).all() and len(positions)):
        raise MoireplateError(
            "The structure is empty, or has a coordinate that is not a number.", _WHOLE_BILAYER
        )
    lengths = np.linalg.norm(cell, axis=1)
    if np.linalg.matrix_rank(cell, tol=1e-3) < 2:
        raise MoireplateError("The structure has no cell.", "Give a file with its cell vectors.")
    if pbc is not None and not all(pbc):
        across = _open_direction(positions, cell, pbc)
    elif (lengths > 1e-3).all() and abs(np.linalg.det(cell)) > 1e-3:
        across, positions = _unwrapped(positions, cell, surely_periodic=pbc is not None)
    else:
        across = int(lengths.argmin())
    plane = np.delete(cell, across, axis=0)
    normal = np.cross(*plane)
    normal /= np.linalg.norm(normal)
    normal *= np.sign(normal[2] if abs(normal[2]) > 0.999 else normal @ cell[across]) or 1.0
    along = plane[0] / np.linalg.norm(plane[0])
    axes = np.array([along, np.cross(normal, along), normal])
    flat = minkowski_reduce(
        np.diag([0, 0, 1.0]) + np.pad((plane @ axes.T)[:, :2], (0, 1)), (True, True, False)
    )[0]
    return positions @ axes.T, np.asarray(flat)[:2, :2]


def _widest_gaps(positions: Floats, cell: Floats) -> tuple[Floats, Floats]:
    """Along each cell vector, the widest slab with no atoms: its width in Å, and the fractional
    coordinate of its middle.
    """
    inverse = np.linalg.inv(cell)
    ordered = np.sort(positions @ inverse % 1, axis=0)
    gaps = np.diff(ordered, axis=0, append=ordered[:1] + 1)
    widest = gaps.argmax(axis=0), np.arange(3)
    return gaps[widest] / np.linalg.norm(inverse, axis=0), ordered[widest] + gaps[widest] / 2


def _open_direction(positions: Floats, cell: Floats, pbc: tuple[bool, bool, bool]) -> int:
    """The one cell vector that is not periodic, which must lead out of the sheet."""
    across = pbc.index(False)
    plane = cell * np.array(pbc)[:, None]
    if (
        np.linalg.matrix_rank(plane, tol=1e-3) < 2
        or np.delete(_widest_gaps(positions, complete_cell(plane))[0], across).max()
        > _WIDEST_CONTACT
    ):
        names = " and ".join(name for name, flag in zip("abc", pbc, strict=True) if not flag)
        raise MoireplateError(
            f"The structure is not periodic in its plane: its boundaries along {names} are open.",
            "Give a sheet that is periodic along both of its directions, as by `boundary p p f`"
            ' or pbc="T T F".',
        )
    return across


def _unwrapped(positions: Floats, cell: Floats, surely_periodic: bool) -> tuple[int, Floats]:
    """The cell vector that leads out of the sheet, and the atoms on one side of the vacuum.

    The widest gap need not be the vacuum: in a box with a thin margin it lies between two layers.
    """
    widths, middles = _widest_gaps(positions, cell)
    across = int(widths.argmax()) if widths.max() > _WITHIN_A_SHEET else 2
    dual = np.linalg.inv(cell)[:, across]
    fractions = positions @ dual
    widest, margin = widths[across], (1 - np.ptp(fractions)) / np.linalg.norm(dual)
    wrapped = positions - np.outer(np.floor(fractions - middles[across]), cell[across])
    if widest < 1.01 * margin:
        wraps, in_doubt = False, _CLOSEST_CONTACT < margin < _WIDEST_CONTACT
    elif widest > _VACUUM:
        wraps, in_doubt = True, False
    elif margin < _CLOSEST_CONTACT:
        plane = np.delete(cell, across, axis=0)
        wraps, in_doubt = not _is_whole(positions, plane) and _is_whole(wrapped, plane), False
    else:
        wraps, in_doubt = surely_periodic or widest > _WIDEST_CONTACT, True
    if in_doubt:
        log.warning(
            "The cell leaves only %.2f Å between the layers and their periodic images, so it is"
            " ambiguous which is on top. They are taken %s. To settle it, add vacuum or mark that"
            " direction as not periodic.",
            widest if wraps else margin,
            "as wrapping through the cell's face" if wraps else "as they are listed",
        )
    return across, wrapped if wraps else positions


def _is_whole(positions: Floats, plane: Floats) -> bool:
    """Whether every atom has three bonds or more, as in any sheet that the box does not cut."""
    home = positions - np.floor(positions @ np.linalg.pinv(plane)) @ plane
    shifts = (np.indices((3, 3)).reshape(2, -1).T - 1) @ plane
    distances = KDTree((home + shifts[:, None]).reshape(-1, 3)).query(home, k=4)[0]
    return bool(distances[:, 3].max() < 1.3 * np.median(distances[:, 1]))


def _bonds(positions: Floats, cell: Floats) -> tuple[Integers, Floats]:
    """Each atom's three neighbours (N, 3), and the vectors to them (N, 3, 3)."""
    inverse = np.linalg.inv(cell)
    fractions = positions[:, :2] @ inverse % 1
    images = (fractions + (np.indices((3, 3)).reshape(2, -1).T - 1)[:, None]).reshape(-1, 2)
    near = np.flatnonzero(
        (np.abs(images - 0.5) < 0.5 + 2 * np.linalg.norm(inverse, axis=0)).all(axis=1)
    )
    owners = near % len(positions)
    points = np.column_stack([images[near] @ cell, positions[owners, 2]])
    inside = np.column_stack([fractions @ cell, positions[:, 2]])
    distances, found = KDTree(points).query(inside, k=5)
    if not 1.2 < (usual := float(np.median(distances[:, 2]))) < 1.6:
        raise MoireplateError(
            f"The atoms are {usual:.3g} apart, and graphene's bond is 1.42 Å.", _WHOLE_BILAYER
        )
    if (close := np.flatnonzero(distances[:, 1] < _COINCIDENT)).size:
        raise MoireplateError(
            f"{close.size} atoms coincide with others, the first being atom {close[0] + 1}.",
            "Remove the duplicates, which are often on the cell's faces.",
        )
    counts = (distances[:, 1:] < _BONDED).sum(axis=1)
    if (odd := np.flatnonzero(counts != 3)).size:
        cause = (
            "a vacancy, an edge or a wrong cell"
            if counts[odd[0]] < 3
            else "an extra atom or a wrong cell"
        )
        raise MoireplateError(
            f"{odd.size} atoms lack graphene's three bonds, as at {cause}: atom {odd[0] + 1} has"
            f" {counts[odd[0]]}.",
            _WHOLE_BILAYER,
        )
    return owners[found[:, 1:4]], points[found[:, 1:4]] - inside[:, None]


def _graph(neighbours: Integers) -> sparse.csr_matrix:
    starts = np.arange(0, neighbours.size + 1, 3)
    return sparse.csr_matrix((np.ones(neighbours.size), neighbours.ravel(), starts))


def find_layers(positions: Floats, cell: Floats) -> list[Layer]:
    """The two layers of what `lay_flat` gives, the lower one first."""
    neighbours, vectors = _bonds(positions, cell)
    count, labels = connected_components(_graph(neighbours), directed=False)
    if count != 2:
        raise MoireplateError(
            f"The structure has {'one layer' if count == 1 else f'{count} layers'}.", _WHOLE_BILAYER
        )
    layers = []
    for members in (np.flatnonzero(labels == label) for label in range(2)):
        own = np.searchsorted(members, neighbours[members])
        layers.append(
            _layer(
                members,
                positions[members],
                cell,
                own,
                vectors[members] @ np.array([1, 1j, 0], dtype=np.complex128),
            )
        )
    return sorted(layers, key=lambda layer: layer.height)


def _layer(
    members: Integers, positions: Floats, cell: Floats, neighbours: Integers, bonds: Any
) -> Layer:
    """Vectors in the plane are complex numbers here."""
    turn = np.angle(((bonds / np.abs(bonds)) ** 6).mean()) / 6
    kinds = np.rint((np.angle(bonds) - turn) / (np.pi / 3)).astype(int) % 6
    sublattice = kinds[:, 0] % 2
    if (np.sort(kinds, axis=1) != sublattice[:, None] + [0, 2, 4]).any():
        raise MoireplateError(
            "A layer is not one honeycomb: it has a defect or a grain boundary.", _WHOLE_BILAYER
        )
    # Around a periodic sheet the displacements cancel, so the mean bonds are the perfect ones.
    means = np.array([bonds[kinds == kind].mean() for kind in range(6)])
    steps = means[[0, 2]] - means[4]
    repeats = np.rint(cell @ np.linalg.inv(np.column_stack([steps.real, steps.imag])))
    lattice: Any = np.linalg.solve(repeats, cell)
    # Without what relaxation shifts one sublattice against the other, which is a displacement too.
    ideal = np.array([(2, -1), (1, 1), (-1, 2), (-2, 1), (-1, -1), (1, -2)]) @ lattice @ [1, 1j] / 3
    shifts = _summed_along_bonds(neighbours, bonds - ideal[kinds])
    height = float(positions[:, 2].mean())
    displacements = np.column_stack([shifts.real, shifts.imag, positions[:, 2] - height])
    bond = np.array([ideal[0].real, ideal[0].imag])
    return Layer(
        members,
        lattice,
        bond,
        sublattice,
        (positions - displacements)[:, :2],
        displacements,
        height,
    )


def _summed_along_bonds(neighbours: Integers, differences: Complexes) -> Complexes:
    """The field, of zero mean, that changes by `differences` (N, 3) from each atom to its
    neighbours.
    """
    parents = breadth_first_order(_graph(neighbours), 0, directed=False)[1]
    parents[0] = 0
    total = -differences[np.arange(len(parents)), (neighbours == parents[:, None]).argmax(axis=1)]
    total[0] = 0
    # Each round doubles how far towards the root of the tree an atom's sum reaches.
    while parents.any():
        total, parents = total + total[parents], parents[parents]
    return total - total.mean()
