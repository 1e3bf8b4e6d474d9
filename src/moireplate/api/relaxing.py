"""Relaxing a structure."""

import math

from ase import Atoms

from moireplate.api.arguments import PotentialEntry
from moireplate.api.given import AtomsOrPath, reported, with_model
from moireplate.api.taking import without_shear
from moireplate.core.schema import checked
from moireplate.forces.potential import Potential
from moireplate.forces.rows import RowSettings
from moireplate.relaxation.parallel import relax_on
from moireplate.relaxation.records import RelaxSettings
from moireplate.structure.structure import Structure
from moireplate.vibrations.gamma import STABLE
from moireplate.vibrations.ground_state import find_ground_state

#: In Å: how far from its rest on a substrate a sheet may start.
_NEAR_REST = 1.0
#: A box that relaxes by more than this share was stretched, or made for another potential.
_STRETCHED = 1e-3
#: The entries of `info` that describe one state, and so do not pass to the next.
_OF_ONE_STATE = {"changes", "ground_state_gain_eV", "energy", "free_energy", "stress", "virial"}


def relax(
    atoms: AtomsOrPath,
    potential: PotentialEntry | None = None,
    substrate: str | None = None,
    **settings: object,
) -> Atoms:
    """A relaxed copy of atoms, or of a file's, whose `info` has its energy and its `force_norm`.

    The `potential` and the `substrate` are by default those that `build` was given. `settings` are
    the config's `relax` keys, such as `ground_state=True`. If it does not converge, it raises.
    """
    keys = checked({"relax": settings}, "config", "The call")["relax"]
    cores = keys.pop("cores") or 1
    descend, chosen = keys.pop("ground_state"), RelaxSettings(**keys)
    given, model, info = with_model(atoms, potential, substrate, _NEAR_REST)
    start, of_shear = without_shear(given.structure)
    changes = given.changes + of_shear
    reported(changes)
    result = relax_on(cores, start, model, chosen)
    state: dict[str, str | float] = {
        "stability": "unchecked" + ": a free cell may buckle" * model.substrate.is_free
    }
    if descend:
        found = find_ground_state(result, model, chosen, RowSettings())
        result, state = found.relaxation, {"stability": STABLE, "ground_state_gain_eV": found.gain}
    lost = [] if chosen.bond_length else _lost_stretch(start, result.structure, model.potential)
    reported(lost)
    if changes + lost:
        state["changes"] = " ".join(changes + lost)
    relaxed = given.atoms(result.structure)
    relaxed.info = {
        **{key: value for key, value in info.items() if key not in _OF_ONE_STATE},
        "twist_deg": start.stack.twist_angle,
        "heterostrain": start.stack.heterostrain,
        "stack": start.stack.name,
        "potential": model.potential.name,
        "substrate": model.substrate.name,
        "energy_per_atom_eV": result.energy / len(relaxed),
        "force_norm": result.force_norm,
        "force_evaluations": result.force_evaluations,
        **state,
    }
    return relaxed


def _lost_stretch(start: Structure, relaxed: Structure, potential: Potential) -> list[str]:
    before, after = start.bond_length, relaxed.bond_length
    as_built = math.isclose(before, potential.bond_length_of(start.stack), rel_tol=1e-7)
    if as_built or abs(after / before - 1) < _STRETCHED:
        return []
    return [
        f"The box relaxed by {100 * (after / before - 1):+.2g}%. To hold it, give"
        f" bond_length={before:.6f}."
    ]
