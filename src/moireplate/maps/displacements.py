"""A map of the shift between two layers, as 4D-STEM gives it, to the waves of their relaxation.

The shift is known only up to lattice vectors, and by Bragg interferometry also only up to its sign.
Neither changes cos(b·shift), whose moiré gives the rigid stacking at each pixel. What the measured
stacking adds to that is the relaxation, which is fitted as a Fourier series.
"""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from moireplate.continuum.moire import Moire
from moireplate.continuum.state import StackState
from moireplate.core.constants import Floats
from moireplate.core.errors import MoireplateError
from moireplate.fields.stacking import shortest_shift
from moireplate.maps.lattice import Lattice, fitted_lattice
from moireplate.maps.peaks import Map
from moireplate.plates.basis import IN_PLANE, directions, select_families
from moireplate.structure.geometry import (
    HEXAGONAL,
    MIRROR,
    orders_within,
    reciprocal_vectors,
    sixth_turns,
    turned,
)

#: The series goes up to this wave number in 1/Å, or else to this many times the first.
_SHORTEST_WAVE, _HARMONICS, _MOST_WAVES = 0.2, 3.1, 200
#: The fit uses at most this many pixels.
_MOST_PIXELS = 40_000
#: The orders of the three first waves, which sum to zero.
_STAR = np.array([(1, 0), (0, 1), (-1, -1)])


class Stackings(NamedTuple):
    """A displacement map and its moiré. Stackings are (pixels, 2), in units of a1 and a2."""

    lattice: Lattice
    measured: Floats
    rigid: Floats
    #: Whether the map gives each shift only up to its sign.
    is_unsigned: bool


def lattice_angle_in(shifts: Floats, lattice_constant: float) -> float:
    """Return the direction of a1 in degrees, from the jumps in `shifts` (rows, columns, 2)."""
    vectors = shifts @ [1, 1j]
    pairs = (vectors[1:], vectors[:-1]), (vectors[:, 1:], vectors[:, :-1])
    jumps = np.array([np.concatenate([(a + s * b).ravel() for a, b in pairs]) for s in (-1, 1)])
    # Between most neighbours the shift goes on, or only changes its sign.
    jumps = jumps[:, np.abs(jumps).min(axis=0) > 0.2 * lattice_constant]
    jumps = jumps[np.abs(np.abs(jumps) / lattice_constant - 1) < 0.15]
    is_wrapped = np.nanpercentile(np.abs(vectors), 95) < 1.8 * lattice_constant
    is_large = np.nanpercentile(np.abs(vectors), 95) > 0.3 * lattice_constant
    if not is_large or (
        not is_wrapped and np.nanmax(np.abs(np.diff(vectors))) > 5 * lattice_constant
    ):
        raise MoireplateError(
            f"The shifts reach {np.nanmax(np.abs(vectors)):.3g} Å, so their unit is in doubt: the"
            f" lattice constant is {lattice_constant:.3g} Å.",
            "Give the unit of the shifts as `displacement`.",
        )
    sixfold = (np.sign(jumps) ** 6).sum() / (len(jumps) + 10)
    if not is_wrapped or abs(sixfold) < 0.15:
        raise MoireplateError(
            "The shifts do not jump by lattice vectors, so the lattice's direction is unknown.",
            "Give it as `lattice_angle`.",
        )
    return math.degrees(np.angle(sixfold) / 6)


def stackings_in(shifts: Floats, step: Floats, lattice_constant: float, angle: float) -> Stackings:
    """Find the moiré in `shifts` (rows, columns, 2), in Å, whose a1 is at `angle` degrees."""
    measured = shifts @ np.linalg.inv(turned(lattice_constant * HEXAGONAL, math.radians(angle)))
    contrast = Map(np.cos(2 * np.pi * measured @ _STAR.T).sum(axis=-1), step)
    lattice = fitted_lattice(contrast)
    phases = lattice.phases_at(contrast.points)
    known = np.flatnonzero(np.isfinite(contrast.values))
    known = np.random.default_rng(0).permutation(known)[:_MOST_PIXELS]
    measured, rigid = measured.reshape(-1, 2)[known], phases.reshape(-1, 2)[known] / (2 * np.pi)

    # Of the lattice's twelve symmetries, one takes the measured stacking to the rigid one.
    flips = np.eye(2), MIRROR
    images = [measured @ flip @ sixth_turns(n) for flip, n in itertools.product(flips, range(6))]
    waves = np.exp(2j * np.pi * np.array(images) @ _STAR.T)
    # The cosines tell which wave is which, and where AA is, whatever the signs of the shifts.
    even, whole = (
        (one * np.exp(-2j * np.pi * rigid @ _STAR.T)).mean(axis=1) for one in (waves.real, waves)
    )
    strengths = np.abs(whole).sum(axis=1)
    best = int((np.abs(even).sum(axis=1) + 0.1 * strengths).argmax())
    opposite = best + (3 if best % 6 < 3 else -3)
    if np.abs(even[best]).min() < 0.1:
        raise MoireplateError(
            "The shifts do not follow the moiré as those of two twisted layers do.",
            "Check their unit, the stack and the lattice's direction.",
        )
    offset = np.linalg.lstsq(_STAR, np.angle(even[best]) / (2 * np.pi))[0]
    is_unsigned = bool(strengths[opposite] > 0.4 * strengths[best])
    return Stackings(lattice, images[best], rigid + offset, is_unsigned)


def relaxation_in(stackings: Stackings, moire: Moire, step: float) -> tuple[StackState, Floats]:
    """Return the flat bilayer that fits, and the standard errors of T1, L1, T3 and T4 in Å.

    Only the layers' difference is seen, so each takes half. `step` is the pixels' size in Å.
    """
    contact, cell = moire.contacts()[0], moire.cell()
    lattice, first = contact.lattices.mean(axis=0), np.linalg.norm(reciprocal_vectors(cell)[0])
    limit = min(max(_SHORTEST_WAVE, _HARMONICS * first), max(0.5 * np.pi / step, 2.2 * first))
    orders = orders_within(limit, cell)
    orders = orders[orders @ [1000, 1] > 0][:_MOST_WAVES]
    families = select_families(IN_PLANE)[: len(IN_PLANE)]
    named = np.concatenate([family.orders for family in families])
    is_named = (np.abs((orders @ [1, 1j])[:, None] ** 2 - (named @ [1, 1j]) ** 2) < 0.1).any(axis=1)
    orders = np.concatenate([np.unique(named, axis=0), orders[~is_named]])
    vectors = orders @ reciprocal_vectors(cell)
    angles = (stackings.rigid @ contact.from_stacking) @ vectors.T
    design = np.column_stack([np.sin(angles), np.cos(angles), np.ones(len(angles))])

    model = np.zeros((len(design), 2))
    for _ in range(15):
        expected = stackings.rigid + model @ np.linalg.inv(lattice)
        signs = (1, -1) if stackings.is_unsigned else (1,)
        misses = np.array(
            [shortest_shift(s * stackings.measured - expected, lattice) for s in signs]
        )
        sizes = np.linalg.norm(misses, axis=-1)
        size = sizes.min(axis=0)
        noise = np.median(size) / 1.18 + 0.003
        # Each sign counts by its likelihood, since the nearer one alone would pull the fit.
        chances = scipy.special.softmax(-0.5 * (sizes / noise) ** 2, axis=0)
        miss = (chances[..., None] * misses).sum(axis=0)
        weights = 1 / (1 + (size / (3.5 * noise)) ** 2)
        inverse = np.linalg.pinv((weighted := design.T * weights) @ design, hermitian=True)
        factors = inverse @ weighted @ (model + miss)
        model = design @ factors

    # The real part of a plate amplitude goes with the sine, and its imaginary part with the cosine.
    halves = (factors[: len(orders)] + 1j * factors[len(orders) : -1]) / 2
    axes = np.array([directions(kind, vectors)[:, :2] for kind in "TL"])
    amplitudes = np.zeros((2, 3, len(orders)), dtype=complex)
    amplitudes[:, :2] = np.multiply.outer([-1, 1], (axes * halves).sum(axis=-1))
    flat = StackState.from_fit(moire, [0.0] * 4, moire.bond_length, moire.bilayer.spacing)
    state = replace(flat, orders=orders, amplitudes=amplitudes)

    # Pixels of one moiré cell share their errors, so the cells are what is independent.
    cells = np.unique(np.floor(stackings.rigid), axis=0, return_inverse=True)[1]
    errors = []
    for family in families:
        kind, waves = family.index_in(orders)
        influence = weighted.T @ inverse[: len(orders)][waves].T @ axes[kind, waves] / 6
        by_cell = np.bincount(cells, (influence * miss).sum(axis=1))
        errors.append(np.linalg.norm(by_cell) * math.sqrt(len(by_cell) / max(len(by_cell) - 3, 1)))
    return state, np.array(errors)
