"""Atoms that are in a stack's own order already, as those of `build` and `relax` are.

One crystal has many descriptions: graphene turned by 59° is also graphene turned by −1°. The
geometry settles the crystal, and the order only which of its descriptions is kept.
"""

import itertools
from dataclasses import replace

import numpy as np

from moireplate.core.constants import Floats
from moireplate.structure.geometry import SIXTH_TURN, nearest_image
from moireplate.structure.layer import Layer, as_supercell
from moireplate.structure.recognition import Recognition
from moireplate.structure.structure import Structure

#: In Å: how far an atom may be from its site, and a whole layer, which is half a shift's step.
_MOST_DISPLACEMENT, _MOST_SLIDE = 1.2, 0.7


def as_numbered(found: Recognition, positions: Floats, cell: Floats) -> Structure | None:
    """The very `positions` (N, 3) and `cell` (3, 3) in which `found` was recognised.

    None unless they lie in the xy plane, in a stack's order and about its origin.
    """
    stack, plane = found.structure.stack, cell[:2, :2].copy()
    in_order = np.array_equal(found.structure.layers[found.places], found.structure.layers)
    if not in_order or cell[:2, 2].any() or np.linalg.det(plane) <= 0:
        return None
    on_found_cell = np.rint(plane @ found.frame[:2, :2] @ np.linalg.inv(found.structure.cell))
    layers = []
    for layer, atoms in zip(stack.layers, stack.members, strict=True):
        in_plane = replace(layer, supercell=as_supercell(on_found_cell @ layer.matrix))
        if (numbered := _numbered_like(in_plane, positions[atoms, :2], plane)) is None:
            return None
        layers.append(numbered)
    return Structure(replace(stack, layers=tuple(layers)), positions.copy(), plane)


def _numbered_like(layer: Layer, points: Floats, cell: Floats) -> Layer | None:
    """The layer with that a1 and shift which put its sites at `points` (N, 2), one by one."""
    for shift, sixths in itertools.product(range(3), (0, 1, 5, 2, 4, 3)):
        matrix = layer.matrix @ np.linalg.matrix_power(SIXTH_TURN, sixths)
        other = Layer(layer.material, as_supercell(matrix), shift)
        offsets = nearest_image(points - other.fractions() @ cell, cell)
        is_near = np.abs(offsets).max() < _MOST_DISPLACEMENT
        if is_near and np.linalg.norm(offsets.mean(axis=0)) < _MOST_SLIDE:
            return other
    return None
