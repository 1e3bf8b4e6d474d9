from pathlib import Path

from moireplate.pipeline.cases import Case
from moireplate.pipeline.job import job
from moireplate.storage.phonons import write_springs
from moireplate.storage.structures import read_relaxation
from moireplate.vibrations.elasticity import springs_of

with job(snakemake):
    case = Case.from_wildcards(snakemake.wildcards)
    relaxation, provenance = read_relaxation(Path(snakemake.input.relaxed))
    springs = springs_of(relaxation.atoms, case.potential, case.substrate)
    write_springs(Path(snakemake.output[0]), springs, provenance)
