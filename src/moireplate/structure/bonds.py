"""Bring a periodic sheet into the xy plane, and find its layers and rigid sites from its bonds.

Seen from above, a dichalcogenide is a honeycomb too. Bonds are told by coordination and not by a
cutoff, since the chalcogens of two layers can be closer than a metal is to its own. Heights and
species play no part, so buckling and relaxation do no harm.
"""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy
from ase.geometry import complete_cell, minkowski_reduce

from moireplate.core.constants import Complexes, Floats, Integers
from moireplate.core.errors import MoireplateError

log = logging.getLogger(__name__)


#: Whether each cell vector is periodic. All False, which is ASE's default, means not known.
Boundaries = Sequence[bool]
UNKNOWN = (False, False, False)

#: Widths in Å of a slab with no atoms in it. Along a sheet, none is wider than the first. Between
#: layers in contact it lies between the second and the third. Past the fourth it is surely vacuum.
_WITHIN_A_SHEET, _CLOSEST_CONTACT, _WIDEST_CONTACT, _VACUUM = 1.5, 2.4, 4.0, 6.0
#: No bond in a flat layer is longer than the first, in Å, and none at all than the second.
FLAT_CUTOFF, _THICK_CUTOFF = 1.85, 3.0
#: A patch of a sheet that is this wide, in Å, holds atoms of every layer.
_PATCH = 5.0
MOST_LAYERS = 10
WHOLE_LAYERS = f"Give 2 to {MOST_LAYERS} whole layers, periodic in the plane, with lengths in Å."


class Flat(NamedTuple):
    """This is a sheet that lies in the xy plane."""

    #: The positions (N, 3), and the two shortest cell vectors (2, 2), in Å.
    positions: Floats
    cell: Floats
    #: A vector v of the given atoms is v @ frame here. Its shape is (3, 3).
    frame: Floats


def lay_flat(positions: Floats, cell: Floats, pbc: Boundaries = UNKNOWN) -> Flat:
    """Rotate a sheet with positions (N, 3) and cell vectors (3, 3), in Å, into the xy plane.

    The sheet is never turned over: what was higher stays higher. `pbc` says which cell vectors are
    periodic, if that is known.
    """
    if not len(positions):
        raise MoireplateError("The structure is empty.", WHOLE_LAYERS)
    if not (np.isfinite(positions).all() and np.isfinite(cell).all()):
        raise MoireplateError("The structure has a coordinate that is not a number.", WHOLE_LAYERS)
    lengths = np.linalg.norm(cell, axis=1)
    if np.linalg.matrix_rank(cell, tol=1e-3) < 2:
        raise MoireplateError("The structure has no cell.", "Give a file with its cell vectors.")
    if any(pbc) and not all(pbc):
        across = _open_direction(positions, cell, pbc)
    elif (lengths > 1e-3).all() and abs(np.linalg.det(cell)) > 1e-3:
        across, positions = _unwrapped(positions, cell, surely_periodic=all(pbc))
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
    return Flat(positions @ axes.T, np.asarray(flat)[:2, :2], axes.T)


def widest_gaps(positions: Floats, cell: Floats) -> tuple[Floats, Floats]:
    """Find the widest slab with no atoms along each cell vector.

    Returns its width (3,) in Å, and the fractional coordinate (3,) of its middle.
    """
    inverse = np.linalg.inv(cell)
    ordered = np.sort(positions @ inverse % 1, axis=0)
    gaps = np.diff(ordered, axis=0, append=ordered[:1] + 1)
    widest = gaps.argmax(axis=0), np.arange(3)
    return gaps[widest] / np.linalg.norm(inverse, axis=0), ordered[widest] + gaps[widest] / 2


def _open_direction(positions: Floats, cell: Floats, pbc: Boundaries) -> int:
    """Return the one cell vector that is not periodic, which must lead out of the sheet."""
    across = list(pbc).index(False)
    plane = cell * np.array(pbc)[:, None]
    if (
        np.linalg.matrix_rank(plane, tol=1e-3) < 2
        or np.delete(widest_gaps(positions, complete_cell(plane))[0], across).max()
        > _WIDEST_CONTACT
    ):
        raise not_periodic(pbc)
    return across


def not_periodic(pbc: Boundaries) -> MoireplateError:
    """Return the refusal of a sheet that has an open boundary in its plane."""
    names = " and ".join(name for name, flag in zip("abc", pbc, strict=True) if not flag)
    return MoireplateError(
        f"The structure is not periodic in its plane: its boundaries along {names} are open.",
        "Give a sheet that is periodic along both of its directions, as by `boundary p p f`"
        ' or pbc="T T F".',
    )


def _unwrapped(positions: Floats, cell: Floats, surely_periodic: bool) -> tuple[int, Floats]:
    """Return the cell vector that leads out of the sheet, and the atoms on one side of the vacuum.

    The widest gap need not be the vacuum: in a box with a thin margin it lies between two layers.
    """
    widths, middles = widest_gaps(positions, cell)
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
        if not _cut_atoms(positions, plane):
            return across, positions
        choices = positions, wrapped, _unwrapped_by_patch(positions, cell, across)
        return across, min(choices, key=lambda choice: _cut_atoms(choice, plane))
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


def _unwrapped_by_patch(positions: Floats, cell: Floats, across: int) -> Floats:
    """Join a sheet that buckles by more than its box is high, so that no slab is empty.

    Each patch's height is known up to whole periods, and is unwrapped as a phase is.
    """
    inverse = np.linalg.inv(cell)
    heights, in_plane = positions @ inverse[:, across], np.delete(inverse, across, axis=1)
    shape = np.maximum(1, 1 / (_PATCH * np.linalg.norm(in_plane, axis=0))).astype(int)
    patches = tuple((np.floor(positions @ in_plane * shape).astype(int) % shape).T)
    phasors = np.zeros(shape, dtype=complex)
    np.add.at(phasors, patches, np.exp(2j * np.pi * heights))
    middles = np.unwrap(np.unwrap(np.angle(phasors), axis=0), axis=1) / (2 * np.pi)
    return positions - np.outer(np.rint(heights - middles[patches]), cell[across])


def _cut_atoms(positions: Floats, plane: Floats) -> int:
    """Count the atoms with fewer than three bonds, as where the box's face cuts a layer."""
    home = positions - np.floor(positions @ np.linalg.pinv(plane)) @ plane
    shifts = (np.indices((3, 3)).reshape(2, -1).T - 1) @ plane
    distances = scipy.spatial.KDTree((home + shifts[:, None]).reshape(-1, 3)).query(home, k=4)[0]
    # An atom torn from a flat layer has its second neighbours at a dichalcogenide's bond length,
    # but the atoms that it left behind are counted.
    cutoffs = np.where(distances[:, 2] < FLAT_CUTOFF, FLAT_CUTOFF, _THICK_CUTOFF)
    return int((distances[:, 3] > cutoffs).sum())


#: Atoms that are closer than this, in Å, coincide.
_COINCIDENT = 0.5
#: The ranges, in Å, of the bonds in flat layers and of those between a metal and its chalcogens.
_FLAT_BONDS, _THICK_BONDS = (1.2, 1.6), (2.2, 2.8)
_SUPPORTED = "Only honeycombs such as graphene and hBN, and 1H dichalcogenides, are supported."


class Sheet(NamedTuple):
    """A periodic layer is a perfect lattice, plus displacements whose mean is zero. All in Å."""

    #: The indices (N,) of its atoms in the structure.
    members: Integers
    #: The rows (2, 2) are any a1, and the a2 that is 60° counterclockwise from it.
    lattice: Floats
    #: The rigid sites (N, 2), and the displacements (N, 3) from them.
    sites: Floats
    displacements: Floats
    height: float
    #: Each atom's height (N,) above those that it is bonded to, however the layer ripples.
    rises: Floats


class _Bonds(NamedTuple):
    """Each bond is listed twice, once from each of its atoms."""

    #: The indices (bonds,) of the atoms, and the vectors (bonds, 3) from start to end, in Å.
    starts: Integers
    ends: Integers
    vectors: Floats


def find_layers(positions: Floats, cell: Floats) -> list[Sheet]:
    """Return the layers from the bottom up.

    `positions` (N, 3) and `cell` (2, 2) are in Å, as `lay_flat` gives them.
    """
    neighbours, vectors = _neighbour_table(positions, cell)
    count, labels = scipy.sparse.csgraph.connected_components(_graph(neighbours), directed=False)
    layers = []
    for members in (np.flatnonzero(labels == label) for label in range(count)):
        own = np.searchsorted(members, neighbours[members])
        layers.append(_layer(members, positions[members], cell, own, vectors[members]))
    if not 2 <= count <= MOST_LAYERS:
        raise MoireplateError(
            f"The structure has {'one layer' if count == 1 else f'{count} layers'}.", WHOLE_LAYERS
        )
    return sorted(layers, key=lambda layer: layer.height)


def _nearest(positions: Floats, cell: Floats, count: int) -> tuple[Integers, Floats, Floats]:
    """Return each atom's nearest atoms (N, count), the vectors to them and their distances."""
    inverse = np.linalg.inv(cell)
    fractions = positions[:, :2] @ inverse % 1
    images = (fractions + (np.indices((3, 3)).reshape(2, -1).T - 1)[:, None]).reshape(-1, 2)
    # Images further than 4 Å from the cell are no neighbours, unless there are hardly any atoms.
    margin = 4 * np.linalg.norm(inverse, axis=0) + (len(positions) <= count)
    near = np.flatnonzero((np.abs(images - 0.5) < 0.5 + margin).all(axis=1))
    owners = near % len(positions)
    points = np.column_stack([images[near] @ cell, positions[owners, 2]])
    inside = np.column_stack([fractions @ cell, positions[:, 2]])
    distances, found = scipy.spatial.KDTree(points).query(inside, k=count + 1)
    return owners[found[:, 1:]], points[found[:, 1:]] - inside[:, None], distances[:, 1:]


def _flat_bonds(nearest: Integers, vectors: Floats, distances: Floats) -> _Bonds:
    """In a flat layer, two atoms are bonded if each is among the other's three nearest."""
    is_mutual = (nearest[nearest] == np.arange(len(nearest))[:, None, None]).any(axis=2)
    is_bond = is_mutual & (distances < FLAT_CUTOFF)
    return _Bonds(np.nonzero(is_bond)[0], nearest[is_bond], vectors[is_bond])


def _thick_bonds(nearest: Integers, vectors: Floats, distances: Floats) -> _Bonds:
    """In a dichalcogenide, each metal is bonded to its six nearest chalcogens, and nothing else is.

    A metal's six nearest atoms are closer on average than those of the chalcogens beside it. That
    holds until the gap between two layers is as narrow as half a layer's thickness.
    """
    mean_distance = distances[:, :6].mean(axis=1)
    is_metal = mean_distance < mean_distance[nearest[:, :3]].min(axis=1)
    is_chalcogen = ~is_metal[nearest]
    is_bond = is_metal[:, None] & is_chalcogen & (is_chalcogen.cumsum(axis=1) <= 6)
    metals, chalcogens = np.nonzero(is_bond)[0], nearest[is_bond]
    return _Bonds(
        np.concatenate([metals, chalcogens]),
        np.concatenate([chalcogens, metals]),
        np.concatenate([vectors[is_bond], -vectors[is_bond]]),
    )


def _neighbour_table(positions: Floats, cell: Floats) -> tuple[Integers, Floats]:
    """Return the atoms that each one is bonded to (N, 3), and the vectors to them (N, 3, 3).

    If there are metals, every row has six places, and three neighbours take two each.
    """
    closest = _nearest(positions, cell, 3)
    distances = closest[2]
    _check_distances(distances)
    # The nearest atom may lie across a narrow gap, so the second nearest tells the kind of layer.
    is_thick = distances[:, 1] > FLAT_CUTOFF
    parts = []
    for is_member, count, find_bonds in (~is_thick, 3, _flat_bonds), (is_thick, 8, _thick_bonds):
        if (atoms := np.flatnonzero(is_member)).size:
            is_known = count == 3 and is_member.all()
            found = find_bonds(*(closest if is_known else _nearest(positions[atoms], cell, count)))
            parts.append((atoms[found.starts], atoms[found.ends], found.vectors))
    bonds = _Bonds(*map(np.concatenate, zip(*parts, strict=True)))
    counts = np.bincount(bonds.starts, minlength=len(positions))
    if not np.isin(counts, (3, 6)).all():
        raise _not_whole(bonds, counts, distances)
    places = (np.cumsum(counts) - counts)[:, None] + np.arange(counts.max()) % counts[:, None]
    order = np.argsort(bonds.starts, kind="stable")[places]
    return bonds.ends[order], bonds.vectors[order]


def _check_distances(distances: Floats) -> None:
    """Refuse other units, other crystals and duplicates, by the nearest `distances` (N, 3)."""
    usual = float(np.median(distances[:, 1]))
    if not any(low < usual < high for low, high in (_FLAT_BONDS, _THICK_BONDS)):
        raise MoireplateError(
            f"The atoms are {usual:.3g} Å apart, but graphene's bond is 1.42 Å and a"
            " dichalcogenide's about 2.5 Å. This is another crystal, or its unit is not Å.",
            f"Give lengths in Å. {_SUPPORTED}",
        )
    if (close := np.flatnonzero(distances[:, 0] < _COINCIDENT)).size:
        raise MoireplateError(
            f"{close.size} atoms coincide with others, the first being atom {close[0] + 1}.",
            "Remove the duplicates, which are often on the cell's faces, or move overlapping"
            " layers apart.",
        )


def _not_whole(bonds: _Bonds, counts: Integers, distances: Floats) -> MoireplateError:
    """Return the refusal that explains why some atoms have neither three bonds nor six."""
    is_odd = ~np.isin(counts, (3, 6))
    graph = scipy.sparse.coo_matrix((np.ones(len(bonds.ends)), bonds[:2]), shape=(len(counts),) * 2)
    labels = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
    # A layer is a bonded network in which most atoms have the right number of bonds.
    in_layer = (np.bincount(labels, is_odd) < 0.5 * np.bincount(labels))[labels]
    first, usual = np.flatnonzero(is_odd)[0], np.median(distances[:, 1])
    if in_layer.any() and not is_odd[in_layer].any():
        return MoireplateError(
            f"{(~in_layer).sum()} of the atoms, the first being atom {first + 1}, belong to no"
            " honeycomb or dichalcogenide layer: they are adsorbed, or part of another crystal.",
            "Remove adsorbates and substrates, and give the layers alone.",
        )
    # In a cold layer nearly all bonds have one length. Those that are far shorter cross a gap.
    is_cold = np.median(np.abs(distances[:, 1] - usual)) < 0.01 * usual
    if is_cold and (distances[:, 0] < 0.8 * distances[:, 1]).mean() > 0.02:
        return MoireplateError(
            f"The layers overlap: atoms are as close as {distances.min():.2f} Å, where bonds are"
            f" {usual:.2f} Å long.",
            "Move the layers apart. The metal planes of two dichalcogenides are about 6.5 Å apart.",
        )
    heat, cooling = ", or in a hot snapshot", " Average a hot run over time, or quench it."
    if is_cold:
        heat = cooling = ""
    if not in_layer.any():
        return MoireplateError(
            f"The atoms, which are {usual:.3g} Å apart, are not bonded as in graphene or MoS2, as"
            f" in another crystal such as phosphorene or CrI3, or if the unit is not Å{heat}.",
            _SUPPORTED + cooling,
        )
    return MoireplateError(
        f"{is_odd.sum()} of the atoms, the first being atom {first + 1}, have the wrong number of"
        " bonds, as at a vacancy, an extra or adsorbed atom, a flake's edge or the face of a wrong"
        f" cell{heat}.",
        WHOLE_LAYERS + cooling,
    )


def _graph(neighbours: Integers) -> "scipy.sparse.csr_matrix":
    starts = np.arange(0, neighbours.size + 1, neighbours.shape[1])
    return scipy.sparse.csr_matrix((np.ones(neighbours.size), neighbours.ravel(), starts))


def _layer(
    members: Integers, positions: Floats, cell: Floats, neighbours: Integers, vectors: Floats
) -> Sheet:
    """Fit a perfect lattice to one layer. Vectors in the plane are complex numbers here."""
    bonds = vectors[..., 0] + 1j * vectors[..., 1]
    kinds = _bond_directions(neighbours, bonds)
    # Around a periodic sheet the displacements cancel, so the mean bonds are the perfect ones.
    means = np.array([bonds[kinds == kind].mean() for kind in range(6)])
    steps = means[[0, 2]] - means[4]
    repeats = np.rint(cell @ np.linalg.inv(np.column_stack([steps.real, steps.imag])))
    lattice = scipy.linalg.solve(repeats, cell)
    # The ideal bonds leave out any shift between the sublattices, which is a displacement too.
    ideal = np.array([(2, -1), (1, 1), (-1, 2), (-2, 1), (-1, -1), (1, -2)]) @ lattice @ [1, 1j] / 3
    shifts = _summed_along_bonds(neighbours, bonds - ideal[kinds])
    height = float(positions[:, 2].mean())
    displacements = np.column_stack([shifts.real, shifts.imag, positions[:, 2] - height])
    sites, rises = (positions - displacements)[:, :2], -vectors[..., 2].mean(axis=1)
    return Sheet(members, lattice, sites, displacements, height, rises)


def _bond_directions(neighbours: Integers, bonds: Complexes) -> Integers:
    """Return each bond's direction in steps of 60°, from 0 to 5, or refuse what is no honeycomb."""
    # On a slope a chalcogen leans away from the centre of its three metals. Its mean bond is that
    # lean, which is taken out of the bonds at both of their ends.
    lean = bonds.mean(axis=1)
    upright = bonds - lean[:, None] + lean[neighbours]
    angle = np.angle(np.exp(6j * np.angle(upright)).mean()) / 6
    kinds = np.rint((np.angle(upright) - angle) / (np.pi / 3)).astype(int) % 6
    expected = kinds[:, :1] % 2 + np.repeat([0, 2, 4], kinds.shape[1] // 3)
    ordered = np.sort(kinds, axis=1)
    if (ordered == expected).all():
        return kinds
    # A third of a dichalcogenide's atoms are metals. An octahedral one has bonds in six directions.
    directions = 1 + np.count_nonzero(np.diff(ordered, axis=1), axis=1)
    if (directions >= 5).mean() > 1 / 6:
        raise MoireplateError(
            "A layer is of the 1T or 1T' phase: its metals are coordinated octahedrally.",
            _SUPPORTED,
        )
    raise MoireplateError(
        "A layer is not one honeycomb: it has rings of other than six atoms, as at a defect or a"
        " grain boundary, or it is folded or crumpled.",
        WHOLE_LAYERS,
    )


def _summed_along_bonds(neighbours: Integers, differences: Complexes) -> Complexes:
    """Return the field (N,) of zero mean that changes by `differences` along the bonds."""
    parents = scipy.sparse.csgraph.breadth_first_order(_graph(neighbours), 0, directed=False)[1]
    parents[0] = 0
    total = -differences[np.arange(len(parents)), (neighbours == parents[:, None]).argmax(axis=1)]
    total[0] = 0
    # Each round doubles how far towards the root of the tree an atom's sum reaches.
    while parents.any():
        total, parents = total + total[parents], parents[parents]
    return total - total.mean()
