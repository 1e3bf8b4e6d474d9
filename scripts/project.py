from pathlib import Path

from moireplate.io.results.projections import write_projection
from moireplate.io.results.structures import read_relaxation
from moireplate.plates.basis import select_families
from moireplate.plates.local_fields import local_fields
from moireplate.plates.projection import project
from moireplate.sweep.job import job

with job(snakemake):
    stored = snakemake.params.made_from
    relaxation, provenance = read_relaxation(Path(snakemake.input.relaxed))
    projection = project(relaxation.atoms, select_families(stored["families"]))
    local = local_fields(projection.deformation)
    write_projection(Path(snakemake.output[0]), projection, local, provenance.adding(**stored))
