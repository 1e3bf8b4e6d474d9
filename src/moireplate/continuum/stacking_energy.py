"""Layers as plates, their generalised stacking-fault energy (GSFE), and both from a potential.

`Constants` is all that the continuum model knows of materials. A potential's are measured here: the
energy of an untwisted bilayer against the top layer's shift, the gap and the stretch of both
layers. With hNN a narrow gap shrinks the layers, so the three are coupled.
"""

import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from functools import cache
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy
from numpy.polynomial import chebyshev

from moireplate.core.constants import Complexes, Floats, Integers
from moireplate.core.errors import MoireplateError
from moireplate.forces.force_constants import RowSettings
from moireplate.forces.lammps.probe import cached_for
from moireplate.forces.model import ForceModel
from moireplate.forces.monolayer import monolayer_of, under_shear
from moireplate.forces.potential import Potential
from moireplate.structure.brillouin import RECIPROCAL, ring_number, spots_up_to
from moireplate.structure.geometry import HEXAGONAL
from moireplate.structure.layer import Layer
from moireplate.structure.material import GRAPHENE, Material
from moireplate.structure.spec import twisted_bilayer
from moireplate.structure.stack import Interface, Stack
from moireplate.structure.structure import Structure, untwisted

log = logging.getLogger(__name__)

_REVISION = 6
#: Typical of a domain wall.
_SHEAR = 0.006
#: The stretch at which the energy's curvature is taken.
_SQUEEZE = -0.004
#: In Å: the table's gaps, from the layers' spacing, and for each Å of their thickness.
_GAPS, _WIDER = np.array([-0.49, 0.61]), np.array([-0.08, 0.05])
_GAP_NODES, _SHIFTS, _REPEATS = 9, 9, 3
_MOST_MISMATCH = 0.05
#: The stacking's Fourier series goes up to this ring.
_LAST_RING = 9
#: The bilayer's rigidities are measured at these gaps, in Å, and this wave number, in 1/Å.
_RIGIDITY_GAPS, _LONG_WAVE = (3.3, 3.5), 0.02
#: Layers that are further apart than this, in Å, are taken not to attract each other.
_FARTHEST = 17.0


class Bilayer(NamedTuple):
    """Two materials at a twist near 0°, or near 60° if they are antiparallel."""

    lower: Material = GRAPHENE
    upper: Material = GRAPHENE
    is_antiparallel: bool = False

    @classmethod
    def at(cls, interface: Interface) -> "Bilayer":
        return cls.of(interface.lower.material, interface.upper.material, interface.sixths)

    @classmethod
    def of(cls, lower: Material, upper: Material, sixths: int) -> "Bilayer":
        """Return the bilayer whose twist holds this many rotations by 60°."""
        return cls(lower, upper, sixths % 2 == 1 and not upper.has_half_turn)

    @property
    def is_elemental(self) -> bool:
        """Tell whether all sites are alike, which makes the stacking energy even in the shift."""
        return self.lower.has_half_turn and self.lower.crystal == self.upper.crystal

    @property
    def spacing(self) -> float:
        return (self.lower.spacing + self.upper.spacing) / 2

    @property
    def bond_length(self) -> float:
        """The mean of the materials' measured bonds, in Å."""
        return (self.lower.bond_length + self.upper.bond_length) / 2

    def require_alike(self) -> None:
        mismatch = abs(self.upper.lattice_constant / self.lower.lattice_constant - 1)
        if len(self.lower.sites) != len(self.upper.sites) or mismatch > _MOST_MISMATCH:
            raise MoireplateError(
                f"The reduced model is for like layers whose lattices differ by at most"
                f" {_MOST_MISMATCH:.0%}, and not for {self.upper.name} on {self.lower.name}.",
                "Relax this stack's atoms instead.",
            )


GRAPHENE_BILAYER = Bilayer()


class Plate(NamedTuple):
    """One layer's constants. Lengths are in Å."""

    #: The bond at rest, and that which its source states.
    bond_length: float
    nominal_bond_length: float
    thickness: float
    #: The rigidities of L and of T waves, λ + 2μ and μ, in eV/Å².
    extension: float
    shear: float
    #: In eV. A layer with none stays flat.
    bending: float = 0.0
    #: How the secant shear rigidity grows with the shear, in eV/Å². AIREBO's does, by 8% at 1%.
    hardening: float = 0.0
    #: The lone layer's energy at rest, in eV per atom.
    energy: float = 0.0
    #: How far a shear parts the sublattices: ζ of `fields.stacking.sublattice_move`.
    sublattice_shift: float = 0.0


@dataclass(frozen=True)
class StackingEnergy:
    """The generalised stacking-fault energy (GSFE) of two layers, beyond their energy alone.

    The energy per atom is Σ stacking[p, t, c] εᵖ f_t(shift) T_c(scaled gap). ε is the stretch of
    both layers, f_0 is 1 and the other f are `term_weights`, and T is a Chebyshev polynomial.
    """

    bilayer: Bilayer
    #: In eV per atom: (power of the stretch, term of the shift, Chebyshev order of the gap).
    stacking: Floats
    #: The narrowest and the widest gap of the table, in Å.
    gaps: Floats
    #: The gap from which a search starts, and which flat layers keep, in Å.
    resting_gap: float
    #: What the layers add to each other's rigidities under a many-body potential, for each
    #: layer: (gap, layers together or opposed, L T or Z), in eV/Å² and for bending in eV.
    stiffening: Floats = field(default_factory=lambda: np.zeros((2, 2, 3)))
    #: If it was fitted to a user's table, the rms error of that fit in meV per unit cell.
    residual: float | None = None

    @property
    def follows_gap(self) -> bool:
        return self.stacking.shape[2] > 1

    @property
    def has_sines(self) -> bool:
        return self.stacking.shape[1] > 1 + len(stars())

    def stiffening_at(self, gap: float) -> Floats:
        low, high = _RIGIDITY_GAPS
        return self.stiffening[0] + (gap - low) / (high - low) * np.diff(self.stiffening, axis=0)[0]

    def scaled_gap(self, gap: Floats) -> Floats:
        return (2 * gap - self.gaps.sum()) / np.ptp(self.gaps)


class Attraction(NamedTuple):
    """Layers that do not touch have the energy `energy` · (`distance` / d)^`power` per atom."""

    distance: float
    energy: float = 0.0
    power: float = 4.0


class Constants(Protocol):
    """A source of the continuum model's constants: a potential, or a user's file."""

    @property
    def name(self) -> str: ...
    @property
    def label(self) -> str: ...
    def plate(self, material: Material) -> Plate: ...
    def stacking_energy(self, bilayer: Bilayer) -> StackingEnergy: ...
    def attraction(self, lower: Material, upper: Material, distance: float) -> Attraction: ...


@cache
def stars() -> list[Integers]:
    """Return the spots (h, l) of each ring, one of each opposite pair."""
    spots = spots_up_to(_LAST_RING)
    spots = spots[spots @ [1, 100] > 0]
    return [spots[ring_number(spots) == number] for number in np.unique(ring_number(spots))]


def term_weights(has_sines: bool) -> Complexes:
    """Return the weights (term, spot) of the GSFE's terms, Re Σ weight · exp(iK·shift).

    There is a cosine for each ring. Unlike sublattices add a sine, on each ring on which the
    crystal's three-fold axis and its mirror allow one.
    """
    cosines = np.repeat(np.eye(len(stars())), list(map(len, stars())), axis=1)
    angles = np.angle(np.concatenate(stars()) @ RECIPROCAL @ [1, 1j])
    sines = cosines * np.sign(np.sin(3 * angles).round(9))
    return np.vstack([cosines, -1j * sines[sines.any(axis=1) & has_sines]])


def terms_at(stackings: Floats, has_sines: bool = True) -> Floats:
    """Return the GSFE's terms (shifts, term), from 1 on, at `stackings` in units of a1 and a2."""
    waves = np.exp(2j * np.pi * stackings @ np.concatenate(stars()).T)
    return np.column_stack([np.ones(len(stackings)), (waves @ term_weights(has_sines).T).real])


def mesh_of_shifts(size: int = _SHIFTS) -> Floats:
    """Return stackings (size², 2) that cover the unit cell evenly, in units of a1 and a2."""
    return np.indices((size, size)).reshape(2, -1).T / size


@dataclass(frozen=True)
class MeasuredConstants:
    """A potential's constants, which are measured once in small cells and cached."""

    potential: Potential

    @property
    def name(self) -> str:
        return self.potential.name

    @property
    def label(self) -> str:
        return self.potential.label

    def plate(self, material: Material) -> Plate:
        # Masses change no energy, so an isotope shares its crystal's constants.
        stated = self.potential.on(material)
        potential = self.potential.for_bilayer(stated.material)
        key = [asdict(stated.material), potential.force_constant_cutoff, _REVISION]
        found = cached_for(potential, "plate", key, lambda: _plate(potential, stated.material))
        return Plate(nominal_bond_length=stated.bond_length, thickness=stated.thickness, **found)

    def stacking_energy(self, bilayer: Bilayer) -> StackingEnergy:
        bilayer.require_alike()
        tables = self._of_pair("tables", _tables, bilayer)
        return StackingEnergy(bilayer, resting_gap=bilayer.spacing, **tables)

    def attraction(self, lower: Material, upper: Material, distance: float) -> Attraction:
        if distance > _FARTHEST:
            return Attraction(distance)
        found = self._of_pair("attraction", _attraction, Bilayer(lower, upper), distance)
        return Attraction(distance, **found)

    def _of_pair(
        self, name: str, measure: Callable[..., Mapping[str, Any]], bilayer: Bilayer, *more: float
    ) -> dict[str, Any]:
        """Return what `measure` finds for a potential, a bilayer and its plates, or has found."""
        lower, upper = crystals = [self.potential.on(one).material for one in bilayer[:2]]
        potential, natural = self.potential.between(crystals), Bilayer(lower, upper, bilayer[2])
        key = [*map(asdict, crystals), natural.is_antiparallel, potential.force_constant_cutoff]
        return cached_for(
            potential,
            name,
            [*key, _REVISION, *more],
            lambda: measure(potential, natural, list(map(self.plate, crystals)), *more),
        )


def stacking_energy_of(potential: Potential, bilayer: Bilayer = GRAPHENE_BILAYER) -> StackingEnergy:
    return MeasuredConstants(potential).stacking_energy(bilayer)


def _plate(potential: Potential, material: Material) -> dict[str, Any]:
    bond_length, elastic = monolayer_of(potential, material)
    lengths = bond_length, potential.on(material).thickness
    secant, shift = under_shear(potential, material, lengths, _SHEAR)
    hardening = max(secant - elastic.shear_rigidity, 0.0) / _SHEAR
    return {
        "bond_length": bond_length,
        "extension": elastic.extensional_rigidity,
        "shear": elastic.shear_rigidity,
        "bending": elastic.bending_rigidity,
        "hardening": hardening if material.has_half_turn else 0.0,
        "sublattice_shift": shift,
        "energy": _alone(potential, material, bond_length)[0] / _REPEATS**2 / len(material.sites),
    }


def _tables(potential: Potential, bilayer: Bilayer, plates: list[Plate]) -> dict[str, Any]:
    log.info("Tabulating the stacking energy of %s, once.", potential.name)
    bond_length = (plates[0].bond_length + plates[1].bond_length) / 2
    gaps = bilayer.spacing + _GAPS + _WIDER * bilayer.lower.thickness
    tables = {"stacking": _stacking(potential, bilayer, bond_length, gaps), "gaps": gaps}
    if bilayer.is_elemental:
        beside = [_rigidities(potential, bilayer.lower, bond_length, gap) for gap in _RIGIDITY_GAPS]
        alone = plates[0].extension, plates[0].shear, plates[0].bending
        tables["stiffening"] = np.subtract(beside, alone)
        # Such layers also squeeze each other, so far that they are stiffer than linear plates.
        area, atoms = 3 * math.sqrt(3) / 2 * bond_length**2, len(bilayer.lower.sites)
        curvature = _alone(potential, bilayer.lower, bond_length)[2] / _REPEATS**2
        as_plate = 2 * area * (plates[0].extension - plates[0].shear)
        tables["stacking"][2, 0, 0] += (curvature - as_plate) / atoms
    return tables


def _attraction(
    potential: Potential, bilayer: Bilayer, plates: list[Plate], distance: float
) -> dict[str, float]:
    """Return the power law that has the energy and the force of two layers at this distance."""
    bond_length = (plates[0].bond_length + plates[1].bond_length) / 2
    pair, flat = _untwisted_pair(potential, bilayer, bond_length)
    state = ForceModel(potential).evaluate(pair.at(flat + np.outer(pair.layers, [0, 0, distance])))
    energy = state.energy - sum(float(_alone(potential, m, bond_length)[0]) for m in bilayer[:2])
    force = float(state.forces[:, 2] @ pair.layers)
    # Beyond a potential's cutoff both are noise.
    if max(energy, force) > -max(1e-6, 10 * potential.precision):
        return {}
    return {"energy": energy / len(pair), "power": force * distance / energy}


def _stacking(potential: Potential, bilayer: Bilayer, bond_length: float, span: Floats) -> Floats:
    """Tabulate `StackingEnergy.stacking` over a `span` of gaps, with one bond in both layers."""
    mesh = mesh_of_shifts()
    terms = terms_at(mesh, has_sines=not bilayer.is_elemental)
    # Shifts that symmetry relates have the same terms.
    _, distinct, copies = np.unique(
        terms.round(9) + 0.0, axis=0, return_index=True, return_inverse=True
    )
    nodes = chebyshev.chebpts1(_GAP_NODES)
    gaps = np.mean(span) + nodes * np.ptp(span) / 2
    untwisted_pair, flat = _untwisted_pair(potential, bilayer, bond_length)
    is_top = untwisted_pair.layers
    values = np.empty((3, len(distinct), len(gaps)))
    squeeze = np.array([1 + _SQUEEZE, 1 + _SQUEEZE, 1.0])
    with ForceModel(potential).sheet(untwisted_pair) as sheet:
        for row, column in np.ndindex(values.shape[1:]):
            shift = np.append(
                mesh[distinct[row]] @ HEXAGONAL * math.sqrt(3) * bond_length, gaps[column]
            )
            rest, squeezed = (
                sheet.evaluate((flat + np.outer(is_top, shift)) * s, untwisted_pair.cell * s[:2])
                for s in (np.ones(3), squeeze)
            )
            tension = -np.trace(rest.virial[:2, :2])
            curvature = (squeezed.energy - rest.energy - tension * _SQUEEZE) / _SQUEEZE**2
            values[:, row, column] = rest.energy, tension, curvature
    for material in bilayer[:2]:
        values -= _alone(potential, material, bond_length)[:, None, None]
    by_term = np.linalg.pinv(terms) @ values[:, copies] / len(flat)
    return by_term @ np.linalg.inv(chebyshev.chebvander(nodes, _GAP_NODES - 1)).T


def _untwisted_pair(
    potential: Potential, bilayer: Bilayer, bond_length: float
) -> tuple[Structure, Floats]:
    """Return an AA-stacked cell of both layers, and its atoms (N, 3) with no gap between them.

    A cell of several unit cells has fewer ghost atoms for each of its own.
    """
    side = -_REPEATS if bilayer.is_antiparallel else _REPEATS
    # A 180° rotation takes a hexagon's centre to an atom, and a shift by −1 takes it back.
    upper = Layer(bilayer.upper, ((side, 0), (0, side)), -1 * bilayer.is_antiparallel)
    stack = Stack((Layer(bilayer.lower, ((_REPEATS, 0), (0, _REPEATS))), upper))
    cell = _REPEATS * math.sqrt(3) * bond_length * HEXAGONAL
    heights = stack.site_heights(potential.thicknesses_of(stack))
    flat = np.column_stack([stack.fractions() @ cell, heights])
    apart = flat + np.outer(stack.layer_numbers(), [0.0, 0.0, bilayer.spacing])
    return Structure(stack, apart.astype(float), cell), flat


def _alone(potential: Potential, material: Material, bond_length: float) -> Floats:
    """Return a lone layer's energy, and its terms in ε and ε², in the cell of the tables."""
    thickness = potential.on(material).thickness
    held, squeezed = (
        ForceModel(potential).evaluate(untwisted(_REPEATS, bond, 1, material, thickness))
        for bond in (bond_length, bond_length * (1 + _SQUEEZE))
    )
    tension = -np.trace(held.virial[:2, :2])
    curvature = (squeezed.energy - held.energy - tension * _SQUEEZE) / _SQUEEZE**2
    return np.array([held.energy, tension, curvature])


def _rigidities(potential: Potential, material: Material, bond_length: float, gap: float) -> Floats:
    """Measure (together or opposed, L T or Z) on the long waves of a cell with all stackings.

    A many-body potential makes a layer stiffer or softer beside another than alone.
    """
    bilayer = Structure.rigid(twisted_bilayer(2, material), bond_length)
    layers = bilayer.layers
    bilayer.positions[:, 2] = gap * layers
    constants = ForceModel(potential).force_constants(bilayer, RowSettings(step=1e-5))
    by_layer = np.column_stack([np.ones(len(bilayer)), 2 * layers - 1])
    rigid = np.kron(by_layer, np.eye(3)) / math.sqrt(len(bilayer))
    rest = scipy.linalg.null_space(rigid.T)

    def stiffness(k: float) -> Floats:
        matrix = constants.dynamical_matrix(np.array([k, 0.0])).toarray()
        coupling = rest.T @ matrix @ rigid
        relaxed = coupling.conj().T @ np.linalg.solve(rest.T @ matrix @ rest, coupling)
        return np.diag(rigid.T @ matrix @ rigid - relaxed).real.reshape(2, 3)

    mass = bilayer.masses.sum() / 2 / bilayer.area
    once, twice = (
        mass * (stiffness(k) - stiffness(0.0)) / k**2 for k in (_LONG_WAVE, 2 * _LONG_WAVE)
    )
    # Bending is the term in k⁴. That of opposed layers is lost beside the gap's spring.
    once[:, 2] = (twice - once)[0, 2] / (3 * _LONG_WAVE**2)
    return once
