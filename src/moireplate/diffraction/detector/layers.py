"""Which two of an image's lattices are the twisted layers."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from moireplate.core.constants import Floats
from moireplate.core.errors import MoireplateError
from moireplate.diffraction.detector.geometry import Geometry, fit_geometry
from moireplate.diffraction.detector.lattices import Lattice
from moireplate.diffraction.detector.maxima import NOT_SPOTS
from moireplate.diffraction.peaks import Peaks, peaks_around
from moireplate.structure.material import GRAPHENE, Material
from moireplate.structure.reflections import spots_up_to

_SPOTS = spots_up_to(4)
#: The layers' lattice constants agree within this. hBN's is 1.8% larger.
_SAME_SIZE, _HBN = 0.009, 0.018
#: The weaker layer has at least this share of the stronger one's intensity.
_BALANCE = 0.15
#: Another crystal with less than this share of a layer's intensity is ignored.
_FAINT = 0.02
#: Peaks this many standard deviations apart are told apart.
_RESOLVED = 3.0


def _is_superlattice(lattice: Lattice, pair: Sequence[Lattice], width: float) -> bool:
    geometry = geometry_of(pair, np.zeros(2))
    bottom = geometry.bases()[0]
    first_ring = _SPOTS[:6] @ lattice.basis
    nearest = first_ring[np.linalg.norm(first_ring - bottom[1], axis=1).argmin()]
    orders = (nearest - bottom[1]) @ np.linalg.inv(geometry.moire_basis())
    off = np.linalg.norm((orders - np.rint(orders)) @ geometry.moire_basis())
    weaker = lattice.strength < min(one.strength for one in pair)
    return bool(weaker and off < width and np.abs(orders).max() < 4.5)


def choose_layers(
    lattices: Sequence[Lattice], width: float, material: Material, given: Mapping[str, Any]
) -> tuple[Sequence[Lattice], list[Lattice]]:
    """The brightest two of the material's size, near any geometry given, and other crystals'."""
    twist, turn = given.get("twist"), given.get("rotation")
    pairs = [
        (one, other)
        for one, other in itertools.combinations(lattices[:12], 2)
        if abs(one.radius / other.radius - 1) < _SAME_SIZE
        and _BALANCE < one.strength / other.strength < 1 / _BALANCE
        and (twist is None or abs(abs(one.twist_from(other)) / twist - 1) < 0.25)
        and (
            turn is None
            or abs((other.rotation + one.twist_from(other) / 2 - turn + 30) % 60 - 30) < 3
        )
    ]
    if not pairs:
        raise _one_layer(lattices, width, twist, turn)
    pairs.sort(key=lambda pair: -min(one.score for one in pair))
    best = _of_the_material(pairs, lattices, width, material, given.get("radius"))
    others = [
        one
        for one in lattices
        if all(one is not own for own in best)
        and one.strength > _FAINT * best[0].strength
        and not _is_superlattice(one, best, width)
    ]
    alike = [
        one
        for one in others
        if abs(one.radius / best[0].radius - 1) < _SAME_SIZE
        and one.score > 0.6 * min(own.score for own in best)
    ]
    if alike and twist is None:
        raise MoireplateError(
            f"The image has {len(alike) + 2} or more lattices of one size: a powder"
            f" pattern, or more"
            " than two layers.",
            f"{NOT_SPOTS} To pick two of the layers, give their --twist.",
        )
    return best, others


def _of_the_material(
    pairs: Sequence[Sequence[Lattice]],
    lattices: Sequence[Lattice],
    width: float,
    material: Material,
    radius: float | None,
) -> Sequence[Lattice]:
    """The first pair, unless the size of another lattice shows that pair to be of a cap."""
    best = pairs[0]

    def size(one: Lattice) -> float:
        return 2 * one.radius / (best[0].radius + best[1].radius) - 1

    if material.thickness:
        return next((pair for pair in pairs if size(pair[0]) < -0.1), best)
    # Graphene has the wider rings, and hBN the narrower.
    expected = _HBN if material.crystal == GRAPHENE.name else -_HBN
    truer = [
        one
        for one in lattices
        if abs(size(one) - expected) < _HBN / 3
        and one.strength > _FAINT * best[0].strength
        and (one.matches >= 0).sum() >= 8
        and not _is_superlattice(one, best, width)
        # Ringing, as from compression, follows a bright peak closely.
        and (
            one.strength > 0.2 * best[0].strength
            or min(abs(one.twist_from(own)) for own in best) > _least_twist(one, width)
        )
    ]
    for pair in pairs[1:]:
        if any(one is own for one in truer for own in pair) and all(
            abs(size(one) - expected) < _HBN / 2 for one in pair
        ):
            return pair
    if truer and not (radius and abs(best[0].radius / radius - 1) < _HBN / 3):
        other = "hBN" if expected > 0 else "graphene"
        raise MoireplateError(
            f"By the size of their rings, the image's two twisted lattices are {other}. Beside them"
            f" it shows one of {material.name}: a monolayer, or layers that are not resolved, as at"
            f" any twist below about {_least_twist(best[0], width):.2g}°.",
            f"Use a longer camera length. To fit the {other}, give --material {other}.",
        )
    return best


def _least_twist(lattice: Lattice, width: float) -> float:
    return math.degrees(_RESOLVED * width / lattice.radius)


def _one_layer(
    lattices: Sequence[Lattice], width: float, twist: float | None, turn: float | None
) -> MoireplateError:
    least = _least_twist(lattices[0], width)
    if (twist or 0) > least or turn is not None:
        return MoireplateError(
            "The image has no two layers at the twist or rotation given.", "Leave those out."
        )
    return MoireplateError(
        "The image shows one lattice of each size: it is a monolayer, or its layers' peaks overlap"
        f" and are not resolved, as at any twist below about {least:.2g}°.",
        "For a bilayer, use a longer camera length or a more parallel beam.",
    )


def geometry_of(pair: Sequence[Lattice], centre: Floats) -> Geometry:
    """The layer at the smaller angle is called the bottom one. The pattern cannot tell."""
    bottom, top = pair if pair[1].twist_from(pair[0]) > 0 else pair[::-1]
    twist = top.twist_from(bottom)
    start = Geometry(centre, bottom.radius, (bottom.rotation + twist / 2 + 30) % 60 - 30, twist)
    peaks = Peaks.joined(peaks_around(spot, 0) for spot in _SPOTS[:6])
    targets = []
    for expected, lattice in zip(start.positions(peaks) - centre, itertools.cycle((bottom, top))):
        ring = _SPOTS[:6] @ lattice.basis
        targets.append(centre + ring[np.linalg.norm(ring - expected, axis=1).argmin()])
    return fit_geometry(start, peaks, np.array(targets), np.ones(len(targets)))
