"""projection.h5: the plate coefficients of both layers, and the local fields."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from moireplate.basis import Family
from moireplate.local_fields import LocalFields
from moireplate.projection import Deformation, Projection
from moireplate.storage import hdf5
from moireplate.storage.hdf5 import Provenance

_DEFORMATION = {
    "cell": "Å",
    "sites": "Å",
    "displacements": "Å",
    "layers": "1",
    "twist_angle": "degree",
    "interlayer_distance": "Å",
}
_AMPLITUDES = {"sine": "Å", "cosine": "Å", "residual": "Å"}
#: Written for other programs. Reading derives them anew.
_DERIVED = {"coefficients": "Å", "spread": "Å", "other_phase": "Å", "residual_max": "1"}
_LOCAL = {
    "displacement": "Å",
    "interlayer_distance": "Å",
    "stacking": "Å",
    "rotation": "degree",
    "strain": "1",
}


def write_projection(
    path: Path, projection: Projection, local: LocalFields, provenance: Provenance
) -> None:
    datasets = {
        "families": ([family.name for family in projection.families], "1"),
        "orders": ([family.orders for family in projection.families], "1"),
        "aliased": ([family.name in projection.aliased for family in projection.families], "1"),
        **hdf5.with_units(projection, _DERIVED | _AMPLITUDES),
        **hdf5.with_units(projection.deformation, _DEFORMATION),
        **hdf5.with_units(local, _LOCAL, "local/"),
    }
    hdf5.write(path, "projection", datasets, provenance)


def read_projection(path: Path) -> tuple[Projection, LocalFields, Provenance]:
    contents = hdf5.read(path, "projection")
    families = tuple(
        Family(name, tuple((m, n) for m, n in orders.tolist()))
        for name, orders in zip(contents["families"], contents["orders"], strict=True)
    )
    deformation = Deformation(**contents.pick(_DEFORMATION))
    projection = Projection(deformation, families, **contents.pick(_AMPLITUDES))
    local = LocalFields(deformation.cell, **contents.pick(_LOCAL, "local/"))
    return projection, local, contents.provenance


def write_curves(path: Path, rows: Sequence[Mapping[str, Any]], provenance: Provenance) -> None:
    """prediction.h5: the reduced model's coefficients against the angle."""
    units = {"twist_deg": "degree", "energy_per_atom_eV": "eV", "box_scale": "1"}
    units |= {key: "Å" for key in (rows or [{}])[0] if key.endswith(("_A", "_top", "_bottom"))}
    datasets = {key: ([row[key] for row in rows], unit) for key, unit in units.items()}
    hdf5.write(path, "prediction", datasets, provenance)


def read_curves(path: Path) -> dict[str, Any]:
    contents = hdf5.read(path, "prediction")
    names = {"potential": contents.provenance.potential, "substrate": contents.provenance.substrate}
    return contents.values | names
