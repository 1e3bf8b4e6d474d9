"""rigid.h5, relaxed.h5 and ground_state.h5."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from moireplate.forces.walls import Substrate
from moireplate.io.results import hdf5
from moireplate.io.results.hdf5 import Contents, Datasets, Provenance
from moireplate.io.results.migration import read_current
from moireplate.io.results.stacks import structure_datasets, structure_from
from moireplate.relaxation.records import Relaxation, Step
from moireplate.structure.structure import Structure

if TYPE_CHECKING:
    from moireplate.vibrations.ground_state import GroundState

_RELAXATION = {
    "energy": "eV",
    "box_scale": "1",
    "force_norm": "eV/Å",
    "force_target": "eV/Å",
    "force_floor": "eV/Å",
    "box_gradient": "eV",
    "force_evaluations": "1",
}
_HISTORY = {
    "phase": "1",
    "evaluations": "1",
    "energy": "eV",
    "force_norm": "eV/Å",
    "box_gradient": "eV",
    "seconds": "s",
    "shear_gradient": "eV",
}


def write_rigid(path: Path, structure: Structure, provenance: Provenance) -> None:
    hdf5.write(path, "rigid", structure_datasets(structure), provenance)


def read_rigid(path: Path) -> tuple[Structure, Provenance]:
    contents = read_current(path, "rigid")
    return structure_from(contents), contents.provenance


def write_relaxation(
    path: Path, relaxation: Relaxation, provenance: Provenance, more: Datasets | None = None
) -> None:
    datasets = dict(structure_datasets(relaxation.structure)) | hdf5.with_units(
        relaxation, _RELAXATION
    )
    hdf5.write(
        path,
        "relaxed",
        datasets | history_datasets(relaxation.history) | dict(more or {}),
        provenance,
    )


def cap_datasets(structure: Structure, substrate: Substrate) -> dict[str, Any]:
    return {"cap_height": (substrate.around(structure).cap_height, "Å")} if substrate.cap else {}


def ground_state_datasets(found: "GroundState") -> Datasets:
    """What ground_state.h5 has beyond a relaxed.h5."""
    return hdf5.with_units(found, {"gain": "eV", "frequencies": "GHz", "stability": "1"})


def read_descent(path: Path) -> dict[str, Any]:
    return hdf5.read(path, "relaxed", only=("gain", "frequencies", "stability")).values


def history_datasets(history: Sequence[Step]) -> dict[str, Any]:
    return {
        f"history/{name}": ([getattr(step, name) for step in history], units)
        for name, units in _HISTORY.items()
    }


def history_from(contents: Contents) -> tuple[Step, ...]:
    columns = contents.pick(Step._fields, "history/").values()
    return tuple(Step(*row) for row in zip(*columns, strict=True))


def read_relaxation(path: Path) -> tuple[Relaxation, Provenance]:
    contents = read_current(path, "relaxed")
    history = history_from(contents)
    relaxation = Relaxation(structure_from(contents), history=history, **contents.pick(_RELAXATION))
    return relaxation, contents.provenance
