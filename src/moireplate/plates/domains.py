"""What 4D-STEM measures of a moiré: the rotation and size of AA, the walls, and the areas.

The definitions are those of Kazmierczak et al., Nat. Mater. 20, 956 (2021). Everything is in the
frame of the plate basis, so a positive rotation adds to the twist.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from moireplate.core.constants import Complexes, Floats, Integers
from moireplate.plates.deformation import Deformation, moire_between
from moireplate.plates.fourier import wave_amplitudes, wave_sum, with_gradient
from moireplate.plates.stacking import AA_REACH, REGIONS, SP_REACH, Contact, region_of
from moireplate.structure.geometry import (
    HEXAGONAL,
    area_of,
    obtuse_basis,
    orders_within,
    reciprocal_vectors,
    sixth_turns,
)
from moireplate.structure.material import Material
from moireplate.structure.stack import Stack

#: In 1/Å. Shorter waves are the atoms' graininess, which no probe of a nanometre resolves.
_SHORTEST_WAVE = 1.0
#: Two Fibonacci numbers. Their lattice covers a cell evenly, and follows the direction of no wall.
_POINTS, _STRIDE = 46368, 28657
#: The places along a ray at which an edge is looked for. They crowd where small twists have it.
_ALONG_RAY = np.append(0, np.geomspace(1e-3, 1, 150))
_RAYS = 24
#: A wall's profile is the mean over this length of it, in Å, or else over this share.
_WALL_STRETCH, _WALL_SHARE, _CUTS = 30.0, 0.3, 5


class Domains(NamedTuple):
    """Under the names of summary.csv. What has no meaning for a stack is NaN."""

    #: Of the upper layer against the lower one, at the centre of AA.
    aa_rotation_deg: float
    #: Of the circle with the area of the AA region.
    aa_radius_A: float
    #: Of the SP region, across the middle of a wall between AB and BA. It is the mean of the three.
    soliton_width_A: float
    #: The regions' shares of the moiré.
    area_aa: float
    area_ab: float
    area_ba: float
    area_sp: float
    #: Half the difference of the principal strains, at its largest in either layer.
    shear_strain_max: float


def has_walls(lower: Material, upper: Material, is_antiparallel: bool) -> bool:
    """Whether AB and BA are alike, or nearly. If not, the domains are hexagons of one stacking."""
    return lower.has_half_turn == upper.has_half_turn and not is_antiparallel


@dataclass(frozen=True)
class MoireWaves:
    """The in-plane displacement of an interface's two layers, Re Σ amplitude · exp(iG·r)."""

    #: (2, 2, 2): the lower and the upper layer's a1 and a2, in Å. They have AA at the origin.
    lattices: Floats
    #: (waves, 2), of the moiré between them.
    orders: Integers
    #: (layer, waves, 2), in Å.
    amplitudes: Complexes

    @classmethod
    def of(cls, deformation: Deformation) -> "MoireWaves":
        """A cell of several moirés gives their mean."""
        basis = obtuse_basis(deformation.cell)
        first_waves = np.linalg.norm(reciprocal_vectors(basis @ deformation.cell), axis=1).max()
        within = orders_within(max(_SHORTEST_WAVE, 1.5 * first_waves), basis @ deformation.cell)
        orders = np.rint(within @ np.linalg.inv(basis).T).astype(np.int64)
        orders = orders[deformation.resolves(orders)]
        fractions = deformation.sites @ np.linalg.inv(deformation.cell)
        pair = (deformation.layers == deformation.interface + side for side in (0, 1))
        amplitudes = [
            wave_amplitudes(fractions[atoms], deformation.displacements[atoms, :2], orders)
            for atoms in pair
        ]
        return cls(deformation.pair, orders, np.array(amplitudes))

    @property
    def cell(self) -> Floats:
        return moire_between(self.lattices)

    @property
    def from_stacking(self) -> Floats:
        """(2, 2): the rigid layers have the stacking s at the point s @ this."""
        return np.linalg.inv(np.subtract(*np.linalg.inv(self.lattices)))

    def with_gradients(self) -> Complexes:
        """(layer, waves, 6)."""
        wave_vectors = self.orders @ reciprocal_vectors(self.cell)
        return np.array([with_gradient(layer, wave_vectors) for layer in self.amplitudes])

    def stacking(self, points: Floats, relative: Floats | None = None) -> Floats:
        """(..., 2), at `points` (..., 2). `relative` is their displacement, if that is known."""
        flat = points.reshape(-1, 2)
        if relative is None:
            difference = self.amplitudes[1] - self.amplitudes[0]
            relative = wave_sum(flat @ np.linalg.inv(self.cell), difference, self.orders)
        contact = Contact(self.lattices, np.zeros((2, 2)))
        return contact.stacking(flat, relative).reshape(points.shape)


def domains_of(waves: MoireWaves, with_walls: bool = True) -> Domains:
    centre, gradient = _at_aa(waves)
    areas, shear = _over_the_cell(waves)
    rotation = math.degrees(gradient[1, 0] - gradient[0, 1]) / 2
    width = _soliton_width(waves, centre) if with_walls else math.nan
    aa, ab, ba, sp = areas.tolist()
    return Domains(rotation, _aa_radius(waves, centre), width, aa, ab, ba, sp, shear)


def _at_aa(waves: MoireWaves) -> tuple[Floats, Floats]:
    """Its centre, and the relative displacement's gradient (2, 2) there.

    Without symmetry the centre lies a little off the rigid one, and Newton's method finds it.
    """
    lower, upper = waves.with_gradients()
    wave_vectors, centre = waves.orders @ reciprocal_vectors(waves.cell), np.zeros(2)
    lattice, longest_step = waves.lattices.mean(axis=0), 0.02 * math.sqrt(area_of(waves.cell))
    for _ in range(20):
        values = (np.exp(1j * wave_vectors @ centre) @ (upper - lower)).real
        gradient, shift = values[2:].reshape(2, 2), waves.stacking(centre, values[:2]) @ lattice
        if np.linalg.norm(shift) < 1e-4:
            break
        slope = np.linalg.inv(waves.from_stacking) @ lattice + gradient.T
        step = -shift @ np.linalg.pinv(slope)
        centre = centre + step * min(1.0, longest_step / float(np.linalg.norm(step)))
    return centre, gradient


def _first_crossing(values: Floats, level: float) -> Floats:
    """(rays,): where `values` (rays, along the ray) first rise past a level, from 0 to 1."""
    after = (values > level).argmax(axis=1).clip(min=1)
    low, high = np.take_along_axis(values, after[:, None] + [-1, 0], axis=1).T
    start, end = _ALONG_RAY[after - 1], _ALONG_RAY[after]
    is_crossed = (low <= level) & (high > level)
    share = (level - low) / np.where(is_crossed, high - low, np.nan)
    return start + share * (end - start)


def _aa_radius(waves: MoireWaves, centre: Floats) -> float:
    """From rays that are evenly spread in the rigid stacking, so any moiré's shape suits them."""
    angles = 2 * np.pi * (np.arange(_RAYS) + 0.5) / _RAYS
    to_space = np.linalg.solve(HEXAGONAL, waves.from_stacking).astype(float)
    # As far as a lattice vector's three quarters, which is well into the next AA region.
    ends = 0.75 * np.column_stack([np.cos(angles), np.sin(angles)]) @ to_space
    stackings = waves.stacking(centre + _ALONG_RAY[:, None] * ends[:, None])
    edges = 0.75 * _first_crossing(np.linalg.norm(stackings @ HEXAGONAL, axis=-1), AA_REACH)
    return math.sqrt(float(np.mean(edges**2)) * area_of(to_space))


def _soliton_width(waves: MoireWaves, centre: Floats) -> float:
    """A wall runs from AA to AA. It is cut on the line from the centre of BA to that of AB."""
    widths = []
    for third in range(3):
        turn = sixth_turns(2 * third)
        wall, across = np.array([[1, 0], [-1 / 6, 1 / 3]]) @ turn @ waves.from_stacking
        length = float(np.linalg.norm(wall))
        places = (np.arange(_CUTS) + 0.5) / _CUTS - 0.5
        middles = centre + np.outer(0.5 + places * min(_WALL_STRETCH / length, _WALL_SHARE), wall)
        steps = np.array([-_ALONG_RAY, _ALONG_RAY])[..., None] * across
        profile = waves.stacking(middles[:, None, None] + steps).mean(axis=0)
        # With the wall's lattice vector along x, the two nearest AA stackings are at 0 and 1.
        x, y = np.moveaxis(profile @ np.linalg.inv(turn) @ HEXAGONAL, -1, 0)
        directions = np.arctan2(y, np.minimum(x, 1 - x)) * [[-1], [1]]
        to_wall = area_of(np.array([wall, across])) / length
        widths.append(_first_crossing(directions, SP_REACH).sum() * to_wall)
    return float(np.mean(widths))


def _over_the_cell(waves: MoireWaves) -> tuple[Floats, float]:
    """The regions' shares and the largest shear. On this lattice a series is one FFT."""
    lower, upper = waves.with_gradients()
    both = np.array([lower, upper])
    shears = np.stack([both[..., 2] - both[..., 5], both[..., 3] + both[..., 4]], axis=-1) / 2
    spectrum = np.zeros((6, _POINTS), dtype=complex)
    bins = (waves.orders[:, 0] + _STRIDE * waves.orders[:, 1]) % _POINTS
    np.add.at(spectrum.T, bins, np.hstack([(upper - lower)[:, :2], *shears]))
    values = np.fft.ifft(spectrum, norm="forward").real
    fractions = np.outer(np.arange(_POINTS), [1, _STRIDE]) % _POINTS / _POINTS
    regions = region_of(waves.stacking(fractions @ waves.cell, values[:2].T))
    largest = np.sqrt((values[2::2] ** 2 + values[3::2] ** 2).max())
    return np.bincount(regions, minlength=len(REGIONS)) / _POINTS, float(largest)


def domain_columns(deformation: Deformation, stack: Stack) -> dict[str, float]:
    """Of the moiré that a stack's deformation is seen on."""
    interface = stack.interfaces[deformation.interface]
    materials = interface.lower.material, interface.upper.material
    with_walls = has_walls(*materials, interface.is_antiparallel)
    return domains_of(MoireWaves.of(deformation), with_walls)._asdict()
