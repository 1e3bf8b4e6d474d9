from pathlib import Path

from moireplate.diffraction.forward import diffraction_of
from moireplate.io.results.diffraction import write_diffraction
from moireplate.io.results.projections import read_projection
from moireplate.io.results.structures import read_relaxation
from moireplate.sweep.job import job

with job(snakemake):
    relaxation, _ = read_relaxation(Path(snakemake.input.relaxed))
    projection, _, provenance = read_projection(Path(snakemake.input.projection))
    diffraction = diffraction_of(relaxation.atoms, projection.by_name())
    write_diffraction(Path(snakemake.output[0]), diffraction, provenance)
