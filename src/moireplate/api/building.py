"""Rigid stacks."""

import logging

from ase import Atoms

from moireplate.core.errors import MoireplateError
from moireplate.core.schema import checked_as, load_schema
from moireplate.relaxation.relax import starting_cell
from moireplate.sweep.cases import snap_angles

log = logging.getLogger(__name__)


def build(twist_angle: float, potential: str = "airebo_drip", substrate: str = "free") -> Atoms:
    """The rigid commensurate cell nearest to an angle in degrees, at rest on the substrate."""
    angle = checked_as("twist_angles", twist_angle, "twist_angle")
    most = load_schema("config")["properties"]["max_atoms"]["default"]
    try:
        (moire,) = snap_angles([angle], most, "twist_angle")
    except MoireplateError as error:
        fix = "Choose a larger angle, or run the workflow with a higher max_atoms."
        raise MoireplateError(error.cause, fix) from error
    atoms = starting_cell(moire, *_named(potential, substrate))
    atoms.info = {"twist_deg": moire.twist_angle, "potential": potential, "substrate": substrate}
    return atoms
