from pathlib import Path

from moireplate.pipeline.job import job
from moireplate.scattering.forward import diffraction_of
from moireplate.storage.diffraction import write_diffraction
from moireplate.storage.projections import read_projection
from moireplate.storage.structures import read_relaxation

with job(snakemake):
    relaxation, _ = read_relaxation(Path(snakemake.input.relaxed))
    projection, _, provenance = read_projection(Path(snakemake.input.projection))
    diffraction = diffraction_of(relaxation.atoms, projection.by_name())
    write_diffraction(Path(snakemake.output[0]), diffraction, provenance)
