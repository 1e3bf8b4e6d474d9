from pathlib import Path

from moireplate.basis import select_families
from moireplate.foreign.bilayer import read_bilayer
from moireplate.local_fields import local_fields
from moireplate.pipeline.job import job
from moireplate.projection import project_deformation
from moireplate.storage.hdf5 import Provenance
from moireplate.storage.projections import write_projection

with job(snakemake):
    stored = dict(snakemake.params.made_from)
    entry = stored.pop("entry")
    bilayer = read_bilayer(Path(snakemake.input[0]), entry["frame"])
    projection = project_deformation(bilayer.deformation, select_families(stored["families"]))
    provenance = Provenance(stored | {"structure": entry | bilayer.columns()})
    write_projection(
        Path(snakemake.output[0]), projection, local_fields(bilayer.deformation), provenance
    )
