"""An image's maxima, the hexagonal lattices among them, and which two are the twisted layers."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy

from moireplate.core.constants import Flags, Floats, Integers
from moireplate.core.errors import MoireplateError
from moireplate.diffraction.detector.cleaning import CleanedImage
from moireplate.diffraction.detector.geometry import Geometry, fit_geometry
from moireplate.diffraction.peaks import Peaks, peaks_around
from moireplate.structure.brillouin import RECIPROCAL, spots_up_to
from moireplate.structure.geometry import rotation
from moireplate.structure.material import GRAPHENE, Material

_MOST, _FOR_CENTRE = 1500, 150
#: A maximum counts from this many standard deviations of the noise.
_SIGNIFICANT = 6.0
#: A spot is a disc if its outline at 40% of its height holds this share of the area of that at 15%.
#: A Gaussian's holds 0.48. Where two discs overlap, each alone has half the height.
_FLAT = 0.7
#: The area of a spot's saturated top, in squared standard deviations.
_LARGEST_TOP = 500
_NOT_SPOTS = "Give a spot pattern of one twisted bilayer, from a smaller area if need be."

_SPOTS = spots_up_to(4)
_SEEDS = 120
#: A lattice with no first ring counts as this much weaker than its other peaks.
_OUTER = 0.25
#: A cap's lattice constant in Å, between those of graphene and hBN.
_CAP = 2.48
#: The layers' lattice constants agree within this. hBN's is 1.8% larger.
_SAME_SIZE, _HBN = 0.009, 0.018
#: The weaker layer has at least this share of the stronger one's intensity.
_BALANCE = 0.15
#: Another crystal with less than this share of a layer's intensity is ignored.
_FAINT = 0.02
#: Peaks this many standard deviations apart are told apart.
_RESOLVED = 3.0


class Maxima(NamedTuple):
    """The maxima are sorted by height. Positions (peaks, 2) and the width σ are in pixels."""

    positions: Floats
    heights: Floats
    width: float


def find_maxima(image: CleanedImage) -> Maxima:
    """Find peaks by a difference of Gaussians, which is narrow enough to separate close ones."""
    scale = max(0.6 * image.width, 0.6)
    values = image.values
    is_lit = image.usable
    if image.saturated.any():
        values, is_lit = _with_domes(image)
    response = scipy.ndimage.gaussian_filter(values, scale) - scipy.ndimage.gaussian_filter(
        values, 1.7 * scale
    )
    inner = np.s_[2:-2, 2:-2]
    limit = _SIGNIFICANT * 0.16 / scale * np.sqrt(image.variance[inner])
    rows, columns = np.add(np.nonzero((response[inner] > limit) & is_lit[inner]), 2)
    down, along = np.indices((3, 3)) - 1
    near = response[rows[:, None, None] + down, columns[:, None, None] + along].astype(float)
    tops = np.flatnonzero(near[:, 1, 1] >= near.max(axis=(1, 2), initial=-np.inf))
    tops = tops[np.argsort(-near[tops, 1, 1], kind="stable")[:_MOST]]
    if len(tops) < 4:
        raise MoireplateError(
            "The image has no diffraction spots above its noise: it is blank, or a real-space"
            " image.",
            "Check the file and the frame, or expose for longer.",
        )
    near, heights = near[tops], near[tops, 1, 1]
    xx, yy = (2 * heights - line[:, 0] - line[:, 2] + 1e-30 for line in (near[:, 1], near[:, :, 1]))
    xy = (near[:, 0, 0] + near[:, 2, 2] - near[:, 0, 2] - near[:, 2, 0]) / 4
    _refuse_other_images(heights, np.hypot(xx - yy, 2 * xy) / (xx + yy), response)
    x = columns[tops] + (near[:, 1, 2] - near[:, 1, 0]) / (2 * xx)
    y = rows[tops] + (near[:, 2, 1] - near[:, 0, 1]) / (2 * yy)
    return Maxima(np.column_stack([x, y]), heights, image.width)


def _with_domes(image: CleanedImage) -> tuple[Floats, Flags]:
    """Return the values with a dome on each flat top, and where a peak may be.

    A flat top would respond at its rim. A saturated ring or halo has no peak.
    """
    labels, count = scipy.ndimage.label(image.saturated)
    sizes = np.bincount(labels[image.saturated], minlength=count + 1)
    is_broad = (sizes > _LARGEST_TOP * image.width**2)[labels]
    depth = scipy.ndimage.distance_transform_cdt(image.saturated & ~is_broad, "taxicab")
    dome = 1 + (depth.clip(max=5 * image.width) / image.width).astype(np.float32) ** 2
    near_broad = scipy.ndimage.maximum_filter(is_broad, 7) if is_broad.any() else is_broad
    return image.values * dome, (image.usable | image.saturated) & ~near_broad


def _refuse_other_images(heights: Floats, elongation: Floats, response: Floats) -> None:
    bright = heights > 0.3 * heights[min(12, len(heights) - 1)]
    if bright.sum() > 40 and np.median(elongation[bright]) > 0.65:
        raise MoireplateError(
            "The image has rings or fringes, not spots: it is a powder pattern or a"
            " real-space image.",
            _NOT_SPOTS,
        )
    # Between diffraction spots there is nothing but noise, and an image has contrast all over.
    contrast = np.median(np.abs(response[::3, ::3])) / heights[min(12, len(heights) - 1)]
    if bright.sum() > 400 or (bright.sum() > 80 and contrast > 0.05):
        raise MoireplateError(
            "The image has bright peaks all over: it is a real-space image, or a powder pattern.",
            _NOT_SPOTS,
        )


def has_discs(image: CleanedImage) -> bool:
    """Tell whether the spots are a convergent beam's discs, and not sharp peaks, rings or atoms."""
    side = min(image.values.shape)
    smooth = scipy.ndimage.uniform_filter(image.values, 3)
    excess = smooth - scipy.ndimage.grey_opening(smooth, max(side // 5, 3))
    labels, _ = scipy.ndimage.label(excess > 4 * np.sqrt(image.variance))
    are_discs = []
    for number, box in enumerate(scipy.ndimage.find_objects(labels), start=1):
        spot = np.where(labels[box] == number, excess[box], 0)
        body, foot = ((spot > share * spot.max()).sum() for share in (0.4, 0.15))
        if foot * image.binning**2 > 30:
            is_round = max(spot.shape) < 2 * min(spot.shape) and foot > 0.4 * spot.size
            are_discs.append(is_round and body > _FLAT * foot and not image.saturated[box].any())
    # An image of atoms has hundreds of spots.
    return 6 <= sum(are_discs) <= 100 and 2 * sum(are_discs) > len(are_discs)


def find_centre(maxima: Maxima, near: Floats | None = None) -> Floats:
    """Return the midpoint of the most pairs of bright peaks, which needs no direct beam."""
    positions, weights = maxima.positions[:_FOR_CENTRE], np.sqrt(maxima.heights[:_FOR_CENTRE])
    first, second = np.triu_indices(len(positions), 1)
    apart = np.linalg.norm(positions[first] - positions[second], axis=1)
    middles = (positions[first] + positions[second]) / 2
    kept = apart > 0.15 * np.median(apart)
    if near is not None:
        kept &= np.linalg.norm(middles - near, axis=1) < 3 + 0.02 * np.median(apart)
        if kept.sum() < 3:
            return near
    middles, first, second = middles[kept], first[kept], second[kept]
    weaker, stronger = np.sort([weights[first], weights[second]], axis=0)
    votes = weaker * np.sqrt(weaker / stronger)
    tree = scipy.spatial.KDTree(middles)
    groups = tree.query_ball_point(middles, max(0.5 * maxima.width, 0.6))
    best = groups[np.argmax([votes[group].sum() for group in groups])]
    return np.average(middles[best], axis=0, weights=votes[best])


@dataclass(frozen=True)
class Lattice:
    #: b1 and b2 as rows, in pixels.
    basis: Floats
    #: For each of the three rings' 18 spots, the maximum found there, or −1.
    matches: Integers
    #: A typical height on the first ring.
    strength: float
    score: float

    @property
    def radius(self) -> float:
        return math.sqrt(abs(np.linalg.det(self.basis) / np.linalg.det(RECIPROCAL)))

    @property
    def rotation(self) -> float:
        (xx, xy), (yx, yy) = np.linalg.solve(RECIPROCAL, self.basis)
        return math.degrees(math.atan2(xy - yx, xx + yy))

    def twist_from(self, other: "Lattice") -> float:
        return _reduced(self.rotation - other.rotation)


def _reduced(angle: float) -> float:
    """Return the angle from −30° to 30° that is equivalent in a hexagonal lattice."""
    return (angle + 30) % 60 - 30


def _trial_bases(points: Floats, tree: "scipy.spatial.KDTree") -> Floats:
    """Return bases (trials, 2, 2) that put a bright peak, and one 60° on, on each of the rings."""
    sixth = rotation(np.pi / 3)[:2, :2].T
    seeds = points[:_SEEDS]
    nearby = tree.query_ball_point(
        seeds @ sixth, 0.07 * np.linalg.norm(seeds, axis=1), return_sorted=True
    )
    pairs = np.array(
        [(p, points[j]) for p, near in zip(seeds, nearby, strict=True) for j in near[:3]]
    )
    to_basis = [RECIPROCAL @ np.linalg.inv([k, k @ sixth]) for k in _SPOTS[::6] @ RECIPROCAL]
    return (np.array(to_basis)[:, None] @ pairs.reshape(-1, 2, 2)).reshape(-1, 2, 2)


def _candidates(maxima: Maxima, centre: Floats) -> list[Lattice]:
    points = maxima.positions - centre
    tree, heights = scipy.spatial.KDTree(points), np.append(maxima.heights, 0.0)
    bases = _trial_bases(points, tree)
    bases = bases[np.linalg.norm(bases, axis=2).min(axis=1) > 10 * maxima.width]
    for slack in (1.5, 1.2, 0.9):
        distances, matches = tree.query(_SPOTS @ bases)
        found = distances < max(slack * maxima.width, 1.0)
        weighted = (_SPOTS * (found[..., None] + 1e-6)).swapaxes(1, 2)
        bases = np.linalg.solve(
            weighted @ _SPOTS,
            weighted @ np.where(found[..., None], points[matches], _SPOTS @ bases),
        )
    matches[~found] = -1
    # The first ring counts most: only there are the Bragg peaks always the brightest.
    scores = np.sqrt(heights[matches]) @ np.repeat([1.0, 0.5, 0.5], 6)
    directions = found[:, :6].reshape(-1, 2, 3).any(axis=1).sum(axis=1)
    by_ring = found.reshape(-1, 3, 6).sum(axis=2)
    has_first = (directions >= 2) & (by_ring[:, 0] >= 3) & (by_ring.sum(axis=1) >= 5)
    # The first ring can be saturated, or lost in an amorphous ring.
    plausible = has_first | (by_ring[:, 1:] >= 4).all(axis=1)

    def strength(n: int) -> float:
        own = heights[matches[n]]
        return float(
            np.median(own[:6][found[n, :6]]) if has_first[n] else _OUTER * np.median(own[found[n]])
        )

    ranked = np.argsort(-scores, kind="stable")
    return [
        Lattice(bases[n], matches[n], strength(n), scores[n]) for n in ranked[plausible[ranked]]
    ]


def find_lattices(
    maxima: Maxima, centre: Floats, material: Material, radius: float | None = None
) -> list[Lattice]:
    """Return the distinct lattices of the material's size, best first, superlattices included."""
    candidates = _candidates(maxima, centre)
    if radius is None and candidates:
        # The second and the third ring are first rings of sparser lattices, and can be brighter.
        best = candidates[0]
        denser = [
            one
            for one in candidates
            if min(abs(best.radius / one.radius / n - 1) for n in (3**0.5, 2)) < 0.03
            and one.strength > 0.05 * best.strength
        ]
        best = (denser or candidates)[0]
        # Beside a dichalcogenide, a cap of hBN or a film of graphene can be the brightest.
        share = _CAP / material.lattice_constant
        inner = [
            one
            for one in candidates
            if share < 0.9 and abs(one.radius / best.radius / share - 1) < 0.03
        ]
        radius = (inner or [best])[0].radius
    lattices: list[Lattice] = []
    taken: set[int] = set()
    for one in candidates:
        own = set(one.matches[one.matches >= 0].tolist())
        size = one.radius / (radius or 1)
        is_cap = abs(size * _CAP / material.lattice_constant - 1) < 0.03
        if (abs(size - 1) < 0.06 or is_cap) and len(own & taken) <= len(own) / 5:
            lattices.append(one)
            taken |= own
    if not lattices:
        raise MoireplateError(
            "The image's peaks form no hexagonal lattice about a centre: it is a real-space image,"
            " or a pattern of something else.",
            f"{_NOT_SPOTS} If it is one, give --centre and --radius.",
        )
    return lattices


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
    """Return the brightest two lattices near any geometry given, and those of other crystals."""
    twist, angle = given.get("twist"), given.get("rotation")
    pairs = [
        (one, other)
        for one, other in itertools.combinations(lattices[:12], 2)
        if abs(one.radius / other.radius - 1) < _SAME_SIZE
        and _BALANCE < one.strength / other.strength < 1 / _BALANCE
        and (twist is None or abs(abs(one.twist_from(other)) / twist - 1) < 0.25)
        and (angle is None or abs(_reduced(other.rotation + one.twist_from(other) / 2 - angle)) < 3)
    ]
    if not pairs:
        raise _one_layer(lattices, width, twist, angle)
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
            f"The image has {len(alike) + 2} or more lattices of one size: a powder pattern, or"
            " more than two layers.",
            f"{_NOT_SPOTS} To pick two of the layers, give their --twist.",
        )
    return best, others


def _of_the_material(
    pairs: Sequence[Sequence[Lattice]],
    lattices: Sequence[Lattice],
    width: float,
    material: Material,
    radius: float | None,
) -> Sequence[Lattice]:
    """Return the first pair, unless another lattice's size shows that pair to be of a cap."""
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
    lattices: Sequence[Lattice], width: float, twist: float | None, angle: float | None
) -> MoireplateError:
    least = _least_twist(lattices[0], width)
    if (twist or 0) > least or angle is not None:
        return MoireplateError(
            "The image has no two layers at the twist or rotation given.", "Leave those out."
        )
    return MoireplateError(
        "The image shows one lattice of each size: it is a monolayer, or its layers' peaks overlap"
        f" and are not resolved, as at any twist below about {least:.2g}°.",
        "For a bilayer, use a longer camera length or a more parallel beam.",
    )


def geometry_of(pair: Sequence[Lattice], centre: Floats) -> Geometry:
    """Return a pair's geometry, calling the layer at the smaller angle the bottom one."""
    bottom, top = pair if pair[1].twist_from(pair[0]) > 0 else pair[::-1]
    twist = top.twist_from(bottom)
    start = Geometry(centre, bottom.radius, _reduced(bottom.rotation + twist / 2), twist)
    peaks = Peaks.joined(peaks_around(spot, 0) for spot in _SPOTS[:6])
    targets = []
    for expected, lattice in zip(start.positions(peaks) - centre, itertools.cycle((bottom, top))):
        ring = _SPOTS[:6] @ lattice.basis
        targets.append(centre + ring[np.linalg.norm(ring - expected, axis=1).argmin()])
    return fit_geometry(start, peaks, np.array(targets), np.ones(len(targets)))
