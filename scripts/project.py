from pathlib import Path

from moireplate.basis import select_families
from moireplate.local_fields import local_fields
from moireplate.pipeline.job import job
from moireplate.projection import project
from moireplate.storage.projections import write_projection
from moireplate.storage.structures import read_relaxation

with job(snakemake):
    stored = snakemake.params.made_from
    relaxation, provenance = read_relaxation(Path(snakemake.input.relaxed))
    projection = project(relaxation.atoms, select_families(stored["families"]))
    local = local_fields(projection.deformation)
    write_projection(Path(snakemake.output[0]), projection, local, provenance.adding(**stored))
