"""A stack's energy per atom as a function of its waves: a sum over layers, interfaces and walls.

Vectors in the plane are complex numbers x + iy, and a shear is εxx − εyy + 2i εxy. The derivative
in such a number is likewise that in its real part, plus i times that in its imaginary part.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from numpy.polynomial import chebyshev

from moireplate.continuum.configuration import ConfigurationSpace, Grid
from moireplate.continuum.moire import Moire
from moireplate.continuum.stacking_energy import (
    Attraction,
    Plate,
    StackingEnergy,
    stars,
    term_weights,
)
from moireplate.core.constants import Complexes, Floats
from moireplate.forces.walls import Substrate
from moireplate.structure.brillouin import RECIPROCAL, bragg_length
from moireplate.structure.geometry import HEXAGONAL, stretch_and_angle, turned

#: The stacking energy is evaluated on this many points at a time, which stay in the cache.
_BLOCK = 2048
#: Typical springs, which only scale the unknowns: across a gap in eV/Å⁴, and the least per atom in
#: eV/Å², on a wave and on a whole layer.
_GAP_SPRING, _LEAST_SPRING, _LEAST_UNIFORM_SPRING = 0.06, 1e-6, 1e-3
#: No atom comes nearer to a wall than this, in Å, even in a trial step.
_NEAREST = 0.5


@dataclass(frozen=True, eq=False)
class Parts:
    """The constants of one stack, from the bottom up."""

    moire: Moire
    plates: Sequence[Plate]
    stacking_energies: Sequence[StackingEnergy]
    #: Between layers that do not touch, by their numbers.
    attractions: Mapping[tuple[int, int], Attraction]
    substrate: Substrate
    #: (interface,): the starting gaps in Å, at which the rigidities are taken.
    gaps: Floats
    #: The mean bond of a fixed box in Å, or None for a box that relaxes.
    fixed_bond: float | None

    @property
    def bond_length(self) -> float:
        """The moving layers' mean bond at rest, in Å. The box's strain counts from it."""
        return float(np.mean([one.bond_length for one in self.plates], where=~self.moire.frozen))

    @property
    def is_flat(self) -> bool:
        """Tell whether a bending rigidity or a dependence on the gap is missing."""
        follow_gaps = all(one.follows_gap for one in self.stacking_energies)
        return not (follow_gaps and all(one.bending for one in self.plates))

    @property
    def sites(self) -> Floats:
        """The number of atoms (layer,) in each layer's unit cell."""
        return np.array([len(one.sites) for one in self.moire.materials], dtype=float)

    @property
    def area(self) -> float:
        """The sheet's area for each of the stack's atoms, in Å²."""
        return 3 * math.sqrt(3) / 2 * self.bond_length**2 / self.sites.sum()

    @property
    def shares(self) -> Floats:
        """Each layer's share (layer,) of the atoms."""
        atoms = self.moire.atoms_by_layer
        return atoms / atoms.sum()

    def share_of(self, lower: int, upper: int) -> float:
        """Return what turns an energy per atom of two layers into one per atom of the stack."""
        return float(self.sites[[lower, upper]].sum() / self.sites.sum())

    def starting_heights(self) -> Floats:
        """Return the mid-planes (layer,) in Å. Frozen layers lie as in the rigid cell of atoms."""
        spacings = [touch.bilayer.spacing for touch in self.moire.touches]
        gaps = spacings if self.moire.frozen.any() and not self.is_flat else self.gaps
        bottom = self.substrate.resting_height + self.plates[0].thickness / 2
        heights, rigid = (bottom + np.append(0, np.cumsum(one)) for one in (gaps, spacings))
        # Free layers keep the mean height of the rigid cell, as its atoms do.
        return heights + self.substrate.is_free * (rigid - heights).mean()


class Shape(NamedTuple):
    """A stack's state, or an energy's derivatives in it. Lengths are in Å."""

    #: (layer, T L or Z, mode).
    waves: Floats
    #: (layer,): the mean heights.
    heights: Floats
    #: (interface,): the upper layer's uniform slide over the lower one.
    slides: Complexes
    #: The box's strain, and the cap's height over the top layer's mid-plane.
    strain: float
    clearance: float

    @classmethod
    def unpacked(cls, waves: Floats, uniform: Floats) -> "Shape":
        count = len(waves)
        slides = uniform[count:-2:2] + 1j * uniform[count + 1 : -2 : 2]
        return cls(waves, uniform[:count], slides, uniform[-2], uniform[-1])

    @property
    def cap(self) -> float:
        return self.heights[-1] + self.clearance

    @property
    def uniform(self) -> Floats:
        """All but the waves, as one vector."""
        return np.concatenate([self.heights, self.slides.view(float), self[-2:]])


class Local(NamedTuple):
    """The fields (layer, points) on a grid, or an energy density's derivatives in them."""

    #: These are by interface: the upper layer's displacement against the lower one, in Å.
    shifts: Complexes
    #: In Å.
    heights: Floats
    #: The isotropic strain (εxx + εyy)/2, the shear, and the slope ∇w.
    strains: Floats
    shears: Complexes
    slopes: Complexes


class Stacking:
    """One interface's stacking energy per atom of the stack, at the points of a grid."""

    def __init__(self, parts: Parts, space: ConfigurationSpace, grid: Grid, number: int) -> None:
        self._gsfe = gsfe = parts.stacking_energies[number]
        table = gsfe.stacking * parts.share_of(number, number + 1)
        if len(table) > 2:
            # The plates' energy has the stiffening too, which must not count twice.
            extension, shear, _ = gsfe.stiffening_at(parts.gaps[number])[0]
            table[2, 0, 0] -= 4 * parts.area * (extension - shear)
        if space.is_averaged[number]:
            table[:, 1:] = 0.0
        weights = term_weights(gsfe.has_sines)
        is_used = table[:, 1:].any(axis=(0, 2))
        table, weights = table[:, np.append(True, is_used)], weights[is_used]
        self._spots, weights = (
            np.concatenate(stars())[weights.any(axis=0)],
            weights[:, weights.any(axis=0)],
        )
        slope = np.zeros_like(table)
        if gsfe.follows_gap:
            slope[..., :-1] = chebyshev.chebder(table, scl=2 / np.ptp(gsfe.gaps), axis=-1)
        #: (energy or its slope in the gap, power of the stretch, term, Chebyshev order).
        self._table = np.array([table, slope])

        bond = (parts.plates[number].bond_length + parts.plates[number + 1].bond_length) / 2
        mean = np.linalg.solve(HEXAGONAL, parts.moire.pairs[number].mean(axis=0))
        #: The two layers' mean b1 and b2, in 1/Å.
        self._reciprocal = turned(bragg_length(bond) * RECIPROCAL, stretch_and_angle(mean)[1])
        k = self._spots @ self._reciprocal
        factors = np.concatenate([weights, 1j * k[:, 0] * weights, 1j * k[:, 1] * weights])
        #: This takes the spots' cosines and sines to the terms, and to their slopes in x and y.
        self._factors = np.hstack([factors.real, -factors.imag])
        rigid = space.windings[number] @ grid.fractions.T + space.offsets[number][:, None]
        self._rigid_phases = 2 * np.pi * rigid

        first = self._table[0, 0, 1:] @ chebyshev.chebvander(0.0, table.shape[-1] - 1)[0]
        stiffest = np.linalg.norm(first) * bragg_length(bond) ** 2
        #: Roughly its curvature in the shift, in eV/Å². Untwisted layers sit in a minimum.
        self.spring = float(stiffest) * (0.3 if space.windings[number].any() else 0.5)

    def __call__(
        self, shifts: Complexes, gaps: Floats, strains: Floats
    ) -> tuple[Floats, Complexes, Floats, Floats]:
        """Return the energy at each point, and its derivatives in the shift, gap and strain."""
        phases = self._rigid_phases + self._reciprocal @ [shifts.real, shifts.imag]
        blocks = (slice(n, n + _BLOCK) for n in range(0, len(gaps), _BLOCK))
        found = np.hstack([self._block(phases[:, b], gaps[b], strains[b]) for b in blocks])
        energy, along_x, along_y, by_gap, by_strain = found
        return energy, along_x + 1j * along_y, by_gap, by_strain

    def _block(self, phases: Floats, gaps: Floats, strains: Floats) -> Floats:
        # Each spot's wave is a product of powers, from −3 to 3, of those of b1 and b2.
        one = np.cos(phases) + 1j * np.sin(phases)
        two = one * one
        three = two * one
        powers = np.array(
            [np.ones_like(one), one, two, three, three.conj(), two.conj(), one.conj()]
        )
        waves = powers[self._spots[:, 0], 0] * powers[self._spots[:, 1], 1]
        terms = self._factors @ np.concatenate([waves.real, waves.imag])
        terms = terms.reshape(3, -1, len(gaps))

        # A trial step may leave the table, and a steep parabola sends it back.
        table, beyond = self._table, gaps - gaps.clip(*self._gsfe.gaps)
        orders = chebyshev.chebvander(self._gsfe.scaled_gap(gaps - beyond), table.shape[-1] - 1)
        at_gap = (table.reshape(-1, table.shape[-1]) @ orders.T).reshape(*table.shape[:-1], -1)
        by_power = at_gap[:, :, 0] + np.einsum("dsrp,rp->dsp", at_gap[:, :, 1:], terms[0])
        (energy, by_gap), by_term, by_strain = by_power[:, 0], at_gap[0, 0, 1:], 0 * strains
        if table.shape[1] > 1:
            energy, by_gap = by_power[:, 0] + strains * (by_power[:, 1] + strains * by_power[:, 2])
            by_strain = by_power[0, 1] + 2 * strains * by_power[0, 2]
            by_term = by_term + strains * (at_gap[0, 1, 1:] + strains * at_gap[0, 2, 1:])
        along_x, along_y = np.einsum("rp,crp->cp", by_term, terms[1:])
        by_gap = np.where(beyond, 2 * beyond, by_gap)
        return np.array([energy + beyond**2, along_x, along_y, by_gap, by_strain])


class Interfaces:
    """The energy between layers: of each stacking, and of the attraction of those further apart."""

    def __init__(self, parts: Parts, space: ConfigurationSpace, grid: Grid) -> None:
        self.stackings = [Stacking(parts, space, grid, n) for n in range(len(parts.gaps))]
        pairs, numbers = parts.attractions.items(), np.arange(len(parts.gaps))
        spans = [(lower <= numbers) & (numbers < upper) for (lower, upper), _ in pairs]
        #: (pair of layers, interface): which gaps lie between the two.
        self._spans = np.array(spans, dtype=float).reshape(-1, len(numbers))
        far = [(one.distance, one.energy * parts.share_of(*pair), one.power) for pair, one in pairs]
        self._far = np.reshape(far, (-1, 3)).T[..., None]

    def level(
        self, shifts: Complexes, gaps: Floats, strains: Floats
    ) -> tuple[Floats, Complexes, Floats, Floats]:
        """Return the energy (points,), and its derivatives in the arguments (interface, points)."""
        fields = zip(self.stackings, shifts, gaps, strains, strict=True)
        found = [stacking(*own) for stacking, *own in fields]
        energies, by_shift, by_gap, by_strain = map(np.array, zip(*found, strict=True))
        energy = energies.sum(axis=0)
        if self._spans.size:
            (distance, depth, power), apart = self._far, (self._spans @ gaps).clip(min=1.0)
            attractions = depth * (distance / apart) ** power
            energy += attractions.sum(axis=0)
            by_gap -= self._spans.T @ (power * attractions / apart)
        return energy, by_shift, by_gap, by_strain

    def tilted(
        self, relative: Complexes, heights: Floats, strains: Floats, slope: Complexes
    ) -> tuple[Floats, Complexes, Floats, Floats, Complexes]:
        """Return the energy of a tilted sheet, and its derivatives in the four arguments.

        The upper layer is displaced against the lower one by `relative`, and lies `heights` above
        it along z. `slope` is that of the surface midway between them, as in `fields.stacking`.
        """
        tilt, uphill = _square(slope) / 2, (relative.conj() * slope).real
        lever = heights - uphill / 2
        energy, by_shift, by_gap, by_strain = self.level(
            relative + lever * slope, heights * (1 - tilt) - uphill, strains + tilt / 2
        )
        by_lever = (by_shift.conj() * slope).real
        by_uphill = -by_gap - by_lever / 2
        by_tilt = by_strain / 2 - by_gap * heights
        by_slope = lever * by_shift + by_uphill * relative + by_tilt * slope
        by_height = by_lever + by_gap * (1 - tilt)
        return energy, by_shift + by_uphill * slope, by_height, by_strain, by_slope


class Layers:
    """The plates' elastic energy per atom of the stack."""

    def __init__(self, parts: Parts, grid: Grid) -> None:
        plates, moire, area = parts.plates, parts.moire, parts.area
        own = [[one.shear, one.extension, one.bending] for one in plates]
        #: (T L or Z, layer, layer). Only a many-body potential joins neighbours.
        self.rigidities = area * np.array([np.diag(one) for one in np.transpose(own)])
        for n, gsfe in enumerate(parts.stacking_energies):
            together, opposed = (
                area * gsfe.stiffening_at(parts.gaps[n])[:, [1, 0, 2], None, None] / 2
            )
            self.rigidities[:, n : n + 2, n : n + 2] += together + opposed * (2 * np.eye(2) - 1)
        #: (T L or Z, mode): a rigidity's factor in a mode's stiffness, whose mean square is A²/2.
        self.wave_factors = grid.multiplicity / 2 * grid.wave_numbers ** np.array([[2], [2], [4]])
        self._shear, self._bulk = self.rigidities[0], self.rigidities[1] - self.rigidities[0]
        self.box_stiffness = 4 * float(self._bulk.sum())
        self.hardening = area * np.array([[one.hardening] for one in plates])

        # The moiré's strains count from the measured lattices, and stress from the plates' own.
        pairs = zip(moire.materials, plates, strict=True)
        misfits = np.log([material.bond_length / plate.bond_length for material, plate in pairs])
        (xx, xy), (_, yy) = np.moveaxis(moire.strains, 0, -1)
        #: (layer,): the uniform strain beyond the box's, and the uniform shear.
        self.strains = (xx + yy) / 2 + misfits - misfits[~moire.frozen].mean()
        self.shears = xx - yy + 2j * xy

    def linear(self, shape: Shape) -> tuple[float, Floats, float]:
        """Return the energy of linear elasticity, and its derivatives in the waves and the box."""
        on_waves = (self.rigidities @ shape.waves.swapaxes(0, 1)).swapaxes(0, 1) * self.wave_factors
        areas = 2 * (shape.strain + self.strains)
        uniform = areas @ self._bulk @ areas + (self.shears.conj() @ self._shear @ self.shears).real
        energy = float((on_waves * shape.waves).sum() + uniform) / 2
        return energy, on_waves, float(2 * (self._bulk @ areas).sum())

    def hardened(self, shears: Complexes) -> tuple[Floats, Complexes]:
        """Return what the layers' shears cost beyond linear elasticity, and its derivative."""
        sizes = np.sqrt(_square(shears))
        stiffer = self.hardening * sizes
        return stiffer * sizes**2 / 2, 1.5 * stiffer * shears

    def membrane(
        self, strains: Floats, shears: Complexes, slopes: Complexes
    ) -> tuple[Floats, Floats, Complexes, Complexes]:
        """Return von Kármán's energy (layer, points), and its derivatives in the three arguments.

        A slope ∇w adds ½ ∇w ∇w to a layer's strain. That limits how far layers buckle, and lets a
        compressed one ripple more than its taut neighbour.
        """
        bulk, shear = self._bulk.sum(axis=1)[:, None], self._shear.sum(axis=1)[:, None]
        added_area, added_shear = _square(slopes) / 2, slopes**2 / 2
        by_area, by_shear = bulk * added_area, shear * added_shear
        energy = by_area * (2 * strains + added_area / 2)
        energy += (by_shear.conj() * (shears + added_shear / 2)).real
        shears = shears + added_shear
        stresses = shear * shears
        if self.hardening.any():
            hardening, by_hardening = self.hardened(shears)
            energy += hardening
            by_shear += by_hardening
            stresses += by_hardening
        by_slope = bulk * (2 * strains + added_area) * slopes + stresses * slopes.conj()
        return energy, 2 * by_area, by_shear, by_slope


class Walls:
    """The enthalpy of the substrate and its cap, per atom of the stack."""

    def __init__(self, parts: Parts) -> None:
        shares: dict[tuple[int, str, float], float] = {}
        for layer, material in enumerate(parts.moire.materials):
            for site in material.sites:
                key = layer, site.element, np.sign(site.height) * parts.plates[layer].thickness / 2
                shares[key] = shares.get(key, 0.0) + parts.shares[layer] / len(material.sites)
        #: For each plane of like atoms: its layer, its element, and its height over the mid-plane.
        self._layers, elements, heights = map(np.array, zip(*shares, strict=True))
        self._heights, self._shares = heights[:, None], np.array([*shares.values()])[:, None]
        self._to_layers = np.eye(len(parts.plates))[:, self._layers] * self._shares.T
        self._walls, self._area = parts.substrate.on(elements[:, None]), parts.area

        middles = parts.starting_heights()
        start = middles[self._layers, None] + self._heights
        self._walls = self._walls.with_cap_over(start, self._area, self._shares)
        self.clearance = (self._walls.cap_height or middles[-1]) - middles[-1]
        #: (layer,): the walls' curvature at the start, in eV/Å².
        self.springs = (self._to_layers @ self._walls.curvature(start))[:, 0].clip(min=0)

    def __call__(self, middles: Floats, cap: float, weights: Floats) -> tuple[float, Floats, float]:
        """Return the enthalpy, and its derivatives in `middles` (layer, points) and in the cap."""
        walls, heights = self._walls, middles[self._layers] + self._heights
        above_floor = heights.clip(min=_NEAREST)
        energies, slopes = (walls.half_space(walls.species, above_floor, n) for n in (0, 1))
        work = on_cap = 0.0
        if walls.cap:
            below_cap = (cap - heights).clip(min=_NEAREST)
            from_cap, away = (walls.half_space(walls.cap, below_cap, n) for n in (0, 1))
            load = walls.load(self._area)
            energies, slopes, work = energies + from_cap, slopes - away, load * cap
            on_cap = load + float(self._shares[:, 0] @ away @ weights)
        return (
            float(self._shares[:, 0] @ energies @ weights) + work,
            self._to_layers @ slopes,
            on_cap,
        )


class StackEnergy:
    """The energy and its gradient, as a function of one vector of unknowns.

    The unknowns, in √eV, are scaled so that the Hessian is roughly the identity: they are the
    normal modes of a chain of plates on uniform springs. They are all zero for rigid layers.

    Parameters
    ----------
    reach : (pair of axes,)
        How far the waves go, in the units of `ConfigurationSpace.reaches`.
    fold
        The order of the axis that the state is to have.
    curved
        Whether the stacking, gap and stretch are those of the bent sheet in `fields.stacking`, so
        that layers can buckle. If not, the plates' slopes are neglected.
    points
        The fewest along each axis of the grid, if more than usual.
    """

    def __init__(
        self,
        parts: Parts,
        space: ConfigurationSpace,
        reach: Floats,
        fold: int,
        curved: bool,
        points: int = 0,
    ) -> None:
        self.parts, self.space, self.reach, self.points = parts, space, reach, points
        self._is_flat, self.curved = parts.is_flat, curved and not parts.is_flat
        basis = space.basis / parts.moire.scale(parts.bond_length)
        self.grid = grid = Grid(space.orders_within(reach), basis, fold, points)
        self._interfaces = Interfaces(parts, space, grid)
        self.layers, self._walls = Layers(parts, grid), Walls(parts)
        self._is_anharmonic = self.curved or self.layers.hardening.any()
        self._has_walls = not (self._is_flat or parts.substrate.is_free)
        self._cohesion = float(parts.shares @ [one.energy for one in parts.plates])
        count, bond = len(parts.plates), parts.fixed_bond or parts.bond_length
        #: (interface, layer): these give each interface's difference and mean of its two layers.
        self._across = np.diff(np.eye(count), axis=0)
        self._between = np.abs(self._across) / 2
        slides, strain = np.zeros(count - 1, dtype=complex), bond / parts.bond_length - 1
        heights, nothing = parts.starting_heights(), np.zeros((count, 3, 0))
        self._start = Shape(nothing, heights, slides, strain, self._walls.clearance).uniform
        self._scale_unknowns()

    def _scale_unknowns(self) -> None:
        parts, grid, across = self.parts, self.grid, self._across
        moving, count = ~parts.moire.frozen, len(parts.plates)
        sliding = np.array([one.spring for one in self._interfaces.stackings])
        in_plane = across.T * sliding @ across
        vertical = _GAP_SPRING * parts.area * across.T @ across + np.diag(self._walls.springs)
        chains = [in_plane, in_plane] if self._is_flat else [in_plane, in_plane, vertical]
        springs, vectors = np.linalg.eigh(np.array(chains)[:, moving][:, :, moving])
        #: (T L or Z, layer, the chain's normal mode).
        self._vectors = np.eye(count)[:, moving] @ vectors
        own = self.layers.rigidities[: len(chains)]
        rigidities = np.einsum("pln,plm,pmn->pn", self._vectors, own, self._vectors, optimize=False)
        by_mode = springs.clip(min=0)[..., None] + 0 * grid.wave_numbers
        by_mode[2:] += _LEAST_SPRING
        if self.curved:
            # Layers that bend together slide over each other, by the gap times their slope.
            levers = sliding * parts.gaps**2 @ (self._between @ self._vectors[2]) ** 2
            by_mode[2] += np.outer(levers, grid.wave_numbers**2)
        elastic = rigidities[..., None] * self.layers.wave_factors[: len(chains), None]
        #: (T L or Z, the chain's normal mode, mode), in Å/√eV.
        self._scales = (elastic + grid.multiplicity / 2 * by_mode) ** -0.5

        # The uniform unknowns. An axis forbids slides, and a moiré's own slide only moves it.
        heights = self._vectors[-1] * (springs[-1] + _LEAST_UNIFORM_SPRING) ** -0.5
        may_slide = ~self.space.is_averaged & (grid.fold == 1)
        may_slide[parts.moire.main] = False
        may_slide[self.space.windings[:, :, 2:].any(axis=(1, 2)).argmax()] &= len(self.reach) == 1
        frozen_below = np.cumsum(~moving)[:-1]
        may_slide &= (frozen_below == 0) | (frozen_below == (~moving).sum())
        slides = np.repeat(may_slide / np.sqrt(sliding + _LEAST_SPRING), 2)
        box = (parts.fixed_bond is None) * self.layers.box_stiffness**-0.5
        on_cap = self._has_walls and bool(parts.substrate.cap)
        cap = on_cap * (self._walls.springs[-1] + _LEAST_UNIFORM_SPRING) ** -0.5
        uniform = scipy.linalg.block_diag(
            heights * (not self._is_flat), np.diag([*slides, box, cap])
        )
        self._uniform = uniform[:, uniform.any(axis=0)]
        self.size = self._scales.size + self._uniform.shape[1]

    def shape(self, unknowns: Floats) -> Shape:
        scaled = self._scales * unknowns[: self._scales.size].reshape(self._scales.shape)
        waves = np.zeros((len(self.parts.plates), 3, scaled.shape[-1]))
        waves[:, : len(scaled)] = (self._vectors @ scaled).swapaxes(0, 1)
        return Shape.unpacked(waves, self._start + self._uniform @ unknowns[self._scales.size :])

    def unknowns(self, shape: Shape) -> Floats:
        """Invert `shape`."""
        uniform = np.linalg.lstsq(self._uniform, shape.uniform - self._start)[0]
        return np.append(self._on_chain(shape.waves) / self._scales, uniform)

    def _on_chain(self, waves: Floats) -> Floats:
        return self._vectors.mT @ waves.swapaxes(0, 1)[: len(self._vectors)]

    def __call__(self, unknowns: Floats) -> tuple[dict[str, float], Floats]:
        """Return the energy's terms in eV per atom, and the gradient of their sum."""
        terms, slopes = self._energy(self.shape(unknowns))
        on_waves = self._scales * self._on_chain(slopes.waves)
        return terms, np.append(on_waves, slopes.uniform @ self._uniform)

    def local(self, shape: Shape) -> Local:
        """Return the fields at the grid's points. Those that the energy ignores are zero."""
        grid, layers, g = self.grid, self.layers, self.grid.wave_numbers
        transverse, longitudinal, lift = shape.waves.swapaxes(0, 1)
        in_plane, everywhere = longitudinal + 1j * transverse, np.ones(len(grid.weights))
        shifts = grid.fields(self._across @ in_plane, 1) + shape.slides[:, None]
        heights = np.outer(shape.heights, everywhere)
        strains = np.outer(shape.strain + layers.strains, everywhere)
        shears = slopes = np.zeros(heights.shape, complex)
        if not self._is_flat:
            both = grid.fields(lift + 0.5j * g * longitudinal, 0)
            heights, strains = heights + both.real, strains + both.imag
        if self._is_anharmonic:
            shears = grid.fields(in_plane, 2) + layers.shears[:, None]
        if self.curved:
            slopes = grid.fields(-g * lift, 1)
        return Local(shifts, heights, strains, shears, slopes)

    def density(self, local: Local, cap: float) -> tuple[dict[str, float], Local, float]:
        """Return all terms but linear elasticity, which each point adds to by its own fields.

        With them come the derivatives of each point's energy, and that of the sum in the height
        of the `cap`.
        """
        across, between, weights = self._across, self._between, self.grid.weights
        shifts, heights, strains, shears, slopes = local
        at_interfaces = shifts, across @ heights, between @ strains
        by_shear = by_slope = np.zeros(heights.shape, complex)
        terms, on_cap = dict.fromkeys(("stacking", "substrate", "anharmonic"), 0.0), 0.0
        if self.curved:
            found = self._interfaces.tilted(*at_interfaces, between @ slopes)
            stacking, by_shift, by_gap, by_stretch, by_tilt = found
            anharmonic, by_area, by_shear, by_slope = self.layers.membrane(strains, shears, slopes)
            by_strain, by_slope = between.T @ by_stretch + by_area, between.T @ by_tilt + by_slope
        else:
            stacking, by_shift, by_gap, by_stretch = self._interfaces.level(*at_interfaces)
            by_strain = between.T @ by_stretch
            if self._is_anharmonic:
                anharmonic, by_shear = self.layers.hardened(shears)
        terms["stacking"] = self._cohesion + float(stacking @ weights)
        if self._is_anharmonic:
            terms["anharmonic"] = float(anharmonic.sum(axis=0) @ weights)
        by_height = across.T @ by_gap
        if self._has_walls:
            terms["substrate"], by_walls, on_cap = self._walls(heights, cap, weights)
            by_height += by_walls
        return terms, Local(by_shift, by_height, by_strain, by_shear, by_slope), on_cap

    def _energy(self, shape: Shape) -> tuple[dict[str, float], Shape]:
        grid, weights, g = self.grid, self.grid.weights, self.grid.wave_numbers
        terms, by, on_cap = self.density(self.local(shape), shape.cap)
        terms["elastic"], on_waves, on_box = self.layers.linear(shape)

        # Back from the points to the modes.
        vectors = self._across.T @ grid.slopes(by.shifts, 1)
        if self.curved:
            on_waves[:, 2] -= g * grid.slopes(by.slopes, 1).real
        if self._is_anharmonic:
            vectors += grid.slopes(by.shears, 2)
        on_waves[:, 0] += vectors.imag
        on_waves[:, 1] += vectors.real
        if not self._is_flat:
            scalars = grid.slopes(by.heights + 1j * by.strains, 0)
            on_waves[:, 1] += g * scalars.imag / 2
            on_waves[:, 2] += scalars.real
        on_heights = by.heights @ weights
        on_heights[-1] += on_cap
        on_box += float(by.strains.sum(axis=0) @ weights)
        return terms, Shape(on_waves, on_heights, by.shifts @ weights, on_box, on_cap)


def _square(values: Complexes) -> Floats:
    return values.real**2 + values.imag**2
