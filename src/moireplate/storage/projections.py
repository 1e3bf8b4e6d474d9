"""projection.h5: the plate coefficients of both layers, and the local fields."""

from pathlib import Path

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
