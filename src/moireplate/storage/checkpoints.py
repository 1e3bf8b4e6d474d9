"""checkpoint.h5: a relaxation on its way, which only a run with the same inputs resumes."""

import hashlib
import json
import logging
from dataclasses import dataclass, replace
from pathlib import Path

from ase import Atoms

from moireplate.errors import MoireplateError
from moireplate.relaxation.records import Checkpoint
from moireplate.storage import hdf5
from moireplate.storage.hdf5 import Provenance
from moireplate.storage.structures import atoms_datasets, atoms_from, history_datasets, history_from

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class CheckpointFile:
    """A `relaxation.records.Checkpoints`. Its troubles cost time, and never the relaxation."""

    path: Path
    provenance: Provenance

    @classmethod
    def of(cls, path: Path, start: Atoms, provenance: Provenance) -> "CheckpointFile":
        digest = hashlib.sha256(start.positions.tobytes() + start.cell.array.tobytes()).hexdigest()
        stored = json.loads(json.dumps({**provenance.parameters, "start": digest}))
        return cls(path, replace(provenance, parameters=stored))

    def load(self) -> Checkpoint | None:
        if not self.path.exists():
            return None
        try:
            checkpoint, provenance = read_checkpoint(self.path)
        except MoireplateError as error:
            log.warning("%s Starting afresh.", error.cause)
            return None
        if provenance != self.provenance:
            log.warning("%s is of other inputs. Starting afresh.", self.path)
            return None
        return checkpoint

    def save(self, checkpoint: Checkpoint) -> None:
        datasets = atoms_datasets(checkpoint.atoms) | history_datasets(checkpoint.history)
        datasets["force_evaluations"] = (checkpoint.force_evaluations, "1")
        try:
            hdf5.write(self.path, "checkpoint", datasets, self.provenance)
        except MoireplateError as error:
            log.warning("%s", error)


def read_checkpoint(path: Path) -> tuple[Checkpoint, Provenance]:
    contents = hdf5.read(path, "checkpoint")
    state = atoms_from(contents), contents["force_evaluations"], history_from(contents)
    return Checkpoint(*state), contents.provenance
