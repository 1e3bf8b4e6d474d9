from pathlib import Path

from moireplate.api.bilayer import read_bilayer
from moireplate.io.results.hdf5 import Provenance
from moireplate.io.results.projections import write_projection
from moireplate.plates.basis import select_families
from moireplate.plates.local_fields import local_fields
from moireplate.plates.projection import project_deformation
from moireplate.sweep.job import job

with job(snakemake):
    stored = dict(snakemake.params.made_from)
    entry = stored.pop("entry")
    bilayer = read_bilayer(Path(snakemake.input[0]), entry["frame"])
    projection = project_deformation(bilayer.deformation, select_families(stored["families"]))
    provenance = Provenance(stored | {"structure": entry | bilayer.columns()})
    write_projection(
        Path(snakemake.output[0]), projection, local_fields(bilayer.deformation), provenance
    )
