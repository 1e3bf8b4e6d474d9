"""The fit of a stacking energy to a table of shifts, energies and gaps, with its checks."""

import itertools
import logging
import math
from typing import NamedTuple

import numpy as np
import scipy

from moireplate.continuum.given_constants import AXES, Landscape
from moireplate.continuum.stacking_energy import Bilayer, mesh_of_shifts, stars, terms_at
from moireplate.core.constants import Flags, Floats, Integers
from moireplate.core.errors import MoireplateError
from moireplate.fields.stacking import shortest_shift
from moireplate.structure.geometry import MIRROR, sixth_turns

log = logging.getLogger(__name__)

#: 1 eV/Å² in mJ/m².
MILLIJOULES = 16021.76634
#: The range of a van der Waals stacking energy, in mJ/m². Graphene's is 55 and MoS2's 110, so one
#: that is wrong by a factor of 1,000 falls outside.
_LIKELY_RANGE = (0.4, 2000.0)
#: A gap may differ from the materials' spacing by this share.
_GAP_SHARE = 0.25
#: The fit's rms error, and the difference of two equivalent rows, may be this share of the range.
_MOST_ERROR = 0.03
#: In lattice constants: how far any stacking, and one with an axis, may be from the nearest row.
_WIDEST_HOLE, _HOLE_AT_AXIS = 0.17, 0.15
#: The terms of c1 to c5 and of the mean, and how many distinct stackings all the terms need.
_USUAL_TERMS, _ENOUGH_FOR_ALL = [0, 1, 2, 3, 6, 7], 15
#: Shifts that differ by less than this are one, typed with fewer digits.
_SAME = 2e-3
#: This takes shifts along lattice vectors that are 120° apart to those along ours.
_FROM_OBTUSE = np.array([[1, 0], [-1, 1]])


class ShiftTable(NamedTuple):
    """A row for each bilayer that was computed. Energies are in eV per unit cell, and gaps in Å."""

    source: str
    lines: Integers
    #: (row, 2), in units of the lattice vectors.
    shifts: Floats
    energies: Floats
    gaps: Floats | None


def require_likely_range(energy_range: float, bilayer: Bilayer, source: str, fix: str) -> None:
    """Refuse a stacking energy, in eV per unit cell, that must be in other units than it says."""
    per_area = MILLIJOULES * energy_range / (3 * math.sqrt(3) / 2 * bilayer.bond_length**2)
    if not _LIKELY_RANGE[0] < per_area < _LIKELY_RANGE[1]:
        raise MoireplateError(
            f"{source} has energies that range over {1000 * energy_range:.3g} meV per unit cell,"
            f" or {per_area:.3g} mJ/m², so their unit is in doubt: van der Waals layers have 10 to"
            " 500 mJ/m².",
            fix,
        )


def fitted(table: ShiftTable, bilayer: Bilayer) -> Landscape:
    """Return the landscape that fits a table, in the table's own origin and sense."""
    table, stiffness = _at_best_gaps(table, bilayer)
    energies = table.energies - table.energies.min()
    fix = (
        "Check the unit in the energy's title. The energy is that of one unit cell of both layers."
    )
    require_likely_range(float(energies.max()), bilayer, table.source, fix)
    _require_likely_gaps(table, bilayer)
    _require_periodic(table)

    # DFT cells have vectors 60° or 120° apart, and only one of the two gives the right symmetry.
    may_be_even = bilayer.lower.crystal == bilayer.upper.crystal and not bilayer.is_antiparallel
    readings = itertools.product([np.eye(2), _FROM_OBTUSE], [True, False][not may_be_even :])
    errors, holes = [], []
    for basis, is_even in readings:
        shifts = table.shifts @ basis
        used, hole = _terms_fixed_by(shifts, is_even)
        solver = used[:, None] * np.linalg.pinv(terms_at(shifts) * used, rcond=1e-6)
        misses = terms_at(shifts) @ solver @ energies - energies
        errors.append(misses)
        if _rms(misses) > _MOST_ERROR * energies.max():
            continue
        if hole:
            holes.append(hole)
            continue
        log.info(
            "%s is read with lattice vectors %d° apart, and fitted within %.2g meV rms.",
            *(table.source, 120 if basis is _FROM_OBTUSE else 60, 1000 * _rms(misses)),
        )
        gaps = None if table.gaps is None else solver @ table.gaps
        found = Landscape(bilayer, solver @ energies, gaps, residual=1000 * _rms(misses))
        return found._replace(gap_stiffness=stiffness) if stiffness else found
    if holes:
        raise MoireplateError(
            f"{table.source} is incomplete: {holes[0]}.",
            "Give a grid of 6 × 6 shifts or more over the unit cell, or 12 on its long diagonal.",
        )
    misses = min(errors, key=_rms)
    raise MoireplateError(
        f"{table.source} is not periodic with a hexagonal lattice's symmetry: the best fit misses"
        f" it by {_rms(misses) / energies.max():.0%} of its range, and most on line"
        f" {table.lines[np.abs(misses).argmax()]}.",
        "Check that line. Shifts are fractions of the lattice vectors, unless their titles give a"
        " unit of length, and they count from a stacking that has a three-fold axis.",
    )


def _rms(values: Floats) -> float:
    return math.sqrt(float(np.mean(values**2)))


def _terms_fixed_by(shifts: Floats, is_even: bool) -> tuple[Flags, str]:
    """Return which terms to fit at these shifts, and what the table lacks for that, if anything."""
    images = [shifts @ flip @ sixth_turns(n) for flip in (np.eye(2), MIRROR) for n in (0, 2, 4)]
    points = np.concatenate([*images, *(-one for one in images if is_even)])
    probes = np.concatenate([AXES, mesh_of_shifts(12)])
    distances = np.linalg.norm(shortest_shift(probes[:, None] - points), axis=-1).min(axis=1)
    terms = terms_at(shifts)
    allowed = np.arange(terms.shape[1]) <= (len(stars()) if is_even else terms.shape[1])
    distinct = len(np.unique(terms[:, allowed].round(1) + 0.0, axis=0))
    used = allowed
    if distinct < _ENOUGH_FOR_ALL or np.linalg.cond(terms[:, used]) > 30:
        used = allowed & np.isin(np.arange(len(allowed)), _USUAL_TERMS)
    excess = distances - np.where(np.arange(len(probes)) < len(AXES), _HOLE_AT_AXIS, _WIDEST_HOLE)
    if excess.max() > 0:
        first, second = probes[excess.argmax()]
        return used, f"no row is near the shift ({first:.2f}, {second:.2f}) or an equivalent one"
    if distinct <= used.sum() or np.linalg.cond(terms[:, used]) > 100:
        return (
            used,
            f"its {distinct} distinct stackings cannot fix {used.sum()} terms and test them",
        )
    return used, ""


def _at_best_gaps(table: ShiftTable, bilayer: Bilayer) -> tuple[ShiftTable, float | None]:
    """Reduce a scan over gaps to each shift's minimum, and return its mean spring in eV/Å⁴."""
    _, first, places = np.unique(
        table.shifts.round(4) + 0.0, axis=0, return_index=True, return_inverse=True
    )
    if table.gaps is None or len(np.unique(np.c_[places, table.gaps], axis=0)) < 1.5 * len(first):
        return table, None
    minima = []
    for place, line in enumerate(table.lines[first]):
        gaps, rows = np.unique(table.gaps[places == place], return_index=True)
        energies = table.energies[places == place][rows]
        if not 0 < (lowest := int(energies.argmin())) < len(gaps) - 1:
            raise MoireplateError(
                f"{table.source} is incomplete: the gaps at the shift of line {line} do not"
                " enclose a minimum of the energy.",
                "Give every shift gaps on both sides of its best one, or that gap alone.",
            )
        curve = scipy.interpolate.CubicSpline(gaps, energies)
        near = np.linspace(gaps[lowest - 1], gaps[lowest + 1], 4001)
        best = near[curve(near).argmin()]
        minima.append((best, curve(best), curve(best, 2)))
    gaps, energies, springs = np.transpose(minima)
    area = 3 * math.sqrt(3) / 2 * bilayer.bond_length**2
    reduced = ShiftTable(table.source, table.lines[first], table.shifts[first], energies, gaps)
    return reduced, float(springs.mean()) / area


def _require_likely_gaps(table: ShiftTable, bilayer: Bilayer) -> None:
    if (
        table.gaps is None
        or (errors := np.abs(table.gaps / bilayer.spacing - 1)).max() < _GAP_SHARE
    ):
        return
    raise MoireplateError(
        f"{table.source} has a gap of {table.gaps[errors.argmax()]:.3g} Å on line"
        f" {table.lines[errors.argmax()]}, so its meaning or unit is in doubt: these layers are"
        f" about {bilayer.spacing:g} Å apart.",
        "Give the distance between the layers' mid-planes, which in a dichalcogenide are its metal"
        " atoms, and its unit in the title.",
    )


def _require_periodic(table: ShiftTable) -> None:
    """Refuse two rows that are one stacking, and have different energies."""
    cells = np.rint(table.shifts / _SAME).astype(int) % round(1 / _SAME)
    _, first, places = np.unique(cells, axis=0, return_index=True, return_inverse=True)
    differences = np.abs(table.energies - table.energies[first[places]])
    if differences[row := differences.argmax()] > _MOST_ERROR * np.ptp(table.energies):
        raise MoireplateError(
            f"{table.source} is not periodic: lines {table.lines[first[places[row]]]} and"
            f" {table.lines[row]} are the same stacking, and differ by"
            f" {1000 * differences[row]:.3g} meV.",
            "Check those two, and that the shifts are fractions of the lattice vectors.",
        )
