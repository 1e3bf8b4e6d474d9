"""From a stack, or from a user's file, to rigid.h5, relaxed.h5 and ground_state.h5."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from moireplate.forces.lammps.probe import this_build
from moireplate.forces.model import ForceModel
from moireplate.forces.rows import RowSettings
from moireplate.io.results.checkpoints import CheckpointFile
from moireplate.io.results.hdf5 import Provenance
from moireplate.io.results.structures import (
    cap_datasets,
    ground_state_datasets,
    read_relaxation,
    read_rigid,
    write_relaxation,
    write_rigid,
)
from moireplate.io.structures.exports import annotated
from moireplate.io.structures.extxyz import write_extxyz
from moireplate.plates.sites import SitedAtoms
from moireplate.relaxation.records import RelaxSettings
from moireplate.structure.stack import Stack
from moireplate.structure.structure import Structure

log = logging.getLogger(__name__)


def build(
    stack: Mapping[str, Any],
    given: list[str],
    model: ForceModel,
    made_from: Mapping[str, Any],
    output: str,
) -> None:
    """The rigid `stack`, given as plain data, or else the structure in the one file `given`."""
    if given:
        from moireplate.api.given import start_from_file  # Slow to import.

        start = start_from_file(Path(given[0]), made_from["frame"], model.substrate)
        made_from = {**made_from, "start": {"file": given[0], "frame": made_from["frame"]}}
    else:
        start = Structure.rigid(Stack.from_dict(stack), **made_from["cell"])
    names = {"potential": model.potential.name, "substrate": model.substrate.name}
    write_rigid(Path(output), start, Provenance(made_from, **names))


def relax(
    rigid: str,
    model: ForceModel,
    made_from: Mapping[str, Any],
    budget: int | None,
    cores: int,
    output: str,
) -> None:
    """It goes on from a checkpoint beside the output, if that is of the same inputs."""
    from moireplate.relaxation.parallel import relax_on  # Slow to import.

    start, provenance = read_rigid(Path(rigid))
    provenance = replace(
        provenance.adding(**made_from),
        potential_version=made_from["model"]["potential_version"],
        lammps_version=this_build().version,
    )
    checkpoints = CheckpointFile.of(Path(output).with_name("checkpoint.h5"), start, provenance)
    settings = RelaxSettings(**made_from["relax"], max_evaluations=budget)
    relaxation = relax_on(cores, start, model, settings, checkpoints)
    cap = cap_datasets(relaxation.structure, model.substrate)
    write_relaxation(Path(output), relaxation, provenance, cap)
    checkpoints.path.unlink(missing_ok=True)
    if model.substrate.is_free:
        log.info(
            "This state keeps its start's symmetry. Until its modes are checked, it may buckle."
        )


def ground_state(
    relaxed: str, model: ForceModel, made_from: Mapping[str, Any], budget: int | None, output: str
) -> None:
    from moireplate.vibrations.ground_state import find_ground_state  # Slow to import.

    start, provenance = read_relaxation(Path(relaxed))
    settings = RelaxSettings(**provenance.parameters["relax"], max_evaluations=budget)
    rows = RowSettings(**made_from["ground_state"]["force_constants"])
    found = find_ground_state(start, model, settings, rows)
    cap = cap_datasets(found.relaxation.structure, model.substrate)
    more = {**ground_state_datasets(found), **cap}
    write_relaxation(Path(output), found.relaxation, provenance.adding(**made_from), more)


def extxyz(relaxed: str, output: str) -> None:
    relaxation, provenance = read_relaxation(Path(relaxed))
    atoms = annotated(SitedAtoms.of(relaxation.structure), provenance.names())
    atoms.positions = relaxation.structure.positions  # To the last digit.
    write_extxyz(Path(output), [atoms])
