"""The honeycomb layers in a periodic structure, and each atom's rigid site, from the bonds alone.

Seen from above, a dichalcogenide is a honeycomb too. Heights and species play no part, so
buckling and relaxation of any strength do no harm.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components
from scipy.spatial import KDTree

from moireplate.core.constants import Complexes, Floats, Integers
from moireplate.core.errors import MoireplateError
from moireplate.structure.flattening import MOST_LAYERS, WHOLE_LAYERS

#: In Å: atoms closer than the first coincide, and those closer than the second are bonded.
_COINCIDENT, _BONDED = 0.8, 1.85
#: In Å: the bonds of flat layers, and those from a metal to the atoms above and below it.
_FLAT_BONDS, _THICK_BONDS = (1.2, 1.6), (2.2, 2.8)


class Sheet(NamedTuple):
    """A periodic layer is a perfect lattice, plus displacements whose mean is zero. All in Å."""

    #: (N,): which of the structure's atoms it has.
    members: Integers
    #: (2, 2): any a1, and the a2 that is 60° counterclockwise from it.
    lattice: Floats
    #: (N, 2) and (N, 3).
    sites: Floats
    displacements: Floats
    height: float
    #: (N,): how far each atom is above those that it is bonded to, however the layer ripples.
    rises: Floats


def _bonds(positions: Floats, cell: Floats) -> tuple[Integers, Floats]:
    """Each atom's neighbours (N, 3), and the vectors to them (N, 3, 3).

    If any atom has six, all have six places, and three neighbours take two each.
    """
    inverse = np.linalg.inv(cell)
    fractions = positions[:, :2] @ inverse % 1
    images = (fractions + (np.indices((3, 3)).reshape(2, -1).T - 1)[:, None]).reshape(-1, 2)
    near = np.flatnonzero(
        (np.abs(images - 0.5) < 0.5 + 4 * np.linalg.norm(inverse, axis=0)).all(axis=1)
    )
    owners = near % len(positions)
    points = np.column_stack([images[near] @ cell, positions[owners, 2]])
    inside = np.column_stack([fractions @ cell, positions[:, 2]])
    tree = KDTree(points)
    distances, found = tree.query(inside, k=5)
    usual = float(np.median(distances[:, 2]))
    if not any(low < usual < high for low, high in (_FLAT_BONDS, _THICK_BONDS)):
        raise MoireplateError(
            f"The atoms are {usual:.3g} apart, and graphene's bond is 1.42 Å. A dichalcogenide's"
            " is about 2.5 Å.",
            WHOLE_LAYERS,
        )
    if (close := np.flatnonzero(distances[:, 1] < _COINCIDENT)).size:
        raise MoireplateError(
            f"{close.size} atoms coincide with others, the first being atom {close[0] + 1}.",
            "Remove the duplicates, which are often on the cell's faces.",
        )
    is_thick = distances[:, 1] > _BONDED
    limits = np.full(len(positions), _BONDED)
    if is_thick.any():
        distances, found = tree.query(inside, k=8)
        # With three bonds or six, the second neighbour is bonded and the seventh is not. Halfway
        # between them leaves the most room for thermal motion.
        limits[is_thick] = distances[is_thick][:, [2, 7]].mean(axis=1)
    counts = (distances[:, 1:] < limits[:, None]).sum(axis=1)
    if (odd := np.flatnonzero((counts != 3) & ~(is_thick & (counts == 6)))).size:
        cause, fix = "an extra atom or a wrong cell", WHOLE_LAYERS
        if counts[odd[0]] < 3 or is_thick[odd[0]]:
            cause = "a vacancy, an edge or a wrong cell"
        if usual > _BONDED:
            cause += ", or in a hot snapshot"
            fix += " Average a hot run over time, or quench it."
        bonds = "graphene's three bonds" if usual < _BONDED else "their three or six bonds"
        raise MoireplateError(
            f"{odd.size} atoms lack {bonds}, as at {cause}: atom {odd[0] + 1} has"
            f" {counts[odd[0]]}.",
            fix,
        )
    found = np.take_along_axis(found, 1 + np.arange(counts.max()) % counts[:, None], axis=1)
    return owners[found], points[found] - inside[:, None]


def _graph(neighbours: Integers) -> sparse.csr_matrix:
    starts = np.arange(0, neighbours.size + 1, neighbours.shape[1])
    return sparse.csr_matrix((np.ones(neighbours.size), neighbours.ravel(), starts))


def find_layers(positions: Floats, cell: Floats) -> list[Sheet]:
    """The layers of what `lay_flat` gives, from the bottom up."""
    neighbours, vectors = _bonds(positions, cell)
    count, labels = connected_components(_graph(neighbours), directed=False)
    if not 2 <= count <= MOST_LAYERS:
        raise MoireplateError(
            f"The structure has {'one layer' if count == 1 else f'{count} layers'}.", WHOLE_LAYERS
        )
    layers = []
    for members in (np.flatnonzero(labels == label) for label in range(count)):
        own = np.searchsorted(members, neighbours[members])
        layers.append(_layer(members, positions[members], cell, own, vectors[members]))
    return sorted(layers, key=lambda layer: layer.height)


def _layer(
    members: Integers, positions: Floats, cell: Floats, neighbours: Integers, vectors: Floats
) -> Sheet:
    """Vectors in the plane are complex numbers here."""
    bonds = vectors[..., 0] + 1j * vectors[..., 1]
    turn = np.angle(((bonds / np.abs(bonds)) ** 6).mean()) / 6
    kinds = np.rint((np.angle(bonds) - turn) / (np.pi / 3)).astype(int) % 6
    sublattice = kinds[:, 0] % 2
    directions = np.repeat([0, 2, 4], kinds.shape[1] // 3)
    if (np.sort(kinds, axis=1) != sublattice[:, None] + directions).any():
        raise MoireplateError(
            "A layer is not one honeycomb: it has a defect or a grain boundary, or is of the"
            " 1T phase.",
            WHOLE_LAYERS,
        )
    # Around a periodic sheet the displacements cancel, so the mean bonds are the perfect ones.
    means = np.array([bonds[kinds == kind].mean() for kind in range(6)])
    steps = means[[0, 2]] - means[4]
    repeats = np.rint(cell @ np.linalg.inv(np.column_stack([steps.real, steps.imag])))
    lattice = linalg.solve(repeats, cell)
    # Without what relaxation shifts one sublattice against the other, which is a displacement too.
    ideal = np.array([(2, -1), (1, 1), (-1, 2), (-2, 1), (-1, -1), (1, -2)]) @ lattice @ [1, 1j] / 3
    shifts = _summed_along_bonds(neighbours, bonds - ideal[kinds])
    height = float(positions[:, 2].mean())
    displacements = np.column_stack([shifts.real, shifts.imag, positions[:, 2] - height])
    sites, rises = (positions - displacements)[:, :2], -vectors[..., 2].mean(axis=1)
    return Sheet(members, lattice, sites, displacements, height, rises)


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
