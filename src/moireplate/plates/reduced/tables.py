"""What the reduced model knows of a potential: measured once, in small cells, and cached.

The energy of an untwisted bilayer is tabulated against the top layer's shift, the gap and the
stretch of both layers. With hNN a narrow gap shrinks the layers, so the three are coupled.
"""

import logging
import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import linalg
from scipy.optimize import newton

from moireplate.core.cache import cached
from moireplate.core.constants import Floats, Integers
from moireplate.forces.lammps.probe import potential_version
from moireplate.forces.model import ForceModel
from moireplate.forces.monolayer import Monolayer, monolayer_of
from moireplate.forces.potential import Potential
from moireplate.forces.rows import RowSettings
from moireplate.structure.geometry import HEXAGONAL
from moireplate.structure.reflections import ring_number, spots_up_to
from moireplate.structure.series import twisted_bilayer
from moireplate.structure.structure import Structure, untwisted

log = logging.getLogger(__name__)

_REVISION = 1
#: Typical of a domain wall.
_SHEAR = 0.006
#: The stretch at which the energy's curvature is taken.
_SQUEEZE = -0.004
#: In Å.
GAPS = (2.95, 4.05)
_GAP_NODES, _SHIFTS = 9, 9
#: The stacking's Fourier series goes up to this ring.
_LAST_RING = 9
#: The bilayer's rigidities are measured at these gaps, in Å, and this wave number, in 1/Å.
_RIGIDITY_GAPS, _LONG_WAVE = (3.3, 3.5), 0.02


@dataclass(frozen=True)
class Tables:
    bond_length: float
    bending_rigidity: float
    #: How the secant shear rigidity grows with the shear, in eV/Å². AIREBO's does, by 8% at 1%.
    hardening: float
    #: In eV per atom: (power of the stretch, ring of the shift, Chebyshev order of the gap).
    stacking: Floats
    #: (gap, layers together or opposed, L or T), in eV/Å² for each layer.
    rigidities: Floats

    def rigidities_at(self, gap: float) -> Floats:
        low, high = _RIGIDITY_GAPS
        return self.rigidities[0] + (gap - low) / (high - low) * np.diff(self.rigidities, axis=0)[0]


def stars() -> list[Integers]:
    """The spots (h, l) of each ring, one of each opposite pair."""
    spots = spots_up_to(_LAST_RING)
    spots = spots[spots @ [1, 100] > 0]
    return [spots[ring_number(spots) == number] for number in np.unique(ring_number(spots))]


def scaled_gap(gap: Floats) -> Floats:
    return (2 * gap - sum(GAPS)) / (GAPS[1] - GAPS[0])


def tables_of(potential: Potential) -> Tables:
    def measure() -> dict[str, Any]:
        log.info("Tabulating the stacking energy of %s, once.", potential.name)
        monolayer = monolayer_of(potential)
        rigidities = [_rigidities(potential, monolayer.bond_length, gap) for gap in _RIGIDITY_GAPS]
        return vars(
            Tables(
                monolayer.bond_length,
                monolayer.elastic.bending_rigidity,
                _hardening(potential, monolayer),
                _stacking(potential, monolayer.bond_length),
                np.array(rigidities),
            )
        )

    return Tables(
        **cached("tables", [potential_version(potential), potential.reach, _REVISION], measure)
    )


def _stacking(potential: Potential, bond_length: float) -> Floats:
    mesh = np.indices((_SHIFTS, _SHIFTS)).reshape(2, -1).T / _SHIFTS
    terms = np.column_stack(
        [np.ones(len(mesh)), *(np.cos(2 * np.pi * mesh @ star.T).sum(axis=1) for star in stars())]
    )
    # Shifts that symmetry relates have the same terms.
    _, distinct, copies = np.unique(
        terms.round(9) + 0.0, axis=0, return_index=True, return_inverse=True
    )
    nodes = chebyshev.chebpts1(_GAP_NODES)
    gaps = np.mean(GAPS) + nodes * np.ptp(GAPS) / 2
    # A cell of several unit cells has fewer ghost atoms for each of its own.
    bilayer = untwisted(3, bond_length, layers=2)
    is_top, flat = bilayer.layers, bilayer.sites()
    values = np.empty((3, len(distinct), len(gaps)))
    squeeze = np.array([1 + _SQUEEZE, 1 + _SQUEEZE, 1.0])
    with ForceModel(potential).sheet(bilayer) as sheet:
        for row, column in np.ndindex(values.shape[1:]):
            shift = np.append(
                mesh[distinct[row]] @ HEXAGONAL * math.sqrt(3) * bond_length, gaps[column]
            )
            rest, squeezed = (
                sheet.evaluate((flat + np.outer(is_top, shift)) * s, bilayer.cell * s[:2])
                for s in (np.ones(3), squeeze)
            )
            tension = -np.trace(rest.virial[:2, :2])
            curvature = (squeezed.energy - rest.energy - tension * _SQUEEZE) / _SQUEEZE**2
            values[:, row, column] = rest.energy, tension, curvature
    by_ring = np.linalg.pinv(terms) @ values[:, copies] / len(flat)
    return by_ring @ np.linalg.inv(chebyshev.chebvander(nodes, _GAP_NODES - 1)).T


def _hardening(potential: Potential, monolayer: Monolayer) -> float:
    """From one sheared monolayer. Its mirror lets the sublattices relax along y alone."""
    rest = untwisted(3, monolayer.bond_length)
    apart = np.outer(np.repeat([1, -1], len(rest) // 2), [0.0, 1.0, 0.0])

    def energy(shear: float) -> float:
        sheared = rest.in_cell(rest.cell * [1 + shear / 2, 1 - shear / 2])
        with ForceModel(potential).sheet(sheared) as sheet:
            state = cache(lambda shift: sheet.evaluate(sheared.positions + shift * apart))
            return state(newton(lambda shift: state(shift).forces[0, 1], 0.0, tol=1e-9)).energy

    secant = (energy(_SHEAR) + energy(-_SHEAR) - 2 * energy(0.0)) / _SHEAR**2 / rest.area
    return max(secant - monolayer.elastic.shear_rigidity, 0.0) / _SHEAR


def _rigidities(potential: Potential, bond_length: float, gap: float) -> Floats:
    """(together or opposed, L or T): from the long waves of a cell that holds all stackings.

    A many-body potential makes a layer stiffer or softer beside another than alone.
    """
    bilayer = Structure.rigid(twisted_bilayer(2), bond_length)
    layers = bilayer.layers
    bilayer.positions[:, 2] = gap * layers
    constants = ForceModel(potential).force_constants(bilayer, RowSettings(step=1e-5))
    by_layer = np.column_stack([np.ones(len(bilayer)), 2 * layers - 1])
    rigid = np.kron(by_layer, np.eye(3)) / math.sqrt(len(bilayer))
    rest = linalg.null_space(rigid.T)

    def stiffness(k: float) -> Floats:
        matrix = constants.dynamical_matrix(np.array([k, 0.0])).toarray()
        coupling = rest.T @ matrix @ rigid
        relaxed = coupling.conj().T @ np.linalg.solve(rest.T @ matrix @ rest, coupling)
        return np.diag(rigid.T @ matrix @ rigid - relaxed).real.reshape(2, 3)[:, :2]

    mass = bilayer.masses.sum() / 2 / bilayer.area
    return mass * (stiffness(_LONG_WAVE) - stiffness(0.0)) / _LONG_WAVE**2
