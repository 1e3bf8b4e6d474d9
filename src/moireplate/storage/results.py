"""Any result, by the kind that its file states."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from ase import Atoms

from moireplate.storage import hdf5
from moireplate.storage.structures import atoms_from


@dataclass(frozen=True)
class Result:
    """A file's datasets by path, with their units, and what made them."""

    kind: str
    datasets: Mapping[str, Any]
    units: Mapping[str, str]
    provenance: Mapping[str, Any]
    #: The structure, if the file holds one.
    atoms: Atoms | None

    def __getitem__(self, name: str) -> Any:
        return self.datasets[name]


def read_result(path: Path) -> Result:
    contents = hdf5.read(path)
    atoms = atoms_from(contents) if "positions" in contents.values else None
    return Result(
        contents.kind, contents.values, contents.units, asdict(contents.provenance), atoms
    )
