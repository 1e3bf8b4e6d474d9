"""The structure that a caller gives to `relax` or `phonons`: what is kept, refused or changed."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator
from scipy.optimize import brentq

from moireplate.api.bilayer import bilayer_of
from moireplate.api.canonical import TAKEN_AS_PERIODIC, canonical_form
from moireplate.cell import Moire, area_of, bond_length_of, build_cell, carbon_sheets
from moireplate.core.constants import BOTTOM, TOP, Floats, Integers
from moireplate.core.errors import MoireplateError
from moireplate.forces.walls import Substrate
from moireplate.io.structures.reading import read_structure
from moireplate.io.structures.species import require_carbon, stated_masses
from moireplate.io.structures.text import Raw, raw_of
from moireplate.structure.geometry import nearest_image

#: Per-atom arrays that a moiré cell has of its own, and those that moving the atoms outdates.
_OWN, _OUTDATED = {"numbers", "positions", "layer", "masses"}, {"momenta", "forces", "energies"}
#: In Å. Images along z that are closer than this would be felt.
_ENOUGH_VACUUM = 10.0
_MOVED = "The atoms are put in the order and the frame of moireplate's own cells."


@dataclass(frozen=True)
class Given:
    #: In the order and the frame of `build_cell`, with the caller's masses and other arrays.
    atoms: Atoms
    #: A sentence for each thing that is not as the caller gave it.
    changes: list[str]


def take(structure: Atoms | Path, substrate: Substrate, leeway: float) -> Given:
    """On the substrate, if its height is more than `leeway` Å from where it would rest."""
    if isinstance(structure, Atoms):
        given = _from_atoms(structure, substrate)
    else:
        try:
            given = _from_geometry(read_structure(structure), substrate)[0]
        except MoireplateError as error:
            named = "" if str(structure) in error.cause else f"{structure}: "
            raise MoireplateError(named + error.cause, error.fix) from error
    if not substrate.is_free and abs(shift := _shift_to_rest(given.atoms, substrate)) > leeway:
        given.atoms.positions[:, 2] += shift
        if _MOVED not in given.changes:
            given.changes.append(
                f"The sheet is moved by {shift:+.3g} Å along z, to rest on {substrate.name},"
                " whose surface is z = 0."
            )
    return given


def _shift_to_rest(atoms: Atoms, substrate: Substrate) -> float:
    """The rigid shift along z at which the walls' forces on the sheet cancel."""
    lowest, area = float(atoms.positions[:, 2].min()), area_of(atoms)

    def pull(height: float) -> float:
        heights = atoms.positions[:, 2] - lowest + height
        return float(substrate.with_cap_over(heights, area).slope(heights).sum())

    return float(brentq(pull, 0.1, 1.01 * substrate.resting_height, xtol=1e-13)) - lowest


def _from_geometry(
    raw: Raw, substrate: Substrate, masses: Floats | None = None
) -> tuple[Given, Integers]:
    """With each atom's new place. `masses` (N,) are needed if the atoms' masses differ."""
    require_carbon(raw)
    bilayer = bilayer_of(raw)
    atoms, places, changes = canonical_form(bilayer, substrate)
    if len(distinct := stated_masses(raw)) == 1:
        atoms.set_masses(np.full(len(atoms), distinct[0]))
    elif masses is not None and bilayer.moires == 1:
        atoms.arrays["masses"][places] = masses
    else:
        raise MoireplateError(
            f"The atoms have several masses, from {distinct[0]:g} to {distinct[-1]:g} u.",
            "Give them all one mass, or give relax one moiré cell as an ase.Atoms.",
        )
    return Given(atoms, [_MOVED, *changes]), places


def _from_atoms(source: Atoms, substrate: Substrate) -> Given:
    if source.constraints:
        raise MoireplateError(
            f"The atoms have a constraint, {type(source.constraints[0]).__name__}, and moireplate"
            " moves every atom.",
            "Remove it with atoms.set_constraint().",
        )
    raw = raw_of(source)
    if (layers := _own_layers(source)) is None:
        given, places = _from_geometry(raw, substrate, source.get_masses())
    else:
        require_carbon(raw)
        given = Given(carbon_sheets(source.positions, source.cell.array, layers), [])
        places, distinct = np.arange(len(source)), stated_masses(raw)
        same = np.full(len(source), distinct[0])
        given.atoms.set_masses(same if len(distinct) == 1 else source.get_masses())
    stated = source.arrays.get("layer")
    if stated is not None and not np.array_equal(stated, given.atoms.arrays["layer"][places]):
        given.changes.append("The array 'layer' is set from the geometry: 0 below, and 1 above.")
    _carry_arrays(source, given, places)
    given.changes.extend(_boundary_changes(source, layers is not None))
    if source.calc is not None and not isinstance(source.calc, SinglePointCalculator):
        given.changes.append("The atoms' calculator is not used: the potential gives the forces.")
    return given


def _own_layers(atoms: Atoms) -> Integers | None:
    """Each atom's layer, if `atoms` are in the order and the frame that `build_cell` gives."""
    moire = Moire.nearest_in_size(len(atoms))
    if moire.atom_count != len(atoms) or not 1.2 < bond_length_of(atoms) < 1.6:
        return None
    rigid = build_cell(moire, bond_length_of(atoms))
    layers, heights = rigid.arrays["layer"], atoms.positions[:, 2]
    moved = nearest_image(atoms.positions - rigid.positions, rigid.cell.array)[:, :2]
    in_place = np.allclose(atoms.cell[:2], rigid.cell[:2]) and np.abs(moved).max() < 1.2
    upright = 2 < heights[layers == TOP].mean() - heights[layers == BOTTOM].mean() < np.inf
    wrapped = atoms.pbc[2] and np.ptp(heights) > abs(atoms.cell[2, 2]) / 2
    return layers if in_place and upright and not wrapped else None


def _carry_arrays(source: Atoms, given: Given, places: Integers) -> None:
    """Tags, charges and the like follow their atoms. Vectors do not survive a turn."""
    dropped = []
    for name in sorted(source.arrays.keys() - _OWN):
        values = source.arrays[name]
        turned = values.ndim > 1 and _MOVED in given.changes
        if name in _OUTDATED or turned or len(source) != len(given.atoms):
            dropped.append(repr(name))
        else:
            given.atoms.new_array(name, values[np.argsort(places)])
    if dropped:
        given.changes.append(f"These arrays are left out: {', '.join(dropped)}.")


def _boundary_changes(atoms: Atoms, is_own: bool) -> list[str]:
    if not atoms.pbc.any() or (is_own and not atoms.pbc[:2].all()):
        return [TAKEN_AS_PERIODIC]
    if not atoms.pbc.all() or atoms.cell.rank < 3:
        return []
    # The widest empty slab between the images, along any cell vector.
    fractions = np.sort(atoms.get_scaled_positions(), axis=0)
    gaps = np.diff(fractions, axis=0, append=fractions[:1] + 1).max(axis=0)
    if (vacuum := (gaps / atoms.cell.reciprocal().lengths()).max()) < _ENOUGH_VACUUM:
        return [f"The sheet is taken alone, without its periodic images {vacuum:.1f} Å away."]
    return []
