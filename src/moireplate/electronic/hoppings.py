"""This lists the hoppings of a graphene stack, between its atoms or in its displacement field.

No neighbours are searched for. From each atom, the orbitals of one sublattice lie at one offset
plus a fixed stencil of lattice vectors, so a block of hoppings is a dense array.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy
from ase import Atoms

from moireplate.core.constants import Complexes, Floats, Integers
from moireplate.electronic.models import TightBinding
from moireplate.electronic.valley import CORNERS
from moireplate.fields.displacement import DisplacementField, Mesh
from moireplate.fields.stacking import sublattice_move
from moireplate.structure.geometry import (
    around_origin,
    orders_within,
    reciprocal_vectors,
    zone_vectors,
)
from moireplate.structure.material import GRAPHENE, HOLLOW
from moireplate.structure.structure import Structure, sheet_atoms

#: In 1/Å: a predicted field has no shorter wave, and its hoppings no shorter than the second.
_SHORTEST_DISPLACEMENT, _SHORTEST_HOPPING = 0.3, 0.5


class Sites(ABC):
    """These are the places of a stack's pz orbitals. Sublattice 2n + s is site s of layer n.

    Lengths are in Å.
    """

    #: (2, 2): the period. (layer, 2, 2): each layer's a1 and a2.
    cell: Floats
    lattices: Floats
    #: (sublattice, 2): the rigid site in the unit cell, in units of a1 and a2.
    fractions: Floats
    #: For each sublattice: its rigid sites (n, 2), and from those to its orbitals (n, 3).
    points: list[Floats]
    displacements: list[Floats]
    #: (2,), in 1/Å: the layers' wave vector at the zone's centre.
    gamma: Floats

    @abstractmethod
    def offsets(self, source: int, target: int) -> Floats:
        """Return the vectors (n, 2) from each source to the target sublattice's nearest site."""

    @abstractmethod
    def values_at(self, target: int, values: Floats, centres: Floats, stencil: Floats) -> Floats:
        """Return a sublattice's `values` (n, c) at centres plus stencil: (centres, m, c)."""

    @abstractmethod
    def transform(self, source: int, values: Complexes, orders: Integers) -> Complexes:
        """Return the means (..., c) of `values` (n, c) × exp(iG·r), for `orders` (..., 2) of G."""

    def dirac_points(self) -> Floats:
        """Return (layer, 3, 2): each layer's three zone corners in the bottom layer's valley K."""
        corners = np.array([CORNERS @ reciprocal_vectors(one) for one in self.lattices])
        for below, layer in itertools.pairwise(corners):
            six = np.concatenate([layer, -layer])
            layer[:] = six[(below @ six.T).argmax(axis=1)]
        return corners

    def bonds(self, source: int) -> Floats:
        """Return the vectors (n, 3, 3) to each orbital's three nearest neighbours."""
        target, lattice = source ^ 1, self.lattices[source // 2]
        stencil = self.stencil_within(source, target, 0.7 * np.linalg.norm(lattice[0]))
        there = self.values_at(target, self.displacements[target], self.points[source], stencil)
        return np.pad(stencil, ((0, 0), (0, 1))) + there - self.displacements[source][:, None]

    @property
    def tilt(self) -> float:
        """The largest slope of a bond."""
        bonds = np.concatenate([self.bonds(one) for one in range(0, len(self.points), 2)])
        return float((np.abs(bonds[..., 2]) / np.linalg.norm(bonds, axis=-1)).max())

    def stencil_within(self, source: int, target: int, radius: float) -> Floats:
        """Return the rigid vectors (m, 2) between two sublattices of one layer, up to a length."""
        lattice = self.lattices[source // 2]
        offset = (self.fractions[target] - self.fractions[source]) @ lattice
        vectors = offset + _lattice_vectors(lattice, radius + np.linalg.norm(offset))
        return vectors[np.linalg.norm(vectors, axis=1) <= radius]


def _lattice_vectors(lattice: Floats, radius: float) -> Floats:
    return orders_within(radius, reciprocal_vectors(lattice)) @ lattice


class AtomicSites(Sites):
    """The orbitals sit on the atoms of these `layers` of a structure, which are of graphene."""

    def __init__(self, structure: Structure, layers: Sequence[int]) -> None:
        stack, self.cell, self.gamma = structure.stack, structure.cell, np.zeros(2)
        self._layers = [stack.layers[n] for n in layers]
        self.lattices = np.array([layer.lattice(self.cell) for layer in self._layers])
        self.fractions = np.concatenate([layer.thirds / 3 for layer in self._layers])
        #: For each sublattice: its atoms' numbers in the structure.
        self.atoms = [
            half
            for n in layers
            for half in np.split(np.arange(len(structure))[stack.members[n]], 2)
        ]
        sites, offsets = structure.sites()[:, :2], structure.offsets()
        self.points = [sites[atoms] for atoms in self.atoms]
        self.displacements = [offsets[atoms] for atoms in self.atoms]

    def offsets(self, source: int, target: int) -> Floats:
        lattice = self.lattices[target // 2]
        return around_origin(self.fractions[target] @ lattice - self.points[source], lattice)

    def numbers_at(self, target: int, centres: Floats, stencil: Floats) -> Integers:
        """Return which of a sublattice's atoms (centres, m) lie at each centre plus the stencil."""
        layer, inverse = self._layers[target // 2], np.linalg.inv(self.lattices[target // 2])
        first = np.rint((centres + stencil[0]) @ inverse - self.fractions[target]).astype(np.int64)
        steps = np.rint((stencil - stencil[0]) @ inverse).astype(np.int64)
        rows, columns = layer.grid.shape
        starts, moves = (np.divmod(layer.cell_numbers(one), columns) for one in (first, steps))
        row, column = (start[:, None] + move for start, move in zip(starts, moves, strict=True))
        return row % rows * columns + column % columns

    def values_at(self, target: int, values: Floats, centres: Floats, stencil: Floats) -> Floats:
        return values.take(self.numbers_at(target, centres, stencil), axis=0)

    def transform(self, source: int, values: Complexes, orders: Integers) -> Complexes:
        layer = self._layers[source // 2]
        spectrum = scipy.fft.ifft2(values.reshape(*layer.grid.shape, -1), axes=(0, 1))
        phases = layer.site_phases(orders)[..., source % 2, None]
        return phases * spectrum.reshape(len(values), -1)[layer.bins(orders)]


class FieldSites(Sites):
    """A bilayer's orbitals are sampled on a grid over its moiré, so that it needs no cell.

    Each point of the grid stands for an atom that would lie there, with the stacking of that place.

    Parameters
    ----------
    field
        It has one moiré as its cell, and the centres of both layers' hexagons at the origin.
    shifts : (layer,)
        Each layer's ζ in Å, by which a shear parts its sublattices, as in `sublattice_move`.
    """

    def __init__(self, field: DisplacementField, shifts: Floats) -> None:
        self.cell = cell = field.cell
        self.lattices = field.contact.lattices
        thirds = np.array([site.thirds for site in GRAPHENE.sites]) - HOLLOW
        self.fractions = np.tile(thirds / 3, (2, 1))
        lengths = np.linalg.norm(cell, axis=1)
        self._highest = np.ceil(_SHORTEST_HOPPING * lengths / (2 * np.pi)).clip(min=7)
        self._shape = tuple(2 * self._highest.astype(int) + 1)
        mesh = Mesh(self._shape)
        self.points, self.displacements = [mesh.fractions.reshape(-1, 2) @ cell] * 4, []
        for layer, lattice in enumerate(self.lattices):
            mean = field.values(field.of_layer(layer), mesh).reshape(-1, 3)
            mean[:, 2] += field.heights[layer]
            move = sublattice_move(field.strain(layer, mesh).reshape(-1, 2, 2), lattice)
            move = np.pad(shifts[layer] * move, ((0, 0), (0, 1)))
            self.displacements += [mean + move, mean - move]
        # This puts the two Dirac points on the corners of the moiré's zone.
        lower, upper = self.dirac_points()[:, 0]
        self.gamma = 2 * lower - upper

    def offsets(self, source: int, target: int) -> Floats:
        own, other = self.lattices[[source // 2, target // 2]]
        cells = self.points[source] @ np.linalg.inv(own) - self.fractions[source]
        return around_origin((cells + self.fractions[target]) @ other - self.points[source], other)

    def values_at(self, target: int, values: Floats, centres: Floats, stencil: Floats) -> Floats:
        first_wave = np.linalg.norm(zone_vectors(self.cell), axis=1).max()
        orders = orders_within(max(_SHORTEST_DISPLACEMENT, 4 * first_wave), self.cell)
        wave_vectors = orders @ reciprocal_vectors(self.cell)
        amplitudes = self.transform(target, values.astype(complex), -orders)
        shifted = np.exp(1j * wave_vectors @ stencil.T)[..., None] * amplitudes[:, None]
        return np.tensordot(np.exp(1j * centres @ wave_vectors.T), shifted, 1).real

    def transform(self, source: int, values: Complexes, orders: Integers) -> Complexes:
        spectrum = scipy.fft.ifft2(values.reshape(*self._shape, -1), axes=(0, 1))
        rows, columns = np.moveaxis(orders % self._shape, -1, 0)
        is_resolved = (np.abs(orders) <= self._highest).all(axis=-1, keepdims=True)
        return spectrum[rows, columns] * is_resolved


class Block(NamedTuple):
    """These are the hoppings from one sublattice to the same or a later one."""

    source: int
    target: int
    #: Source i has its hopping j along the rigid vector offsets[i] + stencil[j], in Å.
    offsets: Floats
    stencil: Floats
    #: (n, m), in eV. A vector of no length has the on-site energy.
    hoppings: Floats


def hopping_blocks(sites: Sites, model: TightBinding, on_site: Floats) -> list[Block]:
    """Return all hoppings within the model's cutoff. `on_site` is each sublattice's, in eV."""
    bonds = [sites.bonds(one) for one in range(len(sites.points))]
    blocks = []
    for source, target in itertools.combinations_with_replacement(range(len(bonds)), 2):
        within_layer = source // 2 == target // 2
        offsets, stencil = _rigid_vectors(sites, source, target, model.cutoff_of(within_layer))
        if not len(stencil):
            continue
        own, other = (
            np.hstack([sites.displacements[one], model.features(bonds[one], within_layer)])
            for one in (source, target)
        )
        other = sites.values_at(target, other, sites.points[source] + offsets, stencil)
        vectors = other[..., :3] - own[:, None, :3]
        vectors[..., :2] += offsets[:, None] + stencil
        is_itself = within_layer & ~stencil.any(axis=1)
        vectors[:, is_itself] = 1.0  # Any length will do, since the on-site energy replaces it.
        hoppings = model.hoppings(vectors, own[:, None, 3:], other[..., 3:], within_layer)
        hoppings[:, is_itself] = on_site[source]
        blocks.append(Block(source, target, offsets, stencil, hoppings))
    return blocks


def _rigid_vectors(sites: Sites, source: int, target: int, cutoff: float) -> tuple[Floats, Floats]:
    """Return the offsets and the stencil that hold every pair which may be within the cutoff."""
    own, other = sites.displacements[source], sites.displacements[target]
    if source // 2 == target // 2:
        return np.zeros((len(own), 2)), sites.stencil_within(source, target, 1.05 * cutoff)
    # Where the layers are tilted or nearer than usual, pairs have less than the mean gap along z.
    least_height = 0.8 * abs(other[:, 2].mean() - own[:, 2].mean())
    if least_height > cutoff:
        return np.zeros((0, 2)), np.zeros((0, 2))
    offsets, middle = sites.offsets(source, target), own.mean(axis=0)
    margins = (offsets, (own - middle)[:, :2], (other - middle)[:, :2])
    margin = sum(np.linalg.norm(one, axis=1).max() for one in margins)
    radius = np.sqrt(cutoff**2 - least_height**2) + margin
    return offsets, _lattice_vectors(sites.lattices[target // 2], radius)


def tunnellings(sites: Sites, blocks: Sequence[Block], lower: int) -> tuple[float, float]:
    """Return w_AA and w_AB above a layer, in eV.

    Each is the size of the matrix element between the two layers' Bloch waves, on the same or on
    opposite sublattices. It is taken midway between their Dirac points, as a mean over the three.
    """
    corners = sites.dirac_points()[lower : lower + 2]
    # A rotation by 60° swaps a layer's sublattices, and with them the sign of K · (a1 + a2)/3.
    own_valley = [
        np.sin(one[0] @ a[0]) for one, a in zip(corners, sites.lattices[lower:], strict=False)
    ]
    is_swapped = own_valley[0] * own_valley[1] < 0
    sizes: dict[bool, list[float]] = {True: [], False: []}
    for source, target, offsets, stencil, hoppings in blocks:
        if (source // 2, target // 2) == (lower, lower + 1):
            k = corners.mean(axis=0).T
            elements = (hoppings @ np.exp(1j * stencil @ k) * np.exp(1j * offsets @ k)).mean(axis=0)
            sizes[(source % 2 == target % 2) != is_swapped].append(np.abs(elements).mean())
    return float(np.mean(sizes[True])), float(np.mean(sizes[False]))


class SparseHamiltonian:
    """This holds every hopping between the carbon atoms, which are in the structure's order."""

    def __init__(self, sites: AtomicSites, blocks: Sequence[Block]) -> None:
        self._sites, self._blocks, self.size = sites, blocks, sum(map(len, sites.points))

    @cached_property
    def pairs(self) -> tuple[np.ndarray, ...]:
        """Each hopping's first and second atom, rigid vector in Å and value in eV."""
        sites, pairs = self._sites, []
        starts = np.cumsum([0, *map(len, sites.points)])
        for source, target, offsets, stencil, hoppings in self._blocks:
            atoms, places = np.nonzero(hoppings)
            others = sites.numbers_at(target, sites.points[source] + offsets, stencil)
            first, second = starts[source] + atoms, starts[target] + others[atoms, places]
            vectors, values = offsets[atoms] + stencil[places], hoppings[atoms, places]
            pairs.append((first, second, vectors, values))
            pairs += [(second, first, -vectors, values)] * (source != target)
        return tuple(map(np.concatenate, zip(*pairs, strict=True)))

    def atoms(self) -> Atoms:
        """Return the carbon atoms, in the order of the matrix and each beside its rigid site."""
        sites = self._sites
        positions = np.concatenate(sites.displacements)
        positions[:, :2] += np.concatenate(sites.points)
        layers = np.repeat(np.arange(len(sites.points)) // 2, list(map(len, sites.points)))
        return sheet_atoms(positions, sites.cell, layers, np.full(self.size, "C"))

    def cell_offsets(self) -> Integers:
        """Return the cell (pairs, 2) in which each hopping ends, in units of the cell vectors."""
        points, (first, second, vectors, _) = np.concatenate(self._sites.points), self.pairs
        steps = points[first] + vectors - points[second]
        return np.rint(steps @ np.linalg.inv(self._sites.cell)).astype(np.int64)

    def at(self, k: Floats) -> "scipy.sparse.csc_array":
        """Return H(k) = Σ t exp(ik·d), where d joins the rigid sites and k (2,) is in 1/Å."""
        first, second, vectors, values = self.pairs
        entries = values * np.exp(1j * vectors @ k), (first, second)
        return scipy.sparse.csc_array(entries, shape=(self.size,) * 2)
