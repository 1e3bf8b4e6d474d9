"""Atoms that are in a stack's own order already, as those of `build` and `relax` are.

One crystal has many descriptions: graphene turned by 59° is also graphene turned by −1°. The
geometry settles the crystal, and the order only which of its descriptions is kept.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from moireplate.core.constants import Floats
from moireplate.structure.geometry import nearest_image, sixth_turns
from moireplate.structure.layer import Layer, as_supercell
from moireplate.structure.recognition import Recognition
from moireplate.structure.structure import Structure

#: In Å: how far an atom may be from its site. A shift moves the sites further, by a bond.
_MOST_DISPLACEMENT = 1.2


class _Description(NamedTuple):
    layer: Layer
    #: (2,): from its sites to the atoms, on average, in Å.
    slide: Floats


def as_numbered(found: Recognition, positions: Floats, cell: Floats) -> Structure | None:
    """The very `positions` (N, 3) and `cell` (3, 3) in which `found` was recognised.

    None unless they lie in the xy plane, in a stack's order and about its origin.
    """
    stack, plane = found.structure.stack, cell[:2, :2].copy()
    in_order = np.array_equal(found.structure.layers[found.places], found.structure.layers)
    if not in_order or cell[:2, 2].any() or np.linalg.det(plane) <= 0:
        return None
    on_found_cell = np.rint(plane @ found.frame[:2, :2] @ np.linalg.inv(found.structure.cell))
    options = []
    for layer, atoms in zip(stack.layers, stack.members, strict=True):
        in_plane = replace(layer, supercell=as_supercell(on_found_cell @ layer.matrix))
        options.append(list(_numbered_like(in_plane, positions[atoms, :2], plane)))
        if not options[-1]:
            return None
    # Atoms that were moved as a whole may be near two descriptions. In one, no layer has slid.
    choices = [
        [min(layer, key=lambda one: _apart(one, bottom)) for layer in options]
        for bottom in options[0]
    ]
    best = min(choices, key=lambda choice: sum(_apart(one, choice[0]) for one in choice))
    layers = tuple(one.layer for one in best)
    return Structure(replace(stack, layers=layers), positions.copy(), plane)


def _apart(one: _Description, other: _Description) -> float:
    return float(np.linalg.norm(one.slide - other.slide))


def _numbered_like(layer: Layer, points: Floats, cell: Floats) -> Iterator[_Description]:
    """The layer with each a1 and shift that put its sites near `points` (N, 2), one by one."""
    for shift, sixths in itertools.product(range(3), (0, 1, 5, 2, 4, 3)):
        matrix = layer.matrix @ sixth_turns(sixths)
        if sixths % 2 and not layer.material.has_half_turn:
            continue
        other = Layer(layer.material, as_supercell(matrix), shift)
        offsets = nearest_image(points - other.fractions() @ cell, cell)
        if np.linalg.norm(offsets, axis=1).max() < _MOST_DISPLACEMENT:
            yield _Description(other, offsets.mean(axis=0))
