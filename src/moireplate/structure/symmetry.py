"""The operations that map a stack onto itself, found from its integer sites.

The default bilayer has D3 when it is free and C3 on a substrate. A free mirror-symmetric trilayer
has C3h, and a strained stack mostly has none.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from moireplate.core.constants import Flags, Floats, Integers
from moireplate.structure.geometry import (
    MIRROR,
    adjugate,
    in_space,
    nearest_image,
    sixth_turns,
)
from moireplate.structure.layer import Layer
from moireplate.structure.stack import Stack
from moireplate.structure.structure import Structure

#: In Å. Force constants change by 200 eV/Å² per Å, and flexural modes feel 1e-5.
_TOLERANCE = 2e-8
#: The point group of a hexagonal lattice, in units of a1 and a2. Turns by 120° come first.
_POINT_GROUP = [
    sixth_turns(sixths) @ mirror
    for mirror in (np.eye(2, dtype=np.int64), MIRROR)
    for sixths in (0, 2, 4, 1, 3, 5)
]


@dataclass(frozen=True)
class Symmetry:
    """Operation g turns column vectors by rotations[g] (3×3), and takes atom i to images[g, i]."""

    rotations: Floats
    images: Integers

    def subset(self, kept: Flags | list[bool]) -> "Symmetry":
        return Symmetry(self.rotations[kept], self.images[kept])

    def representatives(self) -> Integers:
        """One atom of each orbit."""
        return np.unique(self.images.min(axis=0))

    def average(self, field: Floats) -> Floats:
        """The symmetric part of a vector per atom, (N, 3)."""
        pulled_back = (
            field.take(image, axis=0) @ turn
            for turn, image in zip(self.rotations, self.images, strict=True)
        )
        return sum(pulled_back, np.zeros_like(field)) / len(self.rotations)

    def average_tensor(self, tensor: Floats) -> Floats:
        """The symmetric part of a strain or a stress: (3, 3), or (2, 2) in the plane."""
        turns = self.rotations[:, : len(tensor), : len(tensor)]
        return (turns.swapaxes(1, 2) @ tensor @ turns).mean(axis=0)


def no_symmetry(atom_count: int) -> Symmetry:
    return Symmetry(np.eye(3)[None], np.arange(atom_count)[None])


def stack_symmetry(stack: Stack, cell: Floats, may_turn_over: bool) -> Symmetry:
    """That of the rigid stack in this cell, with or without what reverses the order of layers."""
    rotations, images = [], []
    for on_cell, turns_over, image in _operations(stack.layers):
        in_plane = np.linalg.solve(cell, on_cell @ cell).astype(float)
        # A cell that is strained as a whole loses some operations.
        is_rigid = np.abs(in_plane @ in_plane.T - np.eye(2)).max() * np.abs(cell).max() < _TOLERANCE
        if is_rigid and (may_turn_over or not turns_over):
            rotations.append(in_space(in_plane.T, -1.0 if turns_over else 1.0))
            images.append(image)
    return Symmetry(np.array(rotations), np.array(images))


def symmetry_of(structure: Structure, may_turn_over: bool) -> Symmetry:
    """Those operations of the rigid stack that the atoms still have, about any origin."""
    whole = stack_symmetry(structure.stack, structure.cell, may_turn_over)

    def holds(turn: Floats, image: Integers) -> bool:
        moved = structure.positions @ turn.T - structure.positions[image]
        return bool(np.abs(nearest_image(moved - moved[0], structure.cell)).max() < _TOLERANCE)

    return whole.subset(
        list(itertools.starmap(holds, zip(whole.rotations, whole.images, strict=True)))
    )


def symmetrised(structure: Structure, symmetry: Symmetry) -> Structure:
    """With this symmetry to the last digit, since any rest would stay in the forces."""
    offsets = structure.offsets()
    centre = offsets.mean(axis=0)
    return structure.at(structure.sites() + (centre + symmetry.average(offsets - centre)))


class _Move(NamedTuple):
    """What an operation does to one layer. `point` takes its a1 and a2 to the target's."""

    source: Layer
    target: Layer
    point: Integers
    turns_over: bool


@lru_cache(maxsize=2)
def _operations(layers: tuple[Layer, ...]) -> list[tuple[Integers, bool, Integers]]:
    """Each one's matrix on the cell vectors, whether it turns the stack over, and its images."""
    starts = np.cumsum([0, *(layer.atom_count for layer in layers)])
    found = []
    for turns_over, point in itertools.product((False, True), _POINT_GROUP):
        places = range(len(layers))[::-1] if turns_over else range(len(layers))
        pairs = [(layer, layers[place]) for layer, place in zip(layers, places, strict=True)]
        if any(source.frozen != target.frozen for source, target in pairs):
            continue
        source, target = pairs[0]
        on_cell = _exact_quotient(
            source.matrix @ point @ adjugate(target.matrix), target.unit_cells
        )
        if on_cell is None:
            continue
        points = [one for pair in pairs if (one := _on_lattice(*pair, on_cell)) is not None]
        if len(points) < len(pairs):
            continue
        moves = [_Move(*pair, point, turns_over) for pair, point in zip(pairs, points, strict=True)]
        for shift in _translations(moves, on_cell):
            parts = [_images(move, shift) for move in moves]
            image = np.concatenate(
                [starts[n] + part for n, part in zip(places, parts, strict=True)]
            )
            found.append((on_cell, turns_over, image))
    return found


def _exact_quotient(numerator: Integers, denominator: int) -> Integers | None:
    return None if (numerator % denominator).any() else numerator // denominator


def _on_lattice(source: Layer, target: Layer, on_cell: Integers) -> Integers | None:
    """The operation from one layer's lattice vectors to the other's, if it is a rigid one."""
    point = _exact_quotient(adjugate(source.matrix) @ on_cell @ target.matrix, source.unit_cells)
    return (
        point
        if point is not None and any(np.array_equal(point, one) for one in _POINT_GROUP)
        else None
    )


def _matches(source: Layer, target: Layer, moved: Integers, turns_over: bool) -> Flags:
    """(..., site of the source, site of the target): whether each of `moved` lands on its like.

    `moved` (..., site of the source, 2) is in thirds of the target's a1 and a2.
    """
    alike = np.array(
        [
            [
                (one.element, one.mass, -one.height if turns_over else one.height)
                == (other.element, other.mass, other.height)
                for other in target.material.sites
            ]
            for one in source.material.sites
        ]
    )
    return alike & ((moved[..., None, :] - target.thirds) % 3 == 0).all(axis=-1)


def _translations(moves: list[_Move], on_cell: Integers) -> Iterator[Floats]:
    """Those, in units of the cell vectors, that take every layer onto its target after the turn."""
    # The first atom can go to any atom of its target.
    source, target, *_ = moves[0]
    shifts = target.fractions() - source.fractions()[0] @ on_cell
    for source, target, point, turns_over in moves:
        thirds = 3 * shifts @ target.matrix
        # A fraction that is not whole is off by at least one part in the number of unit cells.
        is_whole = (np.abs(thirds - np.rint(thirds)) < 1e-9).all(axis=1)
        moved = source.thirds @ point + np.rint(thirds[is_whole]).astype(np.int64)[:, None]
        lands = np.asarray(_matches(source, target, moved, turns_over).any(axis=2))
        shifts = shifts[is_whole][lands.all(axis=1)]
    yield from shifts


def _images(move: _Move, shift: Floats) -> Integers:
    """(atoms of the source,): the target's atom that each one becomes."""
    source, target, point, turns_over = move
    thirds = np.rint(3 * shift @ target.matrix).astype(np.int64)
    moved = source.lattice_points() @ point + thirds
    sites = _matches(source, target, moved[:, 0], turns_over).argmax(axis=1)
    unit_cells = target.cell_numbers((moved - target.thirds[sites, None]) // 3)
    return (sites[:, None] * target.unit_cells + unit_cells).ravel()
