"""A potential's own bond length, reach and elastic constants, and the check of what it states."""

import logging
import math
from collections.abc import Collection
from dataclasses import astuple, replace
from typing import NamedTuple

import numpy as np

from moireplate.core.cache import cached
from moireplate.core.constants import BOND_LENGTH
from moireplate.core.errors import MoireplateError
from moireplate.forces.elastic import ElasticConstants
from moireplate.forces.hnn.source import MODEL
from moireplate.forces.lammps.children import in_a_child
from moireplate.forces.lammps.probe import potential_version, require_potential
from moireplate.forces.model import ForceModel
from moireplate.forces.monolayer import monolayer_of, relaxed_bond_length
from moireplate.forces.potential import Potential
from moireplate.forces.rows import RowSettings
from moireplate.forces.soundness import require_binding, require_graphene
from moireplate.structure.series import twisted_bilayer
from moireplate.structure.structure import Structure

log = logging.getLogger(__name__)

_REVISION = 2
#: In Å: the patch in which the reach is looked for.
_WIDEST = 22.0
#: In eV/Å²: all force constants beyond the reach add up to less than the first. A stated reach
#: may leave out the second, which is a thousandth of the spring between the layers.
_NEGLIGIBLE, _TOLERABLE = 2e-6, 2e-4
#: A stated bond length may differ by this share, so that 1.42 Å serves for AIREBO's 1.398.
_BOND_TOLERANCE = 0.02
#: A stated reach beyond this many times the potential's own is reported as wasteful.
_WASTEFUL = 1.5


class Survey(NamedTuple):
    """Of a potential that holds graphene together and binds its layers. Lengths are in Å."""

    bond_length: float
    reach: float
    #: The shortest reach that a file may state.
    least_reach: float
    #: Young's modulus, Poisson's ratio and the bending rigidity.
    elastic: tuple[float, ...]


#: Its checksums fix this model, so it is not fetched just to be checked. A test measures these.
PUBLISHED_HNN = Survey(1.42458, 10.0, 10.0, (933.15, 0.24371, 2.3812))


def require_sound(potential: Potential) -> None:
    """Raises unless the potential runs, holds graphene together, binds the layers, and has the
    bond length and the reach that it states. Starts no LAMMPS in this process.
    """
    require_potential(potential)
    own = PUBLISHED_HNN if potential_version(potential) == MODEL else _surveyed(potential)
    if abs(potential.bond_length / own.bond_length - 1) > _BOND_TOLERANCE:
        raise MoireplateError(
            f"The potential {potential.name} states a bond_length of {potential.bond_length:g} Å,"
            f" but its graphene has {own.bond_length:.3f} Å.",
            "Correct bond_length in its file, or leave it out. To strain a cell, set"
            " relax.bond_length.",
        )
    if potential.reach < own.least_reach:
        raise MoireplateError(
            f"The potential {potential.name} states a reach of {potential.reach:g} Å, but its"
            f" force constants reach {own.reach:g} Å, so its phonons would be wrong.",
            "Correct reach in its file, or leave it out.",
        )
    if potential.reach > _WASTEFUL * own.reach:
        log.warning(
            "%s states a reach of %g Å where %g Å is enough, which slows its phonons.",
            *(potential.name, potential.reach, own.reach),
        )


def characterised(potential: Potential, missing: Collection[str]) -> Potential:
    """With its own values for the fields `missing`, which its file leaves out."""
    own = _surveyed(potential)
    if "reach" in missing and own.reach > _WIDEST - 1:
        raise MoireplateError(
            f"The force constants of {potential.name} reach beyond {_WIDEST - 1:g} Å.",
            "Give reach in its file.",
        )
    return replace(
        potential,
        bond_length=own.bond_length if "bond_length" in missing else potential.bond_length,
        reach=own.reach if "reach" in missing else potential.reach,
        elastic=ElasticConstants(*own.elastic) if "elastic" in missing else potential.elastic,
    )


def _surveyed(potential: Potential) -> Survey:
    def measure() -> dict[str, object]:
        require_potential(potential)
        log.info("Checking %s on graphene and on a bilayer, once.", potential.name)
        return in_a_child(f"checking {potential.name}", survey, potential)._asdict()

    found = cached("constants", [potential_version(potential), _REVISION], measure)
    found["elastic"] = tuple(found["elastic"].tolist())
    return Survey(**found)


def survey(potential: Potential) -> Survey:
    """Runs LAMMPS in this process. No number that the potential's file states has any effect."""
    require_graphene(potential)
    potential = replace(potential, bond_length=BOND_LENGTH)
    potential = replace(potential, bond_length=relaxed_bond_length(potential))
    require_binding(potential)
    reach, least_reach = _reaches(potential)
    bond_length, elastic = monolayer_of(replace(potential, reach=reach))
    # Rounded, so that another machine's last digits rerun nothing.
    rounded = tuple(float(f"{value:.5g}") for value in astuple(elastic))
    return Survey(round(bond_length, 5), reach, least_reach, rounded)


def _reaches(potential: Potential) -> list[float]:
    """Beyond which the force constants are negligible, and tolerable, in steps of 0.5 Å.

    From the rows of one atom in each layer of a bilayer, a little out of its symmetry.
    """
    rigid = Structure.rigid(twisted_bilayer(1), potential.bond_length)
    shaken = rigid.at(rigid.positions + np.random.RandomState(0).normal(0, 0.01, (len(rigid), 3)))
    wide = replace(potential, reach=_WIDEST)
    rows = ForceModel(wide).rows(shaken, np.array([0, len(shaken) - 1]), RowSettings(step=1e-3))
    distances = np.linalg.norm(rows.vectors(shaken), axis=1)
    order = np.argsort(-distances)
    beyond = np.cumsum(np.abs(rows.values).max(axis=(1, 2))[order]) / 2
    furthest = (distances[order][np.argmax(beyond > most)] for most in (_NEGLIGIBLE, _TOLERABLE))
    return [math.ceil(2 * distance) / 2 for distance in furthest]
