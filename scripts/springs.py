from pathlib import Path

from moireplate.io.results.phonons import write_springs
from moireplate.io.results.structures import read_relaxation
from moireplate.plates.chain import springs_of
from moireplate.sweep.cases import Case
from moireplate.sweep.job import job

with job(snakemake):
    case = Case.from_wildcards(snakemake.wildcards)
    relaxation, provenance = read_relaxation(Path(snakemake.input.relaxed))
    springs = springs_of(relaxation.atoms, case.potential, case.substrate)
    write_springs(Path(snakemake.output[0]), springs, provenance)
