"""The arguments that several jobs share, checked as the config's are."""

import os
import reprlib
from pathlib import Path

from moireplate.core.errors import MoireplateError
from moireplate.core.schema import checked_as
from moireplate.forces.characterisation import require_sound
from moireplate.forces.model import ForceModel
from moireplate.io.catalogue import load_potential, load_substrate


def path_of(given: object, wanted: str) -> Path:
    if not isinstance(given, str | os.PathLike) or "\0" in os.fsdecode(given):
        raise MoireplateError(
            f"The call gives {reprlib.repr(given)}, not {wanted}.", f"Give {wanted}."
        )
    return Path(os.fsdecode(given))


def named_model(potential: object, substrate: object) -> ForceModel:
    walls = load_substrate(checked_as("substrates", substrate, "substrate"))
    return ForceModel(load_potential(checked_as("potentials", potential, "potential")), walls)


def sound_model(potential: object, substrate: object) -> ForceModel:
    """For the jobs that compute forces."""
    model = named_model(potential, substrate)
    require_sound(model.potential)
    return model
