"""rigid.h5, relaxed.h5 and their extxyz twins."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ase import Atoms

from moireplate.cell import Moire, carbon_sheets
from moireplate.relaxation.records import Relaxation, Step
from moireplate.storage import hdf5
from moireplate.storage.atomic import whole_file
from moireplate.storage.hdf5 import Contents, Datasets, Provenance
from moireplate.substrate import Substrate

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
}


def atoms_datasets(atoms: Atoms) -> dict[str, Any]:
    return {
        "positions": (atoms.positions, "Å"),
        "cell": (atoms.cell.array, "Å"),
        "layer": (atoms.arrays["layer"].astype("int8"), "1"),
        "twist_angle": (Moire.of(atoms).twist_angle, "degree"),
    }


def atoms_from(contents: Contents) -> Atoms:
    return carbon_sheets(contents["positions"], contents["cell"], contents["layer"])


def write_rigid(path: Path, atoms: Atoms, provenance: Provenance) -> None:
    hdf5.write(path, "rigid", atoms_datasets(atoms), provenance)


def read_rigid(path: Path) -> tuple[Atoms, Provenance]:
    contents = hdf5.read(path, "rigid")
    return atoms_from(contents), contents.provenance


def write_relaxation(
    path: Path, relaxation: Relaxation, provenance: Provenance, more: Datasets | None = None
) -> None:
    datasets = atoms_datasets(relaxation.atoms) | hdf5.with_units(relaxation, _RELAXATION)
    hdf5.write(
        path,
        "relaxed",
        datasets | history_datasets(relaxation.history) | dict(more or {}),
        provenance,
    )


def cap_datasets(atoms: Atoms, substrate: Substrate) -> dict[str, Any]:
    return {"cap_height": (substrate.around(atoms).cap_height, "Å")} if substrate.cap else {}


def ground_state_datasets(found: Any) -> dict[str, Any]:
    """What ground_state.h5 has beyond a relaxed.h5, from a `ground_state.GroundState`."""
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
    contents = hdf5.read(path, "relaxed")
    history = history_from(contents)
    relaxation = Relaxation(atoms_from(contents), history=history, **contents.pick(_RELAXATION))
    return relaxation, contents.provenance


def write_extxyz(path: Path, frames: Iterable[Atoms]) -> None:
    """With every digit: ASE's writer keeps eight, which would undo a relaxation to 1e-8."""
    with whole_file(path) as partial, partial.open("w", encoding="ascii") as file:
        for atoms in frames:
            lattice = " ".join(map(repr, atoms.cell.array.ravel().tolist()))
            info = "".join(f" {key}={float(value)!r}" for key, value in atoms.info.items())
            file.write(
                f'{len(atoms)}\nLattice="{lattice}" Properties=species:S:1:pos:R:3:layer:I:1'
                f'{info} pbc="T T F"\n'
            )
            rows = zip(atoms.positions.tolist(), atoms.arrays["layer"].tolist(), strict=True)
            file.writelines(f"C {x!r} {y!r} {z!r} {layer}\n" for (x, y, z), layer in rows)
