from pathlib import Path

from moireplate.forces.rows import RowSettings, measure_rows, used_symmetry
from moireplate.io.results.phonons import write_rows
from moireplate.io.results.structures import read_relaxation
from moireplate.sweep.cases import Case
from moireplate.sweep.job import job

with job(snakemake):
    case, stored = Case.from_wildcards(snakemake.wildcards), snakemake.params.made_from
    relaxation, provenance = read_relaxation(Path(snakemake.input.relaxed))
    atoms, settings = relaxation.atoms, RowSettings(**stored["force_constants"])
    orbits = used_symmetry(atoms, case.substrate, settings).representatives()
    share = orbits[int(snakemake.wildcards.chunk) - 1 :: int(snakemake.wildcards.chunks)]
    rows = measure_rows(atoms, case.potential, case.substrate, share, settings)
    write_rows(Path(snakemake.output[0]), rows, provenance.adding(**stored))
