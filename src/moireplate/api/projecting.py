"""A structure on the plate basis."""

import logging
from typing import Any

from ase import Atoms

from moireplate.api.bilayer import bilayer_of, read_bilayer
from moireplate.core.schema import checked_as
from moireplate.io.structures.text import raw_of
from moireplate.plates.basis import select_families
from moireplate.plates.projection import project_deformation, projection_columns

log = logging.getLogger(__name__)


def project(structure: Structure, up_to_family: int = 0) -> dict[str, Any]:
    """The plate coefficients of any relaxed bilayer, or of a file's, as `moireplate project` gives
    them.
    """
    up_to = checked_as("projection.up_to_family", up_to_family, "up_to_family")
    given = _structure(structure)
    bilayer = bilayer_of(raw_of(given)) if isinstance(given, Atoms) else read_bilayer(given)
    found = project_deformation(bilayer.deformation, select_families(up_to=up_to))
    return bilayer.columns() | projection_columns(found)
